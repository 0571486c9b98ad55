"""A projection of last resort on one number: how near a condition is to holding, by its formula alone.

The number is the probability that the condition comes true if its parts are independent and each takes its own steps
at a rough chance: an OR adds, an AND multiplies, and a vote that lacks d inputs is about (e * their sum / d)^d. A
variable that no rule can change at the start is as near as the guards of those that do. This is
the compositional importance of Budde, D'Argenio and Monti (2017), weighted by rates. It only sorts states into nodes,
whose importance then comes from their chain.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sysmodel.compile import machine as model
from sysmodel.compile.kernel import Floats, Ints, inline
from sysmodel.compile.machine import FAULTY, Machine
from sysmodel.compile.states import scramble
from sysmodel.errors import ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Kind, Variable
from sysmodel.rules.interpreter import Evaluator
from sysmodel.rules.model import Assignment, Rule, RuleModel, Timing
from sysmodel.rules.terms import Terms, operands, written

LIKELIEST_STEP = 0.3
_BIN = 0.8  # in the log of the number
_UNDONE = 1e-6  # the chance of getting back what held at the start
_REAL_STEPS = 16  # from the start to the threshold of a real number
_ENUMERATED = 8  # a variable with no more values than this has no order
_REGRESSIONS = 1  # how many times to go back from a variable to the guards of the rules that write it
_MOST_WRITERS = 64  # and to how many such rules
_READING = Variable("gauge", -(2**30), 2**30, 0)
_CERTAIN, _NOTHING = ex.const(1.0), ex.const(0.0)


@inline
def gauge_key(gauge: Machine, number: int, state: Ints, scratch: Ints) -> np.uint64:
    """What a gauge's reading adds to the hash of a state."""
    reading = scratch[0] if model.fire(gauge, state, number, scratch) != FAULTY else 1
    model.clear_fault(gauge)
    return scramble(np.uint64(reading + 2**31))


def _as_condition(term: Expr) -> Expr:
    """For a term that is 0 or 1."""
    if term.op == "mul" and all(arg.low >= 0 and arg.high <= 1 for arg in term.args):
        return ex.all_of(map(_as_condition, term.args))
    return term.args[0] if term.op == "count" else ex.compare("=", term, ex.ONE)


class _Nearness:
    def __init__(self, source: RuleModel, chances: Floats) -> None:
        self._chances, self._terms = chances, Terms(source.width)
        self._at_start = Evaluator(source.parameters, source.starts[0].state)
        self._known: dict[tuple[Expr, bool, int], Expr] = {}
        self._depth = 0
        self._writers = defaultdict[int, list[Expr]](list)
        for rule in source.rules:
            for slot in written(rule, source.width):
                self._writers[slot].append(rule.guard)

    def of(self, x: Expr, wanted: bool = True) -> Expr:
        """The rough chance that `x` comes to have the wanted value."""
        x = self._terms.shared(x)
        if (key := (x, wanted, self._depth)) not in self._known:
            self._known[key] = self._work_out(x, wanted)
        return self._known[key]

    def _enabling(self, x: Expr) -> Expr:
        """How near some rule is to changing the one slot that `x` reads, if none can at the start."""
        read = self._terms.reads(x)
        guards = self._writers[min(read)] if len(read) == 1 and self._depth < _REGRESSIONS else []
        if not 0 < len(guards) <= _MOST_WRITERS or any(guard.hooked or self._at_start(guard) for guard in guards):
            return _CERTAIN
        self._depth += 1
        try:
            return self.of(ex.any_of(guards))
        finally:
            self._depth -= 1

    def _work_out(self, x: Expr, wanted: bool) -> Expr:
        if not x.stateful:
            return _CERTAIN if self._at_start(x) == wanted else _NOTHING
        if x.op == "not":
            return self.of(x.args[0], not wanted)
        if x.op == "select":
            return ex.select([self.of(arg, wanted) for arg in x.args[1:]], x.args[0])
        if x.op in ("and", "or"):
            parts = [self.of(arg, wanted) for arg in x.args]
            every = (x.op == "and") == wanted
            return ex.multiply(*parts) if every else ex.extreme("min", [ex.add(*parts), _CERTAIN])
        holds = x if wanted else ex.logical_not(x)
        if x.op in ("lt", "le"):
            less, more = x.args if wanted else x.args[::-1]
            return ex.choice(
                holds,
                _CERTAIN,
                ex.multiply(self._comparison(less, more, (x.op == "lt") == wanted, holds), self._enabling(x)),
            )
        if (
            x.op == "eq"
            and wanted
            and max(arg.high - arg.low for arg in x.args) > _ENUMERATED
            and x.args[0].kind is Kind.INT
        ):
            return ex.function("pow", ex.const(self._step_chance(holds)), ex.absolute(ex.subtract(*x.args)))
        if self._at_start(holds):
            return ex.choice(holds, _CERTAIN, ex.const(_UNDONE))
        return ex.choice(holds, _CERTAIN, ex.multiply(ex.const(self._step_chance(holds)), self._enabling(x)))

    def _step_chance(self, x: Expr) -> float:
        return min(float(self._chances[list(self._terms.reads(x))].sum()), LIKELIEST_STEP)

    def _comparison(self, less: Expr, more: Expr, strict: bool, holds: Expr) -> Expr:
        """For a state in which `less` is not yet below `more`."""
        gap = ex.subtract(less, more)
        if gap.kind is Kind.REAL:
            step = abs(float(self._at_start(gap))) / _REAL_STEPS or 1.0
            return ex.function("pow", ex.const(LIKELIEST_STEP), ex.add(ex.divide(gap, ex.const(step)), ex.ONE))
        gap = ex.add(gap, ex.const(int(strict)))
        terms = [(term, side is more) for side in (less, more) for term in operands(side, "add") if term.stateful]
        if all(term.low >= 0 and term.high <= 1 for term, _ in terms):
            inputs = [(_as_condition(term), rises) for term, rises in terms]
            to_come = (
                ex.choice(own, _NOTHING, self.of(own)) if rises else ex.choice(own, self.of(own, False), _NOTHING)
                for own, rises in inputs
            )
            ratio = ex.divide(ex.multiply(ex.add(*to_come), ex.const(math.e)), gap)
            return ex.function(
                "pow", ex.divide(ratio, ex.add(ex.multiply(ratio, ex.const(2.0)), ex.const(math.e))), gap
            )
        spans = [term.high - term.low for term, _ in terms]
        step = float(np.median(spans)) if len(spans) > _ENUMERATED and max(spans) < math.inf else 1.0
        return ex.function("pow", ex.const(self._step_chance(holds)), ex.divide(gap, ex.const(max(step, 1.0))))


def gauges(counted: RuleModel, conditions: Sequence[Expr], chances: Floats) -> RuleModel:
    """A model whose rule i puts the reading for condition i in the first slot. `chances` are of a step in each slot."""
    nearness, rules = _Nearness(counted, chances), []
    for condition in conditions:
        try:
            number = _CERTAIN if condition.hooked else ex.extreme("max", [nearness.of(condition), ex.const(1e-300)])
            reading = ex.whole(ex.function("floor", ex.divide(ex.function("log", number), ex.const(_BIN))))
        except ModelError:  # it is nested too deep, or has no value at the start
            reading = ex.ZERO
        rules.append(Rule("", ex.TRUE, Timing.SLOW, _CERTAIN, (Assignment(_READING, ex.ZERO, reading),)))
    return replace(counted, rules=tuple(rules), stops=(), watches=(), statistics=())
