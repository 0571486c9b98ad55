"""What the arguments of Open-PSA's deviates and built-ins must satisfy."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from sysmodel.errors import Location, ModelError, Notice, notice
from sysmodel.systems.design import Design
from sysmodel.systems.formulas import Call, Formula, Parameters, evaluate

# An argument that depends on the time is NaN here, which breaks no rule.
_BREAKS: dict[str, Callable[[float], bool]] = {
    "0 or more": lambda x: x < 0,
    "above 0": lambda x: x <= 0,
    "1 or more": lambda x: x < 1,
    "within 0..1": lambda x: x < 0 or x > 1,
    "above 0.5 and below 1, such as 0.95": lambda x: x <= 0.5 or x >= 1,
    "": lambda x: False,
}
_RATE, _POSITIVE, _FACTOR, _PROBABILITY, _LEVEL, _FREE = _BREAKS
_SCHEDULE = {"period": _POSITIVE, "first test": _RATE}
_FORMS: list[tuple[str, dict[str, str]]] = [
    ("uniform_deviate", {"lower bound": _FREE, "upper bound": _FREE}),
    ("normal_deviate", {"mean": _FREE, "standard deviation": _RATE}),
    ("lognormal_deviate", {"mu": _FREE, "sigma": _RATE}),
    ("lognormal_deviate", {"mean": _RATE, "error factor": _FACTOR, "level": _LEVEL}),
    ("gamma_deviate", {"shape": _POSITIVE, "scale": _RATE}),
    ("beta_deviate", {"alpha": _POSITIVE, "beta": _POSITIVE}),
    ("exponential", {"rate": _RATE, "time": _RATE}),
    ("glm", {"initial probability": _PROBABILITY, "rate": _RATE, "repair rate": _RATE, "time": _RATE}),
    ("weibull", {"scale": _POSITIVE, "shape": _POSITIVE, "shift": _RATE, "time": _RATE}),
    ("periodic_test", {"rate": _RATE, **_SCHEDULE, "time": _RATE}),
    ("periodic_test", {"rate": _RATE, "repair rate": _RATE, **_SCHEDULE, "time": _RATE}),
    (
        "periodic_test",
        {
            "rate": _RATE,
            "rate under test": _RATE,
            "repair rate": _RATE,
            **_SCHEDULE,
            "chance of failing as a test starts": _PROBABILITY,
            "test duration": _RATE,
            "availability under test": _PROBABILITY,
            "chance of detection": _PROBABILITY,
            "chance of a bad restart": _PROBABILITY,
            "time": _RATE,
        },
    ),
]
_RULES = {(op, len(rules)): rules for op, rules in _FORMS}
_CHECKED = {"histogram", *(op for op, _ in _FORMS)}
_SPREADS = ("standard deviation", "error factor", "level")


class Fault(NamedTuple):
    message: str
    keeps_mean: bool = False  # whether only sampling needs the argument


def fault_in(op: str, numbers: Sequence[float]) -> Fault | None:
    name = op.replace("_", "-")
    for (argument, rule), number in zip(_RULES.get((op, len(numbers)), {}).items(), numbers, strict=False):
        if _BREAKS[rule](number):
            return Fault(f"the {argument} of {name} must be {rule}, not {number:g}", argument in _SPREADS)
    if op == "uniform_deviate" and numbers[0] > numbers[1]:
        return Fault(f"the bounds of {name} must rise, not run from {numbers[0]:g} to {numbers[1]:g}", True)
    if op == "histogram" and any(a >= b for a, b in pairwise([numbers[0], *numbers[1::2]])):
        return Fault("the bounds of a histogram's bins must rise")
    if op == "periodic_test" and len(numbers) == 11 and numbers[6] > numbers[3]:
        return Fault(f"the test duration of {name}, {numbers[6]:g}, is longer than its period, {numbers[3]:g}")
    return None


def _calls(formula: Formula) -> Iterator[Call]:
    """The deviates and built-ins in a formula, except under a condition, which may be there to guard them."""
    if isinstance(formula, Call) and formula.op not in ("ite", "switch"):
        if formula.op in _CHECKED:
            yield formula
        for arg in formula.args:
            yield from _calls(arg)


def check_arguments(design: Design, formulas: Parameters) -> list[Notice]:
    """An error for an argument that makes a value meaningless, and one warning if only a deviate's spread is wrong."""
    owned: dict[int, tuple[str, Formula, Location | None]] = {
        id(arg): (name, arg, own.where)
        for name, own in design.components.items()
        for arg in own.law.args
        if isinstance(arg, Call)
    }
    named = [(name, own.formula, own.where) for name, own in design.parameters.items()]
    values: Mapping[str, Any] = {}
    notices = []
    for name, formula, where in (*named, *owned.values()):
        for found in _calls(formula):
            values = values or formulas.values(float("nan"))
            if (fault := fault_in(found.op, [float(evaluate(arg, values)) for arg in found.args])) is None:
                continue
            if not fault.keeps_mean:
                raise ModelError(f"{name}: {fault.message}", where)
            notices.append(notice("deviate", f"{name}: {fault.message}; only its mean is used", where))
    return notices[:1]
