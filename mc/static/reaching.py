"""Spreads from a net's root to whatever it reaches: for 64 samples at once, or for one sample of lifetimes."""

import math
from typing import NamedTuple

import numpy as np

from sysmodel.compile.kernel import Floats, Ints, Words, inline, kernel
from sysmodel.systems.networks.network import PERFECT, Net

_ALL = np.uint64(2**64 - 1)


class Arcs(NamedTuple):
    """Empty where the structure is no net."""

    starts: Ints  # (nodes + 1,)
    heads: Ints
    variables: Ints  # of each arc
    nodes: Ints  # each one's variable
    terminals: Ints


def arcs_of(net: Net | None) -> Arcs:
    onward, nodes, terminals = (net.onward, net.nodes, net.terminals) if net else ([], [], [])
    columns = [[pair[i] for own in onward for pair in own] for i in range(2)]
    return Arcs._make(np.array(x, np.int32) for x in (np.cumsum([0, *map(len, onward)]), *columns, nodes, terminals))


@inline
def _up(values: Words, variable: int) -> np.uint64:
    word: np.uint64 = _ALL if variable == PERFECT else values[2 * variable + 1]
    return word


@inline
def disconnected(arcs: Arcs, values: Words, scratch: Words) -> np.uint64:
    """The lanes with a terminal cut off. `values` has a word for each literal, and `scratch` three for each node."""
    size = len(arcs.nodes)
    reached, queued, queue = scratch[:size], scratch[size : 2 * size], scratch[2 * size : 3 * size]
    for node in range(size):
        reached[node] = queued[node] = 0
    root, first, waiting, joined = arcs.terminals[0], 0, 1, _ALL
    reached[root], queue[0] = _up(values, arcs.nodes[root]), root
    while waiting > 0:
        node = int(np.int64(queue[first]))
        first = first + 1 if first + 1 < size else 0
        waiting = waiting - 1
        queued[node] = 0
        for at in range(arcs.starts[node], arcs.starts[node + 1]):
            head = arcs.heads[at]
            fresh = reached[node] & _up(values, arcs.variables[at]) & _up(values, arcs.nodes[head]) & ~reached[head]
            if fresh:
                reached[head] |= fresh
                if not queued[head]:
                    queue[first + waiting - (size if first + waiting >= size else 0)], queued[head] = head, 1
                    waiting += 1
    for node in arcs.terminals:
        joined &= reached[node]
    return ~joined


@inline
def _life(lives: Floats, variable: int) -> float:
    return math.inf if variable == PERFECT else float(lives[variable])


@kernel
def _lasts(arcs: Arcs, lives: Floats, until: Floats, queue: Ints, queued: Ints, found: Floats) -> None:
    size, root = len(until), arcs.terminals[0]
    for sample in range(len(found)):
        for node in range(size):
            until[node] = 0.0
        own, first, waiting = lives[sample], 0, 1
        until[root], queue[0] = _life(own, arcs.nodes[root]), root
        while waiting > 0:
            node = queue[first]
            first = (first + 1) % size
            waiting = waiting - 1
            queued[node] = 0
            for at in range(arcs.starts[node], arcs.starts[node + 1]):
                head = arcs.heads[at]
                time = min(until[node], _life(own, arcs.variables[at]), _life(own, arcs.nodes[head]))
                if time > until[head]:
                    until[head] = time
                    if not queued[head]:
                        queue[(first + waiting) % size], queued[head] = head, 1
                        waiting += 1
        found[sample] = math.inf
        for node in arcs.terminals:
            found[sample] = min(found[sample], until[node])


def lasts(arcs: Arcs, lives: Floats) -> Floats:
    """When the first terminal is cut off, for (variables, samples) lives: a path lasts as long as its weakest part."""
    size, found = len(arcs.nodes), np.zeros(lives.shape[1])
    _lasts(
        arcs, np.ascontiguousarray(lives.T), np.zeros(size), np.zeros(size, np.int32), np.zeros(size, np.int32), found
    )
    return found
