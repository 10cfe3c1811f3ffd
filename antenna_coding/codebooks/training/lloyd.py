"""The generalised Lloyd algorithm with SEBO centroids, for many sub-codebooks at once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Protocol, TypeVar

import numpy as np

from antenna_coding.antennas.beamspace import Beamspace
from antenna_coding.codebooks.training.band import BandWeighted
from antenna_coding.search.objectives import Objective
from antenna_coding.search.sebo import TIE, sebo
from antenna_coding.support.array_types import Bits, Ints

T = TypeVar("T")

CHUNK = 4096
"""Samples in one task. It is fixed, so that the result does not depend on the workers."""
SEARCH_SAMPLES = 512
"""SEBO sees at most so many samples of a cell; what it finds is then checked on all of them."""


class Mapper(Protocol):
    """`map` over arguments of equal length, perhaps on several threads."""

    def __call__(self, function: Callable[..., T], /, *arguments: Sequence[Any]) -> list[T]: ...


def in_turn(function: Callable[..., T], /, *arguments: Iterable[Any]) -> list[T]:
    """The `Mapper` with no threads."""
    return list(map(function, *arguments))


@dataclass(frozen=True, eq=False)
class Lloyd:
    """The two steps, on `samples`. Neither lowers the objective that `partition` returns.

    Coders are (G, A, Q): G sub-codebooks, of which the g-th serves the samples groups[g].
    """

    space: Beamspace
    samples: Objective
    block: int
    flips: int
    run: Mapper = in_turn

    def partition(self, coders: Bits, groups: Sequence[Ints]) -> tuple[list[Ints], float]:
        """The G A cells of samples that prefer each codeword, and their mean rate."""
        patterns = self.space.patterns(coders)
        parts = [
            (g, group[first : first + CHUNK])
            for g, group in enumerate(groups)
            for first in range(0, len(group), CHUNK)
        ]
        found = self.run(lambda part: self.samples.take(part[1]).best(patterns[part[0]]), parts)
        size = coders.shape[1]
        owners = np.concatenate([g * size + f[0] for (g, _), f in zip(parts, found, strict=True)])
        ends = np.bincount(owners, minlength=len(groups) * size).cumsum()
        cells = np.split(np.concatenate(groups)[owners.argsort(kind="stable")], ends[:-1])
        return cells, float(np.concatenate([rates for _, rates in found]).mean())

    def centroids(
        self, coders: Bits, cells: Sequence[Ints], groups: Sequence[Ints], rng: np.random.Generator
    ) -> Bits:
        """Coders that serve their cells at least as well.

        A codeword with an empty cell serves nobody, so it starts afresh from a random coder and
        one sample of its group.
        """
        flat = coders.reshape(len(cells), -1)
        homes = [group for group in groups for _ in range(coders.shape[1])]
        moved = self.run(self._centroid, list(flat), cells, homes, rng.spawn(len(cells)))
        return np.reshape(moved, coders.shape)

    def improve(
        self, samples: Objective, coder: Bits, rng: np.random.Generator, block: int, flips: int
    ) -> Bits:
        """A coder that serves the samples at least as well."""
        return sebo(self.space, samples, coder, rng, block, flips).coder

    def _centroid(self, coder: Bits, cell: Ints, group: Ints, rng: np.random.Generator) -> Bits:
        if len(cell) == 0:
            coder = rng.integers(2, size=len(coder), dtype=np.uint8)
            cell = rng.choice(group, 1)
        seen = rng.choice(cell, min(len(cell), SEARCH_SAMPLES), replace=False)
        found = self.improve(self.samples.take(seen), coder, rng, self.block, self.flips)
        if isinstance(self.space, BandWeighted):
            found = self.space.polish(self.samples.take(seen), np.array([coder, found]))
        if len(seen) < len(cell) and (found != coder).any():
            old, new = self.samples.take(cell).mean(self.space.patterns(np.array([coder, found])))
            return found if new > old + TIE else coder
        return found

    def distinct(self, coders: Bits, cells: Sequence[Ints], taken: set[bytes]) -> Bits:
        """Coders (M, Q) with each repeat moved to its cell's best unused coder nearby.

        `taken` holds the coders in use, and receives these. Repeats stay only when the antenna
        has no coder left.
        """
        coders, repeats = coders.copy(), self._repeats(coders, cells, taken)
        for m in repeats[: 2 ** coders.shape[1] - len(taken)]:
            free = _nearest_free(coders[m], taken)
            cell = cells[m][:SEARCH_SAMPLES] if len(cells[m]) else np.zeros(1, int)
            coders[m] = free[self.samples.take(cell).mean(self.space.patterns(free)).argmax()]
            taken.add(coders[m].tobytes())
        return coders

    @staticmethod
    def _repeats(coders: Bits, cells: Sequence[Ints], taken: set[bytes]) -> list[int]:
        """Which coders are taken, the larger cells having first choice. `taken` receives all."""
        repeats = []
        for m in sorted(range(len(coders)), key=lambda m: -len(cells[m])):
            if coders[m].tobytes() in taken:
                repeats.append(m)
            taken.add(coders[m].tobytes())
        return repeats


def _nearest_free(coder: Bits, taken: set[bytes]) -> Bits:
    """The coders outside `taken` that are the fewest flips away. There must be one."""
    switches = range(len(coder))
    for distance in switches:
        flips = np.array(list(combinations(switches, distance + 1)))
        near = coder ^ np.eye(len(coder), dtype=np.uint8)[flips].max(axis=1)
        free = [each for each in near if each.tobytes() not in taken]
        if free:
            break
    return np.array(free)
