"""Sums over paths, and the intervals that follow from them.

Each column is scaled by its own largest value, so that squares survive down to 1e-300.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sysmodel.compile.kernel import Floats, Ints, Longs, inline, kernel

# What a path contributes. VALUE counts deaths alone: the unbiased value in a Markov model, else the middle of
# the bounds, with GAP half their distance. LOW and HIGH are what the reported interval runs between.
VALUE, GAP, LOW, HIGH, LOWER, UPPER, STATISTICS = range(7)
# After those, three columns for each statistic s: VALUE * s, GAP * s and GAP * s**2.
PER_STATISTIC = 3

_SCALE, _SUM, _SQUARES, _CROSS = range(4)
_HITS = _CROSS  # a cause has a count of paths where a column has its cross product with VALUE
_ROUNDING = 1e-12


class Mean(NamedTuple):
    value: float
    half_width: float


class Rows(NamedTuple):
    """One block of paths."""

    columns: Floats  # (times, columns, paths)
    causes: Ints  # (paths,): why each ended; negative if it met no stop


@inline
def record(columns: Floats, path: int, statistics: Floats, value: float, gap: float) -> None:
    """Add to a path's statistic columns for one time, for a failure that added so much to its VALUE and GAP."""
    for s in range(len(statistics)):
        column, x = STATISTICS + PER_STATISTIC * s, statistics[s]
        columns[column, path] += value * x
        columns[column + 1, path] += gap * x
        columns[column + 2, path] += gap * x * x


@inline
def _own_score(columns: Floats, path: int) -> float:
    """What a path adds to its cause. One that was pruned has only a high end."""
    return float(columns[VALUE if columns[VALUE, path] > 0 else HIGH, path])


@inline
def _reduce_one(columns: Floats, causes: Ints, count: int, moments: Floats, by_cause: Floats) -> int:
    for c in range(len(columns)):
        scale = total = squares = cross = 0.0
        for i in range(count):
            scale = max(scale, abs(columns[c, i]))
        moments[_SCALE, c] = scale
        if scale > 0 and moments[_SCALE, VALUE] > 0:
            for i in range(count):
                cross += columns[c, i] / scale * (columns[VALUE, i] / moments[_SCALE, VALUE])
        for i in range(count if scale > 0 else 0):
            x = columns[c, i] / scale
            total, squares = total + x, squares + x * x
        moments[_SUM, c], moments[_SQUARES, c], moments[_CROSS, c] = total, squares, cross
    hits = 0
    for i in range(count):
        hits += columns[VALUE, i] > 0
        if causes[i] >= 0:
            by_cause[_SCALE, causes[i]] = max(by_cause[_SCALE, causes[i]], _own_score(columns, i))
    for i in range(count):
        if causes[i] >= 0 and _own_score(columns, i) > 0:
            x = _own_score(columns, i) / by_cause[_SCALE, causes[i]]
            by_cause[_SUM, causes[i]] += x
            by_cause[_SQUARES, causes[i]] += x * x
            by_cause[_HITS, causes[i]] += 1
    return hits


@kernel
def _reduce(rows: Rows, count: int, hits: Longs, moments: Floats, by_cause: Floats) -> None:
    for t in range(len(hits)):
        hits[t] = _reduce_one(rows.columns[t], rows.causes, count, moments[t], by_cause[t])


@dataclass(frozen=True)
class Tallies:
    """A Tally for each of several times, over the same paths."""

    count: int
    hits: Longs
    moments: Floats
    by_cause: Floats

    @staticmethod
    def empty(times: int = 1, statistics: int = 0, causes: int = 0) -> "Tallies":
        moments = np.zeros((times, 4, STATISTICS + PER_STATISTIC * statistics))
        return Tallies(0, np.zeros(times, np.int64), moments, np.zeros((times, 4, causes)))

    def new_rows(self, count: int) -> Rows:
        return Rows(np.zeros((len(self.hits), self.moments.shape[2], count)), np.full(count, -1, np.int32))

    def of(self, rows: Rows, count: int) -> "Tallies":
        """Tallies of this shape, for the first so many rows."""
        arrays = np.zeros_like(self.hits), np.zeros_like(self.moments), np.zeros_like(self.by_cause)
        _reduce(rows, count, *arrays)
        return Tallies(count, *arrays)

    @staticmethod
    def of_scores(
        scores: Floats, statistics: Floats | None = None, causes: Ints | None = None, cause_count: int = 0
    ) -> "Tallies":
        """For (times, paths) scores with no bounds, and perhaps (statistics, paths) values and each path's cause."""
        empty = Tallies.empty(len(scores), 0 if statistics is None else len(statistics), cause_count)
        rows = empty.new_rows(scores.shape[1])
        if causes is not None:
            rows.causes[:] = causes
        rows.columns[:, [VALUE, LOW, HIGH]] = scores[:, None]
        if statistics is not None:
            rows.columns[:, STATISTICS::PER_STATISTIC] = scores[:, None] * statistics
        return empty.of(rows, scores.shape[1])

    def __add__(self, other: "Tallies") -> "Tallies":
        scale = np.maximum(self.moments[:, _SCALE], other.moments[:, _SCALE])
        moments = np.zeros_like(self.moments)
        for part in (self.moments, other.moments):
            shrink = part[:, _SCALE] / np.where(scale > 0, scale, 1.0)
            moments[:, _SUM:] += part[:, _SUM:] * np.stack([shrink, shrink * shrink, shrink * shrink[:, [VALUE]]], 1)
        moments[:, _SCALE] = scale
        by_cause = np.zeros_like(self.by_cause)
        by_cause[:, _SCALE] = scale = np.maximum(self.by_cause[:, _SCALE], other.by_cause[:, _SCALE])
        for part in (self.by_cause, other.by_cause):
            shrink = part[:, _SCALE] / np.where(scale > 0, scale, 1.0)
            by_cause[:, _SUM:] += part[:, _SUM:] * np.stack([shrink, shrink * shrink, np.ones_like(shrink)], 1)
        return Tallies(self.count + other.count, self.hits + other.hits, moments, by_cause)

    def __iter__(self) -> Iterator["Tally"]:
        return map(Tally, repeat(self.count), self.hits.tolist(), self.moments, self.by_cause)


@dataclass(frozen=True)
class Tally:
    count: int
    hits: int
    moments: Floats  # (4, columns)
    by_cause: Floats  # (4, causes)

    def of_cause(self, cause: int) -> "Tally":
        """The same paths, with a score only for those that ended in one cause."""
        moments = np.zeros((4, STATISTICS))
        moments[:, [VALUE, LOW, HIGH]] = self.by_cause[[_SCALE, _SUM, _SQUARES, _SQUARES], cause, None]
        return Tally(self.count, int(self.by_cause[_HITS, cause]), moments, self.by_cause[:, [cause]])

    @property
    def cause_means(self) -> Floats:
        means: Floats = self.by_cause[_SCALE] * (self.by_cause[_SUM] / max(self.count, 1))
        return means

    @property
    def largest(self) -> float:
        """The greatest score of one path."""
        return float(self.moments[_SCALE, HIGH])

    def _spread(self, column: int) -> float:
        """The sum of squared deviations, in the column's scale."""
        _, total, squares, _ = self.moments[:, column]
        return max(float(squares - total * total / self.count), 0.0)

    def variation(self, column: int) -> float:
        """The coefficient of variation of one path."""
        total = float(self.moments[_SUM, column])
        return math.sqrt(self._spread(column) * self.count) / total if total else 0.0

    def mean(self, column: int, confidence: float) -> Mean:
        """A normal interval, widened for outcomes as large as any seen that are too rare to have appeared."""
        scale, total = float(self.moments[_SCALE, column]), float(self.moments[_SUM, column])
        if scale == 0:
            return Mean(0.0, 0.0)
        error = math.hypot(z_score(confidence) * math.sqrt(self._spread(column)), unseen(confidence), _ROUNDING * total)
        return Mean(total / self.count * scale, error / self.count * scale)

    def statistic(self, index: int, confidence: float) -> Mean:
        """A statistic's mean given failure, by the delta method, widened for what the bounds leave open."""
        column = STATISTICS + PER_STATISTIC * index
        scale, total, squares, cross = map(float, self.moments[:, column])
        weight_scale, weight, weight_squares, _ = map(float, self.moments[:, VALUE])
        ratio, unit = total / weight, scale / weight_scale
        spread = max(squares - 2 * ratio * cross + ratio * ratio * weight_squares, 0.0)
        sampling = math.hypot(z_score(confidence) * math.sqrt(spread), unseen(confidence)) / weight * unit
        # Cauchy-Schwarz on sum(gap * |s - mean|), over the least that the weights can add to.
        value = ratio * unit
        gap, first, second = (
            float(self.moments[_SUM, c] * (self.moments[_SCALE, c] / weight_scale))
            for c in (GAP, column + 1, column + 2)
        )
        shift = math.sqrt(gap * max(second - 2 * value * first + value * value * gap, 0.0))
        return Mean(value, sampling + shift / max(weight - gap, _ROUNDING * weight))

    @property
    def effective_size(self) -> float:
        _, total, squares, _ = self.moments[:, VALUE]
        return float(total * total / squares) if squares else 0.0

    @property
    def gap(self) -> float:
        """Half the distance between the bounds, over the estimate."""
        sums = self.moments[_SUM] * self.moments[_SCALE]
        return float(sums[GAP] / sums[VALUE]) if self.hits else 0.0

    @property
    def largest_share(self) -> float:
        """The largest single path's share of the estimate."""
        return float(1 / self.moments[_SUM, VALUE]) if self.hits else 0.0

    def dominated(self, column: int) -> bool:
        """Whether one outlying path makes up much of the variance, the mark of a tail not yet sampled."""
        total = self.moments[_SUM, column]
        return bool(0 < 20 * total < self.count and self._spread(column) < 5)


def z_score(confidence: float) -> float:
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def unseen(confidence: float) -> float:
    """How many times an outcome may be expected in a run, and still be missed with the interval's own risk."""
    return -math.log((1 - confidence) / 2)
