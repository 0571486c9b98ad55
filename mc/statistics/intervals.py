"""Turns a tally into an estimate with its interval, and judges how far to trust it."""

import math
from dataclasses import dataclass

from mc.statistics import tally as columns
from mc.statistics.tally import Mean, Tally

# An interval is doubted with a smaller effective sample size, or with one path a larger share of the estimate.
FEWEST_EFFECTIVE = 50.0
LARGEST_SHARE = 0.05


@dataclass(frozen=True)
class Interval:
    estimate: float
    low: float
    high: float

    def times(self, factor: float) -> "Interval":
        return Interval(self.estimate * factor, self.low * factor, self.high * factor)


def probability(tally: Tally, column: int, confidence: float) -> Interval:
    mean = tally.mean(column, confidence)
    return Interval(*(min(max(x, 0.0), 1.0) for x in _ends(mean)))


def _ends(mean: Mean) -> tuple[float, float, float]:
    return mean.value, mean.value - mean.half_width, mean.value + mean.half_width


def statistic(tally: Tally, index: int, confidence: float) -> Interval:
    return Interval(*_ends(tally.statistic(index, confidence)))


def _clopper_pearson(hits: float, count: int, confidence: float) -> tuple[float, float]:
    from scipy.special import betaincinv

    risk, hits = (1 - confidence) / 2, min(hits, count)
    low = betaincinv(hits, count - hits + 1, risk) if hits else 0.0
    return float(low), float(betaincinv(hits + 1, count - hits, 1 - risk) if hits < count else 1.0)


def answer(tally: Tally, confidence: float, binomial: bool) -> tuple[Interval, float]:
    """The estimate with the interval for the true value, and the relative sampling error."""
    value, low, high = (probability(tally, column, confidence) for column in (columns.VALUE, columns.LOW, columns.HIGH))
    if binomial and tally.count:
        (least, most), (_, ceiling) = (
            _clopper_pearson(mean.estimate * tally.count, tally.count, confidence) for mean in (low, high)
        )
        error = (most - least) / 2 / value.estimate if tally.hits else math.inf
        return Interval(value.estimate, least, ceiling), error
    if not tally.hits:
        return Interval(0.0, 0.0, high.high or 1.0), math.inf
    means = (tally.mean(column, confidence) for column in (columns.VALUE, columns.HIGH))
    return Interval(value.estimate, low.low, high.high), max(mean.half_width / mean.value for mean in means)


def doubts(tally: Tally, binomial: bool) -> list[str]:
    """Reasons not to trust the interval. A binomial interval is exact, so it has none."""
    if binomial or not tally.hits:
        return []
    tests = {
        f"the effective sample size is only {tally.effective_size:.1f}": tally.effective_size < FEWEST_EFFECTIVE,
        f"one path makes up {tally.largest_share:.0%} of the estimate": tally.largest_share > LARGEST_SHARE,
        "one path makes up much of the variance": tally.dominated(columns.VALUE) or tally.dominated(columns.HIGH),
    }
    return [reason for reason, fails in tests.items() if fails]
