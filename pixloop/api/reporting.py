"""The figures of stored results, for the command line and for Python."""

import os
from collections.abc import Sequence
from pathlib import Path

from antenna_coding.file_io.outputs import check_output_folder
from pixloop.charts.export import COLUMN_MM, check_style, export
from pixloop.report.comparison import comparison_parts
from pixloop.report.gallery import Gallery
from pixloop.report.run.run_report import run_parts
from pixloop.report.sweep_report import sweep_parts
from sim.run_folder import read_result
from sim.sweep.folder import SweepFolder


def save_figures(
    folders: str | Path | Sequence[str | Path],
    out: str | Path,
    format: str = "pdf",
    *,
    width_mm: float = COLUMN_MM,
    overwrite: bool = False,
) -> list[Path]:
    """Write each figure of a run's, a sweep's or a comparison's report into the folder `out`.

    Each is `pdf`, `svg` or `png`, with its data beside it as CSV. Returns the figures' paths.
    """
    kind, gallery = format.strip().lower().lstrip("."), Gallery(draws=False)
    check_style(kind, width_mm)
    check_output_folder(Path(out))
    paths = [Path(p) for p in ([folders] if isinstance(folders, str | os.PathLike) else folders)]
    if len(paths) != 1:
        comparison_parts(paths, gallery)
    elif (paths[0] / "sweep.json").exists():
        sweep_parts(SweepFolder(paths[0]), gallery)
    else:
        run_parts(paths[0], read_result(paths[0]), gallery)
    return export(gallery.charts, Path(out), kind, float(width_mm), overwrite)
