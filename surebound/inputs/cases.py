"""Lists the cases that a model and its options make, each in the form that its measure needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

from surebound.inputs import arguments
from surebound.inputs.options import Settings, Times
from sysmodel import measures
from sysmodel.errors import Location, ModelError, Notice, notice
from sysmodel.parsing.settings import canonical, refuse_repeats
from sysmodel.petri.net import PetriNet
from sysmodel.petri.observing import ObservationOptions, Observed
from sysmodel.readers.formats import (
    Rewarded,
    Source,
    settable,
)
from sysmodel.rules.model import RuleModel
from sysmodel.rules.rewards import has_costs
from sysmodel.systems.coupled import Coupled, Split
from sysmodel.systems.generate import models as generated
from sysmodel.systems.system import System

Reread = Callable[[dict[str, Any]], Sequence["Case"]]  # gives the cases under further settings


@dataclass(frozen=True)
class Case:
    """One measure of one model at one time: what one entry of `results` is about.

    A System stays one only if the measure follows from its components' chances at single moments.
    `coupled` is the system with dependencies behind a rule model, if the measure follows from those of its sets.
    `observed` is the timed net whose performance is asked for. `reread` is there if elasticities are.
    """

    source: RuleModel | System | Callable[[], RuleModel]
    measure: str
    time: float | None
    parameters: dict[str, Any]
    notices: tuple[Notice, ...] = ()
    coupled: Coupled | None = None
    observed: Observed | None = None
    reread: Reread | None = None

    @property
    def model(self) -> RuleModel | System:
        """A rule model is generated only if it is asked for, since a decomposition has no need of it."""
        return self.source() if callable(self.source) else self.source

    @property
    def rules(self) -> RuleModel:
        model = self.model
        assert isinstance(model, RuleModel)
        return model

    @property
    def system(self) -> System:
        model = self.model
        assert isinstance(model, System)
        return model

    @cached_property
    def split(self) -> Split:
        assert self.coupled is not None
        return self.coupled.split()

    @cached_property
    def set_models(self) -> list[RuleModel]:
        """A rule model for each set of components that depend on each other."""
        assert self.coupled is not None
        return [generated.set_model(self.coupled, *own) for own in self.split.sets]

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
    system: Coupled
    model: RuleModel | None = None

    def __call__(self) -> RuleModel:
        self.model = self.model or generated.lower(self.system)
        return self.model


def _routed(model: RuleModel | System | Coupled, measure: str, as_rules: bool) -> Case:
    if isinstance(model, RuleModel):
        return Case(model, measure, None, {})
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
        return Case(generated.lower(model), measure, None, {})
    message = "the system can come back up, and this is the chance that it is down at T, not that it has been by T"
    return Case(model, measure, None, {}, (notice("snapshot", message),) if first_passage and can_recover else ())


def _own_times(model: RuleModel | System | Coupled) -> tuple[list[float | None], list[Notice]]:
    if model.time is not None or not getattr(model, "timed", True):
        return [model.time], []
    if not isinstance(model, RuleModel) and (default := model.design.default_time) is not None:
        return [default], [notice("time-assumed", f"the model has no mission time, so {default:g} is used; see --time")]
    raise ModelError("the model has no mission time", Location(model.name), "Give one with --time.")


def _performances(
    source: Source, time: Times, settings: dict[str, Any], watch: ObservationOptions | None
) -> list[Case]:
    if watch is None:
        hint = "For a mean marking, give --reward PLACE."
        raise ModelError("--measure performance can only be estimated, or validated", hint=hint)
    if not isinstance(source, PetriNet):
        raise ModelError("--measure performance is for a Petri net, with no --reward", Location(source.name))
    net = source.fixed(settings)
    times = arguments.times(source.time if time is None else time)
    if not times:
        raise ModelError("the model has no mission time", Location(source.name), "Give one with --time.")
    return [
        Case(
            lambda: net.models({})[0],
            measures.PERFORMANCE,
            end,
            settings,
            tuple(net.notices),
            observed=watch.over(net, end),
        )
        for end in (arguments.between("time", own, 0) for own in times)
    ]


def cases(
    source: Source,
    time: Times,
    settings: Settings,
    measure: str = measures.UNRELIABILITY,
    as_rules: bool = False,
    watch: ObservationOptions | None = None,
) -> list[Case]:
    """Each point of the model's own sweep, or each top event, at each time.

    `as_rules` lowers every System. Only an engine that can measure a net's performance gives a `watch`.
    """
    if measure == measures.PERFORMANCE:
        return _performances(source, time, dict(settings or {}), watch)
    arguments.one_of("measure", measure, measures.ALL)
    times = arguments.times(time)
    given = dict(settings or {})
    known = settable(source) if given else ()
    refuse_repeats(given, known)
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
        values = {canonical(name, known): value for name, value in model.parameters.items()} if given else {}
        parameters = {**{name: values.get(canonical(name, known), text) for name, text in given.items()}, **model.point}
        moments, assumed = (
            ([None], []) if measure not in measures.TIMED else (list(times), []) if times else _own_times(model)
        )
        case = _routed(model, measure, as_rules)
        if measure == measures.REWARD and isinstance(model, RuleModel) and has_costs(model):
            assumed.append(notice("ignored", f"costs are no part of the rate at T; see {measures.ACCUMULATED}"))
        case = replace(case, parameters=parameters, notices=(*model.notices, *assumed, *case.notices))
        found += [replace(case, time=moment) for moment in moments]
    return found


def by_model(listed: Sequence[Case]) -> list[list[Case]]:
    """Runs of cases that differ only in time."""
    return [list(group) for _, group in groupby(listed, lambda case: id(case.source))]
