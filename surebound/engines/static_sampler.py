"""The engine that estimates a system of independent components, by sampling their conditions or their lives."""

from collections.abc import Sequence
from typing import Any

from mc.options import Options
from mc.static import estimator, lives
from mc.statistics.stopping import Outcome
from surebound.engines.elasticities import nudged
from surebound.engines.job import Job
from surebound.engines.sampling import estimates
from surebound.inputs.cases import Case
from surebound.results.entries import Estimate
from sysmodel import measures
from sysmodel.compile.workers import WorkerPool


def solve(job: Job[Any], group: Sequence[Case], options: Options, pool: WorkerPool) -> list[Estimate]:
    def sample(cases: Sequence[Case]) -> dict[int, Outcome]:
        system = cases[0].system
        values = nudged(system.parameters) if cases[0].reread else {}
        if cases[0].measure == measures.MTTF:
            return {0: lives.mean_life(system, values, options, pool, job.progress)}
        return estimator.estimate(system, [case.moment for case in cases], values, options, pool, job.progress)

    return estimates(job, group, options, pool, sample)
