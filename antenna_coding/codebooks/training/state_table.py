"""Lloyd's steps for an antenna that is a table of states. A centroid is the best of them all."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from antenna_coding.antennas.beamspace import TableSpace
from antenna_coding.codebooks.training.lloyd import SEARCH_SAMPLES, Lloyd
from antenna_coding.search.objectives import Objective
from antenna_coding.support.array_types import Bits, Complex, Ints


@dataclass(frozen=True, eq=False)
class TableLloyd(Lloyd):
    """`Lloyd` with no SEBO."""

    space: TableSpace

    @cached_property
    def _patterns(self) -> Complex:
        return self.space.patterns(self.space.table.coders)

    def improve(
        self, samples: Objective, coder: Bits, rng: np.random.Generator, block: int, flips: int
    ) -> Bits:
        return np.asarray(self.space.table.coders[samples.mean(self._patterns).argmax()])

    def distinct(self, coders: Bits, cells: Sequence[Ints], taken: set[bytes]) -> Bits:
        """Coders (M, Q) with each repeat moved to its cell's best state that is not `taken`."""
        table, coders = self.space.table, coders.copy()
        free = np.array([coder.tobytes() not in taken for coder in table.coders])
        for m in self._repeats(coders, cells, taken):
            free[table.index(coders)] = False
            cell = cells[m][:SEARCH_SAMPLES] if len(cells[m]) else np.zeros(1, int)
            rates = self.samples.take(cell).mean(self._patterns[free])
            coders[m] = table.coders[free][rates.argmax()]
            taken.add(coders[m].tobytes())
        return coders
