"""From a network and its exported patterns at one frequency to an antenna."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from antenna_coding.antennas import sphere
from antenna_coding.antennas.multiport import Antenna, Check, FarField
from antenna_coding.antennas.physics_checks import FAILED, WARNING, power_balance
from antenna_coding.file_io.units import Drive, format_frequency
from antenna_coding.readers.drive import Sources, check_accepted, format_ohms
from antenna_coding.readers.exported import Exported, Tell
from antenna_coding.readers.networks.network import Network
from antenna_coding.readers.networks.waves import resistance_misfit, settle_waves
from antenna_coding.readers.pattern_files import FFE
from antenna_coding.readers.port_patterns import SIDE_FILES
from antenna_coding.support.array_types import Complex, Ints, Real
from antenna_coding.support.errors import InputError


@dataclass(frozen=True)
class Conversion:
    """The options of an import that hold at every frequency. `feed` counts from 1."""

    name: str
    feed: int
    given: Sequence[Drive]
    termination_ohm: float | None
    cut: str
    step_deg: float

    def _sources(self, network: Network, exported: Exported) -> Sources:
        loads = network.at(exported.frequency_hz)[1]
        if self.termination_ohm is not None:
            loads = np.full(network.ports, self.termination_ohm + 0j)
        return Sources.of(exported.grid, self.given, exported.kind, loads)

    def settle(self, network: Network, exported: Exported, tell: Tell) -> Network:
        """The network with the definition of its waves that fits these patterns."""
        sources = self._sources(network, exported)

        def radiation(z: Complex, waves: str) -> Complex | None:
            return exported.radiation(sources.to_open_circuit(z, waves))

        return settle_waves(network, exported.frequency_hz, radiation, bool(sources.origin), tell)

    def order(self, ports: int) -> Ints:
        """The network's ports in the antenna's order, feed first."""
        return np.argsort(np.arange(ports) != self.feed - 1, kind="stable")

    def antenna(
        self, network: Network, exported: Exported, tell: Tell, centre: Antenna | None = None
    ) -> Antenna:
        """The antenna, with its channel's directions like those of a `centre`, if there is one."""
        hertz, sources = exported.frequency_hz, self._sources(network, exported)
        z, references, remark = network.at(hertz)
        tell(
            f"Network: {network.path.name}, {network.kind.upper()}-parameters of {len(z)} ports at "
            + (format_frequency(hertz) if hertz else "one frequency")
            + (f", referred to {format_ohms(references)}" if network.kind == "s" else "")
            + (f", {remark}." if remark else ".")
        )
        tell(sources.describe(exported.grid is not None))
        if exported.kind == FFE and self.termination_ohm is None:
            tell("Termination: assumed, as .ffe files lack it; --termination 0 is for shorts.")
        tell(f"Feed: port {self.feed}. The other ports, in order, are switches 1 to {len(z) - 1}.")
        to_open, order = sources.to_open_circuit(z, network.waves), self.order(len(z))
        antenna = Antenna(
            z[np.ix_(order, order)],
            exported.rows @ to_open[:, order],
            name=self.name,
            frequency_hz=hertz,
            import_checks=network.checks,
        )
        if exported.grid is None:
            if self.cut.lower() != "sphere":
                raise InputError(
                    f"--cut needs the patterns' angles. Save theta and phi in {network.path.name}."
                )
            return antenna
        checks = [
            *check_accepted(z, sources.loads, exported.grid),
            *exported.grid.checks,
            *(_weighed(check, z, exported.radiation(to_open)) for check in exported.checks),
            *network.checks,
        ]
        directions, absolute = exported.grid.directions, bool(sources.origin)
        antenna = self._over_angles(antenna, directions, absolute, checks, centre)
        tell(f"Channel directions: {sphere.describe(np.asarray(antenna.directions))}.")
        return antenna

    def _over_angles(
        self,
        antenna: Antenna,
        directions: Real,
        absolute: bool,
        checks: list[Check],
        centre: Antenna | None,
    ) -> Antenna:
        """Keeps every sample as the far field, and weights the channel's share of them as Eoc."""
        field, areas = antenna.eoc.reshape(2, len(directions), -1), sphere.solid_angles(directions)
        if centre is None or areas is None or _chosen_cut(directions, self.cut):
            rows, weights = channel_rows(antenna.name, directions, field, self.cut, self.step_deg)
        else:
            rows = np.flatnonzero(np.isin(directions @ [1, 1j], centre.directions @ np.r_[1, 1j]))
            weights = np.asarray(sphere.solid_angles(np.asarray(centre.directions)))
        if centre is not None and not np.array_equal(
            directions[rows], np.asarray(centre.directions)
        ):
            raise InputError("its patterns have other angles. Export every frequency alike.")
        far_field = FarField(directions, field, areas)
        if not (absolute and sphere.is_whole(areas)):
            radiation = far_field.radiation_resistance()
            checks = [power_balance(antenna.z, radiation, absolute), *checks]
            far_field = FarField(directions, field)
        return replace(
            antenna,
            eoc=(field[:, rows] * np.sqrt(weights)[:, None]).reshape(2 * len(rows), -1),
            directions=directions[rows],
            far_field=far_field if absolute else None,
            import_checks=tuple(checks),
        )


def _chosen_cut(directions: Real, cut: str) -> str | None:
    return sphere.whole_cut(directions) if cut.lower() == "sphere" else cut


def channel_rows(
    name: str, directions: Real, field: Complex, cut: str, step_deg: float
) -> tuple[Ints, Real]:
    """The directions that the channel arrives from, and their weights."""
    if (chosen := _chosen_cut(directions, cut)) is not None:
        return sphere.cut(directions, chosen)
    if (areas := sphere.solid_angles(directions)) is None:
        raise InputError(
            f"{name}: the patterns ({sphere.describe(directions)}) are neither a full "
            "grid of theta and phi nor one cut. Export a grid, or choose a --cut."
        )
    return sphere.thin(directions, areas, field, step_deg)


def _weighed(check: Check, z: Complex, radiation: Complex | None) -> Check:
    """A missing file of positions only warns if the mutual resistances show one phase centre."""
    if (check.name, check.status) != (SIDE_FILES, FAILED) or radiation is None:
        return check
    return (
        check._replace(status=WARNING) if resistance_misfit(z, radiation, True) < 0.005 else check
    )
