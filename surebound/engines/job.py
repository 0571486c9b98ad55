"""What every verb does round its engine: budgets, progress, warnings, and results that survive a stop."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from surebound.inputs import arguments
from surebound.inputs.options import Progress
from surebound.results.entries import E, Results
from sysmodel.errors import LimitError, Notice
from sysmodel.rules.model import RuleModel

if TYPE_CHECKING:
    from mc.paths.explored.graph import Explorer
    from sysmodel.compile.program import Program
    from sysmodel.compile.workers import WorkerPool

_Item = TypeVar("_Item")

DEFAULT_SECONDS = 60.0
_RETRY_FACTOR = 2  # a case that ran out of time is tried again with at least this many times as much, or all there is


class Interrupted(KeyboardInterrupt):
    """The KeyboardInterrupt that a verb raises when Ctrl-C stops it.

    Attributes
    ----------
    partial
        The results so far.

    Examples
    --------
    >>> try:
    ...     results = surebound.estimate("triad.ast", seed=1)
    ... except surebound.Interrupted as stop:
    ...     results = stop.partial
    >>> len(results)
    1
    """

    def __init__(self, partial: object) -> None:
        super().__init__()
        self.partial = partial


class Job(Generic[E]):
    """One call of a verb. `max_seconds` is shared among its cases; without it, each gets `default_seconds`."""

    def __init__(
        self,
        command: str,
        model: str,
        workers: int | None = None,
        max_seconds: float | None = None,
        default_seconds: float = math.inf,
        progress: Progress | None = None,
    ) -> None:
        self._command = command
        self.model = model
        self._workers = arguments.workers(workers)
        self._budget = None if max_seconds is None else arguments.between("max_seconds", max_seconds, 0)
        self._default_seconds = default_seconds
        self.progress: Progress = progress or (lambda *_: None)
        self._notices: dict[Notice, None] = {}
        self._entries: dict[int, tuple[E, ...]] = {}
        self._program: Program | None = None
        self._began = time.perf_counter()

    @classmethod
    def asked(cls, command: str, model: str, given: Mapping[str, Any], default_seconds: float = math.inf) -> Self:
        """With the budget, workers and progress of a verb's options."""
        return cls(command, model, given.get("workers"), given.get("max_seconds"), default_seconds, given["progress"])

    def warn(self, notices: Iterable[Notice]) -> None:
        self._notices.update(dict.fromkeys(notices))

    @property
    def notices(self) -> tuple[Notice, ...]:
        return tuple(self._notices)

    @property
    def seconds(self) -> float:
        """The time since the current case began, or since `lap`."""
        return time.perf_counter() - self._began

    def lap(self) -> None:
        self._began = time.perf_counter()

    def program(self, model: RuleModel, pool: "WorkerPool") -> "Program":
        """The model, compiled. Raises pool.Stopped if the pool is stopped first."""
        from sysmodel.compile.program import Program

        self.warn(model.notices)
        if self._program is None or self._program.model is not model:
            self._program = pool.run(lambda: Program(model))
            self.warn(self._program.notices)
        pool.work = self._program
        return self._program

    def survey(
        self,
        model: RuleModel,
        mission: float,
        pool: "WorkerPool",
        states: int,
        quietly: bool = False,
        past_failure: bool = False,
    ) -> "Explorer":
        """Explore the likeliest states, and warn of what is wrong in them, or if `quietly` only raise."""
        from mc.paths.explored.graph import Explorer
        from mc.paths.explored.survey import survey

        explorer = Explorer(self.program(model, pool), mission)
        pool.run(lambda: explorer.grow(states))
        notices = pool.run(lambda: survey(explorer, past_failure))
        if not quietly:
            self.warn(notices)
        return explorer

    def quiet(self) -> "Job[E]":
        """A job for side runs, whose warnings and progress nobody sees."""
        job: Job[E] = Job(self._command, self.model, self._workers)
        job._program = self._program
        return job

    def run(self, items: Sequence[_Item], solve: Callable[[int, _Item, "WorkerPool"], Iterable[E]]) -> Results[E]:
        """Each item gets an equal share of the time that is left.

        One that runs out of it does not stop the others. It is tried again when they are done, with what they left.
        """
        from sysmodel.compile.kernel import working_time
        from sysmodel.compile.workers import WorkerPool

        end = math.inf if self._budget is None else working_time() + self._budget
        waiting = deque((index, 0.0) for index in range(len(items)))  # each with the seconds that were too few
        too_slow: dict[int, LimitError] = {}
        try:
            while waiting:
                left = end - working_time()
                seconds = self._default_seconds if self._budget is None else left / len(waiting)
                index, too_few = waiting.popleft()
                if index in too_slow:
                    seconds = min(max(seconds, _RETRY_FACTOR * too_few), left)
                    if seconds <= too_few:
                        continue
                pool = WorkerPool(self._workers, seconds, lambda: self.progress("compiling", 0, 0))
                self.lap()
                try:
                    self._entries[index] = tuple(solve(index, items[index], pool))
                    too_slow.pop(index, None)
                except LimitError as error:
                    if pool.reason != "budget":
                        raise
                    too_slow[index] = error
                    if self._budget is not None:
                        waiting.append((index, max(seconds, 0.0)))
                if pool.reason == "interrupted":
                    raise KeyboardInterrupt
            if too_slow:
                raise _with_count(too_slow, len(items))
        except KeyboardInterrupt:
            raise Interrupted(self._results()) from None
        except LimitError as error:
            error.partial = self._results()
            raise
        return self._results()

    def _results(self) -> Results[E]:
        entries = (entry for index in sorted(self._entries) for entry in self._entries[index])
        return Results(self._command, self.model, self.notices, tuple(entries))


def _with_count(errors: Mapping[int, LimitError], total: int) -> LimitError:
    """The first error, saying how many cases have no answer."""
    first = errors[min(errors)]
    if total > 1:
        first.message += f"; {len(errors):,} of the {total:,} cases had no answer in time"
    return first
