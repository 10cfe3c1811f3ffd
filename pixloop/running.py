"""A run with its folder and its report, for the command line and for Python."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sim.run_folder import check_folder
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
        _warn_of_idle_keys(loaded)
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
    check_folder(folder, overwrite)
    _warn_of_idle_keys(scenario)
    try:
        return run_scenario(scenario, folder, record=record, progress=progress, stop=stop)
    finally:
        if (folder / "summary.json").exists() and not (folder / "report.html").exists():
            from pixloop.report.run_report import write_report

            write_report(folder)


def _warn_of_idle_keys(scenario: Scenario) -> None:
    channel = scenario.channel
    for key in sorted(channel.idle_keys & set(channel.model_dump(exclude_defaults=True))):
        message = "channel.%s has no effect on this %s channel."
        logging.getLogger(__name__).warning(message, key, channel.model)
