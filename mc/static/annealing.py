"""Samples failures by Metropolis moves, and estimates their probability by annealing a population of them.

The moves keep P(state | down) invariant. With o the odds of being flipped, O their sum and m the state's size, a move
that leaves the system down is accepted with these chances, if under 1:

    birth of j, drawn in proportion to o       O / (m + 1)
    death of i, drawn uniformly                m / O
    swap of i for j, in proportion to sqrt o   sqrt(o_j / o_i)

Annealing is a sequential Monte Carlo sampler (Del Moral, Doucet and Jasra, 2006). It starts from probabilities under
which failure is common, and moves their logits to the true ones in steps, resampling and moving the failures at each.
It uses neither cuts nor the mixture, so it does not share their errors.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mc.static import states
from mc.static.lanes import LANES, NONE, ONE, PLANES, Gates, failing, scratch_words
from mc.static.states import States
from mc.statistics import discrete, streams
from mc.statistics.discrete import Discrete, pick
from sysmodel.compile.kernel import Floats, Ints, Words, inline, kernel
from sysmodel.compile.workers import WorkerPool

_FEWEST_MOVES, _MOVES_PER_MEMBER = 24, 4  # at each level
_MOST_LEVELS = 200
_DEATHS, _DEATHS_AND_BIRTHS = 0.25, 0.5  # shares of the moves; the rest are swaps


class _Law(NamedTuple):
    total: float  # of the odds
    roots: Floats
    by_odds: Discrete
    by_roots: Discrete


class _Chains(NamedTuple):
    generator: Words
    flipped: Words
    values: Words
    planes: Words
    lists: Ints  # (LANES, components): each lane's flipped components
    lengths: Ints
    leaving: Ints  # for each lane, the place in its list of the component that the move takes away, or -1
    joining: Ints  # for each lane, the component that the move adds, or -1


@inline
def _propose(law: _Law, chains: _Chains, lane: int) -> tuple[int, int]:
    """A place to leave and a component to join, once the move has passed the Metropolis test."""
    size = chains.lengths[lane]
    kind = streams.uniform(chains.generator)
    test = streams.uniform(chains.generator)
    place = int(streams.uniform(chains.generator) * size)
    if kind < _DEATHS:
        return (place if test * law.total < size else -1), -1
    table = law.by_odds if kind < _DEATHS_AND_BIRTHS else law.by_roots
    fresh = pick(table, 0, len(law.roots), streams.uniform(chains.generator))[0]
    if chains.flipped[fresh] >> np.uint64(lane) & ONE:
        return -1, -1
    if kind < _DEATHS_AND_BIRTHS:
        return -1, (fresh if test * (size + 1) < law.total else -1)
    if size > 0 and test * law.roots[chains.lists[lane, place]] < law.roots[fresh]:
        return place, fresh
    return -1, -1


@inline
def _toggle(chains: _Chains, lane: int) -> None:
    if chains.leaving[lane] >= 0:
        chains.flipped[chains.lists[lane, chains.leaving[lane]]] ^= ONE << np.uint64(lane)
    if chains.joining[lane] >= 0:
        chains.flipped[chains.joining[lane]] ^= ONE << np.uint64(lane)


@inline
def _accept(chains: _Chains, lane: int) -> None:
    if chains.leaving[lane] >= 0:
        chains.lengths[lane] -= 1
        chains.lists[lane, chains.leaving[lane]] = chains.lists[lane, chains.lengths[lane]]
    if chains.joining[lane] >= 0:
        chains.lists[lane, chains.lengths[lane]] = chains.joining[lane]
        chains.lengths[lane] += 1


@kernel
def _move(gates: Gates, law: _Law, chains: _Chains, given: States, key: Words, first: int, moves: int) -> None:
    streams.begin(chains.generator, key, first)
    for i in range(len(chains.flipped)):
        chains.flipped[i] = NONE
    for lane in range(len(chains.lengths)):
        for i in given.members[given.starts[first + lane] : given.starts[first + lane + 1]]:
            chains.flipped[i] |= ONE << np.uint64(lane)
            chains.lists[lane, chains.lengths[lane]] = i
            chains.lengths[lane] += 1
    for _ in range(moves):
        for lane in range(len(chains.lengths)):
            chains.leaving[lane], chains.joining[lane] = _propose(law, chains, lane)
            _toggle(chains, lane)
        down = failing(gates, chains.flipped, chains.values, chains.planes)
        for lane in range(len(chains.lengths)):
            if down >> np.uint64(lane) & ONE:
                _accept(chains, lane)
            else:
                _toggle(chains, lane)


def _moved_batch(gates: Gates, law: _Law, given: States, key: Words, moves: int, first: int) -> States:
    lanes = min(LANES, states.count(given) - first)
    size = len(law.roots)
    words = (np.empty(count, np.uint64) for count in (4, size, scratch_words(gates), PLANES))
    chains = _Chains._make([*words, np.empty((lanes, size), np.int32), *np.zeros((3, lanes), np.int32)])
    _move(gates, law, chains, given, key, first, moves)
    longest = chains.lengths.max()
    members = chains.lists[:, :longest][np.arange(longest) < chains.lengths[:, None]]
    return states.of_sizes(chains.lengths.astype(np.int64), members)


def moved(
    gates: Gates, flipped: Floats, given: States, random: np.random.Generator, pool: WorkerPool, effort: int = 1
) -> States:
    """Each failure after some Metropolis moves, where `flipped` is each component's chance of being flipped."""
    ratios = flipped / (1 - flipped)
    key = random.integers(2**64, size=4, dtype=np.uint64)
    law = _Law(float(ratios.sum()), np.sqrt(ratios), discrete.single(ratios), discrete.single(np.sqrt(ratios)))
    size = max(given.starts[-1] / max(states.count(given), 1), flipped.sum())
    work = partial(_moved_batch, gates, law, given, key, effort * int(_FEWEST_MOVES + _MOVES_PER_MEMBER * size))
    parts = list(pool.each(work, range(0, states.count(given), LANES)))
    pool.checkpoint()
    return states.joined(parts)


def _step(logs: Floats, most: float) -> float:
    """About the longest step that keeps half of the population effective."""
    while True:
        weights = np.exp(most * (logs - logs.max()))
        if weights.sum() ** 2 >= 0.5 * len(weights) * (weights**2).sum():
            return most
        most *= 0.8


def anneal(
    gates: Gates, common: Floats, natural: Floats, failures: States, random: np.random.Generator, pool: WorkerPool
) -> tuple[float, States]:
    """From failures under `common`: P(down) under `natural` over that under `common`, and failures under `natural`."""
    possible, size = natural > 0, states.count(failures)
    start, end = (np.log(np.where(possible, flipped, 0.5)) - np.log1p(-flipped) for flipped in (common, natural))
    left = 1.0
    log_ratio = float(np.log1p(-natural).sum() - np.log1p(-common).sum())
    for level in range(1, _MOST_LEVELS + 1):
        logs = states.totals(failures, end - start)
        step = _step(logs, left) if level < _MOST_LEVELS else left
        sums = np.cumsum(np.exp(step * (logs - logs.max())))
        left, log_ratio = left - step, log_ratio + step * logs.max() + math.log(sums[-1] / size)
        chosen = np.searchsorted(sums[:-1], (np.arange(size) + random.random()) / size * sums[-1])
        ratios = np.exp(end + left * (start - end)) * possible
        failures = moved(gates, ratios / (1 + ratios), states.select(failures, chosen), random, pool)
        if left <= 0:
            break
    return math.exp(min(log_ratio, 700.0)), failures
