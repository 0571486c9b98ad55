"""The verb `network`."""

from typing import Unpack

from surebound.engines.job import DEFAULT_SECONDS, Job
from surebound.inputs.cases import cases
from surebound.inputs.models import ModelLike, source_of
from surebound.inputs.options import Solving, reading_of, takes
from surebound.results.entries import NetworkSummary, Results
from sysmodel import measures
from sysmodel.errors import Location, ModelError, notice
from sysmodel.readers.formats import DesignSource
from sysmodel.systems.networks.network import Net

_ASSUMED_FAILURE = 1e-3
_NO_DATA = notice("no-data", f"links with no failure data are ranked as if each failed with chance {_ASSUMED_FAILURE}")


@takes(Solving)
def network(model: ModelLike, **given: Unpack[Solving]) -> Results[NetworkSummary]:
    """Measure a network's structure, find its weak links, and do so again as worst-case faults accumulate.

    Parameters
    ----------
    model
        A file name or several, what `load` or `system` gave, a builder, a Petri net, or a NetworkX graph.

    Returns
    -------
    Results of NetworkSummary

    Examples
    --------
    >>> ring = surebound.network("ring:6", link_failure=1e-3).intact
    >>> ring.diameter, ring.link_connectivity
    (3, 2)
    """
    from surebound.engines.weak_links import Survey

    source = source_of(model, **reading_of(given))
    settings = dict(given["set"] or {})
    job = Job[NetworkSummary].asked("network", source.name, given, 5 * DEFAULT_SECONDS)
    parameters = source.fixed(settings).parameters if isinstance(source, DesignSource) else {}
    if assumed := any(parameter.missing for parameter in parameters.values()):
        settings["link_failure"] = _ASSUMED_FAILURE
        job.warn([_NO_DATA])
    listed = cases(source, given["time"], settings, given["measure"])
    networks = all(isinstance(getattr(case.source, "structure", None), Net) for case in listed)
    if given["measure"] == measures.MTTF or not networks:
        hint = "With repair, give --measure steady-unavailability or unavailability."
        raise ModelError("this needs one network of independent parts, at one moment", Location(source.name), hint)
    return job.run(listed, lambda _, case, pool: [Survey(job, case, pool, assumed).summary()])
