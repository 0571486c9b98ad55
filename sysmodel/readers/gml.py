"""Reads GML, with the parallel links, self-loops and repeated labels that real files have without saying so."""

import html
import re
from pathlib import Path
from typing import Any

from sysmodel import limits
from sysmodel.errors import Location, ModelError
from sysmodel.parsing.text import read_text
from sysmodel.readers.graphs import Graph, Item, put, take_defaults, warn_of_arrowheads
from sysmodel.readers.unread_attributes import is_directed

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|\n|[\[\]"]|[^\s\[\]"]+')
_Entries = list[tuple[str, Any, int]]  # a key, its text or its entries, and its line


def _parse(path: Path) -> _Entries:
    open_lists: list[_Entries] = [[]]
    line = 1
    key = None
    for token in _TOKEN.findall(read_text(path)):
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and re.fullmatch(r"[^\W\d]\w*", token):
            key = token.lower()
        elif key is None or token in ("]", '"'):
            raise ModelError(
                f"expected {f'a value for {key}' if key else 'a key'}, not {token[:40]!r}", Location(str(path), line)
            )
        else:
            value: Any = [] if token == "[" else html.unescape(token.strip('"')).strip()
            open_lists[-1].append((key, value, line))
            if token == "[":
                open_lists.append(value)
            line = line + token.count("\n")
            key = None
            if len(open_lists) > limits.NESTING:
                raise ModelError(f"this is nested more than {limits.NESTING} deep", Location(str(path), line))
    if key is not None or len(open_lists) > 1:
        raise ModelError("the file ends early: is a ] missing?", Location(str(path), line))
    return open_lists[0]


def _attributes(entries: _Entries, file: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value, line in entries:
        put(found, key, value if isinstance(value, str) else _attributes(value, file), Location(file, line))
    return found


def _item(kind: str, entries: _Entries, directed: bool, where: Location) -> Item:
    """An edge's own `directed` overrides the graph's."""
    attributes = _attributes(entries, where.file)
    needed = ("id",) if kind == "node" else ("source", "target")
    for key in needed:
        if not isinstance(attributes.get(key), str):
            raise ModelError(f"this {kind} has no {key}", where)
        if any(name == key and value != attributes[key] for name, value, _ in entries):
            raise ModelError(f"this {kind} has more than one {key}", where)
    ends = tuple(attributes.pop(key) for key in needed)
    one_way = kind == "edge" and is_directed(attributes.pop("directed", directed), where)
    return Item(ends, attributes, where, one_way)


def _others(entries: _Entries, file: str) -> dict[str, Any]:
    """The attributes among a graph's nodes and edges, or outside the graph. None of them may be a node or an edge."""
    for key, value, line in entries:
        inner = {name for name, _, _ in value} if isinstance(value, list) else set()
        if key in ("node", "edge", "graph") or inner & {"source", "target", "node", "edge"}:
            hint = "Nodes and edges go directly inside graph [ ... ], as node [ ... ] and edge [ ... ]."
            raise ModelError(f"this {key} is not read, and could change the answer", Location(file, line), hint)
    return _attributes(entries, file)


def _drawn_two_way(link: Item) -> bool:
    style = link.attributes.get("graphics")
    if not isinstance(style, dict) or style.get("arrow") in ("first", "last"):
        return False
    return sum(style.get(end, "none") != "none" for end in ("sourcearrow", "targetarrow")) != 1


def read_gml(path: Path) -> Graph:
    file = str(path)
    top = _parse(path)
    graphs = [(value, line) for key, value, line in top if key == "graph"]
    if len(graphs) != 1 or not isinstance(graphs[0][0], list):
        raise ModelError("expected one graph [ ... ]", Location(file))
    entries, start = graphs[0]
    graph = Graph(file, own=[Item((), _others([entry for entry in top if entry[0] != "graph"], file))])
    own = _others([entry for entry in entries if entry[0] not in ("node", "edge")], file)
    directed = is_directed(own.pop("directed", False), Location(file, start))
    for kind, value, line in entries:
        if kind in ("node", "edge"):
            item = _item(kind, value if isinstance(value, list) else [], directed, Location(file, line))
            (graph.nodes if kind == "node" else graph.links).append(item)
    if graph.own[0].attributes.get("creator") == "yFiles":
        one_way = (link for link in graph.links if link.one_way)
        warn_of_arrowheads(graph, [link.where for link in one_way if link.where and _drawn_two_way(link)])
    take_defaults(graph, own, Location(file, start))
    return graph
