"""One writer at a time in a folder. The system holds the lock, so a kill leaves none behind."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from antenna_coding.file_io.files import writing
from antenna_coding.file_io.outputs import check_output_folder
from antenna_coding.support.errors import InputError

_NAME = ".pixloop-lock"
_PATIENCE_S = 0.3  # `in_use` holds the lock for an instant


def _try_lock(file: int, shared: bool = False) -> bool:
    """False if another holds it. A file system that has no locks lets everyone in."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _acquire(path: Path) -> int:
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        with writing(path.parent):
            path.parent.mkdir(parents=True, exist_ok=True)
            file = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        with suppress(FileNotFoundError):  # the last holder removed it after we had opened it
            if _try_lock(file) and os.path.samestat(os.fstat(file), path.stat()):
                return file
        os.close(file)
        if time.monotonic() > deadline:
            raise InputError(
                f"{path.parent}: another run or sweep is writing there. "
                "Wait for it to end, or name another folder."
            )
        time.sleep(0.02)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder`, or refuse. Folders that this makes go again if nothing was put in them."""
    check_output_folder(folder)
    made = list(takewhile(lambda each: not each.exists(), [folder, *folder.parents]))
    file = _acquire(folder / _NAME)
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes no file that is open
            (folder / _NAME).unlink()
        os.close(file)
        with suppress(OSError):
            for each in made:
                each.rmdir()


def in_use(folder: Path) -> bool:
    """Whether a run or a sweep is writing there now."""
    try:
        with (folder / _NAME).open("rb") as file:
            return not _try_lock(file.fileno(), shared=True)
    except OSError:
        return False
