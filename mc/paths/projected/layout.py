"""A rule model as the kernels here need it: split into parts, with counters and shared factors, and compiled."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from mc.statistics import hazards
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, inline
from sysmodel.compile.llvm_model import MASK_BITS
from sysmodel.compile.machine import Machine
from sysmodel.compile.program import Program
from sysmodel.errors import Notice
from sysmodel.rules import expressions as ex
from sysmodel.rules.clocks import exponential
from sysmodel.rules.counters import with_counters
from sysmodel.rules.expressions import Expr
from sysmodel.rules.factors import FACTOR_SLOTS, Factor, factored
from sysmodel.rules.model import OBSERVATION, Rule, RuleModel, Timing, Watch
from sysmodel.rules.modes import failure_modes
from sysmodel.rules.rewards import by_size
from sysmodel.rules.terms import Terms, combinations, operands, tabulated, written

NONE = -1
# Kinds of rule. A PAYOFF never fires: its rate is a reward, which is so kept up to date as the others are.
EXPONENTIAL, CLOCK, RECOVERY, IMMEDIATE, PAYOFF = range(5)
# What a part earns, if not the rate of a PAYOFF rule: 1 in a stop, 1 anywhere, or the costs of immediate rules.
DOWN, TIME, COSTS = -2, -3, -4

# A slot is one unit's own if few rules touch it: up to a third of them, but within these limits.
_FEWEST_USERS, _MOST_USERS = 12, 48
_LOCAL_SLOTS = 4  # the most slots that number a unit's states
_LOCAL_STATES = 64  # and the most states that they may number

# The search for guards that cover every state tries so many sets of slots, with so many states each.
_GUARDS_TRIED = 500
_GUARD_STATES = 1000
_LEAST_PACE = 1e-6


class Part(NamedTuple):
    """A share of the answer that has paths of its own: a failure mode, or some terms of a reward."""

    name: str
    cause: int  # or NONE for a reward
    payoff: int
    roots: list[Expr]  # what decides it


class Layout(NamedTuple):
    """A prepared model as arrays."""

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


class _LocalStates(NamedTuple):
    """For each rule, its unit's state is a mixed-radix number: the base, plus each slot's value times its stride."""

    slots: Ints
    strides: Ints
    bases: Ints
    counts: Ints  # how many such numbers there are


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
    if rule.name == OBSERVATION:
        return PAYOFF
    if rule.priority:
        return IMMEDIATE
    if rule.delay:
        return CLOCK
    return RECOVERY if rule.mean else EXPONENTIAL


def _factor_arrays(factors: Sequence[Factor]) -> tuple[Ints, Ints, Longs, Floats]:
    """The slots, strides, bases and values of `Layout`: each factor is a table in row-major order."""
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
    return Rule(OBSERVATION, guard, Timing.SLOW, ex.convert(value, ex.Kind.REAL))


def _with_payoffs(given: RuleModel, rewards: Iterable[Expr], costs: bool) -> tuple[list[Rule], Ints]:
    """The rules in the machine's order, with a PAYOFF rule for each reward and cost; and `Layout.cost`."""
    earned = [replace(_payoff(value), where=given.rewards[0].where) for value in rewards]
    paid = {id(rule): _payoff(rule.costs[0][1], rule.guard) for rule in given.rules if costs and rule.costs}
    rules = sorted([*earned, *paid.values(), *given.rules], key=lambda rule: rule.timing)
    number = {id(rule): i for i, rule in enumerate(rules)}
    return rules, np.array([number[id(paid[id(rule)])] if id(rule) in paid else NONE for rule in rules], np.int32)


class Prepared:
    """A model made ready for the kernels. The steps leave its paths as they are:

    1. its stops are split into failure modes, and a reward into terms of like size;
    2. each clock's rule is given the rate of its exponential stand-in, which makes `source`;
    3. wide sums are kept in counters, which makes `model`;
    4. factors that many rates share are tabulated, and the rest is compiled into `program`.

    `modes` and `rewards` are the parts of the answer, for a probability and for a reward.
    """

    def __init__(
        self,
        given: RuleModel,
        compile: Callable[[RuleModel], Program],
        mission: float,
        reward: Expr | None = None,
        costs: bool = False,
    ) -> None:
        split, self.conditions = failure_modes(given)
        reward_terms = {} if reward is None else by_size(reward, given.parameters)
        rules, cost = _with_payoffs(given, reward_terms.values(), costs)
        self.kinds = np.array(list(map(_kind, rules)), np.int32)

        self.delays = [rule.delay for rule in rules]
        stand_ins = {delay: hazards.stand_in_rate(mission, delay) for delay in set(self.delays) if delay}
        self.stand_ins = np.array([stand_ins[delay] if delay else 1.0 for delay in self.delays])
        bare = replace(split, rules=tuple(rules), watches=(), importance=None, trim=())
        self.source = exponential(bare, stand_ins.__getitem__)

        self.terms = Terms(given.width)
        watches = tuple(Watch(condition, Notice("", "")) for condition in self.conditions)
        self.model, self.gauges = with_counters(replace(self.source, watches=watches), self.terms)
        self.gauge: Program | None = None  # compiled only if some part needs it

        eligible = [kind == EXPONENTIAL and not given.has_recoveries for kind in self.kinds]
        compiled, factors, factor_of_rule = factored(self.model, eligible, self.terms)
        self.program = compile(replace(compiled, rules=tuple(replace(rule, priority=0) for rule in compiled.rules)))
        self.writes = [written(rule, self.model.width) for rule in self.model.rules]
        local = self._local_states()
        self.local_counts = local.counts
        self.layout = self._layout(local, np.array(factor_of_rule, np.int32), cost, factors)

        read = [sorted(self.terms.reads(watch.condition)) for watch in self.model.watches]
        self.stop_slots = np.array([slot for own in read for slot in own], np.int64)  # of each mode, end to end
        self.stop_slots_at = np.cumsum([0, *map(len, read)])
        self.modes = self._modes()
        self.rewards = self._rewards(list(reward_terms))

    def _modes(self) -> list[Part]:
        """The last is the dead end, unless some rule is enabled in every state."""
        model = self.model
        modes = [Part(model.causes[i].name, i, DOWN, [watch.condition]) for i, watch in enumerate(model.watches)]
        guards = [rule.guard for rule, kind in zip(model.rules, self.kinds, strict=True) if kind != PAYOFF]
        if not any(guard.constant and guard.data for guard in guards):
            modes.append(Part(model.causes[-1].name, len(modes), DOWN, guards))
        return modes

    def _rewards(self, sizes: Sequence[float]) -> list[Part]:
        """The PAYOFF rules of the reward's terms are the first rules."""
        names = ["the reward"] if len(sizes) == 1 else [f"the reward's terms of about {size:.2g}" for size in sizes]
        parts = [Part(name, NONE, i, [self.model.rules[i].rate]) for i, name in enumerate(names)]
        if (self.layout.cost != NONE).any():
            parts.append(Part("the costs of immediate transitions", NONE, COSTS, []))
        return parts

    def _touched(self, number: int) -> list[int]:
        """The slots that a rule writes, and then those that it only reads."""
        rule = self.model.rules[number]
        read = self.terms.reads_of([rule.guard, rule.rate, *(own.value for own in rule.assignments)])
        return list(dict.fromkeys([*self.writes[number], *sorted(read)]))

    def _pinned(self, rule: Rule) -> set[int]:
        """The slots whose values the guard fixes, as `X = 2 AND NOT B` does."""
        tests = list(operands(rule.guard, "and"))
        equated = [x.args[0] for x in tests if x.op == "eq" and x.args[1].constant and x.args[0].op == "state"]
        flags = [x for x in tests if x.op in ("state", "not")]
        return set(self.terms.reads_of([*equated, *flags]))

    def _local_states(self) -> _LocalStates:
        """A rule like `F[I]++` does much or little harm by where its unit stands, so it is classed by that too."""
        rules = self.model.rules
        variables = [variable for variable, _ in self.model.elements()]
        touched = [self._touched(r) for r in range(len(rules))]
        users = np.bincount([slot for own in touched for slot in own], minlength=self.model.width)
        most_users = min(_MOST_USERS, max(len(rules) / 3, _FEWEST_USERS))
        slots, strides = np.zeros((2, len(rules), _LOCAL_SLOTS), np.int32)
        bases = np.zeros(len(rules), np.int32)
        counts = np.ones(len(rules), np.int32)
        for r, rule in enumerate(rules):
            pinned = self._pinned(rule)
            free = [slot for slot in touched[r] if users[slot] <= most_users and slot not in pinned]
            for i, slot in enumerate(free[:_LOCAL_SLOTS]):
                values = variables[slot].high - variables[slot].low + 1
                if values * int(counts[r]) <= _LOCAL_STATES:
                    slots[r, i], strides[r, i] = slot, counts[r]
                    bases[r] -= counts[r] * variables[slot].low
                    counts[r] *= values
        return _LocalStates(slots, strides, bases, counts)

    def _layout(self, local: _LocalStates, factor: Ints, cost: Ints, factors: Sequence[Factor]) -> Layout:
        model = self.model
        bits = np.array(self.program.rule_bits, np.int64)
        ends = np.searchsorted(bits, [1 << bit for bit in range(MASK_BITS)], "right")
        writes = [*self.writes, range(model.width)]
        stales = np.array(self.program.readers, np.int64)
        np.bitwise_or.at(stales, local.slots, np.where(local.strides > 0, bits[:, None], 0))
        decides = np.full(model.width, any(stop.condition.hooked for stop in model.stops))
        decides[list(self.terms.reads_of(x for stop in model.stops for x in (stop.condition, stop.cause)))] = True
        factor_slots, factor_strides, factor_base, factor_values = _factor_arrays(factors)
        return Layout(
            kinds=self.kinds,
            priorities=np.array([rule.priority for rule in model.rules], np.int32),
            bits=bits,
            writes_at=np.cumsum([0, *map(len, writes)], dtype=np.int32),
            writes=np.array([slot for own in writes for slot in own], np.int32),
            local_slots=local.slots,
            local_strides=local.strides,
            local_base=local.bases,
            factor=factor,
            cost=cost,
            factor_slots=factor_slots,
            factor_strides=factor_strides,
            factor_base=factor_base,
            factor_values=factor_values,
            stales=stales,
            decides=decides,
            origin=np.array(model.starts[0].state, np.int32),
            spans=np.column_stack([[0, *ends[:-1]], ends]).astype(np.int32),
            clocks=np.flatnonzero(self.kinds == CLOCK).astype(np.int32),
            immediates=np.flatnonzero(self.kinds == IMMEDIATE).astype(np.int32),
        )

    @cached_property
    def always_enabled(self) -> bool:
        """Whether the guards on some one or two slots cover all their values, so that no state is a dead end."""
        variables = [variable for variable, _ in self.model.elements()]
        guards = defaultdict(list)
        for rule, kind in zip(self.model.rules, self.kinds, strict=True):
            if kind != PAYOFF and not rule.guard.hooked:
                guards[self.terms.reads(rule.guard)].append(rule.guard)
        domains = (({slot: variables[slot] for slot in read}, own) for read, own in guards.items() if len(read) <= 2)
        small = ((domain, own) for domain, own in domains if combinations(list(domain.values())) <= _GUARD_STATES)
        for domain, own in islice(small, _GUARDS_TRIED):
            if all(value == 1 for value in tabulated(ex.any_of(own), domain, self.model.parameters)):
                return True
        return False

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
            laws = hazards.tabulate([delay])
            rules = np.array([other == delay for other in self.delays])
            cumulative = np.array([hazards.hazard(laws, 0, time) for time in times])
            if 0 < cumulative[-1] < 1 and math.isclose(cumulative[-1], self.stand_ins[rules][0] * times[-1]):
                paces = np.diff(cumulative) / np.diff(times) * times[-1] / cumulative[-1]
                found[:, rules] = np.maximum(paces, _LEAST_PACE)[:, None]
        return found
