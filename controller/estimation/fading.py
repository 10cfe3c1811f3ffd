"""The estimator's models of how a channel changes, in state-space and in covariance form.

Doppler is in cycles a slot. A channel entry is the sum of `ORDER` modes; over a distance of d
cycles, mode a is multiplied by exp(pole_a d) and noise keeps their covariance at `COVARIANCE`.

- Smooth: a low-pass with a peak at its edge, as a Jakes spectrum has.
- Rough: all poles equal, which is a Gauss-Markov process with correlation exp(-d).
"""

import numpy as np
from scipy.special import j0

from antenna_coding.support.array_types import Complex, Real

ORDER = 5
_POLES = -0.029 + 0.972j, -0.142 + 0.617j, -0.199, -0.142 - 0.617j, -0.029 - 0.972j
"""In units of the Doppler frequency. They are fitted to predict a Jakes process 0.75 and 1.5 slots
ahead at up to 0.27 cycles a slot, and then widened by 2 %, since too narrow a filter loses more."""
_MARGIN = 0.0015  # slow fading is hard to measure, and too narrow a filter loses far more

FAMILIES = 2
DOPPLERS = np.r_[np.geomspace(1e-4, 0.025, 29)[:-1], np.geomspace(0.025, 0.5, 61), 0.6, 0.75, 1.0]
"""The Doppler frequencies that the controller can tell apart: 5 % apart where it matters."""
NOISES = 10 ** (-np.arange(-20, 61, 2.0) / 10)
"""The same for the noise over the channel's power, 2 dB apart."""


def _smooth() -> tuple[Complex, Complex]:
    poles = 2 * np.pi * np.array(_POLES)
    residues = 1 / (poles[:, None] - poles + np.eye(ORDER)).prod(axis=1)
    covariance = -np.outer(residues, residues.conj()) / (poles[:, None] + poles.conj())
    return poles, covariance / covariance.sum().real


_SMOOTH_POLES, COVARIANCE = _smooth()


def rates(margin: float) -> Complex:
    """`RATES` with another margin on the smooth family's Doppler."""
    return np.vstack([np.outer(DOPPLERS + margin, _SMOOTH_POLES), np.outer(DOPPLERS, [-1] * ORDER)])


RATES = rates(_MARGIN)
"""The poles (models, ORDER) of each model, per slot: the smooth family and then the rough."""


def correlations(lags: Real) -> Real:
    """Correlation (2, Dopplers, ...) at lags in slots, for the smooth and the rough family."""
    distance = np.multiply.outer(DOPPLERS, abs(lags))
    return np.array([j0(2 * np.pi * distance), np.exp(-distance)])


def assumed(lags: Real) -> Real:
    """Correlation (models, lags) of the modes, which only approach the smooth family's."""
    return np.asarray((np.exp(RATES[:, None] * lags[:, None]) @ COVARIANCE.sum(axis=1)).real)
