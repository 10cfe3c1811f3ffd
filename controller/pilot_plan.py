"""Which pilot states each slot has, and how many."""

from functools import cache

import numpy as np

from antenna_coding.array_types import Complex, Ints, Real
from antenna_coding.compiled import slot_kernel
from antenna_coding.pilots import choose_pilots
from controller.fading import NOISES, correlations
from controller.learner import Learner
from controller.timing import SlotTiming

MAX_PILOTS = 32
_HISTORY_SLOTS = 48


@cache
def _prediction_errors(horizon: float) -> Real:
    """Wiener prediction error (models, noises) of a unit-power process sampled once a slot."""
    ages = np.arange(_HISTORY_SLOTS, dtype=float)
    past = correlations(np.subtract.outer(ages, ages)).reshape(-1, len(ages), len(ages))
    values, vectors = np.linalg.eigh(past)
    reach = np.einsum("mi,mik->mk", correlations(ages + horizon).reshape(len(past), -1), vectors)
    return np.asarray(1 - (reach[:, None] ** 2 / (values[:, None] + NOISES[:, None])).sum(-1))


class PilotPlan:
    """Pilot states from a pool that is chosen to minimise the error on the codebook's channels.

    Without `spread`, every slot sounds the same states. With it, for an estimator with memory, a
    slot has the fixed first state that the learner needs, the next few states of the pool in
    turn, and last the state that the user is about to receive data in.
    """

    def __init__(
        self, patterns: Complex, pool: int, spread: bool, count: int | None, timing: SlotTiming
    ) -> None:
        self._spread, self._timing, self._turn = spread, timing, 0
        most = min(timing.most_pilots(), MAX_PILOTS)
        self.count = count or min(pool + spread, most)
        """The number of pilot states in the next slot."""
        self.pool = choose_pilots(patterns, pool if spread else self.count)
        self._choices = np.arange(min(3, pool, most), min(2 * pool + 4, most) + 1)
        if count or not spread:
            self._choices = np.array([self.count])
        self.most = int(self._choices[-1])
        """The most that a slot will have."""
        self._shares = np.array([timing.data_share(int(k)) for k in self._choices])
        self._used = (abs(patterns) ** 2).mean(axis=0)
        self._sounded = self._choices[:, None] * (abs(patterns[self.pool]) ** 2).mean(axis=0)
        self._errors = _prediction_errors(timing.delay_slots + 0.5) if spread else None

    def states(self, data: Ints) -> Ints:
        """States (U, K + 1) for a slot whose data states are `data` (U,)."""
        states = np.empty((len(data), self.count + 1), np.int64)
        self._turn = _fill(self.pool, self._spread, self._turn, data, states)
        return states

    def adapt(self, learner: Learner, gains: Real) -> None:
        """Set `count` to what maximises the expected rate, net of the pilots' own time.

        K pilots give each beamspace direction its share of their energy, and so a Wiener
        prediction error; that error acts as noise. `gains` (U,) are the users' received powers.
        """
        if self._errors is None or len(self._choices) == 1:
            return
        rates = np.zeros(len(self._choices))
        levels = -np.log(NOISES)
        for model, power, noise, gain in zip(
            learner.model, learner.power, learner.noise, gains, strict=True
        ):
            snr = np.log(self._sounded * (power / noise) + 1e-30)
            error = np.interp(snr, levels, self._errors[model]) @ self._used
            rates += np.log1p(gain / (noise + power * error))
        self.count = int(self._choices[np.argmax(rates * self._shares)])


@slot_kernel
def _fill(pool: Ints, spread: bool, turn: int, data: Ints, states: Ints) -> int:
    """Write a slot's states, taking the pool from `turn` on. Returns the next turn."""
    count, others = states.shape[1] - 1, len(pool) - 1
    turns = count - 1 - (spread and count > 2 and data[0] >= 0)
    for u in range(len(data)):
        states[u, 0] = pool[0]
        for k in range(1, count + 1):
            rotated = pool[1 + (turn + k - 1) % others] if others else pool[0]
            states[u, k] = rotated if k <= turns else data[u]
    return (turn + turns) % others if others else 0
