"""A representative's ways out: the rates of its rules, and the node that each leads to.

Immediate rules that leave no choice are followed at once.
"""

import math

import numpy as np

from mc.paths import white
from mc.paths.projected.chains import ELSEWHERE, START, TARGET, choice_key, find
from mc.paths.projected.gauges import gauge_key
from mc.paths.projected.layout import DOWN, NONE, PAYOFF, RECOVERY, Layout, factor_value
from mc.paths.projected.projections import Projection, class_of, rehash
from mc.paths.projected.store import (
    NODES,
    STUCK,
    UNEVEN,
    WORK,
    Job,
    Store,
)
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import Floats, Ints, inline
from sysmodel.compile.machine import ALIVE, EVERY_RULE, FAULTY, Machine

_LONGEST_CASCADE = 1000  # of immediate rules; a longer one is taken to lead ELSEWHERE
_NO_RULE, _IRRELEVANT_RULES, _RELEVANT_RULES = range(3)  # what is enabled in a state


@inline
def _immediate(machine: Machine, layout: Layout) -> tuple[int, int]:
    """The first immediate rule of the highest priority that can fire, or NONE, and how many can."""
    first, count = NONE, 0
    for rule in layout.immediates:
        if machine.rates[rule] > 0:
            if first == NONE or layout.priorities[rule] > layout.priorities[first]:
                first, count = rule, 0
            count += layout.priorities[rule] == layout.priorities[first]
    return first, count


@inline
def _stop(machine: Machine, job: Job, store: Store, state: Ints) -> int:
    """TARGET, ELSEWHERE or NONE. A stop that the projection cannot see coming is passed through."""
    cause = model.classify(machine, state)
    if cause == ALIVE or (cause >= 0 and cause == job.cause):
        return NONE if cause == ALIVE else TARGET
    if cause == FAULTY or job.tracked[cause]:
        return ELSEWHERE
    holds = 0 <= job.cause < len(store.truths) and model.watch(machine, state, store.truths)
    return TARGET if holds and store.truths[job.cause] != 0 else NONE


@inline
def _settle(machine: Machine, layout: Layout, projection: Projection, job: Job, store: Store) -> tuple[int, np.uint64]:
    """Follow immediate rules from the first probe. Returns where it stops, and the `choice_key` if there is one."""
    probe = store.probes[0]
    for _ in range(_LONGEST_CASCADE):
        stop = _stop(machine, job, store, probe) if job.mortal else NONE
        if stop != NONE or len(layout.immediates) == 0:
            return stop, np.uint64(0)
        store.counts[WORK] += machine.rules // 4
        if not model.evaluate(machine, probe, EVERY_RULE):
            break
        rule, count = _immediate(machine, layout)
        if count != 1:
            return NONE, choice_key(class_of(layout, projection, rule, probe)) if count else np.uint64(0)
        if model.fire(machine, probe, rule, store.probes[1]) == FAULTY:
            break
        model.copy(store.probes[1], probe)
    return ELSEWHERE, np.uint64(0)


@inline
def successor_node(
    machine: Machine, layout: Layout, projection: Projection, job: Job, store: Store, sample: int, rule: int
) -> int:
    """The node that a rule leads to, with the state left in the first probe. From START, the rule is a start."""
    state = store.states[sample]
    probe = store.probes[0]
    starting = store.nodes[sample] == START
    if starting:
        model.copy(job.starts[rule], probe)
    stop, key = ELSEWHERE, np.uint64(0)
    if starting or model.fire(machine, state, rule, probe) != FAULTY:
        # Rules outside the cone are not followed, so what they would undo is not done.
        row = 0 if starting else rule
        for at in range(layout.writes_at[row], 0 if starting else layout.writes_at[row + 1]):
            slot = layout.writes[at]
            probe[slot] = probe[slot] if job.cone[slot] else state[slot]
        stop, key = _settle(machine, layout, projection, job, store)
    store.counts[UNEVEN] |= model.faulted(machine)
    model.clear_fault(machine)  # the sampler reports a fault, if a real path leads to it
    if stop != NONE:
        return stop
    row = machine.rules if starting or len(layout.immediates) > 0 else rule
    written = layout.writes[layout.writes_at[row] : layout.writes_at[row + 1]]
    for slot in written:
        rehash(layout, projection, store.sums, slot, state[slot], probe[slot])
    key += store.sums[len(state)]
    for slot in written:
        rehash(layout, projection, store.sums, slot, probe[slot], state[slot])
    if projection.gauge[0] != NONE:
        key += gauge_key(job.gauge, projection.gauge[0], probe, store.probes[1])
    at = find(store.table, store.keys, key)
    if store.table[at] == NONE:
        store.table[at], store.keys[store.counts[NODES]] = store.counts[NODES], key
        store.counts[NODES] += 1
    return int(store.table[at])


@inline
def _rates(machine: Machine, layout: Layout, projection: Projection, job: Job, state: Ints, rates: Floats) -> int:
    """Fill in the rates of the rules to follow. Returns what is enabled."""
    top, _ = _immediate(machine, layout)
    holding = white.race(machine, job.mission).first if machine.exponential_rules < machine.rules else 1.0
    enabled = _NO_RULE
    for rule in range(machine.rules):
        kind = layout.kinds[rule]
        factor = factor_value(layout, layout.factor[rule], state)
        if kind != PAYOFF and model.enabled(machine, rule) and math.copysign(1.0, factor) > 0:
            enabled = max(enabled, _RELEVANT_RULES if projection.relevant[rule] or top != NONE else _IRRELEVANT_RULES)
        followed = layout.priorities[rule] == layout.priorities[top] if top != NONE else projection.relevant[rule]
        rates[rule] = machine.rates[rule] * factor if followed and machine.rates[rule] > 0 else 0.0
        rates[rule] /= holding if kind == RECOVERY and rates[rule] > 0 else 1.0
    return enabled


@inline
def examine(
    machine: Machine, layout: Layout, projection: Projection, job: Job, store: Store, sample: int, rates: Floats
) -> tuple[float, bool]:
    """Work out a representative's rates. Returns its payoff, and whether it is a dead end."""
    state = store.states[sample]
    stop = _stop(machine, job, store, state) if job.payoff == DOWN and not job.mortal else NONE
    evaluated = model.evaluate(machine, state, EVERY_RULE)
    enabled = _rates(machine, layout, projection, job, state, rates)
    for rule in range(0 if evaluated else machine.rules):
        rates[rule] = 0.0
    store.counts[UNEVEN] |= model.faulted(machine)
    store.counts[STUCK] |= enabled != _RELEVANT_RULES and stop == NONE
    store.counts[WORK] += machine.rules // 4
    model.clear_fault(machine)
    dead_end = enabled == _NO_RULE and stop == NONE and job.cause == len(job.tracked) - 1
    down = 1.0 if stop == TARGET or dead_end else 0.0
    return machine.rates[job.payoff] if job.payoff >= 0 else down, bool(dead_end)
