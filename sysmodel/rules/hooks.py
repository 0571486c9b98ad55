"""Python hooks: loading a hooks file, and calling a hook in the interpreter."""

import ast
import logging
import math
import traceback
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from types import ModuleType
from typing import Any

from sysmodel import limits
from sysmodel.errors import Location, ModelError, notice, suggest
from sysmodel.parsing.text import read_text
from sysmodel.rules.expressions import Variable
from sysmodel.rules.model import HookFunction, RuleModel
from sysmodel.rules.operations import Value
from sysmodel.rules.simulations import Simulation

ANNOUNCEMENTS = logging.getLogger("surebound.hooks")


def hook_key(name: str) -> str:
    """`ProcEffect` in a model names `proc_effect` in its hooks."""
    return name.upper().replace("_", "")


class HookFile:
    """A file of hooks. Its code runs only when `functions` is first called.

    If a model named it, at `named_at`, the user may not know of it. Then it is announced before it runs.
    """

    def __init__(self, path: Path, named_at: Location | None = None) -> None:
        self.path = path
        self.named_at = named_at
        self.announcement = named_at and notice("hooks", f"running the Python code in {path}", named_at)
        self.text = read_text(path)
        try:
            self._tree = ast.parse(self.text, str(path))
        except SyntaxError as error:
            where = Location(str(path), error.lineno or 0, error.offset or 0, error.text or "")
            raise ModelError(error.msg, where) from None
        except (RecursionError, MemoryError):
            raise ModelError("the code is nested too deeply", Location(str(path))) from None
        self.names = list(_bound_names(self._tree.body))
        self._functions: dict[str, HookFunction] | None = None

    def find(self, name: str) -> str | None:
        """The file's own spelling of a hook's name."""
        matches = [found for found in self.names if found.upper() == name.upper()]
        matches = matches or [found for found in self.names if hook_key(found) == hook_key(name)]
        return name if name in matches else next(iter(matches), None)

    def functions(self) -> dict[str, HookFunction]:
        if self._functions is None:
            if self.announcement:
                ANNOUNCEMENTS.info(self.announcement.message)
            module = ModuleType(f"surebound_hooks_{self.path.stem}")
            module.__file__ = str(self.path)
            try:
                exec(compile(self._tree, str(self.path), "exec"), module.__dict__)
            except (Exception, SystemExit) as error:
                raise _failure("the hooks file", error, str(self.path)) from error
            self._functions = {name: value for name, value in vars(module).items() if callable(value)}
        return self._functions


def _bound_names(body: Sequence[ast.AST]) -> Iterator[str]:
    """Module-level names that may be functions."""
    for node in body:
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.ImportFrom):
            yield from (alias.asname or alias.name for alias in node.names)
        elif isinstance(node, ast.Assign) and isinstance(node.value, ast.Lambda | ast.Name):
            yield from (target.id for target in node.targets if isinstance(target, ast.Name))
        elif isinstance(node, ast.If | ast.Try | ast.ExceptHandler | ast.With):
            yield from _bound_names(list(ast.iter_child_nodes(node)))


def _failure(what: str, error: BaseException, file: str) -> ModelError:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    where = Location(file, frames[-1].lineno or 0, 0, frames[-1].line or "") if frames else None
    return ModelError(f"{what} raised {type(error).__name__}: {error}", where)


class ArrayView:
    """An array of the state, indexed as the model declares it."""

    def __init__(self, variable: Variable, values: list[int], writable: bool) -> None:
        self._variable, self._values, self._writable = variable, values, writable

    def _slot(self, key: Any) -> int:
        variable = self._variable
        indices = key if isinstance(key, tuple) else (key,)
        if len(indices) != len(variable.axes) or not all(isinstance(index, Integral) for index in indices):
            raise IndexError(f"{variable.name} takes {len(variable.axes)} whole-number index(es), not {key!r}")
        flat = 0
        for index, (first, last) in zip(indices, variable.axes, strict=True):
            if not first <= index <= last:
                raise IndexError(f"index {index} of {variable.name} is outside {first}..{last}")
            flat = flat * (last - first + 1) + int(index) - first
        return variable.offset + flat

    def __getitem__(self, key: Any) -> int:
        return self._values[self._slot(key)]

    def __setitem__(self, key: Any, value: Any) -> None:
        name = self._variable.name
        if not self._writable:
            raise TypeError(f"only effects and initialize may change the state, but this hook sets {name}")
        if value != int(value) or abs(int(value)) > limits.STATE_VALUE:
            raise ValueError(f"{name} holds 32-bit whole numbers, not {value}")
        self._values[self._slot(key)] = int(value)

    def __len__(self) -> int:
        return self._variable.size

    def __iter__(self) -> Iterator[int]:
        return (self._values[self._variable.offset + i] for i in range(len(self)))


class StateView:
    """A hook's first argument: state variables and model constants as attributes, in any case."""

    def __init__(self, arrays: Mapping[str, ArrayView], constants: Mapping[str, float]) -> None:
        self.__dict__.update(_arrays=arrays, _constants=constants)

    def __getattr__(self, name: str) -> Any:
        if (array := self._arrays.get(name.upper())) is not None:
            return array if array._variable.axes else array[()]
        if name.upper() in self._constants:
            return self._constants[name.upper()]
        hint = suggest(name, [*self._arrays, *self._constants])
        raise AttributeError(f"the model has no variable or constant {name}. {hint}")

    def __setattr__(self, name: str, value: Any) -> None:
        if (array := self._arrays.get(name.upper())) is None:
            raise AttributeError(f"the model has no state variable {name}. {suggest(name, self._arrays)}")
        array[()] = value


def call_hook(model: RuleModel, name: str, state: list[int], args: Sequence[Value], *, effect: bool = False) -> float:
    """Run a hook in Python. An effect changes `state` in place; any other hook returns a number."""
    if name not in model.hooks:
        raise ModelError(f"hook {name} is not a function")
    function = getattr(model.hooks[name], "py_func", model.hooks[name])
    arrays = {variable.name.upper(): ArrayView(variable, state, effect) for variable in model.variables}
    constants = {key.upper(): value for key, value in model.parameters.items()}
    simulated = function.arguments(model, state) if isinstance(function, Simulation) else None
    try:
        result = function(StateView(arrays, constants), *args) if simulated is None else function(**simulated)
    except (Exception, SystemExit) as error:
        code = getattr(function, "__code__", None)
        raise _failure(f"hook {name}", error, code.co_filename if code else "") from error
    if effect:
        return 0.0
    number = result.item() if getattr(result, "shape", None) == () else result
    if not isinstance(number, Real) or not math.isfinite(number):
        raise ModelError(f"hook {name} returned {result!r}, not a finite number")
    return float(number)
