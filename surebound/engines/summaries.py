"""What `check` finds in each form of model."""

from collections import Counter
from dataclasses import replace

from surebound.engines.job import Job
from surebound.results.dependencies import explained, independent_sets
from surebound.results.entries import Summary, SystemSummary
from sysmodel.compile.workers import Stopped, WorkerPool
from sysmodel.delays import Delay
from sysmodel.measures import PERFORMANCE
from sysmodel.petri.net import PetriNet
from sysmodel.rules import clocks
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import WAIT
from sysmodel.rules.model import Rule, RuleModel, Timing
from sysmodel.systems.coupled import Coupled
from sysmodel.systems.generate.models import lower
from sysmodel.systems.system import System

_STATES = 250_000


def summary_of(
    job: Job[Summary | SystemSummary], model: RuleModel | System | Coupled, pool: WorkerPool
) -> Summary | SystemSummary:
    if isinstance(model, RuleModel):
        return _summary(job, model, pool)
    if isinstance(model, System):
        return _system(job, model)
    generated = _summary(job, lower(model), pool)
    return replace(
        generated,
        rewards=list(model.design.rewards) or None,
        dependencies=list(explained(model)),
        sets=independent_sets(model),
    )


def _explore(job: Job[Summary | SystemSummary], model: RuleModel, pool: WorkerPool) -> tuple[int, bool]:
    try:
        explorer = job.survey(clocks.exponential(model), model.time or 1.0, pool, _STATES)
    except Stopped:
        raise KeyboardInterrupt from None
    return explorer.size, explorer.complete


def _kind(rule: Rule) -> str:
    return "immediate" if rule.priority else rule.delay.kind if rule.delay else rule.timing.name.lower()


def _summary(job: Job[Summary | SystemSummary], model: RuleModel, pool: WorkerPool) -> Summary:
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
        markov=model.markov and not model.has_clocks,
        states=states,
        complete=complete,
        rewards=[reward.name for reward in model.rewards] or None,
    )


def timed_net_summary(net: PetriNet) -> Summary:
    timings = (own.timing for own in net.transitions)
    kinds = Counter(x.kind if isinstance(x, Delay) else "immediate" if x is None else "slow" for x in timings)
    return Summary(
        measure=PERFORMANCE,
        time=net.time,
        parameters={},
        method="check",
        seconds=0.0,
        variables=len(net.places),
        rules=dict(kinds),
        deaths=[],
        prunes=[],
        statistics=[],
        hooks=[],
        constants={},
        markov=kinds.keys() <= {"immediate", "slow"},
        states=None,
        complete=False,
    )


def _system(job: Job[Summary | SystemSummary], system: System) -> SystemSummary:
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
