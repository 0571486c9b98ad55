"""Follows paths in real time, biased by an importance function h and held within a weight window.

Biasing is the zero-variance approximation (L'Ecuyer and Tuffin, 2011): a class of rules has its rate multiplied by
h(after) / h(before). A step's likelihood ratio is 1 / bias, times exp((biased rate - true rate) * holding time).
A clock cannot be slowed so, but it can be forced to run out, at an extra rate e. When it does run out, the ratio is
its hazard rate over that plus e.

If h were exact, weight * h would not change along a path. The weight window of neutron transport keeps it near its
first value: above the window a particle is split, and below it plays Russian roulette. So a rough h costs time, and
lets no weight grow unseen.
"""

import math

import numpy as np

from mc.paths import white
from mc.paths.projected import chains, scoring, timers, tracking
from mc.paths.projected.census import note_firing
from mc.paths.projected.chains import ELSEWHERE, TARGET, choice_key, find
from mc.paths.projected.gauges import gauge_key
from mc.paths.projected.importance import AT_HORIZON, ON_STOPPING, OVER_TIME
from mc.paths.projected.layout import CLOCK, COSTS, NONE, RECOVERY, Layout
from mc.paths.projected.look_ahead import look_ahead
from mc.paths.projected.plans import (
    ALL_STEPS,
    BIASED_BIN,
    BIASED_NODE,
    BIN,
    BORN,
    CAUSE,
    COPIES,
    DELAY,
    FIRED,
    HASTENED,
    LEFT,
    LOG_WEIGHT,
    LOWER,
    NODE,
    NOW,
    PATH,
    START,
    STEPS,
    STRATUM,
    UNSTEERED,
    WAITING,
    Importance,
    Plan,
    Strata,
    Work,
)
from mc.paths.projected.projections import Projection, class_of, one_of
from mc.statistics import streams
from mc.statistics.discrete import pick
from mc.statistics.tally import Rows
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import Words, inline, kernel
from sysmodel.compile.machine import ALIVE, BAD_STATE, ENDLESS_PATH, FAULTY, Machine
from sysmodel.limits import PATH_STEPS

WINDOW = 3.0  # weight * h stays within this factor of its first value
HASTENED_SHARE = 0.4  # of the horizon
_MOST_COPIES = 64  # at one splitting
_MOST_PARTICLES = 20_000  # of one path
_LEAST_BIAS = 0.01  # so that a step which h thinks useless is still tried
# In place of a rule: the particle is finished; or time has passed, and nothing else.
_ENDED, _WAITED = -1, -2


@inline
def _wait_in_line(layout: Layout, work: Work, copies: int) -> None:
    at = work.counts[WAITING]
    work.particle[COPIES] = copies
    for i in range(len(work.particle)):
        work.particles[at, i] = work.particle[i]
    model.copy(work.tracker.state, work.states[at])
    for i, rule in enumerate(layout.clocks):
        work.ages[at, i] = timers.age(work.timers, rule, work.particle[NOW])
    work.counts[WAITING] += 1


@inline
def _resume(layout: Layout, work: Work) -> None:
    """Take up the last particle in line, with its state as the successor. Its clocks keep only their ages."""
    at = work.counts[WAITING] - 1
    for i in range(len(work.particle)):
        work.particle[i] = work.particles[at, i]
    model.copy(work.states[at], work.tracker.successor)
    for i, rule in enumerate(layout.clocks):
        timers.reset(work.timers, rule, work.ages[at, i], work.particle[NOW])
        tracking.forget_rate(layout, work.tracker, rule)
    work.particles[at, COPIES] -= 1
    work.counts[WAITING] -= work.particles[at, COPIES] == 0
    work.counts[STEPS], work.counts[LEFT] = 0, UNSTEERED


@inline
def _within_window(layout: Layout, importance: Importance, work: Work, level: float) -> bool:
    """Split the particle or play roulette, if its log weight * h is far from the level. Returns whether it lives."""
    particle, node, bin = work.particle, int(work.particle[NODE]), int(work.particle[BIN])
    through = (particle[NOW] - importance.times[bin]) / (importance.times[bin + 1] - importance.times[bin])
    excess = importance.logs[bin, node] * (1 - through) + importance.logs[bin + 1, node] * through
    excess += particle[LOG_WEIGHT] - level
    if excess < -math.log(WINDOW):
        particle[LOG_WEIGHT] -= excess
        return streams.uniform(work.generator) < math.exp(excess)
    while excess > math.log(WINDOW) and work.counts[WAITING] < len(work.states) and work.counts[BORN] < _MOST_PARTICLES:
        copies = int(math.exp(min(excess, math.log(_MOST_COPIES))) + 0.5)
        particle[LOG_WEIGHT] -= math.log(copies)
        excess -= math.log(copies)
        work.counts[BORN] += copies - 1
        _wait_in_line(layout, work, copies - 1)
    return True


@inline
def _clear_biases(work: Work) -> None:
    work.counts[BIASED_NODE] = UNSTEERED
    for group in range(len(work.biases)):
        work.biases[group], work.picked[group] = 1.0, NONE


@inline
def _set_biases(importance: Importance, plan: Plan, work: Work, node: int) -> None:
    bin, biases, old = int(work.particle[BIN]), work.biases, work.counts[BIASED_NODE]
    if node == old and bin == work.counts[BIASED_BIN]:
        return
    work.counts[BIASED_NODE], work.counts[BIASED_BIN] = node, bin
    for edge in range(np.uint32(importance.edges_at[old]), np.uint32(importance.edges_at[old + 1])):
        biases[np.uint32(importance.classes[edge])] = 1.0
    values, last, total = importance.middles[bin], np.uint32(importance.edges_at[node + 1]), 0.0
    for edge in range(np.uint32(importance.edges_at[node]), last):
        total += importance.shares[edge] * values[np.uint32(importance.targets[edge])]
        if edge + 1 == last or importance.classes[edge + 1] != importance.classes[edge]:
            bias, total = max(total / values[node], _LEAST_BIAS), 0.0
            biases[np.uint32(importance.classes[edge])] = bias if bias >= plan.least_bias else 1.0


@inline
def _note_arrival(work: Work, node: int) -> None:
    if work.counts[LEFT] != UNSTEERED and node != UNSTEERED:
        note_firing(work.census, work.counts[LEFT], work.counts[FIRED], node, work.ratio[1])
    work.counts[LEFT] = UNSTEERED


@inline
def _note_stay(
    layout: Layout, projection: Projection, importance: Importance, work: Work, rule: int, length: float, level: float
) -> None:
    """Enter in the census a stay that has just ended. `length` is weighted as in `_weighted_time`."""
    census, node = work.census, work.counts[BIASED_NODE]
    if node == UNSTEERED:
        return
    weight = math.exp(min(work.particle[LOG_WEIGHT] + importance.logs[int(work.particle[BIN]), node] - level, 50))
    census.visits[node] += 1
    census.times[node] += weight * length
    for group in range(projection.counts[0]):
        if projection.relevant[projection.examples[group]]:
            census.exposures[node, group] += (
                weight * length * tracking.class_rate(layout, projection, work.tracker, group)
            )
    if rule >= 0 and projection.relevant[rule]:
        work.counts[LEFT], work.counts[FIRED], work.ratio[1] = node, work.tracker.entered[rule], weight * work.ratio[0]


@inline
def _weighted_time(length: float, excess: float) -> float:
    """The integral over a stay of the particle's weight, over its weight at the end."""
    return -math.expm1(min(-excess * length, 300.0)) / excess if excess != 0 else length


@inline
def _steer(layout: Layout, importance: Importance, strata: Strata, plan: Plan, work: Work, key: np.uint64) -> bool:
    """Set the biases, and apply the window. Off its chain, a particle has no bias, and the h of its last node."""
    root, node = strata.roots[work.counts[STRATUM]], UNSTEERED
    while (
        work.particle[NOW] >= importance.times[int(work.particle[BIN]) + 1]
        and work.particle[BIN] < len(importance.middles) - 1
    ):
        work.particle[BIN] += 1
    if root != UNSTEERED and not work.counts[HASTENED]:
        key += strata.salts[work.counts[STRATUM]]
        node = int(work.particle[NODE])
        if importance.keys[node] != key:
            node = max(importance.table[find(importance.table, importance.keys, key)], UNSTEERED)
            work.particle[NODE] = node if node != UNSTEERED else work.particle[NODE]
        _note_arrival(work, node)
        if not _within_window(layout, importance, work, importance.logs[0, root]):
            return False
    if strata.rough[work.counts[STRATUM]]:
        _clear_biases(work)
    _set_biases(importance, plan, work, node)
    return True


@inline
def _choose_immediate(machine: Machine, layout: Layout, projection: Projection, work: Work, count: int) -> int:
    natural = biased = 0.0
    for i in range(count):
        rule = work.choices[i]
        natural += machine.rates[rule]
        biased += machine.rates[rule] * work.biases[class_of(layout, projection, rule, work.tracker.state)]
        work.sums[i] = biased
    level, i = streams.uniform(work.generator) * biased, 0
    while i < count - 1 and work.sums[i] <= level:
        i += 1
    bias = work.biases[class_of(layout, projection, work.choices[i], work.tracker.state)]
    work.particle[LOG_WEIGHT] += math.log(biased / natural / bias)
    return int(work.choices[i])


@inline
def _forcing(importance: Importance, projection: Projection, work: Work, group: int) -> float:
    """The extra rate at which a class's clocks run out, over their stand-ins' rate."""
    return float(
        max(work.biases[group] - 1, 0.0) * importance.paces[int(work.particle[BIN]), projection.examples[group]]
    )


@inline
def _bias_rates(
    layout: Layout, projection: Projection, importance: Importance, work: Work, recovering: float
) -> tuple[float, float]:
    """Fill in the running sums. Returns the biased rate, and by how much that exceeds the true one.

    `recovering` turns a recovery's probability into a rate.
    """
    total = excess = 0.0
    for group in range(np.uint32(projection.counts[0])):
        rate = tracking.class_rate(layout, projection, work.tracker, group)
        if rate != 0:
            kind = layout.kinds[np.uint32(projection.examples[group])]
            rate *= recovering if kind == RECOVERY else 1.0
            extra = rate * (_forcing(importance, projection, work, group) if kind == CLOCK else work.biases[group] - 1)
            total, excess = total + (extra if kind == CLOCK else rate * work.biases[group]), excess + extra
        work.sums[group] = total
    return total, excess


@inline
def _pick_rule(projection: Projection, work: Work, total: float) -> tuple[int, int]:
    """A class by its biased rate, and a rule of it by its own."""
    level, group = streams.uniform(work.generator) * total, 0
    while work.sums[group] <= level and work.sums[group] < total:
        group += 1
    if work.picked[group] != NONE:
        return group, int(work.picked[group])
    return group, tracking.pick_rule(projection, work.tracker, group, streams.uniform(work.generator))


@inline
def _recover(machine: Machine, projection: Projection, plan: Plan, work: Work, race: white.Race, total: float) -> int:
    """Leave a state with a general recovery, in no time, by White's factors."""
    group, rule = _pick_rule(projection, work, total)
    step = white.step(machine, race, rule, plan.horizon)
    work.particle[LOG_WEIGHT] += math.log(step.upper * total / (step.rate * work.biases[group]))
    work.particle[LOWER] *= step.lower / step.upper
    work.particle[DELAY] += step.delay
    return rule


@inline
def _next_event(
    machine: Machine, projection: Projection, importance: Importance, work: Work, total: float, limit: float
) -> tuple[int, float, float]:
    """The rule that fires first, or _WAITED if none does by the limit; when; and the likelihood ratio of its firing."""
    now, due = work.particle[NOW], timers.next_due(work.timers)
    then = now + streams.exponential(work.generator) / total if total > 0 else math.inf
    if min(then, due) > limit:
        return _WAITED, limit, 1.0
    if then < due:
        group, rule = _pick_rule(projection, work, total)
    else:
        rule, then = work.timers.winners[1], due
        group = work.tracker.entered[rule]
    if len(work.timers.due) == 0 or work.timers.laws.kinds[rule] < 0:
        return rule, then, 1 / work.biases[group]
    extra = machine.rates[rule] * _forcing(importance, projection, work, group)
    return rule, then, 1 / (1 + extra / timers.own_rate(work.timers, rule, then)) if extra > 0 else 1.0


@inline
def _limit(importance: Importance, strata: Strata, plan: Plan, work: Work) -> float:
    """The next time at which the rates that paths are drawn by may change."""
    if work.counts[HASTENED]:
        return HASTENED_SHARE * plan.horizon
    steered = strata.roots[work.counts[STRATUM]] != UNSTEERED
    return float(importance.times[int(work.particle[BIN]) + 1]) if steered else plan.horizon


@inline
def _pass_time(
    machine: Machine,
    layout: Layout,
    projection: Projection,
    importance: Importance,
    strata: Strata,
    plan: Plan,
    work: Work,
) -> tuple[int, float]:
    """Returns the rule to fire, or _WAITED; and the time that was open to scoring, with each moment by its weight.

    That is relative to the weight at the end, before the likelihood ratio of the firing, which is left in `work.ratio`.
    """
    particle, general, recovering = work.particle, False, 0.0
    if machine.exponential_rules < machine.rules:
        race = white.race(machine, plan.horizon)
        general, recovering = race.kind == white.GENERAL, 1 / race.first
    total, excess = _bias_rates(layout, projection, importance, work, recovering if general else 0.0)
    if strata.rough[work.counts[STRATUM]] and not work.counts[HASTENED]:
        look_ahead(machine, layout, projection, importance, strata, plan, work, total)
        total, excess = _bias_rates(layout, projection, importance, work, recovering if general else 0.0)
    if not total >= 0:
        model.blame(machine, work.tracker.state, BAD_STATE)
        return _ENDED, 0.0
    if total == 0 and work.counts[CAUSE] == ALIVE and tracking.is_dead_end(machine, layout, work.tracker):
        work.counts[CAUSE] = len(machine.pruned) - 1
        return _WAITED, 0.0
    if general and not plan.crude:
        return _recover(machine, projection, plan, work, race, total), 0.0
    if general:
        rule, wait = white.simulated_exit(machine, race, work.generator)
        rule, then, ratio = (
            rule if particle[NOW] + wait <= plan.horizon else _WAITED,
            min(particle[NOW] + wait, plan.horizon),
            1.0,
        )
    else:
        rule, then, ratio = _next_event(
            machine, projection, importance, work, total, _limit(importance, strata, plan, work)
        )
    open_for = 0.0
    if strata.scored[work.counts[STRATUM]] == OVER_TIME and then > plan.opens:
        open_for = _weighted_time(then - max(particle[NOW], plan.opens), excess)
    length, particle[NOW], work.ratio[0] = then - particle[NOW], then, ratio
    particle[LOG_WEIGHT] += excess * length
    if len(work.census.visits) > 0:
        level = importance.logs[0, strata.roots[work.counts[STRATUM]]]
        _note_stay(layout, projection, importance, work, rule, _weighted_time(length, excess), level)
    return rule, open_for


@inline
def _has_stopped(machine: Machine, plan: Plan, work: Work) -> bool:
    """A prune state is never left, even where a failure is."""
    return bool(work.counts[CAUSE] >= 0 and (plan.mortal or machine.pruned[work.counts[CAUSE]]))


@inline
def _step(
    machine: Machine,
    layout: Layout,
    projection: Projection,
    importance: Importance,
    strata: Strata,
    plan: Plan,
    work: Work,
) -> tuple[int, float]:
    """From a state that has not stopped: the rule to fire, or _WAITED or _ENDED; and what was earned on the way."""
    tracker, stratum = work.tracker, work.counts[STRATUM]
    hastened = plan.haste > 0 and work.particle[NOW] < HASTENED_SHARE * plan.horizon
    if hastened != work.counts[HASTENED]:
        work.counts[HASTENED] = hastened
        tracking.forget_rates(tracker)
    if not tracking.refresh(
        machine, layout, projection, tracker, work.timers, work.particle[NOW], plan.haste * hastened
    ):
        return _ENDED, 0.0
    if len(work.timers.tails) > 0:
        work.particle[LOG_WEIGHT] += work.timers.tails[timers.LOG_RATIO]
        work.timers.tails[timers.LOG_RATIO] = 0.0
    count, key = tracking.choices(layout, tracker, work.choices), tracker.sums[len(tracker.state)]
    if count > 1:
        key += choice_key(class_of(layout, projection, work.choices[0], tracker.state))
    if count != 1 and projection.gauge[0] != NONE:
        key += gauge_key(work.gauge, projection.gauge[0], tracker.state, tracker.successor)
    if count != 1 and not _steer(layout, importance, strata, plan, work, key):
        return _ENDED, 0.0
    if count > 0:
        rule = _choose_immediate(machine, layout, projection, work, count) if count > 1 else work.choices[0]
        paid = strata.payoffs[stratum] == COSTS and layout.cost[rule] != NONE and work.particle[NOW] >= plan.opens
        return rule, machine.rates[layout.cost[rule]] if paid else 0.0
    rule, open_for = _pass_time(machine, layout, projection, importance, strata, plan, work)
    if rule == _WAITED and work.particle[NOW] >= plan.horizon:
        rule, open_for = _ENDED, 1.0 if strata.scored[stratum] == AT_HORIZON else open_for
    return rule, open_for * scoring.payoff(machine, strata, work) if open_for > 0 else 0.0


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
    tracker, counts, rule = work.tracker, work.counts, _ENDED
    while (rule != _ENDED or counts[WAITING] > 0) and not model.halted(machine):
        if rule == _ENDED:
            _resume(layout, work)
        if rule != _WAITED and (
            tracking.move(layout, projection, tracker, rule if rule >= 0 else machine.rules) or rule < 0
        ):
            counts[CAUSE] = model.classify(machine, tracker.state)
        stopped, work.ratio[0] = _has_stopped(machine, plan, work), 1.0
        if stopped:
            own = strata.owners[counts[CAUSE]] == counts[STRATUM]
            _note_arrival(work, strata.roots[counts[STRATUM]] - chains.START + (TARGET if own else ELSEWHERE))
            scored = strata.scored[counts[STRATUM]] == ON_STOPPING or not plan.mortal
            rule, earned = _ENDED, scoring.payoff(machine, strata, work) * (scored and work.particle[NOW] >= plan.opens)
        else:
            rule, earned = _step(machine, layout, projection, importance, strata, plan, work)
        if earned > 0:
            scoring.earn(machine, strata, plan, work, rows, earned, stopped)
        if work.ratio[0] != 1:
            work.particle[LOG_WEIGHT] += math.log(work.ratio[0])
        counts[STEPS] += 1
        counts[ALL_STEPS] += 1
        if counts[STEPS] > PATH_STEPS:
            model.blame(machine, tracker.state, ENDLESS_PATH)
        if counts[STEPS] == plan.longest or (
            rule >= 0 and model.fire(machine, tracker.state, rule, tracker.successor) == FAULTY
        ):
            rule = _ENDED
        if rule >= 0 and layout.kinds[rule] == CLOCK:
            timers.reset(work.timers, rule, 0.0, work.particle[NOW])
            tracking.forget_rate(layout, tracker, rule)


@inline
def _begin(strata: Strata, plan: Plan, work: Work, stratum: int) -> None:
    """Put a path's first particle in line. Its start is staggered by a smooth law, which averages out any period."""
    first, root = stratum * len(plan.starts), work.particles[0]
    at, chance = pick(strata.start_law, first, first + len(plan.starts), streams.uniform(work.generator))
    work.counts[START], work.counts[WAITING], work.counts[BORN] = at - first, 1, 1
    root[NOW] = root[DELAY] = root[BIN] = 0.0
    root[LOG_WEIGHT] = math.log(plan.start_chances[at - first, 1] / chance)
    root[NODE], root[LOWER], root[COPIES] = strata.roots[stratum], 1.0, 1.0
    for _ in range(4 if plan.stagger > 0 else 0):
        root[NOW] += plan.stagger / 4 * streams.uniform(work.generator)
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
            _clear_biases(work)
        work.counts[STRATUM], work.counts[PATH] = stratum, path
        _begin(strata, plan, work, stratum)
        _follow(machine, layout, projection, importance, strata, plan, work, rows)
        if model.halted(machine) or 0 < plan.effort < work.counts[ALL_STEPS]:
            return path
    return count
