"""The weight window of neutron transport: splitting and Russian roulette.

If h were exact, weight * h would not change along a path. Let r be its ratio to its first value. Above WINDOW, a
particle is split into about r copies that share its weight. Below 1 / WINDOW, it survives with probability r, and its
weight is divided by r. Neither changes the mean. So a rough h costs time, and lets no weight grow unseen.
"""

import math

from mc.paths.projected import timers, tracking
from mc.paths.projected.layout import Layout
from mc.paths.projected.plans import (
    BIN,
    BORN,
    COPIES,
    LEFT,
    LOG_WEIGHT,
    NODE,
    NOW,
    STEPS,
    UNSTEERED,
    WAITING,
    Importance,
    Work,
)
from mc.statistics import streams
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import inline

WINDOW = 3.0  # weight * h stays within this factor of its first value
_MOST_COPIES = 64  # at one splitting
_MOST_PARTICLES = 20_000  # of one path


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
def resume(layout: Layout, work: Work) -> None:
    """Take up the last particle in line, with its state as the successor. Its clocks keep only their ages."""
    at = work.counts[WAITING] - 1
    for i in range(len(work.particle)):
        work.particle[i] = work.particles[at, i]
    model.copy(work.states[at], work.tracker.successor)
    for i, rule in enumerate(layout.clocks):
        timers.reset(work.timers, rule, work.ages[at, i], work.particle[NOW])
        tracking.forget_rate(layout, work.tracker, rule)
    work.particles[at, COPIES] -= 1
    if work.particles[at, COPIES] == 0:
        work.counts[WAITING] -= 1
    work.counts[STEPS], work.counts[LEFT] = 0, UNSTEERED


@inline
def within_window(layout: Layout, importance: Importance, work: Work, level: float) -> bool:
    """Split the particle or play roulette, if its log weight * h is far from the level. Returns whether it lives."""
    particle = work.particle
    node = int(work.particle[NODE])
    bin = int(work.particle[BIN])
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
