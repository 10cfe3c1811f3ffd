"""Networks and patterns among the variables of a MATLAB or NumPy file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from antenna_coding.antennas.multiport import MAX_SWITCHES, SOURCE_OHM
from antenna_coding.file_io.array_files import Arrays, find_array, list_arrays
from antenna_coding.file_io.foreign import hdf5_advice
from antenna_coding.file_io.units import HERTZ, format_frequencies
from antenna_coding.readers import bases
from antenna_coding.readers.networks.network import Network
from antenna_coding.support.array_types import Complex, Real
from antenna_coding.support.errors import InputError

_MATRIX = r"(_?(mat|matrix|params?|parameters|ports?|ant|antenna|full|all|data))?"
_OTHER_BASES = [basis for basis in bases.BASES[1:] if basis[0] not in ("left", "l3lhcp")]
_USUAL_NAMES = {
    "z": rf"(z|impedance){_MATRIX}",
    "s": rf"(s|scattering){_MATRIX}",
    "y": rf"(y|admittance){_MATRIX}",
    "z0": r"z_?(0|ref)|(reference_?)?impedance",
    "frequency": r"(f[0c]?|freqs?|frequency|frequencies)(_?[kmg]?hz)?",
    "eoc": rf"e_?(oc|open){_MATRIX}",
    "etheta": r"e_?(oc_?)?(theta|th)(_?oc)?",
    "ephi": r"e_?(oc_?)?(phi|ph)(_?oc)?",
    "theta": r"thetas?(_?(deg|rad))?",
    "phi": r"phis?(_?(deg|rad))?",
    "elevation": r"(el|ele|elev|elevation)s?(_?(angles?|grid))?(_?(deg|rad))?",
    "azimuth": r"(az|azi|azim|azimuth)s?(_?(angles?|grid))?(_?(deg|rad))?",
    **{
        f"e{name}": rf"e_?(oc_?)?({bases.COMPONENTS[name]})(_?oc)?"
        for basis in _OTHER_BASES
        for name in basis
    },
}
ROLES = tuple(_USUAL_NAMES)


@dataclass(frozen=True, eq=False)
class Fields:
    """Every port's pattern (rows, N): E-theta and then E-phi if there are `directions` (K, 2)."""

    rows: Complex
    directions: Real | None
    open_circuit: bool
    source: str
    copolar: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Variables:
    """A file's arrays. `named` maps a role to its variable where the usual names do not."""

    path: Path
    arrays: Arrays
    named: Mapping[str, str]

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem} The file holds {list_arrays(self.arrays)}.")

    def _missing(self, problem: str) -> InputError:
        return self._error(f"{problem}{hdf5_advice(self.path)}")

    def _name(self, role: str) -> str | None:
        if role in self.named:
            value = find_array(self.arrays, self.path, self.named[role])
            if value is None:
                raise self._error(f"no variable {self.named[role]}, as --variable names.")
            return next(name for name, each in self.arrays.items() if each is value)
        found = [
            name
            for name, value in self.arrays.items()
            if re.fullmatch(_USUAL_NAMES[role], _own_name(name))
            and name.lower() not in map(str.lower, self.named.values())
            and (role not in ("z", "s", "y", "z0") or _is_square(value) == (role != "z0"))
            and (role != "frequency" or value.squeeze().ndim < 2)
        ]
        if len(found) > 1:
            raise self._error(
                f"both {found[0]} and {found[1]} could be {role}. Pass --variable {role}=NAME."
            )
        return next(iter(found), None)

    def _numbers(self, name: str) -> NDArray[Any]:
        value = self.arrays[name]
        if value.dtype.kind not in "iufc" or not value.size or not (abs(value) < 1e15).all():
            raise self._error(f"{name} must hold finite numbers. Save it as a full, plain array.")
        return value.astype(complex)

    def frequencies(self, frequency_hz: float | None) -> Real | None:
        """Hertz. Small values with no unit in their name take the one that fits `frequency_hz`."""
        name = self._name("frequency")
        if name is None:
            return None
        values: Real = self._numbers(name).real.ravel()
        if values.min() < 0 or not values.any() or (np.diff(values) <= 0).any():
            raise self._error(f"the frequencies in {name} must be positive and rise.")
        if unit := re.search(r"[kmg]?hz$", name.lower()):
            return values * HERTZ[unit[0]]
        if values.max() >= 1e5:
            return values
        for hertz in reversed(HERTZ.values()):
            if 0.999 * values[0] <= (frequency_hz or -1) / hertz <= 1.001 * values[-1]:
                return values * hertz
        raise InputError(
            f"{self.path}: {name} runs from {values[0]:g} to {values[-1]:g}, with no unit. "
            "Pass a --frequency in that range, with its unit."
        )

    def network(self, frequency_hz: float | None) -> Network:
        """Z, S or Y as (N, N), or over frequency as (N, N, F) or (F, N, N)."""
        kinds = [kind for kind in "zsy" if kind in self.named] or list("zsy")
        kind, name = next(((k, n) for k in kinds if (n := self._name(k))), ("", ""))
        if not kind:
            raise self._missing(
                "no square matrix is named Z, S or Y. Pass --variable z=NAME, or s= or y=."
            )
        value, frequencies = self._numbers(name), self.frequencies(frequency_hz)
        count = 1 if frequencies is None else len(frequencies)
        value = value[None] if value.ndim == 2 else value
        layouts = [value, np.moveaxis(value, -1, 0)] if value.ndim == 3 else []
        layouts = [v for v in layouts if v.shape[0] == count and v.shape[1] == v.shape[2]]
        if len(layouts) == 2:  # as many frequencies as ports: the true one is reciprocal
            layouts.sort(key=lambda v: float(np.linalg.norm(v - v.mT)))
        if not layouts or layouts[0].shape[1] > MAX_SWITCHES + 1:
            raise self._error(
                f"{name} must be N x N for up to {MAX_SWITCHES + 1} ports, or N x N x F with "
                "--variable frequency=NAME giving the F frequencies."
            )
        reference = self._name("z0")
        ohms = self._numbers(reference).squeeze() if reference else np.array(SOURCE_OHM + 0j)
        shape = layouts[0].shape[:2]
        if ohms.shape not in ((), shape[1:], shape) or (ohms.real < 1e-9).any():
            raise self._error(f"{reference} must be one reference impedance, or one for each port.")
        return Network(self.path, kind, layouts[0], frequencies, np.broadcast_to(ohms, shape))

    def fields(self, ports: int, frequency_hz: float | None, ports_in: str | None) -> Fields:
        """Eoc, or Etheta and Ephi or another basis, with the angles if the file has them."""
        basis, names = self._components()
        whole = names[0] if len(names) == 1 else None
        if not names:
            raise self._missing(
                "no patterns are named Eoc, or Etheta and Ephi. Pass --variable eoc=NAME for "
                "open-circuit patterns, or etheta= and ephi=, or name pattern files after it."
            )
        parts = [self._by_port(name, ports, frequency_hz, ports_in) for name in names]
        if len({part.shape for part in parts}) > 1:
            raise self._error(f"{' and '.join(names)} must have the same shape.")
        if whole and parts[0].ndim != 2:
            raise self._error(
                f"{whole} must be a matrix, with the rows of E-theta and then those of E-phi. "
                "For a grid of angles, save Etheta, Ephi, theta and phi."
            )
        shape = (len(parts[0]) // 2,) if whole else parts[0].shape[:-1]
        rows = np.concatenate([part.reshape(-1, ports) for part in parts])
        open_circuit = bool(whole) or all("oc" in _own_name(n) for n in names)
        source = " and ".join(names)
        # The order of Eoc's rows is that of a trace, so only theta and phi may change it unasked.
        asked = self.named.keys() & {"theta", "phi", "elevation", "azimuth"}
        if whole and not asked and not (self._name("theta") and self._name("phi")):
            found = self._angle_names()
            unused = f"Angles: {' and '.join(found)} are used only if --variable names them."
            return Fields(rows, None, open_circuit, source, notes=(unused,) * (len(found) == 2))
        angles = None if whole and len(rows) % 2 else self._angles(shape)
        if angles is None and basis == bases.BASES[0]:
            return Fields(rows, None, open_circuit, source)
        if angles is None:
            raise self._error(f"{source} need their angles. Save theta and phi with them.")
        components = rows.reshape(len(basis), -1, ports)
        directions, notes = self._directions(angles, components, basis)
        each = [bases.spherical(basis, components[..., port], directions) for port in range(ports)]
        rows = np.stack([np.asarray(field) for field in each], -1).reshape(-1, ports)
        return Fields(rows, directions, open_circuit, source, basis == bases.COPOLAR, notes)

    def _components(self) -> tuple[tuple[str, ...], list[str]]:
        """The basis, and Eoc or a variable for each component. What --variable names is first."""
        every = [bases.BASES[0], *_OTHER_BASES]
        chosen = [basis for basis in every if any(f"e{part}" in self.named for part in basis)]
        if not chosen and (whole := self._name("eoc")):
            return every[0], [whole]
        for basis in chosen or every:
            names = [name for part in basis if (name := self._name(f"e{part}"))]
            if len(names) == len(basis):
                is_upward = re.fullmatch(_USUAL_NAMES["eel"], _own_name(names[0]))
                return ("el", "az") if is_upward else basis, names
        return every[0], []

    def _angle_names(self) -> list[str]:
        roles = ("theta", "elevation"), ("phi", "azimuth")
        chosen = [[role for role in pair if role in self.named] or pair for pair in roles]
        found = [next(filter(None, map(self._name, pair)), None) for pair in chosen]
        return [name for name in found if name]

    def _directions(
        self, angles: Real, components: Complex, basis: tuple[str, ...]
    ) -> tuple[Real, tuple[str, ...]]:
        """Theta and phi (K, 2), where the first of the angles may be an elevation."""
        name = self._angle_names()[0]
        named = bool(re.fullmatch(_USUAL_NAMES["elevation"], _own_name(name)))
        if "elevation" in self.named or bases.is_elevation(angles, components, basis, named):
            note = f"Angles: {name} is an elevation from the plane z = 0, so theta = 90 - {name}."
            return np.c_[90 - angles[:, 0], angles[:, 1]], (note,)
        return angles, (f"Angles: {name} is taken as theta, from the z axis.",) * named

    def _by_port(
        self, name: str, ports: int, frequency_hz: float | None, ports_in: str | None
    ) -> Complex:
        """A variable at the frequency, with the ports along its last axis."""
        value, frequencies = self._numbers(name), self.frequencies(frequency_hz)
        if frequencies is not None and frequency_hz is not None:
            fits = abs(frequencies - frequency_hz) <= 1e-4 * frequency_hz
            axes = [i for i in (0, -1) if value.shape[i:][:1] == fits.shape and value.ndim > 2]
            if len(fits) > 1 and len(axes) != 1:
                raise self._error(
                    f"{name} needs the {len(fits)} frequencies along just its first or last axis. "
                    "Save the network and the patterns at one frequency."
                )
            if not fits.any():
                raise InputError(
                    f"{self.path}: {name} is at {format_frequencies(frequencies.tolist())}. "
                    "Pass a --frequency that it has."
                )
            value = value.take(fits.argmax(), axes[0]) if axes else value
        axes = [axis for axis, size in enumerate(value.shape) if size == ports]
        if ports_in is not None:
            axes = [axis for axis in axes if axis == (0 if ports_in == "rows" else value.ndim - 1)]
        if value.ndim < 2 or not axes:
            raise self._error(f"{name} needs a pattern for each of the {ports} ports.")
        if len(axes) > 1:
            raise self._error(
                f"{name} could hold the {ports} ports either way round. Pass --ports-in columns "
                "if they run along its last axis, or --ports-in rows if along its first."
            )
        return np.moveaxis(value, axes[0], -1)

    def _angles(self, shape: tuple[int, ...]) -> Real | None:
        """Both angles (K, 2) in degrees, for samples of this shape."""
        names = self._angle_names()
        if len(names) < 2:
            return None
        angles = [self._numbers(name).real.squeeze() for name in names]
        small = max(abs(angle).max() for angle in angles) < 2 * np.pi + 1e-3
        if "rad" in names[0][-3:].lower() or (small and "deg" not in names[0].lower()):
            angles = [np.degrees(angle) for angle in angles]
        shape = tuple(size for size in shape if size > 1)
        if all(angle.shape in (shape, ()) for angle in angles):
            return np.stack([np.broadcast_to(angle, shape).ravel() for angle in angles], -1)
        sizes = tuple(angle.size for angle in angles)
        if sizes[0] != sizes[1] and shape in (sizes, sizes[::-1]):
            grids = np.meshgrid(*angles, indexing="ij" if shape == sizes else "xy")
            return np.stack(grids, -1).reshape(-1, 2)
        raise self._error(
            f"{' and '.join(names)} do not tell which sample is which direction. Save them with "
            "an angle for every sample, as ndgrid makes them."
        )


def _own_name(name: str) -> str:
    """A variable's name in lower case, without the structs that it is in."""
    return name.rpartition(".")[2].lower()


def _is_square(value: NDArray[Any]) -> bool:
    shape = value.shape
    pairs = (shape[:2], shape[-2:]) if len(shape) in (2, 3) else ()
    return any(rows == columns > 1 for rows, columns in pairs)
