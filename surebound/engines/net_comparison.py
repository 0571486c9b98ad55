"""Validates `--measure performance`: the event kernel against a SimPy model of the same net."""

import math
from dataclasses import replace
from time import perf_counter
from typing import Any

from mc.nets.estimator import estimate
from mc.options import Options
from mc.statistics.tally import z_score
from surebound.engines import table
from surebound.engines.comparison import estimated
from surebound.engines.job import Job
from surebound.inputs.cases import Case
from surebound.results.entries import Estimate, Validation
from sysmodel.compile.workers import Stopped, WorkerPool
from sysmodel.petri.observing import Observed
from validation import verdict
from validation.nets import compare

_CHECKED_EVENTS = 4000
_CHECKED_RUNS = 2000
_OFF_BEAT = 1 - math.pi / 1000  # so that no fixed time ends just as a run does


def _against_simpy(
    job: Job[Any], observed: Observed, whole: Estimate, options: Options, pool: WorkerPool
) -> list[verdict.Comparison]:
    """Over as much of the mission as SimPy can run many times."""
    events = whole.diagnostics.get("events", 0) / max(whole.replications, 1)
    end = _OFF_BEAT * (whole.time or 0) * _CHECKED_EVENTS / max(events, _CHECKED_EVENTS)
    ours = estimate(
        observed._replace(warmup=0.0), end, replace(options, replications=_CHECKED_RUNS), pool, job.progress
    )
    pool.checkpoint()
    scale = math.sqrt(ours.replications) / z_score(options.confidence)
    spreads = {name: (x.estimate, (x.high - x.estimate) * scale) for name, x in ours.statistics.items()}
    job.progress("simulating plainly", 0, 0)
    return compare(observed.net, end, spreads, ours.replications, options.seed, pool.checkpoint)


def validate_net(
    job: Job[Any], case: Case, options: Options, pool: WorkerPool, value: verdict.Claim | None
) -> Validation:
    assert case.observed is not None
    began = perf_counter()
    end = pool.deadline
    skipped: dict[str, str] = {}
    pool.keep(0.5)
    (found,) = table.solve(table.ESTIMATE, job, [case], options, pool)
    pool.resume(end)
    try:
        comparisons = _against_simpy(job, case.observed, found, options, pool)
    except Stopped:
        comparisons = []
        skipped["reference"] = "the time ran out"
    comparisons += verdict.compare_all([claim for claim in (estimated(found), value) if claim])
    return Validation(
        case.measure,
        case.time,
        case.parameters,
        "validate",
        perf_counter() - began,
        verdict=verdict.overall(comparisons, []) if value is None or estimated(found) else "inconclusive",
        false_alarm=verdict.FALSE_ALARM,
        value=(value.low + value.high) / 2 if value else None,
        estimate=found,
        bounds=None,
        exact=None,
        reference=None,
        coverage=None,
        comparisons=comparisons,
        skipped=skipped,
    )
