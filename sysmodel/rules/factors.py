"""Takes the terms that many rules share out of their guards and rates.

With `IF D[I] = 1 AND K > 3 TRANTO ... BY 3 * MU / K`, every change of K would change every unit's rate. The rule keeps
`D[I] = 1` and `3 * MU`. The rest is a factor, 1 / K where K > 3, which is looked up once for all of them.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Kind, Variable
from sysmodel.rules.model import Rule, RuleModel
from sysmodel.rules.terms import Terms, cannot_fail, combinations, operands, tabulated

FACTOR_SLOTS = 4
_MANY = 16  # a slot that this many rules read is worth taking out of them
_TABLE_ENTRIES = 20_000  # in all the tables, each worked out by the interpreter


class Factor(NamedTuple):
    """A value for each combination of some slots: -0.0 where the guard is false, and NaN where the model is faulty."""

    domain: dict[int, Variable]
    values: list[float]


class Factored(NamedTuple):
    model: RuleModel
    factors: list[Factor]  # the first is the constant 1
    of_rule: list[int]


def _multiplicands(x: Expr) -> Iterator[Expr]:
    if x.stateful and x.op in ("mul", "real"):
        for arg in x.args:
            yield from _multiplicands(arg)
    elif x.stateful and x.op == "div":
        yield from _multiplicands(x.args[0])
        yield ex.divide(ex.ONE, x.args[1])
    else:
        yield x


def _product(parts: list[Expr]) -> Expr:
    return ex.multiply(*(ex.convert(part, Kind.REAL) for part in parts or [ex.ONE]))


def _never_negative(x: Expr, model: RuleModel) -> bool:
    return x.low >= 0 and cannot_fail(x) if x.stateful else tabulated(x, {}, model.parameters)[0] >= 0


def _split(rule: Rule, wide: set[int], terms: Terms, model: RuleModel) -> tuple[Rule, Expr, Expr] | None:
    """The rule's own part, and the shared guard and rate. None if its own part is safe only behind the shared one."""

    def is_shared(x: Expr) -> bool:
        return x.stateful and terms.reads(x) <= wide

    tests = list(operands(rule.guard, "and"))
    parts = list(_multiplicands(rule.rate))
    own_tests, own_parts = ([x for x in listed if not is_shared(x)] for listed in (tests, parts))
    if (len(own_tests), len(own_parts)) == (len(tests), len(parts)):
        return None
    if not (all(map(cannot_fail, own_tests)) and all(_never_negative(part, model) for part in own_parts)):
        return None
    guard, rate = ex.all_of(filter(is_shared, tests)), _product(list(filter(is_shared, parts)))
    return replace(rule, guard=ex.all_of(own_tests), rate=_product(own_parts)), terms.shared(guard), terms.shared(rate)


def _table(guard: Expr, rate: Expr, domain: dict[int, Variable], model: RuleModel) -> Factor:
    guards, rates = (tabulated(x, domain, model.parameters) for x in (guard, rate))

    def entry(enabled: float, value: float) -> float:
        if enabled == 0:
            return -0.0
        return abs(value) if enabled == 1 and value >= 0 else math.nan

    return Factor(domain, [entry(*pair) for pair in zip(guards, rates, strict=True)])


def factored(model: RuleModel, eligible: list[bool], terms: Terms) -> Factored:
    """Only `eligible` rules are changed. The model's expressions must be `terms.shared`."""
    readers = Counter(slot for rule in model.rules for slot in terms.reads_of([rule.guard, rule.rate]))
    wide = {slot for slot, count in readers.items() if count >= _MANY}
    variables = [v for v, _ in model.elements()]
    splits = [
        _split(rule, wide, terms, model) if allowed and wide else None
        for rule, allowed in zip(model.rules, eligible, strict=True)
    ]
    factors = [Factor({}, [1.0])]
    numbers = {}
    room = _TABLE_ENTRIES
    for shared, count in Counter(split[1:] for split in splits if split).most_common():
        domain = {slot: variables[slot] for slot in sorted(terms.reads_of(shared))}
        if count >= _MANY // 2 and len(domain) <= FACTOR_SLOTS and (size := combinations([*domain.values()])) <= room:
            numbers[shared] = len(factors)
            room -= size
            factors.append(_table(*shared, domain, model))
    of_rule = [numbers.get(split[1:], 0) if split else 0 for split in splits]
    rules = (split[0] if split and own else rule for rule, split, own in zip(model.rules, splits, of_rule, strict=True))
    return Factored(replace(model, rules=tuple(rules)), factors, of_rule)
