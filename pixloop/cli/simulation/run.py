"""`pixloop run`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from antenna_coding.file_io.files import writing
from pixloop.cli.terminal import (
    Json,
    Plugins,
    ProgressLine,
    ScenarioFile,
    Settings,
    interruptible,
    load_plugins,
    note,
    say,
    say_json,
    say_table,
)


def run(
    scenario: ScenarioFile = None,
    settings: Settings = None,
    out: Annotated[Path | None, typer.Option(help="The run's folder; default runs/TIME.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run there.")] = False,
    record: Annotated[bool, typer.Option("--record", help="Store the radio's samples.")] = False,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """Run a link in simulation, on boards or over the air, and write its report."""
    from pixloop.api.running import run_into
    from sim.scenario.files import load_scenario, parse_overrides

    load_plugins(plugin)
    loaded = load_scenario(scenario, parse_overrides(settings or []))
    place = nullcontext(out) if out else _new_folder()
    note("Starting. The first run after installing also compiles, for up to a minute.")
    with place as folder, interruptible() as stop, ProgressLine("slots") as line:
        summary = run_into(
            loaded,
            folder,
            overwrite=overwrite,
            record=record,
            progress=lambda p: line(p.done, p.slots, f"{p.sum_rate or 0:.2f} bit/s/Hz"),
            stop=stop,
        )
    show_summary(summary, folder, as_json)
    if not summary["complete"]:
        note(f"Stopped after {summary['slots']} of {loaded.link.slots} slots; they are saved.")
        raise typer.Exit(130)


def show_summary(summary: dict[str, Any], folder: Path, as_json: bool) -> None:
    """A run's figures as a table, or as JSON."""
    from pixloop.report.run.figures_table import summary_rows

    if as_json:
        say_json(summary)
        note(f"Report: {folder / 'report.html'}")
    else:
        say_table(summary_rows(summary, short=True))
        say(f"Report: {folder / 'report.html'}")


@contextmanager
def _new_folder() -> Iterator[Path]:
    """It is made at once, so that runs which start in the same second each get their own."""
    stamp = time.strftime("%Y%m%d-%H%M%S")
    with writing(Path("runs")):
        Path("runs").mkdir(exist_ok=True)
        for n in count(1):
            folder = Path("runs", stamp if n == 1 else f"{stamp}-{n}")
            with suppress(FileExistsError):
                folder.mkdir()
                break
    try:
        yield folder
    finally:
        with suppress(OSError):  # it goes only if the run wrote nothing
            folder.rmdir()
