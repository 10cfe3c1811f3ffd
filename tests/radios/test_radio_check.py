"""`pixloop radio check` on radios with one fault each, which `impairments.py` makes."""

import json
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zmq
from air_support import CONFIGS, free_urls, layout, scenario
from impairments import Bursts, Skew, amplifier, image_db, unbalanced
from support import complex_normal, pixloop

from antenna_coding.support.errors import InputError
from controller.radios.check import probe
from controller.radios.check.probe import Probe, Programme
from sim.air import check
from sim.air.check import check_radio

CABLES = 0.25 * np.eye(2)
SIGNAL = 10**-1.5 * 0.25**2 / 2
NOISE = 1e-5
RATE = 4e5
KEYS = {"link.symbols": 1000, "radio.samples_per_symbol": 4}


class Radio:
    """Transmit faults, a matrix, a carrier offset, noise, receive faults and a converter."""

    def __init__(self, matrix=CABLES, transmit=None, receive=None, offset_hz=300.0):
        self.matrix, self.offset_hz, self.count = np.array(matrix), offset_hz, 0
        self.transmit, self.receiver = transmit or (lambda x: x), receive or (lambda x: x)
        self.rng, self.waiting = np.random.default_rng(0), [[] for _ in self.matrix]

    def carry(self, samples):
        times, self.count = (self.count + np.arange(len(samples))) / RATE, self.count + len(samples)
        heard = self.transmit(samples) @ self.matrix.T
        heard = heard * np.exp(2j * np.pi * self.offset_hz * times)[:, None]
        heard = self.receiver(heard + NOISE**0.5 * complex_normal(self.rng, *heard.shape))
        return (heard.real.clip(-1, 1) + 1j * heard.imag.clip(-1, 1)).astype("<c8")

    def send(self, samples):
        for waiting, column in zip(self.waiting, self.carry(samples).T, strict=True):
            waiting.append(column)

    def receive(self, user, count):
        parts, self.waiting[user] = self.waiting[user], []
        assert sum(map(len, parts)) >= count, "a stream in lock step would hang here"
        return np.concatenate([np.zeros(0, "<c8"), *parts])


@pytest.fixture
def checked(monkeypatch):
    """With fewer bursts, less silence and no pings."""
    monkeypatch.setattr(probe, "_QUIET_S", 0.3)
    monkeypatch.setattr(probe, "_STARTING_S", 0.01)
    monkeypatch.setattr(probe, "_BURSTS_S", 0.11)
    monkeypatch.setattr(probe, "_AHEAD_S", 0.01)
    survey = check.survey
    monkeypatch.setattr(check, "survey", lambda a, b, c: survey(a, b, c._replace(real_time=False)))

    def run(radio, keys=None, wiring=None):
        monkeypatch.setattr(check, "open_radio", lambda *_: radio)
        summary = check_radio(scenario(KEYS | (keys or {}), "usrp.toml"), wiring).summary()
        json.dumps(summary, allow_nan=False)
        return summary

    return run


def named(summary):
    return summary["faults"] + summary["warnings"]


def test_a_clean_radio_passes_with_its_true_figures(checked):
    summary = checked(Radio())
    assert summary["passed"] and not named(summary) and not summary["keys"]
    assert summary["signal_dbfs"] == pytest.approx([10 * np.log10(SIGNAL)] * 2, abs=0.1)
    assert summary["noise_dbfs"] == pytest.approx([10 * np.log10(NOISE / 4)] * 2, abs=0.2)
    assert summary["frequency_offset_hz"] == pytest.approx([300, 300], abs=1)
    assert summary["tx_skew_samples"] == pytest.approx([0, 0], abs=0.01)


def tone(samples):
    return samples + 0.005 * np.exp(2j * np.pi * np.arange(len(samples)) / 20)[:, None]


FAULTS = [
    ("level", lambda: Radio(0.015 * np.eye(2))),
    ("clipping", lambda: Radio(5 * np.eye(2))),
    ("dc", lambda: Radio(receive=lambda x: x + 0.1)),
    ("dc", lambda: Radio(transmit=lambda x: x + 0.02)),
    ("iq_imbalance", lambda: Radio(receive=unbalanced(0.5, 3))),
    ("iq_imbalance", lambda: Radio(transmit=unbalanced(1, 8), offset_hz=0)),
    ("carrier_offset", lambda: Radio(offset_hz=-55e3)),
    ("skew", lambda: Radio(transmit=Skew([0, 0.2]))),
    ("dead_channel", lambda: Radio([[0.25, 0], [0.002, 0]])),
    ("dead_channel", lambda: Radio(np.zeros((2, 2)))),
    ("swapped_channels", lambda: Radio(CABLES[::-1])),
    ("leakage", lambda: Radio([[0.25, 0.25j], [0.03, 0.25]])),
    ("compression", lambda: Radio(transmit=amplifier(10 ** (-12 / 20)))),
    ("interference", lambda: Radio(receive=Bursts(100 * NOISE, 300, 0.1))),
    ("interference", lambda: Radio(receive=tone)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "radio"), FAULTS, ids=[name for name, _ in FAULTS])
def test_a_fault_that_is_alone_is_named_alone(checked, name, radio):
    summary = checked(radio())
    assert named(summary) == [name]
    assert next(each for each in summary["findings"] if each["name"] == name)["remedy"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dc", "iq_imbalance", "carrier_offset", "compression"])
def test_the_advised_keys_cure_the_fault(checked, name):
    radio = next(radio for fault, radio in FAULTS if fault == name)
    keys = checked(radio())["keys"]
    assert keys and not named(checked(radio(), keys))


@pytest.mark.parametrize(
    ("matrix", "skews", "wiring"),
    [
        (CABLES, (0, 100.4), "cables"),
        (CABLES[::-1], (3.7, 0), "cables"),
        ([[0.2, 0.1j, -0.1], [0.1, -0.2, 0.05]], (1.25, 0, 6.5), "air"),
    ],
)
def test_skew_dc_and_the_image_are_measured_together(checked, matrix, skews, wiring):
    mixer = unbalanced(0.5, 3)
    radio = Radio(matrix, Skew(skews), lambda x: mixer(x) + np.array([0.1, 0.003j]), 4321.0)
    summary = checked(radio, {"link.tx_antennas": len(skews)}, wiring)
    signals = 10**-1.5 * (abs(radio.matrix) ** 2).mean(axis=1)
    assert summary["tx_skew_samples"] == pytest.approx(np.subtract(skews, skews[0]), abs=0.03)
    assert summary["dc_dbc"] == pytest.approx(10 * np.log10([1e-2, 9e-6] / signals), abs=0.3)
    assert summary["image_dbc"] == pytest.approx([image_db(0.5, 3)] * 2, abs=1)
    assert summary["skew_across_receivers"] == (wiring == "cables")


def test_separate_receivers_on_cables_cannot_show_skew(checked):
    summary = checked(Radio(transmit=Skew([0, 4])), {"radio.rx_urls": free_urls(2)})
    assert summary["tx_skew_samples"] == [0, None]


def test_with_terminated_ports_all_that_is_heard_is_leakage(checked):
    assert checked(Radio(CABLES), wiring="open")["faults"] == ["leakage"]
    assert not named(checked(Radio(0 * CABLES), wiring="open"))


@contextmanager
def running(radio, rate, delay_s, buffer):
    """Over ZeroMQ in real time. Samples go out `delay_s` late, and come back in whole buffers."""
    (tx_url,), done = free_urls(1), threading.Event()
    with zmq.Context() as context:
        source, sink = context.socket(zmq.PULL), context.socket(zmq.PUSH)
        source.connect(tx_url)
        port = sink.bind_to_random_port("tcp://127.0.0.1")

        def serve():
            started, sent, queue = time.monotonic(), 0, np.zeros((0, 2), "<c8")
            while not done.is_set():
                message = source.poll(1) and source.recv()
                now = round((time.monotonic() - started) * rate)
                if message:
                    idle = max(now + round(delay_s * rate) - sent - len(queue), 0)
                    samples = np.frombuffer(message, "<c8").reshape(-1, 2)
                    queue = np.concatenate([queue, np.zeros((idle, 2), "<c8"), samples])
                if sent + buffer <= now:
                    part = np.pad(queue[:buffer], ((0, max(buffer - len(queue), 0)), (0, 0)))
                    queue, sent = queue[buffer:], sent + buffer
                    if sink.poll(0, zmq.POLLOUT):
                        sink.send(radio.carry(part).tobytes())

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield {"radio.tx_url": tx_url, "radio.rx_urls": [f"tcp://127.0.0.1:{port}"]}
        finally:
            done.set()
            thread.join()
            source.close(0)
            sink.close(0)


@pytest.mark.slow
def test_the_command_times_a_buffered_radio_and_advises_on_the_tail(tmp_path):
    slow = {"link.symbols": 500, "link.slot_ms": 40}
    with running(Radio(), 5e4, 0.02, 4096) as urls:
        settings = [f"--set={key}={value!r}" for key, value in (KEYS | urls | slow).items()]
        arguments = "radio", "check", CONFIGS / "usrp.toml", *settings
        summary = json.loads(pixloop(*arguments, "--json", status=1, cwd=tmp_path).stdout)
    assert named(summary) == ["round_trip"]
    assert summary["buffer_ms"] == pytest.approx(81.92)
    assert (
        18 < summary["round_trip_ms"] < summary["round_trip_ms_p50"] < summary["round_trip_ms_p99"]
    )
    assert summary["keys"]["radio.latency_ms"] > 20 + 81.92
    assert (tmp_path / "radio-check.html").read_text(encoding="utf-8").count("<img") == 3


def test_what_cannot_be_checked_is_refused():
    with pytest.raises(InputError, match="no radio to check"):
        check_radio(scenario({"radio.kind": "model"}))
    with pytest.raises(InputError, match="--wiring cables needs"):
        check_radio(scenario({"link.tx_antennas": 3}), "cables")


def test_what_a_receiver_heard_before_the_check_is_dropped():
    class Backlog:
        """Each read gives ten seconds of old samples, until they are gone."""

        lots = 700

        def receive(self, user, count):
            self.lots -= 1
            return np.broadcast_to(0j, round(10 * form.sample_rate) * (self.lots > 0))

    form, stream = layout(1, 1), Backlog()
    Probe(Programme(form), stream, None).catch_up()
    assert stream.lots <= 0
