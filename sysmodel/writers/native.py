"""Writes a Design in surebound's own TOML format."""

import json
import re
from collections.abc import Mapping
from typing import Any

from sysmodel.parsing.sections import literal_name
from sysmodel.readers.native import FORMAT
from sysmodel.systems import laws
from sysmodel.systems.design import Architecture, Block, Component, Design, Diagram, Gate, House, Type
from sysmodel.systems.formulas import TIME, call
from sysmodel.systems.networks.network import Network
from sysmodel.writers.native_dependencies import behaviour, dependencies, formula, law, names


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(float(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _table(header: str, entries: Mapping[str, Any]) -> str:
    lines = "".join(f"{_key(key)} = {_value(value)}\n" for key, value in entries.items())
    return f"\n[{header}]\n{lines}" if header and entries else lines


def _law(own: Type | Component, snapshot: bool) -> dict[str, Any]:
    args = own.law.args
    if own.law.kind == laws.REPAIRABLE and snapshot:  # keeps unreliability meaning "down at T"
        return {"probability": formula(call("glm", args[2], *args[:2], TIME))}
    return law(own.law) | behaviour(own.behaviour)


def _gate(gate: Gate) -> dict[str, Any]:
    counts = {"atleast": gate.least, "cardinality": [gate.least, gate.most]}
    return {gate.op: counts[gate.op], "of": names(gate.inputs)} if gate.op in counts else {gate.op: names(gate.inputs)}


def _block(block: Block) -> list[Any]:
    if len(block.parts) == 1 and not block.one_way:
        return [*block.ends, *names(block.parts)]
    return [
        *block.ends,
        {"need": block.need, "of": names(block.parts), **({"one_way": True} if block.one_way else {})},
    ]


def _architecture(pms: Architecture) -> str:
    links: dict[str, list[str]] = {}
    for a, b in pms.links:
        links.setdefault(literal_name(a), []).append(literal_name(b))
    head = {"require": pms.requirement, "selftalk": names(pms.selftalk)}
    ports = {literal_name(name): {"one_way": list(map(names, pairs))} for name, pairs in pms.ports.items()}
    clusters = ({"members": names(cluster.members), "rules": cluster.rules} for cluster in pms.clusters)
    return "".join(
        [
            _table("pms", {key: value for key, value in head.items() if value}),
            _table("pms.links", links) or "\n[pms.links]\n",
            _table("pms.ports", ports),
            *(_table("[pms.clusters]", cluster) for cluster in clusters),
        ]
    )


def _network(network: Network, types: Mapping[str, Type]) -> dict[str, Any]:
    def part(name: str | None) -> str | bool:
        if name in types:  # written bare, it would mean a new component of that type
            return f"`{name}`"
        return False if name is None else literal_name(name)

    sources, terminals = network.ends
    return {
        "links": [[a, "->" if one_way else "--", b, part(own)] for a, b, own, one_way in network.links],
        "nodes": {literal_name(node): part(own) for node, own in network.nodes.items()},
        "terminals": names(terminals),
        "sources": names(sources),
    }


def write_toml(design: Design) -> str:
    time = design.default_time if design.time is None else design.time
    head = {"format": FORMAT, "title": design.title or None, "time": time, "top": names(design.tops) or None}
    types = {
        name: {**_law(own, design.snapshot), **({"symbol": own.symbol} if own.symbol != name else {})}
        for name, own in design.types.items()
    }
    components: dict[str, Any] = {}
    for name, component in design.components.items():
        entries = _law(component, design.snapshot)
        typed = {"type": component.type} if component.type else {}
        typical = component.type is not None and _law(design.types[component.type], design.snapshot) == entries
        components[literal_name(name)] = component.type if typical else typed | entries
    tables: dict[str, dict[str, Any]] = {}
    for table, name, value in dependencies(design):
        tables.setdefault(table, {})[name] = value
    events = design.events.items()
    return "".join(
        [
            _table("", {key: value for key, value in head.items() if value is not None}),
            _table("parameters", {name: formula(parameter.formula) for name, parameter in design.parameters.items()}),
            _table("types", types),
            _table("components", components),
            _table("house", {literal_name(name): e.value for name, e in events if isinstance(e, House)}),
            _table("gates", {name: _gate(e) for name, e in events if isinstance(e, Gate)}),
            *(
                _table(
                    f"diagrams.{_key(name)}", {"from": e.source, "to": e.sink, "blocks": list(map(_block, e.blocks))}
                )
                for name, e in events
                if isinstance(e, Diagram)
            ),
            *(_architecture(e) for _, e in events if isinstance(e, Architecture)),
            *(
                _table(f"networks.{_key(name)}", _network(e, design.types))
                for name, e in events
                if isinstance(e, Network)
            ),
            *(_table(table, entries) for table, entries in tables.items()),
        ]
    )
