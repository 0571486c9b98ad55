"""Real-valued formulas over a system's parameters and the time, evaluated on arrays.

The operators are Open-PSA's. A deviate evaluates to its mean.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from sysmodel.errors import Location, ModelError, suggest
from sysmodel.systems import periodic
from sysmodel.systems.ordering import in_order

TIME = "time"
UNSET = "?"  # the formula of a parameter that the user must set


@dataclass(frozen=True, slots=True)
class Call:
    op: str
    args: tuple["Formula", ...]


Formula = float | str | Call  # a number, the name of a parameter or TIME, or an operation


def repairable_down(initial: Any, rate: Any, repair: Any, time: Any) -> Any:
    """A two-state Markov component's unavailability: q exp(-s t) + rate / s * (1 - exp(-s t)), s = rate + repair."""
    total = np.maximum(rate + repair, 1e-300)
    return initial * np.exp(-total * time) - rate / total * np.expm1(-total * time)


def _lognormal_mean(*args: Any) -> Any:
    return args[0] if len(args) == 3 else np.exp(args[0] + args[1] ** 2 / 2)


def _histogram_mean(start: Any, *bins: Any) -> Any:
    """Each bin is its upper bound and a value, which is drawn with a chance in proportion to the bin's width."""
    ends, values = bins[::2], bins[1::2]
    return sum((b - a) * x for x, a, b in zip(values, (start, *ends), ends, strict=False)) / (ends[-1] - start)


def _switch(*args: Any) -> Any:
    return reduce(lambda rest, i: np.where(args[i], args[i + 1], rest), range(len(args) - 3, -1, -2), args[-1])


def _folded(function: Any) -> Callable[..., Any]:
    return lambda *args: reduce(function, args)


_ANY, _SEVERAL, _ODD = range(1, 10**9), range(2, 10**9), range(1, 10**9, 2)
# Each operator's function, and the numbers of arguments that it can take.
OPERATORS: dict[str, tuple[Callable[..., Any], Any]] = {
    **{name: (getattr(np, name), [1]) for name in ("abs", "acos", "asin", "atan", "ceil", "floor", "exp", "sqrt")},
    **{name: (getattr(np, name), [1]) for name in ("cos", "sin", "tan", "cosh", "sinh", "tanh", "log", "log10")},
    "pi": (lambda: math.pi, [0]),
    "neg": (np.negative, [1]),
    "add": (_folded(np.add), _ANY),
    "sub": (_folded(np.subtract), _SEVERAL),
    "mul": (_folded(np.multiply), _ANY),
    "div": (_folded(np.divide), _SEVERAL),
    "min": (_folded(np.minimum), _ANY),
    "max": (_folded(np.maximum), _ANY),
    "mean": (lambda *args: sum(args) / len(args), _ANY),
    "pow": (np.power, [2]),
    "mod": (lambda a, b: np.fmod(np.trunc(a), np.trunc(b)), [2]),
    "not": (np.logical_not, [1]),
    "and": (_folded(np.logical_and), _SEVERAL),
    "or": (_folded(np.logical_or), _SEVERAL),
    "eq": (np.equal, [2]),
    "df": (np.not_equal, [2]),
    "lt": (np.less, [2]),
    "gt": (np.greater, [2]),
    "leq": (np.less_equal, [2]),
    "geq": (np.greater_equal, [2]),
    "ite": (np.where, [3]),
    "switch": (_switch, _ODD),
    "exponential": (lambda rate, time: -np.expm1(-rate * time), [2]),
    "glm": (repairable_down, [4]),
    "weibull": (lambda scale, shape, shift, time: -np.expm1(-((np.maximum(time - shift, 0) / scale) ** shape)), [4]),
    "periodic_test": (periodic.unavailability, [4, 5, 11]),
    "uniform_deviate": (lambda low, high: (low + high) / 2, [2]),
    "normal_deviate": (lambda mean, _: mean, [2]),
    "lognormal_deviate": (_lognormal_mean, [2, 3]),
    "gamma_deviate": (np.multiply, [2]),
    "beta_deviate": (lambda a, b: a / (a + b), [2]),
    "histogram": (_histogram_mean, _ODD[1:]),
}


def call(op: str, *args: Formula) -> Call:
    if op not in OPERATORS:
        raise ModelError(f"unknown function {op}", hint=suggest(op, OPERATORS))
    if len(args) not in OPERATORS[op][1]:
        raise ModelError(f"{op} cannot take {len(args)} {'argument' if len(args) == 1 else 'arguments'}")
    return Call(op, args)


def names_in(formula: Formula) -> Iterator[str]:
    if isinstance(formula, str):
        yield formula
    elif isinstance(formula, Call):
        for arg in formula.args:
            yield from names_in(arg)


def evaluate(formula: Formula, values: Mapping[str, Any]) -> Any:
    """What is undefined comes out as NaN or infinity, for the caller to refuse."""
    if isinstance(formula, Call):
        with np.errstate(all="ignore"):
            return np.asarray(OPERATORS[formula.op][0](*(evaluate(arg, values) for arg in formula.args)), np.float64)
    return values[formula] if isinstance(formula, str) else formula


@dataclass(frozen=True)
class Parameter:
    formula: Formula
    where: Location | None = None
    missing: ModelError | None = None  # what to say if it is still UNSET when it is needed


class Parameters:
    """Named formulas, checked, and put in an order in which each follows those that it uses."""

    def __init__(self, given: Mapping[str, Parameter]) -> None:
        self.given = given
        for name, parameter in given.items():
            if parameter.formula == UNSET:
                hint = f"Give one with --set {name}=..."
                raise parameter.missing or ModelError(f"the parameter {name} has no value", parameter.where, hint)
            self.check(parameter.formula, parameter.where)
        self._order = in_order(
            given, lambda name: set(names_in(given[name].formula)) - {TIME}, lambda n: given[n].where
        )

    def check(self, formula: Formula, where: Location | None) -> None:
        for name in names_in(formula):
            if name not in self.given and name != TIME:
                raise ModelError(f"unknown parameter {name}", where, suggest(name, self.given))

    def depends(self, formulas: Iterable[Formula], names: Iterable[str]) -> bool:
        """Whether any of the formulas uses any of the names, directly or not."""
        tainted = set(names)
        for name in self._order:
            if not tainted.isdisjoint(names_in(self.given[name].formula)):
                tainted.add(name)
        return any(not tainted.isdisjoint(names_in(formula)) for formula in formulas)

    def values(self, time: Any, fixed: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Every parameter's value. `time` and the `fixed` values may be arrays that broadcast together."""
        values = {TIME: time, **(fixed or {})}
        for name in self._order:
            if name not in values:
                values[name] = evaluate(self.given[name].formula, values)
        return values
