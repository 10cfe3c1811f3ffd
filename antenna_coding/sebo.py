"""Successive exhaustive Boolean optimization (SEBO) of one coder."""

from collections.abc import Callable

import numpy as np

from antenna_coding.array_types import Bits, Complex, Ints, Real
from antenna_coding.beamspace import Beamspace
from antenna_coding.compiled import kernel

Objective = Callable[[Complex], Real]
"""Scores (M,) for patterns (M, R); greater is better."""

MAX_SWEEPS = 20


def sebo(
    space: Beamspace,
    objective: Objective,
    start: Bits,
    rng: np.random.Generator,
    block: int = 4,
    flips: int = 0,
) -> tuple[Bits, float]:
    """A coder that scores at least as well as `start`, and its score.

    Blocks of `block` switches are searched exhaustively in turn until none improves. Then,
    `flips` times, up to `block` random switches are flipped and the search resumes from there.
    """
    best, best_value = _descend(space, objective, start, rng, block)
    for _ in range(flips):
        trial = best.copy()
        count = rng.integers(1, min(block, len(best)) + 1)
        trial[rng.choice(len(best), count, replace=False)] ^= 1
        trial, value = _descend(space, objective, trial, rng, block)
        if value > best_value:
            best, best_value = trial, value
    return best, best_value


def _descend(
    space: Beamspace, objective: Objective, start: Bits, rng: np.random.Generator, block: int
) -> tuple[Bits, float]:
    coder, value = start.copy(), -np.inf
    for _ in range(MAX_SWEEPS):
        order, improved = rng.permutation(len(coder)), False
        for first in range(0, len(coder), block):
            switches = order[first : first + block]
            responses = block_responses(space.z, space.outputs, coder, switches)
            scores = objective(space.normalize(responses))
            places = np.arange(len(switches))
            now, best = int(coder[switches] @ (1 << places)), int(scores.argmax())
            if scores[best] > scores[now] + 1e-6 * abs(scores[now]):
                coder[switches], now, improved = (best >> places) & 1, best, True
            value = float(scores[now])
        if not improved:
            break
    return coder, value


@kernel
def block_responses(z: Complex, outputs: Complex, coder: Bits, switches: Ints) -> Complex:
    """`outputs` times the port currents, for all 2^J settings of J switches.

    Bit j of a row's number is the state of switches[j]. The closed ports outside the block are
    eliminated once; a Gray-code walk then changes one switch at a time by a rank-one update.
    """
    size = len(switches)
    outside = coder == 0
    outside[switches] = False
    ports = np.concatenate((np.flatnonzero(outside), switches, np.array([-1]))) + 1
    fixed, width = len(ports) - size - 1, len(ports)
    # Columns are port currents, the feed last. Rows are port voltages and then the outputs.
    table = np.empty((width, width - 1 + len(outputs)), np.complex128)
    for j in range(width):
        for i in range(width - 1):
            table[j, i] = z[ports[i], ports[j]]
        table[j, width - 1 :] = outputs[:, ports[j]]
    for k in range(fixed):
        for j in range(k + 1, width):
            factor = table[j, k] / table[k, k]
            for i in range(k + 1, table.shape[1]):
                table[j, i] -= factor * table[k, i]
    table = table[fixed:, fixed:].copy()

    responses = np.empty((1 << size, len(outputs)), np.complex128)
    setting = (1 << size) - 1
    responses[setting] = table[size, size:]
    for step in range(1, 1 << size):
        k = 0
        while not step >> k & 1:
            k += 1
        # Swap the roles of port k's current and voltage: whichever is held at zero changes.
        pivot = 1 / table[k, k]
        table[k] *= pivot
        for j in range(size + 1):
            if j != k:
                factor = table[j, k]
                for i in range(table.shape[1]):
                    table[j, i] -= factor * table[k, i]
                table[j, k] = -factor * pivot
        table[k, k] = pivot
        setting ^= 1 << k
        responses[setting] = table[size, size:]
    return responses
