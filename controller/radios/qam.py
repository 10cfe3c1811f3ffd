"""Square, Gray-coded QAM of unit mean power."""

import math
from functools import cache

import numpy as np

from antenna_coding.array_types import Bits, Complex


@cache
def _gray(levels: int) -> Bits:
    ranks = np.arange(levels, dtype=np.uint8)
    return ranks ^ (ranks >> 1)


def _spacing(order: int) -> float:
    return math.sqrt(6 / (order - 1))


@cache
def constellation(order: int) -> Complex:
    """The point of each word. Its high bits choose the real part, and its low bits the other."""
    levels = math.isqrt(order)
    axis = (np.argsort(_gray(levels)) - (levels - 1) / 2) * _spacing(order)
    return np.asarray(axis[:, None] + 1j * axis).ravel()


def nearest_words(symbols: Complex, order: int) -> Bits:
    """Hard decisions on symbols (count,)."""
    levels = math.isqrt(order)
    ranks = np.ascontiguousarray(symbols, complex).view(float) / _spacing(order) + levels / 2
    halves = _gray(levels)[ranks.clip(0, levels - 1).astype(np.intp)]
    return halves[::2] * np.uint8(levels) + halves[1::2]
