"""Lifetime laws. Each gives the chance of being down and of being up separately, so that neither loses digits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sysmodel.delays import CONSTANT as CONSTANT
from sysmodel.delays import ERLANG as ERLANG
from sysmodel.delays import HISTOGRAM as HISTOGRAM
from sysmodel.delays import LOGNORMAL as LOGNORMAL
from sysmodel.delays import WEIBULL as WEIBULL
from sysmodel.delays import Delay
from sysmodel.errors import ModelError
from sysmodel.systems.formulas import TIME, Formula, evaluate, repairable_down

FIXED, EXPONENTIAL, REPAIRABLE, UNIFORM = "fixed", "exponential", "repairable", "uniform"

_PROBABILITY, _RATE, _POSITIVE, _REAL = "within 0..1", "0 or more", "above 0", "finite"
_HUGE = 1e300  # stands in for an infinite time, which a rate of 0 would turn into NaN
_PHASES = "a whole number from 1 to 1000"
ARGUMENTS = {
    FIXED: {"probability": _PROBABILITY},
    EXPONENTIAL: {"rate": _RATE},
    REPAIRABLE: {"rate": _RATE, "repair_rate": _RATE, "initial": _PROBABILITY},
    WEIBULL: {"scale": _POSITIVE, "shape": _POSITIVE, "shift": _RATE},
    LOGNORMAL: {"mu": _REAL, "sigma": _POSITIVE},
    ERLANG: {"phases": _PHASES, "rate": _RATE},
    UNIFORM: {"low": _RATE, "high": _POSITIVE},
    CONSTANT: {"time": _POSITIVE},
    HISTOGRAM: {"edges": _RATE, "weights": _RATE},  # the first edge, then each further edge and its bin's weight
}
_LIMITS = {
    _PROBABILITY: (0.0, 1.0),
    _RATE: (0.0, 1e308),
    _POSITIVE: (1e-308, 1e308),
    _REAL: (-1e308, 1e308),
    _PHASES: (1, 1000),
}


class Chances(NamedTuple):
    down: Any
    up: Any
    intensity: Any  # failures per unit time, not conditional on being up


def _bins(numbers: list[Any]) -> list[tuple[Any, Any, Any]]:
    return list(zip([numbers[0], *numbers[1::2]], numbers[1::2], numbers[2::2] or [1.0], strict=False))


def _binned(bins: list[tuple[Any, Any, Any]], time: Any) -> Chances:
    total = sum(weight for _, _, weight in bins)
    return Chances(
        sum(weight * np.clip((time - a) / (b - a), 0, 1) for a, b, weight in bins) / total,
        sum(weight * np.clip((b - time) / (b - a), 0, 1) for a, b, weight in bins) / total,
        sum(np.where((a <= time) & (time < b), weight / (b - a), 0.0) for a, b, weight in bins) / total,
    )


def _erlang(phases: Any, rate: Any, time: Any) -> Chances:
    from scipy.special import gammainc, gammaincc, gammaln, xlogy

    x = np.minimum(rate * time, _HUGE)
    return Chances(gammainc(phases, x), gammaincc(phases, x), rate * np.exp(xlogy(phases - 1, x) - x - gammaln(phases)))


@dataclass(frozen=True, slots=True)
class Law:
    """`args` follow ARGUMENTS. A fixed probability may be any formula, even of the time."""

    kind: str
    args: tuple[Formula, ...]

    def numbers(self, values: Mapping[str, Any]) -> list[Any]:
        numbers = [evaluate(arg, values) for arg in self.args]
        rules = list(ARGUMENTS[self.kind].items())
        rules = [rules[0], *rules * (len(numbers) // 2)] if self.kind == HISTOGRAM else rules
        for number, (name, rule) in zip(numbers, rules, strict=True):
            low, high = _LIMITS[rule]
            if not (low <= number <= high if isinstance(number, float) else np.all((low <= number) & (number <= high))):
                wrong = next(x for x in np.ravel(number) if not low <= x <= high)
                raise ModelError(f"its {name} must be {rule}, not {wrong:g}")
        if self.kind == ERLANG and np.any(numbers[0] % 1):
            raise ModelError(f"its phases must be {_PHASES}, not {np.max(numbers[0]):g}")
        if self.kind in (UNIFORM, HISTOGRAM):
            if any(np.any(a >= b) for a, b, _ in _bins(numbers)):
                raise ModelError("its edges must rise" if self.kind == HISTOGRAM else "its low must be below its high")
            if not np.all(sum(weight for _, _, weight in _bins(numbers)) > 0):
                raise ModelError("its histogram is empty")
        return numbers

    def timing(self, values: Mapping[str, Any]) -> float | Delay:
        """The rate of an exponential law, or else the law with its numbers fixed."""
        numbers = tuple(map(float, self.numbers(values)))
        if self.kind in (EXPONENTIAL, REPAIRABLE):
            return numbers[0]
        if self.kind == ERLANG and (numbers[0] == 1 or numbers[1] == 0):
            return numbers[1]
        return Delay(HISTOGRAM, (*numbers, 1.0)) if self.kind == UNIFORM else Delay(self.kind, numbers)

    def chances(self, values: Mapping[str, Any]) -> Chances:
        """At values[TIME], which may be infinite."""
        numbers = self.numbers(values)
        time = np.minimum(values[TIME], _HUGE)
        if self.kind == FIXED:
            return Chances(numbers[0], 1 - numbers[0], 0.0)
        with np.errstate(all="ignore"):
            if self.kind == REPAIRABLE:
                rate, repair, initial = numbers
                up = repairable_down(1 - initial, repair, rate, time)
                return Chances(repairable_down(initial, rate, repair, time), up, rate * up)
            if self.kind == CONSTANT:
                return Chances(np.where(time >= numbers[0], 1.0, 0.0), np.where(time < numbers[0], 1.0, 0.0), 0.0)
            if self.kind in (UNIFORM, HISTOGRAM):
                return _binned(_bins(numbers), time)
            if self.kind == ERLANG:
                return _erlang(numbers[0], numbers[1], time)
            if self.kind == LOGNORMAL:
                from scipy.special import ndtr

                z = (np.log(time) - numbers[0]) / numbers[1]
                density = np.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * numbers[1] * np.maximum(time, 1e-300))
                return Chances(ndtr(z), ndtr(-z), density)
            hazard = numbers[0] * time
            rate = numbers[0]
            if self.kind == WEIBULL:
                scale, shape, shift = numbers
                age = np.maximum(time - shift, 0.0) / scale
                hazard = age**shape
                rate = np.where(time >= shift, shape / scale * age ** (shape - 1), 0.0)
            up = np.exp(-hazard)
            return Chances(-np.expm1(-hazard), up, np.where(up > 0, rate * up, 0.0))
