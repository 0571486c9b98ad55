"""CSV as spreadsheets save it and open it."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from surebound.studies.designs import Values, check_size
from sysmodel.errors import Location, ModelError
from sysmodel.parsing.text import read_text
from sysmodel.readers.cells import cells as cells_of
from sysmodel.readers.cells import delimiter_of, number

_NAME = re.compile(r"[^\W\d][^\s=]*")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def _header(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """The last row of names before the first row of numbers."""
    found = None
    for index, line in enumerate(lines):
        if found and re.match(r"""[\s"',;|=]*[-+\u2212.,]?\d""", line):
            break
        delimiter = delimiter_of(line)
        names = cells_of(line, delimiter)
        if any(names) and all(_NAME.fullmatch(name) for name in names if name):
            found = (index, delimiter, names)
    return found


def _value(cell: str, commas: bool) -> float:
    value = number(cell, commas)
    return int(value) if cell.lstrip("+-").isdigit() else float(value)


def _points(path: Path, lines: list[str]) -> Iterator[Values]:
    if (header := _header(lines)) is None:
        raise ModelError("there is no row of parameter names", Location(str(path)))
    first, delimiter, names = header
    if len({name.upper() for name in names if name}) < sum(map(bool, names)):
        raise ModelError("a parameter has two columns", Location(str(path), first + 1, 0, lines[first]))
    rows = [(i, cells) for i in range(first + 1, len(lines)) if (cells := cells_of(lines[i], delimiter))]
    commas = any("," in cell for _, cells in rows for cell in cells)
    for index, cells in rows:
        try:
            if len(cells) != len(names):
                raise ModelError(f"this row has {len(cells)} values for {len(names)} columns")
            yield {name: _value(cell, commas) for name, cell in zip(names, cells, strict=True) if name}
        except ModelError as error:
            error.locate(Location(str(path), index + 1, 0, lines[index]))
            raise


def read_points(path: Path) -> list[Values]:
    """A row of names, then a row for each point. Title rows, empty rows and unnamed columns are passed over."""
    lines = read_text(path).split("\n")
    check_size(len(lines) - 100)
    try:
        points = list(_points(path, lines))
    except ModelError as error:
        error.locate(Location(str(path)))
        raise
    if not points:
        raise ModelError("there are no points under the names", Location(str(path)))
    return points


def csv_text(rows: list[dict[str, Any]]) -> str:
    """Text that starts like a formula gets a leading quote, which spreadsheets read as "this is text"."""

    def cell(value: Any) -> Any:
        return "'" + value if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA) else value

    names = list({name: None for row in rows for name in row})
    out = io.StringIO()
    lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows)]
    csv.writer(out).writerows(map(cell, line) for line in lines)
    return "\ufeff" + out.getvalue()
