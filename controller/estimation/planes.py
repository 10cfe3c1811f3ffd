"""Arithmetic on a Kalman filter's state (size, 2, width), with real and imaginary planes.

A row (2, width) has the same planes. Columns past the state's last are zero, and a `Pair` is the
real and the imaginary vector at one column.
"""

from typing import Any

import numpy as np

from antenna_coding.support.array_types import Complex, Real
from antenna_coding.support.compiled import slot_kernel
from antenna_coding.support.simd import DOUBLES, full, load, store
from controller.estimation.fading import ORDER

Pair = tuple[Any, Any]


@slot_kernel
def pair_at(planes: Real, row: int, column: int) -> Pair:
    """Of planes (..., 2, width), whose rows are counted through the leading axes."""
    width = planes.shape[-1]
    return load(planes, 2 * row * width + column), load(planes, (2 * row + 1) * width + column)


@slot_kernel
def put_pair(planes: Real, row: int, column: int, value: Pair) -> None:
    """The reverse of `pair_at`."""
    width = planes.shape[-1]
    store(planes, 2 * row * width + column, value[0])
    store(planes, (2 * row + 1) * width + column, value[1])


@slot_kernel
def times(value: Pair, by: complex) -> Pair:
    """value by."""
    return value[0] * by.real - value[1] * by.imag, value[0] * by.imag + value[1] * by.real


@slot_kernel
def plus_times(start: Pair, value: Pair, by: complex) -> Pair:
    """start + value by."""
    real, imag = start[0] + value[0] * by.real, start[1] + value[0] * by.imag
    return real - value[1] * by.imag, imag + value[1] * by.real


@slot_kernel
def combine(state: Real, weights: Complex, first: int, step: int, out: Real) -> None:
    """out = the sum of weights[i] state[first + i step], over rows of the state."""
    width = state.shape[2]
    for j in range(0, width, DOUBLES):
        rr = ii = ri = ir = full(state, 0)
        for i in range(len(weights)):
            (real, imag), weight = pair_at(state, first + i * step, j), weights[i]
            rr += real * weight.real
            ii += imag * weight.imag
            ri += real * weight.imag
            ir += imag * weight.real
        store(out, j, rr - ii)
        store(out, width + j, ri + ir)


@slot_kernel
def combine_two(state: Real, weights: Real, out: Real) -> None:
    """out[k] = the sum of weights[k][i] state[i], for two rows of each, in one pass."""
    for j in range(0, state.shape[2], DOUBLES):
        rr = ii = ri = ir = rr2 = ii2 = ri2 = ir2 = full(state, 0)
        for i in range(len(state)):
            real, imag = pair_at(state, i, j)
            x, y, x2, y2 = weights[0, 0, i], weights[0, 1, i], weights[1, 0, i], weights[1, 1, i]
            rr, ii, ri, ir = rr + real * x, ii + imag * y, ri + real * y, ir + imag * x
            rr2, ii2, ri2, ir2 = rr2 + real * x2, ii2 + imag * y2, ri2 + real * y2, ir2 + imag * x2
        put_pair(out, 0, j, (rr - ii, ri + ir))
        put_pair(out, 1, j, (rr2 - ii2, ri2 + ir2))


@slot_kernel
def advance(state: Real, factors: Complex, row: Real) -> None:
    """D = F D F^H and X = F X, where F is diagonal with one factor for each mode."""
    size, _, width = state.shape
    rank = size // ORDER
    for b in range(ORDER + 1):
        value = factors[b].conjugate() if b < ORDER else 1
        for j in range(b * rank, (b + 1) * rank if b < ORDER else width):
            row[0, np.uintp(j)], row[1, np.uintp(j)] = value.real, value.imag
    for a in range(ORDER):
        for j in range(0, width, DOUBLES):
            by_real, by_imag = times((load(row, j), load(row, width + j)), factors[a])
            for i in range(a * rank, (a + 1) * rank):
                real, imag = pair_at(state, i, j)
                moved = real * by_real - imag * by_imag, real * by_imag + imag * by_real
                put_pair(state, i, j, moved)


@slot_kernel
def add_outer(state: Real, gains: Complex, row: Real) -> None:
    """state[i] += gains[i] row."""
    size, _, width = state.shape
    for j in range(0, width, DOUBLES):
        value = load(row, j), load(row, width + j)
        for i in range(size):
            put_pair(state, i, j, plus_times(pair_at(state, i, j), value, gains[i]))


@slot_kernel
def add_squares(state: Real, rows: Real) -> None:
    """state[i] += conj(rows[k][i]) rows[k], for two rows, in one pass."""
    for j in range(0, state.shape[2], DOUBLES):
        first, second = pair_at(rows, 0, j), pair_at(rows, 1, j)
        for i in range(len(state)):
            value = plus_times(pair_at(state, i, j), first, complex(rows[0, 0, i], -rows[0, 1, i]))
            put_pair(state, i, j, plus_times(value, second, complex(rows[1, 0, i], -rows[1, 1, i])))
