"""Numbers as spreadsheets show them: with a decimal point or comma, thousands separators, or a percent sign."""

import re
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation

from sysmodel.errors import Location, ModelError, Notice, notice

_LARGEST_EXPONENT = 400  # past the range of a double
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,'\u2019\s])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?")


def _signed(cell: str) -> str:
    return cell.replace("\u2212", "-")


def _decimal(text: str) -> Decimal | None:
    try:
        value = Decimal(text.replace(",", ".").removesuffix("%"))
    except InvalidOperation:
        return None
    if not value.is_finite() or abs(value.adjusted()) > _LARGEST_EXPONENT:
        return None
    return value / 100 if text.endswith("%") else value


def is_number(cell: str) -> bool:
    return bool(_GROUPED.fullmatch(_signed(cell))) or _decimal(_signed(cell)) is not None


class Numerals:
    """Reads the numbers of one file. Whether 40.000 is forty or forty thousand is settled by the file's other numbers.

    Where they do not settle it, a point is decimal in a file delimited by commas. Semicolons come from countries that
    group with a point, so there it is an error. With any other delimiter it is decimal, with a warning.
    """

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        self.notices: list[Notice] = []
        self._delimiter = delimiter
        self._decimal_marks: set[str] = set()
        self._group_marks: set[str] = set()
        for cell in set(map(_signed, cells)):
            if _AMBIGUOUS.fullmatch(cell) or not is_number(cell):
                continue
            if grouped := _GROUPED.fullmatch(cell):
                self._group_marks |= {grouped["mark"]} & set(".,")
            self._decimal_marks |= (set(".,") & set(cell)) - {grouped["mark"] if grouped else ""}

    def read(self, cell: str, where: Location) -> Decimal:
        text = _signed(cell)
        grouped = _GROUPED.fullmatch(text)
        if grouped and (not _AMBIGUOUS.fullmatch(text) or self._groups(cell, grouped["mark"], where)):
            text = text.replace(grouped["mark"], "")
        if (value := _decimal(text)) is None:
            raise ModelError(f"{cell!r} is not a number" if cell else "a cell is empty", where)
        return value

    def _groups(self, cell: str, mark: str, where: Location) -> bool:
        """Whether the one mark in an ambiguous number is a thousands separator."""
        if self._group_marks == {mark} and mark not in self._decimal_marks:
            return True
        if mark not in self._group_marks and self._decimal_marks == {mark}:
            return False
        doubt = f"{cell} may have a decimal or a thousands separator"
        if mark == "," or self._delimiter == ";" or "," in self._decimal_marks or mark in self._group_marks:
            hint = f"Write {cell.replace(mark, '')} for thousands. If the mark is decimal, add a fourth place."
            raise ModelError(doubt, where, hint)
        if self._delimiter != "," and not self._group_marks and not self.notices:
            self.notices.append(notice("separator", f"{doubt}; it is read as {float(_signed(cell)):g}", where))
        return False
