"""The structural measures of a network, for its own problem, by NetworkX."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import networkx
from networkx.algorithms.flow import build_residual_network, edmonds_karp

from surebound.results.entries import Shape
from sysmodel.systems.networks.network import Link, Network

_ROOT = ("root",)


class Measured(NamedTuple):
    shape: Shape
    link_cut: list[Link]
    node_cut: list[str]


def problem(network: Network) -> str:
    sources, terminals = network.ends
    every = len(sources) + len(terminals) == len(network.nodes)
    if not sources:
        return "all-terminal" if every else "two-terminal" if len(terminals) == 2 else f"{len(terminals)}-terminal"
    many = "all terminals" if every else "terminal" if len(terminals) == 1 else f"{len(terminals)} terminals"
    return f"{'source' if len(sources) == 1 else f'{len(sources)} sources'} to {many}"


def _graph(links: Sequence[Link], nodes: Sequence[str]) -> Any:
    """Directed, with each arc's number of links as its capacity."""
    arcs = Counter(pair for a, b, _, one_way in links if a != b for pair in [(a, b), (b, a)][: 2 - one_way])
    graph = networkx.DiGraph((*pair, {"capacity": count}) for pair, count in arcs.items())
    graph.add_nodes_from(nodes)
    return graph


def _least_cut(graph: Any, targets: Sequence[Any], floor: int, checkpoint: Callable[[], None]) -> set[Any] | None:
    """The root's side of a least cut from it to any target. None if none can be cut off."""
    residual = build_residual_network(graph, "capacity")
    least = math.inf
    weakest = None
    for target in sorted(targets, key=lambda node: graph.in_degree(node)):
        checkpoint()
        try:
            value = edmonds_karp(graph, _ROOT, target, residual=residual, cutoff=least).graph["flow_value"]
        except networkx.NetworkXUnbounded:
            continue
        least, weakest = (value, target) if value < least else (least, weakest)
        if least <= floor:
            break
    return None if weakest is None else networkx.minimum_cut(graph, _ROOT, weakest)[1][0]


def _link_cut(network: Network, graph: Any, checkpoint: Callable[[], None]) -> list[Link]:
    (sources, terminals), rooted = network.ends, graph.copy()
    rooted.add_edges_from((_ROOT, node) for node in sources or terminals[:1])
    simple = networkx.Graph(graph)
    bridged = (
        any(link.one_way for link in network.links) or not networkx.is_connected(simple) or networkx.has_bridges(simple)
    )
    side = _least_cut(rooted, terminals[0 if sources else 1 :], 1 if bridged else 2, checkpoint) or set()
    return [
        link for link in network.links if (link.a in side) != (link.b in side) and (link.a in side or not link.one_way)
    ]


def _node_cut(network: Network, graph: Any, checkpoint: Callable[[], None]) -> list[str]:
    """Nodes whose loss parts terminals that are left. A terminal may be one of them only where every node is."""
    sources, terminals = network.ends
    every = len(sources) + len(terminals) == len(network.nodes)
    if every and not sources:
        simple = networkx.Graph(graph)
        lowest = min(simple, key=simple.degree)
        if simple.degree(lowest) == len(simple) - 1:
            return []
        if joint := next(networkx.articulation_points(simple), None):
            return [joint]
        return list(simple[lowest]) if simple.degree(lowest) == 2 else sorted(networkx.minimum_node_cut(simple))
    spared = set(sources[:1] if len(sources) == 1 else [] if sources else terminals).union([] if every else terminals)
    split = networkx.DiGraph(((a, "out"), (b, "in")) for a, b in graph.edges)
    split.add_edges_from(((node, "in"), (node, "out"), {} if node in spared else {"capacity": 1}) for node in graph)
    split.add_edges_from((_ROOT, (node, "in")) for node in sources or terminals[:1])
    side = _least_cut(split, [(node, "in") for node in terminals[0 if sources else 1 :]], 1, checkpoint) or set()
    return [node for node in graph if (node, "in") in side and (node, "out") not in side]


def measured(
    network: Network, lost: list[str], interval: tuple[float, float] | None, checkpoint: Callable[[], None]
) -> Measured:
    (sources, terminals), links = network.ends, [link for link in network.links if link.a != link.b]
    graph = _graph(links, list(network.nodes))
    ends = Counter(end for link in links for end in link[:2])
    distances = Counter[int]()
    for start in [sources] if sources else ([node] for node in terminals):
        checkpoint()
        layers = enumerate(networkx.bfs_layers(graph, start))
        wanted = set(terminals).difference(start)
        distances += {distance: len(wanted.intersection(layer)) for distance, layer in layers}
    degrees = [ends[node] for node in graph]
    link_cut = _link_cut(network, graph, checkpoint)
    node_cut = _node_cut(network, graph, checkpoint)
    shape = Shape(
        lost=lost,
        nodes=len(graph),
        links=len(links),
        denseness=len(links) / len(graph),
        least_degree=min(degrees),
        mean_degree=sum(degrees) / len(graph),
        greatest_degree=max(degrees),
        diameter=max(distances),
        mean_distance=sum(distance * count for distance, count in distances.items()) / distances.total(),
        link_connectivity=len(link_cut),
        node_connectivity=len(node_cut) or None,
        interval=interval,
    )
    return Measured(shape, link_cut, node_cut)
