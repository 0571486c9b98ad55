"""The verb `bounds`."""

import math
from functools import partial
from typing import Any, Unpack

from surebound.engines import table
from surebound.engines.job import DEFAULT_SECONDS, Job
from surebound.engines.settings import BoundOptions
from surebound.inputs import arguments
from surebound.inputs.cases import Case, cases
from surebound.inputs.models import ModelLike, source_of
from surebound.inputs.options import ForBounds, reading_of, takes
from surebound.results.entries import Bounds, Results, against
from sysmodel.errors import LimitError, Location, ModelError, Notice


@takes(ForBounds)
def bounds(model: ModelLike, **given: Unpack[ForBounds]) -> Results[Bounds]:
    """Give guaranteed lower and upper bounds on the probability of failure, with no sampling.

    Pruning is tightened until the bounds are `width` apart, unless `prune` or the model's PRUNE fixes its level.
    A system is bounded by truncating its diagram, or with `paths` or `survives` as a rule model.

    Parameters
    ----------
    model
        A file name or several, what `load` or `system` gave, a builder, a Petri net, or a NetworkX graph.

    Returns
    -------
    Results of Bounds

    Examples
    --------
    >>> result = surebound.bounds("triad.ast", survives=1)
    >>> f"{result.lower:.2g}", f"{result.upper:.2g}", result.survives.proved
    ('1.7e-10', '1.7e-10', True)
    """
    options = _checked(given)
    source = source_of(model, **reading_of(given))
    job = Job[Bounds].asked("bounds", source.name, given, DEFAULT_SECONDS)
    as_rules = given["paths"] or options.survives is not None
    listed = cases(source, given["time"], given["set"], given["measure"], as_rules)
    target = arguments.target(given["target"], given["measure"])
    if (options.depth is not None or options.hierarchy) and not all(map(table.is_undirected_network, listed)):
        raise ModelError("--depth and --hierarchy are for an undirected network at one moment", Location(source.name))
    if given["scheduler"] is None:
        return job.run(
            listed, lambda _, case, pool: [against(target, *table.solve(table.BOUNDS, job, [case], options, pool))]
        )

    from surebound.engines.cluster import connect

    with connect(given["scheduler"]) as cluster:
        assert cluster is not None
        budget = given["max_seconds"]
        seconds = DEFAULT_SECONDS if budget is None else budget * min(cluster.threads / len(listed), 1)
        answers = cluster.each((partial(_alone, case, options, seconds) for case in listed), budget or math.inf)

        def collect(*_: Any) -> list[Bounds]:
            if (answer := next(answers, None)) is None:
                raise LimitError("the time ran out before the cluster answered", Location(source.name))
            entry, notices = answer
            job.warn(notices)
            return [against(target, entry)]

        return job.run(listed, collect)


def _checked(given: ForBounds) -> BoundOptions:
    prune = given["prune"]
    survives = given["survives"]
    depth = given["depth"]
    hierarchy = given["hierarchy"]
    return BoundOptions(
        width=arguments.between("width", given["width"], 1e-10, 1),
        prune=None if prune is None else 0.0 if prune == 0 else arguments.between("prune", prune, 0, 1),
        survives=None if survives is None else arguments.whole("survives", survives, 0),
        max_nodes=arguments.nodes(given["max_nodes"]),
        depth=None if depth is None else arguments.whole("depth", depth, 0, 10**6),
        hierarchy=None if hierarchy is None else arguments.whole("hierarchy", hierarchy, 2, 64),
    )


def _alone(case: Case, options: BoundOptions, seconds: float) -> tuple[Bounds, tuple[Notice, ...]]:
    """One case, on one thread of a cluster."""
    job: Job[Bounds] = Job("bounds", case.name, 1, seconds)
    found = job.run([case], lambda _, case, pool: table.solve(table.BOUNDS, job, [case], options, pool))
    return found[0], found.warnings
