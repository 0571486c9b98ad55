"""CSV as spreadsheets save it and open it."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from surebound.studies.designs import Values, check_size
from sysmodel.errors import Location, ModelError, Notice
from sysmodel.parsing.text import read_text
from sysmodel.parsing.unused import Unused
from sysmodel.readers.cells import NOTES, Row, check_width, delimiter_of, first_cells, rows
from sysmodel.readers.numerals import Numerals, is_number

_NAME = re.compile(r"[^\W\d][^\s=]*")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_LABELS = NOTES | {"label", "name", "title", "scenario", "case"}
_LIKE_A_VALUE = re.compile(r"[-+\u2212=(.,]*\d\S*( \S{1,5})?|=.*|#\S+[!?A]|true|false|inf|nan", re.IGNORECASE)
_HEADER_LINES = 50  # the most that a row of names can run over


class Sheet(NamedTuple):
    points: list[Values]
    notices: list[Notice]


def _header(lines: list[str]) -> tuple[int, str] | None:
    """The line and the delimiter of the row of names.

    It is the last row without numbers before the first that starts with one. If none does, since the rows start with
    their notes, it is the first of the widest.
    """
    found: list[tuple[int, str, list[str]]] = []
    for index, line in enumerate(lines):
        if found and re.match(r"""[\s"',;|=]*[-+\u2212.,]?\d""", line):
            return next((at, delimiter) for at, delimiter, names in found if names == found[-1][2])
        delimiter = delimiter_of(line)
        names = first_cells(lines[index : index + _HEADER_LINES], delimiter)
        if found and any(map(is_number, first_cells([line], found[-1][1])[1:])) and _has_notes(found[-1][2]):
            return found[-1][:2]
        if any(map(_NAME.fullmatch, names)) and not any(map(is_number, names)):
            found.append((index, delimiter, names))
    return max(found, key=lambda row: len(row[2]))[:2] if found else None


def _has_notes(names: list[str]) -> bool:
    return len(names) > 1 and names[0].lower() in _LABELS


def _is_notes(name: str, cells: list[str]) -> bool:
    """A column with a number in it holds values, unless its name says otherwise, so a mistyped value is an error."""
    filled = [cell for cell in cells if cell]
    if name.lower() in _LABELS:
        return len(filled) < len(cells) or not all(map(is_number, filled))
    return not any(map(is_number, filled)) and not (filled and all(map(_LIKE_A_VALUE.fullmatch, filled)))


def _value(cell: str, numerals: Numerals, where: Location) -> float:
    value = numerals.read(cell, where)
    whole = value.as_tuple().exponent == 0 and not re.search(r"[eE%]|[.,]$", cell)
    return int(value) if whole else float(value)


def _cell(row: Row, at: int) -> str:
    return row.cells[at] if at < len(row.cells) else ""


def _points(names: list[str], numeric: list[bool], body: list[Row], delimiter: str) -> Sheet:
    columns = [at for at in range(len(names)) if numeric[at]]
    numerals = Numerals((_cell(row, at) for row in body for at in columns), delimiter)
    points: list[Values] = []
    for row in body:
        try:
            check_width(row.cells, names, numeric, delimiter)
            if len(row.cells) <= columns[-1]:
                raise ModelError(f"this row has {len(row.cells)} values for {len(names)} columns")
        except ModelError as error:
            error.locate(row.where)
            raise
        points.append({names[at]: _value(row.cells[at], numerals, row.where) for at in columns})
    return Sheet(points, numerals.notices)


def read_points(path: Path, accepts: Callable[[Values], bool] = lambda _: False) -> Sheet:
    """A row of names, then a row for each point. Title rows, empty rows and columns of notes are passed over.

    `accepts` says whether the model takes a point. It tells a column of notes from a parameter that has no numbers.
    """
    lines = read_text(path).split("\n")
    check_size(len(lines) - 100)
    if (header := _header(lines)) is None:
        raise ModelError("there is no row of parameter names", Location(str(path)))
    (names, where), *body = rows(str(path), lines, *header)
    if len({name for name in names if name}) < sum(map(bool, names)):
        raise ModelError("a parameter has two columns", where)
    if not body:
        raise ModelError("there are no points under the names", Location(str(path)))
    numeric = [bool(name) and not _is_notes(name, [_cell(row, at) for row in body]) for at, name in enumerate(names)]
    if not any(numeric):
        raise ModelError("no column holds numbers", body[0].where)
    points, notices = _points(names, numeric, body, header[1])
    unused = Unused()
    for index, line in enumerate(lines[: header[0]]):
        if (cells := first_cells([line], header[1])) and sum(map(is_number, cells)) >= sum(numeric):
            unused.add("row", f"{index + 1} (above the column names)", Location(str(path), index + 1))
    for at, name in enumerate(names):
        if name and not numeric[at]:
            if accepts(points[0] | {name: 1}):
                row = next(row for row in body if not is_number(_cell(row, at)))
                raise ModelError(f"{name} is a parameter, and {_cell(row, at)!r} is not a number", row.where)
            unused.add("column", name, where, harmless=_LABELS)
        elif not name and at > 0 and any(_cell(row, at) for row in body):  # the first may number the rows
            unused.add("column", f"{at + 1} (unnamed)", where)
    return Sheet(points, notices + unused.notices())


def csv_text(rows: list[dict[str, Any]]) -> str:
    """Text that starts like a formula gets a leading quote, which spreadsheets read as "this is text"."""

    def cell(value: Any) -> Any:
        return "'" + value if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA) else value

    names = list({name: None for row in rows for name in row})
    out = io.StringIO()
    lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows)]
    csv.writer(out).writerows(map(cell, line) for line in lines)
    return "\ufeff" + out.getvalue()
