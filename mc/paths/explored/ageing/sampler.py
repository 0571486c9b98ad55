"""Follows paths through a model with clocks. The machine and the graph are those of its exponential stand-in."""

import math
from typing import NamedTuple

from mc.paths.explored.ageing import steps
from mc.paths.explored.ageing.steps import BOOSTED, DECLINED, NONE, TAILS, TRUST, Clocks, Window
from mc.paths.explored.graph import FRONTIER, Graph
from mc.paths.explored.weights import SURVIVED
from mc.statistics import streams, tally
from mc.statistics.discrete import Discrete, pick
from mc.statistics.hazards import EXPONENTIAL, Laws, hazard
from mc.statistics.tally import Rows
from sysmodel.compile import machine as model
from sysmodel.compile import states
from sysmodel.compile.kernel import Floats, Ints, Words, inline, kernel
from sysmodel.compile.machine import ALIVE, ENDLESS_PATH, EVERY_RULE, FAULTY, Machine
from sysmodel.limits import PATH_STEPS


class Plan(NamedTuple):
    mission: float
    laws: Laws  # by rule
    stand_ins: Floats  # each rule's rate in the stand-in, at speed 1
    tilts: Floats
    # (states, tilts): the log of each state's chance of failure, discounted at each tilt. With an `observation`, it is
    # the log of that rule's expected rate after the time 1 / tilt.
    logs: Floats
    observation: int  # the rule whose rate is scored at the end of the mission, or NONE to score stops
    payoffs: Floats
    start_law: Discrete
    start_chances: Floats


class Work(NamedTuple):
    clocks: Clocks
    targets: Ints  # for each running clock, the state of the graph that it leads to
    trail: Ints  # (2, width)
    key: Words


@inline
def _log_importance(plan: Plan, x: int, left: float) -> float:
    """Chernoff's bound on the log chance of failing in the time left, or else the log chance of being down then."""
    least = math.inf
    for k in range(len(plan.tilts)):
        if plan.observation != NONE and (plan.tilts[k] * left > 0.6 or k == len(plan.tilts) - 1):
            return float(plan.logs[x, k])
        bound = plan.logs[x, k] + plan.tilts[k] * left
        if bound > least and plan.observation == NONE:
            break
        least = bound
    return least


@inline
def _mean_log_importance(plan: Plan, x: int, left: float, length: float) -> float:
    """The log chance of being down at the end, from a state that is entered at some time in a window."""
    total, high = 0.0, left
    for k in range(len(plan.tilts)):
        low = max(0.6 / plan.tilts[k] if k < len(plan.tilts) - 1 else 0.0, left - length)
        if low < high:
            total = total + (high - low) * math.exp(plan.logs[x, k])
            high = low
    return math.log(total / length) if total > 0 else _log_importance(plan, x, left)


@inline
def _gather(machine: Machine, graph: Graph, plan: Plan, work: Work, x: int, left: float) -> int:
    """List the running clocks, and restart those that time is about to pass by. `x` is in the graph, or NONE."""
    clocks, count, edge = work.clocks, 0, graph.first[max(x, 0)]
    for rule in range(machine.rules):
        if machine.rates[rule] > 0:
            if rule != plan.observation:
                clocks.rules[count], clocks.speeds[count] = rule, machine.rates[rule] / plan.stand_ins[rule]
                clocks.rates[count] = machine.rates[rule]
                if plan.laws.kinds[rule] != EXPONENTIAL:
                    clocks.spent[count] = hazard(plan.laws, rule, clocks.ages[rule])
                work.targets[count] = graph.target[edge] if x != NONE else NONE
                clocks.importances[count] = _log_importance(plan, work.targets[count], left) if x != NONE else -math.inf
                clocks.later[count] = clocks.importances[count]
                count += 1
            edge += 1
        elif clocks.ages[rule] > 0 and not model.enabled(machine, rule) and not model.vanishing(machine):
            clocks.ages[rule] = 0.0
    return count


@inline
def _at_once(clocks: Clocks, count: int) -> Window:
    """Choose among immediate rules."""
    total, peak, least = 0.0, -math.inf, math.inf
    for i in range(count):
        total = total + clocks.speeds[i]
        peak = max(peak, clocks.importances[i])
        least = min(least, clocks.speeds[i])
    even = 0.0 if least * count > 0.1 * total else steps.boost(clocks)
    for i in range(count):
        clocks.scores[0, i] = (
            clocks.speeds[i] / total * math.exp(clocks.importances[i] - peak) if peak > -math.inf else 0.0
        )
        clocks.scores[1, i] = (1 - even) * clocks.speeds[i] / total + even / count
    clocks.scores[0, count] = clocks.scores[1, count] = 0.0
    chosen, chance = steps.choose(clocks, count)
    clocks.history[DECLINED] += even > 0 and clocks.speeds[chosen] > least
    return Window(0.0, chosen, clocks.speeds[chosen] / total / chance)


@inline
def _in_time(machine: Machine, plan: Plan, work: Work, x: int, count: int, left: float) -> Window:
    clocks = work.clocks
    here = _log_importance(plan, x, left) if x != NONE else 0.0
    window = steps.open_window(plan.laws, clocks, count, left, here, plan.observation != NONE)
    for i in range(count if x != NONE else 0):
        if clocks.hazards[i] > 0 and plan.observation != NONE:
            clocks.importances[i] = clocks.later[i] = _mean_log_importance(plan, work.targets[i], left, window.length)
        elif clocks.hazards[i] > 0:
            clocks.later[i] = _log_importance(plan, work.targets[i], left - window.length / 2)
    seen = machine.rates[plan.observation] if plan.observation != NONE else 0.0
    onward = math.log(seen) if x != NONE else -math.inf
    if window.ending != NONE and x != NONE:
        onward = _log_importance(plan, work.targets[window.ending], left - window.length)
    return steps.settle(
        plan.laws, clocks, count, window, onward, window.ending == NONE and seen == 0, plan.observation != NONE
    )


@inline
def _follow(machine: Machine, graph: Graph, plan: Plan, work: Work, weight: float) -> tuple[int, float]:
    """Run from the state in trail[0]. Returns the cause and the score."""
    clocks, state, successor, time, stale, x = work.clocks, work.trail[0], work.trail[1], 0.0, EVERY_RULE, NONE
    for _ in range(PATH_STEPS):
        cause = model.classify(machine, state)
        if cause == ALIVE and model.evaluate(machine, state, stale) and model.dead_end(machine):
            cause = len(machine.pruned) - 1
        if cause != ALIVE or model.halted(machine):
            return cause if cause >= 0 else SURVIVED, weight
        x = states.find(graph.table, state, work.key) if x == NONE else x
        x = x if x != NONE and graph.first[x] != FRONTIER else NONE
        clocks.history[TRUST] = x != NONE
        count = _gather(machine, graph, plan, work, x, plan.mission - time)
        if model.vanishing(machine):
            step = _at_once(clocks, count)
        else:
            step = _in_time(machine, plan, work, x, count, plan.mission - time)
        weight, time = weight * step.weight, time + step.length
        if step.ending == NONE and plan.observation != NONE and machine.rates[plan.observation] > 0:
            model.fire(machine, state, plan.observation, successor)
            return model.classify(machine, successor), weight * machine.rates[plan.observation]
        if step.ending == NONE or not weight > 0:
            return SURVIVED, 0.0
        for i in range(count if step.length > 0 else 0):
            clocks.ages[clocks.rules[i]] += clocks.speeds[i] * step.length
        clocks.ages[clocks.rules[step.ending]], x = 0.0, work.targets[step.ending]
        stale = model.fire(machine, state, clocks.rules[step.ending], successor)
        if stale == FAULTY:
            return SURVIVED, 0.0
        model.copy(successor, state)
    model.record_fault(machine, state, ENDLESS_PATH)
    return SURVIVED, 0.0


@kernel
def sample_block(
    machine: Machine, graph: Graph, plan: Plan, work: Work, key: Words, first: int, count: int, rows: Rows
) -> int:
    clocks, columns = work.clocks, rows.columns[0]
    for i in range(count):
        streams.begin(clocks.generator, key, first + i)
        clocks.history[DECLINED] = clocks.history[BOOSTED] = clocks.history[TAILS] = 0.0
        for rule in range(machine.rules):
            clocks.ages[rule] = 0.0
        x, chance = pick(plan.start_law, 0, len(plan.start_chances), streams.uniform(clocks.generator))
        states.unpack(graph.table.packing, graph.table.keys[x], work.trail[0])
        cause, score = _follow(machine, graph, plan, work, plan.start_chances[x] / chance)
        if model.halted(machine):
            return i
        if cause >= 0 and plan.payoffs[cause] > 0:
            rows.causes[i], columns[tally.HIGH, i] = cause, score * plan.payoffs[cause]
            columns[tally.LOW, i] = columns[tally.VALUE, i] = 0.0 if machine.pruned[cause] else columns[tally.HIGH, i]
    return count
