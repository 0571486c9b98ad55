"""`exact` on a system with dependencies, by decomposition."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from exact.decomposition import solver
from exact.markov import measures
from surebound.engines.job import Job
from surebound.inputs.models import Case
from surebound.results.entries import Exact
from sysmodel.compile.workers import WorkerPool
from sysmodel.rules import clocks
from sysmodel.systems.coupled import Coupled
from sysmodel.systems.generate.models import set_model

if TYPE_CHECKING:
    from surebound.verbs.exact import ExactOptions


def decomposed(
    job: Job[Any], system: Coupled, group: Sequence[Case], options: "ExactOptions", pool: WorkerPool
) -> list[Exact]:
    split = system.split()
    models = [set_model(system, *own) for own in split.sets]
    for model in models:
        if (refusal := measures.refusal(model, options.exponential)) is not None:
            raise refusal
        job.warn([clocks.ASSUMED] * model.aged)
    job.progress("solving", 0, 0)
    times, limits = [case.moment for case in group], (options.max_states, options.max_nodes)
    found = solver.solve(split, list(map(clocks.exponential, models)), times, *limits, pool)
    entries = []
    for case, value in zip(group, found.values.tolist(), strict=True):
        error, about = value * found.error, (case.measure, case.time, case.parameters, "decomposition")
        entries.append(
            Exact(*about, job.seconds / len(group), value, error, (value - error, min(value + error, 1.0)), found.size)
        )
    return entries
