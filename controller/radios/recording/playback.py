"""Reading a recording, and playing it through the receiver again."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from antenna_coding.codebooks.codebook import Codebook
from antenna_coding.file_io.files import MEGABYTE, check_file, check_version
from antenna_coding.support.array_types import Complex
from antenna_coding.support.errors import InputError
from controller.messages import UNKNOWN, Command, Track
from controller.radios.receiver.reception import Frame, Receiver, ReceiverSettings, Reception
from controller.radios.recording.recorder import JOURNAL, VERSION, data_path, digest
from controller.radios.waveform.frame import Layout

_SAMPLE_BYTES = 8
_ANY_SIZE = 1 << 50
_MAX_LINE_BYTES = 4 * MEGABYTE


class Recording:
    """A recording of `layout`, up to its last whole frame. It is a `SampleStream`."""

    def __init__(self, folder: Path, layout: Layout, codebooks: Sequence[Codebook]) -> None:
        self._folder, self._layout = folder, layout
        self._codewords = np.array([len(each) for each in codebooks])
        self._journal = folder / JOURNAL
        check_file(self._journal, _ANY_SIZE)
        self._paths = [data_path(folder, user) for user in range(layout.users)]
        self._read = [0] * layout.users
        header = next(self._lines(), {})
        if header.get("format") != "pixloop-recording":
            raise InputError(f"{self._journal}: not the journal of a pixloop recording.")
        check_version(self._journal, header.get("format_version"), VERSION)
        stored = header.get("layout")
        stored = {"late": False} | stored if isinstance(stored, dict) else None
        if stored != asdict(layout) or header.get("codebook") != digest(codebooks):
            raise InputError(
                f"{self._journal}: it was recorded with another waveform or codebook than the "
                "scenario's. Restore the run's own scenario.toml and inputs."
            )
        states = header.get("baseline_states", [[header.get("fixed_state")] * layout.users])
        try:
            self.baseline_states = np.array(states, np.int64).reshape(len(states), layout.users)
        except (ValueError, TypeError, OverflowError) as error:
            raise self._damaged(1) from error
        self.delay_slots: int = header.get("delay_slots", 0)
        self.visit_slots: int = header.get("visit_slots", 1)
        if type(self.visit_slots) is not int or self.visit_slots < 1:
            raise self._damaged(1)
        known = (self.baseline_states >= 0) & (self.baseline_states < self._codewords)
        if not (known.size and known.all()) or type(self.delay_slots) is not int:
            raise self._damaged(1)
        for path in self._paths:
            if not path.is_file():
                raise InputError(f"{path}: these samples are missing. Restore the file.")
        self._sizes = [path.stat().st_size // _SAMPLE_BYTES for path in self._paths]
        self.slots = sum(frame.command.slot >= 0 for frame in self.frames())
        if not self.slots:
            raise InputError(f"{folder}: the recording ends before its first slot. Record again.")

    def _damaged(self, line: int) -> InputError:
        return InputError(
            f"{self._journal}: line {line} is not as pixloop wrote it. Restore the file, or "
            "delete that line and all after it."
        )

    def _lines(self) -> Iterator[dict[str, Any]]:
        with self._journal.open("rb") as file:
            for line, text in enumerate(iter(lambda: file.readline(_MAX_LINE_BYTES), b""), 1):
                if not text.endswith(b"\n") and len(text) < _MAX_LINE_BYTES:
                    return
                try:
                    yield {**json.loads(text)}
                except (ValueError, TypeError, RecursionError) as error:
                    raise self._damaged(line) from error

    def frames(self) -> Iterator[Frame]:
        """The frames whose samples are all there."""
        lines, slots = self._lines(), 0
        next(lines)
        for number, line in enumerate(lines):
            try:
                if (np.array(line["samples"], int) > self._sizes).any():
                    return
                frame = self._parse(line)
            except (LookupError, ValueError, TypeError, OverflowError) as error:
                raise self._damaged(number + 2) from error
            if frame.number != number or frame.command.slot not in (slots, slots or -1):
                raise self._damaged(number + 2)
            slots += frame.command.slot >= 0
            yield frame

    def _parse(self, line: dict[str, Any]) -> Frame:
        users, antennas = self._layout.users, self._layout.antennas

        def array(key: str, kind: type, *shape: int) -> np.ndarray:
            return np.array(line[key], kind).reshape(shape or users)

        asked = array("asked", int, users, -1)
        states = array("latched", int, *asked.shape)
        precoder = array("precoder", float, antennas, 2 * users).view(complex)
        rows = array("rows", float, users, 2 * antennas).view(complex)
        sinr = array("sinr", float)
        track, total = None, precoder.sum() + rows.sum() + sinr.sum()
        if "track" in line:
            parts = [np.array(each, float).view(complex) for each in line["track"]]
            track = Track(
                parts[0].reshape(-1, antennas, users), parts[1].reshape(-1, users, antennas)
            )
            total += track.precoders.sum() + (track.rows @ track.precoders).sum()
        timing = self._layout.timing(len(track.precoders) if track else 1)
        if not (
            3 <= asked.shape[1] <= timing.most_pilots() + 2
            and min(asked.min(), states.min()) >= UNKNOWN
            and (np.maximum(asked, states).max(axis=1) < self._codewords).all()
            and np.isfinite(total)
        ):
            raise ValueError
        return Frame(
            int(line["number"]),
            Command(int(line["slot"]), asked, precoder, rows, sinr, None, track),
            bool(line["search"]),
            array("horizons", int).tolist(),
            states,
            array("on_time", bool).tolist(),
            array("aligned", bool).tolist(),
            array("offsets_s", float).tolist(),
            bool(line.get("sounding")),
        )

    def send(self, samples: Complex) -> None:
        """What was sent cannot be changed."""

    def receive(self, user: int, count: int) -> Complex:
        """Other settings may look a little past the end, where there is silence."""
        first = min(self._read[user], self._sizes[user])
        if count > self._sizes[user] - first + 64 * self._layout.samples:
            raise InputError(
                f"{self._journal}: it points past the end of {self._paths[user].name}."
            )
        self._read[user] += count
        stored = min(count, self._sizes[user] - first)
        samples = np.zeros(count, np.complex64)
        samples[:stored] = np.fromfile(
            self._paths[user], "<c8", stored, offset=first * _SAMPLE_BYTES
        )
        return samples


class Playback:
    """A `Link` that repeats a recording, whatever it is sent."""

    def __init__(self, recording: Recording, layout: Layout, settings: ReceiverSettings) -> None:
        self.receiver = Receiver(layout, recording, settings)
        self._frames = recording.frames()

    def start(self) -> None:
        """The lead-in is played ahead of the first slot."""

    def send(self, command: Command) -> None:
        """The recorded command stands."""

    def receive(self) -> tuple[Frame, Reception]:
        while True:
            frame = next(self._frames)
            if frame.sounding and frame.command.slot < 0:
                self.receiver.skip(frame.horizons)
                continue
            places = self.receiver.locate(frame.number, frame.horizons, frame.command.pilots - 1)
            reception = self.receiver.hear(frame, places)
            if frame.command.slot >= 0:
                return frame, reception

    def summary(self) -> dict[str, Any]:
        return {}
