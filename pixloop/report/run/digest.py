"""`slots.csv` reduced to what the plots need, in memory that does not grow with the run."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from antenna_coding.support.array_types import Real
from pixloop.charts.chart import Series
from sim.run_folder import read_slots

SINR_EDGES_DB = np.arange(-100.25, 100.5, 0.25)
_POINTS = 400


class Digest:
    """Means of each column over at most 400 spans of time, and each user's distributions."""

    def __init__(self, folder: Path, slots: int) -> None:
        self.span = -(-slots // _POINTS)
        """Slots in a point."""
        self.sinr_counts: dict[str, Real] = defaultdict(lambda: np.zeros(len(SINR_EDGES_DB) - 1))
        self.codeword_counts: dict[int, Counter[int]] = defaultdict(Counter)
        """By user, from 0."""
        self._sums: dict[str, Real] = defaultdict(lambda: np.zeros((2, _POINTS)))
        for columns in read_slots(folder):
            points = np.clip(columns["slot"] // self.span, 0, _POINTS - 1).astype(int)
            for name, values in columns.items():
                known = np.isfinite(values) & (columns["slot"] < slots)  # as the summary has
                self._add(name, points[known], values[known])

    def _add(self, name: str, points: np.ndarray, values: Real) -> None:
        if name.startswith("codeword_"):
            indices, counts = np.unique(values[values >= 0].astype(int), return_counts=True)
            user = int(name.removeprefix("codeword_")) - 1
            self.codeword_counts[user].update(
                dict(zip(indices.tolist(), counts.tolist(), strict=True))
            )
        elif name.startswith("sinr_db_"):
            counts = np.histogram(values.clip(-100, 100), SINR_EDGES_DB)[0]
            self.sinr_counts[name.removeprefix("sinr_db_")] += counts
        else:
            sums = np.bincount(points, values, _POINTS), np.bincount(points, None, _POINTS)
            self._sums[name] += sums

    def series(self, name: str, label: str = "", scale: float = 1) -> Series:
        """A column's means against the time in seconds, wherever it has values."""
        (total, count), (times, slots) = self._sums[name], self._sums["time_s"]
        known = count > 0
        return Series(label, times[known] / slots[known], scale * total[known] / count[known])


def distribution(label: str, counts: Real, edges: Real = SINR_EDGES_DB) -> Series:
    """The share below each edge, from counts whose end bins hold all that lies beyond."""
    if not counts.any():
        return Series(label, np.zeros(0), np.zeros(0))
    share = np.cumsum(counts) / counts.sum()
    # Slots with no signal at all lift the curve's start, and do not stretch the axis.
    first = np.argmax(share > share[1] + 1e-3)
    shown = slice(max(first - 1, 0), min(np.argmax(share > 1 - 1e-4) + 1, len(share) - 1))
    return Series(label, edges[1:][shown], share[shown])
