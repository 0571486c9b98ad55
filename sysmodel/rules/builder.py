"""Builds a rule model in Python, with no file."""

import itertools
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from sysmodel.errors import Location, ModelError, suggest
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import Draft, assign, initialized
from sysmodel.rules.expressions import Expr, Kind, Variable
from sysmodel.rules.model import Assignment, Cause, HookFunction, Rule, RuleModel, Timing
from sysmodel.rules.sure_constants import Constants, Overrides


def _expr(value: Any) -> Expr:
    if isinstance(value, Term):
        return value._expr
    number = value.item() if hasattr(value, "item") else value
    if not isinstance(number, Real):
        raise ModelError(f"expected a number or a term of the model, not {value!r}")
    return ex.const(number if isinstance(number, int) else float(number))


def _binary(build: Callable[[Expr, Expr], Expr]) -> Callable[["Term", Any], "Term"]:
    return lambda self, other: Term(build(self._expr, _expr(other)))


def _reflected(build: Callable[[Expr, Expr], Expr]) -> Callable[["Term", Any], "Term"]:
    return lambda self, other: Term(build(_expr(other), self._expr))


def _relation(sign: str) -> Callable[["Term", Any], "Term"]:
    return _binary(lambda a, b: ex.compare(sign, a, b))


def _number(x: Expr) -> Expr:
    return ex.count([x]) if x.kind is Kind.BOOL else x


def _plus(a: Expr, b: Expr) -> Expr:
    """A sum that stays flat however many terms Python's `sum` adds."""
    return ex.add(*(a.args if a.op == "add" else [_number(a)]), _number(b))


def _modulo(a: Expr, b: Expr) -> Expr:
    return ex.remainder(ex.add(ex.remainder(a, b), b), b)


class Term:
    """An expression over a model's state and parameters. Combine conditions with &, | and ~."""

    __array_ufunc__ = None

    def __init__(self, expression: Expr) -> None:
        self._expr = expression

    __add__, __radd__ = _binary(_plus), _reflected(_plus)
    __sub__, __rsub__ = _binary(ex.subtract), _reflected(ex.subtract)
    __mul__ = __rmul__ = _binary(lambda a, b: ex.multiply(_number(a), _number(b)))
    __truediv__, __rtruediv__ = _binary(ex.divide), _reflected(ex.divide)
    __pow__, __rpow__ = _binary(ex.power), _reflected(ex.power)
    __mod__ = _binary(_modulo)
    __floordiv__ = _binary(lambda a, b: ex.quotient(ex.subtract(a, _modulo(a, b)), b))
    __and__ = __rand__ = _binary(lambda a, b: ex.all_of([a, b]))
    __or__ = __ror__ = _binary(lambda a, b: ex.any_of([a, b]))
    __lt__, __le__, __gt__, __ge__ = _relation("<"), _relation("<="), _relation(">"), _relation(">=")
    __eq__, __ne__ = _relation("="), _relation("<>")  # type: ignore[assignment]

    def __hash__(self) -> int:
        return id(self)

    def __neg__(self) -> "Term":
        return Term(ex.negate(self._expr))

    def __abs__(self) -> "Term":
        return Term(ex.absolute(self._expr))

    def __invert__(self) -> "Term":
        return Term(ex.logical_not(self._expr))

    def __bool__(self) -> bool:
        raise ModelError("a term has no truth value until the model runs", hint="Use &, | and ~ for and, or and not.")


class Array:
    """An array of the state, indexed from 0 by a number or a term."""

    def __init__(self, variable: Variable) -> None:
        self._variable = variable

    def __getitem__(self, index: Any) -> Term:
        return Term(ex.state(self._variable, ex.position(self._variable.name, self._variable.axes, [_expr(index)])))

    def __len__(self) -> int:
        return self._variable.size

    def __iter__(self) -> Iterator[Term]:
        return (self[i] for i in range(len(self)))


def _caller() -> Location:
    """The user's line that called a method of the builder."""
    frame = sys._getframe(2)
    return Location(frame.f_code.co_filename, frame.f_lineno)


class ModelBuilder:
    """Variables, parameters and rules, added one at a time. The verbs take it in place of a file.

    Wherever a term is wanted, a function of the state serves as a hook; `hook` passes it arguments.
    """

    def __init__(self, name: str = "model", *, time: float | None = None) -> None:
        self.name = name
        self._time = time
        self._draft = Draft(name)
        self._start: list[int] = []
        self._parameters: dict[str, float] = {}
        self._hooks: dict[str, HookFunction] = {}
        self._importance: Expr | None = None
        self._trim: tuple[Expr, ...] = ()
        self._initialize: str | None = None

    def _claim(self, name: str) -> None:
        if name.upper() in map(str.upper, [*self._parameters, *(variable.name for variable in self._draft.variables)]):
            raise ModelError(f"{name} is already defined")

    def parameter(self, name: str, value: float) -> Term:
        """A real number that `set=` can override without compiling again."""
        self._claim(name)
        self._parameters[name] = float(_expr(value).data)
        return Term(ex.parameter(name))

    def _declare(self, name: str, low: int, high: int, axes: Sequence[ex.Axis], start: Iterable[int]) -> Variable:
        self._claim(name)
        if not (isinstance(low, Integral) and isinstance(high, Integral)):
            raise ModelError(f"the range of {name} must be whole numbers, not {low!r}..{high!r}")
        variable = self._draft.add_variable(name, (int(low), int(high)), axes)
        values = list(itertools.islice(start, variable.size))
        if len(values) != variable.size or not all(isinstance(value, Integral) for value in values):
            raise ModelError(f"{name} needs {variable.size} whole-number start value(s), not {values}")
        self._start += map(int, values)
        return variable

    def variable(self, name: str, low: int, high: int, *, start: int) -> Term:
        """An integer of the state, within low..high."""
        return Term(ex.state(self._declare(name, low, high, (), [start])))

    def array(self, name: str, size: int, low: int, high: int, *, start: int | Sequence[int]) -> Array:
        """`size` integers of the state, each within low..high."""
        if isinstance(start, Iterable) and len(start) != size:
            raise ModelError(f"{name} has {size} elements, but {len(start)} start values")
        values = start if isinstance(start, Iterable) else itertools.repeat(start)
        return Array(self._declare(name, low, high, [(0, size - 1)], values))

    def hook(self, function: HookFunction, *args: Any) -> Term:
        """A call of `function(state, *args)`."""
        name = next((key for key, known in self._hooks.items() if known is function), None)
        if name is None:
            name = getattr(function, "__name__", "hook")
            name = f"{name}_{len(self._hooks)}" if name in self._hooks else name
            self._hooks[name] = function
        return Term(ex.hook(name, [_expr(arg) for arg in args]))

    def _term(self, value: Any, kind: Kind | None = None) -> Expr:
        x = _expr(self.hook(value) if callable(value) else value)
        return x if kind is None else ex.convert(x, kind)

    def _change(self, to: Any) -> tuple[tuple[Assignment, ...], Expr | None]:
        if not isinstance(to, Mapping):
            if (effect := self._term(to)).op != "hook":
                raise ModelError("`to` is a dict from variables to their new values, or a hook")
            return (), effect
        targets = [_expr(target) for target in to]
        if not all(x.op == "state" and any(x.data is own for own in self._draft.variables) for x in targets):
            raise ModelError("the keys of `to` must be this model's variables, or elements of its arrays")
        pairs = zip(targets, to.values(), strict=True)
        return tuple(assign(x.data, x.args[0], self._term(value)) for x, value in pairs), None

    def _add(
        self,
        name: str,
        when: Any,
        to: Any,
        timing: Timing,
        numbers: Sequence[Any],
        where: Location,
        costs: Mapping[str, Any] | None = None,
    ) -> None:
        rate, *moments = (self._term(number, Kind.REAL) for number in numbers)
        mean, deviation = moments or (None, None)
        name = name or f"rule {len(self._draft.rules) + 1}"
        guard = self._term(when, Kind.BOOL)
        priced = tuple((reward, self._term(cost, Kind.REAL)) for reward, cost in (costs or {}).items())
        self._draft.add_rule(Rule(name, guard, timing, rate, *self._change(to), mean, deviation, where, costs=priced))

    def rule(
        self,
        *,
        to: Any,
        rate: Any,
        when: Any = True,
        fast: bool = False,
        name: str = "",
        costs: Mapping[str, Any] | None = None,
    ) -> None:
        """An exponential transition. Every value in `to` reads the state that is being left.

        `costs` says what each firing adds to some rewards.
        """
        self._add(name, when, to, Timing.FAST if fast else Timing.SLOW, [rate], _caller(), costs)

    def recovery(
        self, *, to: Any, mean: Any, deviation: Any, probability: Any = 1.0, when: Any = True, name: str = ""
    ) -> None:
        """A fast transition known only by the mean and standard deviation of its time."""
        self._add(name, when, to, Timing.RECOVERY, [probability, mean, deviation], _caller())

    def death(self, name: str, when: Any) -> None:
        self._draft.add_stop(Cause(name), self._term(when), _caller())

    def prune(self, name: str, when: Any) -> None:
        """States that are not followed further, and count in upper bounds only."""
        self._draft.add_stop(Cause(name, pruned=True), self._term(when), _caller())

    def sample(self, name: str, value: Any) -> None:
        """A statistic, reported as its mean given failure."""
        self._draft.add_statistic(name, self._term(value), _caller())

    def reward(self, name: str, rate: Any, *, while_down: bool = False) -> None:
        """A rate of work in each state. In a failed state it is 0, unless `while_down`."""
        self._draft.add_reward(name, self._term(rate), while_down, _caller())

    def importance(self, value: Any) -> None:
        """A guess at the chance of failure from a state, for the sampler to steer by."""
        self._importance = self._term(value, Kind.REAL)

    def trim(self, faults_needed: Any, fault_rate_limit: Any) -> None:
        """What `bounds` may assume of a state: failure needs this many more faults, which come no faster than this."""
        self._trim = (self._term(faults_needed, Kind.REAL), self._term(fault_rate_limit, Kind.REAL))

    def initialize(self, function: HookFunction) -> None:
        """A hook that adjusts the start state."""
        self._initialize = self.hook(function)._expr.data

    def models(self, overrides: Overrides, run_code: bool = True) -> list[RuleModel]:
        if not self._draft.variables:
            raise ModelError("the model has no variables")
        given, parameters = Constants(overrides), dict(self._parameters)
        spellings = {name.upper(): name for name in parameters}
        for name in overrides:
            if name.upper() not in spellings:
                raise ModelError(f"the model has no parameter {name}", hint=suggest(name, parameters))
            parameters[spellings[name.upper()]] = given.override(name.upper())
        if self._time is not None and not 0 < self._time < math.inf:
            raise ModelError(f"time must be above 0, not {self._time}")
        time = None if self._time is None else float(self._time)
        hooks = dict(self._hooks) if run_code else {}
        model = self._draft.finish(
            self._start, parameters=parameters, hooks=hooks, importance=self._importance, trim=self._trim, time=time
        )
        for x in ex.walk(model.expressions()):
            if x.op in ("state", "param") and x.data not in (model.variables if x.op == "state" else parameters):
                raise ModelError(f"{getattr(x.data, 'name', x.data)} belongs to another model")
        return [
            replace(model, starts=()) if self._initialize and not run_code else initialized(model, self._initialize)
        ]
