"""The engine that bounds a rule model's unreliability, by SURE's bounds on all its paths."""

from collections.abc import Sequence
from typing import Any

from mc.bounds import refinement, sequences
from mc.paths.explored.zero_variance import steer
from surebound.engines.job import Job
from surebound.engines.settings import BoundOptions
from surebound.inputs.cases import Case
from surebound.results import entries
from surebound.results.entries import Bounds, Range, Survival
from sysmodel.compile.workers import Stopped, WorkerPool

_SURVEYED = 5_000  # states, in which to look for mistakes and for the likeliest sequences


def solve(job: Job[Any], group: Sequence[Case], options: BoundOptions, pool: WorkerPool) -> list[Bounds]:
    (case,) = group
    model = case.rules

    found = refinement.Enclosure()
    likeliest = []
    survival = None
    prune = model.prune if options.prune is None else options.prune
    try:
        explorer = job.survey(model, case.mission, pool, _SURVEYED)
        guide = pool.run(lambda: steer(explorer))
        likeliest = pool.run(lambda: sequences.likeliest(explorer, guide))
        if (faults := options.survives) is not None:
            survival = Survival(faults, None, None)
            proved, killer = pool.run(lambda: sequences.survives(explorer.program, faults, case.mission))
            survival = Survival(faults, proved, entries.Sequence(*killer) if killer else None)
        job.progress("bounding", 0, 0)
        found = refinement.bound(explorer, guide.inside, prune, options.width, pool)
    except Stopped:
        pass
    job.warn(refinement.why_wide(found, model, pool.reason is not None))
    entry = Bounds(
        measure=case.measure,
        time=case.time,
        parameters=case.parameters,
        method="merged paths",
        seconds=job.seconds,
        lower=found.lower,
        upper=found.upper,
        pruned=found.pruned,
        status=pool.reason or "complete",
        prune=found.threshold,
        causes={name: Range(*ends) for name, ends in found.causes.items()},
        sequences=[entries.Sequence(*failure) for failure in likeliest],
        survives=survival,
    )
    return [entry]
