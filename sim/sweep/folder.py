"""A sweep's folder: `sweep.json`, `journal.jsonl`, `results.csv` and `points.csv`."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from antenna_coding.file_io.files import MEGABYTE, check_version, write_atomic, writing
from antenna_coding.file_io.text import read_json
from antenna_coding.support.errors import InputError
from sim.sweep.jobs import Outcome

VERSION = 1


class Row(NamedTuple):
    """One trial at one point. `job` is the digest that its outcome is filed under."""

    point: int
    trial: int
    seed: int | None
    job: str


class SweepFolder:
    """The plan, which lists every run, and the journal, which gets a line as each one ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.outcomes: dict[str, Outcome] = {}
        self.points: list[dict[str, Any]] = []
        self.rows: list[Row] = []
        self._journal = path / "journal.jsonl"
        if (path / "sweep.json").exists():
            self._read_plan(path / "sweep.json")
        if self._journal.exists():
            for line in self._journal.read_bytes().splitlines():
                try:
                    entry = json.loads(line)
                    self.outcomes[entry["job"]] = dict(entry["outcome"])
                except (ValueError, KeyError, TypeError):
                    continue  # cut short by a kill, so its run is done again

    def _read_plan(self, path: Path) -> None:
        plan = read_json(path, 256 * MEGABYTE)
        check_version(path, plan.get("format_version"), VERSION)
        try:
            self.points = [dict(point) for point in plan["points"]]
            self.rows = [Row(*row) for row in plan["rows"]]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path}: it is damaged. Delete it and repeat the sweep.") from error

    def plan(self, points: list[dict[str, Any]], rows: list[Row]) -> None:
        """Replace the plan. Outcomes stay in the journal, whether it lists them or not."""
        content = {"format_version": VERSION, "points": points, "rows": rows}
        text = json.dumps(content, default=str)
        write_atomic(self.path / "sweep.json", text + "\n")
        self.points, self.rows = json.loads(text)["points"], rows

    def record(self, job: str, outcome: Outcome) -> None:
        """Append an outcome. It starts a line, so that a torn one before it does no harm."""
        self.outcomes[job] = outcome
        with writing(self._journal), self._journal.open("a", encoding="ascii", newline="") as file:
            file.write("\n" + json.dumps({"job": job, "outcome": outcome}))

    def finished(self, job: str) -> bool:
        """Whether that job ran to its end."""
        return "error" not in self.outcomes.get(job, {"error": None})

    def results(self) -> list[dict[str, Any]]:
        """The swept keys, trial, seed, and summary or error of each run that has ended."""
        return [
            {**self.points[row.point], "trial": row.trial, "seed": row.seed} | outcome
            for row in self.rows
            if (outcome := self.outcomes.get(row.job))
        ]

    def means(self) -> list[dict[str, Any]]:
        """For each point, every number's mean over the trials and its 95 % half-width."""
        trials: list[list[Outcome]] = [[] for _ in self.points]
        for row in self.rows:
            if self.finished(row.job):
                outcome = self.outcomes[row.job]
                trials[row.point].append(outcome | _gains(outcome))
        return [
            {**point, "trials": len(done), **_intervals(done)}
            for point, done in zip(self.points, trials, strict=True)
        ]

    def write_tables(self) -> None:
        """Write `results.csv` and `points.csv` from the journal."""
        write_atomic(self.path / "results.csv", csv_table(self.results(), ["error"]))
        write_atomic(self.path / "points.csv", csv_table(self.means()))


def gain_key(prefix: str) -> str:
    """The name of the difference from the baseline whose keys start with `prefix`."""
    return f"gain_over_{prefix.removesuffix('_antenna')}"


def _gains(outcome: Outcome) -> dict[str, float]:
    own = outcome.get("sum_rate")
    return {
        gain_key(key.removesuffix("_sum_rate")): own - rate
        for key, rate in outcome.items()
        if key.endswith("_sum_rate") and key != "perfect_csi_sum_rate" and None not in (own, rate)
    }


def _intervals(outcomes: Sequence[Outcome]) -> dict[str, float | None]:
    figures: dict[str, float | None] = {}
    for key in outcomes[0] if outcomes else ():
        values = [each[key] for each in outcomes if type(each.get(key)) in (int, float)]
        if values and key != "format_version":
            figures[key], figures[f"{key}_ci95"] = float(np.mean(values)), None
            if (count := len(values)) > 1:
                spread = np.std(values, ddof=1) / count**0.5
                figures[f"{key}_ci95"] = float(stdtrit(count - 1, 0.975) * spread)
    return figures


def csv_table(rows: Sequence[Mapping[str, Any]], last: Iterable[str] = ()) -> bytes:
    """The rows under all their keys, with those in `last` at the end."""
    names = [*dict.fromkeys(key for row in rows for key in row if key not in last), *last]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([names, *([_cell(row.get(name)) for name in names] for row in rows)])
    return text.getvalue().encode(errors="replace")


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else json.dumps(value)
    is_formula = value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return "'" * is_formula + value
