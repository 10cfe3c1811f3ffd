"""Blocks of numbers in a solver's text export, with messages that name the line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from antenna_coding.file_io.text import parse_number, plain_numbers
from antenna_coding.support.array_types import Real
from antenna_coding.support.errors import InputError

_LARGEST = 1e15
_PIECE = 1 << 20


@dataclass(frozen=True)
class Span:
    """Part of a file's text. It copies and parses nothing until it is asked to."""

    path: Path
    whole: str
    start: int = 0
    end: int | None = None

    @property
    def text(self) -> str:
        return self.whole[self.start : self.end]

    @property
    def is_blank(self) -> bool:
        end = len(self.whole) if self.end is None else self.end
        return re.compile(r"\S").search(self.whole, self.start, end) is None

    def error(self, problem: str, lines_down: int = 0) -> InputError:
        """An error that names the file and the line."""
        line = self.whole.count("\n", 0, self.start) + 1 + lines_down
        return InputError(f"{self.path}, line {line}: {problem}")

    def part(self, start: int, end: int | None = None) -> "Span":
        """Another span of the same file."""
        return Span(self.path, self.whole, start, end)

    def sections(self, heading: str) -> list[tuple[re.Match[str], "Span"]]:
        """Each line that starts with a match of `heading`, and the text from there to the next."""
        marks = list(re.finditer(rf"(?im)^[ \t]*(?:{heading})", self.whole))
        ends = [*(mark.start() for mark in marks), None][1:]
        return [(mark, self.part(mark.end(), end)) for mark, end in zip(marks, ends, strict=True)]

    def numbers(self, count: int | None = None, what: str = "") -> Real:
        """All the numbers, however they are spread over lines. `what` names a fixed `count`."""
        text = self._plain()
        try:
            pieces = [np.array(piece.split(), float) for piece in _pieces(text)]
        except ValueError:
            raise self._find_fault() from None
        values = self._checked(np.concatenate([np.empty(0), *pieces]))
        if count is not None and len(values) != count:
            raise self.error(f"expected {what}. Export the file again.")
        return values

    def rows(self, columns: int, count: int | None = None) -> Real:
        """A table (count, columns) with a row on each line."""
        text = self._plain()
        try:
            values = np.loadtxt(text.split("\n"), comments=None, ndmin=2) if text.strip() else None
        except ValueError:
            raise self._find_fault(columns) from None
        if values is not None and values.shape[1] != columns:
            raise self._find_fault(columns)
        if values is None or count not in (None, len(values)):
            raise self.error(
                f"{0 if values is None else len(values)} rows of data follow, where "
                f"{count or 'some'} should. The file is cut short or edited; export it again."
            )
        return self._checked(values)

    def _plain(self) -> str:
        if self.end is None and not self.whole[-1:].isspace():
            self._check_last_number()
        return plain_numbers(self.text)

    def _check_last_number(self) -> None:
        """A file that was cut inside its last number would read, with a wrong value."""
        words = self.whole[max(self.start, len(self.whole) - 400) :].split()[-7:]
        forms = [re.sub(r"\d", "0", word.lower().lstrip("+-")).replace("-", "+") for word in words]
        if (
            len(set(forms[:-1])) == 1 < len(set(forms))
            and re.fullmatch(r"0[.,]0+e\+0+", forms[0])
            and forms[0].startswith(forms[-1])
        ):
            raise self.error(
                f"the file is cut short inside its last number, {words[-1]}. Export it again.",
                self.text.count("\n"),
            )

    def _checked(self, values: Real) -> Real:
        if not (abs(values) < _LARGEST).all():
            raise self._find_fault()
        return values

    def _find_fault(self, columns: int | None = None) -> InputError:
        for down, line in enumerate(plain_numbers(self.text).split("\n")):
            words = line.split()
            for word in words:
                try:
                    good = abs(parse_number(word, "")) < _LARGEST
                except InputError:
                    good = False
                if not good:
                    problem = f"{word[:40]!r} is not a usable number"
                    return self.error(f"{problem}. Export the file again.", down)
            if columns and words and len(words) != columns:
                return self.error(
                    f"{len(words)} numbers, where a row has {columns}. The file is cut short, or "
                    "mixes decimal commas and points; export it again.",
                    down,
                )
        return self.error("the numbers that follow cannot be read. Export the file again.")


def _pieces(text: str) -> Iterator[str]:
    """Whole lines, a megabyte at a time: words take ten times the memory of their text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        yield text[start:end]
        start = end
