"""Late pilots and a tracking precoder on samples."""

import numpy as np
import pytest
from air_support import columns, run, scenario, sinr_db

from controller.radios.recording.playback import Recording
from pixloop.api.replaying import replay
from sim.loop.model_radio import ModelRadio
from sim.setup import Setup

LATE, TRACKING = {"link.pilots": "late"}, {"precoder.tracking": True}
MOVING = {"channel.speed_kmh": 12, "radio.linewidth_hz": 0, "estimator.pilot_states": 7}
MOVING |= {"precoder.kind": "rzf", "radio.fixed_state": 0, "radio.baseline_every": 3}


def test_a_run_with_both_measures_what_the_channel_model_gives_and_replays(tmp_path):
    keys = MOVING | LATE | TRACKING | {"link.slots": 90}
    summary, setup = run(keys, tmp_path, record=True), Setup(scenario(keys))
    assert summary["lost_slots"] == summary["late_slots"] == 0
    rng, expected = np.random.default_rng(0), []
    radio = ModelRadio(setup.channel, setup.true_patterns(), setup.noise, setup.timing, rng)
    for frame in Recording(tmp_path / "recording", setup.layout, setup.codebooks).frames():
        if frame.command.slot >= 0:
            assert len(frame.command.track.precoders) == 8
            radio.hear_pilots(frame.command, states := frame.command.states[:, 1:].copy())
            expected.append(10 * np.log10(radio.hear_data(frame.command, states).sinr + 1e-9))
    assert np.nanmedian(abs(sinr_db(columns(tmp_path)) - expected)[10:]) < 0.4
    again = replay(tmp_path)
    assert (again["decisions_changed"], again["sum_rate"]) == (0, summary["sum_rate"])
    assert replay(tmp_path, {"precoder.tracking": False})["sum_rate"] is None


@pytest.mark.slow
def test_each_raises_the_rate_at_speed_and_the_baselines_too():
    keys = MOVING | {"link.slots": 240}
    steps = [run(keys | more) for more in ({}, LATE, LATE | TRACKING)]
    for key in "sum_rate", "fixed_antenna_sum_rate":
        first, late, both = (each[key] for each in steps)
        print(key, first, late, both)
        assert first * 1.03 < late < both


@pytest.mark.parametrize(
    ("kind", "ms"),
    [("overflow", 0.3), pytest.param("board_jump", 1.0, marks=pytest.mark.slow)],
)
def test_late_pilots_recover_from_a_fault(kind, ms, tmp_path):
    fault = {"kind": kind, "at_ms": 81.7, "ms": ms}
    run(LATE | {"link.slots": 75, "radio.faults": [fault]}, tmp_path)
    table = columns(tmp_path)
    assert not table["lost"][:20].any() and not table["lost"][55:].any()
    assert np.nanmean(sinr_db(table)[55:]) > np.nanmean(sinr_db(table)[10:20]) - 3
