"""The verb `check`."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from surebound.engines.job import Job, Progress
from surebound.inputs.models import ModelLike, Reading, Settings, source_of
from surebound.results.entries import Results, Summary, SystemSummary
from sysmodel.delays import Delay
from sysmodel.errors import notice
from sysmodel.measures import PERFORMANCE
from sysmodel.petri.net import OnlyTimed, PetriNet
from sysmodel.rules import clocks
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import WAIT
from sysmodel.rules.model import Rule, RuleModel, Timing

if TYPE_CHECKING:
    from sysmodel.compile.workers import WorkerPool
    from sysmodel.systems.coupled import Coupled
    from sysmodel.systems.system import System

_STATES = 250_000


def check(
    model: ModelLike,
    *,
    set: Settings = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Results[Summary | SystemSummary]:
    """Read a model, look through its likeliest states for mistakes, and summarise it. No hook is run."""
    source = source_of(model, **reading)
    job: Job[Summary | SystemSummary] = Job("check", source.name, progress=progress)
    try:
        models = source.models(dict(set or {}), run_code=False)
    except OnlyTimed as error:
        if not isinstance(source, PetriNet):
            raise
        job.warn([notice("performance-only", f"{error.message}, so only --measure performance can be asked for")])
        return job.run([source], lambda _, net, pool: [_timed_net(net)])
    return job.run(models, lambda _, found, pool: [_checked(job, found, pool)])


def _checked(
    job: Job[Summary | SystemSummary], model: "RuleModel | System | Coupled", pool: "WorkerPool"
) -> Summary | SystemSummary:
    if isinstance(model, RuleModel):
        return _summary(job, model, pool)
    from surebound.results.dependencies import explained, independent_sets
    from sysmodel.systems.generate.models import lower
    from sysmodel.systems.system import System

    if isinstance(model, System):
        return _system(job, model)
    generated = _summary(job, lower(model), pool)
    return replace(
        generated,
        rewards=list(model.design.rewards) or None,
        dependencies=list(explained(model)),
        sets=independent_sets(model),
    )


def _explore(job: Job[Summary | SystemSummary], model: RuleModel, pool: "WorkerPool") -> tuple[int, bool]:
    from sysmodel.compile.workers import Stopped

    try:
        explorer = job.survey(clocks.exponential(model), model.time or 1.0, pool, _STATES)
    except Stopped:
        raise KeyboardInterrupt from None
    return explorer.size, explorer.complete


def _kind(rule: Rule) -> str:
    return "immediate" if rule.priority else rule.delay.kind if rule.delay else rule.timing.name.lower()


def _summary(job: Job[Summary | SystemSummary], model: RuleModel, pool: "WorkerPool") -> Summary:
    job.warn(model.notices)
    hooks = sorted({node.data for node in ex.walk(model.expressions()) if node.op == "hook"})
    states, complete = (None, False) if hooks or not model.starts else _explore(job, model, pool)
    return Summary(
        measure="unreliability",
        time=model.time,
        parameters=dict(model.point),
        method="check",
        seconds=job.seconds,
        variables=model.width,
        rules={timing.name.lower(): 0 for timing in Timing}
        | Counter(_kind(rule) for rule in model.rules if rule is not WAIT),
        deaths=[cause.name for cause in model.causes[:-1] if not cause.pruned],
        prunes=[cause.name for cause in model.causes if cause.pruned],
        statistics=[statistic.name for statistic in model.statistics],
        hooks=hooks,
        constants=dict(model.parameters),
        markov=model.markov and not model.aged,
        states=states,
        complete=complete,
        rewards=[reward.name for reward in model.rewards] or None,
    )


def _timed_net(net: PetriNet) -> Summary:
    timings = (own.timing for own in net.transitions)
    kinds = Counter(x.kind if isinstance(x, Delay) else "immediate" if x is None else "slow" for x in timings)
    markov = kinds.keys() <= {"immediate", "slow"}
    return Summary(
        PERFORMANCE, net.time, {}, "check", 0.0, len(net.places), dict(kinds), [], [], [], [], {}, markov, None, False
    )


def _system(job: Job[Summary | SystemSummary], system: "System") -> SystemSummary:
    job.warn(system.notices)
    system.chances(system.time or system.design.default_time or 1.0)  # refuses numbers that no law allows
    return SystemSummary(
        measure="unreliability",
        time=system.time,
        parameters=dict(system.point),
        method="check",
        seconds=job.seconds,
        top=system.top,
        components=len(system.components),
        laws=dict(Counter(component.law.kind for component in system.components.values())),
        gates=len(getattr(system.structure, "needs", ())),
        coherent=system.coherent,
        constants=system.parameters,
    )
