"""The chance of being in a set of states at given times, start * exp(Q T) * goal, to full relative precision.

Three methods share the work, chosen by cost. None subtracts probabilities, except in the last step of the third.

- Uniformization (Jensen, 1953): exp(Q T) = sum over k of Poisson(k; L T) (I + Q/L)^k, where L is at least the largest
  exit rate. Its cost grows with L * T.
- Scaling and squaring: a dense exp(Q h) for a tiny h, squared up to T. Its cost grows with the cube of the states.
- Richardson extrapolation, in 1/m, of the implicit Euler steps (I - Q T/m)^-m. It suits large, stiff chains with small
  loops.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from exact.markov.chain import EPSILON, TINY, Chain, Checkpoint
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, kernel
from sysmodel.errors import LimitError

if TYPE_CHECKING:
    from exact.markov.elimination import Elimination

Goal = Flags | Floats  # a set of states, or a weight within 0..1 for each

RATE_MARGIN = 1.02  # L over the largest exit rate, which keeps every diagonal's relative error small
FLUSHED = 1e-307  # smaller chances count as 0, since subnormal arithmetic is slow
_WANTED = 1e-8  # the most relative rounding error that uniformization may gather
_TAIL = 1e-11  # the Poisson series is cut where its tail is this share of the answer
_CHEAP = 1e9  # costs are in nanoseconds, roughly
_MOST_COST = 6e11
_MULTIPLY_ADD = 0.04  # the cost of one, in a dense product
_VISITS_PER_CALL = 2e7  # edges and states that a kernel visits between checkpoints, for each pair of steps
_MOST_DENSE = 4000  # states
_BASE_TERMS = 14  # of the Taylor series of exp(Q h)
_STAGES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # the values of m, as multiples of a base
_LARGEST_BASE = 256
_SETTLED = 1e-9  # extrapolation ends after two relative changes below this


class Solution(NamedTuple):
    values: Floats
    errors: Floats  # absolute
    method: str


def transient(chain: Chain, goal: Goal, times: Sequence[float], checkpoint: Checkpoint) -> Solution:
    moments = np.array(times, np.float64)
    if not len(chain.rates):
        return Solution(np.full(len(times), chain.start @ goal), np.zeros(len(times)), "uniformization")
    totals = chain.exit_rates()
    ticks = float(totals.max()) * float(moments.max())
    degree = int(np.diff(chain.rows).max())
    steps = ticks + 10 * math.sqrt(ticks) + 30  # ten standard deviations past the Poisson mean
    uniform = steps * (len(chain.rates) + 2 * chain.size) if steps * (degree + 6) * EPSILON < _WANTED else math.inf
    products = math.log2(ticks + chain.size) + 8
    dense = _MULTIPLY_ADD * chain.size**3 * products if chain.size <= _MOST_DENSE else math.inf
    if min(uniform, dense) > max(_CHEAP, 8 * sum(_STAGES) * len(chain.rates)):  # the least that extrapolation costs
        found = _extrapolated(chain, goal, moments, min(uniform, dense, _MOST_COST), checkpoint)
        if found is not None:
            return found
    if min(uniform, dense) > _MOST_COST:
        message = f"{chain.size:,} states are too many when the fastest rate times T is {ticks:.1g}"
        raise LimitError(message)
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
            then[x] = total if total > FLUSHED else 0.0


def poisson(mean: float) -> tuple[int, Floats]:
    """The first count whose chance is above 1e-308, roughly, and the chances from there until it falls below."""
    mode = int(mean)
    reach = int(40 * math.sqrt(mean)) + 320
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    below = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / mean)[::-1] if mode else np.zeros(0)
    chances = np.concatenate([below, [1.0], above])
    return mode - len(below), chances / chances.sum()


def _uniformized(chain: Chain, totals: Floats, goal: Goal, times: Floats, checkpoint: Checkpoint) -> Solution:
    rate = float(totals.max()) * RATE_MARGIN
    stay = (rate - totals) / rate
    start = chain.start[: np.flatnonzero(chain.start)[-1] + 1]
    v = np.array([goal, goal], np.float64)
    longest = max(2 * int(_VISITS_PER_CALL / (len(chain.rates) + chain.size)), 2)
    parts: list[Floats] = []
    seen, values, errors = np.zeros(0), np.zeros(len(times)), np.zeros(len(times))
    for i, time in enumerate(times):
        first, chances = poisson(rate * time)
        tails = np.append(np.cumsum(chances[::-1])[::-1], 0.0)
        needed = first + int(np.searchsorted(-tails, -1e-12))  # a first guess, for an answer near 1
        while True:
            done = len(seen)
            while done < needed:
                checkpoint()
                parts.append(np.zeros(min((needed - done + 1) // 2 * 2, longest)))
                _powers(chain.rows, chain.targets, chain.rates, stay, 1 / rate, v, start, parts[-1])
                done += len(parts[-1])
            seen = np.concatenate([seen, *parts])
            parts = []
            used = min(len(seen) - first, len(chances))
            values[i] = np.sum(chances[:used] * seen[first : first + used])
            if tails[used] <= _TAIL * values[i] or used == len(chances):
                break
            enough = int(np.searchsorted(-tails, -_TAIL * values[i])) if values[i] else 2 * used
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
    power = advanced(np.eye(n), step)
    squarings = 0
    while step <= times.max():
        checkpoint()
        power[power < TINY] = 0.0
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
        factors = system.factor(np.full(chain.size, stages / time))
        v = goal.astype(np.float64)
        for _ in range(stages // 4):
            checkpoint()
            v = system.solve(factors, v, stages / time, 4)
        row = [float(np.sum(chain.start * v))]
        for k, earlier in enumerate(previous):  # Neville's scheme, at 1/m = 0
            row.append(row[-1] + (row[-1] - earlier) / (_STAGES[level] / _STAGES[level - k - 1] - 1))
        if previous:
            changes.append(abs(row[-1] - previous[-1]))
        previous = row
        if max(changes[-2:]) <= _SETTLED * row[-1]:
            return row[-1], 2 * max(changes[-2:]) + 1e-10 * row[-1]
    return None
