"""The chance of being in a set of states at given times, to full relative precision.

Three methods share the work, chosen by cost. None subtracts probabilities, except in the last step
of the third.

- Uniformization: a Poisson mixture of powers of I + Q/L. Its cost grows with L * T.
- Squaring: a dense exp(Q h) for a tiny h, squared up to T. Its cost grows with the cube of the states.
- Extrapolation: (I - Q T/m)^-m for growing m, extrapolated in 1/m. It suits large, stiff chains with small loops.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from exact.markov.chain import EPSILON, Chain, Checkpoint
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, kernel
from sysmodel.errors import LimitError

if TYPE_CHECKING:
    from exact.markov.elimination import Elimination

Goal = Flags | Floats  # a set of states, or a weight within 0..1 for each

_WANTED = 1e-8
_CHEAP = 1e9  # costs are in nanoseconds, roughly
_MOST_COST = 6e11
_MOST_DENSE = 4000
_BASE_TERMS = 14
_LARGEST_BASE = 256
_STAGES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


class Solution(NamedTuple):
    values: Floats
    errors: Floats  # absolute
    method: str


def transient(chain: Chain, goal: Goal, times: Sequence[float], checkpoint: Checkpoint) -> Solution:
    moments = np.array(times, np.float64)
    if not len(chain.rates):
        return Solution(np.full(len(times), chain.start @ goal), np.zeros(len(times)), "uniformization")
    totals = chain.exit_rates()
    ticks, degree = float(totals.max()) * float(moments.max()), int(np.diff(chain.rows).max())
    steps = ticks + 10 * math.sqrt(ticks) + 30
    uniform = steps * (len(chain.rates) + 2 * chain.size) if steps * (degree + 6) * EPSILON < _WANTED else math.inf
    dense = 0.04 * chain.size**3 * (math.log2(ticks + chain.size) + 8) if chain.size <= _MOST_DENSE else math.inf
    if min(uniform, dense) > max(_CHEAP, 8 * sum(_STAGES) * len(chain.rates)):  # the least that extrapolation costs
        found = _extrapolated(chain, goal, moments, min(uniform, dense, _MOST_COST), checkpoint)
        if found is not None:
            return found
    if min(uniform, dense) > _MOST_COST:
        message = f"{chain.size:,} states are too many when the fastest rate times T is {ticks:.1g}"
        raise LimitError(message, hint="Use estimate or bounds.")
    if uniform <= max(dense, _CHEAP / 10):
        return _uniformized(chain, totals, goal, moments, checkpoint)
    return _squared(chain, totals, goal, moments, checkpoint)


@kernel
def _powers(
    rows: Longs, targets: Ints, rates: Floats, stay: Floats, tick: float, v: Floats, start: Floats, seen: Floats
) -> None:
    """Apply I + Q/L to v[0] an even number of times, noting the start's value before each."""
    for step in range(len(seen)):
        now, then, total = v[step & 1], v[1 - (step & 1)], 0.0
        for x in range(len(start)):
            total += start[x] * now[x]
        seen[step] = total
        for x in range(np.uint64(len(stay))):
            total = 0.0
            for edge in range(np.uint64(rows[x]), np.uint64(rows[x + np.uint64(1)])):
                total += rates[edge] * now[np.uint32(targets[edge])]
            total = total * tick + stay[x] * now[x]
            then[x] = total if total > 1e-307 else 0.0


def poisson(mean: float) -> tuple[int, Floats]:
    """The first count whose chance is above 1e-308, roughly, and the chances from there until it falls below."""
    mode, reach = int(mean), int(40 * math.sqrt(mean)) + 320
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    below = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / mean)[::-1] if mode else np.zeros(0)
    chances = np.concatenate([below, [1.0], above])
    return mode - len(below), chances / chances.sum()


def _uniformized(chain: Chain, totals: Floats, goal: Goal, times: Floats, checkpoint: Checkpoint) -> Solution:
    rate = float(totals.max()) * 1.02  # the margin keeps every diagonal's relative error small
    stay, start = (rate - totals) / rate, chain.start[: np.flatnonzero(chain.start)[-1] + 1]
    v = np.array([goal, goal], np.float64)
    longest = max(2 * int(2e7 / (len(chain.rates) + chain.size)), 2)
    parts: list[Floats] = []
    seen, values, errors = np.zeros(0), np.zeros(len(times)), np.zeros(len(times))
    for i, time in enumerate(times):
        first, chances = poisson(rate * time)
        tails = np.append(np.cumsum(chances[::-1])[::-1], 0.0)
        needed = first + int(np.searchsorted(-tails, -1e-12))
        while True:
            done = len(seen)
            while done < needed:
                checkpoint()
                parts.append(np.zeros(min((needed - done + 1) // 2 * 2, longest)))
                _powers(chain.rows, chain.targets, chain.rates, stay, 1 / rate, v, start, parts[-1])
                done += len(parts[-1])
            seen, parts = np.concatenate([seen, *parts]), []
            used = min(len(seen) - first, len(chances))
            values[i] = np.sum(chances[:used] * seen[first : first + used])
            if tails[used] <= 1e-11 * values[i] or used == len(chances):
                break
            enough = int(np.searchsorted(-tails, -1e-11 * values[i])) if values[i] else 2 * used
            needed = first + min(max(enough, used + 1), len(chances))
        errors[i] = tails[used] + values[i] * (first + used + 50) * (np.diff(chain.rows).max() + 6) * EPSILON
    return Solution(values, errors, "uniformization")


def _squared(chain: Chain, totals: Floats, goal: Goal, times: Floats, checkpoint: Checkpoint) -> Solution:
    """Each square's rows are scaled to add to 1. Without that, rounding would double with every squaring."""
    n, rate = chain.size, float(totals.max())
    step = 2.0 ** math.floor(math.log2(min(1 / rate, float(times.min()) / n) / 64))
    shifted = np.diag(rate - totals)  # Q + L, which has no negative entry
    np.add.at(shifted, (chain.sources(), chain.targets), chain.rates)

    def advanced(rows: Floats, spans: Floats | float) -> Floats:
        total, term = rows.copy(), rows
        for k in range(1, _BASE_TERMS + 1):
            checkpoint()
            term = term @ shifted * (spans / k)
            total += term
        scaled: Floats = total * np.exp(-rate * spans)
        return scaled

    vectors = advanced(np.tile(chain.start, (len(times), 1)), np.fmod(times, step)[:, None])
    power, squarings = advanced(np.eye(n), step), 0
    while step <= times.max():
        checkpoint()
        power[power < 1e-300] = 0.0
        power /= power.sum(axis=1, keepdims=True)
        odd = np.fmod(times, 2 * step) >= step
        vectors[odd] = vectors[odd] @ power
        power, step, squarings = power @ power, 2 * step, squarings + 1
    values = vectors @ goal.astype(np.float64)
    return Solution(values, values * 64 * (n + 16) * squarings * EPSILON + 1e-295, "squaring")


def _extrapolated(chain: Chain, goal: Goal, times: Floats, budget: float, checkpoint: Checkpoint) -> Solution | None:
    """None if it would cost more than the budget, or does not settle. The error is estimated from the last steps."""
    from exact.markov.elimination import Elimination, rate_matrix  # loads SciPy

    system = Elimination(rate_matrix(chain))
    solving = 2 * (system.entries + len(chain.rates) + 5 * chain.size)
    found: list[tuple[float, float]] = []
    base = 4
    while len(found) < len(times):  # deeper failures need more stages
        cost = len(_STAGES) * system.operations + base * sum(_STAGES) * solving
        if not system.fits or len(times) * cost > budget or base > _LARGEST_BASE:
            return None
        if (result := _richardson(system, chain, goal, times[len(found)], base, checkpoint)) is None:
            base *= 4
        else:
            found.append(result)
    values, errors = np.array(found).T
    return Solution(values, errors, "extrapolation")


def _richardson(
    system: "Elimination", chain: Chain, goal: Goal, time: float, base: int, checkpoint: Checkpoint
) -> tuple[float, float] | None:
    previous: list[float] = []
    changes = [math.inf, math.inf]
    for level, stages in enumerate(base * np.array(_STAGES)):
        factors, v = system.factor(np.full(chain.size, stages / time)), goal.astype(np.float64)
        for _ in range(stages // 4):
            checkpoint()
            v = system.solve(factors, v, stages / time, 4)
        row = [float(np.sum(chain.start * v))]
        for k, earlier in enumerate(previous):  # Neville's scheme, at 1/m = 0
            row.append(row[-1] + (row[-1] - earlier) / (_STAGES[level] / _STAGES[level - k - 1] - 1))
        changes += [abs(row[-1] - previous[-1])] if previous else []
        previous = row
        if max(changes[-2:]) <= 1e-9 * row[-1]:
            return row[-1], 2 * max(changes[-2:]) + 1e-10 * row[-1]
    return None
