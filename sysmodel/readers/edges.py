"""Reads a network from a CSV list of its links."""

import re
from collections.abc import Iterator
from pathlib import Path

from sysmodel.errors import Location, ModelError
from sysmodel.parsing.text import read_text
from sysmodel.readers.cells import cells, delimiter_of, number
from sysmodel.readers.graphs import Graph, Item, key, meaning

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
_YES, _NO = ("directed", "true", "yes", "1"), ("undirected", "false", "no", "0", "")


def _header(lines: list[str]) -> tuple[int, str, list[str], tuple[str, str]]:
    """The row of column names. A file of two columns of numbers needs none, and then the row is -1."""
    for index, line in enumerate(lines[:_TITLE_ROWS]):
        names = list(map(key, cells(line, delimiter_of(line))))
        for ends in _ENDS:
            if set(ends) <= set(names):
                if len({name for name in names if name}) < sum(map(bool, names)):
                    raise ModelError("two columns have one name")
                return index, delimiter_of(line), names, ends
    first = next((line for line in lines if line.strip()), "")
    if re.fullmatch(r"\d+ \d+", " ".join(cells(first, delimiter_of(first)))):
        return -1, delimiter_of(first), list(_ENDS[0]), _ENDS[0]
    raise ModelError("no row names the columns", hint="Name two of them source and target, or from and to.")


def _links(path: Path, lines: list[str]) -> Iterator[Item]:
    first, delimiter, names, ends = _header(lines)
    rows = [(i, row) for i in range(first + 1, len(lines)) if (row := cells(lines[i], delimiter))]
    commas = any("," in cell for _, row in rows for name, cell in zip(names, row, strict=False) if meaning(name))
    for index, row in rows:
        where, given = Location(str(path), index + 1, 0, lines[index]), dict(zip(names, row, strict=False))
        try:
            if len(row) > len(names) or not all(given.get(end) for end in ends):
                problem = f"has {len(row)} values for {len(names)} columns" if len(row) > len(names) else "lacks an end"
                raise ModelError(f"this row {problem}", hint="Is there a decimal comma?" * (len(row) > len(names)))
            if tuple(key(given[end]) for end in ends) == ends:
                raise ModelError("the row of column names appears again here")
            if (way := given.get("directed", "").lower()) not in (*_YES, *_NO):
                raise ModelError(f"directed is true or false, not {way!r}")
            data = {name: number(cell, commas) for name, cell in given.items() if cell and meaning(name)}
        except ModelError as error:
            error.locate(where)
            raise
        yield Item((given[ends[0]], given[ends[1]]), data, where, way in _YES or key(given.get("type", "")) == _YES[0])


def read_edges(path: Path) -> Graph:
    try:
        return Graph(str(path), [], list(_links(path, read_text(path).split("\n"))))
    except ModelError as error:
        error.locate(Location(str(path)))
        raise
