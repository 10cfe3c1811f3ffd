"""The radio of a simulation: a channel model, seen through the patterns that were latched."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from antenna_coding.search.precoding import received
from antenna_coding.support.array_types import Bits, Complex, Ints, Real
from antenna_coding.support.compiled import short_loop_kernel, slot_kernel
from antenna_coding.support.linalg import energy
from antenna_coding.support.pinned import pin
from antenna_coding.support.simd import SINGLES, aligned_zeros, full, load_first, store
from controller.estimation.pilot_plan import MAX_PILOTS
from controller.messages import RAW, Command, Delivery
from controller.timing import SlotTiming
from sim.channels.interface import Channel, rayleigh

_DRAWS = 4096


class _Air(NamedTuple):
    patterns: Complex
    """(U, M + 2, R): RAW (-2) has a place, and UNKNOWN (-1) receives nothing."""
    noise: float
    draws: Complex
    """Noise for the pilots to come."""
    row: Complex
    sums: Real


def _air(patterns: Complex, noise: float, draws: int, antennas: int) -> _Air:
    sums = aligned_zeros((2, -(-2 * antennas // SINGLES) * SINGLES), np.float32)
    row = np.zeros(antennas, complex)
    return pin(_Air(patterns, noise, np.zeros(draws, np.complex64), row, sums))


class ModelRadio:
    """A `Radio` with true `patterns` (U, M, R), and `noise` relative to the total power.

    `patterns_of` gives the true patterns (U, R) of coders (U, Q) outside the codebook.
    """

    def __init__(
        self,
        channel: Channel,
        patterns: Complex,
        noise: float,
        timing: SlotTiming,
        rng: np.random.Generator,
        patterns_of: Callable[[Bits], Complex] | None = None,
    ) -> None:
        table = np.pad(patterns, ((0, 0), (0, 2), (0, 0))).astype(np.complex64, order="C")
        self._air = _air(table, float(noise), 0, 0)
        self._channel, self._rng, self._used = channel, rng, 0
        self._slot_s, self._patterns_of = timing.slot_s, patterns_of
        self._times = cache(lambda k: _in_order(timing.pilot_times(k), timing.scored_times(k)))
        self._delivery = Delivery(np.zeros(0))

    def transmit(self, command: Command) -> None:
        """The model needs no notice: it computes a slot when it is heard."""

    def hear_pilots(self, command: Command, states: Ints) -> Complex:
        """The slot's data is scored in the same call, on the same stretch of the channel."""
        if command.coders is not None and self._patterns_of:
            self._air.patterns[:, RAW] = self._patterns_of(command.coders)
        users, steps = states.shape
        times_s, before = self._times(steps - 1)
        channels = np.asarray(self._channel.at(command.slot * self._slot_s, times_s), np.complex64)
        rows, sinr = np.empty((users, steps - 1, channels.shape[3]), complex), np.empty(users)
        if self._used + rows.size > len(self._air.draws):
            self._draw_noise(rows)
        precoders, predicted = command.track or (command.precoder[None], command.rows[None])
        error, power = _hear(
            self._air, channels, before, states, self._used, precoders, predicted, rows, sinr
        )
        self._used += rows.size
        self._delivery = Delivery(sinr, error, power)
        return rows

    def hear_data(self, command: Command, states: Ints) -> Delivery:
        return self._delivery

    def _draw_noise(self, rows: Complex) -> None:
        air, self._used = self._air, 0
        if rows.size > len(air.draws):
            draws = max(_DRAWS, MAX_PILOTS * rows[:, 0].size)
            air = self._air = _air(air.patterns, air.noise, draws, rows.shape[2])
        np.multiply(rayleigh(self._rng, len(air.draws)), air.noise**0.5, out=air.draws)


def _in_order(pilots_s: Real, data_s: Real) -> tuple[Real, int]:
    """The instants of a slot, and how many come before the pilots."""
    before = int(np.searchsorted(data_s, pilots_s[0]))
    return np.r_[data_s[:before], pilots_s, data_s[before:]], before


@slot_kernel
def _through(pattern: Complex, channel: Real, sums: Real, row: Complex) -> None:
    """row = pattern @ channel, whose (R, 2 N) singles are real and imaginary parts in turn."""
    width = channel.shape[1]
    for j in range(0, width, SINGLES):
        by_real = by_imag = full(channel, 0)
        for r in range(len(pattern)):
            values = load_first(channel, r * width + j, width - j)
            by_real += values * pattern[r].real
            by_imag += values * pattern[r].imag
        store(sums, j, by_real)
        store(sums, sums.shape[1] + j, by_imag)
    for n in range(len(row)):
        row[n] = complex(sums[0, 2 * n] - sums[1, 2 * n + 1], sums[0, 2 * n + 1] + sums[1, 2 * n])


@short_loop_kernel
def _hear(
    air: _Air,
    channels: Complex,
    before: int,
    states: Ints,
    used: int,
    precoders: Complex,
    predicted: Complex,
    rows: Complex,
    sinr: Real,
) -> tuple[float, float]:
    """Fill `rows` and `sinr`. Returns the energies of the prediction's error and of the truth."""
    users, pilots, antennas = rows.shape
    instants, row, error, power = len(channels) - pilots, air.row, 0.0, 0.0
    parts: Real = channels.view(np.float32)
    for u in range(users):
        for k in range(pilots):
            _through(air.patterns[u, states[u, k]], parts[before + k, u], air.sums, rows[u, k])
            for n in range(antennas):
                rows[u, k, n] += air.draws[used + (u * pilots + k) * antennas + n]
        nats, product = 0.0, 1.0
        for t in range(instants):
            channel, part = parts[t + pilots * (t >= before), u], t * len(precoders) // instants
            _through(air.patterns[u, states[u, -1]], channel, air.sums, row)
            for n in range(antennas):
                error += energy(row[n] - predicted[part, u, n])
                power += energy(row[n])
            wanted, interference = received(row, precoders[part], users, u)
            product *= 1 + energy(wanted) / (air.noise + interference)
            if product > 1e200 or t == instants - 1:
                nats, product = nats + np.log(product), 1.0
        sinr[u] = np.expm1(nats / instants)
    return error, power
