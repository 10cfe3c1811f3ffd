"""Codebook training: the generalised Lloyd algorithm with SEBO centroids, layer by layer."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from itertools import repeat

import numpy as np

from antenna_coding.antenna import Antenna
from antenna_coding.array_types import Bits, Ints
from antenna_coding.beamspace import N_EFF_ERROR, Beamspace
from antenna_coding.codebook import MAX_CODEWORDS, Codebook, tree_size
from antenna_coding.errors import InputError
from antenna_coding.sebo import sebo
from antenna_coding.switches import PRESETS
from antenna_coding.training_metric import Metric, Samples


@dataclass(frozen=True)
class TrainingSettings:
    """What to train. A flat codebook of D bits has `branching` 2^D and one layer."""

    branching: int = 3
    layers: int = 6
    users: int = 4
    tx_antennas: int = 4
    snr_db: float = 20.0
    samples: int = 80_000
    iterations: int = 4
    block: int = 4
    seed: int = 0
    gain: str = "normalized"
    switch: str = "ideal"
    frequency_hz: float | None = None

    def __post_init__(self) -> None:
        if self.branching < 2 or not 1 <= self.layers <= 15 or self.codewords > MAX_CODEWORDS:
            raise InputError(
                f"choose --bits, or --branching and --layers, for 2 to {MAX_CODEWORDS} codewords."
            )
        if not 1 <= self.users <= self.tx_antennas:
            raise InputError("--users must be from 1 to --tx-antennas.")

    @property
    def codewords(self) -> int:
        """The size of the codebook."""
        return tree_size(self.branching, self.layers)


def train_codebook(
    antenna: Antenna,
    settings: TrainingSettings,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Codebook:
    """Train on i.i.d. Rayleigh channels. The same settings give the same codebook."""
    space = Beamspace.of(
        antenna,
        realized=settings.gain == "realized",
        switch=PRESETS[settings.switch],
        frequency_hz=settings.frequency_hz,
        error=N_EFF_ERROR,
    )
    rng = np.random.default_rng(settings.seed)
    peers = rng.integers(2, size=(settings.codewords, space.switches), dtype=np.uint8)
    link = settings.users, settings.tx_antennas, 10 ** (settings.snr_db / 10)
    samples = Samples.draw(space.patterns(peers), settings.samples, *link, rng)
    cells, layers = [np.arange(len(samples))], []

    def split(cell: Ints, rng: np.random.Generator) -> tuple[Bits, list[Ints]]:
        if len(cell) < settings.branching:
            cell = np.r_[cell, rng.integers(len(samples), size=settings.branching)]
        coders, owners = lloyd(space, samples[cell], settings, rng)
        return coders, [cell[owners == a] for a in range(settings.branching)]

    with ThreadPoolExecutor(2) as pool:
        for layer in range(settings.layers):
            progress(layer, settings.layers)
            results = list(pool.map(split, cells, rng.spawn(len(cells))))
            layers += [coders for coders, _ in results]
            cells = [cell for _, parts in results for cell in parts]
    progress(settings.layers, settings.layers)
    shape = settings.branching, settings.layers
    return Codebook.for_antenna(antenna, np.concatenate(layers), *shape, asdict(settings))


def lloyd(
    space: Beamspace, samples: Samples, settings: TrainingSettings, rng: np.random.Generator
) -> tuple[Bits, Ints]:
    """`branching` coders for the samples, and which of them each sample prefers."""
    metric = Metric(samples)
    coders = rng.integers(2, size=(settings.branching, space.switches), dtype=np.uint8)
    for _ in repeat(None, settings.iterations):
        owners = metric.rates(space.patterns(coders)).argmax(axis=0)
        for a in range(len(coders)):
            cell = np.flatnonzero(owners == a)
            if len(cell) == 0:
                cell = rng.integers(len(samples), size=1)
            coders[a] = sebo(space, Metric(samples[cell]).mean, coders[a], rng, settings.block)[0]
    return coders, metric.rates(space.patterns(coders)).argmax(axis=0)
