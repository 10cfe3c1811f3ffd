"""Researchers' own parts: against the built-in ones that they copy, and against their contracts."""

import csv
import json
import shutil

import numpy as np
import pytest
from support import ENVIRONMENT, ROOT, pixloop_json
from support import pixloop as command

import pixloop
from sim.plugins.loading import load_file
from sim.scenario.registry import REGISTERED

EXAMPLE = ROOT / "examples" / "my_precoder.py"
SHORT = {"link.slots": 120, "channel.speed_kmh": 30}


@pytest.fixture(autouse=True)
def _forget_plugins():
    yield
    REGISTERED.clear()


def rates(keys):
    return pixloop.run(None, SHORT | keys, per_slot=True)["per_slot"]


@pytest.mark.parametrize("tracking", [False, True])
def test_a_copy_of_rzf_gets_what_rzf_gets_in_every_scheme(tracking):
    load_file(EXAMPLE)
    pixloop.check_plugin("precoder", "ridge")
    keys = {"precoder.tracking": tracking, "estimator.pilot_states": 6}
    own, built_in = (rates(keys | {"precoder.kind": kind}) for kind in ("Ridge", "rzf"))
    for name in "sum_rate", "perfect_csi_sum_rate":
        assert own[name][1:] == pytest.approx(built_in[name][1:], rel=1e-5)
    for_fixed = [each["fixed_antenna_sum_rate"][1:30] for each in (own, built_in)]
    assert for_fixed[0] == pytest.approx(for_fixed[1], rel=1e-5)
    blunt = rates(keys | {"precoder.kind": "ridge", "precoder.options.alpha": 1000})
    assert blunt["sum_rate"].mean() < 0.6 * own["sum_rate"].mean()


def test_an_estimator_in_numpy_equals_least_squares():
    @pixloop.register("estimator", "pinv")
    class Pinv:
        def __init__(self, context):
            self.patterns = context.patterns
            self.channels = np.zeros((context.users, context.rank, context.tx_antennas))

        def observe(self, sounding):
            each = zip(self.patterns, sounding.states, sounding.rows, strict=True)
            self.channels = [np.linalg.pinv(p[states]) @ rows for p, states, rows in each]

        def predict(self, slot, times_s):
            return self.channels, None

    pixloop.check_plugin("estimator", "pinv")
    own, built_in = (rates({"estimator.kind": kind}) for kind in ("pinv", "ls"))
    assert own["sum_rate"] == pytest.approx(built_in["sum_rate"], rel=1e-4)


def test_a_selector_a_scheduler_and_a_channel_meet_a_closed_form():
    """One user at a time, in a still channel along one pattern, has log2(1 + SNR N)."""

    @pixloop.register("selector", "always")
    class Always:
        def __init__(self, context, index):
            self.states = [index] * context.users

        def select(self, channels, errors, noise, served):
            return self.states

    @pixloop.register("scheduler", "turns")
    class Turns:
        def __init__(self, context):
            self.turn, self.users = 0, context.users

        def choose(self, channels, noise):
            return [self.turn % self.users]

        def update(self, sinr):
            self.turn += 1

    pattern = pixloop.load_antenna().pattern(pixloop.load_codebook().coders[7])

    @pixloop.register("channel", "matched")
    class Matched:
        def __init__(self, context):
            self.column = context.project(pattern.conj()[:, None])
            self.shape = context.users, context.rank, context.tx_antennas

        def at(self, times_s):
            return np.broadcast_to(self.column, (len(times_s), *self.shape))

    pixloop.check_plugin("selector", "always", {"index": 7})
    pixloop.check_plugin("scheduler", "turns")
    pixloop.check_plugin("channel", "matched")
    keys = {"selection": {"method": "always", "options": {"index": 7}}, "scheduler.kind": "turns"}
    keys |= {"channel.model": "matched", "channel.path_loss_db": 3.0, "link.slots": 120}
    summary = pixloop.run(None, keys)
    assert summary["perfect_csi_sum_rate"] == pytest.approx(np.log2(1 + 4 * 10**1.7), rel=1e-4)
    assert summary["unserved"] == [0.75] * 4
    assert [each.split(" (")[0] for each in summary["plugins"]] == [
        "selector always", "scheduler turns", "channel matched"
    ]  # fmt: skip


def _adjoint(rows):
    return rows.conj().swapaxes(-1, -2)


def _part(**methods):
    return type("Part", (), {"__init__": lambda self, context: None, **methods})


@pytest.mark.parametrize(
    ("kind", "part", "words"),
    [
        ("precoder", lambda rows, noise: rows * 0, r"U = 2 and N = 3.*shape.*N, U"),
        ("precoder", lambda rows, noise: _adjoint(rows) * 0 + 1, "total power of 16"),
        ("precoder", lambda rows, noise: _adjoint(rows) * np.nan, "NaN"),
        ("precoder", lambda rows, noise: None, "NoneType"),
        ("precoder", lambda rows: rows, r"must take \(rows, noise\)"),
        ("precoder", lambda r, n: _adjoint(r) / (np.linalg.norm(r) + 1e-9), "last two axes"),
        ("precoder", lambda rows, noise: {}["gone"], r"(?s)Traceback.*test_plugins.py.*KeyError"),
        ("selector", _part(select=lambda *_: [0, 0, 0, 10**6]), "index 1000000"),
        ("selector", _part(select=lambda *_: np.zeros(4)), "4 integers"),
        ("selector", _part(), "no method `select`"),
        ("scheduler", _part(choose=lambda *_: [1, 1], update=lambda *_: 0), "different users"),
        ("estimator", _part(observe=id, predict=lambda *_: np.ones(3)), r"\(U, R, N\)"),
        ("channel", _part(at=lambda *_: np.ones(3)), r"\(T, U, R, N\)"),
    ],
)
def test_the_check_says_what_is_wrong(kind, part, words):
    pixloop.register(kind, "wrong")(part)
    with pytest.raises(pixloop.InputError, match=words):
        pixloop.check_plugin(kind, "wrong")


def test_names_and_options_that_cannot_work_are_refused():
    for kind, name in ("beam", "x"), ("precoder", "RZF"), ("precoder", "../x.py"):
        with pytest.raises(pixloop.InputError, match="register"):
            pixloop.register(kind, name)
    with pytest.raises(pixloop.InputError, match=r"precoder\.kind.*'rzf'.*--plugin"):
        pixloop.run(None, {"precoder.kind": str(EXAMPLE)})
    assert not REGISTERED
    with pytest.raises(pixloop.InputError, match=r"precoder\.options.*built in"):
        pixloop.run(None, {"precoder.options.alpha": 1})


@pytest.mark.slow
def test_a_file_is_swept_on_two_workers_and_an_edit_is_noticed(tmp_path):
    shutil.copy(EXAMPLE, plugin := tmp_path / "mine.py")
    (tmp_path / "beside.py").write_text("ALPHA = 1.0\n")
    plugin.write_text("import beside\n" + plugin.read_text().replace("alpha *", "beside.ALPHA *"))
    sweep = "sweep", "--plugin", plugin, "--over", "precoder.kind=rzf,ridge", "--trials", 1
    sweep += "--set", "link.slots=200", "--workers", 2, "--out", tmp_path / "out"
    command(*sweep)
    with (tmp_path / "out" / "results.csv").open() as file:
        built_in, own = csv.DictReader(file)
    assert float(own["sum_rate"]) == pytest.approx(float(built_in["sum_rate"]), rel=0.01)
    assert "mine.py" in own["plugins"]
    plugin.write_text(plugin.read_text() + "# changed\n")
    assert "--overwrite" in command(*sweep, status=2).stderr


def test_a_file_that_a_plugin_leaves_open_is_written(tmp_path):
    notes = "\nnotes = open('notes.txt', 'w')\nnotes.write('kept')\n"
    (tmp_path / "mine.py").write_text(EXAMPLE.read_text() + notes)
    command("run", "--plugin", "mine.py", "--set", "link.slots=0", status=2, cwd=tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "kept"


@pytest.mark.slow
def test_a_plugin_from_a_script_reaches_dask_workers_that_cannot_import_it(tmp_path):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster:
        shutil.copy(EXAMPLE, plugin := tmp_path / "mine.py")
        load_file(plugin)
        plugin.unlink()
        keys, over = {"link.slots": 50}, {"precoder.kind": ["ridge"]}
        address = cluster.scheduler_address
        [row] = pixloop.sweep(None, keys, over=over, out=tmp_path, trials=1, scheduler=address)
    assert row["sum_rate"] == pixloop.run(None, keys | {"precoder.kind": "ridge"})["sum_rate"]


@pytest.mark.slow
def test_an_entry_point_needs_no_flag_and_its_run_opens_without_it(tmp_path, monkeypatch):
    info = tmp_path / "lab-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[pixloop.plugins]\nlab = lab_parts\n")
    shutil.copy(EXAMPLE, tmp_path / "lab_parts.py")
    keys = "--set", "precoder.kind=ridge", "--set", "link.slots=20"
    with monkeypatch.context() as patch:
        patch.setitem(ENVIRONMENT, "PYTHONPATH", f"{ROOT}:{tmp_path}")
        summary = pixloop_json("run", *keys, "--out", tmp_path / "run")
    assert summary == json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["plugins"][0].startswith("precoder ridge (lab_parts.py, sha256 ")
    command("report", tmp_path / "run")
    again = command("run", tmp_path / "run" / "scenario.toml", "--out", tmp_path / "b", status=2)
    assert "--plugin" in again.stderr
