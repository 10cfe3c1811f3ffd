"""Explicit 64-byte vectors for Numba kernels.

The loops of this project are too short for the auto-vectoriser. A vector holds 16 float32 or
8 float64 lanes; LLVM splits it into whatever registers the CPU has. Vectors take + - * / with
each other and with scalars. Offsets count elements of a C-contiguous array and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

BYTES = 64
SINGLES = BYTES // 4
DOUBLES = BYTES // 8

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + BYTES, np.uint8)
    skip = -raw.ctypes.data % BYTES
    return raw[skip : skip + size].view(dtype).reshape(shape)


def pack_halves(low: NDArray[Any], high: NDArray[Any]) -> NDArray[np.float32]:
    """Singles that are near `high`, and whose `low_half` is near `low`: each to 8 bits."""
    lows, highs = (np.ascontiguousarray(each, np.float32).view(np.uint32) for each in (low, high))
    lows = (lows + np.uint32(0x8000)) >> np.uint32(16)
    size = np.maximum(highs & 0x7FFF_FFFF, 0x0100_0000)  # no denormal number, which is slow
    packed = highs & 0x8000_0000 | (size - lows + 0x8000) & 0x7FFF_0000 | lows
    return np.asarray(packed).view(np.float32)


def unpack_halves(packed: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The two numbers that a kernel reads from each of `pack_halves`."""
    return (packed.view(np.uint32) << 16).view(np.float32), packed


class Vector(types.Type):  # type: ignore[misc]
    """The Numba type of a vector."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


def _llvm(vector: Vector) -> Any:
    if vector.dtype.bitwidth == 32:
        return ir.VectorType(ir.FloatType(), SINGLES)
    return ir.VectorType(ir.DoubleType(), DOUBLES)


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, _llvm(vector))


register_model(Vector)(_Model)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _llvm(Vector(kind.dtype)).as_pointer())


def _widen(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    return _splat(builder, _llvm(vector), context.cast(builder, value, kind, vector.dtype))


def _splat(builder: Any, shape: Any, scalar: Any) -> Any:
    first = builder.insert_element(shape(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), shape.count)(None))


def _suffix(shape: Any) -> str:
    return f"v{shape.count}f{8 * BYTES // shape.count}"


def _call(builder: Any, name: str, result: Any, value: Any) -> Any:
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(result, [value.type]), f"llvm.{name}.{_suffix(value.type)}"
    )
    return builder.call(function, [value], fastmath=("nnan",))


@_intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """load(array, offset): the vector that starts there."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return Vector(array.dtype)(array, types.intp), emit


@_intrinsic
def load_first(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """load_first(array, offset, count): as `load`, with lanes from `count` on zero and unread."""
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        shape, address = _llvm(vector), _address(context, builder, array, *args[:2])
        given = address, ir.IntType(32)(4), _lanes_below(builder, shape, args[2]), shape(None)
        return _masked(builder, "load", shape, shape, given)

    return vector(array, types.intp, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """store(array, offset, vector)."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, value), emit


@_intrinsic
def store_first(_: Any, array: Any, offset: Any, value: Any, count: Any) -> Any:
    """store_first(array, offset, vector, count): as `store`, of the lanes before `count`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        shape, address = args[2].type, _address(context, builder, array, *args[:2])
        given = args[2], address, ir.IntType(32)(4), _lanes_below(builder, shape, args[3])
        _masked(builder, "store", shape, ir.VoidType(), given)

    return types.void(array, types.intp, value, types.intp), emit


def _lanes_below(builder: Any, shape: Any, count: Any) -> Any:
    word = ir.IntType(32)
    lanes = ir.VectorType(word, shape.count)
    limits = _splat(builder, lanes, builder.trunc(count, word))
    return builder.icmp_signed("<", lanes(list(range(shape.count))), limits)


def _masked(builder: Any, name: str, shape: Any, result: Any, given: Any) -> Any:
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(result, [each.type for each in given]),
        f"llvm.masked.{name}.{_suffix(shape)}.p0",
    )
    return builder.call(function, given)


@_intrinsic
def full(_: Any, array: Any, value: Any) -> Any:
    """full(array, scalar): a vector of the array's precision with the scalar in each lane."""
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _widen(context, builder, args[1], value, vector)

    return vector(array, value), emit


@_intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """sqrt(vector), lane by lane."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return _call(builder, "sqrt", args[0].type, args[0])

    return value(value), emit


@_intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """maximum(vector, vector), lane by lane; a NaN on the right is ignored."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[1], args[0]), args[1], args[0])

    return left(left, right), emit


@_intrinsic
def where_greater(_: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
    """where_greater(left, right, yes, no): in each lane, `yes` if left > right and else `no`."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), *args[2:])

    return yes(left, right, yes, no), emit


@_intrinsic
def low_half(_: Any, value: Any) -> Any:
    """low_half(vector): the singles whose upper 16 bits are the lower ones of these."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        words = ir.VectorType(ir.IntType(32), SINGLES)
        shifted = builder.shl(builder.bitcast(args[0], words), words([16] * SINGLES))
        return builder.bitcast(shifted, args[0].type)

    return value(value), emit


@_intrinsic
def store_transposed(
    _: Any, array: Any, offset: Any, table: Any, rows: Any, first: Any, column: Any
) -> Any:
    """store_transposed(array, offset, table, rows, first, column), for singles.

    It stores table[rows[first:first + 16], column:column + 16] as 16 vectors, one for each column.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        number = context.get_value_type(types.intp)
        width = builder.extract_value(context.make_array(table)(context, builder, args[2]).shape, 1)
        indices = builder.gep(context.make_array(rows)(context, builder, args[3]).data, [args[4]])
        vectors = []
        for lane in range(SINGLES):
            row = builder.load(builder.gep(indices, [number(lane)]))
            start = builder.add(builder.mul(row, width), args[5])
            vectors.append(builder.load(_address(context, builder, table, args[2], start), align=4))
        for bit in 1, 2, 4, 8:
            _exchange(builder, vectors, bit)
        for lane, vector in enumerate(vectors):
            start = builder.add(args[1], number(lane * SINGLES))
            builder.store(vector, _address(context, builder, array, args[0], start), align=4)

    return types.void(array, types.intp, table, rows, types.intp, types.intp), emit


def _exchange(builder: Any, vectors: list[Any], bit: int) -> None:
    """Swap one bit of each element's vector number with that bit of its lane."""
    lanes, order = range(SINGLES), ir.VectorType(ir.IntType(32), SINGLES)
    lower = order([SINGLES + lane - bit if lane & bit else lane for lane in lanes])
    upper = order([SINGLES + lane if lane & bit else lane + bit for lane in lanes])
    for i in (i for i in lanes if not i & bit):
        pair = vectors[i], vectors[i + bit]
        vectors[i], vectors[i + bit] = (builder.shuffle_vector(*pair, by) for by in (lower, upper))


@_intrinsic
def first_equal(_: Any, value: Any, wanted: Any) -> Any:
    """first_equal(vector, scalar): the first lane that holds it, or else 64."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        same = builder.fcmp_ordered("==", args[0], _widen(context, builder, args[1], wanted, value))
        lanes = builder.zext(builder.bitcast(same, ir.IntType(same.type.count)), ir.IntType(64))
        return builder.cttz(lanes, ir.IntType(1)(0))

    return types.int64(value, wanted), emit


@_intrinsic
def largest(_: Any, value: Any) -> Any:
    """largest(vector): its greatest lane."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return _call(builder, "vector.reduce.fmax", args[0].type.element, args[0])

    return value.dtype(value), emit


@_intrinsic
def positive_lanes(_: Any, value: Any) -> Any:
    """positive_lanes(vector): an integer whose bit i says whether lane i is above zero."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        signs = builder.fcmp_ordered(">", args[0], args[0].type(None))
        return builder.zext(builder.bitcast(signs, ir.IntType(signs.type.count)), ir.IntType(64))

    return types.int64(value), emit


@_intrinsic
def lowest_lane(_: Any, lanes: Any) -> Any:
    """lowest_lane(integer): the place of its lowest bit that is set."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


@_intrinsic
def total(_: Any, value: Any) -> Any:
    """total(vector): the sum of its lanes, in a fixed order."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        lanes = [
            builder.extract_element(args[0], ir.IntType(32)(i)) for i in range(args[0].type.count)
        ]
        while len(lanes) > 1:
            half = len(lanes) // 2
            lanes = [builder.fadd(a, b) for a, b in zip(lanes[:half], lanes[half:], strict=True)]
        return lanes[0]

    return value.dtype(value), emit


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    def typing(_: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            return next((kind for kind in (left, right) if isinstance(kind, Vector)), None)

        return result

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = (
            _widen(context, builder, value, kind, signature.return_type)
            for value, kind in zip(args, signature.args, strict=True)
        )
        return getattr(builder, instruction)(left, right, flags=("contract",))

    for each in operators:
        type_callable(each)(typing)
        for kinds in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
            lower_builtin(each, *kinds)(emit)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)
