"""The frequencies that an import keeps beside its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from antenna_coding.antennas.antenna_file import check_solvable
from antenna_coding.antennas.band import (
    MAX_FREQUENCIES,
    antenna_at,
    solved_frequencies,
    with_neighbours,
)
from antenna_coding.antennas.multiport import Antenna, Check, scattering
from antenna_coding.antennas.physics_checks import FAILED, OK, WARNING, check_antenna, graded
from antenna_coding.file_io.units import format_frequencies, format_frequency
from antenna_coding.readers.conversion import Conversion
from antenna_coding.readers.exported import Exported, Tell
from antenna_coding.readers.networks.network import SAME_FREQUENCY, Network
from antenna_coding.readers.pattern import Block
from antenna_coding.readers.pattern_files import read_blocks
from antenna_coding.readers.port_patterns import MAX_SAMPLES
from antenna_coding.support.array_types import Complex
from antenna_coding.support.errors import InputError

_NEAR = 0.25  # of the frequency; what lies further off is another band of the antenna
_HELD = 17
Read = Callable[[float, Callable[[Path], list[Block]]], Exported]
"""The export at a frequency, with its files read by the given function."""


@dataclass
class _Shelf:
    """Reads each file once, however many of its frequencies are wanted."""

    wanted: Sequence[float]
    kept: dict[Path, list[Block]] = field(default_factory=dict)

    def blocks(self, path: Path) -> list[Block]:
        if path not in self.kept:
            blocks = read_blocks(path)
            if len({block.frequency_hz for block in blocks}) == 1:
                return blocks
            self.kept[path] = [
                _parsed(block)
                for block in blocks
                if np.isclose(block.frequency_hz or 0, self.wanted, 1e-4).any()
            ] or [_parsed(blocks[0])]
        return self.kept[path]


def _parsed(block: Block) -> Block:
    """The block without its hold on the file's text."""
    pattern = block.read()
    return Block(block.frequency_hz, lambda: pattern)


@dataclass(frozen=True, eq=False)
class BandImport:
    """An antenna at its own frequency, and the means to import it at others."""

    centre: Antenna
    network: Network
    conversion: Conversion
    exported: Exported
    read: Read

    @property
    def own_hz(self) -> float:
        """The frequency of the `centre`."""
        return self.centre.frequency_hz or 0.0

    def antenna(self, band_hz: float | None, tell: Tell) -> Antenna:
        """The antenna over `band_hz`; for None, over what the export has near its frequency."""
        swept = self.network.frequencies
        if band_hz and (swept is None or not self.own_hz):
            raise InputError(f"{self.network.path}: --band needs a network over frequency.")
        if band_hz == 0 or swept is None or not self.own_hz:
            return self.centre
        others = self._others(self.exported.frequencies)
        if band_hz is None:
            neighbours = self._while_sound(self._nearby(others), tell)
        elif others:
            wanted = self._spread(self._covering(others, band_hz, "the patterns"), MAX_FREQUENCIES)
            shelf = _Shelf(wanted)
            neighbours = [self._at(hertz, shelf) for hertz in wanted]
        else:
            wanted = self._covering(self._others(swept.tolist()), band_hz, "the network")
            neighbours = [self._held(hertz) for hertz in self._spread(wanted, _HELD)]
        if not neighbours:
            return self.centre
        antenna = with_neighbours(self.centre, neighbours)
        tell(f"Band: {format_frequencies(solved_frequencies(antenna).tolist())}.")
        checks = [self._check_interpolation(antenna), *_worst_checks(neighbours)]
        if not others:
            detail = (
                f"the patterns are known only at {format_frequency(self.own_hz)}, so each port's "
                "open-circuit pattern is held over the band; export them at the edges too"
            )
            checks.append(Check("band patterns", WARNING, detail))
        return replace(antenna, import_checks=(*antenna.import_checks, *checks))

    def _others(self, frequencies: Sequence[float]) -> list[float]:
        """Those that the network covers, less the antenna's own."""
        low, high = np.asarray(self.network.frequencies)[[0, -1]]
        return [
            hertz
            for hertz in sorted(frequencies)
            if hertz > 0 and low * (1 - SAME_FREQUENCY) <= hertz <= high * (1 + SAME_FREQUENCY)
            if abs(hertz / self.own_hz - 1) > 1e-4
        ]

    def _covering(self, others: list[float], band_hz: float, what: str) -> list[float]:
        """Those inside the band, and the first at or beyond each edge."""
        half = band_hz / 2 - 1.0
        below = [hertz for hertz in others if hertz <= self.own_hz - half]
        above = [hertz for hertz in others if hertz >= self.own_hz + half]
        if not (below and above):
            raise InputError(
                f"{self.network.path}: --band is {format_frequency(band_hz)} about "
                f"{format_frequency(self.own_hz)}, and there is only "
                f"{format_frequencies(sorted([*others, self.own_hz]))} for {what}. "
                "Choose a narrower band, or export a wider one."
            )
        return [hertz for hertz in others if below[-1] <= hertz <= above[0]]

    def _room(self, most: int, samples: int) -> int:
        """How many neighbours fit in `most` frequencies and in that many samples."""
        return max(min(most, 2 * samples // self.exported.rows.size) - 1, 0)

    def _nearby(self, others: list[float]) -> list[float]:
        """The nearest, within half the limit of samples, since nobody asked for them."""
        nearest = sorted(others, key=lambda hertz: abs(hertz - self.own_hz))
        kept = nearest[: self._room(MAX_FREQUENCIES, MAX_SAMPLES // 2)]
        return sorted(f for f in kept if abs(f / self.own_hz - 1) <= _NEAR + SAME_FREQUENCY)

    def _spread(self, wanted: list[float], most: int) -> list[float]:
        """An even choice of the frequencies, with both ends, within the limits of an antenna."""
        count = min(self._room(most, MAX_SAMPLES), len(wanted))
        if count < 2:
            raise InputError(
                f"--band: three frequencies of these patterns are over the limit of "
                f"{MAX_SAMPLES:,} samples. Export a coarser grid."
            )
        return [wanted[round(place)] for place in np.linspace(0, len(wanted) - 1, count)]

    def _at(self, hertz: float, shelf: _Shelf) -> Antenna:
        try:
            exported = self.read(hertz, shelf.blocks)
            antenna = self.conversion.antenna(self.network, exported, lambda _: None, self.centre)
            check_solvable(antenna, self.network.path)
            with_neighbours(self.centre, [antenna])
        except InputError as error:
            raise InputError(f"at {format_frequency(hertz)}: {error}") from error
        return antenna

    def _while_sound(self, wanted: list[float], tell: Tell) -> list[Antenna]:
        """Outwards on both sides, up to the first frequency that cannot be read or is wrong."""
        shelf, kept = _Shelf(wanted), []
        below = [hertz for hertz in wanted if hertz < self.own_hz]
        for side in (below[::-1], wanted[len(below) :]):
            for hertz in side:
                try:
                    antenna = self._at(hertz, shelf)
                except InputError as error:
                    tell(f"Band: it stops short, {error}")
                    break
                if failed := [
                    check for check in _worst_checks([antenna]) if check.status == FAILED
                ]:
                    tell(f"Band: it stops short, {failed[0].detail}.")
                    break
                kept.append(antenna)
        return kept

    def _held(self, hertz: float) -> Antenna:
        """The network of another frequency, with the centre's open-circuit patterns."""
        order = self.conversion.order(self.network.ports)
        z = self.network.at(hertz)[0][np.ix_(order, order)]
        unchecked = Check("power balance", OK, "")  # the patterns are not this frequency's own
        return replace(self.centre, z=z, frequency_hz=hertz, import_checks=(unchecked,))

    def _check_interpolation(self, antenna: Antenna) -> Check:
        """Against the network's samples between the kept ones, or else by the steps between."""
        known, order = solved_frequencies(antenna), self.conversion.order(self.network.ports)
        swept = np.asarray(self.network.frequencies)
        inside = swept[(swept > known[0]) & (swept < known[-1])]
        between = inside[abs(inside[:, None] / known - 1).min(axis=1) > 1e-4]
        hint = "export the patterns and the network at more frequencies"

        def s_at(hertz: float) -> Complex:
            return scattering(antenna_at(antenna, hertz, far_field=False).z)

        if not len(between):
            step = float(abs(np.diff([s_at(hertz) for hertz in known], axis=0)).max())
            detail = f"S moves by at most {step:.3f} from one frequency to the next"
            return graded("band", step, (0.3, np.inf), detail, hint)
        error = max(
            abs(s_at(hertz) - scattering(self.network.at(hertz)[0][np.ix_(order, order)])).max()
            for hertz in between[:: 1 + len(between) // 32]
        )
        detail = f"between the kept frequencies, S is within {error:.4f} of the network's own"
        return graded("band", float(error), (0.02, np.inf), detail, hint)


def _worst_checks(neighbours: Sequence[Antenna]) -> list[Check]:
    """The first failure at another frequency, or else the first warning."""
    found = [
        Check(f"band {name}", status, f"at {format_frequency(each.frequency_hz or 0)}, {detail}")
        for each in neighbours
        for name, status, detail in check_antenna(each)
        if status in (WARNING, FAILED) and name not in ("comments", "side files")
    ]
    return sorted(found, key=lambda check: check.status != FAILED)[:1]
