"""Connectivity as gates, by vertex elimination: remove one vertex at a time, and join up its neighbours.

Vertices of least degree go first, so pendant trees, chains and series-parallel parts cost a gate or
two each, and the rest costs the square of the graph's width.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator
from typing import Generic, TypeVar

from sysmodel.systems.circuit import FALSE, TRUE, Signal, Wiring

V = TypeVar("V", bound=Hashable)


class Links(Generic[V]):
    """`out[a][b]` is true when a path leads from a to b through vertices that have been removed."""

    def __init__(self, wiring: Wiring, vertices: Iterable[V]) -> None:
        self._wiring = wiring
        self.out: dict[V, dict[V, Signal]] = {vertex: {} for vertex in vertices}
        self._into: dict[V, dict[V, None]] = defaultdict(dict)

    def lead(self, a: V, b: V, signal: Signal) -> None:
        if a != b and signal != FALSE:
            self.out[a][b] = self._wiring.any_of([self.out[a].get(b, FALSE), signal])
            self._into[b][a] = None

    def join(self, a: V, b: V, signal: Signal) -> None:
        self.lead(a, b, signal)
        self.lead(b, a, signal)

    def remove(self, vertex: V, passable: Signal = TRUE) -> dict[V, Signal]:
        """Returns where the vertex led."""
        leaving = self.out.pop(vertex)
        for b in leaving:
            del self._into[b][vertex]
        for a in self._into.pop(vertex, {}):
            arriving = self.out[a].pop(vertex)
            for b, onward in leaving.items():
                if a != b:
                    self.lead(a, b, self._wiring.all_of([arriving, passable, onward]))
        return leaving

    def cheapest_first(self, keep: Collection[V] = ()) -> Iterator[V]:
        """The vertices to remove. The caller removes each before asking for the next."""

        def cost(vertex: V) -> int:
            return len(self.out[vertex]) * len(self._into[vertex])

        vertices = [vertex for vertex in self.out if vertex not in keep]
        numbers = {vertex: i for i, vertex in enumerate(vertices)}
        queue = sorted((cost(vertex), i) for vertex, i in numbers.items())
        while queue:
            noted, i = heapq.heappop(queue)
            if vertices[i] in self.out and noted == cost(vertices[i]):
                neighbours = {**self.out[vertices[i]], **self._into[vertices[i]]}
                yield vertices[i]
                for other in neighbours:
                    if other in numbers:
                        heapq.heappush(queue, (cost(other), numbers[other]))

    def reduce_to(self, keep: Collection[V]) -> None:
        for vertex in self.cheapest_first(keep):
            self.remove(vertex)


class ConnectedComponents(Generic[V]):
    """The connected pieces of an undirected graph, each named by the last of its vertices to be removed."""

    def __init__(self, wiring: Wiring, links: Links[V], up: dict[V, Signal]) -> None:
        self._wiring, self._up = wiring, up
        self._later = {vertex: links.remove(vertex, up[vertex]) for vertex in links.cheapest_first()}
        self.order = list(self._later)
        rank = {vertex: i for i, vertex in enumerate(self.order)}
        self.children: dict[V, list[V]] = {vertex: [] for vertex in self.order}
        for vertex, neighbours in self._later.items():
            if neighbours:
                self.children[min(neighbours, key=rank.__getitem__)].append(vertex)

    def members(self, root: V) -> dict[V, Signal]:
        """For each vertex that could be in the root's piece: is it up, and joined to a root that is up?"""
        joined = {root: self._up[root]}
        pending = list(self.children[root])
        while pending:
            vertex = pending.pop()
            ways = [[link, joined[other]] for other, link in self._later[vertex].items() if other in joined]
            joined[vertex] = self._wiring.all_of(
                [self._up[vertex], self._wiring.any_of(map(self._wiring.all_of, ways))]
            )
            pending += self.children[vertex]
        return joined
