"""What goes wrong with serial ports and ZeroMQ in practice, and the board server."""

import json
import socket
import stat
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import serial
import zmq
from board_support import (
    FakeRis,
    eventually,
    pty_device,
    random_codebook,
    virtual_responder,
)
from support import FIXTURES

from antenna_coding.support.errors import InputError
from controller.boards.board import open_board
from controller.boards.flashing import flash
from controller.boards.server import BoardServer
from controller.boards.transports.keys import load_keys, make_keys
from controller.boards.transports.serial_port import lasting_url
from controller.errors import DeviceError
from firmware_proto.emulation.virtual import VIRTUAL
from firmware_proto.messages import Status

CODEBOOK = random_codebook()


@pytest.fixture
def port():
    with pty_device(virtual_responder()) as port:
        yield port


@contextmanager
def serving(*ports, key=None):
    stop = threading.Event()
    with BoardServer(ports, "127.0.0.1:0", key, print) as server:
        thread = threading.Thread(target=server.run, args=[stop.is_set])
        thread.start()
        try:
            yield server.urls
        finally:
            stop.set()
            thread.join()


def test_an_arduino_that_resets_on_opening_hears_nothing_until_it_has_booted(monkeypatch):
    board, opened, too_early = virtual_responder(), [], []

    def arduino(data):
        if opened and time.monotonic() > opened[0] + 0.3:
            return board(data)
        too_early.extend(data)
        return b"Arduino explorer stk500V2\r\n\0\xff" * bool(opened)

    def raise_dtr(self):
        opened.append(time.monotonic())

    monkeypatch.setattr(serial.Serial, "_update_dtr_state", raise_dtr)
    monkeypatch.setattr("controller.boards.transports.serial_port.BOOT_S", 600)
    with pty_device(arduino) as port, open_board(port) as found:
        assert found.description.model == "virtual" and not too_early


def test_low_latency_is_asked_for(port, monkeypatch):
    asked = []
    monkeypatch.setattr(serial.Serial, "set_low_latency_mode", lambda _, on: asked.append(on))
    open_board(port).close()
    assert asked == [True]


def test_a_port_is_opened_exclusively(port):
    with open_board(port) as board:
        with pytest.raises(DeviceError, match="another program has this port"):
            open_board(port)
        assert flash(board, CODEBOOK)
    open_board(port).close()


def test_a_usb_serial_number_names_a_port(port, monkeypatch):
    plugged = [SimpleNamespace(device=port, serial_number="85036A")]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: plugged)
    assert lasting_url(f"{port}?baud=9600") == "usb:85036A?baud=9600"
    open_board("usb:85036a").close()
    with pytest.raises(DeviceError, match="no ports have this serial number"):
        open_board("usb:1")
    plugged *= 2  # cheap adapters share one number
    assert lasting_url(port) == port


def test_commands_in_flight_stay_within_the_window():
    board, held, deaf = virtual_responder(limits=VIRTUAL._replace(window_bytes=100)), [], []
    with (
        pty_device(lambda data: held.extend(data) or b"" if deaf else board(data)) as port,
        open_board(port) as found,
    ):
        deaf.append(True)
        began = time.perf_counter()
        tickets = [found.post([1, 2], 1e-3, began) for _ in range(50)]
        expired = int((time.perf_counter() - began) / 0.2)
        assert 3 <= sum(ticket is not None for ticket in tickets) <= 3 * (1 + expired)
        assert eventually(lambda: len(held) >= 90)


def test_a_write_protected_eeprom_is_caught_before_the_commit():
    class Protected(bytearray):
        def __setitem__(self, *_):
            pass

    with pty_device(virtual_responder(Protected(4096))) as port, open_board(port) as board:
        with pytest.raises(DeviceError, match="WP pin"):
            flash(board, CODEBOOK)
        assert board.describe().table is None


def test_other_firmware_is_named(monkeypatch):
    newer = virtual_responder(limits=VIRTUAL._replace(version=2))
    with pty_device(newer) as port, pytest.raises(DeviceError, match="speaks protocol 02"):
        open_board(port)
    monkeypatch.setattr("controller.boards.session.PATIENCE_S", 0.2)
    with pty_device(lambda _: b"chatter\n") as port, pytest.raises(DeviceError, match="no answer"):
        open_board(port)
    with pytest.raises(DeviceError, match="no answer"):
        open_board("loop://")


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("", "not a serial port"),
        (__file__, "not a serial port"),
        ("nonsense://x", "protocol 'nonsense' not known"),
        ("virtual?stor=x", "unknown option 'stor'"),
        ("COM3?baud=fast", "baud must be a number"),
        ("emulator:uno", "emulator:mega"),
        ("zmq://", "zmq://HOST:PORT/N"),
        ("line:COM3", "outputs must be a number"),
        ("line:COM3?outputs=8&set=S", "set needs one"),
    ],
)
def test_a_bad_url_is_named(url, message):
    with pytest.raises(InputError, match=message):
        open_board(url)


def test_lost_replies_do_not_jam_zeromq_and_the_first_is_not_missed():
    board, replies = virtual_responder(), []

    def lossy(data):
        if reply := board(data):
            replies.append(reply)
        return reply if len(replies) % 4 else b""

    with pty_device(lossy) as port, serving(port) as (url,), open_board(url) as found:
        assert flash(found, CODEBOOK) and len(replies) > 8


def test_one_controller_at_a_time_for_each_board(port):
    with pty_device(virtual_responder()) as other, serving(port, other) as urls:
        with open_board(urls[0]) as first, open_board(urls[1]) as second:
            flash(first, CODEBOOK)
            assert second.describe().table is None
            with pytest.raises(DeviceError, match="another controller"):
                open_board(urls[0])
            first.set_index(3)
        with open_board(urls[0]) as successor:
            assert successor.table.codewords == 12
        with pytest.raises(DeviceError, match="numbered 0 to 1"):
            open_board(urls[0][:-1] + "2")


def opens(url):
    try:
        return open_board(url)
    except DeviceError:
        return None


def test_the_server_outlasts_odd_messages_and_a_replug(tmp_path):
    first, link = pty_device(virtual_responder()), tmp_path / "port"
    link.symlink_to(first.__enter__())
    with serving(str(link), "virtual") as urls, open_board(urls[0]) as board:
        with zmq.Context.instance().socket(zmq.DEALER) as stray:
            stray.connect(urls[0].replace("zmq", "tcp")[:-2])
            stray.send_multipart([b"", b"two parts"])
            assert stray.poll(60_000) and b"numbered" in stray.recv()
        link.unlink()
        first.__exit__(None, None, None)
        with pytest.raises(DeviceError, match=r"gone|lost"):
            board.read_clock()
        board.close()
        open_board(urls[1]).close()
        with pty_device(virtual_responder()) as again:
            link.symlink_to(again)
            eventually(lambda: opens(urls[0])).close()
            link.unlink()  # or the server would open the terminal's number, by then another test's


def test_curve_admits_only_the_controller_that_has_the_key(port, tmp_path, monkeypatch):
    server, controller = make_keys(tmp_path)
    assert stat.S_IMODE(server.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="holds keys already"):
        make_keys(tmp_path)
    stranger = json.loads(make_keys(tmp_path / "other")[1].read_text())
    stranger["peer"] = json.loads(controller.read_text())["peer"]
    (tmp_path / "stranger.key").write_text(json.dumps(stranger))
    with serving(port, key=server) as (url,):
        with open_board(f"{url}?key={controller}") as board:
            assert flash(board, CODEBOOK)
        monkeypatch.setattr("controller.boards.transports.zeromq._CONNECT_S", 0.4)
        for options in "", f"?key={tmp_path / 'stranger.key'}":
            with pytest.raises(DeviceError, match="no server answers"):
                open_board(url + options)
        with pytest.raises(InputError, match=r"not a controller\.key"):
            open_board(f"{url}?key={server}")
    assert len(load_keys(FIXTURES / "board-key-v1.json", "controller").peer) == 40
    controller.write_text(json.dumps(stranger | {"peer": "~" * 40}))
    with pytest.raises(InputError, match="damaged"):
        load_keys(controller, "controller")


def test_beyond_loopback_needs_keys(tmp_path):
    with pytest.raises(InputError, match="board keys"):
        BoardServer([str(tmp_path / "no-port")], "0.0.0.0:0", None, print)
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(DeviceError, match="in use"),
    ):
        BoardServer(["virtual"], f"127.0.0.1:{taken.getsockname()[1]}", None, print)


def test_opensourceris_lines_and_failures(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    with pty_device(ris := FakeRis()) as port:
        with open_board(f"opensourceris:{port}") as board:
            assert board.description.outputs == 256 and board.description.min_dwell_us > 5900
            board.set_coder(np.array([0, 1, 1, 0]))
            assert ris.patterns[1:] == ["1001".ljust(256, "0")]
            flash(board, CODEBOOK)
            board.set_index(2)
            ris.patterns.append("1" * 256)  # somebody else has set it
            assert board.state()[:3] == (None, "raw", "1" * 10)
        assert ris.patterns[-1] == "0" * 256
        with open_board(f"opensourceris:{port}") as board:
            ris.deaf = True
            with pytest.raises(DeviceError, match="did not acknowledge"):
                board.set_index(1)
            report = board.report(board.queue([1], 0.02, time.perf_counter() + 0.5), 60)
            assert report.status in (Status.OUTPUT, Status.LATE) and report.held is None


def test_a_dialect_of_ones_own(tmp_path):
    heard = bytearray()
    url = "line:{}?outputs=6&set=SW {{bits}};&end=crlf&baud=9600&store=" + str(tmp_path)
    with (
        pty_device(lambda data: heard.extend(data) or b"") as port,
        open_board(url.format(port), silence_s=0) as board,
    ):
        assert board.state().source == "unknown"
        board.set_coder(np.array([0, 1, 0, 0]))
        assert eventually(lambda: heard.endswith(b"\n")) and heard == b"SW 101100;\r\n"


def test_the_server_leaves_a_silent_board_alone_until_it_speaks():
    board, heard, speak = virtual_responder(), [], threading.Event()

    def in_bootloader(data):
        if speak.is_set():
            return board(data)
        heard.append(data)
        return b""

    with pty_device(in_bootloader) as port, serving(port) as (url,):
        for _ in range(2):
            with pytest.raises(DeviceError, match="may have been reset"):
                open_board(url)
        assert 3 <= b"".join(heard).count(0) // 2 < 12
        speak.set()
        eventually(lambda: opens(url)).close()
