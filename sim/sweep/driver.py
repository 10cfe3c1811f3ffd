"""Running the jobs of a sweep that its folder does not hold yet."""

import hashlib
import json
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from antenna_coding.file_io.files import write_atomic
from antenna_coding.file_io.outputs import FileKind, check_output
from antenna_coding.support.errors import InputError
from sim.run_folder import holds_run
from sim.scenario.files import ScenarioSource, dump_scenario, with_keys
from sim.sweep.cluster import run_on_cluster
from sim.sweep.folder import Row, SweepFolder
from sim.sweep.grid import Over, points, trial_seed
from sim.sweep.jobs import Inputs, Job
from sim.sweep.local import default_workers, run_locally

_TABLES_S = 10
_FILES = (
    "results.csv",
    "points.csv",
    "journal.jsonl",
    "first-point.toml",
    "report.html",
    "sweep.png",
)


def run_sweep(
    source: ScenarioSource,
    over: Over,
    path: Path,
    *,
    trials: int,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
    stop: Callable[[], bool] = lambda: False,
) -> SweepFolder:
    """Run `trials` of every point. Finished runs are kept, and failed ones are tried again."""
    if (workers is not None and scheduler) or (workers is not None and workers < 1):
        raise InputError("give --workers as 1 or more, or --scheduler, but not both.")
    grid, inputs = points(over, trials), Inputs()
    rows, jobs, refused = _plan(source, grid, trials, inputs)
    for key in grid[0]:
        name = key.removeprefix("channel.")
        if all(name in job.scenario.channel.idle_keys for job in jobs.values()):
            raise InputError(f"--over {key}: it has no effect on this channel. Set channel.model.")
    if any(job.scenario.uses_devices for job in jobs.values()):
        if scheduler or (workers or 1) > 1:
            raise InputError("boards and radios serve one run at a time. Use --workers 1.")
        workers = 1
    folder = SweepFolder(path)
    _check_folder(folder, {row.job for row in rows}, source.path, overwrite)
    folder.plan(grid, rows)
    first = next(iter(jobs.values())).scenario
    write_atomic(path / "first-point.toml", dump_scenario(first.model_dump(exclude_none=True)))
    for digest, message in refused.items():
        folder.record(digest, {"error": message})

    digests = [digest for digest in jobs if not folder.finished(digest)]
    todo, written = [jobs[digest] for digest in digests], time.monotonic()
    if scheduler and todo:
        outcomes = run_on_cluster(todo, inputs.contents, scheduler, stop)
    else:
        outcomes = run_locally(todo, inputs.contents, workers or default_workers(), stop)
    try:
        progress(len(jobs) - len(todo), len(jobs))
        with closing(outcomes):
            for done, (index, outcome) in enumerate(outcomes, len(jobs) - len(todo) + 1):
                folder.record(digests[index], outcome)
                progress(done, len(jobs))
                if time.monotonic() > written + _TABLES_S:
                    folder.write_tables()
                    written = time.monotonic()
    finally:
        folder.write_tables()
    return folder


def _plan(
    source: ScenarioSource, grid: list[dict[str, Any]], trials: int, inputs: Inputs
) -> tuple[list[Row], dict[str, Job], dict[str, str]]:
    """Every row, the jobs by digest in the order of trials, and why the other rows cannot run."""
    rows, jobs, refused = [], {}, {}
    for index, point in enumerate(grid):
        try:
            scenario = source.load(point)
            for trial in range(trials):
                seed = trial_seed(scenario.seed, trial)
                job = inputs.job(with_keys(scenario, {"seed": seed}))
                rows.append(Row(index, trial, seed, job.digest))
                jobs[rows[-1].job] = job
        except InputError as error:
            digest = hashlib.sha256(json.dumps(point, default=str).encode()).hexdigest()[:32]
            rows += [Row(index, trial, None, digest) for trial in range(trials)]
            refused[digest] = str(error)
    if not jobs:
        raise InputError(next(iter(refused.values())))
    by_trial = sorted(rows, key=lambda row: row.trial)
    return rows, {row.job: jobs[row.job] for row in by_trial if row.job in jobs}, refused


def _check_folder(
    folder: SweepFolder, wanted: set[str], scenario: Path | None, overwrite: bool
) -> None:
    if holds_run(folder.path):
        raise InputError(f"{folder.path}: it holds a single run. Name another folder.")
    lost = sum(folder.finished(row.job) and row.job not in wanted for row in folder.rows)
    for name in _FILES:
        ours = FileKind("part of a sweep", (Path(name).suffix,), lambda _: bool(folder.rows))
        check_output(folder.path / name, ours, scenario, overwrite=overwrite)
    if lost and not overwrite:
        raise InputError(
            f"{folder.path}: it holds results that this sweep would drop, from other settings, "
            "files or another release. Name another folder, or pass --overwrite."
        )
