"""Typed expressions over a model's state and parameters.

The constructors check types, fold constants and track the range of each integer. An operation that
cannot be folded (a zero divisor, a bad index) stays in the tree and fails only if it is evaluated,
so a guard can protect it.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from sysmodel import limits
from sysmodel.errors import ModelError
from sysmodel.rules import operations
from sysmodel.rules.operations import Value


class Kind(Enum):
    BOOL = "a condition"
    INT = "an integer"
    REAL = "a real number"


Axis = tuple[int, int]
_LARGEST_REAL = 1.797e308
_MOST_FLATTENED = 64  # a wider AND or OR stays nested, so that adding operands one at a time is not quadratic


@dataclass(frozen=True, slots=True)
class Variable:
    """A scalar or array of the state vector; `axes` holds each index's first and last value."""

    name: str
    low: int
    high: int
    offset: int
    axes: tuple[Axis, ...] = ()
    boolean: bool = False
    labels: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(last - first + 1 for first, last in self.axes)

    def label(self, value: int) -> str:
        """A value as the model's author writes it."""
        labels = ("FALSE", "TRUE") if self.boolean else self.labels
        return labels[value] if 0 <= value < len(labels) else str(value)

    def element_name(self, position: int) -> str:
        indices = []
        for first, last in reversed(self.axes):
            position, rest = divmod(position, last - first + 1)
            indices.append(str(first + rest))
        return f"{self.name}[{','.join(reversed(indices))}]" if indices else self.name


@dataclass(frozen=True, slots=True, eq=False)
class Table:
    """Constants that the state selects among. NaN marks an entry that does not exist."""

    name: str
    kind: Kind
    values: tuple[Value, ...]


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Expr:
    """One node. `data` is a constant's value, a name, a Variable, a Table or an index's axis."""

    op: str
    kind: Kind
    args: tuple["Expr", ...] = ()
    data: Any = None
    low: float = -math.inf
    high: float = math.inf
    depth: int = 0
    stateful: bool = False
    hooked: bool = False

    @property
    def constant(self) -> bool:
        return self.op == "const"


def const(value: Value) -> Expr:
    if isinstance(value, bool):
        return Expr("const", Kind.BOOL, data=value)
    if isinstance(value, int) and abs(value) <= limits.INTEGER:
        return Expr("const", Kind.INT, data=value, low=value, high=value)
    if not abs(value) < _LARGEST_REAL:
        raise ModelError("the number is not finite")
    return Expr("const", Kind.REAL, data=float(value))


TRUE, FALSE, ZERO, ONE = const(True), const(False), const(0), const(1)


def parameter(name: str) -> Expr:
    return Expr("param", Kind.REAL, data=name)


def _node(
    op: str, kind: Kind, args: Sequence[Expr], data: Any = None, span: tuple[float, float] = (-math.inf, math.inf)
) -> Expr:
    depth = 1 + max((arg.depth for arg in args), default=0)
    if depth > limits.NESTING:
        raise ModelError(f"the expression is nested more than {limits.NESTING} deep")
    stateful = op in ("state", "hook") or any(arg.stateful for arg in args)
    hooked = op == "hook" or any(arg.hooked for arg in args)
    return Expr(op, kind, tuple(args), data, span[0], span[1], depth, stateful, hooked)


def _fold(op: str, kind: Kind, args: Sequence[Expr], span: tuple[float, float] = (-math.inf, math.inf)) -> Expr:
    if all(arg.constant for arg in args):
        try:
            return const(operations.apply(op, [arg.data for arg in args]))
        except ModelError:
            span = (-math.inf, math.inf)
    return _node(op, kind, args, span=span)


def convert(x: Expr, kind: Kind) -> Expr:
    """`x` as the given kind. Only integers widen; a hook's result is whatever its place needs."""
    if x.kind is kind:
        return x
    if x.op == "hook":
        return _node("hook", kind, x.args, x.data)
    if x.kind is Kind.INT and kind is Kind.REAL:
        return _fold("real", kind, [x])
    hints = {
        (Kind.INT, Kind.BOOL): "Compare it with something. NOT binds tightly: write NOT (X = 0).",
        (Kind.REAL, Kind.INT): "/ always gives a real number; DIV divides integers.",
        (Kind.BOOL, Kind.INT): "COUNT turns conditions into a number.",
    }
    raise ModelError(f"expected {kind.value}, found {x.kind.value}", hint=hints.get((x.kind, kind), ""))


def _alike(args: Sequence[Expr]) -> tuple[Kind, list[Expr]]:
    kind = Kind.REAL if any(arg.kind is Kind.REAL for arg in args) else Kind.INT
    return kind, [convert(arg, kind) for arg in args]


def add(*terms: Expr) -> Expr:
    kind, args = _alike(terms or [ZERO])
    return _fold("add", kind, args, (sum(a.low for a in args), sum(a.high for a in args)))


def negate(x: Expr) -> Expr:
    kind, args = _alike([x])
    return _fold("neg", kind, args, (-x.high, -x.low))


def subtract(a: Expr, b: Expr) -> Expr:
    return add(a, negate(b))


def multiply(*factors: Expr) -> Expr:
    kind, args = _alike(factors)
    low, high = 1.0, 1.0
    for arg in args:
        if math.inf in (-low, high, -arg.low, arg.high):
            return _fold("mul", kind, args)
        corners = [a * b for a in (low, high) for b in (arg.low, arg.high)]
        low, high = min(corners), max(corners)
    return _fold("mul", kind, args, (low, high))


def divide(a: Expr, b: Expr) -> Expr:
    return _fold("div", Kind.REAL, [convert(a, Kind.REAL), convert(b, Kind.REAL)])


def quotient(a: Expr, b: Expr) -> Expr:
    """Integer division, truncated towards zero."""
    reach = max(-a.low, a.high)
    span = (0 if a.low >= 0 and b.low >= 0 else -reach, reach)
    return _fold("quotient", Kind.INT, [convert(a, Kind.INT), convert(b, Kind.INT)], span)


def remainder(a: Expr, b: Expr) -> Expr:
    """What `quotient` leaves; it has the sign of `a`."""
    reach = max(-b.low, b.high, 1) - 1
    span = (0 if a.low >= 0 else -reach, reach)
    return _fold("remainder", Kind.INT, [convert(a, Kind.INT), convert(b, Kind.INT)], span)


def modulo(a: Expr, b: Expr) -> Expr:
    """As Python's %: the result has the sign of `b`."""
    return remainder(add(remainder(a, b), b), b)


def function(name: str, *args: Expr) -> Expr:
    """One of `operations.FUNCTIONS`."""
    return _fold(name, Kind.REAL, [convert(arg, Kind.REAL) for arg in args])


def whole(x: Expr) -> Expr:
    """A real number that must be an integer. A constant too large to be one stays real."""
    if x.constant and (x.data != math.floor(x.data) or abs(x.data) > limits.INTEGER):
        return x
    return _fold("whole", Kind.INT, [x])


def power(base: Expr, exponent: Expr) -> Expr:
    result = function("pow", base, exponent)
    return whole(result) if base.kind is exponent.kind is Kind.INT and exponent.low >= 0 else result


def absolute(x: Expr) -> Expr:
    kind, args = _alike([x])
    return _fold("abs", kind, args, (0, max(-x.low, x.high)))


def extreme(op: str, values: Sequence[Expr]) -> Expr:
    """`min` or `max`."""
    kind, args = _alike(values)
    pick = min if op == "min" else max
    return _fold(op, kind, args, (pick(a.low for a in args), pick(a.high for a in args)))


def count(conditions: Iterable[Expr]) -> Expr:
    return add(*(_fold("count", Kind.INT, [convert(c, Kind.BOOL)], (0, 1)) for c in conditions))


def numeric(x: Expr) -> Expr:
    """A condition as 0 or 1; a number as it is."""
    return count([x]) if x.kind is Kind.BOOL else x


def compare(relation: str, a: Expr, b: Expr) -> Expr:
    """One of < <= > >= = <>. Real numbers have an order, but no equality."""
    if relation in (">", ">="):
        return compare(relation.replace(">", "<"), b, a)
    if relation == "<>":
        return logical_not(compare("=", a, b))
    if relation == "=":
        kind = Kind.BOOL if Kind.BOOL in (a.kind, b.kind) else Kind.INT
        return _fold("eq", Kind.BOOL, [convert(a, kind), convert(b, kind)])
    return _fold("lt" if relation == "<" else "le", Kind.BOOL, _alike([a, b])[1])


def logical_not(x: Expr) -> Expr:
    return _fold("not", Kind.BOOL, [convert(x, Kind.BOOL)])


def _connect(op: str, conditions: Iterable[Expr], neutral: bool) -> Expr:
    args: list[Expr] = []
    for condition in [convert(c, Kind.BOOL) for c in conditions]:
        if not condition.constant:
            args.extend(condition.args if condition.op == op and len(condition.args) < _MOST_FLATTENED else [condition])
        elif condition.data != neutral:
            return condition
    if len(args) < 2:
        return args[0] if args else const(neutral)
    return _node(op, Kind.BOOL, args)


def all_of(conditions: Iterable[Expr]) -> Expr:
    """AND, left to right, stopping at the first false one."""
    return _connect("and", conditions, neutral=True)


def any_of(conditions: Iterable[Expr]) -> Expr:
    """OR, left to right, stopping at the first true one."""
    return _connect("or", conditions, neutral=False)


def position(name: str, axes: Sequence[Axis], indices: Sequence[Expr]) -> Expr:
    """The zero-based, row-major position that `indices` select, each checked against its axis."""
    if len(indices) != len(axes):
        wanted = f"{len(axes)} {'index' if len(axes) == 1 else 'indices'}" if axes else "no index"
        raise ModelError(f"{name} takes {wanted}, not {len(indices)}")
    flat = ZERO
    for (first, last), given in zip(axes, indices, strict=True):
        index = convert(given, Kind.INT)
        if index.constant and first <= index.data <= last:
            index = const(index.data - first)
        else:
            index = _node("index", Kind.INT, [index], (name, first, last), (0, last - first))
        flat = index if flat is ZERO else add(multiply(flat, const(last - first + 1)), index)
    return flat


def state(variable: Variable, at: Expr = ZERO) -> Expr:
    """The element of a state variable at a `position`."""
    return _node("state", Kind.BOOL if variable.boolean else Kind.INT, [at], variable, (variable.low, variable.high))


def lookup(table: Table, at: Expr) -> Expr:
    """The entry of a table at a position that is known to lie inside it."""
    if at.constant and not math.isnan(table.values[at.data]):
        return const(table.values[at.data])
    if table.kind is Kind.INT:
        return _node("lookup", table.kind, [at], table, (min(table.values), max(table.values)))
    return _node("lookup", table.kind, [at], table)


def select(options: Sequence[Expr], at: Expr) -> Expr:
    """The option at a position that is known to lie inside them."""
    if at.constant:
        chosen: Expr = options[at.data]
        return chosen
    kind, args = (Kind.BOOL, list(options)) if all(o.kind is Kind.BOOL for o in options) else _alike(options)
    return _node("select", kind, [at, *args], span=(min(a.low for a in args), max(a.high for a in args)))


def choice(condition: Expr, yes: Expr, no: Expr) -> Expr:
    return select([no, yes], count([condition]))


def hook(name: str, args: Sequence[Expr] = ()) -> Expr:
    """A call of a Python hook. It is a real number until `convert` asks for something else."""
    return _node("hook", Kind.REAL, args, name)


def walk(roots: Iterable[Expr]) -> Iterator[Expr]:
    """Every node under the roots, once."""
    seen: set[int] = set()
    pending = list(roots)
    while pending:
        node = pending.pop()
        if id(node) not in seen:
            seen.add(id(node))
            pending.extend(node.args)
            yield node
