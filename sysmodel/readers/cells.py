"""The rows and cells of a CSV file, as spreadsheets save them."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from sysmodel.errors import Location, ModelError

NOTES = frozenset(("note", "notes", "comment", "comments", "remark", "remarks", "description", "desc"))
_NO_DELIMITER = "\x1f"


class Row(NamedTuple):
    cells: list[str]
    where: Location


def delimiter_of(line: str) -> str:
    """A single column has none to find. What is in quotes or brackets does not count."""
    return max(_NO_DELIMITER + ",;\t|", key=re.sub(r'"[^"]*"|\([^()]*\)', "", line).count)


def _trimmed(record: list[str]) -> list[str]:
    found = [cell.strip().lstrip("'") for cell in record]
    while found and not found[-1]:
        found.pop()
    return found


def first_cells(lines: Sequence[str], delimiter: str) -> list[str]:
    """The row that starts on the first of these lines, which may be a title and so need not be sound CSV."""
    try:
        return _trimmed(next(csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return []


def rows(file: str, lines: Sequence[str], start: int, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty, from the line of index `start`. A cell in quotes may run over several lines."""
    ended = chain((line + "\n" for line in islice(lines, start, None)), ["\n"])  # an open quote takes the extra line
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    while (index := start + reader.line_num) < len(lines):
        where = Location(file, index + 1, 0, lines[index])
        try:
            record = next(reader)
        except csv.Error as error:
            raise ModelError(str(error), where) from None
        end = start + reader.line_num
        whole_rows = sum(line.count(delimiter) >= max(len(record) - 1, 1) for line in lines[index:end])
        if end > len(lines) or (whole_rows > 1 and lines[index].count(delimiter) >= len(record) - 1):
            raise ModelError("a quote opens in this row, and takes in the rows below", where, "Close it, or remove it.")
        if cells := _trimmed(record):
            yield Row(cells, where)


def check_width(cells: Sequence[str], names: Sequence[str], numeric: Sequence[bool], delimiter: str) -> None:
    """Refuse a row that is too long, or in which a number's own comma has pushed its digits into the next column."""
    if len(cells) > len(names):
        hint = "Is there a decimal comma, or a thousands separator?"
        raise ModelError(f"this row has {len(cells)} values for {len(names)} columns", hint=hint)
    for at in range(1, len(cells) if delimiter == "," else 0):
        spare = not numeric[at] and (not names[at] or names[at].lower() in NOTES)
        joined = f"{cells[at - 1]},{cells[at]}"
        if spare and numeric[at - 1] and re.fullmatch(r"-?(0,\d+|\d{1,3},\d{3}|\d,\d+[eE][-+]?\d+)%?", joined):
            hint = "Write numbers with a decimal point, and no thousands separator."
            raise ModelError(f"{joined} may be one number, split over two columns", hint=hint)
