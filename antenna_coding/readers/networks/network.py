"""A multiport's S, Y or Z parameters over frequency, and its impedance matrix at one."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from antenna_coding.antennas.multiport import SOURCE_OHM, Check, scattering
from antenna_coding.file_io.units import format_frequencies, format_frequency
from antenna_coding.support.array_types import Complex, Real
from antenna_coding.support.errors import InputError

SAME_FREQUENCY = 1e-6
STATED, USUAL, UNKNOWN = "stated", "usual", "unknown"
_LARGEST_STEP = 0.2  # in S between two samples; a chord then misses a full-size arc by 0.005


@dataclass(frozen=True, eq=False)
class Network:
    """`matrices` (F, N, N) of `kind` "s", "y" (siemens) or "z" (ohms).

    `frequencies` (F,) are in hertz, and None for one matrix at an unstated frequency.
    `references` (F, N) are in ohms, and `waves` is scikit-rf's name for how S is defined when
    they are complex. `waves_are` STATED in the file, USUAL for the tool that wrote it, or UNKNOWN.
    `port_names` and `solver_ports` are what the solver calls each port, and `checks` are the
    doubts that the file itself raises.
    """

    path: Path
    kind: str
    matrices: Complex
    frequencies: Real | None
    references: Complex
    waves: str = "power"
    port_names: tuple[str, ...] = ()
    solver_ports: tuple[int, ...] = ()
    waves_are: str = USUAL
    checks: tuple[Check, ...] = ()

    @property
    def ports(self) -> int:
        """N, the number of ports."""
        return int(self.matrices.shape[-1])

    def impedance(self, sample: int) -> Complex:
        """Z (N, N) in ohms at one of the frequencies."""
        matrix = self.matrices[sample]
        try:
            with warnings.catch_warnings(), np.errstate(all="raise", under="ignore"):
                warnings.simplefilter("ignore")
                if self.kind == "s":
                    from skrf.network import s2z

                    matrix = s2z(matrix[None], self.references[sample][None], self.waves)[0]
                elif self.kind == "y":
                    matrix = np.linalg.inv(matrix).astype(complex)
            if (abs(matrix) < 1e11).all():
                return np.asarray(matrix)
        except (np.linalg.LinAlgError, FloatingPointError):
            pass
        raise InputError(
            f"{self.path}: these {self.kind.upper()}-parameters have no impedance matrix. A port "
            "is open or joined straight to another; check the ports in the solver."
        )

    def at(self, frequency_hz: float | None) -> tuple[Complex, Complex, str]:
        """Z (N, N), the references (N,), and a remark if they are interpolated."""
        known = self.frequencies
        if known is None or frequency_hz is None:
            return self.impedance(0), self.references[0], ""
        nearest = int(abs(known - frequency_hz).argmin())
        if abs(known[nearest] - frequency_hz) <= SAME_FREQUENCY * frequency_hz:
            return self.impedance(nearest), self.references[nearest], ""
        wanted, above = format_frequency(frequency_hz), int(np.searchsorted(known, frequency_hz))
        if not 0 < above < len(known):
            raise InputError(
                f"{self.path}: no data at {wanted}; it has {format_frequencies(known.tolist())}. "
                "Use a network and patterns from one solve, and a --frequency that both have."
            )
        pair = [above - 1, above]
        between = " and ".join(format_frequency(known[i]) for i in pair)
        s = np.array([scattering(self.impedance(i)) for i in pair])
        if abs(s[1] - s[0]).max() > _LARGEST_STEP:
            raise InputError(
                f"{self.path}: no data at {wanted}, and the network changes too much between "
                f"{between} to interpolate. Export it with a sample at {wanted}."
            )
        share = (frequency_hz - known[above - 1]) / (known[above] - known[above - 1])
        weights = np.array([1 - share, share])
        middle = Network(
            self.path,
            "s",
            np.tensordot(weights, s, 1)[None],
            None,
            np.full((1, self.ports), SOURCE_OHM + 0j),
        )
        remark = f"interpolated between {between}"
        return middle.impedance(0), weights @ self.references[pair], remark
