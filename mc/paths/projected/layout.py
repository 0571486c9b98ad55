"""A rule model as the kernels here need it: split into parts, with counters and shared factors, and compiled."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from mc.statistics import hazards
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, inline
from sysmodel.compile.machine import Machine
from sysmodel.compile.program import Program
from sysmodel.errors import Notice
from sysmodel.rules import expressions as ex
from sysmodel.rules.clocks import exponential
from sysmodel.rules.counters import with_counters
from sysmodel.rules.expressions import Expr
from sysmodel.rules.factors import FACTOR_SLOTS, Factor, factored
from sysmodel.rules.model import SEEN, Rule, RuleModel, Timing, Watch
from sysmodel.rules.modes import failure_modes
from sysmodel.rules.rewards import by_size
from sysmodel.rules.terms import Terms, combinations, operands, tabulated, written

NONE = -1
# Kinds of rule. A PAYOFF never fires: its rate is a reward, which is so kept up to date as the others are.
EXPONENTIAL, CLOCK, RECOVERY, IMMEDIATE, PAYOFF = range(5)
# What a part earns, if not the rate of a PAYOFF rule: 1 in a stop, 1 anywhere, or the costs of immediate rules.
DOWN, TIME, COSTS = -2, -3, -4
MASK_BITS = 63

_PRIVATE = 48  # a slot that more rules than this touch is no one unit's
_LOCAL_SLOTS, _LOCAL_STATES = 4, 64
_GUARDS_TRIED, _GUARD_STATES = 500, 1000


class Part(NamedTuple):
    """A share of the answer that has paths of its own: a failure mode, or some terms of a reward."""

    name: str
    cause: int  # or NONE for a reward
    payoff: int
    roots: list[Expr]  # what decides it


class Layout(NamedTuple):
    # For each rule:
    kinds: Ints
    priorities: Ints
    bits: Longs  # in a mask of stale rules
    writes_at: Ints  # (rules + 2,), into `writes`; the extra rule writes every slot
    writes: Ints
    local_slots: Ints  # (rules, _LOCAL_SLOTS): with the next two, these number the states of the rule's own unit
    local_strides: Ints
    local_base: Ints
    factor: Ints
    cost: Ints  # the PAYOFF rule that gives an immediate rule's cost, or NONE
    # For each factor, how to find its entry in `factor_values`:
    factor_slots: Ints
    factor_strides: Ints
    factor_base: Longs
    factor_values: Floats
    # For each slot:
    stales: Longs  # the mask of the rules to look at again when it changes
    decides: Flags  # whether a stop reads it
    origin: Ints  # its value in the first start state
    spans: Ints  # (MASK_BITS, 2): the rules of each bit
    clocks: Ints  # the CLOCK rules
    immediates: Ints  # the IMMEDIATE ones


@inline
def factor_value(layout: Layout, factor: int, state: Ints) -> float:
    at = layout.factor_base[factor]
    for i in range(FACTOR_SLOTS):
        at += layout.factor_strides[factor, i] * state[layout.factor_slots[factor, i]]
    return float(layout.factor_values[at])


@inline
def local_state(layout: Layout, rule: int, state: Ints) -> int:
    code = layout.local_base[rule]
    for i in range(_LOCAL_SLOTS):
        code += layout.local_strides[rule, i] * state[np.uint32(layout.local_slots[rule, i])]
    return int(code)


def _kind(rule: Rule) -> int:
    if rule.name == SEEN:
        return PAYOFF
    return IMMEDIATE if rule.priority else CLOCK if rule.delay else RECOVERY if rule.mean else EXPONENTIAL


def _factor_arrays(factors: Sequence[Factor]) -> tuple[Ints, Ints, Longs, Floats]:
    places, strides = np.zeros((2, len(factors), FACTOR_SLOTS), np.int32)
    bases = np.cumsum([0, *(len(factor.values) for factor in factors[:-1])])
    for f, factor in enumerate(factors):
        stride = len(factor.values)
        for i, (slot, variable) in enumerate(factor.domain.items()):
            stride //= variable.high - variable.low + 1
            places[f, i], strides[f, i] = slot, stride
            bases[f] -= stride * variable.low
    return places, strides, bases, np.concatenate([factor.values for factor in factors])


def _payoff(value: Expr, guard: Expr = ex.TRUE) -> Rule:
    return Rule(SEEN, guard, Timing.SLOW, ex.convert(value, ex.Kind.REAL))


class Prepared:
    """`model` has the same paths as the one given. Each clock's rule has the rate of its exponential stand-in."""

    def __init__(
        self,
        given: RuleModel,
        compile: Callable[[RuleModel], Program],
        mission: float,
        reward: Expr | None = None,
        costs: bool = False,
    ) -> None:
        split, conditions = failure_modes(given)
        sizes = {} if reward is None else by_size(reward, given.parameters)
        where = given.rewards[0].where if sizes else None
        earned = [replace(_payoff(value), where=where) for value in sizes.values()]
        paid = {id(rule): _payoff(rule.costs[0][1], rule.guard) for rule in given.rules if costs and rule.costs}
        rules = sorted([*earned, *paid.values(), *given.rules], key=lambda rule: rule.timing)
        self.delays = [rule.delay for rule in rules]
        stand_ins = {delay: hazards.stand_in_rate(mission, delay) for delay in set(self.delays) if delay}
        self.stand_ins = np.array([stand_ins[delay] if delay else 1.0 for delay in self.delays])
        self.source = exponential(
            replace(split, rules=tuple(rules), watches=(), importance=None, trim=()), stand_ins.__getitem__
        )
        self.conditions, self.terms = conditions, Terms(given.width)
        self.gauge: Program | None = None  # compiled only if some part needs it
        watches = tuple(Watch(condition, Notice("", "")) for condition in conditions)
        self.model, self.gauges = with_counters(replace(self.source, watches=watches), self.terms)
        self.kinds = np.array(list(map(_kind, rules)), np.int32)

        eligible = [kind == EXPONENTIAL and not given.has_recoveries for kind in self.kinds]
        compiled, factors, of_rule = factored(self.model, eligible, self.terms)
        self.program = compile(replace(compiled, rules=tuple(replace(rule, priority=0) for rule in compiled.rules)))
        number = {id(rule): i for i, rule in enumerate(rules)}
        cost = [number[id(paid[id(rule)])] if id(rule) in paid else NONE for rule in rules]
        self.writes = [written(rule, self.model.width) for rule in self.model.rules]
        self.layout = self._layout(np.array(of_rule, np.int32), np.array(cost, np.int32), factors)

        self.modes = self._modes()
        read = [sorted(self.terms.reads(watch.condition)) for watch in self.model.watches]
        self.stop_slots = np.array([slot for own in read for slot in own], np.int64)  # of each mode, end to end
        self.stop_slots_at = np.cumsum([0, *map(len, read)])
        names = ["the reward"] if len(sizes) == 1 else [f"the reward's terms of about {size:.2g}" for size in sizes]
        self.rewards = [Part(name, NONE, i, [self.model.rules[i].rate]) for i, name in enumerate(names)]
        self.rewards += [Part("the costs of immediate transitions", NONE, COSTS, [])] * bool(paid)

    def _modes(self) -> list[Part]:
        model = self.model
        modes = [Part(model.causes[i].name, i, DOWN, [watch.condition]) for i, watch in enumerate(model.watches)]
        guards = [rule.guard for rule, kind in zip(model.rules, self.kinds, strict=True) if kind != PAYOFF]
        if not any(guard.constant and guard.data for guard in guards):
            modes.append(Part(model.causes[-1].name, len(modes), DOWN, guards))
        return modes

    def _local_states(self) -> tuple[Ints, Ints, Ints]:
        """A rule like `F[I]++` does much or little harm by where its unit stands, so it is classed by that too."""
        model, variables = self.model, [variable for variable, _ in self.model.elements()]
        roots = ([rule.guard, rule.rate, *(own.value for own in rule.assignments)] for rule in model.rules)
        reads = [sorted(self.terms.reads_of(own)) for own in roots]
        touched = [list(dict.fromkeys([*own, *read])) for own, read in zip(self.writes, reads, strict=True)]
        users = np.bincount([slot for own in touched for slot in own], minlength=model.width)
        places, strides = np.zeros((2, len(model.rules), _LOCAL_SLOTS), np.int32)
        bases, self.local_counts = np.zeros(len(model.rules), np.int32), np.ones(len(model.rules), np.int32)
        for r, rule in enumerate(model.rules):
            tests = [x.args for x in operands(rule.guard, "and") if x.op == "eq" and x.args[1].constant]
            pinned = self.terms.reads_of(x for x, _ in tests if x.op == "state")
            pinned |= self.terms.reads_of(x for x in operands(rule.guard, "and") if x.op in ("state", "not"))
            free = [
                slot
                for slot in touched[r]
                if users[slot] <= min(_PRIVATE, max(len(model.rules) / 3, 12)) and slot not in pinned
            ]
            for i, slot in enumerate(free[:_LOCAL_SLOTS]):
                values = variables[slot].high - variables[slot].low + 1
                if values * int(self.local_counts[r]) <= _LOCAL_STATES:
                    places[r, i], strides[r, i] = slot, self.local_counts[r]
                    bases[r] -= self.local_counts[r] * variables[slot].low
                    self.local_counts[r] *= values
        return places, strides, bases

    def _layout(self, of_rule: Ints, cost: Ints, factors: Sequence[Factor]) -> Layout:
        model, bits = self.model, np.array(self.program.rule_bits, np.int64)
        writes = [*self.writes, range(model.width)]
        local_slots, local_strides, local_base = self._local_states()
        stales = np.array(self.program.readers, np.int64)
        np.bitwise_or.at(stales, local_slots, bits[:, None] * (local_strides > 0))
        decides = np.full(model.width, any(stop.condition.hooked for stop in model.stops))
        decides[list(self.terms.reads_of(x for stop in model.stops for x in (stop.condition, stop.cause)))] = True
        ends = np.searchsorted(bits, [1 << bit for bit in range(MASK_BITS)], "right")
        return Layout(
            self.kinds,
            np.array([rule.priority for rule in model.rules], np.int32),
            bits,
            np.cumsum([0, *map(len, writes)], dtype=np.int32),
            np.array([slot for own in writes for slot in own], np.int32),
            local_slots,
            local_strides,
            local_base,
            of_rule,
            cost,
            *_factor_arrays(factors),
            stales,
            decides,
            np.array(model.starts[0].state, np.int32),
            np.column_stack([[0, *ends[:-1]], ends]).astype(np.int32),
            np.flatnonzero(self.kinds == CLOCK).astype(np.int32),
            np.flatnonzero(self.kinds == IMMEDIATE).astype(np.int32),
        )

    @cached_property
    def always_enabled(self) -> bool:
        """Whether the guards on some one or two slots cover all their values, so that no state is a dead end."""
        variables, guards = [variable for variable, _ in self.model.elements()], defaultdict(list)
        for rule, kind in zip(self.model.rules, self.kinds, strict=True):
            if kind != PAYOFF and not rule.guard.hooked:
                guards[self.terms.reads(rule.guard)].append(rule.guard)
        domains = (({slot: variables[slot] for slot in read}, own) for read, own in guards.items() if len(read) <= 2)
        small = ((domain, own) for domain, own in domains if combinations(list(domain.values())) <= _GUARD_STATES)
        tables = (
            tabulated(ex.any_of(own), domain, self.model.parameters) for domain, own in islice(small, _GUARDS_TRIED)
        )
        return any(all(value == 1 for value in table) for table in tables)

    def machines(self) -> tuple[Machine, Machine]:
        """Handles on the model and on its gauges, for one thread."""
        machine = self.program.machine()
        return machine, self.gauge.machine() if self.gauge else machine

    @property
    def starts(self) -> Ints:
        return np.array([start.state for start in self.model.starts], np.int32)

    def paces(self, times: Floats) -> Floats:
        """(spans of time, rules): the hazard of a clock that runs from time 0, over that of its stand-in.

        A clock that is likely to run out and start again has no one age, and keeps the stand-in's.
        """
        found = np.ones((len(times) - 1, len(self.delays)))
        for delay in {delay for delay in self.delays if delay}:
            laws, own = hazards.tabulate([delay]), np.array([other == delay for other in self.delays])
            levels = np.array([hazards.hazard(laws, 0, time) for time in times])
            if 0 < levels[-1] < 1 and math.isclose(levels[-1], self.stand_ins[own][0] * times[-1]):
                found[:, own] = np.maximum(np.diff(levels) / np.diff(times) * times[-1] / levels[-1], 1e-6)[:, None]
        return found
