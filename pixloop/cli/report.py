"""`pixloop report`."""

from pathlib import Path
from typing import Annotated

import typer

from pixloop.cli.outputs import check_out
from pixloop.cli.terminal import say, say_table


def report(
    folders: Annotated[list[Path], typer.Argument(help="Folders of runs, or of one sweep.")],
    out: Annotated[Path, typer.Option(help="Where a comparison goes.")] = Path("comparison.html"),
) -> None:
    """Draw a run's or a sweep's report again, or compare several runs."""
    from pixloop.report.comparison import write_comparison
    from pixloop.report.run_report import write_report
    from pixloop.report.sweep_report import write_sweep_report
    from sim.sweep.folder import SweepFolder

    if len(folders) > 1:
        check_out(out)
        say_table(write_comparison(folders, out))
    elif (sweep := SweepFolder(folders[0])).rows:
        sweep.write_tables()
        out = write_sweep_report(sweep)
    else:
        out = write_report(folders[0])
    say(f"Report: {out}")
