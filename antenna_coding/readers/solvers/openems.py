"""openEMS's far fields (nf2ff HDF5), and the port probes that tell how each run was driven."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from antenna_coding.file_io.array_files import DAMAGE
from antenna_coding.file_io.files import MEGABYTE
from antenna_coding.file_io.text import read_text
from antenna_coding.readers.numbers import Span
from antenna_coding.readers.pattern import MAX_DIRECTIONS, Block, Pattern, check_size
from antenna_coding.support.errors import InputError

_PROBE_LIMIT = 64 * MEGABYTE


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (*DAMAGE, AttributeError) as error:
        raise InputError(
            f"{path}: the HDF5 file is cut short or damaged ({str(error)[:80]}). Write it again."
        ) from error


def is_far_field(path: Path) -> bool:
    """Whether an HDF5 file is what CalcNF2FF writes."""
    with _opened(path) as file:
        return "nf2ff" in file and "Mesh" in file


def nf2ff_blocks(path: Path) -> list[Block]:
    """A block for each frequency."""
    with _opened(path) as file:
        frequencies = np.ravel(file["nf2ff"].attrs["Frequency"]).astype(float)
        if not (len(frequencies) and ((frequencies > 0) & (frequencies < 1e16)).all()):
            raise ValueError("its frequencies are not positive")
    # They are stored in single precision, which would move 2.4 GHz off the network's sample.
    rounded = [float(f"{hertz:.7g}") for hertz in frequencies]
    return [Block(hertz, partial(_read, path, n)) for n, hertz in enumerate(rounded)]


def _array(file: Any, name: str) -> NDArray[Any]:
    node = file[name]
    if node.external or node.is_virtual or node.size > MAX_DIRECTIONS or node.dtype.names:
        raise ValueError(f"{name} is not a plain array of up to {MAX_DIRECTIONS:,} numbers")
    value: NDArray[Any] = np.asarray(node[()]) + 0.0
    if not (abs(value) < 1e15).all():
        raise ValueError(f"{name} holds numbers that are not finite")
    return value


def _read(path: Path, number: int) -> Pattern:
    with _opened(path) as file:
        thetas, phis = (
            np.degrees(_array(file, f"Mesh/{name}").astype(float).ravel()).round(4)
            for name in ("theta", "phi")
        )
        check_size(path, len(thetas), len(phis))
        radius, parts = float(_array(file, "Mesh/r").ravel()[0]), []
        for name in (f"nf2ff/E_{each}/FD/f{number}" for each in ("theta", "phi")):
            if name in file:
                parts.append(_array(file, name))
            else:  # the older layout, with the axes the other way round
                parts.append((_array(file, f"{name}_real") + 1j * _array(file, f"{name}_imag")).T)
        if any(part.shape != (len(thetas), len(phis)) for part in parts) or radius <= 0:
            raise ValueError("the field does not fit the mesh")
    directions = np.stack(np.meshgrid(thetas, phis, indexing="ij"), -1).reshape(-1, 2)
    field = radius * np.array(parts, complex).reshape(2, -1)
    return Pattern.of(path, directions, field, distance_m=radius)


def port_probes(
    folder: Path, port: int, ports: int, hertz: float
) -> tuple[complex, complex] | None:
    """The voltage and current at the `port`-th lumped port of a run, on the far field's scale.

    A run is driven by a pulse, and its far field is that of the pulse's spectrum.
    """
    found = [re.fullmatch(r"port_ut(_?)(\d{1,6})", path.name) for path in folder.iterdir()]
    names = [m[1] + m[2] for m in sorted(filter(None, found), key=lambda m: int(m[2]))]
    if len(names) != ports:
        return None
    volts, amperes = (_spectrum(folder / f"port_{k}t{names[port]}", hertz) for k in "ui")
    return volts, amperes


def _spectrum(path: Path, hertz: float) -> complex:
    text = re.sub(r"%.*", "", read_text(path, _PROBE_LIMIT))
    times, values = Span(path, text + "\n").rows(2).T
    step = np.ptp(times) / max(len(times) - 1, 1)
    return complex(2 * step * values @ np.exp(-2j * np.pi * hertz * times))
