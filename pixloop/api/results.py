"""A run's or a sweep's results as arrays, for pandas and for MATLAB."""

import io
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from antenna_coding.file_io.files import MEGABYTE, write_atomic
from antenna_coding.file_io.outputs import FileKind
from antenna_coding.file_io.text import read_toml
from antenna_coding.support.errors import InputError
from sim.run_folder import holds_run, read_result, read_slots
from sim.sweep.folder import SweepFolder

VERSION = 1
Table = dict[str, NDArray[Any]]
_MOST_MAT_BYTES = 2000 * MEGABYTE
_COUNTS = re.compile(r"slot|late|pilot_states|baseline|lost|clipped|changed|(codeword|chosen)_\d+")


@dataclass(frozen=True)
class Results:
    """`table` and `points` are columns by name, as `pandas.DataFrame` takes them.

    A run's `table` has a row for each slot, and its `summary` is that of `run`. A sweep's has a row
    for each run, and its `points` the means and their `_ci95`. `scenario` has the run's keys by
    table, or those of the sweep's first point. NaN was not measured.
    """

    scenario: dict[str, Any]
    summary: dict[str, Any]
    table: Table
    points: Table


def load_results(folder: str | Path) -> Results:
    """What the folder of a run or a sweep holds so far. It is only read."""
    folder = Path(folder)
    if (folder / "sweep.json").exists():
        sweep = SweepFolder(folder)
        runs, means = (_columns(rows, sweep.points[0]) for rows in (sweep.results(), sweep.means()))
        return Results(read_toml(folder / "first-point.toml"), {}, runs, means)
    if not holds_run(folder):
        raise InputError(f"{folder}: no results here. Name the folder of a run or a sweep.")
    summary = read_result(folder) if (folder / "summary.json").exists() else {}
    chunks, table = list(read_slots(folder)), {}
    for name in chunks[0] if chunks else ():
        column = np.concatenate([chunk[name] for chunk in chunks])
        whole = _COUNTS.fullmatch(name) and (column == column.round()).all()
        table[name] = column.astype(np.int64) if whole else column
    return Results(read_toml(folder / "scenario.toml"), summary, table, {})


def _columns(rows: Sequence[Mapping[str, Any]], swept: Mapping[str, Any]) -> Table:
    """A figure that each user has becomes `name_1` and so on. A swept list stays one JSON text."""
    flat: list[dict[str, Any]] = [{} for _ in rows]
    for row, cells in zip(rows, flat, strict=True):
        for key, value in row.items():
            if isinstance(value, list) and key not in swept:
                cells |= {f"{key}_{user}": each for user, each in enumerate(value, 1)}
            else:
                cells[key] = value
    names = dict.fromkeys(name for cells in flat for name in cells)
    return {name: _column([cells.get(name) for cells in flat]) for name in names}


def _column(values: Sequence[Any]) -> NDArray[Any]:
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.array(values, float if None in values else None)
    texts = ["" if v is None else v if isinstance(v, str) else json.dumps(v) for v in values]
    return np.array(texts, object)


def _holds_results(path: Path) -> bool:
    from scipy.io import whosmat

    try:
        return "pixloop_results_version" in [name for name, _, _ in whosmat(path)]
    except Exception:  # SciPy has many errors for a file that is no MAT file
        return False


RESULTS_FILE = FileKind("results for MATLAB", (".mat",), _holds_results)


def save_for_matlab(folders: Sequence[Path], path: Path) -> None:
    """One folder's structs as variables, or several folders' in the cell array `results`."""
    from scipy.io import savemat

    loaded = [load_results(folder) for folder in folders]
    if sum(8 * len(c) for each in loaded for c in each.table.values()) > _MOST_MAT_BYTES:
        raise InputError(f"{path}: a MAT file holds 2 GB. Read slots.csv with `datastore` instead.")
    structs = [
        {"folder": str(folder), "scenario": each.scenario}
        | (
            {"runs": each.table, "points": each.points}
            if each.points
            else {"summary": each.summary, "slots": each.table}
        )
        for folder, each in zip(folders, loaded, strict=True)
    ]
    content = structs[0] if len(structs) == 1 else {"results": structs}
    buffer = io.BytesIO()
    variables = _for_matlab({"pixloop_results_version": VERSION, **content})
    savemat(buffer, variables, long_field_names=True, do_compression=True, oned_as="column")
    write_atomic(path, buffer.getvalue())


def _for_matlab(value: Any) -> Any:
    """Numbers become doubles, null NaN, lists of anything else cells, and dots in names `_`."""
    if isinstance(value, Mapping):
        return {re.sub(r"\W", "_", key)[:63]: _for_matlab(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return value.astype(float) if value.dtype.kind in "iu" else value
    if isinstance(value, list):
        items = [_for_matlab(each) for each in value]
        if all(isinstance(each, float) for each in items):
            return np.array(items)
        return np.fromiter(items, object, len(items))
    if isinstance(value, bool | str):
        return value
    return np.nan if value is None else float(value)
