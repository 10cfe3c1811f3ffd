"""Runs in real time. A busy machine makes slots late, so nothing here depends on how many."""

import csv
import json
import os
import signal
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from board_support import (
    TIMING,
    Driver,
    FakeRis,
    eventually,
    levels_of,
    pty_device,
    random_codebook,
    read_log,
    rig_for,
    virtual_responder,
)
from support import ROOT, need

from antenna_coding.codebooks.codebook import load_codebook
from antenna_coding.support.errors import InputError
from controller.boards.board import open_board
from controller.boards.flashing import flash
from controller.messages import UNKNOWN
from controller.timing import SlotTiming
from firmware_proto.emulation.emulator import Emulator
from firmware_proto.emulation.virtual import VIRTUAL
from pixloop.api.running import run
from sim.rigs.hardware import open_rig
from sim.scenario import load_scenario

CODEBOOK = random_codebook()


def columns(folder):
    with (folder / "slots.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def plug(tmp_path):
    """Starts the host port, flashed, with the storage of that name."""
    need("cc")
    with ExitStack() as stack:

        def plug(name="board"):
            board = stack.enter_context(Emulator("host", tmp_path / name, pins=tmp_path / "pins"))
            with open_board(board.port) as opened:
                flash(opened, CODEBOOK)
            return board

        yield plug


@pytest.mark.parametrize(("name", "model"), [("boards", "virtual"), ("mega", "mega2560")])
def test_the_scenarios_run_and_report_latency(tmp_path, name, model):
    keys = {"link.slots": 40, "link.delay_slots": 8, "boards.timeout_ms": 60_000.0}
    summary = run(ROOT / f"configs/{name}.toml", keys, out=tmp_path)
    assert summary["complete"] and summary["board_models"][0] == model
    boards = json.loads((tmp_path / "details.json").read_text())["boards"]
    assert [sum(board["outcomes"].values()) for board in boards] == [40] * 4
    assert 0 < summary["board_command_us_p50"] <= summary["board_command_us_p99"]
    assert "<h2>Boards</h2>" in (tmp_path / "report.html").read_text()


def test_a_late_board_holds_its_state_until_silence_makes_it_safe(plug, tmp_path, monkeypatch):
    monkeypatch.setattr("sim.rigs.opening.SILENCE_S", 0.8)
    with rig_for(plug().port, timeout_ms=60_000.0) as rig:
        driver = Driver(rig)

        def miss(after_s):
            time.sleep(after_s)
            return driver.slot((4, 5), -after_s / 2)

        eventually(lambda: driver.until(True) and miss(0.1) == ([3, 3], False))
        assert miss(1) == ([UNKNOWN] * 2, False)
        assert read_log(tmp_path / "pins")[1][-2:] == [levels_of(CODEBOOK.coders[3]), "0" * 10]
        assert list(driver.until(True).states) == [1, 2, 3]
    assert read_log(tmp_path / "pins")[1][-1] == "0" * 10


def test_a_replugged_board_is_found_under_its_new_name(plug, monkeypatch):
    first, stranger = plug(), plug("stranger")
    plugged = [SimpleNamespace(device=first.port, serial_number="A1")]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: plugged)
    with rig_for(first.port) as rig:
        driver, health = Driver(rig), rig.boards[0].health
        driver.until(True)
        second = plug()
        plugged[0].device = stranger.port
        first.close()
        assert driver.slot() == ([UNKNOWN] * 3, False)
        eventually(lambda: driver.slot() and "another board" in health.events[-1][1])
        assert second.port != first.port and not health.reconnects
        plugged[0].device = second.port
        assert list(driver.until(True).states) == [1, 2, 3]
        assert health.reconnects == 1 and health.outcomes["offline"] > 0
        assert health.outcomes.total() == driver.slots


def test_a_board_that_hangs_is_given_up_and_taken_back(plug, monkeypatch):
    monkeypatch.setattr("sim.rigs.opening.SILENCE_S", 0.8)
    board = plug()
    with rig_for(board.port) as rig:
        driver, health = Driver(rig), rig.boards[0].health
        driver.until(True)
        os.kill(board.pid, signal.SIGSTOP)
        eventually(lambda: driver.slot() and health.outcomes["offline"])
        assert health.outcomes["lost"] > 1
        os.kill(board.pid, signal.SIGCONT)
        driver.until(True)
        assert health.reconnects >= 1


def test_a_board_that_restarts_is_opened_again():
    memory = bytearray(4096)
    boards = [virtual_responder(memory)]
    with pty_device(lambda data: boards[-1](data)) as port:
        with open_board(port) as board:
            flash(board, CODEBOOK)
        with rig_for(port) as rig:
            driver = Driver(rig)
            driver.until(True)
            boards.append(virtual_responder(memory))
            assert driver.slot() == ([UNKNOWN] * 3, False)
            driver.until(True)
            assert any("restarted" in text for _, text in rig.boards[0].health.events)
            assert rig.summary()["board_resets"] == [1]


def test_triggered_slots_need_their_edge(plug):
    board, stop = plug(), threading.Event()

    def edges():
        while not stop.wait(0.003):
            board.trigger()

    with rig_for(board.port, triggered=[1], timeout_ms=60_000.0) as rig:
        driver, thread = Driver(rig), threading.Thread(target=edges)
        assert not driver.slot().on_time and rig.boards[0].health.outcomes == {"no_trigger": 1}
        thread.start()
        try:
            assert list(driver.until(True).states) == [1, 2, 3]
        finally:
            stop.set()
            thread.join()


def test_a_text_line_board_plays_slots_when_it_has_time_to_settle(tmp_path):
    with pty_device(ris := FakeRis()) as port:
        url = f"opensourceris:{port}?store={tmp_path}"
        with open_board(url) as board:
            flash(board, CODEBOOK)
        with pytest.raises(InputError, match=r"Raise link\.settle_us to 10\d{3}"), rig_for(url):
            pass
        with rig_for(url, timing=SlotTiming(1.0, 0.05, 0.001)) as rig:
            assert list(Driver(rig).until(True).states) == [1, 2, 3]
            assert [p[:10] for p in ris.patterns[-3:]] == [*map(levels_of, CODEBOOK.coders[1:4])]


def test_the_wrong_table_is_refused_with_the_command_that_mends_it(plug, tmp_path):
    port = plug().port
    keys = {"boards.urls": [port, *["virtual"] * 3], "link.slot_ms": 50.0}
    with pytest.raises(InputError, match=f"another codebook.*pixloop board flash {port} builtin"):
        run(None, keys, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    with open_board(port) as board:
        flash(board, load_codebook())
    with pytest.raises(InputError, match=r"another wiring map.*--wiring"):
        run(None, keys | {"boards.wiring_file": str(ROOT / "configs/wiring.toml")})
    with pytest.raises(InputError, match="twice"), rig_for(port, port):
        pass
    with pytest.raises(InputError, match="no table"), rig_for(f"virtual?store={tmp_path}"):
        pass


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ({"min_dwell_us": 300}, r"Raise link\.settle_us to 200,"),
        ({"latch_us": 150}, r"Raise link\.settle_us to 150,"),
        ({"max_steps": 3}, "3 states in a slot, not 4"),
        ({"queue_depth": 2}, "queues 2 slots"),
        ({"bytes_per_s": 960}, "on its line"),
        ({"has_trigger": False}, "no trigger input"),
    ],
)
def test_what_a_board_cannot_do_is_refused_beforehand(limit, message):
    with (
        pty_device(virtual_responder(limits=VIRTUAL._replace(**limit))) as port,
        pytest.raises(InputError, match=message),
        rig_for(port, triggered=[1]),
    ):
        pass


def test_an_adapter_that_holds_replies_for_16_ms_is_named():
    board = virtual_responder()
    with pty_device(lambda data: time.sleep(0.016 * bool(data)) or board(data)) as port:
        with open_board(port) as opened:
            flash(opened, CODEBOOK)
        timing = SlotTiming(0.01, 100e-6, 100e-6)
        with pytest.raises(InputError, match="latency timer"), rig_for(port, timing=timing):
            pass


def test_paths_in_urls_start_from_the_scenario(tmp_path):
    text = '[link]\nusers = 1\n[boards]\nurls = ["zmq://127.0.0.1:1/0?key=keys/c%26d.key"]\n'
    (tmp_path / "s.toml").write_text(text)
    (url,) = load_scenario(tmp_path / "s.toml").boards.urls
    assert url == f"zmq://127.0.0.1:1/0?key={tmp_path}/keys/c%26d.key"
    with pytest.raises(InputError, match=r"boards\.triggered"):
        load_scenario(tmp_path / "s.toml", {"boards.triggered": [2]})


def test_each_board_gets_its_own_users_codebook_and_wiring(tmp_path):
    (tmp_path / "low.toml").write_text("active_low = true\n")
    (tmp_path / "plain.toml").write_text("active_low = false\n")
    books, files = [CODEBOOK, random_codebook(1, 6)], ["plain.toml", "low.toml"]
    keys = {"link.users": 2, "boards.urls": ["virtual"] * 2}
    keys["boards.wiring_file"] = [str(tmp_path / name) for name in files]
    with open_rig(load_scenario(None, keys), books, TIMING, 3) as rig:
        for array in rig.boards:
            array.board.set_index(4)
        levels = [array.board.state().levels for array in rig.boards]
    assert levels == [levels_of(books[0].coders[4]), levels_of(1 - books[1].coders[4])]
