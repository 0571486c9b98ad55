"""From a graph with attributes, and the options that go with it, to a Design."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sysmodel.errors import Location, ModelError, Notice, notice
from sysmodel.parsing.unused import Unused, look_alikes
from sysmodel.readers.failure_data import Meaning, converted, is_blank, law_of, meaning
from sysmodel.readers.unread_attributes import Unread, check_direction
from sysmodel.systems import laws
from sysmodel.systems.design import Component, Design, Type
from sysmodel.systems.formulas import UNSET, Formula, Parameter
from sysmodel.systems.laws import Law
from sysmodel.systems.networks.network import Link, Network
from sysmodel.systems.networks.topologies import topology

TOP = "network"
_PLACES = (("longitude", "latitude"), ("x", "y"))


class Item(NamedTuple):
    """A node or a link. A node has one end."""

    ends: tuple[str, ...]
    attributes: Mapping[str, Any]
    where: Location | None = None
    one_way: bool = False


@dataclass
class Graph:
    """`own` has the attributes of the graph itself. `noun` is what its format calls an attribute."""

    name: str
    nodes: list[Item] = field(default_factory=list)
    links: list[Item] = field(default_factory=list)
    own: list[Item] = field(default_factory=list)
    noun: str = "attribute"
    unused: Unused = field(default_factory=Unused)
    notices: list[Notice] = field(default_factory=list)


def key(name: object) -> str:
    """An attribute's name, however it is spelt."""
    return re.sub(r"[\s_-]+", "_", str(name).strip().lower())


def put(attributes: dict[str, Any], name: str, value: object, where: Location) -> None:
    """Set an attribute. One that is read may be repeated only with the same value."""
    if is_blank(value):
        return
    read = name in ("source", "target", "directed") or meaning(name, "link") or meaning(name, "node")
    if read and attributes.get(name, value) != value:
        raise ModelError(f"{name} is given twice, as {attributes[name]} and as {value}", where)
    attributes[name] = value


def _with_defaults(items: list[Item], defaults: Mapping[Any, Any]) -> list[Item]:
    """The items, each with a default for every attribute that it lacks or leaves blank."""
    named = {str(name): value for name, value in defaults.items()}
    return [
        item._replace(attributes=named | {str(name): x for name, x in item.attributes.items() if not is_blank(x)})
        for item in items
    ]


def take_defaults(graph: Graph, attributes: Mapping[Any, Any], where: Location | None) -> None:
    """Give the graph its own attributes. NetworkX keeps GraphML's defaults among them, and writes them to GML."""
    own = {str(name): value for name, value in attributes.items()}
    for name, items in (("node_default", graph.nodes), ("edge_default", graph.links)):
        items[:] = _with_defaults(items, own.pop(name) if isinstance(own.get(name), Mapping) else {})
    graph.own.append(Item((), own, where))


def warn_of_arrowheads(graph: Graph, undrawn: list[Location]) -> None:
    """yEd saves every edge as directed, even one drawn with no arrowhead, or with two. Those are `undrawn`."""
    if undrawn:
        message = f"the file makes links one-way that are drawn with no direction ({len(undrawn):,} in all)"
        graph.notices.append(notice("direction", message, undrawn[0]))


def generated(spec: str) -> Graph:
    places, links = topology(spec)
    nodes = [Item((node,), {"x": x, "y": y}) for node, (x, y) in places.items()]
    return Graph(spec, nodes, [Item(ends, {}) for ends in links])


def from_networkx(graph: Any) -> Graph:
    nodes = [Item((str(node),), data) for node, data in graph.nodes(data=True)]
    links = [Item((str(a), str(b)), data, None, graph.is_directed()) for a, b, data in graph.edges(data=True)]
    found = Graph(str(graph.name or "graph"), nodes, links)
    take_defaults(found, graph.graph, None)
    return found


def _default(design: Design, kind: str, given: Mapping[str, Formula]) -> Law | None:
    names = (f"{kind}_{what}" for what in ("failure", "rate", "repair_rate"))
    failure, rate, repair = (name if name in given else None for name in names)
    design.parameters |= {
        name: Parameter(given[name], Location(_flag(name))) for name in (failure, rate, repair) if name
    }
    if failure and (rate or repair):
        raise ModelError(f"give {_flag(failure)} or rates, not both")
    if rate:
        return Law(laws.REPAIRABLE, (rate, repair, 0.0)) if repair else Law(laws.EXPONENTIAL, (rate,))
    return Law(laws.FIXED, (failure,)) if failure else None


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


class Parts:
    """Makes a component for each link and node that can fail."""

    def __init__(self, design: Design, prefix: str = "") -> None:
        self._design = design
        self._prefix = prefix
        self._taken = Counter[str]()

    def add(self, ends: tuple[str, ...], one_way: bool, component: Component) -> str:
        name = self._prefix + (f"node {ends[0]}" if len(ends) == 1 else ("->" if one_way else "--").join(ends))
        self._taken[name] += 1
        name += f" #{self._taken[name]}" if self._taken[name] > 1 else ""
        self._design.add(name, component)
        return name


def _parts(design: Design, kind: str, items: list[Item], given: Mapping[str, Formula]) -> list[str | None]:
    default = _default(design, kind, given)
    parts = Parts(design)
    found = list[str | None]()
    repair = f"{kind}_repair_rate" if f"{kind}_repair_rate" in given else None
    own_laws = 0
    for item in items:
        title = f"{kind} {'--'.join(item.ends)}"
        loop = len(set(item.ends)) < len(item.ends)
        try:
            law = law_of(item.attributes, kind, repair) if item.attributes else None
        except ModelError as error:
            raise ModelError(f"{title}: {error.message}", item.where or Location(design.name)) from None
        if law is None and default is None and kind == "link" and not loop:
            hint = "Give it an attribute such as failure or rate, or give --link-failure or --link-rate."
            missing = ModelError(f"{title} has no failure data", item.where or Location(design.name), hint)
            design.parameters["link_failure"] = Parameter(UNSET, missing=missing)
            default = Law(laws.FIXED, ("link_failure",))
        if law is not None:
            own_laws += 1
        chosen = None if loop else law or default
        typed = None if law else kind
        found.append(
            None if chosen is None else parts.add(item.ends, item.one_way, Component(chosen, typed, item.where))
        )
    if default is not None:
        design.types[kind] = Type(default, "p" if kind == "link" else "r")
    if own_laws and not {f"{kind}_failure", f"{kind}_rate"}.isdisjoint(given):
        design.notices.append(
            notice("attributes", f"{own_laws:,} of the {kind}s have failure data of their own, which stands")
        )
    return found


def _place(attributes: Mapping[str, Any]) -> tuple[float, float] | None:
    for x, y in _PLACES:
        try:
            return float(attributes[x]), float(attributes[y])
        except (KeyError, TypeError, ValueError):
            continue
    return None


def _unit_notices(graph: Graph) -> list[Notice]:
    meanings: dict[str, Meaning] = {}
    for kind, items in (("link", graph.links), ("node", graph.nodes)):
        names = dict.fromkeys(name for item in items for name in item.attributes)
        meanings |= {name: meant for name in names if (meant := meaning(name, kind))}
    try:
        changed = converted(meanings)
    except ModelError as error:
        error.locate(Location(graph.name))
        raise
    message = f"converted to hours: {', '.join(changed)}. Times and rates in options and results are in hours too"
    return [notice("units", message, Location(graph.name))] if changed else []


def _unread_notices(graph: Graph, directed: bool) -> list[Notice]:
    """Raises for an attribute that is not read, if it bears on the answer."""
    file = Location(graph.name)
    for item in graph.links:
        check_direction(item.attributes, item.one_way, directed, item.where or file)
    for kind, items in (("link", graph.links), ("node", graph.nodes), ("graph", graph.own)):
        noun = f"{kind} attribute" if graph.noun == "attribute" else graph.noun
        Unread(graph.unused, kind, noun).report((item.attributes, item.where or file) for item in items)
    return graph.unused.notices()


def _mirror_notices(links: list[Item]) -> list[Notice]:
    """A file that lists every two-way link from both ends may mean each once, with half the redundancy."""
    listed = Counter(item.ends for item in links if item.where and not item.one_way and item.ends[0] != item.ends[1])
    if not listed or any(listed[ends[::-1]] != count for ends, count in listed.items()):
        return []
    message = "every two-way link is listed from both ends, and the two count as parallel links that fail separately"
    return [notice("both-ends", message, links[0].where)]


def draft(graph: Graph, given: Mapping[str, Formula], directed: bool = False) -> Design:
    """`given` has options such as link_failure, each of which becomes a parameter. By default nodes never fail."""
    design = Design(graph.name)
    listed = dict[str, Item]()
    for item in graph.nodes:
        if listed.setdefault(item.ends[0], item) is not item:
            raise ModelError(f"two nodes have the id {item.ends[0]}", item.where or Location(graph.name))
    for item in graph.links:
        for end in (end for end in item.ends if end not in listed):
            if graph.nodes:
                raise ModelError(f"this link names {end}, which is not a node", item.where or Location(graph.name))
            listed[end] = Item((end,), {}, item.where)
    if not graph.links:
        raise ModelError("the network has no links", Location(graph.name))
    design.notices += [*graph.notices, *_unread_notices(graph, directed), *_unit_notices(graph)]
    design.notices += look_alikes("nodes", ((node, item.where) for node, item in listed.items()))
    items = [item._replace(one_way=item.one_way or directed) for item in graph.links]
    design.notices += _mirror_notices(items)
    parts = _parts(design, "link", items, given)
    links = tuple(Link(item.ends[0], item.ends[1], part, item.one_way) for item, part in zip(items, parts, strict=True))
    nodes = dict(zip(listed, _parts(design, "node", list(listed.values()), given), strict=True))
    named = {node: {key(name): value for name, value in item.attributes.items()} for node, item in listed.items()}
    shown = {node: own.get("label", own.get("name")) for node, own in named.items()}
    labels = {node: str(label).strip() for node, label in shown.items() if not is_blank(label)}
    places = {node: place for node, own in named.items() if (place := _place(own))}
    design.add(TOP, Network(nodes, links, labels=labels, places=places, where=Location(graph.name)))
    return design
