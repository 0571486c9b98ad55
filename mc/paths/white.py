"""White's theorem, a step at a time (Butler and White, NASA TP-2764; docs/method.md states it).

A path's bounds are Q(T) and Q(T - delay), times a factor for each step taken from a state with fast exits.
"""

import math
from typing import NamedTuple

import numpy as np

from mc.statistics import streams
from sysmodel.compile.kernel import Words, inline
from sysmodel.compile.machine import Machine, group_rate, recovery_moments

FAST_ABOVE = 100.0  # an exponential rate is fast when rate * T is above this
SLOW_TOTAL = 500.0  # and all of a state's rates are, when their sum * T is above this

# Kinds of state: only slow exits; exponential, with fast exits; or with a recovery known by its moments.
SLOW, QUICK, GENERAL = 0, 1, 2


class Race(NamedTuple):
    """What a state's exits add up to."""

    kind: int
    threshold: float  # in an exponential state, rates above this are fast
    slow: float  # the sum of the slow rates
    first: float  # h1 and h2: the moments of the holding time with slow exits removed
    second: float
    fast_square: float  # the mean square of the holding time, given an exponential fast exit
    faults: float  # the sum of the rates that are neither declared FAST nor fast against the mission
    others: float  # the sum of every other `intensity`


class Step(NamedTuple):
    rate: float  # the transition's `intensity`
    upper: float
    lower: float
    delay: float


@inline
def split(machine: Machine, first: int, last: int, threshold: float) -> tuple[float, float]:
    """The sums of some groups' rates up to the threshold, and above it."""
    below, above = 0.0, 0.0
    for group in range(first, last):
        if group_rate(machine, group) <= threshold:
            below += group_rate(machine, group)
            continue
        for rule in range(np.uint64(machine.groups[group]), np.uint64(machine.groups[group + 1])):
            rate = machine.rates[rule]
            below += rate if rate <= threshold else 0.0
            above += 0.0 if rate <= threshold else rate
    return below, above


@inline
def _general_race(machine: Machine, slow: float, fast: float, faults: float, promoted: float) -> Race:
    total, first, second = 0.0, 0.0, 0.0
    for rule in range(machine.exponential_rules, machine.rules):
        share = machine.rates[rule]
        if share > 0:
            mean, square = recovery_moments(machine, rule)
            total, first, second = total + share, first + share * mean, second + share * square
    fast_square = 0.0
    if fast > 0:
        holding = (1 - total) / fast
        holding_square = 2 * (1 - total - fast * first) / fast**2
        first, second, fast_square = holding, holding_square, (holding_square - second) / holding / fast
    return Race(GENERAL, math.inf, slow, first, second, fast_square, faults, promoted + 1 / first)


@inline
def race(machine: Machine, mission: float) -> Race:
    """Sum up the state that `machine.rates` describes.

    Beside a recovery, only FAST makes a rate fast, since the recovery's moments must allow for it.
    Elsewhere the size of the rate decides, which gives the tighter bounds.
    """
    threshold = FAST_ABOVE / mission
    faults, promoted = split(machine, 0, machine.slow_groups, threshold)
    demoted, declared = split(machine, machine.slow_groups, machine.exponential_groups, threshold)
    if split(machine, machine.exponential_groups, len(machine.groups) - 1, math.inf)[0] > 0:
        return _general_race(machine, faults + promoted, demoted + declared, faults, promoted)
    slow, fast = faults + demoted, promoted + declared
    if fast == 0:
        if slow * mission <= SLOW_TOTAL:
            return Race(SLOW, threshold, slow, 0.0, 0.0, 0.0, faults, demoted)
        threshold, slow, fast = 0.0, 0.0, slow
    return Race(QUICK, threshold, slow, 1 / fast, 2 / fast**2, 2 / fast**2, faults, promoted + declared + demoted)


@inline
def intensity(machine: Machine, state: Race, rule: int) -> float:
    """A rule's rate. For a recovery, its probability over the mean holding time."""
    rate: float = machine.rates[rule]
    return rate if rule < machine.exponential_rules or rate == 0 else rate / state.first


@inline
def is_fault(machine: Machine, rule: int, mission: float) -> bool:
    return bool(rule < machine.slow_rules and machine.rates[rule] <= FAST_ABOVE / mission)


@inline
def is_fast(machine: Machine, state: Race, rule: int) -> bool:
    return bool(rule >= machine.slow_rules if state.kind == GENERAL else machine.rates[rule] > state.threshold)


@inline
def fast_exit(machine: Machine, state: Race, rule: int) -> tuple[float, float, float]:
    """A fast exit's probability, and the mean and mean square of its time, with slow exits removed."""
    if rule < machine.exponential_rules:
        return machine.rates[rule] * state.first, state.second / (2 * state.first), state.fast_square
    mean, square = recovery_moments(machine, rule)
    return machine.rates[rule], mean, square


@inline
def step(machine: Machine, state: Race, rule: int, mission: float) -> Step:
    rate = intensity(machine, state, rule)
    if state.kind == SLOW:  # class 1: the rest is in Q
        return Step(rate, rate, rate, 0.0)
    if is_fast(machine, state, rule):  # class 2: the recovery wins its race against further faults
        probability, mean, square = fast_exit(machine, state, rule)
        allowance = np.cbrt(2 * mission * square)
        in_time = 1 - state.slow * mean - allowance / (2 * mission)  # the last term is square / allowance**2
        return Step(rate, probability, probability * max(in_time, 0.0), allowance)
    allowance = math.sqrt(mission * state.second / state.first)  # class 3: a further fault wins
    exposure = state.first - state.slow * state.second / 2 - state.second / allowance
    return Step(rate, rate * state.first, rate * max(exposure, 0.0), allowance)


@inline
def _by_intensity(machine: Machine, state: Race, first: int, last: int, left: float) -> int:
    chosen = first
    for rule in range(first, last):
        if machine.rates[rule] > 0:
            chosen, left = rule, left - intensity(machine, state, rule)
            if left < 0:
                break
    return chosen


@inline
def simulated_exit(machine: Machine, state: Race, generator: Words) -> tuple[int, float]:
    """The rule that leaves a GENERAL state, and after how long, if each recovery has the gamma law with its moments."""
    wait = streams.exponential(generator) / state.slow if state.slow > 0 else math.inf
    rule = _by_intensity(machine, state, machine.slow_rules, machine.rules, streams.uniform(generator) / state.first)
    _, mean, square = fast_exit(machine, state, rule)
    scale = square / mean - mean
    recovery = streams.gamma(generator, mean / scale) * scale if scale > 1e-12 * mean else mean
    if recovery < wait:
        return rule, recovery
    return _by_intensity(machine, state, 0, machine.slow_rules, streams.uniform(generator) * state.slow), wait
