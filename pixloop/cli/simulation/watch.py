"""`pixloop watch`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from pixloop.cli.terminal import interruptible, note, say


def watch(
    folder: Annotated[Path, typer.Argument(help="A run's folder: before, during or after it.")],
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 takes a free one.")
    ] = 0,
) -> None:
    """Follow a run on a live page: rates, SINRs, switch states, and the devices' health."""
    if hasattr(os, "nice"):
        os.nice(10)  # the run comes first
    from pixloop.live.server import serve

    def ready(address: str) -> None:
        say(address)
        note("Open that address in a browser. Ctrl-C ends the view, and not the run.")

    with interruptible() as stop:
        serve(folder, port, ready, stop)
