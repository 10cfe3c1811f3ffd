"""Finding a preamble in samples, and fitting the channel, timing and frequency to it."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import betainccinv

from antenna_coding.array_types import Complex, Real
from controller.radios.frame import NUMBER_SYMBOLS, NUMBERS, Layout
from controller.radios.pulses import SPAN, root_raised_cosine, timing_slopes

_SEARCH_FALSE_ALARM = 1e-9
_TRACK_FALSE_ALARM = 1e-6
_TINY = 1e-30


class Fit(NamedTuple):
    """One preamble, as heard."""

    row: Complex
    """(N,), the channel in the fixed state."""
    noise: float
    late: float
    """How many symbols too late it was sampled."""
    late_spread: float
    """The standard deviation of `late`."""
    offset: float
    """The frequency that is left, in cycles a symbol."""
    detected: bool


class Preambles:
    """Detectors for a layout. They judge the share of the energy that the sync word explains.

    That share does not depend on the signal's level, and in noise it has a beta distribution.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, antennas = layout, layout.antennas
        self._words = layout.preambles[:, layout.marker :]
        self._inverses = np.linalg.pinv(self._words)
        size = self._words.shape[1]
        self._sync = sync = size - NUMBER_SYMBOLS
        self._sync_inverse = np.linalg.pinv(self._words[0, :sync])
        lags = np.subtract.outer(np.arange(layout.marker, layout.preamble), range(layout.preamble))
        slopes = np.where(abs(lags) <= SPAN, timing_slopes()[lags.clip(-SPAN, SPAN) + SPAN], 0)
        self._slopes = slopes @ layout.preambles
        self._ramp = 2j * np.pi * (np.arange(size) - (size - 1) / 2)
        self._track_share = betainccinv(antennas, size - antennas, _TRACK_FALSE_ALARM)
        self._search_share = betainccinv(antennas, sync - antennas, _SEARCH_FALSE_ALARM)

        step = layout.samples_per_symbol
        self.reach = (layout.preamble + 2 * SPAN) * step
        """Samples that one preamble touches."""
        self._size = scipy.fft.next_fast_len(layout.samples + 2 * self.reach)
        pulse = root_raised_cosine(np.arange(2 * SPAN * step + 1) / step - SPAN)
        self._matched = scipy.fft.fft(pulse, self._size).conj().astype(np.complex64)
        basis = np.zeros((antennas, sync * step), np.complex64)
        basis[:, ::step] = np.linalg.qr(self._words[0, :sync])[0].T
        self._basis = scipy.fft.fft(basis, self._size).conj()

    def offsets(self, most: float) -> Real:
        """Frequencies to try, in cycles a sample, that cover `most` on both sides of zero."""
        spacing = 1 / (4 * self._sync * self._layout.samples_per_symbol)
        count = math.ceil(most / spacing)
        return np.arange(-count, count + 1) * spacing

    def search(self, samples: Complex, offsets: Real) -> tuple[int, float] | None:
        """The first frame's position in `samples` and the best of `offsets`, if there is one.

        `samples` is at most a frame and two `reach` long.
        """
        layout, step = self._layout, self._layout.samples_per_symbol
        places = len(samples) - (self._sync + 2 * SPAN) * step
        if places <= 0:
            return None
        spectrum, bins = scipy.fft.fft(samples, self._size), np.round(offsets * self._size)
        shares = np.empty((len(bins), places))
        for share, shift in zip(shares, bins.astype(int), strict=True):
            filtered = np.roll(spectrum, -shift) * self._matched
            explained = (abs(scipy.fft.ifft(filtered * self._basis)[:, :places]) ** 2).sum(axis=0)
            power = abs(scipy.fft.ifft(filtered)[: self._size // step * step]).astype(float) ** 2
            sums = np.r_[np.zeros(step), power.reshape(-1, step).cumsum(axis=0).ravel()]
            energy = sums[self._sync * step :][:places] - sums[:places]
            share[:] = explained / (energy + 1e-6 * power.mean() + _TINY)
        above = np.flatnonzero(shares.max(axis=0) > self._search_share)
        if not len(above):
            return None
        nearby = shares[:, above[0] : above[0] + self._sync * step]
        which, place = np.unravel_index(nearby.argmax(), nearby.shape)
        return int(above[0] + place) + (SPAN - layout.marker) * step, bins[which] / self._size

    def number_scores(self, symbols: Complex) -> Real:
        """Log-likelihoods (NUMBERS,) of the frame's number, from a preamble's symbols."""
        heard = symbols[self._layout.marker :]
        expected = self._words[0] @ (self._sync_inverse @ heard[: self._sync])
        error = (heard - expected)[: self._sync]
        noise = np.vdot(error, error).real / (self._sync - self._layout.antennas)
        products = heard[self._sync :].conj() * expected[self._sync :]
        return np.asarray(2 * (self._layout.number_codes @ products).real / (noise + _TINY))

    def fit(self, symbols: Complex, number: int) -> Fit:
        """Least squares for the channel, and then for small errors of timing and frequency."""
        heard = symbols[self._layout.marker :]
        word, inverse = self._words[number % NUMBERS], self._inverses[number % NUMBERS]
        row = inverse @ heard
        expected = word @ row
        error = heard - expected
        effects = np.stack([self._slopes[number % NUMBERS] @ row, self._ramp * expected], axis=1)
        effects -= word @ (inverse @ effects)
        (timing, both), (_, frequency) = (effects.conj().T @ effects).real.tolist()
        early, slow = (error.conj() @ effects).real.tolist()
        determinant = timing * frequency - both**2 + 1e-200
        late = (frequency * early - both * slow) / determinant
        offset = (timing * slow - both * early) / determinant
        rest = error - effects @ (late, offset)
        noise = np.vdot(rest, rest).real / (len(heard) - len(row) - 1)
        detected = np.vdot(expected, expected).real > self._track_share * np.vdot(heard, heard).real
        spread = math.sqrt(noise / (2 * timing + _TINY))
        return Fit(row, float(noise), late, spread, offset, bool(detected))


preambles_of = cache(Preambles)
