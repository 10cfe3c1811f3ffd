"""Recording as SigMF, and replay."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf
from air_support import CONFIGS, columns, run, scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from support import COMMAND, ENVIRONMENT, FIXTURES, pixloop, pixloop_json

from antenna_coding.support.errors import InputError
from controller.radios.recording.playback import Recording
from pixloop.api.replaying import replay
from sim.scenario import load_scenario
from sim.setup import Setup

FAULTS = [
    {"kind": "overflow", "at_ms": 100, "ms": 1.5},
    {"kind": "underflow", "at_ms": 150, "ms": 9},
    {"kind": "board_jump", "at_ms": 240, "ms": 1},
]
KEYS = {"link.slots": 200, "radio.faults": FAULTS, "feedback.loss": 0.05, "channel.speed_kmh": 4}
STORED = FIXTURES / "recording-v1"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    return folder, run(KEYS, folder, record=True)


def validate(folder):
    validator = Path(sys.executable).with_name("sigmf_validate")
    files = sorted((folder / "recording").glob("*.sigmf-meta"))
    assert len(files) == 2
    subprocess.run([validator, *files], check=True)


def test_recordings_are_valid_sigmf_with_states_where_the_samples_are_blank(recorded):
    folder, _ = recorded
    validate(folder)
    signal, table = sigmf.fromfile(folder / "recording" / "user2.sigmf-meta"), columns(folder)
    assert signal.get_global_field("core:sample_rate") == 1e6
    power = abs(np.fromfile(folder / "recording" / "user2.sigmf-data", "<c8")) ** 2
    notes = [note for note in signal.get_annotations() if note["core:label"].startswith("slot")]
    for slot, note in enumerate(notes[:20]):
        assert note["core:label"] == f"slot {slot}: {note['pixloop:states'][-1]}"
        assert slot % 8 == 7 or note["pixloop:states"][-1] == table["codeword_2"][slot]
    blanks = np.concatenate([note["pixloop:state_starts"][1:] for note in notes[:20]])
    assert power[blanks].mean() == pytest.approx(4e-5, rel=0.3)  # noise alone


def test_replay_repeats_every_decision_and_figure(recorded, tmp_path):
    folder, summary = recorded
    again = pixloop_json("replay", folder, "--out", tmp_path)
    assert again.pop("decisions_changed") == again.pop("slots_not_recorded") == 0
    assert summary["lost_slots"] > 5
    same = [key for key in again if not key.startswith(("decision_us", "loop_s"))]
    assert {key: again[key] for key in same} == {key: summary[key] for key in same}
    before, after = columns(folder), columns(tmp_path)
    for name, values in before.items():
        np.testing.assert_array_equal(after[name], values, err_msg=name)
    assert "This is a replay" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_replay_decides_from_the_samples(recorded, tmp_path):
    shutil.copytree(recorded[0], tmp_path / "copy")
    path = tmp_path / "copy" / "recording" / "user1.sigmf-data"
    samples = np.fromfile(path, "<c8")
    samples[200 * 4000 :] *= 1.001
    samples.tofile(path)
    assert 20 < replay(tmp_path / "copy")["decisions_changed"] < 60


def test_other_settings_are_judged_by_prediction_and_get_no_rate(tmp_path):
    keys = {"link.slots": 200, "channel.speed_kmh": 4, "estimator.pilot_states": 8}
    summary = run(keys, tmp_path, record=True)
    other = replay(tmp_path, {"estimator.kind": "lmmse"})
    assert other["sum_rate"] is other["goodput"] is None
    assert other["recorded_sum_rate"] == summary["sum_rate"]
    assert other["beam_error_db"] > summary["beam_error_db"] + 3
    assert (
        replay(tmp_path, {"selection.method": "probe", "link.slots": 30})["beam_error_db"] is None
    )
    with pytest.raises(InputError, match=r"radio\.qam was fixed when"):
        replay(tmp_path, {"radio.qam": 64})
    with pytest.raises(InputError, match="the recorded run itself"):
        replay(tmp_path, out=tmp_path, overwrite=True)
    run({"link.slots": 3}, tmp_path)
    with pytest.raises(InputError, match="no recording here"):
        replay(tmp_path)


def test_a_killed_run_replays_up_to_the_cut(tmp_path, caplog):
    command = [*COMMAND, "run", CONFIGS / "iq.toml", "--set=link.slots=20000", "--record"]
    command.append("--set=radio.fixed_state=0")  # the states in rotation depend on the length
    journal = tmp_path / "recording" / "frames.jsonl"
    with subprocess.Popen([*command, "--out", tmp_path], env=ENVIRONMENT) as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size > 60_000):
            time.sleep(0.01)
        process.kill()
    validate(tmp_path)
    whole = json.loads(journal.read_text().split("\n")[-2])["slot"] + 1
    summary = replay(tmp_path)
    assert 0 < summary["slots"] == whole < 20_000
    assert summary["decisions_changed"] == 0
    live = run({"link.slots": whole, "radio.fixed_state": 0})
    assert summary["sum_rate"] == pytest.approx(live["sum_rate"], rel=1e-3)

    with (tmp_path / "recording" / "user2.sigmf-data").open("r+b") as file:
        file.truncate(8 * 4000 * 50 + 4003 * 5)  # as after a power cut, in the middle of a sample
    assert f"after {whole} of 20000 slots" in caplog.text
    cut = replay(tmp_path)
    assert (cut["slots"], cut["slots_not_recorded"]) == (10, 19_990)
    assert "after 10 of 20000 slots" in caplog.text


@pytest.mark.parametrize("folder", [STORED, FIXTURES / "recording-v2"], ids=["1", "2"])
def test_the_stored_recordings_replay(folder):
    summary = replay(folder)
    assert (summary["slots"], summary["lost_slots"]) == (8, 0)
    stored = json.loads((folder / "summary.json").read_text())
    assert summary["sum_rate"] == pytest.approx(stored["sum_rate"], rel=0.02)


def test_a_recording_that_is_not_of_this_run_is_refused(tmp_path):
    pixloop("replay", tmp_path, status=2)
    setup, other = Setup(load_scenario(STORED / "scenario.toml")), Setup(scenario({}))
    for layout, codebook in (other.layout, setup.codebook), (setup.layout, other.codebook):
        shutil.copytree(STORED / "recording", tmp_path, dirs_exist_ok=True)
        with pytest.raises(InputError, match="another waveform or codebook"):
            Recording(tmp_path, layout, [codebook])
    journal = tmp_path / "frames.jsonl"
    journal.write_text(journal.read_text().replace('"format_version": 1', '"format_version": 9'))
    with pytest.raises(InputError, match="upgrade pixloop"):
        Recording(tmp_path, setup.layout, setup.codebooks)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.sampled_from([0, 1, 20, 40, 41, 44, 48]),
    st.integers(0, 20),
    st.sampled_from(
        [None, -3, 10**30, 1e300, "x", [], [[1]], [10**15], [[-9] * 6], {}, [[1e200] * 2]]
    ),
)
def test_a_damaged_journal_is_replayed_or_refused(tmp_path_factory, line, key, value):
    folder = tmp_path_factory.getbasetemp() / "damaged"
    shutil.copytree(STORED, folder, dirs_exist_ok=True)
    journal = folder / "recording" / "frames.jsonl"
    lines = [json.loads(text) for text in journal.read_text().splitlines()]
    lines[line][list(lines[line])[key % len(lines[line])]] = value
    journal.write_text("".join(json.dumps(each) + "\n" for each in lines))
    try:
        assert 0 < replay(folder)["slots"] <= 8
    except InputError as error:
        assert "recording" in str(error)
