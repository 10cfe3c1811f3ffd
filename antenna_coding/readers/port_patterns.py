"""Every port's pattern on one grid, with one phase centre."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from pathlib import Path

import numpy as np

from antenna_coding.antennas.multiport import LIGHT_SPEED, Check
from antenna_coding.antennas.physics_checks import FAILED, WARNING, graded
from antenna_coding.antennas.sphere import SAME_ANGLE, describe
from antenna_coding.file_io.units import format_frequencies, format_frequency
from antenna_coding.readers import bases, pattern_files
from antenna_coding.readers.networks.network import Network
from antenna_coding.readers.pattern import Block, Pattern
from antenna_coding.readers.solvers.cst import EXPORT_INSTEAD
from antenna_coding.readers.solvers.hfss_metadata import Metadata
from antenna_coding.readers.solvers.openems import port_probes
from antenna_coding.support.array_types import Complex, Real
from antenna_coding.support.errors import InputError

MAX_SAMPLES = 20_000_000
"""Directions times ports: 300 ports on a one-degree sphere."""
SIDE_FILES = "side files"
_SAME_FREQUENCY = 1e-4
_FAR_APART = 100
Labelled = tuple[str, Pattern]


@dataclass(frozen=True, eq=False)
class PortPatterns:
    """`field` (2, K, N) has a common phase centre.

    The powers (N,), and the driven ports' voltages and currents (2, N), are those that files state.
    """

    directions: Real
    field: Complex
    incident_w: Real | None
    accepted_w: Real | None
    checks: tuple[Check, ...]
    probes: Complex | None = None

    @classmethod
    def of(
        cls,
        patterns: Iterable[Labelled],
        ports: int,
        frequency_hz: float | None,
        tell: Callable[[str], None],
        copol_deg: float | None = None,
        noun: str = "port",
    ) -> "PortPatterns":
        """Takes the patterns one at a time, so that only one file is in memory.

        `noun` is what messages call the owner of a pattern.
        """
        powers, probes, centres, worst = [], [], [], (0.0, "")
        for port, (label, pattern) in enumerate(patterns):
            if port == 0:
                first = label, pattern
                if len(pattern.directions) * ports > MAX_SAMPLES:
                    raise InputError(
                        f"{label}: {len(pattern.directions):,} directions for {ports} {noun}s are "
                        f"over the limit of {MAX_SAMPLES:,} samples. Export a coarser grid."
                    )
                field = np.empty((*pattern.field.shape, ports), complex)
            _check_alike((label, pattern), first, noun)
            centres.append(np.array(pattern.origin_m))
            probes.append(pattern.probes)
            field[..., port] = pattern.referred_to(centres[0], frequency_hz or 0)
            powers.append((pattern.incident_w or np.nan, pattern.accepted_w or np.nan))
            worst = max(worst, (pattern.disagreement, Path(label).name))
        directions, spread = first[1].directions, float(np.ptp(centres, axis=0).max())
        if spread > 1e-9:
            tell(f"Phase: each {noun} has its own phase centre; all move to that of the first.")
        for note in first[1].notes:
            tell(note)
        if first[1].copolar:
            field = _settle_copolar(directions, field, copol_deg, tell)
        checks = [_check_grid(directions, field, worst, noun)]
        if spread * (frequency_hz or 0) > _FAR_APART * LIGHT_SPEED:
            detail = (
                f"the ports are {spread:.3g} m apart, which is over {_FAR_APART} wavelengths; "
                "check that their positions are in metres"
            )
            checks.append(Check("phase centres", FAILED, detail))
        incident, accepted = (None if np.isnan(p).any() else p for p in np.array(powers).T)
        probed = None if None in probes else np.array(probes).T
        return cls(directions, field, incident, accepted, tuple(checks), probed)


def _settle_copolar(
    directions: Real, field: Complex, degrees: float | None, tell: Callable[[str], None]
) -> Complex:
    """Files do not state the co-polar axis. The far pole shows only if the pair is mirrored."""
    mirrored = bases.turn_copolar(directions, field, None)
    as_read, other = (bases.pole_misfit(directions, each) for each in (field, mirrored))
    if as_read > 0.02 and other < 0.1 * as_read:
        tell(f"Polarisation: Ludwig 3, with the co-polar axis at phi = {degrees or 0:g}.")
        return bases.turn_copolar(directions, mirrored, 90 + (degrees or 0))
    if degrees is None:
        tell("Polarisation: Ludwig 3, with the co-polar axis assumed along y; see --copol.")
        return field
    tell(f"Polarisation: Ludwig 3, with the co-polar axis at phi = {degrees:g}.")
    return bases.turn_copolar(directions, field, degrees)


def _check_grid(directions: Real, field: Complex, worst: tuple[float, str], noun: str) -> Check:
    """One direction has one field, however many samples name it."""
    detail = f"all {field.shape[-1]} {noun}s have {describe(directions)}"
    if worst[0] <= 0.25 and (misfit := bases.basis_misfit(directions, field)) > max(worst[0], 0.05):
        detail = f"at a pole, the field changes with phi by {misfit:.0%} of its peak"
        hint = "check that the components are E-theta and E-phi, their signs, and the sense of phi"
        return graded("grid", misfit, (0.05, 0.15), detail, hint)
    if worst[0] > 0.05:
        detail = f"{worst[1]} gives one direction values {worst[0]:.0%} of its peak apart"
    hint = (
        "at a pole or at phi = 0 and 360 they must agree, so check the order of the rows, and "
        "that theta is not an elevation"
    )
    return graded("grid", worst[0], (0.05, 0.25), detail, hint)


def _check_alike(this: Labelled, first: Labelled, noun: str = "port") -> None:
    (label, pattern), other = this, Path(first[0]).name
    if pattern.normalized:
        raise InputError(
            f"{label}: this is a directivity or gain export. Each is scaled to its own port's "
            f"power, so the level between the ports is lost. {EXPORT_INSTEAD}"
        )
    ours, theirs = pattern.directions, first[1].directions
    if ours.shape != theirs.shape or abs(ours - theirs).max() > 2 * SAME_ANGLE:
        raise InputError(
            f"{label}: its grid is {describe(ours)}, and that of {other} is {describe(theirs)}. "
            f"Export every {noun} with the same angles."
        )
    settings = [(p.axes, p.copolar, p.incident_w is None, not p.probes) for _, p in (this, first)]
    if settings[0] != settings[1]:
        raise InputError(
            f"{label}: its axes, its basis or its kind of level differ from those of {other}. "
            f"Export every {noun} with the same settings."
        )
    if not pattern.field.any():
        raise InputError(
            f"{label}: the field is zero everywhere. Drive that {noun}, and export it."
        )


@dataclass(frozen=True)
class PatternFiles:
    """The files of an export at one frequency: each port's pattern in turn, read when asked."""

    kind: str
    frequency_hz: float | None
    frequencies: tuple[float, ...]
    patterns: Iterator[Labelled]
    checks: tuple[Check, ...] = ()


def from_files(
    sources: Sequence[Path],
    network: Network,
    frequency_hz: float | None,
    tell: Callable[[str], None],
    read_blocks: Callable[[Path], list[Block]] = pattern_files.read_blocks,
) -> PatternFiles:
    """Finds the files, and matches them to the network's ports."""
    kind, files, metadata = pattern_files.collect(sources, network.path.absolute().parent)
    if frequency_hz is None and network.frequencies is not None and len(network.frequencies) == 1:
        frequency_hz = float(network.frequencies[0])
    named = {value for value in map(pattern_files.named_frequency, files) if value}
    files = pattern_files.at_frequency(files, frequency_hz)
    blocks = read_blocks(files[0])
    frequency_hz = frequency_hz or _only_frequency(files[0], blocks, network)
    known = {block.frequency_hz for block in blocks if block.frequency_hz}
    if len(named) > 1 and frequency_hz and (own := pattern_files.named_frequency(files[0])):
        known = {value * 1e3 ** round(np.log10(frequency_hz / own) / 3) for value in named}
    frequencies, blocks = tuple(sorted(known)), blocks_at(files[0], blocks, frequency_hz)
    if len(files) == 1 and len(blocks) == network.ports:
        tell(
            f"Patterns: {kind}; the blocks of {files[0].name} are ports 1 to {len(blocks)} in turn."
        )
        labelled = ((f"{files[0]}, block {n}", block.read()) for n, block in enumerate(blocks, 1))
        return PatternFiles(kind, frequency_hz, frequencies, labelled)
    if len(files) == 1:
        only = str(files[0]), blocks[0].read()
        _check_alike(only, only)  # a directivity is the worse fault
    files, how = pattern_files.match_ports(files, network, metadata)
    tell(f"Patterns: {kind}, matched to ports by {how}.")
    alike = len({path.name for path in files}) < len(files)
    for port, path in enumerate(files, 1):
        tell(f"  port {port}: {Path(*path.parts[-1 - alike :])}")
    if metadata:
        tell(f"Phase centres: from {metadata.path.name}.")
        if frequency_hz is None:
            raise InputError(f"{metadata.path}: phase centres need a frequency. Pass --frequency.")
    own_runs = kind == pattern_files.OPENEMS and len({path.parent for path in files}) == len(files)

    def read(port: int, path: Path) -> Labelled:
        found = blocks_at(path, read_blocks(path), frequency_hz)
        if len(found) > 1:
            raise InputError(
                f"{path}: it holds {len(found)} patterns at one frequency. Export one far-field "
                "request in a file for each port, or one file with a block for each port."
            )
        pattern = found[0].read()
        if metadata and frequency_hz:
            pattern = replace(pattern, origin_m=metadata.of(path).origin_m)
            if pattern.incident_w is None:
                incident, accepted = metadata.powers(path, frequency_hz)
                pattern = replace(pattern, incident_w=incident, accepted_w=accepted)
        if own_runs and frequency_hz:
            probes = port_probes(path.parent, port, len(files), frequency_hz)
            pattern = replace(pattern, probes=probes)
        return str(path), pattern

    checks = _check_side_files(files, network, metadata, how)
    return PatternFiles(kind, frequency_hz, frequencies, starmap(read, enumerate(files)), checks)


def _check_side_files(
    files: Sequence[Path], network: Network, metadata: Metadata | None, how: str
) -> tuple[Check, ...]:
    """What the files beside the patterns, or their absence, leave in doubt."""
    if metadata is not None:
        in_order = [p.stem.lower() for p in files] == list(metadata.elements)
        numbers = [list(map(int, re.findall(r"\d{1,9}", metadata.of(p).source))) for p in files]
        in_order &= numbers == sorted(numbers)
        if how == pattern_files.BY_SOURCE or (in_order and not network.port_names):
            return ()
        detail = (
            f"the sources in {metadata.path.name} do not have the names or the order of the ports "
            f"in {network.path.name}; check the list of files and ports above"
        )
    elif all(re.fullmatch(r"(?i)(export(field|element)|eep)_\d+\.ffd", p.name) for p in files):
        detail = (
            "HFSS refers files with these names each to its own element, and the file with the "
            "positions (.json, .xml or .txt) is not beside them; copy it there"
        )
        return (Check(SIDE_FILES, FAILED, detail),)
    elif unread := pattern_files.unread_side_file(files):
        detail = (
            f"{unread.name} names the patterns, in a form that is not read; if it gives them "
            "positions or drives, they are lost"
        )
    else:
        return ()
    return (Check(SIDE_FILES, WARNING, detail),)


def _only_frequency(path: Path, blocks: Sequence[Block], network: Network) -> float | None:
    found = sorted({block.frequency_hz for block in blocks if block.frequency_hz})
    if len(found) > 1:
        raise InputError(f"{path}: it has {format_frequencies(found)}. Choose with --frequency.")
    named, known = pattern_files.named_frequency(path), network.frequencies
    if not found and named and known is not None:
        found = [f for f in (named * 1e3**n for n in range(5)) if known[0] <= f <= known[-1]]
    return found[0] if len(found) == 1 else None


def blocks_at(
    path: Path, blocks: list[Block], frequency_hz: float | None, noun: str = "port"
) -> list[Block]:
    """The blocks at a frequency, or all if they state none."""
    stated = [block.frequency_hz for block in blocks if block.frequency_hz]
    if not stated or frequency_hz is None:
        return blocks
    nearest = min(stated, key=lambda hertz: abs(hertz - frequency_hz))
    if abs(nearest - frequency_hz) > _SAME_FREQUENCY * frequency_hz:
        raise InputError(
            f"{path}: no pattern at {format_frequency(frequency_hz)}; it has "
            f"{format_frequencies(sorted(set(stated)))}. Export every {noun} at one frequency"
            f"{' that the network covers' * (noun == 'port')}, and pass that as --frequency."
        )
    return [block for block in blocks if block.frequency_hz == nearest]
