"""A sweep's means as a table, for the terminal and the report."""

import json
from typing import Any

from sim.sweep.folder import GAIN, SweepFolder

_COLUMNS = {
    "sum_rate": "sum rate",
    "fixed_antenna_sum_rate": "fixed antennas",
    GAIN: "difference",
    "goodput": "goodput",
}


def value_text(value: Any) -> str:
    """A key's value, much as it was typed."""
    return value if isinstance(value, str) else json.dumps(value, default=str)


def point_rows(folder: SweepFolder) -> list[list[str]]:
    """A header, and for each point the means in bit/s/Hz with their 95 % intervals."""
    keys = list(folder.points[0])
    rows = [[*keys, "trials", *_COLUMNS.values()]]
    for means in folder.means():
        figures = [_interval(means.get(key), means.get(f"{key}_ci95")) for key in _COLUMNS]
        rows.append([*(value_text(means[key]) for key in [*keys, "trials"]), *figures])
    return rows


def _interval(mean: float | None, half_width: float | None) -> str:
    if mean is None:
        return "-"
    return f"{mean:.2f}" + ("" if half_width is None else f" +- {half_width:.2f}")
