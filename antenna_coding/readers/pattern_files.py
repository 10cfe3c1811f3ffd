"""Finding the pattern files, telling their formats apart, and matching them to ports."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from antenna_coding.file_io.files import MEGABYTE, read_head
from antenna_coding.file_io.foreign import describe_foreign, naming_foreign, refuse_foreign
from antenna_coding.file_io.text import decode, plain_numbers, plain_signs, read_text
from antenna_coding.file_io.units import HERTZ, format_frequency
from antenna_coding.readers.networks.network import Network
from antenna_coding.readers.numbers import Span
from antenna_coding.readers.pattern import Block
from antenna_coding.readers.solvers import cst, feko, hfss, openems, tables
from antenna_coding.readers.solvers.hfss_metadata import Metadata, merge, read_metadata
from antenna_coding.support.errors import InputError

LIMIT = 512 * MEGABYTE
FFS, ASCII, FFD, FFE = "CST .ffs", "CST ASCII", "HFSS .ffd", "FEKO .ffe"
TABLE, OPENEMS, INDEX, METADATA = "far-field table", "openEMS nf2ff", "HFSS index", "HFSS metadata"
OPEN_CIRCUIT = "open-circuit variables"
BY_SOURCE = "the names of their sources"
_READ = "CST .ffs or ASCII, HFSS .ffd or CSV, FEKO .ffe or openEMS .h5 files, one for each port"
_STARTS = {
    FFS: r"//\s*cst farfield",
    ASCII: r"\"?(theta|elev|azim|alpha|epsil)[^\n\[]*\[([^\n]*?abs ?\(){3}",
    FFE: r"##\s*file type:\s*far ?field",
    INDEX: r"source ?name\s+file ?name",
    METADATA: r'(?s)\{.*"element_pattern"|<.*<(\w+:)?elementpatterns',
}
_SUFFIXES = {".ffs": FFS, ".ffd": FFD, ".ffe": FFE}
_LISTED = (*_SUFFIXES, ".txt", ".csv", ".tab", ".tsv", ".dat", ".h5", ".hdf5", ".json", ".xml")
_READERS: dict[str, Callable[[Span], list[Block]]] = {
    FFS: cst.source_blocks,
    ASCII: cst.ascii_blocks,
    FFD: hfss.ffd_blocks,
    FFE: feko.ffe_blocks,
    TABLE: tables.table_blocks,
}


def is_openems(path: Path) -> bool:
    """Whether a file is a far field from openEMS, and not some other HDF5 file of arrays."""
    return read_head(path, 4) == b"\x89HDF" and openems.is_far_field(path)


def pattern_format(path: Path) -> str | None:
    """A file's format by its first lines, or else by its suffix."""
    if is_openems(path):
        return OPENEMS
    start = read_head(path, MEGABYTE if path.suffix.lower() in (".json", ".xml") else 16384)
    head = plain_signs(decode(start, path, "ignore")).lstrip().lower()
    for kind, form in _STARTS.items():
        if re.match(form, head):
            return kind
    if re.match(r"(-?[\d.]+\s+-?[\d.]+\s+\d+\s+){2}frequenc", plain_numbers(head[:400])):
        return FFD
    suffixed = _SUFFIXES.get(path.suffix.lower())
    return TABLE if suffixed is None and tables.find_header(head[:16384]) else suffixed


def read_blocks(path: Path) -> list[Block]:
    """The patterns in a file of any of the formats."""
    kind = pattern_format(path)
    if kind == OPENEMS:
        return openems.nf2ff_blocks(path)
    with naming_foreign(path):
        if kind not in _READERS:
            raise InputError(f"{path}: not a far field that pixloop reads. Export {_READ}.")
        return _READERS[kind](Span(path, plain_signs(read_text(path, LIMIT))))


def _files_in(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.name[0] != ".")
    except OSError as error:
        raise InputError(f"{folder}: cannot list it ({error.strerror}).") from error


def _listing(folder: Path, suffixes: Sequence[str] = _LISTED) -> dict[Path, str]:
    """A folder's patterns and metadata, with their formats. Other files are passed over."""
    found = {}
    for path in _files_in(folder):
        if (suffix := path.suffix.lower()) in suffixes and path.is_file():
            try:
                kind = pattern_format(path)
            except InputError:
                kind = _SUFFIXES.get(suffix)  # reading it will say what is wrong
            if kind or "antenna_metadata" in path.name:
                found[path] = kind or METADATA
    return found


def _from_folder(folder: Path) -> dict[Path, str]:
    """The patterns in a folder, or else in the folders inside it, as a run for each port leaves."""
    found = _listing(folder)
    if not set(found.values()) - {INDEX, METADATA}:
        for inner in filter(Path.is_dir, _files_in(folder)):
            found |= _listing(inner)
    if set(found.values()) - {INDEX, METADATA, TABLE}:  # tables beside a solver's own files
        found = {path: kind for path, kind in found.items() if kind != TABLE}
    if not found:
        for path in _files_in(folder)[:200]:
            if describe_foreign(path) and path.suffix.lower() not in (".png", ".jpg", ".pdf"):
                refuse_foreign(path)
        raise InputError(f"{folder}: no far field that pixloop reads is there. Export {_READ}.")
    return found


def collect(
    sources: Iterable[Path], beside: Path | None = None
) -> tuple[str, list[Path], Metadata | None]:
    """The format and the files that `sources` name, and HFSS's account of them, if there is one.

    That is looked for in the files' folder, the one above, and the folder `beside`.
    """
    found: dict[Path, str | None] = {}
    for source in sources:
        if source.is_dir():
            found |= _from_folder(source)
        elif not source.exists() and re.search(r"[*?]", source.name):  # a Windows shell
            matches = sorted(source.parent.glob(source.name.replace("[", "[[]")))
            found |= {path: pattern_format(path) for path in matches or [source]}
        else:
            found[source] = pattern_format(source)
    named = [read_metadata(path) for path, kind in found.items() if kind in (INDEX, METADATA)]
    if len(named) == len(found) and named:
        found = {path: pattern_format(path) for path in _listed_files(named[0])}
    files = [path for path, kind in found.items() if kind not in (INDEX, METADATA)]
    for path in (path for path in files if found[path] is None):
        refuse_foreign(path)
        raise InputError(
            f"{path}: no far field that pixloop reads is there. Name {_READ}, or their folder."
        )
    kinds = sorted({str(found[path]) for path in files})
    if len(kinds) > 1:
        raise InputError(
            f"{files[0].parent}: the patterns are a mix of {' and '.join(kinds)} files. "
            "Name the files of one export, as in *.ffs."
        )
    return kinds[0], files, _metadata_for(files, kinds[0], named, beside)


def _listed_files(metadata: Metadata) -> list[Path]:
    """PyAEDT moves the files out of the folder that HFSS names."""
    folder, names = metadata.path.parent, [e.file for e in metadata.elements.values()]
    if not names:
        raise InputError(f"{metadata.path}: it lists no patterns. Export it again.")
    return [folder / n if (folder / n).is_file() else folder / Path(n).name for n in names]


def _metadata_for(
    files: Sequence[Path], kind: str, named: list[Metadata], beside: Path | None
) -> Metadata | None:
    stems, folder = {path.stem.lower() for path in files}, files[0].absolute().parent

    def metadata_in(folder: Path, word: str = "") -> Iterator[Metadata]:
        for path, kind in _listing(folder, (".txt", ".json", ".xml")).items():
            if kind in (INDEX, METADATA) and (not word or word in _head_text(path)):
                yield read_metadata(path)

    found = named or list(metadata_in(folder) if kind == FFD else ())
    fitting = [each for each in found if stems & each.elements.keys()]
    if found and not fitting and kind == FFD:
        raise InputError(
            f"{found[0].path}: it lists none of these patterns, so their phase centres are "
            "unclear. Keep the names that HFSS gave, with one export in a folder."
        )
    for other in [folder.parent, *filter(None, [beside])]:
        if not fitting and kind == FFD and os.access(other, os.R_OK):
            found = list(metadata_in(other, files[0].stem.lower()))
            fitting = [each for each in found if _describes(each, files)]
    return merge(fitting, stems) if fitting else None


def _describes(metadata: Metadata, files: Sequence[Path]) -> bool:
    """Whether metadata from another folder lists these files, and not others of the same names."""
    listed = dict(zip(metadata.elements, _listed_files(metadata), strict=True))
    found = [(path, listed.get(path.stem.lower())) for path in files]
    return all(other and (not other.exists() or other.samefile(path)) for path, other in found)


def unread_side_file(files: Sequence[Path]) -> Path | None:
    """A structured file beside the patterns that names them, and so may say how to read them."""
    for path in _files_in(files[0].absolute().parent):
        if path.suffix.lower() in (".json", ".xml", ".yaml", ".yml", ".ini", ".csv"):
            text = _head_text(path)
            if len(files) > 1 and all(each.name.lower() in text for each in files[:3]):
                return path
    return None


def _head_text(path: Path) -> str:
    try:
        return decode(read_head(path, MEGABYTE), path, "ignore").lower()
    except InputError:
        return ""


def named_frequency(path: Path) -> float | None:
    """The `f=2.4` in a name from CST. Its unit is the project's, which is not stated."""
    match = re.search(r"(?i)(?<![a-z])f=(\d{1,12}(?:[.,]\d+)?(?:e[+-]?\d{1,2})?)", path.name)
    return float(plain_numbers(match[1])) if match else None


def at_frequency(files: Sequence[Path], frequency_hz: float | None) -> list[Path]:
    """The files whose names fit the frequency; CST writes a set for each of its monitors."""
    named = [named_frequency(path) for path in files]
    values = sorted({value for value in named if value is not None})
    if not values or (frequency_hz is None and len(values) == 1):
        return list(files)
    scaled = np.array([(frequency_hz or 0) / unit for unit in HERTZ.values()])
    fitting = [v for v in values if (abs(scaled - v) <= 1e-3 * v).any()]
    if not fitting:
        wanted = f", not {format_frequency(frequency_hz)}" if frequency_hz else ""
        raise InputError(
            f"{files[0].parent}: the names of the patterns say "
            f"{', '.join(f'f={value:g}' for value in values[:8])}{wanted}. "
            "Pass a --frequency that they have, with its unit."
        )
    best = min(fitting, key=lambda value: abs(scaled / value - 1).min())
    return [path for path, value in zip(files, named, strict=True) if value in (best, None)]


def match_ports(
    files: Sequence[Path], network: Network, metadata: Metadata | None
) -> tuple[list[Path], str]:
    """The file of each port in turn, and how they were matched."""
    if metadata is not None:
        sources = [_source(metadata.of(path).source) for path in files]
        names = [_source(name) for name in network.port_names]
        if len(files) == len(set(names)) and sorted(sources) == sorted(names):
            return [files[sources.index(name)] for name in names], BY_SOURCE
        if len(files) == network.ports and not all(re.search(r"\d", p.stem) for p in files):
            order = list(metadata.elements)
            in_order = sorted(files, key=lambda path: order.index(path.stem.lower()))
            return in_order, f"their order in {metadata.path.name}"
    numbers, ports = _port_numbers(files), list(range(1, network.ports + 1))
    how = "the number in each name"
    if sorted(numbers) == [port - 1 for port in ports]:
        ports, how = sorted(numbers), how + ", counted from 0"
    elif list(network.solver_ports or ports) != ports:
        ports, how = list(network.solver_ports), how + " and CST's port assignment"
    by_port: dict[int, Path] = {}
    for number, path in zip(numbers, files, strict=True):
        if by_port.setdefault(number, path) != path:
            raise InputError(
                f"{path}: this and {by_port[number].name} are both for port {number}. "
                "Name one file for each port."
            )
        if number not in ports:
            raise InputError(
                f"{path}: its name says port {number}, which the {network.ports}-port "
                f"{network.path.name} does not have. Use the network and patterns of one solve."
            )
    if missing := [str(port) for port in ports if port not in by_port]:
        raise InputError(
            f"{files[0].parent}: no pattern for port {', '.join(missing[:20])} of the "
            f"{network.ports} in {network.path.name}. Export a far field for every port, "
            "switch ports too, with that port alone driven."
        )
    return [by_port[port] for port in ports], how


def _source(name: str) -> str:
    return name.lower().removesuffix(":1")


def _port_numbers(files: Sequence[Path]) -> list[int]:
    """CST's `[3]` or `[3(1)]`, else the one number that differs, else the one after `port`."""

    def marked(pattern: str) -> list[int]:
        found = [re.findall(pattern, path.stem.lower()) for path in files]
        return [int(each[-1]) for each in found] if all(found) else []

    if numbers := marked(r"\[(\d{1,6})(?:\(\d+\))?\]"):
        return numbers
    for names in ([path.stem for path in files], [str(path.absolute()) for path in files]):
        runs = [tuple(map(int, re.findall(r"\d+", name))) for name in names]
        if len({len(run) for run in runs}) == 1:
            varying = [column for column in zip(*runs, strict=True) if len(set(column)) > 1]
            if len(varying) == 1:
                return list(varying[0])
    if numbers := marked(r"(?:port|element|(?<![a-z\d])p)[ _-]?(\d{1,6})"):
        return numbers
    odd = next((path for path in files if not re.search(r"\d", path.stem)), files[0])
    raise InputError(
        f"{odd}: the names do not tell which port each file is for. "
        "Give one file for each port, named port_1, port_2 and so on."
    )
