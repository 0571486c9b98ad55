"""Solves a batch: a few points, one after another. It runs anywhere."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from mc.options import Options
from mc.statistics.stopping import Dispatch, in_threads
from surebound.engines import table
from surebound.engines.job import Job
from surebound.engines.settings import BoundOptions, ExactOptions
from surebound.inputs.cases import Case
from surebound.studies.records import Solved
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
class Batch:
    engine: str
    options: Options
    seconds: float  # for each point
    points: list[tuple[int, Case]]


def solve(
    batch: Batch,
    workers: int,
    dispatch: Callable[[int], Dispatch] = lambda _: in_threads,
    compiling: Callable[[], None] = lambda: None,
) -> Iterator[Answer]:
    """Raises KeyboardInterrupt after giving the answer that Ctrl-C cut short."""
    options = {table.BOUNDS: BoundOptions(), table.EXACT: ExactOptions()}.get(batch.engine, batch.options)
    for number, case in batch.points:
        job: Job[Any] = Job(batch.engine, case.name, workers)
        pool = WorkerPool(workers, batch.seconds, compiling)
        pool.dispatch = dispatch(number)
        try:
            (entry,) = table.solve(batch.engine, job, [case], options, pool)
            yield Answer(number, entry, None, job.notices, pool.reason is None)
        except SureboundError as error:
            yield Answer(number, None, str(error), job.notices, not (isinstance(error, LimitError) and pool.reason))
        if pool.reason == "interrupted":
            raise KeyboardInterrupt
