"""Errors and notices, each carrying the place in the user's file that caused it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches

_QUOTED_WIDTH = 160
_COMPARED_LETTERS = 100  # difflib's time is quadratic in the length of a name


@dataclass(frozen=True, slots=True)
class Location:
    """A place in a file. Line and column count from 1; 0 means unknown."""

    file: str
    line: int = 0
    column: int = 0
    text: str = field(default="", compare=False)

    def __str__(self) -> str:
        return ":".join([self.file, *(str(number) for number in (self.line, self.column) if number)])

    def quote(self) -> str:
        """The source line, cut down to the part around the column."""
        begin = max(0, self.column - _QUOTED_WIDTH // 2) if len(self.text) > _QUOTED_WIDTH else 0
        part = "".join(c if c.isprintable() else " " for c in self.text[begin : begin + _QUOTED_WIDTH])
        return f"{self.line} | {part.strip()}"


class SureboundError(Exception):
    """The base of every error that surebound raises. It says where, what was found, and what to do.

    Parameters
    ----------
    message : str
        What was found.
    where : Location, optional
        The file, line and column, if they are known.
    hint : str, optional
        What to do about it.

    Examples
    --------
    >>> import surebound
    >>> try:
    ...     surebound.load("missing.ast")
    ... except surebound.SureboundError as error:
    ...     print(error.where.file)
    missing.ast
    """

    def __init__(self, message: str, where: Location | None = None, hint: str = "") -> None:
        super().__init__(message, where, hint)
        self.message, self.where, self.hint = message, where, hint

    def __str__(self) -> str:
        lines = [f"{self.where}: {self.message}" if self.where else self.message]
        if self.where and self.where.text.strip():
            lines.append(self.where.quote())
        if self.hint:
            lines.append(self.hint)
        return "\n  ".join(lines)

    def locate(self, where: Location | None) -> None:
        """Give the error a place, unless it already has a closer one."""
        self.where = self.where or where


class ModelError(SureboundError):
    """The model, its hooks or an option is wrong.

    Parameters
    ----------
    message, where, hint
        As for `SureboundError`.

    Examples
    --------
    >>> import surebound
    >>> try:
    ...     surebound.check("triad.ast", set={"LAMDA": 1e-3})
    ... except surebound.ModelError as error:
    ...     print(error.hint)
    Did you mean LAMBDA?
    """


class LimitError(SureboundError):
    """The input is sound, but the work it asks for is past a documented limit.

    Parameters
    ----------
    message, where, hint
        As for `SureboundError`.

    Attributes
    ----------
    partial : Results or None
        The results that were finished before the limit was met.

    Examples
    --------
    >>> import surebound
    >>> try:
    ...     surebound.exact("triad.ast", max_states=2)
    ... except surebound.LimitError as error:
    ...     print(error.message)
    the chain is larger than 2 states
    """

    partial: object = None


class TooManyStates(LimitError):
    """A Markov chain is larger than it may be."""


@dataclass(frozen=True, slots=True)
class Notice:
    """A warning that travels with the results, in their `warnings`.

    Parameters
    ----------
    code : str
        A short name for the kind of warning, for programs to test.
    message : str
        The warning, with its place in the file if it has one.

    Examples
    --------
    >>> import surebound
    >>> model = surebound.ModelBuilder(time=10)
    >>> up = model.variable("up", 0, 1, start=1)
    >>> model.recovery(to={up: 0}, mean=1.0, deviation=0.5)
    >>> model.death("down", up == 0)
    >>> [warning.code for warning in surebound.exact(model, exponential=True).warnings]
    ['assumed-law']
    """

    code: str
    message: str


def notice(code: str, message: str, where: Location | None = None) -> Notice:
    return Notice(code, f"{where}: {message}" if where else message)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence naming the known name nearest to a misspelt one, or nothing."""
    spellings = {candidate.upper(): candidate for candidate in known}
    nearest = get_close_matches(name.upper()[:_COMPARED_LETTERS], spellings, n=1, cutoff=0.5)
    return f"Did you mean {spellings[nearest[0]]}?" if nearest else ""
