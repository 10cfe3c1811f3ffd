"""The loop stepped from Python, and what is built on that."""

import json
import subprocess
import sys

import h5py
import numpy as np
import pytest
from gymnasium import make
from gymnasium.utils.env_checker import check_env
from support import ENVIRONMENT, FIXTURES, ROOT, complex_normal

import pixloop
from pixloop.api.dataset import write_dataset

TIMED = "decision_us_p50", "decision_us_p99", "loop_s"


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        (None, {"channel.speed_kmh": 30}),
        (None, {"link.pilots": "late", "precoder.tracking": True, "link.control_jitter_us": 90}),
        (None, {"feedback.delay_us": 2500, "feedback.late": 0.2, "feedback.loss": 0.1}),
        (None, {"selection.method": "probe"}),
        (ROOT / "configs" / "iq.toml", {"link.slots": 30}),
    ],
)
def test_stepping_a_whole_run_gives_exactly_what_run_gives(scenario, keys):
    keys = {"link.slots": 170, **keys}
    whole = pixloop.run(scenario, keys, per_slot=True)
    with pixloop.Link(scenario, keys) as link:
        slots = [link.step() for _ in range(link.slots)]
        with pytest.raises(pixloop.InputError, match=r"link\.slots"):
            link.step()
    per_slot, stepped = whole.pop("per_slot"), link.summary()
    assert {k: v for k, v in stepped.items() if k not in TIMED} == {
        k: v for k, v in whole.items() if k not in TIMED
    }
    assert np.array_equal([s.sum_rate for s in slots], per_slot["sum_rate"], equal_nan=True)
    assert slots[3].known.next_slot == 3 + link.delay_slots
    assert (slots[3].known.channels is None) == (link.patterns is None)


def test_a_callers_choice_gets_the_rate_that_the_true_channel_gives_it():
    rng, antenna = np.random.default_rng(0), pixloop.load_antenna()
    trace, chosen = complex_normal(rng, 6, 2, len(antenna.eoc), 3), np.array([40, 700])
    rows = np.einsum("uk,sukn->sun", antenna.pattern(pixloop.load_codebook().coders[chosen]), trace)
    keys = {"link.users": 2, "link.tx_antennas": 3, "link.slots": 6, "estimator.pilot_states": 5}
    with pixloop.Link(None, keys | {"channel.trace_normalize": False}, channel=trace) as link:
        for row in rows:
            beams = np.linalg.pinv(row) / np.linalg.norm(np.linalg.pinv(row))
            slot = link.step(chosen, beams)
            rate = np.log2(1 + 100 * abs(np.diag(row @ beams)) ** 2).sum()
            assert slot.sum_rate == pytest.approx(rate * (1 - 0.005 * 6 - 0.003 * 5), rel=1e-3)
            assert (slot.codewords == chosen).all()


def test_held_codewords_behave_as_fixed_antennas():
    keys = {"link.slots": 2500, "channel.speed_kmh": 15, "link.settle_us": 0}
    with pixloop.Link(None, keys | {"baselines.include": ["fixed"]}) as link:
        while not link.done:
            link.step([5, 5, 300, 900])
    summary = link.summary()
    assert summary["sum_rate"] == pytest.approx(summary["fixed_antenna_sum_rate"], rel=0.04)
    assert summary["switch_moves"] == 0


def test_a_bad_choice_is_refused_and_costs_no_slot():
    with pixloop.Link(None, {"link.slots": 3}) as link:
        for choice, words in [
            ({"codewords": [0, 1]}, "4 integers"),
            ({"codewords": [0, 0, 0, -1]}, "index -1"),
            ({"precoder": np.eye(4)}, "total power of 4"),
        ]:
            with pytest.raises(pixloop.InputError, match=words):
                link.step(**choice)
        assert link.step().slot == 0


def test_boards_latch_what_the_caller_chose():
    keys = {"link.users": 1, "link.slot_ms": 40, "link.settle_us": 1500, "link.slots": 8}
    with pixloop.Link(None, keys | {"boards.urls": ["virtual"]}) as link:
        slots = [link.step([10 + index]) for index in range(8)]
    on_time = [slot for slot in slots if not slot.late]
    assert on_time and all(slot.codewords[0] == 10 + slot.slot for slot in on_time)


def test_gymnasium_accepts_the_environment():
    env = make("pixloop.gym:pixloop/Link-v0", overrides={"link.slots": 20, "link.users": 2})
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=3)
    ends = [env.step(env.action_space.sample())[3] for _ in range(19)]
    assert ends == [False] * 18 + [True]
    env.close()


@pytest.mark.slow
def test_the_example_learns_a_policy_that_beats_a_random_one(capsys):
    import runpy

    runpy.run_path(str(ROOT / "examples" / "learn_policy.py"), run_name="__main__")
    random, learnt = (float(line.split()[1]) for line in capsys.readouterr().out.splitlines())
    assert learnt > 1.2 * random


@pytest.mark.parametrize("name", ["set.npz", "set.h5"])
def test_a_data_set_is_consistent_with_itself(name, tmp_path):
    keys = {"link.slots": 300, "channel.model": "block", "channel.block_slots": 20}
    keys["feedback.late"] = 0.3
    summary = write_dataset(None, keys, tmp_path / name)
    with (np.load if name.endswith("z") else h5py.File)(tmp_path / name) as file:
        data = {key: file[key][()] for key in file}
    users = np.arange(4)
    rows = np.einsum("sur,surn->sun", data["patterns"][users, data["codewords"]], data["channels"])
    gains = abs(rows @ data["precoders"]) ** 2
    wanted = gains[:, users, users]
    assert wanted / (0.01 + gains.sum(axis=2) - wanted) == pytest.approx(data["sinr"], rel=1e-3)
    clean = data["patterns"][users[:, None], data["pilot_states"]] @ data["channels"]
    noise = abs(data["pilots"] - clean)[data["pilot_states"] >= 0] ** 2
    assert (data["pilot_states"][:-1, :, 0] >= 0).all()
    assert noise.mean() == pytest.approx(0.01, rel=0.05)
    assert data["sum_rate"].mean() == pytest.approx(summary["sum_rate"])
    with np.load(FIXTURES / "dataset-v1.npz") as first:
        assert all(first[key].ndim == data[key].ndim for key in first)
    write_dataset(None, {"link.slots": 2}, tmp_path / name)
    (other := tmp_path / f"other-{name}").write_text("mine")
    with pytest.raises(pixloop.InputError, match="--overwrite"):
        write_dataset(None, keys, other)


def test_objects_give_what_their_files_give_and_stay_with_the_run(tmp_path):
    keys = {"link.slots": 40, "link.users": 2}
    objects = {"antenna": pixloop.load_antenna(), "codebook": pixloop.load_codebook()}
    rate = pixloop.run(None, keys, out=tmp_path, **objects)["sum_rate"]
    assert rate == pixloop.run(None, keys)["sum_rate"]
    assert rate == pixloop.run(tmp_path / "scenario.toml")["sum_rate"]
    with pytest.raises(pixloop.InputError, match=r"codebook\.file cannot be"):
        pixloop.run(None, {"codebook": {"file": objects["antenna"]}})


@pytest.mark.slow
def test_sigterm_completes_a_links_folder(tmp_path):
    script = f"""import pixloop, signal
with pixloop.Link(out={str(tmp_path)!r}) as link:
    while link.step().slot < 50:
        if link.steps == 5:
            signal.raise_signal(signal.SIGTERM)
"""
    assert subprocess.run([sys.executable, "-c", script], env=ENVIRONMENT).returncode == -15
    assert json.loads((tmp_path / "summary.json").read_text())["slots"] == 5
