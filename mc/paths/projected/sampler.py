"""The kernel: follows paths in real time, with all the particles that each splits into.

`stepping` takes one step, by `biasing` and within the weight `window`. `scoring` adds up what is earned.
"""

import math

from mc.paths.projected import chains, scoring, timers, tracking
from mc.paths.projected.biasing import (
    ENDED,
    WAITED,
    clear_biases,
)
from mc.paths.projected.chains import ELSEWHERE, TARGET
from mc.paths.projected.importance import ON_STOPPING
from mc.paths.projected.layout import CLOCK, Layout
from mc.paths.projected.plans import (
    ALL_STEPS,
    BIN,
    BORN,
    CAUSE,
    COPIES,
    DELAY,
    FIRING_RATIO,
    LOG_WEIGHT,
    LOWER,
    NODE,
    NOW,
    PATH,
    START,
    STEPS,
    STRATUM,
    WAITING,
    Importance,
    Plan,
    Strata,
    Work,
)
from mc.paths.projected.projections import Projection, one_of
from mc.paths.projected.scoring import note_arrival
from mc.paths.projected.stepping import take_step
from mc.paths.projected.window import resume
from mc.statistics import streams
from mc.statistics.discrete import pick
from mc.statistics.tally import Rows
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import Words, inline, kernel
from sysmodel.compile.machine import ENDLESS_PATH, FAULTY, Machine
from sysmodel.limits import PATH_STEPS

_STAGGER_TERMS = 4  # a staggered start is the sum of so many uniform times


@inline
def _has_stopped(machine: Machine, plan: Plan, work: Work) -> bool:
    """A prune state is never left, even where a failure is."""
    return bool(work.counts[CAUSE] >= 0 and (plan.mortal or machine.pruned[work.counts[CAUSE]]))


@inline
def _stop(machine: Machine, strata: Strata, plan: Plan, work: Work) -> float:
    """Enter a stop in the census, and return what it earns."""
    stratum = work.counts[STRATUM]
    own = strata.owners[work.counts[CAUSE]] == stratum
    note_arrival(work, strata.roots[stratum] - chains.START + (TARGET if own else ELSEWHERE))
    scored = strata.scored[stratum] == ON_STOPPING or not plan.mortal
    return scoring.payoff(machine, strata, work) if scored and work.particle[NOW] >= plan.opens else 0.0


@inline
def _follow(
    machine: Machine,
    layout: Layout,
    projection: Projection,
    importance: Importance,
    strata: Strata,
    plan: Plan,
    work: Work,
    rows: Rows,
) -> None:
    """Follow the particles that wait in line, and all that they split into."""
    tracker, counts, rule = work.tracker, work.counts, ENDED
    while (rule != ENDED or counts[WAITING] > 0) and not model.halted(machine):
        if rule == ENDED:
            resume(layout, work)
        if rule != WAITED:
            resumed = rule < 0  # then any slot may have changed, as if by the extra rule that writes them all
            if tracking.move(layout, projection, tracker, machine.rules if resumed else rule) or resumed:
                counts[CAUSE] = model.classify(machine, tracker.state)
        stopped = _has_stopped(machine, plan, work)
        work.ratio[FIRING_RATIO] = 1.0
        if stopped:
            rule, earned = ENDED, _stop(machine, strata, plan, work)
        else:
            rule, earned = take_step(machine, layout, projection, importance, strata, plan, work)
        if earned > 0:
            scoring.earn(machine, strata, plan, work, rows, earned, stopped)
        if work.ratio[FIRING_RATIO] != 1:
            work.particle[LOG_WEIGHT] += math.log(work.ratio[FIRING_RATIO])
        counts[STEPS] += 1
        counts[ALL_STEPS] += 1
        if counts[STEPS] > PATH_STEPS:
            model.record_fault(machine, tracker.state, ENDLESS_PATH)
        if counts[STEPS] == plan.longest or (
            rule >= 0 and model.fire(machine, tracker.state, rule, tracker.successor) == FAULTY
        ):
            rule = ENDED
        if rule >= 0 and layout.kinds[rule] == CLOCK:
            timers.reset(work.timers, rule, 0.0, work.particle[NOW])
            tracking.forget_rate(layout, tracker, rule)


@inline
def _begin(strata: Strata, plan: Plan, work: Work, stratum: int) -> None:
    """Put a path's first particle in line. Its start is staggered by a smooth law, which averages out any period."""
    first, root = stratum * len(plan.starts), work.particles[0]
    at, chance = pick(strata.start_law, first, first + len(plan.starts), streams.uniform(work.generator))
    work.counts[START] = at - first
    work.counts[WAITING] = work.counts[BORN] = 1
    root[NOW] = root[DELAY] = root[BIN] = 0.0
    root[LOG_WEIGHT] = math.log(plan.start_chances[at - first, 1] / chance)
    root[NODE] = strata.roots[stratum]
    root[LOWER] = root[COPIES] = 1.0
    for _ in range(_STAGGER_TERMS if plan.stagger > 0 else 0):
        root[NOW] += plan.stagger / _STAGGER_TERMS * streams.uniform(work.generator)
    model.copy(plan.starts[at - first], work.states[0])
    for i in range(work.ages.shape[1]):
        work.ages[0, i] = 0.0
    for i in range(len(work.timers.tails)):
        work.timers.tails[i] = 0.0


@kernel
def sample_block(
    machine: Machine,
    layout: Layout,
    projections: Projection,
    importance: Importance,
    strata: Strata,
    plan: Plan,
    work: Work,
    key: Words,
    first: int,
    count: int,
    rows: Rows,
) -> int:
    """Fill zeroed rows with paths `first` onwards. Returns how many were finished."""
    for path in range(count):
        streams.begin(work.generator, key, first + path)
        stratum, _ = pick(strata.allocation, 0, len(strata.roots), streams.uniform(work.generator))
        projection = one_of(projections, stratum)
        if stratum != work.counts[STRATUM]:
            tracking.adopt(layout, projection, work.tracker)
            clear_biases(work)
        work.counts[STRATUM], work.counts[PATH] = stratum, path
        _begin(strata, plan, work, stratum)
        _follow(machine, layout, projection, importance, strata, plan, work, rows)
        if model.halted(machine) or 0 < plan.effort < work.counts[ALL_STEPS]:
            return path
    return count
