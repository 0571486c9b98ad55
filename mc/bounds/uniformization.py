"""Path enumeration by uniformization (Jensen, 1953): all paths go forward together, a Poisson jump at a time.

    P(failure by T) = sum over n of P(a path fails at jump n) * P(at least n jumps by T)

A state whose exits are exponential and add to no more than the Poisson rate L is *timed*: at each jump it takes an
exit with chance rate / L, or stays. Every other state is crossed between jumps. Paths that are in one state after the
same number of jumps have the same future, so they merge into one bundle. The *front* is the bundles of the current
jump, and no others are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from mc.bounds.poisson import PoissonProcess
from mc.paths import white
from mc.paths.white import Race
from sysmodel.compile import machine as model
from sysmodel.compile import states
from sysmodel.compile.kernel import Floats, Ints, Words, inline, kernel
from sysmodel.compile.machine import ALIVE, BAD_TRIM, EVERY_RULE, FAULTY, Machine
from sysmodel.compile.states import StateTable

OVERFLOW = -1
FIELDS = 6  # of a Bundle
# Entries of `Totals.sums`: the probability abandoned as unlikely, and in loops; the transitions taken; and the greatest
# exit rate of a slow state, and of a quick one, that the Poisson process was too slow to time.
CUT, LOOPING, WORK, SLOW_RATE, QUICK_RATE, SUMS = range(6)

_NEW, _QUEUED, _CROSSED, _TIMED = range(4)
_LOOP_VISITS = 1_000_000  # between two jumps; what still moves after so many is abandoned as looping


class Bundle(NamedTuple):
    upper: float  # bounds on the paths' probability, leaving time aside
    lower: float
    delay: float  # at least their probability times their mean time between jumps
    # For TRUNC, Brent's cycle detection along its heaviest path:
    anchor: float
    laps: float
    length: float


class Front(NamedTuple):
    table: StateTable
    bundles: Floats  # (capacity, FIELDS)


class Pruning(NamedTuple):
    threshold: float
    trims: bool  # whether the threshold applies to the bound on what lies ahead, or to a bundle as it arrives
    truncate: float
    assisted: bool
    quick_limit: float  # exit rates up to this could be timed by a faster Poisson process


class Totals(NamedTuple):
    causes: Floats  # (causes, 2): lower and upper
    sums: Floats


class Space(NamedTuple):
    now: Front
    then: Front
    status: Ints
    queue: Ints
    state: Ints
    successor: Ints
    advice: Floats


@inline
def _bundle(front: Front, i: int) -> Bundle:
    b = front.bundles[i]
    return Bundle(b[0], b[1], b[2], b[3], b[4], b[5])


@inline
def _merge(front: Front, key: Words, bundle: Bundle) -> int:
    size = front.table.size[0]
    i = states.intern_key(front.table, key)
    b = front.bundles[i]
    if i == size or b[0] == 0:
        b[0], b[1], b[2], b[3], b[4], b[5] = bundle
    else:
        if bundle.upper > b[0]:
            b[3], b[4], b[5] = bundle.anchor, bundle.laps, bundle.length
        b[0], b[1], b[2] = b[0] + bundle.upper, b[1] + bundle.lower, b[2] + bundle.delay
    return i


@inline
def _moved(bundle: Bundle, key: Words, upper: float, lower: float, delay: float) -> Bundle:
    code = np.uint64(0)
    for word in key:
        code = states.scramble(code + word)
    here = float(code >> np.uint64(12))
    length = int(bundle.length) + 1
    laps = bundle.laps + (here == bundle.anchor)
    anchor = here if laps == 0 and length & (length - 1) == 0 else bundle.anchor
    late = bundle.delay * upper + bundle.upper * delay
    return Bundle(bundle.upper * upper, bundle.lower * lower, late, anchor, laps, float(length))


@inline
def _beaten(slow: float, mean: float, square: float) -> tuple[float, float]:
    """The greatest and least chance, over all laws with these moments, that a rate `slow` comes first."""
    return -math.expm1(-slow * mean), -math.expm1(-slow * square / mean) * mean * mean / square


@inline
def _factors(machine: Machine, race: Race, rule: int) -> tuple[float, float, float]:
    """Bounds on the chance of an exit between jumps, and an upper bound on that chance times its mean time."""
    rate = machine.rates[rule]
    if race.kind != white.GENERAL:
        total = race.faults + race.others
        return rate / total, rate / total, rate / total / total
    if white.is_fast(machine, race, rule):
        chance, mean, square = white.fast_exit(machine, race, rule)
        return chance * (1 - _beaten(race.slow, mean, square)[1]), chance * math.exp(-race.slow * mean), chance * mean
    most, least = _beaten(race.slow, race.first, race.second)
    return rate / race.slow * most, rate / race.slow * least, rate * min(race.second / 2, 1 / race.slow**2)


@inline
def _arrive(totals: Totals, process: PoissonProcess, jump: int, cause: int, bundle: Bundle) -> None:
    in_time = process.ahead[0, jump]
    totals.causes[cause, 0] += max(bundle.lower * in_time - bundle.delay * process.slope[jump], 0.0)
    totals.causes[cause, 1] += bundle.upper * in_time


@inline
def _advised(machine: Machine, space: Space, process: PoissonProcess, pruning: Pruning, race: Race, jump: int) -> float:
    """The user's bound on failing in time from here: so many more faults, at no more than some rate."""
    space.advice[0] = 0.0
    if not (pruning.assisted and model.trim(machine, space.state, space.advice)):
        return 1.0
    if race.faults > space.advice[1] * (1 + 1e-9):
        model.record_fault(machine, space.state, BAD_TRIM)
    needed = int(min(max(space.advice[0], 0.0), len(process.ahead) - 1))
    return float((space.advice[1] * process.mission) ** needed * process.ahead[needed, jump])


@inline
def _send(
    machine: Machine, space: Space, process: PoissonProcess, race: Race, rule: int, timed: bool, bundle: Bundle
) -> int:
    """Send a bundle through one exit. Returns where it went in its front, or FAULTY."""
    if model.fire(machine, space.state, rule, space.successor) == FAULTY:
        return FAULTY
    if space.advice[0] > white.is_fault(machine, rule, process.mission):
        cause = model.classify(machine, space.successor)
        if cause >= 0 and not machine.pruned[cause]:
            model.record_fault(machine, space.state, BAD_TRIM)
    chance = machine.rates[rule] / process.rate
    upper, lower, delay = (chance, chance, 0.0) if timed else _factors(machine, race, rule)
    table = space.then.table if timed else space.now.table
    key = table.keys[table.size[0]]
    states.pack(table.packing, space.successor, key)
    return _merge(space.then if timed else space.now, key, _moved(bundle, key, upper, lower, delay))


@inline
def _survivor(
    totals: Totals, process: PoissonProcess, pruning: Pruning, jump: int, bundle: Bundle, ahead: float
) -> bool:
    """Cut a bundle if it weighs too little or has looped too long. `ahead` bounds its chance of failing in time."""
    weight = bundle.upper * (ahead if pruning.trims else process.ahead[0, jump])
    if bundle.laps >= pruning.truncate or weight <= pruning.threshold or ahead == 0:
        totals.sums[CUT] += bundle.upper * ahead
        return False
    return True


@inline
def _settle(
    machine: Machine, space: Space, process: PoissonProcess, pruning: Pruning, totals: Totals, jump: int
) -> bool:
    """Cross the states between jumps, until every bundle has stopped or is in a timed state. False on overflow."""
    now, size = space.now, space.now.table.size[0]
    head, tail = 0, size
    for i in range(size):
        space.queue[i], space.status[i] = i, _NEW
    while head < tail and not model.halted(machine):
        i = space.queue[head % len(space.queue)]
        head += 1
        states.unpack(now.table.packing, now.table.keys[i], space.state)
        bundle = _bundle(now, i)
        cause = model.classify(machine, space.state)
        if cause == ALIVE and model.evaluate(machine, space.state, EVERY_RULE) and model.dead_end(machine):
            cause = len(machine.pruned) - 1
        if model.faulted(machine):
            break
        race = white.race(machine, process.mission)
        total = race.faults + race.others
        if cause == ALIVE and race.kind != white.GENERAL:
            if total <= process.rate:
                space.status[i] = _TIMED
                continue
            column = SLOW_RATE if race.kind == white.SLOW else QUICK_RATE
            totals.sums[column] = max(totals.sums[column], total if total <= pruning.quick_limit else 0.0)
        space.status[i], now.bundles[i, 0] = _CROSSED, 0.0
        if cause != ALIVE:
            _arrive(totals, process, jump, cause, bundle)
            continue
        ahead = min(process.ahead[0, jump], _advised(machine, space, process, pruning, race, jump))
        if (bundle.delay > 4 * process.mission * bundle.upper and bundle.laps > 0) or head > _LOOP_VISITS + 100 * size:
            totals.sums[LOOPING] += bundle.upper * ahead
            continue
        if not _survivor(totals, process, pruning, jump, bundle, ahead):
            continue
        if states.room(now.table) < machine.rules:
            return False
        # The automatic trimming bound: count every slow exit as fatal, and follow only the recoveries.
        risk = bundle.upper * min(race.slow * race.first * process.ahead[0, jump], ahead)
        trimmed = pruning.trims and race.kind != white.SLOW and risk <= pruning.threshold
        totals.sums[CUT] += risk if trimmed else 0.0
        for rule in range(machine.rules):
            if machine.rates[rule] > 0 and (not trimmed or white.is_fast(machine, race, rule)):
                totals.sums[WORK] += 1
                j = _send(machine, space, process, race, rule, False, bundle)
                if j >= 0 and (j == size or space.status[j] == _CROSSED):
                    space.queue[tail % len(space.queue)], space.status[j] = j, _QUEUED
                    tail, size = tail + 1, now.table.size[0]
    return True


@inline
def _jump(machine: Machine, space: Space, process: PoissonProcess, pruning: Pruning, totals: Totals, jump: int) -> bool:
    """Move the bundles in timed states on by one jump. False on overflow."""
    now = space.now
    for i in range(now.table.size[0]):
        if space.status[i] != _TIMED or model.halted(machine):
            continue
        states.unpack(now.table.packing, now.table.keys[i], space.state)
        model.evaluate(machine, space.state, EVERY_RULE)
        race, b = white.race(machine, process.mission), _bundle(now, i)
        total = race.faults + race.others
        leaving = min(process.ahead[0, jump + 1], total * process.mission * process.ahead[1, jump])
        if not _survivor(
            totals, process, pruning, jump, b, min(leaving, _advised(machine, space, process, pruning, race, jump))
        ):
            continue
        if states.room(space.then.table) <= machine.rules:
            return False
        stay = (process.rate - total) / process.rate
        if stay > 0:
            waiting = Bundle(b.upper * stay, b.lower * stay, b.delay * stay, b.anchor, b.laps, b.length)
            _merge(space.then, now.table.keys[i], waiting)
        for rule in range(machine.rules):
            if machine.rates[rule] > 0:
                totals.sums[WORK] += 1
                _send(machine, space, process, race, rule, True, b)
    return True


@kernel
def gather(front: Front, keys: Words, bundles: Floats) -> None:
    """Merge bundles into a front that has room for them."""
    for i in range(len(bundles)):
        b = bundles[i]
        _merge(front, keys[i], Bundle(b[0], b[1], b[2], b[3], b[4], b[5]))


@kernel
def advance(
    machine: Machine, space: Space, process: PoissonProcess, pruning: Pruning, totals: Totals, jump: int, widest: int
) -> int:
    """Carry `space.then` on until it is empty or wider than `widest`. Returns its jump, or OVERFLOW."""
    while True:
        states.clear(space.now.table)
        for i in range(space.then.table.size[0]):
            _merge(space.now, space.then.table.keys[i], _bundle(space.then, i))
        states.clear(space.then.table)
        if not (
            _settle(machine, space, process, pruning, totals, jump)
            and _jump(machine, space, process, pruning, totals, jump)
        ):
            return OVERFLOW
        jump += 1
        if model.halted(machine) or not 0 < space.then.table.size[0] <= widest:
            return jump
