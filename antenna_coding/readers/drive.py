"""From patterns with one port driven at a time to open-circuit patterns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from antenna_coding.antennas.multiport import Check
from antenna_coding.antennas.physics_checks import graded
from antenna_coding.file_io.units import Drive
from antenna_coding.readers.pattern_files import FFD, OPEN_CIRCUIT, OPENEMS, TABLE
from antenna_coding.readers.port_patterns import PortPatterns
from antenna_coding.support.array_types import Complex
from antenna_coding.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Sources:
    """Each port's level (N,) in `unit`, behind its load (N,). An unknown level has no `origin`."""

    levels: Complex
    unit: str
    loads: Complex
    origin: str

    @classmethod
    def of(
        cls, patterns: PortPatterns | None, given: Sequence[Drive], kind: str, loads: Complex
    ) -> "Sources":
        """What the files state, else what is `given` for all ports or for each, else 1 W."""
        ports, unused = len(loads), " (--drive is not used)" if given else ""
        if len(given) not in (0, 1, ports):
            raise InputError(f"--drive has {len(given)} levels; give one, or {ports}.")
        if patterns is not None and patterns.probes is not None:
            volts = patterns.probes[0] + loads * patterns.probes[1]
            return cls(volts, "V", loads, f"from the ports' probes{unused}")
        if patterns is not None and patterns.incident_w is not None:
            return cls(patterns.incident_w + 0j, "W", loads, f"as the files state{unused}")
        if given:
            levels = np.broadcast_to([drive.value + 0j for drive in given], ports)
            return cls(levels, given[0].unit, loads, "from --drive")
        if kind in (FFD, TABLE, OPENEMS):
            assumed = "assumed, as the files do not state it; pass --drive for another level"
            if kind == OPENEMS:
                assumed += ", or leave each file in its run's folder, with port_ut and port_it"
            return cls(np.ones(ports, complex), "W", loads, assumed)
        unit = "A" if kind == OPEN_CIRCUIT else "W" if loads.any() else "V"
        return cls(np.ones(ports, complex), unit, loads, "")

    def to_open_circuit(self, z: Complex, waves: str) -> Complex:
        """The matrix M (N, N) with Eoc = E M, for patterns E of one port driven at a time.

        A source of V_n volts behind its load drives port n, and the other ports see their loads.
        The currents are (Z + diag(loads))^-1 diag(V), so M = diag(V)^-1 (Z + diag(loads)).
        An incident power P takes V = sqrt(8 P R). Currents drive open ports, and need no more.
        """
        volts, loads = self.levels, self.loads
        if self.unit == "A":
            return np.diag(1 / self.levels)
        if self.unit == "W":
            if (loads.real <= 1e-6 * abs(loads)).any():
                raise InputError(
                    "an incident power needs a termination with a resistance at every port. Export "
                    "the network for 50 ohm, or pass --termination; with shorted ports, --drive 1V."
                )
            volts = np.sqrt(8 * self.levels * (loads if waves == "traveling" else loads.real))
        return np.asarray((z + np.diag(loads)) / volts[:, None])

    def describe(self, has_angles: bool) -> str:
        """A line for the import's notes."""
        others = f"in {format_ohms(self.loads)}" if self.loads.any() else "shorted"
        start = (
            f"Drive: one port at a time with the others {'open' if self.unit == 'A' else others}"
        )
        if self.origin:
            ends = (Drive(end(abs(self.levels)), self.unit) for end in (min, max))
            return f"{start}; {' to '.join(dict.fromkeys(map(str, ends)))}, {self.origin}."
        return (
            f"{start}. The level is not stated, and is taken to be equal at all ports; there is no "
            f"realised gain without --drive{'' if has_angles else ' and the angles'}."
        )


def format_ohms(values: Complex) -> str:
    """Such as `50 ohm` or `50, 75, 51+1j, ... ohm`."""
    texts = [f"{v.real:.5g}" if abs(v.imag) < 1e-9 else f"{v:.5g}" for v in values.tolist()]
    if len(set(texts)) == 1:
        return f"{texts[0]} ohm"
    return ", ".join(texts[:4] + ["..."] * (len(texts) > 4)) + " ohm"


def check_accepted(z: Complex, loads: Complex, patterns: PortPatterns) -> list[Check]:
    """The accepted power that the files state, against what the network accepts."""
    if patterns.incident_w is None or patterns.accepted_w is None:
        return []
    currents = np.linalg.pinv(z + np.diag(loads)) * np.sqrt(4 * loads.real)
    expected = (currents.conj() * (z @ currents)).sum(axis=0).real
    stated = patterns.accepted_w / patterns.incident_w
    port = int(abs(stated - expected).argmax())
    detail = (
        f"the files and the network differ most at port {port + 1}, "
        f"with {stated[port]:.2%} and {expected[port]:.2%} of the incident power"
    )
    hint = "check the port order, the frequency and the termination"
    return [graded("accepted power", abs(stated - expected)[port], (0.02, 0.1), detail, hint)]
