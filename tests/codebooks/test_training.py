import gzip
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from plain_models import small_antenna
from support import FIXTURES, ROOT, pixloop, pixloop_json

from antenna_coding.antennas.antenna_file import load_antenna, save_antenna
from antenna_coding.antennas.beamspace import Beamspace
from antenna_coding.antennas.multiport import unit_rows
from antenna_coding.codebooks.codebook import load_codebook, save_codebook
from antenna_coding.codebooks.training import train as training
from antenna_coding.codebooks.training.lloyd import Lloyd
from antenna_coding.codebooks.training.metric import Link
from antenna_coding.codebooks.training.spread_start import spread
from antenna_coding.codebooks.training.train import TrainingSettings, train_codebook
from antenna_coding.solving.evaluation import held_out_channels, random_like
from antenna_coding.solving.schemes import Scheme, Solver
from antenna_coding.support.errors import InputError
from pixloop import run
from pixloop.cli import terminal

ANTENNA = load_antenna()
SMALL = TrainingSettings(branching=3, layers=2, users=2, samples=600, iterations=2, start="random")


def samples_and_space(metric, count):
    space, rng = Beamspace.of(ANTENNA), np.random.default_rng(0)
    link = Link(2, 3, 100, space.rank)
    if metric == "paper":
        return link.paper_samples(count, rng), space
    return link.online_samples(count, space.patterns(ANTENNA.probe_coders(8)), rng), space


@pytest.mark.parametrize("metric", ["online", "paper"])
@pytest.mark.parametrize("count", [3, 5000])
def test_lloyds_objective_never_falls(metric, count):
    samples, space = samples_and_space(metric, count)
    lloyd, rng, groups = Lloyd(space, samples, 4, 0), np.random.default_rng(0), [np.arange(count)]
    coders, values = np.zeros((1, 6, 39), np.uint8), []  # all alike, so five cells start empty
    for _ in range(6):
        cells, value = lloyd.partition(coders, groups)
        assert sorted(np.concatenate(cells)) == list(range(count))
        assert value == pytest.approx(samples.best(space.patterns(coders[0]))[1].mean())
        values.append(value)
        coders = lloyd.centroids(coders, cells, groups, rng)
    assert np.diff(values).min() > -1e-6
    assert values[-1] > values[0] + 1
    assert sum(len(cell) > 0 for cell in cells) == min(count, 6)


def test_spreading_finds_the_orthogonal_patterns_in_a_crowd():
    crowd = unit_rows(1 + 0.3 * np.random.default_rng(0).standard_normal((50, 4)) + 0j)
    candidates = np.vstack([crowd, np.eye(4)])
    assert sorted(spread(candidates, [np.arange(54)] * 3, np.eye(4)[:1])) == [51, 52, 53]


@pytest.mark.parametrize("options", [{"start": "spread"}, {"metric": "paper"}])
def test_a_seed_gives_one_codebook_on_any_number_of_threads(options):
    settings, steps = replace(SMALL, **options), []
    one = train_codebook(ANTENNA, settings, lambda done, total: steps.append(done), workers=1)
    assert (train_codebook(ANTENNA, settings, workers=3).coders == one.coders).all()
    assert (train_codebook(ANTENNA, replace(settings, seed=1)).coders != one.coders).any()
    assert all(np.diff(layer).min() >= -1e-4 for layer in one.training["objective"])
    assert steps == sorted(steps)
    assert steps[-1] == 100
    assert len(set(steps)) > 15


@pytest.mark.parametrize(
    ("switches", "branching", "layers", "samples"),
    [(1, 3, 2, 50), (4, 32, 1, 200), (6, 3, 3, 400), (10, 2, 6, 1), (10, 256, 1, 300)],
)
def test_codewords_repeat_only_when_no_coder_is_left(switches, branching, layers, samples):
    settings = TrainingSettings(branching, layers, users=2, samples=samples, iterations=1)
    codebook = train_codebook(small_antenna(switches), settings)
    assert len(codebook) == settings.codewords
    assert codebook.distinct == min(len(codebook), 2**switches)


@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (1, 4), (9, 10)])
@pytest.mark.parametrize("metric", ["online", "paper"])
def test_training_raises_the_objective_on_any_link(users, antennas, metric):
    settings = replace(SMALL, layers=1, users=users, tx_antennas=antennas, metric=metric)
    (values,) = train_codebook(ANTENNA, settings).training["objective"]
    assert values[-1] > values[0] > 0


@pytest.mark.parametrize(
    ("path", "gain", "switch", "margin"),
    [
        ("builtin", "normalized", "ideal", 0.2),
        (ROOT / "configs" / "realized-codebook.json", "realized", "bar50-02v", 1.5),
    ],
)
def test_shipped_codebooks_have_the_default_settings_and_beat_random(path, gain, switch, margin):
    codebook, settings = load_codebook(path), TrainingSettings(gain=gain, switch=switch)
    stated = {name: value for name, value in vars(settings).items() if value is not None}
    assert ({"scattering": "rows"} | codebook.training).items() >= stated.items()
    assert codebook.distinct == 1092
    solver = Solver(ANTENNA, gain, settings.diode())
    channels = held_out_channels(solver, 1000, 4, 4, seed=1)
    trained, random = (
        solver.run(Scheme("flat", each), channels, 20).sum_rate.mean()
        for each in (codebook, random_like(codebook, solver.antenna, 1))
    )
    assert trained > random + margin


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"branching": 1}, "--branching"),
        ({"branching": 200}, "32768"),
        ({"users": 5, "tx_antennas": 4}, "5 users and 4"),
        ({"snr_db": float("inf")}, "--snr-db"),
        ({"metric": "best"}, "online, paper"),
        ({"switch_on_ohm": -1}, "--switch-on-ohm"),
        ({"samples": 10**9}, "MB"),
        ({"seed": -1}, "--seed"),
        ({"frequency_hz": 5e9}, "solved at 2.4"),
    ],
)
def test_bad_settings_are_named(options, words):
    with pytest.raises(InputError, match=words):
        train_codebook(ANTENNA, TrainingSettings(**options))


def test_the_command_records_its_antenna_and_settings(tmp_path):
    save_antenna(small_antenna(10), tmp_path / "a.npz")
    options = "--antenna a.npz --bits 3 --users 2 --gain realised --switch-on-ohm 2 --samples 900"
    summary = pixloop_json("codebook", "train", *options.split(), "--out", "c.json", cwd=tmp_path)
    assert summary["sum_rate"] > summary["random_sum_rate"]
    codebook = load_codebook(tmp_path / "c.json")
    assert codebook.coders.shape == (8, 10)
    assert codebook.training.items() >= {"gain": "realized", "switch_on_ohm": 2}.items()
    codebook.check_antenna(small_antenna(10))
    with pytest.raises(InputError, match="different antenna"):
        codebook.check_antenna(replace(small_antenna(10), z=1.1 * small_antenna(10).z))
    both = pixloop("codebook", "train", "--bits", 2, "--layers", 2, "--out", "c.json", status=2)
    assert "not both" in both.stderr
    nowhere = pixloop("codebook", "train", "--out", "c.json/d.json", cwd=tmp_path, status=2)
    assert nowhere.stderr.startswith("error: c.json/d.json: cannot write")


def test_the_first_format_still_opens_and_saves_alike(tmp_path):
    codebook = load_codebook(FIXTURES / "codebook-v1.json")
    codebook.check_antenna(ANTENNA)
    assert codebook.layer_of.tolist() == [1, 1, 2, 2, 2, 2]
    save_codebook(codebook, tmp_path / "c.json")
    assert (tmp_path / "c.json").read_text() == (FIXTURES / "codebook-v1.json").read_text()


@pytest.mark.parametrize(
    "damage",
    [
        {"format_version": 2},
        {"format": "other"},
        {"layers": 3},
        {"branching": "2"},
        {"pilots": [6]},
        {"coders": ["01"] * 6},
        {"antenna": {"name": "x", "signature": [1.0]}},
        {"antenna": {"name": "x", "signature": [float("nan")] * 27}},
        {"training": {"snr_db": float("nan")}},
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage):
    content = json.loads((FIXTURES / "codebook-v1.json").read_text())
    (tmp_path / "c.json").write_text(json.dumps(content | damage))
    with pytest.raises(InputError, match=r"c\.json"):
        load_codebook(tmp_path / "c.json")


def test_progress_moves_while_the_samples_are_drawn(monkeypatch):
    steps, specialists = [], training._Trainer._specialists

    def mark(*arguments):
        steps.append(None)
        return specialists(*arguments)

    monkeypatch.setattr(training._Trainer, "_specialists", mark)
    settings = replace(SMALL, samples=20_000, start="random")
    train_codebook(ANTENNA, settings, lambda done, total: steps.append(done), workers=1)
    drawing = steps[: steps.index(None)]
    assert len(set(drawing)) > 2 and drawing[-1] > 10
    assert steps[-2] >= 98  # all the work was counted


def test_the_progress_line_tells_the_time_left(monkeypatch, capsys):
    clock = iter([0, 50, 60, 70, 400])  # the first step waited for the compiler
    monkeypatch.setattr(terminal, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    line = terminal.ProgressLine("training")
    for done in 1, 2, 3, 71:
        line(done, 100)
    ends = [each.partition("/100 ")[2] for each in capsys.readouterr().err.splitlines()]
    assert ends == ["50 s", "60 s, 16 min left", "70 s, 16 min left", "400 s, 2 min left"]


def test_a_codebook_named_gz_is_compressed(tmp_path):
    codebook, path = load_codebook(), tmp_path / "tree.json.gz"
    for _ in range(2):  # and it is known as one that may be replaced
        save_codebook(codebook, path)
    assert json.loads(gzip.decompress(path.read_bytes()))["layers"] == 6
    assert (load_codebook(path).coders == codebook.coders).all()
    packed = path.read_bytes()
    bomb = gzip.compress(b" " * (33 << 20), 1)
    for data, message in (
        (packed[:900], "whole"),
        (packed[:-8] + bytes(8), "damaged"),
        (bomb, "limit"),
    ):
        path.write_bytes(data)
        with pytest.raises(InputError, match=message):
            load_codebook(path)


@pytest.mark.slow
def test_the_large_tree_beats_the_small_codebook_in_the_mobile_scenario():
    large = load_codebook(ROOT / "configs/large-codebook.json.gz")
    assert large.distinct == len(large) >= 20_000 and large.training["gain"] == "realized"
    small = {"codebook.file": ROOT / "configs/realized-codebook.json", "selection.method": "flat"}
    keys = {"link.slots": 1000, "baselines.include": []}
    rates = [run(ROOT / "configs/mobile.toml", keys | each)["sum_rate"] for each in ({}, small)]
    assert rates[0] > rates[1] + 0.2
