"""Which of a model's names a setting means. Letter case counts only where the model has names that differ by it."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from sysmodel.errors import ModelError


def canonical(name: str, known: Collection[str]) -> str:
    """The same text for every spelling that sets the same thing. `known` is empty for a model that ignores case."""
    if name in known:
        return name
    found = [own for own in known if own.upper() == name.upper()]
    return found[0] if len(found) == 1 else name.upper()


def refuse_repeats(names: Iterable[str], known: Collection[str]) -> None:
    first: dict[str, str] = {}
    for name in names:
        if (earlier := first.setdefault(canonical(name, known), name)) != name:
            raise ModelError(f"{earlier} is given twice, the second time as {name}")


def overlaid(settings: Mapping[str, Any], changes: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """The settings, with some of them replaced."""
    changed = {canonical(name, known) for name in changes}
    return {**{name: value for name, value in settings.items() if canonical(name, known) not in changed}, **changes}
