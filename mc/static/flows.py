"""Lists a net's cuts from the likeliest down, wherever in the graph they lie.

With -log q as each part's capacity, the likeliest cut is the minimum one. Lawler's method gives the rest in order:
the cuts other than a known one are split by the first of its arcs that they leave uncut.

A failure that holds no listed cut has parts down whose capacities c add to at least C, that of the next cut. By
Chernoff's bound its probability is at most exp(-s C) times the product of 1 - q + q exp(s c), for any s.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mc.static.cuts import Found, ranked
from mc.static.states import States
from sysmodel.compile.kernel import Floats, Ints, Longs, inline, kernel
from sysmodel.systems.networks.network import PERFECT, Net

_FREE, _SOURCE, _SINK = range(3)
_MOST_CUTS, _MOST_WORK = 30_000, 6e8
_PROOF_WORK = 5e7  # spent on listing negligible cuts, in the hope of bounding the rest
_PROVEN = 1e-3  # a bound on the rest, over the likeliest cut's probability, at which listing ends
_NEGLIGIBLE = (
    1e-5  # the share that cuts as likely as the next, and as many as are known or as there are parts, may have
)


class _Flow(NamedTuple):
    """Arc k ^ 1 is the reverse of arc k. A node that can fail is an arc from its entrance to its exit."""

    starts: Ints
    arcs: Ints  # by their heads
    tails: Ints
    capacities: Floats
    terminals: Ints
    room: Floats
    sides: Ints
    onward: Ints  # for each node that can reach the sink, its arc towards it; -1 in the sink; -2 if it cannot
    queue: Ints
    cut: Ints
    counts: Longs  # the arcs in the cut, and the work done


@inline
def _search(flow: _Flow) -> tuple[int, int]:
    """Backwards from the sink. Returns a source that can reach it or -1, and how many nodes were queued."""
    count, first = 0, 0
    for node in range(len(flow.sides)):
        flow.onward[node], flow.queue[count] = -1 if flow.sides[node] == _SINK else -2, node
        count += flow.sides[node] == _SINK
    while first < count:
        node, first = flow.queue[first], first + 1
        for arc in flow.arcs[flow.starts[node] : flow.starts[node + 1]]:
            tail = flow.tails[arc]
            if flow.onward[tail] == -2 and flow.room[arc] > 1e-9:
                flow.onward[tail], flow.queue[count] = arc, tail
                count += 1
                if flow.sides[tail] == _SOURCE:
                    return tail, count
    return -1, count


@kernel
def _minimum(flow: _Flow, terminal: int, inside: Ints, kept: Ints) -> float:
    """The least cut that parts a terminal from all before it, holds the arcs `inside`, and leaves those `kept`."""
    for arc in range(len(flow.room)):
        flow.room[arc] = flow.capacities[arc]
    for arc in kept:
        flow.room[arc] = math.inf
    for node in range(len(flow.sides)):
        flow.sides[node] = _FREE
    for i in range(terminal + 1):
        flow.sides[flow.terminals[i]] = _SOURCE if i < terminal else _SINK
    for arc in inside:
        flow.sides[flow.tails[arc]], flow.sides[flow.tails[arc ^ 1]] = _SOURCE, _SINK
    total = 0.0
    while True:
        source, count = _search(flow)
        flow.counts[1] += 10 * count + len(flow.sides)
        if source < 0:
            break
        amount, node = math.inf, source
        while flow.onward[node] >= 0:
            amount = min(amount, flow.room[flow.onward[node]])
            node = flow.tails[flow.onward[node] ^ 1]
        if amount == math.inf:
            return math.inf
        total, node = total + amount, source
        while flow.onward[node] >= 0:
            flow.room[flow.onward[node]] -= amount
            flow.room[flow.onward[node] ^ 1] += amount
            node = flow.tails[flow.onward[node] ^ 1]
    flow.counts[0] = 0
    for node in flow.queue[:count]:
        for arc in flow.arcs[flow.starts[node] : flow.starts[node + 1]]:
            if flow.onward[flow.tails[arc]] == -2 and flow.capacities[arc] > 0:
                flow.cut[flow.counts[0]] = arc
                flow.counts[0] += 1
    return total


def _flow(net: Net, costs: Floats) -> tuple[_Flow, list[int]]:
    """The flow network, and each arc's variable."""
    size = len(net.nodes)
    exits = [node if variable == PERFECT else size + node for node, variable in enumerate(net.nodes)]
    listed = [(node, exits[node], variable) for node, variable in enumerate(net.nodes) if variable != PERFECT]
    listed += [(exits[node], other, variable) for node, own in enumerate(net.onward) for other, variable in own]
    tails = np.array([arc[:2] for arc in listed], np.int32).ravel()
    variables = np.repeat([arc[2] for arc in listed], 2)
    capacities, heads = np.append(costs, math.inf)[variables], tails[np.arange(len(tails)) ^ 1]
    capacities[1::2], size = 0.0, max(exits) + 1
    order = {node: i for i, node in enumerate(net.reached())}  # so that each terminal has earlier ones near it
    terminals = [net.terminals[0], *(exits[node] for node in sorted(net.terminals[1:], key=order.__getitem__))]
    starts = np.append(0, np.cumsum(np.bincount(heads, minlength=size))).astype(np.int32)
    scratch = (np.zeros(count, np.int32) for count in (size, size, size + 1, len(tails)))
    arcs = np.argsort(heads, kind="stable").astype(np.int32)
    fields = starts, arcs, tails, capacities, np.array(terminals, np.int32), capacities.copy()
    return _Flow._make([*fields, *scratch, np.zeros(2, np.int64)]), variables.tolist()


def _in_order(flow: _Flow, checkpoint: Callable[[], None]) -> Iterator[tuple[float, list[int]]]:
    queue: list[tuple[float, int, int, list[int], list[int], list[int]]] = []
    numbers = itertools.count()

    def solve(terminal: int, inside: list[int], kept: list[int]) -> None:
        checkpoint()
        cost = _minimum(flow, terminal, np.array(inside, np.int32), np.array(kept, np.int32))
        flow.counts[1] += 5000 + len(flow.room)
        if cost < math.inf:
            heapq.heappush(queue, (cost, next(numbers), terminal, inside, kept, flow.cut[: flow.counts[0]].tolist()))

    for terminal in range(1, len(flow.terminals)):
        solve(terminal, [], [])
    while queue:
        cost, _, terminal, inside, kept, cut = heapq.heappop(queue)
        yield cost, cut
        free = [arc for arc in cut if arc not in inside]
        for i, arc in enumerate(free):
            solve(terminal, inside + free[:i], [*kept, arc])


def unlisted(listed_for: Floats, beyond: float, down: Floats) -> float:
    """A bound on failing with no listed cut under the chances `down`, from those that the cuts were `listed_for`."""
    if (down[listed_for == 0] > 0).any():
        return 1.0
    costs = -np.log(listed_for[listed_for > 0])
    chances = down[listed_for > 0]
    slopes = np.append(1 - 0.8 ** np.arange(1, 24), [1.0, 1.2, 1.5])[:, None]
    with np.errstate(divide="ignore"):
        logs = np.logaddexp(np.log1p(-chances), np.log(chances) + slopes * costs).sum(axis=1) + slopes[:, 0] * beyond
    return math.exp(min(logs.min(), 0.0))


def likeliest(net: Net, down: Floats, checkpoint: Callable[[], None]) -> Found:
    """`down` is each variable's chance of being down. One that is 1 counts as gone already, and is in no cut."""
    with np.errstate(divide="ignore"):
        flow, variables = _flow(net, -np.log(down))
    found: dict[frozenset[int], float] = {}
    least, total, tried, stalled, beyond = math.inf, 0.0, 0.0, False, -math.inf
    for cost, arcs in _in_order(flow, checkpoint):
        least, proven = min(least, cost), False
        stalled = stalled or math.exp(least - cost) * max(len(found), net.variables) < _NEGLIGIBLE * total
        if stalled and cost > tried + 0.1:
            tried = cost
            proven = unlisted(down, -cost, down) <= _PROVEN * math.exp(-least)
        if proven or len(found) >= _MOST_CUTS or (found and flow.counts[1] > (_PROOF_WORK if stalled else _MOST_WORK)):
            beyond = -cost
            break
        if (cut := frozenset(variables[arc] for arc in arcs)) not in found:
            found[cut], total = -cost, total + math.exp(least - cost)
    members = np.array([x for cut in found for x in sorted(cut)], np.int32)
    cuts = States(np.cumsum([0, *map(len, found)]), members)
    return replace(ranked(cuts, np.array(list(found.values())), stalled or beyond == -math.inf), beyond=beyond)
