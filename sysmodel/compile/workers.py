"""Runs kernels on threads, while the calling thread watches the clock, the hooks and Ctrl-C."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, Protocol, TypeVar

from sysmodel.compile.kernel import compiling, working_time

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.3
_THREAD_NAME = "surebound worker"


class Cancellable(Protocol):
    def cancel(self) -> None: ...

    def check_progress(self) -> None: ...


class Stopped(Exception):
    """The time ran out, or the user interrupted, before a piece of work gave its result."""


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def abandoned_threads() -> bool:
    """Whether a worker is still running: in a hook that never returns, or in Numba's compiler."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


class WorkerPool:
    """Once the deadline passes or Ctrl-C arrives, the pool stays stopped, and `reason` says why."""

    def __init__(self, workers: int, seconds: float = math.inf, on_compile: Callable[[], None] = lambda: None) -> None:
        self.workers, self._on_compile = workers, on_compile
        self.deadline = working_time() + seconds
        self.reason: str | None = None
        self.work: Cancellable | None = None
        self.dispatch: Any = None  # where blocks of paths go, if not to these threads; see mc.running.Dispatch

    def stop(self, reason: str) -> None:
        self.reason = self.reason if self.reason == "interrupted" else reason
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
        """For long work in Python, between its steps."""
        if self.stopped:
            raise Stopped

    def keep(self, share: float) -> None:
        """Bring the deadline forward, to leave the rest of the time for other work."""
        self.deadline = working_time() + self.remaining * share

    def renew(self, seconds: float) -> None:
        """Give the next piece of work a budget of its own. An interruption stands."""
        self.deadline = working_time() + seconds
        self.reason = self.reason if self.reason == "interrupted" else None

    def resume(self, deadline: float) -> None:
        """Go back to a deadline that `keep` brought forward."""
        self.renew(deadline - working_time())

    def run(self, function: Callable[[], _Result]) -> _Result:
        """One piece of work. What it gives after a stop may be partial, so Stopped is raised instead."""
        results = list(self.map(lambda: lambda _: function(), [None], workers=1))
        if self.reason is not None:
            raise Stopped
        return results[0]

    def map(
        self, new_worker: Callable[[], Callable[[_Task], _Result]], tasks: Iterable[_Task], workers: int | None = None
    ) -> Iterator[_Result]:
        """Results in the order of the tasks, whatever the number of threads; after a stop, only a prefix."""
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
        self._new_worker, self._tasks, self._pool = new_worker, iter(tasks), pool
        self._changed = threading.Condition()
        self._done: dict[int, tuple[_Result] | BaseException] = {}
        self._given = self._taken = 0
        self._lead, self._running, self._closed = 4 * workers, workers, False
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
            outcome: tuple[_Result] | BaseException
            try:
                worker = worker or self._new_worker()
                outcome = (worker(claim[1]),)
            except BaseException as error:
                outcome = error
            with self._changed:
                self._done[claim[0]] = outcome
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
