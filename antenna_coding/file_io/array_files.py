"""Named arrays from NumPy and MATLAB files. Nothing is unpickled."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from antenna_coding.file_io.files import MEGABYTE, Allowance, read_head, write_atomic
from antenna_coding.file_io.foreign import refuse_foreign
from antenna_coding.file_io.matlab import read_v5, read_v73
from antenna_coding.file_io.outputs import FileKind
from antenna_coding.support.errors import InputError

LIMIT = 2048 * MEGABYTE
Arrays = dict[str, NDArray[Any]]
_STARTS = {
    b"PK\x03\x04": "npz",
    b"\x93NUMPY": "npy",
    b"MATLAB 7.": "hdf5",
    b"\x89HDF\r\n": "hdf5",
    b"MATLAB 5.0": "mat",
}
# What the libraries raise for a damaged file.
DAMAGE = (
    *(OSError, ValueError, EOFError, RuntimeError, TypeError, LookupError, ArithmeticError),
    *(SyntaxError, Warning, tokenize.TokenError, zipfile.BadZipFile, zlib.error),
)


def array_format(path: Path) -> str | None:
    """`npz`, `npy`, `mat` (MATLAB v5 to v7) or `hdf5` (v7.3), by content. None for all else."""
    head = read_head(path, 128)
    if head[124:] in (b"\0\1IM", b"\1\0MI"):
        return "mat"
    return next((kind for start, kind in _STARTS.items() if head.startswith(start)), None)


def read_arrays(path: Path, limit: int = LIMIT) -> Arrays:
    """Every array in a `.npz`, `.npy` or `.mat` file that unpacks to at most `limit` bytes.

    The array of a `.npy` is named by the file's stem. MATLAB arrays have MATLAB's shape, and
    nested ones its names: `result.Z`, `layers{2}`, `runs(3).H`. Character matrices and cells of
    text are arrays of strings. What is no plain array (a table, an object, a sparse matrix)
    comes back empty.
    """
    kind, allowance = array_format(path), Allowance(path, limit)
    if kind is None:
        refuse_foreign(path)
        raise InputError(
            f"{path}: not a NumPy (.npz, .npy) or MATLAB (.mat) file. Save it with numpy.savez, "
            "or with save -v7 in MATLAB or Octave."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # SciPy only warns of a lost variable
            arrays = _READERS[kind](path, allowance)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{path}: the file is cut short or damaged ({str(error)[:80]}). Copy or save it again."
        ) from error
    # Compiled kernels take only this machine's byte order.
    return {name: a.astype(a.dtype.newbyteorder("="), copy=False) for name, a in arrays.items()}


def _read_npy_file(path: Path, allowance: Allowance) -> Arrays:
    with path.open("rb") as file:
        return {path.stem: _read_npy(file, allowance)}


def _read_npz(path: Path, allowance: Allowance) -> Arrays:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    arrays[member.removesuffix(".npy")] = _read_npy(file, allowance)
    if not arrays:
        raise InputError(
            f"{path}: this zip archive or workbook holds no NumPy arrays. Unpack it, save the "
            "sheet as CSV, or save the arrays with numpy.savez."
        )
    return arrays


def _read_npy(file: IO[bytes], allowance: Allowance) -> NDArray[Any]:
    npy: Any = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(
            f"{allowance.path}: it holds pickled Python objects, which could run code. "
            "Save plain arrays of numbers, each under its own name, with numpy.savez."
        )
    allowance.spend(abs(math.prod(shape)) * max(dtype.itemsize, 1))
    file.seek(0)
    return np.asarray(npy.read_array(file, allow_pickle=False))


_READERS = {"npy": _read_npy_file, "npz": _read_npz, "mat": read_v5, "hdf5": read_v73}


def find_array(arrays: Arrays, path: Path, *names: str) -> NDArray[Any] | None:
    """The array with the first of `names` that is there, in any letter case or inside a struct."""
    for name in names:
        if name in arrays:
            return arrays[name]
        found = [key for key in arrays if f".{key}".lower().endswith(f".{name.lower()}")]
        if len(found) > 1:
            raise InputError(
                f"{path}: both {found[0]} and {found[1]} could be {name}. Keep one, or name it."
            )
        if found:
            return arrays[found[0]]
    return None


def list_arrays(arrays: Arrays) -> str:
    """Names and shapes, for a message: `Z (40 x 40), Eoc (144 x 40)`."""
    shapes = [
        f"{name[:60]} ({' x '.join(map(str, value.shape or (1,)))})"
        if value.size
        else f"{name[:60]} (empty, or no plain array)"
        for name, value in arrays.items()
    ]
    return ", ".join(shapes[:12] + ["..."] * (len(shapes) > 12)) or "nothing"


def write_arrays(path: Path, arrays: Mapping[str, Any], compress: bool = True) -> None:
    """Write a MATLAB file if the name ends in `.mat`, and otherwise a `.npz`, atomically."""
    buffer = io.BytesIO()
    if path.suffix.lower() == ".mat":
        from scipy.io import savemat

        variables = {name: _for_matlab(np.asarray(value)) for name, value in arrays.items()}
        savemat(buffer, variables, do_compression=compress, oned_as="column")
    else:
        (np.savez_compressed if compress else np.savez)(buffer, **arrays)
    write_atomic(path, buffer.getvalue())


def _for_matlab(array: NDArray[Any]) -> NDArray[Any]:
    """Whole numbers become doubles, since MATLAB rounds and clips all arithmetic on integers."""
    return array.astype(float) if array.dtype.kind in "iu" else array


def holding(name: str, *variables: str, suffixes: tuple[str, ...] = (".npz", ".mat")) -> FileKind:
    """A kind of file from `write_arrays`, known by its `format_version` and these variables."""

    def recognises(path: Path) -> bool:
        return {"format_version", *variables} <= set(read_arrays(path))

    return FileKind(name, suffixes, recognises)
