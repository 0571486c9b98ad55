"""The engine for a rule model at time 0, when only immediate rules have fired. It is exact, whatever the verb."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mc.options import Options
from surebound.engines import chain, decomposition
from surebound.engines.job import Job
from surebound.engines.settings import BoundOptions, ExactOptions
from surebound.inputs.cases import Case
from surebound.results.entries import Bounds, Entry, Estimate, Exact, against
from sysmodel import measures
from sysmodel.compile.workers import WorkerPool
from sysmodel.errors import Location, ModelError
from sysmodel.rules.clocks import stopped_clocks
from sysmodel.rules.model import Start

_METHOD = "initial state"


def solve(
    job: Job[Any], group: Sequence[Case], options: Options | BoundOptions | ExactOptions, pool: WorkerPool
) -> list[Entry]:
    case = group[0]
    if isinstance(options, BoundOptions) and options.survives is not None:
        raise ModelError("--survives needs a time above 0", Location(case.name))
    found = _exact(job.quiet(), case, options if isinstance(options, ExactOptions) else ExactOptions(), pool)
    heading = (case.measure, case.time, case.parameters, _METHOD, job.seconds)
    entry: Entry = Exact(*heading, found.value, found.error_bound, found.interval, found.size)
    if isinstance(options, BoundOptions):
        entry = Bounds(*heading, *found.interval, 0.0, "complete", None, causes={}, sequences=[], survives=None)
    elif isinstance(options, Options):
        estimate = Estimate(
            *heading,
            estimate=found.value,
            interval=found.interval,
            confidence=options.confidence,
            rel_error=0.0,
            status="converged",
            replications=0,
            seed=options.seed,
            lower_bound=None,
            upper_bound=None,
            statistics={},
            causes={},
            diagnostics={},
            elasticities={},
        )
        entry = against(options.target, estimate)
    return [entry] * len(group)


def _exact(job: Job[Any], case: Case, options: ExactOptions, pool: WorkerPool) -> Exact:
    if case.measure == measures.ACCUMULATED:
        return Exact(case.measure, case.time, case.parameters, _METHOD, 0.0, 0.0, 0.0, (0.0, 0.0), 0)
    if case.coupled is not None and not options.structural:
        return decomposition.solve(job, [case], options, pool)[0]
    model = stopped_clocks(case.rules)

    def from_starts(chances: Sequence[float]) -> Exact:
        starts = tuple(Start(start.state, p, p) for start, p in zip(model.starts, chances, strict=True))
        return chain.solve(job, [replace(case, source=replace(model, starts=starts), time=1.0)], options, pool)[0]

    least = from_starts([start.low for start in model.starts])
    if model.markov:
        return least
    most = from_starts([start.high for start in model.starts])
    return replace(most, interval=(least.interval[0], most.interval[1]), error_bound=most.value - least.interval[0])
