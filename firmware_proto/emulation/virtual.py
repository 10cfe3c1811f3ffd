"""The virtual board: the protocol in Python, with no clock, port or thread of its own."""

import struct
from collections.abc import Callable

from firmware_proto import messages as wire
from firmware_proto.emulation.sequencer import Latch, Sequencer, Slot
from firmware_proto.emulation.store import Memory, Store
from firmware_proto.frames import Decoder, Frame, encode
from firmware_proto.messages import Condition, Description, Kind, Status
from firmware_proto.wiring import MAX_OUTPUTS

STORAGE_BYTES = 2 * 0x220000
"""Enough for the largest codebook on the most outputs."""
VIRTUAL = Description(
    wire.VERSION, 64, wire.MAX_STEPS, True, MAX_OUTPUTS, 2048, 0, 1, 0, 0, "virtual"
)


class _RefusedError(Exception):
    """Its argument is the reply's status."""


def _require(condition: object, otherwise: Status = Status.BAD_ARGUMENT) -> None:
    if not condition:
        raise _RefusedError(otherwise)


class VirtualBoard:
    """Every call takes the present tick, unwrapped, and `take` gives what the board has sent.

    `read_back` asks the outputs themselves for their word, where they can tell.
    """

    def __init__(
        self,
        memory: Memory,
        latch: Latch = lambda tick, word: tick,
        limits: Description = VIRTUAL,
        read_back: Callable[[], bytes | None] = lambda: None,
    ) -> None:
        self.store = Store(memory, limits.outputs)
        self._limits = limits._replace(capacity_bytes=self.store.capacity)
        self._word_bytes, self._read_back = (limits.outputs + 7) // 8, read_back
        self._sequencer, self._decoder = Sequencer(self.store, latch), Decoder()
        self._session = self._sequence = self._heard = self._session_silence = self._silence = 0
        self._reply, self._sent, self._booted = b"", bytearray(), 0
        self._commands: dict[int, tuple[Callable[[bytes], bytes], range | list[int]]] = {
            Kind.OPEN: (self._open, [wire.TICK.size]),
            Kind.DESCRIBE: (self._describe, [0]),
            Kind.CLOCK: (lambda _: _tick(self._heard), [0]),
            Kind.SET: (lambda data: self._set(self._indices(data)[0]), [wire.INDEX.size]),
            Kind.SET_RAW: (lambda word: self._set(wire.RAW, word), range(1, self._word_bytes + 1)),
            Kind.SAFE: (lambda _: self._set(wire.SAFE), [0]),
            Kind.STATE: (self._state, [0]),
            Kind.QUEUE: (self._queue, range(14, 14 + 2 * limits.max_steps, 2)),
            Kind.WRITE: (self._write, range(5, 5 + wire.PAGE)),
            Kind.READ: (self._read, [wire.READ.size]),
            Kind.COMMIT: (self._commit, [wire.COMMIT.size]),
            Kind.CONDITION: (self._condition, [0]),
            Kind.ACCEPT: (self._commit, [0]),
        }

    def boot(self, now: int) -> None:
        """Latch the safe state and greet the host."""
        self._booted = now
        self._sequencer.put(wire.SAFE, now)
        self._sent += encode(Kind.BOOT, 0, 0, bytes([wire.VERSION]))

    @property
    def due(self) -> int | None:
        """When `advance` next has something to do."""
        due, quiet = self._sequencer.due, self._heard + self._silence + 1
        return quiet if self._silence and (due is None or quiet < due) else due

    def advance(self, now: int, data: bytes = b"") -> None:
        """Do what is due, and then what `data` from the host asks for."""
        self._sequencer.advance(now)
        if self._silence and now - self._heard > self._silence:
            self.abandon(now)
        self._report(now)
        if data:
            for frame in self._decoder.feed(data):
                self._handle(frame, now)
            self.advance(now)

    def edge(self, now: int) -> None:
        """A trigger edge has come."""
        self._sequencer.edge(now)

    def abandon(self, now: int) -> None:
        """The host has gone: fall back to the safe state, unless it said to hold."""
        if self._silence:
            self._silence = 0
            self._sequencer.cancel()
            self._sequencer.put(wire.SAFE, now)

    def take(self) -> bytes:
        """The bytes for the host since the last call."""
        sent = bytes(self._sent)
        self._sent.clear()
        return sent

    def _report(self, now: int) -> None:
        while self._sequencer.finished:
            slot = self._sequencer.finished.popleft()
            times = now % wire.TICKS, slot.first % wire.TICKS, min(slot.slip, 0xFFFF)
            payload = wire.REPORT.pack(slot.status, *times, slot.held)
            payload += wire.pack_indices(slot.indices[: slot.done])
            self._sent += encode(Kind.REPORT, self._session, slot.sequence, payload)

    def _handle(self, frame: Frame, now: int) -> None:
        kind, session, sequence, payload = frame
        if kind >= wire.REPLY or not session:
            return
        if session != self._session:
            if kind != Kind.OPEN:
                refusal = bytes([Status.NO_SESSION])
                self._sent += encode(kind | wire.REPLY, session, sequence, refusal)
                return
            self._session, self._sequence = session, sequence - 1
            self._sequencer.waiting.clear()
            self._sequencer.finished.clear()
        ahead = (sequence - self._sequence) & 0xFFFF
        if ahead > wire.SEQUENCE_REACH:
            return
        self._heard = now
        if ahead:
            self._sequence = sequence
            try:
                _require(kind in self._commands, Status.UNKNOWN_COMMAND)
                command, lengths = self._commands[kind]
                _require(len(payload) in lengths)
                self._reply = bytes([Status.OK]) + command(payload)
            except _RefusedError as refused:
                self._reply = bytes(refused.args)
        self._sent += encode(kind | wire.REPLY, session, sequence, self._reply)

    def _open(self, payload: bytes) -> bytes:
        (silence,) = wire.TICK.unpack(payload)
        _require(silence <= wire.HORIZON)
        self._session_silence = silence
        return b""

    def _describe(self, _: bytes) -> bytes:
        identity = self.store.record.identity
        return self._limits._replace(identity=identity, header=self.store.image).pack()

    def _condition(self, _: bytes) -> bytes:
        record, gap_us = self.store.record, 2 * self._limits.min_dwell_us
        uptime_ms = (self._heard - self._booted) // 1000 % wire.TICKS
        past = 0, 0, 0, False, gap_us, 0, uptime_ms
        return Condition(self.store.condition, *past, record.length, record.crc).pack()

    def _indices(self, data: bytes) -> tuple[int, ...]:
        table, indices = self.store.table, wire.unpack_indices(data)
        _require(table, Status.NO_TABLE)
        _require(table and max(indices) < table.codewords)
        return indices

    def _set(self, index: int, word: bytes | None = None) -> bytes:
        self._sequencer.cancel()
        self._silence = 0 if index == wire.SAFE else self._session_silence
        _require(self._sequencer.put(index, self._heard, word), Status.OUTPUT)
        return _tick(self._sequencer.tick)

    def _state(self, _: bytes) -> bytes:
        last, found = self._sequencer, self._read_back()
        index, word = last.index, last.word.ljust(self._word_bytes, b"\0")
        if found is not None and (found != word or index == wire.UNKNOWN):
            index, word = wire.RAW, found
        return wire.STATE.pack(index, last.tick % wire.TICKS, self._decoder.errors & 0xFFFF) + word

    def _queue(self, payload: bytes) -> bytes:
        limits, sequencer, now = self._limits, self._sequencer, self._heard
        start, window, dwell = wire.QUEUE.unpack_from(payload)
        _require(window <= wire.HORIZON * limits.has_trigger)
        _require(limits.min_dwell_us <= dwell // wire.DWELL_STEPS <= wire.MAX_DWELL)
        indices = self._indices(payload[wire.QUEUE.size :])
        _require(len(sequencer.waiting) + len(sequencer.finished) < limits.queue_depth, Status.FULL)
        start = now + wire.ticks_between(now, start)
        sequencer.push(Slot(self._sequence, start, window, dwell, indices), now)
        self._silence = self._session_silence
        return _tick(now)

    def _span(self, spare: bool, offset: int, count: int) -> slice:
        span = self.store.span(spare, offset, count)
        if span is None:
            raise _RefusedError(Status.BAD_ARGUMENT)
        return span

    def _write(self, payload: bytes) -> bytes:
        (offset,), data = struct.unpack_from("<I", payload), payload[4:]
        self.store.write(self._span(True, offset, len(data)), data)
        return b""

    def _read(self, payload: bytes) -> bytes:
        offset, spare, count = wire.READ.unpack(payload)
        found = self.store.read(self._span(spare, offset, count))
        unchanged = spare or found.startswith(self.store.image[offset : offset + count])
        _require(unchanged, Status.BAD_IMAGE)
        return found

    def _commit(self, payload: bytes) -> bytes:
        self._sequencer.cancel()
        status = self.store.commit(*wire.COMMIT.unpack(payload)) if payload else self.store.accept()
        self._set(wire.SAFE)
        _require(status == Status.OK, status)
        return b""


def _tick(now: int) -> bytes:
    return wire.TICK.pack(now % wire.TICKS)
