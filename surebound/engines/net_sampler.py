"""The engine that estimates a timed net's performance, by discrete-event simulation."""

from collections.abc import Sequence
from typing import Any

from mc.nets.estimator import estimate
from mc.options import Options
from mc.statistics.stopping import Outcome
from surebound.engines.job import Job
from surebound.engines.sampling import estimates
from surebound.inputs.cases import Case
from surebound.results.entries import Estimate
from sysmodel.compile.workers import WorkerPool


def solve(job: Job[Any], group: Sequence[Case], options: Options, pool: WorkerPool) -> list[Estimate]:
    def sample(cases: Sequence[Case]) -> dict[int, Outcome]:
        assert cases[0].observed is not None
        return {0: estimate(cases[0].observed, cases[0].moment, options, pool, job.progress)}

    return estimates(job, group, options, pool, sample)
