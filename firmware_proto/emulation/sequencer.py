"""The virtual board's outputs, and the queue of slots that steps them."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from firmware_proto.emulation.store import Store
from firmware_proto.messages import DWELL_STEPS, SAFE, UNKNOWN, Status, Stored

Latch = Callable[[int, bytes], int | None]
"""Puts a word on the outputs at a tick. Returns the tick by which it had, or None on failure."""


@dataclass
class Slot:
    """A queued slot and its outcome. Ticks here do not wrap."""

    sequence: int
    start: int
    window: int
    dwell: int
    indices: tuple[int, ...]
    status: Status = Status.OK
    done: int = 0
    slip: int = 0
    first: int = 0
    held: int = UNKNOWN


class Sequencer:
    """`index`, `word` and `tick` are those of the last latch. Slots end up in `finished`."""

    def __init__(self, store: Store, latch: Latch) -> None:
        self._store, self._latch = store, latch
        self.waiting: deque[Slot] = deque()
        self.finished: deque[Slot] = deque()
        self.index, self.word, self.tick = UNKNOWN, b"", 0

    @property
    def due(self) -> int | None:
        """When the next latch comes, or a wait for an edge ends."""
        if not self.waiting:
            return None
        slot = self.waiting[0]
        return slot.start + slot.window + (slot.done * slot.dwell + DWELL_STEPS // 2) // DWELL_STEPS

    def push(self, slot: Slot, now: int) -> None:
        """Add a slot to the queue."""
        slot.first = slot.start
        self.waiting.append(slot)
        if len(self.waiting) == 1:
            self._drop_late(now)

    def advance(self, now: int) -> None:
        """Do everything that is due."""
        while (due := self.due) is not None and due <= now:
            slot = self.waiting[0]
            status = Status.NO_EDGE if slot.window else self._step(slot, due)
            if status is not None:
                self._finish(status)
                self._drop_late(max(due, self.tick))

    def edge(self, now: int) -> None:
        """A trigger edge has come."""
        self.advance(now)
        if self.waiting and self.waiting[0].window and self.waiting[0].start <= now:
            self.waiting[0].start, self.waiting[0].window = now, 0
            self.advance(now)

    def cancel(self) -> None:
        """End every queued slot where it stands."""
        while self.waiting:
            self._finish(Status.CANCELLED)

    def put(self, index: int, now: int, word: bytes | None = None) -> bool:
        """Latch a word, by default the table's for that index. False if the outputs failed."""
        table = self._store.table
        if word is None:
            word = table.word(self._store.image, None if index == SAFE else index) if table else b""
        lost = not word and self._store.condition >= Stored.DAMAGED  # low may not be safe
        tick = now if lost else self._latch(now, word)
        self.index, self.word, self.tick = (
            (UNKNOWN, b"", now) if tick is None else (index, word, tick)
        )
        return tick is not None

    def _step(self, slot: Slot, due: int) -> Status | None:
        if not self.put(slot.indices[slot.done], due):
            return Status.OUTPUT
        slot.first = slot.first if slot.done else self.tick
        slot.slip = max(slot.slip, self.tick - due)
        slot.done += 1
        return Status.OK if slot.done == len(slot.indices) else None

    def _finish(self, status: Status) -> None:
        slot = self.waiting.popleft()
        slot.status = status
        slot.held = self.index if slot.done or slot.start >= self.tick else UNKNOWN
        self.finished.append(slot)

    def _drop_late(self, now: int) -> None:
        while self.waiting and not self.waiting[0].window and self.waiting[0].start < now:
            self._finish(Status.LATE)
