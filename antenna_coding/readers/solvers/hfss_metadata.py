"""The files beside HFSS's element patterns, with each one's source, phase centre and drive.

HFSS writes an index (.txt) or, from 2024, an XML file. PyAEDT adds a JSON file made from either.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from antenna_coding.file_io.files import MEGABYTE
from antenna_coding.file_io.text import parse_number, plain_signs, read_json, read_text
from antenna_coding.file_io.units import HERTZ, format_frequencies, format_frequency
from antenna_coding.readers.numbers import Span
from antenna_coding.support.errors import InputError

LIMIT = 32 * MEGABYTE
_METRES = {"": 1, "m": 1, "meter": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
_METRES |= {"in": 0.0254, "mil": 2.54e-5}
_WATTS = {"": 1, "w": 1, "mw": 1e-3, "uw": 1e-6, "kw": 1e3}
Powers = tuple[tuple[float, float], ...]
"""Pairs of hertz and watts. A power for every frequency has 0 hertz."""


class Element(NamedTuple):
    """A pattern's source, the point that its phase is referred to, its file and its powers."""

    source: str
    origin_m: tuple[float, ...]
    file: str = ""
    incident: Powers = ()
    accepted: Powers = ()


@dataclass(frozen=True)
class Metadata:
    """The `elements` by the lower-case stem of their file, and the `network` file, if named."""

    path: Path
    elements: dict[str, Element]
    network: str = ""

    def of(self, pattern: Path) -> Element:
        """The element of a pattern file."""
        if pattern.stem.lower() not in self.elements:
            raise InputError(f"{self.path}: it does not list {pattern.stem}. Export it again.")
        return self.elements[pattern.stem.lower()]

    def powers(self, pattern: Path, hertz: float) -> tuple[float | None, float | None]:
        """The incident and the accepted watts, where they are stated."""
        element = self.of(pattern)
        incident, accepted = (
            next((w for f, w in powers if f == 0 or abs(f - hertz) <= 1e-4 * hertz), None)
            for powers in (element.incident, element.accepted)
        )
        levels = {watts for _, watts in element.incident}
        if incident is None and len(levels) > 1:
            stated = format_frequencies(sorted(f for f, _ in element.incident))
            raise InputError(
                f"{self.path}: it has no incident power at {format_frequency(hertz)}, only at "
                f"{stated}. Use the metadata and the patterns of one export."
            )
        return incident or next(iter(levels), None), accepted


def read_metadata(path: Path) -> Metadata:
    """Any of the three forms."""
    text = plain_signs(read_text(path, LIMIT))
    start, network = text.lstrip()[:1], ""
    try:
        if start == "{" or path.suffix.lower() == ".json":
            content = _lower(read_json(path, LIMIT))
            elements = [_from_json(path, *item) for item in content["element_pattern"].items()]
            network = _file_name(content.get("touchstone_file") or "")
        else:
            elements = _from_xml(path, text) if start == "<" else _from_index(Span(path, text))
    except (LookupError, TypeError, AttributeError, ElementTree.ParseError) as error:
        raise InputError(
            f"{path}: every element needs its file name and its location, and here one is missing "
            f"or damaged ({str(error)[:60]}). Export it again."
        ) from error
    by_stem = {_stem(element.file): element for element in elements}
    if len(by_stem) != len(elements):
        raise InputError(f"{path}: it lists one pattern file twice. Export it again.")
    return Metadata(path, by_stem, network)


def merge(found: Sequence[Metadata], stems: set[str]) -> Metadata:
    """One account of these patterns from several, which must agree."""
    best = max(found, key=lambda each: sum(bool(e.incident) for e in each.elements.values()))
    for other in found:
        for stem in stems & best.elements.keys() & other.elements.keys():
            ours, theirs = best.elements[stem], other.elements[stem]
            watts = dict(ours.incident)
            if not np.allclose(ours.origin_m, theirs.origin_m, 0, 2e-6) or any(
                abs(watts.get(hertz, level) - level) > 1e-3 * level
                for hertz, level in theirs.incident
            ):
                raise InputError(
                    f"{best.path}: this and {other.path.name} give {stem} different phase centres "
                    "or drives. Keep one export in a folder, or name the right one of the two."
                )
    return replace(best, network=next((each.network for each in found if each.network), ""))


def _file_name(text: str) -> str:
    return PureWindowsPath(text.strip()).as_posix() if text.strip() else ""


def _stem(name: str) -> str:
    return re.sub(r"\.(ff[dse]|csv|txt|h5)$", "", name.rpartition("/")[2].lower())


def _lower(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in table.items()}


def _quantity(value: object, units: Mapping[str, float], where: str) -> float:
    """A number, or a text that may end in one of the `units`."""
    match = re.fullmatch(r"(?s)(.*?)([a-z]*)", str(value).strip().lower())
    if match is None or match[2] not in units:
        raise InputError(
            f"{where}: {str(value)[:40]!r} is not a number in {', '.join(filter(None, units))}."
        )
    number = parse_number(match[1], where) * units[match[2]]
    if abs(number) > 1e15:
        raise InputError(f"{where}: {number:g} is too large. Export the file again.")
    return number


def _element(
    path: Path, source: str, file: str, location: Any, *powers: Sequence[tuple[Any, Any]]
) -> Element:
    where = f"{path}, {source[:60]}"
    if isinstance(location, str):
        location = re.split(r"\s*;\s*" if ";" in location else r"\s*,\s*|\s+", location.strip())
    if len(location) != 3:
        raise InputError(f"{where}: the location must be x, y and z in metres. Export it again.")
    incident, accepted = (
        tuple(
            (_quantity(hertz, {"": 1, **HERTZ}, where), _quantity(watts, _WATTS, where))
            for hertz, watts in pairs
            if watts is not None
        )
        for pairs in powers
    )
    if any(watts < 1e-30 for _, watts in incident):
        raise InputError(
            f"{where}: its incident power is not positive. Export it with every source driven."
        )
    origin = tuple(_quantity(value, _METRES, where) for value in location)
    return Element(source, origin, _file_name(file), incident, accepted)


def _from_json(path: Path, source: str, fields: Mapping[str, Any]) -> Element:
    fields = _lower(fields)
    stated = [fields.get(f"{name}_power") for name in ("incident", "accepted")]
    powers = [list(each.items()) if isinstance(each, dict) else [(0, each)] for each in stated]
    return _element(path, source, fields["file_name"], fields["location"], *powers)


def _from_xml(path: Path, text: str) -> list[Element]:
    if re.search(r"(?i)<!entity", text):
        raise InputError(f"{path}: it defines XML entities, as HFSS does not. Export it again.")
    root = ElementTree.fromstring(re.sub(r"\A\s*(<\?[^>]*>)?", "", text))
    for node in root.iter():
        node.tag, node.attrib = node.tag.rpartition("}")[2].lower(), _lower(node.attrib)
    elements = []
    for source in (each for part in root.iter("elementpatterns") for each in part.iter("source")):
        fields = {child.tag: child.text or "" for child in source}
        powers = [
            [(p.get("freq", 0), p.findtext(f"{name}power")) for p in source.iter("power")]
            for name in ("incident", "accepted")
        ]
        name, place = source.get("name", ""), fields["referencelocation"]
        elements.append(_element(path, name, fields["filename"], place, *powers))
    return elements


def _from_index(file: Span) -> list[Element]:
    elements = []
    for line in list(re.finditer(r"\S.*", file.whole))[1:]:
        words = list(re.finditer(r"[^\s;]+", line[0]))
        if len(words) < 5:
            raise file.part(line.start()).error(
                "expected a source, a file name, and x, y and z in metres. Export it again."
            )
        end = None if line.end() == len(file.whole) else line.end()
        origin = file.part(line.start() + words[-3].start(), end).numbers(3, "x, y and z")
        name = re.sub(r"(?i)(\.ffd)?$", ".ffd", words[-4][0], count=1)
        elements.append(Element(line[0][: words[-5].end()], tuple(origin.tolist()), name))
    return elements
