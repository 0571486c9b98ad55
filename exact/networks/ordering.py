"""An order of a graph's nodes that keeps the frontier narrow: the best of many greedy sweeps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sysmodel.compile.kernel import Floats, Ints, inline, kernel

_GROWTH = 3.0  # how many more states each further node of the frontier brings
_WIDEST = 300  # a wider frontier costs the same, which keeps the cost finite
_FIRST_TRIES = 6  # without noise, from the nodes of least degree
_WORK_PER_END = 40  # the cost of a try, for each end of a link, in states of a sweep
_MOST_WORK = 3e8
_UNSEEN, _CANDIDATE, _PLACED = range(3)


class _Sweep(NamedTuple):
    starts: Ints
    neighbours: Ints
    left: Ints  # each node's neighbours that are not yet placed
    placed: Ints  # _UNSEEN, _CANDIDATE (next to a placed node) or _PLACED
    candidates: Ints
    order: Ints


@inline
def _gain(sweep: _Sweep, node: int) -> float:
    """What placing a node frees of the frontier, counting a little for each node that it brings nearer to leaving."""
    gain = -1.0 if sweep.left[node] > 0 else 0.0
    for other in sweep.neighbours[sweep.starts[node] : sweep.starts[node + 1]]:
        if sweep.placed[other] == _PLACED:
            gain += 1.0 if sweep.left[other] == 1 else 0.3 / sweep.left[other]
        else:
            gain += 0.05 if sweep.placed[other] == _CANDIDATE else -0.1
    return gain


@inline
def _greedy(sweep: _Sweep, first: int, noise: Floats, limit: float) -> float:
    for node in range(len(sweep.left)):
        sweep.left[node] = sweep.starts[node + 1] - sweep.starts[node]
        sweep.placed[node] = _UNSEEN
    sweep.candidates[0] = first
    waiting = 1
    width = 0
    cost = 0.0
    for step in range(len(sweep.left)):
        best, most = 0, -math.inf
        for i in range(waiting):
            gain = _gain(sweep, sweep.candidates[i]) + noise[sweep.candidates[i]]
            best, most = (i, gain) if gain > most else (best, most)
        node = sweep.candidates[best]
        waiting -= 1
        width += 1
        for i in range(best, waiting):  # ties go to the oldest
            sweep.candidates[i] = sweep.candidates[i + 1]
        sweep.order[step] = node
        sweep.placed[node] = _PLACED
        cost += _GROWTH ** min(width, _WIDEST)
        if cost >= limit:
            return math.inf
        for other in sweep.neighbours[sweep.starts[node] : sweep.starts[node + 1]]:
            sweep.left[other] -= 1
            width -= sweep.placed[other] == _PLACED and sweep.left[other] == 0
            if sweep.placed[other] == _UNSEEN:
                sweep.placed[other], sweep.candidates[waiting] = _CANDIDATE, other
                waiting += 1
        width -= sweep.left[node] == 0
    return cost


@kernel
def _best(sweep: _Sweep, firsts: Ints, noise: Floats, cost: float, best: Ints) -> float:
    for attempt in range(len(firsts)):
        offset = attempt * 7919 % len(best)  # a prime stride, so that attempts read different noise
        own = _greedy(sweep, firsts[attempt], noise[attempt % len(noise), offset : offset + len(best)], cost)
        if own < cost:
            cost = own
            for i in range(len(best)):
                best[i] = sweep.order[i]
    return cost


def node_order(size: int, pairs: Sequence[tuple[int, int]], effort: float = 1.0) -> list[int]:
    """For a connected graph with no parallel links. The search goes on while it is cheap beside the sweep itself."""
    ends = np.array(pairs, np.int32)
    tails = np.concatenate([ends[:, 0], ends[:, 1]])
    heads = np.concatenate([ends[:, 1], ends[:, 0]])
    degrees = np.bincount(tails, minlength=size)
    scratch = (np.zeros(size, np.int32) for _ in range(4))
    sweep = _Sweep(np.append(0, np.cumsum(degrees)).astype(np.int32), heads[np.argsort(tails, kind="stable")], *scratch)
    best = np.zeros(size, np.int32)
    firsts = np.argsort(degrees, kind="stable")[:_FIRST_TRIES].astype(np.int32)
    cost = _best(sweep, firsts, np.zeros((1, 2 * size)), math.inf, best)
    tries = _FIRST_TRIES
    work = len(tails) * _WORK_PER_END
    while tries * work < min(cost, _MOST_WORK * effort):
        generator = np.random.default_rng(tries)
        noise = generator.random((4, 2 * size)) * np.array([[0.02], [0.1], [0.25], [0.5]])
        cost = _best(sweep, generator.integers(size, size=tries, dtype=np.int32), noise, cost, best)
        tries *= 2
    order: list[int] = best.tolist()
    return order
