"""LMMSE estimation across slots, with prediction: a Kalman filter for each user.

The state x has `ORDER` modes for each of the R beamspace coordinates, mode-major, and one column
for each transmit antenna. The columns are sounded alike, so they share one covariance. The filter
stores [D, X]: the covariance that the pilots have explained, and the state's mean. The modes make
the time step a product element by element, and each pilot is a rank-one update at its own instant.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from antenna_coding.support.array_types import Complex, Ints, Real
from antenna_coding.support.compiled import short_loop_kernel, slot_kernel
from antenna_coding.support.linalg import energy
from antenna_coding.support.pinned import pin
from antenna_coding.support.simd import DOUBLES, aligned_zeros, full, total
from controller.estimation.context import Context
from controller.estimation.fading import COVARIANCE, ORDER, RATES
from controller.estimation.planes import (
    add_squares,
    advance,
    combine,
    combine_two,
    pair_at,
    plus_times,
    put_pair,
    times,
)
from controller.messages import Sounding


class _Filters(NamedTuple):
    states: Real
    """(U, ORDER R, 2, width): each user's [D, X]."""
    latest: Real
    """(U,), the time in slots at which a filter stands: that of its latest slot's first pilot."""
    channels: Complex
    errors: Complex
    patterns: Complex
    residual: Real
    first: Ints
    model: Ints
    power: Real
    noise: Real
    rates: Complex
    steps: Complex
    """(models, ORDER) carries the modes over one pilot state."""
    row: Real
    work: Complex
    since: Complex
    ahead: Complex
    """(U, ORDER + 1): the latest factors to a pilot and to a slot, and what they were for."""
    pattern: Real
    weights: Real
    """Two pilots' weights on the state's rows."""
    targets: Real
    """Their prior covariance with the state, and what was heard."""
    news: Real
    """What of the targets the state does not explain yet."""
    levels: Real
    """(2, 2): each pilot's energy and noise."""


class KalmanEstimator:
    """An `Estimator` with the fading model that the context's learner holds.

    A codeword's energy outside the R coordinates adds to the noise of its pilots.
    """

    remembers = True

    def __init__(self, context: Context) -> None:
        users, rank, antennas = context.users, context.rank, context.tx_antennas
        table, learner, self._timing = context.repertoire, context.learner, context.timing
        width = -(-(ORDER * rank + antennas) // DOUBLES) * DOUBLES
        self._carry = lru_cache(maxsize=128)(self._mean_factors)
        self._first_pilot = lru_cache(self._first_pilot_time)
        filters = _Filters(
            aligned_zeros((users, ORDER * rank, 2, width), float),
            np.full(users, -0.5),
            np.zeros((users, rank, antennas), complex),
            np.zeros((users, rank, rank), complex),
            table.patterns,
            table.residual,
            table.first,
            learner.model,
            learner.power,
            learner.noise,
            RATES,
            np.exp(RATES * (context.timing.dwell_s / context.timing.slot_s)),
            aligned_zeros((2, width), float),
            np.zeros((3, ORDER * max(rank, ORDER + antennas)), complex),
            since=np.full((users, ORDER + 1), np.nan, complex),
            ahead=np.full((users, ORDER + 1), np.nan, complex),
            pattern=aligned_zeros((1, 2, width), float),
            weights=aligned_zeros((2, 2, width + DOUBLES), float),
            targets=aligned_zeros((2, 2, width + DOUBLES), float),
            news=aligned_zeros((2, 2, width), float),
            levels=np.zeros((2, 2)),
        )
        self._filters, self._prediction = pin(filters), (filters.channels, filters.errors)

    def _first_pilot_time(self, pilots: int) -> float:
        return float(self._timing.pilot_times(pilots)[0]) / self._timing.slot_s

    def _mean_factors(self, times: bytes, parts: int) -> Complex:
        """(models, parts, ORDER): what carries the modes from a slot's start to each part."""
        slots = np.frombuffer(times).reshape(parts, -1, 1) / self._timing.slot_s
        return np.asarray(np.exp(RATES[:, None, None] * slots).mean(axis=2))

    def observe(self, sounding: Sounding) -> None:
        slot, states, rows = sounding
        time = slot + self._first_pilot(states.shape[1])
        _observe(self._filters, time, states, rows)

    def predict(self, slot: int, times_s: Real) -> tuple[Complex, Complex | None]:
        _predict(self._filters, slot, self._carry(times_s.tobytes(), 1))
        return self._prediction

    def follow(self, slot: int, times_s: Real, held: Complex) -> tuple[Complex, Real]:
        """As the function of this name, from each user's modes along its one pattern."""
        parts, (users, _, antennas) = len(times_s), self._prediction[0].shape
        rows, variances = np.empty((parts, users, antennas), complex), np.empty((parts, users))
        _follow(self._filters, slot, self._carry(times_s.tobytes(), parts), held, rows, variances)
        return rows, variances


@slot_kernel
def _carry_over(own: _Filters, u: int, slots: float, factors: Complex) -> None:
    """The factors that carry a user's modes over so many slots. They seldom change."""
    key = complex(own.model[u], slots)
    if factors[ORDER] != key:
        for a in range(ORDER):
            factors[a] = np.exp(own.rates[own.model[u], a] * slots)
        factors[ORDER] = key


@slot_kernel
def _describe_pilot(own: _Filters, k: int, index: int, heard: Complex) -> float:
    """Fill row k of `weights` and `targets` for a pilot in a state. Returns that state's energy.

    The pilot sees the state of the slot's first pilot, carried forward by the factors in `work`.
    """
    pattern, factors, norm = own.pattern, own.work[2], 0.0
    rank = own.patterns.shape[1]
    for r in range(rank):
        value = own.patterns[index, r]
        pattern[0, 0, r], pattern[0, 1, r] = value.real, value.imag
        norm += energy(value)
    for b in range(ORDER):
        prior = 0j
        for a in range(ORDER):
            prior += factors[a] * COVARIANCE[a, b]
        for r in range(0, rank, DOUBLES):  # what spills over is zero, and the next mode covers it
            put_pair(own.weights, k, b * rank + r, times(pair_at(pattern, 0, r), factors[b]))
            put_pair(own.targets, k, b * rank + r, times(pair_at(pattern, 0, r), prior))
    for n in range(len(heard)):
        own.targets[k, 0, ORDER * rank + n] = heard[n].real
        own.targets[k, 1, ORDER * rank + n] = heard[n].imag
    return norm


@slot_kernel
def _take_two(own: _Filters, state: Real) -> None:
    """Two rank-one updates at once: the second pilot gives only what the first has not."""
    weights, targets, news, levels = own.weights, own.targets, own.news, own.levels
    combine_two(state, weights, news)
    shared = 0j
    for k in range(2):
        explained = full(state, 0)
        for j in range(0, state.shape[2], DOUBLES):
            known, weight = pair_at(news, k, j), pair_at(weights, k, j)
            known, target = plus_times(known, pair_at(news, 0, j), shared), pair_at(targets, k, j)
            explained += known[0] * weight[0] + known[1] * weight[1]
            put_pair(news, k, j, (target[0] - known[0], target[1] - known[1]))
        scale = 1 / np.sqrt(max(levels[k, 0] - total(explained), 0.0) + levels[k, 1])
        along = across = full(state, 0)
        for j in range(0, state.shape[2], DOUBLES):
            (real, imag), weight = pair_at(news, k, j), pair_at(weights, 1, j)
            put_pair(news, k, j, (real * scale, imag * scale))
            along += weight[0] * real + weight[1] * imag
            across += weight[1] * real - weight[0] * imag
        shared = complex(total(along) * scale, total(across) * scale)
    add_squares(state, news)


@short_loop_kernel
def _observe(own: _Filters, time: float, states: Ints, rows: Complex) -> None:
    (users, pilots), factors, levels = states.shape, own.work[2], own.levels
    for u in range(users):
        left = 0
        for k in range(pilots):
            left += states[u, k] >= 0
        if not left or np.floor(time) < own.latest[u]:
            continue
        state, waiting = own.states[u], 0
        _carry_over(own, u, time - own.latest[u], own.since[u])
        advance(state, own.since[u], own.row)
        own.latest[u] = time
        for k in range(pilots):
            for a in range(ORDER):
                factors[a] = factors[a] * own.steps[own.model[u], a] if k else 1
            if states[u, k] < 0:
                continue
            index = own.first[u] + states[u, k]
            levels[waiting, 0] = _describe_pilot(own, waiting, index, rows[u, k])
            levels[waiting, 1] = own.residual[index] + own.noise[u] / own.power[u]
            waiting, left = waiting + 1, left - 1
            if waiting == 2 or not left:
                if waiting == 1:  # its partner is a pilot of endless noise
                    levels[1, 1] = np.inf
                    for j in range(len(state), state.shape[2]):
                        own.targets[1, 0, j] = own.targets[1, 1, j] = 0
                _take_two(own, state)
                waiting = 0


@short_loop_kernel
def _predict(own: _Filters, slot: int, carry: Complex) -> None:
    """The mean channel over some instants of a slot, and its error against each of them."""
    filters, latest, model, row, work = own.states, own.latest, own.model, own.row, own.work
    channels, errors, power = own.channels, own.errors, own.power
    users, rank, antennas = channels.shape
    factors = work[2, :ORDER]
    for u in range(users):
        _carry_over(own, u, slot - latest[u], own.ahead[u])
        for a in range(ORDER):
            factors[a] = own.ahead[u, a] * carry[model[u], 0, a]
        for r in range(rank):
            combine(filters[u], factors, r, rank, row)
            for n in range(antennas):
                channels[u, r, n] = complex(row[0, ORDER * rank + n], row[1, ORDER * rank + n])
            for s in range(r + 1):
                value = 1 + 0j if s == r else 0j
                for b in range(ORDER):
                    j = b * rank + s
                    value -= complex(row[0, j], row[1, j]) * factors[b].conjugate()
                errors[u, r, s] = value * power[u]
                errors[u, s, r] = errors[u, r, s].conjugate()


@short_loop_kernel
def _follow(
    own: _Filters, slot: int, carry: Complex, held: Complex, rows: Complex, variances: Real
) -> None:
    filters, latest, model, row, work = own.states, own.latest, own.model, own.row, own.work
    parts, users, antennas = rows.shape
    rank, explained, modes, factors = held.shape[1], work[0], work[1], work[2]
    for u in range(users):
        norm, start = 0.0, own.ahead[u]
        _carry_over(own, u, slot - latest[u], start)
        for r in range(rank):
            norm += energy(held[u, r])
        for a in range(ORDER):
            combine(filters[u], held[u], a * rank, 1, row)
            for n in range(antennas):
                j = ORDER * rank + n
                modes[a * antennas + n] = complex(row[0, j], row[1, j])
            for b in range(ORDER):
                value = 0j
                for r in range(rank):
                    j = b * rank + r
                    value += complex(row[0, j], row[1, j]) * held[u, r].conjugate()
                explained[a * ORDER + b] = value
        for t in range(parts):
            known = 0.0
            for a in range(ORDER):
                factors[a] = start[a] * carry[model[u], t, a]
                value = 0.5 * explained[a * ORDER + a] * factors[a].conjugate()
                for b in range(a):
                    value += explained[a * ORDER + b] * factors[b].conjugate()
                known += 2 * (factors[a] * value).real
            variances[t, u] = max(norm - known, 0.0) * own.power[u]
            for n in range(antennas):
                value = 0j
                for a in range(ORDER):
                    value += factors[a] * modes[a * antennas + n]
                rows[t, u, n] = value
