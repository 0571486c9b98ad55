"""A study as results. Opening one reads only text and numbers, and runs nothing."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from surebound.inputs.models import PathLike
from surebound.results.entries import Missing, Results, Target
from surebound.studies.analysis import analyse
from surebound.studies.designs import TIME, Values
from surebound.studies.records import Solved, from_json
from surebound.studies.store import Store, reading
from sysmodel.errors import Location, ModelError, Notice


@dataclass(frozen=True)
class Study(Results[Solved | Missing]):
    """One entry for each point, in order. `files` and `points` are left out of the JSON."""

    complete: bool
    options: dict[str, Any]
    versions: dict[str, str]
    analysis: dict[str, Any]
    points: list[Values] = field(metadata={"hidden": True})
    files: dict[str, str] = field(metadata={"hidden": True})


def from_store(store: Store) -> Study:
    meta, rows = store.meta(), list(store.points())
    definition, target, level = meta["definition"], meta["wanted"]["target"], meta["level"]
    entries: list[Solved | Missing] = []
    for point, text, error in rows:
        if text is None:
            varied, status = {k: x for k, x in point.values.items() if k != TIME}, "failed" if error else "waiting"
            entries.append(
                Missing(definition["measure"], point.values.get(TIME), varied, definition["engine"], 0.0, status, error)
            )
        else:
            entry = from_json(definition["engine"], text)
            entries.append(entry if target is None else replace(entry, target=Target.of(target, entry)))
    points = [point.values for point, _, _ in rows]
    return Study(
        "sweep",
        meta["model"],
        tuple(Notice(*found) for found in store.warnings()),
        tuple(entries),
        meta["finished"] and all(point.level is not None and point.level <= level for point, _, _ in rows),
        definition | meta["wanted"],
        meta["versions"],
        analyse(definition, target, points, entries),
        points,
        store.files(),
    )


def load_study(path: PathLike) -> Study:
    """Read a study, finished or still running."""
    with reading(Path(path)) as store:
        try:
            return from_store(store)
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise ModelError(f"the study is damaged: {error!r}", Location(str(path))) from None
