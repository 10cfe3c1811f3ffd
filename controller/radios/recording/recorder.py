"""Recording a run: a SigMF pair for each user, and a journal with a line for each frame.

Samples and lines are appended as the run goes, so a run that is killed leaves a recording that is
whole up to that moment. The annotations are made from the journal when the run ends.
"""

import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np

from antenna_coding.codebooks.codebook import Codebook
from antenna_coding.file_io.files import write_atomic, writing
from antenna_coding.support.array_types import Complex
from controller.radios.interface import SampleStream
from controller.radios.receiver.reception import Frame
from controller.radios.receiver.tracking import Located
from controller.radios.waveform.frame import Layout

VERSION = 2
FOLDER = "recording"
JOURNAL = "frames.jsonl"
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def data_path(folder: Path, user: int) -> Path:
    """The samples of a user, who is counted from 0 here and from 1 in the name."""
    return folder / f"user{user + 1}.sigmf-data"


def digest(codebooks: Sequence[Codebook]) -> str:
    """What tells the users' codebooks from others. One that all share counts once."""
    contents = [each.coders.tobytes() for each in codebooks]
    shared = len(set(contents)) == 1
    return hashlib.sha256(contents[0] if shared else b"|".join(contents)).hexdigest()[:16]


def _pairs(values: Complex) -> list[list[float]]:
    return list(values.astype(complex).view(float).tolist())


class Recorder:
    """Writes `folder` afresh. `header` goes into the journal's first line."""

    def __init__(
        self, folder: Path, layout: Layout, carrier_hz: float, header: dict[str, Any]
    ) -> None:
        self._folder, self._layout, self._carrier_hz = folder, layout, carrier_hz
        self._started = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self._counts = [0] * layout.users
        self._paths = [data_path(folder, user) for user in range(layout.users)]
        self._journal_path = folder / JOURNAL
        for stale in folder.glob("user[0-9]*.sigmf-*"):
            stale.unlink()
        for user in range(layout.users):
            self._describe(user, iter(()))
        first = {"format": "pixloop-recording", "format_version": VERSION, "layout": asdict(layout)}
        write_atomic(folder / JOURNAL, json.dumps(first | header) + "\n")
        with ExitStack() as stack:
            self._journal = stack.enter_context((folder / JOURNAL).open("ab"))
            self._files = [
                stack.enter_context(data_path(folder, user).open("wb"))
                for user in range(layout.users)
            ]
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # all is flushed, but for a write that has failed and said so
            self._stack.close()
        for user in range(self._layout.users):
            self._describe(user, self._annotations(user))

    def tap(self, stream: SampleStream) -> SampleStream:
        """`stream`, with all that is received from it recorded."""
        return _Tap(stream, self)

    def write(self, user: int, samples: Complex) -> None:
        """Append a user's samples."""
        if not len(samples):
            return
        with writing(self._paths[user]):
            self._files[user].write(np.ascontiguousarray(samples, "<c8").data)
            self._files[user].flush()
        self._counts[user] += len(samples)

    def add(self, frame: Frame, places: list[Located | None]) -> None:
        """Append a frame whose samples have been written."""
        command = frame.command
        line = {
            "number": frame.number,
            "slot": command.slot,
            "search": frame.search,
            "sounding": frame.sounding,
            "asked": command.states.tolist(),
            "latched": frame.states.tolist(),
            "on_time": [bool(each) for each in frame.on_time],
            "aligned": [bool(each) for each in frame.aligned],
            "offsets_s": [None if math.isnan(each) else each for each in frame.offsets_s],
            "precoder": _pairs(command.precoder),
            "rows": _pairs(command.rows),
            "sinr": command.sinr.tolist(),
            "horizons": frame.horizons,
            "positions": [place and round(place.position, 3) for place in places],
            "samples": self._counts,
        }
        if command.track:
            line["track"] = [_pairs(each) for each in command.track]
        with writing(self._journal_path):
            self._journal.write(_encode(line).encode() + b"\n")
            self._journal.flush()

    def _annotations(self, user: int) -> Iterator[dict[str, Any]]:
        layout = self._layout
        with (self._folder / JOURNAL).open("rb") as journal:
            next(journal)
            for line in (json.loads(text) for text in journal if text.endswith(b"\n")):
                position, states = line["positions"][user], line["latched"][user]
                if position is None:
                    continue
                start = max(round(position), 0)
                label = "lead-in" if line["slot"] < 0 else f"slot {line['slot']}"
                note = {
                    "core:sample_start": start,
                    "core:sample_count": min(layout.samples, self._counts[user] - start),
                    "core:label": f"{label}: {'search' if line['search'] else states[-1]}",
                    "pixloop:frame": line["number"],
                }
                if not line["search"]:
                    changes, step = layout.changes(states), layout.samples_per_symbol
                    note["pixloop:states"] = [state for _, state in changes]
                    note["pixloop:state_starts"] = [
                        round(position + at * step) for at, _ in changes
                    ]
                    note["pixloop:aligned"] = line["aligned"][user]
                yield note

    def _describe(self, user: int, annotations: Iterator[dict[str, Any]]) -> None:
        description = {
            "core:datatype": "cf32_le",
            "core:sample_rate": self._layout.sample_rate,
            "core:version": "1.2.0",
            "core:recorder": "pixloop",
            "core:description": f"What user {user + 1} received, with its switch states.",
            "core:extensions": [{"name": "pixloop", "version": "1.0.0", "optional": True}],
        }
        capture = {
            "core:sample_start": 0,
            "core:frequency": self._carrier_hz,
            "core:datetime": self._started,
        }
        notes = ",\n".join(json.dumps(note) for note in annotations)
        write_atomic(
            data_path(self._folder, user).with_suffix(".sigmf-meta"),
            f'{{"global": {json.dumps(description)},\n"captures": [{json.dumps(capture)}],\n'
            f'"annotations": [\n{notes}]}}\n',
        )


class _Tap:
    def __init__(self, stream: SampleStream, recorder: Recorder) -> None:
        self._stream, self._recorder = stream, recorder

    def send(self, samples: Complex) -> None:
        self._stream.send(samples)

    def receive(self, user: int, count: int) -> Complex:
        samples = self._stream.receive(user, count)
        self._recorder.write(user, samples)
        return samples
