"""The clocks of the rules whose times are not exponential, with the next to run out at the top of a tournament tree."""

import math
from typing import NamedTuple

import numpy as np

from mc.paths.projected.layout import Prepared
from mc.statistics import hazards, streams
from mc.statistics.hazards import Laws
from sysmodel.compile.kernel import Floats, Ints, Words, inline
from sysmodel.compile.program import private

_UNDRAWN = -1.0
_TAIL_SHARE, _TAIL_STRETCH = 0.2, 8.0  # of the first draw, and how many times further into the tail those go
DRAWS, LOG_RATIO = range(2)


class Timers(NamedTuple):
    """The arrays are by rule, and empty in a model with no clocks."""

    laws: Laws
    stand_ins: Floats  # the rate that the machine gives at speed 1
    ages: Floats  # as they were at the times `since`
    since: Floats
    speeds: Floats
    ends: Floats  # the age at which each will run out
    idle: Floats  # when its rule was disabled, or infinity
    due: Floats
    winners: Ints
    generator: Words
    tails: Floats  # empty, or for a mean life: the DRAWS so far, and their LOG_RATIO that is not yet in the weight


def new_timers(prepared: Prepared, generator: Words, stretched: bool) -> Timers:
    size = 1 << len(prepared.kinds).bit_length() if len(prepared.layout.clocks) else 0
    ages, since, speeds, ends, idle, due = (private(size, np.float64) for _ in range(6))
    due[:], winners = math.inf, private(2 * size, np.int32)
    winners[size:] = np.arange(size)
    for node in range(size - 1, 0, -1):
        winners[node] = winners[2 * node]
    laws = hazards.tabulate(prepared.delays)
    tails = private(2 if stretched else 0, np.float64)
    return Timers(laws, prepared.stand_ins, ages, since, speeds, ends, idle, due, winners, generator, tails)


@inline
def age(timers: Timers, rule: int, now: float) -> float:
    """A clock starts again once time has passed with its rule disabled."""
    return (
        0.0 if timers.idle[rule] < now else float(timers.ages[rule] + timers.speeds[rule] * (now - timers.since[rule]))
    )


@inline
def reset(timers: Timers, rule: int, old: float, now: float) -> None:
    """Give a clock an age, and leave its end to be drawn by `set_speed`."""
    timers.ages[rule], timers.since[rule], timers.speeds[rule] = old, now, 0.0
    timers.ends[rule], timers.idle[rule] = _UNDRAWN, now


@inline
def _hazard_to_come(timers: Timers) -> float:
    """A standard exponential. For a mean life, a falling share of them are stretched, as a long tail may decide it."""
    level = streams.exponential(timers.generator)
    if len(timers.tails) > 0:
        share = _TAIL_SHARE / (1 + timers.tails[DRAWS] / 8) ** 2
        level *= _TAIL_STRETCH if streams.uniform(timers.generator) < share else 1.0
        ratio = math.exp(min(level * (1 - 1 / _TAIL_STRETCH), 700.0)) / _TAIL_STRETCH
        timers.tails[LOG_RATIO] -= math.log(1 - share + share * ratio)
        timers.tails[DRAWS] += 1
    return level


@inline
def set_speed(timers: Timers, rule: int, rate: float, enabled: bool, now: float) -> None:
    old = age(timers, rule, now)
    speed = rate / timers.stand_ins[rule]
    if timers.idle[rule] < now:
        timers.ends[rule] = _UNDRAWN
    timers.ages[rule], timers.since[rule], timers.speeds[rule] = old, now, speed
    timers.idle[rule] = math.inf if enabled else min(timers.idle[rule], now)
    if speed > 0 and timers.ends[rule] == _UNDRAWN:
        level = hazards.hazard(timers.laws, rule, old) + _hazard_to_come(timers)
        timers.ends[rule] = hazards.age_at(timers.laws, rule, level)
    timers.due[rule] = now + max(timers.ends[rule] - old, 0.0) / speed if speed > 0 else math.inf
    node = (len(timers.due) + rule) >> 1
    while node > 0:
        first, second = timers.winners[2 * node], timers.winners[2 * node + 1]
        timers.winners[node] = first if timers.due[first] <= timers.due[second] else second
        node >>= 1


@inline
def next_due(timers: Timers) -> float:
    return float(timers.due[timers.winners[1]]) if len(timers.due) > 0 else math.inf


@inline
def own_rate(timers: Timers, rule: int, now: float) -> float:
    """The rate at which a running clock is about to run out."""
    return float(timers.speeds[rule] * hazards.hazard_rate(timers.laws, rule, age(timers, rule, now)))
