"""Measured patterns of a codebook's codewords, and their `.npz` file."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from antenna_coding.antennas.beamspace import EXACT, principal_axes
from antenna_coding.codebooks.codebook import Codebook
from antenna_coding.file_io.array_files import holding, read_arrays, write_arrays
from antenna_coding.file_io.files import check_version
from antenna_coding.support.array_types import Bits, Complex
from antenna_coding.support.errors import InputError

VERSION = 1
_ALIKE = holding("a calibration", "patterns", "coders")  # so does an antenna's table of states
CALIBRATION_FILE = replace(
    _ALIKE, recognises=lambda path: _ALIKE.recognises(path) and "name" not in read_arrays(path)
)
MAX_RANK = 64
MAX_COLUMNS = 8192


@dataclass(frozen=True, eq=False)
class Calibration:
    """`patterns` (M, R) of `coders` (M, Q): in state m a user hears patterns[m] H.

    The basis is one in which the channels H that were sounded are white, and the patterns' mean
    energy is one.
    """

    patterns: Complex
    coders: Bits


def save_calibration(calibration: Calibration, path: str | Path) -> None:
    """Write a calibration."""
    arrays = {"patterns": calibration.patterns.astype(np.complex64), "coders": calibration.coders}
    write_arrays(Path(path), {"format_version": VERSION, **arrays})


def load_calibration(source: str | Path, codebook: Codebook) -> Calibration:
    """Read the calibration of `codebook`."""
    path = Path(source)
    arrays = {name.lower(): value for name, value in read_arrays(path).items()}
    if not {"format_version", "patterns", "coders"} <= set(arrays):
        raise InputError(
            f"{path}: not a calibration, which holds format_version, patterns and coders. "
            "Make one with `pixloop calibrate`."
        )
    if "name" in arrays and "gain_db" in arrays:
        raise InputError(f"{path}: this is an antenna's table of states. Use it as antenna.file.")
    version, patterns = arrays["format_version"], arrays["patterns"]
    check_version(path, version.item() if version.size == 1 else None, VERSION)
    if not np.array_equal(arrays["coders"], codebook.coders):
        raise InputError(
            f"{path}: it was measured with another codebook. Set codebook.file to that one, or "
            "run `pixloop calibrate` again."
        )
    if (
        patterns.dtype.kind not in "iufc"
        or patterns.shape[:-1] != (len(codebook),)
        or patterns.shape[1] > MAX_COLUMNS
        or not 1e-12 < abs(patterns).max(initial=0) < 1e12
    ):
        raise InputError(
            f"{path}: patterns must be finite numbers, a row of at most {MAX_COLUMNS} for each of "
            f"the {len(codebook)} codewords. Run `pixloop calibrate` again."
        )
    patterns = patterns.astype(complex)
    if patterns.shape[1] > MAX_RANK:  # such as voltages over many angles, which span few directions
        patterns = patterns @ principal_axes(patterns, EXACT)[:, :MAX_RANK]
    if not 0.5 < (energy := np.mean(abs(patterns) ** 2) * patterns.shape[1]) < 2:
        patterns /= np.sqrt(energy)
    return Calibration(patterns, codebook.coders)
