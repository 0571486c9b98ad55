"""Open-PSA's random deviates, as uncertain parameters of a design."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from sysmodel.errors import Location, ModelError, notice
from sysmodel.systems.arguments import fault_in
from sysmodel.systems.design import Design
from sysmodel.systems.formulas import TIME, Call, Formula, Parameter, Parameters, call, evaluate, names_in
from sysmodel.systems.laws import Law


class Deviate(NamedTuple):
    kind: str
    args: Sequence[float]

    def quantiles(self, shares: Any) -> Any:
        from scipy import stats

        a, b = self.args[:2]
        match self.kind:
            case "uniform_deviate":
                return a + (b - a) * shares
            case "loguniform":
                return a * (b / a) ** shares
            case "normal_deviate":
                return a + b * stats.norm.ppf(shares)
            case "gamma_deviate":
                return b * stats.gamma.ppf(shares, a)
            case "beta_deviate":
                return stats.beta.ppf(shares, a, b)
            case "histogram":
                values = np.array(self.args[2::2])
                widths = np.diff([a, *self.args[1::2]])
                order = np.argsort(values)
                return values[order][np.searchsorted(np.cumsum(widths[order])[:-1] / widths.sum(), shares)]
        if len(self.args) == 3:  # a lognormal's mean, error factor and level, in place of mu and sigma
            b = math.log(b) / NormalDist().inv_cdf(self.args[2])
            a = math.log(a) - b * b / 2 if a > 0 else -math.inf
        return np.exp(a + b * stats.norm.ppf(shares))


def _is_deviate(formula: Formula) -> bool:
    return isinstance(formula, Call) and (formula.op.endswith("_deviate") or formula.op == "histogram")


def _has_deviate(formula: Formula) -> bool:
    return isinstance(formula, Call) and (_is_deviate(formula) or any(map(_has_deviate, formula.args)))


class _Lifter:
    """Replaces deviates by the names of new parameters."""

    def __init__(self, design: Design, time: float) -> None:
        self._formulas = Parameters(design.parameters)
        self._values = self._formulas.values(time)
        self._random = [name for name, own in design.parameters.items() if _has_deviate(own.formula)]
        self._lifted: dict[int, Formula] = {}
        self.parameters = dict(design.parameters)
        self.deviates: dict[str, Deviate] = {}
        self.nested: list[tuple[str, Location | None]] = []

    def _varies(self, formulas: Sequence[Formula]) -> bool:
        named = any(name != TIME for formula in formulas for name in names_in(formula))
        return any(map(_has_deviate, formulas)) or (named and self._formulas.depends(formulas, self._random))

    def _named(self, formula: Call, numbers: Sequence[float], owner: str) -> str:
        name = owner + "~"
        while name in self.parameters:
            name += "~"
        self.parameters[name] = Parameter(formula)
        self.deviates[name] = Deviate(formula.op, numbers)
        return name

    def _deviate(self, formula: Call, owner: str, where: Location | None) -> Formula:
        self._formulas.check(formula, where)
        numbers = [float(evaluate(arg, self._values)) for arg in formula.args]
        if not all(map(math.isfinite, numbers)):
            raise ModelError(f"{owner}: an argument of {formula.op.replace('_', '-')} is not a finite number", where)
        if fault := fault_in(formula.op, numbers):
            raise ModelError(f"{owner}: {fault.message}", where)
        if formula.op == "histogram" and self._varies(formula.args[2::2]):  # draw a bin, and then that bin's value
            span = (numbers[0], numbers[-2])
            drawn = self._named(call("uniform_deviate", *span), span, owner)
            values = [self.lift(value, owner, where) for value in formula.args[2::2]]
            cases = [(call("leq", drawn, end), value) for end, value in zip(numbers[1::2], values, strict=True)]
            return call("switch", *(part for case in cases[:-1] for part in case), values[-1])
        if self._varies(formula.args):
            self.nested.append((owner, where))
        return self._named(formula, numbers, owner)

    def lift(self, formula: Formula, owner: str, where: Location | None) -> Formula:
        if not isinstance(formula, Call):
            return formula
        if not _is_deviate(formula):
            return Call(formula.op, tuple(self.lift(arg, owner, where) for arg in formula.args))
        if id(formula) not in self._lifted:  # the events of a common-cause group share one
            self._lifted[id(formula)] = self._deviate(formula, owner, where)
        return self._lifted[id(formula)]


def with_deviates_named(design: Design, time: float) -> tuple[Design, dict[str, Deviate]]:
    """Each outermost deviate becomes a parameter, named after what it belongs to. Its arguments take their means."""
    lifter = _Lifter(design, time)
    for name, parameter in design.parameters.items():
        lifter.parameters[name] = replace(parameter, formula=lifter.lift(parameter.formula, name, parameter.where))
    components = {}
    for name, own in design.components.items():
        args = tuple(lifter.lift(arg, own.type or name, own.where) for arg in own.law.args)
        components[name] = replace(own, law=Law(own.law.kind, args))
    notices = [
        notice("deviate", f"{owner}: a deviate among another's arguments stays at its mean there", where)
        for owner, where in lifter.nested[:1]
    ]
    named = replace(design, parameters=lifter.parameters, components=components, notices=design.notices + notices)
    return named, lifter.deviates
