"""A run's folder beside a user's files, another run, signals and a full disk."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import COMMAND, ENVIRONMENT, FIXTURES, ROOT, invoke, need

import pixloop

SHORT = {"link.slots": 5}
CODEBOOK = ROOT / "configs/realized-codebook.json"
ENDLESS = ["--set", "link.slots=10000000"]


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)


def mine(name):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("mine")
    return path


@contextmanager
def going(command, sign="out/slots.csv", **options):
    """A process that has begun to write that file."""
    with subprocess.Popen(command, env=ENVIRONMENT, **options) as process:
        try:
            while not (Path(sign).exists() and Path(sign).stat().st_size):
                assert process.poll() is None
                time.sleep(0.02)
            yield process
        finally:
            process.kill()


def summary():
    return json.loads(Path("out/summary.json").read_text())


def test_a_users_input_folder_is_kept():
    own = mine("project/inputs/codebook.json")
    with pytest.raises(pixloop.InputError, match=r"inputs/codebook.json.*--overwrite"):
        pixloop.run(None, {**SHORT, "codebook.file": CODEBOOK}, out="project")
    assert own.read_text() == "mine" and len(list(Path().rglob("*"))) == 3
    before = shutil.copy(CODEBOOK, own).stat()
    pixloop.run(None, {**SHORT, "codebook.file": own}, out="project")
    assert os.path.samestat(own.stat(), before)


@pytest.mark.parametrize("name", ["slots.csv", "recording/user1.sigmf-data"])
def test_a_file_with_the_name_of_a_runs_is_kept(name):
    own = mine(name)
    with pytest.raises(pixloop.InputError, match=name):
        pixloop.run(None, SHORT, out=".", overwrite=True)
    assert own.read_text() == "mine"


@pytest.mark.parametrize("name", ["report.html", "points.csv", "sweep.png", "first-point.toml"])
def test_a_sweep_keeps_off_a_users_files(name):
    own = mine(name)
    with pytest.raises(pixloop.InputError, match=f"{name}.*--overwrite"):
        pixloop.sweep(None, SHORT, over={"seed": [1]}, out=".")
    assert own.read_text() == "mine"


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_a_report_keeps_off_a_users_page(kind):
    shutil.copytree(FIXTURES / f"{kind}-v1", "out")
    own = mine("out/report.html")
    with pytest.raises(pixloop.InputError, match="--overwrite"):
        invoke("report out")
    assert own.read_text() == "mine"


@pytest.mark.slow
def test_a_second_run_is_refused_and_a_killed_one_leaves_no_lock():
    capture = mine("out/recording/capture.sigmf-data")
    with going([*COMMAND, "run", *ENDLESS, "--out", "out"]):
        for command in "run", "sweep --over seed=1":
            with pytest.raises(pixloop.InputError, match="another run or sweep is writing"):
                invoke(f"{command} --set link.slots=5 --out out --overwrite")
    assert pixloop.run(None, SHORT, out="out", overwrite=True) == summary()
    assert capture.exists() and not list(Path("out").glob(".*"))


@pytest.mark.slow
def test_a_hang_up_ends_a_run_whole_and_renews_an_earlier_report():
    """The terminal goes away, as when an SSH connection drops, and the shell repeats the signal."""
    ours, theirs = os.openpty()
    start = "import sim.runner, pixloop.cli.main as m; sim.runner._SAVE_S = 0; m.main()"
    command = [sys.executable, "-c", start, "run", *ENDLESS, "--out", "out"]
    with going(command, "out/summary.json", preexec_fn=lambda: os.login_tty(theirs)) as process:
        os.close(theirs)
        os.set_blocking(ours, False)
        invoke("report out")
        assert "was still going" in Path("out/report.html").read_text()
        os.close(ours)
        time.sleep(0.1)
        process.send_signal(signal.SIGHUP)
        assert process.wait(120) == 130
    slots = len(Path("out/slots.csv").read_text().splitlines()) - 1
    assert summary()["slots"] == slots
    assert f"stopped after {slots:,} of" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_a_script_that_is_ended_leaves_its_board_safe_and_a_summary():
    from firmware_proto.emulation.emulator import Emulator

    need("cc")

    with Emulator("host", Path("board")) as emulator:
        with pixloop.open_board(emulator.port) as board:
            pixloop.flash(board, pixloop.load_codebook())
        link = {"users": 1, "slots": 10**6, "slot_ms": 20, "control_delay_us": 30_000}
        keys = {"link": link | {"settle_us": 200}, "boards.urls": [emulator.port]}
        script = f"import pixloop; pixloop.run(None, {keys}, out='out'); open('after', 'w')"
        with going([sys.executable, "-c", script]) as process:
            process.terminate()
            assert process.wait(120) == -signal.SIGTERM
        with pixloop.open_board(emulator.port) as board:
            assert board.state().codeword is None
    assert summary()["complete"] is False and Path("out/report.html").exists()
    assert not Path("after").exists()


def test_nohup_still_shields_a_run():
    from pixloop.cli.terminal import interruptible

    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with interruptible() as stop:
        signal.raise_signal(signal.SIGHUP)
        assert not stop()
    signal.signal(signal.SIGHUP, before)


@pytest.mark.parametrize(
    ("line", "name"),
    [("run --set link.slots=2000", "slots.csv"), (f"run {ROOT}/configs/iq.toml --record", "sigmf")],
)
def test_a_file_that_finds_no_room_is_named(line, name):
    invoke(f"{line} --set link.slots=2 --out first")  # the kernels' cache is written meanwhile
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (70_000, limits[1]))
    try:
        with pytest.raises(OSError, match=f"out/.*{name}.*Free some space"):
            invoke(f"{line} --out out")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
