"""What every reader does with input that nothing used: an element, attribute, column or key.

A reader passes each name that it did not consume to `Unused.add`, with the names that it would have understood
there. A harmless name (layout, labels, coordinates) is dropped. One that plainly bears on the answer is an error.
The rest make one warning, so that a file with a user's own extra columns keeps working.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from difflib import get_close_matches

from sysmodel.errors import Location, ModelError, Notice, notice

_MISSPELT = 0.85  # a name this like a known one, by difflib's ratio, is taken for a slip
_NEAR = 0.6  # and one this like it is worth mentioning
_MOST_LISTED = 8
_LONGEST_COMPARED = 100


def folded(name: object) -> str:
    """A name without its letter case, spacing or Unicode form."""
    return re.sub(r"\s+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def _key(name: str) -> str:
    return re.sub(r"[_-]", "", folded(name))[:_LONGEST_COMPARED]


def _nearest(name: str, known: Iterable[str], likeness: float) -> str | None:
    spellings = {_key(candidate): candidate for candidate in known}
    return next((spellings[found] for found in get_close_matches(_key(name), spellings, 1, likeness)), None)


class Unused:
    """Gathers what one reading left unused."""

    def __init__(self) -> None:
        self._seen: set[tuple[str, str]] = set()
        self._ignored: list[tuple[str, Location | None]] = []

    def add(
        self,
        kind: str,
        name: str,
        where: Location | None,
        known: Collection[str] = (),
        harmless: Collection[str] = (),
        bearing: bool = False,
    ) -> None:
        """Report a `kind` of thing, such as "column", once for each name.

        It is an error if the reader knows that it has a `bearing` on the answer, or if it looks like a misspelling
        of one of the `known` names, which are those that do.
        """
        if (kind, name) in self._seen and not bearing:
            return
        self._seen.add((kind, name))
        if not bearing and _key(name) in map(_key, harmless):
            return
        near = _nearest(name, known, _NEAR)
        if bearing or _nearest(name, known, _MISSPELT):
            hint = f"The nearest name that is read is {near}." if near else ""
            raise ModelError(f"the {kind} {name} is not read, and could change the answer", where, hint)
        self._ignored.append((f"the {kind} {name}" + (f" (nearest known: {near})" if near else ""), where))

    def notices(self) -> list[Notice]:
        """One warning for all that was ignored, or none."""
        if not self._ignored:
            return []
        (first, place), *others = self._ignored[:_MOST_LISTED]
        listed = [first, *(f"{what} at {where}" if where and where != place else what for what, where in others)]
        if len(self._ignored) > _MOST_LISTED:
            listed.append(f"and {len(self._ignored) - _MOST_LISTED:,} more")
        return [notice("ignored", f"not read, and so ignored: {'; '.join(listed)}", place)]


def look_alikes(kind: str, names: Iterable[tuple[str, Location | None]]) -> list[Notice]:
    """One warning of names that differ only in letter case, spacing or Unicode form, and stand for two things."""
    spellings: dict[str, dict[str, Location | None]] = {}
    for name, where in names:
        spellings.setdefault(folded(name), {}).setdefault(name, where)
    groups = [group for group in spellings.values() if len(group) > 1]
    if not groups:
        return []
    listed = [" and ".join(map(repr, group)) for group in groups[:_MOST_LISTED]]
    if len(groups) > _MOST_LISTED:
        listed.append(f"and {len(groups) - _MOST_LISTED:,} more")
    message = f"these {kind} differ only in case, spacing or Unicode form, and are kept apart: {'; '.join(listed)}"
    return [notice("look-alike", message, list(groups[0].values())[1])]
