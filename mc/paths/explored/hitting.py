"""The discounted chance of reaching a set of states, from every state of a graph.

With tilt theta, h(x) = E[exp(-theta * time to arrive)] solves

    h(x) = sum over edges of rate * h(target) / (total(x) + theta)

It is solved one strongly connected component at a time. An error in h costs variance, never bias.
"""

from typing import NamedTuple

import numpy as np

from mc.paths.explored import relaxation
from mc.paths.explored.graph import EDGES, Graph
from sysmodel.compile.kernel import Flags, Floats, Ints, inline, kernel

_DENSE = 96  # a component of up to so many states is solved by elimination
_EDGE_VISITS = 60_000_000  # in one solution; a model that needs more is left to the projected sampler


class Components(NamedTuple):
    """States grouped by component. A component comes after every one that it can reach."""

    members: Ints
    ends: Ints  # one past each component's last member
    label: Ints  # each state's component
    place: Ints  # each state's position in `members`


class HittingSolver:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._size = graph, int(graph.table.size[0])
        label = np.full(self._size, -1, np.int32)
        _label_components(graph, label, np.zeros((5, self._size), np.int32))
        members = np.argsort(label, kind="stable").astype(np.int32)
        place = np.empty_like(members)
        place[members] = np.arange(self._size)
        self._components = Components(members, np.cumsum(np.bincount(label)).astype(np.int32), label, place)
        self.converged = True

    def can_reach(self, goals: Flags) -> Flags:
        """For each state, whether some path leads from it to a goal."""
        found = np.zeros(len(self._components.ends), np.bool_)
        _spread(self._graph, self._components, goals, found)
        return found[self._components.label]

    def solve(self, boundary: Floats, tilt: float) -> Floats:
        """`boundary` gives h at the states that have no edges."""
        values = boundary.astype(np.float64)
        if values.any():
            sweeps = max(_EDGE_VISITS // max(int(self._graph.counts[EDGES]), 1), 50)
            dense, terms = np.zeros((_DENSE, _DENSE + 2)), np.zeros((self._size, relaxation.COLUMNS))
            self.converged &= _solve(self._graph, self._components, values, tilt, dense, terms, sweeps)
        return values


@kernel
def _label_components(graph: Graph, label: Ints, scratch: Ints) -> None:
    """Tarjan's algorithm, without recursion."""
    order, low, next_edge, path, pending = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    visited = components = waiting = 0
    for root in range(len(label)):
        depth = 0 if order[root] == 0 else -1
        path[0] = root
        while depth >= 0:
            x = path[depth]
            if order[x] == 0:
                visited += 1
                order[x], low[x], next_edge[x], pending[waiting] = visited, visited, graph.first[x], x
                waiting += 1
            if next_edge[x] < graph.last[x]:
                y = graph.target[next_edge[x]]
                if order[y] == 0:
                    depth += 1
                    path[depth] = y
                    continue
                if label[y] < 0:
                    low[x] = min(low[x], low[y])
                next_edge[x] += 1
                continue
            depth -= 1
            if low[x] == order[x]:
                while label[x] < 0:
                    waiting -= 1
                    label[pending[waiting]] = components
                components += 1


@kernel
def _spread(graph: Graph, parts: Components, goals: Flags, found: Flags) -> None:
    for x in parts.members:
        found[parts.label[x]] |= goals[x]
        for edge in range(graph.first[x], graph.last[x]):
            found[parts.label[x]] |= found[parts.label[graph.target[edge]]]


@inline
def _eliminate(graph: Graph, parts: Components, first: int, last: int, h: Floats, tilt: float, a: Floats) -> None:
    """Gaussian elimination in which each pivot is a sum of rates, so nothing is subtracted."""
    n = last - first
    gain, leak = n, n + 1
    for i in range(n):
        x = parts.members[first + i]
        for j in range(n + 1):
            a[i, j] = 0.0
        a[i, leak] = tilt
        for edge in range(graph.first[x], graph.last[x]):
            y, rate = graph.target[edge], graph.steps[edge, 0]
            if parts.label[y] == parts.label[x]:
                a[i, parts.place[y] - first] += rate
            else:
                a[i, gain] += rate * h[y]
                a[i, leak] += rate
    for k in range(n):
        a[k, k] = a[k, leak]
        for j in range(k + 1, n):
            a[k, k] += a[k, j]
        for i in range(k + 1, n):
            share = a[i, k] / a[k, k]
            if share > 0:
                for j in range(k + 1, n + 2):
                    a[i, j] += share * a[k, j]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            a[k, gain] += a[k, j] * h[parts.members[first + j]]
        h[parts.members[first + k]] = a[k, gain] / a[k, k]


@kernel
def _solve(graph: Graph, parts: Components, h: Floats, tilt: float, dense: Floats, terms: Floats, sweeps: int) -> bool:
    first, converged = 0, True
    for last in parts.ends:
        x = parts.members[first]
        if last - first > _DENSE:
            converged &= relaxation.settle(graph, parts.label, parts.members[first:last], h, tilt, terms, sweeps)
        elif graph.first[x] < graph.last[x]:
            _eliminate(graph, parts, first, last, h, tilt, dense)
        first = last
    return converged
