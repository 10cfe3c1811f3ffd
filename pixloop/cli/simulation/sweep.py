"""`pixloop sweep`."""

from pathlib import Path
from typing import Annotated

import typer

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


def sweep(
    out: Annotated[Path, typer.Option(help="The sweep's folder. Repeat the command to resume.")],
    scenario: ScenarioFile = None,
    over: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TABLE.KEY=A,B,C", help="A key and its values, or FIRST:STEP:LAST; may repeat."
        ),
    ] = None,
    settings: Settings = None,
    trials: Annotated[int, typer.Option(min=1, help="Independent runs of each point.")] = 5,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes; default one for each core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a different sweep there.")
    ] = False,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """Run a scenario over a grid of its keys, with confidence intervals."""
    from pixloop.api import sweeping
    from pixloop.report.sweep_table import point_rows
    from sim.scenario.files import parse_overrides
    from sim.sweep.folder import SweepFolder
    from sim.sweep.grid import parse_over

    load_plugins(plugin)
    if scheduler:
        note(f"Sending runs to {scheduler}. They wait there until it has a worker.")
    with interruptible() as stop, ProgressLine("runs") as line:
        results = sweeping.sweep(
            scenario,
            parse_overrides(settings or []),
            over=parse_over(over or []),
            out=out,
            trials=trials,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=line,
            stop=stop,
        )
    folder, errors = SweepFolder(out), [row["error"] for row in results if "error" in row]
    if as_json:
        say_json({"runs": len(results), "failed": len(errors), "points": folder.means()})
    else:
        say_table(point_rows(folder))
        say(f"Results: {out / 'results.csv'}\nReport: {out / 'report.html'}")
    for error in list(dict.fromkeys(errors))[:10]:
        note(f"failed {errors.count(error)} times: {error}")
    if len(results) < len(folder.rows):
        note(f"Stopped after {len(results)} of {len(folder.rows)} runs. Repeat it to resume.")
        raise typer.Exit(130)
    if errors:
        raise typer.Exit(1)
