"""`pixloop report`."""

from pathlib import Path
from typing import Annotated

import typer

from antenna_coding.file_io.outputs import check_output
from antenna_coding.support.errors import InputError
from pixloop.cli.terminal import Overwrite, note, say, say_table


def report(
    folders: Annotated[list[Path], typer.Argument(help="Folders of runs, or of one sweep.")],
    out: Annotated[
        Path | None,
        typer.Option(help="FILE.mat for MATLAB, or a comparison's page; comparison.html."),
    ] = None,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write each figure there, with its data as CSV."),
    ] = None,
    kind: Annotated[
        str | None, typer.Option("--format", help="Of the figures: pdf (default), svg or png.")
    ] = None,
    width_mm: Annotated[
        float | None, typer.Option(help="Of the figures; default 88.9, one column.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a report again, compare runs, or write figures for a paper and results for MATLAB."""
    from pixloop.api.reporting import save_figures
    from pixloop.api.results import RESULTS_FILE, save_for_matlab
    from pixloop.charts.export import COLUMN_MM
    from pixloop.report.comparison import COMPARISON_PAGE, write_comparison

    if not figures and (kind or width_mm is not None):
        raise InputError("--format and --width-mm are for figures. Add --figures FOLDER.")
    if len(folders) > 1 and not out and not figures:
        out = Path("comparison.html")
    for_matlab = out and out.suffix.lower() == ".mat"
    if out and not for_matlab and len(folders) == 1:
        raise InputError(
            f"--out {out}: for one folder the name must end in .mat. Its report goes into that "
            "folder, and --figures FOLDER writes its figures."
        )
    if out:
        check_output(out, RESULTS_FILE if for_matlab else COMPARISON_PAGE, overwrite=overwrite)
    if figures:
        width_mm = COLUMN_MM if width_mm is None else width_mm
        paths = save_figures(
            folders, figures, kind or "pdf", width_mm=width_mm, overwrite=overwrite
        )
        for path in paths:
            say(f"Wrote {path} and {path.stem}.csv")
        if not paths:
            note("There is no figure: a sweep needs a key in --over, and a run that finished.")
    if out and for_matlab:
        save_for_matlab(folders, out)
        say(f"Wrote {out}")
    elif out:
        say_table(write_comparison(folders, out))
        say(f"Report: {out}")
    elif not figures:
        say(f"Report: {_draw_again(folders[0], overwrite)}")


def _draw_again(folder: Path, overwrite: bool) -> Path:
    from pixloop.report.run.run_report import write_report
    from pixloop.report.sweep_report import SWEEP_PAGE, write_sweep_report
    from sim.sweep.folder import SweepFolder

    if not (folder / "sweep.json").exists():
        return write_report(folder, overwrite=overwrite)
    sweep = SweepFolder(folder)
    check_output(folder / "report.html", SWEEP_PAGE, overwrite=overwrite)
    sweep.write_tables()
    return write_sweep_report(sweep)
