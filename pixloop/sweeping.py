"""A sweep with its folder and its report, for the command line and for Python."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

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
) -> list[dict[str, Any]]:
    """Run every combination of the values in `over`, and return the rows of `results.csv`.

    A run that failed has the key `error`. Workers are new processes that import the calling
    script, so call this under `if __name__ == "__main__":`.
    """
    plain = {key: [_plain(value) for value in values] for key, values in over.items()}
    folder = run_sweep(
        ScenarioSource(scenario, overrides),
        plain,
        Path(out),
        trials=trials,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=progress,
        stop=stop,
    )
    from pixloop.report.sweep_report import write_sweep_report

    write_sweep_report(folder)
    return folder.results()


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value
