"""A smooth channel that is made at knots as the run goes, and interpolated between them."""

from collections.abc import Callable
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from antenna_coding.support.array_types import Complex, Ints, Real
from antenna_coding.support.compiled import slot_kernel
from antenna_coding.support.pinned import pin
from antenna_coding.support.simd import SINGLES, aligned_zeros, full, load, store, store_first
from sim.channels.interface import LOOKBACK_SLOTS
from sim.channels.motion import Motion

KNOTS_PER_CYCLE = 8
_POINTS = 8
LEAD = _POINTS // 2 - 1  # knots before time zero
_OTHERS = np.array([np.delete(np.arange(float(_POINTS)), i) for i in range(_POINTS)]).T.copy()
"""(7, 8): for each point, in a lane of its own, the other points."""
_DENOMINATORS = 1 / (np.arange(_POINTS) - _OTHERS).prod(axis=0)


class _Ring(NamedTuple):
    starts_s: Real
    dopplers_hz: Real
    cycles: Real
    knots: Real
    made: Ints
    exact: Real
    weights: Real


class KnotChannel:
    """A `Channel` of `shape` (U, R, N) that changes no faster than the `clock`'s Dopplers.

    `make(user, knots)` gives that user's channels (block, R, N) at the next `block` knots. Knot
    k lies k / `KNOTS_PER_CYCLE` cycles along the clock; the first few are before time zero.
    """

    def __init__(
        self,
        make: Callable[[int, Ints], Complex],
        block: int,
        clock: Motion,
        shape: tuple[int, int, int],
        slot_s: float,
    ) -> None:
        users, rank, antennas = self._shape = shape
        span = clock.dopplers_hz.max() * slot_s * (LOOKBACK_SLOTS + 1) * KNOTS_PER_CYCLE
        ring = (3 + int(span + _POINTS) // block) * block
        self._make, self._block = make, block
        width = -(-2 * rank * antennas // SINGLES) * SINGLES
        self._knots = aligned_zeros((users, ring, width), np.float32)
        self._made = np.zeros(users, np.int64)
        starts, dopplers, cycles = (np.array(each, float, order="C") for each in astuple(clock))
        weights = np.zeros(_POINTS), np.zeros(_POINTS, np.float32)
        self._ring = pin(_Ring(starts, dopplers, cycles, self._knots, self._made, *weights))

    def at(self, start_s: float, offsets_s: Real) -> Complex:
        users, rank, antennas = self._shape
        out = np.empty((len(offsets_s), users, rank, antennas), np.complex64)
        while (user := _interpolate(self._ring, start_s, offsets_s, out)) >= 0:
            made, block = self._made[user], self._block
            first = made % self._knots.shape[1]
            values = self._make(user, np.arange(made, made + block) - LEAD)
            knots = self._knots[user, first : first + block].view(np.complex64)
            knots[:, : rank * antennas] = values.reshape(block, -1)
            self._made[user] += block
        return out


@slot_kernel
def _interpolate(held: _Ring, start_s: float, offsets_s: Real, channels: Complex) -> int:
    """Lagrange interpolation of the knots' ring. Returns a user who needs more knots, or -1."""
    starts_s, dopplers_hz, cycles = held.starts_s, held.dopplers_hz, held.cycles
    knots, made, weights = held.knots, held.made, held.weights
    users, ring, _ = knots.shape
    out: Real = channels.view(np.float32)
    size, step = out.shape[2] * out.shape[3], 0
    for t in range(len(offsets_s)):
        time = start_s + offsets_s[t]
        while step + 1 < len(starts_s) and starts_s[step + 1] <= time:
            step += 1
        for u in range(users):
            place = cycles[step, u] + (time - starts_s[step]) * dopplers_hz[step, u]
            first = int(place * KNOTS_PER_CYCLE)
            if first + _POINTS > made[u]:
                return u
            if first < made[u] - ring:
                raise ValueError("the channel was asked for a time that it no longer holds")
            x = place * KNOTS_PER_CYCLE - first + LEAD
            product = load(_DENOMINATORS, 0)
            for i in range(_POINTS - 1):
                product *= x - load(_OTHERS, i * _POINTS)
            store(held.exact, 0, product)
            for i in range(_POINTS):
                weights[i] = held.exact[i]
            _blend(knots[u], first % ring, weights, out, (t * users + u) * size, size)
    return -1


@slot_kernel
def _blend(knots: Real, first: int, weights: Real, out: Real, target: int, size: int) -> None:
    """Write `size` values at `target`, from the ring's knots from `first` on."""
    ring, width = knots.shape
    for j in range(0, size, SINGLES):
        value = full(knots, 0)
        for i in range(_POINTS):
            value += load(knots, (first + i - ring * (first + i >= ring)) * width + j) * weights[i]
        store_first(out, target + j, value, size - j)
