"""Reads GraphML. Each node and link keeps its line, for errors about its attributes."""

from pathlib import Path
from typing import Any

from sysmodel.errors import ModelError
from sysmodel.readers.failure_data import meaning
from sysmodel.readers.graphs import Graph, Item, put, warn_of_arrowheads
from sysmodel.readers.unread_attributes import about_failure, is_directed
from sysmodel.readers.xml import Element, read_xml, report_unused

_DOMAINS = ("graphml", "graph", "node", "edge", "port", "hyperedge", "endpoint")
_PARSE_INFO = ("nodes", "edges", "maxindegree", "maxoutdegree", "nodeids", "edgeids", "order", "indegree", "outdegree")
_HARMLESS = ("id", "name", "desc", "attr.type", "yfiles.foldertype", *(f"parse.{name}" for name in _PARSE_INFO))
_STRUCTURE = ("graph", "node", "edge", "link", "arc", "hyperedge", "locator", "include", "data", "key", "default")
_DRAWING = "graphics"  # the name given to yEd's keys, which have none


def _content(element: Element, name: str) -> str:
    """The text of a <data> or a <default>."""
    if element.children and (meaning(name, "link") or meaning(name, "node")):
        raise ModelError(f"{name} must be a number, not <{element.children[0].tag}>", element.where)
    text = " ".join(own.text.strip() for own in element.descendants()).strip()
    element.children = []  # read whole, as text
    return text


class _Keys:
    """The declared attributes. An id stands for one of them in each domain, such as nodes or edges."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str, dict[str, str]] = {}
        self._defaults: dict[str, dict[str, Any]] = {domain: {} for domain in _DOMAINS}
        for key in root.take("key"):
            self._declare(key)

    def _declare(self, key: Element) -> None:
        drawn = key.optional("yfiles.type")
        name = key.optional("attr.name") or (_DRAWING if drawn else key.get("id"))
        scope = key.optional("for", "all").lower()
        if scope not in (*_DOMAINS, "all"):
            raise ModelError(f"a key is for node, edge, graph or all, not {scope!r}", key.where)
        names = self._names.setdefault(key.get("id"), {})
        defaults = [_content(default, name) for default in key.take("default")]
        for domain in _DOMAINS if scope == "all" else (scope,):
            if names.setdefault(domain, name) != name:
                raise ModelError(f"the key {key.get('id')} is both {names[domain]} and {name}", key.where)
            if scope != "all" or domain in ("node", "edge"):
                for default in defaults:
                    put(self._defaults[domain], name, default, key.where)

    def _name(self, data: Element, domain: str) -> str:
        """A key that is not declared is its own name. One declared for another domain keeps its name, if it has one."""
        key = data.get("key")
        names = self._names.get(key, {domain: key})
        if domain not in names and len(set(names.values())) > 1:
            raise ModelError(f"the key {key} is not declared for this {domain}", data.where)
        return names.get(domain) or next(iter(names.values()))

    def attributes(self, element: Element) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for data in element.take("data"):
            name = self._name(data, element.tag)
            put(found, name, _content(data, name), data.where)
        return self._defaults[element.tag] | found


def _item(element: Element, keys: _Keys, directed: bool) -> Item:
    """Some tools write a node's or an edge's data as XML attributes, so those count too."""
    if element.take("graph"):
        raise ModelError("hyperedges and nested graphs are not supported", element.where)
    drawn = next((own.text.strip() for own in element.descendants() if own.tag == "NodeLabel"), "")
    ends = (element.get("id"),) if element.tag == "node" else (element.get("source"), element.get("target"))
    one_way = element.tag == "edge" and is_directed(element.optional("directed") or directed, element.where)
    attributes = keys.attributes(element)
    for name in element.attributes:
        if name not in (*element.asked, "sourceport", "targetport") and not name.startswith(("xml", "xsi:", "parse.")):
            put(attributes, name, element.optional(name), element.where)
    for index, port in enumerate(element.take("port"), 1):
        attributes[f"port {index}"] = keys.attributes(port)
    if drawn and not {"label", "name"} & set(map(str.lower, attributes)):
        attributes["label"] = drawn
    return Item(ends, attributes, element.where, one_way)


def _drawn_two_way(edge: Element) -> bool:
    arrows = next((own.attributes for own in edge.descendants() if own.tag == "Arrows"), None)
    return arrows is not None and (arrows.get("source", "none") == "none") == (arrows.get("target", "none") == "none")


def read_graphml(path: Path) -> Graph:
    root = read_xml(path, keep_text=True)
    if root.tag != "graphml" or len(graphs := root.take("graph")) != 1:
        raise ModelError("expected <graphml> with one <graph> in it", root.where)
    top = graphs[0]
    keys = _Keys(root)
    for element in top.take("hyperedge"):
        raise ModelError("hyperedges and nested graphs are not supported", element.where)
    directed = is_directed(top.optional("edgedefault") or False, top.where, "edgedefault")
    graph = Graph(str(path), own=[Item((), keys.attributes(element), element.where) for element in (root, top)])
    undrawn = []
    for element in top.take("node", "edge"):
        two_way = _drawn_two_way(element)
        item = _item(element, keys, directed)
        (graph.nodes if element.tag == "node" else graph.links).append(item)
        if two_way and item.one_way:
            undrawn.append(element.where)
    warn_of_arrowheads(graph, undrawn)
    names = {name for element in root.descendants() for name in (element.tag, *element.attributes)}
    bearing = [name for name in names if about_failure(name) or meaning(name, "link")]
    report_unused(root, graph.unused, (*_HARMLESS, "sourceport", "targetport"), (*_STRUCTURE, "directed", *bearing))
    return graph
