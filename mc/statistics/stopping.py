"""Runs any sampler to a precision, a count or a deadline.

A pilot sets the sample size and is thrown away. A run that then falls short is extended, never
restarted, since dropping runs that met a large weight would bias the answer downwards.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from mc.options import Options
from mc.statistics import intervals
from mc.statistics import tally as columns
from mc.statistics.intervals import Interval
from mc.statistics.streams import stream_key
from mc.statistics.tally import Tallies, Tally
from sysmodel.compile.kernel import Floats, Words
from sysmodel.compile.workers import WorkerPool
from sysmodel.errors import Notice, notice

Progress = Callable[[str, int, int], None]  # what is being done, paths finished, paths planned
Audit = Callable[[Tally], list[str]]  # gives a sampler's own reasons to doubt a tally
Block = tuple[Words, int, int]  # a stream's key, the first path, and how many

# The stages of an estimate, each with its own random stream.
PILOT, MAIN, CROSS_CHECK, TUNING, REACH, SEARCH, CENSUS = range(7)
NUDGE = 1e-6  # the relative change in a parameter from which elasticities are found
FEWEST_PATHS = 4096

_LABELS = ("pilot", "sampling", "checking", "tuning", "pilot", "tuning", "tuning")
_PILOT_EFFECTIVE = 200.0  # the effective sample size at which a pilot's variance is believed
_MARGIN = 1.3  # on the sample size that a pilot predicts
_REACH = 2.5  # another time is served if its coefficient of variation is within this factor of the first's
_ELASTICITY_PATHS = 2**17
_SECOND_CHANCES = 2  # how often a run that is precise but doubted is made four times as long
_SMALLEST_BLOCK, _LARGEST_BLOCK = 512, 16384  # paths
_BLOCK_CELLS = 2**20  # paths times columns, which bounds a block's memory


class Sampler(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def binomial(self) -> bool:
        """Whether every failure scores the same, so that the count of them has an exact interval."""

    @property
    def threaded(self) -> bool: ...

    def empty(self) -> Tallies: ...

    def new_worker(self) -> Callable[[Block], Tallies]: ...


@dataclass(frozen=True)
class Outcome:
    method: str
    status: str
    answer: Interval = field(default_factory=lambda: Interval(0.0, 0.0, 1.0))
    rel_error: float = math.inf
    replications: int = 0
    bounds: tuple[Interval, Interval] | None = None
    statistics: dict[str, Interval] = field(default_factory=dict)
    elasticities: dict[str, Interval] = field(default_factory=dict)
    causes: dict[str, float] = field(default_factory=dict)
    modes: dict[str, Interval] = field(default_factory=dict)  # each failure mode's part of the answer
    diagnostics: dict[str, float] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # why it is unreliable

    @property
    def warnings(self) -> list[Notice]:
        distrust = notice("unreliable", f"do not trust this interval: {'; '.join(self.doubts)}")
        return [*self.notices, distrust] if self.doubts else self.notices


def impossible(method: str, notices: list[Notice]) -> Outcome:
    return Outcome(method, "no-failures", Interval(0.0, 0.0, 1e-300), diagnostics={"impossible": True}, notices=notices)


def doubted(outcome: Outcome, doubts: Sequence[str]) -> Outcome:
    """An outcome that has no estimate has nothing to doubt."""
    if not doubts or outcome.rel_error == math.inf:
        return outcome
    status = "interrupted" if outcome.status == "interrupted" else "unreliable"
    return replace(outcome, status=status, doubts=list(dict.fromkeys([*outcome.doubts, *doubts])))


def scaled(outcome: Outcome, factor: float) -> Outcome:
    modes = {name: part.times(factor) for name, part in outcome.modes.items()}
    return replace(outcome, answer=outcome.answer.times(factor), modes=modes)


Dispatch = Callable[[Sampler, Iterable[Block], WorkerPool], Iterator[Tallies]]


def in_threads(sampler: Sampler, blocks: Iterable[Block], pool: WorkerPool) -> Iterator[Tallies]:
    return pool.map(sampler.new_worker, blocks, None if sampler.threaded else 1)


def _blocks(key: Words, first: int, total: int, largest: int) -> Iterator[Block]:
    """Blocks end at fixed places, so that a longer run is made of a shorter one's blocks and more."""
    while first < total:
        size = min(max(1 << first.bit_length() >> 4, _SMALLEST_BLOCK), largest)
        count = min(size - first % size, total - first)
        yield key, first, count
        first += count


def _needed(tally: Tally, options: Options) -> int:
    """How many paths the precision asked for will take, going by these."""
    variation = max(tally.variation(column) for column in (columns.VALUE, columns.HIGH))
    spread = (columns.z_score(options.confidence) * variation / options.rel_error) ** 2
    unseen = columns.unseen(options.confidence) * tally.largest_share * tally.count / options.rel_error
    return max(int(_MARGIN * (spread / 2 + math.hypot(spread / 2, unseen))), FEWEST_PATHS)


def _no_doubts(tally: Tally) -> list[str]:
    return []


class Run:
    """The paths of one stream, from the first. Where they are scored at several times, the worst time counts."""

    def __init__(
        self,
        sampler: Sampler,
        options: Options,
        stage: int,
        pool: WorkerPool,
        progress: Progress,
        audit: Audit = _no_doubts,
    ) -> None:
        self.audit = audit
        self.sampler, self.options, self.pool, self._progress = sampler, options, pool, progress
        self.key = stream_key(options.seed, options.point, stage)
        self._label = _LABELS[stage]
        self.tallies = sampler.empty()

    @property
    def tally(self) -> Tally:
        """For the first time, which the sampler was tuned for."""
        return next(iter(self.tallies))

    def extend(self, total: int) -> bool:
        """Sample until there are `total` paths. False if the pool was stopped first."""
        largest = min(_LARGEST_BLOCK, max(_BLOCK_CELLS // self.tallies.moments[:, 0].size, 16))
        blocks = _blocks(self.key, self.tallies.count, total, largest)
        with self.pool.holding_interrupts():
            for part in (self.pool.dispatch or in_threads)(self.sampler, blocks, self.pool):
                self.tallies += part
                self._progress(self._label, self.tallies.count, total)
        return self.tallies.count == total

    def answer(self, tally: Tally) -> tuple[Interval, float]:
        return intervals.answer(tally, self.options.confidence, self.sampler.binomial)

    @property
    def rel_error(self) -> float:
        return max(self.answer(tally)[1] for tally in self.tallies)

    @property
    def doubts(self) -> list[str]:
        return [doubt for tally in self.tallies for doubt in self.doubts_of(tally)]

    def doubts_of(self, tally: Tally) -> list[str]:
        return [*self.audit(tally), *intervals.doubts(tally, self.sampler.binomial)]

    @property
    def decided(self) -> bool:
        answer, target = self.answer(self.tally)[0], self.options.target
        return target is not None and self.tally.hits > 0 and not answer.low <= target < answer.high

    def needed(self) -> int:
        return max(_needed(tally, self.options) for tally in self.tallies)


def _until_decided(run: Run) -> Run:
    """Look after each doubling. Look k spends 1 / (k (k + 1)) of the risk, so all of them together keep to it."""
    asked, look = run.options, 0
    while True:
        look += 1
        run.options = replace(asked, confidence=1 - (1 - asked.confidence) / (look * (look + 1)))
        if not run.extend(FEWEST_PATHS * 2**look):
            return run
        settled = run.tally.effective_size >= _PILOT_EFFECTIVE and not run.doubts
        if settled and (run.decided or run.rel_error <= asked.rel_error):
            return run


def sample(
    sampler: Sampler, options: Options, pool: WorkerPool, progress: Progress, audit: Audit = _no_doubts, fewest: int = 0
) -> Run:
    run = Run(sampler, options, MAIN, pool, progress, audit)
    if options.replications is not None:
        run.extend(options.replications)
        return run
    if options.target is not None:
        return _until_decided(run)
    pilot = Run(sampler, options, PILOT, pool, progress, audit)
    while pilot.tally.effective_size < _PILOT_EFFECTIVE:
        if not pilot.extend(max(4 * pilot.tally.count, FEWEST_PATHS)):
            return pilot
    total, chances = max(pilot.needed(), fewest), _SECOND_CHANCES
    while run.extend(total):
        if run.rel_error > options.rel_error:
            total = min(max(run.needed(), 3 * total // 2), 8 * total) if run.tally.hits else 8 * total
        elif run.doubts and chances:
            total, chances = 4 * total, chances - 1
        else:
            return run
    return run if run.tally.count >= pilot.tally.count else pilot


def within_reach(sampler: Sampler, options: Options, pool: WorkerPool, progress: Progress) -> list[int]:
    """Which of a sampler's times its paths serve about as well as the first. The others need paths of their own."""
    if len(sampler.empty().hits) == 1:
        return [0]
    pilot = Run(sampler, options, REACH, pool, progress)
    pilot.extend(2 * FEWEST_PATHS)
    affordable = _REACH * max(pilot.tally.variation(columns.VALUE), 1.0)
    widest = max(2 * pilot.tally.gap, options.rel_error / 2)
    served = [
        i
        for i, tally in enumerate(pilot.tallies)
        if i == 0
        or (
            tally.effective_size >= _PILOT_EFFECTIVE
            and tally.variation(columns.VALUE) <= affordable
            and tally.gap <= widest
        )
    ]
    pool.keep(max(len(served) / len(pilot.tallies.hits), 0.5))
    return served


def conclude(run: Run, tally: Tally, more_doubts: Sequence[str] = ()) -> Outcome:
    answer, rel_error = run.answer(tally)
    if run.pool.reason == "interrupted":
        status = "interrupted"
    elif not tally.hits:
        status = "no-failures" if tally.count else "budget"
    else:
        status = "converged" if rel_error <= run.options.rel_error or run.decided else "budget"
    diagnostics = {
        "hits": tally.hits,
        "effective_sample_size": tally.effective_size,
        "largest_share": tally.largest_share,
    }
    outcome = Outcome(run.sampler.name, status, answer, rel_error, tally.count, diagnostics=diagnostics)
    return doubted(outcome, [*more_doubts, *run.doubts_of(tally)])


def with_elasticities(
    outcome: Outcome, run: Run, names: Sequence[str], slopes: Callable[[Block], tuple[Floats, Floats]]
) -> Outcome:
    """Go over the run's first paths again. `slopes` gives their scores, and d log score / d log parameter."""
    if not names or not run.tally.hits:
        return outcome

    def tallied(block: Block) -> Tallies:
        scores, found = slopes(block)
        return Tallies.of_scores(scores[None], found)

    count = min(run.tally.count, _ELASTICITY_PATHS)
    size = FEWEST_PATHS // 4
    blocks = ((run.key, first, min(size, count - first)) for first in range(0, count, size))
    (tally,) = sum(run.pool.each(tallied, blocks), Tallies.empty(1, len(names)))
    if tally.effective_size < intervals.FEWEST_EFFECTIVE:
        return replace(outcome, notices=[*outcome.notices, notice("elasticities", "too few paths for elasticities")])
    found = {name: intervals.statistic(tally, i, run.options.confidence) for i, name in enumerate(names)}
    return replace(outcome, elasticities={name: x for name, x in found.items() if x.high > x.low})
