"""Training for a band: a codeword counts for less where its match or its pattern does not hold."""

from dataclasses import dataclass

import numpy as np

from antenna_coding.antennas.band import solved_frequencies
from antenna_coding.antennas.band_space import BandSpace, band_axes
from antenna_coding.antennas.beamspace import Beamspace
from antenna_coding.antennas.multiport import Antenna
from antenna_coding.antennas.switches import Switch
from antenna_coding.search.objectives import Objective
from antenna_coding.search.sebo import TIE
from antenna_coding.support.array_types import Bits, Complex, Real
from antenna_coding.support.errors import InputError

_PLACES = np.array([0, -0.5, 0.5]) * 0.6**0.5
_WEIGHTS = np.array([8, 5, 5]) / 18  # Gauss's rule for the mean over a band
_UNSTEADY_WEIGHT = 25
_MOST_FLIPS = 4


@dataclass(frozen=True, eq=False)
class BandWeighted(Beamspace):
    """The centre's patterns, each scaled by what the `band` leaves of it.

    Its power becomes the geometric mean over the band. The share of it that lies outside the
    centre's pattern is noise, `_UNSTEADY_WEIGHT` times over. SEBO sees only the centre.
    """

    band: BandSpace

    @classmethod
    def over(
        cls, space: Beamspace, antenna: Antenna, band_hz: float, realized: bool, switch: Switch
    ) -> "BandWeighted":
        """For a band around the antenna's own frequency."""
        if not antenna.neighbours or antenna.frequency_hz is None:
            raise InputError(
                f"--band needs the antenna over frequency, and {antenna.name!r} is known at one. "
                "Import or build it with --band."
            )
        centre, known = antenna.frequency_hz, solved_frequencies(antenna)
        widest = 2 * min(centre - known[0], known[-1] - centre)
        if not 0 < band_hz <= widest + 1:
            raise InputError(
                f"--band is {band_hz / 1e6:g} MHz, and {antenna.name!r} is known over "
                f"{widest / 1e6:g} MHz around its frequency. Choose at most that."
            )
        hertz = centre + _PLACES * band_hz
        axes = band_axes(antenna, hertz.min(), hertz.max())
        band = BandSpace.of(antenna, hertz, axes, realized=realized, switch=switch)
        return cls(space.z, space.outputs, space.axes, band)

    def shares(self, coders: Bits) -> Real:
        """The factor (...) on each coder's power."""
        patterns = self.band.patterns(coders).astype(complex)
        powers = np.vecdot(patterns, patterns).real + 1e-30
        alike = abs(np.vecdot(patterns[..., :1, :], patterns)) ** 2 / (powers * powers[..., :1])
        level = np.exp(np.log(powers) @ _WEIGHTS) / powers[..., 0]
        return np.asarray(level / (1 + _UNSTEADY_WEIGHT * (1 - alike @ _WEIGHTS).clip(0)))

    def patterns(self, coders: Bits) -> Complex:
        return np.asarray(super().patterns(coders) * np.sqrt(self.shares(coders))[..., None])

    def polish(self, samples: Objective, coders: Bits) -> Bits:
        """The best of `coders` (any, Q) for these samples, after a few single flips that gain."""
        flips = np.eye(self.switches, dtype=np.uint8)
        best, record = coders[0], -np.inf
        for _ in range(1 + _MOST_FLIPS):
            rates = samples.mean(self.patterns(coders))
            if rates.max() <= record + TIE:
                break
            best, record = coders[rates.argmax()], rates.max()
            coders = best ^ flips
        return np.asarray(best)
