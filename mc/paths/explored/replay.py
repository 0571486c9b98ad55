"""Goes over logged paths again, to weigh them in a nudged model."""

import math

from mc.paths import white
from mc.paths.explored import weights
from mc.paths.explored.graph import Graph
from mc.paths.explored.weights import DRAW, HOME, TOTAL, VISITS, Log, Path, Plan, Work
from sysmodel.compile import machine as model
from sysmodel.compile import states
from sysmodel.compile.kernel import Floats, inline, kernel
from sysmodel.compile.machine import EVERY_RULE, FAULTY, Machine
from sysmodel.measures import EVER


@inline
def _move(machine: Machine, work: Work, rule: int) -> int:
    stale = model.fire(machine, work.trail[0], rule, work.trail[1])
    model.copy(work.trail[1], work.trail[0])
    return stale


@inline
def _log_weight(machine: Machine, plan: Plan, work: Work, log: Log, i: int) -> float:
    """With each step's kind and random numbers held fixed. In a semi-Markov model, it is of the upper bound."""
    tilt, stale, slow = plan.tilt * plan.markov, EVERY_RULE, 0
    product = elapsed = held = work.home[TOTAL] = work.home[VISITS] = 0.0
    for at in range(log.ends[i], log.ends[i + 1]):
        rule, kind = log.steps[at, 0], log.steps[at, 1]
        if stale == FAULTY or not model.evaluate(machine, work.trail[0], stale):
            return math.nan
        race = white.race(machine, plan.mission)
        total, factor = race.faults + race.others, machine.rates[rule]
        if kind == white.GENERAL:
            factor = white.step(machine, race, rule, plan.mission).upper
        elif kind == white.SLOW:
            work.exits[slow] = total
            slow += 1
        else:
            factor /= total + tilt
            elapsed += log.waits[at, 0] / (total + tilt) * plan.markov
            held += math.log(total + tilt) - total * log.waits[at, 1]
        if kind == HOME:
            work.home[VISITS] += 1
            work.home[TOTAL] += (total - work.home[TOTAL]) / work.home[VISITS]
        product += math.log(factor)
        stale = _move(machine, work, rule)
    if slow == 0 and plan.markov and plan.mission < EVER and not plan.density:
        return product + held  # finishing in time is then a step function, so the waits themselves are held fixed
    work.home[DRAW], path = log.draws[i], Path(1.0, 1.0, 1.0, 0.0, elapsed, slow, 0)
    count, reach = weights.expand(plan, work, path)
    return product + math.log(weights.in_time(plan, work, path, count, reach, 1.0))


@kernel
def log_weights(machine: Machine, graph: Graph, plan: Plan, work: Work, log: Log, found: Floats) -> None:
    """The log of each path's weight under this machine, but for a term that no parameter changes."""
    for i in range(len(found)):
        states.unpack(graph.table.packing, graph.table.keys[log.starts[i]], work.trail[0])
        found[i] = _log_weight(machine, plan, work, log, i)
