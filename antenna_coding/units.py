"""Quantities typed with a unit."""

import re

from antenna_coding.errors import InputError

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}


def parse_frequency(text: str) -> float:
    """Hertz from text such as `2.4GHz` or `2.4e9`. A small bare number is ambiguous."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e[+-]?\d{1,2})?)\s*([kmgt]?hz)?", text.strip().lower())
    if match is None or float(match[1]) <= 0 or (match[2] is None and float(match[1]) < 1e5):
        raise InputError(
            f"--frequency {text!r}: write it with a decimal point and a unit, as in 2.4GHz."
        )
    return float(match[1]) * _HERTZ[match[2] or "hz"]
