"""MATLAB files, flattened to named arrays. `array_files.read_arrays` is the way in."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from antenna_coding.file_io.files import MEGABYTE, Allowance, read_bytes

Named = Iterator[tuple[str, NDArray[Any]]]
_NOTHING = np.empty((0, 0))
_COMPLEX = np.dtype([("real", float), ("imag", float)])
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _SPARSE, _LAST_NUMERIC, _OPAQUE = 1, 2, 4, 5, 15, 17
_VARIABLE_BYTES = 256  # counted for every variable, so that their number is bounded too


def read_v5(path: Path, allowance: Allowance) -> dict[str, NDArray[Any]]:
    """The format of `save -v6` and `-v7`.

    SciPy trusts the file's sizes and type codes, and crashes the process on damaged ones. So each
    variable is unpacked within the allowance and checked before SciPy sees it.
    """
    from scipy.io import loadmat

    data = memoryview(read_bytes(path, allowance.limit))
    header = bytes(data[:128])
    arrays: dict[str, NDArray[Any]] = {}
    order = {b"IM": "<", b"MI": ">"}[header[126:]]
    for kind, body in _elements(data[128:], order):
        if kind == _COMPRESSED:
            kind, body = next(_elements(_inflate(body, allowance), order), (0, body))
        if kind != _MATRIX:
            raise ValueError("a variable has an unknown type")
        name, readable = _check_matrix(body, order, allowance)
        if name and readable:
            tag = struct.pack(order + "II", kind, len(body))
            single = io.BytesIO(b"".join([b"MATLAB".ljust(124), header[124:], tag, body]))
            arrays.update(_flatten(name, loadmat(single, variable_names=[name])[name]))
        elif name:
            arrays[name] = _NOTHING
    return arrays


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while len(data) >= 8:
        kind, size = struct.unpack(order + "II", data[:8])
        if kind >> 16:  # up to four bytes, inside the tag
            yield kind & 0xFFFF, data[4:8][: kind >> 16]
            data = data[8:]
            continue
        if size > len(data) - 8:
            raise ValueError("a variable runs past the end")
        yield kind, data[8 : 8 + size]
        data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]
    if any(data):
        raise ValueError("it ends inside a variable")


def _inflate(packed: memoryview, allowance: Allowance) -> memoryview:
    stream, unpacked = zlib.decompressobj(), bytearray()
    for start in range(0, len(packed), MEGABYTE // 16):
        unpacked += stream.decompress(packed[start : start + MEGABYTE // 16])
        # The tag states the size, so an oversized variable is refused before it is unpacked.
        stated = min(int.from_bytes(unpacked[4:8], end) for end in ("little", "big"))
        allowance.check(max(stated, len(unpacked)))
    return memoryview(unpacked)


def _check_matrix(body: memoryview, order: str, allowance: Allowance) -> tuple[str, bool]:
    """A variable's name, and whether SciPy may read it."""
    allowance.spend(_VARIABLE_BYTES)
    parts = list(_elements(body, order))
    if not parts:
        return "", True
    if bytes(body[:8]) != struct.pack(order + "II", 6, 8):
        raise ValueError("a variable has no flags")
    flags = struct.unpack(order + "I", parts[0][1][:4])[0]
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    name = bytes(parts[1 if kind == _OPAQUE else 2][1]).decode("latin-1")
    if kind == _SPARSE or kind > _LAST_NUMERIC or kind == 3:
        return name, False
    shape = np.frombuffer(parts[1][1], order + "i4").tolist()
    count, content = math.prod(shape), parts[3:]
    allowance.check(math.prod(max(abs(size), 1) for size in shape))
    if kind in (_CELL, _STRUCT):
        if kind == _STRUCT:
            length = np.frombuffer(content[0][1], order + "i4")[0]
            count, content = count * (len(content[1][1]) // int(length)), content[2:]
        if len(content) != count or any(each != _MATRIX for each, _ in content):
            raise ValueError(f"{name} has the wrong number of parts")
        allowance.spend(8 * abs(math.prod(shape)))
        readable = [_check_matrix(part, order, allowance)[1] for _, part in content]
        return name, all(readable)
    if kind == 0 or len(content) != 1 + (is_complex and kind != _CHAR) or len(shape) < 2:
        raise ValueError(f"{name} has the wrong number of parts")
    least = 0 if kind == _CHAR else count
    if any(each not in _PLAIN_TYPES or len(part) < least for each, part in content):
        raise ValueError(f"{name} has an unknown type or the wrong size")
    allowance.spend(max(count, sum(len(part) for _, part in content)))
    return name, True


def _flatten(name: str, value: Any) -> Named:
    if not isinstance(value, np.ndarray):
        yield name, _NOTHING
    elif value.dtype.names:
        for place, item in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                yield from _flatten(_member(name, place, value.size, field), item[field])
    elif value.dtype.hasobject:
        cells = enumerate(value.ravel("F"), 1)
        yield from _cells(name, [list(_flatten(f"{name}{{{i}}}", cell)) for i, cell in cells])
    else:
        yield name, value


def _member(name: str, place: int, count: int, field: str) -> str:
    return f"{name}({place}).{field}" if count > 1 else f"{name}.{field}"


def _cells(name: str, cells: list[list[tuple[str, NDArray[Any]]]]) -> Named:
    """A cell array's contents; cells that each hold one string become one array."""
    flat = [item for cell in cells for item in cell]
    if len(flat) == len(cells) and all(v.dtype.kind == "U" and v.size == 1 for _, v in flat):
        yield name, np.array([value.item() for _, value in flat], str)
    else:
        yield from flat


def read_v73(path: Path, allowance: Allowance) -> dict[str, NDArray[Any]]:
    """The format of `save -v7.3`, which is HDF5 with the dimensions reversed.

    An HDF5 file from another program keeps its own order.
    """
    import h5py

    def array(node: Any) -> NDArray[Any]:
        if node.external or node.is_virtual or node.shape is None:
            return _NOTHING  # the first two would read other files
        allowance.spend(math.prod(node.shape) * node.dtype.itemsize)
        if node.dtype.names == ("real", "imag"):
            # h5py overruns its buffer for a damaged compound, unless it is given a sound one.
            value = np.asarray(node.astype(_COMPLEX)[()]).view(complex)
        elif node.dtype.names:
            return _NOTHING
        else:
            value = np.asarray(node[()])
        return value.T if from_matlab or "MATLAB_class" in node.attrs else value

    def members(group: Any) -> Iterator[tuple[str, Any]]:
        for key in group:
            if key[:1] != "#" and isinstance(group.get(key, getlink=True), h5py.HardLink):
                yield key, group[key]

    def is_references(node: Any) -> bool:
        return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None

    def walk(name: str, node: Any) -> Named:
        allowance.spend(_VARIABLE_BYTES + allowance.limit // 200_000)
        kind = node.attrs.get("MATLAB_class", b"")
        if any(f"MATLAB_{mark}" in node.attrs for mark in ("empty", "sparse", "object_decode")):
            yield name, _NOTHING
        elif isinstance(node, h5py.Group):
            for field, child in members(node):
                if is_references(child) and "MATLAB_class" not in child.attrs:  # a struct array
                    for place, target in enumerate(array(child).ravel("F"), 1):
                        yield from walk(_member(name, place, child.size, field), file[target])
                else:
                    yield from walk(f"{name}.{field}", child)
        elif is_references(node):
            cells = enumerate(array(node).ravel("F"), 1)
            yield from _cells(name, [list(walk(f"{name}{{{i}}}", file[c])) for i, c in cells])
        elif not isinstance(node, h5py.Dataset) or node.dtype.hasobject:
            yield name, _NOTHING
        elif kind in (b"char", "char"):
            codes = np.ascontiguousarray(array(node), "<u2")
            rows = codes.reshape(-1, codes.shape[-1])
            yield name, np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        else:
            yield name, array(node)

    with h5py.File(path, "r", locking=False) as file:
        from_matlab = file.userblock_size >= 512
        return dict(item for name, node in members(file) for item in walk(name, node))
