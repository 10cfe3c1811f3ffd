"""Directions (K, 2), theta and phi in degrees: their standard order, weights, cuts and thinning."""

import re

import numpy as np

from antenna_coding.file_io.text import parse_number
from antenna_coding.support.array_types import Complex, Ints, Real
from antenna_coding.support.errors import InputError

SAME_ANGLE = 2e-3
"""Exports print angles with as few as three decimals."""
_THINNING_ERROR = 5e-3


def unit_vectors(directions: Real) -> Real:
    """Cartesian vectors (K, 3)."""
    theta, phi = np.radians(directions.T)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def turn(field: Complex, degrees: Real) -> Complex:
    """Components (2, K) along axes that are turned by `degrees`, from the first to the second."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([cos * field[0] + sin * field[1], cos * field[1] - sin * field[0]])


def fold(directions: Real, field: Complex) -> tuple[Real, Complex, float]:
    """A field (2, K) over theta in 0..180 and phi in 0..360, each direction once, phi fastest.

    A pole gets a sample for every phi. Also returns how far the samples of one direction
    disagree, as a share of the peak; it is large if the rows were read in the wrong order.
    """
    theta, phi = directions.T
    theta = theta.round(6) % 360
    beyond = theta > 180
    field = np.where(beyond, -field, field)
    thetas, row = _levels(np.where(beyond, 360 - theta, theta))
    phis, column = _levels((phi + 180 * beyond + SAME_ANGLE) % 360 - SAME_ANGLE)
    cells, first, again = np.unique(row * len(phis) + column, True, True)
    size = np.linalg.norm(field, axis=0)
    spread = abs(field - field[:, first[again]]).max()
    field = field[:, first]
    for pole in np.flatnonzero(thetas % 180 == 0):
        spread = max(spread, np.ptp(size[row == pole]))
        given = np.flatnonzero(cells // len(phis) == pole)
        missing = np.setdiff1d(np.arange(len(phis)), cells[given] % len(phis))
        angles = (phis[missing] - phis[cells[given[0]] % len(phis)]) * (1 - thetas[pole] / 90)
        field = np.c_[field, turn(field[:, given[:1]], angles)]
        cells = np.r_[cells, pole * len(phis) + missing]
    order = cells.argsort()
    row, column = np.divmod(cells[order], len(phis))
    return np.c_[thetas[row], phis[column]], field[:, order], float(spread / (size.max() or 1))


def _levels(angles: Real) -> tuple[Real, Ints]:
    """The distinct angles, and each angle's place among them."""
    values, places = np.unique(angles.round(6) + 0.0, return_inverse=True)
    starts = np.r_[True, np.diff(values) > SAME_ANGLE]
    return values[starts], (starts.cumsum() - 1)[places]


def _axes(directions: Real) -> tuple[Real, Real]:
    return np.unique(directions[:, 0]), np.unique(directions[:, 1])


def _arcs(angles: Real) -> Real:
    """The degrees of a circle that each of its sorted samples stands for."""
    gaps = np.diff(angles, append=angles[0] + 360)
    if not _all_round(angles):
        gaps[gaps.argmax()] = 0
    return (gaps + np.roll(gaps, 1)) / 2


def _all_round(angles: Real) -> bool:
    gaps = np.sort(np.diff(angles, append=angles[0] + 360))
    return len(angles) > 2 and bool(gaps[-1] < 1.5 * gaps[-2])


def solid_angles(directions: Real) -> Real | None:
    """Steradians (K,) for a grid in any order; None for a cut or for scattered directions."""
    thetas, phis = _axes(directions)
    if len(thetas) < 2 or len(phis) < 3 or len(thetas) * len(phis) != len(directions):
        return None
    edges = np.r_[thetas[0], (thetas[1:] + thetas[:-1]) / 2, thetas[-1]]
    for end, pole in ((0, 0), (-1, 180)):  # a grid of cell centres stops half a step short
        if abs(edges[end] - pole) < 0.51 * np.diff(thetas)[end]:
            edges[end] = pole
    bands, arcs = -np.diff(np.cos(np.radians(edges))), np.radians(_arcs(phis))
    rows, columns = thetas.searchsorted(directions[:, 0]), phis.searchsorted(directions[:, 1])
    return np.asarray(bands[rows] * arcs[columns])


def is_whole(weights: Real | None) -> bool:
    """Whether solid angles cover the sphere."""
    return weights is not None and bool(weights.sum() > 4 * np.pi * (1 - 1e-6))


def describe(directions: Real) -> str:
    """Such as `theta 0 to 180 (37), phi 0 to 355 (72)`."""
    return ", ".join(
        f"{name} {a[0]:g}" + (f" to {a[-1]:g} ({len(a)})" if len(a) > 1 else "")
        for name, a in zip(("theta", "phi"), _axes(directions), strict=True)
    )


def cut(directions: Real, text: str) -> tuple[Ints, Real]:
    """The directions on a cut such as `theta=90` or `phi=0`, and their weights, of median one.

    A cut at one phi is the whole plane, and so goes on through the poles to phi + 180.
    """
    match = re.fullmatch(r"\s*(theta|phi)\s*=\s*(.+)", text.lower())
    if match is None:
        raise InputError(f"--cut {text!r}: write theta=90, phi=0 or the like, or sphere.")
    angle, (theta, phi) = parse_number(match[2], "--cut"), directions.T
    if match[1] == "theta":
        chosen, along = abs(theta - angle) < SAME_ANGLE, phi
    else:
        away = abs((phi - angle + 180) % 360 - 180)
        behind = (away > 180 - SAME_ANGLE) & (theta % 180 > 0)
        chosen, along = (away < SAME_ANGLE) | behind, np.where(behind, 360 - theta, theta)
    rows = np.flatnonzero(chosen)
    if len(rows) < 2:
        raise InputError(
            f"--cut {text!r}: the patterns have no such cut. They cover {describe(directions)}; "
            "choose an angle that they sample."
        )
    rows = rows[along[rows].argsort()]
    arcs = _arcs(along[rows])
    return rows, (arcs / np.median(arcs)).round(3)


def whole_cut(directions: Real) -> str | None:
    """The cut that holds all the directions, if one does."""
    thetas, phis = _axes(directions)
    if len(thetas) == 1:
        return f"theta={thetas[0]:.6f}"
    if len(phis) == 1 or (len(phis) == 2 and abs(phis[1] - phis[0] - 180) < SAME_ANGLE):
        return f"phi={phis[0]:.6f}"
    return None


def overlaps(field: Complex, weights: Real) -> Complex:
    """The weighted inner products (N, N) of patterns (2, K, N)."""
    rows = (field * np.sqrt(weights)[:, None]).astype(complex, copy=False)
    rows = rows.reshape(-1, rows.shape[-1])
    return np.asarray(rows.conj().T @ rows)


def thin(directions: Real, weights: Real, field: Complex, step: float) -> tuple[Ints, Real]:
    """Every n-th row and column of a grid, up to `step` degrees apart, and their solid angles.

    The grid stays finer if the overlaps between the patterns (2, K, N) would otherwise change.
    """
    thetas, phis = _axes(directions)
    exact = overlaps(field, weights)
    norms = np.sqrt(exact.diagonal().real)
    while True:
        down = _stride(thetas, len(thetas) - 1, step)
        across = _stride(phis, len(phis) - (not _all_round(phis)), step)
        rows = np.flatnonzero(
            np.isin(directions[:, 0], thetas[::down]) & np.isin(directions[:, 1], phis[::across])
        )
        coarse = solid_angles(directions[rows])
        if down == across == 1:
            return rows, weights
        if coarse is not None:
            error = abs(overlaps(field[:, rows], coarse) - exact)
            if (error <= _THINNING_ERROR * np.outer(norms, norms)).all():
                return rows, coarse
        step /= 1.5


def _stride(angles: Real, intervals: int, step: float) -> int:
    steps = np.diff(angles)
    if np.ptp(steps) > 2 * SAME_ANGLE:
        return 1
    most = min(int((step + SAME_ANGLE) / steps.mean()), intervals)
    return max(n for n in range(1, max(most, 1) + 1) if intervals % n == 0)
