"""Runs kernels on threads, while the calling thread watches the clock, the hooks and Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, Protocol, TypeVar

from sysmodel.compile.kernel import compiling, working_time

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_POLL_SECONDS = 0.05  # between checks of the deadline
_GRACE_SECONDS = 0.3  # how long a cancelled kernel gets to return, before its thread is abandoned
_TASKS_AHEAD = 4  # for each thread: how far the threads may run ahead of the reader
_THREAD_NAME = "surebound worker"


class Cancellable(Protocol):
    def cancel(self) -> None: ...

    def check_progress(self) -> None: ...


class Stopped(Exception):
    """The time ran out, or the user interrupted, before a piece of work gave its result."""


def abandoned_threads() -> bool:
    """Whether a worker is still running: in a hook that never returns, or in Numba's compiler."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


class WorkerPool:
    """Runs tasks on threads, within a time budget.

    Once the deadline passes or Ctrl-C arrives, the pool stays stopped, and `reason` is "budget" or "interrupted".
    Stopping cancels `work`, the compiled model whose kernels are running. Time spent compiling does not count.
    """

    def __init__(self, workers: int, seconds: float = math.inf, on_compile: Callable[[], None] = lambda: None) -> None:
        self.workers, self._on_compile = workers, on_compile
        self.deadline = working_time() + seconds
        self.reason: str | None = None
        self.work: Cancellable | None = None
        self.dispatch: Any = None  # `mc` sends blocks of paths here, if they are not to run on these threads

    def stop(self, reason: str) -> None:
        if self.reason != "interrupted":
            self.reason = reason
        if self.work is not None:
            self.work.cancel()

    @property
    def stopped(self) -> bool:
        if self.reason is None and working_time() > self.deadline:
            self.stop("budget")
        return self.reason is not None

    @property
    def remaining(self) -> float:
        return self.deadline - working_time()

    def checkpoint(self) -> None:
        """Raise Stopped if the pool has stopped. Long work in Python calls this between its steps."""
        if self.stopped:
            raise Stopped

    @contextlib.contextmanager
    def holding_interrupts(self) -> Iterator[None]:
        """Meanwhile Ctrl-C only stops the pool, so that it cannot lose results that are being added up."""
        on_main = threading.current_thread() is threading.main_thread()
        if not on_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: self.stop("interrupted"))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def keep(self, share: float) -> None:
        """Keep only a share of the remaining time for the present work, to leave the rest for what follows."""
        self.deadline = working_time() + self.remaining * share

    def renew(self, seconds: float) -> None:
        """Start a new time budget. A pool that was interrupted stays stopped."""
        self.deadline = working_time() + seconds
        if self.reason != "interrupted":
            self.reason = None

    def resume(self, deadline: float) -> None:
        """Go back to a deadline that `keep` brought forward."""
        self.renew(deadline - working_time())

    def run(self, function: Callable[[], _Result]) -> _Result:
        """Call a function on a worker thread. Raises Stopped if the pool stops, since the result may be partial."""
        results = list(self.map(lambda: lambda _: function(), [None], workers=1))
        if self.reason is not None:
            raise Stopped
        return results[0]

    def map(
        self, new_worker: Callable[[], Callable[[_Task], _Result]], tasks: Iterable[_Task], workers: int | None = None
    ) -> Iterator[_Result]:
        """Results in the order of the tasks, whatever the number of threads; after a stop, only the first few.

        Each thread calls `new_worker` once, for a function with its own scratch space, and gives that its tasks.
        """
        batch = _Batch(new_worker, tasks, workers or self.workers, self)
        try:
            while (found := self._next(batch)) is not None:
                yield found[0]
        except BaseException:
            if self.work is not None:
                self.work.cancel()
            raise
        finally:
            batch.close()

    def each(self, work: Callable[[_Task], _Result], tasks: Iterable[_Task]) -> Iterator[_Result]:
        """`map`, for work that keeps nothing between tasks."""
        return self.map(lambda: work, tasks)

    def _next(self, batch: "_Batch[_Task, _Result]") -> tuple[_Result] | None:
        """The next result, in a tuple since it may be None itself. None if there are no more."""
        give_up = math.inf
        while time.monotonic() < give_up:
            try:
                if self.stopped:
                    give_up = min(give_up, time.monotonic() + _GRACE_SECONDS)
                    self.stop(self.reason or "")
                if batch.wait(_POLL_SECONDS):
                    return batch.take()
                if compiling():
                    self._on_compile()
                elif self.work is not None:
                    self.work.check_progress()
            except KeyboardInterrupt:
                self.stop("interrupted")
        return None


class _Batch(Generic[_Task, _Result]):
    """Threads that take tasks in order, and stay only a few ahead of the reader so that memory is flat."""

    def __init__(
        self,
        new_worker: Callable[[], Callable[[_Task], _Result]],
        tasks: Iterable[_Task],
        workers: int,
        pool: WorkerPool,
    ) -> None:
        self._new_worker = new_worker
        self._tasks = iter(tasks)
        self._pool = pool
        self._changed = threading.Condition()
        self._done: dict[int, tuple[_Result] | BaseException] = {}
        self._given = self._taken = 0
        self._lead = _TASKS_AHEAD * workers
        self._running = workers
        self._closed = False
        self._threads = [threading.Thread(target=self._serve, name=_THREAD_NAME, daemon=True) for _ in range(workers)]
        for thread in self._threads:
            thread.start()

    def _claim(self) -> tuple[int, _Task] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._given < self._taken + self._lead)
            if not self._closed and self._pool.reason is None:
                for task in self._tasks:
                    self._given += 1
                    return self._given - 1, task
            self._running -= 1
            self._changed.notify_all()
            return None

    def _serve(self) -> None:
        worker = None
        while (claim := self._claim()) is not None:
            number, task = claim
            outcome: tuple[_Result] | BaseException
            try:
                worker = worker or self._new_worker()
                outcome = (worker(task),)
            except BaseException as error:
                outcome = error
            with self._changed:
                self._done[number] = outcome
                self._changed.notify_all()

    def wait(self, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self._taken in self._done or not self._running, seconds)

    def take(self) -> tuple[_Result] | None:
        with self._changed:
            outcome = self._done.pop(self._taken, None)
            self._taken += 1
            self._changed.notify_all()
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.join(_POLL_SECONDS)
