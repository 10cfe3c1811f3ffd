"""Charts as figures for a paper, each with its data beside it."""

import io
from collections.abc import Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from antenna_coding.file_io.files import MEGABYTE, read_head, write_atomic
from antenna_coding.file_io.outputs import FileKind, check_output
from antenna_coding.support.errors import InputError
from pixloop.charts.chart import Chart, HeatMap
from pixloop.charts.drawing import draw
from sim.sweep.folder import csv_table

COLUMN_MM = 88.9
"""3.5 inches, a column of the IEEE's journals."""
_MARK = "pixloop report --figures"
_METADATA = {
    "pdf": {"Creator": _MARK, "CreationDate": None},
    "svg": {"Creator": _MARK, "Date": None},
    "png": {"Software": _MARK},
}
_STYLE = {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "pixloop",
}


def check_style(kind: str, width_mm: float) -> None:
    """Refuse what `export` cannot write."""
    if kind not in _METADATA:
        raise InputError(f"--format {kind}: choose one of {', '.join(_METADATA)}.")
    if not 60 <= width_mm <= 300:
        raise InputError(f"--width-mm is {width_mm:g}; choose 60 to 300. A column is about 89.")


def export(
    charts: Sequence[Chart | HeatMap], folder: Path, kind: str, width_mm: float, overwrite: bool
) -> list[Path]:
    """Write `NAME.kind` and `NAME.csv` for each chart that has a point. Returns the figures."""
    drawn = {folder / f"{chart.name}.{kind}": chart for chart in charts if chart.table()}
    for path in drawn:
        check_output(path, FileKind("a figure", (f".{kind}",), _is_figure), overwrite=overwrite)
        data = FileKind("a figure's data", (".csv",), _is_data)
        check_output(path.with_suffix(".csv"), data, overwrite=overwrite)
    for path, chart in drawn.items():
        with rc_context(_STYLE):  # type: ignore[arg-type]
            width, buffer = width_mm / 25.4, io.BytesIO()
            figure = Figure((width, min(0.66 * width, 3.2)), layout="constrained")
            draw(figure, [chart], 1)
            figure.savefig(buffer, format=kind, dpi=600, metadata=_METADATA[kind])
        write_atomic(path, buffer.getvalue())
        write_atomic(path.with_suffix(".csv"), csv_table(chart.table()))
    return list(drawn)


def _is_figure(path: Path) -> bool:
    return path.is_file() and _MARK.encode() in read_head(path, 64 * MEGABYTE)


def _is_data(path: Path) -> bool:
    """A table has no room for a mark, so it is known by its header and the figure beside it."""
    header = read_head(path, 4096).partition(b"\n")[0]
    marked = header.startswith(b"series,") or header.endswith(b",95 % half-width")
    return marked and any(_is_figure(path.with_suffix(f".{kind}")) for kind in _METADATA)
