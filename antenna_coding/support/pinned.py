"""Named tuples that reach a kernel as one pointer.

Numba checks and unpacks every array of every argument on each call, at a few hundred nanoseconds
each. What lives for many calls is pinned once instead, and kernels read its fields by name.
"""

import hashlib
from array import array
from copy import deepcopy
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

T = TypeVar("T", bound=tuple[Any, ...])

_WORD = ir.IntType(64)
_CLASSES: dict[Any, Any] = {}


def pin(value: T) -> T:
    """A stand-in for a named tuple of C-contiguous arrays, numbers and more such tuples.

    Python and slot kernels use its fields as they would the tuple's, and may write into its
    arrays. Indexing or unpacking it does not give the fields.
    """
    if (form := _form(value)) not in _CLASSES:
        _CLASSES[form] = type("Pinned", (_Pinned,), {"kind": _PinnedType(numba.typeof(value))})
    pinned = _CLASSES[form]("q", _words(value))
    vars(pinned).update(value._asdict(), _value=value)  # type: ignore[attr-defined]
    return cast(T, pinned)


class _Pinned(array):  # type: ignore[type-arg]
    """The words that kernels read. Numba's fast dispatch knows a buffer by its class."""

    _value: Any

    def __reduce_ex__(self, _: Any) -> Any:
        return pin, (self._value,)

    def __copy__(self) -> Any:
        return pin(self._value)

    def __deepcopy__(self, memo: Any) -> Any:
        return pin(deepcopy(self._value, memo))


def _form(value: Any) -> Any:
    """All that decides the value's type in Numba, which is slow to work that out."""
    if isinstance(value, tuple):
        return type(value), *map(_form, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.writeable, value.flags.aligned
    return type(value)


def _words(value: Any) -> list[int]:
    if isinstance(value, tuple):
        return [word for field in value for word in _words(field)]
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("only C-contiguous arrays can be pinned.")
        return [value.ctypes.data, *value.shape]
    if isinstance(value, float):
        return [int(np.float64(value).view(np.int64))]
    if isinstance(value, int | np.integer | np.bool_):
        return [int(value)]
    raise TypeError(f"{type(value).__name__} cannot be pinned.")


def _size(kind: Any) -> int:
    if isinstance(kind, types.BaseNamedTuple):
        return sum(map(_size, kind))
    return 1 + int(kind.ndim) if isinstance(kind, types.Array) else 1


def _describe(kind: Any) -> str:
    if not isinstance(kind, types.BaseNamedTuple):
        return str(kind)
    fields = (f"{name}: {_describe(each)}" for name, each in zip(kind.fields, kind, strict=True))
    return f"{kind.instance_class.__name__}({', '.join(fields)})"


class _PinnedType(types.Type):  # type: ignore[misc]
    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(name=f"pinned {_describe(fields)}")

    @property
    def mangling_args(self) -> Any:
        """The whole name would swell every symbol."""
        return f"pinned_{hashlib.sha256(self.name.encode()).hexdigest()[:16]}", ()

    def field(self, name: str) -> tuple[int, Any]:
        """Its offset in words, and its type."""
        index = self.fields.fields.index(name)
        kind = self.fields[index]
        offset = sum(map(_size, self.fields.types[:index]))
        return offset, _PinnedType(kind) if isinstance(kind, types.BaseNamedTuple) else kind


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _PinnedType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _PinnedType

    def generic_resolve(self, kind: _PinnedType, name: str) -> Any:
        return kind.field(name)[1] if name in kind.fields.fields else None


def _unbox(_: Any, value: Any, c: Any) -> Any:
    view = c.pyapi.alloca_buffer()
    c.pyapi.get_buffer(value, view)
    pointer = c.builder.load(c.builder.bitcast(view, _WORD.as_pointer().as_pointer()))
    c.pyapi.release_buffer(view)
    return NativeValue(pointer)


def _read(context: Any, builder: Any, owner: _PinnedType, words: Any, name: str) -> Any:
    offset, kind = owner.field(name)

    def word(index: int) -> Any:
        value = builder.load(builder.gep(words, [_WORD(offset + index)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, _PinnedType):
        return builder.gep(words, [_WORD(offset)])
    if isinstance(kind, types.Float):
        return builder.bitcast(word(0), ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, word(0), types.int64, kind)
    made = context.make_array(kind)(context, builder)
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(word(0), made.data.type)
    context.populate_array(
        made, data=data, shape=shape, strides=strides[1:], itemsize=strides[-1], meminfo=None
    )
    return made._getvalue()


typeof_impl.register(_Pinned)(lambda value, _: type(value).kind)
register_model(_PinnedType)(_Model)
infer_getattr(_Fields)
unbox(_PinnedType)(_unbox)
lower_getattr_generic(_PinnedType)(_read)
