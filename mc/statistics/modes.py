"""Accounts for each failure mode: by an estimate of its own, or by a bound on what its paths could have added."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mc.statistics import tally as columns
from mc.statistics.intervals import Interval
from mc.statistics.tally import Tally

CHECK_CONFIDENCE = 1 - 1e-4  # of the intervals that one estimate is held against another by
_FEWEST_EFFECTIVE = 20.0  # paths, for a mode's sample variance to be believed
_NAMED = 3


class Mode(NamedTuple):
    """`ceiling` is the most that one path can score for it: 0 if it is impossible, and infinite if that is unknown."""

    name: str
    cause: int
    ceiling: float


def _unseen(tally: Tally, ceiling: float, confidence: float) -> float:
    return columns.unseen(confidence) * ceiling / max(tally.count, 1)


def _thin(tally: Tally, modes: Sequence[Mode]) -> list[Mode]:
    return [mode for mode in modes if tally.of_cause(mode.cause).effective_size < _FEWEST_EFFECTIVE]


def slack(tally: Tally, modes: Sequence[Mode], confidence: float) -> float:
    """What the modes with few hits may add, beyond what the interval already allows for scores not yet seen."""
    ceiling = max((mode.ceiling for mode in _thin(tally, modes) if mode.ceiling < math.inf), default=0.0)
    return _unseen(tally, max(ceiling - tally.largest, 0.0), confidence)


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(f"'{name}'" for name in names[:_NAMED]) + more


def unaccounted(tally: Tally, modes: Sequence[Mode], confidence: float, rel_error: float) -> list[str]:
    """The doubt, if some modes have too few hits and could matter at this precision."""
    if not tally.hits:
        return []
    mean = tally.mean(columns.HIGH, confidence)
    allowed = max(rel_error * mean.value, mean.half_width) / 2
    names = [
        mode.name for mode in _thin(tally, modes) if _unseen(tally, mode.ceiling - tally.largest, confidence) > allowed
    ]
    return [f"too few paths ended in {listed(names)}, and nothing shows that to be negligible"] if names else []


def intervals(tally: Tally, modes: Sequence[Mode], confidence: float) -> dict[str, Interval]:
    """Each mode's part of the answer, the greatest first. The gap between White's bounds may lie in any of them."""
    found = {}
    thin = set(_thin(tally, modes))
    gap = tally.mean(columns.GAP, confidence).value
    for mode in modes:
        value, half = tally.of_cause(mode.cause).mean(columns.VALUE, confidence)
        above = max(half, _unseen(tally, mode.ceiling, confidence)) if mode in thin else half
        found[mode.name] = Interval(value, max(value - half - gap, 0.0), min(value + above + min(gap, value), 1.0))
    return dict(sorted(found.items(), key=lambda pair: -pair[1].estimate))


def missed(own: Mapping[str, Interval], second: Mapping[str, Interval], negligible: float) -> list[str]:
    """The modes in which a second estimate finds clearly more than the first allows.

    The second's intervals are at CHECK_CONFIDENCE. The first's are stretched to about the same.
    """
    excess = {name: second[name].low - (2 * x.high - x.estimate) for name, x in own.items() if name in second}
    return [name for name, amount in sorted(excess.items(), key=lambda pair: -pair[1]) if amount > negligible]
