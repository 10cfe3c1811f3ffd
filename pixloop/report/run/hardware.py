"""The report's sections for a run with boards."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pixloop.charts.chart import Chart, Series
from pixloop.report import page
from pixloop.report.gallery import Gallery
from pixloop.report.page import Html
from pixloop.report.run.digest import Digest
from pixloop.report.run.figures_table import show

OUTCOMES = {
    "on_time": "on time",
    "late": "late",
    "no_trigger": "no trigger",
    "lost": "no report",
    "offline": "offline",
}
_FAULTS = {
    "resets": "resets",
    "damaged_commands": "damaged commands",
    "damaged_replies": "damaged replies",
}
_DURATIONS = {
    "command_us": "command to board",
    "report_us": "report to host",
    "margin_us": "in time by",
    "lateness_us": "late by",
}


def sections(
    gallery: Gallery, summary: dict[str, Any], details: dict[str, Any], digest: Digest
) -> Iterator[Html]:
    """Nothing for other kinds of run."""
    boards = details.get("boards")
    if not boards:
        return
    events = sorted((*event, user) for user, b in enumerate(boards, 1) for event in b["events"])
    happened = [(f"{time:.3f}", user, text) for time, text, user in events]
    yield page.section(
        "Boards",
        page.paragraph(
            "A slot is late if any board did not play it on time. A board that is late holds its "
            "state. Where a board's state is not known, its pilots are dropped; in a simulated "
            "channel its user also counts as receiving nothing."
        ),
        _table(boards),
        _latency(gallery, boards, summary),
        _late_slots(gallery, digest),
        *([page.table(happened, ("time (s)", "user", "event"))] if happened else []),
    )


def _table(boards: list[dict[str, Any]]) -> Html:
    rows = [
        [
            user,
            board["url"],
            board["model"],
            *(f"{board['outcomes'].get(outcome, 0):,}" for outcome in OUTCOMES),
            board["reconnects"],
            *(show(board.get(key), "{:,}") for key in _FAULTS),
            board["slip_us_max"],
            show(board["clock_ppm"], "{:+}"),
        ]
        for user, board in enumerate(boards, 1)
    ]
    last = "reconnects", *_FAULTS.values(), "worst latch (µs)", "clock (ppm)"
    return page.table(rows, ("user", "URL", "model", *OUTCOMES.values(), *last))


def _latency(gallery: Gallery, boards: list[dict[str, Any]], summary: dict[str, Any]) -> Html:
    charts = []
    for key, label in _DURATIONS.items():
        series = []
        for user, board in enumerate(boards, 1):
            values, counts = np.array([*board[key][:1], *board[key]]).reshape(-1, 2).T
            counts[:1] = 0
            shares = np.cumsum(counts) / max(counts.sum(), 1)
            series.append(Series(f"user {user}", values / 1e3, shares))
        limits = {"ylim": (0, 1.02), "xscale": "linear" if key == "margin_us" else "log"}
        labels = f"board_{key.removesuffix('_us')}", f"{label} (ms)", "share of slots below"
        charts.append(Chart(*labels, series, "steps", limits, empty="none"))
    figures = {
        name: " and ".join(show(summary[f"board_{name}_us_p{p}"], "{:,.0f} µs") for p in (50, 99))
        for name in ("command", "report")
    }
    caption = (
        f"Median and 99th percentile: commands {figures['command']}, reports {figures['report']}. "
        "One-way times rest on the fitted clock, which takes the two directions to be alike."
    )
    return gallery.show(caption, *charts, height=2.6)


def _late_slots(gallery: Gallery, digest: Digest) -> Html:
    late = [digest.series("late", scale=100)]
    chart = Chart("late_slots", "time (s)", "late slots (%)", late, limits={"ylim": (-2, 102)})
    return gallery.show("When slots were late.", chart, height=1.8)
