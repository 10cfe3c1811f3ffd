"""The `pixloop` command. Command modules import what is heavy only when they are called."""

import atexit
import gc
import io
import re
import sys
from typing import Annotated

import typer

from antenna_coding.support.errors import InputError
from antenna_coding.support.progress import compile_watchers
from antenna_coding.version import __version__
from controller.errors import DeviceError
from pixloop.cli import bench, examples
from pixloop.cli.design import antenna, codebook, solve
from pixloop.cli.hardware import air, board, radio
from pixloop.cli.simulation import dataset, report, run, sweep, watch
from pixloop.cli.terminal import CompileLine, group, note

app = group("Controller and link simulator for pixel antennas. Start with `pixloop run`.")
app.command()(run.run)
app.command()(sweep.sweep)
app.command()(report.report)
app.command()(dataset.dataset)
app.command()(watch.watch)
app.command()(examples.examples)
app.command()(bench.bench)
app.add_typer(solve.app)
app.add_typer(air.app)
app.add_typer(board.app, name="board")
app.add_typer(radio.app, name="radio")
app.add_typer(antenna.app, name="antenna")
app.add_typer(codebook.app, name="codebook")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pixloop {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Options that come before the command."""


def _leave_quickly() -> None:
    """Taking the libraries apart lasts a third of a second. A plug-in's open files need it."""
    if not getattr(sys.modules.get("sim.scenario.registry"), "REGISTERED", None):
        gc.freeze()


def main() -> None:
    """Exit status: 0 done, 1 the run or a device failed, 2 bad input, 130 interrupted."""
    gc.set_threshold(50_000)  # at the default, collections slow the imports
    atexit.register(_leave_quickly)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    compile_watchers[:] = [CompileLine()]
    try:
        app(prog_name="pixloop")
    except (InputError, DeviceError, OSError) as error:
        note(f"error: {error}")
        if re.search(r"\b(configs|examples)[/\\][^/\\]+: no such file", str(error)):
            note("`pixloop examples .` copies the manual's examples into this folder.")
        sys.exit(1 if isinstance(error, DeviceError | OSError) else 2)
    except MemoryError:
        note("error: out of memory. Use a smaller antenna, codebook or link.")
        sys.exit(1)
