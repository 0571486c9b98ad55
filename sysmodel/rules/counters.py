"""Keeps wide sums up to date in variables of their own, so that a step need not add them up again."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from sysmodel import limits
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Kind, Variable
from sysmodel.rules.interpreter import Evaluator
from sysmodel.rules.model import Assignment, Rule, RuleModel
from sysmodel.rules.terms import Terms, cannot_fail, combinations, operands, rewritten, slots, tabulated

_WIDE = 8  # a sum of this many terms gets a counter
_WIDE_IN_STOPS = 3  # fewer will do in a stop, where the counter also tells the sampler how near failure is
_TERM_SLOTS = 16  # a term that reads more than this is no cheaper to update than the sum is to work out
_TERM_STATES = 256  # the most entries in the table of one real term
_RESOLUTION = 1024  # the steps in which the largest term of a real sum is counted


class CountedModel(NamedTuple):
    """A model with counters. A real sum would drift if updated, so it is only tracked, by a rounded counter."""

    model: RuleModel
    gauges: dict[Expr, int]  # a slot for each wide sum of real numbers in a watch


class _Counters:
    def __init__(self, model: RuleModel, terms: Terms) -> None:
        self._model, self._terms = model, terms
        self._variables = [variable for variable, _ in model.elements()]
        assignments = (own for rule in model.rules for own in rule.assignments if not own.at.constant)
        self._indexed = {slot for own in assignments for slot in slots(own.variable, own.at)}
        self._rewritten: dict[Expr, Expr] = {}
        self.fewest = _WIDE_IN_STOPS
        self.sums: dict[tuple[Expr, ...], Variable] = {}

    def _countable(self, parts: list[Expr]) -> bool:
        reads = [self._terms.reads(part) for part in parts]
        local = all(len(own) <= _TERM_SLOTS and self._indexed.isdisjoint(own) for own in reads)
        fixed = all(node.args[0].constant for node in ex.walk(parts) if node.op == "state")
        return len(parts) >= self.fewest and local and fixed

    def _counter(self, parts: list[Expr]) -> Expr | None:
        key, total = tuple(parts), ex.add(*parts)
        if max(-total.low, total.high) > limits.STATE_VALUE:
            return None
        if key not in self.sums:
            self.sums[key] = Variable(
                f"sum {len(self.sums) + 1}", int(total.low), int(total.high), len(self._variables)
            )
            self._variables.append(self.sums[key])
        return ex.state(self.sums[key])

    def rewrite(self, x: Expr) -> Expr:
        x = self._terms.shared(x)
        if x.stateful and x not in self._rewritten:
            args = list(map(self.rewrite, operands(x, "add") if x.op == "add" and x.kind is Kind.INT else x.args))
            found = replace(x, args=tuple(args))
            parts = [arg for arg in args if arg.stateful]
            wanted = x.op == "add" and x.kind is Kind.INT and self._countable(parts) and all(map(cannot_fail, parts))
            if wanted and (counter := self._counter(parts)):
                rest = [arg for arg in args if not arg.stateful]
                found = ex.add(counter, *rest) if rest else counter
            self._rewritten[x] = self._terms.shared(found)
        return self._rewritten.get(x, x)

    def _rounded(self, parts: list[Expr]) -> list[Expr] | None:
        """Each term as a table of whole numbers."""
        domains = [{slot: self._variables[slot] for slot in sorted(self._terms.reads(part))} for part in parts]
        if any(combinations(list(domain.values())) > _TERM_STATES for domain in domains):
            return None
        tables = [tabulated(part, domain, self._model.parameters) for part, domain in zip(parts, domains, strict=True)]
        values = [abs(value) for table in tables for value in table]
        if not (all(map(math.isfinite, values)) and max(values) > 0):
            return None
        scale = _RESOLUTION / max(values)
        found = []
        for domain, table in zip(domains, tables, strict=True):
            at = ex.ZERO
            for slot, variable in domain.items():
                value = ex.state(variable, ex.const(slot - variable.offset))
                place = ex.count([value]) if variable.boolean else ex.subtract(value, ex.const(variable.low))
                at = ex.add(ex.multiply(at, ex.const(variable.high - variable.low + 1)), place)
            found.append(ex.lookup(ex.Table("weights", Kind.INT, tuple(round(scale * x) for x in table)), at))
        return found

    def gauge(self, x: Expr) -> int | None:
        parts = [part for part in operands(x, "add") if part.stateful]
        rounded = self._rounded(parts) if self._countable(parts) else None
        counter = self._counter(rounded) if rounded else None
        return counter.data.offset if counter else None


def _updating(
    rule: Rule, sums: dict[tuple[Expr, ...], Variable], readers: list[dict[int, list[Expr]]], terms: Terms
) -> Rule:
    """The rule, also adding to each sum the change in the terms that it touches. Inner sums come first."""
    after = {own.variable.offset + own.at.data: own.value for own in rule.assignments if own.at.constant}
    added = []
    for variable, reading in zip(sums.values(), readers, strict=True):
        touched = {part: reading[slot].count(part) for slot in after if slot in reading for part in reading[slot]}
        changes = [
            change
            for part, times in touched.items()
            for change in [terms.substituted(part, after), ex.negate(part)] * times
        ]
        if changes:
            after[variable.offset] = ex.add(ex.state(variable), *changes)
            added.append(Assignment(variable, ex.ZERO, after[variable.offset]))
    return replace(rule, assignments=(*rule.assignments, *added))


def with_counters(model: RuleModel, terms: Terms) -> CountedModel:
    """The same model, with equal expressions shared and a counter for each wide sum. Hooks hide what they change."""
    if model.hooked:
        return CountedModel(rewritten(model, terms.shared), {})
    counters = _Counters(model, terms)
    for watch in model.watches:
        counters.rewrite(watch.condition)
    counters.fewest = _WIDE
    model = rewritten(model, counters.rewrite)
    counters.fewest = _WIDE_IN_STOPS
    real_sums = [x for x in ex.walk(w.condition for w in model.watches) if x.op == "add" and x.kind is Kind.REAL]
    inner = {arg for x in real_sums for arg in x.args}
    gauges = {x: slot for x in real_sums if x not in inner and (slot := counters.gauge(x)) is not None}
    readers: list[dict[int, list[Expr]]] = [defaultdict(list) for _ in counters.sums]
    for parts, reading in zip(counters.sums, readers, strict=True):
        for part in parts:
            for slot in terms.reads(part):
                reading[slot].append(part)
    starts = []
    for start in model.starts:
        state = list(start.state)
        for parts in counters.sums:
            state.append(int(sum(map(Evaluator(model.parameters, state), parts))))
        starts.append(replace(start, state=tuple(state)))
    rules = tuple(_updating(rule, counters.sums, readers, terms) for rule in model.rules)
    variables = (*model.variables, *counters.sums.values())
    return CountedModel(replace(model, variables=variables, starts=tuple(starts), rules=rules), gauges)
