"""`pixloop report`."""

from pathlib import Path
from typing import Annotated

import typer

from pixloop.cli.terminal import say


def report(folders: Annotated[list[Path], typer.Argument(help="Runs' folders.")]) -> None:
    """Draw a run's report again."""
    from pixloop.report.run_report import write_report

    for folder in folders:
        say(f"Report: {write_report(folder)}")
