"""Reading a run's folder as it grows. Nothing here writes to it."""

import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from antenna_coding.file_io.files import MEGABYTE
from antenna_coding.support.array_types import Bits, Real
from antenna_coding.support.errors import InputError
from pixloop.charts.words import PIXEL, baselines
from pixloop.live.history import History
from pixloop.report.run.air import RECEIVER
from pixloop.report.run.figures_table import show, summary_rows
from pixloop.report.run.hardware import OUTCOMES
from pixloop.report.run.user_kinds import user_kinds
from sim.folder_lock import in_use
from sim.run_folder import parse_slots, read_health, read_result, read_scenario

_STEP_BYTES = 2 * MEGABYTE
_TAIL_BYTES = MEGABYTE // 2
_RECENT_SLOTS = 1500
_FAULTS = "late", "lost", "clipped"
Table = dict[str, Any]
"""A `title`, a `header` and `rows` of text."""


class _Run:
    """One run's table, read from where the last reading ended."""

    def __init__(self, folder: Path) -> None:
        self.scenario, self._path = read_scenario(folder), folder / "slots.csv"
        self.history, self.health = History(), dict[str, Any]()
        self.coders: dict[int, Bits] = {}
        with suppress(InputError):  # the indices are still worth showing
            kinds = [kind for kind in user_kinds(self.scenario) if kind.codebook.has_coders]
            self.coders = {user: kind.codebook.coders for kind in kinds for user in kind.users}
        with self._path.open("rb") as file:
            header = file.readline()
        self._names, self._start = header.decode(errors="replace").strip().split(","), len(header)
        self._offset = self._start

    def _read(self, offset: int, size: int) -> list[str]:
        with self._path.open("rb") as file:
            file.seek(offset)
            return file.read(size).decode("latin-1").splitlines(keepends=True)

    def _parse(self, lines: list[str]) -> dict[str, Real]:
        return parse_slots(self._path, self._names, lines) if lines else {}

    def next_rows(self) -> dict[str, Real]:
        """Some of the whole rows that have not been read yet."""
        lines = [line for line in self._read(self._offset, _STEP_BYTES) if line.endswith("\n")]
        columns = self._parse(lines)
        self._offset += sum(map(len, lines))
        return columns

    def last_rows(self) -> dict[str, Real]:
        """The newest rows, however far behind the reading is."""
        offset = max(self._start - 1, self._path.stat().st_size - _TAIL_BYTES)
        lines = [line for line in self._read(offset, _TAIL_BYTES)[1:] if line.endswith("\n")]
        return self._parse(lines[-_RECENT_SLOTS:])


class Follower:
    """One thread calls `advance`, and any other `state`. A new run in the folder starts afresh."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._run: _Run | None = None
        self._identity: tuple[int, int] | None = None
        self._problem = ""

    def advance(self) -> bool:
        """Read on a little. True if there was something to read."""
        try:
            table, scenario = ((self._folder / n).stat() for n in ("slots.csv", "scenario.toml"))
            if (identity := (table.st_ino, scenario.st_mtime_ns)) != self._identity:
                self._run = None
                with (self._folder / "slots.csv").open("rb") as file:
                    if file.readline().endswith(b"\n"):
                        self._run, self._identity = _Run(self._folder), identity
            columns, self._problem = self._run.next_rows() if self._run else {}, ""
        except (InputError, OSError) as error:
            self._problem = "" if isinstance(error, FileNotFoundError) else str(error)
            self._run = self._identity = None
            return False
        if columns and self._run:
            with self._lock:
                self._run.history.add(columns)
        return bool(columns)

    def state(self, recent: bool = False) -> dict[str, Any]:
        """All that the page shows. Its size does not depend on the run's length."""
        run, going = self._run, in_use(self._folder)
        waiting = "Starting" if going else "Waiting for a run in this folder"
        state = {"name": self._folder.resolve().name, "status": self._problem or waiting}
        with suppress(InputError, OSError):  # `advance` says what is wrong
            if run and (last := run.last_rows()):
                with self._lock:
                    return state | self._describe(run, last, going, recent)
        return state

    def _describe(
        self, run: _Run, last: dict[str, Real], going: bool, recent: bool
    ) -> dict[str, Any]:
        done, link = int(last["slot"][-1]) + 1, run.scenario.link
        status, summary = self._status(done, going)
        if run.history.slots < done - _RECENT_SLOTS:
            status += f"; {run.history.slots / done:.0%} of its slots read so far"
        shown = run.history
        if recent:
            shown = History(int(last["slot"][0]))
            shown.add(last)
        run.health = read_health(self._folder) or run.health
        means = {name: run.history.mean(name) for name in last}
        rates = {"sum_rate": PIXEL}
        radio = run.scenario.radio
        kinds = {"radio": radio.kind, "baseline": "rotating" * (radio.fixed_state is None)}
        for prefix, label in baselines([means | kinds]).items():
            rates[f"{prefix}_sum_rate"] = label
        figures = [(f"Sum rate, {v}", show(means[k], "{:.2f} bit/s/Hz")) for k, v in rates.items()]
        faults = {name: name for name in _FAULTS if name in last}
        for name in faults:
            figures.append((f"{name.capitalize()} slots", f"{run.history.total(name):,.0f}"))
        users = {f"sinr_db_{user}": f"user {user}" for user in range(1, link.users + 1)}

        def chart(title: str, columns: dict[str, str], scale: float = 1) -> dict[str, Any]:
            series = [{"label": v, "values": shown.series(k, scale)} for k, v in columns.items()]
            return {"title": title, "series": series, "from_zero": columns is not users}

        table = {"title": "So far", "header": [], "rows": figures}
        if summary:
            table = {"title": "Summary", "header": [], "rows": summary_rows(summary)}
        return {
            "status": status,
            "done": done,
            "slots": link.slots,
            "span": shown.span,
            "times": shown.series("time_s", digits=6),
            "charts": [
                chart("Sum rate (bit/s/Hz)", rates),
                chart("SINR (dB)", users),
                chart("Slots with a fault (%)", faults, 100),
            ],
            "users": [_user(user, last, run.coders.get(user)) for user in range(link.users)],
            "alerts": _alerts(run.health, last),
            "figures": table,
            "tables": _health_tables(run.health),
        }

    def _status(self, done: int, going: bool) -> tuple[str, dict[str, Any]]:
        """In words, and the summary if it is the last. A simulation saves others on its way."""
        with suppress(InputError):
            summary = read_result(self._folder)
            if summary["slots"] == done and (summary["complete"] or not going):
                return "Finished" if summary["complete"] else "Stopped early", summary
        quiet_s = time.time() - (self._folder / "slots.csv").stat().st_mtime
        if going:
            return f"Running, but no new slot for {quiet_s:.0f} s" if quiet_s > 5 else "Running", {}
        return "Ended with no summary: the run was killed, or is on another machine", {}


def _user(user: int, last: dict[str, Real], coders: Bits | None) -> dict[str, Any]:
    """The newest slot of the pixel antennas; on samples, the baseline has slots in between."""
    indices = last[f"codeword_{user + 1}"]
    row = max(np.flatnonzero(np.isfinite(indices)).tolist(), default=-1)
    index, sinr = int(np.nan_to_num(indices[row], nan=-1)), last[f"sinr_db_{user + 1}"][row]
    known = coders is not None and 0 <= index < len(coders)
    return {
        "sinr": f"{sinr:.1f} dB" if sinr > -100 else "no signal" if sinr <= -100 else "not served",
        "codeword": {-1: "unknown", -2: "outside the codebook"}.get(index, str(index)),
        "coder": coders[index].astype(int).tolist() if coders is not None and known else [],
    }


def _alerts(health: dict[str, Any], last: dict[str, Real]) -> list[str]:
    boards = enumerate(health.get("boards", ()), 1)
    alerts = [f"User {user}'s board is offline." for user, board in boards if not board["online"]]
    for name in _FAULTS:
        if name in last and last[name][-16:].all():
            alerts.append(f"The newest slots were all {name}.")
    return alerts


def _health_tables(health: dict[str, Any]) -> list[Table]:
    tables: list[Table] = []
    if boards := list(enumerate(health.get("boards", ()), 1)):
        rows = [
            [
                *(str(user), board["url"], board["model"]),
                "online" if board["online"] else "offline",
                *(f"{board['outcomes'].get(outcome, 0):,}" for outcome in OUTCOMES),
                str(board["reconnects"]),
            ]
            for user, board in boards
        ]
        header = ["user", "URL", "model", "now", *OUTCOMES.values(), "reconnects"]
        tables.append({"title": "Boards", "header": header, "rows": rows})
    if events := [(time_s, user, text) for user, b in boards for time_s, text in b["events"]]:
        rows = [[f"{time_s:.1f}", str(user), text] for time_s, user, text in sorted(events)[::-1]]
        tables.append({"title": "Events", "header": ["time (s)", "user", "event"], "rows": rows})
    if receiver := health.get("receiver"):
        rows = [
            [label, *(show(value, form) for value in receiver[key])]
            for key, (label, form) in RECEIVER.items()
            if key in receiver
        ]
        header = ["", *(f"user {user}" for user in range(1, len(rows[0])))]
        tables.append({"title": "Receiver", "header": header, "rows": rows})
    return tables
