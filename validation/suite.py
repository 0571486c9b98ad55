"""Reference problems whose answers have closed forms, for qualifying an installation."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from sysmodel.rules.builder import ModelBuilder


class Problem(NamedTuple):
    model: ModelBuilder
    value: float


def _voter(name: str, units: int, needed: int, rate: float, time: float) -> Problem:
    model = ModelBuilder(name, time=time)
    up = model.variable("up", 0, units, start=units)
    model.rule(to={up: up - 1}, rate=up * rate)
    model.death("too few", up < needed)
    q = -math.expm1(-rate * time)
    return Problem(
        model, sum(math.comb(units, k) * q**k * (1 - q) ** (units - k) for k in range(units - needed + 1, units + 1))
    )


def _cold_spares(units: int, rate: float, time: float) -> Problem:
    model = ModelBuilder("cold spares on a long mission", time=time)
    left = model.variable("left", 0, units, start=units)
    model.rule(to={left: left - 1}, rate=rate)
    model.death("none left", left == 0)
    mean = rate * time
    return Problem(
        model, sum(math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in range(units, units + 200))
    )


def _repaired_pair(name: str, rate: float, repair: float, time: float) -> Problem:
    model = ModelBuilder(name, time=time)
    down = model.variable("down", 0, 2, start=0)
    model.rule(to={down: down + 1}, rate=(2 - down) * rate)
    model.rule(when=down == 1, to={down: 0}, rate=repair)
    model.death("both down", down == 2)
    # The life is the sum of two exponentials, whose rates are the roots of s^2 - (3 rate + repair) s + 2 rate^2.
    half = (3 * rate + repair) / 2
    fast = half + math.sqrt(half**2 - 2 * rate**2)
    slow = 2 * rate**2 / fast
    return Problem(model, (slow * math.expm1(-fast * time) - fast * math.expm1(-slow * time)) / (fast - slow))


def _fixed_recovery(rate: float, second: float, recovery: float, time: float) -> Problem:
    model = ModelBuilder("a recovery of fixed length", time=time)
    stage = model.variable("stage", 0, 3, start=0)
    model.rule(when=stage == 0, to={stage: 1}, rate=rate)
    model.rule(when=stage == 1, to={stage: 2}, rate=second)
    model.recovery(when=stage == 1, to={stage: 3}, mean=recovery, deviation=0)
    model.rule(when=stage == 3, to={stage: 2}, rate=0)
    model.death("second fault", stage == 2)
    exposed = -math.expm1(-second * recovery)
    return Problem(model, exposed * -math.expm1(-rate * (time - recovery / 2)))  # to a relative 1e-12


def _all_lost(s: Any) -> bool:
    return bool(sum(s.up) == 0)


def _unlike_units(rates: list[float], time: float) -> Problem:
    model = ModelBuilder("unlike units, with a hook", time=time)
    up = model.array("up", len(rates), 0, 1, start=1)
    for i, rate in enumerate(rates):
        model.rule(when=up[i] == 1, to={up[i]: 0}, rate=rate)
    model.death("all lost", _all_lost)
    return Problem(model, math.prod(-math.expm1(-rate * time) for rate in rates))


def problems() -> Iterator[Problem]:
    yield _voter("two of three", 3, 2, 1e-4, 10)
    yield _voter("five of twenty-five", 25, 5, 1e-3, 10)
    yield _cold_spares(12, 2e-5, 1e5)
    yield _repaired_pair("a pair with slow repair", 1e-4, 0.1, 500)
    yield _repaired_pair("a pair with rates 1e10 apart", 1e-6, 1e4, 100)
    yield _fixed_recovery(1e-4, 2e-4, 1e-4, 10)
    yield _unlike_units([1e-2, 1e-4, 1e-6, 1e-8], 10)
