"""A run's folder: `scenario.toml`, `slots.csv`, `summary.json` and `details.json`."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from antenna_coding.file_io.files import MEGABYTE, check_file, check_version, write_atomic, writing
from antenna_coding.file_io.outputs import check_output, copy_of, starting
from antenna_coding.file_io.text import read_json
from antenna_coding.support.errors import InputError
from sim.scenario import Scenario, load_scenario
from sim.scenario.files import dump_scenario, file_keys, input_files
from sim.scenario.registry import any_names

_LARGEST_COPY = 100 * MEGABYTE
_CHUNK_ROWS = 20_000
_SLOTS_FILE = starting("a run's table", ".csv", "slot,time_s,")
_HEALTH = "health.json"
_RESULTS = "summary.json", "details.json", "report.html", _HEALTH


class RunWriter:
    """Writes a folder as the run goes. The scenario's files, up to 100 MB each, are copied in."""

    VERSION = 1

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self._folder, self._format, self._health_bytes = folder, "", 0
        content, names = scenario.model_dump(exclude_none=True), _copy_names(scenario)
        sources = input_files(scenario)
        copies = {name: sources[key].read_bytes() for key, name in names.items()}
        for dotted, value in file_keys(scenario, names).items():
            table, key = dotted.split(".")
            content[table][key] = value
        for stale in _RESULTS:
            (folder / stale).unlink(missing_ok=True)
        self._path = folder / "slots.csv"
        write_atomic(self._path, b"")  # first, since it marks the folder as a run's
        for name, data in copies.items():
            if not (folder / name).exists() or (folder / name).read_bytes() != data:
                write_atomic(folder / name, data)
        write_atomic(folder / "scenario.toml", dump_scenario(content))
        self._file = self._path.open("ab")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with writing(self._path):
            self._file.close()

    def append(self, columns: dict[str, np.ndarray]) -> None:
        """Add whole rows to `slots.csv`. A NaN is written as an empty field."""
        header = ""
        if not self._format:
            header = ",".join(columns) + "\n"
            forms = {k: "%d" if v.dtype.kind in "iub" else "%.6g" for k, v in columns.items()}
            self._format = ",".join((forms | {"time_s": "%.12g"}).values()) + "\n"
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        text = header + "".join([self._format % row for row in rows]).replace("nan", "")
        with writing(self._path):
            self._file.write(text.encode())
            self._file.flush()

    def show_health(self, health: dict[str, Any]) -> None:
        """Rewrite `health.json` in place, which is quick enough to do between two slots."""
        if health:
            path = self._folder / _HEALTH
            with writing(path), path.open("r+b" if self._health_bytes else "wb") as file:
                self._health_bytes = file.write(
                    json.dumps(health).ljust(self._health_bytes).encode()
                )

    def save(self, summary: dict[str, Any], details: dict[str, Any]) -> None:
        """Write the summary, and what else the report needs."""
        details = {"format_version": self.VERSION, **details}
        write_atomic(self._folder / "details.json", json.dumps(details, allow_nan=False) + "\n")
        text = json.dumps(summary, indent=1, allow_nan=False)
        write_atomic(self._folder / "summary.json", text + "\n")


def _copy_names(scenario: Scenario) -> dict[str, str]:
    """By key of `input_files`, the name of its copy in the folder. Users may share one."""
    names: dict[str, str] = {}
    shared: dict[tuple[str, Path], str] = {}
    for dotted, source in input_files(scenario).items():
        if source.is_file() and source.stat().st_size <= _LARGEST_COPY:
            table, key, *place = dotted.split(".")
            stem = key.removesuffix("file").strip("_") or table
            name = f"inputs/{'-'.join([stem, *place])}{source.suffix.lower()}"
            names[dotted] = shared.setdefault((stem, source), name)
    return names


def holds_run(folder: Path) -> bool:
    """Whether a run has been written there."""
    return (folder / "slots.csv").is_file() and _SLOTS_FILE.may_replace(folder / "slots.csv")


def check_folder(folder: Path, scenario: Scenario, overwrite: bool) -> None:
    """Refuse a folder in which a run would replace anything.

    `overwrite` allows another run, and other files in `inputs/`.
    """
    if holds_run(folder):
        if not overwrite:
            raise InputError(f"{folder}: it holds a run. Name another folder, or pass --overwrite.")
        return
    own = [folder / name for name in ("sweep.json", "scenario.toml", "slots.csv", *_RESULTS)]
    for path in [*own, *recorded_files(folder)]:
        if path.is_dir() or (path.exists() and path.stat().st_size):
            held = path.relative_to(folder)
            raise InputError(f"{folder}: it holds a {held} that is no run's. Name another folder.")
    sources = input_files(scenario)
    for key, name in _copy_names(scenario).items():
        if (path := folder / name).exists():
            kind = copy_of(f"this run's {key}", path.suffix, sources[key].read_bytes())
            check_output(path, kind, overwrite=overwrite)


def recorded_files(folder: Path) -> list[Path]:
    """The files there that have the names of a run's recording."""
    return [*folder.glob("recording/user[0-9]*.sigmf-*"), *folder.glob("recording/frames.jsonl")]


def read_result(folder: Path, name: str = "summary.json") -> dict[str, Any]:
    """`summary.json` or `details.json` of a run."""
    if (folder / "sweep.json").exists():
        raise InputError(
            f"{folder}: this is a sweep, which has a report of its own. Name it alone."
        )
    if not (folder / name).exists():
        raise InputError(f"{folder}: no {name} here. Name the folder of a finished `pixloop run`.")
    content = read_json(folder / name, 256 * MEGABYTE)
    check_version(folder / name, content.get("format_version"), RunWriter.VERSION)
    return content


def read_scenario(folder: Path) -> Scenario:
    """A stored run's scenario, whether its plug-ins are loaded or not."""
    with any_names():
        return load_scenario(folder / "scenario.toml")


def read_health(folder: Path) -> dict[str, Any] | None:
    """The devices' counters as last written; None without devices, or in the midst of a write."""
    try:
        return dict(json.loads((folder / _HEALTH).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def parse_slots(path: Path, names: list[str], lines: list[str]) -> dict[str, np.ndarray]:
    """Whole lines of `slots.csv` as columns."""
    text = "".join(lines)
    if ",," in text or ",\n" in text:
        lines = text.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\n", ",nan\n").split()
    try:
        return dict(zip(names, np.loadtxt(lines, delimiter=",", ndmin=2).T, strict=True))
    except ValueError as error:
        raise InputError(
            f"{path}: this is not the table that pixloop wrote ({error}). "
            "Repeat the run from the folder's scenario.toml."
        ) from error


def read_slots(folder: Path) -> Iterator[dict[str, np.ndarray]]:
    """The columns of `slots.csv`, some rows at a time. A last row that was cut short is left."""
    path = folder / "slots.csv"
    check_file(path, 1 << 40)
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        names = file.readline().strip().split(",")
        while lines := [line for line in islice(file, _CHUNK_ROWS) if line.endswith("\n")]:
            yield parse_slots(path, names, lines)
