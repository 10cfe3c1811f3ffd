import csv
import json

import numpy as np
import pytest
from plain_models import small_antenna
from support import FIXTURES, pixloop_json

from antenna_coding.antennas.antenna_file import load_antenna, save_antenna
from antenna_coding.codebooks.codebook import load_codebook
from antenna_coding.codebooks.training.train import TrainingSettings, train_codebook
from antenna_coding.solving.evaluation import Estimate, held_out_channels
from antenna_coding.solving.schemes import Scheme, Solver


def test_intervals_hold_the_truth_95_times_in_100():
    rng, hits = np.random.default_rng(0), []
    for _ in range(1000):
        bottom, other = rng.normal(10, 1, (2, 30))
        top = 2 * bottom + rng.normal(0, 0.3, 30)
        found = Estimate.of(bottom[:5]), Estimate.ratio(top, bottom), Estimate.ratio(top, other[1:])
        hits.append([abs(e.value - x) < e.error for e, x in zip(found, (10, 2, 2), strict=True)])
    np.testing.assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.02)


@pytest.mark.slow
def test_the_command_writes_figures_data_and_claims_that_agree(tmp_path):
    save_antenna(small_antenna(4), tmp_path / "a.npz")
    options = "--antenna a.npz --quick --draws 20 --joint-draws 2 --samples 40 --out p"
    summary = pixloop_json("paper", *options.split(), cwd=tmp_path)
    folder = tmp_path / "p"
    assert summary == json.loads((folder / "summary.json").read_text())
    assert (
        len(list(folder.glob("*.png"))) == (folder / "report.html").read_text().count("<img") == 5
    )
    assert len(load_codebook(folder / "codebooks" / "n4-d10-default.json")) == 1024
    first = json.loads((FIXTURES / "paper-summary-v1.json").read_text())
    assert first.keys() <= summary.keys()
    assert all(first[k][0].keys() <= summary[k][0].keys() for k in ("claims", "sum_rate", "time"))

    with (folder / "sum_rate.csv").open() as file:
        rates = {tuple(row.values())[:4]: float(row["sum_rate"]) for row in csv.DictReader(file)}
    assert {key[3] for key in rates} == {"0", "5", "10", "15", "20", "25", "30"}
    claims = {claim["claim"]: claim for claim in summary["claims"]}
    claim = claims["Rate of D = 2 over conventional (N = 2, 10 dB)"]
    for training in "paper", "default":
        ratio = rates["2", "D = 2", training, "10"] / rates["2", "conventional", "", "10"]
        assert claim[f"{training}_training_percent"] == pytest.approx(100 * ratio, abs=0.02)
    for (users, scheme, _, snr), rate in rates.items():
        if scheme == "FP Alt":
            assert rate >= rates[users, "ZF Alt", "", snr]


@pytest.fixture(scope="module")
def grid40(shared):
    return load_antenna(shared / "grid40" / "grid40.mat")


def rate(solver, scheme, users, snr_db, draws):
    channels = held_out_channels(solver, draws, users, users, seed=0)
    return solver.run(scheme, channels, snr_db).sum_rate.mean()


def test_two_users_gain_what_the_paper_claims(grid40):
    solver = Solver(grid40)
    codebook = train_codebook(grid40, TrainingSettings(4, 1, users=2, samples=2000))
    conventional = rate(solver, Scheme("conventional"), 2, 10, 4000)
    assert conventional == pytest.approx(4.35, abs=0.1)
    assert rate(solver, Scheme("flat", codebook), 2, 10, 2000) > 1.5 * conventional
    assert rate(solver, Scheme("fp"), 2, 10, 20) > 2 * conventional


def test_training_for_realised_gain_wins_back_the_mismatch(grid40):
    plain, matched = (
        Scheme(
            "flat",
            train_codebook(grid40, TrainingSettings(64, 1, gain=gain, samples=4096, iterations=1)),
        )
        for gain in ("normalized", "realized")
    )
    ideal, real = Solver(grid40), Solver(grid40, "realized")
    best, worst, won = (
        rate(*pair, 4, 20, 2000) for pair in ((ideal, plain), (real, plain), (real, matched))
    )
    assert best > 27.5
    assert won - worst > 0.7 * (best - worst) > 1
