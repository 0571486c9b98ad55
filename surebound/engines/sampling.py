"""What the sampling engines share: asking for outcomes until every time has one, and making entries of them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from mc.options import Options
from mc.statistics import intervals
from mc.statistics.stopping import Outcome
from surebound.engines.job import Job
from surebound.inputs.cases import Case
from surebound.results.entries import Estimate, Interval, against
from sysmodel.compile.workers import Stopped, WorkerPool
from sysmodel.measures import PROBABILITIES

Sample = Callable[[Sequence[Case]], dict[int, Outcome]]  # for the first case, and any others that its paths serve


def _interval(found: intervals.Interval) -> Interval:
    return Interval(found.estimate, (found.low, found.high))


def _named(found: dict[str, intervals.Interval]) -> dict[str, Interval]:
    return {name: _interval(own) for name, own in found.items()}


def _entry(case: Case, options: Options, outcome: Outcome, seconds: float) -> Estimate:
    lower, upper = map(_interval, outcome.bounds) if outcome.bounds else (None, None)
    sampled = outcome.rel_error < math.inf
    high = outcome.answer.high if sampled or case.measure in PROBABILITIES else math.inf
    largest_first = sorted(outcome.elasticities.items(), key=lambda pair: -abs(pair[1].estimate))
    return Estimate(
        measure=case.measure,
        time=case.time,
        parameters=case.parameters,
        method=outcome.method,
        seconds=seconds,
        estimate=outcome.answer.estimate if sampled or outcome.diagnostics.get("impossible") else math.nan,
        interval=(outcome.answer.low, high),
        confidence=options.confidence,
        rel_error=outcome.rel_error if sampled else None,
        status=outcome.status,
        replications=outcome.replications,
        seed=options.seed,
        lower_bound=lower,
        upper_bound=upper,
        statistics=_named(outcome.statistics),
        causes=outcome.causes,
        modes=_named(outcome.modes),
        diagnostics=outcome.diagnostics,
        elasticities=_named(dict(largest_first)),
    )


def estimates(
    job: Job[Any], group: Sequence[Case], options: Options, pool: WorkerPool, sample: Sample
) -> list[Estimate]:
    """Each set of paths is tuned for the longest time that has no answer yet."""
    left = sorted(range(len(group)), key=lambda i: -(group[i].time or 0))
    found: dict[int, Estimate] = {}
    deadline = pool.deadline
    while left:
        pool.resume(deadline)
        if options.method == "crude":  # its paths serve one time only
            pool.keep(1 / len(left))
        job.lap()
        try:
            pool.checkpoint()
            outcomes = sample([group[i] for i in left])
        except Stopped:
            outcomes = dict.fromkeys(range(len(left)), Outcome(options.method, pool.reason or "budget"))
        for place, outcome in outcomes.items():
            job.warn(outcome.warnings)
            entry = _entry(group[left[place]], options, outcome, job.seconds / len(outcomes))
            found[left[place]] = against(options.target, entry)
        left = [i for i in left if i not in found]
    return [found[i] for i in range(len(group))]
