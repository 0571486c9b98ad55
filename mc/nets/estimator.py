"""Throughput, occupancy and waiting time, from independent runs of a timed net.

Each figure is a ratio of two means over the runs, with a Student interval by the delta method. As for any estimate, a
pilot sets the number of runs, and is thrown away. A figure that hardly ever changes from one run to the next has no
variance to go by. Its interval allows for as many runs of 0, or of twice its value, as could have been missed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mc.nets import kernel
from mc.nets.kernel import AREA, CANCEL, DEPARTURES, EVENTS, IMMEDIATE, KIND, LAST, State
from mc.nets.tables import new_state, tables
from mc.options import Options
from mc.statistics.intervals import Interval
from mc.statistics.stopping import MAIN, PILOT, Outcome, Progress
from mc.statistics.streams import stream_key
from sysmodel import limits
from sysmodel.compile.kernel import Flags, Floats, Words
from sysmodel.compile.workers import WorkerPool
from sysmodel.errors import LimitError, Location, ModelError, notice
from sysmodel.petri.net import PetriNet
from sysmodel.petri.observing import Observed

_PILOT, _FEWEST = 16, 32  # runs
_MARGIN = 1.3  # on the number of runs that a pilot predicts
_MOST_GROWTH = 1e4
_SEEN_ENOUGH = 30  # runs in which a thing happened, or all of them; with fewer, its interval cannot be trusted
_BLOCK_EVENTS = 500_000  # a block of runs has about so many events
_MOST_IN_BLOCK = 1024  # runs
_NAMED = 12  # figures, in a warning


class Runner:
    def __init__(self, net: PetriNet, observed: Sequence[str], warmup: float, mission: float) -> None:
        self._net = net
        self.tables = tables(net)
        self._span = (warmup, mission)
        self._states = list[State]()
        numbers = [net.number_of(name) for name in observed]
        self._places, self._transitions = (
            [i for is_place, i in numbers if is_place == wanted] for wanted in (True, False)
        )
        self._timed = self.tables.transitions[:, KIND] != IMMEDIATE
        self._cancelled = False
        self.names = ["throughput", *(f"throughput {net.transitions[t].name}" for t in self._transitions)]
        self.names += [
            f"{what} {net.places[place].name}" for what in ("occupancy", "waiting") for place in self._places
        ]

    def cancel(self) -> None:
        self._cancelled = True
        for state in self._states:
            state.counts[CANCEL] = 1

    def check_progress(self) -> None:
        """The kernel calls no hook."""

    def _figures(self, state: State) -> Floats:
        """A run's numerators and denominators."""
        area = state.records[self._places, AREA]
        counts = [state.firings[self._timed].sum(), *state.firings[self._transitions]]
        spans = np.full(len(counts) + len(area), self._span[1] - self._span[0])
        return np.array(
            [np.concatenate([counts, area, area]), np.concatenate([spans, state.records[self._places, DEPARTURES]])]
        )

    def new_worker(self) -> Callable[[tuple[Words, range]], tuple[list[Floats], int]]:
        own: list[State] = []

        def renew(room: int) -> None:
            if room > limits.FIRINGS_IN_PROGRESS:
                raise LimitError(
                    f"more than {limits.FIRINGS_IN_PROGRESS:,} firings are in progress", Location(self._net.name)
                )
            own[:] = [new_state(self.tables, room)]
            self._states += own
            own[0].counts[CANCEL] = self._cancelled

        def run(block: tuple[Words, range]) -> tuple[list[Floats], int]:
            found, events = list[Floats](), 0
            while len(found) < len(block[1]):
                state = own[0]
                state.counts[EVENTS] = 0
                outcome = kernel.run(self.tables, state, block[0], block[1][len(found)], *self._span)
                if outcome == kernel.LOOPING:
                    last = self._net.transitions[state.counts[LAST]]
                    message = f"immediate transitions loop for ever, so that time never passes: {last.name} is one"
                    raise ModelError(message, last.where or Location(self._net.name))
                if outcome == kernel.CANCELLED:
                    break
                if outcome == kernel.FULL:
                    renew(4 * len(state.heap.times))
                else:
                    found.append(self._figures(state))
                    events += int(state.counts[EVENTS])
            return found, events

        renew(1024)
        return run


@dataclass
class _Sums:
    """Of the runs so far. Each run is taken from the first, so that equal runs cancel exactly."""

    runs: int = 0
    events: int = 0

    def add(self, figures: Floats) -> None:
        if not self.runs:
            self._first = figures
            self._sums = np.zeros((5, figures.shape[1]))
            self.seen = np.zeros(figures.shape[1])
            self._last, self._changes = figures, np.zeros(figures.shape[1])
        self._changes += ~np.isclose(figures, self._last, rtol=1e-9, atol=0).all(axis=0)
        (a, b), self._last = figures - self._first, figures
        self._sums += [a, b, a * a, a * b, b * b]
        self.runs += 1
        self.seen = self.seen + (figures[0] > 0)

    def _errors(self, confidence: float) -> tuple[Floats, Floats, Floats]:
        """Each ratio, and the parts of its half-width that fall as the root of the runs, and as the runs."""
        from scipy.special import stdtrit

        n, (a, b, aa, ab, bb) = self.runs, self._sums / self.runs
        top, bottom = self._first + np.array([a, b])
        with np.errstate(all="ignore"):
            ratio = top / bottom
            spread = np.maximum(aa - a * a - 2 * ratio * (ab - a * b) + ratio**2 * (bb - b * b), 0.0)
            half = stdtrit(n - 1, (1 + confidence) / 2) * np.sqrt(spread / (n - 1)) / bottom
            steady = (self._changes < min(_SEEN_ENOUGH, n // 2)) | (half < 1e-9 * ratio)
            return ratio, half, np.where(steady, -math.log1p(-confidence) / n, 0.0) * ratio

    def intervals(self, confidence: float) -> tuple[Floats, Floats]:
        """Each ratio and its half-width."""
        ratio, seen, unseen = self._errors(confidence)
        return ratio, seen + unseen

    def growth(self, options: Options) -> float:
        """How many times as many runs would give the precision asked for."""
        ratio, seen, unseen = (own[self.trusted()] for own in self._errors(options.confidence))
        wanted = options.rel_error * ratio
        return float((((seen + np.sqrt(seen**2 + 4 * wanted * unseen)) / (2 * wanted)) ** 2).max(initial=0.0))

    def trusted(self) -> Flags:
        found: Flags = (self.seen >= min(_SEEN_ENOUGH, self.runs)) & (self._first[1] * self.runs + self._sums[1] > 0)
        return found

    def rel_error(self, confidence: float) -> float:
        if self.runs < 2 or not (kept := self.trusted()).any():
            return math.inf
        ratio, half = self.intervals(confidence)
        return float((half[kept] / ratio[kept]).max())


def _extend(
    sums: _Sums, total: int, size: int, runner: Runner, key: Words, pool: WorkerPool, progress: Progress
) -> bool:
    blocks = ((key, range(first, min(first + size, total))) for first in range(sums.runs, total, size))
    wanted = sums.runs
    for figures, events in pool.map(runner.new_worker, blocks):
        for own in figures:
            sums.add(own)
        sums.events += events
        wanted = min(wanted + size, total)
        progress("simulating", sums.runs, total)
        if sums.runs < wanted:
            break
    return sums.runs == total


def _sample(runner: Runner, options: Options, pool: WorkerPool, progress: Progress) -> _Sums:
    pilot, sums = _Sums(), _Sums()
    first, second = (stream_key(options.seed, options.point, stage) for stage in (PILOT, MAIN))
    if options.replications is not None:
        _extend(sums, options.replications, max(min(options.replications // 64, 16), 1), runner, second, pool, progress)
        return sums
    if not _extend(pilot, _PILOT, 1, runner, first, pool, progress):
        return pilot
    size = min(max(_BLOCK_EVENTS * _PILOT // (pilot.events + 1), 1), _MOST_IN_BLOCK)
    known = pilot
    while known is pilot or options.rel_error < known.rel_error(options.confidence) < math.inf:
        needed = int(_MARGIN * known.runs * min(known.growth(options), _MOST_GROWTH))
        total, known = max(needed, _FEWEST, 3 * sums.runs // 2), sums
        if not _extend(sums, total, min(size, max(total // 16, 1)), runner, second, pool, progress):
            break
    return sums if sums.runs >= pilot.runs else pilot


def estimate(observed: Observed, mission: float, options: Options, pool: WorkerPool, progress: Progress) -> Outcome:
    """The answer is the throughput of all timed transitions together. The error is the worst of any figure's."""
    pool.work = runner = Runner(*observed, mission)
    sums = _sample(runner, options, pool, progress)
    error = sums.rel_error(options.confidence)
    status = "interrupted" if pool.reason == "interrupted" else "converged" if error <= options.rel_error else "budget"
    if error == math.inf:
        silent = [notice("too-rare", "nothing happened often enough to measure")] if sums.runs > 1 else []
        return Outcome("events", status, Interval(0.0, 0.0, math.inf), replications=sums.runs, notices=silent)
    rows = list(
        zip(runner.names, sums.trusted(), *(own.tolist() for own in sums.intervals(options.confidence)), strict=True)
    )
    found = {name: Interval(x, max(x - half, 0.0), x + half) for name, trusted, x, half in rows if trusted}
    rare = [name for name, trusted, _, _ in rows if not trusted]
    more = f", and {len(rare) - _NAMED:,} more" if len(rare) > _NAMED else ""
    message = f"too seldom above zero to report: {', '.join(rare[:_NAMED])}{more}"
    answer = found.pop("throughput", Interval(0.0, 0.0, math.inf))
    notices = [notice("too-rare", message)] if rare else []
    diagnostics = {"events": float(sums.events), "warmup": observed.warmup}
    return Outcome(
        "events", status, answer, error, sums.runs, statistics=found, diagnostics=diagnostics, notices=notices
    )
