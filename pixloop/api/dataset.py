"""A run's pilots, true channels, choices and rates, as arrays for learning."""

import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from antenna_coding.file_io.array_files import write_arrays
from antenna_coding.file_io.files import writing
from antenna_coding.file_io.outputs import FileKind, check_output
from antenna_coding.support.errors import InputError
from controller.messages import UNKNOWN
from pixloop.api.link import Link, Slot
from sim.scenario import load_scenario
from sim.scenario.files import dump_scenario, input_files
from sim.setup import Setup
from sim.wideband.setup import BandSetup, setup_of

VERSION = 1
_MARK = "pixloop_dataset_version"
_BATCH_SLOTS = 256
_LARGEST_NPZ = 2 << 30

Arrays = dict[str, np.ndarray]


def _is_dataset(path: Path) -> bool:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return f"{_MARK}.npy" in archive.namelist()
    with h5py.File(path) as file:
        return _MARK in file


DATASET = FileKind("a data set", (".h5", ".hdf5", ".npz"), _is_dataset)


def write_dataset(
    scenario: Path | None,
    overrides: Mapping[str, Any],
    out: Path,
    overwrite: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
    stop: Callable[[], bool] = lambda: False,
) -> dict[str, Any]:
    """Run a scenario with no baselines, write its slots to `out`, and return the summary."""
    overrides = {**overrides, "baselines.include": []}
    loaded = load_scenario(scenario, overrides)
    if loaded.selection.method in ("fp", "zf"):
        raise InputError(
            f"a data set holds codewords, and selection.method = {loaded.selection.method!r} "
            'leaves the codebook. Use "flat" or "tree".'
        )
    check_output(out, DATASET, scenario, *input_files(loaded).values(), overwrite=overwrite)
    truth = setup_of(loaded)  # a second copy of the channel, the same as the link's own
    whole: Arrays = {
        _MARK: np.array(VERSION),
        "scenario": np.array(dump_scenario(loaded.model_dump(exclude_none=True)).encode()),
    }
    simulated = loaded.radio.kind == "model"
    if simulated:
        whole["patterns"] = truth.true_patterns().astype(np.complex64)
    if isinstance(truth, BandSetup):
        whole["patterns"] = truth.grid.spread(whole["patterns"], truth.grid.centres)
        whole["offsets_hz"] = truth.grid.hertz(truth.grid.centres)
    with Link(scenario, overrides) as link, _appender(out, whole, link.slots) as append:
        pilots, batch = link.most_pilots, list[Arrays]()
        while not link.done and not (link.steps and stop()):
            slot = link.step()
            if slot.known.overdue:
                states, rows = slot.known.overdue
                heard = np.nonzero(states >= 0)
                batch[-1]["pilot_states"][heard], batch[-1]["pilots"][heard] = (
                    states[heard],
                    rows[heard],
                )
            if link.steps == 2 or len(batch) == _BATCH_SLOTS:
                append(batch)
                progress(link.steps, link.slots)
            batch.append(_arrays(slot, pilots) | (_true_channel(truth, slot) if simulated else {}))
        append(batch)
        progress(link.steps, link.slots)
        return link.summary()


def _arrays(slot: Slot, most: int) -> Arrays:
    states, rows = slot.known.pilot_states, slot.known.pilots
    room = [(0, 0), (0, most - states.shape[1])]
    return {
        "pilot_states": np.pad(states, room, constant_values=UNKNOWN).astype(np.int32),
        "pilots": np.pad(rows, room + [(0, 0)] * (rows.ndim - 2)).astype(np.complex64),
        "codewords": slot.codewords.astype(np.int32),
        "precoders": slot.precoder.astype(np.complex64),
        "sinr": slot.sinr,
        "sum_rate": np.array(slot.sum_rate),
    }


def _true_channel(truth: Setup, slot: Slot) -> Arrays:
    slot_s = truth.timing.slot_s
    channels = truth.channel.at(slot.slot * slot_s, np.array([slot_s / 2]))[0]
    if isinstance(truth, BandSetup):
        responses = truth.taps.between(truth.grid.centres).T.astype(np.complex64)
        channels = (responses @ truth.taps.split(channels)).swapaxes(1, 2)
    return {"channels": channels}


@contextmanager
def _appender(out: Path, whole: Arrays, slots: int) -> Iterator[Callable[[list[Arrays]], None]]:
    """Gives a function that takes slots out of a list. `out` is replaced only when all is well."""
    kept: list[Arrays] = []

    def stacked(batch: list[Arrays]) -> Arrays:
        arrays = {name: np.array([each[name] for each in batch]) for name in batch[0]}
        batch.clear()
        return arrays

    def keep(batch: list[Arrays]) -> None:
        size = slots * sum(each.nbytes for each in batch[0].values()) if batch else 0
        if size > _LARGEST_NPZ:
            raise InputError(
                f"{out}: these slots take {size / 2**30:.1f} GiB, and a .npz is built in memory "
                "up to 2 GiB. Name a .h5 file, or lower link.slots."
            )
        kept.extend([stacked(batch)] if batch else [])

    def store(batch: list[Arrays]) -> None:
        for name, values in stacked(batch).items() if batch else ():
            if name not in file:
                one = values.shape[1:]
                file.create_dataset(name, (0, *one), values.dtype, maxshape=(None, *one))
            file[name].resize(len(file[name]) + len(values), axis=0)
            file[name][-len(values) :] = values

    if out.suffix.lower() == ".npz":
        yield keep
        series = {name: np.concatenate([each.pop(name) for each in kept]) for name in [*kept[0]]}
        write_arrays(out, whole | series, compress=False)
        return
    partial = out.with_name(f".{out.name}.partial")
    try:
        with writing(out):
            out.parent.mkdir(parents=True, exist_ok=True)
            with h5py.File(partial, "w") as file:
                file.update(whole)
                yield store
            partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)
