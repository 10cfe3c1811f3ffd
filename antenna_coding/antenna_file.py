"""Antenna files: pixloop's own `.npz`, or any `.mat` or `.npz` that holds Z and Eoc."""

from pathlib import Path
from typing import Any

import numpy as np

from antenna_coding.antenna import Antenna, FarField
from antenna_coding.arrays import read_arrays, write_arrays
from antenna_coding.errors import InputError
from antenna_coding.files import check_version

VERSION = 1
BUILTIN = "builtin"
DATA = Path(__file__).parent / "data"
MAX_SWITCHES = 512


def load_antenna(source: str | Path = BUILTIN) -> Antenna:
    """Read an antenna file; with no argument, the built-in antenna."""
    path = DATA / "antenna.npz" if str(source) == BUILTIN else Path(source)
    arrays = {name.lower(): value for name, value in read_arrays(path).items()}
    if "format_version" in arrays:
        check_version(path, arrays["format_version"].item(), VERSION)
    for name in ("Z", "Eoc"):
        value = arrays.get(name.lower())
        if value is None:
            raise InputError(f"{path}: no variable {name}; an antenna needs Z and Eoc.")
        if value.dtype.kind not in "iufc" or value.ndim != 2 or not np.isfinite(value).all():
            raise InputError(f"{path}: {name} must be a matrix of finite numbers.")
    z, eoc = arrays["z"].astype(complex), arrays["eoc"].astype(complex)
    if z.shape[0] != z.shape[1] or not 2 <= len(z) <= MAX_SWITCHES + 1:
        raise InputError(f"{path}: Z must be square, for a feed and 1 to {MAX_SWITCHES} switches.")
    if eoc.shape[1] != len(z) or not eoc.any():
        raise InputError(f"{path}: Eoc needs one non-zero column for each of {len(z)} ports.")
    far_field = None
    if "far_field" in arrays:
        far_field = FarField(
            arrays["far_directions"], arrays["far_field"], arrays.get("far_solid_angles")
        )
    return Antenna(
        z,
        eoc,
        name=str(arrays.get("name", path.stem)),
        frequency_hz=float(arrays["frequency_hz"].item()) if "frequency_hz" in arrays else None,
        directions=arrays.get("directions"),
        far_field=far_field,
        layout=arrays.get("layout"),
    )


def save_antenna(antenna: Antenna, path: str | Path) -> None:
    """Write pixloop's own antenna format."""
    arrays: dict[str, Any] = {
        "format_version": VERSION,
        "name": antenna.name,
        "Z": antenna.z,
        "Eoc": antenna.eoc,
        "frequency_hz": antenna.frequency_hz,
        "directions": antenna.directions,
        "layout": antenna.layout,
    }
    if antenna.far_field is not None:
        arrays["far_directions"] = antenna.far_field.directions
        arrays["far_field"] = antenna.far_field.field.astype(np.complex64)
        arrays["far_solid_angles"] = antenna.far_field.solid_angles
    write_arrays(Path(path), {name: value for name, value in arrays.items() if value is not None})
