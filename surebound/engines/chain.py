"""The engine that solves a rule model exactly, as a Markov chain."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from exact.markov import measures as markov
from exact.markov import rewards
from surebound.engines.job import Job
from surebound.engines.settings import ExactOptions
from surebound.inputs.cases import Case
from surebound.results.entries import Exact
from sysmodel import measures
from sysmodel.compile.workers import WorkerPool
from sysmodel.errors import Location, ModelError, notice
from sysmodel.rules import clocks

_SURVEYED = 5_000  # states, in which to look for mistakes


def solve(job: Job[Any], group: Sequence[Case], options: ExactOptions, pool: WorkerPool) -> list[Exact]:
    model = group[0].rules
    measure = group[0].measure
    times = [case.mission for case in group]
    if options.structural:
        message = "polynomials, cut sets and importance need components that are independent at one moment"
        raise ModelError(
            message, Location(model.name), "For independent components with repair, add --measure unavailability."
        )
    if model.has_recoveries:
        job.warn([markov.READ_AS_EXPONENTIAL])
    if model.has_clocks:
        job.warn([clocks.ASSUMED])
    model = clocks.exponential(model)
    if measure in measures.REWARDS:
        if options.truncate:
            raise ModelError(f"a truncated chain says nothing of {measure}")
        program = job.survey(rewards.prepared(model, measure), max(times), pool, _SURVEYED, quietly=True).program
        work = partial(rewards.solve, program, measure, times, pool.checkpoint, options.max_states)
    else:
        program = job.survey(model, max(times), pool, _SURVEYED, past_failure=measure in measures.PAST_FAILURE).program
        work = partial(
            markov.solve,
            program,
            measure,
            times,
            pool.checkpoint,
            max_states=options.max_states,
            truncate=options.truncate,
        )
    job.progress("solving", 0, 0)
    values = pool.run(work)
    if any(value.unknown for value in values):
        message = "prune states or unexplored ones hold some probability; the true value lies in the interval"
        job.warn([notice("enclosure", message)])
    if values[0].value == float("inf"):
        job.warn([measures.NEVER_FAILS])
    return [
        Exact(
            measure=measure,
            time=case.time,
            parameters=case.parameters,
            method=value.method,
            seconds=job.seconds / len(group),
            value=value.value,
            error_bound=value.error_bound,
            interval=(value.low, value.high),
            size=value.size,
        )
        for case, value in zip(group, values, strict=True)
    ]
