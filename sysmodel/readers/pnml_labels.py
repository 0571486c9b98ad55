"""The labels of PNML's places, transitions and arcs: where tools put them, and which of the unread ones matter."""

import math
import re

from sysmodel.errors import ModelError
from sysmodel.parsing.unused import Unused
from sysmodel.readers.xml import NUMBER, Element, report_unused

# Layout, notes, and what other tools keep for their own analyses.
_HARMLESS_TEXT = """
    id name version graphics position offset dimension orientation angle arcpath tagged labels label note comment
    description documentation stategroup finalmarkings finalMarking tokengraphics x y positionX positionY
    nameOffsetX nameOffsetY markingOffsetX markingOffsetY displayName width height size color fill line font enabled
    red green blue active activity localNodeID query k-bound feature xml:lang xml:space
"""
# Words that say how a net fires, unless a word of layout stands beside them.
_BEARING_TEXT = """
    arc arcs arctype inhibit inhibitor inhibitors inhibition reset inscription multiplicity weight weights marking
    initialmarking token tokens capacity rate timed immediate delay distribution priority server servers holds guard
    condition type kind unit place transition external
"""
_HARMLESS = frozenset(_HARMLESS_TEXT.split())
_BEARING_WORDS = frozenset(_BEARING_TEXT.split())
_LAYOUT_WORDS = frozenset(("font", "line", "color", "style", "display", "show", "label", "offset", "position", "point"))
_SPECIAL_ARC = re.compile(r"inhibit|reset|\b(?:read|test)(?:arc)?\b", re.IGNORECASE)


def tool_data(element: Element, tool: str) -> list[Element]:
    """The `<toolspecific>` parts that one tool wrote."""
    return [own for own in element.take("toolspecific") if own.optional("tool").lower() == tool]


def children(element: Element, tag: str) -> list[Element]:
    return [child for parent in (element, *tool_data(element, "surebound")) for child in parent.take(tag)]


def _content(label: Element) -> list[str]:
    parts = label.take("text", "value")
    found = [text for text in (*(own.text.strip() for own in (*parts, label)), label.optional("value")) if text]
    if not found and label.tag != "name":
        unread = [*label.attributes, *(own.tag for part in (label, *parts) for own in part.children if not own.taken)]
        for name in (name for name in unread if name not in (*_HARMLESS, "value", "toolspecific")):
            raise ModelError(f"its {label.tag} has {name}, which is not read", hint="Give the value in <text>.")
    return found


def text(element: Element, tag: str) -> str | None:
    """A label, whether it is an element or an attribute."""
    found = [own for label in children(element, tag) for own in _content(label)]
    found += filter(None, (own.optional(tag) for own in (element, *tool_data(element, "surebound"))))
    if len(set(found)) > 1 and tag != "name":
        raise ModelError(f"its {tag} is given twice, as {' and '.join(map(repr, dict.fromkeys(found)))}")
    return found[0] if found else None


def amount(element: Element, tag: str) -> float | str | None:
    """A number, or the text of a formula. PIPE and Storm put the name of the one colour before it."""
    if (given := text(element, tag)) is None:
        return None
    bare = re.sub(r"^Default\s*,\s*", "", given)
    if NUMBER.fullmatch(bare) and math.isfinite(value := float(bare)):
        return int(value) if value.is_integer() else value
    if "," in bare.partition("(")[0]:
        raise ModelError(f"its {tag} is {given!r}, not a number", hint="Colours and decimal commas are not supported.")
    return bare


def number(element: Element, tag: str) -> float | None:
    if isinstance(found := amount(element, tag), str):
        raise ModelError(f"its {tag} is {found!r}, not a number")
    return found


def flag(element: Element, tag: str) -> bool | None:
    if (given := text(element, tag)) is not None and given.lower() not in ("true", "false"):
        raise ModelError(f"its {tag} is {given!r}, not true or false")
    return None if given is None else given.lower() == "true"


def refuse_hidden_kind(arc: Element) -> None:
    """Some tools save an inhibitor, read or reset arc as a normal one, with its kind in a label of their own."""
    ours = tool_data(arc, "surebound")
    others = (own for own in arc.children if own not in ours and (own.tag == "toolspecific" or not own.taken))
    for part in (part for own in others if own.tag not in _HARMLESS for part in own.descendants()):
        values = [x for pair in part.attributes.items() if pair[1].lower() != "false" for x in pair]
        if part.text.strip().lower() != "false" and (
            found := _SPECIAL_ARC.search(" ".join([part.tag, part.text, *values]))
        ):
            hint = 'Give its kind as in <type value="inhibitor"/>.'
            raise ModelError(f"its <{part.tag}> says {found[0]!r}, in a form that is not read", hint=hint)
    for name, value in arc.attributes.items():
        if name not in (*arc.asked, *_HARMLESS) and _SPECIAL_ARC.search(value):
            raise ModelError(f"{name}={value!r} is not read", hint='Give its kind as in <type value="inhibitor"/>.')


def _bears(name: str) -> bool:
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    return name not in _HARMLESS and bool(words & _BEARING_WORDS) and not words & _LAYOUT_WORDS


def report_unread(root: Element, unused: Unused) -> None:
    """A name bears on the answer if a word in it does. So does what joins two nodes, or holds some."""
    names: set[str] = set()
    bearing: set[str] = set()
    for element in root.descendants():
        names.update((element.tag, *element.attributes))
        holds_nodes = any(child.tag in ("place", "transition", "arc", "page") for child in element.children)
        if element.tag not in _HARMLESS and (holds_nodes or {"source", "target"} <= element.attributes.keys()):
            bearing.add(element.tag)
        for own in element.take("toolspecific"):
            own.optional("tool")
    report_unused(root, unused, _HARMLESS, bearing.union(filter(_bears, names)))
