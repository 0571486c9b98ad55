"""Reads an XML file with those that it includes, by XInclude or by Open-PSA's own `<include file=...>`.

Only files in the model's own folder, or below it, are read. Nothing is fetched.
"""

import re
from pathlib import Path
from urllib.parse import unquote

from sysmodel import limits
from sysmodel.errors import ModelError
from sysmodel.readers.xml import Element, read_xml

_MOST_INCLUDES = 1000
_PATH = re.compile(r"xpointer\(\s*((?:/(?:[\w-]+|\*))+)\s*\)")


def _pointed_at(root: Element, include: Element) -> list[Element]:
    """The elements that an `xpointer` picks, which must be a plain path from the root."""
    if not (pointer := include.optional("xpointer")):
        return [root]
    if (path := _PATH.fullmatch(pointer)) is None:
        hint = "Give a plain path, such as xpointer(/opsa-mef/*)."
        raise ModelError(f"xpointer={pointer!r} is not supported", include.where, hint)
    first, *steps = path[1].split("/")[1:]
    found = [root] if first in ("*", root.tag) else []
    for step in steps:
        found = [child for element in found for child in element.children if step in ("*", child.tag)]
    if not found:
        raise ModelError(f"xpointer={pointer!r} matches nothing in {root.file}", include.where)
    return found


class _Includer:
    def __init__(self, model: Path) -> None:
        self._folder = model.parent.resolve()
        self._count = 0
        self._bytes = 0

    def read(self, path: Path, open_files: tuple[Path, ...]) -> Element:
        root = read_xml(path, keep_text=True)
        open_files += (path.resolve(),)
        pending = [root]
        while pending:
            element = pending.pop()
            children = []
            for child in element.children:
                if child.tag == "include":
                    children += _pointed_at(self.read(self._target(child, path, open_files), open_files), child)
                    continue
                children.append(child)
                if child.children:
                    pending.append(child)
            element.children = children
        return root

    def _target(self, include: Element, including: Path, open_files: tuple[Path, ...]) -> Path:
        name, where = include.optional("file") or unquote(include.get("href")), include.where
        if (parse := include.optional("parse", "xml")) != "xml":
            raise ModelError(f"parse={parse!r} is not supported: only XML can be included", where)
        if "xml:base" in include.attributes:
            raise ModelError("xml:base is not supported", where, "Give the whole path in href.")
        path = including.parent / name.replace("\\", "/")
        try:
            if re.match(r"\w+:|//|\\\\", name) or not path.resolve().is_relative_to(self._folder):
                raise ModelError(f"{name} is not in the model's own folder", where)
            if not path.is_file():
                raise ModelError(f"cannot find the included file {name}", where)
            self._bytes += path.stat().st_size
        except (OSError, RuntimeError, ValueError):  # a name that is too long, a loop of links, or a null character
            raise ModelError(f"cannot find the included file {name[:200]!r}", where) from None
        if path.resolve() in open_files:
            cycle = " -> ".join(file.name for file in (*open_files[open_files.index(path.resolve()) :], path))
            raise ModelError(f"these files include each other: {cycle}", where)
        self._count += 1
        if len(open_files) > limits.NESTING:
            raise ModelError(f"includes are nested more than {limits.NESTING} deep", where)
        if self._count > _MOST_INCLUDES:
            raise ModelError(f"there are more than {_MOST_INCLUDES:,} includes", where)
        if self._bytes > limits.FILE_BYTES:
            raise ModelError(f"the included files come to more than {limits.FILE_BYTES // 2**20} MB", where)
        return path


def read_with_includes(path: Path) -> Element:
    """The root element, with each `<include>` replaced by what it names."""
    return _Includer(path).read(path, ())
