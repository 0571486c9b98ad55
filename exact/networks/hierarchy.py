"""Valdivia's hierarchical approximations (1989, chapter 5): solve a cluster, merge it into one node, and go on.

IHRM connects each cluster through its own links, and KHRM through the whole of what is left. Where every node is
a terminal, the network works if every cluster is connected, and those events are independent (IHRM) or positively
correlated (KHRM, by Harris's inequality). So there, and only there, each is an upper bound on failure.
"""

from collections import Counter
from collections.abc import Callable, Iterator

from exact.networks.enclosing import chance_of_any, enclose
from sysmodel.systems.laws import Chances
from sysmodel.systems.networks.network import PERFECT, Arc, Net

_WIDTH = 1e-3  # the relative width of the bounds on each cluster


def _clusters(net: Net, size: int) -> Iterator[list[int]]:
    """The thesis's clustering: the lightest node of least degree takes in its lightest, closest neighbours.

    Each cluster is named by its first node, which stands for it at later levels.
    """
    near = {node: Counter(other for other, _ in net.onward[node]) for node in net.reached()}
    while len(near) > 1:
        members = {node: [node] for node in near}
        while members:
            centre = min(members, key=lambda node: (len(members[node]), near[node].total(), node))
            ranked = sorted(
                (other for other in near[centre] if other in members),
                key=lambda other: (len(members[other]), near[other].total(), -near[centre][other], other),
            )
            before = len(members[centre])
            for other in ranked:
                if len(members[centre]) + len(members[other]) <= size:
                    members[centre] += members.pop(other)
                    for third, strength in near.pop(other).items():
                        del near[third][other]
                        if third != centre:
                            near[third][centre] = near[centre][third] = near[centre][third] + strength
            if len(members[centre]) == before and len(cluster := members.pop(centre)) > 1:
                yield cluster


def approximate(
    net: Net, chances: Chances, size: int, inside: bool, most: int, checkpoint: Callable[[], None]
) -> float:
    """IHRM if `inside`, and else KHRM. A cluster's part is to join its terminals to its gate."""
    terminals = set(net.terminals)
    arcs = list(net.arcs)
    nodes = list(net.nodes)
    factors = [float(chances.down[nodes[node], 0]) for node in terminals if nodes[node] != PERFECT]
    nodes = [PERFECT if node in terminals else variable for node, variable in enumerate(nodes)]
    for cluster in _clusters(net, size):
        members, name = set(cluster), cluster[0]
        outward = Counter(
            end for arc in arcs if (arc.a in members) != (arc.b in members) for end in arc[:2] if end in members
        )
        needed = members & terminals
        if needed and needed != terminals:
            needed.add(max(cluster, key=lambda node: (outward[node], node in terminals)))
        if len(needed) > 1:
            own = [arc for arc in arcs if not inside or (arc.a in members and arc.b in members)]
            part = Net(nodes, own, sorted(needed), net.variables)
            factors.append(enclose(part, chances, None, None, _WIDTH, most, checkpoint).upper)
            checkpoint()
        terminals = terminals - members | ({name} if needed else set())
        nodes[name] = PERFECT
        moved = (Arc(name if a in members else a, name if b in members else b, variable) for a, b, variable, _ in arcs)
        arcs = [arc for arc in moved if arc.a != arc.b]
    return chance_of_any(factors)
