"""Figures for papers and results for MATLAB and pandas say what the folder's tables say."""

import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat
from support import FIXTURES, invoke

import pixloop
from pixloop.charts.chart import Chart, Series
from pixloop.charts.drawing import draw
from pixloop.charts.words import axis_label, baselines
from pixloop.report.gallery import Gallery
from pixloop.report.run.run_report import run_parts
from pixloop.report.sweep_report import sweep_parts
from sim.scenario.files import all_keys
from sim.sweep.folder import Row, SweepFolder
from sim.sweep.grid import parse_over, points
from sim.trial import PREFIXES


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)


def made_up_sweep(over, rates):
    """Two trials, one above and one below the rates that a function gives for each point."""
    folder, grid = SweepFolder(Path("sweep")), points(over, 2)
    folder.plan(grid, [Row(n, t, t, f"{n}-{t}") for n in range(len(grid)) for t in (0, 1)])
    for row in folder.rows:
        outcome = rates(*grid[row.point].values())
        outcome["sum_rate"] += row.trial - 0.5
        folder.record(row.job, outcome | {"user_rates": [1.0, 2.0], "gain": "normalized"})
    shutil.copy(FIXTURES / "sweep-v1/first-point.toml", folder.path)
    return folder


def tables(parts, *arguments):
    gallery = Gallery(draws=False)
    parts(*arguments, gallery)
    return {chart.name: pd.DataFrame(chart.table()) for chart in gallery.charts}


def test_two_keys_give_a_heat_map_at_a_columns_width():
    def rates(snr, speed):
        return {"sum_rate": snr + 100 / speed, "fixed_antenna_sum_rate": snr / 2}

    made_up_sweep({"link.snr_db": [10, 0, 20], "channel.speed_kmh": [50, 4]}, rates)
    invoke("report sweep --figures out --format SVG")
    cells = pd.read_csv("out/gain_over_fixed.csv")
    snr, speed, gain, spread = cells.to_numpy().T
    assert list(cells)[:3] == ["SNR (dB)", "speed (km/h)", "gain over fixed antennas (bit/s/Hz)"]
    assert len(cells) == 6 and np.allclose(gain, snr / 2 + 100 / speed)
    assert np.allclose(spread, 12.706 / 2, rtol=1e-4)  # Student's t for one degree of freedom
    root = ElementTree.parse("out/gain_over_fixed.svg").getroot()
    assert root.get("width") == "252pt" and not root.findall(".//{*}image")
    texts = {each.text: each for each in root.iterfind(".//{*}text")}
    assert texts["35.0"].get("x") == texts["12.0"].get("x")
    assert float(texts["35.0"].get("y")) > float(texts["12.0"].get("y"))  # 4 km/h is the lower row
    assert {"pixel antennas", "fixed antennas", "speed: 4 km/h"} <= {
        each.text for each in ElementTree.parse("out/sum_rate.svg").iterfind(".//{*}text")
    }


def test_a_sweep_shows_the_baselines_that_ran_and_keys_that_move_together():
    def rates(users, _):
        return {"sum_rate": 3.0 * users, "fixed_antenna_sum_rate": None, "fluid_sum_rate": users}

    folder = made_up_sweep({"link.users+link.tx_antennas": [4, 2]}, rates)
    drawn = tables(sweep_parts, folder)["sum_rate"]
    assert list(drawn)[1] == "users = transmit antennas"
    assert drawn.iloc[:, :3].to_numpy().tolist() == [
        *(["pixel antennas", 2, 6], ["pixel antennas", 4, 12]),
        *(["fluid antennas", 2, 2], ["fluid antennas", 4, 4]),
    ]
    assert [point["gain_over_fluid"] for point in folder.means()] == [8, 4]


def test_a_runs_figures_hold_its_numbers_and_its_baselines():
    summary = pixloop.run(None, {"link.slots": 200, "precoder.kind": "rzf"}, out="run")
    slots, drawn = pd.read_csv("run/slots.csv"), tables(run_parts, Path("run"), summary)
    rates = drawn["rate"].groupby("series")["sum rate (bit/s/Hz)"].mean()
    assert rates["perfect CSI"] == pytest.approx(summary["perfect_csi_sum_rate"], rel=1e-5)
    curves = {name: rows.to_numpy()[:, 1:].T for name, rows in drawn["sinr"].groupby("series")}
    edges, shares = curves["pixel antennas"].astype(float)
    sinr = slots.filter(like="sinr_db").stack().dropna().to_numpy()
    assert np.allclose(shares, (sinr < edges[:, None]).mean(axis=1), atol=0.003)
    for name, key, share in (
        ("perfect CSI", "perfect_csi_sum_rate", 1),
        ("fixed antennas", "fixed_antenna_sum_rate", 0.99),
    ):
        edges, shares = curves[name].astype(float)
        mean = np.diff(shares) @ np.log2(1 + 10 ** ((edges[1:] - 0.125) / 10))
        assert 4 * share * mean == pytest.approx(summary[key], rel=0.03)


def test_a_baseline_that_is_left_out_is_not_shown():
    pixloop.run(None, {"link.slots": 5, "baselines.include": ["perfect_csi"]}, out="run")
    page = re.sub('base64,[^"]*', "", Path("run/report.html").read_text())
    assert "Sum rate, perfect CSI" in page and "Sum rate, fixed" not in page


def test_every_baseline_and_key_has_words():
    assert set(baselines([{f"{p}_sum_rate": 1 for p in PREFIXES.values()}])) == {*PREFIXES.values()}
    assert [key for key in all_keys() if re.search(r"[_.]|^$", axis_label(key))] == []
    assert axis_label("link.settle_us") == "settling time (µs)"


@pytest.mark.parametrize(("labels", "groups"), [(8, 1), (16, 1), (2, 8)])
def test_lines_differ_without_colour(labels, groups):
    x, figure = np.arange(100.0), Figure()
    series = [Series(str(a), x, x, group=str(b)) for a in range(labels) for b in range(groups)]
    draw(figure, [Chart("", "", "", series)], 1)
    lines = figure.axes[0].lines
    assert len({(line._unscaled_dash_pattern[1], line.get_marker()) for line in lines}) == len(
        series
    )


def test_figures_are_vectors_and_replace_only_their_own():
    made_up_sweep({"estimator.kind": ["$ls", "=<b>"]}, lambda _: {"sum_rate": 1.0})
    Path("sum_rate.csv").write_text("series,mine")
    with pytest.raises(pixloop.InputError, match=r"sum_rate\.csv.*--overwrite"):
        pixloop.save_figures("sweep", ".")
    assert not list(Path().glob("*.pdf"))
    (path,) = pixloop.save_figures("sweep", ".", overwrite=True)
    content = path.read_bytes()
    assert b"/MediaBox [ 0 0 252 " in content and b"/Type3" not in content
    assert b"/Subtype /Image" not in content
    pixloop.save_figures("sweep", ".")
    assert path.read_bytes() == content and "'=<b>" in Path("sum_rate.csv").read_text()
    assert pixloop.save_figures("sweep", ".", "png")[0].read_bytes().startswith(b"\x89PNG")


def test_a_stored_run_in_pandas_and_matlab():
    run = FIXTURES / "run-v1"
    results, slots = pixloop.load_results(run), pd.read_csv(run / "slots.csv")
    pd.testing.assert_frame_equal(pd.DataFrame(results.table), slots)
    for _ in range(2):
        invoke(f"report {run} --out run.mat")
    stored = loadmat("run.mat", simplify_cells=True)
    assert np.array_equal(stored["slots"]["nmse_db"], slots["nmse_db"], equal_nan=True)
    assert stored["slots"]["slot"].dtype == float
    summary = json.loads((run / "summary.json").read_text())
    assert stored["summary"]["user_rates"].tolist() == summary["user_rates"]
    assert stored["scenario"]["link"]["slots"] == len(slots)
    invoke(f"report {run} {FIXTURES / 'sweep-v1'} --out both.mat")
    first, second = loadmat("both.mat", simplify_cells=True)["results"]
    assert first["summary"]["sum_rate"] == summary["sum_rate"]
    means = pd.read_csv(FIXTURES / "sweep-v1/points.csv")
    assert np.allclose(second["points"]["gain_over_fixed"], means["gain_over_fixed"])


def test_matlab_finds_all_that_version_1_held_and_its_file_may_be_replaced():
    def leaves(value, name=""):
        if not isinstance(value, dict):
            return {name: np.asarray(value)}
        return {k: v for key in value for k, v in leaves(value[key], f"{name}.{key}").items()}

    shutil.copy(FIXTURES / "results-v1.mat", "run.mat")
    old = loadmat("run.mat", simplify_cells=True)
    invoke(f"report {FIXTURES / 'run-v1'} --out run.mat")
    new = loadmat("run.mat", simplify_cells=True)
    for part in "summary", "slots", "scenario":
        found = leaves(new[part])
        for name, value in leaves(old[part]).items():
            np.testing.assert_array_equal(found[name], value, name)


def test_a_sweep_with_text_lists_and_a_failure_in_pandas_and_matlab():
    over = {"estimator.kind": ["ls", "kalman"], "channel.speed_kmh": [[1, 2], 3]}
    made_up_sweep(over, lambda *_: {"sum_rate": 1.0}).record("0-0", {"error": "why"})
    runs = pd.DataFrame(pixloop.load_results("sweep").table)
    assert runs["user_rates_2"].isna().tolist() == [True] + [False] * 7
    assert runs["channel.speed_kmh"].tolist()[1:3] == ["[1, 2]", "3"]
    invoke("report sweep --out sweep.mat")
    stored = loadmat("sweep.mat", simplify_cells=True)
    assert stored["points"]["estimator_kind"].tolist() == ["ls", "ls", "kalman", "kalman"]
    assert stored["runs"]["error"][0] == "why" and np.isnan(stored["runs"]["sum_rate"][0])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:5:30", [0, 5, 10, 15, 20, 25, 30]),
        ("0:0.1:0.3", [0.0, 0.1, 0.2, 0.3]),
        ("10:10:35", [10, 20, 30]),
        ("[5 : -5 : -5],1:2,7", [5, 0, -5, 1, 2, 7]),
        ("emulator:mega", ["emulator:mega"]),
    ],
)
def test_ranges(text, values):
    assert repr(parse_over([f"key={text}"])) == repr({"key": values})


@pytest.mark.parametrize("text", ["0:30:5", "0:0:5", "5:1", "0:1e-9:1"])
def test_a_range_in_another_order_or_without_end_is_refused(text):
    with pytest.raises(pixloop.InputError, match=r"FIRST:STEP:LAST|100,000"):
        parse_over([f"key={text}"])
