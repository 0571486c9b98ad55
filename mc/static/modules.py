"""A system that is a circuit, as the sampler sees it: each module that is cheap to solve becomes one component.

A module is a gate whose descendants nothing else reads (Dutuit and Rauzy, 1996). It is independent of the rest, so
putting its probability in its place is conditional Monte Carlo: the mean stays, and the variance can only fall.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from mc.static.conditioning import Plan, ragged, solve
from sysmodel.systems.circuit import Circuit
from sysmodel.systems.laws import Chances
from sysmodel.systems.system import System

_MODULE_WORK, _TOTAL_WORK = 4e6, 2e7  # multiplications spent on conditioning; 1e6 take about 3 ms


class _Graph:
    """The circuit with a gate and its negation as one node. Literal 2v is node v, and 2v + 1 its negation."""

    def __init__(self, circuit: Circuit) -> None:
        self.needs: list[int] = [0] * circuit.components
        self.inputs: list[list[int]] = [[] for _ in self.needs]
        literals = list(range(2 * circuit.components))
        known = dict[tuple[int, ...], int]()
        for need, nodes in zip(circuit.needs[:-1], circuit.inputs[:-1], strict=True):
            own = [literals[node] for node in nodes]
            dual = known.get((len(own) - need + 1, *sorted(x ^ 1 for x in own)))
            literals.append(2 * self.add(need, own) if dual is None else dual ^ 1)
            known[need, *sorted(own)] = literals[-1]
        self.top = self.add(1, [literals[node] for node in circuit.inputs[-1]])

    def add(self, need: int, inputs: list[int]) -> int:
        self.needs.append(need)
        self.inputs.append(inputs)
        return len(self.needs) - 1

    def modules(self) -> dict[int, bool]:
        """Whether each node is a module, each after its inputs: all visits below it fall within its own first visit."""
        entered, last, found = {self.top: 0}, {self.top: 0}, {}
        span: dict[int, tuple[int, int]] = {}
        left = {}
        path = [(self.top, iter(self.inputs[self.top]))]
        clock = 0
        while path:
            clock += 1
            if (literal := next(path[-1][1], None)) is None:
                node = path.pop()[0]
                left[node] = last[node] = clock
                continue
            last[node := literal >> 1] = clock
            if node not in entered:
                entered[node] = clock
                path.append((node, iter(self.inputs[node])))
        for node, end in left.items():
            below = [span[x >> 1] for x in self.inputs[node]] or [(end, entered[node])]
            low = min(pair[0] for pair in below)
            high = max(pair[1] for pair in below)
            found[node] = entered[node] < low and high < end
            span[node] = min(low, entered[node]), max(high, last[node])
        return found

    def coalesce(self) -> None:
        """Gather the inputs that only one AND or OR reads, and that are modules, into a module of their own."""
        modules = self.modules()
        readers = Counter(x >> 1 for node in modules for x in self.inputs[node])
        for node in modules:
            own, need = self.inputs[node], self.needs[node]
            private = [x for x in own if modules[x >> 1] and readers[x >> 1] == 1]
            if node != self.top and need in (1, len(own)) and 1 < len(private) < len(own):
                gathered = self.add(1 if need == 1 else len(private), private)
                self.inputs[node] = [*sorted(set(own) - set(private)), 2 * gathered]
                self.needs[node] = 1 if need == 1 else len(self.inputs[node])

    def inside(self, root: int, leaves: set[int], places: Mapping[int, int]) -> tuple[list[int], list[int]]:
        """The gates from some leaves up to a root, in order, and the leaves that more than one path reaches."""
        gates, seen = [root], {root}
        for gate in gates:
            fresh = {x >> 1 for x in self.inputs[gate] if x >> 1 not in leaves and x >> 1 not in seen}
            seen |= fresh
            gates += fresh
        gates.sort(key=places.__getitem__)
        paths = Counter({root: 1})
        for gate in reversed(gates):
            for literal in self.inputs[gate]:
                paths[literal >> 1] += min(paths[gate], 2)
        return gates, [node for node, count in paths.items() if count > 1 and node in leaves]

    def work(self, gates: list[int]) -> int:
        sizes = ((self.needs[gate], len(self.inputs[gate])) for gate in gates)
        return sum(4 + size * min(need, size - need + 1) for need, size in sizes)


class ModularSystem:
    """`circuit` ends in the OR of its modes, and so does `structure`."""

    def __init__(self, system: System, circuit: Circuit) -> None:
        self._system, graph = system, _Graph(circuit)
        graph.coalesce()
        modules = graph.modules()
        leaves = set(range(circuit.components))
        blocked = set[int]()
        places = {node: i for i, node in enumerate(modules)}
        budget = _TOTAL_WORK
        rows: list[tuple[list[int], list[int], list[int]]] = []
        for node, is_module in modules.items():
            if any(x >> 1 in blocked for x in graph.inputs[node]):
                blocked.add(node)
            elif is_module and node not in leaves:
                gates, shared = graph.inside(node, leaves, places)
                work = graph.work(gates) << len(shared) if shared else 0
                if work > min(_MODULE_WORK, budget):
                    blocked.add(node)
                    continue
                budget -= work
                leaves.add(node)
                rows.append((gates, shared, graph.inputs[node] if node == graph.top else [2 * node]))
        columns = (ragged([row[i] for row in rows]) for i in range(3))
        self._plan = Plan(np.array(graph.needs, np.int32), ragged(graph.inputs), *columns)
        outputs = list(chain.from_iterable(row[2] for row in rows))
        if graph.top in leaves:  # each mode is one component: its chance given that no earlier mode holds
            count = len(graph.inputs[graph.top])
            self._used = [circuit.components + i for i in range(len(outputs) - count, len(outputs))]
            self.structure = Circuit(count, (1,), (tuple(range(0, 2 * count, 2)),))
        else:
            self.structure, used = _rest(graph, graph.inside(graph.top, leaves, places)[0], leaves)
            solved = {literal >> 1: circuit.components + i for i, literal in enumerate(outputs)}
            self._used = [solved.get(node, node) for node in used]

    def chances(self, time: Any, fixed: Mapping[str, Any] | None = None) -> Chances:
        own = self._system.chances(time, fixed)
        solved = np.stack([solve(self._plan, *point) for point in zip(own.down.T, own.up.T, strict=True)], axis=2)
        down, up = (np.vstack([first, solved[:, i]])[self._used] for i, first in enumerate((own.down, own.up)))
        return Chances(down, up, np.zeros_like(up))


def _rest(graph: _Graph, gates: list[int], leaves: set[int]) -> tuple[Circuit, list[int]]:
    """The circuit of these gates, with negations pushed down again, and the leaves that are its components."""
    used = sorted({x >> 1 for gate in gates for x in graph.inputs[gate]} & leaves)
    nodes = {2 * leaf + negated: 2 * i + negated for i, leaf in enumerate(used) for negated in (0, 1)}
    wanted = {2 * graph.top}
    for gate in reversed(gates):
        wanted.update(x ^ negated for negated in (0, 1) if 2 * gate + negated in wanted for x in graph.inputs[gate])
    needs, inputs = [], []
    for literal in (x for gate in gates for x in (2 * gate, 2 * gate + 1) if x in wanted):
        need = graph.needs[literal >> 1]
        own = graph.inputs[literal >> 1]
        negated = literal & 1
        needs.append(len(own) - need + 1 if negated else need)
        inputs.append(tuple(nodes[x ^ negated] for x in own))
        nodes[literal] = len(nodes)
    return Circuit(len(used), tuple(needs), tuple(inputs)), used
