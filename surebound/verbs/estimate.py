"""The verb `estimate`."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, cast

from mc.options import STATIC_METHODS, Options
from surebound.engines.job import DEFAULT_SECONDS, Job, Progress
from surebound.inputs import arguments
from surebound.inputs.models import Case, ModelLike, PathLike, Reading, Settings, Times, by_model, cases, source_of
from surebound.results.entries import Estimate, Interval, Results, against
from sysmodel.errors import ModelError
from sysmodel.measures import MTTF, PERFORMANCE, PROBABILITIES
from sysmodel.rules.model import RuleModel

if TYPE_CHECKING:
    from mc.statistics import intervals
    from mc.statistics.stopping import Outcome
    from sysmodel.compile.workers import WorkerPool

_NOT_FOR_SWEEP = ("elasticities", "watch", "reading", "sweep")
Reread = Callable[[dict[str, Any]], Sequence[Case]] | None


def estimate(
    model: ModelLike,
    *,
    time: Times = None,
    set: Settings = None,
    measure: str = "unreliability",
    rel_error: float = 0.01,
    replications: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    confidence: float = 0.95,
    workers: int | None = None,
    method: str = "auto",
    bias: float = 0.5,
    death_check: int = 1,
    elasticities: bool = False,
    target: float | None = None,
    warmup: float | None = None,
    observe: str | Iterable[str] | None = None,
    out: PathLike | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Results[Estimate]:
    """Estimate the probability of failure by importance sampling, with an interval and SURE bounds.

    Sampling ends at `rel_error`, or at exactly `replications` paths if that is given, or when
    `max_seconds` have passed. One seed gives one answer on any number of `workers`.
    With a `target`, it also ends once the answer is known to be above or below that.
    With `out`, the work is kept in that study file, and the same call again resumes it.
    docs/commands.md describes every option.
    """
    watch = arguments.watching(measure, method, warmup, observe)
    if measure == PERFORMANCE and (elasticities or (scheduler and out is None)):
        raise ModelError("--measure performance takes no --elasticities, and --scheduler only in a study")
    if out is not None:
        if elasticities:
            raise ModelError("--elasticities cannot be kept in a study; leave out --out")
        from surebound.verbs.sweep import sweep

        observe = watch.observe
        passed = {name: value for name, value in locals().items() if name not in _NOT_FOR_SWEEP}
        return cast(Results[Estimate], replace(sweep(**passed, **reading), command="estimate"))
    options = arguments.sampling(seed, method, rel_error, replications, confidence, bias, death_check)
    options = replace(options, target=arguments.target(target, measure))
    if elasticities and method == "crude":
        raise ModelError("--elasticities needs weighted paths, which --method crude does not give")
    source = source_of(model, **reading)
    job: Job[Estimate] = Job(
        "estimate",
        source.name,
        workers=workers,
        max_seconds=max_seconds,
        default_seconds=DEFAULT_SECONDS if replications is None else math.inf,
        progress=progress,
    )
    listed = cases(source, time, set, measure, as_rules=method not in STATIC_METHODS, watch=watch)
    groups = [[case] for case in listed] if elasticities or target is not None else by_model(listed)

    def reread(case: Case, changes: dict[str, Any]) -> list[Case]:
        kept = {name: value for name, value in (set or {}).items() if name.upper() not in map(str.upper, changes)}
        return cases(source, case.time, kept | changes, measure, as_rules=True)

    def solve(index: int, group: Sequence[Case], pool: "WorkerPool") -> list[Estimate]:
        pool.dispatch = cluster.dispatch if cluster else None
        again = partial(reread, group[0]) if elasticities else None
        return estimate_cases(job, group, replace(options, point=index), pool, again)

    from surebound.engines.cluster import connect

    with connect(scheduler) as cluster:
        return job.run(groups, solve)


def _sample(
    job: Job[Any], group: Sequence[Case], options: Options, pool: "WorkerPool", reread: Reread
) -> "dict[int, Outcome]":
    from surebound.engines.perturbation import nearby, nudged, varied

    if (observed := group[0].observed) is not None:
        from mc.nets.estimator import estimate as simulate

        return {0: simulate(observed, group[0].moment, options, pool, job.progress)}
    model, measure = group[0].model, group[0].measure
    if isinstance(model, RuleModel):
        from mc.paths import measures
        from mc.paths.subject import Subject

        others = nearby(model, reread) if reread else {}
        subject = Subject(model, partial(job.program, pool=pool), options, pool, job.progress, job.warn, others)
        subject = replace(subject, varied=partial(varied, model, reread)) if reread else subject
        return measures.estimate(subject, measure, [case.mission for case in group])
    from mc.static import estimator, lives

    values = nudged(model.parameters) if reread else {}
    if measure == MTTF:
        return {0: lives.mean_life(model, values, options, pool, job.progress)}
    return estimator.estimate(model, [case.moment for case in group], values, options, pool, job.progress)


def estimate_cases(
    job: Job[Any], group: Sequence[Case], options: Options, pool: "WorkerPool", reread: Reread = None
) -> list[Estimate]:
    """One model at all of its times. Each set of paths is tuned for the longest time that has no answer yet."""
    from mc.statistics.stopping import Outcome
    from sysmodel.compile.workers import Stopped

    job.warn(group[0].notices)
    left, found, end = sorted(range(len(group)), key=lambda i: -(group[i].time or 0)), {}, pool.deadline
    while left:
        pool.resume(end)
        pool.keep(1 / len(left) if options.method == "crude" else 1.0)  # its paths serve one time only
        job.lap()
        try:
            pool.checkpoint()
            outcomes = _sample(job, [group[i] for i in left], options, pool, reread)
        except Stopped:
            nothing = Outcome(options.method, pool.reason or "budget")
            outcomes = dict.fromkeys(range(len(left)), nothing)
        for place, outcome in outcomes.items():
            job.warn(outcome.warnings)
            found[left[place]] = against(
                options.target, entry_of(group[left[place]], options, outcome, job.seconds / len(outcomes))
            )
        left = [i for i in left if i not in found]
    return [found[i] for i in range(len(group))]


def estimate_case(job: Job[Any], case: Case, options: Options, pool: "WorkerPool") -> Estimate:
    return estimate_cases(job, [case], options, pool)[0]


def _interval(found: "intervals.Interval") -> Interval:
    return Interval(found.estimate, (found.low, found.high))


def entry_of(case: Case, options: Options, outcome: "Outcome", seconds: float) -> Estimate:
    lower, upper = map(_interval, outcome.bounds) if outcome.bounds else (None, None)
    high = math.inf if case.measure not in PROBABILITIES and outcome.rel_error == math.inf else outcome.answer.high
    known = outcome.rel_error < math.inf or outcome.diagnostics.get("impossible", False)
    return Estimate(
        measure=case.measure,
        time=case.time,
        parameters=case.parameters,
        method=outcome.method,
        seconds=seconds,
        estimate=outcome.answer.estimate if known else math.nan,
        interval=(outcome.answer.low, high),
        confidence=options.confidence,
        rel_error=outcome.rel_error if math.isfinite(outcome.rel_error) else None,
        status=outcome.status,
        replications=outcome.replications,
        seed=options.seed,
        lower_bound=lower,
        upper_bound=upper,
        statistics={name: _interval(found) for name, found in outcome.statistics.items()},
        causes=outcome.causes,
        modes={name: _interval(found) for name, found in outcome.modes.items()},
        diagnostics=outcome.diagnostics,
        elasticities={
            name: _interval(found)
            for name, found in sorted(outcome.elasticities.items(), key=lambda pair: -abs(pair[1].estimate))
        },
    )
