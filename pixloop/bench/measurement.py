"""What a benchmark reports, and how it times a call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median
from time import perf_counter


@dataclass(frozen=True)
class Measurement:
    """One figure, with its target if it has one. A `value` of None needs a `remark` on why."""

    name: str
    value: float | None
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    remark: str = ""


def median_seconds(calls: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Each call's median time. They take turns, so that a busy machine slows them alike."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds + 1):
        for call, taken in zip(calls, times, strict=True):
            started = perf_counter()
            call()
            taken.append(perf_counter() - started)
    return [median(taken[1:]) for taken in times]
