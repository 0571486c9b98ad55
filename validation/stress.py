"""A copy of a model in which failures are common enough for plain simulation to see."""

from dataclasses import replace
from typing import NamedTuple

from sysmodel.rules import expressions as ex
from sysmodel.rules.model import Rule, RuleModel, Timing


class Stress(NamedTuple):
    """Each rate r becomes factor * (r T)^power / T: rare events grow common, fast ones slow, and order is kept."""

    power: float
    factor: float


LADDER = (Stress(1, 1), Stress(0.5, 1), Stress(0.25, 1), Stress(0.125, 1), Stress(0.125, 4), Stress(0.03125, 16))


def stressed(model: RuleModel, mission: float, stress: Stress) -> RuleModel:
    """Recoveries stay as they are, and so do FAST rates in a model that has any, since the two must agree."""

    def change(rule: Rule) -> Rule:
        if rule.priority or rule.timing is Timing.RECOVERY or (rule.timing is Timing.FAST and model.has_recoveries):
            return rule
        span = mission / rule.delay.mean if rule.delay else mission
        squeezed = ex.function("pow", ex.multiply(rule.rate, ex.const(span)), ex.const(float(stress.power)))
        return replace(rule, rate=ex.multiply(squeezed, ex.const(stress.factor / span)))

    return model if stress == LADDER[0] else replace(model, rules=tuple(map(change, model.rules)))
