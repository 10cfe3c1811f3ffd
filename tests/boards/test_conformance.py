"""One suite for every kind of board, judged by its pins wherever they can be seen."""

import socket
import subprocess
import time
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import pytest
from board_support import (
    FakeRis,
    background,
    eventually,
    levels_of,
    need_pico,
    play,
    pty_device,
    random_codebook,
    read_log,
)
from support import need

from antenna_coding.support.errors import InputError
from controller.boards.board import open_board
from controller.boards.flashing import flash, verify
from controller.errors import DeviceError
from firmware_proto import messages as wire
from firmware_proto.emulation.circuit import Circuit
from firmware_proto.emulation.emulator import Emulator
from firmware_proto.messages import Kind, Status
from firmware_proto.wiring import Wiring

KINDS = "virtual", "pty", "tcp", "host", "mega", "zeromq", "ser2net", "rfc2217", "opensourceris"
KINDS += "pico", pytest.param("pico-usb", marks=pytest.mark.slow)
PROGRAMS = {"pty": "virtual", "tcp": "virtual", "mega": "mega", "pico": "pico", "pico-usb": "pico"}
CODEBOOK, PLAIN = random_codebook(), Wiring.default(10)
pytestmark = pytest.mark.filterwarnings("ignore:set(Daemon|Name)..:DeprecationWarning")  # pyserial


class Bench(NamedTuple):
    url: str
    pins: object = None
    """Gives the levels of every latch so far."""
    trigger: object = None

    def shows(self, board, *levels):
        if self.pins:
            last = self.pins()[-len(levels) :]
            assert [found[: len(levels[0])] for found in last] == list(levels)
        assert board.state().levels == levels[-1]


def ser2net(stack, folder, device, accepter):
    need("ser2net")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (folder / "ser2net.yaml").write_text(
        f"connection: &board\n  accepter: {accepter}tcp,127.0.0.1,{port}\n"
        f"  connector: serialdev(nouucplock),{device},1000000n81,local\n"
        "  options:\n    chardelay: false\n    kickolduser: true\n"
    )
    command = ["ser2net", "-n", "-u", "-c", folder / "ser2net.yaml"]
    stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
    eventually(lambda: f"0100007F:{port:04X} 00000000:0000 0A" in _listening())
    return f"127.0.0.1:{port}"


def _listening():
    with open("/proc/net/tcp") as table:  # noqa: PTH123
        return table.read()


@pytest.fixture(scope="module", params=KINDS)
def bench(request, tmp_path_factory):
    kind, folder = request.param, tmp_path_factory.mktemp("bench")
    with ExitStack() as stack:
        if kind == "virtual":
            yield Bench(f"virtual?store={folder}")
            return
        if kind == "opensourceris":
            port = stack.enter_context(pty_device(ris := FakeRis()))
            yield Bench(f"opensourceris:{port}?store={folder}", lambda: ris.patterns)
            return
        program = PROGRAMS.get(kind, "host")
        need_pico() if program == "pico" else need("cc")
        circuit = Circuit(link="usb" if kind == "pico-usb" else "uart")
        emulator = Emulator(
            program, folder, pins=folder / "pins", tcp=kind == "tcp", circuit=circuit
        )
        url = stack.enter_context(emulator).port
        if kind == "zeromq":
            _, url = stack.enter_context(background("board", "serve", url, "--bind", "127.0.0.1:0"))
        elif kind == "ser2net":
            url = f"socket://{ser2net(stack, folder, url, '')}"
        elif kind == "rfc2217":
            url = f"rfc2217://{ser2net(stack, folder, url, 'telnet(rfc2217),')}?ign_set_control"
        yield Bench(url, lambda: read_log(folder / "pins")[1], emulator.trigger)


@pytest.fixture
def board(bench):
    with open_board(bench.url, silence_s=0) as board:
        flash(board, CODEBOOK, PLAIN)
        yield board


def dwell_of(board):
    return max(board.description.min_dwell_us, 200) / 1e6


def test_flashing_and_wiring(bench, board):
    identity, other = board.description.identity, random_codebook(1)
    assert board.description.version == 1 and any(identity)
    assert not flash(board, CODEBOOK) and verify(board, CODEBOOK) is None
    assert "another codebook" in verify(board, other)

    wiring = Wiring((0, *range(10, 0, -1)), (True, True) + (False,) * 9, (0,) + (1,) * 9)
    assert flash(board, other, wiring)
    assert board.table[:5] == (2, 11, 10, 12, 3) and board.description.identity == identity
    assert board.wiring() == wiring and "wiring" in verify(board, other, PLAIN)
    bench.shows(board, "11000000001")
    board.set_index(4)
    bench.shows(board, "1" + str(other.coders[4, 9]) + levels_of(other.coders[4, 8::-1]))
    board.set_coder(np.array([1, 0, 0, 1, 1, 1, 1, 1, 1, 0]))
    bench.shows(board, "10000000110")
    assert board.state().source == "raw"


def test_setting_and_reading_back(bench, board):
    ticks = []
    for index in 3, 11, 0:
        ticks.append(board.set_index(index))
        bench.shows(board, levels_of(CODEBOOK.coders[index]))
        assert board.state()[:2] == (index, "table") and board.state().tick == ticks[-1]
    assert 0 <= wire.ticks_between(ticks[0], ticks[-1]) <= (board.read_clock() - ticks[0]) % 2**32

    with pytest.raises(InputError, match="0 to 11"):
        board.set_index(12)
    for kind, payload in (Kind.SET, b"\x0c\0"), (Kind.SET, b"\xff\xff"), (Kind.SET_RAW, bytes(65)):
        with pytest.raises(DeviceError, match="cannot do that"):
            board.link.call(kind, payload)
    with pytest.raises(DeviceError, match="lacks this command"):
        board.link.call(99)
    bench.shows(board, levels_of(CODEBOOK.coders[0]))
    board.set_safe()
    bench.shows(board, "0" * 10)


def test_slots(bench, board):
    states = [5, 1, 1, 9]
    report = play(board, states, dwell_of(board))
    assert report.on_time and report.states == tuple(states) and report.held == 9
    bench.shows(board, *(levels_of(CODEBOOK.coders[i]) for i in states))

    late = board.report(board.queue([2, 3], dwell_of(board), time.perf_counter() - 30))
    assert (late.status, late.states, late.held) == (Status.LATE, (), None)
    bench.shows(board, levels_of(CODEBOOK.coders[9]))

    later = time.perf_counter() + 500
    tickets = [
        board.queue([2], dwell_of(board), later) for _ in range(board.description.queue_depth)
    ]
    with pytest.raises(DeviceError, match="full"):
        board.queue([2], dwell_of(board), later)
    board.set_index(7)
    assert {board.report(ticket, 60).status for ticket in tickets} == {Status.CANCELLED}
    bench.shows(board, *(levels_of(CODEBOOK.coders[i]) for i in (9, 7)))

    if not board.description.has_trigger:
        with pytest.raises(DeviceError, match="cannot do that"):
            board.queue([4, 6], dwell_of(board), on_edge=True)
        return
    missed = board.post([4], dwell_of(board), time.perf_counter(), window_s=0.001)
    assert board.report(missed, 60).status == Status.NO_EDGE
    ticket = board.queue([4, 6], dwell_of(board), on_edge=True)
    bench.shows(board, levels_of(CODEBOOK.coders[7]))
    bench.trigger()
    assert board.report(ticket, 60).states == (4, 6)
    bench.shows(board, *(levels_of(CODEBOOK.coders[i]) for i in (7, 4, 6)))


def test_silence_brings_the_safe_state(bench):
    with open_board(bench.url, silence_s=0.05) as board:
        flash(board, CODEBOOK, PLAIN)
        tick = board.set_index(3)
        eventually(lambda: time.sleep(0.1) or board.state().source == "safe")
        assert wire.ticks_between(tick, board.state().tick) > 30_000
        bench.shows(board, levels_of(CODEBOOK.coders[3]), "0" * 10)
