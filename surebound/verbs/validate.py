"""The verb `validate`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from mc.options import STATIC_METHODS
from surebound.engines.comparison import Trial
from surebound.engines.job import DEFAULT_SECONDS, Job, Progress
from surebound.engines.net_comparison import validate_net
from surebound.inputs import arguments
from surebound.inputs.models import Case, ModelLike, Reading, Settings, Times, cases, source_of
from surebound.results.entries import Results, Validation
from sysmodel import measures
from sysmodel.errors import ModelError
from validation import verdict
from validation.verdict import Claim

if TYPE_CHECKING:
    from sysmodel.compile.workers import WorkerPool

_ENGINES = 4


def validate(
    model: ModelLike | None = None,
    *,
    time: Times = None,
    set: Settings = None,
    measure: str = measures.UNRELIABILITY,
    value: float | str | None = None,
    repeat: int | None = None,
    suite: bool = False,
    rel_error: float = 0.01,
    replications: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    confidence: float = 0.95,
    workers: int | None = None,
    method: str = "auto",
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Results[Validation]:
    """Run every engine that applies, and say whether they agree.

    `value` adds a figure from elsewhere to the comparison. `repeat` measures the interval's coverage over so
    many seeds. `suite` runs the shipped reference problems in place of a model.
    """
    options = arguments.sampling(seed, method, rel_error, replications, confidence)
    repeats = 0 if repeat is None else arguments.whole("repeat", repeat, 1, 10**6)
    if suite == (model is not None) or (suite and not (time is None and not set and value is None)):
        raise ModelError("give either a model, or --suite with no --time, --set or --value")
    claim = None if value is None else verdict.claimed(value)
    if model is None:
        name, listed = "suite", _suite()
    else:
        source = source_of(model, **reading)
        if measure == measures.PERFORMANCE and repeats:
            raise ModelError("--measure performance takes no --repeat")
        found = cases(source, time, set, measure, method not in STATIC_METHODS, arguments.watching(measure, method))
        name, listed = source.name, [(case, claim) for case in found]
        if claim and len(listed) > 1:
            raise ModelError(
                f"--value is one figure, but there are {len(listed)} results", hint="Pick one with --set or --time."
            )
    job: Job[Validation] = Job("validate", name, workers, max_seconds, 2 * DEFAULT_SECONDS, progress)

    def solve(index: int, item: tuple[Case, Claim | None], pool: "WorkerPool") -> list[Validation]:
        own = replace(options, point=index)
        if item[0].observed:
            return [validate_net(job, item[0], own, pool, item[1])]
        return [Trial(job, item[0], own, pool, pool.remaining / _ENGINES).judge(item[1], repeats)]

    return job.run(listed, solve)


def _suite() -> list[tuple[Case, Claim | None]]:
    from validation.suite import problems

    return [
        (
            replace(cases(model, None, None)[0], parameters={"problem": model.name}),
            Claim("value", x * (1 - 1e-9), x * (1 + 1e-9)),
        )
        for model, x in problems()
    ]
