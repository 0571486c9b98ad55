"""Copies of a model with one parameter nudged, from which the sampler finds elasticities."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mc.statistics.running import NUDGE
from surebound.models import Case
from sysmodel import expressions as ex
from sysmodel.errors import ModelError
from sysmodel.readers.sure_constants import SETTINGS
from sysmodel.rules import RuleModel


def nudged(parameters: Mapping[str, float]) -> dict[str, float]:
    return {name: value * (1 + NUDGE) for name, value in parameters.items() if value and name.upper() not in SETTINGS}


def _shape(model: RuleModel) -> list[Any]:
    """All that decides which paths there are."""
    roots = [x for rule in model.rules for x in (rule.guard, *(y for a in rule.assignments for y in (a.at, a.value)))]
    roots += [x for rule in model.rules if (x := rule.effect) is not None] + [stop.condition for stop in model.stops]
    nodes = [(x.op, x.data.values if isinstance(x.data, ex.Table) else x.data) for x in ex.walk(roots)]
    return [model.variables, [start.state for start in model.starts], [rule.timing for rule in model.rules], nodes]


def _close(a: Mapping[str, float], b: Mapping[str, float]) -> bool:
    return a.keys() == b.keys() and all(math.isclose(a[name], b[name], rel_tol=0.01) for name in a)


def nearby(model: RuleModel, reread: Callable[[dict[str, Any]], Sequence[Case]]) -> dict[str, RuleModel]:
    """One for each parameter that changes only numbers. `reread` gives the cases under further settings."""
    found, shape = {}, _shape(model)
    swept = {name: value for name, value in model.point.items() if name in model.parameters}
    for name, value in nudged(model.parameters).items():
        with contextlib.suppress(ModelError):  # a count or an index cannot be nudged
            for other in (case.model for case in reread({**swept, name: value})):
                if (
                    isinstance(other, RuleModel)
                    and _close(other.parameters, model.parameters)
                    and _shape(other) == shape
                ):
                    found[name] = other
                    break
    return found
