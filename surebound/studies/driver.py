"""Works through a study's points, and records each answer as it comes."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from mc.statistics.stopping import in_threads
from surebound.engines.cluster import Cluster
from surebound.engines.job import DEFAULT_SECONDS
from surebound.inputs.options import Progress
from surebound.results.entries import Estimate
from surebound.studies import batches
from surebound.studies.batches import Answer, Batch
from surebound.studies.ledger import ledger
from surebound.studies.plan import Plan
from surebound.studies.records import from_json, to_json
from surebound.studies.store import Point, Store
from sysmodel.compile.kernel import working_time
from sysmodel.errors import ModelError

_ROUGH = 0.2  # the relative error of every point's first answer, in a study against the clock
_REFINE = 3.0  # each later visit divides a point's relative error by this
_SLOW_POINT = 0.2  # seconds; an answer that took longer is written to disk at once
_BATCH = 8  # points that go to a cluster as one task


def _remotely(batch: Batch) -> list[Answer]:
    return list(batches.solve(batch, 1))


class Driver:
    def __init__(
        self, plan: Plan, store: Store, workers: int, seconds: float | None, cluster: Cluster | None, progress: Progress
    ) -> None:
        self.plan = plan
        self.store = store
        self._workers = workers
        self._cluster = cluster
        self._progress = progress
        self._end = math.inf if seconds is None else working_time() + seconds
        self.points: list[Point] = []
        self._errors: dict[int, float] = {}  # each estimate's relative error so far
        for point, entry, _ in store.points():
            self.points.append(point)
            if entry and plan.engine == "estimate" and isinstance(found := from_json(plan.engine, entry), Estimate):
                self._errors[point.number] = found.rel_error or math.inf

    @property
    def level(self) -> float:
        """The precision asked for. Lower is finer; a fixed count of paths is the negative of that count."""
        if self.plan.engine != "estimate":
            return 0.0
        options = self.plan.options
        return -options.replications if options.replications else options.rel_error

    @property
    def left(self) -> float:
        return self._end - working_time()

    def waiting(self, level: float) -> list[Point]:
        return [p for p in self.points if p.level is None or p.level > level or p.level * level < 0]

    def add(self, point: Point) -> None:
        self.store.add([point])
        self.points.append(point)

    def record(self, answer: Answer, level: float) -> None:
        number = answer.number
        entry = answer.entry
        self.store.warn((found.code, found.message) for found in answer.notices)
        error = (entry.rel_error or math.inf) if isinstance(entry, Estimate) else 0.0
        if not answer.final and (error == math.inf or error > self._errors.get(number, math.inf)):
            return
        reached: float | None = None
        if answer.final:
            # A point that failed counts as done at every precision.
            reached = level if entry else min(level, 0.0)
        self.store.record(number, reached, to_json(entry) if entry else None, answer.error)
        self.points[number] = self.points[number]._replace(level=reached)
        self._errors[number] = error

    def _batches(self, points: Sequence[Point], level: float, shared: int) -> Iterator[Batch]:
        """The time that is left is shared among the points, and `shared` of them run at once."""
        plan = self.plan
        waiting = len(points)
        options = replace(plan.options, rel_error=level) if level > 0 else plan.options
        for _, group in itertools.groupby(points, lambda point: point.number // _BATCH):
            if self.left <= 0:
                return
            solvable = []
            for point in group:
                try:
                    solvable.append((point.number, plan.case(point)))
                except ModelError as error:
                    self.record(Answer(point.number, None, str(error)), level)
            seconds = (
                min(self.left, max(self.left * shared / waiting, 1.0)) if self._end < math.inf else DEFAULT_SECONDS
            )
            unlimited = self._end == math.inf and (level < 0 or plan.engine == "exact")
            waiting -= len(solvable)
            if solvable:
                yield Batch(plan.engine, options, math.inf if unlimited else seconds, solvable)

    def _answers(self, points: Sequence[Point], level: float) -> Iterable[Answer]:
        """A cluster takes whole batches if there are enough to keep it busy, and otherwise blocks of paths."""
        cluster = self._cluster
        if cluster and (self.plan.engine != "estimate" or len({p.number // _BATCH for p in points}) >= cluster.threads):
            works = (partial(_remotely, batch) for batch in self._batches(points, level, cluster.threads))
            return itertools.chain.from_iterable(cluster.each(works, self.left))
        dispatch = partial(ledger, self.store, onward=cluster.dispatch if cluster else in_threads)
        solve = partial(
            batches.solve,
            workers=self._workers,
            dispatch=dispatch,
            compiling=partial(self._progress, "compiling", 0, 0),
        )
        return itertools.chain.from_iterable(map(solve, self._batches(points, level, 1)))

    def solve(self, points: Sequence[Point], level: float) -> None:
        for done, answer in enumerate(self._answers(points, level), 1):
            self.record(answer, level)
            self._progress("sweeping", done, len(points))
            if not answer.final or (answer.entry and answer.entry.seconds > _SLOW_POINT):
                self.store.commit()
            if self.left <= 0 and not self._cluster:
                return

    def run(self) -> None:
        """Against the clock, every point gets a rough answer first, and then the widest intervals are narrowed."""
        if self._end == math.inf or self.level <= 0:
            self.solve(self.waiting(self.level), self.level)
            return
        rough = max(_ROUGH, self.level)
        self.solve(self.waiting(rough), rough)
        queue = [(-self._errors.get(point.number, math.inf), point.number) for point in self.waiting(self.level)]
        heapq.heapify(queue)
        while queue and self.left > 0:
            widest = [
                heapq.heappop(queue) for _ in range(min(self._cluster.threads if self._cluster else 1, len(queue)))
            ]
            level = max(min(-widest[0][0] / _REFINE, rough), self.level)
            level = self.level if level < 2 * self.level else level
            end = self._end
            if queue:  # half of the time at most, or a point that cannot converge would starve the rest
                self._end -= self.left / 2
            self.solve(sorted((self.points[number] for _, number in widest), key=lambda point: point.number), level)
            self._end = end
            for _, number in widest:
                if self.points[number].level == level > self.level:
                    heapq.heappush(queue, (-min(self._errors[number], level), number))
