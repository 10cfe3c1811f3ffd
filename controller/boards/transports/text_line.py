"""Boards that know nothing of pixloop, and take a whole pattern as a line of text.

The host stands in for the firmware: a virtual board on a thread keeps the table and the time, and
each of its latches is one line to the real board.
"""

import math
import os
import re
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Self

from antenna_coding.support.errors import InputError
from controller.boards.transports.interface import Address
from controller.boards.transports.local import host_tick, open_storage
from controller.boards.transports.serial_port import SerialPort, port_name
from controller.errors import DeviceError
from firmware_proto.emulation.virtual import VIRTUAL, VirtualBoard
from firmware_proto.wiring import MAX_OUTPUTS

_PRESETS = {
    "line": {"set": "{hex}"},
    "opensourceris": {
        "outputs": "256",
        "set": "!0x{hex}",
        "ok": "#OK",
        "get": "?Pattern",
        "got": "#0X{hex}",
        "ready": "#READY!",
    },
}
_OPTIONS = (*_PRESETS["opensourceris"], "end", "baud", "latch_ms", "boot_s", "store")
_ENDS = {"lf": "\n", "cr": "\r", "crlf": "\r\n"}
_FIELD = re.compile(r"\{(hex|bits)\}")
_ANSWER_S = 0.5
_TURNAROUND_S = 0.004


@dataclass(frozen=True)
class _Dialect:
    """In `set` and `got`, {hex} or {bits} stands for the pattern, output 1 first."""

    outputs: int
    set: str
    ok: str
    get: str
    got: str
    ready: str
    end: str

    @classmethod
    def of(cls, address: Address) -> Self:
        options = address.options
        texts = {key: options.get(key, "") for key in ("set", "ok", "get", "got", "ready")}
        end = _ENDS.get(options.get("end", "lf").lower())
        for key in "set", *["got"] * bool(texts["get"]):
            if len(_FIELD.findall(texts[key])) != 1:
                raise InputError(f"{address.url}: {key} needs one {{hex}} or {{bits}} in it.")
        if end is None:
            raise InputError(f"{address.url}: end must be one of {', '.join(_ENDS)}.")
        return cls(int(address.number("outputs", 0, 1, MAX_OUTPUTS)), end=end, **texts)

    def command(self, word: bytes) -> str:
        word = word.ljust((self.outputs + 7) // 8, b"\0")
        bits = f"{int.from_bytes(word):0{8 * len(word)}b}"[: self.outputs]
        return self.set.replace("{hex}", word.hex().upper()).replace("{bits}", bits)

    def word_in(self, line: str) -> bytes | None:
        before, kind, after = _FIELD.split(self.got)
        size = (self.outputs + 7) // 8
        digits = f"[0-9a-f]{{{2 * size}}}" if kind == "hex" else f"[01]{{{self.outputs}}}"
        match = re.fullmatch(f"{re.escape(before)}({digits}){re.escape(after)}", line, re.I)
        if match and kind == "bits":
            return int(match[1].ljust(8 * size, "0"), 2).to_bytes(size)
        return bytes.fromhex(match[1]) if match else None


def _table_folder(port: str) -> Path:
    base = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_DATA_HOME") or "~/.local/share"
    return Path(base, "pixloop", re.sub(r"\W+", "-", port).strip("-"))


class TextLinePort:
    """A `Transport` for `line:PORT?outputs=N&set=...`, or for a preset such as `opensourceris:`."""

    def __init__(self, address: Address) -> None:
        address = address._replace(options=_PRESETS[address.scheme] | address.options)
        self._dialect = dialect = _Dialect.of(address)
        baud = int(address.number("baud", 115_200, 50, 1e8))
        line_s = 10 * len(dialect.command(b"") + dialect.ok + 2 * dialect.end) / baud
        latch_ms = address.number("latch_ms", 1e3 * (line_s + _TURNAROUND_S), 0, 60)
        boot_s = address.number("boot_s", 2.5, 0, 600)
        inner = Address.parse(address.target)._replace(url=address.url, options=address.options)
        folder = address.path("store") or _table_folder(address.target)
        self._line_s, self._text = line_s, b""
        self._port = SerialPort(port_name(inner, _OPTIONS), baud)
        limits = VIRTUAL._replace(
            has_trigger=False,
            outputs=dialect.outputs,
            min_dwell_us=max(math.ceil(latch_ms * 1e3), 1),
            latch_us=math.ceil(latch_ms * 1e3),
            model=address.scheme,
        )
        try:
            storage = open_storage(folder)
            self._board = VirtualBoard(storage, self._latch, limits, self._read_back)
            self._await_boot(boot_s * ("boot_s" in address.options or self._port.resets_board))
        except BaseException:
            self._port.close()
            raise
        self._commands: SimpleQueue[bytes | None] = SimpleQueue()
        self._replies: SimpleQueue[bytes | DeviceError] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _await_boot(self, boot_s: float) -> None:
        deadline = perf_counter() + boot_s
        while line := self._line(deadline):
            if self._dialect.ready and line.endswith(self._dialect.ready):
                break

    def _run(self) -> None:
        board = self._board
        try:
            while True:
                wait_s = None if board.due is None else max(board.due - host_tick(), 0) / 1e6
                data: bytes | None = b""
                with suppress(Empty):
                    data = self._commands.get(timeout=wait_s)
                if data is None:
                    board.abandon(host_tick())
                    return
                board.advance(host_tick(), data)
                if sent := board.take():
                    self._replies.put(sent)
        except DeviceError as error:
            self._replies.put(error)

    def _say(self, line: str) -> float:
        """Returns the time by which the answer should have come. No earlier text can be it."""
        self._port.read(0)
        self._text = b""
        self._port.write((line + self._dialect.end).encode())
        return perf_counter() + self._line_s + _ANSWER_S

    def _line(self, deadline: float) -> str:
        """The next line with anything on it, or nothing if none comes in time."""
        while not (match := re.match(rb"\s*(\S[^\r\n]*)[\r\n]", self._text)):
            data = self._port.read(max(deadline - perf_counter(), 0))
            if not data or perf_counter() > deadline + _ANSWER_S:
                return ""
            self._text = (self._text + data)[-4096:]
        self._text = self._text[match.end() :]
        return match[1].decode("latin-1").strip() or "?"

    def _latch(self, _: int, word: bytes) -> int | None:
        deadline = self._say(self._dialect.command(word))
        if not self._dialect.ok:
            return host_tick() + round(self._line_s * 1e6)
        while line := self._line(deadline):
            if line.lower() == self._dialect.ok.lower():
                return host_tick()
        return None

    def _read_back(self) -> bytes | None:
        deadline = self._say(self._dialect.get) if self._dialect.get else 0
        while deadline and (line := self._line(deadline)):
            if word := self._dialect.word_in(line):
                return word
        return None

    def write(self, data: bytes) -> None:
        self._commands.put(data)

    def read(self, timeout_s: float) -> bytes:
        try:
            reply = self._replies.get(timeout=timeout_s)
        except Empty:
            return b""
        if isinstance(reply, DeviceError):
            self._replies.put(reply)  # for every later call too
            raise reply
        return reply

    def fileno(self) -> None:
        return None

    def close(self) -> None:
        self._commands.put(None)
        self._thread.join()
        self._port.close()
