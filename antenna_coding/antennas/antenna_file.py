"""Antenna files: pixloop's own `.npz`, or any `.mat` or `.npz` with Z and Eoc or patterns."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from antenna_coding.antennas.band import with_neighbours
from antenna_coding.antennas.multiport import MAX_SWITCHES, Antenna, Check, FarField, scattering
from antenna_coding.antennas.physics_checks import OK, table_phase
from antenna_coding.antennas.state_table import StateTable
from antenna_coding.file_io.array_files import (
    Arrays,
    array_format,
    find_array,
    holding,
    list_arrays,
    read_arrays,
    write_arrays,
)
from antenna_coding.file_io.files import check_version
from antenna_coding.file_io.foreign import hdf5_advice, refuse_foreign
from antenna_coding.file_io.outputs import check_output
from antenna_coding.support.errors import InputError

VERSION = 2
"""That of a table of states. An antenna with a network is still written as version 1."""
BUILTIN = "builtin"
DATA = Path(__file__).parents[1] / "data"
_KINDS = [holding("an antenna from pixloop", "name", each) for each in ("Eoc", "patterns")]
ANTENNA_FILE = replace(_KINDS[0], recognises=lambda path: any(k.recognises(path) for k in _KINDS))
_IMPORT = "`pixloop antenna import`"


def load_antenna(source: str | Path = BUILTIN) -> Antenna:
    """Read an antenna file; with no argument, the built-in antenna."""
    path = DATA / "antenna.npz" if str(source) == BUILTIN else Path(source)
    if array_format(path) is None:
        refuse_foreign(path)
        raise InputError(
            f"{path}: not an antenna file, which is a .npz or .mat file with Z and Eoc. "
            f"Make one from a Touchstone file and far fields with {_IMPORT}."
        )
    arrays = read_arrays(path)
    if "format_version" in arrays:
        check_version(path, arrays["format_version"].squeeze().tolist(), VERSION)
    if all(find_array(arrays, path, *names) is None for names in (["Z"], ["Eoc", "E_oc"])) and (
        find_array(arrays, path, "patterns") is not None
    ):
        return _load_table(arrays, path)
    z, eoc = (_matrix(arrays, path, name) for name in ("Z", "Eoc"))
    if z.shape[0] != z.shape[1] or not 2 <= len(z) <= MAX_SWITCHES + 1:
        raise InputError(
            f"{path}: Z is {z.shape[0]} x {z.shape[1]}; it must be square, for a feed and 1 to "
            f"{MAX_SWITCHES} switches."
        )
    if len(z) not in eoc.shape:
        raise InputError(
            f"{path}: Eoc is {eoc.shape[0]} x {eoc.shape[1]}; it needs a column for each of the "
            f"{len(z)} ports of Z, the feed first."
        )
    eoc = eoc if eoc.shape[1] == len(z) else np.ascontiguousarray(eoc.T)

    part, facts = partial(_part, arrays, path), _facts(arrays, path, *eoc.shape)
    antenna = Antenna(z, eoc, layout=part("layout", "iuf", len(z), 2), **facts)
    far_field = antenna.far_field
    check_solvable(antenna, path)
    hertz = part("band_frequency_hz", "iuf", None)
    needed = {"band_Z", "band_Eoc", "band_frequency_hz", *["band_far_field"] * bool(far_field)}
    if 0 < len(needed & set(arrays)) < len(needed):
        raise InputError(f"{path}: {', '.join(sorted(needed))} go together. Import it again.")
    if hertz is None:
        return antenna
    zs = part("band_Z", "fc", len(hertz), *z.shape).astype(complex)
    eocs = part("band_Eoc", "fc", len(hertz), *eoc.shape).astype(complex)
    fields: Any = far_field and part("band_far_field", "fc", len(hertz), *far_field.field.shape)
    neighbours = []
    for k, each in enumerate(hertz.tolist()):
        far = far_field and replace(far_field, field=fields[k])
        neighbours.append(replace(antenna, z=zs[k], eoc=eocs[k], frequency_hz=each, far_field=far))
        check_solvable(neighbours[-1], path)
    try:
        return with_neighbours(antenna, neighbours)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _load_table(arrays: Arrays, path: Path) -> StateTable:
    patterns, coders = (find_array(arrays, path, name) for name in ("patterns", "coders"))
    assert patterns is not None
    if patterns.ndim == 2:
        patterns = _states_in_columns(patterns, coders, arrays, path)
    facts = _facts(arrays, path, *patterns.shape) if patterns.ndim == 2 else {}
    gain_db = float(_part(arrays, path, "gain_db", "iuf") or 0)
    try:
        table = StateTable.of(patterns, coders, gain_db=gain_db, **facts)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if (phase := table_phase(table)).status != OK:
        logging.getLogger(__name__).warning(f"{path}: {phase.detail}.")
    return table


def _states_in_columns(patterns: Any, coders: Any, arrays: Arrays, path: Path) -> Any:
    """The patterns, transposed if the directions or the coders show that they must be."""
    rows, columns = patterns.shape
    directions, doubtful = arrays.get("directions"), "format_version" not in arrays
    if directions is not None:
        return patterns.T if rows != 2 * len(directions) == columns else patterns
    if coders is not None:
        counts = (coders.size,) if coders.dtype.kind in "US" else coders.shape
        return patterns.T if columns not in counts and rows in counts else patterns
    if columns > rows and doubtful:
        logging.getLogger(__name__).warning(
            f"{path}: patterns is read as {columns} states over {rows} rows of angles. If it is "
            f"{rows} states, transpose it."
        )
    return patterns


def _facts(arrays: Arrays, path: Path, rows: int, columns: int) -> dict[str, Any]:
    """The optional fields that a network and a table of states share."""
    part = partial(_part, arrays, path)
    far_field, angles = None, part("far_directions", "iuf", None, 2)
    if ("far_field" in arrays) != (angles is not None):
        raise InputError(f"{path}: far_field and far_directions go together. Import it again.")
    if angles is not None:
        field = part("far_field", "fc", 2, len(angles), columns)
        far_field = FarField(angles, field, part("far_solid_angles", "iuf", len(angles)))
    name, frequency = part("name", "U"), part("frequency_hz", "iuf")
    notes, checks = part("notes", "U", None), part("import_checks", "U", None, 3)
    return {
        "name": path.stem if name is None else str(name),
        "frequency_hz": None if frequency is None else float(frequency),
        "directions": part("directions", "iuf", -1 if rows % 2 else rows // 2, 2),
        "far_field": far_field,
        "notes": () if notes is None else tuple(notes.tolist()),
        "import_checks": () if checks is None else tuple(Check(*row) for row in checks.tolist()),
    }


def _part(arrays: Arrays, path: Path, name: str, kinds: str, *shape: int | None) -> Any:
    """An optional array of this shape, where None stands for any length."""
    value = arrays.get(name)
    if value is None:
        return None
    if len(shape) < 2:  # MATLAB has only matrices
        value = value.ravel() if shape else value.squeeze()
    if (
        value.dtype.kind not in kinds
        or value.ndim != len(shape)
        or any(size not in (None, n) for size, n in zip(shape, value.shape, strict=True))
        or (kinds != "U" and not (value.size and _is_usable(value)))
        or (name.endswith(("frequency_hz", "solid_angles")) and (value <= 0).any())
    ):
        raise InputError(
            f"{path}: {name} has the wrong shape, type or values. Import or build the antenna "
            f"again, or save it without {name}."
        )
    if kinds == "U":
        return np.char.rstrip(value, " ")  # MATLAB pads its lines to one length
    return value.astype(float) if kinds == "iuf" else value


def _is_usable(value: NDArray[Any]) -> bool:
    return bool(np.isfinite(value).all()) and float(abs(value).max()) < 1e17


def _matrix(arrays: Arrays, path: Path, name: str) -> NDArray[Any]:
    value = find_array(arrays, path, name, "E_oc" if name == "Eoc" else name)
    if value is None:
        raise InputError(
            f"{path}: no variable {name}; an antenna needs Z and Eoc, or the patterns of its "
            f"states, and the file holds {list_arrays(arrays)}. For other names or S-parameters, "
            f"use {_IMPORT}." + hdf5_advice(path)
        )
    if value.ndim != 2 or not value.size:
        raise InputError(
            f"{path}: {list_arrays({name: value})} must be a matrix. "
            f"To choose from several frequencies, use {_IMPORT}."
        )
    if value.dtype.kind not in "iufc" or not _is_usable(value):
        raise InputError(f"{path}: {name} must hold finite numbers, with no NaN. Save it again.")
    return value.astype(complex)


def check_solvable(antenna: Antenna, path: Path) -> None:
    """Refuse an antenna whose coders have no currents or no patterns."""
    try:
        scattering(antenna.z)
        patterns = antenna.pattern(antenna.probe_coders(6))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if not np.linalg.norm(patterns, axis=1).max() > 0.5:
        raise InputError(f"{path}: the patterns in Eoc are zero. Export them again.")


def save_antenna(antenna: Antenna, path: str | Path, *, overwrite: bool = False) -> None:
    """Write an antenna as `.npz` or `.mat`. To replace another kind of file needs `overwrite`."""
    check_output(Path(path), ANTENNA_FILE, overwrite=overwrite)
    arrays: dict[str, Any] = {
        "format_version": 1,
        "name": antenna.name,
        "Z": antenna.z,
        "Eoc": antenna.eoc,
        "frequency_hz": antenna.frequency_hz,
        "directions": antenna.directions,
        "layout": antenna.layout,
        "notes": antenna.notes or None,
        "import_checks": antenna.import_checks or None,
    }
    if isinstance(antenna, StateTable):
        coders = antenna.coders if antenna.has_coders else None
        arrays |= {"format_version": VERSION, "Z": None, "Eoc": None, "patterns": antenna.eoc}
        arrays |= {"coders": coders, "gain_db": antenna.gain_db}
    if antenna.far_field is not None:
        arrays["far_directions"] = antenna.far_field.directions
        arrays["far_field"] = antenna.far_field.field.astype(np.complex64)
        arrays["far_solid_angles"] = antenna.far_field.solid_angles
    if band := antenna.neighbours:
        arrays["band_frequency_hz"] = [each.frequency_hz for each in band]
        arrays["band_Z"], arrays["band_Eoc"] = [e.z for e in band], [e.eoc for e in band]
        fields = [each.far_field.field for each in band if each.far_field]
        arrays["band_far_field"] = np.array(fields, np.complex64) if fields else None
    write_arrays(Path(path), {name: value for name, value in arrays.items() if value is not None})
