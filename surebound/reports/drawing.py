"""A network, with its links coloured by importance."""

from collections import Counter
from typing import Any

import networkx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure

from surebound.reports.labels import label_text
from surebound.results.entries import NetworkSummary
from sysmodel.systems.networks.network import Network

_LABELLED, _LAID_OUT = 60, 400  # nodes
_FAINTEST = 1e-4  # of the greatest importance
_COLOURS = LinearSegmentedColormap.from_list("importance", ["#a9b8cc", "#e8b339", "#c0392b"])


def _places(network: Network) -> dict[str, Any]:
    """Where the file puts them. The few that it may leave out go among their neighbours."""
    graph = networkx.Graph(link[:2] for link in network.links)
    known = {n: np.array(x) for n, x in network.places.items()}
    graph.add_nodes_from(network.nodes)
    if 2 * len(known) < len(graph):
        layout = networkx.kamada_kawai_layout if len(graph) <= _LAID_OUT else networkx.spectral_layout
        return dict(layout(graph))
    middle = np.mean(list(known.values()), axis=0)
    for layer in networkx.bfs_layers(graph, list(known)):
        known |= {n: np.mean([known[x] for x in graph[n] if x in known], axis=0) for n in layer if n not in known}
    return dict.fromkeys(graph, middle) | known


def drawing(summary: NetworkSummary) -> Figure:
    network: Network = summary.drawn
    places = _places(network)
    figure = Figure(figsize=(7.5, 6), layout="constrained")
    seen = Counter[frozenset[str]]()
    axes = figure.add_subplot()
    top = max(summary.importance.values(), default=0.0) or 1.0
    lines = []
    links = sorted(
        (link for link in network.links if link.a != link.b),
        key=lambda link: summary.importance.get(link.part or "", 0),
    )
    for link in links:
        a = places[link.a]
        b = places[link.b]
        pair = frozenset(link[:2])
        lines.append([a, (a + b) / 2 + 0.1 * seen[pair] * (b - a)[::-1] * [1, -1], b])  # parallel links bow apart
        seen[pair] += 1
        if link.one_way and len(places) <= _LABELLED:
            axes.annotate("", (lines[-1][1] + b) / 2, lines[-1][1], arrowprops={"arrowstyle": "->", "color": "grey"})
    shares = np.clip([summary.importance.get(link.part or "", 0.0) for link in links], _FAINTEST * top, top)
    norm = LogNorm(_FAINTEST * top, top)
    large = len(places) > _LABELLED
    drawn = LineCollection(
        lines, array=shares, cmap=_COLOURS, norm=norm, linewidths=1 + (1.5 if large else 3) * norm(shares)
    )
    axes.add_collection(drawn)
    ends = {node for own in network.ends for node in own}
    colours = ["#1c2430" if node in ends else "#b8c0cc" for node in places]
    sizes = [(40 if node in ends and len(ends) < len(places) else 5 if large else 25) for node in places]
    x, y = np.array(list(places.values())).T
    axes.scatter(x, y, c=colours, s=sizes, zorder=3)
    for node in places if not large else ends if len(ends) <= 10 else ():
        name = label_text(network.labels.get(node, node))
        axes.annotate(name, places[node], (4, 4), textcoords="offset points", fontsize="x-small")
    axes.set_axis_off()
    figure.colorbar(drawn, ax=axes, shrink=0.6, label="criticality")
    return figure
