"""A replay with its folder and its report, for the command line and for Python."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from antenna_coding.support.errors import InputError
from pixloop.api.running import reported
from pixloop.stopping import deferred_ending
from sim.replay import recorded_scenario, replay_run
from sim.runner import Progress


def replay(
    folder: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Repeat the recorded run in `folder` from its samples, and return the summary.

    `overrides` replaces settings of the controller. With `out`, a report is written there.
    """
    with deferred_ending() as stop:
        out = Path(out) if out else None
        return replay_into(Path(folder), overrides or {}, out, overwrite, stop=stop)


def replay_into(
    folder: Path,
    overrides: Mapping[str, Any],
    out: Path | None,
    overwrite: bool,
    progress: Callable[[Progress], None] | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> dict[str, Any]:
    """`replay_run`, and then its report if it has a folder."""
    if out and out.resolve() == folder.resolve():
        raise InputError(f"{out}: this is the recorded run itself. Name another folder.")
    with reported(out, recorded_scenario(folder, overrides), overwrite) if out else nullcontext():
        return replay_run(folder, overrides, out, progress=progress, stop=stop)
