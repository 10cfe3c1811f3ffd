"""The paper's experiments: train its codebooks, then run every scheme on the same channels."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, product
from typing import Any, NamedTuple

from antenna_coding.antennas.multiport import Antenna
from antenna_coding.codebooks.codebook import Codebook, tree_size
from antenna_coding.codebooks.training.train import TrainingSettings, thread_pool, train_codebook
from antenna_coding.solving.evaluation import held_out_channels, random_like
from antenna_coding.solving.schemes import Scheme, Solver
from antenna_coding.support.array_types import Real
from antenna_coding.support.progress import Progress

USERS = 2, 4
SNRS_DB = tuple(range(0, 31, 5))
TIMED_SNR_DB = 20

FP, ZF, CONVENTIONAL = "FP Alt", "ZF Alt", "conventional"
FP_RANDOM, ZF_SMALL = "FP Alt, random start", "ZF Alt, J = 4, no flips"
D2, D6, D10 = "D = 2", "D = 6", "D = 10"
SHORT_TREE, TREE, WIDE_TREE = "tree, L = 3", "tree, L = 6", "tree, L = 6, beam 8"
SEARCHES = D2, D6, D10, SHORT_TREE, TREE, WIDE_TREE

RANDOM, PAPER, DEFAULT = "random coders", "paper", "default"
TRAININGS: dict[str, dict[str, Any]] = {PAPER: {"metric": "paper", "start": "random"}, DEFAULT: {}}
HALFWAY: dict[str, dict[str, Any]] = {
    "online metric, random start": {"start": "random"},
    "paper metric, spread start": {"metric": "paper"},
}
"""Trainings that part the two changes of the default. They are made for D = 6 alone."""
DRAWN_BITS = 1, 2, 3
_JOINT = {
    FP: Scheme("fp"),
    ZF: Scheme("zf"),
    FP_RANDOM: Scheme("fp", paper_search=True),
    ZF_SMALL: Scheme("zf", block=4, flips=0),
}


class Effort(NamedTuple):
    """Channels for each point, those for FP Alt and ZF Alt, and how long training is."""

    draws: int
    joint_draws: int
    samples: int | None
    iterations: int


FULL, QUICK = Effort(4000, 100, None, 4), Effort(1000, 16, 8000, 2)


class Curve(NamedTuple):
    """A scheme at N = U = `users`. `training` is empty where it has no codebook."""

    users: int
    scheme: str
    training: str = ""


@dataclass(frozen=True, eq=False)
class Results:
    """Each draw's sum rate by curve and SNR, and each draw's time at `TIMED_SNR_DB`."""

    antenna: Antenna
    effort: Effort
    seed: int
    codebooks: dict[Curve, Codebook] = field(default_factory=dict)
    rates: dict[tuple[Curve, int], Real] = field(default_factory=dict)
    seconds: dict[Curve, Real] = field(default_factory=dict)


def run_experiment(antenna: Antenna, effort: Effort, seed: int, progress: Progress) -> Results:
    """Everything but the times follows from the seed."""
    results, solver = Results(antenna, effort, seed), Solver(antenna)
    plan = dict(_trainings(effort, seed))
    steps = len(plan) + len(USERS) * (len(_JOINT) * len(SNRS_DB) + len(SNRS_DB) + 1)
    done = count(1)
    for curve, settings in plan.items():
        results.codebooks[curve] = train_codebook(antenna, settings)
        progress(next(done), steps)

    for users in USERS:
        most = max(effort.draws, effort.joint_draws)
        channels = held_out_channels(solver, most, users, users, seed)
        few, many = channels[: effort.joint_draws], channels[: effort.draws]
        with thread_pool() as pool:
            tasks = {
                (Curve(users, name), snr): pool.submit(solver.run, _JOINT[name], few, snr, seed)
                for name, snr in product(_JOINT, SNRS_DB)
            }
            for key, task in tasks.items():
                results.rates[key] = task.result().sum_rate
                progress(next(done), steps)
        # Whatever is timed runs alone.
        for name in FP, ZF:
            timed = solver.run(_JOINT[name], few[: max(2, len(few) // 3)], TIMED_SNR_DB, seed)
            results.seconds[Curve(users, name)] = timed.seconds
        progress(next(done), steps)
        searches = dict(_searches(results, users))
        for snr in SNRS_DB:
            for curve, scheme in searches.items():
                solution = solver.run(scheme, many, snr, seed)
                results.rates[curve, snr] = solution.sum_rate
                if snr == TIMED_SNR_DB:
                    results.seconds[curve] = solution.seconds
            progress(next(done), steps)
    return results


def _trainings(effort: Effort, seed: int) -> Iterator[tuple[Curve, TrainingSettings]]:
    for users in USERS:
        base = TrainingSettings(
            users=users, samples=effort.samples, iterations=effort.iterations, seed=seed
        )
        for name, options in (TRAININGS | HALFWAY).items():
            sizes = [6] if name in HALFWAY else sorted({*DRAWN_BITS * (name == PAPER), 2, 6, 10})
            for bits in sizes:
                flat = replace(base, branching=2**bits, layers=1, **options)
                yield Curve(users, f"D = {bits}", name), flat
            if name in TRAININGS:
                yield Curve(users, TREE, name), replace(base, **options)


def _searches(results: Results, users: int) -> Iterator[tuple[Curve, Scheme]]:
    yield Curve(users, CONVENTIONAL), Scheme("conventional")
    for training in RANDOM, *TRAININGS:
        for name in SEARCHES:
            flat = name in (D2, D6, D10)
            source = Curve(users, name if flat else TREE, training)
            if training == RANDOM:
                like = results.codebooks[source._replace(training=PAPER)]
                book = random_like(like, results.antenna, results.seed)
            else:
                book = results.codebooks[source]
            if name == SHORT_TREE:  # a tree is trained from the top, so its top is a tree too
                book = replace(book, coders=book.coders[: tree_size(book.branching, 3)], layers=3)
            scheme = Scheme("flat" if flat else "tree", book, paper_search=name != WIDE_TREE)
            yield Curve(users, name, training), scheme
    for training in HALFWAY:
        curve = Curve(users, D6, training)
        yield curve, Scheme("flat", results.codebooks[curve])
