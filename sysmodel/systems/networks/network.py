"""Network: a graph as its author named it. Net: the same in numbers, as the engines read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from sysmodel.errors import Location, ModelError, suggest
from sysmodel.parsing.unused import folded

PERFECT = -1
ALL = "all"


class Link(NamedTuple):
    a: str
    b: str
    part: str | None  # the component or event whose failure breaks it
    one_way: bool = False


class Arc(NamedTuple):
    a: int
    b: int
    variable: int  # or PERFECT
    one_way: bool = False


@dataclass(frozen=True, eq=False)
class Net:
    """It works while the first terminal is up, and reaches every other through links and nodes that are up."""

    nodes: Sequence[int]  # each one's variable, or PERFECT
    arcs: Sequence[Arc]
    terminals: Sequence[int]
    variables: int

    @cached_property
    def directed(self) -> bool:
        return any(arc.one_way for arc in self.arcs)

    @cached_property
    def onward(self) -> list[list[tuple[int, int]]]:
        """For each node, where each arc from it leads, and that arc's variable."""
        found: list[list[tuple[int, int]]] = [[] for _ in self.nodes]
        for a, b, variable, one_way in self.arcs:
            found[a].append((b, variable))
            if not one_way:
                found[b].append((a, variable))
        return found

    def reached(self, lost: frozenset[int] = frozenset()) -> list[int]:
        """Breadth first from the first terminal, without some variables."""
        order = [node for node in self.terminals[:1] if self.nodes[node] not in lost]
        seen = set(order)
        for node in order:
            for other, variable in self.onward[node]:
                if other not in seen and variable not in lost and self.nodes[other] not in lost:
                    seen.add(other)
                    order.append(other)
        return order

    def works(self, lost: frozenset[int]) -> bool:
        return set(self.terminals) <= set(self.reached(lost))


@dataclass(frozen=True)
class Network:
    """With `sources`, each terminal must be reached from one of them. Without, the terminals must reach each other."""

    nodes: Mapping[str, str | None]  # each one's part
    links: tuple[Link, ...]
    terminals: tuple[str, ...] | None = None  # every node
    sources: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    places: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    where: Location | None = None

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return tuple(part for part in (*(link.part for link in self.links), *self.nodes.values()) if part is not None)

    def title(self, node: str) -> str:
        return f"{node} ({self.labels[node]})" if self.labels.get(node, node) != node else node

    @cached_property
    def _labels_of_others(self) -> set[str]:
        return {label for node, label in self.labels.items() if label != node}

    def node_named(self, name: str) -> str:
        """A node by its id or its label, in any case or spacing if that is not ambiguous.

        `id:3` and `label:3` say which is meant, where one node's id is another's label.
        """
        if name in self.nodes and name not in self._labels_of_others:
            return name
        ids = {node: node for node in self.nodes}
        tables = [ids, self.labels]
        prefix, _, rest = name.partition(":")
        if rest and prefix in ("id", "label") and name not in ids and name not in self.labels.values():
            name = rest
            tables = [ids if prefix == "id" else self.labels]
        for fold in (str, folded):
            wanted = fold(name)
            found = list({node: None for table in tables for node, own in table.items() if fold(own) == wanted})
            if len(found) > 1 and name == found[0] and len(tables) > 1:
                message = f"{name} is the id of one node, and the label of the node with the id {found[1]}"
                raise ModelError(message, hint=f"Write id:{name} or label:{name}.")
            if len(found) > 1:
                raise ModelError(
                    f"{name} names {len(found)} nodes", hint=f"Give one of the ids {', '.join(found[:10])}."
                )
            if found:
                return found[0]
        hint = (
            suggest(name, [*self.nodes, *self.labels.values()]) or f"Its ids begin {', '.join(list(self.nodes)[:5])}."
        )
        raise ModelError(f"the network has no node {name}", hint=hint)

    @cached_property
    def ends(self) -> tuple[list[str], list[str]]:
        """The sources and the terminals, by id. A directed graph with no sources starts at its first terminal."""
        named = self.terminals or ()
        everything = self.terminals is None or (
            [name.lower() for name in named] == [ALL] and named[0] not in self.nodes
        )
        sources = list(dict.fromkeys(map(self.node_named, self.sources)))
        terminals = list(self.nodes if everything else dict.fromkeys(map(self.node_named, named)))
        if not sources and any(link.one_way for link in self.links):
            if everything:
                raise ModelError("a directed network needs a source", hint="Give --sources, or --terminals FROM,TO.")
            sources = terminals[:1]
        terminals = [node for node in terminals if node not in sources]
        if len(terminals) < (1 if sources else 2):
            raise ModelError(
                "there is nothing to connect", hint="Give two or more different terminals, or a source and one."
            )
        return sources, terminals

    def numbered(self, variables: Mapping[str, int]) -> Net:
        """Several sources hang from a root that never fails."""
        sources, terminals = self.ends
        number = {node: i for i, node in enumerate(self.nodes)}
        nodes = [PERFECT if part is None else variables[part] for part in self.nodes.values()]
        arcs = [
            Arc(number[a], number[b], PERFECT if part is None else variables[part], one_way)
            for a, b, part, one_way in self.links
            if a != b
        ]
        roots = [number[node] for node in sources]
        directed = any(arc.one_way for arc in arcs)
        if len(roots) > 1:
            arcs += [Arc(len(nodes), root, PERFECT, directed) for root in roots]
            nodes, roots = [*nodes, PERFECT], [len(nodes)]
        net = Net(nodes, arcs, [*roots, *(number[node] for node in terminals)], len(variables))
        reached = set(net.reached())
        if lost := [node for node in terminals if number[node] not in reached]:
            start = " or ".join(map(self.title, sources or terminals[:1]))
            more = f", nor to {len(lost) - 1} more of the terminals" if len(lost) > 1 else ""
            raise ModelError(f"even with nothing down, no path leads from {start} to {self.title(lost[0])}{more}")
        return net
