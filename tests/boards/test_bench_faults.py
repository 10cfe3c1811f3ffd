"""Faults of the wiring and the line: `board test`, resets, swapped boards and held replies."""

import json
import random
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from board_support import (
    Driver,
    FakeRis,
    background,
    eventually,
    need_pico,
    pty_device,
    random_codebook,
    read_log,
    rig_for,
    virtual_responder,
)
from support import FIXTURES, ROOT, need, pixloop, pixloop_json

from antenna_coding.support.errors import InputError
from controller.boards import selftest
from controller.boards.board import Board, open_board
from controller.boards.chain import check_chain
from controller.boards.flashing import flash
from controller.boards.live import LiveSwitchArray, Tolerances
from controller.boards.transports.serial_port import lasting_url
from controller.boards.transports.stepped import open_stepped
from controller.errors import DeviceError
from controller.messages import UNKNOWN
from firmware_proto.emulation.emulator import Emulator
from firmware_proto.emulation.virtual import VIRTUAL, VirtualBoard
from firmware_proto.messages import ticks_between
from firmware_proto.wiring import Wiring
from sim.rigs.hardware import HardwareRig

CODEBOOK = random_codebook()
NO_CHAIN = "emulator:mega?fault=no-chain"
BOOTLOADER = Path("/usr/share/arduino/hardware/arduino/avr/bootloaders/stk500v2")


@pytest.mark.parametrize("kind", ["mega", pytest.param("pico", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("circuit", "verdict", "words"),
    [
        ("registers=5", "ok", "5 registers pass"),
        ("fault=no-chain", "no chain", "No chain"),
        ("registers=4", "too short", "1 register too few: 39 outputs need 5"),
        ("fault=stuck-low", "stuck line", "stuck low"),
        ("fault=stuck-high", "stuck line", "stuck high"),
        ("fault=no-return", "unchecked", "no return wire. Not checked"),
    ],
)
def test_each_fault_of_the_chain_is_named(kind, circuit, verdict, words):
    need_pico() if kind == "pico" else need("cc")
    url = f"emulator:{kind}?{circuit}"
    with Board(open_stepped(url), url) if kind == "pico" else open_board(url) as board:
        finding = check_chain(board, 39)
    assert finding.verdict == verdict and words in finding.text


def test_board_test_walks_the_switches_and_fails_on_a_fault(tmp_path):
    need("cc")
    url, wiring = f"emulator:mega?store={tmp_path}", Wiring((2, 1, 1), (False, False, True), (1, 1))
    with open_board(url) as board:
        flash(board, random_codebook(0, 2), wiring)
    shown = pixloop("board", "test", f"{url}&pins={tmp_path}/pins", "--step-s", 0.05).stdout
    assert "switch 1 closed: output 2 high (register 1, QB), output 3 low" in shown
    assert "Keep 1,000,000 baud" in shown
    times, levels = read_log(tmp_path / "pins")
    assert levels == ["001", "010", "101", "001"] and np.diff(times[1:]).min() > 40_000
    with pytest.raises(DeviceError, match=r"No chain.*check_chain"), rig_for(NO_CHAIN):
        pass
    with rig_for(NO_CHAIN, check_chain=False):
        pass


@pytest.mark.slow
def test_board_test_exits_with_1_and_old_firmware_says_what_it_cannot_check(tmp_path):
    need("cc")
    found = pixloop_json("board", "test", NO_CHAIN, "--no-walk", status=1)
    assert not found["passed"] and found["checks"]["chain"]["verdict"] == "no chain"
    with Emulator("mega", tmp_path, image=FIXTURES / "mega2560-v1.hex") as mega:
        found = pixloop_json("board", "test", mega.port, "--outputs", 3, "--step-s", 0)
    assert found["walked"] == 3 and found["checks"]["chain"]["verdict"] == "unchecked"


class Wire:
    """A virtual board in a time of its own: a clock that drifts, a line that takes time and spoils
    bytes, and a bridge that passes replies on every `held_s`.
    """

    def __init__(self, ppm=0, held_s=1e-6, spoilt=0.0, seed=0):
        limits = VIRTUAL._replace(bytes_per_s=100_000, model="mega2560")
        self.latches, self.rng, self.time_s = [], random.Random(seed), 100.0
        self.board = VirtualBoard(bytearray(4096), self._latch, limits)
        self.ppm, self.held_s, self.spoilt, self.replies = ppm, held_s, spoilt, []
        self.faults, self.phase_s = 0, self.rng.random() * held_s
        self.board.boot(self.tick(self.time_s))

    def _latch(self, tick, word):
        self.latches.append(tick)
        return tick

    def tick(self, time_s):
        return round(time_s * (1e6 + self.ppm))

    def now(self):
        return self.time_s

    def sleep(self, seconds):
        self.time_s += seconds + self.rng.expovariate(1 / 60e-6)

    def spoil(self, data):
        if len(data) > 20 and self.rng.random() < self.spoilt:
            self.faults += 1
            return data[:16] + data[17:]
        return data

    def write(self, data):
        arrival_s = self.time_s + len(data) * 1e-5 + self.rng.expovariate(1 / 40e-6)
        self._run(arrival_s, self.spoil(data))

    def _run(self, time_s, data=b""):
        self.board.advance(self.tick(time_s), data)
        if reply := self.board.take():
            time_s += len(reply) * 1e-5
            time_s += (self.phase_s - time_s) % self.held_s + self.rng.expovariate(1 / 40e-6)
            self.replies.append((time_s, reply))

    def read(self, timeout_s):
        until_s = self.time_s + timeout_s
        while not self.replies and self.board.due and self.board.due <= self.tick(until_s):
            self._run((self.board.due + 1) / (1e6 + self.ppm))
        if self.replies and self.replies[0][0] <= until_s:
            self.time_s = max(self.time_s, self.replies[0][0])
            return self.replies.pop(0)[1]
        self.time_s = until_s
        return b""

    def close(self):
        pass


def test_a_lossy_line_is_measured_and_gets_a_lower_baud_rate():
    board = Board(wire := Wire(spoilt=0.04), "wire")
    wire.faults = 0
    link = selftest.measure_link(board)
    assert link.lost == wire.faults == board.state().damaged_frames > 0
    assert 330 < link.round_trip_us_p50 < 500 and link.suggested_baud == 500_000
    assert selftest.judge_link(link).failed and "?baud=500000" in selftest.judge_link(link).text


def test_a_run_counts_damaged_frames():
    flash(board := Board(wire := Wire(), "wire"), CODEBOOK)
    array, wire.spoilt = LiveSwitchArray(board, None, Tolerances(1e-4, 0.002, 2)), 0.2
    for slot in range(50):
        array.queue(slot, wire.now() + 0.002, 1e-4, [1, 2, 3])
        array.latched(slot, 3)
    assert HardwareRig([array]).summary()["board_damaged_frames"] == [wire.faults] != [0]


@pytest.mark.parametrize("ppm", [-5000, 0, 5000])
def test_with_replies_held_for_4_ms_the_clock_is_right_by_the_first_slot(ppm, monkeypatch):
    errors = []
    for seed in range(30):
        flash(board := Board(wire := Wire(ppm, 4.096e-3, seed=seed), "wire"), CODEBOOK)
        monkeypatch.setattr("sim.rigs.hardware.sleep", wire.sleep)
        monkeypatch.setattr("sim.rigs.hardware.perf_counter", wire.now)
        rig = HardwareRig([array := LiveSwitchArray(board, None, Tolerances(1e-4, 0.1, 2))])
        rig.start()
        for slot in range(200 if seed < 3 else 1):
            array.queue(slot, 0.01 * slot, 1e-4, [1])
            assert array.latched(slot, 1).on_time
            errors.append(ticks_between(wire.tick(array.zero_s + 0.01 * slot), wire.latches[-1]))
    assert max(map(abs, errors)) < 200


def test_late_pilots_open_the_slot_in_the_data_state():
    flash(board := Board(wire := Wire(), "wire"), CODEBOOK)
    board.synchronise()
    array = LiveSwitchArray(board, None, Tolerances(1e-4, 0.1, 2))
    array.queue(0, (opening_s := wire.now() + 0.01) + 0.005, 1e-4, [1, 2, 3], opening_s)
    assert array.latched(0, 3) == ((1, 2, 3), True)
    assert np.diff(wire.latches[-4:]).tolist() == [5000, 100, 100]
    array.queue(1, wire.now() + 0.005, 1e-4, [1, 2, 4], wire.now() + 1e-4)
    assert array.latched(1, 3) == ([1, 2, UNKNOWN], False)


def test_swapped_boards_are_refused_once_the_scenario_names_them(caplog):
    with pty_device(virtual_responder()) as first, pty_device(virtual_responder()) as second:
        for port in first, second:
            with open_board(port) as board:
                flash(board, CODEBOOK)
        with rig_for(first, second, "virtual"):
            identities = json.loads(caplog.text.partition("identities = ")[2])
        with rig_for(first, second, "virtual", identities=identities):
            assert caplog.text.count("identities") == 1
        swapped = rig_for(second, first, "virtual", identities=identities)
        with pytest.raises(InputError, match=r"user 1: .*It is user 2's"), swapped:
            pass


def test_a_mistyped_or_empty_store_makes_no_board(tmp_path):
    done = pixloop("board", "info", "virtual?store=typo", status=2, cwd=tmp_path)
    assert "no folder typo" in done.stderr
    for url in "virtual?store=", "emulator:virtual?pins=", "line:COM1?outputs=1&store=":
        with pytest.raises(InputError, match="is empty"):
            open_board(url)
    with pytest.raises(InputError, match="no folder"), rig_for(f"virtual?store={tmp_path}/typo"):
        pass
    assert not list(tmp_path.iterdir())


def test_a_text_line_board_holds_its_state_for_as_long_as_asked(tmp_path):
    with pty_device(ris := FakeRis()) as port:
        url = f"opensourceris:{port}?store={tmp_path}"
        with background("board", "set", url, "--coder", "0101", "--hold-s", 600) as (process, _):
            time.sleep(0.3)
            assert ris.patterns[-1][:4] == "1010" and process.poll() is None
            process.send_signal(signal.SIGINT)
            process.wait()
        assert ris.patterns[-1] == "0" * 256


def test_naming_a_com_port_never_resolves_it(monkeypatch):
    plugged = [SimpleNamespace(device="COM3", serial_number="A1")]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: plugged)
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.setattr("os.path.realpath", None)
        found = lasting_url(r"\\.\com3?baud=9600")
    assert found == "usb:A1?baud=9600"


def test_the_watchdog_ends_a_hang_of_the_mega_in_the_safe_state(tmp_path):
    need("cc")
    with Emulator("mega", tmp_path, pins=tmp_path / "pins") as mega:
        with open_board(mega.port, silence_s=0) as board:
            assert (board.condition.started_by, board.condition.resets) == ("power", 0)
            flash(board, CODEBOOK)
            board.set_coder(np.zeros(10))
        mega.hang()
        eventually(lambda: read_log(tmp_path / "pins")[1][-2:] == ["1" * 10, "0" * 10])
        with open_board(mega.port) as board:
            assert (board.condition.started_by, board.condition.resets) == ("watchdog", 1)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["served", "direct"])
def test_a_mega_that_is_reset_comes_back_through_its_stock_bootloader(tmp_path, route):
    need("cc")
    if not BOOTLOADER.is_dir():
        pytest.skip("not installed: arduino-core-avr")
    files = {"bootloader": next(BOOTLOADER.glob("*mega2560.hex")), "events": tmp_path / "events"}
    with Emulator("mega", tmp_path, **files) as mega, ExitStack() as stack:
        with open_board(url := mega.port) as board:
            flash(board, CODEBOOK)
        if route == "served":
            _, url = stack.enter_context(background("board", "serve", url, "--bind", "127.0.0.1:0"))
        rig = stack.enter_context(rig_for(url))
        (driver := Driver(rig)).until(True)
        mega.reset()
        driver.until(False)
        eventually(lambda: driver.slot() and driver.array.health.reconnects, 200)
        driver.until(True)
        assert rig.summary()["board_resets"] == [1]
    times, events = read_log(tmp_path / "events")
    after = times[events.index("reset") :]
    assert "wrong-baud-rate" in events and np.diff(after).max() > 4.5e6


def test_the_guides_bias_circuit_settles_as_charge_control_says():
    need("ngspice")
    done = subprocess.run(["ngspice", "-b", ROOT / "docs/bias.cir"], capture_output=True, text=True)
    found = {k: float(v) for k, v in re.findall(r"^(\w+) *= *(\S+)", done.stdout, re.MULTILINE)}
    forward_a, reverse_a = (5 - 0.87) / 420, (5 + 0.87) / 420
    closed_s, open_s = 1.1e-6 * np.log(11), 1.1e-6 * np.log(1 + forward_a / reverse_a)
    measured = [found[name] for name in ("forward_a", "reverse_v", "closed_s", "open_s")]
    assert measured == pytest.approx([forward_a, -5, closed_s, open_s], rel=0.05)
