"""Gives each hook a native entry point: `i64 entry(constants, state, arguments)`.

The entry returns 1 if the hook raised. Otherwise it leaves the result in `arguments[0]`.
"""

import ctypes
import hashlib
import re
import types as python_types
import warnings
from typing import Any, NamedTuple

import numba
from numba import types
from numba.core.ccallback import CFunc

from sysmodel.compile.hook_closure import Closure, Uncompilable
from sysmodel.compile.hook_types import NUMBERS, VALUES, Layout, StateType, state_maker
from sysmodel.compile.kernel import intrinsic, source_digest
from sysmodel.compile.llvm_expressions import HookUse
from sysmodel.compile.numba_cache import NumbaCache
from sysmodel.compile.tabled import tabled
from sysmodel.errors import ModelError, Notice
from sysmodel.rules.expressions import Kind
from sysmodel.rules.hooks import call_hook
from sysmodel.rules.model import RuleModel
from sysmodel.rules.simulations import SIMULATED, Simulation

_DOUBLES, _INTEGERS = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int32)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, _DOUBLES, _INTEGERS, _DOUBLES)
_NUMBA_TYPES = {Kind.BOOL: types.boolean, Kind.INT: types.int64, Kind.REAL: types.float64}
_PYTHON_TYPES = {Kind.BOOL: bool, Kind.INT: int, Kind.REAL: float}

# The templates below are copied for each hook, with these names bound to its parts.
HOOK: Any = None
STATE: Any = None
ARGUMENTS: Any = None
CALL: Any = None


def _query(constants: Any, values: Any, numbers: Any) -> None:
    numbers[0] = HOOK(STATE(values, constants), *ARGUMENTS(numbers))


def _effect(constants: Any, values: Any, numbers: Any) -> None:
    HOOK(STATE(values, constants), *ARGUMENTS(numbers))
    numbers[0] = 0.0


def _guarded(constants: Any, values: Any, numbers: Any) -> int:
    try:
        CALL(constants, values, numbers)
    except Exception:
        return 1
    return 0


def _bound(template: Any, key: str, **names: Any) -> Any:
    function = python_types.FunctionType(template.__code__, {"__name__": __name__, **names})
    function.__qualname__ = f"{template.__name__}_{key}"
    return function


class Entry(NamedTuple):
    """`owner` keeps the code at `address` alive. There is a `notice` if the hook is not compiled."""

    address: int
    owner: object
    notice: Notice | None = None


_compiled: dict[str, Entry | str] = {}


def entry_point(model: RuleModel, use: HookUse) -> Entry:
    if use.name not in model.hooks:
        raise ModelError(f"hook {use.name} is not a function")
    if isinstance(hook := model.hooks[use.name], Simulation):
        return _simulated(model, use, hook)
    layout = Layout(model.variables, tuple((name, isinstance(x, int)) for name, x in model.parameters.items()))
    try:
        closure = Closure(model.hooks[use.name])
    except Uncompilable as error:
        return _interpreted(model, use, str(error))
    parts = (closure.digest, layout, use.kinds, use.effect, source_digest(__name__))
    key = hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
    if key not in _compiled:
        _compiled[key] = _compile(closure, layout, use, key)
    result = _compiled[key]
    return _interpreted(model, use, result) if isinstance(result, str) else result


def _simulated(model: RuleModel, use: HookUse, hook: Simulation) -> Entry:
    if use.effect or use.kinds:
        raise ModelError(
            f"{use.name} is a simulation, so it is no effect, and takes its arguments by name from the state"
        )
    interpreted = _interpreted(model, use, "")
    address, owner = tabled(model, hook, interpreted.address)
    message = f"the results of the simulation {use.name} are taken as exact: its own error is outside the interval"
    return Entry(address, (interpreted, owner), Notice(SIMULATED, message))


def _unpacker(kinds: tuple[Kind, ...]) -> Any:
    members = [_NUMBA_TYPES[kind] for kind in kinds]

    @intrinsic
    def unpack(_: Any, numbers: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            loaded = [builder.load(numba.core.cgutils.gep(builder, args[0], i)) for i in range(len(members))]
            values = [context.cast(builder, x, types.float64, kind) for x, kind in zip(loaded, members, strict=True)]
            return context.make_tuple(builder, signature.return_type, values)

        return types.Tuple(members)(numbers), generate

    return unpack


def _compile(closure: Closure, layout: Layout, use: HookUse, key: str) -> Entry | str:
    """The compiled entry point, or why there is none."""
    state = StateType(layout, hashlib.sha256(repr(layout).encode()).hexdigest()[:16], writable=use.effect)
    parts = {"HOOK": closure.function, "STATE": state_maker(state), "ARGUMENTS": _unpacker(use.kinds)}
    entry = _bound(_guarded, key, CALL=numba.njit(_bound(_effect if use.effect else _query, key, **parts)))
    compiled = CFunc(entry, ((NUMBERS, VALUES, NUMBERS), types.int64), locals={}, options={})
    if closure.cacheable:
        compiled._cache = NumbaCache("compiled-hooks", key)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            compiled._targetdescr.target_context.refresh()  # a hook may call on Numba's runtime, as kernels never do
            compiled.compile()
    except Exception as error:  # Numba reports unsupported Python through many unrelated types
        lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()]
        return next((line[:200] for line in lines if line and not line.startswith("Failed in")), type(error).__name__)
    return Entry(compiled.address, compiled)


def _interpreted(model: RuleModel, use: HookUse, reason: str) -> Entry:
    def entry(constants: Any, values: Any, numbers: Any) -> int:
        state = values[: model.width]
        arguments = [_PYTHON_TYPES[kind](numbers[i]) for i, kind in enumerate(use.kinds)]
        try:
            numbers[0] = call_hook(model, use.name, state, arguments, effect=use.effect)
        except ModelError:
            return 1
        if use.effect:
            ctypes.memmove(values, (ctypes.c_int32 * model.width)(*state), 4 * model.width)
        return 0

    callback = _CALLBACK(entry)
    message = f"hook {use.name} runs interpreted, which is much slower, because Numba cannot compile it: {reason}"
    return Entry(ctypes.cast(callback, ctypes.c_void_p).value or 0, callback, Notice("hook-interpreted", message))
