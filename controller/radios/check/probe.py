"""What the check sends, and what comes back."""

import math
import time
from typing import NamedTuple

import numpy as np

from antenna_coding.support.array_types import Complex, Real
from controller.radios.interface import SampleStream
from controller.radios.transmitter import Transmitter
from controller.radios.waveform.frame import Layout
from controller.radios.waveform.pulses import SPAN, Shaper
from controller.radios.waveform.qam import constellation

_BURSTS_S, _QUIET_S, _PINGS_S, _AHEAD_S = 12.0, 2.0, 5.0, 0.3
_MOST_SAMPLES = 1 << 21
_PING_SYMBOLS, _LEAST_PINGS, _MOST_PINGS, _LONGEST_HOLD_S = 192, 10, 200, 1.5
_POLL_S, _STARTING_S, _MOST_WAITS = 5e-4, 0.25, 40


class Programme:
    """In each of `rounds`, each antenna in turn sends its burst at the whole transmit level."""

    def __init__(self, layout: Layout) -> None:
        self.layout, room = layout, _BURSTS_S / layout.symbol_s / layout.antennas / 1.25
        room = min(room, _MOST_SAMPLES / layout.samples_per_symbol / layout.antennas / 1.25)
        self.length = int(min(max(room / 4, 256), 1024))
        self.rounds, self.turn = int(min(max(room / self.length, 3), 9)), self.length * 5 // 4
        words = np.random.default_rng(0).integers(16, size=(layout.antennas, self.length))
        self.symbols = constellation(16)[words]
        self.spacing = self.turn * layout.samples_per_symbol
        """Samples from one antenna's burst to the next one's."""
        self.idle = math.ceil(_STARTING_S * layout.sample_rate / self.spacing)
        """Silent turns before the first."""

    def start(self, antenna: int) -> int:
        """The sample at which an antenna's first burst is sent."""
        return (self.idle + antenna) * self.spacing

    def waveform(self, symbols: Complex) -> Complex:
        """The samples of a burst at unit power, with both tails."""
        shaper = Shaper(self.layout.samples_per_symbol, 1, 1.0)
        return shaper.shape(np.pad(symbols, (0, 2 * SPAN))[:, None])[:, 0].astype(complex)

    def alone(self, antenna: int, symbols: Complex, count: int) -> Complex:
        """Symbols (count, N) that begin with those of one antenna."""
        block = np.zeros((count, self.layout.antennas), np.complex64)
        block[: len(symbols), antenna] = symbols
        return block


class Capture(NamedTuple):
    """One user's samples."""

    bursts: Complex
    quiet: Complex
    """While nothing was sent."""


class Ping(NamedTuple):
    """A short burst that was sent when nothing else was under way."""

    symbols: Complex
    sent_s: float
    left: int
    """How many samples had arrived by then."""


class Echoes(NamedTuple):
    """One user's samples while `pings` were sent. By `times_s`, `counts` of them had arrived."""

    pings: list[Ping]
    samples: Complex
    times_s: Real
    counts: Real
    free_running: bool
    """Whether samples came even when none were sent."""


class Probe:
    """It never waits for more than it has sent, so it also suits a stream in lock step."""

    def __init__(self, programme: Programme, stream: SampleStream, sender: Transmitter) -> None:
        self._programme, self._layout = programme, programme.layout
        self._stream, self._sender = stream, sender

    def _drain(self) -> list[Complex]:
        return [self._stream.receive(user, 0) for user in range(self._layout.users)]

    def catch_up(self) -> None:
        """Drop what a receiver heard before the check, which comes faster than its sample rate."""
        self._drain()
        for _ in range(_MOST_WAITS):
            started_s, count = time.perf_counter(), 0
            while (spent_s := time.perf_counter() - started_s) < _STARTING_S:
                time.sleep(_POLL_S)
                count += max(map(len, self._drain()))
            if count < 1.2 * spent_s * self._layout.sample_rate:
                return

    def capture(self, latency_s: float) -> list[Capture]:
        """Send the programme and then silence, well ahead of the samples that come back."""
        programme, layout, rate = self._programme, self._layout, self._layout.sample_rate
        ahead = max(round(max(_AHEAD_S, 2 * latency_s) * rate), 2 * programme.spacing)
        quiet = min(round(_QUIET_S * rate), _MOST_SAMPLES)
        end = programme.start(programme.rounds * layout.antennas)
        order = iter([None] * programme.idle + list(range(layout.antennas)) * programme.rounds)
        self._drain()
        parts: list[list[Complex]] = [[] for _ in range(layout.users)]
        counts, sent, busy = [0] * layout.users, 0, end + ahead
        while min(counts) < busy + quiet:
            antenna = next(order, None)
            symbols = programme.symbols[antenna or 0] * (antenna is not None)
            self._sender.send(programme.alone(antenna or 0, symbols, programme.turn))
            sent += programme.spacing
            for user, own in enumerate(parts):
                own.append(self._stream.receive(user, max(sent - ahead - counts[user], 0)))
                counts[user] += len(own[-1])
            if sent <= end:  # a stall of the host makes the rest of the bursts late
                busy = max(busy, end + ahead + max(counts) - sent)
        heard = [np.nan_to_num(np.concatenate(own), posinf=0, neginf=0) for own in parts]
        return [Capture(each[:busy], each[busy : busy + quiet]) for each in heard]

    def ping(self, antenna: int, user: int, trip_s: float, settle_s: float) -> Echoes:
        """Send pings from an antenna to a user, whose round trip is about `trip_s`.

        Silence follows each, to push it through any buffer, and then a pause that empties them.
        """
        layout, rng = self._layout, np.random.default_rng(1)
        block = max(layout.symbols, _PING_SYMBOLS + 2 * SPAN)
        blocks = math.ceil(min(trip_s, _LONGEST_HOLD_S) / (block * layout.symbol_s)) + 1
        parts, log = [], [(0.0, 0)]

        def listen(until_s: float) -> None:
            while True:
                if len(samples := self._drain()[user]):
                    parts.append(samples)
                    log.append((time.perf_counter(), log[-1][1] + len(samples)))
                if time.perf_counter() >= until_s:
                    return
                time.sleep(_POLL_S)

        until_s = time.perf_counter() + settle_s
        while time.perf_counter() < until_s:
            self._drain()
            time.sleep(_POLL_S)
        pings: list[Ping] = []
        started_s = time.perf_counter()
        while len(pings) < _MOST_PINGS and log[-1][1] < 4 * _MOST_SAMPLES:
            spent_s = time.perf_counter() - started_s
            if spent_s > _PINGS_S * (1 if len(pings) >= _LEAST_PINGS else 3):
                break
            symbols = constellation(4)[rng.integers(4, size=_PING_SYMBOLS)]
            samples = self._sender.shape(self._programme.alone(antenna, symbols, block * blocks))
            pings.append(Ping(symbols, time.perf_counter(), log[-1][1]))
            for part in np.split(samples, blocks):
                self._stream.send(part)
                listen(0.0)
            listen(
                pings[-1].sent_s + (blocks * block * layout.symbol_s + 0.01) * rng.uniform(1.2, 1.7)
            )
        listen(time.perf_counter() + trip_s)
        times_s, counts = np.array(log).T
        sent = len(pings) * blocks * block * layout.samples_per_symbol
        heard = np.nan_to_num(
            np.concatenate([np.zeros(0, np.complex64), *parts]), posinf=0, neginf=0
        )
        return Echoes(pings, heard, times_s, counts, len(heard) > 1.1 * sent)
