"""Which elements lie dormant until a spare gate claims them."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from sysmodel.systems.design import Design, Gate


class Module(NamedTuple):
    """Elements that gates other than spare gates join together. `heads` are the inputs of spare gates among them."""

    elements: list[str]
    heads: list[str]


def spare_gates(design: Design) -> dict[str, Gate]:
    return {name: gate for name, gate in design.events.items() if isinstance(gate, Gate) and gate.op == "spare"}


def cone(design: Design, names: Iterable[str]) -> set[str]:
    """The names, and every event and component beneath them."""
    seen = set(names)
    pending = list(seen)
    while pending:
        if (event := design.events.get(pending.pop())) is not None:
            pending += set(event.inputs) - seen
            seen.update(event.inputs)
    return seen


def dormant_modules(design: Design) -> list[Module]:
    """A module that is joined to a top event is active from the start, so it is left out."""
    gates = spare_gates(design)
    near = defaultdict(list)
    heads = dict.fromkeys(name for gate in gates.values() for name in gate.inputs)
    for name, event in design.events.items() if heads else ():
        for part in event.inputs if name not in gates else ():
            near[name].append(part)
            near[part].append(name)
    found: list[Module] = []
    seen: set[str] = set()
    for head in (head for head in heads if head not in seen):
        elements = [head]
        seen.add(head)
        for name in elements:
            elements += [other for other in dict.fromkeys(near[name]) if other not in seen]
            seen.update(near[name])
        if set(elements).isdisjoint(design.tops):
            found.append(Module(elements, [name for name in elements if name in heads]))
    return found
