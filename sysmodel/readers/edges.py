"""Reads a network from a CSV list of its links."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from sysmodel.errors import Location, ModelError, notice
from sysmodel.parsing.text import read_text
from sysmodel.readers.cells import Row, check_width, delimiter_of, first_cells, rows
from sysmodel.readers.failure_data import meaning
from sysmodel.readers.graphs import Graph, Item, key
from sysmodel.readers.numerals import Numerals, is_number
from sysmodel.readers.unread_attributes import is_directed

_ENDS = (
    ("source", "target"),
    ("source", "destination"),
    ("from", "to"),
    ("src", "dst"),
    ("node1", "node2"),
    ("node_1", "node_2"),
    ("node_a", "node_b"),
    ("u", "v"),
)
_TITLE_ROWS = 50


class _Header(NamedTuple):
    """The row of column names, on the line of index `at`. Two columns of numbers need none, and then `at` is None."""

    at: int | None
    delimiter: str
    names: list[str]
    ends: tuple[int, int]

    @property
    def numeric(self) -> list[bool]:
        return [meaning(name, "link") is not None for name in self.names]


def _header(file: str, lines: list[str]) -> _Header:
    for index, line in enumerate(lines[:_TITLE_ROWS]):
        delimiter = delimiter_of(line)
        names = [" ".join(name.split()) for name in first_cells(lines[index : index + _TITLE_ROWS], delimiter)]
        keys = list(map(key, names))
        for a, b in _ENDS:
            if a in keys and b in keys:
                if twice := next((name for name in keys if name and keys.count(name) > 1), None):
                    raise ModelError(f"two columns have one name, {twice}", Location(file, index + 1, 0, line))
                return _Header(index, delimiter, names, (keys.index(a), keys.index(b)))
    first = next((line for line in lines if line.strip()), "")
    if re.fullmatch(r"\d+ \d+", " ".join(first_cells([first], delimiter_of(first)))):
        return _Header(None, delimiter_of(first), list(_ENDS[0]), (0, 1))
    raise ModelError("no row names the columns", Location(file), "Name two of them source and target, or from and to.")


def _check_titles(graph: Graph, lines: list[str], header: _Header) -> None:
    """A row above the names that looks like a link is no title. Sorting a sheet leaves such rows."""
    for index in range(header.at or 0):
        cells = first_cells([lines[index]], header.delimiter)
        if max(header.ends) < len(cells) <= len(header.names) and all(cells[end] for end in header.ends):
            numbers = any(numeric and is_number(cell) for numeric, cell in zip(header.numeric, cells, strict=False))
            bearing = numbers or all(cells[end].isdigit() for end in header.ends)
            where = Location(graph.name, index + 1, 0, lines[index])
            graph.unused.add("row", f"{index + 1} (above the column names)", where, bearing=bearing)


def _shown(name: str, cell: str) -> str:
    """A cell, with the percent sign that its column's name gives it."""
    meant = meaning(name, "link")
    return f"{cell}%" if meant and meant.percent and not cell.endswith("%") else cell


def _link(row: Row, header: _Header, numerals: Numerals) -> Item:
    check_width(row.cells, header.names, header.numeric, header.delimiter)
    ends = tuple(row.cells[end] if end < len(row.cells) else "" for end in header.ends)
    if not all(ends):
        raise ModelError("this row lacks an end")
    if list(map(key, ends)) == [key(header.names[end]) for end in header.ends]:
        raise ModelError("the row of column names appears again here")
    attributes: dict[str, Any] = {}
    one_way = []
    for at, (name, cell) in enumerate(zip(header.names, row.cells, strict=False)):
        if not cell or at in header.ends or (at == 0 and not name):  # pandas and R number their rows in that column
            continue
        if meant := meaning(name, "link"):
            value = numerals.read(_shown(name, cell), row.where)
            attributes[name] = value * 100 if meant.percent else value
        elif name.lower() == "directed" or (name.lower() == "type" and cell.lower() in ("directed", "undirected")):
            one_way.append(is_directed(cell, row.where))
        else:
            attributes[name or f"{at + 1} (unnamed)"] = cell
    if len(set(one_way)) > 1:
        raise ModelError("the columns type and directed disagree")
    return Item(ends, attributes, row.where, any(one_way))


def read_edges(path: Path) -> Graph:
    graph = Graph(str(path), noun="column")
    lines = read_text(path).split("\n")
    header = _header(graph.name, lines)
    _check_titles(graph, lines, header)
    body = list(rows(graph.name, lines, header.at or 0, header.delimiter))[0 if header.at is None else 1 :]
    cells = (pair for row in body for pair in zip(header.names, row.cells, strict=False))
    numerals = Numerals((_shown(name, cell) for name, cell in cells if meaning(name, "link")), header.delimiter)
    for row in body:
        try:
            graph.links.append(_link(row, header, numerals))
        except ModelError as error:
            error.locate(row.where)
            raise
    graph.notices += numerals.notices
    marked = [row.where for row in body if row.cells[0].startswith(("#", "//"))]
    if 0 < len(marked) < len(body):
        graph.notices.append(notice("comment", "CSV has no comments, so this row is read as a link", marked[0]))
    return graph
