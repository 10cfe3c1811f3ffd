"""Mean rates with their sampling error, on channels that no training has seen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from antenna_coding.antennas.multiport import Antenna
from antenna_coding.codebooks.codebook import Codebook
from antenna_coding.codebooks.training.metric import rayleigh
from antenna_coding.codebooks.training.train import TrainingSettings
from antenna_coding.solving.schemes import Scheme, Solver
from antenna_coding.support.array_types import Complex, Real

_HELD_OUT = 1 << 40  # keeps these streams apart from training's, which use the bare seed


class Estimate(NamedTuple):
    """A value, and the half-width of its 95 % confidence interval."""

    value: float
    error: float

    @classmethod
    def of(cls, values: Real) -> "Estimate":
        """The mean of at least two independent values, with Student's interval."""
        from scipy.special import stdtrit

        spread = values.std(ddof=1) / len(values) ** 0.5
        return cls(float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * spread))

    @classmethod
    def ratio(cls, top: Real, bottom: Real) -> "Estimate":
        """A ratio of means, by the delta method.

        Samples of equal length are paired. Others count as independent, which is cautious when
        they share channels.
        """
        value = top.mean() / bottom.mean()
        if len(top) == len(bottom):
            error = cls.of(top - value * bottom).error
        else:
            error = np.hypot(cls.of(top).error, value * cls.of(bottom).error)
        return cls(float(value), float(error / bottom.mean()))

    def __str__(self) -> str:
        return f"{self.value:.2f} +/- {self.error:.2f}"


def held_out_channels(solver: Solver, draws: int, users: int, antennas: int, seed: int) -> Complex:
    """I.i.d. Rayleigh channels (draws, U, R, N) for `Solver.run`."""
    rng = np.random.default_rng([seed, _HELD_OUT, users])
    return rayleigh(rng, draws, users, solver.whole.rank, antennas)


def random_like(codebook: Codebook, antenna: Antenna, seed: int) -> Codebook:
    """A codebook of the same shape whose coders are drawn at random."""
    rng = np.random.default_rng([seed, _HELD_OUT])
    return replace(codebook, coders=antenna.random_coders(rng, len(codebook)))


def beside_random(
    codebook: Codebook, antenna: Antenna, settings: TrainingSettings
) -> tuple[Estimate, Estimate]:
    """Sum rates of the flat search on the link that was trained for: this codebook's, and that of
    as many random coders.
    """
    solver = Solver(antenna, settings.gain, settings.diode(), settings.frequency_hz)
    draws = min(2000, 20 + 50_000 // (settings.users * settings.antennas))
    channels = held_out_channels(solver, draws, settings.users, settings.antennas, settings.seed)
    trained, random = (
        Estimate.of(solver.run(Scheme("flat", each), channels, settings.snr_db).sum_rate)
        for each in (codebook, random_like(codebook, antenna, settings.seed))
    )
    return trained, random
