"""Decorators for compiled code, and its cache on disk.

Kernels allocate nothing, so they are compiled without reference counts; the Python function that
calls one owns its arrays. They release the GIL, and never raise. They avoid `:=`, which Numba cannot always type.
"""

import functools
import hashlib
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from sysmodel.compile.numba_cache import NumbaCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Words = NDArray[np.uint64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PACKAGES = ("sysmodel", "mc", "exact")


@functools.cache
def _inlined_source(module: str) -> bytes:
    """A module's source, if it is one of ours and holds code that a kernel may inline."""
    path = getattr(sys.modules[module], "__file__", None) if module.partition(".")[0] in _PACKAGES else None
    source = Path(path).read_bytes() if path else b""
    return source if b"@inline" in source or b"@intrinsic" in source else b""


def _imports(module: str) -> set[str]:
    """The modules that a module's global names come from."""
    values = list(vars(sys.modules[module]).values())
    names = {x.__name__ if isinstance(x, ModuleType) else getattr(x, "__module__", None) for x in values}
    return {name for name in names if name in sys.modules and _inlined_source(name)}


@functools.cache
def source_digest(module: str) -> str:
    """Changes with the module's source, and with that of all that its kernels may inline."""
    reached = {__name__, module}
    pending = [module]
    while pending:
        fresh = _imports(pending.pop()) - reached
        reached |= fresh
        pending += fresh
    own = Path(str(sys.modules[module].__file__))
    written = str(own.stat().st_mtime_ns).encode()  # an upgrade may change no more than a constant that it imports
    return hashlib.sha256(b"".join([written, own.read_bytes(), *map(_inlined_source, sorted(reached))])).hexdigest()[
        :16
    ]


def kernel(function: _Function) -> _Function:
    """A compiled function that Python calls."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    module = function.__module__
    dispatcher._cache = NumbaCache("compiled", f"{module}.{function.__qualname__} {source_digest(module)}")
    return cast(_Function, dispatcher)


def inline(function: _Function) -> _Function:
    """A compiled function that only compiled code may call: it has no entry point for Python."""
    dispatcher = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    resolve = dispatcher.get_call_template

    def widened(kind: Any) -> Any:
        kind = numba.types.unliteral(kind)
        return numba.types.int64 if kind == numba.types.int32 else kind

    # Numba would compile a copy for each literal argument and each width of integer.
    dispatcher.get_call_template = lambda args, keywords: resolve(tuple(map(widened, args)), keywords)
    return cast(_Function, dispatcher)


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], numba.extending.intrinsic(function))


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The place of an unsigned word's lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(numba.types.boolean, False))

    return numba.types.int64(numba.types.uint64), generate


class _CompileClock(event.Listener):
    """Times Numba's compiler, which runs in one thread at a time."""

    def __init__(self) -> None:
        self.depth = 0
        self.began = 0.0
        self.seconds = 0.0

    def on_start(self, _: Any) -> None:
        if self.depth == 0:
            self.began = time.monotonic()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        if self.depth == 1:
            self.seconds += time.monotonic() - self.began
        self.depth -= 1


_COMPILER = _CompileClock()
event.register("numba:compile", _COMPILER)


def compiling() -> bool:
    return _COMPILER.depth > 0


def working_time() -> float:
    """A clock that stands still while Numba compiles, so that a first run gets its whole budget."""
    return (_COMPILER.began if compiling() else time.monotonic()) - _COMPILER.seconds


def longer(array: np.ndarray, length: int) -> np.ndarray:
    """A copy with zeros added along the first axis."""
    result = np.zeros((length, *array.shape[1:]), array.dtype)
    result[: len(array)] = array
    return result
