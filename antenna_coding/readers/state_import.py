"""From a far field for each state of an antenna to a `StateTable`."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from antenna_coding.antennas.multiport import FarField, format_coder
from antenna_coding.antennas.physics_checks import FAILED, check_antenna
from antenna_coding.antennas.sphere import describe, is_whole, solid_angles
from antenna_coding.antennas.state_table import StateTable, checked_coders
from antenna_coding.codebooks.tables.coder_tables import LIMIT
from antenna_coding.codebooks.tables.table_import import import_codebook
from antenna_coding.file_io.array_files import array_format
from antenna_coding.file_io.text import read_text
from antenna_coding.file_io.units import format_frequencies, format_frequency, parse_drives
from antenna_coding.readers import pattern_files
from antenna_coding.readers.conversion import channel_rows
from antenna_coding.readers.exported import Tell
from antenna_coding.readers.importer import check_options, copolar_axis
from antenna_coding.readers.pattern import Block
from antenna_coding.readers.port_patterns import Labelled, PortPatterns, blocks_at
from antenna_coding.support.array_types import Bits, Real
from antenna_coding.support.errors import InputError


def import_states(
    patterns: str | Path | Iterable[str | Path],
    *,
    coders: Bits | str | Path | None = None,
    one: str | None = None,
    frequency_hz: float | None = None,
    cut: str = "sphere",
    step_deg: float = 5.0,
    drive: str | None = None,
    gain_db: float | None = None,
    copol: str | float | None = None,
    name: str | None = None,
    force: bool = False,
    report: Tell | None = None,
) -> StateTable:
    """A table of states from their far fields: files, or folders of them.

    `coders` (M, Q) are in the states' order, or in a file, or `"names"` finds them in the
    patterns' names. `one` says what their 1 means, `"open"` or `"closed"`. The rest is as for
    `import_antenna`.
    """
    notes: list[str] = []

    def tell(line: str) -> None:
        notes.append(line)
        if report is not None:
            report(line)

    check_options({}, None, step_deg, None, frequency_hz, None)
    if (coders is None) != (one is None) or one not in (None, "open", "closed"):
        raise InputError(
            "--coders and --one go together: pass --one open if a 1 in them is an open switch "
            "(off), or --one closed if it is a closed one (on)."
        )
    sources = [Path(p) for p in ([patterns] if isinstance(patterns, str | Path) else patterns)]
    kind, files = _find(sources, frequency_hz)
    frequency_hz = frequency_hz or _only_frequency(files[0])
    alone = len(files) == 1
    count = len(_blocks(files[0], frequency_hz)) if alone else len(files)
    if count < 2:
        raise InputError(f"{files[0]}: it holds one pattern. Name a file for each state.")
    tell(
        f"Patterns: {kind}, of {count} states" + (f" in turn in {files[0].name}." if alone else ".")
    )
    bits, files = _paired(coders, files, count)
    alike = len({path.name for path in files}) < count
    for m, path in enumerate([] if alone else files):
        coder = "" if bits is None else f", coder {format_coder(bits[m])} as given"
        tell(f"  state {m}: {Path(*path.parts[-1 - alike :])}{coder}")
    each = _read(files, frequency_hz, tell)
    grid = PortPatterns.of(each, count, frequency_hz, tell, copolar_axis(copol), "state")

    name = name or (files[0].stem if alone else files[0].absolute().parent.name)
    watts = _offered_watts(grid, drive, gain_db, tell)
    field = grid.field if watts is None else grid.field / np.sqrt(watts)
    rows, weights = channel_rows(name, grid.directions, field, cut, step_deg)
    areas = solid_angles(grid.directions)
    far = FarField(grid.directions, field, areas if is_whole(areas) else None)
    table = StateTable.of(
        (field[:, rows] * np.sqrt(weights)[:, None]).reshape(-1, count),
        bits,
        name=name,
        frequency_hz=frequency_hz,
        directions=grid.directions[rows],
        far_field=None if watts is None else far,
        gain_db=gain_db or 0.0,
        import_checks=grid.checks,
    )
    tell(f"Frequency: {format_frequency(frequency_hz) if frequency_hz else 'not stated'}.")
    tell(f"Channel directions: {describe(grid.directions[rows])}.")
    failed = [f"{c.name}: {c.detail}." for c in check_antenna(table) if c.status == FAILED]
    if failed and not force:
        raise InputError(
            f"{files[0].parent}: the import fails its checks.\n  " + "\n  ".join(failed) + "\n"
            "Correct the export or the options, or pass --force to keep the antenna as it is."
        )
    return replace(table, coders=table.coders ^ np.uint8(one == "closed"), notes=tuple(notes))


def _find(sources: Sequence[Path], frequency_hz: float | None) -> tuple[str, list[Path]]:
    """The files, in the order of the numbers in their names; as given, if some have none."""
    if not sources:
        raise InputError("name a far-field file for each state, or their folder.")
    for path in filter(Path.is_file, sources):
        if array_format(path) and not pattern_files.is_openems(path):
            raise InputError(
                f"{path}: a .mat or .npz file needs no import. Save `patterns` in it, with a "
                "column for each state, and use it as the antenna."
            )
    kind, files, metadata = pattern_files.collect(sources)
    if metadata is not None:
        raise InputError(
            f"{metadata.path}: it lists these patterns as an array's ports, and they are no "
            "states. Import them with their network, or export each state's total field."
        )
    files = pattern_files.at_frequency(files, frequency_hz)
    texts = {path: str(path.absolute().with_suffix("")).lower() for path in files}
    if len({tuple(re.findall(r"\d+", text)) for text in texts.values()}) == len(files):
        files.sort(key=lambda path: re.sub(r"\d+", lambda run: run[0].zfill(600), texts[path]))
    return kind, files


def _only_frequency(path: Path) -> float | None:
    found = sorted({b.frequency_hz for b in pattern_files.read_blocks(path) if b.frequency_hz})
    if len(found) > 1:
        raise InputError(f"{path}: it has {format_frequencies(found)}. Choose with --frequency.")
    return found[0] if found else None


def _blocks(path: Path, frequency_hz: float | None) -> list[Block]:
    return blocks_at(path, pattern_files.read_blocks(path), frequency_hz, "state")


def _read(files: Sequence[Path], frequency_hz: float | None, tell: Tell) -> Iterator[Labelled]:
    """Each state's pattern in turn. A gain with its phase serves, since no network needs volts."""
    told = False
    for path in files:
        blocks = _blocks(path, frequency_hz)
        if len(blocks) > 1 and len(files) > 1:
            raise InputError(
                f"{path}: it holds {len(blocks)} patterns at one frequency. Export a file for "
                "each state, or one file with a block for each."
            )
        for block in blocks:
            pattern = block.read()
            if pattern.normalized:
                if not told:
                    tell("Quantity: a gain or a directivity; only realised gain holds the losses.")
                pattern, told = replace(pattern, normalized=False, incident_w=None), True
            yield str(path), pattern


def _paired(
    coders: Bits | str | Path | None, files: list[Path], count: int
) -> tuple[Bits | None, list[Path]]:
    """The coders, and the files in their order. A table that names the files sets that."""
    if not isinstance(coders, str | Path):
        return None if coders is None else checked_coders(coders, count), files
    if str(coders).lower() == "names":
        return _from_names(files), files
    path = Path(coders)
    bits = import_codebook(path, None, one="open", codewords="rows").coders
    try:
        bits = checked_coders(bits, count)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    text = "" if array_format(path) or len(files) == 1 else read_text(path, LIMIT).lower()
    names = [(each.name if each.stem.isdigit() else each.stem).lower() for each in files]
    found = [re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", text) for name in names]
    places = [each.start() for each in found if each]
    if len({text.count("\n", 0, place) for place in places}) < 2:  # none, or a header's words
        return bits, files
    if len(set(places)) < len(files):
        missing = next((f for f, each in zip(files, found, strict=True) if not each), files[0])
        raise InputError(
            f"{path}: it names some of the patterns, but has no row for {missing.name} alone. "
            "Name each one, or none."
        )
    return bits, [files[k] for k in np.argsort(places)]


def _from_names(files: Sequence[Path]) -> Bits:
    """The one run of 0 and 1 that has the same length in every name, and differs in each."""
    runs = [re.findall(r"(?<!\d)[01]+(?!\d)", path.stem) for path in files]
    found = [
        column
        for column in zip(*runs, strict=False)
        if len(set(column)) == len(files) > 1 and len(set(map(len, column))) == 1
    ]
    if len(found) != 1:
        raise InputError(
            f"{files[0].parent}: the names do not tell each state's coder. Name the files as "
            "state_0110.ffd, switch 1 first, or list the coders in a file for --coders."
        )
    return np.array([list(map(int, text)) for text in found[0]], np.uint8)


def _offered_watts(
    grid: PortPatterns, drive: str | None, gain_db: float | None, tell: Tell
) -> Real | None:
    """The power that each state was offered, which gives the patterns an absolute level."""
    given, count = parse_drives(drive) if drive else (), grid.field.shape[-1]
    if given and gain_db is not None:
        raise InputError("--drive and --gain-db both set the level. Give one of them.")
    if given:
        if any(each.unit != "W" for each in given) or len(given) not in (1, count):
            raise InputError("--drive for states is the power offered to the antenna, as 1W.")
        tell(f"Level: from --drive {drive}.")
        return np.broadcast_to([each.value for each in given], count)
    if grid.incident_w is not None and gain_db is not None:
        raise InputError("these files state their level. Leave out --gain-db.")
    if grid.incident_w is not None:
        tell("Level: from the incident power that each file states.")
    else:
        level = f"{gain_db:g} dB" if gain_db is not None else "0 dB (see --drive and --gain-db)"
        tell(f"Level: as in the files, with the strongest state's mean gain at {level}.")
    return grid.incident_w
