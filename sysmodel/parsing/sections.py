"""Walks the tables of a TOML document, or of the same thing in Python, with errors that name the line."""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from sysmodel import limits
from sysmodel.errors import Location, ModelError, suggest

_RANGE = re.compile(r"(.*?)(\d{1,9})-(\d+)")
_MOST_DIGITS = 9
_KEY = r"""(?:"[^"\n]*"|'[^'\n]*'|[\w-]+)"""
_PLACES = re.compile(rf"^\s*\[\[?\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*\]|^\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*=")


class Places:
    """Where each table and key starts. tomllib keeps no positions, so the lines are scanned for them."""

    def __init__(self, file: str, text: str = "") -> None:
        self.file = file
        self._lines = text.split("\n")

    @functools.cached_property
    def _starts(self) -> dict[tuple[str, ...], int]:
        starts: dict[tuple[str, ...], int] = {}
        table: tuple[str, ...] = ()
        counts: dict[tuple[str, ...], int] = {}
        for number, line in enumerate(self._lines, 1):
            if found := _PLACES.match(line):
                keys = tuple(key.strip("\"'") for key in re.findall(_KEY, found[1] or found[2]))
                if found[1] and line.lstrip().startswith("[["):
                    counts[keys] = counts.get(keys, 0) + 1
                    keys += (str(counts[keys]),)
                table, path = (keys, keys) if found[1] else (table, table + keys)
                for length in range(1, len(path) + 1):
                    starts.setdefault(path[:length], number)
        return starts

    def find(self, path: tuple[str, ...]) -> Location:
        line = next((self._starts[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self._starts), 0)
        return Location(self.file, line, 0, self._lines[line - 1] if line else "")


class Section:
    """A value, and the keys that lead to it."""

    def __init__(self, value: Any, places: Places, path: tuple[str, ...] = ()) -> None:
        self.value, self._places, self.path = value, places, path

    @property
    def where(self) -> Location:
        return self._places.find(self.path)

    def error(self, message: str, hint: str = "") -> ModelError:
        return ModelError(f"{'.'.join(self.path)}: {message}" if self.path else message, self.where, hint)

    @contextmanager
    def blame(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            raise (error if error.where else self.error(error.message, error.hint)) from None

    def _expect(self, kind: Any, words: str) -> Any:
        if not isinstance(self.value, kind) or (isinstance(self.value, bool) and kind is not bool):
            raise self.error(f"expected {words}, not {str(self.value)[:60]!r}")
        return self.value

    def text(self) -> str:
        return str(self._expect(str, "a name or text in quotes"))

    def integer(self) -> int:
        return int(self._expect(int, "a whole number"))

    def number(self) -> float:
        return float(self._expect(int | float, "a number"))

    def flag(self) -> bool:
        return bool(self._expect(bool, "true or false"))

    def entries(self) -> dict[str, "Section"]:
        table = self._expect(Mapping, "a table")
        return {str(key): Section(value, self._places, (*self.path, str(key))) for key, value in table.items()}

    def table(self, *allowed: str, required: Sequence[str] = ()) -> dict[str, "Section"]:
        """The entries of a table with fixed keys. Any other key is a typo."""
        entries = self.entries()
        for key, entry in entries.items():
            if key not in (*allowed, *required):
                known = [*required, *allowed]
                raise entry.error("unknown key", suggest(key, known) or f"The keys here are {', '.join(known)}.")
        for key in required:
            if key not in entries:
                raise self.error(f"{key} is missing")
        return entries

    def items(self) -> list["Section"]:
        listed = self._expect(list | tuple, "a list")
        return [Section(value, self._places, (*self.path, str(i))) for i, value in enumerate(listed, 1)]

    def named(self) -> Iterator[tuple[str, "Section"]]:
        """Entries whose keys may have dots in them, which TOML reads as nested tables unless they are quoted."""
        for key, entry in self.entries().items():
            if isinstance(entry.value, Mapping) and entry.value and all(str(k)[:1].isdigit() for k in entry.value):
                yield from ((f"{key}.{rest}", inner) for rest, inner in entry.named())
            else:
                yield key, entry

    def expand(self, name: str) -> list[str]:
        """`P.1-3` is P.1, P.2 and P.3. A name in backquotes is never a range."""
        if len(name) > 2 and name[0] == name[-1] == "`":
            return [name[1:-1]]
        if (found := _RANGE.fullmatch(name)) is None:
            return [name]
        if len(found[3]) > _MOST_DIGITS:
            if not found[1].strip("0123456789"):  # a link between two nodes with long numbers
                return [name]
            message = f"the numbers of a range have at most {_MOST_DIGITS} digits"
            raise self.error(message, "A name in backquotes is never a range.")
        stem = found[1]
        first = int(found[2])
        last = int(found[3])
        if not 0 <= last - first < limits.ARRAY_ELEMENTS:
            raise self.error(f"the range {name} must run upwards, over at most {limits.ARRAY_ELEMENTS:,} names")
        return [f"{stem}{i:0{len(found[2])}}" for i in range(first, last + 1)]

    def names(self) -> tuple[str, ...]:
        """A name or a list of them, with ranges expanded."""
        listed = [self] if isinstance(self.value, str) else self.items()
        return tuple(name for item in listed for name in item.expand(item.text()))


def literal_name(name: str) -> str:
    """A name written so that `expand` gives it back."""
    return f"`{name}`" if _RANGE.fullmatch(name) or name.startswith("`") else name
