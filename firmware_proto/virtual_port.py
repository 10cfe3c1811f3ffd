"""The virtual board as a program, on a pseudo-terminal or, where there is none, on loopback.

It takes the arguments and keeps the logs of the emulators in C: STORAGE PINS EVENTS OUTPUTS.
"""

import os
import select
import signal
import socket
from contextlib import ExitStack, suppress
from pathlib import Path
from time import perf_counter_ns

from firmware_proto.store import map_storage
from firmware_proto.virtual import VIRTUAL, VirtualBoard

_IDLE_S = 0.05


class _Terminal:
    def __init__(self) -> None:
        import tty

        self.source, self._other_end = os.openpty()
        tty.setraw(self._other_end)
        os.set_blocking(self.source, False)
        self.name = os.ttyname(self._other_end)

    def receive(self) -> bytes:
        return os.read(self.source, 4096)

    def send(self, data: bytes) -> None:
        os.write(self.source, data)


class _Listener:
    """One client at a time, as a serial port has."""

    def __init__(self) -> None:
        self.source = self._listener = socket.create_server(("127.0.0.1", 0))
        self.name = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def receive(self) -> bytes:
        if self.source is self._listener:
            self.source = self._listener.accept()[0]
            self.source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.source.setblocking(False)
            return b""
        with suppress(OSError):
            if data := self.source.recv(4096):
                return data
        self.source.close()
        self.source = self._listener
        return b""

    def send(self, data: bytes) -> None:
        if self.source is not self._listener:
            self.source.send(data)


def main(storage: str, pins: str, events: str, outputs: str, over: str = "") -> None:
    """Print the port's name, and serve until interrupted."""
    port = _Listener() if over == "tcp" or not hasattr(os, "openpty") else _Terminal()
    started, parent = perf_counter_ns(), os.environ.get("PIXLOOP_PARENT")
    edges: list[int] = []

    def now() -> int:
        return (perf_counter_ns() - started) // 1000

    if hasattr(signal, "SIGUSR1"):
        signal.signal(signal.SIGUSR1, lambda *_: edges.append(now()))
    wake, waker = socket.socketpair()
    waker.setblocking(False)
    signal.set_wakeup_fd(waker.fileno())
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        pin_log, event_log = (
            stack.enter_context(Path(path or os.devnull).open("a", 1, "ascii"))
            for path in (pins, events)
        )

        def latch(tick: int, word: bytes) -> int:
            table = board.store.table
            count = int(outputs) or (table.outputs if table else VIRTUAL.outputs)
            levels = f"{int.from_bytes(word):0{8 * len(word)}b}".ljust(count, "0")
            pin_log.write(f"{tick} {levels[:count]}\n")
            return tick

        board = VirtualBoard(map_storage(Path(storage)), latch)
        board.boot(now())
        print(port.name, flush=True)
        while os.name == "nt" or not parent or int(parent) == os.getppid():
            with suppress(OSError):  # what nobody reads is lost, as on a real line
                port.send(board.take())
            wait = _IDLE_S if board.due is None else (board.due - now()) / 1e6
            ready = select.select([port.source, wake], [], [], min(max(wait, 0), _IDLE_S))[0]
            if wake in ready:
                wake.recv(64)
            while edges:
                event_log.write(f"{edges[0]} trigger-in\n")
                board.edge(edges.pop(0))
            data = port.receive() if port.source in ready else b""
            board.advance(now(), data)
