"""A pinned tuple reads in a kernel as the tuple does."""

import copy
import pickle
from typing import NamedTuple

import numpy as np
import pytest

from antenna_coding.support.compiled import slot_kernel
from antenna_coding.support.pinned import pin


class Inner(NamedTuple):
    flag: bool
    cube: np.ndarray
    scale: float


class Outer(NamedTuple):
    count: int
    inner: Inner
    out: np.ndarray


@slot_kernel
def _work(outer):
    if outer.inner.flag:
        outer.out[1] = outer.inner.cube[1][2, outer.count] * outer.inner.scale
    return outer.inner.cube.size


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_kernels_read_and_write_the_fields(clone):
    cube = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
    pinned = pin(Outer(-2, Inner(True, cube, 0.5), np.zeros(2, complex)))
    copied = clone(pinned)
    assert _work(pinned) == 24
    assert pinned.out.tolist() == [0, 11] and not copied.out.any()
    _work(copied)
    assert copied.out.tolist() == [0, 11]


def test_a_strided_array_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        pin(Inner(True, np.zeros((2, 2)).T, 1.0))
