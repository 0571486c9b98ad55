"""Reads place/transition nets in PNML, with the timing that PIPE and Storm write, and a `<delay>` of our own."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sysmodel.errors import Location, ModelError
from sysmodel.petri.net import PetriNet
from sysmodel.readers.xml import Element, read_xml

_NODES = ("place", "transition", "referencePlace", "referenceTransition")
_COLOURED = ("hlinitialMarking", "hlinscription", "declaration")
_INHIBITORS = ("inhibition", "inhibitor", "inhibit")


def _contents(net: Element) -> Iterator[Element]:
    """A net's elements, through its pages."""
    pending = net.children[::-1]
    while pending:
        if (element := pending.pop()).tag == "page":
            pending += element.children[::-1]
        elif element.tag in _COLOURED or any(child.tag in _COLOURED for child in element.children):
            raise ModelError("coloured nets are not supported", element.where)
        else:
            yield element


def _child(element: Element, tag: str) -> Element | None:
    ours = [own for own in element.children if own.tag == "toolspecific" and own.attributes.get("tool") == "surebound"]
    return next((child for parent in (element, *ours) for child in parent.children if child.tag == tag), None)


def _text(element: Element, tag: str) -> str | None:
    if (child := _child(element, tag)) is None:
        return None
    inner = next((own for own in child.children if own.tag in ("text", "value")), child)
    return inner.text.strip() or child.attributes.get("value") or None


def _number(element: Element, tag: str, default: float) -> float:
    if (text := _text(element, tag)) is None:
        return default
    try:
        value = float(text.removeprefix("Default,"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        hint = "Colours and decimal commas are not supported." if "," in text else ""
        raise ModelError(f"its {tag} is {text!r}, not a number", hint=hint)
    return value


def _count(element: Element, tag: str, default: int) -> Any:
    value = _number(element, tag, default)
    return int(value) if value % 1 == 0 else value


def _flag(element: Element, tag: str) -> bool | None:
    if (text := _text(element, tag)) is not None and text.lower() not in ("true", "false"):
        raise ModelError(f"its {tag} is {text!r}, not true or false")
    return None if text is None else text.lower() == "true"


def _delay(element: Element) -> Any:
    given = {key: text.split() for key, text in element.attributes.items() if key != "law"}
    numbers = {key: words if key in ("edges", "weights") else " ".join(words) for key, words in given.items()}
    law = element.get("law")
    return numbers if law == "exponential" else {law: numbers.get("time", "") if law == "fixed" else numbers}


def _timing(element: Element) -> dict[str, Any]:
    timed = _flag(element, "timed")
    rate = _number(element, "rate", math.nan)
    delay = _child(element, "delay")
    found = {"priority": _count(element, "priority", 1), "weight": _number(element, "weight", 1.0)}
    if timed is False and delay is None:
        return found if math.isnan(rate) else found | {"weight": rate}
    servers = math.inf if _flag(element, "infiniteServer") else _count(element, "servers", 0) or None
    found |= {"servers": servers, "holds": bool(_flag(element, "holds"))}
    return found | ({"rate": rate} if delay is None else {"time": _delay(delay)})


class _Reader:
    def __init__(self, name: str, elements: Sequence[Element]) -> None:
        self.net = PetriNet(name)
        self._nodes = dict[str, Element]()
        for element in (element for element in elements if element.tag in _NODES):
            if self._nodes.setdefault(element.get("id"), element) is not element:
                raise ModelError(f"two elements have the id {element.get('id')}", element.where)
        # A node goes by its name where that names nothing else, and otherwise by its id.
        names = {key: _text(own, "name") or key for key, own in self._nodes.items() if own.tag in _NODES[:2]}
        uses = Counter([*names.values(), *(key for key, name in names.items() if name != key)])
        self._names = {key: name if uses[name] == 1 else key for key, name in names.items()}
        self._arcs: dict[str, dict[str, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))

    def _end(self, key: str) -> str:
        for _ in range(len(self._nodes) + 1):
            if key not in self._nodes:
                raise ModelError(f"there is no place or transition {key}")
            if key in self._names:
                return key
            key = self._nodes[key].get("ref")
        raise ModelError("its references go round in a circle")

    def _arc(self, element: Element) -> None:
        source = self._end(element.get("source"))
        target = self._end(element.get("target"))
        kind = (_text(element, "type") or _text(element, "arctype") or element.attributes.get("type", "normal")).lower()
        inward = self._nodes[source].tag == "place"
        weight = _count(element, "inscription", 1)
        if self._nodes[source].tag == self._nodes[target].tag:
            raise ModelError("an arc joins a place and a transition")
        if kind != "normal" and not (inward and kind in (*_INHIBITORS, "read", "test")):
            raise ModelError(f"{kind} arcs {'are not supported' if inward else 'cannot leave a transition'}")
        place, transition = (source, target) if inward else (target, source)
        if kind in _INHIBITORS:
            sides = ["inhibitors"]
        elif kind == "normal":
            sides = ["inputs" if inward else "outputs"]
        else:  # a read arc puts back what it takes
            sides = ["inputs", "outputs"]
        name = self._names[place]
        for arcs in (self._arcs[transition][side] for side in sides):
            if name not in arcs:
                arcs[name] = weight
            else:
                arcs[name] = min(arcs[name], weight) if kind in _INHIBITORS else arcs[name] + weight

    def read(self, element: Element) -> None:
        if element.tag == "arc":
            self._arc(element)
        elif element.tag == "place":
            capacity = _count(element, "capacity", 0)
            self.net.place(
                self._names[element.get("id")],
                _count(element, "initialMarking", 0),
                capacity=capacity if capacity > 0 else None,
            )
        else:
            arcs: dict[str, Any] = self._arcs[element.get("id")]
            self.net.transition(self._names[element.get("id")], **arcs, **_timing(element))
            self.net.transitions[-1] = self.net.transitions[-1]._replace(where=element.where)


def read_pnml(paths: Sequence[Path]) -> PetriNet:
    root = read_xml(paths[0], keep_text=True)
    if len(paths) > 1 or len(nets := [child for child in root.children if child.tag == "net"]) != 1:
        raise ModelError("expected one file, with one <net> in <pnml>", Location(str(paths[-1])))
    elements = list(_contents(nets[0]))
    reader = _Reader(str(paths[0]), elements)
    for element in (element for tag in ("place", "arc", "transition") for element in elements if element.tag == tag):
        try:
            reader.read(element)
        except ModelError as error:
            raise ModelError(
                f"{element.tag} {element.attributes.get('id', '')}: {error.message}", element.where, error.hint
            ) from None
    return reader.net
