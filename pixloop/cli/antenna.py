"""`pixloop antenna`."""

from pathlib import Path
from typing import Annotated

import typer

from pixloop.cli.terminal import group, note, say

app = group("Build, import and inspect antennas.")


@app.callback()
def _commands() -> None:
    """Keeps this a group of commands."""


@app.command()
def build(
    out: Annotated[Path, typer.Option(help="The antenna file to write.")] = Path("antenna.npz"),
    grid: Annotated[int, typer.Option(help="Pixels along a side.")] = 5,
    aperture: Annotated[float, typer.Option(help="The side in wavelengths.")] = 0.5,
    frequency: Annotated[str, typer.Option(help="With its unit.")] = "2.4GHz",
    angles: Annotated[int, typer.Option(help="Channel directions in the plane.")] = 72,
) -> None:
    """Solve a wire-grid pixel antenna with NEC-2. The defaults give the built-in antenna."""
    from antenna_coding.antenna_file import save_antenna
    from antenna_coding.units import parse_frequency
    from antenna_coding.wire_grid import WireGrid, build_antenna

    design = WireGrid(grid, aperture, parse_frequency(frequency))
    note(f"Solving a {grid} x {grid} grid.")
    antenna = build_antenna(design, angles)
    save_antenna(antenna, out)
    say(f"Wrote {out}: {antenna.switches} switches.")
