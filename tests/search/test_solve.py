import numpy as np
import pytest
from plain_models import (
    every_coder,
    loaded_currents,
    loaded_pattern,
    plain_rate,
    small_antenna,
    zf_rate,
)
from scipy.io import savemat
from scipy.special import exp1
from support import FIXTURES, complex_normal, pixloop, pixloop_json

from antenna_coding.antennas.antenna_file import load_antenna
from antenna_coding.antennas.beamspace import Beamspace
from antenna_coding.antennas.levels import response_scale
from antenna_coding.codebooks.codebook import load_codebook
from antenna_coding.search.joint import JointDesign
from antenna_coding.solving.evaluation import Estimate
from antenna_coding.solving.solve import load_channels, solve
from antenna_coding.support.errors import InputError
from pixloop.api.running import run

METHODS = "fp", "zf", "flat", "tree", "conventional"
ANTENNA, CODEBOOK = load_antenna(), load_codebook()


def channels(draws, users=2, antennas=2, seed=0):
    return complex_normal(np.random.default_rng(seed), draws, users, 144, antennas)


def solved(values, method, snr_db=20, **options):
    return solve(values, ANTENNA, method, snr_db=snr_db, codebook=CODEBOOK, flips=1, **options)


def true_rows(coders, values):
    patterns = np.array([[loaded_pattern(ANTENNA, c) for c in draw] for draw in coders])
    return np.einsum("duk,dukn->dun", patterns, values)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("users", "antennas", "snr_db"), [(1, 1, 0), (2, 3, -10), (4, 4, 50)])
def test_rates_are_true_and_the_power_limit_holds(method, users, antennas, snr_db):
    values = channels(2, users, antennas)
    result = solved(values, method, snr_db)
    assert result.coders.shape == (2, users, 39)
    power = (abs(result.precoders) ** 2).sum(axis=(1, 2))
    np.testing.assert_allclose(power, 10 ** (snr_db / 10), rtol=1e-9)
    expected = plain_rate(true_rows(result.coders, values), result.precoders)
    np.testing.assert_allclose(result.sum_rate, expected, rtol=1e-6)


@pytest.mark.parametrize("snr_db", [-5, 10, 20])
def test_no_step_of_fp_alt_or_zf_alt_lowers_the_rate(snr_db):
    space, rng = Beamspace.of(ANTENNA), np.random.default_rng(0)
    gains = []
    for method in [JointDesign.fp_alt, JointDesign.zf_alt] * 3:
        values = complex_normal(rng, 3, space.rank, 3) * 10 ** (snr_db / 20)
        design = JointDesign(
            space, values, rng.integers(2, size=(3, 39), dtype=np.uint8), rng, 5, 1
        )
        method(design)
        assert np.diff(design.rates).min() > -1e-6
        gains.append(design.rates[-1] - design.rates[0])
    assert min(np.mean(gains[::2]), np.mean(gains[1::2])) > 0.1


@pytest.mark.parametrize("snr_db", [0, 15, 30])
def test_fp_alt_beats_zf_alt_on_every_channel(snr_db):
    fp, zf = (solved(channels(4, 3, 3), method, snr_db).sum_rate for method in ("fp", "zf"))
    assert (fp > zf - 1e-4).all()
    assert fp.mean() > zf.mean()


@pytest.mark.parametrize("method", ["fp", "zf"])
def test_one_user_gets_the_best_of_all_coders(method):
    antenna, values = small_antenna(7), channels(3, 1, 2)
    rows = antenna.pattern(every_coder(7)) @ values[:, 0]
    best = np.log2(1 + 10 * (abs(rows) ** 2).sum(axis=-1)).max(axis=1)
    np.testing.assert_allclose(solve(values, antenna, method, snr_db=10).sum_rate, best, atol=1e-4)


def test_conventional_rate_of_one_antenna_is_the_rayleigh_capacity():
    rate = Estimate.of(solved(channels(3000, 1, 1), "conventional", 10).sum_rate)
    assert rate.value == pytest.approx(np.exp(0.1) * exp1(0.1) / np.log(2), abs=2 * rate.error)


def test_no_user_gains_by_leaving_the_flat_searchs_choice():
    values = channels(5, 3, 3)
    result, patterns = solved(values, "flat"), ANTENNA.pattern(CODEBOOK.coders)
    assert (CODEBOOK.coders[result.indices] == result.coders).all()
    rows = true_rows(result.coders, values)
    for user in range(3):
        trials = np.repeat(rows[:, None], len(patterns), axis=1)
        trials[:, :, user] = patterns @ values[:, user]
        assert (zf_rate(trials * (100 / 3) ** 0.5).max(axis=1) < result.sum_rate + 2e-3).all()


def test_the_papers_tree_search_ends_at_leaves_and_the_default_beats_it():
    paper, default = (solved(channels(200), "tree", paper_search=p) for p in (True, False))
    # A user keeps its start only when the first set that was seen stays the best.
    assert (CODEBOOK.layer_of[paper.indices] == 6).mean() > 0.9
    assert set(CODEBOOK.layer_of[paper.indices].flat) <= {1, 6}
    assert default.sum_rate.mean() > paper.sum_rate.mean() + 0.1


def test_path_loss_in_the_channels_trades_against_power():
    near, far = solved(channels(3), "flat", 20), solved(channels(3) * 1e-6, "flat", 140)
    np.testing.assert_allclose(near.sum_rate, far.sum_rate, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_silent_and_identical_users_give_finite_designs(method):
    values = channels(3)
    values[0], values[1, 0], values[2, 1] = 0, 0, values[2, 0]
    result = solved(values, method)
    assert np.isfinite(result.precoders).all()
    assert result.sum_rate[0] == 0
    assert (result.sum_rate[1:] > 1).all()


def test_realised_gain_pays_for_the_mismatch():
    values, antenna = channels(2), small_antenna(12)
    result = solve(values, antenna, "zf", snr_db=20, gain="realized")
    currents = [[loaded_currents(antenna.z, coder) for coder in each] for each in result.coders]
    patterns = response_scale(antenna) * np.array(currents) @ antenna.eoc.T / 20  # a 20 V source
    rows = np.einsum("duk,dukn->dun", patterns, values)
    np.testing.assert_allclose(result.sum_rate, plain_rate(rows, result.precoders), rtol=1e-6)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (channels(1)[0], {}, "draws, users, 144"),
        (channels(1, 3, 2), {}, "3 users and 2 transmit antennas"),
        (channels(1) * np.nan, {}, "NaN"),
        (channels(1) * 1e200, {}, "received SNR"),
        (channels(1), {"snr_db": np.nan}, "received SNR"),
        (channels(1), {"block": 40}, "--block"),
        (channels(1), {"switch": "pin"}, "bar50-02v"),
        (channels(1), {"method": "best"}, "--method"),
    ],
)
def test_bad_input_is_named(values, options, words):
    with pytest.raises(InputError, match=words):
        solve(values, ANTENNA, **{"method": "zf", "snr_db": 10, **options})


def test_channels_are_found_in_a_matlab_file(tmp_path):
    path, values = tmp_path / "h.mat", channels(2)
    savemat(path, {"H": values, "snr": 10.0})
    assert (load_channels(path, ANTENNA) == values).all()
    savemat(path, {"H": values, "G": 2 * values})
    with pytest.raises(InputError, match="--variable"):
        load_channels(path, ANTENNA)
    assert (load_channels(path, ANTENNA, "G") == 2 * values).all()


def test_the_command_writes_what_the_function_returns(tmp_path):
    np.save(tmp_path / "h.npy", channels(3))
    command = "solve", "h.npy", "--method", "tree", "--snr-db", 20, "--out"
    summary = pixloop_json(*command, "r.npz", cwd=tmp_path)
    expected = solved(channels(3), "tree")
    assert summary["sum_rate"] == pytest.approx(expected.sum_rate.mean())
    assert summary["median_us"] > 0
    with np.load(tmp_path / "r.npz") as stored, np.load(FIXTURES / "solution-v1.npz") as first:
        assert (stored["coders"] == expected.coders).all()
        np.testing.assert_allclose(stored["precoders"], expected.precoders)
        assert all(stored[k].shape == v.shape for k, v in first.items())
    assert "cannot be written as .npy" in pixloop(*command, "h.npy", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize("method", ["fp", "zf"])
def test_joint_design_runs_in_the_slot_loop(method):
    link = {"link.slots": 60, "link.users": 2, "link.tx_antennas": 2}
    joint, flat = run(None, {**link, "selection.method": method}), run(None, link)
    assert joint["perfect_csi_sum_rate"] > flat["perfect_csi_sum_rate"] + 0.2
    assert joint["sum_rate"] > 0.95 * flat["sum_rate"] > joint["fixed_antenna_sum_rate"]
