"""Open-PSA's random deviates, as uncertain parameters of a design."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from sysmodel.systems.design import Design
from sysmodel.systems.formulas import Call, Formula, Parameter, Parameters, evaluate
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
                return stats.norm.ppf(shares, a, b)
            case "gamma_deviate":
                return stats.gamma.ppf(shares, a, scale=b)
            case "beta_deviate":
                return stats.beta.ppf(shares, a, b)
            case "histogram":
                weights = np.cumsum([0, *self.args[2::2]])
                return np.interp(shares, weights / weights[-1], [a, *self.args[1::2]])
        if len(self.args) == 3:  # a lognormal's mean, error factor and level, in place of mu and sigma
            b = math.log(b) / NormalDist().inv_cdf(self.args[2])
            a = math.log(a) - b * b / 2
        return np.exp(stats.norm.ppf(shares, a, b))


def with_deviates_named(design: Design, time: float) -> tuple[Design, dict[str, Deviate]]:
    """Each outermost deviate becomes a parameter, named after what it belongs to. Its arguments take their means."""
    values = Parameters(design.parameters).values(time)
    parameters = dict(design.parameters)
    names: dict[int, str] = {}
    deviates: dict[str, Deviate] = {}

    def lifted(formula: Formula, owner: str) -> Formula:
        if not isinstance(formula, Call):
            return formula
        if not (formula.op.endswith("_deviate") or formula.op == "histogram"):
            return Call(formula.op, tuple(lifted(arg, owner) for arg in formula.args))
        if id(formula) not in names:  # the events of a common-cause group share one
            name = owner + "~"
            while name in parameters:
                name += "~"
            names[id(formula)] = name
            parameters[name] = Parameter(formula)
            deviates[name] = Deviate(formula.op, [float(evaluate(arg, values)) for arg in formula.args])
        return names[id(formula)]

    for name, parameter in design.parameters.items():
        parameters[name] = replace(parameter, formula=lifted(parameter.formula, name))
    components = {
        name: replace(own, law=Law(own.law.kind, tuple(lifted(arg, own.type or name) for arg in own.law.args)))
        for name, own in design.components.items()
    }
    return replace(design, parameters=parameters, components=components), deviates
