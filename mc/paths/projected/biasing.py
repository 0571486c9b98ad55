"""Picks the next rule by the zero-variance approximation (L'Ecuyer and Tuffin, 2011).

A class of rules has its rate multiplied by the bias h(after) / h(before). A step's likelihood ratio is

    exp((biased total rate - true total rate) * holding time) / bias

A clock cannot be slowed so, but it can be forced to run out, at an extra rate e. When it does run out, the ratio is
its hazard rate over that plus e.
"""

import math

import numpy as np

from mc.paths import white
from mc.paths.projected import timers, tracking
from mc.paths.projected.layout import CLOCK, NONE, RECOVERY, Layout
from mc.paths.projected.plans import (
    BIASED_BIN,
    BIASED_NODE,
    BIN,
    DELAY,
    LOG_WEIGHT,
    LOWER,
    NOW,
    UNSTEERED,
    Importance,
    Plan,
    Work,
)
from mc.paths.projected.projections import Projection, class_of
from mc.statistics import streams
from sysmodel.compile.kernel import inline
from sysmodel.compile.machine import Machine

_LEAST_BIAS = 0.01  # so that a step which h thinks useless is still tried
# In place of a rule: the particle is finished; or time has passed, and nothing else.
ENDED, WAITED = -1, -2


@inline
def clear_biases(work: Work) -> None:
    work.counts[BIASED_NODE] = UNSTEERED
    for group in range(len(work.biases)):
        work.biases[group], work.picked[group] = 1.0, NONE


@inline
def set_biases(importance: Importance, plan: Plan, work: Work, node: int) -> None:
    """Each class's bias is the mean of h over its targets, over h at the node."""
    bin = int(work.particle[BIN])
    biases = work.biases
    old = work.counts[BIASED_NODE]
    if node == old and bin == work.counts[BIASED_BIN]:
        return
    work.counts[BIASED_NODE], work.counts[BIASED_BIN] = node, bin
    for edge in range(np.uint32(importance.edges_at[old]), np.uint32(importance.edges_at[old + 1])):
        biases[np.uint32(importance.classes[edge])] = 1.0
    values = importance.middles[bin]
    last = np.uint32(importance.edges_at[node + 1])
    total = 0.0
    for edge in range(np.uint32(importance.edges_at[node]), last):
        total += importance.shares[edge] * values[np.uint32(importance.targets[edge])]
        if edge + 1 == last or importance.classes[edge + 1] != importance.classes[edge]:
            bias = max(total / values[node], _LEAST_BIAS)
            total = 0.0
            biases[np.uint32(importance.classes[edge])] = bias if bias >= plan.least_bias else 1.0


@inline
def choose_immediate(machine: Machine, layout: Layout, projection: Projection, work: Work, count: int) -> int:
    """One of the `work.choices`, by its biased weight."""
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
def bias_rates(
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
            if kind == CLOCK:  # its own time is in the timers, so only the extra rate is drawn here
                extra = rate * _forcing(importance, projection, work, group)
                total += extra
            else:
                extra = rate * (work.biases[group] - 1)
                total += rate * work.biases[group]
            excess += extra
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
def recover(machine: Machine, projection: Projection, plan: Plan, work: Work, race: white.Race, total: float) -> int:
    """Leave a state with a general recovery, in no time, by White's factors."""
    group, rule = _pick_rule(projection, work, total)
    step = white.step(machine, race, rule, plan.horizon)
    work.particle[LOG_WEIGHT] += math.log(step.upper * total / (step.rate * work.biases[group]))
    work.particle[LOWER] *= step.lower / step.upper
    work.particle[DELAY] += step.delay
    return rule


@inline
def next_event(
    machine: Machine, projection: Projection, importance: Importance, work: Work, total: float, limit: float
) -> tuple[int, float, float]:
    """The rule that fires first, or WAITED if none does by the limit; when; and the likelihood ratio of its firing."""
    now, due = work.particle[NOW], timers.next_due(work.timers)
    then = now + streams.exponential(work.generator) / total if total > 0 else math.inf
    if min(then, due) > limit:
        return WAITED, limit, 1.0
    if then < due:
        group, rule = _pick_rule(projection, work, total)
    else:
        rule, then = work.timers.winners[1], due
        group = work.tracker.entered[rule]
    if len(work.timers.due) == 0 or work.timers.laws.kinds[rule] < 0:
        return rule, then, 1 / work.biases[group]
    extra = machine.rates[rule] * _forcing(importance, projection, work, group)
    return rule, then, 1 / (1 + extra / timers.own_rate(work.timers, rule, then)) if extra > 0 else 1.0
