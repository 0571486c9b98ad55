"""A rule model's failure modes, found from its logic: each death condition, and each side of an OR within one."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import tangible
from sysmodel.rules.expressions import Expr
from sysmodel.rules.model import Cause, RuleModel, Stop
from sysmodel.rules.terms import Terms, cannot_fail, operands

MOST_MODES = 1024  # past this, neighbouring sides of an OR share a mode
_MOST_PRODUCTS = 64  # an AND of several ORs is multiplied out only if that gives no more modes than this
_LONGEST_NAME = 80
_INFIX = {"add": "+", "mul": "*", "div": "/", "and": "AND", "or": "OR", "lt": "<", "le": "<=", "eq": "="}


class Modes(NamedTuple):
    """`model` stops where the original does. Its causes are the modes, and a state has the first that holds there."""

    model: RuleModel
    conditions: list[Expr]  # of each cause but the last, which is the dead end


def _words(x: Expr, bracketed: bool = False) -> Iterator[str]:
    if x.constant:
        yield f"{x.data:g}"
    elif x.op == "state" and x.args[0].constant:
        yield x.data.element_name(x.args[0].data)
    elif x.op == "eq" and x.args[0].op == "state" and x.args[1].constant:
        yield from (*_words(x.args[0]), " = ", x.args[0].data.label(x.args[1].data))
    elif x.op in ("real", "count", "whole", "index") or (x.op in _INFIX and len(x.args) == 1):
        yield from _words(x.args[0], bracketed)
    elif x.op in ("not", "neg"):
        yield "NOT " if x.op == "not" else "-"
        yield from _words(x.args[0], True)
    elif x.op in _INFIX:
        mirrored = x.op in ("lt", "le") and not x.args[0].stateful
        sign, args = (_INFIX[x.op].replace("<", ">"), x.args[::-1]) if mirrored else (_INFIX[x.op], x.args)
        yield "(" if bracketed else ""
        for i, arg in enumerate(args):
            yield f" {sign} " if i else ""
            yield from _words(arg, arg.op in ("and", "or") or x.op in ("add", "mul", "div"))
        yield ")" if bracketed else ""
    else:
        yield x.data if x.op in ("hook", "param") else x.data.name if x.op in ("state", "lookup") else x.op.upper()
        for i, arg in enumerate(x.args):
            yield ", " if i else "("
            yield from _words(arg)
        yield ")" if x.args else ""


def text(x: Expr) -> str:
    """A condition in the model's own names, cut short if it is long. A comparison keeps its end."""
    whole = "".join(itertools.islice(_words(x), 4 * _LONGEST_NAME))
    if len(whole) <= _LONGEST_NAME:
        return whole
    threshold = x.op in ("lt", "le") and x.args[0].constant
    end = f" {_INFIX[x.op].replace('<', '>')} {x.args[0].data:g}" if threshold else ""
    return f"{whole[: _LONGEST_NAME // 2].rpartition(' ')[0]} ...{end}"


class _Splitter:
    def __init__(self, model: RuleModel) -> None:
        self._model = model
        self._terms = Terms(model.width)
        self._tangible: Expr | None = None

    def alternatives(self, x: Expr) -> list[Expr]:
        """The sides of an OR, in order. Neighbours that read the same variables are one way to fail."""
        if x.op == "not" and x.args[0].op == "not":
            return self.alternatives(x.args[0].args[0])
        if x.op == "not" and x.args[0].op == "and":
            return self.alternatives(ex.any_of(map(ex.logical_not, x.args[0].args)))
        if x.op != "or":
            return [x]
        sides = [side for arg in x.args for side in self.alternatives(arg)]
        groups = itertools.groupby(sides, lambda side: side if side.hooked else self._terms.reads(side))
        return [ex.any_of(group) for _, group in groups]

    def _is_tangible(self, x: Expr) -> bool:
        if x.op != "not":
            return False
        self._tangible = self._tangible or self._terms.shared(tangible(self._model.rules))
        return not self._tangible.constant and self._terms.shared(x) is self._tangible

    def products(self, x: Expr) -> list[Expr]:
        """Disjunctive normal form, as far as it stays small. The test for a tangible state is left out."""
        if len(sides := self.alternatives(x)) > 1:
            return [product for side in sides for product in self.products(side)]
        if sides[0].op != "and":
            return sides
        factors = [part for part in operands(sides[0], "and") if not self._is_tangible(part)]
        # An OR may guard a later operand against an error, so one that can raise is split only if it comes last.
        options = [self.products(part) if part is factors[-1] or cannot_fail(part) else [part] for part in factors]
        if x.hooked or math.prod(map(len, options)) > max(_MOST_PRODUCTS, *map(len, options)):
            return [ex.all_of(factors)]
        return [ex.all_of(product) for product in itertools.product(*options)]


def _merged(sides: Sequence[Expr], size: int) -> list[Expr]:
    return [ex.any_of(sides[first : first + size]) for first in range(0, len(sides), size)]


def _first_true(conditions: Sequence[Expr], first: int) -> Expr:
    last = ex.const(first + len(conditions) - 1)
    numbers = [ex.choice(own, ex.const(first + i), last) for i, own in enumerate(conditions[:-1])]
    return ex.extreme("min", numbers) if numbers else last


def _named(parents: Sequence[Cause], conditions: Sequence[Expr]) -> Iterator[Cause]:
    parts = Counter(parents)
    used = Counter[str]()
    for parent, condition in zip(parents, conditions, strict=True):
        name = parent.name if parts[parent] == 1 else text(condition)
        used[name] += 1
        yield Cause(name if used[name] == 1 else f"{name} ({used[name]})", parent.pruned, parent.name)


def failure_modes(model: RuleModel) -> Modes:
    if not all(stop.cause.constant for stop in model.stops):  # an explicit chain, whose death states are its modes
        conditions = [
            ex.any_of(ex.all_of([stop.condition, ex.compare("=", stop.cause, ex.const(i))]) for stop in model.stops)
            for i in range(len(model.causes) - 1)
        ]
        return Modes(model, conditions)
    splitter = _Splitter(model)
    sides = [splitter.alternatives(stop.condition) for stop in model.stops]
    size = math.ceil(sum(map(len, sides)) / MOST_MODES) or 1
    stops, parents, conditions = list[Stop](), list[Cause](), list[Expr]()
    for stop, own in zip(model.stops, sides, strict=True):
        for side in _merged(own, size):
            products = splitter.products(side) if size == 1 else [side]
            products = _merged(products, math.ceil(len(products) / max(MOST_MODES - len(conditions), 1)))
            stops.append(Stop(side, _first_true(products, len(conditions)), stop.where))
            parents += [model.causes[stop.cause.data]] * len(products)
            conditions += products
    causes = (*_named(parents, conditions), model.causes[-1])
    return Modes(replace(model, stops=tuple(stops), causes=causes), conditions)
