"""A run with its folder and its report, for the command line and for Python."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from antenna_coding.support.errors import InputError
from pixloop.api.objects import as_files, with_objects
from pixloop.stopping import deferred_ending
from sim.cautions import caution, caution_of_one_draw
from sim.folder_lock import locked
from sim.run_folder import check_folder
from sim.runner import Progress, run_scenario
from sim.scenario import Scenario, load_scenario
from sim.scoring.link_score import Columns, joined


def run(
    scenario: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    record: bool = False,
    antenna: Any = None,
    codebook: Any = None,
    channel: Any = None,
    per_slot: bool = False,
) -> dict[str, Any]:
    """Run a scenario file, or the reference scenario, and return its summary.

    `overrides` replaces keys, as in `{"link.slots": 500}`. With `out`, the run's folder and
    report are written there. `antenna` and `codebook` are objects or files, one for all users or
    a list. `channel` is a trace (samples, U, rows, N). With `per_slot`, that key of the summary
    holds the columns of `slots.csv` as arrays.
    """
    batches: list[Columns] = []
    with as_files() as files, deferred_ending() as stop:
        keys = files.replace(with_objects(overrides, antenna, codebook, channel))
        loaded = load_scenario(scenario, keys)
        how: dict[str, Any] = {"record": record, "stop": stop, "keep": per_slot and batches.append}
        if out is None:
            caution(loaded)
            summary = run_scenario(loaded, **how)
            caution_of_one_draw(summary.get("coherence_times"))
        else:
            summary = run_into(loaded, Path(out), overwrite=overwrite, **how)
    return {**summary, "per_slot": joined(batches)} if per_slot else summary


def run_into(
    scenario: Scenario,
    folder: Path,
    *,
    overwrite: bool,
    record: bool,
    progress: Callable[[Progress], None] | None = None,
    stop: Callable[[], bool] = lambda: False,
    keep: Callable[[Columns], None] | None = None,
) -> dict[str, Any]:
    """`run_scenario`, and then the report of whatever slots were done."""
    with reported(folder, scenario, overwrite):
        caution(scenario)
        summary = run_scenario(
            scenario, folder, record=record, progress=progress, stop=stop, keep=keep
        )
    caution_of_one_draw(summary.get("coherence_times"))
    return summary


@contextmanager
def reported(folder: Path, scenario: Scenario, overwrite: bool) -> Iterator[None]:
    """Hold a folder for the run in the block, and draw the report of any summary that it saves."""
    summary = folder / "summary.json"

    def saved() -> int | None:
        return summary.stat().st_mtime_ns if summary.exists() else None

    def draw() -> None:
        if saved() not in (None, before):
            from pixloop.report.run.run_report import write_report

            write_report(folder, overwrite=True, ended=True)

    with locked(folder):
        check_folder(folder, scenario, overwrite)
        before = saved()
        try:
            yield
        except BaseException:
            with suppress(InputError):  # the first failure is the one to tell
                draw()
            raise
        draw()
