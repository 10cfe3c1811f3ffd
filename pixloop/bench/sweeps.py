"""A sweep on two workers against one."""

import tempfile
from collections.abc import Iterator

from pixloop.bench.measurement import Measurement, run_command


def measure(quick: bool) -> Iterator[Measurement]:
    """Whole commands, with their start and their report."""
    slots, trials = (100, 1) if quick else (10_000, 12)
    sweep = "sweep", "--over", "channel.speed_kmh=3,30", "--set", f"link.slots={slots}"
    seconds = []
    for workers in 1, 2:
        with tempfile.TemporaryDirectory() as folder:
            options = "--trials", trials, "--workers", workers, "--out", folder
            seconds.append(run_command(*sweep, *options).seconds)
    name = f"{2 * trials} runs of {slots:,} slots, two workers against one"
    yield Measurement(name, seconds[0] / seconds[1], "x", at_least=None if quick else 1.7)
