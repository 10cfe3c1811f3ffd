"""Antennas, codebooks and channel arrays in the place of a scenario's files.

Each is written to a file that lasts as long as it is needed. So it is checked like any other,
copied into a run's folder and sent to a sweep's workers.
"""

import hashlib
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from antenna_coding.antennas.antenna_file import save_antenna
from antenna_coding.antennas.multiport import Antenna
from antenna_coding.codebooks.codebook import Codebook, save_codebook
from antenna_coding.support.errors import InputError

_TAKES = {"antenna": Antenna, "codebook": Codebook, "channel": np.ndarray}


class Files:
    """A folder for such files."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._written: dict[int, tuple[Any, str]] = {}

    def replace(self, keys: Any, prefix: str = "") -> Any:
        """Overrides, or the values of a sweep, with a file's name for each object."""
        if not isinstance(keys, Mapping):
            return keys
        replaced = {}
        for key, value in keys.items():
            name = f"{prefix}{key}".strip().lower()
            if isinstance(value, Mapping) and "." not in name:
                replaced[key] = self.replace(value, f"{name}.")
            else:
                replaced[key] = self._value(name, value) if name.endswith(".file") else value
        return replaced

    def _value(self, key: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self._value(key, each) for each in value]
        numbers = isinstance(value, np.ndarray) and value.dtype.kind in "fciu"
        if not numbers and not isinstance(value, Antenna | Codebook):
            return value
        if not any(isinstance(value, kind) and f"{t}.file" in key for t, kind in _TAKES.items()):
            raise InputError(
                f"{key} cannot be a {type(value).__name__}. An Antenna goes in antenna.file, a "
                "Codebook in codebook.file and an array in channel.file."
            )
        if id(value) not in self._written:
            self._written[id(value)] = value, self._write(value)
        return self._written[id(value)][1]

    def _write(self, value: Any) -> str:
        if isinstance(value, Antenna):
            save_antenna(value, path := self._folder / "antenna.npz")
        elif isinstance(value, Codebook):
            save_codebook(value, path := self._folder / "codebook.json")
        else:
            np.save(path := self._folder / "channel.npy", value)
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()[:8]
        return str(path.replace(path.with_stem(f"{path.stem}-{digest}")))


@contextmanager
def as_files() -> Iterator[Files]:
    """The files last until the end of the block."""
    with tempfile.TemporaryDirectory(prefix="pixloop-") as folder:
        yield Files(Path(folder).resolve())


def with_objects(
    overrides: Mapping[str, Any] | None, antenna: Any, codebook: Any, channel: Any
) -> Any:
    """The overrides, and the keys that the arguments of these names stand for."""
    given = {"antenna.file": antenna, "codebook.file": codebook, "channel.file": channel}
    keys = {key: value for key, value in given.items() if value is not None}
    if not keys or not isinstance(overrides or {}, Mapping):
        return overrides or {}
    return {**({} if channel is None else {"channel.model": "trace"}), **(overrides or {}), **keys}
