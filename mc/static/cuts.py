"""Finds a circuit's likely cuts by random search. A cut is a least set of flipped components that fails the system.

Candidates come from three sources, and are then cut down to be minimal:

- a walk down from the top that follows likely inputs, under probabilities flattened by a random
  power, since it cannot see that a rare shared cause may matter more than many separate ones;
- the same walk, with all but one of a known cut taken as given, which finds that cut's neighbours;
- plain samples in which every component is likely to be flipped.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mc.static import states
from mc.static.lanes import LANES, NONE, ONE, PLANES, Gates, Product, draw, failing
from mc.static.states import States
from mc.statistics import discrete, streams
from mc.statistics.discrete import Discrete, pick
from sysmodel.compile.kernel import Floats, Ints, Longs, Words, inline, kernel, lowest_bit
from sysmodel.compile.states import scramble
from sysmodel.compile.workers import WorkerPool

_LONGEST = 1024  # members of one cut
_MOST_MEMBERS = 1_000_000  # of all the cuts that are kept
_TESTED_MEMBERS = 300_000  # of those that each sample is tested for
_MOST_WORK = 2e8  # gate inputs evaluated
_STALLED = 2e-4  # a round that adds less than this share of the weight has found nothing
_TASK_BATCHES = 16  # of 64 candidates
_WALKS = 8  # lanes that share one set of rough probabilities


@dataclass(frozen=True)
class Found:
    cuts: States
    logs: Floats  # each cut's log probability, in falling order
    stalled: bool  # whether searching had stopped adding weight, which says nothing of many light cuts together
    kept: int = 0  # how many of them are worth testing each sample for
    beyond: float = 0.0  # no cut that is left out has a greater log probability


NO_CUTS = Found(states.NO_STATES, np.zeros(0), False)


class _Work(NamedTuple):
    generator: Words
    flipped: Words
    values: Words
    planes: Words
    rough: Floats  # for each node
    rest: Floats  # for each input
    seen: Ints  # for each node, the last walk that reached it
    pending: Ints
    lists: Ints  # (LANES, longest)
    lengths: Ints
    spent: Longs


@inline
def _roughly(gates: Gates, work: _Work) -> None:
    """Fill in each gate's probability as if nothing were shared, and for each input the sum from there on."""
    first = 2 * len(work.flipped)
    for gate in range(len(gates.needs)):
        total, all_true, need = 0.0, 1.0, gates.needs[gate]
        for at in range(gates.starts[gate + 1] - 1, gates.starts[gate] - 1, -1):
            total = total + work.rough[gates.inputs[at]]
            all_true = all_true * work.rough[gates.inputs[at]]
            work.rest[at] = total
        size = gates.starts[gate + 1] - gates.starts[gate]
        if need == size:
            total = all_true
        elif need > 1 and total > 0:
            ways = math.lgamma(size + 1) - math.lgamma(need + 1) - math.lgamma(size - need + 1)
            total = math.exp(min(ways + need * math.log(total / size), 0.0))
        work.rough[first + gate] = min(max(total, 1e-290 * (total > 0 or all_true > 0)), 1.0)


@inline
def _walk(gates: Gates, work: _Work, bit: np.uint64, stamp: int) -> None:
    """Make the top true by choosing, at each gate, as many inputs as it needs."""
    first, waiting = 2 * len(work.flipped), 1
    work.pending[0] = first + len(gates.needs) - 1
    while waiting > 0:
        waiting -= 1
        gate = work.pending[waiting] - first
        need, last = gates.needs[gate], gates.starts[gate + 1]
        for at in range(gates.starts[gate], last):
            node = gates.inputs[at]
            if need == 0:
                break
            if need < last - at and streams.uniform(work.generator) * work.rest[at] >= need * work.rough[node]:
                continue
            need -= 1
            if node < first:
                work.flipped[node >> 1] |= bit if (node & 1) == gates.usually_down[node >> 1] else NONE
            elif work.seen[node] != stamp:
                work.seen[node], work.pending[waiting] = stamp, node
                waiting += 1


@inline
def _set_chance(gates: Gates, work: _Work, i: int, flipped: float) -> None:
    usual = 2 * i + 1 - gates.usually_down[i]
    work.rough[usual], work.rough[usual ^ 1] = 1.0, flipped


@inline
def _propose(gates: Gates, work: _Work, logs: Floats, known: States, favour: Discrete, lane: int, stamp: int) -> None:
    power = min(1.4 * streams.uniform(work.generator), 1.0)
    for i in range(len(logs)):
        _set_chance(gates, work, i, math.exp(power * logs[i]) if logs[i] > -math.inf else 0.0)
    if len(known.members) > 0 and streams.uniform(work.generator) < 0.6:
        cut = pick(favour, 0, len(known.starts) - 1, streams.uniform(work.generator))[0]
        first = known.starts[cut]
        size = known.starts[cut + 1] - known.starts[cut]
        dropped = int(streams.uniform(work.generator) * size)
        for k in range(size):
            _set_chance(gates, work, known.members[first + k], 1.0 if k != dropped else 0.0)
    _roughly(gates, work)
    for k in range(lane, lane + _WALKS):
        _walk(gates, work, ONE << np.uint64(k), stamp + k)


@inline
def _minimise(gates: Gates, work: _Work) -> np.uint64:
    """Each lane tries mending its flipped components in a random order. Returns the lanes that hold a cut."""
    live = failing(gates, work.flipped, work.values, work.planes)
    for lane in range(LANES):
        work.lengths[lane] = 0
    for i in range(len(work.flipped)):
        lanes = work.flipped[i] & live
        while lanes:
            lane, lanes = lowest_bit(lanes), lanes & (lanes - ONE)
            size = work.lengths[lane]
            if size == work.lists.shape[1]:
                live &= ~(ONE << np.uint64(lane))
                continue
            place = int(streams.uniform(work.generator) * (size + 1))
            work.lists[lane, size] = work.lists[lane, place]
            work.lists[lane, place], work.lengths[lane] = i, size + 1
    for step in range(work.lists.shape[1]):
        trying = NONE
        for lane in range(LANES):
            if live >> np.uint64(lane) & ONE and step < work.lengths[lane]:
                trying |= ONE << np.uint64(lane)
                work.flipped[work.lists[lane, step]] ^= ONE << np.uint64(lane)
        if trying == 0:
            break
        work.spent[0] += len(gates.inputs) + len(work.values) + 200
        needed = trying & ~failing(gates, work.flipped, work.values, work.planes)
        while needed:
            lane, needed = lowest_bit(needed), needed & (needed - ONE)
            work.flipped[work.lists[lane, step]] |= ONE << np.uint64(lane)
    return live


@kernel
def _search(
    gates: Gates,
    work: _Work,
    logs: Floats,
    broad: Product,
    known: States,
    favour: Discrete,
    key: Words,
    first: int,
    out: States,
    codes: Words,
) -> int:
    """Run some batches, and write each cut found with a hash of it. Returns how many."""
    count = 0
    for batch in range(first, first + len(codes) // LANES):
        streams.begin(work.generator, key, batch)
        for i in range(len(work.flipped)):
            work.flipped[i] = NONE
        for lane in range(0, LANES, 1 if batch % 4 == 0 else _WALKS):
            if batch % 4 == 0:
                draw(broad, work.generator, work.flipped, ONE << np.uint64(lane))
            else:
                _propose(gates, work, logs, known, favour, lane, 1 + LANES * (batch - first))
                work.spent[0] += 4 * (len(gates.inputs) + len(work.values))
        live = _minimise(gates, work)
        while live:
            lane, live = lowest_bit(live), live & (live - ONE)
            end, code = out.starts[count], NONE
            for i in work.lists[lane, : work.lengths[lane]]:
                if work.flipped[i] >> np.uint64(lane) & ONE:
                    out.members[end], code = i, code + scramble(np.uint64(i) + ONE)
                    end += 1
            codes[count], out.starts[count + 1] = code, end
            count += 1
    return count


def _task(
    gates: Gates, logs: Floats, broad: Product, known: States, favour: Discrete, key: Words, batches: int, first: int
) -> tuple[States, Words, int]:
    nodes = 2 * len(logs) + len(gates.needs)
    longest = min(max(len(logs), 1), _LONGEST)
    most = LANES * batches
    words = (np.zeros(size, np.uint64) for size in (4, len(logs), nodes, PLANES))
    integers = (np.zeros(shape, np.int32) for shape in (nodes, nodes, (LANES, longest), LANES))
    work = _Work._make([*words, np.zeros(nodes), np.zeros(len(gates.inputs)), *integers, np.zeros(1, np.int64)])
    out = States(np.zeros(most + 1, np.int64), np.empty(most * longest, np.int32))
    codes = np.zeros(most, np.uint64)
    count = _search(gates, work, logs, broad, known, favour, key, first, out, codes)
    return States(out.starts[: count + 1], out.members[: out.starts[count]].copy()), codes[:count], int(work.spent[0])


def _logs(flipped: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(flipped)


def scattered(gates: Gates, flipped: Floats, broad: Product, key: Words, first: int, batches: int) -> States:
    """Possible cuts as the search meets them, with repeats, and with no regard to how likely each is alone."""
    cuts = _task(gates, _logs(flipped), broad, states.NO_STATES, discrete.single(np.zeros(0)), key, batches, first)[0]
    return states.select(cuts, np.flatnonzero(states.totals(cuts, _logs(flipped)) > -math.inf))


def discover(
    gates: Gates, flipped: Floats, broad: Product, key: Words, pool: WorkerPool, wanted: int | None = None
) -> Found:
    """Search in rounds of doubling size, until two in a row add next to no weight, or the work or time is spent.

    With `wanted`, only the weight of so many of the likeliest cuts counts.
    """
    logs = _logs(flipped)
    cuts = states.NO_STATES
    codes = np.zeros(0, np.uint64)
    weights = np.zeros(0)
    done, tasks, spent, quiet, dropped = 0, 2, 0, 0, False
    reserve = pool.remaining * 0.75  # the next round takes as long as all before it
    most_work = _MOST_WORK if wanted is None else _MOST_WORK / 4
    while quiet < 2 and spent < most_work and not dropped and pool.remaining >= reserve:
        favour = discrete.single(np.exp((weights - weights.max(initial=-1e300)) * 0.7))
        firsts = range(done * _TASK_BATCHES, (done + tasks) * _TASK_BATCHES, _TASK_BATCHES)
        parts = list(pool.each(partial(_task, gates, logs, broad, cuts, favour, key, _TASK_BATCHES), firsts))
        pool.checkpoint()
        spent = spent + sum(part[2] for part in parts)
        done = done + tasks
        old = len(codes)
        before = weights[:wanted]
        cuts = states.joined([cuts, *(part[0] for part in parts)])
        codes = np.concatenate([codes, *(part[1] for part in parts)])
        weights = states.totals(cuts, logs)
        chosen = np.unique(codes, return_index=True)[1]
        chosen = chosen[np.argsort(-weights[chosen], kind="stable")]
        chosen = chosen[weights[chosen] > -math.inf]
        peak = weights.max(initial=-1e300)
        shares = np.exp(weights[chosen] - peak)
        added = shares[chosen >= old].sum() if wanted is None else shares[:wanted].sum() - np.exp(before - peak).sum()
        quiet = quiet + 1 if added <= _STALLED * shares[:wanted].sum() else 0
        fits = np.cumsum(np.diff(cuts.starts)[chosen]) <= _MOST_MEMBERS
        dropped = bool(shares[~fits].sum() > _STALLED * shares.sum())
        chosen = chosen[fits]
        cuts = states.select(cuts, chosen)
        codes = codes[chosen]
        weights = weights[chosen]
        tasks = done
    return ranked(cuts, weights, quiet >= 2 and not dropped)


def ranked(cuts: States, weights: Floats, stalled: bool) -> Found:
    # The lightest cuts, together 1e-5 of the weight, would cost more to test than they are worth.
    tails = np.cumsum(np.exp(weights - weights.max(initial=-1e300))[::-1])[::-1]
    keep = int(np.count_nonzero(tails > 1e-5 * tails.max(initial=0)))
    fit = int(np.searchsorted(cuts.starts, _TESTED_MEMBERS, "right")) - 1
    return Found(cuts, weights, stalled and keep <= fit, min(keep, fit))
