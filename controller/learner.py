"""Each user's Doppler, noise and channel power, learnt from pilots alone.

The first pilot state of every slot is the same, so it gives a plain time series. Its sample
covariance over windows of slots is matched, by maximum likelihood, against a grid of fading
models and noise levels. A short window takes over where lost reports break up the long one.
"""

from functools import cache
from typing import Any

import numpy as np

from antenna_coding.array_types import Complex, Ints, Real
from antenna_coding.compiled import slot_kernel
from antenna_coding.linalg import energy
from antenna_coding.simd import DOUBLES, full, load, store, total
from controller.fading import DOPPLERS, NOISES, POLES, SMOOTH, correlations
from controller.messages import Sounding

LONG, SHORT = 16, 4
MEMORY_SLOTS = 150
_SIZE = LONG**2 + SHORT**2
_REFIT_SLOTS = 16
_START_SLOTS = 24
_POWER, _NORM, _COUNT, _LONG_COUNT, _SHORT_COUNT = range(5)
_LAST_SLOT, _ANCHOR, _RUN, _SEEN = range(4)


@cache
def _hypotheses() -> tuple[Real, Real]:
    """Inverse covariances (models, noises, both windows) and their log-determinants."""
    inverses, determinants = [], []
    for size in LONG, SHORT:
        lags = np.subtract.outer(np.arange(size), np.arange(size, dtype=float))
        values, vectors = np.linalg.eigh(correlations(lags).reshape(-1, size, size))
        spectra = (values[:, None] + NOISES[:, None]) / (1 + NOISES[:, None])
        products = np.einsum("mik,mjk->mkij", vectors, vectors).reshape(len(values), size, -1)
        inverses.append(1 / spectra @ products)
        determinants.append(np.log(spectra).sum(axis=-1))
    return np.concatenate(inverses, axis=-1), np.stack(determinants, axis=-1)


class Learner:
    """Holds, for each user, the `power` and `noise` of a pilot and the index of its `model`.

    A model is a family times the number of Dopplers, plus the Doppler's index. A `doppler` (U,)
    in cycles a slot or a `noise` that is given is taken as true.
    """

    def __init__(
        self,
        norms: Real,
        users: int,
        antennas: int,
        doppler: Real | None = None,
        noise: float | None = None,
    ) -> None:
        self.power, self.noise = np.ones(users), np.full(users, noise or 0.01)
        self.model = np.full(users, SMOOTH * len(DOPPLERS) + np.searchsorted(DOPPLERS, 0.05))
        if doppler is not None:
            self.model[:] = abs(np.log(np.maximum(doppler, 1e-9)[:, None] / DOPPLERS)).argmin(1)
        self._arguments: tuple[Any, ...] = (
            norms,
            np.zeros((users, antennas, 2, LONG)),
            np.zeros((users, _SIZE)),
            np.zeros((users, 5)),
            np.full((users, 4), -2),
            *_hypotheses(),
            NOISES,
            self.power,
            self.noise,
            self.model,
            doppler is None,
            noise is None,
        )

    @property
    def doppler(self) -> Real:
        """Each user's Doppler frequency in cycles a slot."""
        return np.asarray(DOPPLERS[self.model % len(DOPPLERS)])

    def observe(self, sounding: Sounding) -> None:
        """Take in one slot's pilots."""
        _observe(*sounding, *self._arguments)


RATES = (POLES[:, None] * DOPPLERS[:, None]).reshape(-1, POLES.shape[1])
"""The poles (models, ORDER) of each model, per slot."""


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
def _accumulate(row: Complex, run: int, window: Real, scatter: Real, sums: Real) -> None:
    """Push the newest sample into the window, and add the longest whole window to the sums."""
    for n in range(len(row)):
        for i in range(LONG - 1, 0, -1):
            window[n, 0, i], window[n, 1, i] = window[n, 0, i - 1], window[n, 1, i - 1]
        window[n, 0, 0], window[n, 1, 0] = row[n].real, row[n].imag
    keep = 1 - 1 / MEMORY_SLOTS
    for i in range(0, _SIZE, DOUBLES):
        store(scatter, i, load(scatter, i) * keep)
    sums[_LONG_COUNT] = sums[_LONG_COUNT] * keep + len(row) * (run >= LONG)
    sums[_SHORT_COUNT] = sums[_SHORT_COUNT] * keep + len(row) * (SHORT <= run < LONG)
    for n in range(len(row)):
        for part in range(2):
            series = window[n, part]
            if run >= LONG:
                for i in range(LONG):
                    for j in range(0, LONG, DOUBLES):
                        at = i * LONG + j
                        store(scatter, at, load(scatter, at) + load(series, j) * series[i])
            elif run >= SHORT:
                for i in range(SHORT):
                    for j in range(SHORT):
                        scatter[LONG**2 + i * SHORT + j] += series[i] * series[j]


@slot_kernel
def _observe(
    slot: int,
    states: Ints,
    rows: Complex,
    norms: Real,
    windows: Real,
    scatters: Real,
    all_sums: Real,
    all_marks: Ints,
    inverses: Real,
    determinants: Real,
    noises: Real,
    power: Real,
    noise: Real,
    model: Ints,
    learn_doppler: bool,
    learn_noise: bool,
) -> None:
    users, pilots, antennas = rows.shape
    for u in range(users):
        sums, marks, scatter = all_sums[u], all_marks[u], scatters[u]
        if slot <= marks[_LAST_SLOT]:
            continue
        for field in _POWER, _NORM, _COUNT:
            sums[field] *= 1 - 1 / MEMORY_SLOTS
        for k in range(pilots):
            if states[u, k] >= 0:
                for n in range(antennas):
                    sums[_POWER] += energy(rows[u, k, n]) / antennas
                sums[_NORM] += norms[states[u, k]]
                sums[_COUNT] += 1
        anchor = states[u, 0]
        if anchor < 0 or sums[_POWER] <= 0:
            continue
        unbroken = slot == marks[_LAST_SLOT] + 1 and anchor == marks[_ANCHOR]
        marks[_RUN] = marks[_RUN] + 1 if unbroken else 1
        marks[_LAST_SLOT], marks[_ANCHOR] = slot, anchor
        marks[_SEEN] = max(marks[_SEEN], 0) + 1
        _accumulate(rows[u, 0], marks[_RUN], windows[u], scatter, sums)

        fitted = sums[_LONG_COUNT] + sums[_SHORT_COUNT] > 0
        if learn_noise and not fitted:
            noise[u] = 0.01 * sums[_POWER] / sums[_COUNT]
        power[u] = max(sums[_POWER] - noise[u] * sums[_COUNT], 0.01 * sums[_POWER]) / sums[_NORM]
        turn = (marks[_SEEN] + u * _REFIT_SLOTS // users) % _REFIT_SLOTS == 0
        if not fitted or not (turn or marks[_SEEN] <= _START_SLOTS):
            continue

        # Search the models at the present noise level, and then the levels, twice over.
        signal = power[u] * norms[anchor]
        scale, level = signal + noise[u], 0
        while (
            level + 1 < len(noises) and noises[level] * noises[level + 1] > (noise[u] / signal) ** 2
        ):
            level += 1
        best = _cost(inverses[model[u], level], determinants[model[u], level], scatter, sums, scale)
        for _ in range(2):
            before = best
            for m in range(len(inverses) if learn_doppler else 0):
                cost = _cost(inverses[m, level], determinants[m, level], scatter, sums, scale)
                if cost < best:
                    best, model[u] = cost, m
            m = model[u]
            for v in range(len(noises) if learn_noise else 0):
                cost = _cost(inverses[m, v], determinants[m, v], scatter, sums, scale)
                if cost < best:
                    best, level = cost, v
            if best == before:
                break
        if learn_noise:
            noise[u] = scale * noises[level] / (1 + noises[level])
