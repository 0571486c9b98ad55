"""The engine that estimates a rule model's measures, by sampling its paths."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from mc.options import Options
from mc.paths.measures import estimate
from mc.paths.subject import Subject
from mc.statistics.stopping import Outcome
from surebound.engines.elasticities import perturbed, varied
from surebound.engines.job import Job
from surebound.engines.sampling import estimates
from surebound.inputs.cases import Case
from surebound.results.entries import Estimate
from sysmodel.compile.workers import WorkerPool


def solve(job: Job[Any], group: Sequence[Case], options: Options, pool: WorkerPool) -> list[Estimate]:
    def sample(cases: Sequence[Case]) -> dict[int, Outcome]:
        model = cases[0].rules
        reread = cases[0].reread
        shared = (model, partial(job.program, pool=pool), options, pool, job.progress, job.warn)
        subject = (
            Subject(*shared, perturbed(model, reread), partial(varied, model, reread)) if reread else Subject(*shared)
        )
        return estimate(subject, cases[0].measure, [case.mission for case in cases])

    return estimates(job, group, options, pool, sample)
