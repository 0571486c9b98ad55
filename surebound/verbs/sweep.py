"""The verb `sweep`."""

import contextlib
import hashlib
import json
import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from surebound.engines.job import Interrupted, Progress
from surebound.inputs import arguments
from surebound.inputs.models import ModelLike, PathLike, Reading, Settings, Times, files_of, source_of
from surebound.version import __version__
from sysmodel import measures
from sysmodel.errors import ModelError
from sysmodel.parsing.text import recording
from sysmodel.readers.formats import DesignSource, Source

if TYPE_CHECKING:
    from surebound.studies.designs import Values
    from surebound.studies.driver import Driver
    from surebound.studies.search import Seeking
    from surebound.studies.specs import Spec
    from surebound.studies.study import Study

ENGINES = ("estimate", "bounds", "exact")


def sweep(
    model: ModelLike,
    *,
    out: PathLike,
    vary: Mapping[str, Any] | None = None,
    points: PathLike | None = None,
    design: str | None = None,
    samples: int = 256,
    engine: str = "estimate",
    solve_for: str | None = None,
    target: float | None = None,
    time: Times = None,
    set: Settings = None,
    measure: str = measures.UNRELIABILITY,
    rel_error: float = 0.01,
    replications: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    confidence: float = 0.95,
    workers: int | None = None,
    method: str = "auto",
    bias: float = 0.5,
    death_check: int = 1,
    warmup: float | None = None,
    observe: str | Iterable[str] | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> "Study":
    """Solve a model at many points, and keep the work in the study file `out`. The same call again resumes it.

    `vary` maps each parameter to a list of values, or to text as on the command line. docs/studies.md has the rest.
    """
    from surebound.engines.cluster import connect
    from surebound.studies import designs, search, sheets, store, study
    from surebound.studies.driver import Driver
    from surebound.studies.plan import Plan, check_same, described

    path, threads, wanted = Path(out), arguments.workers(workers), arguments.target(target, measure)
    budget = None if max_seconds is None else arguments.between("max_seconds", max_seconds, 0)
    seed = _stored_seed(path) if seed is None else seed
    options = arguments.sampling(seed, method, rel_error, replications, confidence, bias, death_check)
    arguments.one_of("engine", engine, ENGINES)
    watch = arguments.watching(measure, method, warmup, observe)
    specs, times = _specs(vary or {}), arguments.times(time)
    design = design or (designs.GRID if all(isinstance(spec, list) for spec in specs.values()) else designs.LHS)
    arguments.one_of("design", design, designs.DESIGNS)
    if (points is not None and (specs or design != designs.GRID)) or (solve_for and (points or wanted is None)):
        raise ModelError("--points takes no --vary, --design or --solve-for, and --solve-for needs --target")
    with recording() as files:
        source = source_of(model, **reading)
        if design != designs.GRID and not specs:
            source, specs = _deviates(source, max(times, default=0.0), set)
        if solve_for:  # every look at the target shares the risk
            options = replace(options, confidence=1 - (1 - options.confidence) / search.MOST_LOOKS)
        plan = Plan(source, engine, measure, dict(set or {}), options, watch if engine == "estimate" else None)
        listed = designs.points_of(design, specs, arguments.whole("samples", samples, 2), options.seed)
        listed = (
            listed
            if points is None
            else [dict(zip(_named(row), row.values(), strict=True)) for row in sheets.read_points(Path(points))]
        )
        varied = list({name: None for values in listed for name in values})
        listed = _timed(listed, times, design == designs.GRID and not solve_for)
        found = plan.first_cases(listed)
    if len(found) > 1 and (solve_for or design != designs.GRID):
        raise ModelError(f"the model gives {len(found)} results at each point", hint="Pick one with --top or --set.")
    designs.check_size(len(listed) * len(found))
    seeking = search.Seeking(plan, solve_for, specs, listed[0]) if solve_for else None
    files = files_of(model) | {
        name: text for name, text in files.items() if points is None or name != str(Path(points))
    }
    files = files or described(source, found[0])
    definition = {
        "engine": engine,
        "measure": measure,
        "design": design,
        "varied": [seeking.name] if seeking else varied,
        "vary": dict(vary or {}),
        "time": times,
        "set": dict(set or {}),
        "solve_for": seeking and seeking.name,
        "samples": samples if design in designs.RANDOM else None,
        "seed": options.seed,
        "confidence": confidence,
        "method": method,
        "bias": bias,
        "death_check": death_check,
        **{name: x for name, x in watch._asdict().items() if x is not None},
        "require": reading.get("require"),
        "top": reading.get("top"),
        **{
            name: str(x)
            for name, x in reading.items()
            if x is not None and name not in ("require", "top", "format", "hooks")
        },
        "points": hashlib.sha256(json.dumps([listed, len(found)]).encode()).hexdigest()[:16],
    }
    definition = json.loads(json.dumps(definition, default=lambda x: x.tolist() if hasattr(x, "tolist") else list(x)))
    with connect(scheduler) as cluster, store.writing(path) as kept:
        meta = {
            "wanted": {"rel_error": rel_error, "replications": options.replications, "target": wanted},
            "finished": False,
        }
        if kept.empty:
            every = ((values, pick) for values in ([] if seeking else listed) for pick in range(len(found)))
            meta |= {"model": source.name, "definition": definition, "versions": _versions(), "level": 0.0}
            kept.create(meta, files, (store.Point(i, *point) for i, point in enumerate(every)))
        check_same(kept, definition, files)
        driver = Driver(plan, kept, threads, budget, cluster, progress or (lambda *_: None))
        kept.note(**meta | {"level": driver.level})
        kept.commit()
        try:
            _drive(driver, threads, seeking, wanted)
        except KeyboardInterrupt:
            raise Interrupted(study.from_store(kept)) from None
        kept.note(finished=not seeking or driver.left > 0)
        return study.from_store(kept)


def _drive(driver: "Driver", workers: int, seeking: "Seeking | None", target: float | None) -> None:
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
    from surebound.studies.store import reading

    with contextlib.suppress(ModelError, KeyError), reading(path) as store:
        return int(store.meta()["definition"]["seed"])
    return None


def _named(names: Any) -> list[str]:
    return ["time" if name.lower() == "time" else name for name in names]


def _specs(vary: Mapping[str, Any]) -> "dict[str, Spec]":
    from surebound.studies.specs import read_spec

    return {name: read_spec(name, given) for name, given in zip(_named(vary), vary.values(), strict=True)}


def _timed(listed: "list[Values]", times: Sequence[float], gridded: bool) -> "list[Values]":
    from surebound.studies.designs import TIME, check_size

    if len(times) > 1 and (not gridded or TIME in listed[0]):
        raise ModelError("this study takes one --time")
    check_size(len(listed) * len(times))
    return [values | {TIME: values.get(TIME, time)} for values in listed for time in times] if times else listed


def _deviates(source: Source, time: float, settings: Settings) -> "tuple[Source, dict[str, Spec]]":
    from sysmodel.systems.deviates import with_deviates_named

    if isinstance(source, DesignSource):
        design, deviates = with_deviates_named(source.fixed(settings or {}), time or source.design.default_time or 0.0)
        if deviates:
            return DesignSource(design), dict(deviates)
    raise ModelError("nothing varies: give --vary, or a model that has deviates")
