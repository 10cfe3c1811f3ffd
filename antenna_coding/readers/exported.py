"""The patterns of an import as they were exported, from a solver's files or from variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from antenna_coding.antennas import sphere
from antenna_coding.antennas.multiport import FREE_SPACE_OHM, Check
from antenna_coding.file_io.units import Drive, format_frequencies
from antenna_coding.readers import pattern_files, port_patterns
from antenna_coding.readers.networks.network import Network
from antenna_coding.readers.pattern import Block, Pattern
from antenna_coding.readers.port_patterns import PortPatterns
from antenna_coding.readers.variables import Variables
from antenna_coding.support.array_types import Complex
from antenna_coding.support.errors import InputError

Tell = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Exported:
    """Patterns at one frequency: on a `grid`, or as `rows` whose angles are unknown.

    `frequencies` are all those at which the export has patterns, and `checks` are the doubts that
    its files raise.
    """

    rows: Complex
    grid: PortPatterns | None
    frequency_hz: float | None
    frequencies: tuple[float, ...]
    kind: str = ""
    checks: tuple[Check, ...] = ()

    @cached_property
    def _overlaps(self) -> Complex | None:
        areas = None if self.grid is None else sphere.solid_angles(self.grid.directions)
        if self.grid is None or areas is None or not sphere.is_whole(areas):
            return None
        return sphere.overlaps(self.grid.field, areas) / FREE_SPACE_OHM

    def radiation(self, to_open: Complex) -> Complex | None:
        """The radiation resistances of the patterns `rows @ to_open`, if they cover the sphere."""
        return None if self._overlaps is None else to_open.conj().T @ self._overlaps @ to_open


def from_files(
    sources: Sequence[Path],
    network: Network,
    frequency_hz: float | None,
    copol_deg: float | None,
    tell: Tell,
    read_blocks: Callable[[Path], list[Block]] = pattern_files.read_blocks,
) -> Exported:
    """A solver's far fields, with a file or a block for each port."""
    files = port_patterns.from_files(sources, network, frequency_hz, tell, read_blocks)
    frequency_hz = _settle_frequency(network, files.frequency_hz)
    network.at(frequency_hz)  # refuse before the long read
    grid = PortPatterns.of(files.patterns, network.ports, frequency_hz, tell, copol_deg)
    rows = grid.field.reshape(-1, network.ports)
    return Exported(rows, grid, frequency_hz, files.frequencies, files.kind, files.checks)


def from_variables(
    file: Variables,
    network: Network,
    frequency_hz: float | None,
    ports_in: str | None,
    given: Sequence[Drive],
    copol_deg: float | None,
    tell: Tell,
) -> Exported:
    """The patterns in a MATLAB or NumPy file."""
    stated = file.frequencies(frequency_hz)
    if frequency_hz is None and stated is not None and len(stated) == 1:
        frequency_hz = float(stated[0])
    frequency_hz = _settle_frequency(network, frequency_hz)
    fields = file.fields(network.ports, frequency_hz, ports_in)
    if not fields.open_circuit and not given:
        raise InputError(
            f"{file.path}: how were the ports driven for {fields.source}? Pass --drive 1A for "
            "open-circuit patterns, or the incident power, such as 1W, if the others were matched."
        )
    if fields.open_circuit and given and given[0].unit != "A":
        raise InputError(
            f"{file.path}: {fields.source} is open-circuit, so --drive must be a current, as 1A."
        )
    tell(f"Patterns: {fields.source} in {file.path.name}.")
    known = () if stated is None else tuple(stated.tolist())
    kind = pattern_files.OPEN_CIRCUIT if fields.open_circuit else ""
    if (directions := fields.directions) is None:
        for note in fields.notes:
            tell(note)
        return Exported(fields.rows, None, frequency_hz, known, kind)
    facts = {"notes": fields.notes, "copolar": fields.copolar}
    each = (
        (f"{file.path}, port {port}", Pattern.of(file.path, directions, e.reshape(2, -1), **facts))
        for port, e in enumerate(fields.rows.T, 1)
    )
    grid = PortPatterns.of(each, network.ports, frequency_hz, tell, copol_deg)
    return Exported(grid.field.reshape(-1, network.ports), grid, frequency_hz, known, kind)


def _settle_frequency(network: Network, frequency_hz: float | None) -> float | None:
    known = network.frequencies
    if frequency_hz or known is None:
        return frequency_hz
    if len(known) > 1 or known[0] <= 0:
        raise InputError(
            f"{network.path}: it has {format_frequencies(known.tolist())}, and the patterns do "
            "not say which is theirs. Pass --frequency."
        )
    return float(known[0])
