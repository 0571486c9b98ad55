"""Compares what engines say of one number.

Each claim is a range that holds the true value: for certain, or but for a sampling error. Two claims
conflict when their ranges do not meet. The risk of a false alarm is shared equally among the claims
that have a sampling error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from itertools import combinations
from statistics import NormalDist

from sysmodel.errors import ModelError

FALSE_ALARM = 0.001
RISK = FALSE_ALARM / 4  # for each of: the estimate, the reference, the engine beside the reference, and coverage
Z = -NormalDist().inv_cdf(RISK / 2)

_TELLING = 0.25  # a comparison can confirm only if its ranges add to less than this share of the value


@dataclass(frozen=True)
class Claim:
    engine: str
    low: float
    high: float
    error: float = 0.0  # the standard error of each end

    @property
    def reach(self) -> tuple[float, float]:
        return self.low - Z * self.error, self.high + Z * self.error


@dataclass(frozen=True)
class Comparison:
    """`gap` is in standard errors: 0 where the ranges meet, and None where neither has a sampling error."""

    engines: tuple[str, str]
    gap: float | None
    verdict: str


def claimed(value: float | str) -> Claim:
    """A figure stands for whatever rounds to it, and is taken to have at least two digits."""
    try:
        figure = Decimal(str(value).strip())
    except InvalidOperation:
        figure = Decimal("NaN")
    if not (figure.is_finite() and 0 <= float(figure) < math.inf):
        raise ModelError(f"value (--value) must be a number of 0 or more, not {value!r}")
    slack = 0.5 * 10.0 ** (figure.adjusted() - max(len(figure.as_tuple().digits), 2) + 1) if figure else 0.0
    return Claim("value", float(figure) - slack, float(figure) + slack)


def compare(a: Claim, b: Claim) -> Comparison:
    (a_low, a_high), (b_low, b_high) = a.reach, b.reach
    apart = max(a.low - b.high, b.low - a.high, 0.0)
    error = math.hypot(a.error, b.error)
    telling = (a_high - a_low) + (b_high - b_low) <= _TELLING * max(a.high, b.high)
    verdict = "disagree" if a_low > b_high or b_low > a_high else "agree" if telling else "inconclusive"
    return Comparison((a.engine, b.engine), apart / error if error else None, verdict)


def compare_all(claims: Sequence[Claim]) -> list[Comparison]:
    return [compare(a, b) for a, b in combinations(claims, 2)]


def overall(direct: Sequence[Comparison], supporting: Sequence[str]) -> str:
    """Any conflict is `disagree`. `agree` needs a telling comparison, and of the claimed value if there is one."""
    if "disagree" in (*(comparison.verdict for comparison in direct), *supporting):
        return "disagree"
    needed = [comparison for comparison in direct if "value" in comparison.engines] or direct
    return "agree" if any(comparison.verdict == "agree" for comparison in needed) else "inconclusive"
