"""A sweep with its folder and its report, for the command line and for Python."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from antenna_coding.support.errors import InputError
from antenna_coding.support.plain import plain
from pixloop.api.objects import as_files, with_objects
from pixloop.stopping import deferred_ending
from sim.folder_lock import locked
from sim.scenario.files import ScenarioSource
from sim.sweep.driver import run_sweep


def sweep(
    scenario: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    over: Mapping[str, Sequence[Any]],
    out: str | Path,
    trials: int = 5,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
    stop: Callable[[], bool] = lambda: False,
    antenna: Any = None,
    codebook: Any = None,
    channel: Any = None,
) -> list[dict[str, Any]]:
    """Run every combination of the values in `over`, and return the rows of `results.csv`.

    A run that failed has the key `error`. Workers are new processes that import the calling
    script, so call this under `if __name__ == "__main__":`. `antenna`, `codebook` and `channel`
    are as for `run`, and such objects may be values in `over` too.
    """
    with as_files() as files, deferred_ending() as ending, ExitStack() as stack:
        keys = files.replace(with_objects(overrides, antenna, codebook, channel))
        source, values = ScenarioSource(scenario, keys), plain(files.replace(over))
        for key, listed in values.items():
            if not isinstance(listed, list):
                raise InputError(f"over: {key} needs a list of values, as in {{{key!r}: [1, 2]}}.")
        stack.enter_context(locked(Path(out)))
        folder = run_sweep(
            source,
            values,
            Path(out),
            trials=plain(trials),
            workers=plain(workers),
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
            stop=lambda: ending() or stop(),
        )
        from pixloop.report.sweep_report import write_sweep_report

        write_sweep_report(folder)
    return folder.results()
