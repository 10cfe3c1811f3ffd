"""Charts on Matplotlib's axes. Dashes and markers repeat what colour says, for print in grey."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from pixloop.charts.chart import Chart, HeatMap

COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#b8a800"
"""Distinct under the common kinds of colour blindness."""
_DASHES = (), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (2, 2), (8, 1.5), (4, 1, 1, 1, 1, 1), (1, 3)
_MARKERS = "os^vDPX*<>"
_ABOVE: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "ncols": 2,
    "frameon": False,
}
_MOST_NAMED = 20
_MOST_MARKED = 30
_MOST_TICKS = 12
_MOST_CELLS = 2000


def plain(label: str) -> str:
    """A user's text as a Matplotlib label, which is neither set as mathematics nor hidden."""
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")


def draw(figure: Figure, charts: Sequence[Chart | HeatMap], across: int) -> None:
    """Panels in rows of `across`. Those whose legends are alike share one, above them all."""
    legends = {}
    for place, chart in enumerate(charts, 1):
        polar = isinstance(chart, Chart) and chart.kind == "polar"
        axes = figure.add_subplot(-(-len(charts) // across), across, place, polar=polar)
        if isinstance(chart, HeatMap):
            _heat_map(figure, axes, chart)
        elif handles := _chart(axes, chart):
            legends[axes] = handles
    looks = {a: {(h.get_label(), h.get_color()) for h in each} for a, each in legends.items()}
    fullest = max(looks, key=lambda axes: len(looks[axes]), default=None)
    if fullest and all(look <= looks[fullest] for look in looks.values()):
        _legend(figure, legends[fullest])
    else:
        for axes, handles in legends.items():
            where = _ABOVE if len(handles) <= 2 and not axes.get_title() else {}
            axes.legend(handles=handles, fontsize="small", handlelength=3, **where)


def _legend(figure: Figure, handles: list[Line2D]) -> None:
    """In as few rows as it fits in."""
    for rows in range(1, len(handles) + 1):
        columns = -(-len(handles) // rows)
        style = {"frameon": False, "handlelength": 3, "columnspacing": 1.2, "ncols": columns}
        legend = figure.legend(handles=handles, loc="outside upper center", **style)
        if columns == 1 or legend.get_window_extent().width <= 0.97 * figure.bbox.width:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def _chart(axes: Any, chart: Chart) -> list[Line2D]:
    """Returns the entries of its legend."""
    axes.grid(alpha=0.3)
    axes.set_title(plain(chart.title), fontsize="medium")
    if chart.kind == "spans":
        _spans(axes, chart)
        return []
    handles = _lines(axes, chart)
    axes.set(xlabel=plain(chart.x_label), **chart.limits)
    if chart.kind == "polar":
        axes.set(xlabel="")
        label_polar(axes)
        return handles
    axes.set_ylabel(plain(chart.y_label))
    if chart.ticks:
        _name_ticks(axes.xaxis, chart.ticks)
        axes.set_xlim(-0.4, len(chart.ticks) - 0.6)
    if axes.get_yscale() == "log":
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="y", which="minor", labelleft=False)
    if not chart.shown:
        axes.text(0.5, 0.5, chart.empty, ha="center", transform=axes.transAxes)
        axes.set(xscale="linear", xticks=[], yticks=[])
    elif axes.get_xscale() == "log":
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        low, high = axes.get_xlim()
        axes.set_xlim(min(low, high / 11), high)
        if high / low < 300:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 30 else (1, 3)))
    return handles


def label_polar(axes: Any) -> None:
    """Levels in dB, each on a patch that keeps it legible over a curve."""
    axes.set_xticks(np.radians([0, 90, 180, 270]))
    axes.set_yticks(axes.get_yticks(), [""] * len(axes.get_yticks()))
    axes.tick_params(labelsize="x-small", pad=0)
    patch = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.5}
    for level in axes.get_yticks():
        text = f"{level:g} dB".replace("-", "\N{MINUS SIGN}")
        axes.text(1.2, level, text, ha="center", va="center", fontsize="x-small", bbox=patch)


def _lines(axes: Any, chart: Chart) -> list[Line2D]:
    labels = list(dict.fromkeys(series.label for series in chart.series))
    groups = list(dict.fromkeys(series.group for series in chart.series))
    grouped = len(groups) > 1
    marked = grouped or bool(chart.ticks) or len(labels) > len(_DASHES)
    marked |= chart.kind == "lines" and all(len(s.x) <= _MOST_MARKED for s in chart.series)

    def look(colour: int, dashes: int) -> dict[str, Any]:
        return {
            "color": COLOURS[colour % len(COLOURS)],
            "dashes": _DASHES[dashes % len(_DASHES)],
            "marker": _MARKERS[colour % len(_MARKERS)] if marked else "",
            "fillstyle": "none" if dashes else "full",
            "markersize": 3.5,
            "markeredgewidth": 0.7,
            "linewidth": 1.1,
        }

    for series in chart.shown:
        dashes = labels.index(series.label)
        style = look(groups.index(series.group) if grouped else dashes, dashes)
        style["markevery"] = 1 if len(series.x) <= _MOST_MARKED else len(series.x) // 10
        if chart.kind == "stems":
            width = np.clip(200 / max(chart.limits["xlim"]), 0.8, 8)
            axes.vlines(series.x, 0, series.y, color=style["color"], linewidth=width)
            continue
        x = np.radians(series.x) if chart.kind == "polar" else series.x
        axes.plot(x, series.y, drawstyle="steps-post" if chart.kind == "steps" else None, **style)
        if series.spread is not None:
            bars = {"color": style["color"], "elinewidth": 0.7, "capsize": 2, "capthick": 0.7}
            axes.errorbar(x, series.y, series.spread, fmt="none", **bars)

    drawn = {series.label for series in chart.shown}
    entries = [(label, look(n, n)) for n, label in enumerate(labels) if label in drawn and label]
    if grouped:
        entries = entries if len(entries) > 1 else []  # the dashes then tell nothing apart
        entries = [(label, style | {"color": "black", "marker": ""}) for label, style in entries]
        entries += [(group, look(n, 0)) for n, group in enumerate(groups)]
    if len(entries) > _MOST_NAMED:
        return []
    return [Line2D([], [], label=plain(label), **style) for label, style in entries]


def _spans(axes: Any, chart: Chart) -> None:
    for row, series in enumerate(chart.series):
        spans = list(zip(series.x, series.y - series.x, strict=True))
        axes.broken_barh(spans, (row - 0.35, 0.7), color=COLOURS[row % len(COLOURS)], linewidth=0.6)
    axes.set_yticks(range(len(chart.series)), [series.label for series in chart.series])
    axes.set(xlabel=chart.title, title="")
    axes.invert_yaxis()


def _name_ticks(axis: Any, names: Sequence[str]) -> None:
    places = range(0, len(names), -(-len(names) // _MOST_TICKS))
    room = max(44 // len(places), 8)
    texts = [plain(textwrap.fill(names[place][-60:], room)) for place in places]
    crowded = axis.axis_name == "x" and sum(len(t.split("\n")[0]) + 1 for t in texts) > 50
    axis.set_ticks(places, texts, rotation=90 if crowded else 0)


def _places(names: Sequence[str], measured: bool) -> Sequence[float]:
    return list(map(float, names)) if measured else range(len(names))


def _heat_map(figure: Figure, axes: Any, chart: HeatMap) -> None:
    """The colours rise steadily in lightness, and a line in the scale marks zero."""
    rows, columns = chart.values.shape
    x, y = (_places(names, chart.measured) for names in (chart.columns, chart.rows))
    cells = axes.pcolormesh(x, y, chart.values, cmap="viridis", clim=chart.scale)
    cells.set_rasterized(rows * columns > _MOST_CELLS)
    scale = figure.colorbar(cells, label=textwrap.fill(chart.value_label, 34))
    scale.solids.set(rasterized=False, edgecolor="face")  # type: ignore[union-attr]
    if np.nanmin(chart.values) < 0 < np.nanmax(chart.values):
        scale.ax.axhline(0, color="white", linewidth=1.5)
    axes.set(xlabel=plain(chart.x_label), ylabel=plain(chart.y_label))
    if chart.measured:
        return
    _name_ticks(axes.xaxis, chart.columns)
    _name_ticks(axes.yaxis, chart.rows)
    if columns <= 8 and rows <= _MOST_TICKS:
        for row, column in np.argwhere(np.isfinite(chart.values)):
            value = chart.values[row, column]
            ink = "black" if cells.norm(value) > 0.55 else "white"
            style = {"ha": "center", "va": "center", "color": ink, "fontsize": "small"}
            axes.text(column, row, f"{value:.1f}".replace("-", "\N{MINUS SIGN}"), **style)
