"""The verb `exact`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from surebound.engines import table
from surebound.engines.job import Job
from surebound.engines.settings import ExactOptions
from surebound.inputs import arguments
from surebound.inputs.cases import Case, by_model, cases
from surebound.inputs.models import ModelLike, source_of
from surebound.inputs.options import ForExact, reading_of, takes
from surebound.results.entries import Exact, Results, against
from sysmodel.errors import ModelError

if TYPE_CHECKING:
    from sysmodel.compile.workers import WorkerPool

_EXPORTS = (".txt", ".tex", ".py", ".c", ".f90")


@takes(ForExact)
def exact(model: ModelLike, **given: Unpack[ForExact]) -> Results[Exact]:
    """Give the exact value of a measure, with a bound on its error.

    With `truncate`, a chain of over `max_states` is cut to its likeliest states, and `interval` encloses the value.

    Parameters
    ----------
    model
        A file name or several, what `load` or `system` gave, a builder, a Petri net, or a NetworkX graph.

    Returns
    -------
    Results of Exact

    Examples
    --------
    >>> f"{surebound.exact('triad.ast').value:.4g}"
    '1.689e-10'
    """
    options = _checked(given)
    source = source_of(model, **reading_of(given))
    job = Job[Exact].asked("exact", source.name, given)
    groups = by_model(cases(source, given["time"], given["set"], given["measure"]))
    if options.export and len(groups) > 1:
        raise ModelError(f"--export writes one function, but there are {len(groups)}", hint="Pick one with --top.")
    target = arguments.target(given["target"], given["measure"])

    def solve(_: int, group: Sequence[Case], pool: "WorkerPool") -> list[Exact]:
        return [against(target, entry) for entry in table.solve(table.EXACT, job, group, options, pool)]

    return job.run(groups, solve)


def _checked(given: ForExact) -> ExactOptions:
    export = None if given["export"] is None else Path(given["export"])
    if export:
        arguments.one_of("export", export.suffix.lower(), _EXPORTS)
    return ExactOptions(
        exponential=given["exponential"],
        truncate=given["truncate"],
        max_states=arguments.whole("max_states", given["max_states"], 1, 2**30),
        max_nodes=arguments.nodes(given["max_nodes"]),
        polynomial=given["polynomial"],
        cut_sets=given["cut_sets"],
        importance=given["importance"],
        export=export,
    )
