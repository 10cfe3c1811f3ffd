"""Channels read from a file, as a ray tracer or a channel sounder gives them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from antenna_coding.antennas.beamspace import Beamspace
from antenna_coding.antennas.multiport import SOURCE_OHM, Antenna
from antenna_coding.antennas.state_table import StateTable
from antenna_coding.file_io.array_files import find_array, list_arrays, read_arrays
from antenna_coding.support.array_types import Complex, Ints, Real
from antenna_coding.support.errors import InputError
from sim.channels.interface import Channel
from sim.channels.knots import KNOTS_PER_CYCLE, KnotChannel
from sim.channels.motion import Motion
from sim.channels.stepped import step_indices
from sim.channels.tapped.traces import (
    from_ports_at,
    trace_offsets_hz,
    trace_taps,
    with_frequencies_third,
)
from sim.channels.trace_phase import settle_phase
from sim.scenario import Scenario

_PROBES = 2048
_MOST_UNEXPLAINED = 1e-3


@dataclass(frozen=True, eq=False)
class _HeldTrace:
    samples: Complex
    step_s: float

    def at(self, start_s: float, offsets_s: Real) -> Complex:
        return self.samples.take(step_indices(start_s + offsets_s, self.step_s), 0, mode="clip")


def trace_channel(
    scenario: Scenario, antenna: Antenna, space: Beamspace, amplitudes: Real, carrier_hz: float
) -> Channel:
    """The channel in `channel.file`, of shape (samples, U, frequencies or none, rows, N)."""
    link, keys = scenario.link, scenario.channel
    path, step_ms = Path(keys.file or ""), keys.trace_step_ms or link.slot_ms
    trace, rows = _read(path, scenario, antenna)
    covered = int((len(trace) - keys.trace_smooth) * step_ms / link.slot_ms + 1e-6)
    if covered < link.slots:
        raise InputError(
            f"{path}: its {len(trace)} samples, {step_ms:g} ms apart, cover {covered} slots, and "
            f"link.slots is {link.slots}. Lower link.slots, or check channel.trace_step_ms."
        )
    count = trace.shape[2]
    offsets_hz = trace_offsets_hz(scenario, count)
    coders = antenna.probe_coders(_PROBES)
    patterns = antenna.pattern(coders) @ space.axes
    to_space = space.axes.conj().T
    if rows != "angles":
        matched, at_carrier = rows == "matched_ports", trace[:, :, count // 2]
        to_space = _from_ports(path, at_carrier, antenna, patterns, matched)
        if count > 1 and antenna.neighbours:
            to_space = from_ports_at(antenna, space.axes, carrier_hz + offsets_hz, matched)
    samples = np.concatenate([to_space @ part for part in np.array_split(trace, 16)])
    power = np.vdot(samples, patterns.conj().T @ patterns / _PROBES @ samples).real
    power /= samples.size / space.rank
    if not power > 0:
        raise InputError(f"{path}: the antenna receives nothing from this trace. Is it all zeros?")
    if not keys.trace_normalize and not 1e-9 < power < 1e9:
        raise InputError(
            f"{path}: its mean power is {10 * np.log10(power):.0f} dB, and link.snr_db assumes "
            "about 0 dB. Scale it, or set channel.trace_normalize = true."
        )
    if link.subcarriers == 1:
        samples = np.einsum("f,sufrn->surn", trace_taps(scenario, count).responses[:, 0], samples)
    else:
        samples = samples.swapaxes(2, 3).reshape(*samples.shape[:2], -1, link.tx_antennas)
    samples *= amplitudes[:, None, None] / (np.sqrt(power) if keys.trace_normalize else 1)
    samples = np.ascontiguousarray(samples, np.complex64)
    if not keys.trace_smooth:
        return _HeldTrace(samples, step_ms / 1e3)

    def make(user: int, knots: Ints) -> Complex:
        # Past either end the trace is mirrored about its last sample, which keeps its slope.
        own, edge = samples[:, user], knots.clip(0, len(samples) - 1)
        return np.asarray(2 * own[edge] - own[(2 * edge - knots).clip(0, len(samples) - 1)])

    clock = Motion.steady(np.full(link.users, 1e3 / step_ms / KNOTS_PER_CYCLE))
    shape = link.users, samples.shape[2], link.tx_antennas
    return KnotChannel(make, 64, clock, shape, link.slot_ms / 1e3)


def _read(path: Path, scenario: Scenario, antenna: Antenna) -> tuple[Complex, str]:
    """The array (samples, U, frequencies, rows, N), and what its rows are."""
    link, keys = scenario.link, scenario.channel
    arrays = read_arrays(path)
    if keys.variable:
        trace = find_array(arrays, path, keys.variable)
    else:
        likely = [array for array in arrays.values() if array.ndim >= 3 or len(arrays) == 1]
        trace = likely[0] if len(likely) == 1 else None
    if trace is None:
        raise InputError(
            f"{path}: it holds {list_arrays(arrays)}. Name the trace with channel.variable."
        )
    short = trace.ndim == 3 or (trace.ndim == 4 and link.subcarriers > 1 < trace.shape[-1])
    if short and link.tx_antennas == 1:  # MATLAB drops a last axis of one
        trace = trace[..., None]
    ports = antenna.switches + 1
    sizes = {"angles": len(antenna.eoc), "open_ports": ports, "matched_ports": ports}
    if isinstance(antenna, StateTable):
        if keys.trace_rows not in ("auto", "angles"):
            antenna.need_network(f'channel.trace_rows = "{keys.trace_rows}"')
        sizes = {"angles": len(antenna.eoc)}
    given = trace.shape
    if trace.ndim == 5:
        trace = with_frequencies_third(
            trace, [(link.users, n, link.tx_antennas) for n in sizes.values()]
        )
    elif trace.ndim == 4:
        trace = trace[:, :, None]
    fitting = [
        rows
        for rows, size in sizes.items()
        if (*trace.shape[1:2], *trace.shape[3:]) == (link.users, size, link.tx_antennas)
        and trace.shape[2]
        and keys.trace_rows in ("auto", rows)
    ]
    if not fitting:
        or_ports = f" or {ports} ports" if len(sizes) > 1 else ""
        raise InputError(
            f"{path}: the trace has shape {given}. It must be (samples, {link.users} "
            f"users, {sizes['angles']} rows of Eoc{or_ports}, {link.tx_antennas} transmit "
            "antennas), with any frequencies after the users. Reorder its axes, or correct "
            "link.users, link.tx_antennas or channel.trace_rows."
        )
    if len(fitting) > 1:
        raise InputError(
            f"{path}: its rows could be {' or '.join(fitting)}. Say which with "
            'channel.trace_rows; patterns as a solver exports them give "matched_ports".'
        )
    if trace.dtype.kind not in "iufc" or not np.isfinite(trace).all():
        raise InputError(f"{path}: the trace must hold finite numbers. Write 0 for no path.")
    frequency_axis = 2 if trace.shape[2] > 1 else None
    return settle_phase(path, trace, keys.trace_phase, frequency_axis), fitting[0]


def _from_ports(
    path: Path, trace: Complex, antenna: Antenna, patterns: Complex, matched: bool
) -> Complex:
    """The matrix (R, Q + 1) after which each probe's pattern receives what its currents do."""
    currents = antenna.currents(antenna.probe_coders(_PROBES))
    weights = currents / np.linalg.norm(currents @ antenna.eoc.T, axis=1, keepdims=True)
    if matched:
        weights = weights @ (antenna.z / SOURCE_OHM + np.eye(len(antenna.z))).T
    to_space = np.linalg.lstsq(patterns, weights)[0]
    some = np.moveaxis(trace[:: 1 + len(trace) // 32], 2, 0).reshape(len(antenna.z), -1)
    missed = np.linalg.norm((weights - patterns @ to_space) @ some) ** 2
    whole = np.linalg.norm(weights @ some) ** 2
    if missed > _MOST_UNEXPLAINED * whole:
        raise InputError(
            f"{path}: {missed / whole:.1%} of its power cannot arrive through the patterns of "
            f"{antenna.name!r}. Check channel.trace_rows and the ports' order; if paths come from "
            "outside the antenna's cut, import the antenna with the whole sphere."
        )
    return np.asarray(to_space)
