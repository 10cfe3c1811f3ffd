"""A user's data: equalised as a modem would, and measured against what was sent."""

import math
from typing import NamedTuple

import numpy as np

from antenna_coding.array_types import Bits, Complex
from antenna_coding.compiled import kernel
from antenna_coding.linalg import energy
from controller.radios.qam import constellation, nearest_words
from controller.timing import DATA_INSTANTS

_TINY = 1e-30


class Quality(NamedTuple):
    """How one user's payload arrived."""

    sinr: float = 0.0
    """log2(1 + sinr) is the mean rate over the payload."""
    evm: float = math.nan
    bit_errors: int = 0
    bits: int = 0


@kernel
def _equalise(heard: Complex, sent: Complex) -> tuple[Complex, float]:
    """`heard` over its gain, a straight line by least squares in each part, and the SINR.

    The SINR is unbiased: the fit takes two degrees of freedom, and their noise is not signal.
    """
    equalised, nats = np.empty_like(heard), 0.0
    for part in range(DATA_INSTANTS):
        first, last = part * len(heard) // DATA_INSTANTS, (part + 1) * len(heard) // DATA_INSTANTS
        weight, middle, mean = 0.0, 0.0, 0j
        for i in range(first, last):
            weight += energy(sent[i])
            middle += energy(sent[i]) * i
            mean += heard[i] * sent[i].conjugate()
        middle, mean = middle / weight, mean * (1 / weight)
        spread, slope = 0.0, 0j
        for i in range(first, last):
            spread += energy(sent[i]) * (i - middle) ** 2
            slope += heard[i] * sent[i].conjugate() * (i - middle)
        signal, error = 0.0, _TINY
        for i in range(first, last):
            gain = mean + slope * ((i - middle) / spread)
            signal += energy(gain)
            error += energy(heard[i] - gain * sent[i])
            equalised[i] = heard[i] * gain.conjugate() * (1 / (energy(gain) + _TINY))
        count = last - first
        nats += math.log1p(max(signal / count * (count - 3) / error - 2 / weight, 0.0))
    return equalised, math.expm1(nats / DATA_INSTANTS)


def demodulate(symbols: Complex, reference: Complex, words: Bits, qam: int) -> Quality:
    """`symbols` is the data part: the user's `reference`, the payload, and the reference again.

    The decisions rest on the references and on a first round of decisions. The true `words` serve
    only to count errors and to measure.
    """
    size, points = len(reference), constellation(qam)
    heard, sent = symbols[size:-size], points[words]
    first, last = (np.vdot(reference, part) / size for part in (symbols[:size], symbols[-size:]))
    progress = (np.arange(len(heard)) + (size + 1) / 2) / (len(heard) + size)
    guesses = nearest_words(heard / (first + _TINY + (last - first) * progress), qam)
    equalised = _equalise(heard, points[guesses])[0]
    errors = np.bitwise_count(nearest_words(equalised, qam) ^ words).sum()
    evm = math.sqrt(np.vdot(equalised - sent, equalised - sent).real / len(sent))
    return Quality(_equalise(heard, sent)[1], evm, int(errors), len(words) * (qam.bit_length() - 1))
