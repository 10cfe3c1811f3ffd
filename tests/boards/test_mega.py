"""The shipped image under simavr, judged by its pins in emulated time."""

import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from board_support import background, eventually, levels_of, play, random_codebook, read_log
from intelhex import IntelHex
from support import ROOT, need, pixloop, pixloop_json

from antenna_coding.codebooks.codebook import load_codebook
from antenna_coding.support.errors import InputError
from controller.boards.board import open_board
from controller.boards.flashing import flash, verify
from controller.boards.live import LiveSwitchArray
from controller.boards.tables import table_image
from controller.errors import DeviceError
from firmware_proto import messages as wire
from firmware_proto.build import MEGA_IMAGE, build_mega_image
from firmware_proto.emulation.emulator import Emulator
from firmware_proto.messages import Kind, Status
from firmware_proto.wiring import Wiring
from sim.runner import run_scenario
from sim.scenario import load_scenario

BOOTLOADER = Path("/usr/share/arduino/hardware/arduino/avr/bootloaders/stk500v2")
CODEBOOK = load_codebook()
LEVELS = [levels_of(coder) for coder in CODEBOOK.coders]


@pytest.fixture(scope="module")
def flashed(tmp_path_factory):
    """The EEPROM after `board flash` has put the built-in table on a blank board."""
    need("cc")
    folder = tmp_path_factory.mktemp("mega")
    with background("board", "emulate", "--kind", "mega", "--store", folder) as (_, port):
        assert pixloop_json("board", "flash", port, "builtin")["written"]
    return (folder / "mega.bin").read_bytes()


@pytest.fixture
def start(flashed, tmp_path):
    (tmp_path / "mega.bin").write_bytes(flashed)
    with ExitStack() as stack:

        def start(route="direct", **options):
            logs = {"pins": tmp_path / "pins", "events": tmp_path / "events"}
            mega = stack.enter_context(Emulator("mega", tmp_path, **logs, **options))
            if route == "served":
                serve = background("board", "serve", mega.port, "--bind", "127.0.0.1:0")
                return mega, stack.enter_context(serve)[1]
            return mega, mega.port

        yield start


@pytest.mark.parametrize("route", ["direct", "served"])
def test_every_index_reaches_the_pins(start, tmp_path, route):
    assert len(CODEBOOK) == 1092
    with open_board(start(route, outputs=64)[1], silence_s=0) as board:
        assert verify(board, CODEBOOK) is None
        for index in range(1092):
            board.set_index(index)
    assert read_log(tmp_path / "pins")[1] == [row.ljust(64, "0") for row in ["", *LEVELS]]


def test_with_no_readable_table_the_outputs_float(start, flashed, tmp_path):
    (tmp_path / "mega.bin").write_bytes(flashed.replace(table_image(CODEBOOK)[400:408], bytes(8)))
    with open_board(start(outputs=8)[1], silence_s=0) as board:
        assert board.description.table is None
        board.set_safe()
        board.set_coder(np.array([0, 1, 0, 1], np.uint8), Wiring.default(4))
        board.set_safe()
    assert read_log(tmp_path / "pins")[1] == ["10100000"]


@pytest.mark.parametrize("route", ["direct", "served"])
def test_a_closed_loop_run_reaches_the_pins(start, tmp_path, route, monkeypatch):
    url, asked, played = start(route)[1], {}, []
    queue, latched = LiveSwitchArray.queue, LiveSwitchArray.latched

    def watch_queue(array, slot, start_s, dwell_s, states, opening_s=None):
        asked[array.url, slot] = states
        queue(array, slot, start_s, dwell_s, states, opening_s)

    def watch_latched(array, slot, steps):
        result = latched(array, slot, steps)
        if array.url == url and result.on_time:
            assert list(result.states) == asked[url, slot]
            played.append(result.states)
        return result

    monkeypatch.setattr(LiveSwitchArray, "queue", watch_queue)
    monkeypatch.setattr(LiveSwitchArray, "latched", watch_latched)
    keys = {"boards.urls": [url, *["virtual"] * 3], "boards.timeout_ms": 60_000.0}
    keys |= {"codebook.file": "builtin", "link.slots": 80, "link.delay_slots": 2}
    keys |= {"link.slot_ms": 30.0, "link.symbols": 3000}
    summary = run_scenario(load_scenario(ROOT / "configs/mega.toml", keys))

    times, levels = read_log(tmp_path / "pins")
    marks, events = read_log(tmp_path / "events")
    assert len(played) == 80 - summary["board_late_slots"][0] > 0
    assert events == ["trigger-out"] * len(played) and levels[0] == levels[-1] == "0" * 39
    for mark, states in zip(marks, played, strict=True):
        steps = np.searchsorted(times, mark) + np.arange(len(states))
        assert [levels[step] for step in steps] == [LEVELS[index] for index in states]
        assert abs(np.diff(times[steps]) - 100).max() <= 5
    assert summary["board_slip_us_max"] <= 5


def test_steps_keep_their_schedule_while_the_line_is_full(start, tmp_path):
    rng, slots = np.random.default_rng(0), []
    with open_board(start()[1], silence_s=0) as board:
        origin = board.set_index(0)
        for _ in range(12):
            first, states = board.read_clock() + 30_000, rng.integers(0, 1092, (8, 48))
            reports = {}
            board.link.listener = lambda frame, _, into=reports: into.update(
                {frame.sequence: frame.payload[0]} if frame.kind == Kind.REPORT else {}
            )
            for k, indices in enumerate(states):
                timing = wire.QUEUE.pack(first + 4900 * k, 0, 100 * 256)
                board.link.call(Kind.QUEUE, timing + wire.pack_indices(indices.tolist()))
            while len(reports) < 8:
                with pytest.raises(DeviceError, match="lacks this command"):
                    board.link.call(99, rng.bytes(112))
            on_time = [status == Status.OK for status in reports.values()]
            slots += [(first + 4900 * k, states[k]) for k in np.flatnonzero(on_time)]
        assert board.state().damaged_frames == 0
    times, levels = read_log(tmp_path / "pins")
    assert slots and levels[2:] == [LEVELS[index] for _, indices in slots for index in indices]
    schedule = np.concatenate([tick + 100 * np.arange(48) for tick, _ in slots])
    assert abs(times[2:] - times[1] - (schedule - origin)).max() <= 5
    assert "overrun" not in read_log(tmp_path / "events")[1]


def test_a_trigger_edge_starts_a_slot_and_is_passed_on(start, tmp_path):
    mega, url = start()
    with open_board(url, silence_s=0) as board:
        for k in range(10):
            ticket = board.queue([k, 500, 1091], 150e-6, on_edge=True)
            mega.trigger()
            assert board.report(ticket, 60).on_time
    (times, _), (marks, events) = read_log(tmp_path / "pins"), read_log(tmp_path / "events")
    assert events == ["trigger-in", "trigger-out"] * 10
    assert abs(times[1:].reshape(10, 3) - times[1::3, None] - [0, 150, 300]).max() <= 5
    delays = times[1::3] - marks[::2]
    assert np.median(delays) <= 2 and delays.max() <= 12
    assert abs(marks[1::2] - times[1::3]).max() <= 1


def test_the_same_table_is_not_rewritten_and_a_larger_is_refused(start, tmp_path):
    with open_board(start()[1]) as board:
        assert not flash(board, CODEBOOK)
        with pytest.raises(InputError, match=r"at most 1,1\d\d codewords"):
            flash(board, random_codebook(0, 39, 2048, 1))
        with pytest.raises(InputError, match="65 outputs"):
            flash(board, random_codebook(0, 65))
    assert "page-write" not in read_log(tmp_path / "events")[1]


def test_power_lost_during_a_page_write_keeps_the_old_table(start, tmp_path):
    mega, url = start()
    with open_board(url) as board:
        board.link.post(Kind.WRITE, bytes(4) + table_image(random_codebook())[:64])
        eventually(lambda: "page-write" in read_log(tmp_path / "events")[1])
        mega.close()
    with open_board(start()[1]) as board:
        assert board.table.digest == table_image(CODEBOOK)[24:32]


def test_the_wrong_baud_rate_is_not_understood(start, tmp_path, monkeypatch):
    monkeypatch.setattr("controller.boards.session.PATIENCE_S", 0.2)
    with pytest.raises(DeviceError, match="baud rate"):
        open_board(f"{start()[1]}?baud=115200")


def test_the_sources_build_the_shipped_image(start, tmp_path):
    need("avr-gcc")
    build_mega_image(image := tmp_path / "built.hex")
    version = subprocess.run(["avr-gcc", "-dumpversion"], capture_output=True, text=True).stdout
    if version.strip() == "5.4.0":
        assert image.read_text() == MEGA_IMAGE.read_text(), "run python -m firmware_proto.build"
    with open_board(start(image=image)[1], silence_s=0) as board:
        assert play(board, [3, 1091], 100e-6).on_time
    assert read_log(tmp_path / "pins")[1][1:] == [LEVELS[3], LEVELS[1091]]


def test_the_printed_command_loads_the_image_through_the_stock_bootloader(start, tmp_path):
    need("avrdude")
    if not BOOTLOADER.is_dir():
        pytest.skip("not installed: arduino-core-avr")
    printed = pixloop("board", "firmware", "--port", tmp_path / "port", cwd=tmp_path).stdout
    _, port = start(image=next(BOOTLOADER.glob("*mega2560.hex")))
    (tmp_path / "port").symlink_to(port)
    assert IntelHex(str(tmp_path / "pixloop-mega2560.hex")).maxaddr() < 0x3E000
    command = shlex.split(printed.splitlines()[-1])
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "verified" in done.stderr, done.stderr
    with open_board(f"{port}?boot_s=5") as board:
        board.set_index(77)
    assert read_log(tmp_path / "pins")[1][-1] == LEVELS[77]
