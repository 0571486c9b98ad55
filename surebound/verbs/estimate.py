"""The verb `estimate`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, cast

from mc.options import STATIC_METHODS
from surebound.engines import table
from surebound.engines.job import DEFAULT_SECONDS, Job
from surebound.inputs import arguments
from surebound.inputs.cases import Case, by_model, cases
from surebound.inputs.models import ModelLike, source_of
from surebound.inputs.options import (
    ForEstimate,
    Settings,
    reading_of,
    takes,
)
from surebound.results.entries import (
    Estimate,
    Results,
)
from surebound.verbs.sweep import sweep
from sysmodel import measures
from sysmodel.errors import ModelError
from sysmodel.parsing.settings import overlaid
from sysmodel.readers.formats import Source, settable

if TYPE_CHECKING:
    from sysmodel.compile.workers import WorkerPool


@takes(ForEstimate)
def estimate(model: ModelLike, **given: Unpack[ForEstimate]) -> Results[Estimate]:
    """Estimate a measure by importance sampling, with an interval, each failure mode's part, and SURE's bounds.

    Sampling ends at `rel_error`, or at exactly `replications` paths if that is given, or after `max_seconds`.
    With a `target`, it also ends once the answer is known to be above or below that.

    Parameters
    ----------
    model
        A file name or several, what `load` or `system` gave, a builder, a Petri net, or a NetworkX graph.

    Returns
    -------
    Results of Estimate
        One for each time, and for each top event or point of the model's own sweep.

    Examples
    --------
    >>> result = surebound.estimate("triad.ast", time=10, seed=1)
    >>> f"{result.estimate:.2g}", result.status
    ('1.7e-10', 'converged')
    """
    measure = given["measure"]
    elasticities = given["elasticities"]
    watch = arguments.observation(given)
    if measure == measures.PERFORMANCE and (elasticities or (given["scheduler"] and given["out"] is None)):
        raise ModelError("--measure performance takes no --elasticities, and --scheduler only in a study")
    if given["out"] is not None:
        return _as_study(model, {**given, "observe": watch.observe})
    options = replace(arguments.sampling(given), target=arguments.target(given["target"], measure))
    if elasticities and options.method == "crude":
        raise ModelError("--elasticities needs weighted paths, which --method crude does not give")

    source = source_of(model, **reading_of(given))
    seconds = DEFAULT_SECONDS if options.replications is None else math.inf
    job = Job[Estimate].asked("estimate", source.name, given, seconds)
    listed = cases(source, given["time"], given["set"], measure, options.method not in STATIC_METHODS, watch)
    if elasticities:
        listed = [replace(case, reread=partial(_reread, source, case, given["set"])) for case in listed]
    groups = [[case] for case in listed] if elasticities or options.target is not None else by_model(listed)

    def solve(index: int, group: Sequence[Case], pool: "WorkerPool") -> list[Estimate]:
        pool.dispatch = cluster.dispatch if cluster else None
        return table.solve(table.ESTIMATE, job, group, replace(options, point=index), pool)

    from surebound.engines.cluster import connect

    with connect(given["scheduler"]) as cluster:
        return job.run(groups, solve)


def _as_study(model: ModelLike, given: dict[str, Any]) -> Results[Estimate]:
    """A sweep in which nothing varies."""
    if given.pop("elasticities"):
        raise ModelError("--elasticities cannot be kept in a study; leave out --out")
    return cast(Results[Estimate], replace(sweep(model, **given), command="estimate"))


def _reread(source: Source, case: Case, settings: Settings, changes: dict[str, Any]) -> list[Case]:
    return cases(source, case.time, overlaid(settings or {}, changes, settable(source)), case.measure, as_rules=True)
