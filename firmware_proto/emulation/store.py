"""The virtual board's two table slots, in the same layout as the C core's."""

import mmap
import struct
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from firmware_proto.messages import IDENTITY_BYTES, PAGE, Status, Stored
from firmware_proto.table import Header

Memory = bytearray | mmap.mmap
_RECORD = struct.Struct(f"<4sIII{IDENTITY_BYTES}s")
_MAGIC = b"PXC\1"
_SEALED_BYTES = _RECORD.size + 4
_COPY = 32
"""Where a slot's first page holds a copy of the other slot's record."""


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


class Record(NamedTuple):
    """A slot's commit record. Generation 0 is none."""

    generation: int = 0
    length: int = 0
    crc: int = 0
    identity: bytes = bytes(IDENTITY_BYTES)

    def seal(self) -> bytes:
        """As it is stored."""
        fields = _RECORD.pack(_MAGIC, *self)
        return fields + crc32(fields).to_bytes(4, "little")


def whole_record(sealed: bytes) -> Record:
    """The record at the start of these bytes, or none."""
    sealed = sealed[:_SEALED_BYTES]
    record = Record(*_RECORD.unpack_from(sealed)[1:])
    return record if record.seal() == sealed else Record()


def _mended(sealed: bytes) -> Record:
    """The whole record that is at most one bit away."""
    value = int.from_bytes(sealed)
    near = (value ^ flip for flip in [0, *(1 << bit for bit in range(8 * len(sealed)))])
    records = (whole_record(each.to_bytes(len(sealed))) for each in near)
    return next((record for record in records if record.generation), Record())


class Store:
    """`table` and `image` are those of the newest `record`, or none if they are damaged."""

    def __init__(self, memory: Memory, outputs: int) -> None:
        self._memory, self._outputs, self._slot_bytes = memory, outputs, len(memory) // 2
        self.capacity = self._slot_bytes - PAGE
        self._load()

    def _place(self, slot: int, copy: bool = False, size: int = _SEALED_BYTES) -> slice:
        start = (slot ^ copy) * self._slot_bytes + _COPY * copy
        return slice(start, start + size)

    def _load(self) -> None:
        self.record, self._active, self.condition = Record(), 1, Stored.SOUND
        for copy, slot in (False, 0), (False, 1), (True, 0), (True, 1):
            sealed = self.read(self._place(slot, copy))
            record = whole_record(sealed) if copy else _mended(sealed)
            if record.generation > self.record.generation:
                self.record, self._active = record, slot
                self.condition = Stored.MENDED if copy or record.seal() != sealed else Stored.SOUND
        self.image = self._find(self._active, self.record)
        self.table = Header.parse(self.image)
        if self.record.generation and not self.image:
            self._active ^= 1
            older = self._find(self._active, _mended(self.read(self._place(self._active))))
            self.condition = Stored.OLDER_WHOLE if older else Stored.DAMAGED

    def _find(self, slot: int, record: Record) -> bytes:
        _, length, crc, _ = record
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
        spare, record = 1 - self._active, Record(self.record.generation + 1, length, crc, identity)
        if self.condition >= Stored.DAMAGED:  # so that an interruption cannot hide the damage
            self.write(self._place(spare, copy=True), self.record.seal())
        if not self._find(spare, record):
            return Status.BAD_IMAGE
        return self._take_up(spare, record)

    def accept(self) -> Status:
        """Commit the older table anew, in place of a damaged one."""
        if self.condition != Stored.OLDER_WHOLE:
            return Status.BAD_ARGUMENT
        older = _mended(self.read(self._place(self._active)))
        return self._take_up(self._active, older._replace(generation=self.record.generation + 1))

    def _take_up(self, slot: int, record: Record) -> Status:
        self.write(self._place(slot, size=PAGE), record.seal().ljust(PAGE, b"\xff"))
        self.write(self._place(slot, copy=True), record.seal())
        self._load()
        return Status.OK if self.table and self.record == record else Status.STORAGE
