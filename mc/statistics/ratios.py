"""Sums and quotients of independent estimates, by the delta method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mc.statistics.intervals import Interval
from mc.statistics.stopping import Outcome

_WORST_FIRST = ("interrupted", "no-failures", "unreliable")


def _over(a: float, b: float) -> float:
    return a / b if b > 0 else math.inf


@dataclass(frozen=True)
class Figure:
    """A value that bounds place within low..high, a relative sampling error, and elasticities with half-widths."""

    low: float
    high: float
    error: float
    slopes: dict[str, tuple[float, float]]

    @staticmethod
    def of(outcome: Outcome, scale: float) -> "Figure":
        if outcome.diagnostics.get("impossible"):
            return Figure(0.0, 0.0, 0.0, {})
        value = outcome.answer.estimate * scale
        gap = outcome.diagnostics.get("gap", 0.0)
        slopes = {name: (x.estimate, (x.high - x.low) / 2) for name, x in outcome.elasticities.items()}
        return Figure(value * (1 - gap), value * (1 + gap), outcome.rel_error, slopes)

    def inverse(self) -> "Figure":
        slopes = {name: (-value, half) for name, (value, half) in self.slopes.items()}
        return Figure(_over(1, self.high), _over(1, self.low), self.error, slopes)

    def outcome(self, parts: Sequence[Outcome], wanted: float, most: float, method: str = "regenerative") -> Outcome:
        statuses = {part.status for part in parts if not part.diagnostics.get("impossible")}
        fine = "converged" if self.error <= wanted * (1 + 1e-9) else "budget"
        known = self.error < 1 and math.isfinite(self.low)
        middle = (self.low + self.high) / 2 if math.isfinite(self.high) else self.low
        ends = (middle, self.low * (1 - self.error), self.high / (1 - self.error)) if known else (0.0, 0.0, most)
        sampled = [part.diagnostics for part in parts if "hits" in part.diagnostics]
        return Outcome(
            method,
            next((status for status in _WORST_FIRST if status in statuses), fine),
            Interval(*(min(end, most) for end in ends)),
            self.error if known else math.inf,
            sum(part.replications for part in parts),
            elasticities={name: Interval(x, x - half, x + half) for name, (x, half) in self.slopes.items()},
            diagnostics={
                key: worst([found[key] for found in sampled] or [0])
                for key, worst in (("hits", min), ("effective_sample_size", min), ("largest_share", max))
            },
            notices=[notice for part in parts for notice in part.notices],
            doubts=list(dict.fromkeys(doubt for part in parts for doubt in part.doubts)),
        )


def _combined(low: float, high: float, *parts: tuple[Figure, float]) -> Figure:
    """Each part comes with the result's elasticity in it."""
    slopes = {}
    for name in {name: None for part, _ in parts for name in part.slopes}:
        terms = [
            (share * part.slopes[name][0], share * part.slopes[name][1]) for part, share in parts if name in part.slopes
        ]
        slopes[name] = (sum(value for value, _ in terms), math.hypot(*(half for _, half in terms)))
    return Figure(low, high, math.hypot(*(part.error * share for part, share in parts if share)), slopes)


def quotient(a: Figure, b: Figure) -> Figure:
    return _combined(_over(a.low, b.high), _over(a.high, b.low), (a, 1.0), (b, -1.0))


def total(a: Figure, b: Figure) -> Figure:
    share = a.low / (a.low + b.low) if 0 < a.low + b.low < math.inf else 0.5
    return _combined(a.low + b.low, a.high + b.high, (a, share), (b, 1 - share))


def apportioned(whole: Outcome, part: Outcome, total: float | None = None) -> Outcome:
    """An outcome with the failure modes of one of its parts, in proportion, to add to its estimate or to a total."""
    if not part.answer.estimate > 0 or whole.rel_error == math.inf:
        return whole
    scale = (whole.answer.estimate if total is None else total) / part.answer.estimate
    error = whole.rel_error
    modes = {
        name: Interval(x.estimate * scale, x.low * scale * (1 - error), min(x.high * scale * (1 + error), 1.0))
        for name, x in part.modes.items()
    }
    return replace(whole, modes=modes)
