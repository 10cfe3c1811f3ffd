"""From a solver's network and far fields to an antenna."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from antenna_coding.antennas.antenna_file import check_solvable
from antenna_coding.antennas.multiport import Antenna
from antenna_coding.antennas.physics_checks import FAILED, check_antenna
from antenna_coding.file_io.array_files import array_format, read_arrays
from antenna_coding.file_io.text import parse_number
from antenna_coding.file_io.units import parse_drives
from antenna_coding.readers import pattern_files
from antenna_coding.readers.band_import import BandImport
from antenna_coding.readers.conversion import Conversion
from antenna_coding.readers.exported import Exported, Tell, from_files, from_variables
from antenna_coding.readers.networks.network import STATED, Network
from antenna_coding.readers.networks.touchstone import read_touchstone
from antenna_coding.readers.networks.waves import WAVES
from antenna_coding.readers.pattern import Block
from antenna_coding.readers.solvers.hfss_metadata import read_metadata
from antenna_coding.readers.variables import ROLES, Variables
from antenna_coding.support.errors import InputError


def import_antenna(
    network: str | Path,
    patterns: str | Path | Iterable[str | Path] = (),
    *,
    frequency_hz: float | None = None,
    feed: int = 1,
    cut: str = "sphere",
    step_deg: float = 5.0,
    drive: str | None = None,
    termination_ohm: float | None = None,
    variables: Mapping[str, str] | None = None,
    ports_in: str | None = None,
    waves: str | None = None,
    copol: str | float | None = None,
    band_hz: float | None = None,
    name: str | None = None,
    force: bool = False,
    report: Tell | None = None,
) -> Antenna:
    """An antenna from a Touchstone, MATLAB or NumPy `network` and each port's far field.

    `patterns` are files or folders; a MATLAB or NumPy file may hold both. The keywords are the
    options of `pixloop antenna import`. What was matched and assumed is in the antenna's `notes`,
    and goes line by line to `report`. A failed check raises InputError unless `force` is set.
    """
    notes: list[str] = []

    def tell(line: str) -> None:
        notes.append(line)
        if report is not None:
            report(line)

    path = Path(network)
    sources = [Path(p) for p in ([patterns] if isinstance(patterns, str | Path) else patterns)]
    roles = {role.lower(): variable for role, variable in (variables or {}).items()}
    given = () if drive is None else parse_drives(drive)
    check_options(roles, ports_in, step_deg, termination_ohm, frequency_hz, band_hz)
    copol_deg = copolar_axis(copol)
    if given and given[0].unit == "V" and termination_ohm is None:
        raise InputError(
            "--drive in volts needs --termination: the ohms in series with the source and across "
            "the other ports, or 0 for a bare source with the other ports shorted."
        )

    path, sources = _network_file(path, sources)
    inside = _variables(path, roles)
    if inside is not None and "format_version" in inside.arrays:
        raise InputError(f"{path}: this is a pixloop antenna already. Use it as it is.")
    ports = _with_waves(inside.network(frequency_hz) if inside else read_touchstone(path), waves)
    if ports.ports < 2:
        raise InputError(f"{path}: it has one port. Export a port for the feed and each switch.")
    if not 1 <= feed <= ports.ports:
        raise InputError(f"--feed is {feed}; {path.name} has ports 1 to {ports.ports}.")
    if len(sources) == 1 and sources[0].is_file() and (apart := _variables(sources[0], roles)):
        inside, sources = apart, []

    def read(
        hertz: float | None,
        blocks: Callable[[Path], list[Block]] = pattern_files.read_blocks,
        tell: Tell = lambda line: None,
    ) -> Exported:
        if sources:
            return from_files(sources, ports, hertz, copol_deg, tell, blocks)
        if inside is None:
            raise InputError(
                f"{path}: a Touchstone file holds no patterns. After it, name the far-field files "
                f"of its {ports.ports} ports, or their folder."
            )
        return from_variables(inside, ports, hertz, ports_in, given, copol_deg, tell)

    exported = read(frequency_hz, tell=tell)
    conversion = Conversion(name or path.stem, feed, given, termination_ohm, cut, step_deg)
    ports = conversion.settle(ports, exported, tell)
    antenna = conversion.antenna(ports, exported, tell)
    check_solvable(antenna, path)
    if not force:
        _refuse_failures(antenna, ports)
    antenna = BandImport(antenna, ports, conversion, exported, read).antenna(band_hz, tell)
    if antenna.neighbours and not force:
        _refuse_failures(antenna, ports)
    return replace(antenna, notes=tuple(notes))


def _refuse_failures(antenna: Antenna, network: Network) -> None:
    failed = [f"{c.name}: {c.detail}." for c in check_antenna(antenna) if c.status == FAILED]
    if failed and network.kind == "s" and network.references.imag.any():
        failed.append("The references are complex, so check --waves too.")
    if failed:
        raise InputError(
            f"{network.path}: the import fails its checks.\n  " + "\n  ".join(failed) + "\n"
            "Correct the export or the options, or pass --force to keep the antenna as it is."
        )


def _network_file(path: Path, sources: list[Path]) -> tuple[Path, list[Path]]:
    """The network and the patterns. PyAEDT's metadata names both."""
    if path.is_dir():
        raise InputError(
            f"{path}: this is a folder. Name the network's file first, or pass --states if the "
            "folder has a pattern for each state of the antenna."
        )
    if array_format(path) and not pattern_files.is_openems(path):
        return path, sources
    kind = pattern_files.pattern_format(path)
    if kind == pattern_files.METADATA and (named := read_metadata(path).network):
        return path.parent / Path(named).name, [path, *sources]
    if kind is not None:
        raise InputError(
            f"{path}: this is no network, but a file of patterns ({kind}). Name the Touchstone, "
            ".mat or .npz file of the ports' S, Y or Z first, and the patterns after it. If each "
            "pattern is a state of the antenna, pass --states."
        )
    return path, sources


def _variables(path: Path, roles: Mapping[str, str]) -> Variables | None:
    if not array_format(path) or pattern_files.is_openems(path):
        return None
    return Variables(path, read_arrays(path), roles)


def _with_waves(network: Network, waves: str | None) -> Network:
    if waves is None:
        return network
    chosen = waves.strip().lower().replace("ll", "l")
    if chosen not in WAVES:
        raise InputError(f"--waves is {waves!r}; choose power, pseudo or traveling.")
    return replace(network, waves=chosen, waves_are=STATED)


def copolar_axis(copol: str | float | None) -> float | None:
    """Degrees from x towards y."""
    if copol is None:
        return None
    text = str(copol).strip().lower()
    return parse_number({"x": "0", "y": "90"}.get(text, text), "--copol (x, y or degrees)")


def check_options(
    roles: Mapping[str, str],
    ports_in: str | None,
    step_deg: float,
    termination_ohm: float | None,
    frequency_hz: float | None,
    band_hz: float | None,
) -> None:
    """Refuse an option that is out of its range."""
    if roles.keys() - set(ROLES) or not all(roles.values()):
        raise InputError(f"write --variable as ROLE=NAME; the roles are {', '.join(ROLES)}.")
    if ports_in not in (None, "rows", "columns"):
        raise InputError(f"--ports-in is {ports_in!r}; choose rows or columns.")
    if not 0 <= step_deg <= 30:
        raise InputError(f"--step is {step_deg:g}; choose up to 30 degrees, or 0 for every sample.")
    if not 0 <= (termination_ohm or 0) <= 1e9:
        raise InputError("--termination must be a resistance in ohms, or 0 for shorted ports.")
    if frequency_hz is not None and not 0 < frequency_hz <= 1e16:
        raise InputError(f"frequency_hz is {frequency_hz:g}; give a positive number of hertz.")
    if not 0 <= (band_hz or 0) <= 1e16:
        raise InputError(f"band_hz is {band_hz:g}; give its width in hertz, or 0 for none.")
