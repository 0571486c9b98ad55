"""The `[networks]` table of the native format."""

from sysmodel.errors import suggest
from sysmodel.parsing.sections import Section
from sysmodel.parsing.unused import look_alikes
from sysmodel.readers.graphs import Parts
from sysmodel.systems.dependencies import PLAIN
from sysmodel.systems.design import Component, Design
from sysmodel.systems.law_tables import COMPONENT_KEYS, component
from sysmodel.systems.networks.network import Link, Network
from sysmodel.systems.networks.topologies import topology


def _ids(section: Section) -> tuple[str, ...]:
    listed = section.items() if isinstance(section.value, list | tuple) else [section]
    return tuple(name for item in listed for name in item.expand(str(item.value)))


def read_network(design: Design, name: str, section: Section) -> None:
    """A part is a type or a law, of which each user gets its own; or a component or gate; or false for none."""
    entries = section.table("links", "generate", "link", "node", "nodes", "terminals", "sources", "directed")
    parts = Parts(design, f"{name} ")
    directed = "directed" in entries and entries["directed"].flag()

    def part(ends: tuple[str, ...], one_way: bool, given: Section | None) -> str | None:
        if given is None or given.value is False:
            return None
        if isinstance(given.value, str) and given.value not in design.types:
            return given.expand(given.value)[0]
        if isinstance(given.value, str):
            own = design.types[given.value]
            return parts.add(ends, one_way, Component(own.law, given.value, own.where, own.behaviour))
        law, behaviour = component(given, given.table(*COMPONENT_KEYS), None, PLAIN)
        return parts.add(ends, one_way, Component(law, None, given.where, behaviour))

    def link(a: str, b: str, one_way: bool, given: Section | None, where: Section) -> Link:
        if given is None:
            raise where.error(
                f"link {a}--{b} has no failure data", "Give it a third entry, or give the network a `link`."
            )
        return Link(a, b, part((a, b), one_way, given), one_way)

    places, pairs = topology(entries["generate"].text()) if "generate" in entries else ({}, [])
    links = [link(a, b, directed, entries.get("link"), section) for a, b in pairs]
    for item in entries["links"].items() if "links" in entries else ():
        fields = item.items()
        arrow = fields.pop(1).value if len(fields) > 2 and fields[1].value in ("->", "--") else None
        if len(fields) not in (2, 3):
            raise item.error("a link is [one end, the other end], and then perhaps its part")
        one_way = directed if arrow is None else arrow == "->"
        own_part = fields[2] if len(fields) == 3 else entries.get("link")
        links.append(link(str(fields[0].value), str(fields[1].value), one_way, own_part, item))
    given = dict.fromkeys([*places, *(end for own in links for end in own[:2] if end)], entries.get("node"))
    for key, entry in entries["nodes"].entries().items() if "nodes" in entries else ():
        for node in entry.expand(key):
            if node not in given and (hint := suggest(node, map(str, given))) and not node.isdigit():
                raise entry.error(f"no link touches {node}", hint)
            given[node] = entry
    nodes = {str(node): part((str(node),), False, own) for node, own in given.items()}
    terminals = _ids(entries["terminals"]) if "terminals" in entries else None
    sources = _ids(entries["sources"]) if "sources" in entries else ()
    design.notices += look_alikes("nodes", ((node, section.where) for node in nodes))
    design.add(name, Network(nodes, tuple(links), terminals, sources, places=places, where=section.where))
