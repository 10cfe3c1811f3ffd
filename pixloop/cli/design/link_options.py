"""Options that `codebook train`, `solve` and `paper` share."""

from typing import Annotated, Any

import typer

AntennaFile = Annotated[str, typer.Option(metavar="FILE", help="An antenna file, or `builtin`.")]
SnrDb = Annotated[float, typer.Option(help="Total transmit power over a user's noise.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Block = Annotated[int, typer.Option(help="SEBO: switches that are searched together.")]
Flips = Annotated[int, typer.Option(help="SEBO: restarts after a random flip.")]
Gain = Annotated[
    str,
    typer.Option(metavar="normalized|realized", help="Unit patterns, or with mismatch and loss."),
]
Switch = Annotated[
    str, typer.Option(metavar="ideal|bar50-02v|smp1340", help="The switch, or a PIN diode preset.")
]
SwitchValue = Annotated[float | None, typer.Option(help="Replaces the preset's value.")]
Frequency = Annotated[
    str | None, typer.Option(help="Such as 2.4GHz; a real switch needs it if the antenna has none.")
]


def word(value: str) -> Any:
    """A choice as it was typed, for a function that checks it. British spelling is accepted."""
    return value.strip().lower().replace("ised", "ized")


def hertz(frequency: str | None) -> float | None:
    """The value of `Frequency`."""
    from antenna_coding.file_io.units import parse_frequency

    return None if frequency is None else parse_frequency(frequency)
