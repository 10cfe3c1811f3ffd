"""A disk cache for kernels that notices a change in anything that they were compiled from.

Numba's own cache looks only at the file that holds a function, although the code of every kernel
that it calls and the value of every global that it reads are compiled into it. Here a kernel is
filed under a digest of all those, so an edit recompiles the kernels that it reaches and no others.
"""

import contextlib
import enum
import functools
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher


class KernelCache(FunctionCache):  # type: ignore[misc]
    """The cache of one kernel, in the folder that Numba chooses, with files for each signature."""

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel
        name = f"{kernel.__module__}.{kernel.__qualname__}.{sys.implementation.cache_tag}"
        self._prefix = name.replace("<", "").replace(">", "")

    @functools.cached_property
    def _current(self) -> str:
        """Found on first use, when every global that the kernel reads has been defined."""
        return f"{self._prefix}-{_digest(_facts(self._kernel, (), set()))}"

    def _index_key(self, sig: Any, codegen: Any) -> str:
        return _digest([*_type_facts(sig), repr(codegen.magic_tuple())])

    def _open(self, sig: Any, codegen: Any) -> None:
        name = f"{self._current}-{self._index_key(sig, codegen)}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, source_stamp=None)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled kernel for these argument types, or None."""
        self._open(sig, target_context.codegen())
        try:
            return super().load_overload(sig, target_context)
        except (AttributeError, ImportError):  # it names a class that has moved since
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store a compiled kernel, and remove those compiled from other code."""
        self._open(sig, data.codegen)
        super().save_overload(sig, data)
        for path in Path(self.cache_path).glob(f"{self._prefix}-*.nb[ic]"):
            if not path.name.startswith(self._current):
                with contextlib.suppress(OSError):
                    path.unlink()


def _digest(facts: Iterator[str] | list[str]) -> str:
    return hashlib.sha256("\0".join(facts).encode()).hexdigest()[:16]


def _type_facts(kind: Any) -> Iterator[str]:
    """Argument types as text. The name of a named tuple's type leaves out its fields."""
    yield f"{kind} {_source(type(kind))}"  # whose file says how an argument is unpacked
    if isinstance(kind, types.BaseNamedTuple):
        yield repr((kind.instance_class.__module__, kind.fields))
    if isinstance(kind, tuple | types.BaseTuple):
        for member in kind:
            yield from _type_facts(member)


def _facts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """What the compiler takes from `value`, when code that uses `names` refers to it."""
    if isinstance(value, Dispatcher):
        yield f"{value.py_func.__module__}.{value.py_func.__qualname__}"
        if value not in seen:
            seen.add(value)
            yield from _kernel_facts(value, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if (value, names) not in seen:
            seen.add((value, names))
            yield from _named_facts(vars(value), names, seen)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames, value.co_argcount))
        yield from _facts(value.co_consts, names, seen)
    elif isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", ())))
        for member in value:
            yield from _facts(member, names, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()))
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, enum.EnumMeta):
        yield repr(value.__members__)
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield repr((value.__name__, value._fields))
    elif callable(value):  # an intrinsic or an overload, whose whole file may shape the code
        yield f"{getattr(value, '__name__', type(value))} {_source(value)}"
    else:
        yield repr(value)


def _kernel_facts(kernel: Any, seen: set[Any]) -> Iterator[str]:
    function = kernel.py_func
    names = tuple(sorted(_names(function.__code__)))
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    options = (*sorted(kernel.targetoptions.items()), kernel._compiler.pipeline_class)
    yield from _facts((function.__code__, function.__defaults__, cells, options), names, seen)
    yield from _named_facts(function.__globals__, names, seen)


def _named_facts(space: dict[str, Any], names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    for name in names:
        if name in space:
            yield name
            yield from _facts(space[name], names, seen)


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _source(value: Any) -> str:
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    path = getattr(module, "__file__", None) or ""
    return _file_digest(path) if path.endswith(".py") else ""


@functools.cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return ""
