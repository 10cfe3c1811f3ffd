"""Rich scattering with a Jakes spectrum, as filtered noise.

Each entry is a Gaussian field along the user's path with correlation J0(2 pi d) at d wavelengths.
It is made at eight knots a wavelength as the run goes, and interpolated between them. Being noise
and not a sum of sinusoids, it holds nothing for a predictor to learn but its spectrum.
"""

from functools import cache

import numpy as np
import scipy.fft
from scipy.special import j0

from antenna_coding.array_types import Complex, Ints, Real
from antenna_coding.compiled import slot_kernel
from antenna_coding.simd import SINGLES, aligned_zeros, full, load, store
from sim.channels.interface import LOOKBACK_SLOTS, rayleigh
from sim.channels.motion import Motion

_KNOTS_PER_CYCLE = 8
_POINTS = 8
_BLOCK = 1024
_TAPER_CYCLES = 32.0  # J0 is tapered by exp(-(d / this)^2), which keeps the filter short


@cache
def _filter_response() -> Complex:
    lags = np.fft.fftfreq(8 * _BLOCK, 1 / (8 * _BLOCK)) / _KNOTS_PER_CYCLE
    spectrum = np.fft.fft(j0(2 * np.pi * lags) * np.exp(-((lags / _TAPER_CYCLES) ** 2))).real
    taps = np.roll(np.fft.ifft(np.sqrt(np.maximum(spectrum, 0))).real, _BLOCK // 2)[:_BLOCK]
    return np.fft.fft(taps / np.linalg.norm(taps), 2 * _BLOCK).astype(np.complex64)


class JakesChannel:
    """A `Channel` of independent entries (rank, antennas) with each user's `amplitudes`."""

    def __init__(
        self,
        motion: Motion,
        amplitudes: Real,
        rank: int,
        antennas: int,
        slot_s: float,
        rng: np.random.Generator,
    ) -> None:
        users, entries = len(amplitudes), rank * antennas
        self._shape, self._amplitudes = (users, rank, antennas), amplitudes
        self._rngs = rng.spawn(users)
        self._noise = [rayleigh(each, entries, _BLOCK) for each in self._rngs]
        span = motion.dopplers_hz.max() * slot_s * (LOOKBACK_SLOTS + 1) * _KNOTS_PER_CYCLE
        self._knots = aligned_zeros(
            (users, (2 + int(span + _POINTS) // _BLOCK + 1) * _BLOCK, 2 * entries), np.float32
        )
        self._made = np.zeros(users, np.int64)
        self._arguments = (
            motion.starts_s,
            motion.dopplers_hz,
            motion.cycles,
            self._knots,
            self._made,
            np.zeros(_POINTS, np.float32),
        )

    def at(self, start_s: float, offsets_s: Real) -> Complex:
        out = np.empty((len(offsets_s), *self._shape), np.complex64)
        parts = out.view(np.float32)
        while (user := _interpolate(start_s, offsets_s, *self._arguments, parts)) >= 0:
            self._extend(user)
        return out

    def _extend(self, user: int) -> None:
        past = self._noise[user]
        self._noise[user] = rayleigh(self._rngs[user], *past.shape)
        spectrum = scipy.fft.fft(np.hstack([past, self._noise[user]])) * _filter_response()
        first = self._made[user] % self._knots.shape[1]
        block = self._knots[user, first : first + _BLOCK].view(np.complex64)
        block[:] = scipy.fft.ifft(spectrum)[:, _BLOCK:].T * self._amplitudes[user]
        self._made[user] += _BLOCK


_DENOMINATORS = np.array(
    [1 / np.prod([i - j for j in range(_POINTS) if j != i]) for i in range(_POINTS)]
)


@slot_kernel
def _interpolate(
    start_s: float,
    offsets_s: Real,
    starts_s: Real,
    dopplers_hz: Real,
    cycles: Real,
    knots: Real,
    made: Ints,
    weights: Real,
    out: Real,
) -> int:
    """Lagrange interpolation of the knots' ring. Returns a user who needs more knots, or -1."""
    users, ring, size = knots.shape
    flat, step = out.flat, 0
    for t in range(len(offsets_s)):
        time = start_s + offsets_s[t]
        while step + 1 < len(starts_s) and starts_s[step + 1] <= time:
            step += 1
        for u in range(users):
            place = cycles[step, u] + (time - starts_s[step]) * dopplers_hz[step, u]
            first = int(place * _KNOTS_PER_CYCLE)
            if first + _POINTS > made[u]:
                return u
            if first < made[u] - ring:
                raise ValueError("the channel was asked for a time that it no longer holds")
            x = place * _KNOTS_PER_CYCLE - first + (_POINTS // 2 - 1)
            for i in range(_POINTS):
                weight = _DENOMINATORS[i]
                for j in range(_POINTS):
                    weight *= x - j if j != i else 1.0
                weights[i] = weight
            first %= ring
            target = (t * users + u) * size
            for j in range(0, size - SINGLES + 1, SINGLES):
                value = full(knots, 0)
                for i in range(_POINTS):
                    knot = first + i - ring * (first + i >= ring)
                    value += load(knots, (u * ring + knot) * size + j) * weights[i]
                store(out, target + j, value)
            for j in range(size - size % SINGLES, size):
                rest = np.float32(0)
                for i in range(_POINTS):
                    rest += knots[u, first + i - ring * (first + i >= ring), j] * weights[i]
                flat[target + j] = rest
    return -1
