"""The verb `validate`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from mc.options import STATIC_METHODS
from surebound.engines import table
from surebound.engines.job import DEFAULT_SECONDS, Job
from surebound.inputs import arguments
from surebound.inputs.cases import Case, cases
from surebound.inputs.models import ModelLike, source_of
from surebound.inputs.options import ForValidate, reading_of, takes
from surebound.results.entries import Results, Validation
from sysmodel import measures
from sysmodel.errors import ModelError, notice
from validation import verdict
from validation.verdict import Claim

if TYPE_CHECKING:
    from sysmodel.compile.workers import WorkerPool

_ENGINES = 4  # which share the time equally
_SUITE_PRECISION = 1e-9  # of its closed forms


@takes(ForValidate)
def validate(model: ModelLike | None = None, **given: Unpack[ForValidate]) -> Results[Validation]:
    """Run every engine that applies, and say whether they agree.

    Parameters
    ----------
    model
        A file name or several, what `load` or `system` gave, a builder, a Petri net, or a NetworkX graph.

    Returns
    -------
    Results of Validation

    Examples
    --------
    >>> surebound.validate("triad.ast", value="1.69e-10", seed=1).verdict
    'agree'
    """
    from surebound.engines.comparison import Comparison
    from surebound.engines.net_comparison import validate_net

    options = arguments.sampling(given)
    repeats = 0 if given["repeat"] is None else arguments.whole("repeat", given["repeat"], 1, 10**6)
    about_a_model = given["time"] is not None or given["set"] or given["value"] is not None
    if given["suite"] == (model is not None) or (given["suite"] and about_a_model):
        raise ModelError("give either a model, or --suite with no --time, --set or --value")
    name, listed = ("suite", _suite()) if model is None else _claimed(model, given)
    job = Job[Validation].asked("validate", name, given, 2 * DEFAULT_SECONDS)
    if any(table.is_rules_at_time_zero(case) for case, _ in listed):
        message = "at time 0 every verb solves the initial state in one way, so there is nothing to compare"
        listed = [(case, claim) for case, claim in listed if not table.is_rules_at_time_zero(case)]
        if not listed:
            raise ModelError(message, hint="Use exact.")
        job.warn([notice("ignored", message)])

    def solve(index: int, item: tuple[Case, Claim | None], pool: "WorkerPool") -> list[Validation]:
        case, claim = item
        own = replace(options, point=index)
        if case.observed:
            return [validate_net(job, case, own, pool, claim)]
        return [Comparison(job, case, own, pool, pool.remaining / _ENGINES).judge(claim, repeats)]

    return job.run(listed, solve)


def _claimed(model: ModelLike, given: ForValidate) -> tuple[str, list[tuple[Case, Claim | None]]]:
    """The model's name, and its cases, each with the figure that is claimed for it."""
    claim = None if given["value"] is None else verdict.claimed(given["value"])
    source = source_of(model, **reading_of(given))
    if given["measure"] == measures.PERFORMANCE and given["repeat"]:
        raise ModelError("--measure performance takes no --repeat")
    as_rules = given["method"] not in STATIC_METHODS
    found = cases(source, given["time"], given["set"], given["measure"], as_rules, arguments.observation(given))
    if claim and len(found) > 1:
        hint = "Pick one with --set or --time."
        raise ModelError(f"--value is one figure, but there are {len(found)} results", hint=hint)
    return source.name, [(case, claim) for case in found]


def _suite() -> list[tuple[Case, Claim | None]]:
    from validation.suite import problems

    return [
        (
            replace(cases(model, None, None)[0], parameters={"problem": model.name}),
            Claim("value", value * (1 - _SUITE_PRECISION), value * (1 + _SUITE_PRECISION)),
        )
        for model, value in problems()
    ]
