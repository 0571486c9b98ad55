"""Where a chain is rough, tries out each class that its biases would seldom take.

A node of such a chain holds unlike states, and a class that is harmless in most of them may be fatal in this one. Its
weight would then be great, and too rare to be seen. So one of its rules is picked by rate beforehand, and the class
is biased by h where that rule leads. If the class is then taken, it is by that rule, which leaves the law unchanged.
"""

import numpy as np

from mc.paths.projected import tracking
from mc.paths.projected.chains import find
from mc.paths.projected.gauges import gauge_key
from mc.paths.projected.layout import NONE, Layout
from mc.paths.projected.plans import BIN, NODE, STRATUM, Importance, Plan, Strata, Work
from mc.paths.projected.projections import Projection, rehash
from mc.statistics import streams
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import inline
from sysmodel.compile.machine import FAULTY, Machine

_SELDOM = 0.03  # a class with no more than this share of the biased rate is tried
_UNKNOWN = -1.0


@inline
def _importance_after(
    machine: Machine,
    layout: Layout,
    projection: Projection,
    importance: Importance,
    strata: Strata,
    plan: Plan,
    work: Work,
    rule: int,
) -> float:
    """h where a rule leads, or _UNKNOWN."""
    state, successor, sums = work.tracker.state, work.tracker.successor, work.tracker.sums
    cause = model.classify(machine, successor) if model.fire(machine, state, rule, successor) != FAULTY else FAULTY
    model.clear_fault(machine)
    if cause == FAULTY or (cause >= 0 and plan.mortal):
        return 1.0 if cause >= 0 and strata.owners[cause] == work.counts[STRATUM] else 0.0
    written = layout.writes[layout.writes_at[rule] : layout.writes_at[rule + 1]]
    for slot in written:
        rehash(layout, projection, sums, slot, state[slot], successor[slot])
    key = sums[len(state)] + strata.salts[work.counts[STRATUM]]
    for slot in written:
        rehash(layout, projection, sums, slot, successor[slot], state[slot])
    if projection.gauge[0] != NONE:
        key += gauge_key(work.gauge, projection.gauge[0], successor, work.scratch)
    node = importance.table[find(importance.table, importance.keys, key)]
    return float(importance.middles[int(work.particle[BIN]), node]) if node != NONE else _UNKNOWN


@inline
def look_ahead(
    machine: Machine,
    layout: Layout,
    projection: Projection,
    importance: Importance,
    strata: Strata,
    plan: Plan,
    work: Work,
    total: float,
) -> None:
    """`work.sums` must hold the running sums of the biased rates, which add to the total."""
    here = importance.middles[int(work.particle[BIN]), int(work.particle[NODE])]
    for group in range(np.uint32(projection.counts[0])):
        biased = work.sums[group] - (work.sums[group - 1] if group > 0 else 0.0)
        if biased > _SELDOM * total or not projection.telling[projection.examples[group]]:
            continue
        rate = tracking.class_rate(layout, projection, work.tracker, group)
        if rate > 0:
            work.picked[group] = tracking.pick_rule(projection, work.tracker, group, streams.uniform(work.generator))
            after = _importance_after(machine, layout, projection, importance, strata, plan, work, work.picked[group])
            bias = _SELDOM / 10 * total / rate if after == _UNKNOWN else after / here
            work.biases[group] = max(work.biases[group], bias if bias >= plan.least_bias else 0.0)
