"""The verb `exact`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from surebound.engines.job import Job, Progress
from surebound.inputs import arguments
from surebound.inputs.models import Case, ModelLike, PathLike, Reading, Settings, Times, by_model, cases, source_of
from surebound.results.entries import Exact, Results, against
from sysmodel import limits, measures
from sysmodel.errors import LimitError, Location, ModelError, notice
from sysmodel.rules import clocks
from sysmodel.rules.model import RuleModel

if TYPE_CHECKING:
    from sysmodel.compile.workers import WorkerPool

_SURVEYED = 5_000
_EXPORTS = (".txt", ".tex", ".py", ".c", ".f90")


@dataclass(frozen=True)
class ExactOptions:
    exponential: bool = False
    truncate: bool = False
    max_states: int = limits.CHAIN_STATES
    max_nodes: int = limits.DIAGRAM_NODES
    polynomial: bool = False
    cut_sets: bool = False
    importance: bool = False
    export: Path | None = None

    @property
    def structural(self) -> bool:
        return self.polynomial or self.cut_sets or self.importance or self.export is not None


def exact(
    model: ModelLike,
    *,
    time: Times = None,
    set: Settings = None,
    measure: str = measures.UNRELIABILITY,
    exponential: bool = False,
    truncate: bool = False,
    max_states: int = limits.CHAIN_STATES,
    max_nodes: int = limits.DIAGRAM_NODES,
    polynomial: bool = False,
    cut_sets: bool = False,
    importance: bool = False,
    export: PathLike | None = None,
    target: float | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Results[Exact]:
    """The exact value of a measure, with a bound on its error.

    `exponential` reads recoveries that are known only by their moments as exponential. With `truncate`, a
    chain of more than `max_states` is cut to its likeliest states, and `interval` encloses the value.
    `polynomial`, `cut_sets` and `importance` add those of a system. `export` writes its reliability function.
    """
    options = ExactOptions(
        exponential,
        truncate,
        arguments.whole("max_states", max_states, 1, 2**30),
        arguments.nodes(max_nodes),
        polynomial,
        cut_sets,
        importance,
        None if export is None else Path(export),
    )
    if options.export:
        arguments.one_of("export", options.export.suffix.lower(), _EXPORTS)
    source = source_of(model, **reading)
    job: Job[Exact] = Job("exact", source.name, workers, max_seconds, progress=progress)
    groups = by_model(cases(source, time, set, measure))
    if options.export and len(groups) > 1:
        raise ModelError(f"--export writes one function, but there are {len(groups)}", hint="Pick one with --top.")
    wanted = arguments.target(target, measure)

    return job.run(groups, lambda _, group, pool: [against(wanted, e) for e in exact_cases(job, group, options, pool)])


def exact_cases(job: Job[Any], group: Sequence[Case], options: ExactOptions, pool: "WorkerPool") -> list[Exact]:
    """Solve one model at all of its times at once."""
    from sysmodel.compile.workers import Stopped

    job.warn(group[0].notices)
    try:
        if (coupled := group[0].coupled) and not options.truncate and not options.structural:
            from surebound.engines.decomposition import decomposed

            return decomposed(job, coupled, group, options, pool)
        if isinstance(model := group[0].model, RuleModel):
            return _by_chain(job, model, group, options, pool)
        from surebound.engines import diagrams

        job.progress("solving", 0, 0)
        return diagrams.solve(job, model, group, options, pool)
    except Stopped:
        if pool.reason == "interrupted":
            raise KeyboardInterrupt from None
        raise LimitError("the time ran out", Location(job.model), "Raise --max-seconds, or use estimate.") from None


def _by_chain(
    job: Job[Any], model: RuleModel, group: Sequence[Case], options: ExactOptions, pool: "WorkerPool"
) -> list[Exact]:
    from exact.markov import measures as markov

    measure, times = group[0].measure, [case.mission for case in group]
    if options.structural:
        message = "polynomials, cut sets and importance need components that are independent at one moment"
        raise ModelError(
            message, Location(model.name), "For independent components with repair, add --measure unavailability."
        )
    if (refusal := markov.refusal(model, options.exponential)) is not None:
        raise refusal
    job.warn([markov.READ_AS_EXPONENTIAL] * model.has_recoveries + [clocks.ASSUMED] * model.aged)
    model, limit = clocks.exponential(model), options.max_states
    if measure in measures.REWARDS:
        from exact.markov import rewards

        if options.truncate:
            raise ModelError(f"a truncated chain says nothing of {measure}")
        program = job.survey(rewards.prepared(model, measure), max(times), pool, _SURVEYED, quietly=True).program
        work = partial(rewards.solve, program, measure, times, pool.checkpoint, limit)
    else:
        program = job.survey(model, max(times), pool, _SURVEYED).program
        work = partial(
            markov.solve, program, measure, times, pool.checkpoint, max_states=limit, truncate=options.truncate
        )
    job.progress("solving", 0, 0)
    values = pool.run(work)
    if any(value.unknown for value in values):
        message = "prune states or unexplored ones hold some probability; the true value lies in the interval"
        job.warn([notice("enclosure", message)])
    if values[0].value == float("inf"):
        job.warn([measures.NEVER_FAILS])
    return [
        Exact(
            measure=measure,
            time=case.time,
            parameters=case.parameters,
            method=value.method,
            seconds=job.seconds / len(group),
            value=value.value,
            error_bound=value.error_bound,
            interval=(value.low, value.high),
            size=value.size,
        )
        for case, value in zip(group, values, strict=True)
    ]
