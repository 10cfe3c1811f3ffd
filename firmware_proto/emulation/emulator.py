"""Emulated boards, each a program with a serial port of its own."""

import os
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Self

from firmware_proto.build import MEGA_IMAGE, PICO_IMAGE, ToolError, build_emulator
from firmware_proto.emulation.circuit import Circuit
from firmware_proto.emulation.store import storage_file
from firmware_proto.emulation.virtual import STORAGE_BYTES

KINDS = {"virtual": STORAGE_BYTES, "host": 2 * 262_144, "mega": 32_768, "pico": 2 * 200_704}
"""The size of each kind's storage."""
_PROGRAMS = {
    "virtual": "firmware_proto.emulation.virtual_port",
    "pico": "firmware_proto.emulation.pico.port",
}
_START = "import sys; sys.path.insert(0, sys.argv.pop(1)); from {} import main; main(*sys.argv[1:])"


class Options(NamedTuple):
    """Those of `pixloop board emulate`."""

    pins: Path | None = None
    events: Path | None = None
    outputs: int = 0
    image: Path | None = None
    tcp: bool = False
    bootloader: Path | None = None
    circuit: Circuit = Circuit()


def require_pico() -> None:
    """Raise `ToolError` unless the Pico can be emulated."""
    if find_spec("rp2040py") is None:
        raise ToolError('the Pico\'s emulator is an extra. Run: pip install "pixloop[pico]"')


def emulator_arguments(kind: str, store: Path, options: Options) -> list[str]:
    """Make an emulator's files, with its storage in the folder `store`, and name them."""
    logs = options.pins, options.events
    for log in filter(None, logs):
        log.parent.mkdir(parents=True, exist_ok=True)
        log.open("a").close()
    image = options.image or (PICO_IMAGE if kind == "pico" else MEGA_IMAGE)
    named = {"image": image, "bootloader": options.bootloader, **options.circuit._asdict()}
    settings = [f"{name}={value}" for name, value in named.items() if value is not None]
    extras = {"virtual": ["tcp" * options.tcp], "mega": settings, "pico": settings}
    storage = storage_file(store, kind, KINDS[kind])
    paths = [str(path or "") for path in (storage, *logs)]
    return [*paths, str(options.outputs), *extras.get(kind, [])]


def emulator_command(kind: str, store: Path, options: Options) -> list[str]:
    """The command line of an emulator, which is compiled if need be."""
    if kind == "pico":
        require_pico()
    arguments = emulator_arguments(kind, store, options)
    if kind in _PROGRAMS:
        start, root = _START.format(_PROGRAMS[kind]), str(Path(__file__).parents[2])
        return [sys.executable, "-c", start, root, *arguments]
    return [str(build_emulator(kind, store)), *arguments]


class Emulator:
    """A running emulator, whose serial port is `port`. It ends when this process does."""

    def __init__(self, kind: str, store: Path, **options: Any) -> None:
        command = emulator_command(kind, store, Options(**options))
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, "PIXLOOP_PARENT": str(os.getpid())},
            start_new_session=True,  # Ctrl-C is for the run, which then stops its boards
        )
        self.pid = self._process.pid
        self.port = self._process.stdout.readline().strip() if self._process.stdout else ""
        if not self.port:
            self.close()
            raise ToolError(f"the {kind} emulator did not start; its message is above.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def trigger(self) -> None:
        """One edge on the trigger input."""
        self._process.send_signal(signal.SIGUSR1)

    def reset(self) -> None:
        """Press a Mega's reset button."""
        self._process.send_signal(signal.SIGUSR2)

    def hang(self) -> None:
        """Send a Mega's main loop into a loop of its own."""
        self._process.send_signal(signal.SIGALRM)

    def close(self) -> None:
        """Cut the power."""
        with self._process:
            self._process.kill()
