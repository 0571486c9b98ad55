"""A study as results. Opening one reads only text and numbers, and runs nothing."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from surebound.inputs.options import PathLike
from surebound.results.entries import Missing, Results, Target
from surebound.studies.analysis import analyse
from surebound.studies.designs import TIME, Values
from surebound.studies.records import Solved, from_json
from surebound.studies.store import Store, reading
from sysmodel.errors import Location, ModelError, Notice


@dataclass(frozen=True)
class Study(Results[Solved | Missing]):
    """The `Results` of a sweep, with one entry for each point, in order. A point with no answer is `Missing`.

    Attributes
    ----------
    complete
        Whether every point has the precision that was asked for.
    options, versions
        What the study was made with.
    analysis
        A tornado, percentiles, Sobol indices, or the value that was solved for.
    points, files
        Each point's parameters, and the text of the model. These are left out of the JSON.

    Examples
    --------
    >>> study = surebound.sweep("triad.ast", vary={"POOL": [1, 2]}, engine="exact", out="pool.study")
    >>> study.complete, study.points
    (True, [{'POOL': 1}, {'POOL': 2}])
    """

    complete: bool
    options: dict[str, Any]
    versions: dict[str, str]
    analysis: dict[str, Any]
    points: list[Values] = field(metadata={"hidden": True})
    files: dict[str, str] = field(metadata={"hidden": True})


def from_store(store: Store) -> Study:
    meta = store.meta()
    rows = list(store.points())
    definition = meta["definition"]
    target = meta["wanted"]["target"]
    level = meta["level"]
    entries: list[Solved | Missing] = []
    for point, text, error in rows:
        if text is None:
            varied = {k: x for k, x in point.values.items() if k != TIME}
            status = "failed" if error else "waiting"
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
    """Read a study, finished or still running. Nothing in it is run.

    Parameters
    ----------
    path
        The file that `sweep` was given as `out`.

    Returns
    -------
    Study

    Examples
    --------
    >>> _ = surebound.sweep("triad.ast", vary={"POOL": [1, 2]}, engine="exact", out="pool.study")
    >>> len(surebound.load_study("pool.study"))
    2
    """
    with reading(Path(path)) as store:
        try:
            return from_store(store)
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise ModelError(f"the study is damaged: {error!r}", Location(str(path))) from None
