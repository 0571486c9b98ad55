"""Reads place/transition nets in PNML, with the timing that PIPE and Storm write, and a `<delay>` of our own."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from sysmodel.errors import Location, ModelError, Notice, notice, suggest
from sysmodel.parsing.unused import Unused, look_alikes
from sysmodel.petri.elements import UNLIMITED
from sysmodel.petri.formulas import Formula, FormulaArc
from sysmodel.petri.net import PetriNet
from sysmodel.readers import pnml_labels as labels
from sysmodel.readers.xml import Element, read_xml

_NAMED = ("place", "transition")
_NODES = (*_NAMED, "referencePlace", "referenceTransition")
_ARCS = ("arc", "inputArc", "outputArc", "inhibitorArc", "readArc", "resetArc", "transportArc")
_PARAMETERS = ("definition", "constant")
_COLOURED = ("hlinitialMarking", "hlinscription", "declaration")
_KINDS = {
    **dict.fromkeys(("normal", "regular", "ordinary", "timed", "input", "output"), "normal"),
    **dict.fromkeys(("inhibition", "inhibitor", "inhibit", "tapninhibitor"), "inhibitor"),
    **dict.fromkeys(("read", "test"), "read"),
}
_PLACE_IN_FORMULA = re.compile(r"(#|\bcap)\s*\(([^()]*)\)")
_AGES = "timed-arc nets, in which tokens have ages, are not supported"


class _Arc(NamedTuple):
    side: str  # inputs, outputs, inhibitors or reads
    place: str
    weight: int | Formula


def _contents(net: Element) -> Iterator[Element]:
    """A net's elements in the file's order, through its pages."""
    pending = [net]
    while pending:
        element = pending.pop()
        if any(child.tag in _COLOURED for child in element.children):
            raise ModelError("coloured nets are not supported", element.where)
        if element is net or element.tag == "page":
            element.take("token", "tokenclass")  # PIPE's colours: a marking or an arc that uses one is refused
            pending += reversed(element.take("page", *_NODES, *_ARCS, *_PARAMETERS))
        else:
            yield element


@contextmanager
def _blamed(element: Element) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        subject = f"{element.tag} {element.attributes.get('id', '')}".strip()
        raise ModelError(f"{subject}: {error.message}", element.where, error.hint) from None


def _delay(element: Element) -> Any:
    law = element.get("law")
    given = {key: element.get(key).split() for key in element.attributes if key != "law"}
    numbers = {key: words if key in ("edges", "weights") else " ".join(words) for key, words in given.items()}
    if law == "fixed" and (others := numbers.keys() - {"time"}):
        raise ModelError(f"a fixed delay takes a time, and no {min(others)}")
    return numbers if law == "exponential" else {law: numbers.get("time", "") if law == "fixed" else numbers}


def _servers(element: Element) -> float | None:
    count = labels.number(element, "servers")
    if not labels.flag(element, "infiniteServer"):
        return count
    if count is not None:
        raise ModelError(f"it has {count:g} servers, and is an infiniteServer too")
    return math.inf


def _kind(arc: Element) -> str:
    given = [arc.tag.removesuffix("Arc")] if arc.tag != "arc" else []
    given += filter(None, (labels.text(arc, tag) for tag in ("type", "arctype")))
    labels.refuse_hidden_kind(arc)
    special = sorted({_KINDS.get(own.lower(), own.lower()) for own in given} - {"normal"})
    if len(special) > 1:
        raise ModelError(f"it is of two kinds, {special[0]} and {special[1]}")
    return special[0] if special else "normal"


def _weight(arc: Element) -> float | str:
    """TAPAAL has a `weight`, beside an inscription that is 1 or the ages of the tokens that may pass."""
    weight = labels.amount(arc, "weight")
    if (ages := re.sub(r"\s", "", labels.text(arc, "inscription") or "")) == "[0,inf)":
        return 1 if weight is None else weight
    if re.fullmatch(r"[\[(]\w+,\w+[\])](:\d+)?", ages):
        raise ModelError(_AGES)
    inscription = labels.amount(arc, "inscription")
    if weight is not None and inscription not in (None, 1, weight):
        raise ModelError(f"its inscription is {inscription}, but its weight is {weight}")
    return next(own for own in (weight, inscription, 1) if own is not None)


def _names(shown: Mapping[str, str]) -> dict[str, str]:
    """By id. A node goes by the name that it shows, unless another shows the same; then by its id, if that is free."""
    uses = Counter(shown.values())
    return {key: name if uses[name] == 1 else key if uses[key] != 1 else f"{name} {key}" for key, name in shown.items()}


def _ambiguities(nodes: Mapping[str, Element], shown: Mapping[str, str], names: Mapping[str, str]) -> list[Notice]:
    """One warning of the words that are one node's name and another's id."""
    meant = {name: key for key, name in names.items()}
    clashes = {name: key for key, name in shown.items() if name != key and name in shown and name in meant}
    if not clashes:
        return []
    name, key = next(iter(clashes.items()))
    message = f"{name} is one node's name and another's id; here it means the one with the id {meant[name]}"
    more = f". The same goes for {len(clashes) - 1:,} more" if len(clashes) > 1 else ""
    return [notice("look-alike", message + more, nodes[key].where)]


class _Reader:
    def __init__(self, name: str, elements: Sequence[Element]) -> None:
        self.net = PetriNet(name)
        self.unused = Unused()
        self._nodes: dict[str, Element] = {}
        self._arcs: dict[str, list[_Arc]] = defaultdict(list)
        for element in (element for element in elements if element.tag in _NODES):
            if self._nodes.setdefault(element.get("id"), element) is not element:
                raise ModelError(f"two elements have the id {element.get('id')}", element.where)
        shown = {key: labels.text(own, "name") or key for key, own in self._nodes.items() if own.tag in _NAMED}
        self._names = _names(shown)
        self.net.notices += _ambiguities(self._nodes, shown, self._names)
        for tag in _NAMED:
            named = ((own, self._nodes[key]) for key, own in self._names.items())
            self.net.notices += look_alikes(f"{tag}s", ((own, node.where) for own, node in named if node.tag == tag))
        places = [key for key, own in self._nodes.items() if own.tag == "place"]
        self._places = {key: (i, self._nodes[key]) for i, key in enumerate(places)}
        self._places |= {self._names[key]: (i, self._nodes[key]) for i, key in enumerate(places)}

    def _formula(self, given: str, element: Element) -> Formula:
        """PIPE writes `#(P)` or `#(P, Default)` for the tokens in a place, and `cap(P)` for its capacity."""

        def replacement(found: re.Match[str]) -> str:
            name = re.sub(r"\s*[,@]\s*Default$", "", found[2].strip())
            if name not in self._places:
                raise ModelError(f"{found[0]} names no place", hint=suggest(name, self._places))
            number, place = self._places[name]
            if found[1] == "#":
                return f'"{number}"'
            if (capacity := labels.number(place, "capacity") or 0) <= 0:
                raise ModelError(f"{found[0]} has no value, since {name} has no capacity")
            return str(capacity)

        if '"' in given or "//" in given:
            raise ModelError(f"{given!r} is not a number or a formula")
        return Formula(_PLACE_IN_FORMULA.sub(replacement, given), given, element.where)

    def _amount(self, element: Element, tag: str, link: str) -> float | Formula | None:
        """PIPE saves a copy of a parameter's value in the label, and its name in an attribute of its own."""
        given = labels.amount(element, tag)
        given = next(filter(None, [own.optional(link) for own in labels.tool_data(element, "pipe")]), given)
        return self._formula(given, element) if isinstance(given, str) else given

    def _end(self, key: str) -> str:
        for _ in range(len(self._nodes) + 1):
            if key not in self._nodes:
                raise ModelError(f"there is no place or transition {key}")
            if key in self._names:
                return key
            key = self._nodes[key].get("ref")
        raise ModelError("its references go round in a circle")

    def reference(self, element: Element) -> None:
        self._end(element.get("id"))

    def parameter(self, element: Element) -> None:
        name = element.optional("name") or element.get("id")
        for attribute in ("type", "defType"):
            element.optional(attribute)
        if name in self.net.formulas.parameters:
            raise ModelError(f"{name} is defined twice")
        given = element.get("expression" if element.tag == "definition" else "value")
        self.net.formulas.parameters[name] = self._formula(given, element)

    def place(self, element: Element) -> None:
        if re.sub(r"\s", "", labels.text(element, "invariant") or "<inf") != "<inf":
            raise ModelError(_AGES)
        tokens: Any = self._amount(element, "initialMarking", "markingDefinition") or 0
        if isinstance(tokens, Formula):
            self.net.formulas.markings[len(self.net.places)] = tokens
            tokens = 0
        capacity: Any = labels.number(element, "capacity") or 0
        self.net.place(self._names[element.get("id")], tokens, capacity=capacity if capacity > 0 else None)

    def arc(self, element: Element) -> None:
        source = self._end(element.get("source"))
        target = self._end(element.get("target"))
        kind = _kind(element)
        inward = self._nodes[source].tag == "place"
        if self._nodes[source].tag == self._nodes[target].tag:
            raise ModelError("an arc joins a place and a transition")
        if kind not in _KINDS.values():
            raise ModelError(f"{kind} arcs are not supported")
        if kind != "normal" and not inward:
            raise ModelError(f"{kind} arcs cannot leave a transition")
        given = _weight(element)
        if not isinstance(given, str) and not (isinstance(given, int) and 1 <= given <= UNLIMITED):
            raise ModelError(f"its weight must be a whole number from 1 to {UNLIMITED:,}, not {given:g}")
        weight = self._formula(given, element) if isinstance(given, str) else int(given)
        side = f"{kind}s" if kind != "normal" else "inputs" if inward else "outputs"
        place, transition = (source, target) if inward else (target, source)
        self._arcs[transition].append(_Arc(side, self._names[place], weight))

    def _sides(self, arcs: Sequence[_Arc]) -> dict[str, Any]:
        """The fixed weights. Tokens that are read may also be taken, so only the rest go round a loop."""
        sides = {side: Counter[str]() for side in ("inputs", "outputs", "inhibitors", "reads")}
        for side, place, weight in arcs:
            if isinstance(weight, Formula):
                if side != "inhibitors" and any(own.side == "reads" and own.place == place for own in arcs):
                    raise ModelError(f"it reads {place}, so the weights of its arcs there must be numbers")
                arc = FormulaArc(side, self._places[place][0], weight)
                self.net.formulas.arcs.setdefault(len(self.net.transitions), []).append(arc)
            elif side == "inhibitors":
                sides[side][place] = min(sides[side].get(place, weight), weight)
            elif side == "reads":
                sides[side][place] = max(sides[side][place], weight)
            else:
                sides[side][place] += weight
        returned = sides.pop("reads") - sides["inputs"]
        return sides | {side: sides[side] + returned for side in ("inputs", "outputs")}

    def _timing(self, element: Element) -> dict[str, Any]:
        """The keywords of `PetriNet.transition`. A formula is noted apart, and 1 stands in for it."""
        if labels.flag(element, "urgent"):
            raise ModelError(_AGES)
        timed = labels.flag(element, "timed")
        rate = self._amount(element, "rate", "rateDefinition")
        weight = self._amount(element, "weight", "weightDefinition")
        priority = labels.number(element, "priority")
        serving = {"servers": _servers(element), "holds": bool(labels.flag(element, "holds"))}
        delay, *others = (*labels.children(element, "delay"), None)
        if len(others) > 1 or "delay" in element.attributes:
            raise ModelError('it takes one delay, as in <delay law="fixed" time="10"/>')
        found: dict[str, Any] = {
            "priority": 1 if priority is None else priority,
            "weight": 1 if weight is None else weight,
        }
        if delay is not None:
            if rate not in (None, 1):  # PIPE gives every transition a rate, of 1 at first
                self.unused.add("rate", "of a transition that has a delay", element.where)
            found |= serving | {"time": _delay(delay)}
        elif timed is not False:
            found |= serving | {"rate": math.nan if rate is None else rate}
        elif rate is not None:
            if weight is not None and weight != rate:
                raise ModelError("it is immediate, so its rate is its weight, but it has another weight too")
            found["weight"] = rate
        key = "rate" if "rate" in found else "weight"
        if delay is None and isinstance(found[key], Formula):
            self.net.formulas.rates[len(self.net.transitions)] = found[key]
            found[key] = 1.0
        if isinstance(found["weight"], Formula):
            raise ModelError("it is timed, so its weight must be a number")
        return found

    def transition(self, element: Element) -> None:
        arcs = self._arcs[element.get("id")]
        self.net.transition(self._names[element.get("id")], **self._sides(arcs), **self._timing(element))
        self.net.transitions[-1] = own = self.net.transitions[-1]._replace(where=element.where)
        if own.holds and any(isinstance(arc.weight, Formula) for arc in arcs):
            raise ModelError("it holds its tokens, so the weights of its arcs must be numbers")
        if (own.holds or own.servers > 1) and any(arc.side == "reads" for arc in arcs):
            message = f"each firing of {own.name} that is in progress needs tokens of its own on the read arc"
            self.net.notices.append(notice("read-arc", message, element.where))


def read_pnml(paths: Sequence[Path]) -> PetriNet:
    root = read_xml(paths[0], keep_text=True)
    if len(paths) > 1 or len(nets := root.take("net")) != 1:
        raise ModelError("expected one file, with one <net> in <pnml>", Location(str(paths[-1])))
    nets[0].optional("type")
    elements = [*root.take(*_PARAMETERS), *_contents(nets[0])]
    reader = _Reader(str(paths[0]), elements)
    for tags, read in (
        (_PARAMETERS, reader.parameter),
        (_NODES[2:], reader.reference),
        (("place",), reader.place),
        (_ARCS, reader.arc),
        (("transition",), reader.transition),
    ):
        for element in (element for element in elements if element.tag in tags):
            with _blamed(element):
                if element.text.strip():
                    raise ModelError(f"it holds the text {element.text.strip()[:40]!r}, outside any label")
                read(element)
    labels.report_unread(root, reader.unused)
    parameters = reader.net.formulas.parameters
    reader.net.notices += look_alikes("parameters", ((name, own.where) for name, own in parameters.items()))
    reader.net.notices += reader.unused.notices()
    return reader.net
