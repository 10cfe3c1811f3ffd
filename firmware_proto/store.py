"""The virtual board's two table slots, in the same layout as the C core's."""

import mmap
import struct
from pathlib import Path
from zlib import crc32

from firmware_proto.messages import IDENTITY_BYTES, PAGE, Status
from firmware_proto.table import Header

Memory = bytearray | mmap.mmap
_RECORD = struct.Struct(f"<4sIII{IDENTITY_BYTES}s")
_MAGIC = b"PXC\1"


def storage_file(folder: Path, name: str, size: int) -> Path:
    """A board's storage in `folder`, made blank unless it is there already."""
    path = folder / f"{name}.bin"
    folder.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        file.write(b"\xff" * max(size - file.tell(), 0))
    return path


def map_storage(path: Path) -> mmap.mmap:
    """The file as memory."""
    with path.open("r+b") as file:
        return mmap.mmap(file.fileno(), 0)


class Store:
    """`table`, `image` and `identity` are those of the newest slot that is whole."""

    def __init__(self, memory: Memory, outputs: int) -> None:
        self._memory, self._outputs, self._slot_bytes = memory, outputs, len(memory) // 2
        self.capacity = self._slot_bytes - PAGE
        self._load()

    def _load(self) -> None:
        self.image, self.identity = b"", bytes(IDENTITY_BYTES)
        self._generation, self._active = 0, 1
        for slot in 0, 1:
            start = slot * self._slot_bytes
            record = bytes(self._memory[start : start + _RECORD.size + 4])
            magic, generation, length, crc, identity = _RECORD.unpack_from(record)
            whole = magic == _MAGIC and record == _sealed(record[:-4])
            if whole and generation > self._generation and (image := self._find(slot, length, crc)):
                self.image, self.identity = image, identity
                self._generation, self._active = generation, slot
        self.table = Header.parse(self.image)

    def _find(self, slot: int, length: int, crc: int) -> bytes:
        start = slot * self._slot_bytes + PAGE
        image = bytes(self._memory[start : start + min(length, self.capacity)])
        table = Header.parse(image)
        fits = table and 0 < table.outputs <= self._outputs and 0 < table.codewords <= 0x8000
        sound = table and fits and table.length == length == len(image) and crc32(image) == crc
        return image if sound else b""

    def span(self, spare: bool, offset: int, count: int) -> slice | None:
        """Where part of a slot's image lies, unless that is outside it or crosses a page."""
        if not count or offset >= self.capacity or offset % PAGE + count > PAGE:
            return None
        start = (self._active ^ spare) * self._slot_bytes + PAGE + offset
        return slice(start, start + count)

    def read(self, span: slice) -> bytes:
        """Bytes of storage."""
        return bytes(self._memory[span])

    def write(self, span: slice, data: bytes) -> None:
        """Change bytes of storage."""
        self._memory[span] = data

    def commit(self, length: int, crc: int, identity: bytes) -> Status:
        """Make the spare slot the active one, if it holds that image."""
        spare = 1 - self._active
        if not self._find(spare, length, crc):
            return Status.BAD_IMAGE
        record = _sealed(_RECORD.pack(_MAGIC, self._generation + 1, length, crc, identity))
        self.write(slice(spare * self._slot_bytes, spare * self._slot_bytes + len(record)), record)
        self._load()
        return Status.OK


def _sealed(record: bytes) -> bytes:
    return record + crc32(record).to_bytes(4, "little")
