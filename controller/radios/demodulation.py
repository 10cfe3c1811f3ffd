"""A user's data: equalised as a modem would, and measured against what was sent."""

from typing import NamedTuple

import numpy as np

from antenna_coding.array_types import Bits, Complex, Real
from controller.radios.qam import constellation, nearest_words
from controller.timing import DATA_INSTANTS

_TINY = 1e-30


class Quality(NamedTuple):
    """How one user's payload arrived."""

    sinr: float = 0.0
    """log2(1 + sinr) is the mean rate over the payload."""
    evm: float = float("nan")
    bit_errors: int = 0
    bits: int = 0


def _fit_gain(heard: Complex, sent: Complex) -> tuple[Complex, Real]:
    """Each symbol's gain by least squares, as a straight line in each part, and the parts' SINR.

    The SINR is unbiased: the fit takes two degrees of freedom, and their noise is not signal.
    """
    bounds = np.arange(DATA_INSTANTS + 1) * len(heard) // DATA_INSTANTS
    starts, sizes = bounds[:-1], np.diff(bounds)
    weights, products = sent.real**2 + sent.imag**2, heard * sent.conj()
    energy, times = np.add.reduceat(weights, starts), np.arange(len(heard), dtype=float)
    times -= np.repeat(np.add.reduceat(weights * times, starts) / energy, sizes)
    mean = np.add.reduceat(products, starts) / energy
    slope = np.add.reduceat(products * times, starts) / np.add.reduceat(weights * times**2, starts)
    gains = np.repeat(mean, sizes) + np.repeat(slope, sizes) * times
    noise = np.add.reduceat(abs(heard - gains * sent) ** 2, starts) / (sizes - 3) + _TINY
    signal = np.add.reduceat(abs(gains) ** 2, starts) / sizes
    return gains, np.maximum(signal / noise - 2 / energy, 0)


def demodulate(symbols: Complex, reference: Complex, words: Bits, qam: int) -> Quality:
    """`symbols` is the data part: the user's `reference`, the payload, and the reference again.

    The decisions rest on the references and on a first round of decisions. The true `words` serve
    only to count errors and to measure.
    """
    size, points = len(reference), constellation(qam)
    heard, sent = symbols[size:-size], points[words]
    first, last = (np.vdot(reference, part) / size for part in (symbols[:size], symbols[-size:]))
    progress = (np.arange(len(heard)) + (size + 1) / 2) / (len(heard) + size)
    guesses = nearest_words(heard / (first + (last - first) * progress + _TINY), qam)
    equalised = heard / (_fit_gain(heard, points[guesses])[0] + _TINY)
    errors = np.bitwise_count(nearest_words(equalised, qam) ^ words).sum()
    return Quality(
        float(np.expm1(np.log1p(_fit_gain(heard, sent)[1]).mean())),
        float(np.linalg.norm(equalised - sent) / len(sent) ** 0.5),
        int(errors),
        len(words) * (qam.bit_length() - 1),
    )
