"""Cuts an undirected net into the parts that fail it independently, and plans a sweep through each."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from exact.networks.ordering import node_order
from sysmodel.compile.kernel import Ints
from sysmodel.systems.networks.network import PERFECT, Arc, Net

# A step's columns. It brings a node into slot A if B is NONE, and else decides the link between the slots A and B.
VARIABLE, A, B, TERMINAL, COMPLETE, LEAVES_A, LEAVES_B = range(7)
NONE = -1


class Sweep(NamedTuple):
    steps: Ints
    width: int


def _blocks(net: Net) -> Iterator[tuple[list[Arc], set[int]]]:
    """The biconnected blocks that lie between terminals, each with the nodes that it must connect."""
    import networkx

    graph = networkx.Graph(arc[:2] for arc in net.arcs)
    graph = graph if networkx.is_connected(graph) else graph.subgraph(net.reached())
    blocks = list(networkx.biconnected_components(graph))
    terminals = set(net.terminals)
    homes: dict[int, set[int]] = {}
    for number, block in enumerate(blocks):
        for node in block:
            homes.setdefault(node, set()).add(number)
    needs = dict[int, set[int]]()
    pending = list(range(len(blocks)))
    while pending:
        number = pending.pop()
        needs[number] = {node for node in blocks[number] if node in terminals or len(homes[node]) > 1}
        if len(needs[number]) < 2:
            pending += {other for node in needs.pop(number) for other in homes[node]} - {number}
            for node in blocks[number]:
                homes[node].discard(number)
            blocks[number] = set()
    arcs: dict[int, list[Arc]] = {number: [] for number in sorted(needs)}
    for arc in net.arcs:
        for number in homes.get(arc.a, set()) & homes.get(arc.b, set()):
            arcs[number].append(arc)
    return ((own, needs[number]) for number, own in arcs.items())


def _sweep(net: Net, arcs: Sequence[Arc], needed: set[int], effort: float) -> Sweep:
    local = {node: i for i, node in enumerate(dict.fromkeys(end for arc in arcs for end in arc[:2]))}
    pairs = list({(local[min(arc[:2])], local[max(arc[:2])]): None for arc in arcs})
    nodes = list(local)
    rank = {nodes[i]: place for place, i in enumerate(node_order(len(nodes), pairs, effort))}
    left = Counter(end for arc in arcs for end in arc[:2])
    arriving = {node: list[tuple[int, int]]() for node in rank}
    for a, b, variable, _ in arcs:
        first, last = (b, a) if rank[a] > rank[b] else (a, b)
        arriving[last].append((first, variable))
    slots = dict[int, int]()
    free = list[int]()
    width = 0
    missing = len(needed)
    steps = list[tuple[int, ...]]()
    for node, earlier in arriving.items():
        if not free:
            free.append(width)
            width += 1
        slots[node] = free.pop()
        if node in needed:
            missing -= 1
        steps.append((PERFECT if node in needed else net.nodes[node], slots[node], NONE, node in needed, 0, 0, 0))
        for other, variable in sorted(earlier, key=lambda pair: left[pair[0]]):
            left[node], left[other] = left[node] - 1, left[other] - 1
            steps.append((variable, slots[node], slots[other], 0, not missing, not left[node], not left[other]))
            free += [slots[end] for end in (node, other) if not left[end]]
    return Sweep(np.array(steps, np.int32), width)


def plan(net: Net, effort: float = 1.0) -> tuple[list[int], list[Sweep]]:
    """The variables that each fail the net alone, and a sweep for each block that is more than a bridge."""
    vital, bridges, sweeps = set[int](), [], []
    for arcs, needed in _blocks(net):
        vital |= needed
        if len(arcs) == 1:
            bridges.append(arcs[0].variable)
        else:
            sweeps.append(_sweep(net, arcs, needed, effort))
    return [x for x in (*bridges, *(net.nodes[node] for node in sorted(vital))) if x != PERFECT], sweeps
