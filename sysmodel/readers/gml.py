"""Reads GML, with the parallel links, self-loops and repeated labels that real files have without saying so."""

import html
import re
from pathlib import Path
from typing import Any

from sysmodel import limits
from sysmodel.errors import Location, ModelError
from sysmodel.parsing.text import read_text
from sysmodel.readers.graphs import Graph, Item

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|\n|[\[\]"]|[^\s\[\]"]+')
_Entries = list[tuple[str, Any, int]]  # a key, its text or its entries, and its line


def _parse(path: Path) -> _Entries:
    open_lists: list[_Entries] = [[]]
    line, key = 1, None
    for token in _TOKEN.findall(read_text(path)):
        if token == "\n" or token[0] == "#":
            line += token == "\n"
        elif key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and re.fullmatch(r"[^\W\d]\w*", token):
            key = token.lower()
        elif key is None or token in ("]", '"'):
            raise ModelError(
                f"expected {f'a value for {key}' if key else 'a key'}, not {token[:40]!r}", Location(str(path), line)
            )
        else:
            open_lists[-1].append((key, [] if token == "[" else html.unescape(token.strip('"')), line))
            open_lists += [open_lists[-1][-1][1]] * (token == "[")
            line, key = line + token.count("\n"), None
            if len(open_lists) > limits.NESTING:
                raise ModelError(f"this is nested more than {limits.NESTING} deep", Location(str(path), line))
    if key is not None or len(open_lists) > 1:
        raise ModelError("the file ends early: is a ] missing?", Location(str(path), line))
    return open_lists[0]


def read_gml(path: Path) -> Graph:
    graphs, graph = [value for key, value, _ in _parse(path) if key == "graph"], Graph(str(path))
    if len(graphs) != 1 or not isinstance(graphs[0], list):
        raise ModelError("expected one graph [ ... ]", Location(str(path)))
    directed = any(key == "directed" and value != "0" for key, value, _ in graphs[0])
    for kind, entries, line in graphs[0]:
        if kind in ("node", "edge"):
            data = (
                {key: value for key, value, _ in entries if isinstance(value, str)} if isinstance(entries, list) else {}
            )
            needed, where = ("id",) if kind == "node" else ("source", "target"), Location(str(path), line)
            if missing := [key for key in needed if key not in data]:
                raise ModelError(f"this {kind} has no {missing[0]}", where)
            item = Item(tuple(data[key] for key in needed), data, where, directed and kind == "edge")
            (graph.nodes if kind == "node" else graph.links).append(item)
    return graph
