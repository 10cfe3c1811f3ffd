"""The report's sections for a run with boards."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pixloop.report import page
from pixloop.report.digest import Digest
from pixloop.report.figures_table import show
from pixloop.report.page import Html

_OUTCOMES = {
    "on_time": "on time",
    "late": "late",
    "no_trigger": "no trigger",
    "lost": "no report",
    "offline": "offline",
}
_DURATIONS = {
    "command_us": "command to board",
    "report_us": "report to host",
    "margin_us": "in time by",
    "lateness_us": "late by",
}


def sections(summary: dict[str, Any], details: dict[str, Any], digest: Digest) -> Iterator[Html]:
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
        _latency(boards, summary),
        _late_slots(digest),
        *([page.table(happened, ("time (s)", "user", "event"))] if happened else []),
    )


def _table(boards: list[dict[str, Any]]) -> Html:
    rows = [
        [
            user,
            board["url"],
            board["model"],
            *(f"{board['outcomes'].get(outcome, 0):,}" for outcome in _OUTCOMES),
            board["reconnects"],
            board["slip_us_max"],
            show(board["clock_ppm"], "{:+}"),
        ]
        for user, board in enumerate(boards, 1)
    ]
    last = "reconnects", "worst latch (µs)", "clock (ppm)"
    return page.table(rows, ("user", "URL", "model", *_OUTCOMES.values(), *last))


def _latency(boards: list[dict[str, Any]], summary: dict[str, Any]) -> Html:
    drawing, panels = page.new_figure(1, len(_DURATIONS), 2.6, sharey=True)
    for axes, (key, label) in zip(panels, _DURATIONS.items(), strict=True):
        for user, board in enumerate(boards, 1):
            values, counts = np.array([*board[key][:1], *board[key]]).reshape(-1, 2).T
            counts[:1] = 0
            shares = np.cumsum(counts) / max(counts.sum(), 1)
            axes.step(values / 1e3, shares, where="post", label=f"user {user}")
        axes.set(xlabel=f"{label} (ms)", ylim=(0, 1.02))
        if not any(board[key] for board in boards):
            axes.text(0.5, 0.5, "none", ha="center", transform=axes.transAxes)
            axes.set_xticks([])
        elif key != "margin_us":
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.tick_params(which="minor", labelbottom=False)
            low, high = axes.get_xlim()
            axes.set_xlim(min(low, high / 11), high)
    panels[0].set_ylabel("share of slots below")
    if len(boards) <= 8:
        drawing.legend(handles=panels[0].lines, loc="outside upper center", ncols=8, frameon=False)
    figures = {
        name: " and ".join(show(summary[f"board_{name}_us_p{p}"], "{:,.0f} µs") for p in (50, 99))
        for name in ("command", "report")
    }
    caption = (
        f"Median and 99th percentile: commands {figures['command']}, reports {figures['report']}. "
        "One-way times rest on the fitted clock, which takes the two directions to be alike."
    )
    return page.figure(drawing, caption)


def _late_slots(digest: Digest) -> Html:
    drawing, (axes,) = page.new_figure(height=1.8)
    times, shares = digest.series("late")
    axes.plot(times, 100 * shares, linewidth=1)
    axes.set(xlabel="time (s)", ylabel="late slots (%)", ylim=(-2, 102))
    return page.figure(drawing, "When slots were late.")
