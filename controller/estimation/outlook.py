"""The sum rate to expect from each number of pilots, by a rough model that ranks them rightly.

K pilots give each beamspace direction its share of their energy, and so a prediction error.
What is known is signal, and the rest is error that leaks from the other users' beams.
"""

import math
from functools import cache

import numpy as np

from antenna_coding.search.serving import expected_gain
from antenna_coding.support.array_types import Complex, Ints, Real
from antenna_coding.support.compiled import slot_kernel
from controller.estimation.context import Context
from controller.estimation.fading import NOISES, assumed, correlations
from controller.timing import SlotTiming

_HISTORY_SLOTS = 48
_HORIZON_STEP = 0.125
_ROTATED = 0.4  # the weight of directions that only the rotating pilots reach; found by sweeps
_MORE_HORIZON, _DRIFT = 0.1, 0.5  # in slots, and in parts of a precoder's time; likewise
_CHOICE = 0.4  # what a choice among M states adds to a beam's gain, over ln M sqrt(N); likewise


@cache
def _history(period: int) -> tuple[Real, Real, Real]:
    """The eigenvalues and axes of the past's assumed covariance, and the true one on those axes."""
    lags = np.arange(0.0, _HISTORY_SLOTS, period)
    apart = (abs(lags[:, None] - lags) / period).astype(int)
    values, vectors = np.linalg.eigh(assumed(lags)[:, apart])
    true = correlations(lags).reshape(len(values), -1)[:, apart]
    return values, vectors, vectors.swapaxes(1, 2) @ true @ vectors


@cache
def _prediction_errors(horizon: float, period: int) -> Real:
    """The error (models, noises) with which the estimator's model predicts a unit-power process.

    It is sampled once in `period` slots, with the energy that those slots would have had.
    """
    values, vectors, true = _history(period)
    ahead = np.arange(0.0, _HISTORY_SLOTS, period) + (period - 1) / 2 + horizon
    believed, real = (each(ahead).reshape(len(values), 1, -1) for each in (assumed, correlations))
    noises = NOISES[:, None] / period
    weights = believed @ vectors / (values[:, None] + noises)
    errors = 1 + (weights * (weights @ true + noises * weights - 2 * (real @ vectors))).sum(-1)
    return np.asarray(errors.clip(0, 1))


def _errors_at(horizon: float, period: int) -> Real:
    """The same, interpolated between a few horizons."""
    steps, part = divmod(horizon / _HORIZON_STEP, 1)
    near, far = (_prediction_errors((steps + more) * _HORIZON_STEP, period) for more in (0, 1))
    return near + (far - near) * part


def _errors_of(count: int, pool: int, horizon: float) -> Real:
    """The same with `count` pilot states, of which all but two go round the rest of the pool."""
    octaves = np.log2(max((pool - 1) / max(count - 2, 1), 1))
    below, above = (_errors_at(horizon, 2 ** int(f(octaves))) for f in (np.floor, np.ceil))
    rotated = below + (above - below) * (octaves % 1)
    return np.asarray(_ROTATED * rotated + (1 - _ROTATED) * _errors_at(horizon, 1))


def _horizon(timing: SlotTiming, count: int, pool: int) -> float:
    """The slots from pilots to their data. The last round of the pool tells the most."""
    ahead_s = timing.data_times(count).mean() - timing.pilot_times(count)[-pool - 1 :].mean()
    return float(timing.delay_slots + ahead_s / timing.slot_s + _MORE_HORIZON)


def _choice(states: int, rank: int) -> float:
    """About ln M for a thousand states, and more for a few; the shape was found by sweeps."""
    return float(1.8 * math.log(min(states, 4**rank)) ** 0.7)


class Outlook:
    """For each user's choice among `patterns` (M, R), sounded in the states of its `pools`."""

    def __init__(
        self, context: Context, counts: Ints, patterns: list[Complex], pools: list[Complex]
    ) -> None:
        timing, settings, self._learner = context.timing, context.settings, context.learner
        self.counts, rank = counts, max(map(len, pools))
        self._shares = np.array([timing.data_share(int(k)) for k in counts])
        errors = np.array(
            [_errors_of(int(k), rank, _horizon(timing, int(k), rank)) for k in counts]
        )
        # A precoder meets the channel's drift over its part of the slot as one more error.
        spans = _DRIFT * self._shares / timing.updates
        drift = 1 - correlations(spans).reshape(-1, len(counts)).T[..., None]
        streams = min(context.users, context.tx_antennas)
        served = np.unique(np.linspace(1, streams, 8).round()) if settings.sheds else [streams]
        choices = [_choice(len(each), len(p)) for each, p in zip(patterns, pools, strict=True)]
        crowd = [math.log(math.comb(streams, int(s))) / s for s in served]
        gains = context.tx_antennas + 0.6 - np.array(served)
        gains = gains + _CHOICE * context.tx_antennas**0.5 * np.add.outer(choices, crowd)
        self._model = (
            np.ascontiguousarray(errors + (1 - errors) * np.minimum(drift / 2, 1)),
            counts - (rank > 3) * 0.8,  # the first state is always the same, and tells little new
            np.array([(abs(each) ** 2).mean(axis=0) for each in pools]),
            np.array([(abs(each) ** 2).mean(axis=0) for each in patterns]),
            np.array(served, float),
            gains,
        )
        self.rates()  # load the kernel now, and not in the middle of a real-time run

    def rates(self) -> Real:
        """In nats a symbol for each of `counts`, net of the pilots' own time, as things are now."""
        learner, rates = self._learner, np.zeros((len(self.counts), len(self._model[4])))
        _add_rates(*self._model, learner.model, learner.power, learner.noise, rates)
        return np.asarray(rates.max(axis=1) * self._shares)


@slot_kernel
def _add_rates(
    errors: Real,
    counts: Real,
    sounded: Real,
    used: Real,
    served: Real,
    gains: Real,
    models: Ints,
    power: Real,
    noise: Real,
    rates: Real,
) -> None:
    """Fill `rates` (counts, served), with `errors` (counts, models, noises) interpolated."""
    step, last, users = np.log(NOISES[1] / NOISES[0]), len(NOISES) - 1, len(models)
    for u in range(users):
        for k in range(len(counts)):
            table, error, known = errors[k, models[u]], 0.0, 0.0
            for r in range(used.shape[1]):
                level = noise[u] / (power[u] * counts[k] * sounded[u, r] + 1e-300)
                place = min(max(np.log(level / NOISES[0]) / step, 0.0), last - 1e-9)
                i = int(place)
                unknown = table[i] + (table[i + 1] - table[i]) * (place - i)
                error += power[u] * used[u, r] * unknown
                known += power[u] * used[u, r] * (1 - unknown)
            for s in range(len(served)):
                share = 1 / served[s]
                signal = known * gains[u, s] * share
                gain = expected_gain(signal, noise[u], error, share, share * (1 - share))
                rates[k, s] += np.log(gain) * served[s] / users
