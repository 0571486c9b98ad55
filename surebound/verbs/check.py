"""The verb `check`."""

from typing import Unpack

from surebound.engines.job import Job
from surebound.inputs.models import ModelLike, source_of
from surebound.inputs.options import Checking, reading_of, takes
from surebound.results.entries import Results, Summary, SystemSummary
from sysmodel.errors import notice
from sysmodel.petri.elements import OnlyTimed
from sysmodel.petri.net import PetriNet


@takes(Checking)
def check(model: ModelLike, **given: Unpack[Checking]) -> Results[Summary | SystemSummary]:
    """Read a model, look through its likeliest states for mistakes, and summarise it. No hook is run.

    Parameters
    ----------
    model
        A file name or several, what `load` or `system` gave, a builder, a Petri net, or a NetworkX graph.

    Returns
    -------
    Results of Summary, or of SystemSummary for independent components
        What is suspect is in its `warnings`.

    Examples
    --------
    >>> summary = surebound.check("triad.ast")
    >>> summary.deaths, summary.complete
    (['FAULTY >= GOOD'], True)
    """
    from surebound.engines.summaries import summary_of, timed_net_summary

    source = source_of(model, **reading_of(given))
    job = Job[Summary | SystemSummary].asked("check", source.name, given)
    try:
        models = source.models(dict(given["set"] or {}), run_code=False)
    except OnlyTimed as error:
        if not isinstance(source, PetriNet):
            raise
        job.warn([notice("performance-only", f"{error.message}, so only --measure performance can be asked for")])
        return job.run([source], lambda _, net, pool: [timed_net_summary(net)])
    return job.run(models, lambda _, found, pool: [summary_of(job, found, pool)])
