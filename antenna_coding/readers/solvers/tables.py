"""Far fields as tables with titled columns: HFSS's reports, and what scripts write."""

import csv
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from antenna_coding.antennas.multiport import FREE_SPACE_OHM
from antenna_coding.file_io.text import parse_number
from antenna_coding.file_io.units import HERTZ
from antenna_coding.readers import bases
from antenna_coding.readers.numbers import Span
from antenna_coding.readers.pattern import Block, Pattern
from antenna_coding.readers.solvers.titles import Title, axis_of, parse_title
from antenna_coding.support.array_types import Complex, Real

_EXPORT = "Export re and im of rETheta and rEPhi over Theta and Phi, with one port driven."
_VOLTS = {"": 1, "v": 1, "kv": 1e3, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "nv": 1e-9}
_TITLE_LINES = 40
Key = tuple[str | None, str | None, str | None]
"""A quantity, its component and its part."""


class Header(NamedTuple):
    """The titles, what separates the cells, and where the rows start."""

    titles: list[Title]
    separator: str
    end: int


class _Curve(NamedTuple):
    """The rows that one set of columns gives: a value of each axis and each quantity."""

    axes: dict[str, Real]
    values: dict[Key, tuple[Title, Real]]


def find_header(text: str) -> Header | None:
    """The first line that titles an angle and a component of a field."""
    for line, _ in zip(re.finditer(r"\t*\S.*", text), range(_TITLE_LINES), strict=False):
        plain = line[0].lstrip("#%/ ")
        if plain[:1] == "!" or not re.search(r"(?i)(?<![a-z])(th|ph|el|az|zen)|[θφϕ]", plain):
            continue
        for separator in "\t;, ":
            cells = _split(plain, separator)
            if separator == " " and '"' not in plain:
                cells = re.findall(r"[^\s\[]+(?: *\[[^\]]*\])?", plain)
            titles = list(map(parse_title, cells))
            if any(title.axis for title in titles) and any(title.component for title in titles):
                return Header(titles, separator, line.end())
    return None


def table_blocks(file: Span) -> list[Block]:
    """A block for each frequency and, if a column numbers them, each port."""
    header = find_header(file.whole)
    if header is None:
        raise file.error(f"no line titles the angles and the field. {_EXPORT}")
    titles, rows = _cells(file, header)
    curves = _curves(file, titles, rows)
    if any(c.axes.keys() != curves[0].axes.keys() for c in curves) or any(
        c.values.keys() != curves[0].values.keys() for c in curves
    ):
        raise file.error(f"its curves do not all have the same quantities. {_EXPORT}")
    axes = {name: np.concatenate([c.axes[name] for c in curves]) for name in curves[0].axes}
    values = {
        key: np.concatenate([_scaled(file, *c.values[key]) for c in curves])
        for key in curves[0].values
    }
    count = len(next(iter(values.values())))
    hertz, ports = (axes.get(name, np.zeros(count)) for name in ("frequency", "port"))
    groups, places = np.unique(np.c_[hertz, ports], axis=0, return_inverse=True)

    def read(group: int) -> Pattern:
        chosen = places.ravel() == group
        own = {name: each[chosen] for name, each in axes.items()}
        return _pattern(file, titles, own, {key: each[chosen] for key, each in values.items()})

    return [Block(f or None, partial(read, n)) for n, f in enumerate(groups[:, 0].tolist())]


def _cells(file: Span, header: Header) -> tuple[list[Title], Real]:
    """The columns that mean something, with one of `a + bi` as two."""
    body = re.sub(r"(?m)^[ \t]*(?:[#%].*|[-=]{3,}[ \t]*)$", "", file.whole[header.end :])
    is_complex = re.search(r"(?i)\d[ij]\b", body[:20_000]) is not None
    if is_complex:
        body = re.sub(
            r"(?i)\(?([-+.\de]+) *(?<!e)([-+]) *([\d.][-+.\de]*)[ij]\)?", r"\1_\2\3", body
        )
    used = [i for i, title in enumerate(header.titles) if title.axis or title.component]
    lines, width = [], len(header.titles)
    for down, line in enumerate(body.split("\n")):
        cells = _split(line, header.separator)
        if cells and (len(cells) <= used[-1] or len(cells) > width):
            raise file.part(header.end).error(
                f"{len(cells)} cells, where there are {width} titles. The file is cut short, or a "
                "decimal comma has split a cell in two; export it again.",
                down,
            )
        lines.append(" ".join(cells[i] for i in used if cells))
    titles = [header.titles[i] for i in used]
    text = "\n" * file.whole.count("\n", 0, header.end) + "\n".join(lines)
    if is_complex:
        text, whole = text.replace("_", " "), titles
        titles = []
        for title in whole:
            split = title.quantity == "field" and not title.part
            titles += [title._replace(part=part) for part in ("re", "im")] if split else [title]
    return titles, Span(file.path, text).rows(len(titles))


def _split(line: str, separator: str) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _curves(file: Span, titles: Sequence[Title], rows: Real) -> list[_Curve]:
    shared = {}
    for title, column in zip(titles, rows.T, strict=True):
        if title.axis in shared:
            raise file.error(f"two columns are the {title.axis}. Remove one.")
        if title.axis:
            shared[title.axis] = _axis(file, title.axis, title.unit, column)
    groups: dict[tuple[tuple[str, str], ...], dict[Key, tuple[Title, Real]]] = defaultdict(dict)
    for title, column in zip(titles, rows.T, strict=True):
        if title.component:
            key, fixed = title[3:6], tuple(sorted(p for p in title.fixed if axis_of(p[0])))
            if key in groups[fixed]:
                raise file.error(
                    f"{groups[fixed][key][0].text[:80]!r} and {title.text[:80]!r} are the same "
                    "quantity. Export one variation of the design, in a file for each port."
                )
            groups[fixed][key] = title, column
    curves = []
    for fixed, values in groups.items():
        axes = dict(shared)
        for name, text in fixed:
            unit = text[len(text.rstrip("abcdefghijklmnopqrstuvwxyz")) :]
            value = parse_number(text.removesuffix(unit), f"{file.path}, {name} in a title")
            axis = str(axis_of(name))
            axes.setdefault(axis, _axis(file, axis, unit, np.full(len(rows), value)))
        curves.append(_Curve(axes, values))
    return curves


def _axis(file: Span, axis: str, unit: str, values: Real) -> Real:
    """Degrees or hertz."""
    if axis == "port":
        return values
    if axis == "frequency":
        if values.min() <= 0 or (unit not in HERTZ and (unit or values.min() < 1e5)):
            raise file.error("the frequency needs its unit in its title, as in Freq [GHz].")
        return values * HERTZ.get(unit, 1)
    if not re.fullmatch(r"(deg|rad)\w*|", unit):
        raise file.error(f"{axis} is in {unit!r}. Export it in degrees.")
    # With no unit, whole numbers are degrees, and a fraction of a turn in radians is not whole.
    small = abs(values).max() < 2 * np.pi + 1e-3 and (values % 1).any()
    return np.degrees(values).round(3) if unit[:3] == "rad" or (small and not unit) else values


def _scaled(file: Span, title: Title, values: Real) -> Real:
    """Volts or radians. A gain becomes the field for one watt."""
    unit = title.unit
    if title.part == "phase":
        degrees = unit[:3] == "deg" or (not unit and abs(values).max() > 2 * np.pi + 1e-3)
        if not re.fullmatch(r"(deg|rad)\w*|", unit):
            raise file.error(f"{title.text[:80]!r} is not in degrees or radians. {_EXPORT}")
        return np.radians(values) if degrees else values
    is_field = title.quantity == "field"
    if unit.startswith("db"):
        values = 10 ** (values.clip(max=300) / (20 if is_field and unit != "db10" else 10))
        unit = re.sub(r"^db(i|10)?", "", unit)
    elif title.part in ("mag", None) and is_field == (title.part == "mag") and values.min() < 0:
        raise file.error(f"{title.text[:80]!r} is negative. If it is in dB, say so in its title.")
    if not is_field:
        return np.asarray(np.sqrt(abs(values) * FREE_SPACE_OHM / (2 * np.pi)))
    if unit.removesuffix("/m") not in _VOLTS:
        raise file.error(f"values in {unit!r} are not an electric field. {_EXPORT}")
    return values * _VOLTS[unit.removesuffix("/m")]


def _component(values: dict[Key, Real], quantity: str, name: str) -> Complex | None:
    real, imaginary, phase = (values.get(("field", name, part)) for part in ("re", "im", "phase"))
    if real is not None and imaginary is not None:
        if quantity == "field":
            return real + 1j * imaginary
        phase = np.arctan2(imaginary, real)
    size = values.get((quantity, name, "mag"))
    if size is None and quantity != "field":
        size = values.get((quantity, name, None))
    return None if size is None or phase is None else np.asarray(size * np.exp(1j * phase))


def _pattern(
    file: Span, titles: Sequence[Title], axes: dict[str, Real], values: dict[Key, Real]
) -> Pattern:
    first, second = (
        next((name for name in names if name in axes), None)
        for names in (("theta", "elevation"), ("phi", "azimuth"))
    )
    if first is None or second is None:
        raise file.error(f"it needs a column for each of Theta and Phi. {_EXPORT}")
    directions, notes = np.c_[axes[first], axes[second]], []
    if len(np.unique(directions, axis=0)) < 0.75 * len(directions):
        raise file.error(
            "it has several rows for each direction. Export one variation of the design, in a "
            "file for each port or with a column Port."
        )
    if len(np.unique(axes[first])) * len(np.unique(axes[second])) > len(directions):
        raise file.error("the rows do not fill a grid. It is cut short or edited; export it again.")
    for quantity, basis in (
        (q, b) for q in ("field", "realized", "normalized") for b in bases.BASES
    ):
        parts = [_component(values, quantity, name) for name in basis]
        if all(part is not None for part in parts):
            break
    else:
        found = ", ".join(dict.fromkeys(t.text.partition(" - ")[0] for t in titles if t.component))
        raise file.error(f"its columns ({found[:200]}) lack a polarisation or a phase. {_EXPORT}")
    used = [title for title in titles if title.component in basis]
    if basis == ("el", "az") and any(re.search(r"(?i)\bre(az|el)", t.text) for t in used):
        raise file.error(f"HFSS's azimuth and elevation have other poles than theta. {_EXPORT}")
    if first == "elevation" and (axes[first].min() < 0 or axes[first].max() <= 90):
        directions[:, 0] = 90 - directions[:, 0]
        notes.append(bases.ELEVATION_NOTE)
    field = bases.spherical(basis, np.array(parts), directions)
    if field is None:
        raise file.error(f"the {'/'.join(basis)} components leave the basis unclear. {_EXPORT}")
    at_distance = quantity == "field" and any(title.unit.endswith("/m") for title in used)
    if at_distance:
        notes.append("Distance: the fields in V/m are taken to be at 1 m.")
    return Pattern.of(
        file.path,
        directions,
        field,
        incident_w=1.0 if quantity == "realized" else None,
        distance_m=float(at_distance),
        normalized=quantity == "normalized",
        copolar=basis == bases.COPOLAR,
        notes=tuple(notes),
    )
