"""A Kalman filter over time and beamspace in every sub-band, after the filter over delay.

The modes and the covariance are those of the narrowband filter. Each sub-band has its own mean
and meets a pilot through its own pattern. Neighbours, up to `_GROUP_HZ` in all, share a
covariance, and so a gain; how far their patterns differ counts as noise.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from antenna_coding.support.array_types import Complex, Ints, Real
from antenna_coding.support.compiled import inline_kernel, short_loop_kernel, slot_kernel
from antenna_coding.support.linalg import energy
from antenna_coding.support.pinned import pin
from antenna_coding.support.simd import DOUBLES, SINGLES, aligned_zeros, full, load, store
from controller.estimation.fading import COVARIANCE, ORDER
from controller.estimation.planes import add_outer, advance, combine
from controller.messages import Sounding
from controller.wideband.context import BandContext
from controller.wideband.learner import RATES

_GROUP_HZ = 4e6
_APART = 1 / 12  # the variance of an even spread, over its squared width
_NOW = np.zeros(1)
_PAIR = 2 * SINGLES


class _Filter(NamedTuple):
    """Every user's state, and scratch. A block is 16 sub-bands, with real and imaginary lanes."""

    means: Real
    """(U, blocks, N, R, ORDER, 2, 16)."""
    explained: Real
    """(U, groups, ORDER R, 2, width)."""
    starts: Ints
    """(groups + 1,), the first block of each group."""
    row: Real
    weights: Complex
    gains: Complex
    single: Complex
    lanes: Real
    """(R + N, 2, 16)."""


class BandTracker:
    """An `Estimator` whose soundings (U, K, S, N) and channels (U, S, R, N) have sub-bands."""

    remembers = wideband = True

    def __init__(self, context: BandContext) -> None:
        users, rank, antennas = context.users, context.rank, context.tx_antennas
        grid, size = context.grid, ORDER * rank
        self._context, self._subbands = context, len(grid.centres)
        blocks = -(-self._subbands // SINGLES)
        grouped = max(int(_GROUP_HZ / (SINGLES * grid.subband * grid.spacing_hz)), 1)
        groups = -(-blocks // grouped) | 1  # odd, so that one lies in the middle
        groups, width = min(groups, blocks), -(-size // DOUBLES) * DOUBLES
        self._starts = np.arange(groups + 1) * blocks // groups
        self._filter = pin(
            _Filter(
                aligned_zeros((users, blocks, antennas, rank, ORDER, 2, SINGLES), np.float32),
                aligned_zeros((users, groups, size, 2, width), float),
                self._starts,
                aligned_zeros((2, width), float),
                np.zeros(size, complex),
                np.zeros(size, complex),
                np.zeros(size + ORDER, np.complex64),
                aligned_zeros((rank + antennas, 2, SINGLES), np.float32),
            )
        )
        self._latest = np.full(users, -1.0)
        self._channels = np.zeros((users, self._subbands, rank, antennas), np.complex64)
        self._errors = np.zeros((users, rank, rank), complex)
        self._codewords = COVARIANCE, context.band.nodes, *grid.between(grid.centres)
        self._pilot_times = cache(context.timing.pilot_times)
        self._held = np.full(users, -1)
        self._held_lanes = aligned_zeros((users, blocks, rank, 2, SINGLES), np.float32)

    def observe(self, sounding: Sounding) -> None:
        context, (slot, states, rows) = self._context, sounding
        learner, table = context.learner, context.repertoire
        for k, offset_s in enumerate(self._pilot_times(states.shape[1]).tolist()):
            time = slot + offset_s / context.timing.slot_s
            heard = (states[:, k] >= 0) & (time > self._latest)
            at = np.where(heard, table.first + states[:, k], -1)
            noise = learner.delays.passed / learner.power + table.residual[at]
            pilots = np.ascontiguousarray(rows[:, k].swapaxes(1, 2), np.complex64)
            _observe(at, pilots, noise, self._carry(time, _NOW), *self._codewords, self._filter)
            self._latest[heard] = time

    def _carry(self, slot: float, times_s: Real) -> Complex:
        """(U, ORDER): what takes the modes to their mean over these times from a slot's start."""
        context, factors = self._context, np.empty((len(self._latest), ORDER), complex)
        known = self._latest, context.learner.model, RATES
        _carry(float(slot), times_s, context.timing.slot_s, *known, factors)
        return factors

    def predict(self, slot: int, times_s: Real) -> tuple[Complex, Complex | None]:
        """The errors (U, R, R) are those in the middle of the band."""
        power = self._context.learner.power
        _predict(self._carry(slot, times_s), power, self._filter, self._channels, self._errors)
        return self._channels, self._errors

    def rows(self, slot: int, times_s: Real, codewords: Ints) -> tuple[Complex, Real]:
        """The rows (S, U, N) of these rows of the repertoire, and their errors' variances (U,)."""
        users, subbands, _, antennas = self._channels.shape
        rows, variances = np.empty((subbands, users, antennas), complex), np.empty(users)
        held = self._held, self._held_lanes, self._context.repertoire.patterns
        factors = self._carry(slot, times_s)
        _follow(factors, codewords, *held, *self._codewords[1:], self._filter, rows, variances)
        return rows, variances * self._context.learner.power


@slot_kernel
def _carry(
    slot: float,
    times_s: Real,
    slot_s: float,
    latest: Real,
    models: Ints,
    rates: Complex,
    factors: Complex,
) -> None:
    for u in range(len(latest)):
        for a in range(ORDER):
            factors[u, a] = 0
            for time_s in times_s:
                ahead = max(slot - latest[u] + time_s / slot_s, 0.0)
                factors[u, a] += np.exp(rates[models[u], a] * ahead) * (1 / len(times_s))


@slot_kernel
def _spread(nodes: Complex, below: Ints, above: Real, block: int, lanes: Real) -> None:
    """lanes (R, 2, 16) = one codeword's pattern in a block of sub-bands."""
    for lane in range(SINGLES):
        s = min(block * SINGLES + lane, len(below) - 1)
        lower, upper, weight = nodes[below[s]], nodes[below[s] + 1], above[s]
        for r in range(len(lower)):
            lanes[r, 0, lane] = lower[r].real + weight * (upper[r].real - lower[r].real)
            lanes[r, 1, lane] = lower[r].imag + weight * (upper[r].imag - lower[r].imag)


@inline_kernel
def _sum_modes(means: Real, at: int, factors: Complex) -> Any:
    """The real and imaginary lanes of the entry whose modes start `at`."""
    rr = ii = ri = ir = full(means, 0)
    for a in range(ORDER):
        real, imag = load(means, at + a * _PAIR), load(means, at + a * _PAIR + SINGLES)
        rr, ii = rr + real * factors[a].real, ii + imag * factors[a].imag
        ri, ir = ri + real * factors[a].imag, ir + imag * factors[a].real
    return rr - ii, ri + ir


@slot_kernel
def _find_gains(
    explained: Real, pattern: Complex, noise: float, covariance: Complex, state: _Filter
) -> None:
    """The Kalman gains for one pilot through `pattern` (R,). It joins what is `explained`."""
    rank, row, weights, gains = len(pattern), state.row, state.weights, state.gains
    for a in range(ORDER):
        for r in range(rank):
            weights[a * rank + r] = pattern[r]
    combine(explained, weights, 0, 1, row)
    unknown = 0.0
    for b in range(ORDER):
        prior = 0j
        for a in range(ORDER):
            prior += covariance[a, b]
        for r in range(rank):
            j = b * rank + r
            gains[j] = prior * pattern[r] - complex(row[0, j], row[1, j])
            row[0, j], row[1, j] = gains[j].real, gains[j].imag
            unknown += (gains[j] * weights[j].conjugate()).real
    for j in range(len(gains)):
        gains[j] = gains[j].conjugate() * (1 / (max(unknown, 0.0) + noise))
    add_outer(explained, gains, row)


@slot_kernel
def _correct(means: Real, lanes: Real, single: Complex) -> None:
    """Advance one block's `means` and correct them. `lanes` has its patterns and then its pilots.

    `single` has the gains, coordinate by coordinate, and then each mode's factor.
    """
    antennas, rank = means.shape[:2]
    size = rank * ORDER
    for n in range(antennas):
        first = n * size * _PAIR
        new_real, new_imag = (
            load(lanes, (rank + n) * _PAIR),
            load(lanes, (rank + n) * _PAIR + SINGLES),
        )
        for r in range(rank):
            sum_real = sum_imag = full(means, 0)
            for a in range(ORDER):
                at, by = first + (r * ORDER + a) * _PAIR, single[size + a]
                real, imag = load(means, at), load(means, at + SINGLES)
                real, imag = real * by.real - imag * by.imag, real * by.imag + imag * by.real
                store(means, at, real)
                store(means, at + SINGLES, imag)
                sum_real, sum_imag = sum_real + real, sum_imag + imag
            real, imag = load(lanes, r * _PAIR), load(lanes, r * _PAIR + SINGLES)
            new_real -= real * sum_real - imag * sum_imag
            new_imag -= real * sum_imag + imag * sum_real
        for j in range(size):
            at, by = first + j * _PAIR, single[j]
            store(means, at, load(means, at) + new_real * by.real - new_imag * by.imag)
            at += SINGLES
            store(means, at, load(means, at) + new_real * by.imag + new_imag * by.real)


@short_loop_kernel
def _observe(
    codewords: Ints,
    pilots: Complex,
    noise: Real,
    factors: Complex,
    covariance: Complex,
    nodes: Complex,
    below: Ints,
    above: Real,
    state: _Filter,
) -> None:
    users, antennas, subbands = pilots.shape
    rank, starts, lanes, single = nodes.shape[2], state.starts, state.lanes, state.single
    for u in range(users):
        if codewords[u] < 0:
            continue
        own = nodes[codewords[u]]
        for group in range(len(starts) - 1):
            low, high = starts[group] * SINGLES, min(starts[group + 1] * SINGLES, subbands) - 1
            middle = (low + high) // 2
            pattern, apart = own[below[middle] + (above[middle] > 0.5)], 0.0
            for r in range(rank):
                apart += energy(own[below[high] + 1, r] - own[below[low], r]) * _APART
            advance(state.explained[u, group], factors[u], state.row)
            _find_gains(state.explained[u, group], pattern, noise[u] + apart, covariance, state)
            for a in range(ORDER):
                single[rank * ORDER + a] = factors[u, a]
                for r in range(rank):
                    single[r * ORDER + a] = state.gains[a * rank + r]
            for block in range(starts[group], starts[group + 1]):
                _spread(own, below, above, block, lanes)
                for lane in range(SINGLES):
                    s = min(block * SINGLES + lane, subbands - 1)
                    for n in range(antennas):
                        value = pilots[u, n, s]
                        lanes[rank + n, 0, lane], lanes[rank + n, 1, lane] = value.real, value.imag
                _correct(state.means[u, block], lanes, single)


@short_loop_kernel
def _predict(
    factors: Complex, power: Real, state: _Filter, channels: Complex, errors: Complex
) -> None:
    users, subbands, rank, antennas = channels.shape
    lanes, single, row, at = state.lanes, state.single, state.row, 0
    for u in range(users):
        for a in range(ORDER):
            single[a] = factors[u, a]
        for first in range(0, subbands, SINGLES):
            for n in range(antennas):
                for r in range(rank):
                    real, imag = _sum_modes(state.means, at, single)
                    store(lanes, r * _PAIR, real)
                    store(lanes, r * _PAIR + SINGLES, imag)
                    at += ORDER * _PAIR
                for lane in range(min(SINGLES, subbands - first)):
                    for r in range(rank):
                        value = complex(lanes[r, 0, lane], lanes[r, 1, lane])
                        channels[u, first + lane, r, n] = value
        for r in range(rank):
            combine(state.explained[u, len(state.starts) // 2 - 1], factors[u], r, rank, row)
            for s in range(rank):
                error = 1 + 0j if s == r else 0j
                for b in range(ORDER):
                    j = b * rank + s
                    error -= complex(row[0, j], row[1, j]) * factors[u, b].conjugate()
                errors[u, r, s] = error * power[u]


@short_loop_kernel
def _follow(
    factors: Complex,
    codewords: Ints,
    held: Ints,
    patterns: Real,
    middles: Complex,
    nodes: Complex,
    below: Ints,
    above: Real,
    state: _Filter,
    rows: Complex,
    variances: Real,
) -> None:
    """`patterns` (U, blocks, R, 2, 16) keep the lanes of the codewords that were last `held`."""
    users, blocks, antennas, rank = state.means.shape[:4]
    lanes, single, weights, at = state.lanes, state.single, state.weights, 0
    for u in range(users):
        for block in range(blocks if held[u] != codewords[u] else 0):
            _spread(nodes[codewords[u]], below, above, block, patterns[u, block])
        held[u], variances[u] = codewords[u], 0
        for a in range(ORDER):
            single[a] = factors[u, a]
        for block in range(blocks):
            for n in range(antennas):
                real = imag = full(lanes, 0)
                for r in range(rank):
                    own = ((u * blocks + block) * rank + r) * _PAIR
                    a, b = load(patterns, own), load(patterns, own + SINGLES)
                    c, d = _sum_modes(state.means, at, single)
                    real, imag, at = (
                        real + (a * c - b * d),
                        imag + (a * d + b * c),
                        at + ORDER * _PAIR,
                    )
                store(lanes, n * _PAIR, real)
                store(lanes, n * _PAIR + SINGLES, imag)
            for lane in range(min(SINGLES, len(rows) - block * SINGLES)):
                for n in range(antennas):
                    rows[block * SINGLES + lane, u, n] = complex(
                        lanes[n, 0, lane], lanes[n, 1, lane]
                    )
        for r in range(rank):
            variances[u] += energy(middles[held[u], r])
            for mode in range(ORDER):
                weights[mode * rank + r] = factors[u, mode] * middles[held[u], r]
        combine(state.explained[u, len(state.starts) // 2 - 1], weights, 0, 1, state.row)
        for j in range(len(weights)):
            variances[u] -= state.row[0, j] * weights[j].real + state.row[1, j] * weights[j].imag
        variances[u] = max(variances[u], 0.0)
