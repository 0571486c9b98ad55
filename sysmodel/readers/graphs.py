"""From a graph with attributes, and the options that go with it, to a Design."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from sysmodel.errors import Location, ModelError, notice
from sysmodel.systems import laws
from sysmodel.systems.design import Component, Design, Type
from sysmodel.systems.formulas import UNSET, Formula, Parameter
from sysmodel.systems.laws import Law
from sysmodel.systems.networks.network import Link, Network
from sysmodel.systems.networks.topologies import topology

TOP = "network"
_MEANINGS = {
    **dict.fromkeys(
        ("failure", "failure_probability", "probability", "unreliability", "unavailability", "q"), "failure"
    ),
    **dict.fromkeys(("reliability", "availability"), "reliability"),
    **dict.fromkeys(("rate", "failure_rate", "lambda"), "rate"),
    **dict.fromkeys(("repair_rate", "mu"), "repair_rate"),
    **{name: name for name in ("mttf", "mttr", "fit", "per_million_hours")},
}
_PLACES = (("longitude", "latitude"), ("x", "y"))


class Item(NamedTuple):
    """A node or a link. A node has one end."""

    ends: tuple[str, ...]
    attributes: Mapping[str, Any]
    where: Location | None = None
    one_way: bool = False


@dataclass
class Graph:
    name: str
    nodes: list[Item] = field(default_factory=list)
    links: list[Item] = field(default_factory=list)


def key(name: object) -> str:
    """An attribute's name, however it is spelt."""
    return re.sub(r"[\s_-]+", "_", str(name).strip().lower())


def meaning(name: object) -> str | None:
    return _MEANINGS.get(re.sub(r"^(link|node|edge)_", "", key(name)))


def generated(spec: str) -> Graph:
    places, links = topology(spec)
    nodes = [Item((node,), {"x": x, "y": y}) for node, (x, y) in places.items()]
    return Graph(spec, nodes, [Item(ends, {}) for ends in links])


def from_networkx(graph: Any) -> Graph:
    nodes = [Item((str(node),), data) for node, data in graph.nodes(data=True)]
    links = [Item((str(a), str(b)), data, None, graph.is_directed()) for a, b, data in graph.edges(data=True)]
    return Graph(graph.name or "graph", nodes, links)


def _numbers(attributes: Mapping[str, Any]) -> dict[str, Decimal]:
    found: dict[str, Decimal] = {}
    for name, value in attributes.items():
        if (what := meaning(name)) is not None and value not in (None, ""):
            try:
                number = Decimal(str(value).strip())
            except InvalidOperation:
                number = Decimal("NaN")
            most = 1 if what in ("failure", "reliability") else Decimal("1e300")
            if not number.is_finite() or not 0 <= number <= most or (number == 0 and what in ("mttf", "mttr")):
                rule = "within 0..1" if most == 1 else "above 0" if what.startswith("mtt") else "of 0 or more"
                raise ModelError(f"its {name} must be a number {rule}, not {value!r}")
            if found.setdefault(what, number) != number:
                raise ModelError(f"it has two values for {what}")
    return found


def _law(attributes: Mapping[str, Any], repair: Formula | None) -> Law | None:
    """`repair` is the rate for what has a failure rate, but no repair of its own."""
    given = _numbers(attributes)
    lives = [what for what in given if what not in ("repair_rate", "mttr")]
    if len(lives) > 1 or len(given) - len(lives) > 1:
        raise ModelError(f"it has both {' and '.join(lives[:2] if len(lives) > 1 else ('repair_rate', 'mttr'))}")
    if lives in ([], ["failure"], ["reliability"]):
        if len(given) > len(lives):
            raise ModelError("it has a repair, but no failure rate")
        return (
            Law(laws.FIXED, (float(given["failure"] if "failure" in given else 1 - given["reliability"]),))
            if lives
            else None
        )
    life, value = lives[0], float(given[lives[0]])
    rate = 1 / value if life == "mttf" else value * {"fit": 1e-9, "per_million_hours": 1e-6}.get(life, 1)
    repair = (
        1 / float(given["mttr"])
        if "mttr" in given
        else float(given["repair_rate"])
        if "repair_rate" in given
        else repair
    )
    return Law(laws.EXPONENTIAL, (rate,)) if repair is None else Law(laws.REPAIRABLE, (rate, repair, 0.0))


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
        self._design, self._prefix, self._taken = design, prefix, Counter[str]()

    def add(self, ends: tuple[str, ...], one_way: bool, component: Component) -> str:
        name = self._prefix + (f"node {ends[0]}" if len(ends) == 1 else ("->" if one_way else "--").join(ends))
        self._taken[name] += 1
        name += f" #{self._taken[name]}" if self._taken[name] > 1 else ""
        self._design.add(name, component)
        return name


def _parts(design: Design, kind: str, items: list[Item], given: Mapping[str, Formula]) -> list[str | None]:
    default, parts, found = _default(design, kind, given), Parts(design), list[str | None]()
    repair, own_laws = f"{kind}_repair_rate" if f"{kind}_repair_rate" in given else None, 0
    for item in items:
        title, loop = f"{kind} {'--'.join(item.ends)}", len(set(item.ends)) < len(item.ends)
        try:
            law = _law(item.attributes, repair) if item.attributes else None
        except ModelError as error:
            raise ModelError(f"{title}: {error.message}", item.where or Location(design.name)) from None
        if law is None and default is None and kind == "link" and not loop:
            hint = "Give it an attribute such as failure or rate, or give --link-failure or --link-rate."
            missing = ModelError(f"{title} has no failure data", item.where or Location(design.name), hint)
            design.parameters["link_failure"], default = (
                Parameter(UNSET, missing=missing),
                Law(laws.FIXED, ("link_failure",)),
            )
        own_laws, chosen = own_laws + (law is not None), None if loop else law or default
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


def draft(graph: Graph, given: Mapping[str, Formula], directed: bool = False) -> Design:
    """`given` has options such as link_failure, each of which becomes a parameter. By default nodes never fail."""
    design, listed = Design(graph.name), dict[str, Item]()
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
    items = [item._replace(one_way=item.one_way or directed) for item in graph.links]
    parts = _parts(design, "link", items, given)
    links = tuple(Link(item.ends[0], item.ends[1], part, item.one_way) for item, part in zip(items, parts, strict=True))
    nodes = dict(zip(listed, _parts(design, "node", list(listed.values()), given), strict=True))
    named = {node: {key(name): value for name, value in item.attributes.items()} for node, item in listed.items()}
    labels = {node: str(label) for node, own in named.items() if (label := own.get("label", own.get("name")))}
    places = {node: place for node, own in named.items() if (place := _place(own))}
    design.add(TOP, Network(nodes, links, labels=labels, places=places, where=Location(graph.name)))
    return design
