"""Changes a rule model so that another measure becomes the chance of reaching a stop; see `sysmodel.rules.reachability`."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr
from sysmodel.rules.model import DEAD_END, Assignment, RuleModel, Start, State, Stop
from sysmodel.rules.reachability import CAUSES, MOVED, NOTED, marked, observation, reads, reward_observations, stopped

FAILURE, HUB, TIME, DOWN_TIME, REWARD = "failure", "hub", "time", "down time", "reward"
_FIRST_MODE = len(CAUSES) - 1


def worths(model: RuleModel | None = None) -> NDArray[np.float64]:
    """Of each of CAUSES; or of each cause of a model's `cycle`, which has the model's own before the last."""
    return np.array([1.0, 0.0, 1.0, *[1.0] * (len(model.causes) - 1 if model else 0), 0.0])


def _pruned(model: RuleModel) -> Expr:
    numbers = [ex.const(i) for i, cause in enumerate(model.causes) if cause.pruned]
    kinds = [(stop.condition, ex.any_of(ex.compare("=", stop.cause, i) for i in numbers)) for stop in model.stops]
    prunes, deaths = (
        ex.any_of(ex.all_of([met, kind if wanted else ex.logical_not(kind)]) for met, kind in kinds)
        for wanted in (1, 0)
    )
    return ex.all_of([prunes, ex.logical_not(deaths)])


def seen_down(model: RuleModel) -> RuleModel:
    """Runs on through death states, and stops only when it is seen in one. A prune state is never left."""
    extended, mark = marked(model)
    going, seen = ex.logical_not(_pruned(model)), reads(mark, NOTED)
    rules = (replace(rule, guard=ex.all_of([going, rule.guard])) for rule in model.rules)
    stops = (replace(stop, condition=ex.all_of([seen, stop.condition])) for stop in model.stops)
    last = Stop(seen, ex.const(len(model.causes) - 1))
    return replace(extended, rules=(*rules, *observation(mark, stopped(model))), stops=(*stops, last))


def cycle(model: RuleModel, hub: State, from_hub: bool, counted: str, mortal: bool) -> RuleModel:
    """Runs from the start, or from the hub, until it comes to the hub, or if `mortal` until it fails."""
    extended, mark = marked(model)
    moved = Assignment(mark, ex.ZERO, MOVED)
    rules = (replace(rule, assignments=(*rule.assignments, moved)) for rule in model.rules)
    watched = {TIME: ex.TRUE, DOWN_TIME: stopped(model)}.get(counted, ex.FALSE)
    values = (
        ex.compare("=", ex.count([x]) if variable.boolean else x, ex.const(value))
        for (variable, i), value in zip(model.elements(), hub, strict=True)
        for x in [ex.state(variable, ex.const(i))]
    )
    noted = reads(mark, NOTED)
    modes = [replace(stop, cause=ex.add(stop.cause, ex.const(_FIRST_MODE))) for stop in model.stops]
    stops = (
        *(replace(stop, condition=ex.all_of([noted, stop.condition])) for stop in modes if counted == DOWN_TIME),
        Stop(noted, ex.const(0)),
        Stop(_pruned(model), ex.const(2)),
        *(modes if counted == FAILURE else ()),
        Stop(stopped(model) if mortal else ex.FALSE, ex.const(int(counted != FAILURE))),
        Stop(ex.all_of([reads(mark, MOVED) if from_hub else ex.TRUE, *values]), ex.const(int(counted != HUB))),
    )
    return replace(
        extended,
        starts=(Start((*hub, 0)),) if from_hub else extended.starts,
        rules=(*rules, *(reward_observations(model, mark) if counted == REWARD else observation(mark, watched))),
        stops=stops,
        causes=(DEAD_END, *CAUSES[1:_FIRST_MODE], *model.causes),
        statistics=(),
    )
