"""A real GNU Radio process in the loop, with switch states from the emulated boards' pins."""

import ast
import json
import os
import signal
import subprocess
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
import zmq
from air_support import columns, free_urls, sinr_db
from support import COMMAND, ENVIRONMENT, ROOT, need, pixloop, pixloop_json

from controller.radios.recording.playback import Recording
from controller.radios.testbed import LEAD_IN_FRAMES
from sim.loop.model_radio import ModelRadio
from sim.runner import run_scenario
from sim.scenario import load_scenario, with_keys
from sim.setup import Setup

SCENARIO = ROOT / "configs" / "rehearsal.toml"


@pytest.fixture(scope="module")
def flowgraphs(tmp_path_factory):
    need("grcc")
    folder = tmp_path_factory.mktemp("flowgraphs")
    pixloop("flowgraph", "--out", folder)
    environment = {"PATH": os.defpath, "HOME": str(folder)}
    command = ["grcc", "-o", folder, *folder.glob("*.grc")]
    subprocess.run(command, check=True, capture_output=True, env=environment)
    return folder, environment


def start(stack, command, **options):
    process = stack.enter_context(subprocess.Popen(command, text=True, **options))
    stack.callback(process.kill)
    return process


def simulate_decisions(setup, folder, shift):
    """SINRs in dB from the symbol-level radio, for the commands of a recorded run."""
    rng, sinr = np.random.default_rng(0), []
    radio = ModelRadio(setup.channel, setup.true_patterns(), setup.noise, setup.timing, rng)
    for frame in Recording(folder / "recording", setup.layout, setup.codebooks).frames():
        if frame.command.slot >= 0:
            command = frame.command._replace(slot=frame.command.slot + shift)
            radio.hear_pilots(command, states := command.states[:, 1:].copy())
            sinr.append(radio.hear_data(command, states).sinr)
    return 10 * np.log10(np.maximum(sinr, 1e-9))


def test_the_usrp_flowgraph_compiles_with_the_rates_and_ports_of_its_scenario(flowgraphs):
    tree = ast.parse((flowgraphs[0] / "pixloop_usrp.py").read_text())
    inputs = next(n.args for n in ast.walk(tree) if getattr(n, "name", "") == "__init__")
    names = [each.arg for each in inputs.args[1:]]
    defaults = dict(zip(names, map(ast.literal_eval, inputs.defaults), strict=True))
    setup = Setup(load_scenario(ROOT / "configs" / "usrp.toml"))
    assert defaults["sample_rate"] == pytest.approx(setup.layout.sample_rate)
    assert defaults["frequency"] == setup.carrier_hz
    assert defaults["tx_url"] == setup.scenario.radio.tx_url
    assert [defaults["rx_url"]] == setup.scenario.radio.rx_urls


def test_an_edited_flowgraph_is_not_overwritten(tmp_path):
    (tmp_path / "pixloop_usrp.grc").write_text("mine")
    pixloop("flowgraph", "--out", tmp_path, status=2)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_both_timed_flowgraphs_stamp_alike(flowgraphs):
    """So that what the rehearsal shows holds for the flowgraph that cannot be started here."""
    usrp, rehearsal = (flowgraphs[0] / f"pixloop_{n}_stamp.py" for n in ("usrp", "rehearsal"))
    assert usrp.read_text() == rehearsal.read_text()
    text = (flowgraphs[0] / "pixloop_usrp.py").read_text()
    assert "self.stamp.clock = lambda: self.transmitter.get_time_now()" in text
    assert "((self.stamp, 0), (self.split, 0))" in text


def start_timed(stack, flowgraphs, urls, *options, script="pixloop_rehearsal.py"):
    names = "--tx-url", "--antenna-url", "--air-url", "--rx-url"
    addresses = [part for pair in zip(names, urls, strict=True) for part in pair]
    command = [flowgraphs[0] / script, *addresses, *options]
    return start(stack, command, env=flowgraphs[1], stderr=subprocess.DEVNULL)


@pytest.mark.slow
@pytest.mark.parametrize("stamped", [True, False])
def test_the_sink_drops_a_stream_that_starts_late_unless_it_is_stamped(flowgraphs, stamped):
    script, (tx_url, antenna_url, *others) = "pixloop_rehearsal.py", free_urls(4)
    if not stamped:
        text = (flowgraphs[0] / script).read_text()
        text = text.replace("self.connect((self.to_send, 0), (self.stamp, 0))", "")
        (bare := flowgraphs[0] / "bare.py").write_text(
            text.replace("(self.stamp, 0)", "(self.to_send, 0)")
        )
        bare.chmod(0o755)
        script = bare.name
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        out, back = (stack.enter_context(context.socket(kind)) for kind in (zmq.PUSH, zmq.PULL))
        out.linger, back.rcvtimeo = 0, 60_000
        out.bind(tx_url)
        back.connect(antenna_url)
        urls = tx_url, antenna_url, *others
        start_timed(stack, flowgraphs, urls, "--lead-ms=300", script=script)

        def listen(count):
            heard = np.zeros(0, "<c8")
            while len(heard) < count:
                heard = np.r_[heard, np.frombuffer(back.recv(), "<c8")[::2]]
            return heard

        assert not listen(30_000).any()
        ramp = np.arange(1, 3001, dtype="<c8")
        for _ in range(2):  # the second follows an underflow
            for frame in ramp, 0 * ramp:  # the source holds a frame's tail until the next comes
                out.send(frame.repeat(2).tobytes())
            heard = listen(40_000)
            np.testing.assert_array_equal(np.trim_zeros(heard), ramp if stamped else [])


def cabled_run(flowgraphs, folder, flowgraph_first):
    """The sink's stream goes straight back. The host stalls in the middle of the run."""
    tx_url, cable_url, rx_url = free_urls(3)
    keys = {"boards.urls": [], "radio.tx_url": tx_url, "radio.rx_urls": [rx_url]}
    keys |= {"radio.timeout_s": 120, "link.slots": 90}
    keys |= {"link.delay_slots": 4, "selection.method": "probe", "radio.baseline_every": 0}
    command = [*COMMAND, "run", SCENARIO, *(f"--set={k}={v!r}" for k, v in keys.items())]
    command += ["--json", "--record", "--out", folder]
    urls, journal = (tx_url, cable_url, cable_url, rx_url), folder / "recording" / "frames.jsonl"
    with ExitStack() as stack:
        if flowgraph_first:
            start_timed(stack, flowgraphs, urls, "--lead-ms=50")
            time.sleep(10)
        run = start(stack, command, env=ENVIRONMENT, stdout=subprocess.PIPE)

        def wait_for(frames):
            while not journal.exists() or journal.read_text().count("\n") <= frames:
                assert run.poll() is None
                time.sleep(0.1)

        if not flowgraph_first:
            wait_for(0)
            time.sleep(2)
            start_timed(stack, flowgraphs, urls, "--lead-ms=50")
        wait_for(85)
        run.send_signal(signal.SIGSTOP)
        time.sleep(0.35)  # longer than the four slots that may be under way
        run.send_signal(signal.SIGCONT)
        return json.loads(run.communicate()[0]), columns(folder)


@pytest.mark.slow
@pytest.mark.parametrize("flowgraph_first", [True, False])
def test_either_may_start_first_and_a_stall_costs_only_slots(flowgraphs, tmp_path, flowgraph_first):
    for attempt in range(3):  # this machine may add stalls of its own
        summary, table = cabled_run(flowgraphs, tmp_path / str(attempt), flowgraph_first)
        if 1 <= summary["stream_gaps"][0] <= 3:
            break
    assert (
        min(summary["stream_gaps"]) >= 1 and summary["lost_slots"] <= 8 * summary["stream_gaps"][0]
    )
    assert 0 < summary["round_trip_ms"] < summary["round_trip_ms_max"] > 200
    # Half of -15 dBFS for each user, over noise of -44 dBFS in a quarter of the band.
    for slots in slice(10, 40), slice(60, None):
        assert np.nanmedian(sinr_db(table)[slots], axis=0) == pytest.approx([32, 32], abs=1)


def rehearse(flowgraphs, tmp_path, timed=True, slots=100, meanwhile=lambda run: None):
    folder, environment = flowgraphs
    tx_url, antenna_url, rx_url = free_urls(3)
    urls = [f"emulator:virtual?pins={tmp_path}/pins-{user}.txt" for user in (1, 2)]
    keys = {"boards.urls": urls, "radio.tx_url": tx_url, "radio.rx_urls": [rx_url]}
    keys |= {"radio.timeout_s": 120, "boards.wiring_file": str(ROOT / "configs" / "wiring.toml")}
    settings = [f"--set={key}={value!r}" for key, value in (keys | {"link.slots": slots}).items()]
    with ExitStack() as stack:
        command = [*COMMAND, "propagate", SCENARIO, "--to", "tcp://127.0.0.1:*", *settings]
        command += ["--from", antenna_url] * timed
        air = start(stack, command, stdout=subprocess.PIPE, env=ENVIRONMENT)
        impairments = ["--offset", "0.005", "--clock-ppm", "20", "--noise-dbfs=-43.98"]
        air_url = air.stdout.readline().strip()
        if timed:
            start_timed(stack, flowgraphs, (tx_url, antenna_url, air_url, rx_url), *impairments)
        else:
            addresses = ["--air-url", air_url, "--rx-url", rx_url]
            start(
                stack, [folder / "pixloop_no_radio.py", *impairments, *addresses], env=environment
            )
        command = [*COMMAND, "run", SCENARIO, *settings, "--record", "--out", tmp_path / "air"]
        run = start(stack, [*command, "--json"], stdout=subprocess.PIPE, env=ENVIRONMENT)
        meanwhile(run)
        return json.loads(run.communicate()[0])


@pytest.mark.slow
def test_a_rehearsal_outlives_an_emulator(flowgraphs, tmp_path):
    def cut_the_power(run):
        journal = tmp_path / "air" / "recording" / "frames.jsonl"
        while not journal.exists() or '"slot":10,' not in journal.read_text():
            assert run.poll() is None
            time.sleep(0.1)
        children = psutil.Process(run.pid).children()
        next(each for each in children if "pins-2" in " ".join(each.cmdline())).kill()

    summary = rehearse(flowgraphs, tmp_path, slots=350, meanwhile=cut_the_power)
    assert summary["complete"] and summary["board_reconnects"] >= 1
    table = columns(tmp_path / "air")
    assert np.median((table["lost"] + table["late"])[-60:]) == 0
    assert np.nanmedian(sinr_db(table)[-60:], axis=0).min() > 12


@pytest.mark.slow
def test_the_loop_locks_and_matches_the_symbol_level_simulator(flowgraphs, tmp_path_factory):
    for _ in range(3):  # a run through which this machine stalled for seconds shows too little
        tmp_path = tmp_path_factory.mktemp("rehearsal")
        summary = rehearse(flowgraphs, tmp_path, timed=False)
        if summary["late_slots"] <= 20:
            break

    setup = Setup(load_scenario(SCENARIO))
    symbol_rate = 1 / setup.layout.symbol_s
    assert summary["frequency_offset_hz"] == pytest.approx([0.02 * symbol_rate] * 2, rel=1e-3)
    assert summary["clock_offset_ppm"] == pytest.approx([20, 20], abs=5)
    assert summary["noise_dbfs"] == pytest.approx([-50, -50], abs=0.4)
    assert summary["lost_samples"] == [0, 0]
    assert summary["board_report_us_p50"] is None

    shift, slots = summary["lead_in_frames"] - LEAD_IN_FRAMES, summary["slots"]
    symbols = {
        "radio.kind": "model",
        "boards.urls": [],
        "link.settle_us": setup.timing.settle_s * 1e6,
        "link.slots": slots + shift,
    }
    run_scenario(with_keys(setup.scenario, symbols), tmp_path / "model")
    table = columns(tmp_path / "air")
    measured, simulated = sinr_db(table), sinr_db(columns(tmp_path / "model"))
    # A stall of this machine costs slots, which are counted, and says nothing of the receiver.
    kept = (table["slot"] >= 32) & (table["late"] + table["lost"] + table["baseline"] == 0)
    assert kept.sum() >= 15
    same_decisions = (measured - simulate_decisions(setup, tmp_path / "air", shift))[kept]
    own_decisions = (measured - simulated[shift:])[kept]
    for name, differences in ("the same", same_decisions), ("its own", own_decisions):
        print(f"Against the simulator with {name} decisions: {np.median(differences, 0)} dB")
    assert np.median(abs(same_decisions), axis=0).max() < 0.5
    # Two loops may settle on codewords that favour different users, so these are taken together.
    assert abs(np.median(own_decisions.mean(axis=1))) < 1

    again = pixloop_json("replay", tmp_path / "air")
    assert (again["decisions_changed"], again["sum_rate"]) == (0, summary["sum_rate"])
