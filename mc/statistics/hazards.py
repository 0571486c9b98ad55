"""The cumulative hazard H of each `Delay`, and its inverse. From age a, a clock reaches b by exp(H(a) - H(b))."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mc.statistics import streams
from sysmodel import delays
from sysmodel.compile.kernel import Floats, Ints, Words, inline, kernel
from sysmodel.delays import Delay
from sysmodel.measures import EVER

EXPONENTIAL = -1
_DIFFERENCE = 1e-6  # relative, in age
_WEIBULL, _LOGNORMAL, _ERLANG, _CONSTANT, _HISTOGRAM = range(len(delays.KINDS))


class Laws(NamedTuple):
    kinds: Ints  # a place in delays.KINDS, or EXPONENTIAL
    starts: Ints  # (laws + 1,), into `numbers`
    numbers: Floats


def tabulate(listed: Sequence[Delay | None]) -> Laws:
    kinds = [delays.KINDS.index(delay.kind) if delay else EXPONENTIAL for delay in listed]
    numbers = [delay.numbers if delay else () for delay in listed]
    starts = np.cumsum([0, *map(len, numbers)], dtype=np.int32)
    return Laws(np.array(kinds, np.int32), starts, np.array([x for own in numbers for x in own], np.float64))


@inline
def _from_chances(ended: float, running: float) -> float:
    return -math.log1p(-ended) if ended < 0.5 else -math.log(running) if running > 0 else math.inf


@inline
def _erlang(phases: float, x: float) -> float:
    """From whichever tail of the Poisson law is smaller."""
    total = 1.0
    term = 1.0
    k = phases + 1 if x < phases else phases - 1
    while k > 0 and term > 1e-17 * total:
        term, k = (term * x / k, k + 1) if x < phases else (term * k / x, k - 1)
        total += term
    if x < phases:
        return -math.log1p(-total * math.exp(phases * math.log(x) - x - math.lgamma(phases + 1)))
    return x + math.lgamma(phases) - (phases - 1) * math.log(x) - math.log(total)


@inline
def _binned(x: Floats, age: float) -> float:
    ended, running, low = 0.0, 0.0, x[0]
    for i in range(1, len(x), 2):
        ended += x[i + 1] * min(max((age - low) / (x[i] - low), 0.0), 1.0)
        running += x[i + 1] * min(max((x[i] - age) / (x[i] - low), 0.0), 1.0)
        low = x[i]
    return _from_chances(ended / (ended + running), running / (ended + running))


@inline
def _quantile(x: Floats, share: float) -> float:
    left, low = 0.0, x[0]
    for i in range(2, len(x), 2):
        left += x[i] * share
    for i in range(1, len(x), 2):
        if x[i + 1] > 0 and left <= x[i + 1]:
            return float(low + (x[i] - low) * left / x[i + 1])
        left, low = left - x[i + 1], x[i]
    return float(low)


@kernel
def hazard(laws: Laws, law: int, age: float) -> float:
    kind, x = laws.kinds[law], laws.numbers[laws.starts[law] : laws.starts[law + 1]]
    if age <= 0:
        return 0.0
    if kind == _WEIBULL:
        return float((max(age - x[2], 0.0) / x[0]) ** x[1])
    if kind == _LOGNORMAL:
        z = (math.log(age) - x[0]) / (x[1] * math.sqrt(2))
        return _from_chances(math.erfc(-z) / 2, math.erfc(z) / 2)
    if kind == _ERLANG:
        return _erlang(x[0], x[1] * age)
    if kind == _CONSTANT:
        return math.inf if age >= x[0] else 0.0
    return _binned(x, age)


@inline
def _searched(laws: Laws, law: int, level: float, age: float) -> float:
    """False position with the Illinois rule, on log H against log age, where both laws are nearly straight."""
    wanted = math.log(level)
    low = math.log(age)
    high = math.log(age)
    step = 0.5
    below = above = math.log(hazard(laws, law, age)) - wanted
    while below > 0:
        high, above, low, step = low, below, low - step, 2 * step
        below = math.log(hazard(laws, law, math.exp(low))) - wanted
    while above < 0:
        low, below, high, step = high, above, high + step, 2 * step
        above = math.log(hazard(laws, law, math.exp(high))) - wanted
    middle, side = low, 0
    for _ in range(200):
        share = below / (below - above)
        middle = low + (high - low) * (share if 0 < share < 1 else 0.5)
        miss = math.log(hazard(laws, law, math.exp(middle))) - wanted
        if abs(miss) < 1e-13 or high - low < 1e-15:
            break
        if miss < 0:
            low = middle
            below = miss
            above = above / (2 if side < 0 else 1)
            side = -1
        else:
            high = middle
            above = miss
            below = below / (2 if side > 0 else 1)
            side = 1
    return math.exp(middle)


@kernel
def age_at(laws: Laws, law: int, level: float) -> float:
    """The least age at which H reaches the level."""
    kind, x = laws.kinds[law], laws.numbers[laws.starts[law] : laws.starts[law + 1]]
    if kind == _WEIBULL:
        return float(x[2] + x[0] * level ** (1 / x[1]))
    if kind == _CONSTANT:
        return float(x[0])
    if kind == _HISTOGRAM:
        return _quantile(x, -math.expm1(-level))
    if not 0 < level < math.inf:
        return 0.0
    return _searched(laws, law, level, math.exp(x[0]) if kind == _LOGNORMAL else x[0] / x[1])


@inline
def draw(laws: Laws, law: int, generator: Words) -> float:
    """A whole time, of mean 1 if the law is exponential."""
    kind, first = laws.kinds[law], laws.starts[law]
    if kind == EXPONENTIAL:
        return streams.exponential(generator)
    if kind == _CONSTANT:
        return float(laws.numbers[first])
    if kind == _LOGNORMAL:
        return math.exp(laws.numbers[first] + laws.numbers[first + 1] * streams.normal(generator))
    if kind == _ERLANG:
        return float(streams.gamma(generator, laws.numbers[first]) / laws.numbers[first + 1])
    return age_at(laws, law, streams.exponential(generator))


@inline
def hazard_rate(laws: Laws, law: int, age: float) -> float:
    """dH / d age, by a central difference."""
    after = hazard(laws, law, age * (1 + _DIFFERENCE))
    if after == math.inf or age <= 0:
        return math.inf
    return (after - hazard(laws, law, age * (1 - _DIFFERENCE))) / (2 * _DIFFERENCE * age)


def stand_in_rate(mission: float, delay: Delay) -> float:
    """The rate with the same hazard over the mission, or if the clock is likely to run out in it, the same mean."""
    total = hazard(tabulate([delay]), 0, mission) if mission < EVER else math.inf
    return max(total, 1e-30) / mission if total < 1 else 1 / delay.mean


def length_biased_mean(delay: Delay) -> float:
    """E[X^2] / E[X], the mean length of the interval that a random moment falls in."""
    if delay.kind == delays.WEIBULL:
        scale, shape, shift = delay.numbers
        return shift + scale * math.exp(min(math.lgamma(1 + 2 / shape) - math.lgamma(1 + 1 / shape), 300))
    if delay.kind == delays.LOGNORMAL:
        return delay.mean * math.exp(min(delay.numbers[1] ** 2, 300))
    if delay.kind == delays.HISTOGRAM:
        return delay.numbers[-2]  # at most its last edge
    return delay.mean * (1 + 1 / delay.numbers[0]) if delay.kind == delays.ERLANG else delay.mean
