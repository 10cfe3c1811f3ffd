"""What the emulators in Python stand on: a port, the wall clock, trigger edges and the logs.

They take the arguments and keep the logs of the emulators in C: STORAGE PINS EVENTS OUTPUTS.
"""

import os
import select
import signal
import socket
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TextIO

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


def open_log(path: str | Path | None, stack: ExitStack) -> TextIO:
    """For appending whole lines. With no path they go nowhere."""
    return stack.enter_context(Path(path or os.devnull).open("a", 1, "ascii"))


class Bench:
    """A pseudo-terminal or, where there is none, a socket on loopback. SIGUSR1 adds to `edges`."""

    def __init__(self, tcp: bool = False) -> None:
        self._port = _Listener() if tcp or not hasattr(os, "openpty") else _Terminal()
        self._parent, self.edges = os.environ.get("PIXLOOP_PARENT"), 0
        self._wake, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        signal.set_wakeup_fd(self._waker.fileno())
        if hasattr(signal, "SIGUSR1"):
            signal.signal(signal.SIGUSR1, self._count_edge)

    def _count_edge(self, *_: object) -> None:
        self.edges += 1

    def announce(self) -> None:
        """Print the port's name."""
        print(self._port.name, flush=True)

    @property
    def wanted(self) -> bool:
        """False once the program that started this one has gone."""
        return os.name == "nt" or not self._parent or int(self._parent) == os.getppid()

    def exchange(self, data: bytes, wait_s: float | None) -> bytes:
        """Send, and wait up to that long for bytes or an edge."""
        with suppress(OSError):  # what nobody reads is lost, as on a real line
            self._port.send(data)
        wait_s = _IDLE_S if wait_s is None else min(max(wait_s, 0), _IDLE_S)
        ready = select.select([self._port.source, self._wake], [], [], wait_s)[0]
        if self._wake in ready:
            self._wake.recv(64)
        return self._port.receive() if self._port.source in ready else b""
