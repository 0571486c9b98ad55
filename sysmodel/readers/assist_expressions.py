"""ASSIST's names and expressions.

An expression has two readings. Conditions, indices and destinations are ASSIST's own, where constants
fold. Rates are SURE's, where every constant is a named real parameter; `rate` selects that reading.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from sysmodel import limits
from sysmodel.errors import ModelError, suggest
from sysmodel.parsing.syntax import Document, Node, number
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import Draft
from sysmodel.rules.expressions import Axis, Expr, Kind, Table, Variable
from sysmodel.rules.hooks import HookFile
from sysmodel.rules.interpreter import constant_value
from sysmodel.rules.sure_constants import BUILT_INS, Constants, check_arity

_LIST_BUILT_INS = ("SUM", "MIN", "MAX", "COUNT", "ANY", "ALL", "SIZE")


@dataclass(frozen=True)
class Values:
    """A scalar (no axes) or an array, in row-major order."""

    axes: tuple[Axis, ...]
    items: Sequence[Expr]


@dataclass(frozen=True)
class Macro:
    """A FUNCTION, IMPLICIT or VARIABLE, expanded where it is used."""

    parameters: tuple[str, ...]
    body: Node


@dataclass(frozen=True)
class Argument:
    """A macro's argument, still to be read in the scope of the call."""

    node: Node
    scope: "Scope"


Scope = Mapping[str, Expr | Argument]


def sure_names(name: str, axes: Sequence[Axis]) -> list[str]:
    """What SURE calls a constant's elements: R_1, or M_1_2."""
    indices = itertools.product(*(range(first, last + 1) for first, last in axes))
    return ["_".join([name, *map(str, index)]) for index in indices]


class Expressions:
    def __init__(self, document: Document, draft: Draft, sure: Constants, hooks: HookFile | None) -> None:
        self.document, self.draft, self.sure, self.hooks = document, draft, sure, hooks
        self.names: dict[str, Values | Variable | Macro] = {
            "TRUE": Values((), [ex.TRUE]),
            "FALSE": Values((), [ex.FALSE]),
        }
        self._expanded: dict[tuple[str, bool], Values] = {}
        self._tables: dict[tuple[str, bool], Table] = {}
        self._steps = self._depth = 0

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > limits.EXPANSION_STEPS:
            raise ModelError(f"the model expands to more than {limits.EXPANSION_STEPS:,} terms")

    def declare(self, spelling: str, meaning: Values | Variable | Macro) -> None:
        if spelling.upper() in self.names:
            raise ModelError(f"{spelling} is already defined")
        self.names[spelling.upper()] = meaning

    def read(self, node: Node, scope: Scope, rate: bool = False, kind: Kind | None = None) -> Expr:
        self._depth += 1
        try:
            self.spend(1)
            if self._depth > limits.NESTING:
                raise ModelError(f"this is nested more than {limits.NESTING} deep, or defined in terms of itself")
            if (method := getattr(self, f"_read_{node.data}", None)) is None:
                raise ModelError("expected a single value here")
            result: Expr = method(node, scope, rate)
            return result if kind is None else ex.convert(result, kind)
        except ModelError as error:
            error.locate(self.document.where(node))
            raise
        finally:
            self._depth -= 1

    def integer(self, node: Node, scope: Scope) -> int:
        with self.document.at(node):
            return int(constant_value(self.read(node, scope, kind=Kind.INT), self.sure.values))

    def slots(self, node: Node, scope: Scope, rate: bool = False) -> Iterator[Expr | None]:
        """A list flattened, with `n OF v` repeated. An empty slot is None."""
        if node.data == "repeat":
            times, repeated = self._times(node, scope), list(self.slots(node.args[1], scope, rate))
            self.spend(times * len(repeated))
            yield from repeated * times
        elif node.data == "slot" and not node.args:
            yield None
        elif node.data in ("group", "slot"):
            for part in node.args:
                yield from self.slots(part, scope, rate)
        else:
            yield from self.values(node, scope, rate).items

    def _times(self, repeat: Node, scope: Scope) -> int:
        times = self.integer(repeat.args[0], scope)
        if not 0 <= times <= limits.ARRAY_ELEMENTS:
            message = f"a value can be repeated 0 to {limits.ARRAY_ELEMENTS:,} times, not {times:,}"
            raise ModelError(message, self.document.where(repeat))
        return times

    def values(self, node: Node, scope: Scope, rate: bool) -> Values:
        """A definition or an argument, which may be a whole array or a slice."""
        with self.document.at(node):
            if node.data == "boolean":
                inner = self.values(node.args[0], scope, rate=False)
                return Values(inner.axes, [ex.convert(item, Kind.BOOL) for item in inner.items])
            if node.data == "array":
                return self._array(node, scope, rate)
            if node.data == "name":
                return self._named(node.args[0], scope, rate)
            if node.data == "element" and any(index.data in ("every", "span") for index in node.args[1:]):
                return self._slice(node, scope, rate)
            return Values((), [self.read(node, scope, rate)])

    def _array(self, node: Node, scope: Scope, rate: bool) -> Values:
        rows: list[Values] = []
        for item in node.args:
            times = 1
            while item.data == "repeat":
                times, item = times * self._times(item, scope), item.args[1]
            row = self.values(item, scope, rate)
            if (len(rows) + times) * len(row.items) > limits.ARRAY_ELEMENTS:
                raise ModelError(f"the array has more than {limits.ARRAY_ELEMENTS:,} elements")
            self.spend(times * len(row.items))
            rows += [row] * times
        if not rows or any(row.axes != rows[0].axes for row in rows):
            raise ModelError("an array needs at least one element, and a table rows of one length")
        items = [item for row in rows for item in row.items]
        kind = Kind.REAL if any(item.kind is Kind.REAL for item in items) else items[0].kind
        return Values(((1, len(rows)), *rows[0].axes), [ex.convert(item, kind) for item in items])

    def _slice(self, node: Node, scope: Scope, rate: bool) -> Values:
        name, *indices = node.args
        whole = self._named(name, scope, rate)
        ex.position(name, whole.axes, [ex.ZERO] * len(indices))
        choices = []
        for index, axis in zip(indices, whole.axes, strict=True):
            if index.data in ("every", "span"):
                first, last = [self.integer(end, scope) for end in index.args] or axis
                if not axis[0] <= first <= last <= axis[1]:
                    raise ModelError(f"{first}..{last} is not a part of {name}'s {axis[0]}..{axis[1]}")
                choices.append([ex.const(i) for i in range(first, last + 1)])
            else:
                choices.append([self.read(index, scope, kind=Kind.INT)])
        items = [self._pick(name, whole.axes, chosen, scope, rate) for chosen in itertools.product(*choices)]
        return Values(((1, len(items)),), items)

    def _named(self, spelling: str, scope: Scope, rate: bool) -> Values:
        name = spelling.upper()
        if (local := scope.get(name)) is not None:
            if isinstance(local, Expr):
                return Values((), [local])
            return self.values(local.node, local.scope, rate)
        if (name, rate) not in self._expanded:
            self._expanded[name, rate] = self._expand(spelling, rate)
        self.spend(len(self._expanded[name, rate].items) // 16)
        return self._expanded[name, rate]

    def _expand(self, spelling: str, rate: bool) -> Values:
        name = spelling.upper()
        match meaning := self.names.get(name):
            case Variable():
                return Values(meaning.axes, [ex.state(meaning, ex.const(i)) for i in range(meaning.size)])
            case Macro():
                check_arity(spelling, len(meaning.parameters), 0)
                self._depth += 1
                if self._depth > limits.NESTING:
                    raise ModelError(f"{spelling} is nested too deeply, or defined in terms of itself")
                expansion = self.values(meaning.body, {}, rate)
                self._depth -= 1
                return expansion
            case Values() if rate and meaning.items[0].kind is not Kind.BOOL:
                return Values(meaning.axes, [ex.parameter(element) for element in sure_names(name, meaning.axes)])
            case Values():
                return meaning
        if name in self.sure.values:
            return Values((), [ex.parameter(name)])
        raise ModelError(f"unknown name {spelling}", hint=suggest(name, [*self.names, *self.sure.values]))

    def _pick(self, spelling: str, axes: Sequence[Axis], indices: Sequence[Expr], scope: Scope, rate: bool) -> Expr:
        name, at = spelling.upper(), ex.position(spelling, axes, indices)
        meaning = None if name in scope else self.names.get(name)
        if isinstance(meaning, Variable):
            return ex.state(meaning, at)
        items = self._named(spelling, scope, rate).items
        if at.constant or not isinstance(meaning, Values):
            return ex.select(items, at)
        if (name, rate) not in self._tables:
            entries = tuple(constant_value(item, self.sure.values) for item in items)
            self._tables[name, rate] = Table(spelling, items[0].kind, entries)
        return ex.lookup(self._tables[name, rate], at)

    def _read_number(self, node: Node, scope: Scope, rate: bool) -> Expr:
        return ex.const(number(node.args[0]))

    def _read_name(self, node: Node, scope: Scope, rate: bool) -> Expr:
        found = self._named(node.args[0], scope, rate)
        if found.axes:
            raise ModelError(f"{node.args[0]} is an array", hint="Index it, or pass it to SUM, COUNT or the like.")
        return found.items[0]

    def _read_element(self, node: Node, scope: Scope, rate: bool) -> Expr:
        name, *indices = node.args
        axes = self._named(name, scope, rate).axes
        return self._pick(name, axes, [self.read(index, scope, kind=Kind.INT) for index in indices], scope, rate)

    def _read_group(self, node: Node, scope: Scope, rate: bool) -> Expr:
        if len(node.args) != 1 or not node.args[0].args:
            raise ModelError("expected a single value in these brackets", hint="Numbers take a decimal point.")
        return self.read(node.args[0].args[0], scope, rate)

    def _read_joined(self, node: Node, scope: Scope, rate: bool) -> Expr:
        """`LAM^I` names LAM1, LAM2 and so on."""
        stem, *tails = node.args
        if stem.data != "name":
            raise ModelError("^ joins a name and a number", hint="A power is written **.")
        suffixes = [self.read(tail, scope, kind=Kind.INT) for tail in tails]
        if all(suffix.constant for suffix in suffixes):
            spelling = stem.args[0] + "".join(str(suffix.data) for suffix in suffixes)
            if spelling.upper() not in self.names and spelling.upper() not in self.sure.values:
                raise ModelError(f"unknown name {spelling}", hint="^ joins a name and a number; a power is written **.")
            return self._named(spelling, scope, rate).items[0]
        if not math.prod(suffix.high - suffix.low + 1 for suffix in suffixes) <= limits.ARRAY_ELEMENTS:
            raise ModelError("^ could name too many constants here")
        axes = [(int(suffix.low), int(suffix.high)) for suffix in suffixes]
        names = (stem.args[0].upper() + joined.replace("_", "") for joined in sure_names("", axes))
        table = Table(self.document.excerpt(node), Kind.REAL, tuple(self.sure.values.get(n, math.nan) for n in names))
        self.spend(len(table.values) // 16)
        return ex.lookup(table, ex.position(table.name, axes, suffixes))

    def _read_unary(self, node: Node, scope: Scope, rate: bool) -> Expr:
        if node.signs == ["NOT"]:
            return ex.logical_not(self.read(node.args[0], scope))
        operand = self.read(node.args[0], scope, rate)
        return ex.negate(operand) if node.signs == ["-"] else ex.add(operand)

    def _read_power(self, node: Node, scope: Scope, rate: bool) -> Expr:
        base, exponent = node.args[0], self.read(node.args[1], scope, rate)
        negated = base.data == "unary" and base.signs == ["-"]
        if negated:
            message = "-A**B is (-A)**B to ASSIST but -(A**B) in a rate, which SURE reads; add brackets"
            self.draft.warn("negated-power", message, self.document.where(node))
        if not rate:
            return ex.power(self.read(base, scope), exponent)
        result = ex.function("pow", self.read(base.args[0] if negated else base, scope, rate), exponent)
        return ex.negate(result) if negated else result

    def _read_product(self, node: Node, scope: Scope, rate: bool) -> Expr:
        # Everything up to the last integer operator is integer arithmetic, in a rate too.
        exact = max((i + 2 for i, sign in enumerate(node.signs) if sign not in "*/"), default=0)
        first, *rest = [self.read(arg, scope, rate and i >= exact) for i, arg in enumerate(node.args)]
        factors = [first]
        for sign, operand in zip(node.signs, rest, strict=True):
            if sign == "*":
                factors.append(operand)
                continue
            left = ex.multiply(*factors) if len(factors) > 1 else factors[0]
            if sign == "CYC":
                factors = [ex.add(ex.ONE, ex.remainder(ex.subtract(ex.convert(left, Kind.INT), ex.ONE), operand))]
            else:
                factors = [{"/": ex.divide, "DIV": ex.quotient, "MOD": ex.remainder}[sign](left, operand)]
        return ex.multiply(*factors) if len(factors) > 1 else factors[0]

    def _read_sum(self, node: Node, scope: Scope, rate: bool) -> Expr:
        terms = [self.read(arg, scope, rate) for arg in node.args]
        return ex.add(*(ex.negate(t) if sign == "-" else t for sign, t in zip(["+", *node.signs], terms, strict=True)))

    def _read_relation(self, node: Node, scope: Scope, rate: bool) -> Expr:
        return ex.compare(node.signs[0], self.read(node.args[0], scope), self.read(node.args[1], scope))

    def _read_same(self, node: Node, scope: Scope, rate: bool) -> Expr:
        return reduce(lambda a, b: ex.compare("=", a, b), [self.read(arg, scope) for arg in node.args])

    def _read_both(self, node: Node, scope: Scope, rate: bool) -> Expr:
        return ex.all_of([self.read(arg, scope, kind=Kind.BOOL) for arg in node.args])

    def _read_either(self, node: Node, scope: Scope, rate: bool) -> Expr:
        first, *rest = [self.read(arg, scope, kind=Kind.BOOL) for arg in node.args]
        options = [first]
        for sign, operand in zip(node.signs, rest, strict=True):
            if sign == "XOR":
                options = [ex.compare("<>", ex.any_of(options), operand)]
            else:
                options.append(operand)
        return ex.any_of(options)

    def _read_call(self, node: Node, scope: Scope, rate: bool) -> Expr:
        spelling, *args = node.args
        name = spelling.upper()
        if isinstance(macro := self.names.get(name), Macro):
            check_arity(spelling, len(macro.parameters), len(args))
            inner = {key: Argument(arg, scope) for key, arg in zip(macro.parameters, args, strict=True)}
            if macro.body.data == "boolean":
                return self.read(macro.body.args[0], inner, kind=Kind.BOOL)
            return self.read(macro.body, inner, rate)
        if name in BUILT_INS:
            check_arity(name, BUILT_INS[name][1], len(args))
            return _built_in(name, [self.read(arg, scope, rate) for arg in args], rate)
        if name in _LIST_BUILT_INS:
            items = [item for arg in args for item in self.values(arg, scope, rate).items]
            self.spend(len(items) // 4)
            return _list_built_in(name, items)
        if (hook := self.find_hook(spelling)) is not None:
            return ex.hook(hook, [self.read(arg, scope) for arg in args])
        macros = [key for key, meaning in self.names.items() if isinstance(meaning, Macro)]
        hint = suggest(name, [*macros, *BUILT_INS, *_LIST_BUILT_INS, *(self.hooks.names if self.hooks else ())])
        if self.hooks is None:
            hint += ' If it is a hook, name its file with --hooks or a HOOKS "file.py"; line.'
        raise ModelError(f"unknown function {spelling}", hint=hint.strip())

    def find_hook(self, name: str) -> str | None:
        return self.hooks.find(name) if self.hooks else None

    def is_hook(self, node: Node) -> bool:
        """Whether a node is a call of something that the model itself does not define."""
        name = node.args[0].upper() if node.data == "call" else "SUM"
        return name not in self.names and name not in BUILT_INS and name not in _LIST_BUILT_INS


def _built_in(name: str, args: list[Expr], rate: bool) -> Expr:
    if name == "ABS":
        return ex.absolute(args[0])
    result = ex.function(BUILT_INS[name][0], *(args * 2 if name == "FACT" else args))
    counts = name in ("FACT", "COMB", "PERM") and all(arg.kind is Kind.INT for arg in args)
    return ex.whole(result) if counts and not rate else result


def _list_built_in(name: str, items: list[Expr]) -> Expr:
    if not items:
        raise ModelError(f"{name} needs at least one argument")
    match name:
        case "SUM":
            return ex.add(*items)
        case "COUNT":
            return ex.count(items)
        case "ANY":
            return ex.any_of(items)
        case "ALL":
            return ex.all_of(items)
        case "SIZE":
            return ex.const(len(items))
    return ex.extreme(name.lower(), items)
