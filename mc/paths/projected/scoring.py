"""Adds what a particle earns to its path's row, and where it has been to the census."""

import math

from mc.paths.projected import tracking
from mc.paths.projected.census import note_firing
from mc.paths.projected.layout import DOWN, TIME, Layout
from mc.paths.projected.plans import (
    ANY_STRATUM,
    BIASED_NODE,
    BIN,
    CAUSE,
    CENSUS_WEIGHT,
    DELAY,
    FIRED,
    FIRING_RATIO,
    LEFT,
    LOG_WEIGHT,
    LOWER,
    NOW,
    PATH,
    START,
    STRATUM,
    UNSTEERED,
    Importance,
    Plan,
    Strata,
    Work,
)
from mc.paths.projected.projections import Projection
from mc.statistics import streams, tally
from mc.statistics.tally import Rows
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import inline
from sysmodel.compile.machine import Machine

_LARGEST_LOG = 345.0  # a weight that has overflowed stays so large that the diagnostics condemn the run


@inline
def payoff(machine: Machine, strata: Strata, work: Work) -> float:
    """What the present state pays the path's stratum: a reward's rate, or 1 in one of its own stops."""
    own, cause = strata.payoffs[work.counts[STRATUM]], work.counts[CAUSE]
    if own == DOWN:
        return 1.0 if cause >= 0 and strata.owners[cause] in (ANY_STRATUM, work.counts[STRATUM]) else 0.0
    if own >= 0:
        return float(machine.rates[own])
    return 1.0 if own == TIME else 0.0


@inline
def earn(machine: Machine, strata: Strata, plan: Plan, work: Work, rows: Rows, amount: float, stopping: bool) -> None:
    """An amount for `stopping` counts at each time that it is early enough for. The others have only one time."""
    particle, stratum, path = work.particle, work.counts[STRATUM], work.counts[PATH]
    cause = work.counts[CAUSE] if strata.payoffs[stratum] == DOWN else strata.causes[stratum]
    pruned = strata.payoffs[stratum] == DOWN and machine.pruned[cause]
    score = amount * strata.units[stratum] * math.exp(min(particle[LOG_WEIGHT], _LARGEST_LOG))
    certain = particle[LOWER] * plan.start_chances[work.counts[START], 0] / plan.start_chances[work.counts[START], 1]
    measured = stopping and not pruned and len(work.statistics) > 0
    measured = measured and model.measure(machine, work.tracker.state, work.statistics)
    for t, fraction in enumerate(plan.fractions):
        columns = rows.columns[t]
        left = fraction * plan.horizon - particle[NOW] if stopping else math.inf
        high = score if left >= 0 else 0.0
        low = score * certain if left >= particle[DELAY] and not pruned else 0.0
        value, gap = (0.0, 0.0) if pruned else ((high + low) / 2, (high - low) / 2)
        for column, x in ((tally.HIGH, high), (tally.UPPER, high), (tally.LOW, low), (tally.LOWER, low)):
            columns[column, path] += x
        columns[tally.VALUE, path] += value
        columns[tally.GAP, path] += gap
        if measured:
            tally.record(columns, path, work.statistics, value, gap)
    # A path that earns for several causes is tallied under one, picked by what each earned.
    if rows.causes[path] < 0 or streams.uniform(work.generator) * rows.columns[0, tally.HIGH, path] < score:
        rows.causes[path] = cause


@inline
def note_arrival(work: Work, node: int) -> None:
    """Enter in the census the firing that led to this node."""
    if work.counts[LEFT] != UNSTEERED and node != UNSTEERED:
        note_firing(work.census, work.counts[LEFT], work.counts[FIRED], node, work.ratio[CENSUS_WEIGHT])
    work.counts[LEFT] = UNSTEERED


@inline
def note_stay(
    layout: Layout, projection: Projection, importance: Importance, work: Work, rule: int, length: float, level: float
) -> None:
    """Enter in the census a stay that has just ended. `length` is weighted as in `weighted_time`."""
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
        work.counts[LEFT], work.counts[FIRED] = node, work.tracker.entered[rule]
        work.ratio[CENSUS_WEIGHT] = weight * work.ratio[FIRING_RATIO]


@inline
def weighted_time(length: float, excess: float) -> float:
    """The integral over a stay of the particle's weight, over its weight at the end."""
    return -math.expm1(min(-excess * length, 300.0)) / excess if excess != 0 else length
