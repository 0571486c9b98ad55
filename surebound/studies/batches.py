"""Solves a chain: a few points, one after another. It runs anywhere."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from mc.options import Options
from mc.statistics.stopping import Dispatch, in_threads
from surebound.engines.job import Job
from surebound.inputs.models import Case
from surebound.studies.records import Solved
from surebound.verbs.bounds import BoundOptions, bound_case
from surebound.verbs.estimate import estimate_cases
from surebound.verbs.exact import ExactOptions, exact_cases
from sysmodel.compile.workers import WorkerPool
from sysmodel.errors import LimitError, Notice, SureboundError


class Answer(NamedTuple):
    """`final` is false where time or Ctrl-C cut the work short, so that more of it could change the answer."""

    number: int
    entry: Solved | None
    error: str | None
    notices: tuple[Notice, ...] = ()
    final: bool = True


@dataclass(frozen=True)
class Chain:
    engine: str
    options: Options
    seconds: float  # for each point
    points: list[tuple[int, Case]]
    bounding: BoundOptions


def _solved(chain: Chain, job: Job[Any], case: Case, pool: WorkerPool) -> Solved:
    if chain.engine == "estimate":
        return estimate_cases(job, [case], chain.options, pool)[0]
    if chain.engine == "bounds":
        return bound_case(job, case, chain.bounding, pool)
    return exact_cases(job, [case], ExactOptions(), pool)[0]


def solve(
    chain: Chain,
    workers: int,
    dispatch: Callable[[int], Dispatch] = lambda _: in_threads,
    compiling: Callable[[], None] = lambda: None,
) -> Iterator[Answer]:
    """Raises KeyboardInterrupt after giving the answer that Ctrl-C cut short."""
    for number, case in chain.points:
        job: Job[Any] = Job(chain.engine, case.name, workers)
        pool = WorkerPool(workers, chain.seconds, compiling)
        pool.dispatch = dispatch(number)
        try:
            entry = _solved(chain, job, case, pool)
            yield Answer(number, entry, None, job.notices, pool.reason is None)
        except SureboundError as error:
            yield Answer(number, None, str(error), job.notices, not (isinstance(error, LimitError) and pool.reason))
        if pool.reason == "interrupted":
            raise KeyboardInterrupt
