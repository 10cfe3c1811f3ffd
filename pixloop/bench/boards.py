"""Boards: round trips against a bare echo, and real-time slots on the host port."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import serial
import zmq

from antenna_coding.codebooks.codebook import load_codebook
from controller.boards.board import open_board
from controller.boards.flashing import flash
from firmware_proto.build import ToolError
from firmware_proto.emulation.emulator import Emulator
from firmware_proto.frames import encode
from firmware_proto.messages import Kind
from pixloop.bench.measurement import Measurement, median_seconds
from sim.runner import run_scenario
from sim.scenario import load_scenario

_FRAME = encode(Kind.SET, 1, 1, bytes(2))
_LATE = "Late slots, four host-port boards at 2 ms"
_BARE_RELAY = """
import os, sys, zmq
router = zmq.Context().socket(zmq.ROUTER)
print("tcp://127.0.0.1:%d" % router.bind_to_random_port("tcp://127.0.0.1"), flush=True)
port = os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)
while True:
    peer, message = router.recv(), router.recv()
    os.write(port, message)
    router.send(peer, zmq.SNDMORE)
    router.send(os.read(port, 4096))
"""
"""The least that can stand between ZeroMQ and a serial port."""


def measure(quick: bool) -> Iterator[Measurement]:
    """The host port needs POSIX and a C compiler."""
    rounds = 500 if quick else 5000
    with tempfile.TemporaryDirectory() as folder:
        try:
            emulator = Emulator("host", Path(folder))
        except ToolError as error:
            yield Measurement(_LATE, None, "%", at_most=1, remark=str(error))
            return
        with emulator:
            yield from _compare("serial", *_serial_trips(emulator.port, rounds))
            yield from _compare("ZeroMQ", *_zeromq_trips(emulator.port, rounds))
    keys: dict[str, object] = {"link.slot_ms": 2.0, "link.slots": 1000 if quick else 10_000}
    keys["boards.urls"] = ["emulator:host"] * 4
    for delay, name in (1, _LATE), (3, f"{_LATE}, link.delay_slots = 3"):
        before = _stolen_s()
        summary = run_scenario(load_scenario(None, keys | {"link.delay_slots": delay}))
        stolen = (_stolen_s() - before) / summary["loop_s"]
        late, rate = 100 * summary["late_slots"] / summary["slots"], summary["sum_rate"]
        remark = f"{rate:.1f} bit/s/Hz" + f"; the hypervisor took {stolen:.1%}" * (stolen > 0.001)
        yield Measurement(name, late, "%", at_most=1, remark=remark)


def _stolen_s() -> float:
    """How long a Linux guest's cores have waited for their host."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK") if stat.exists() else 0.0


def _compare(transport: str, command_s: float, echo_s: float) -> Iterator[Measurement]:
    remark = f"{command_s * 1e6:.0f} us against {echo_s * 1e6:.0f} us"
    name = f"A command's round trip over a bare echo's, {transport}"
    yield Measurement(name, command_s / echo_s, "x", at_most=2, remark=remark)


@contextmanager
def _running(command: list[str], **streams: int) -> Iterator["subprocess.Popen[str]"]:
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL} | streams
    with subprocess.Popen(command, text=True, **streams) as process:  # type: ignore[call-overload]
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def _echo_port() -> Iterator[str]:
    """A pseudo-terminal with `cat` behind it."""
    import tty

    board_end, host_end = os.openpty()
    tty.setraw(host_end)
    try:
        with _running(["cat"], stdin=board_end, stdout=board_end):
            yield os.ttyname(host_end)
    finally:
        os.close(board_end)
        os.close(host_end)


def _serial_trips(port: str, rounds: int) -> list[float]:
    with open_board(port) as board, _echo_port() as name, serial.Serial(name, timeout=5) as echo:
        flash(board, load_codebook())
        calls = lambda: board.set_index(7), lambda: (echo.write(_FRAME), echo.read(len(_FRAME)))
        return median_seconds(calls, rounds)


def _zeromq_trips(port: str, rounds: int) -> list[float]:
    with ExitStack() as stack:

        def url_of(*arguments: str) -> str:
            output = stack.enter_context(_running([sys.executable, *arguments])).stdout
            return output.readline().strip() if output else ""

        served = url_of("-m", "pixloop", "board", "serve", port, "--bind", "127.0.0.1:0")
        board = stack.enter_context(open_board(served))
        echo: zmq.Socket[bytes] = stack.enter_context(zmq.Context.instance().socket(zmq.DEALER))
        echo.linger, echo.rcvtimeo = 0, 5000
        echo.connect(url_of("-c", _BARE_RELAY, stack.enter_context(_echo_port())))
        calls = lambda: board.set_index(7), lambda: (echo.send(_FRAME), echo.recv())
        return median_seconds(calls, rounds)
