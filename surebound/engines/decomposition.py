"""The engine that solves a system with dependencies exactly, from a small chain for each set of them."""

from collections.abc import Sequence
from typing import Any

from exact.decomposition import solver
from surebound.engines.job import Job
from surebound.engines.settings import ExactOptions
from surebound.inputs.cases import Case
from surebound.results.entries import Exact
from sysmodel.compile.workers import WorkerPool
from sysmodel.rules import clocks


def solve(job: Job[Any], group: Sequence[Case], options: ExactOptions, pool: WorkerPool) -> list[Exact]:
    models = group[0].set_models
    if any(model.has_clocks for model in models):
        job.warn([clocks.ASSUMED])
    job.progress("solving", 0, 0)
    times = [case.moment for case in group]
    markov = list(map(clocks.exponential, models))
    found = solver.solve(group[0].split, markov, times, options.max_states, options.max_nodes, pool)
    return [
        Exact(
            measure=case.measure,
            time=case.time,
            parameters=case.parameters,
            method="decomposition",
            seconds=job.seconds / len(group),
            value=value,
            error_bound=value * found.error,
            interval=(value - value * found.error, min(value + value * found.error, 1.0)),
            size=found.size,
        )
        for case, value in zip(group, found.values.tolist(), strict=True)
    ]
