"""Parses XML into elements that know their line. Entities are never declared, expanded or fetched."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

from sysmodel.errors import Location, ModelError
from sysmodel.parsing.text import read_text
from sysmodel.parsing.unused import Unused

_NAMESPACES = ("xmlns", "xsi:", "xml:")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_TEXT = re.compile(r">\s*[^<\s]|<!\[CDATA")


class Element:
    """Notes what its reader takes from it, so that `report_unused` can name the rest. Attributes lose their padding."""

    __slots__ = ("asked", "attributes", "children", "file", "line", "tag", "taken", "text")

    def __init__(self, tag: str, attributes: dict[str, str], file: str, line: int) -> None:
        self.tag = tag
        self.attributes = attributes
        for name in attributes:
            attributes[name] = attributes[name].strip()
        self.file = file
        self.line = line
        self.children: list[Element] = []
        self.text = ""
        self.asked: tuple[str, ...] = ()  # the names of attributes and children that the reader has looked for
        self.taken = False

    @property
    def where(self) -> Location:
        return Location(self.file, self.line)

    def descendants(self) -> Iterator["Element"]:
        """This element and all inside it, in the file's order."""
        pending = [self]
        while pending:
            yield (element := pending.pop())
            pending += reversed(element.children)

    def take(self, *tags: str) -> list["Element"]:
        """The children with these tags, which then count as used."""
        self.asked += tuple(tag for tag in tags if tag not in self.asked)
        found = [child for child in self.children if child.tag in tags]
        for child in found:
            child.taken = True
        return found

    def take_all_but(self, tags: Collection[str]) -> list["Element"]:
        """The children with any other tag, which then count as used."""
        found = []
        for child in self.children:
            if child.tag not in tags:
                child.taken = True
                found.append(child)
        return found

    def optional(self, name: str, default: str = "") -> str:
        if name not in self.asked:
            self.asked += (name,)
        return self.attributes.get(name, default)

    def get(self, name: str) -> str:
        if name not in self.attributes:
            raise ModelError(f"<{self.tag}> needs the attribute {name}", self.where)
        if name not in self.asked:
            self.asked += (name,)
        return self.attributes[name]

    def number(self, name: str) -> float:
        text = self.get(name)
        if not NUMBER.fullmatch(text):
            raise ModelError(
                f"{name}={text!r} is not a number", self.where, "Numbers take a decimal point." if "," in text else ""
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
        for name in element.attributes:
            if name not in element.asked and not name.startswith(_NAMESPACES):
                unused.add("attribute", name, element.where, element.asked, harmless, bearing=name in bearing)
        if element.children:
            for child in element.children:
                if not child.taken:
                    unused.add("element", child.tag, child.where, element.asked, harmless, bearing=child.tag in bearing)
            pending += [child for child in reversed(element.children) if child.taken]


def read_xml(path: Path, keep_text: bool = False) -> Element:
    """The root element. Namespace prefixes are dropped."""
    text = read_text(path)
    file = str(path)
    parser = expat.ParserCreate()
    blank = len(text) - len(text.lstrip())
    skipped = text.count("\n", 0, blank)
    open_elements = [Element("", {}, file, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        local = tag.rpartition(":")[2] if ":" in tag else tag
        element = Element(local, attributes, file, parser.CurrentLineNumber + skipped)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def characters(data: str) -> None:
        open_elements[-1].text += data

    def entity(*_: Any) -> None:
        raise ModelError("entities are not allowed", Location(file, parser.CurrentLineNumber + skipped))

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    if keep_text and _TEXT.search(text):
        parser.buffer_text, parser.CharacterDataHandler = True, characters
    try:
        parser.Parse(text[blank:], True)
    except expat.ExpatError as error:
        line = error.lineno + skipped
        where = Location(file, line, error.offset + 1, text.split("\n")[line - 1])
        raise ModelError(f"this is not well-formed XML: {expat.ErrorString(error.code)}", where) from None
    return open_elements[0].children[0]
