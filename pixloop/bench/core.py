"""Benchmarks of the optimization core, on the built-in antenna at N = U = 4 and 20 dB."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from antenna_coding.antennas.antenna_file import load_antenna
from antenna_coding.antennas.beamspace import Beamspace
from antenna_coding.antennas.multiport import Antenna
from antenna_coding.codebooks.training.metric import rayleigh
from antenna_coding.codebooks.training.train import TrainingSettings, train_codebook
from antenna_coding.search.joint import BLOCK, FLIPS
from antenna_coding.search.objectives import zero_forcing
from antenna_coding.search.sebo import sebo
from antenna_coding.solving.evaluation import held_out_channels
from antenna_coding.solving.schemes import Scheme, Solver
from antenna_coding.support.array_types import Bits
from pixloop.bench.importing import Dipoles
from pixloop.bench.measurement import Measurement, median_seconds, run_command

_SWITCHES = 39, 100, 200


def measure(quick: bool) -> Iterator[Measurement]:
    """SEBO against NumPy and FP Alt's time; and unless `quick`, training's time and memory."""
    solver = Solver(load_antenna())
    yield from _sebo(solver, 5 if quick else 50)
    yield from _growth(1 if quick else 9)
    channels = held_out_channels(solver, 5 if quick else 50, 4, 4, seed=0)
    seconds = solver.run(Scheme("fp"), channels, 20).seconds
    yield Measurement("FP Alt, one channel", float(np.median(seconds)), "s", at_most=1)
    if quick:
        return
    small = TrainingSettings(64, 1)
    calls = [partial(train_codebook, solver.antenna, small, workers=n) for n in (1, 2)]
    one, two = median_seconds(calls, 1)
    yield Measurement("Training D = 6, two threads against one", one / two, "x")
    with tempfile.TemporaryDirectory() as folder:
        for name, options in ("D = 10", ["--bits", "10"]), ("the tree", []):
            finished = run_command("codebook", "train", *options, "--out", Path(folder, "c.json"))
            yield Measurement(f"Training {name}", finished.seconds, "s", at_most=300)
            yield finished.memory(f"Training {name}, peak memory", at_most=2000)


def _sebo(solver: Solver, rounds: int) -> Iterator[Measurement]:
    """SEBO's time holds its patterns and rates, and NumPy's only the currents."""
    space, coders = solver.space, solver.antenna.probe_coders(200)
    search = _search(space, coders[0])

    def solve_each() -> None:
        for coder in coders:
            ports = np.flatnonzero(coder == 0) + 1
            np.linalg.solve(space.z[ports[:, None], ports], space.z[ports, 0])

    ours, theirs = median_seconds([search, solve_each], rounds)
    each = ours / search()
    yield Measurement("SEBO, one candidate", each * 1e9, "ns")
    ratio = theirs / len(coders) / each
    yield Measurement("SEBO against one NumPy solve a candidate", ratio, "x", at_least=50)


def _growth(rounds: int) -> Iterator[Measurement]:
    """One whole search, on a passive network of dipoles in the same half-wavelength cube."""
    rng, searches = np.random.default_rng(0), []
    ring = np.c_[np.full(72, 90.0), np.arange(0, 360, 5)]
    for switches in _SWITCHES:
        dipoles = Dipoles.scattered(switches + 1, rng)
        antenna = Antenna(dipoles.z, dipoles.open_circuit(ring).reshape(-1, switches + 1))
        searches.append(_search(Beamspace.of(antenna), antenna.probe_coders(1)[0]))
    for switches, seconds in zip(_SWITCHES, median_seconds(searches, rounds), strict=True):
        yield Measurement(f"SEBO, one search of {switches} switches", seconds * 1e3, "ms")


def _search(space: Beamspace, start: Bits) -> Callable[[], int]:
    """A call that runs the same search each time, and returns its number of candidates."""
    rng = np.random.default_rng(0)
    objective = zero_forcing(5 * rayleigh(rng, 1, space.rank, 4), 5 * rayleigh(rng, 1, 3, 4))
    return lambda: sebo(space, objective, start, np.random.default_rng(0), BLOCK, FLIPS).candidates
