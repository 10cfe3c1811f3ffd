"""CURVE keys for the board server. Each side's file holds its own pair and the other's public."""

import json
import os
from pathlib import Path
from typing import NamedTuple

import zmq

from antenna_coding.file_io.files import MEGABYTE, check_version
from antenna_coding.file_io.text import read_json
from antenna_coding.support.errors import InputError

VERSION = 1
_FORMAT = "pixloop-board-key"


class Keys(NamedTuple):
    """In Z85."""

    public: bytes
    secret: bytes
    peer: bytes


def make_keys(folder: Path) -> tuple[Path, Path]:
    """Write `server.key` and `controller.key`, which only their owner may read."""
    paths = folder / "server.key", folder / "controller.key"
    if any(path.exists() for path in paths):
        raise InputError(f"{folder}: it holds keys already. Name another folder, or delete them.")
    pairs = zmq.curve_keypair(), zmq.curve_keypair()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, own, other in zip(paths, pairs, pairs[::-1], strict=True):
            content = {"format": _FORMAT, "format_version": VERSION, "role": path.stem}
            content |= {name: key.decode() for name, key in Keys(*own, other[0])._asdict().items()}
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(json.dumps(content, indent=1) + "\n")
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}).") from error
    return paths


def load_keys(path: Path, role: str) -> Keys:
    """The keys of the `server` or the `controller`."""
    content = read_json(path.expanduser(), MEGABYTE)
    if (content.get("format"), content.get("role")) != (_FORMAT, role):
        raise InputError(f"{path}: this is not a {role}.key from `pixloop board keys`. Name one.")
    check_version(path, content.get("format_version"), VERSION)
    keys = Keys(*(str(content.get(name)).encode() for name in Keys._fields))
    try:
        if (
            len(keys.peer) == len(keys.secret) == 40
            and zmq.curve_public(keys.secret) == keys.public
        ):
            zmq.curve_public(keys.peer)  # fails unless it is Z85
            return keys
    except (zmq.ZMQError, ValueError):
        pass
    raise InputError(f"{path}: the keys are damaged. Make new ones with `pixloop board keys`.")
