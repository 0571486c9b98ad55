"""Numba types for a hook's first argument: the compiled twins of `hooks.StateView` and `hooks.ArrayView`.

Every index is checked against the model's own range, so none wraps round or leaves the state.
"""

import operator
from typing import Any, NamedTuple

from numba import carray, errors, njit, types
from numba.core import cgutils, ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.typed_passes import NopythonTypeInference
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    make_attribute_wrapper,
    models,
    overload,
    register_model,
)

from sysmodel.compile.kernel import intrinsic
from sysmodel.errors import suggest
from sysmodel.limits import STATE_VALUE
from sysmodel.rules.expressions import Variable

VALUES, NUMBERS = types.CPointer(types.int32), types.CPointer(types.float64)
_ELEMENTS = types.Array(types.int32, 1, "C")


class Layout(NamedTuple):
    variables: tuple[Variable, ...]
    constants: tuple[tuple[str, bool], ...]  # each one's name, and whether it is an integer


class StateType(types.Type):
    def __init__(self, layout: Layout, digest: str, writable: bool) -> None:
        self.variables = {variable.name.upper(): variable for variable in layout.variables}
        self.constants = {name.upper(): (i, whole) for i, (name, whole) in enumerate(layout.constants)}
        self.writable = writable
        super().__init__(f"state_{digest}_{writable}")


class ArrayType(types.IterableType):
    def __init__(self, variable: Variable, writable: bool) -> None:
        self.variable, self.writable = variable, writable
        super().__init__(f"{variable.name}_{variable.axes}_{writable}")

    @property
    def iterator_type(self) -> Any:
        return _ELEMENTS.iterator_type


@register_model(StateType)
class _StateModel(models.StructModel):
    def __init__(self, manager: Any, kind: StateType) -> None:
        super().__init__(manager, kind, [("values", VALUES), ("constants", NUMBERS)])


@register_model(ArrayType)
class _ArrayModel(models.StructModel):
    def __init__(self, manager: Any, kind: ArrayType) -> None:
        super().__init__(manager, kind, [("values", VALUES)])


make_attribute_wrapper(ArrayType, "values", "_values")


def state_maker(kind: StateType) -> Any:
    """A compiled function from the two pointers to a state of this type."""

    @intrinsic
    def make(_: Any, values: Any, constants: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            state = cgutils.create_struct_proxy(kind)(context, builder)
            state.values, state.constants = args
            return state._getvalue()

        return kind(values, constants), generate

    return make


@infer_getattr
class _Attributes(AttributeTemplate):
    key = StateType

    def generic_resolve(self, state: StateType, attribute: str) -> Any:
        name = attribute.upper()
        if name in state.variables:
            return ArrayType(state.variables[name], state.writable) if state.variables[name].axes else types.int64
        if name in state.constants:
            return types.int64 if state.constants[name][1] else types.float64
        hint = suggest(name, [*state.variables, *state.constants])
        raise errors.TypingError(f"the model has no variable or constant {attribute}. {hint}")


@lower_getattr_generic(StateType)
def _get(context: Any, builder: Any, kind: StateType, value: Any, attribute: str) -> Any:
    state = cgutils.create_struct_proxy(kind)(context, builder, value=value)
    name = attribute.upper()
    if name not in kind.variables:
        place, whole = kind.constants[name]
        number = builder.load(cgutils.gep(builder, state.constants, place))
        return context.cast(builder, number, types.float64, types.int64) if whole else number
    variable = kind.variables[name]
    first = cgutils.gep(builder, state.values, variable.offset)
    if not variable.axes:
        return context.cast(builder, builder.load(first), types.int32, types.int64)
    array = cgutils.create_struct_proxy(ArrayType(variable, kind.writable))(context, builder)
    array.values = first
    return array._getvalue()


def _store(values: Any, slot: int, value: int) -> None:
    if not -STATE_VALUE <= value <= STATE_VALUE:
        raise ValueError
    values[slot] = value


@lower_setattr_generic(StateType)
def _set(context: Any, builder: Any, signature: Any, args: Any, attribute: str) -> None:
    kind = signature.args[0]
    state = cgutils.create_struct_proxy(kind)(context, builder, value=args[0])
    slot = context.get_constant(types.int64, kind.variables[attribute.upper()].offset)
    context.compile_internal(
        builder, _store, types.none(VALUES, types.int64, types.int64), [state.values, slot, args[1]]
    )


def _position(array: ArrayType, key: Any) -> Any:
    """A compiled function from an index to a position in the array."""
    axes = array.variable.axes
    parts = list(key) if isinstance(key, types.BaseTuple) else [key]
    if len(parts) != len(axes) or len(axes) > 2 or not all(isinstance(part, types.Integer) for part in parts):
        raise errors.TypingError(f"{array.variable.name} takes {len(axes)} whole-number index(es)")
    (first, last), (left, right) = axes[0], axes[-1]

    def of_index(key: Any) -> int:
        if not first <= key <= last:
            raise IndexError
        return int(key - first)

    def of_pair(key: Any) -> int:
        if not (first <= key[0] <= last and left <= key[1] <= right):
            raise IndexError
        return int((key[0] - first) * (right - left + 1) + key[1] - left)

    return njit(inline="always")(of_pair if len(axes) == 2 else of_index)


@overload(operator.getitem, jit_options={"forceinline": True})
def _get_item(array, key):  # type: ignore[no-untyped-def]
    if isinstance(array, ArrayType):
        position = _position(array, key)
        return lambda array, key: types.int64(array._values[position(key)])
    return None


@overload(operator.setitem, jit_options={"forceinline": True})
def _set_item(array, key, value):  # type: ignore[no-untyped-def]
    if not (isinstance(array, ArrayType) and array.writable and isinstance(value, types.Integer | types.Boolean)):
        return None
    position = _position(array, key)

    def assign(array, key, value):  # type: ignore[no-untyped-def]
        if not -STATE_VALUE <= value <= STATE_VALUE:
            raise ValueError
        array._values[position(key)] = value

    return assign


@overload(len)
def _length(array):  # type: ignore[no-untyped-def]
    if isinstance(array, ArrayType):
        size = array.variable.size
        return lambda array: size
    return None


def _reduction(function: Any, combine: Any) -> None:
    @overload(function)
    def _(array):  # type: ignore[no-untyped-def]
        def reduce(array):  # type: ignore[no-untyped-def]
            total = types.int64(array._values[0])
            for i in range(1, len(array)):
                total = combine(total, array._values[i])
            return total

        return reduce if isinstance(array, ArrayType) else None


for _function, _combine in ((sum, operator.add), (min, min), (max, max)):
    _reduction(_function, _combine)


@lower_builtin("getiter", ArrayType)
def _iterate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    values = cgutils.create_struct_proxy(kind)(context, builder, value=args[0]).values
    size = context.get_constant(types.int64, kind.variable.size)
    view = _ELEMENTS(VALUES, types.int64)
    elements = context.compile_internal(builder, lambda values, size: carray(values, size), view, [values, size])
    return context.get_function("getiter", signature.return_type(_ELEMENTS))(builder, [elements])


@register_pass(mutates_CFG=False, analysis_only=True)
class _CheckStores(AnalysisPass):
    """Numba would truncate a real that is stored in an integer attribute, and let any hook store one."""

    _name = "surebound_check_stores"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for store in block.find_insts(ir.SetAttr):
                target, value = state.typemap[store.target.name], state.typemap[store.value.name]
                if not isinstance(target, StateType):
                    continue
                variable = target.variables.get(store.attr.upper())
                whole = isinstance(value, types.Integer | types.Boolean)
                if not (target.writable and whole and variable and not variable.axes):
                    raise errors.TypingError(f"{store.attr} cannot be set to a {value} here", loc=store.loc)
        return False


class HookCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_CheckStores, NopythonTypeInference)
        passes.finalize()
        return [passes]
