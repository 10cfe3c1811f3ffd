"""Quantities typed with a unit."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from antenna_coding.file_io.text import parse_number
from antenna_coding.support.errors import InputError

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}


def _split(text: str, option: str, example: str) -> tuple[float, str]:
    """A number, and its unit in lower case."""
    match = re.fullmatch(r"\s*([^a-z\s]+(?:e[+-]?\d+)?)\s*([a-z]*)\s*", text.lower())
    if match is None:
        raise InputError(f"{option} {text!r}: write a number and its unit, as in {example}.")
    return parse_number(match[1], option), match[2]


def parse_frequency(text: str, option: str = "--frequency") -> float:
    """Hertz from text such as `2.4GHz` or `2.4e9`. A small bare number is ambiguous."""
    value, unit = _split(text, option, "2.4GHz")
    hertz = value * HERTZ.get(unit or "hz", 0)
    if not (1 if unit else 1e5) <= hertz <= 1e16:
        raise InputError(f"{option} {text!r}: write it with a unit, as in 2.4GHz.")
    return hertz


def format_frequency(hertz: float) -> str:
    """Such as `2.4 GHz`."""
    unit = next((u for u in ("THz", "GHz", "MHz", "kHz") if hertz >= HERTZ[u.lower()]), "Hz")
    return f"{hertz / HERTZ[unit.lower()]:.9g} {unit}"


def format_frequencies(hertz: Sequence[float]) -> str:
    """A few frequencies in full, or the range of many."""
    if len(hertz) <= 6:
        return ", ".join(map(format_frequency, hertz))
    ends = " to ".join(map(format_frequency, (min(hertz), max(hertz))))
    return f"{len(hertz)} frequencies from {ends}"


class Drive(NamedTuple):
    """What excites a port: incident watts "W", a source's peak volts "V" or peak amperes "A"."""

    value: float
    unit: str

    def __str__(self) -> str:
        return f"{self.value:g} {self.unit}"


def parse_drive(text: str) -> Drive:
    """A drive from text such as `0.5W`, `10mW`, `30dBm`, `1V` or `1A`."""
    value, unit = _split(text, "--drive", "1W")
    if unit == "dbm":
        value, unit = math.pow(10, min(value, 300) / 10), "mw"
    if not re.fullmatch("m?[wva]", unit) or not 1e-40 < value < 1e12:
        raise InputError(
            f"--drive {text!r}: write an incident power (1W, 10mW, 30dBm), a source voltage (1V) "
            "or, for open-circuit patterns, a current (1A)."
        )
    return Drive(value / 1e3 if unit[0] == "m" else value, unit[-1].upper())


def parse_drives(text: str) -> tuple[Drive, ...]:
    """One drive, or one for each port, as in `1W,0.5W,2W`."""
    drives = tuple(map(parse_drive, re.split(r"(?<=[A-Za-z])\s*[,;]", text)))
    if len({drive.unit for drive in drives}) > 1:
        raise InputError(f"--drive {text[:80]!r}: give all the ports watts, volts or amperes.")
    return drives
