"""Bounded reads and atomic writes."""

import errno
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from antenna_coding.support.errors import DiskFullError, InputError

MEGABYTE = 1 << 20


def check_file(path: Path, limit: int) -> None:
    """Refuse anything but a regular file of 1 to `limit` bytes."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file.")
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path}: the file is empty. Save or export it again.")
    if size > limit:
        raise InputError(
            f"{path}: {size / MEGABYTE:.1f} MB is over the limit of {limit / MEGABYTE:g} MB "
            "for this kind of file. Check that it is the right file, or export less."
        )


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a file of at most `limit` bytes."""
    check_file(path, limit)
    return read_head(path, -1)


def read_head(path: Path, size: int) -> bytes:
    """The first `size` bytes of a file of any length."""
    check_file(path, sys.maxsize)
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}).") from error


def unpacked(data: bytes, path: Path, size: int) -> bytes:
    """The first `size` bytes that gzip data holds. Other data comes back as it is."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return zlib.decompressobj(wbits=31).decompress(data, size)
    except zlib.error as error:
        raise InputError(f"{path}: this gzip file is damaged. Copy or make it again.") from error


@dataclass
class Allowance:
    """The bytes that a compressed file may unpack to."""

    path: Path
    limit: int
    spent: int = 0

    def check(self, size: int) -> None:
        """Refuse the file if `size` more bytes would be too many."""
        if self.spent + size > self.limit:
            raise InputError(
                f"{self.path}: it unpacks to more than the limit of {self.limit / MEGABYTE:g} MB, "
                "or is damaged. Save only the variables that are needed."
            )

    def spend(self, size: int) -> None:
        """Count `size` bytes, before they are unpacked."""
        self.check(size)
        self.spent += size


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name `path` in the error of a write that fails, which the system does not."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        problem = f"{path}: cannot write it ({error.strerror})."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise DiskFullError(f"{problem} Free some space, or choose another disk.") from error
        raise InputError(f"{problem} Choose another place.") from error


def write_atomic(path: Path, data: bytes | str) -> None:
    """Replace `path` whole or not at all, making its folder. Text is written as UTF-8."""
    scratch = path.parent / f".{path.name}.{os.getpid()}.tmp"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("wb") as file:
                file.write(data.encode() if isinstance(data, str) else data)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def check_version(path: Path, found: object, newest: int) -> None:
    """Refuse a stored format that this release does not know."""
    if type(found) not in (int, float):  # MATLAB saves a whole number as a float
        raise InputError(
            f"{path}: the format version is {str(found)[:40]!r}, and must be a number with no "
            f"quotes, such as {newest}."
        )
    if found not in range(1, newest + 1):
        raise InputError(
            f"{path}: format version {found!r} is not one that this pixloop reads "
            f"(1 to {newest}). If a newer release wrote the file, upgrade pixloop."
        )
