"""What training maximises: the sum rate of one user's choice, as the online search meets it.

A sample is one user's channel H, with the other users' rows G fixed at what the search chose for
them. It is stored as H times the basis of the fast form, so a pattern's rate is a short product.
"""

from dataclasses import dataclass

import numpy as np

from antenna_coding.array_types import Complex, Real
from antenna_coding.compiled import kernel
from antenna_coding.scoring_kernels import PAIR, dot, to_blocks
from antenna_coding.selection import CodebookSearch
from antenna_coding.simd import SINGLES, full, load, store


@dataclass(frozen=True, eq=False)
class Samples:
    """`folded` (S, N, R): H [G^+, null space of G], transposed. `diagonals` (S, U - 1)."""

    folded: Complex
    diagonals: Real

    def __len__(self) -> int:
        return len(self.folded)

    def __getitem__(self, which: np.ndarray) -> "Samples":
        return Samples(self.folded[which], self.diagonals[which])

    @classmethod
    def draw(
        cls,
        patterns: Complex,
        count: int,
        users: int,
        antennas: int,
        snr: float,
        rng: np.random.Generator,
    ) -> "Samples":
        """About `count` samples from i.i.d. channels, the users choosing among `patterns`."""
        draws = -(-count // users)
        parts = rng.standard_normal((draws, users, patterns.shape[1], antennas, 2))
        channels = parts.view(complex)[..., 0] * np.sqrt(snr / users / 2)
        chosen = rng.integers(len(patterns), size=(draws, users))
        search, noise = CodebookSearch(patterns, users, antennas), np.full(users, 1 / users)
        for channel, choice in zip(channels, chosen, strict=True):
            search.select(channel, noise, choice)
        rows = np.einsum("dur,durn->dun", patterns[chosen], channels)
        folded, diagonals = [], []
        for user in range(users):
            others = np.delete(rows, user, axis=1)
            q, r = np.linalg.qr(others.conj().mT, mode="complete")
            inverse = q[..., : users - 1] @ np.linalg.inv(r[:, : users - 1]).conj().mT
            basis = np.concatenate([inverse, q[..., users - 1 :]], axis=-1)
            folded.append((channels[:, user] @ basis).mT.astype(np.complex64))
            diagonals.append((abs(inverse) ** 2).sum(axis=1))
        return cls(np.concatenate(folded), np.concatenate(diagonals))


class Metric:
    """Rates of patterns on some samples, less each sample's constant."""

    def __init__(self, samples: Samples) -> None:
        self._count = len(samples)
        self._columns = samples.folded.shape[1]
        self._folded = to_blocks(samples.folded.reshape(self._count, -1))
        self._diagonals = to_blocks(samples.diagonals + 0j)

    def rates(self, patterns: Complex) -> Real:
        """(M, S) in bit/s/Hz, for patterns (M, R)."""
        columns = np.ascontiguousarray(patterns.T, np.complex64)
        products = _products(self._folded, self._diagonals, self._columns, columns)
        return np.asarray(np.log2(products[:, : self._count]))

    def mean(self, patterns: Complex) -> Real:
        """(M,), the mean over the samples."""
        return np.asarray(self.rates(patterns).mean(axis=1, dtype=float))


@kernel
def _products(folded: Real, diagonals: Real, columns: int, patterns: Complex) -> Real:
    rank, count = patterns.shape
    blocks, others = diagonals.shape[:2]
    products = np.empty((count, blocks * SINGLES), np.float32)
    for b in range(blocks):
        for m in range(count):
            d = full(folded, 1e-20)
            for k in range(others, columns):
                real, imag = dot(folded, (b * columns + k) * rank * PAIR, patterns, m, 0, rank)
                d += real * real + imag * imag
            product = 1 + d
            for j in range(others):
                real, imag = dot(folded, (b * columns + j) * rank * PAIR, patterns, m, 0, rank)
                a = load(diagonals, (b * others + j) * PAIR)
                product *= (1 + d / (a * d + real * real + imag * imag)) * a / (1 + a)
            store(products, (m * blocks + b) * SINGLES, product)
    return products
