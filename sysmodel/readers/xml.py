"""Parses XML into elements that know their line. Entities are never declared, expanded or fetched."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from sysmodel.errors import Location, ModelError
from sysmodel.parsing.text import read_text


class Element:
    __slots__ = ("attributes", "children", "file", "line", "tag", "text")

    def __init__(self, tag: str, attributes: dict[str, str], file: str, line: int) -> None:
        self.tag, self.attributes, self.file, self.line = tag, attributes, file, line
        self.children: list[Element] = []
        self.text = ""

    @property
    def where(self) -> Location:
        return Location(self.file, self.line)

    def get(self, name: str) -> str:
        if name not in self.attributes:
            raise ModelError(f"<{self.tag}> needs the attribute {name}", self.where)
        return self.attributes[name].strip()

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
