"""Parses XML into elements that know their line. Entities are never declared, expanded or fetched."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any
from xml.parsers import expat

from sysmodel.errors import Location, ModelError
from sysmodel.parsing.text import read_text
from sysmodel.parsing.unused import Unused

_NAMESPACES = ("xmlns", "xsi:")


class Element:
    """Notes what its reader takes from it, so that `report_unused` can name the rest. Attributes lose their padding."""

    __slots__ = ("asked", "attributes", "children", "file", "line", "tag", "taken", "text")

    def __init__(self, tag: str, attributes: dict[str, str], file: str, line: int) -> None:
        self.tag = tag
        self.attributes = {name: value.strip() for name, value in attributes.items()}
        self.file = file
        self.line = line
        self.children: list[Element] = []
        self.text = ""
        self.asked: tuple[str, ...] = ()  # the names of attributes and children that the reader has looked for
        self.taken = False

    @property
    def where(self) -> Location:
        return Location(self.file, self.line)

    def _ask(self, *names: str) -> None:
        self.asked += tuple(name for name in names if name not in self.asked)

    def take(self, *tags: str) -> list["Element"]:
        """The children with these tags, which then count as used."""
        self._ask(*tags)
        found = [child for child in self.children if child.tag in tags]
        for child in found:
            child.taken = True
        return found

    def optional(self, name: str, default: str = "") -> str:
        self._ask(name)
        return self.attributes.get(name, default)

    def get(self, name: str) -> str:
        if name not in self.attributes:
            raise ModelError(f"<{self.tag}> needs the attribute {name}", self.where)
        return self.optional(name)

    def number(self, name: str) -> float:
        text = self.get(name)
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text, flags=re.ASCII):
            raise ModelError(
                f"{name}={text!r} is not a number", self.where, "Numbers take a decimal point." * ("," in text)
            )
        return float(text)

    def integer(self, name: str) -> int:
        if not (number := self.number(name)).is_integer():
            raise ModelError(f"{name}={number:g} is not a whole number", self.where)
        return int(number)


def report_unused(root: Element, unused: Unused, harmless: Collection[str], bearing: Collection[str] = ()) -> None:
    """Report each attribute and child of a taken element that was not itself taken.

    `harmless` and `bearing` hold names of both. A child that was not taken is reported whole, not part by part.
    """
    pending = [root]
    while pending:
        element = pending.pop()
        attributes = [name for name in element.attributes if name not in element.asked]
        left = [("attribute", name, element) for name in attributes if not name.startswith(_NAMESPACES)]
        left += [("element", child.tag, child) for child in element.children if not child.taken]
        for kind, name, place in left:
            unused.add(kind, name, place.where, element.asked, harmless, bearing=name in bearing)
        pending += (child for child in reversed(element.children) if child.taken)


def read_xml(path: Path, keep_text: bool = False) -> Element:
    """The root element. Namespace prefixes are dropped."""
    text, file, parser = read_text(path), str(path), expat.ParserCreate()
    blank = len(text) - len(text.lstrip())
    skipped, open_elements = text.count("\n", 0, blank), [Element("", {}, file, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, file, parser.CurrentLineNumber + skipped)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def characters(data: str) -> None:
        open_elements[-1].text += data

    def entity(*_: Any) -> None:
        raise ModelError("entities are not allowed", Location(file, parser.CurrentLineNumber + skipped))

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: open_elements.pop()
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    if keep_text:
        parser.buffer_text, parser.CharacterDataHandler = True, characters
    try:
        parser.Parse(text[blank:], True)
    except expat.ExpatError as error:
        line = error.lineno + skipped
        where = Location(file, line, error.offset + 1, text.split("\n")[line - 1])
        raise ModelError(f"this is not well-formed XML: {expat.ErrorString(error.code)}", where) from None
    return open_elements[0].children[0]
