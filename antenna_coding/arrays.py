"""Named arrays from NumPy and MATLAB files. Nothing is unpickled."""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from antenna_coding.errors import InputError
from antenna_coding.files import MEGABYTE, check_file, write_atomic

LIMIT = 2048 * MEGABYTE


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Every array in a `.npz`, `.npy` or `.mat` file; that of a `.npy` is named by the stem."""
    check_file(path, LIMIT)
    try:
        if path.suffix.lower() == ".mat":
            from scipy.io import loadmat

            return {k: v for k, v in loadmat(path).items() if not k.startswith("__")}
        with path.open("rb") as file:
            content = np.load(file, allow_pickle=False)
            return {path.stem: content} if isinstance(content, np.ndarray) else dict(content)
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: not a whole .npz, .npy or .mat file of numbers. Save it again."
        ) from error


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write a compressed `.npz` atomically."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    write_atomic(path, buffer.getvalue())
