"""The report's sections for a run on samples from a radio."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pixloop.charts.chart import Chart
from pixloop.report import page
from pixloop.report.gallery import Gallery
from pixloop.report.page import Html
from pixloop.report.run.digest import Digest
from pixloop.report.run.figures_table import show

_SOURCES = {
    "iq": "The samples came from the built-in channel model, not from a radio.",
    "zeromq": "The samples came from a GNU Radio flowgraph.",
    "soapy": "The samples came from a SoapySDR device.",
}
RECEIVER = {
    "signal_dbfs": ("Signal in the preambles, dBFS", "{:.1f}"),
    "noise_dbfs": ("Noise in the symbols' band, dBFS", "{:.1f}"),
    "frequency_offset_hz": ("Carrier offset, Hz", "{:,.1f}"),
    "clock_offset_ppm": ("Sample clock offset, ppm", "{:.1f}"),
    "dc_dbc": ("DC that was removed, dBc", "{:.0f}"),
    "image_dbc": ("Mirror image (IQ imbalance), dBc", "{:.0f}"),
    "compression_dbc": ("Distortion (compression), dBc", "{:.0f}"),
    "interfered_pilots": ("Pilots that a burst hit", "{:.1%}"),
    "switching_depth_db": ("What switching changes, dB", "{:.0f}"),
    "bit_errors": ("Bit errors", "{:,}"),
    "bits": ("Bits", "{:,}"),
    "sync_losses": ("Times that sync was lost", "{:,}"),
    "lost_samples": ("Samples lost (overflow)", "{:,}"),
    "stream_gaps": ("Pauses in the stream (underflow)", "{:,}"),
    "radio_overflows": ("Overflows that the radio reported", "{:,}"),
    "realignments": ("Searches for the board's timing", "{:,}"),
}
_STREAM = {
    "tx_skew_samples": ("Transmit channels' skew that was undone, samples", "{:.2f}"),
    "dropped_samples": ("Samples that were sent too late, and dropped", "{:,}"),
    "radio_late_writes": ("Times that the radio reported late samples", "{:,}"),
    "round_trip_ms": ("Round trip, the radio's own", "{:.1f} ms"),
    "round_trip_ms_p50": ("Round trip, median", "{:.1f} ms"),
    "round_trip_ms_p99": ("Round trip, 99th percentile", "{:.1f} ms"),
    "advised_latency_ms": ("radio.latency_ms that covers it", "{:g} ms"),
}


def sections(gallery: Gallery, summary: dict[str, Any], digest: Digest) -> Iterator[Html]:
    """Nothing for other kinds of run."""
    if summary.get("radio") not in _SOURCES:
        return
    users = [f"user {u}" for u in range(1, len(summary["bits"]) + 1)]
    states = len(summary.get("baseline_states", [0]))
    held = f"each of {states} states in turn" if states > 1 else "one state"
    text = (
        f"{_SOURCES[summary['radio']]} Rates come from the SINR measured on the payload. The "
        f"baseline is the pixel antenna held in {held}, and was measured in "
        f"{summary['baseline_slots']:,} interleaved slots."
    )
    if "decisions_changed" in summary:
        text += " This is a replay: all that is drawn was measured with the recorded decisions."
    rows = [
        [label, *(show(value, form) for value in summary[key])]
        for key, (label, form) in RECEIVER.items()
        if key in summary
    ]
    table = page.table(rows, ["", *users])
    stream = [(w, show(summary[k], form)) for k, (w, form) in _STREAM.items() if k in summary]
    signs = [page.paragraph(sign) for sign in summary.get("radio_warnings", [])]
    parts = page.paragraph(text), *signs, table, page.table(stream)
    yield page.section("Receiver", *parts, _course(gallery, digest, users))


def _course(gallery: Gallery, digest: Digest, users: list[str]) -> Html:
    evm, offsets = [], []
    for user, label in enumerate(users, 1):
        series = digest.series(f"evm_{user}", label, 100)
        evm.append(replace(series, y=series.y.clip(1e-4)))
        series = digest.series(f"board_offset_us_{user}", label)
        offsets.append(replace(series, y=series.y - series.y[:1]))
    faults = [digest.series(column, column, 100) for column in ("lost", "clipped")]
    caption = (
        "EVM, how far each board's clock has moved against its samples since the first slot, and "
        "the slots that were out of sync or alignment, or clipped."
    )
    return gallery.show(
        caption,
        Chart("evm", "time (s)", "EVM (%)", evm, limits={"yscale": "log"}),
        Chart("board_drift", "time (s)", "board later by (µs)", offsets),
        Chart("lost_slots", "time (s)", "slots (%)", faults, limits={"ylim": (-2, 102)}),
    )
