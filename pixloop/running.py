"""A run with its folder and its report, for the command line and for Python."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from antenna_coding.errors import InputError
from sim.run_folder import holds_run
from sim.runner import Progress, run_scenario
from sim.scenario import Scenario, load_scenario


def run(
    scenario: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    record: bool = False,
) -> dict[str, Any]:
    """Run a scenario file, or the reference scenario, and return its summary.

    `overrides` replaces keys, as in `{"link.slots": 500}`. With `out`, the run's folder and
    report are written there.
    """
    loaded = load_scenario(scenario, overrides)
    if out is None:
        return run_scenario(loaded, record=record)
    return run_into(loaded, Path(out), overwrite=overwrite, record=record)


def run_into(
    scenario: Scenario,
    folder: Path,
    *,
    overwrite: bool,
    record: bool,
    progress: Callable[[Progress], None] | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> dict[str, Any]:
    """`run_scenario`, and then the report of whatever slots were done."""
    if holds_run(folder) and not overwrite:
        raise InputError(f"{folder}: it holds a run. Name another folder, or pass --overwrite.")
    try:
        return run_scenario(scenario, folder, record=record, progress=progress, stop=stop)
    finally:
        if (folder / "summary.json").exists() and not (folder / "report.html").exists():
            from pixloop.report.run_report import write_report

            write_report(folder)
