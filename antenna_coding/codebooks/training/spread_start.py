"""A start for Lloyd's algorithm: codewords that are good for some channel, and unlike each other.

Lloyd's steps only nudge a codeword, and random coders crowd into an antenna's few strongest
directions. In rich scattering a codebook's worth depends on its patterns' overlaps alone, so the
start spreads them out.
"""

from collections.abc import Callable, Sequence

import numpy as np

from antenna_coding.antennas.multiport import unit_rows
from antenna_coding.support.array_types import Complex, Ints, Real

_EXCHANGES = 2


def spread(
    candidates: Complex,
    offers: Sequence[Ints],
    fixed: Complex,
    advance: Callable[[float], None] = lambda share: None,
) -> Ints:
    """One row of `candidates` (P, R) from each of the `offers`, far from each other and `fixed`.

    They minimise the sum of a power of the overlaps |e f^H| of unit patterns. The power grows with
    the codebook, because only a codeword's neighbours compete with it. Rows are added greedily
    and then exchanged one at a time. `advance` is told each share of the work as it is done.
    """
    units = unit_rows(candidates).astype(np.complex64)
    power = int(np.log2(len(offers) + len(fixed))) // 2 + 1

    def crowding(pattern: Complex) -> Real:
        overlaps = units @ pattern.conj()
        return np.asarray((overlaps.real**2 + overlaps.imag**2) ** power)

    crowd = np.zeros(len(units))
    for pattern in unit_rows(fixed).astype(np.complex64):
        crowd += crowding(pattern)
    chosen = np.zeros(len(offers), int)
    for turn in range(1 + _EXCHANGES):
        for m, offer in enumerate(offers):
            if turn:
                crowd -= crowding(units[chosen[m]])
            chosen[m] = offer[crowd[offer].argmin()]
            crowd += crowding(units[chosen[m]])
            advance(1 / ((1 + _EXCHANGES) * len(offers)))
    return chosen
