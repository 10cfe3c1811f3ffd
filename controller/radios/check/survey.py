"""The check's measurements of a whole radio, as plain figures."""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import signal
from scipy.sparse.csgraph import connected_components

from antenna_coding.support.array_types import Complex, Real
from controller.radios.check.paths import (
    DETECTED,
    Hearing,
    Path,
    hear,
    matched,
    shares,
    timing_spread,
    turned,
)
from controller.radios.check.probe import Capture, Echoes, Probe, Programme
from controller.radios.interface import SampleStream
from controller.radios.receiver.reception import ReceiverSettings
from controller.radios.receiver.signs import decibels
from controller.radios.round_trip import advised_latency_ms
from controller.radios.transmitter import Transmitter
from controller.radios.waveform.frame import Layout

_GOOD_TIMING = 0.03  # samples
_BINS = 512


class Bench(NamedTuple):
    """How the radio is driven, and what is known of it."""

    settings: ReceiverSettings
    level: float
    latency_s: float
    one_clock: bool
    """Whether all users' samples are taken at the same instants."""
    real_time: bool


class Survey(NamedTuple):
    """`figures` go into JSON, and the rest is for drawing."""

    figures: dict[str, Any]
    frequencies_hz: Real
    spectra: list[tuple[Real, Real]]
    """For each user, the power in each bin with and without the signal."""
    points: list[Complex]
    trips_ms: Real


def _strongest(hearing: Hearing) -> tuple[int, Path] | None:
    heard = [(antenna, path) for antenna, path in enumerate(hearing.paths) if path]
    return max(heard, key=lambda each: each[1].power, default=None)


def _clock(programme: Programme, hearing: Hearing) -> float | None:
    """How much faster the receiver's sample clock runs, from one round to the next."""
    if not (found := _strongest(hearing)):
        return None
    errors = np.diff(found[1].places) / (programme.spacing * programme.layout.antennas) - 1
    errors = errors[abs(errors) < 2e-3]
    return float(np.median(errors)) if len(errors) else None


def _skews(
    programme: Programme, hearings: list[Hearing], one_clock: bool
) -> tuple[list[float | None], bool]:
    """Each antenna's against the first, and whether two receivers had to be taken as in step."""
    count = programme.layout.antennas
    equations, sides, links = [np.zeros(count)], [0.0], np.eye(count)

    def add(first: tuple[int, Path], second: tuple[int, Path], clock: float, spread: float) -> None:
        turns = (second[0] - first[0]) * programme.spacing * (1 + clock)
        apart = np.subtract.outer(second[1].places, first[1].places) - turns
        apart = apart[abs(apart) < programme.spacing * count / 2]
        if len(apart):
            weight = 1 / max(spread, 1e-3)
            equations.append((np.eye(count)[second[0]] - np.eye(count)[first[0]]) * weight)
            sides.append(float(np.median(apart)) * weight)
            links[first[0], second[0]] = 1

    def groups() -> Any:
        return connected_components(links, directed=False)[1]

    for hearing in hearings:
        clock, noise = _clock(programme, hearing) or 0.0, hearing.quiet.noise
        for one, other in combinations([(n, p) for n, p in enumerate(hearing.paths) if p], 2):
            spread = math.hypot(*(timing_spread(programme, p, noise) for _, p in (one, other)))
            if spread < _GOOD_TIMING:
                add(one, other, clock, spread)
    across = False
    best = [(found, each) for each in hearings if (found := _strongest(each))] * one_clock
    for (one, hearing), (other, _) in combinations(best, 2):
        if groups()[one[0]] != groups()[other[0]]:
            add(one, other, _clock(programme, hearing) or 0.0, _GOOD_TIMING)
            across = True
    skews, group = np.linalg.lstsq(np.array(equations), np.array(sides))[0], groups()
    known = [
        round(float(s - skews[0]), 3) if g == group[0] else None
        for s, g in zip(skews, group, strict=True)
    ]
    return known, across


def _trips_ms(programme: Programme, echoes: Echoes, offset: float) -> Real:
    """From handing each ping over to having it back, less its length. A lost one is NaN."""
    layout, trips = programme.layout, np.full(len(echoes.pings), np.nan)
    step, mean = layout.samples_per_symbol, echoes.samples.mean() if len(echoes.samples) else 0
    usual = 2 * len(echoes.samples) // len(echoes.pings)
    for index, ping in enumerate(echoes.pings):
        waveform = programme.waveform(ping.symbols)
        for reach in usual, 8 * usual:
            heard = echoes.samples[ping.left : ping.left + reach] - mean
            if len(heard) <= len(waveform):
                continue
            share = shares(matched(turned(heard, offset), step), matched(waveform, step))[0]
            if share.max() > DETECTED / len(ping.symbols):
                last = ping.left + share.argmax() + len(waveform)
                back_s = echoes.times_s[np.searchsorted(echoes.counts, last)]
                trips[index] = 1e3 * (back_s - ping.sent_s - len(waveform) / layout.sample_rate)
                break
    return np.asarray(np.maximum(trips, 0))


def _trip_figures(layout: Layout, echoes: Echoes | None, trips: Real) -> dict[str, Any]:
    heard, figures = trips[~np.isnan(trips)], {"pings": len(trips)}
    names = "round_trip_ms", *(f"round_trip_ms_{each}" for each in ("p50", "p90", "p99", "max"))
    rest = dict.fromkeys([*names, "buffer_ms", "advised_latency_ms"])
    if echoes and len(heard):
        rest |= zip(
            names, np.percentile(heard, [0, 50, 90, 99, 100]).round(2).tolist(), strict=True
        )
        if echoes.free_running:  # the size of the lot in which the middle sample came
            sizes = np.sort(np.diff(echoes.counts))
            lot = sizes[np.searchsorted(sizes.cumsum(), sizes.sum() / 2)]
            rest["buffer_ms"] = round(1e3 * float(lot) / layout.sample_rate, 2)
        tail = max(np.percentile(heard, 99), heard.min() + (rest["buffer_ms"] or 0))
        rest["advised_latency_ms"] = advised_latency_ms(float(tail) + 500 * layout.slot_s)
    return figures | {"lost_pings": len(trips) - len(heard)} | rest


def _user_figures(programme: Programme, hearing: Hearing, shift_hz: float) -> dict[str, Any]:
    powers, quiet = [path.power if path else 0.0 for path in hearing.paths], hearing.quiet
    power, found, clock = sum(powers) / len(powers), _strongest(hearing), _clock(programme, hearing)
    rate, offset = programme.layout.sample_rate, hearing.offset
    return {
        "paths_dbfs": [decibels(each) for each in powers],
        "signal_dbfs": decibels(power),
        "noise_dbfs": decibels(quiet.noise),
        "snr_db": decibels(power, quiet.noise),
        "clipped": round(hearing.clipped, 5),
        "dc_dbc": decibels(max(hearing.dc, 1e-12 * power), power),
        "carrier_leak_dbc": decibels(quiet.carrier_leak, power),
        "image_dbc": decibels(found[1].image) if found else None,
        "frequency_offset_hz": None if offset is None else round(offset * rate - shift_hz, 1),
        "clock_offset_ppm": None if clock is None else round(1e6 * clock, 1),
        "interference_share": round(quiet.burst_share, 4),
        "interference_db": decibels(quiet.burst_power, quiet.noise),
        "tone_db": decibels(quiet.tone, max(quiet.noise - quiet.tone, 0.01 * quiet.noise)),
    }


def _spectrum(samples: Complex) -> Real:
    size = min(_BINS, len(samples))
    options = {"detrend": False, "return_onesided": False, "scaling": "spectrum"}
    return np.fft.fftshift(signal.welch(samples[: 1 << 19], nperseg=size, nfft=_BINS, **options)[1])


def _spectra(programme: Programme, capture: Capture, hearing: Hearing) -> tuple[Real, Real]:
    found, length = _strongest(hearing), programme.length * programme.layout.samples_per_symbol
    parts = [capture.bursts[int(at) :][:length] for at in found[1].places] if found else []
    return _spectrum(np.concatenate(parts or [capture.bursts])), _spectrum(capture.quiet)


def survey(layout: Layout, stream: SampleStream, bench: Bench) -> Survey:
    """Measure the radio behind `stream`."""
    programme, settings, rate = Programme(layout), bench.settings, layout.sample_rate
    probe = Probe(programme, stream, Transmitter(layout, stream, bench.level, settings.shift_hz))
    if bench.real_time:
        probe.catch_up()
    captures = probe.capture(bench.latency_s)
    hearings = [hear(programme, c, settings.shift_hz / rate, settings.clip_level) for c in captures]
    users = [_user_figures(programme, each, settings.shift_hz) for each in hearings]
    figures: dict[str, Any] = {key: [each[key] for each in users] for key in users[0]}
    figures["tx_skew_samples"], across = _skews(programme, hearings, bench.one_clock)
    figures["skew_across_receivers"], figures["compression_dbc"] = across, []
    for antenna in range(layout.antennas):
        paths = filter(None, (each.paths[antenna] for each in hearings))
        best = max(paths, key=lambda path: path.power, default=None)
        figures["compression_dbc"].append(decibels(best.compression) if best else None)

    strongest = [_strongest(each) for each in hearings]
    user = int(np.argmax([each["snr_db"] or -np.inf for each in users]))
    echoes = None
    trips: Real = np.zeros(0)
    if bench.real_time and (found := strongest[user]):
        trip_s = max(found[1].places[0] - programme.start(found[0]), 0) / rate
        settle_s = max(0.5, 2 * bench.latency_s) + trip_s  # until all that was sent has left
        echoes = probe.ping(found[0], user, trip_s + bench.latency_s / 4, settle_s)
        trips = _trips_ms(programme, echoes, found[1].offset)
    return Survey(
        figures | _trip_figures(layout, echoes, trips),
        np.fft.fftshift(np.fft.fftfreq(_BINS, 1 / rate)),
        [_spectra(programme, *each) for each in zip(captures, hearings, strict=True)],
        [found[1].points if found else np.zeros(0, complex) for found in strongest],
        trips[~np.isnan(trips)],
    )
