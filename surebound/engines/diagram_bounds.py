"""The engine that bounds a system of independent components, by truncating its decision diagram."""

from collections.abc import Sequence
from typing import Any

from exact.diagrams.enclosing import Enclosure, enclose
from surebound.engines.job import Job
from surebound.engines.settings import BoundOptions
from surebound.inputs.cases import Case
from surebound.results.entries import Bounds, Range
from sysmodel.compile.workers import WorkerPool
from sysmodel.errors import notice


def entry_of(job: Job[Any], case: Case, found: Enclosure, method: str, pool: WorkerPool) -> Bounds:
    if not found.complete:
        limit = "--max-seconds" if pool.reason else "--max-nodes"
        job.warn([notice("wide", f"the bounds are wider than asked; raise {limit}, or use estimate")])
    return Bounds(
        measure=case.measure,
        time=case.time,
        parameters=case.parameters,
        method=method,
        seconds=job.seconds,
        lower=found.lower,
        upper=found.upper,
        pruned=found.upper - found.lower,
        status="complete" if found.complete and not pool.reason else pool.reason or "budget",
        prune=found.threshold,
        causes={case.system.top: Range(found.lower, found.upper)},
        sequences=[],
        survives=None,
    )


def solve(job: Job[Any], group: Sequence[Case], options: BoundOptions, pool: WorkerPool) -> list[Bounds]:
    (case,) = group
    job.progress("bounding", 0, 0)
    chances = case.system.chances(case.moment)
    found = enclose(case.system.circuit, chances, options.prune, options.width, options.max_nodes, pool)
    return [entry_of(job, case, found, "truncated diagram", pool)]
