"""Each user's Doppler, noise and channel power, learnt from pilots alone.

The first pilot state of every slot is the same, so it gives a plain time series. Its sample
covariance over windows of slots is matched, by maximum likelihood, against a grid of fading
models and noise levels. A short window takes over where lost reports break up the long one.
Slow fading in much noise hardly shows in one window, so means of several slots are fitted too.
A rough channel looks like noise, so the noise is bounded by how two pilots in one state differ.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from antenna_coding.support.array_types import Complex, Ints, Real
from antenna_coding.support.compiled import short_loop_kernel, slot_kernel
from antenna_coding.support.linalg import energy
from antenna_coding.support.pinned import pin
from antenna_coding.support.simd import DOUBLES, full, load, store, total
from controller.estimation.fading import DOPPLERS, FAMILIES, NOISES, correlations
from controller.messages import Sounding

LONG, SHORT = 16, 4
_MEMORY_SLOTS = 150, 1000  # the least, and the most that noise draws it out to
_ROUGH_COST = 20.0  # a prior; overlapping windows count each sample about eight times
_SIZE = LONG**2 + SHORT**2
_REFIT_SLOTS = 16  # and twice that once the memory is full
_START_SLOTS = 24
_STRIDE = 2  # windows a slot apart say nearly the same
_LEAPS = 4
_LEAP = 7  # has no factor in common with the number of Dopplers
_LEAP_LEVEL = int(np.argmax(NOISES < 4))  # noise that forgives a Doppler which is only near
_LEVEL_STEP = float(np.log(NOISES[1] / NOISES[0]))
_BLOCK_SLOTS = 8
_SLOW = 0.035, 0.1  # the Dopplers of each family below which the means of blocks decide,
_NOISY = 0.1  # if the noise is over this share of the signal
_FILLING = int(np.searchsorted(DOPPLERS, 0.3))  # from this model on, fading hides the noise
_UNTIL_FITTED = int(np.searchsorted(DOPPLERS, 0.007))
_MOVES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (4, 0), (-4, 0)])
_FEWEST_PAIRS, _PAIRS_KEPT = 12, 400  # counted for each transmit antenna
_POWER, _NORM, _COUNT, _LONG_COUNT, _SHORT_COUNT, _APART, _PAIRS = range(7)
_LAST_SLOT, _ANCHOR, _RUN, _SEEN, _FOUND = range(5)


@cache
def _hypotheses() -> tuple[Real, Real]:
    """Inverse covariances (families, Dopplers, noises, windows) and their log-determinants."""
    inverses, determinants = [], []
    for size in LONG, SHORT:
        lags = np.subtract.outer(np.arange(size), np.arange(size, dtype=float))
        values, vectors = np.linalg.eigh(correlations(lags).reshape(-1, size, size))
        spectra = (values[:, None] + NOISES[:, None]) / (1 + NOISES[:, None])
        products = np.einsum("mik,mjk->mkij", vectors, vectors).reshape(len(values), size, -1)
        inverses.append(1 / spectra @ products)
        determinants.append(np.log(spectra).sum(axis=-1))
    shape = FAMILIES, len(DOPPLERS), len(NOISES), -1
    return np.concatenate(inverses, -1).reshape(shape), np.stack(determinants, -1).reshape(shape)


class _Fit(NamedTuple):
    """The fit of one time series for each user."""

    windows: Real
    scatters: Real
    sums: Real
    marks: Ints
    places: Ints
    power: Real
    noise: Real
    learn_doppler: bool
    learn_noise: bool

    @classmethod
    def of(cls, antennas: int, models: Ints, noise: float | None, learn_doppler: bool) -> "_Fit":
        users = len(models)
        marks = np.full((users, 5), -2)
        places = np.full((users, FAMILIES, 2), len(NOISES) // 2)
        marks[:, _FOUND], places[..., 0] = models, models[:, None]
        series = np.zeros((users, 2 * antennas, 2 * LONG)), np.zeros((users, _SIZE))
        levels = np.ones(users), np.full(users, noise or 0.01)
        return cls(*series, np.zeros((users, 7)), marks, places, *levels, learn_doppler, not noise)


class _State(NamedTuple):
    norms: Real
    first: Ints
    inverses: Real
    determinants: Real
    slots: _Fit
    blocks: _Fit
    means: Complex
    """(U, 1, N), the sum of the first pilots of this block of slots."""
    heard: Ints
    anchors: Ints
    model: Ints


class Learner:
    """Holds, for each user, the `power` and `noise` of a pilot and the index of its `model`.

    A model is a family times the number of Dopplers, plus the Doppler's index. A `doppler` (U,)
    in cycles a slot or a `noise` that is given is taken as true. User u's state m has the energy
    norms[first[u] + m].
    """

    def __init__(
        self,
        norms: Real,
        users: int,
        antennas: int,
        doppler: Real | None = None,
        noise: float | None = None,
        first: Ints | None = None,
    ) -> None:
        self.model = np.full(users, np.searchsorted(DOPPLERS, 0.05))
        if doppler is not None:
            self.model[:] = abs(np.log(np.maximum(doppler, 1e-9)[:, None] / DOPPLERS)).argmin(1)
        slots = _Fit.of(antennas, self.model, noise, doppler is None)
        self.power, self.noise = slots.power, slots.noise
        state = _State(
            np.ascontiguousarray(norms),
            np.zeros(users, np.int64) if first is None else first,
            *_hypotheses(),
            slots,
            _Fit.of(antennas, self.model, None, True),
            np.zeros((users, 1, antennas), complex),
            np.zeros(users, np.int64),
            np.zeros((users, 1), np.int64),
            self.model,
        )
        self._state = pin(state)

    @property
    def wants_repeats(self) -> bool:
        """Whether the noise is in doubt, so that the second pilot should often repeat the first."""
        unsure = (self.model >= _FILLING) | (self.noise > self.power)
        return bool(self._state.slots.learn_noise and unsure.any())

    @property
    def doppler(self) -> Real:
        """Each user's Doppler frequency in cycles a slot."""
        return np.asarray(DOPPLERS[self.model % len(DOPPLERS)])

    def observe(self, sounding: Sounding) -> None:
        """Take in one slot's pilots."""
        _observe(self._state, *sounding)


@slot_kernel
def _cost(inverse: Real, determinants: Real, scatter: Real, sums: Real, scale: float) -> float:
    """The negative log-likelihood of one hypothesis."""
    even = odd = full(scatter, 0)
    for i in range(0, _SIZE, 2 * DOUBLES):
        even += load(inverse, i) * load(scatter, i)
        odd += load(inverse, i + DOUBLES) * load(scatter, i + DOUBLES)
    spread = sums[_LONG_COUNT] * determinants[0] + sums[_SHORT_COUNT] * determinants[1]
    return float(total(even + odd) / scale + spread)


@slot_kernel
def _accumulate(
    window: Real, newest: int, size: int, scatter: Real, sums: Real, keep: float
) -> None:
    """Fade the sums, and add the window of `size` samples, which is `LONG`, `SHORT` or none."""
    series = len(window)
    sums[_LONG_COUNT] = sums[_LONG_COUNT] * keep + series / 2 * (size == LONG)
    sums[_SHORT_COUNT] = sums[_SHORT_COUNT] * keep + series / 2 * (size == SHORT)
    for i in range(LONG):
        for j in range(0, LONG, DOUBLES):
            value = load(scatter, i * LONG + j) * keep
            for s in range(series if size == LONG else 0):
                value += load(window, s * 2 * LONG + newest + j) * window[s, newest + i]
            store(scatter, i * LONG + j, value)
    for i in range(SHORT):
        for j in range(SHORT):
            at = LONG**2 + i * SHORT + j
            scatter[at] *= keep
            for s in range(series if size == SHORT else 0):
                scatter[at] += window[s, newest + i] * window[s, newest + j]


@slot_kernel
def _climb(
    inverses: Real,
    determinants: Real,
    scatter: Real,
    sums: Real,
    scale: float,
    place: Ints,
    leap: int,
    learn_doppler: bool,
    levels: tuple[int, int],
) -> float:
    """Move `place`, a Doppler and a noise level of one family, downhill. Returns its cost.

    The level stays between the two indices in `levels`.
    A few Dopplers from `leap` on are tried too, so that no side valley holds the search for long.
    """
    dopplers, (noisiest, quietest) = len(determinants), levels
    place[1] = min(max(place[1], noisiest), quietest)
    d, v = place[0], place[1]
    best = _cost(inverses[d, v], determinants[d, v], scatter, sums, scale)
    for trial in range(_LEAPS * learn_doppler):
        d = (leap + trial * dopplers // _LEAPS) % dopplers
        v = min(max(_LEAP_LEVEL, noisiest), quietest) if trial else place[1]
        cost = _cost(inverses[d, v], determinants[d, v], scatter, sums, scale)
        if cost < best:
            best, place[0], place[1] = cost, d, v
    move = failures = 0
    while failures < len(_MOVES):
        d = place[0] + _MOVES[move, 0] * learn_doppler
        v = place[1] + _MOVES[move, 1] * (noisiest < quietest)
        if 0 <= d < dopplers and noisiest <= v <= quietest:
            cost = _cost(inverses[d, v], determinants[d, v], scatter, sums, scale)
            if cost < best:
                best, place[0], place[1], failures = cost, d, v, 0
                continue
        move, failures = (move + 1) % len(_MOVES), failures + 1
    return best


@slot_kernel
def _take(state: _State, fit: _Fit, u: int, slot: int, states: Ints, rows: Complex) -> bool:
    """Add a user's pilots `rows` (K, N) to a fit. Returns whether the first of them was new."""
    sums, marks, window = fit.sums[u], fit.marks[u], fit.windows[u]
    norms, (pilots, antennas) = state.norms[state.first[u] :], rows.shape
    if slot <= marks[_LAST_SLOT]:
        return False
    memory = min(_MEMORY_SLOTS[0] * (1 + 2 * fit.noise[u] / fit.power[u]), _MEMORY_SLOTS[1])
    for field in _POWER, _NORM, _COUNT:
        sums[field] *= 1 - 1 / memory
    for k in range(pilots):
        if states[k] >= 0:
            for n in range(antennas):
                sums[_POWER] += energy(rows[k, n]) * (1 / antennas)
            sums[_NORM] += norms[states[k]]
            sums[_COUNT] += 1
    anchor = states[0]
    if anchor < 0 or sums[_POWER] <= 0:
        return False
    if pilots > 1 and states[1] == anchor:
        for n in range(antennas):
            sums[_PAIRS] = min(sums[_PAIRS] + 1, _PAIRS_KEPT)
            sums[_APART] += (energy(rows[0, n] - rows[1, n]) / 2 - sums[_APART]) / sums[_PAIRS]
    unbroken = slot == marks[_LAST_SLOT] + 1 and anchor == marks[_ANCHOR]
    run = marks[_RUN] = marks[_RUN] + 1 if unbroken else 1
    marks[_LAST_SLOT], marks[_ANCHOR] = slot, anchor
    seen = marks[_SEEN] = max(marks[_SEEN], 0) + 1
    # Each sample is stored twice, so that the window is always one stretch of memory.
    newest = -seen % LONG
    for n in range(antennas):
        for at in newest, newest + LONG:
            window[2 * n, at], window[2 * n + 1, at] = rows[0, n].real, rows[0, n].imag
    starting, turn = seen <= _START_SLOTS, seen + u * (_REFIT_SLOTS // len(fit.power) + 1)
    if starting or turn % _STRIDE == 0:
        size = LONG if run >= LONG else SHORT if run >= SHORT else 0
        _accumulate(window, newest, size, fit.scatters[u], sums, 1 - _STRIDE / memory)

    fitted = sums[_LONG_COUNT] + sums[_SHORT_COUNT] > 0
    if fit.learn_noise and not fitted:
        fit.noise[u] = 0.01 * sums[_POWER] / sums[_COUNT]
    signal = max(sums[_POWER] - fit.noise[u] * sums[_COUNT], 0.01 * sums[_POWER])
    fit.power[u] = signal / sums[_NORM]
    period = _REFIT_SLOTS * (1 + (seen > memory))
    if fitted and (starting or turn % period == 0):
        leap = (seen if starting else turn // period) * _LEAP % len(DOPPLERS)
        _refit(state, fit, u, fit.power[u] * norms[anchor], leap)
    return True


@slot_kernel
def _level(noise: float, whole: float) -> int:
    """The index in `NOISES` of that much noise in a pilot of the `whole` power."""
    ratio = noise / max(whole - noise, 1e-3 * whole)
    return int(min(max(np.log(ratio / NOISES[0]) / _LEVEL_STEP + 0.5, 0), len(NOISES) - 1))


@slot_kernel
def _between(state: _State, fit: _Fit, u: int, family: int, whole: float) -> float:
    """How many steps from a family's best level a parabola through the costs is lowest.

    In much noise, half a step would be a fifth of the signal.
    """
    doppler, level, slope, bend = fit.places[u, family, 0], fit.places[u, family, 1], 0.0, 0.0
    inverses, determinants = state.inverses[family, doppler], state.determinants[family, doppler]
    for side in range(-1, 2):
        at = level + side
        cost = _cost(inverses[at], determinants[at], fit.scatters[u], fit.sums[u], whole)
        slope, bend = slope + side * cost / 2, bend + (cost if side else -2 * cost)
    return min(max(-slope / bend, -0.5), 0.5) if bend > 0 else 0.0


@slot_kernel
def _refit(state: _State, fit: _Fit, u: int, signal: float, leap: int) -> None:
    """Each family keeps its own best fit: from the other's, no single step would lead there."""
    noise, best, level = fit.noise[u], np.inf, 0.0
    whole, apart = signal + noise, fit.sums[u, _APART]
    for family in range(FAMILIES if fit.learn_doppler else 1):
        place, levels = fit.places[u, family], (0, len(NOISES) - 1)
        if not fit.learn_noise:
            levels = _level(noise, whole), _level(noise, whole)
        elif fit.sums[u, _PAIRS] >= _FEWEST_PAIRS and apart > 0:
            # Two pilots share part of a quantiser's noise, and a smooth channel moves between them.
            most = max(min(4 * apart, apart + 0.15 * whole), 0.0 if family else 0.1 * whole)
            levels = _level(most, whole), _level(apart, whole) if family else levels[1]
        cost = _climb(
            state.inverses[family], state.determinants[family], fit.scatters[u], fit.sums[u],
            whole, place, leap, fit.learn_doppler, levels,
        )  # fmt: skip
        cost += family * _ROUGH_COST
        if cost < best:
            best, fit.marks[u, _FOUND], level = cost, family * len(DOPPLERS) + place[0], place[1]
            if levels[0] < level < levels[1] and NOISES[place[1]] > _NOISY:
                level += _between(state, fit, u, family, whole)
    if fit.learn_noise:
        ratio = NOISES[0] * np.exp(level * _LEVEL_STEP)
        fit.noise[u] = whole * ratio / (1 + ratio)
        if fit.marks[u, _FOUND] >= _FILLING:
            fit.noise[u] = max(fit.noise[u], min(0.8 * apart, 0.99 * whole))


@slot_kernel
def _slow_model(state: _State, u: int, slot: int, anchor: int, row: Complex) -> int:
    """Add a first pilot to its block, and return the model that the blocks so far give."""
    blocks, mean, count = state.blocks, state.means[u], len(DOPPLERS)
    state.heard[u] = state.heard[u] + 1 if anchor == state.anchors[u, 0] else 1
    state.anchors[u, 0] = anchor
    for n in range(len(row)):
        mean[0, n] += (row[n] - mean[0, n]) * (1 / state.heard[u])
    if state.heard[u] == _BLOCK_SLOTS or slot % _BLOCK_SLOTS == _BLOCK_SLOTS - 1:
        _take(state, blocks, u, slot // _BLOCK_SLOTS, state.anchors[u], mean)
        state.heard[u] = 0
    if blocks.marks[u, _SEEN] < LONG:
        return _UNTIL_FITTED
    family, index = divmod(blocks.marks[u, _FOUND], count)
    doppler = DOPPLERS[index] / _BLOCK_SLOTS
    while index and DOPPLERS[index - 1] * DOPPLERS[index] > doppler**2:
        index -= 1
    return int(family * count + index)


@short_loop_kernel
def _observe(state: _State, slot: int, states: Ints, rows: Complex) -> None:
    fit, blocks = state.slots, state.blocks
    for u in range(len(states)):
        if not _take(state, fit, u, slot, states[u], rows[u]) or not fit.learn_doppler:
            continue
        model, signal = (
            fit.marks[u, _FOUND],
            fit.power[u] * state.norms[state.first[u] + states[u, 0]],
        )
        family, index = divmod(model, len(DOPPLERS))
        if DOPPLERS[index] < _SLOW[family] and fit.noise[u] > _NOISY * signal:
            model = _slow_model(state, u, slot, states[u, 0], rows[u, 0])
        elif (
            blocks.marks[u, _SEEN] > 0 and slot // _BLOCK_SLOTS > blocks.marks[u, _LAST_SLOT] + LONG
        ):
            blocks.marks[u, _SEEN] = 0  # what it held is of another speed
            for sums in blocks.sums[u], blocks.scatters[u]:
                for i in range(len(sums)):
                    sums[i] = 0
        state.model[u] = model
