"""Checks the options that the verbs share. Each error names the option, the value and the rule."""

import math
import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from mc.options import METHODS, STATIC_METHODS, Options
from sysmodel.errors import ModelError, suggest
from sysmodel.measures import MTTF, PERFORMANCE, PROBABILITIES
from sysmodel.petri.observing import ObservationOptions
from sysmodel.readers.formats import names_in

_MOST_WORKERS = 1024
_LONGEST_DEATH_CHECK = 10_000


def _flag(name: str) -> str:
    return f"{name} (--{name.replace('_', '-')})"


def between(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """A real number strictly between two ends."""
    if not isinstance(value, Real) or not low < float(value) < high:
        rule = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ModelError(f"{_flag(name)} must be a number {rule}, not {value!r}")
    return float(value)


def whole(name: str, value: Any, least: int, most: int = 2**62) -> int:
    exact = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not exact or not least <= int(value) <= most:
        rule = f"from {least} to {most:,}" if most < 2**62 or (exact and value > most) else f"of {least} or more"
        raise ModelError(f"{_flag(name)} must be a whole number {rule}, not {value!r}")
    return int(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if value not in choices:
        raise ModelError(
            f"{_flag(name)} is one of {', '.join(choices)}, not {value!r}", hint=suggest(str(value), choices)
        )
    return str(value)


def times(value: Any) -> list[float]:
    if value is None:
        return []
    listed = isinstance(value, Iterable) and not isinstance(value, str)
    found = [0.0 if item == 0 else between("time", item, 0) for item in (value if listed else [value])]
    if not found:
        raise ModelError(f"{_flag('time')} is an empty list")
    return found


def target(value: Any, measure: str) -> float | None:
    if value is not None and measure not in (*PROBABILITIES, MTTF):
        raise ModelError(f"--target is for probabilities and MTTF, not {measure}")
    return None if value is None else between("target", value, 0, math.inf if measure == MTTF else 1)


def observation(given: Mapping[str, Any]) -> ObservationOptions:
    """What to measure of a timed net."""
    measure = given["measure"]
    method = given["method"]
    warmup = given.get("warmup")
    observe = given.get("observe")
    if measure != PERFORMANCE and (warmup is not None or observe is not None):
        raise ModelError("--warmup and --observe go with --measure performance")
    if measure == PERFORMANCE and method not in STATIC_METHODS:
        raise ModelError("--measure performance takes no --method")
    start = None if warmup is None else 0.0 if warmup == 0 else between("warmup", warmup, 0)
    return ObservationOptions(start, None if observe is None else names_in(observe))


def nodes(value: Any) -> int:
    return whole("max_nodes", value, 16, 2**30)


def seed(value: Any) -> int:
    return secrets.randbelow(2**32) if value is None else whole("seed", value, 0, 2**128)


def workers(value: Any) -> int:
    if value is not None:
        return whole("workers", value, 1, _MOST_WORKERS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sampling(given: Mapping[str, Any]) -> Options:
    """`validate` has no bias and no death check."""
    replications = given["replications"]
    return Options(
        seed=seed(given["seed"]),
        method=one_of("method", given["method"], METHODS),
        rel_error=between("rel_error", given["rel_error"], 1e-9, 1),
        replications=None if replications is None else whole("replications", replications, 1),
        confidence=between("confidence", given["confidence"], 0, 1),
        bias=between("bias", given.get("bias", Options.bias), 0, 1),
        death_check=whole("death_check", given.get("death_check", Options.death_check), 1, _LONGEST_DEATH_CHECK),
    )
