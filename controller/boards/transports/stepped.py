"""Boards in emulated time, which passes only when the host waits. Each is an `OwnTime`."""

from contextlib import ExitStack

from antenna_coding.support.errors import InputError
from controller.boards.transports.interface import Address, Transport
from controller.boards.transports.local import circuit_of, open_storage
from controller.errors import DeviceError
from firmware_proto.build import PICO_IMAGE, ToolError
from firmware_proto.emulation.emulator import KINDS, require_pico
from firmware_proto.emulation.store import Memory, map_storage, storage_file
from firmware_proto.emulation.virtual import VIRTUAL, VirtualBoard


class SteppedVirtual:
    """A virtual board on a line that takes no time."""

    def __init__(self, address: Address) -> None:
        address.allow("store")
        storage = open_storage(address.path("store"))
        self._board = VirtualBoard(storage, limits=VIRTUAL._replace(has_trigger=False))
        self._tick = 0
        self._board.boot(0)

    def now(self) -> float:
        return self._tick / 1e6

    def sleep(self, seconds: float) -> None:
        self._tick += max(round(seconds * 1e6), 0)
        self._board.advance(self._tick)

    def write(self, data: bytes) -> None:
        self._board.advance(self._tick, data)

    def read(self, timeout_s: float) -> bytes:
        deadline = self._tick + round(timeout_s * 1e6)
        while not (data := self._board.take()) and self._tick < deadline:
            self.sleep((min(self._board.due or deadline, deadline) - self._tick) / 1e6)
        return data

    def fileno(self) -> None:
        return None

    def close(self) -> None:
        """There is nothing to let go of."""


class SteppedPico:
    """The Pico's image in this process."""

    def __init__(self, address: Address) -> None:
        try:
            require_pico()
        except ToolError as error:
            raise DeviceError(f"{address.url}: {error}") from error
        from firmware_proto.emulation.pico.port import logged_pico

        circuit, store = circuit_of(address), address.path("store")
        logs = address.path("pins"), address.path("events")
        with ExitStack() as stack:
            storage: Memory = bytearray(b"\xff" * KINDS["pico"])
            try:
                if store:
                    storage = map_storage(storage_file(store, "pico", len(storage)))
                for log in filter(None, logs):
                    log.parent.mkdir(parents=True, exist_ok=True)
                self.pico = logged_pico(PICO_IMAGE, storage, circuit, stack, *logs)
            except OSError as error:
                raise InputError(f"{address.url}: {error.filename}: {error.strerror}.") from error
            self._stack = stack.pop_all()

    def now(self) -> float:
        return self.pico.now_ns / 1e9

    def sleep(self, seconds: float) -> None:
        self.pico.run(self.pico.now_ns + seconds * 1e9)

    def write(self, data: bytes) -> None:
        self.pico.line.write(data)

    def read(self, timeout_s: float) -> bytes:
        self.pico.run(self.pico.now_ns + timeout_s * 1e9, or_output=True)
        return self.pico.line.take()

    def fileno(self) -> None:
        return None

    def close(self) -> None:
        self._stack.close()


def open_stepped(url: str) -> Transport:
    """`virtual` or `emulator:pico`."""
    address = Address.parse(url)
    return SteppedVirtual(address) if address.scheme == "virtual" else SteppedPico(address)
