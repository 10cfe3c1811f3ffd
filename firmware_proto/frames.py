"""COBS frames with a CRC-32."""

import struct
from typing import NamedTuple
from zlib import crc32

from cobs import cobs

MAX_PAYLOAD = 112
_HEAD = struct.Struct("<BIH")
_CRC_BYTES = 4
_SOUND = crc32(crc32(b"").to_bytes(_CRC_BYTES, "little"))
"""The CRC of any bytes followed by their own CRC."""
_SHORTEST = 1 + _HEAD.size + _CRC_BYTES
OVERHEAD = _SHORTEST + 2
"""Bytes on the line beside the payload."""


class Frame(NamedTuple):
    """A command, a reply or an event."""

    kind: int
    session: int
    sequence: int
    payload: bytes


def encode(kind: int, session: int, sequence: int, payload: bytes = b"") -> bytes:
    """A frame as it goes on the line. The zero in front ends any rubbish that came before."""
    plain = _HEAD.pack(kind, session, sequence) + payload
    return b"\0%b\0" % cobs.encode(plain + crc32(plain).to_bytes(_CRC_BYTES, "little"))


class Decoder:
    """Finds the sound frames in a stream of bytes, and counts the others in `errors`."""

    def __init__(self) -> None:
        self._rest = b""
        self.errors = 0

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that these bytes complete."""
        *pieces, rest = (self._rest + data).split(b"\0")
        self._rest = rest[: _SHORTEST + MAX_PAYLOAD + 1]
        frames = []
        for piece in filter(None, pieces):
            try:
                plain = cobs.decode(piece)
            except cobs.DecodeError:
                plain = b""
            if _SHORTEST <= len(piece) <= _SHORTEST + MAX_PAYLOAD and crc32(plain) == _SOUND:
                kind, session, sequence = _HEAD.unpack_from(plain)
                frames.append(Frame(kind, session, sequence, plain[_HEAD.size : -_CRC_BYTES]))
            else:
                self.errors += 1
        return frames
