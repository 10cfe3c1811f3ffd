"""What the boards' tests share."""

import ctypes
import os
import select
import struct
import subprocess
import tempfile
import threading
import time
import tty
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, ENVIRONMENT, need

from antenna_coding.codebooks.codebook import Codebook, tree_size
from controller.errors import DeviceError
from controller.timing import SlotTiming
from firmware_proto.build import SOURCES
from firmware_proto.emulation.virtual import VIRTUAL, VirtualBoard
from firmware_proto.messages import Description, Status
from sim.rigs.hardware import open_rig
from sim.scenario import load_scenario

PATIENCE_S = 60
TIMING = SlotTiming(0.05, 100e-6, 100e-6, delay_slots=4)
C_PORT = [
    "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-D__flash=",
    f"-I{SOURCES / 'core'}", f"-I{Path(__file__).parent}",
    *sorted(map(str, SOURCES.glob("core/*.c"))), str(Path(__file__).with_name("test_port.c")),
]  # fmt: skip


def random_codebook(seed=0, switches=10, branching=3, layers=2):
    rng = np.random.default_rng(seed)
    coders = rng.integers(0, 2, (tree_size(branching, layers), switches), np.uint8)
    return Codebook(coders, branching, layers, (0, 1), "random", (0.0,) * 27)


def need_pico():
    pytest.importorskip("rp2040py")


def levels_of(coder):
    """With the default wiring a high level closes a switch, and 0 in a coder is closed."""
    return "".join("10"[bit] for bit in coder)


def read_log(path):
    """The times and the texts of an emulator's whole lines."""
    rows = [line.split() for line in path.read_text().split("\n")[:-1]]
    return np.array([float(time) for time, _ in rows]), [text for _, text in rows]


def eventually(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result


def play(board, states, dwell_s):
    """A slot that was on time, however much notice a busy machine needs for that."""
    for notice_s in 0.02 * 3 ** np.arange(7):
        ticket = board.queue(states, dwell_s, time.perf_counter() + notice_s)
        report = board.report(ticket, PATIENCE_S)
        if report.status != Status.LATE:
            break
    return report


def rig_for(*urls, timing=TIMING, **keys):
    keys = {f"boards.{key}": value for key, value in {"urls": list(urls), **keys}.items()}
    return open_rig(
        load_scenario(None, {"link.users": len(urls), **keys}), random_codebook(), timing, 3
    )


class Driver:
    """Plays slots on a rig's first board, and counts them."""

    def __init__(self, rig):
        self.rig, self.array, self.slots = rig, rig.boards[0], 0
        rig.start()

    def slot(self, states=(1, 2, 3), notice_s=0.03):
        self.slots += 1
        self.array.queue(self.slots, self.rig.now_s() + notice_s, TIMING.dwell_s, states)
        time.sleep(max(notice_s, 0))
        return self.array.latched(self.slots, len(states))

    def until(self, on_time):
        return eventually(lambda: (found := self.slot()).on_time == on_time and found)


@contextmanager
def background(*arguments, lines=1):
    """A pixloop command that keeps running. Yields its process and its first lines."""
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT) as process:
        try:
            yield process, *(process.stdout.readline().strip() for _ in range(lines))
        finally:
            process.kill()


@contextmanager
def pty_device(respond):
    """A pseudo-terminal. `respond` gets what came in, or nothing, and returns what to send."""
    device, other_end = os.openpty()
    tty.setraw(other_end)
    os.set_blocking(device, False)
    stop = threading.Event()

    def run():
        while not stop.is_set():
            ready = select.select([device], [], [], 0.002)[0]
            with suppress(BlockingIOError):
                os.write(device, respond(os.read(device, 4096) if ready else b""))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield os.ttyname(other_end)
    finally:
        stop.set()
        thread.join()
        os.close(device)
        os.close(other_end)


def virtual_responder(memory=None, limits=VIRTUAL):
    """A virtual board for `pty_device`."""
    board = VirtualBoard(bytearray(4096) if memory is None else memory, limits=limits)
    board.boot(time.monotonic_ns() // 1000)

    def respond(data):
        board.advance(time.monotonic_ns() // 1000, data)
        return board.take()

    return respond


class FakeRis:
    """OpenSourceRIS's serial commands. `patterns` has the 256 bits of each that it accepted."""

    def __init__(self):
        self.patterns, self.deaf, self._text = ["0" * 256], False, b""

    def __call__(self, data):
        *lines, self._text = (self._text + data).split(b"\n")
        return b"".join(self._answer(line) for line in lines if not self.deaf)

    def _answer(self, line):
        if line == b"?Pattern":
            return b"#0X%064X\n" % int(self.patterns[-1], 2)
        if line.startswith(b"!0x") and len(line) == 67:
            self.patterns.append(f"{int(line[3:], 16):0256b}")
            return b"#OK\n"
        return b""


@cache
def _library():
    need("gcc")
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/core.so"
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", *C_PORT, "-o", path], check=True)
        return ctypes.CDLL(path)


class Core:
    """The C core on test_port.c, as a transport in which waiting takes no time."""

    READ_FAULTS = "sound_reads", "bad_reads", "reads_fail"

    def __init__(self, now=0):
        self.c = _library()
        self.storage = (ctypes.c_char * 32768).in_dll(self.c, "storage")
        self._sent, self._latches = (
            ctypes.addressof(ctypes.c_char.in_dll(self.c, name)) for name in ("sent", "latches")
        )
        for name in "sent_count", "latch_bytes", "now", "writes":
            setattr(self, name, ctypes.c_uint32.in_dll(self.c, name))
        for name in "cut_at", "cut_bytes", "cut_fill", "powered", *self.READ_FAULTS:
            setattr(self, name, ctypes.c_int32.in_dll(self.c, name))
        self.now.value = now
        self.boot(b"\xff" * 32768)

    def boot(self, storage=None, **faults):
        for name in self.READ_FAULTS:
            getattr(self, name).value = faults.get(name, 0)
        if storage:
            self.storage.raw = storage
        self.sent_count.value = self.latch_bytes.value = self.writes.value = 0
        self.cut_at.value, self.powered.value = -1, 1
        self.c.pl_boot()

    def image(self):
        image = ctypes.create_string_buffer(16384)
        length = self.c.port_image(image)
        return image.raw[:length]

    def take(self):
        data = ctypes.string_at(self._sent, self.sent_count.value)
        self.sent_count.value = 0
        return data

    def latches(self):
        """Ticks and words since the last call."""
        data = ctypes.string_at(self._latches, self.latch_bytes.value)
        self.latch_bytes.value = 0
        return list(struct.iter_unpack("=I8s", data))

    def write(self, data):
        self.c.port_feed(data, ctypes.c_size_t(len(data)))

    def read(self, timeout_s):
        if not self.powered.value:
            raise DeviceError("the power is off")
        if not self.sent_count.value:
            self.advance(round(timeout_s * 1e6))
        return self.take()

    def advance(self, ticks):
        self.c.port_advance(ticks)

    def edge(self):
        self.c.port_edge()


class PythonCore:
    """The virtual board with the Mega's limits, driven as a `Core` is."""

    def __init__(self, now=0):
        limits = Description(1, 8, 48, True, 64, 240, 5760, 100, 5, 100_000, "mega2560")
        self._now, self._latches = now, []
        self._board = VirtualBoard(bytearray(b"\xff" * 2 * (5760 + 64)), self._latch, limits)
        self._board.boot(now)
        self.take = self._board.take

    def _latch(self, tick, word):
        self._latches.append((tick % 2**32, word.ljust(8, b"\0")))
        return tick

    def latches(self):
        latches, self._latches = self._latches, []
        return latches

    def write(self, data):
        self._board.advance(self._now, data)

    def advance(self, ticks):
        self._now += ticks
        self._board.advance(self._now)

    def edge(self):
        self._board.edge(self._now)
