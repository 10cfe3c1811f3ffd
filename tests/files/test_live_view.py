"""The live view, in Chromium where the page matters."""

import json
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait
from support import COMMAND, ENVIRONMENT, FIXTURES, ROOT, need

import pixloop
from firmware_proto.emulation.emulator import Emulator
from pixloop.live.follower import Follower

HEADER, *ROWS = (FIXTURES / "run-v1/slots.csv").read_text().splitlines()


@contextmanager
def started(*arguments):
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def browser():
    need("chromium", "chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    for flag in (
        "--headless",
        "--no-sandbox",
        "--no-proxy-server",
        "--window-size=1400,1000",
        offline,
    ):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def text(browser, name):
    return browser.execute_script("return document.getElementById(arguments[0]).innerText", name)


def sees(browser, name, words):
    WebDriverWait(browser, 300, 0.1).until(lambda _: words in text(browser, name), words)


def long_run(folder, slots):
    """A stored run whose sum rate is made to equal its time."""
    shutil.copytree(FIXTURES / "run-v1", folder, ignore=shutil.ignore_patterns("summary.json"))
    rest = ROWS[-1].split(",", 3)[3]
    rows = (f"{n},{n / 1e3},{n / 1e3},{rest}\n" for n in range(slots))
    (folder / "slots.csv").write_text(HEADER + "\n" + "".join(rows))


def caught_up(follower):
    while follower.advance():
        pass
    return follower.state()


def test_rows_are_taken_once_and_whole_and_a_new_run_starts_afresh(tmp_path, no_pictures):
    follower, folder = Follower(tmp_path / "run"), tmp_path / "run"
    assert "Waiting" in caught_up(follower)["status"]
    long_run(folder, 5000)
    whole = (folder / "slots.csv").read_bytes()
    for end in 20, 1000, 100_001, len(whole):
        (folder / "slots.csv").write_bytes(whole[:end])
        state = caught_up(follower)
        assert state.get("done", 0) == max(whole[:end].count(b"\n") - 1, 0)
    assert state["span"] == 16 and "killed" in state["status"]
    means = pd.Series(np.arange(5000) / 1e3).groupby(np.arange(5000) // 16).mean()
    assert np.allclose(state["charts"][0]["series"][0]["values"], means, atol=0.0051)
    assert follower.state(recent=True)["times"][0] == pytest.approx(3.5, abs=0.002)

    summary = pixloop.run(None, {"link.slots": 9}, out=folder, overwrite=True)
    state, last = caught_up(follower), pd.read_csv(folder / "slots.csv").iloc[-1]
    assert (state["status"], state["done"], len(state["times"])) == ("Finished", 9, 9)
    assert ("Sum rate", f"{summary['sum_rate']:.2f} bit/s/Hz") in state["figures"]["rows"]
    coder = pixloop.load_codebook().coders[int(last["codeword_4"])]
    assert state["users"][3]["coder"] == coder.tolist()


def test_a_run_on_samples_shows_its_receiver(tmp_path, no_pictures):
    keys = {"link.slots": 40, "radio.faults": [{"kind": "blackout", "at_ms": 100, "ms": 40}]}
    summary = pixloop.run(ROOT / "configs/iq.toml", keys, out=tmp_path)
    state = caught_up(Follower(tmp_path))
    json.dumps(state, allow_nan=False)
    rates, _, faults = ([each["label"] for each in chart["series"]] for chart in state["charts"])
    assert (rates, faults) == (["pixel antennas", "mean state"], ["late", "lost", "clipped"])
    losses = ["Times that sync was lost", *map(str, summary["sync_losses"])]
    assert losses in state["tables"][0]["rows"] and all(user["coder"] for user in state["users"])


@pytest.mark.slow
def test_a_browser_follows_a_run_through_a_dropout_to_its_summary(browser, tmp_path):
    need("cc")
    folder, port = tmp_path / "<script>alert(1)<b>", tmp_path / "<img src=x>"
    with ExitStack() as stack:
        watch = stack.enter_context(started("watch", folder))
        browser.get(watch.stdout.readline())
        sees(browser, "status", "Waiting")
        plugged = stack.enter_context(ExitStack())
        port.symlink_to(plugged.enter_context(Emulator("host", tmp_path / "board")).port)
        with pixloop.open_board(port) as board:
            pixloop.flash(board, pixloop.load_codebook())
        link = "link={users=2, slots=1000000, slot_ms=20, control_delay_us=30000, settle_us=200}"
        urls = f"boards.urls={[str(port), 'virtual']}"
        run = stack.enter_context(started("run", "--set", link, "--set", urls, "--out", folder))
        sees(browser, "status", "Running")

        def reached():
            return browser.execute_script("return plots[0].data[0].at(-1)")

        first = reached()
        WebDriverWait(browser, 300).until(lambda _: reached() > first)
        assert "fixed antennas" in text(browser, "charts")
        port.unlink()  # or the run would look for it at a number that another test may get
        plugged.close()
        sees(browser, "alerts", "User 1's board is offline")
        sees(browser, "tables", "goes on without it")
        assert str(port) in text(browser, "tables") and folder.name in text(browser, "name")
        assert not browser.find_elements("css selector", "body script, body b, img")
        run.terminate()
        sees(browser, "status", "Stopped early")
        summary = json.loads((folder / "summary.json").read_text())
        for key in "sum_rate", "fixed_antenna_sum_rate":
            assert f"{summary[key]:.2f} bit/s/Hz" in text(browser, "figures")
        assert text(browser, "count") == f"{summary['slots']:,} of 1,000,000 slots"
        assert browser.get_log("browser") == []


@pytest.mark.slow
def test_a_million_slots_give_the_page_no_more_to_do(browser, tmp_path):
    long_run(tmp_path / "run", 1_000_000)
    with started("watch", tmp_path / "run") as watch:
        browser.get(address := watch.stdout.readline().strip())
        sees(browser, "span", "4,096")
        WebDriverWait(browser, 300).until(lambda _: "read so far" not in text(browser, "status"))
        times, rates = browser.execute_script("return plots[0].data")[:2]
        assert len(times) <= 400 and times[-1] > 999 and np.allclose(rates, times, atol=0.01)

        def get(path, **headers):
            connection = HTTPConnection(Path(address).name, timeout=60)
            connection.request("GET", path, headers=headers)
            with connection.getresponse() as reply:
                return reply.status, len(reply.read())

        assert get("/state")[1] < 30_000
        assert get("/slots.csv")[0] == 404 and get("/state", Host="example.invalid")[0] == 403
