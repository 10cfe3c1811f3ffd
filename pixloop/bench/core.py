"""Benchmarks of the optimization core, on the built-in antenna at N = U = 4 and 20 dB."""

import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from time import perf_counter

import numpy as np

from antenna_coding.antenna_file import load_antenna
from antenna_coding.evaluation import held_out_channels
from antenna_coding.joint import BLOCK, FLIPS
from antenna_coding.objectives import zero_forcing
from antenna_coding.schemes import Scheme, Solver
from antenna_coding.sebo import sebo
from antenna_coding.training import TrainingSettings, train_codebook
from antenna_coding.training_metric import rayleigh
from pixloop.bench.measurement import Measurement, median_seconds


def measure(quick: bool) -> Iterator[Measurement]:
    """SEBO against NumPy and FP Alt's time; and unless `quick`, training's time and memory."""
    solver = Solver(load_antenna())
    yield from _sebo(solver, 5 if quick else 50)
    channels = held_out_channels(solver, 5 if quick else 50, 4, 4, seed=0)
    seconds = solver.run(Scheme("fp"), channels, 20).seconds
    yield Measurement("FP Alt, one channel", float(np.median(seconds)), "s", at_most=1)
    if quick:
        return
    small = TrainingSettings(64, 1)
    calls = [partial(train_codebook, solver.antenna, small, workers=n) for n in (1, 2)]
    one, two = median_seconds(calls, 1)
    yield Measurement("Training D = 6, two threads against one", one / two, "x")
    for name, settings in ("D = 10", TrainingSettings(1024, 1)), ("the tree", TrainingSettings()):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            taken, gigabytes = fresh.submit(_train, settings).result()
        yield Measurement(f"Training {name}", taken, "s", at_most=300)
        remark = "" if gigabytes else "not measured on Windows"
        yield Measurement(f"Training {name}, peak memory", gigabytes, "GB", None, 2, remark)


def _sebo(solver: Solver, rounds: int) -> Iterator[Measurement]:
    """SEBO's time holds its patterns and rates, and NumPy's only the currents."""
    space, rng = solver.space, np.random.default_rng(0)
    objective = zero_forcing(5 * rayleigh(rng, 1, space.rank, 4), 5 * rayleigh(rng, 1, 3, 4))
    coders = solver.antenna.probe_coders(200)

    def search() -> int:
        return sebo(space, objective, coders[0], np.random.default_rng(0), BLOCK, FLIPS).candidates

    def solve_each() -> None:
        for coder in coders:
            ports = np.flatnonzero(coder == 0) + 1
            np.linalg.solve(space.z[ports[:, None], ports], space.z[ports, 0])

    ours, theirs = median_seconds([search, solve_each], rounds)
    each = ours / search()
    yield Measurement("SEBO, one candidate", each * 1e9, "ns")
    ratio = theirs / len(coders) / each
    yield Measurement("SEBO against one NumPy solve a candidate", ratio, "x", at_least=50)


def _train(settings: TrainingSettings) -> tuple[float, float | None]:
    """Seconds, and the peak memory of this process in GB."""
    started = perf_counter()
    train_codebook(load_antenna(), settings)
    taken = perf_counter() - started
    if sys.platform == "win32":
        return taken, None
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
