"""Late pilots, the tracking precoder, and the controller away from the reference scenario."""

import resource

import numpy as np
import pytest
from support import complex_normal

import pixloop
from controller.estimation.context import Context
from controller.selection.beams import BestBeams
from controller.settings import ControllerSettings, Repertoire
from controller.timing import SlotTiming
from sim.channels import jakes
from sim.channels.motion import Motion
from sim.scenario import load_scenario
from sim.schemes.designs import pixel_design
from sim.schemes.scheme import Scheme
from sim.setup import Setup

TRACKING = {"link.pilots": "late", "precoder.tracking": True}


def run(slots, speed, keys=None):
    link = {"link.slots": slots, "channel.speed_kmh": speed, "baselines.include": []}
    return pixloop.run(None, link | (keys or {}))


@pytest.mark.slow
@pytest.mark.parametrize(("speed", "least"), [(3, 27.3), (30, 23.7), (60, 20.8), (120, 15.3)])
def test_late_pilots_and_tracking_keep_the_rate_at_speed(speed, least):
    summary = run(10_000, speed, TRACKING)
    assert summary["sum_rate"] >= least and summary["late_slots"] == 0


@pytest.mark.parametrize(("delay_us", "slots", "end_us"), [(200, 1, 800), (1300, 2, 700)])
def test_late_pilots_end_just_in_time(delay_us, slots, end_us):
    keys = {"link.pilots": "late", "link.control_delay_us": delay_us, "estimator.pilot_states": 6}
    timing, summary = Setup(load_scenario(None, keys)).timing, run(20, 30, keys)
    assert timing.pilot_times(6)[-1] * 1e6 == pytest.approx(end_us - 5 - 2, abs=0.1)
    assert (summary["delay_slots"], summary["late_slots"]) == (slots, 0)
    assert summary["pilot_overhead"] == pytest.approx((6 * 9 + 2 * 5) / 1000)


def test_a_tracked_slot_has_the_rate_that_its_precoders_give_symbol_by_symbol():
    keys = TRACKING | {"link.slots": 260, "channel.speed_kmh": 90, "estimator.pilot_states": 8}
    setup, truth = (Setup(load_scenario(None, keys)) for _ in range(2))
    scheme = Scheme(setup, pixel_design(setup))
    scheme.advance(259)
    microseconds = np.r_[5:723, 800:1000] + 0.5  # all but the blanking and the pilots
    parts, users, rates = np.arange(len(microseconds)) * 8 // len(microseconds), np.arange(4), []
    for command, states, _, _ in scheme.loop.records[200:]:
        channels = truth.channel.at(command.slot * 1e-3, microseconds * 1e-6)
        rows = np.einsum("ur,turn->tun", truth.patterns[states], channels)
        gains = abs(rows @ command.track.precoders[parts]) ** 2
        wanted = gains[:, users, users]
        rates.append(np.log2(1 + wanted / (0.01 + gains.sum(axis=2) - wanted)).sum() / 1000)
    assert scheme.collect()["sum_rate"][200:].mean() == pytest.approx(np.mean(rates), rel=0.003)


def test_the_precoder_expects_the_rate_that_it_gets_and_serves_one_where_nothing_is_known():
    rng, users = np.random.default_rng(0), np.arange(4)
    settings = ControllerSettings(4, 4, known_noise=0.01)
    beams = BestBeams(Context.of(Repertoire.fixed(4), SlotTiming(1e-3, 0, 4e-6), settings))
    for error, fewest, most in (0.001, 3, 4), (0.1, 2, 4), (0.95, 1, 1):
        rows = complex_normal(rng, 1, 4, 4) * (1 - error) ** 0.5
        [precoder], sinr = beams.form(rows, np.full((1, 4), error), users, np.ones(4))
        gains = abs((rows + error**0.5 * complex_normal(rng, 20_000, 4, 4)) @ precoder) ** 2
        wanted = gains[:, users, users]
        rate = np.log1p(wanted / (0.01 + gains.sum(axis=2) - wanted)).sum(axis=1).mean()
        assert np.log1p(sinr).sum() == pytest.approx(rate, rel=0.05)
        assert fewest <= np.count_nonzero(sinr) <= most
        assert np.linalg.norm(precoder) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(("snr_db", "speed"), [(-5, 3), (-5, 90), (0, 60), (20, 120), (30, 30)])
def test_the_planner_and_the_learner_need_no_help(snr_db, speed):
    def rate(keys):
        return run(4000, speed, {"link.snr_db": snr_db, **keys})["sum_rate"]

    own = rate({})
    assert own > 0.98 * max(rate({"estimator.pilot_states": count}) for count in (4, 8, 16))
    assert own > 0.95 * rate({"estimator.knows_speed": True, "estimator.knows_noise": True})


def test_where_switching_does_not_pay_it_holds_one_state_and_later_resumes():
    keys = {"channel.speed_steps": [{"at_s": 1.0, "speed_kmh": 10}], "link.slots": 2500}
    keys |= {"channel.speed_kmh": 1500, "link.settle_us": 20}
    slots = pixloop.run(None, keys | {"baselines.include": ["fixed"]}, per_slot=True)["per_slot"]
    fast, slow = slice(500, 1000), slice(2200, None)
    assert not np.ptp(slots["codewords"][fast], axis=0).any()
    assert slots["pilot_states"][fast].max() <= 2
    assert slots["sum_rate"][fast].mean() > 0.88 * slots["fixed_antenna_sum_rate"][fast].mean()
    assert slots["sum_rate"][slow].mean() > 1.15 * slots["fixed_antenna_sum_rate"][slow].mean()


@pytest.mark.parametrize(
    "keys",
    [
        {"channel.model": "rician", "channel.k_factor_db": 20},
        {"channel.model": "rician", "channel.k_factor_db": 20, "precoder.kind": "rzf"},
        {"channel.model": "clustered", "channel.blockage_db": 20},
        {"channel.model": "gauss_markov", "channel.correlation": 0.9},
        {"channel.model": "block", "channel.block_slots": 10},
    ],
)
def test_the_block_error_rate_holds_in_every_model(keys):
    assert run(1500, 30, keys)["bler"] == pytest.approx(0.1, abs=0.03)


def test_a_large_link_draws_the_same_channel_in_less_memory(monkeypatch):
    def draw():
        motion, rng = Motion.steady(np.array([300.0, 100.0])), np.random.default_rng(0)
        channel = jakes.jakes_channel(motion, np.ones(2), 2, 2, 1e-3, rng)
        return [channel.at(slot * 1e-3, np.zeros(1)) for slot in range(1000)]

    whole = draw()
    monkeypatch.setattr(jakes, "_MOST_HELD", 2000)
    assert np.array_equal(draw(), whole)


def test_a_run_that_cannot_fit_is_refused_with_its_size():
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (12 << 30, limits[1]))
    try:
        with pytest.raises(pixloop.InputError, match=r"needs about \d+\.\d GB.*speed_kmh"):
            run(5, 10_000, {"link.users": 64, "link.tx_antennas": 64, "link.slot_ms": 40})
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def test_fading_that_fills_the_band_is_not_taken_to_be_free_of_noise():
    summary = run(600, 200, TRACKING)
    assert np.median(summary["estimated_snr_db"]) == pytest.approx(20, abs=3)
    assert summary["nmse_db"] < 0 and summary["sum_rate"] > 7
