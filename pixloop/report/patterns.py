"""Radiation patterns and switch maps, drawn on axes that the caller makes."""

from typing import Any

import numpy as np

from antenna_coding.antennas.multiport import Antenna
from antenna_coding.support.array_types import Bits, Real
from pixloop.charts.drawing import label_polar

_RANGE_DB = 25
PATTERN_LIMITS = {"ylim": (-_RANGE_DB, 1), "yticks": [-20, -10, 0]}


def pattern_cut(antenna: Antenna, coder: Bits) -> tuple[Real, Real, str]:
    """Degrees around a closed cut, the power in dB below its peak, and what the angle means."""
    power = abs(antenna.pattern(coder)) ** 2
    if len(power) % 2 == 0:
        power = power.reshape(2, -1).sum(axis=0)
    angles, meaning = np.arange(len(power)) * 360 / len(power), "the rows of Eoc, spread evenly"
    if antenna.directions is not None:
        theta, phi = antenna.directions.T
        ring = theta[abs(theta - 90).argmin()]
        if (theta == ring).sum() > 2:
            power, angles = power[theta == ring], phi[theta == ring] % 360
            meaning = f"phi, at theta = {ring:g} degrees"
        else:
            angles = np.where(abs((phi - phi[0] + 180) % 360 - 180) < 90, theta, -theta) % 360
            meaning = f"theta, at phi = {phi[0]:g} degrees"
    order = np.argsort(angles)
    order = np.r_[order, order[0]]
    level = 10 * np.log10(np.maximum(power / (power.max() or 1), 10 ** (-_RANGE_DB / 10)))
    return angles[order], level[order], meaning


def draw_pattern(axes: Any, antenna: Antenna, coder: Bits, **style: Any) -> str:
    """A `pattern_cut` on polar axes. Returns what the angle means."""
    angles, levels, meaning = pattern_cut(antenna, coder)
    axes.plot(np.radians(angles), levels, **{"linewidth": 1.2, **style})
    axes.set(**PATTERN_LIMITS)
    label_polar(axes)
    return meaning
