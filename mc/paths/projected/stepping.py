"""One step of a particle: find its node, apply the weight window, let time pass, and pick a rule."""

import numpy as np

from mc.paths import white
from mc.paths.projected import scoring, timers, tracking
from mc.paths.projected.biasing import (
    ENDED,
    WAITED,
    bias_rates,
    choose_immediate,
    clear_biases,
    next_event,
    recover,
    set_biases,
)
from mc.paths.projected.chains import choice_key, find
from mc.paths.projected.gauges import gauge_key
from mc.paths.projected.importance import AT_HORIZON, OVER_TIME
from mc.paths.projected.layout import COSTS, NONE, Layout
from mc.paths.projected.look_ahead import look_ahead
from mc.paths.projected.plans import (
    BIN,
    CAUSE,
    FIRING_RATIO,
    HASTENED,
    LOG_WEIGHT,
    NODE,
    NOW,
    STRATUM,
    UNSTEERED,
    Importance,
    Plan,
    Strata,
    Work,
)
from mc.paths.projected.projections import Projection, class_of
from mc.paths.projected.scoring import note_arrival, note_stay, weighted_time
from mc.paths.projected.window import within_window
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import inline
from sysmodel.compile.machine import ALIVE, BAD_STATE, Machine

HASTENED_SHARE = 0.4  # of the horizon, for which `Plan.haste` lasts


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
        note_arrival(work, node)
        if not within_window(layout, importance, work, importance.logs[0, root]):
            return False
    if strata.rough[work.counts[STRATUM]]:
        clear_biases(work)
    set_biases(importance, plan, work, node)
    return True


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
    """Returns the rule to fire, or WAITED; and the time that was open to scoring, with each moment by its weight.

    That is relative to the weight at the end, before the likelihood ratio of the firing, which is left in `work.ratio`.
    """
    particle, general, recovering = work.particle, False, 0.0
    if machine.exponential_rules < machine.rules:
        race = white.race(machine, plan.horizon)
        general, recovering = race.kind == white.GENERAL, 1 / race.first
    total, excess = bias_rates(layout, projection, importance, work, recovering if general else 0.0)
    if strata.rough[work.counts[STRATUM]] and not work.counts[HASTENED]:
        look_ahead(machine, layout, projection, importance, strata, plan, work, total)
        total, excess = bias_rates(layout, projection, importance, work, recovering if general else 0.0)
    if not total >= 0:
        model.record_fault(machine, work.tracker.state, BAD_STATE)
        return ENDED, 0.0
    if total == 0 and work.counts[CAUSE] == ALIVE and tracking.is_dead_end(machine, layout, work.tracker):
        work.counts[CAUSE] = len(machine.pruned) - 1
        return WAITED, 0.0
    if general and not plan.crude:
        return recover(machine, projection, plan, work, race, total), 0.0
    if general:
        rule, wait = white.simulated_exit(machine, race, work.generator)
        then, ratio = particle[NOW] + wait, 1.0
        if not then <= plan.horizon:
            rule, then = WAITED, min(then, plan.horizon)
    else:
        limit = _limit(importance, strata, plan, work)
        rule, then, ratio = next_event(machine, projection, importance, work, total, limit)
    open_for = 0.0
    if strata.scored[work.counts[STRATUM]] == OVER_TIME and then > plan.opens:
        open_for = weighted_time(then - max(particle[NOW], plan.opens), excess)
    length = then - particle[NOW]
    particle[NOW] = then
    work.ratio[FIRING_RATIO] = ratio
    particle[LOG_WEIGHT] += excess * length
    if len(work.census.visits) > 0:
        level = importance.logs[0, strata.roots[work.counts[STRATUM]]]
        note_stay(layout, projection, importance, work, rule, weighted_time(length, excess), level)
    return rule, open_for


@inline
def take_step(
    machine: Machine,
    layout: Layout,
    projection: Projection,
    importance: Importance,
    strata: Strata,
    plan: Plan,
    work: Work,
) -> tuple[int, float]:
    """From a state that has not stopped: the rule to fire, or WAITED or ENDED; and what was earned on the way."""
    tracker, stratum = work.tracker, work.counts[STRATUM]
    hastened = plan.haste > 0 and work.particle[NOW] < HASTENED_SHARE * plan.horizon
    if hastened != work.counts[HASTENED]:
        work.counts[HASTENED] = hastened
        tracking.forget_rates(tracker)
    least_rate = plan.haste if hastened else 0.0
    if not tracking.refresh(machine, layout, projection, tracker, work.timers, work.particle[NOW], least_rate):
        return ENDED, 0.0
    if len(work.timers.tails) > 0:
        work.particle[LOG_WEIGHT] += work.timers.tails[timers.LOG_RATIO]
        work.timers.tails[timers.LOG_RATIO] = 0.0
    # A state with just one immediate rule to fire is no node of the chain, so it is passed through unsteered.
    count = tracking.choices(layout, tracker, work.choices)
    key = tracker.sums[len(tracker.state)]
    if count > 1:
        key += choice_key(class_of(layout, projection, work.choices[0], tracker.state))
    if count != 1 and projection.gauge[0] != NONE:
        key += gauge_key(work.gauge, projection.gauge[0], tracker.state, tracker.successor)
    if count != 1 and not _steer(layout, importance, strata, plan, work, key):
        return ENDED, 0.0
    if count > 0:
        rule = choose_immediate(machine, layout, projection, work, count) if count > 1 else work.choices[0]
        paid = strata.payoffs[stratum] == COSTS and layout.cost[rule] != NONE and work.particle[NOW] >= plan.opens
        return rule, machine.rates[layout.cost[rule]] if paid else 0.0
    rule, open_for = _pass_time(machine, layout, projection, importance, strata, plan, work)
    if rule == WAITED and work.particle[NOW] >= plan.horizon:
        rule = ENDED
        if strata.scored[stratum] == AT_HORIZON:
            open_for = 1.0
    return rule, open_for * scoring.payoff(machine, strata, work) if open_for > 0 else 0.0
