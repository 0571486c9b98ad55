"""Conducts a study: lists its points, opens or creates its file, and sets the driver going."""

import contextlib
import hashlib
import json
import platform
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from mc.options import Options
from surebound.engines import table
from surebound.engines.cluster import connect
from surebound.engines.job import Interrupted
from surebound.inputs import arguments
from surebound.inputs.models import ModelLike, files_of, source_of
from surebound.inputs.options import ForSweep, Settings, reading_of
from surebound.studies import designs, search, sheets, store, study
from surebound.studies.designs import Values
from surebound.studies.driver import Driver
from surebound.studies.plan import Plan, check_same, described
from surebound.studies.search import Seeking
from surebound.studies.specs import Spec, read_spec
from surebound.studies.study import Study
from surebound.version import __version__
from sysmodel.errors import ModelError, Notice
from sysmodel.parsing.settings import refuse_repeats
from sysmodel.parsing.text import recording
from sysmodel.petri.observing import ObservationOptions
from sysmodel.readers.formats import DesignSource, Source, settable
from sysmodel.systems.deviates import with_deviates_named

_KEPT_APART = ("require", "top", "format", "hooks", "no_hooks")  # stored under their own keys, or fixing no number


class _Layout(NamedTuple):
    """A study's points, each of which gives so many `results`, and the text of the model."""

    plan: Plan
    design: str
    varied: list[str]
    points: list[Values]
    results: int
    seeking: Seeking | None
    files: dict[str, str]
    notices: list[Notice]


def _design(specs: Mapping[str, Spec], given: ForSweep) -> str:
    listed = all(isinstance(spec, list) for spec in specs.values())
    design = arguments.one_of("design", given["design"] or (designs.GRID if listed else designs.LHS), designs.DESIGNS)
    twice_listed = given["points"] is not None and (specs or design != designs.GRID)
    if twice_listed or (given["solve_for"] and (given["points"] or given["target"] is None)):
        raise ModelError("--points takes no --vary, --design or --solve-for, and --solve-for needs --target")
    return design


def _lay_out(
    model: ModelLike, given: ForSweep, options: Options, watch: ObservationOptions, times: Sequence[float]
) -> _Layout:
    solve_for = given["solve_for"]
    sheet = None if given["points"] is None else Path(given["points"])
    if solve_for:  # every look at the target shares the risk
        options = replace(options, confidence=1 - (1 - options.confidence) / search.MOST_LOOKS)
    with recording() as read:
        source = source_of(model, **reading_of(given))
        specs = {name: read_spec(name, spec) for name, spec in _named(given["vary"] or {}, source).items()}
        design = _design(specs, given)
        if design != designs.GRID and not specs:
            source, specs = _deviates(source, max(times, default=0.0), given["set"])
        engine = given["engine"]
        settings = dict(given["set"] or {})
        plan = Plan(source, engine, given["measure"], settings, options, watch if engine == table.ESTIMATE else None)
        points = designs.points_of(design, specs, arguments.whole("samples", given["samples"], 2), options.seed)
        notices: list[Notice] = []
        if sheet is not None:
            rows, notices = sheets.read_points(
                sheet, lambda row: plan.works(_timed([_named(row, source)], times[:1], True)[0])
            )
            points = [_named(row, source) for row in rows]
        varied = list({name: None for values in points for name in values})
        points = _timed(points, times, design == designs.GRID and not solve_for)
        found = plan.first_cases(points)
    if len(found) > 1 and (solve_for or design != designs.GRID):
        raise ModelError(f"the model gives {len(found)} results at each point", hint="Pick one with --top or --set.")
    designs.check_size(len(points) * len(found))
    seeking = Seeking(plan, solve_for, specs, points[0]) if solve_for else None
    files = files_of(model) | {name: text for name, text in read.items() if name != str(sheet)}
    varied = [seeking.name] if seeking else varied
    return _Layout(plan, design, varied, points, len(found), seeking, files or described(source, found[0]), notices)


def _definition(layout: _Layout, given: ForSweep, watch: ObservationOptions, times: Sequence[float]) -> dict[str, Any]:
    """All that fixes a study's numbers, as the file keeps it. A study is resumed only with the same."""
    reading = reading_of(given)
    definition = {
        "engine": given["engine"],
        "measure": given["measure"],
        "design": layout.design,
        "varied": layout.varied,
        "vary": dict(given["vary"] or {}),
        "time": times,
        "set": dict(given["set"] or {}),
        "solve_for": layout.seeking and layout.seeking.name,
        "samples": given["samples"] if layout.design in designs.RANDOM else None,
        "seed": layout.plan.options.seed,
        "confidence": given["confidence"],
        "method": given["method"],
        "bias": given["bias"],
        "death_check": given["death_check"],
        **{name: x for name, x in watch._asdict().items() if x is not None},
        "require": reading.get("require"),
        "top": reading.get("top"),
        **{name: str(x) for name, x in reading.items() if name not in _KEPT_APART},
        "points": hashlib.sha256(json.dumps([layout.points, layout.results]).encode()).hexdigest()[:16],
    }
    as_json = json.dumps(definition, default=lambda x: x.tolist() if hasattr(x, "tolist") else list(x))
    return dict(json.loads(as_json))


def conduct(model: ModelLike, path: Path, given: ForSweep) -> Study:
    workers = arguments.workers(given["workers"])
    target = arguments.target(given["target"], given["measure"])
    seconds = None if given["max_seconds"] is None else arguments.between("max_seconds", given["max_seconds"], 0)
    options = arguments.sampling({**given, "seed": _stored_seed(path) if given["seed"] is None else given["seed"]})
    arguments.one_of("engine", given["engine"], table.VERBS)
    watch = arguments.observation(given)
    times = arguments.times(given["time"])
    layout = _lay_out(model, given, options, watch, times)
    definition = _definition(layout, given, watch, times)
    seeking = layout.seeking
    wanted = {"rel_error": given["rel_error"], "replications": options.replications, "target": target}
    meta: dict[str, Any] = {"wanted": wanted, "finished": False}
    with connect(given["scheduler"]) as cluster, store.writing(path) as kept:
        if kept.empty:
            every = ((values, pick) for values in ([] if seeking else layout.points) for pick in range(layout.results))
            meta |= {"model": layout.plan.source.name, "definition": definition, "versions": _versions(), "level": 0.0}
            kept.create(meta, layout.files, (store.Point(i, *point) for i, point in enumerate(every)))
        check_same(kept, definition, layout.files)
        kept.warn((own.code, own.message) for own in layout.notices)
        driver = Driver(layout.plan, kept, workers, seconds, cluster, given["progress"] or (lambda *_: None))
        kept.note(**meta | {"level": driver.level})
        kept.commit()
        try:
            _drive(driver, workers, seeking, target)
        except KeyboardInterrupt:
            raise Interrupted(study.from_store(kept)) from None
        kept.note(finished=not seeking or driver.left > 0)
        return study.from_store(kept)


def _drive(driver: Driver, workers: int, seeking: Seeking | None, target: float | None) -> None:
    if seeking and target is not None:
        seeking.run(driver, target)
        return
    if driver.plan.engine == "exact":
        from surebound.studies.columns import solve_by_columns

        solve_by_columns(driver, workers)
    driver.run()


def _versions() -> dict[str, str]:
    return {
        "surebound": __version__,
        "python": platform.python_version(),
        **{x: version(x) for x in ("numpy", "numba")},
    }


def _stored_seed(path: Path) -> int | None:
    """Whatever is wrong with the file is reported when it is opened for writing."""
    with contextlib.suppress(ModelError, KeyError), store.reading(path) as kept:
        return int(kept.meta()["definition"]["seed"])
    return None


def _named(given: Mapping[str, Any], source: Source) -> dict[str, Any]:
    """`Time` or `TIME` is the mission time, unless the model has a parameter of just that spelling."""
    known = settable(source)
    times = [name for name in given if name.lower() == designs.TIME and (name == designs.TIME or name not in known)]
    refuse_repeats(times, ())
    return {designs.TIME if name in times else name: value for name, value in given.items()}


def _timed(listed: list[Values], times: Sequence[float], gridded: bool) -> list[Values]:
    if len(times) > 1 and (not gridded or designs.TIME in listed[0]):
        raise ModelError("this study takes one --time")
    designs.check_size(len(listed) * len(times))
    return (
        [values | {designs.TIME: values.get(designs.TIME, time)} for values in listed for time in times]
        if times
        else listed
    )


def _deviates(source: Source, time: float, settings: Settings) -> tuple[Source, dict[str, Spec]]:
    if isinstance(source, DesignSource):
        design, deviates = with_deviates_named(source.fixed(settings or {}), time or source.design.default_time or 0.0)
        if deviates:
            return DesignSource(design), dict(deviates)
    raise ModelError("nothing varies: give --vary, or a model that has deviates")
