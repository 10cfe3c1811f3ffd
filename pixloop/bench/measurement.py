"""What a benchmark reports, and how it times a call."""

import re
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median
from time import perf_counter
from typing import NamedTuple

from controller.errors import DeviceError

# Linux counts a process's peak memory from its start, whatever its parent holds.
_COMMAND = """
import atexit, os, sys
if os.path.exists("/proc/self/status"):
    atexit.register(lambda: sys.stderr.write(open("/proc/self/status").read()))
from pixloop.cli.main import main
main()
"""


@dataclass(frozen=True)
class Measurement:
    """One figure, with its target if it has one. A `value` of None needs a `remark` on why."""

    name: str
    value: float | None
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    remark: str = ""

    @property
    def met(self) -> bool | None:
        """None without a target or without a value."""
        if self.value is None or (self.at_least is None and self.at_most is None):
            return None
        too_low = self.at_least is not None and self.value < self.at_least
        return not (too_low or (self.at_most is not None and self.value > self.at_most))


class Finished(NamedTuple):
    """A command's wall time, its standard output, and on Linux its peak memory."""

    seconds: float
    output: str
    peak_mb: float | None

    def memory(self, name: str, at_most: float | None = None) -> Measurement:
        """The peak memory as a measurement."""
        remark = "" if self.peak_mb else "measured only on Linux"
        return Measurement(name, self.peak_mb, "MB", at_most=at_most, remark=remark)


def run_command(*arguments: object) -> Finished:
    """Run `pixloop` with these arguments in a process of its own."""
    started = perf_counter()
    command = [sys.executable, "-c", _COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    seconds = perf_counter() - started
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "rror" in line]
        raise DeviceError(f"`pixloop {arguments[0]}` failed in the benchmark. {' '.join(errors)}")
    peak = re.search(r"VmHWM:\s*(\d+) kB", done.stderr)
    return Finished(seconds, done.stdout, int(peak[1]) * 1024 / 1e6 if peak else None)


def median_seconds(calls: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Each call's median time. They take turns, so that a busy machine slows them alike."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds + 1):
        for call, taken in zip(calls, times, strict=True):
            started = perf_counter()
            call()
            taken.append(perf_counter() - started)
    return [median(taken[1:]) for taken in times]
