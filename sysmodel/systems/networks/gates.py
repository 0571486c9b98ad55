"""A network as gates, for the engines that read a circuit."""

from collections.abc import Sequence

from sysmodel.systems.circuit import TRUE, Signal, Wiring
from sysmodel.systems.connectivity import Links
from sysmodel.systems.networks.network import PERFECT, Net


def connected(wiring: Wiring, net: Net, down: Sequence[Signal]) -> Signal:
    """Nodes are removed one at a time. Put back in reverse, each is reached if a later one that leads to it is."""

    def up(variable: int) -> Signal:
        return TRUE if variable == PERFECT else -down[variable]

    backwards = Links(wiring, range(len(net.nodes)))
    root = net.terminals[0]
    for a, b, variable, one_way in net.arcs:
        (backwards.lead if one_way else backwards.join)(b, a, up(variable))
    removed = [(node, backwards.remove(node, up(net.nodes[node]))) for node in backwards.cheapest_first({root})]
    reached = {root: up(net.nodes[root])}
    for node, earlier in reversed(removed):
        ways = (wiring.all_of([reached[other], link]) for other, link in earlier.items())
        reached[node] = wiring.all_of([up(net.nodes[node]), wiring.any_of(ways)])
    return wiring.all_of(reached[node] for node in net.terminals)


def sweep_order(net: Net) -> list[int]:
    """The variables, breadth first from the root."""
    listed = (variable for node in net.reached() for variable in (net.nodes[node], *(v for _, v in net.onward[node])))
    return [variable for variable in dict.fromkeys(listed) if variable != PERFECT]
