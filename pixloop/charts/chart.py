"""What a chart shows, apart from how it is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from antenna_coding.support.array_types import Real


@dataclass(frozen=True)
class Series:
    """Points, with `spread` their 95 % half-widths. NaN is a value that does not exist.

    Where a chart has several of both, `group` picks the colour and marker and `label` the dashes.
    """

    label: str
    x: Real
    y: Real
    spread: Real | None = None
    group: str = ""


@dataclass(frozen=True)
class Chart:
    """Series on one pair of axes. `name` is that of its files.

    `spans` run from x to y, in a row for each series, on an axis called `title`. `polar` has x in
    degrees. With `ticks`, x counts those words. `limits` go to `Axes.set`, and `empty` stands where
    there is no point.
    """

    name: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    kind: Literal["lines", "steps", "stems", "spans", "polar"] = "lines"
    limits: Mapping[str, Any] = field(default_factory=dict)
    ticks: Sequence[str] = ()
    title: str = ""
    empty: str = "not measured"

    @property
    def shown(self) -> list[Series]:
        """The series that have a point."""
        return [each for each in self.series if np.isfinite(each.y).any()]

    def table(self) -> list[dict[str, Any]]:
        """A row for each point that is drawn."""
        rows = []
        for series in self.shown:
            name = ", ".join(filter(None, [series.group, series.label])) or self.title or self.name
            for index in np.flatnonzero(np.isfinite(series.y)):
                x = self.ticks[int(series.x[index])] if self.ticks else _number(series.x[index])
                row = {"series": name, self.x_label: x, self.y_label: _number(series.y[index])}
                if series.spread is not None:
                    row[_SPREAD] = _number(series.spread[index])
                rows.append(row)
        return rows


@dataclass(frozen=True)
class HeatMap:
    """`values` and their 95 % half-widths `spread`, each (rows, columns).

    With `measured`, rows and columns are numbers on plain axes. `scale` fixes the colours' range.
    """

    name: str
    x_label: str
    y_label: str
    value_label: str
    columns: Sequence[str]
    rows: Sequence[str]
    values: Real
    spread: Real
    measured: bool = False
    scale: tuple[float, float] | None = None

    def table(self) -> list[dict[str, Any]]:
        """A row for each cell that has a value."""
        return [
            {
                self.x_label: _typed(self.columns[column]),
                self.y_label: _typed(self.rows[row]),
                self.value_label: _number(self.values[row, column]),
                _SPREAD: _number(self.spread[row, column]),
            }
            for row, column in np.argwhere(np.isfinite(self.values))
        ]


_SPREAD = "95 % half-width"


def _number(value: float) -> float | None:
    return float(f"{value:.9g}") if np.isfinite(value) else None


def _typed(text: str) -> str | float | None:
    try:
        return _number(float(text))
    except ValueError:
        return text
