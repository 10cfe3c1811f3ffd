"""`pixloop codebook`."""

from pathlib import Path
from typing import Annotated

import typer

from pixloop.cli.terminal import ProgressLine, group, say

app = group("Train, inspect, import and export codebooks.")


@app.callback()
def _commands() -> None:
    """Keeps this a group of commands."""


@app.command()
def train(
    out: Annotated[Path, typer.Option(help="The codebook file to write.")],
    antenna: Annotated[str, typer.Option(help="An antenna file.")] = "builtin",
    bits: Annotated[int | None, typer.Option(min=1, max=15, help="Flat, with 2^D.")] = None,
    branching: Annotated[int, typer.Option(help="Children of a tree's node.")] = 3,
    layers: Annotated[int, typer.Option(help="The tree's depth.")] = 6,
    users: Annotated[int, typer.Option(help="Users of the link to train for.")] = 4,
) -> None:
    """Train a codebook for an antenna."""
    from antenna_coding.antenna_file import load_antenna
    from antenna_coding.codebook import save_codebook
    from antenna_coding.training import TrainingSettings, train_codebook

    if bits:
        branching, layers = 2**bits, 1
    settings = TrainingSettings(branching, layers, users=users, tx_antennas=users)
    with ProgressLine("training") as line:
        codebook = train_codebook(load_antenna(antenna), settings, line)
    save_codebook(codebook, out)
    say(f"Wrote {out}: {len(codebook)} codewords.")
