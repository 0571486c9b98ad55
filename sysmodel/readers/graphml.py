"""Reads GraphML. Each node and link keeps its line, for errors about its attributes."""

from pathlib import Path

from sysmodel.errors import ModelError
from sysmodel.readers.graphs import Graph, Item
from sysmodel.readers.xml import Element, read_xml


def _under(element: Element, tag: str) -> list[Element]:
    return [child for child in element.children if child.tag == tag]


def read_graphml(path: Path) -> Graph:
    root, graph = read_xml(path, keep_text=True), Graph(str(path))
    if root.tag != "graphml" or len(graphs := _under(root, "graph")) != 1:
        raise ModelError("expected <graphml> with one <graph> in it", root.where)
    names, defaults = {}, {"node": dict[str, str](), "edge": dict[str, str]()}
    for key in _under(root, "key"):
        names[key.get("id")] = key.attributes.get("attr.name", key.get("id"))
        for kind in (kind for kind in defaults if key.attributes.get("for", "all") in (kind, "all")):
            defaults[kind] |= {names[key.get("id")]: default.text.strip() for default in _under(key, "default")}
    directed = graphs[0].attributes.get("edgedefault", "undirected").lower() == "directed"
    for element in graphs[0].children:
        if element.tag == "hyperedge" or _under(element, "graph"):
            raise ModelError("hyperedges and nested graphs are not supported", element.where)
        if element.tag in defaults:
            data = {names.get(own.get("key"), own.get("key")): own.text.strip() for own in _under(element, "data")}
            data = defaults[element.tag] | data
            if element.tag == "node":
                graph.nodes.append(Item((element.get("id"),), data, element.where))
            else:
                one_way = element.attributes.get("directed", str(directed)).lower() in ("true", "1")
                graph.links.append(Item((element.get("source"), element.get("target")), data, element.where, one_way))
    return graph
