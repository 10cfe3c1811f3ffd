"""Codebook training: the generalised Lloyd algorithm with SEBO centroids, layer by layer."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeVar, get_args

import numpy as np
from threadpoolctl import threadpool_limits

from antenna_coding.antennas.beamspace import EXACT, Beamspace, TableSpace
from antenna_coding.antennas.levels import Scattering, scattered
from antenna_coding.antennas.multiport import Antenna
from antenna_coding.antennas.state_table import StateTable
from antenna_coding.antennas.switches import Switch
from antenna_coding.codebooks.codebook import MAX_CODEWORDS, Codebook, tree_size
from antenna_coding.codebooks.training.band import BandWeighted
from antenna_coding.codebooks.training.lloyd import CHUNK, SEARCH_SAMPLES, Lloyd
from antenna_coding.codebooks.training.metric import Link
from antenna_coding.codebooks.training.spread_start import spread
from antenna_coding.codebooks.training.state_table import TableLloyd
from antenna_coding.file_io.files import MEGABYTE
from antenna_coding.search.objectives import Objective
from antenna_coding.search.options import (
    Gain,
    check_link,
    check_seed,
    check_snr,
    choose_switch,
    make_space,
    one_of,
)
from antenna_coding.search.sebo import check_effort
from antenna_coding.support.array_types import Bits, Ints
from antenna_coding.support.errors import InputError
from antenna_coding.support.plain import plain
from antenna_coding.support.progress import Progress

T = TypeVar("T")
Metric = Literal["online", "paper"]
Start = Literal["spread", "random"]

MAX_SAMPLE_BYTES = 700 * MEGABYTE
_PATTERN_ERROR = 3e-3
_LEAK_WEIGHT = 50
_SPECIALIST_EFFORT = 5, 8  # SEBO's block and flips
_MOST_CANDIDATES = 32_768
_MOST_PEERS = 4096  # codewords that the other users of a sample choose from
_CANDIDATE_COST = 1000  # as samples that SEBO sees in a Lloyd iteration, like the other costs
_CHILD_FLIPS = 3  # on average, from its parent, for a random start
_SMALLEST_GROUP = 8  # samples for each codeword of a sub-codebook


@dataclass(frozen=True)
class TrainingSettings:
    """What to train. A flat codebook of D bits has `branching` 2^D and one layer.

    `tx_antennas` defaults to `users`, and `samples` to a number that suits the codebook's size.
    `switch` names a preset, whose values the three fields after it replace. With `band_hz`,
    codewords should keep their pattern over that band, and with realised gain their match.
    """

    branching: int = 3
    layers: int = 6
    users: int = 4
    tx_antennas: int | None = None
    snr_db: float = 20.0
    metric: Metric = "online"
    start: Start = "spread"
    gain: Gain = "normalized"
    switch: str = "ideal"
    switch_on_ohm: float | None = None
    switch_off_pf: float | None = None
    switch_series_nh: float | None = None
    frequency_hz: float | None = None
    samples: int | None = None
    iterations: int = 4
    block: int = 4
    flips: int = 1
    seed: int = 0
    scattering: Scattering = "rows"
    band_hz: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, plain(value))
        if self.branching < 2 or not 1 <= self.layers <= 15 or self.codewords > MAX_CODEWORDS:
            raise InputError(
                f"--branching {self.branching} and --layers {self.layers}: choose a branching of "
                f"at least 2 and at least one layer, for at most {MAX_CODEWORDS} codewords."
            )
        check_link(self.users, self.antennas)
        check_snr(self.snr_db)
        check_seed(self.seed)
        check_effort(self.block, self.flips)
        one_of("--metric", self.metric, get_args(Metric))
        one_of("--start", self.start, get_args(Start))
        one_of("--gain", self.gain, get_args(Gain))
        one_of("--scattering", self.scattering, get_args(Scattering))
        self.diode()
        if not 1 <= self.iterations <= 1000:
            raise InputError(f"--iterations is {self.iterations}; choose 1 to 1000.")
        if self.samples is not None and self.samples < 1:
            raise InputError(f"--samples is {self.samples}; choose at least 1.")

    @property
    def codewords(self) -> int:
        """The size of the codebook."""
        return tree_size(self.branching, self.layers)

    @property
    def antennas(self) -> int:
        """N."""
        return self.users if self.tx_antennas is None else self.tx_antennas

    def diode(self) -> Switch:
        """The switch that the preset and its replaced values describe."""
        values = self.switch_on_ohm, self.switch_off_pf, self.switch_series_nh
        return choose_switch(self.switch, *values)


@contextmanager
def thread_pool(workers: int | None = None) -> Iterator[Executor]:
    """Threads for kernels, by default one for each core. Ctrl-C drops the tasks that wait."""
    pool = ThreadPoolExecutor(workers or min(os.cpu_count() or 1, 16))
    try:
        with threadpool_limits(1):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def train_codebook(
    antenna: Antenna,
    settings: TrainingSettings | None = None,
    progress: Progress = lambda done, total: None,
    *,
    workers: int | None = None,
) -> Codebook:
    """Train on i.i.d. Rayleigh channels, with `workers` threads or one for each core.

    The same settings give the same codebook, whatever the number of threads.
    """
    settings = settings or TrainingSettings()
    with thread_pool(workers) as pool:
        trainer = _Trainer(scattered(antenna, settings.scattering), settings, pool, progress)
        coders = trainer.train()
    record = asdict(settings) | {
        "tx_antennas": settings.antennas,
        "samples": trainer.count,
        "objective": trainer.history,
    }
    shape = settings.branching, settings.layers
    return Codebook.for_antenna(antenna, coders, *shape, record, trainer.space)


def _check_table(table: StateTable, settings: TrainingSettings) -> None:
    if settings.codewords > table.states:
        raise InputError(
            f"{table.name!r} has {table.states} states, too few for {settings.codewords} "
            "codewords. Lower --bits, or --branching and --layers; one layer takes any number. "
            'To use every state, set codebook.file = "all".'
        )


class _Trainer:
    def __init__(
        self, antenna: Antenna, settings: TrainingSettings, pool: Executor, progress: Progress
    ) -> None:
        self._settings, self._pool, self._progress = settings, pool, progress
        self._antenna, self._rng = antenna, np.random.default_rng(settings.seed)
        if isinstance(antenna, StateTable):
            _check_table(antenna, settings)
        self.space = make_space(antenna, settings.gain, settings.diode(), settings.frequency_hz)
        self._online, self._is_table = settings.metric == "online", isinstance(antenna, StateTable)
        # Online, only the directions that a controller can afford to estimate carry a channel.
        rank = Beamspace.of(antenna, error=_PATTERN_ERROR if self._online else EXACT).rank
        self._space = self.space.discounting(rank, _LEAK_WEIGHT)
        if settings.band_hz is not None:
            band = settings.band_hz, settings.gain == "realized", settings.diode()
            self._space = BandWeighted.over(self._space, antenna, *band)
        self._link = Link(settings.users, settings.antennas, 10 ** (settings.snr_db / 10), rank)
        self.count = self._sample_count()
        self.history: list[list[float]] = []
        """For each layer, Lloyd's objective before and after each iteration."""
        sizes = [settings.branching**layer for layer in range(1, settings.layers + 1)]
        self._candidates = min(self.count // 4, max(2048, 10 * sizes[-1]), _MOST_CANDIDATES)
        self._candidates *= settings.start == "spread"
        self._total = self._sampling_cost() + _CANDIDATE_COST * self._candidates
        for size in sizes:
            self._total += settings.iterations * self._centroid_cost(size) + self._spread_cost(size)
            self._total += (1 + settings.iterations) * self._partition_cost(size)
        self._done = self._step = 0.0

    def _sample_count(self) -> int:
        settings, link = self._settings, self._link
        each = 8 * link.rank * link.antennas * (1 if self._online else link.users) + 4 * link.users
        most = MAX_SAMPLE_BYTES // each
        if settings.samples is None:
            leaves: int = settings.branching**settings.layers
            return min(max(50_000, 250 * leaves) // (1 if self._online else link.users), most)
        if settings.samples > most:
            raise InputError(
                f"--samples {settings.samples} would take over {MAX_SAMPLE_BYTES // MEGABYTE} MB "
                f"for this link. Choose at most {most}."
            )
        return settings.samples

    def _sampling_cost(self) -> float:
        """Roughly the work of drawing the samples. This and the next three make progress even."""
        peers = min(self._settings.codewords, _MOST_PEERS) * self._online
        return self.count * (1.5 + peers / 230) * self._settings.antennas / 4

    def _spread_cost(self, codewords: int) -> float:
        return codewords * self._candidates / 28

    def _partition_cost(self, codewords: int) -> float:
        return self.count * (1 + self._settings.branching / 256) / 6 + 15 * codewords

    def _centroid_cost(self, codewords: int) -> float:
        return min(self.count, codewords * SEARCH_SAMPLES) + 300 * codewords

    def _advance(self, work: float) -> None:
        self._done += work
        self._progress(min(math.floor(100 * self._done / self._total), 99), 100)

    def _run(self, function: Callable[..., T], /, *arguments: Sequence[Any]) -> list[T]:
        """A `Mapper` that moves the progress on by the step that is due."""
        step, self._step, results = self._step, 0.0, []
        for result in self._pool.map(function, *arguments):
            results.append(result)
            self._advance(step / len(arguments[0]))
        return results

    def _lloyd(self, peers: Bits) -> Lloyd:
        """Lloyd's steps on new samples, in which the other users search among `peers`."""
        link, patterns = self._link, self._space.patterns(peers[:_MOST_PEERS])
        chunk = max(CHUNK * 16 // max(link.users * link.antennas, 16), link.users)

        def draw(count: int, rng: np.random.Generator) -> Objective:
            if self._online:
                return link.online_samples(count, patterns, rng)
            return link.paper_samples(count, rng)

        counts = [min(chunk, self.count - first) for first in range(0, self.count, chunk)]
        self._step = self._sampling_cost()
        parts = self._run(draw, counts, self._rng.spawn(len(counts)))
        samples = parts[0]._replace(
            matrices=np.concatenate([part.matrices for part in parts]),
            gains=np.concatenate([part.gains for part in parts]),
        )
        rest = samples, self._settings.block, self._settings.flips, self._run
        if isinstance(self._space, TableSpace):
            return TableLloyd(self._space, *rest)
        return Lloyd(self._space, *rest)

    def _random_coders(self, *shape: int) -> Bits:
        return self._antenna.random_coders(self._rng, *shape)

    def _iterate(
        self, lloyd: Lloyd, coders: Bits, groups: Sequence[Ints]
    ) -> tuple[Bits, list[Ints]]:
        """Coders (G, A, Q) after Lloyd's iterations, and their cells."""
        size = math.prod(coders.shape[:2])
        self._step = self._partition_cost(size)
        cells, value = lloyd.partition(coders, groups)
        values = [value]
        for _ in range(self._settings.iterations):
            self._step = self._centroid_cost(size)
            coders = lloyd.centroids(coders, cells, groups, self._rng)
            self._step = self._partition_cost(size)
            cells, value = lloyd.partition(coders, groups)
            values.append(value)
        self.history.append([round(value, 4) for value in values])
        return coders.reshape(len(cells), -1), cells

    def train(self) -> Bits:
        """The nodes (M, Q), layer by layer. A codeword's cell trains the sub-codebook below it."""
        branching, rng = self._settings.branching, self._rng
        lloyd = self._lloyd(self._random_coders(self._settings.codewords))
        groups = [np.arange(self.count)]
        layers: list[Bits] = []
        taken: set[bytes] = set()
        pool = self._specialists(lloyd)
        for _ in range(self._settings.layers):
            coders, cells = self._iterate(lloyd, self._start(pool, groups, layers), groups)
            # The paper's search ends at a leaf, which may well repeat a node above it.
            layers.append(lloyd.distinct(coders, cells, taken if self._online else set()))
            if len(layers) < self._settings.layers:
                # A cell that is too small to be divided borrows from its siblings.
                lacking = [max(_SMALLEST_GROUP * branching - len(cell), 0) for cell in cells]
                groups = [
                    np.r_[cell, rng.choice(groups[m // branching], lacking[m])]
                    for m, cell in enumerate(cells)
                ]
        self._progress(100, 100)
        return np.concatenate(layers)

    def _specialists(self, lloyd: Lloyd) -> Bits:
        """For each of the first few samples, a coder that is made for it alone."""

        def search(sample: int, coder: Bits, rng: np.random.Generator) -> Bits:
            own = lloyd.samples.take(np.array([sample]))
            return lloyd.improve(own, coder, rng, *_SPECIALIST_EFFORT)

        count = self._candidates
        self._step = _CANDIDATE_COST * count
        starts = list(self._random_coders(count))
        return np.array(self._run(search, range(count), starts, self._rng.spawn(count)))

    def _start(self, pool: Bits, groups: Sequence[Ints], above: Sequence[Bits]) -> Bits:
        """First coders (G, A, Q): specialists of each group's samples, or else random ones."""
        branching = self._settings.branching
        coders = self._random_coders(len(groups), branching)
        if above and self._settings.start == "random" and not self._is_table:
            # A search of the tree needs children that resemble their parent.
            flipped = self._rng.random(coders.shape) * coders.shape[-1] < _CHILD_FLIPS
            return np.asarray(above[-1][:, None] ^ flipped.astype(np.uint8))
        offers = [group[group < len(pool)] for group in groups]
        if isinstance(self._space, BandWeighted) and len(pool):  # the half that suits the band
            shares = self._space.shares(pool)
            offers = [o[np.argsort(-shares[o])[: max(len(o) // 2, branching)]] for o in offers]
        able = [g for g, offer in enumerate(offers) if len(offer) >= branching]
        if able:
            fixed = self._space.patterns(np.concatenate([pool[:0], *above]))
            slots = [offers[g] for g in able for _ in range(branching)]
            cost = self._spread_cost(len(groups) * branching)
            candidates = self._space.patterns(pool)
            chosen = spread(candidates, slots, fixed, lambda share: self._advance(share * cost))
            coders[able] = pool[chosen].reshape(len(able), branching, -1)
        return coders
