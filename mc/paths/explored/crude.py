"""Plain simulation: real holding times, no biasing, and a score of 1 for each failure by T.

A recovery known only by its moments is given the gamma law that has them. For a measure at T, the score is the rate
of the glance in the state that T finds.
"""

import math

from mc.paths import white
from mc.paths.explored.graph import Graph
from mc.paths.explored.paths import SURVIVED, Plan, Work
from mc.paths.white import Race
from mc.statistics import streams, tally
from mc.statistics.odds import pick
from mc.statistics.tally import Rows
from sysmodel.compile import machine as model
from sysmodel.compile import states
from sysmodel.compile.kernel import Words, inline, kernel
from sysmodel.compile.machine import ALIVE, ENDLESS_PATH, EVERY_RULE, FAULTY, Machine
from sysmodel.limits import PATH_STEPS


@inline
def _by_intensity(machine: Machine, race: Race, first: int, last: int, left: float) -> int:
    chosen = first
    for rule in range(first, last):
        if machine.rates[rule] > 0:
            chosen, left = rule, left - white.intensity(machine, race, rule)
            if left < 0:
                break
    return chosen


@inline
def _next_event(machine: Machine, race: Race, generator: Words) -> tuple[int, float]:
    general = race.kind == white.GENERAL
    total = race.slow if general else race.faults + race.others
    wait = streams.exponential(generator) / total if total > 0 else math.inf
    if general:
        rule = _by_intensity(machine, race, machine.slow_rules, machine.rules, streams.uniform(generator) / race.first)
        _, mean, square = white.fast_exit(machine, race, rule)
        scale = square / mean - mean
        recovery = streams.gamma(generator, mean / scale) * scale if scale > 1e-12 * mean else mean
        if recovery < wait:
            return rule, recovery
    last = machine.slow_rules if general else machine.exponential_rules
    return _by_intensity(machine, race, 0, last, streams.uniform(generator) * total), wait


@inline
def _simulate(machine: Machine, work: Work, mission: float, glance: int) -> int:
    """Run from the live state in trail[0], and leave the last state there."""
    state, successor, clock, stale = work.trail[0], work.trail[1], 0.0, EVERY_RULE
    for _ in range(PATH_STEPS):
        if model.halted(machine) or not model.evaluate(machine, state, stale):
            return SURVIVED
        race = white.race(machine, mission)
        if race.faults + race.others == 0:
            return len(machine.pruned) - 1 if model.dead_end(machine) else SURVIVED
        rule, wait = _next_event(machine, race, work.generator)
        clock += wait
        seen = clock > mission and glance >= 0 and machine.rates[glance] > 0
        stale = model.fire(machine, state, glance if seen else rule, successor) if seen or clock <= mission else FAULTY
        if stale == FAULTY:
            return SURVIVED
        model.copy(successor, state)
        cause = model.classify(machine, state)
        if cause != ALIVE:
            return cause
    model.blame(machine, state, ENDLESS_PATH)
    return SURVIVED


@kernel
def simulate_block(
    machine: Machine, graph: Graph, plan: Plan, work: Work, key: Words, first: int, count: int, rows: Rows
) -> int:
    """The twin of `sampler.sample_block`, for one time."""
    columns = rows.columns[0]
    for i in range(count):
        streams.begin(work.generator, key, first + i)
        x, chance = pick(plan.start_odds, 0, len(plan.start_chances), streams.uniform(work.generator))
        low, high = plan.start_chances[x, 0] / chance, plan.start_chances[x, 1] / chance
        states.unpack(graph.table.packing, graph.table.keys[x], work.trail[0])
        cause = graph.cause[x] if graph.cause[x] != ALIVE else _simulate(machine, work, plan.mission, plan.glance)
        if cause >= 0:
            worth = plan.worth[cause] * machine.rates[plan.glance] if plan.glance >= 0 else 1.0
            low, high = low * worth, high * worth
            columns[tally.HIGH, i] = high
        if cause >= 0 and not machine.pruned[cause]:
            columns[tally.LOW, i] = low
            columns[tally.VALUE, i], columns[tally.GAP, i] = (high + low) / 2, (high - low) / 2
            if model.measure(machine, work.trail[0], work.statistics):
                tally.record(columns, i, work.statistics)
        if model.halted(machine):
            return i
        rows.causes[i] = cause
    return count
