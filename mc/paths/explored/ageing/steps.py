"""One step of a path through a model with clocks: what fires next, when, and with what likelihood ratio.

Given their ages, the clocks are independent. Those that are likely to fire, or that do not matter, are drawn from
their own laws, and the first of them ends a window. The rest either all outlast the window, or one fires in it.
That outcome is chosen by its probability times the importance of where it leads, so rare faults are forced, and it
is weighted exactly. Importance comes from an exponential stand-in, and only steers: an error in it costs variance.
"""

import math
from typing import NamedTuple

from mc.statistics import streams
from mc.statistics.hazards import EXPONENTIAL, Laws, age_at, hazard
from sysmodel.compile.kernel import Floats, Ints, Words, inline

NONE = -1
# The entries of `Clocks.history`.
TRUST = 0  # 1 inside the graph, where importances are known
DECLINED = 1  # how many times the path has declined a forced step
BOOSTED = 2  # 1 if it took the last one
TAILS = 3  # how many of its draws could have been made very late or early

_LIKELY = 1.5  # a clock with more hazard than this over the window needs no forcing
_STEERED = 0.9  # the share of the choice that follows importance, inside the graph
_NEUTRAL = math.log(2.0)  # a change in log importance
_TAIL, _TAIL_MEAN = 0.2, 8.0  # the share and the stretch of draws that let a likely clock run late
_EARLIEST = 30.0  # draws that make a clock run early reach down to a hazard of exp(-this)
_BINS = 12  # equal parts of a window's time
_EVEN, _LATE, _LATEST = 0.2, 0.4, 14.0  # shares of a window's draws spread evenly, and in its last e^-14 to 1


class Clocks(NamedTuple):
    """The clocks that are running. `ages` is by rule, and the rest by place in `rules`."""

    rules: Ints
    speeds: Floats
    rates: Floats  # in the stand-in
    spent: Floats  # H at the present age
    hazards: Floats  # over the window, or NONE once the clock has been drawn
    importances: Floats  # the log importance of firing now
    later: Floats  # and of firing in the middle of the window
    powers: Floats
    scores: Floats  # (2, clocks + 1): by importance, and blind; the last is for outlasting the window
    ages: Floats
    history: Floats
    generator: Words


class Window(NamedTuple):
    length: float
    ending: int  # the clock that ends it, or NONE for the mission's end
    weight: float


@inline
def over(laws: Laws, clocks: Clocks, i: int, length: float) -> float:
    rule = clocks.rules[i]
    if laws.kinds[rule] == EXPONENTIAL:
        return float(clocks.speeds[i] * length)
    total = hazard(laws, rule, clocks.ages[rule] + clocks.speeds[i] * length)
    return math.inf if total == math.inf else max(total - clocks.spent[i], 0.0)


@inline
def _wait(laws: Laws, clocks: Clocks, i: int, level: float) -> float:
    """The time until a clock has met so much more hazard."""
    rule = clocks.rules[i]
    if laws.kinds[rule] == EXPONENTIAL:
        return float(level / clocks.speeds[i])
    return float(max(age_at(laws, rule, clocks.spent[i] + level) - clocks.ages[rule], 0.0) / clocks.speeds[i])


@inline
def _level(clocks: Clocks, reach: float, late: bool, early: bool) -> tuple[float, float]:
    """The hazard at which a clock fires, and its weight. A falling share of draws is made very late or early.

    Levels past `reach` all mean the same, so they are weighted as one outcome.
    """
    level = streams.exponential(clocks.generator)
    if not (late or early):
        return level, 1.0
    share = _TAIL / (1 + clocks.history[TAILS])
    clocks.history[TAILS] += 1
    if streams.uniform(clocks.generator) < share:
        level = level * _TAIL_MEAN if late else math.exp(-_EARLIEST * streams.uniform(clocks.generator))
    if late:
        ratio = math.exp(min(level, reach) * (1 - 1 / _TAIL_MEAN)) / (_TAIL_MEAN if level < reach else 1.0)
    elif level >= reach:
        ratio = min(-math.log(reach) / _EARLIEST, 1.0) * math.exp(reach) if reach < 1 else 0.0
    else:
        ratio = math.exp(level) / (_EARLIEST * level) if math.exp(-_EARLIEST) <= level <= 1 else 0.0
    return level, 1 / (1 - share + share * ratio)


@inline
def _draw(laws: Laws, clocks: Clocks, i: int, window: Window, late: bool, harmful: bool) -> Window:
    reach = clocks.hazards[i]
    level, weight = _level(clocks, reach, late, harmful and reach > 0 and laws.kinds[clocks.rules[i]] != EXPONENTIAL)
    weight *= window.weight
    clocks.hazards[i] = NONE
    wait = min(_wait(laws, clocks, i, level), window.length) if level < reach else math.inf
    if wait < window.length or (wait == window.length and (window.ending == NONE or i < window.ending)):
        return Window(wait, i, weight)
    return Window(window.length, window.ending, weight)


@inline
def _measure(laws: Laws, clocks: Clocks, count: int, length: float) -> tuple[float, int]:
    """Fill in the hazards of the clocks not yet drawn. Returns their sum, and the quickest likely one."""
    total, quickest = 0.0, NONE
    for i in range(count):
        if clocks.hazards[i] != NONE:
            clocks.hazards[i] = over(laws, clocks, i, length)
            total += clocks.hazards[i]
            if clocks.hazards[i] > _LIKELY and (quickest == NONE or clocks.rates[i] > clocks.rates[quickest]):
                quickest = i
    return total, quickest


@inline
def open_window(laws: Laws, clocks: Clocks, count: int, left: float, here: float, late: bool) -> Window:
    """Draw the clocks that need no help. `here` is the log importance of the present state."""
    window = Window(left, NONE, 1.0)
    trusted = clocks.history[TRUST] == 1
    best = -math.inf
    for i in range(count):
        clocks.hazards[i], best = 0.0, max(best, clocks.importances[i])
    total, i = _measure(laws, clocks, count, left)
    while i != NONE:
        rescues = (
            clocks.importances[i] < best - 3 * _NEUTRAL if trusted else clocks.hazards[i] > 20 and window.ending == NONE
        )
        window = _draw(laws, clocks, i, window, rescues, clocks.importances[i] > here)
        total, i = _measure(laws, clocks, count, window.length)
    typical = total / (10 * count) if total > (0.5 if window.ending != NONE else 3.0) else math.inf
    length = window.length
    for i in range(count):
        # The stand-in can be far out on how soon an aged clock fires, so one that does any harm is steered.
        slack = -math.inf if late else _NEUTRAL if laws.kinds[clocks.rules[i]] == EXPONENTIAL else 0.0
        neutral = clocks.importances[i] <= here + slack if trusted else clocks.hazards[i] > typical
        if clocks.hazards[i] != NONE and neutral:
            if window.length < length:
                clocks.hazards[i] = over(laws, clocks, i, window.length)
            window = _draw(laws, clocks, i, window, False, clocks.importances[i] > here)
    if window.length < length:
        _measure(laws, clocks, count, window.length)
    return window


@inline
def choose(clocks: Clocks, count: int) -> tuple[int, float]:
    """An outcome from the mixture of the two rows of `scores`, and its chance, which is 0 if nothing has a score."""
    by_importance, blind = 0.0, 0.0
    for i in range(count + 1):
        by_importance, blind = by_importance + clocks.scores[0, i], blind + clocks.scores[1, i]
    share = _STEERED * clocks.history[TRUST] if by_importance > 0 else 0.0
    first = share / by_importance if share > 0 else 0.0
    second = (1 - share) / blind if blind > 0 else 0.0
    u, chosen, chance = streams.uniform(clocks.generator), NONE, 0.0
    for i in range(count + 1):
        own = first * clocks.scores[0, i] + second * clocks.scores[1, i]
        if own > 0:
            chosen, chance, u = i, own, u - own
            if u < 0:
                break
    return chosen, chance


@inline
def boost(clocks: Clocks) -> float:
    """The share of steps to force off the graph. It falls as a path declines them, so weights grow slowly."""
    return 0.0 if clocks.history[TRUST] == 1 else 0.5 / (1 + clocks.history[DECLINED] * (1 - clocks.history[BOOSTED]))


@inline
def _score(clocks: Clocks, count: int, total: float, onward: float, forced: bool) -> None:
    """`onward` is the log importance of outlasting the window."""
    peak, chances, able = onward, 0.0, 0
    for i in range(count):
        if clocks.hazards[i] > 0:
            peak = max(peak, clocks.importances[i])
            chances = chances - math.expm1(-clocks.hazards[i])
            able = able + 1
    fires = 1.0 if forced else max(-math.expm1(-total), boost(clocks))
    even = 0.0 if clocks.history[TRUST] == 1 else 0.3
    for i in range(count):
        clocks.scores[0, i] = clocks.scores[1, i] = 0.0
        if clocks.hazards[i] > 0:
            chance = -math.expm1(-clocks.hazards[i])
            fall = clocks.importances[i] - clocks.later[i]
            fall = (fall if fall >= 0 else 0.0) + (total - clocks.hazards[i]) / 2
            clocks.powers[i] = min(fall / math.log(2), 60.0)
            if clocks.importances[i] > -math.inf:
                clocks.scores[0, i] = chance * math.exp(clocks.importances[i] - peak) / (1 + clocks.powers[i])
            clocks.scores[1, i] = fires * ((1 - even) * chance / chances + even / able)
    clocks.scores[0, count] = math.exp(onward - peak - total) if onward > -math.inf else 0.0
    clocks.scores[1, count] = 0.0 if forced else min(math.exp(-total), 1 - boost(clocks))


@inline
def _bin(laws: Laws, clocks: Clocks, i: int, length: float, number: int) -> tuple[float, float]:
    """Where one of a window's equal parts begins and ends, in a clock's own chance of firing in the window."""
    fires = math.expm1(-clocks.hazards[i])
    first = over(laws, clocks, i, length * number / _BINS)
    last = over(laws, clocks, i, length * (number + 1) / _BINS)
    return math.expm1(-first) / fires, math.expm1(-last) / fires


@inline
def _place(laws: Laws, clocks: Clocks, i: int, length: float, late: bool) -> tuple[float, float]:
    """When a clock fires, given that it does in the window, and the likelihood ratio of that draw.

    In its own chance, from 0 to 1, the draw is early, or even, or if `late` near the end, or even in time.
    """
    u = streams.uniform(clocks.generator)
    pick = streams.uniform(clocks.generator)
    power = clocks.powers[i]
    tail = _LATE if late else 0.0
    binned = _EVEN if laws.kinds[clocks.rules[i]] != EXPONENTIAL else 0.0
    early = 1 - _EVEN - tail - binned
    number = int(pick / _EVEN * _BINS)
    place = u
    if pick < binned:
        first, last = _bin(laws, clocks, i, length, number)
        if last <= first:
            return 0.0, 0.0
        place = first + (last - first) * u
    elif pick < binned + early + tail:
        place = -math.expm1(math.log1p(-u) / (1 + power) if pick < binned + early else -_LATEST * u)
    wait = min(_wait(laws, clocks, i, -math.log1p(place * math.expm1(-clocks.hazards[i]))), length)
    density = _EVEN + early * (1 + power) * (1 - place) ** power
    density += tail / (_LATEST * (1 - place)) if 1 - place >= math.exp(-_LATEST) else 0.0
    if binned > 0:
        first, last = _bin(laws, clocks, i, length, min(int(wait / length * _BINS), _BINS - 1))
        density += binned / (_BINS * (last - first)) if last > first else 0.0
    return wait, 1 / density


@inline
def settle(laws: Laws, clocks: Clocks, count: int, window: Window, onward: float, forced: bool, late: bool) -> Window:
    """What the clocks not yet drawn do in the window. If it is `forced`, outlasting it is of no use."""
    total = 0.0
    for i in range(count):
        total += max(clocks.hazards[i], 0.0)
    if total == 0:
        return window
    _score(clocks, count, total, onward, forced)
    chosen, chance = choose(clocks, count)
    if not forced and boost(clocks) > total:
        clocks.history[DECLINED] += chosen == count
        clocks.history[BOOSTED] = chosen != count
    if chosen == count:
        return Window(window.length, window.ending, window.weight * math.exp(-total) / chance)
    fires = -math.expm1(-clocks.hazards[chosen])
    wait, ratio = _place(laws, clocks, chosen, window.length, late)
    others = 0.0
    for i in range(count):
        others += over(laws, clocks, i, wait) if clocks.hazards[i] > 0 and i != chosen else 0.0
    return Window(wait, chosen, window.weight * fires * math.exp(-others) * ratio / chance)
