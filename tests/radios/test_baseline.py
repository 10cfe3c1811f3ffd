"""The baseline on samples, and the gain that is measured against it."""

from dataclasses import replace

import numpy as np
import pytest
from air_support import CONFIGS, columns, run

import pixloop
from antenna_coding.codebooks.codebook import load_codebook, save_codebook
from controller.interleaving import Baseline
from pixloop.report.run.figures_table import summary_rows
from sim.air.gain import GainMeter

STILL = {"channel.speed_kmh": 0, "radio.linewidth_hz": 0, "precoder.kind": "rzf"}
STILL |= {"link.symbols": 400, "radio.samples_per_symbol": 2, "radio.max_offset_hz": 6e3}


def test_each_visited_state_gets_the_rate_that_it_gets_when_it_is_held(tmp_path):
    summary = run(STILL | {"link.slots": 96}, tmp_path)
    states, rates = summary["baseline_states"], summary["baseline_state_rates"]
    assert summary["baseline"] == "rotating" and len({tuple(each) for each in states}) == 6
    for place in np.argmin(rates), np.argmax(rates):
        held = run(STILL | {"link.slots": 32, "radio.fixed_state": states[place][0]})
        assert held["fixed_antenna_sum_rate"] == pytest.approx(rates[place], rel=0.04)
        assert held["baseline"] == "held" and held["mean_state_gain"] is None
        ratio = held["sum_rate"] / held["fixed_antenna_sum_rate"]
        assert held["held_state_gain"] == pytest.approx(ratio - 1)
    own = summary["sum_rate"]
    assert summary["mean_state_gain"] == pytest.approx(own / np.mean(rates) - 1)
    assert summary["best_state_gain"] == pytest.approx(own / max(rates) - 1)
    assert summary["best_state"] == states[np.argmax(rates)]
    assert np.nanmax(columns(tmp_path)["fixed_antenna_sum_rate"]) < 1.05 * max(rates)
    assert dict(summary_rows(summary))["Gain over the best state"].count("%") == 4


@pytest.mark.parametrize(("spread", "fading"), [(0.3, 0.0), (0.05, 0.3), (0.2, 0.15)])
def test_the_intervals_hold_the_true_gains(spread, fading):
    """Rates are a state's own factor times fading, which lasts for about 60 slots."""
    rng, slots, runs, held = np.random.default_rng(0), np.arange(4096), 60, np.zeros(2)
    for _ in range(runs):
        factors = 8 * (1 + spread * rng.uniform(-1.7, 1.7, 500))
        baseline = Baseline.rotating([500], 8, len(slots), rng)
        fades = 1 + fading * rng.standard_normal((33, 69)).repeat(60, axis=1)
        visits = slots // baseline.visit_slots % len(baseline.states)
        fixed = factors[baseline.states[visits, 0]] * fades[visits, slots]
        meter, mine = GainMeter(baseline, len(slots), 500), slots % 8 == 7
        meter.add(
            slots, np.where(mine, np.nan, 12 * fades[32, slots]), np.where(mine, fixed, np.nan)
        )
        summary = meter.summary()
        truths = 12 / factors.mean() - 1, 12 / factors[baseline.states].max() - 1
        for place, (truth, name) in enumerate(zip(truths, ("mean", "best"), strict=True)):
            low, high = summary[f"{name}_state_gain_ci"]
            held[place] += low - 1e-9 <= truth <= high + 1e-9
        assert np.ptp(summary["mean_state_gain_ci"]) < 0.7
    assert held.min() >= 0.88 * runs


@pytest.mark.slow
def test_changing_state_costs_the_baseline_little_on_a_moving_channel(monkeypatch):
    """Two entries of the same state meet the same channel as one, but start anew at each visit."""
    keys = {"link.slots": 400, "channel.speed_kmh": 8, "radio.linewidth_hz": 0}
    held = run(keys | {"radio.fixed_state": 0})
    monkeypatch.setattr(Baseline, "rotating", lambda *_: Baseline(np.zeros((2, 2), int), 8, 32))
    ratio = run(keys)["fixed_antenna_sum_rate"] / held["fixed_antenna_sum_rate"]
    assert ratio > 0.97


def test_each_user_keeps_to_its_own_codebook(tmp_path):
    whole = load_codebook(CONFIGS / "realized-codebook.json")
    save_codebook(
        replace(whole, coders=whole.coders[:5], branching=5, layers=1, pilots=(0,)),
        tmp_path / "five.json",
    )
    files = [str(CONFIGS / "realized-codebook.json"), str(tmp_path / "five.json")]
    summary = run(STILL | {"link.slots": 64, "codebook.file": files}, tmp_path / "run", record=True)
    first, second = np.array(summary["baseline_states"]).T
    assert first.max() > 5 > second.max() and summary["lost_slots"] == 0
    assert np.nanmax(columns(tmp_path / "run")["codeword_2"]) < 5
    assert pixloop.replay(tmp_path / "run")["decisions_changed"] == 0


@pytest.mark.slow
def test_a_sweep_names_this_baseline(tmp_path):
    keys = STILL | {"radio.kind": "iq", "link.users": 1, "link.tx_antennas": 1, "link.slots": 32}
    pixloop.sweep(None, keys, over={"link.snr_db": [10, 20]}, out=tmp_path, trials=1, workers=1)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "mean state" in page and "fixed antennas" not in page
    assert "best_state_gain" in (tmp_path / "points.csv").read_text()
