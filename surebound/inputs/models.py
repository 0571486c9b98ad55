"""Loading models, and listing the cases that a model and its options make."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypedDict, Unpack, runtime_checkable

from surebound.inputs import arguments
from sysmodel import measures
from sysmodel.errors import Location, ModelError, Notice, notice
from sysmodel.parsing.text import recording
from sysmodel.petri.net import PetriNet
from sysmodel.petri.observing import Observed, Watch
from sysmodel.readers.formats import (
    DesignSource,
    Rewarded,
    Source,
    graph_source,
    narrowed,
    open_source,
    refuse_graph_options,
)
from sysmodel.rules.builder import ModelBuilder
from sysmodel.rules.model import RuleModel
from sysmodel.rules.rewards import has_costs

if TYPE_CHECKING:
    from sysmodel.systems.coupled import Coupled
    from sysmodel.systems.system import System

PathLike = str | os.PathLike[str]


class Reading(TypedDict, total=False):
    """The options that say how to read a model. Every verb takes them."""

    format: str | None
    hooks: PathLike | None
    require: str | None
    top: str | None
    max_faults: int | None
    failure: str | None
    reward: str | None
    below: float | None
    terminals: str | Iterable[Any] | None
    sources: str | Iterable[Any] | None
    directed: bool
    link_failure: float | None
    link_rate: float | None
    link_repair_rate: float | None
    node_failure: float | None
    node_rate: float | None
    node_repair_rate: float | None


class Model:
    """A model that has been read. Its constants are fixed only when it is solved."""

    def __init__(self, source: Source, files: Mapping[str, str] | None = None) -> None:
        self._source, self._files = source, dict(files or {})

    @property
    def name(self) -> str:
        return self._source.name

    def __repr__(self) -> str:
        return f"<surebound.Model {self.name}>"


@runtime_checkable
class NetworkXGraph(Protocol):
    def is_directed(self) -> bool: ...


ModelLike = Model | ModelBuilder | PetriNet | NetworkXGraph | PathLike | Sequence[PathLike]
Times = float | Iterable[float] | None
Settings = Mapping[str, Any] | None


def load(path: PathLike | NetworkXGraph, *more: PathLike, **reading: Unpack[Reading]) -> Model:
    """Read a model. The format comes from the extension unless it is given. No hook runs yet."""
    with recording() as files:
        return Model(source_of(path if isinstance(path, NetworkXGraph) else [path, *more], **reading), files)


def files_of(model: ModelLike) -> dict[str, str]:
    """The text that a loaded model was read from."""
    return model._files if isinstance(model, Model) else {}


def system(name: str = "system", **tables: Any) -> Model:
    """A system from the tables of the TOML format, given as dictionaries."""
    from sysmodel.readers.native import read_tables

    return Model(DesignSource(read_tables(name, tables)))


def source_of(model: ModelLike, **reading: Unpack[Reading]) -> Source:
    for name in reading.keys() - Reading.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    options: dict[str, Any] = {name: x for name, x in reading.items() if x is not None and x is not False}
    if "max_faults" in options:
        options["max_faults"] = arguments.whole("max_faults", options["max_faults"], 0)
    if "below" in options:
        options["below"] = arguments.between("below", options["below"], 0)
    source: Source
    if isinstance(model, Model | ModelBuilder | PetriNet):
        if "format" in options or "hooks" in options:
            raise ModelError("format and hooks go with a file name; for a loaded model, pass them to load")
        refuse_graph_options(options, model.name)
        source = model._source if isinstance(model, Model) else model
    elif isinstance(model, NetworkXGraph):
        from sysmodel.readers.graphs import from_networkx

        source = graph_source(from_networkx(model), options)
    else:
        paths = [model] if isinstance(model, str | os.PathLike) else model
        if not (isinstance(paths, Sequence) and paths and all(isinstance(path, str | os.PathLike) for path in paths)):
            raise ModelError(f"model must be a file name, a loaded model, a builder or a NetworkX graph, not {model!r}")
        source = open_source(list(map(Path, paths)), options)
    return narrowed(source, options)


@dataclass(frozen=True)
class Case:
    """One measure of one model at one time: what one entry of `results` is about.

    A System stays one only if the measure follows from its components' chances at single moments.
    `coupled` is the system with dependencies behind a rule model, if the measure follows from those of its sets.
    `observed` is the timed net whose performance is asked for.
    """

    source: "RuleModel | System | Callable[[], RuleModel]"
    measure: str
    time: float | None
    parameters: dict[str, Any]
    notices: tuple[Notice, ...] = ()
    coupled: "Coupled | None" = None
    observed: Observed | None = None

    @property
    def model(self) -> "RuleModel | System":
        """A rule model is generated only if it is asked for, since a decomposition has no need of it."""
        return self.source() if callable(self.source) else self.source

    @property
    def name(self) -> str:
        return self.observed.net.name if self.observed else (self.coupled or self.model).name

    @property
    def moment(self) -> float:
        """When a System's components are looked at."""
        return math.inf if self.measure == measures.STEADY else self.time or 0.0

    @property
    def mission(self) -> float:
        """The time against which a rule model's rates count as slow or fast."""
        return self.time or self.model.time or 1.0


@dataclass
class _Lowered:
    system: "Coupled"
    model: RuleModel | None = None

    def __call__(self) -> RuleModel:
        from sysmodel.systems.generate.models import lower

        self.model = self.model or lower(self.system)
        return self.model


def _routed(model: "RuleModel | System | Coupled", measure: str, as_rules: bool) -> Case:
    if isinstance(model, RuleModel):
        return Case(model, measure, None, {})
    from sysmodel.systems.coupled import Coupled
    from sysmodel.systems.generate.models import lower

    if isinstance(model, Coupled):
        lasting = measure == measures.UNRELIABILITY and model.monotone(model.leaves)
        splits = (lasting or measure in (measures.UNAVAILABILITY, measures.STEADY)) and model.design.max_faults is None
        return Case(_Lowered(model), measure, None, {}, coupled=model if splits else None)
    if measure not in measures.TIMED and model.free_form:
        raise ModelError(
            f"{measure} is not defined, since some probabilities are formulas of the time", Location(model.name)
        )
    first_passage = measure in (measures.UNRELIABILITY, measures.MTTF)
    can_recover = model.timed and (model.repairable or not model.coherent)
    snapshot = measure == measures.UNRELIABILITY and (model.design.snapshot or not model.repairable)
    if as_rules or (first_passage and can_recover and not snapshot) or model.design.max_faults is not None:
        return Case(lower(model), measure, None, {})
    message = "the system can come back up, and this is the chance that it is down at T, not that it has been by T"
    return Case(model, measure, None, {}, (notice("snapshot", message),) if first_passage and can_recover else ())


def _own_times(model: "RuleModel | System | Coupled") -> tuple[list[float | None], list[Notice]]:
    if model.time is not None or not getattr(model, "timed", True):
        return [model.time], []
    if not isinstance(model, RuleModel) and (default := model.design.default_time) is not None:
        return [default], [notice("time-assumed", f"the model has no mission time, so {default:g} is used; see --time")]
    raise ModelError("the model has no mission time", Location(model.name), "Give one with --time.")


def _performances(source: Source, time: Times, settings: dict[str, Any], watch: Watch | None) -> list[Case]:
    if watch is None:
        hint = "For a mean marking, give --reward PLACE."
        raise ModelError("--measure performance can only be estimated, or validated", hint=hint)
    if not isinstance(source, PetriNet):
        raise ModelError("--measure performance is for a Petri net, with no --reward", Location(source.name))
    net, times = source.fixed(settings), arguments.times(source.time if time is None else time)
    if not times:
        raise ModelError("the model has no mission time", Location(source.name), "Give one with --time.")
    return [
        Case(lambda: net.models({})[0], measures.PERFORMANCE, end, settings, observed=watch.over(net, end))
        for end in (arguments.between("time", own, 0) for own in times)
    ]


def cases(
    source: Source,
    time: Times,
    settings: Settings,
    measure: str = measures.UNRELIABILITY,
    as_rules: bool = False,
    watch: Watch | None = None,
) -> list[Case]:
    """Each point of the model's own sweep, or each top event, at each time.

    `as_rules` lowers every System. Only an engine that can measure a net's performance gives a `watch`.
    """
    if measure == measures.PERFORMANCE:
        return _performances(source, time, dict(settings or {}), watch)
    arguments.one_of("measure", measure, measures.ALL)
    times, given = arguments.times(time), dict(settings or {})
    earns = measure in measures.REWARDS
    if isinstance(source, Rewarded) and source.level is None and not earns:
        raise ModelError(
            f"--reward has no bearing on {measure}", hint=f"Give --below, or --measure {' or '.join(measures.REWARDS)}."
        )
    source = Rewarded(source, None) if earns and not isinstance(source, Rewarded) else source
    models = source.models(given)
    if times and any("TIME" in model.point for model in models):
        models = source.models({**given, "TIME": max(times) or 1.0})
    found = []
    for model in models:
        if (hint := getattr(model, "unstopped", None)) and (not earns or measure == measures.TO_FAILURE):
            raise ModelError("the model has no failure condition", Location(model.name), hint)
        values = {name.upper(): value for name, value in model.parameters.items()} if given else {}
        parameters = {**{name: values.get(name.upper(), text) for name, text in given.items()}, **model.point}
        moments, assumed = (
            ([None], []) if measure not in measures.TIMED else (list(times), []) if times else _own_times(model)
        )
        case = _routed(model, measure, as_rules)
        if 0 in moments and (isinstance(case.source, RuleModel) or callable(case.source)):
            arguments.between("time", 0, 0)
        if measure == measures.REWARD and isinstance(model, RuleModel) and has_costs(model):
            assumed.append(notice("ignored", f"costs are no part of the rate at T; see {measures.ACCUMULATED}"))
        case = replace(case, parameters=parameters, notices=(*model.notices, *assumed, *case.notices))
        found += [replace(case, time=moment) for moment in moments]
    return found


def by_model(listed: Sequence[Case]) -> list[list[Case]]:
    """Runs of cases that differ only in time."""
    return [list(group) for _, group in groupby(listed, lambda case: id(case.source))]
