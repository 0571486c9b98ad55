"""Tools for analysing and rewriting a model's expressions."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sysmodel.errors import ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Variable
from sysmodel.rules.interpreter import Evaluator
from sysmodel.rules.model import Assignment, Rule, RuleModel

# The operators that have a value for all operands.
_TOTAL = {"const", "param", "state", "add", "neg", "mul", "abs", "min", "max", "real", "count", "select"}
_TOTAL |= {"lt", "le", "eq", "not", "and", "or"}


def slots(variable: Variable, at: Expr) -> range:
    """The places in the state vector that an element of a variable may be at."""
    first, size = (at.data, 1) if at.constant else (0, variable.size)
    return range(variable.offset + first, variable.offset + first + size)


def written(rule: Rule, width: int) -> list[int]:
    """The slots that a rule may change. A hook may change any."""
    if rule.effect is not None:
        return list(range(width))
    return sorted({slot for own in rule.assignments for slot in slots(own.variable, own.at)})


def operands(x: Expr, op: str) -> Iterator[Expr]:
    """The operands of an associative operator, however it is bracketed."""
    if x.op != op:
        yield x
        return
    for arg in x.args:
        yield from operands(arg, op)


def _divides_safely(x: Expr) -> bool:
    return x.op in ("quotient", "remainder", "div") and x.args[1].constant and x.args[1].data != 0


def cannot_fail(x: Expr) -> bool:
    """Whether an expression has a value in every state, so that it needs no guard."""
    return all(node.op in _TOTAL or not node.stateful or _divides_safely(node) for node in ex.walk([x]))


def rewritten(model: RuleModel, change: Callable[[Expr], Expr]) -> RuleModel:
    """The model with a function applied to each guard, rate, assignment, stop and watch."""

    def changed(rule: Rule) -> Rule:
        assignments = tuple(Assignment(own.variable, change(own.at), change(own.value)) for own in rule.assignments)
        return replace(rule, guard=change(rule.guard), rate=change(rule.rate), assignments=assignments)

    return replace(
        model,
        rules=tuple(map(changed, model.rules)),
        stops=tuple(replace(own, condition=change(own.condition), cause=change(own.cause)) for own in model.stops),
        watches=tuple(replace(own, condition=change(own.condition)) for own in model.watches),
    )


class Terms:
    """Hash consing: `shared` makes equal expressions one object, so that they can be compared and analysed once."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._by_structure: dict[tuple[Any, ...], Expr] = {}
        self._shared: dict[Expr, Expr] = {}
        self._reads: dict[Expr, frozenset[int]] = {}

    def shared(self, x: Expr) -> Expr:
        if (found := self._shared.get(x)) is None:
            args = tuple(map(self.shared, x.args))
            key = (x.op, x.kind, x.data.offset if x.op == "state" else x.data, args)
            if (found := self._by_structure.get(key)) is None:
                found = self._by_structure[key] = x if args == x.args else replace(x, args=args)
            self._shared[x] = self._shared[found] = found
        return found

    def reads(self, x: Expr) -> frozenset[int]:
        """The slots that an expression may read. A hook may read any."""
        if not x.stateful:
            return frozenset()
        if x not in self._reads:
            own = range(self._width) if x.op == "hook" else slots(x.data, x.args[0]) if x.op == "state" else ()
            self._reads[x] = frozenset(own).union(*map(self.reads, x.args))
        return self._reads[x]

    def reads_of(self, roots: Iterable[Expr]) -> frozenset[int]:
        return frozenset().union(*map(self.reads, roots))

    def substituted(self, x: Expr, values: Mapping[int, Expr]) -> Expr:
        """An expression with other expressions in place of some slots, which it must read at fixed positions."""
        if self.reads(x).isdisjoint(values):
            return x
        if x.op == "state":
            return values[x.data.offset + x.args[0].data]
        return replace(x, args=tuple(self.substituted(arg, values) for arg in x.args))


def combinations(variables: Sequence[Variable]) -> int:
    return math.prod(variable.high - variable.low + 1 for variable in variables)


def tabulated(x: Expr, domain: Mapping[int, Variable], parameters: Mapping[str, float]) -> list[float]:
    """An expression's value for each combination of some slots' values, the last varying fastest. NaN if it fails."""
    state = [0] * (max(domain, default=0) + 1)
    found = []
    for values in itertools.product(*(range(own.low, own.high + 1) for own in domain.values())):
        for slot, value in zip(domain, values, strict=True):
            state[slot] = value
        try:
            found.append(float(Evaluator(parameters, state)(x)))
        except ModelError:
            found.append(math.nan)
    return found
