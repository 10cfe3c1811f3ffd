"""Boards that exist only while they are open: in this process, or in an emulator beside it."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter, sleep

from antenna_coding.support.errors import InputError
from controller.boards.transports.interface import Address
from controller.boards.transports.serial_port import SerialPort
from controller.errors import DeviceError
from firmware_proto.build import ToolError
from firmware_proto.emulation.circuit import Circuit
from firmware_proto.emulation.emulator import KINDS, Emulator
from firmware_proto.emulation.store import Memory, map_storage, storage_file
from firmware_proto.emulation.virtual import STORAGE_BYTES, VIRTUAL, VirtualBoard


def host_tick() -> int:
    """The host's clock as a board's."""
    return int(perf_counter() * 1e6)


def open_storage(folder: str | Path | None) -> Memory:
    """A virtual board's storage, which lasts if it has a folder."""
    if folder is None:
        return bytearray(STORAGE_BYTES)
    return map_storage(storage_file(Path(folder).expanduser(), "virtual", STORAGE_BYTES))


class VirtualPort:
    """A `Transport` to a virtual board, which runs during the calls."""

    def __init__(self, address: Address) -> None:
        address.allow("store")
        if address.target.strip("/"):
            raise InputError(f"{address.url}: write virtual, or virtual?store=FOLDER.")
        storage = open_storage(address.path("store"))
        self._board = VirtualBoard(storage, limits=VIRTUAL._replace(has_trigger=False))
        self._board.boot(host_tick())

    def write(self, data: bytes) -> None:
        self._board.advance(host_tick(), data)

    def read(self, timeout_s: float) -> bytes:
        deadline = host_tick() + timeout_s * 1e6
        while True:
            self._board.advance(now := host_tick())
            if (data := self._board.take()) or now >= deadline:
                return data
            sleep(max(min(self._board.due or deadline, deadline) - now, 0) / 1e6)

    def fileno(self) -> None:
        return None

    def close(self) -> None:
        """There is nothing to let go of."""


def emulator_kind(address: Address) -> str:
    """What follows `emulator:`."""
    return address.target.strip("/").lower() if address.scheme == "emulator" else ""


def circuit_of(address: Address) -> Circuit:
    """An emulator's options. A Pico has the jumper for 3,000,000 baud unless they say otherwise."""
    address.allow("store", "pins", "events", *Circuit._fields)
    kind, options = emulator_kind(address), address.options
    if kind not in KINDS:
        raise InputError(f"{address.url}: write one of emulator:{', emulator:'.join(KINDS)}.")
    circuit = Circuit(
        int(address.number("registers", 8, 0, 8)),
        options.get("fault", "none").lower(),
        int(address.number("baud", 3e6 if kind == "pico" else 1e6, 50, 1e8)),
        options.get("link", "uart").lower(),
        int(address.number("frame_us", 0, 0, 1e5)) if "frame_us" in options else None,
    )
    if problem := circuit.problem(kind):
        raise InputError(f"{address.url}: {problem}.")
    return circuit


class EmulatorPort(SerialPort):
    """The port of an emulator that is started for it."""

    def __init__(self, address: Address) -> None:
        kind, circuit = emulator_kind(address), circuit_of(address)
        logs = {name: address.path(name) for name in ("pins", "events")}
        with ExitStack() as stack:
            store = address.path("store") or Path(
                stack.enter_context(tempfile.TemporaryDirectory())
            )
            try:
                emulator = stack.enter_context(Emulator(kind, store, circuit=circuit, **logs))
            except ToolError as error:
                raise DeviceError(f"{address.url}: {error}") from error
            super().__init__(emulator.port, circuit.baud)
            self._stack = stack.pop_all()

    def close(self) -> None:
        super().close()
        self._stack.close()
