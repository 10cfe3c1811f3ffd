"""A sweep's `report.html`."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from antenna_coding.file_io.files import write_atomic
from pixloop.charts.chart import Chart, HeatMap, Series
from pixloop.charts.words import PIXEL, axis_label, baselines, setting_words, value_words
from pixloop.report import page
from pixloop.report.gallery import Gallery, panels
from pixloop.report.page import Html
from pixloop.report.run.run_report import GAINS
from pixloop.report.sweep_table import point_rows, value_text
from sim.sweep.folder import SweepFolder, gain_key

SWEEP_PAGE = page.page_kind("a sweep's report", "pixloop sweep: ")
_PANELS = {
    "sum_rate": "sum rate (bit/s/Hz)",
    "goodput": "goodput (bit/s/Hz)",
    "outage": "outage probability",
    "nmse_db": "NMSE (dB)",
}
_MOST_GROUPS = 8
Means = dict[str, Any]


def write_sweep_report(folder: SweepFolder) -> Path:
    """Draw the report and `sweep.png`, and return the report's path."""
    gallery, path = Gallery(), folder.path / "report.html"
    parts = sweep_parts(folder, gallery)
    if main := gallery.charts[: len(_PANELS)]:
        write_atomic(folder.path / "sweep.png", page.png(panels(main, 3, 2)))
    page.write_page(path, f"pixloop sweep: {folder.path.resolve().name}", parts)
    return path


def sweep_parts(folder: SweepFolder, gallery: Gallery) -> list[Html]:
    """The body of the page."""
    results, (header, *rows) = folder.results(), point_rows(folder)
    errors = Counter(row["error"] for row in results if "error" in row)
    gains = sorted({row["gain"] for row in results if row.get("radio") == "model"})
    parts = [
        page.paragraph(
            f"{len(results) - errors.total()} of {len(folder.rows)} runs finished. Rates are in "
            "bit/s/Hz, with 95 % Student intervals over independent trials. A trial has the same "
            "seed at every point. "
            + " ".join(f"Simulated with {gain} gain. {GAINS.get(gain, '')}" for gain in gains)
        )
    ]
    if folder.points[0]:
        parts += _figures(_Grid(folder), baselines(results), gallery)
    parts.append(page.table(rows, header))
    if errors:
        parts.append(page.section("Failed runs", page.table(errors.items(), ["Cause", "Runs"])))
    return parts


class _Grid:
    """The first key runs along x, and each combination of the others is a group of lines."""

    def __init__(self, folder: SweepFolder) -> None:
        self.means = folder.means()
        self.keys: list[str] = []
        together: dict[str, list[str]] = defaultdict(list)
        for key in folder.points[0]:  # one that only moves with an earlier key is no axis
            leader = next((k for k in self.keys if self._count(k, key) == self._count(k)), None)
            if leader is None or self._count(leader) == 1:
                self.keys.append(key)
            elif all(point[key] == point[leader] for point in self.means):
                together[leader].append(key)
        self.keys = [key for key in self.keys if self._count(key) > 1] or self.keys[:1]
        self.labels = {k: " = ".join(map(axis_label, [k, *together[k]])) for k in self.keys}
        self.groups: dict[str, list[Means]] = defaultdict(list)
        for point in self.means:
            settings = [setting_words(self._spelling(k), point[k]) for k in self.keys[1:]]
            self.groups[", ".join(settings)].append(point)

    def _count(self, *keys: str) -> int:
        return len({value_text([point[key] for key in keys]) for point in self.means})

    def _spelling(self, key: str) -> str:
        """`key`, unless files in several folders share a name and so must be spelled whole."""
        names = {value_words(key, point[key]) for point in self.means}
        return key if len(names) == self._count(key) else key.replace("file", "path")

    def is_number(self, key: str) -> bool:
        return all(type(point[key]) in (int, float) for point in self.means)

    def axis(self, key: str) -> tuple[dict[str, int], list[str]]:
        """The place of each `value_text` along an axis, and the words at each place."""
        values = list({value_text(point[key]): point[key] for point in self.means}.values())
        values = sorted(values) if self.is_number(key) else values
        words = [value_words(self._spelling(key), value) for value in values]
        return {value_text(value): place for place, value in enumerate(values)}, words

    def chart(
        self, name: str, figure: str, schemes: dict[str, str], groups: list[str], title: str = ""
    ) -> Chart:
        """One of `_PANELS`, for schemes by the start of their keys."""
        across, series = self.keys[0], []
        (places, ticks), numeric = self.axis(across), self.is_number(across)
        for group in groups:
            line = sorted(self.groups[group], key=lambda point: places[value_text(point[across])])
            x = np.array([p[across] if numeric else places[value_text(p[across])] for p in line])
            for start, label in schemes.items():
                y, spread = (
                    np.array([point.get(start + figure + end) for point in line], float)
                    for end in ("", "_ci95")
                )
                series.append(Series(label, x, y, spread, group))
        limits: dict[str, Any] = {} if figure == "nmse_db" else {"ylim": (0, None)}
        tops = [each.y + np.nan_to_num(each.spread) for each in series if each.spread is not None]
        if figure == "outage" and any((top > 1).any() for top in tops):
            limits = {"ylim": (0, 1)}
        labels = self.labels[across], _PANELS[figure]
        return Chart(name, *labels, series, "lines", limits, () if numeric else ticks, title)

    def heat_map(self, key: str, label: str) -> HeatMap:
        """For two keys."""
        (columns, x_words), (rows, y_words) = map(self.axis, self.keys)
        cells = np.full((2, len(rows), len(columns)), np.nan)
        for point in self.means:
            x, y = (value_text(point[each]) for each in self.keys)
            cells[:, rows[y], columns[x]] = point.get(key), point.get(f"{key}_ci95")
        x_label, y_label = self.labels.values()
        return HeatMap(key, x_label, y_label, label, x_words, y_words, cells[0], cells[1])


def _figures(grid: _Grid, others: dict[str, str], gallery: Gallery) -> list[Html]:
    """With several groups, the panels have room for one baseline, and more charts show all."""
    schemes = {"": PIXEL} | {f"{prefix}_": label for prefix, label in others.items()}
    groups = list(grid.groups)
    main = dict(list(schemes.items())[:2]) if len(groups) > 1 else schemes
    charts = [grid.chart(key.removesuffix("_db"), key, main, groups) for key in _PANELS]
    parts = [gallery.show("Means over the trials, with 95 % intervals.", *charts, across=2)]
    if len(grid.keys) == 2:
        label = "gain over {} (bit/s/Hz)".format
        maps = [grid.heat_map(gain_key(prefix), label(name)) for prefix, name in others.items()]
        if maps := [each for each in maps if each.table()]:
            caption = "The pixel antennas' sum rate less the baseline's, in the same channels."
            parts.append(gallery.show(caption, *maps, across=min(len(maps), 2), height=3.3))
    if main != schemes and len(groups) <= _MOST_GROUPS:
        charts = [
            grid.chart(f"sum_rate_{place}", "sum_rate", schemes, [group], group)
            for place, group in enumerate(groups, 1)
        ]
        parts.append(gallery.show("Every scheme that ran.", *charts, across=2))
    return parts
