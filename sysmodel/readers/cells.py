"""The cells of a CSV file, as spreadsheets save them."""

import csv
import re
from decimal import Decimal, InvalidOperation

from sysmodel.errors import ModelError

_LARGEST_EXPONENT = 400  # past the range of a double


def delimiter_of(line: str) -> str:
    """The commonest delimiter in a line. If it has none, a control character, so that it is read as one cell."""
    return max("\x1f,;\t|", key=line.count)


def cells(line: str, delimiter: str) -> list[str]:
    try:
        found = [
            cell.strip().lstrip("'")
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error as error:
        raise ModelError(str(error)) from None
    while found and not found[-1]:
        found.pop()
    return found


def number(cell: str, commas: bool) -> Decimal:
    """`commas` is whether some number in the file has one."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) or (commas and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)):
        raise ModelError(f"{cell} may have a decimal or a thousands separator", hint="Save it with no grouping.")
    try:
        value = Decimal(cell.replace(",", ".").replace("\u2212", "-").removesuffix("%"))
    except InvalidOperation:
        value = Decimal("NaN")
    if not value.is_finite() or abs(value.adjusted()) > _LARGEST_EXPONENT:
        raise ModelError(f"{cell!r} is not a number" if cell else "a cell is empty")
    return value / 100 if cell.endswith("%") else value
