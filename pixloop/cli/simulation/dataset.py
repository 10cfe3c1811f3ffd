"""`pixloop dataset`."""

from pathlib import Path
from typing import Annotated

import typer

from pixloop.cli.terminal import (
    Json,
    Overwrite,
    Plugins,
    ProgressLine,
    ScenarioFile,
    Settings,
    interruptible,
    load_plugins,
    say,
    say_json,
)


def dataset(
    out: Annotated[Path, typer.Option(help="A .h5 or .npz file.")],
    scenario: ScenarioFile = None,
    settings: Settings = None,
    plugin: Plugins = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write a run's pilots, true channels, codewords and rates, for learning."""
    from pixloop.api.dataset import write_dataset
    from sim.scenario.files import parse_overrides

    load_plugins(plugin)
    overrides = parse_overrides(settings or [])
    with interruptible() as stop, ProgressLine("slots") as line:
        summary = write_dataset(scenario, overrides, out, overwrite, line, stop)
    if as_json:
        say_json(summary)
    else:
        say(f"{out}: {summary['slots']} slots at {summary['sum_rate']:.2f} bit/s/Hz.")
    if not summary["complete"]:
        raise typer.Exit(130)
