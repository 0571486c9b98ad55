"""Copies of a model with one parameter nudged, from which the sampler finds elasticities."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

from mc.statistics.stopping import NUDGE
from surebound.inputs.cases import Reread
from sysmodel.errors import ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.model import RuleModel
from sysmodel.rules.sure_constants import SETTINGS


def nudged(parameters: Mapping[str, float]) -> dict[str, float]:
    return {name: value * (1 + NUDGE) for name, value in parameters.items() if value and name.upper() not in SETTINGS}


def _shape(model: RuleModel) -> list[Any]:
    """All that decides which paths there are."""
    roots = [x for rule in model.rules for x in (rule.guard, *(y for a in rule.assignments for y in (a.at, a.value)))]
    roots += [x for rule in model.rules if (x := rule.effect) is not None] + [stop.condition for stop in model.stops]
    nodes = [(x.op, x.data.values if isinstance(x.data, ex.Table) else x.data) for x in ex.walk(roots)]
    return [model.variables, [start.state for start in model.starts], [rule.timing for rule in model.rules], nodes]


def _close(a: Mapping[str, float], b: Mapping[str, float]) -> bool:
    return all(math.isclose(a[name], b[name], rel_tol=0.01) for name in a)


def varied(model: RuleModel, reread: Reread, name: str, value: float) -> RuleModel | None:
    """The model with a parameter at another value, or None if that changes more than its numbers."""
    swept = {own: x for own, x in model.point.items() if own in model.parameters}
    with contextlib.suppress(ModelError):  # a count or an index cannot be nudged
        others = [case.model for case in reread({**swept, name: value})]
        for other in (other for other in others if isinstance(other, RuleModel)):
            if other.parameters.keys() == model.parameters.keys() and _shape(other) == _shape(model):
                return other
    return None


def perturbed(model: RuleModel, reread: Reread) -> dict[str, RuleModel]:
    """One for each parameter that a nudge changes only a little, and only in its numbers."""
    found = {name: varied(model, reread, name, value) for name, value in nudged(model.parameters).items()}
    return {name: other for name, other in found.items() if other and _close(other.parameters, model.parameters)}
