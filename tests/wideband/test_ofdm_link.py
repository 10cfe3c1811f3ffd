"""OFDM links through the slot loop, as a user runs them."""

import csv
import json
import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import exp1
from support import ROOT, complex_normal
from support import pixloop as command

import pixloop
from antenna_coding.antennas.band_space import BandSpace, band_axes
from antenna_coding.codebooks.codebook import Codebook, save_codebook
from antenna_coding.codebooks.training.train import TrainingSettings
from sim.scenario import load_scenario
from sim.scenario.registry import REGISTERED
from sim.wideband.perfect import BandPerfectCsi
from sim.wideband.setup import setup_of

NR = ROOT / "configs/nr.toml"
SMALL = {"link.subcarriers": 48, "link.users": 2, "link.tx_antennas": 2, "link.slots": 60}
ANTENNA = pixloop.load_antenna()
TREE = Codebook.for_antenna(ANTENNA, pixloop.load_codebook().coders[:39], 3, 3, {})


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Keys for a small link, and a function that runs it with more."""
    path = tmp_path_factory.mktemp("ofdm") / "tree.json"
    save_codebook(TREE, path)
    keys = {**SMALL, "codebook.file": str(path), "baselines.include": []}

    def run(more=None, **options):
        return pixloop.run(NR, {**keys, **(more or {})}, **options)

    run.keys, run.plain = keys, cache(run)
    return run


def test_one_fixed_antenna_in_tdl_has_the_capacity_of_rayleigh_fading(small):
    keys = {"link.users": 1, "link.tx_antennas": 1, "link.slots": 400, "link.snr_db": 10}
    keys |= {"channel.delay_spread_ns": 400, "channel.speed_kmh": 60}
    summary = small({**keys, "link.subcarriers": 240, "baselines.include": ["fixed"]})
    ceiling = (
        np.exp(0.1) * exp1(0.1) / np.log(2) * (14 - summary["fixed_antenna_pilot_states"]) / 15
    )
    assert summary["fixed_antenna_sum_rate"] == pytest.approx(ceiling, rel=0.06)
    assert summary["estimated_speed_kmh"][0] == pytest.approx(60, rel=0.15)
    assert summary["estimated_snr_db"][0] == pytest.approx(10, abs=1.5)


def test_the_link_pays_for_prefix_and_pilots_and_perfect_csi_for_neither(small):
    keys = {"channel.speed_kmh": 0, "link.users": 1, "link.tx_antennas": 1, "link.snr_db": 30}
    keys |= {"estimator.pilot_states": 2, "baselines.include": ["perfect_csi"]}
    slots = small(keys, per_slot=True)["per_slot"]
    ratio = slots["sum_rate"][-10:].mean() / slots["perfect_csi_sum_rate"][-10:].mean()
    assert ratio == pytest.approx(12 / 15, abs=0.015)


@pytest.mark.slow
def test_a_run_has_its_map_of_sinr_and_repeats_from_its_folder(small, tmp_path):
    summary = small({"baselines.include": ["fixed", "perfect_csi"]}, out=tmp_path / "a")
    stored = json.loads((tmp_path / "a/details.json").read_text())["sinr_map"]
    sinr = np.nan_to_num(10 ** (np.array(stored["sinr_db"], float) / 10))
    assert sinr.shape == (2, 60, 48)
    rate = np.log2(1 + sinr).sum(axis=0).mean() * (1 - summary["pilot_overhead"])
    assert rate == pytest.approx(summary["sum_rate"], rel=0.02)
    assert "SINR over frequency and time" in (tmp_path / "a/report.html").read_text()
    assert summary["feedback_values"] == pytest.approx(summary["pilot_states"] * 2 * 24)
    assert pixloop.run(tmp_path / "a/scenario.toml")["sum_rate"] == summary["sum_rate"]
    assert summary["sum_rate"] == small.plain()["sum_rate"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "least", "most"),
    [
        ({"selection.method": "tree"}, 0.95, 1.03),
        ({"precoder.kind": "rzf"}, 0.95, 1.01),
        ({"estimator.kind": "lmmse"}, 0.3, 0.5),
        ({"link.pilots": "late", "precoder.tracking": True}, 0.95, 1.03),
        ({"link.settle_us": 5}, 0.9, 1.0),
        ({"link.settle_us": 30}, 0.7, 0.97),
        ({"feedback.bits": 6, "feedback.loss": 0.2, "feedback.late": 0.2}, 0.85, 1.02),
        ({"link.control_jitter_us": 150}, 0.8, 1.02),
        ({"link.users": 3, "scheduler.kind": "proportional_fair"}, 0.7, 1.2),
        ({"link.tx_antennas": 12, "link.subcarriers": 96}, 1.1, 1.6),
        ({"channel.model": "jakes", "link.subcarriers": 12}, 0.7, 1.2),
        ({"antenna.stuck": [{"user": 1, "switch": 7, "state": "open"}]}, 0.6, 1.02),
    ],
)
def test_the_keys_of_a_narrowband_link_work(small, keys, least, most):
    assert least < small(keys)["sum_rate"] / small.plain()["sum_rate"] < most


@pytest.mark.slow
def test_at_speed_it_holds_one_state_and_does_as_well_as_a_fixed_antenna(small):
    keys = {"channel.speed_kmh": 250, "link.slots": 400, "baselines.include": ["fixed"]}
    summary = small(keys, per_slot=True)
    assert len(set(summary["per_slot"]["codeword_1"][-200:])) == 1
    assert summary["sum_rate"] == pytest.approx(summary["fixed_antenna_sum_rate"], rel=0.07)


@pytest.mark.slow
def test_under_cdl_an_upright_dipole_is_the_harder_rival(small):
    keys = {"channel.model": "cdl", "antenna.gain": "realized", "link.users": 4}
    keys |= {"link.tx_antennas": 4, "baselines.include": ["dipole", "selection4", "random"]}
    upright, turned = small(keys), small({**keys, "baselines.dipole": "turned"})
    assert upright["dipole_sum_rate"] > turned["dipole_sum_rate"] + 1
    assert upright["selection4_sum_rate"] == turned["selection4_sum_rate"]
    assert upright["sum_rate"] > upright["random_sum_rate"] + 1


@pytest.mark.slow
def test_twenty_megahertz_at_100_ns_keeps_most_of_the_gain():
    keys = {"link.slots": 1500, "seed": 1}
    summary = pixloop.run(NR, keys)
    assert 24.1 < summary["perfect_csi_sum_rate"] < 26.2
    assert summary["sum_rate"] > 0.8 * summary["perfect_csi_sum_rate"]
    assert summary["sum_rate"] > 1.15 * summary["fixed_antenna_sum_rate"]
    assert summary["bler"] == pytest.approx(0.1, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("spread_ns", "rate"), [(30, 27.7), (100, 24.6), (300, 23.3)])
def test_perfect_csi_is_that_of_a_plain_search_on_every_subcarrier(spread_ns, rate):
    """The rates are those of a separate program in NumPy, with 300 draws."""
    keys = {"precoder.kind": "rzf", "selection.restart_steps": 0, "link.subband": 6}
    keys |= {"channel.delay_spread_ns": spread_ns, "channel.speed_kmh": 1000}
    perfect = BandPerfectCsi(setup_of(load_scenario(NR, keys)))
    for slot in range(120):
        perfect.advance(slot)
    assert perfect.collect()["sum_rate"].mean() == pytest.approx(rate, abs=0.5)


def test_stepping_gives_the_run_and_takes_a_precoder_for_each_subband(small):
    with pixloop.Link(NR, small.keys) as link:
        while not link.done:
            slot = link.step()
        assert link.summary()["sum_rate"] == small.plain()["sum_rate"]
    assert slot.precoder.shape == (12, 2, 2)
    with pixloop.Link(NR, small.keys) as link:
        slot, rates = link.step([4, 9]), []
        while not link.done:
            held = [own[m] for own, m in zip(link.patterns, (4, 9), strict=True)]
            inverse = np.linalg.pinv(np.einsum("usr,usrn->sun", held, slot.known.channels))
            slot = link.step([4, 9], inverse / np.linalg.norm(inverse, axis=(1, 2), keepdims=True))
            rates.append(slot.sinr)
    assert slot.codewords.tolist() == [4, 9]
    assert np.median(rates[20:]) > 5


@pytest.fixture
def registry():
    before = dict(REGISTERED)
    yield
    REGISTERED.clear()
    REGISTERED.update(before)


@pytest.mark.usefixtures("registry")
def test_plug_ins_get_the_band_or_are_run_over_it(small, caplog):
    shapes = {}

    @pixloop.register("precoder", "matched")
    def matched(rows, noise):
        shapes["precoder"] = rows.shape
        return rows.conj().mT / (np.linalg.norm(rows, axis=(-2, -1), keepdims=True) + 1e-12)

    @pixloop.register("selector", "first")
    class First:
        def __init__(self, context):
            pass

        def select(self, channels, errors, noise, served):
            shapes[type(self).__name__] = channels.shape[:-2]
            return np.zeros(2, int)

    pixloop.register("selector", "wide")(type("Wide", (First,), {"wideband": True}))

    @pixloop.register("estimator", "inverse")
    class Inverse:
        def __init__(self, context):
            self.patterns, self.channels = context.patterns[0], np.zeros((2, context.rank, 2))

        def observe(self, sounding):
            self.channels = np.linalg.pinv(self.patterns[sounding.states]) @ sounding.rows

        def predict(self, slot, times_s):
            return self.channels, None

    @pixloop.register("channel", "echo")
    class Echo:
        delays_s = (0.0, 7e-7)

        def __init__(self, context):
            self.taps = complex_normal(context.rng, 2, 2, context.rank, 2) / 2**0.5

        def at(self, times_s):
            return np.array([self.taps] * len(times_s))

    few = {"link.slots": 12}
    with caplog.at_level(logging.WARNING):
        small({**few, "precoder.kind": "matched", "selection.method": "first"})
    assert "sees only the middle of the band" in caplog.text
    small({**few, "selection.method": "wide", "baselines.include": ["perfect_csi"]})
    assert shapes == {"precoder": (12, 2, 2), "First": (2,), "Wide": (2, 12)}
    keys = {**few, "channel.model": "echo", "estimator.kind": "inverse", "link.snr_db": 50}
    assert small({**keys, "link.subband": 1})["nmse_db"] < -25


@pytest.mark.slow
def test_a_data_set_and_a_sweep(small, tmp_path):
    settings = [f"--set={key}={json.dumps(value)}" for key, value in small.keys.items()]
    command("dataset", NR, *settings, "--set", "link.snr_db=60", "--out", tmp_path / "d.npz")
    with np.load(tmp_path / "d.npz") as data:
        held = data["patterns"][[0, 1], data["codewords"][-1]]
        rows = np.einsum("usr,usrn->sun", held, data["channels"][-1])
        gains = abs(rows @ data["precoders"][-1]) ** 2
    assert np.median(gains[:, 0, 1] / gains[:, 0, 0]) < 0.01
    over = "--over", "link.subband=4,48", "--set", "channel.delay_spread_ns=300", "--trials", 1
    command("sweep", NR, *settings, *over, "--workers", 1, "--out", tmp_path / "s")
    with (tmp_path / "s/points.csv").open(encoding="utf-8-sig") as file:
        fine, whole = (float(row["sum_rate"]) for row in csv.DictReader(file))
    assert fine > whole + 0.5


@pytest.mark.slow
def test_a_pico_in_the_loop_plays_the_symbols_of_nr(small):
    keys = {"link.slots": 24, "link.settle_us": 2}
    boards = small({**keys, "boards.urls": ["emulator:pico", "virtual"]})
    assert boards["late_slots"] == 0
    assert boards["sum_rate"] == small(keys)["sum_rate"]


def test_an_antenna_of_one_frequency_works_with_a_warning(small, caplog):
    with caplog.at_level(logging.WARNING):
        summary = small(antenna=replace(ANTENNA, neighbours=()))
    assert "is known at one frequency" in caplog.text
    assert summary["sum_rate"] > 0.7 * small.plain()["sum_rate"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"radio.kind": "iq"}, "runs on samples are narrowband"),
        ({"selection.method": "fp"}, "is narrowband"),
        ({"link.subcarriers": 5}, "at least 12"),
        ({"link.symbols": 1000}, r"set link\.symbols = 14"),
        ({"link.subcarriers": 8000}, r"known from 2\.3 to 2\.5 GHz"),
        ({"estimator.pilot_states": 14}, "do not fit"),
        ({"channel.orientation_deg": [[0, 0, 0]] * 3}, "3 values for 2 users"),
        ({"channel.profile": "F"}, r"channel\.profile"),
    ],
)
def test_what_an_ofdm_link_cannot_do_is_refused(small, keys, words):
    with pytest.raises(pixloop.InputError, match=words):
        small(keys)


@pytest.mark.slow
def test_training_for_a_band_gives_codewords_that_keep_their_pattern_and_match(tmp_path):
    hertz = np.linspace(2.35e9, 2.45e9, 5)
    space = BandSpace.of(ANTENNA, hertz, band_axes(ANTENNA, 2.35e9, 2.45e9), realized=True)
    figures = []
    for band_hz in None, 100e6:
        settings = TrainingSettings(
            16, 1, gain="realized", samples=1500, iterations=2, band_hz=band_hz
        )
        patterns = space.patterns(pixloop.train_codebook(ANTENNA, settings, workers=1).coders)
        powers = np.vecdot(patterns, patterns).real
        alike = abs(np.vecdot(patterns[:, 2:3], patterns)) ** 2 / (powers * powers[:, 2:3])
        figures.append([1 - alike[:, ::4].mean(), powers.min(axis=1).mean()])
    (changed, weakest), (steadier, stronger) = figures
    assert steadier < changed / 2
    assert stronger > weakest
    refused = command("codebook", "train", "--band", "1GHz", "--out", tmp_path / "c.json", status=2)
    assert "known over 200 MHz" in refused.stderr
