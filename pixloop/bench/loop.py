"""The decision, the slot loop, long runs and start-up, in the reference scenario."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from pixloop.api.running import run
from pixloop.bench.measurement import Finished, Measurement, run_command


def _start_s(folder: Path) -> float:
    """From launching the command to its writing the first slot."""
    launched = time.time()
    run_command("run", "--set", "link.slots=1", "--out", folder, "--overwrite")
    return (folder / "slots.csv").stat().st_mtime - launched


def measure(quick: bool) -> Iterator[Measurement]:
    """Medians of five runs, and then whole commands in processes of their own."""
    slots = 1000 if quick else 10_000
    runs = [run(None, {"link.slots": slots}) for _ in range(1 if quick else 5)]
    p50, p99 = (median(each[f"decision_us_p{p}"] for each in runs) for p in (50, 99))
    yield Measurement("decision, median", p50, "us", at_most=100)
    yield Measurement("decision, 99th percentile", p99, "us", at_most=250)
    speeds = sorted(slots / 1e3 / each["loop_s"] for each in runs)
    spread = "" if quick else f"from {speeds[0]:.2f} to {speeds[-1]:.2f}"
    yield Measurement("slot loop against real time", median(speeds), "x", at_least=4, remark=spread)
    for users in (2,) if quick else (2, 8, 16):
        summary = run(None, {"link.slots": 500, "link.users": users, "link.tx_antennas": users})
        yield Measurement(f"decision, median, {users} users", summary["decision_us_p50"], "us")

    with tempfile.TemporaryDirectory() as folder:

        def command(slots: int) -> Finished:
            setting = f"link.slots={slots}"
            return run_command("run", "--set", setting, "--out", folder, "--overwrite")

        repeats = range(1 if quick else 5)
        yield Measurement(
            "pixloop --help",
            median(run_command("--help").seconds for _ in repeats),
            "s",
            at_most=0.3,
        )
        start = median(_start_s(Path(folder)) for _ in repeats)
        yield Measurement("a warm run's start, up to its first slot", start, "s", at_most=2)
        slots = 500 if quick else 100_000
        short, long = command(slots), command(10 * slots)
        if not quick:
            sizes = "--set=link.users=64", "--set=link.tx_antennas=64", "--set=link.slots=5"
            large = run_command("run", *sizes, "--out", folder, "--overwrite")
            yield large.memory("peak memory with 64 users and antennas", at_most=1000)
    yield long.memory(f"peak memory of {10 * slots:,} slots with the report", at_most=400)
    ratio = long.seconds / short.seconds
    yield Measurement(f"time of {10 * slots:,} slots against {slots:,}", ratio, "x", at_most=10.5)
