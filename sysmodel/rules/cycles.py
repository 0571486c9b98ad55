"""Regenerative cycles and unavailability, each as the chance of reaching a stop; see `reachability`.

A cycle runs from a regeneration state until the model returns there. For a model that starts in it,

    MTTF                        = E[time until return or failure] / P(failure before return)
    steady-state unavailability = E[down time in a cycle] / E[length of a cycle]

`cycle` makes a model for each of these terms.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr
from sysmodel.rules.model import DEAD_END, Assignment, RuleModel, Start, State, Stop
from sysmodel.rules.reachability import (
    CAUSES,
    MOVED,
    OBSERVED,
    mark_is,
    marked,
    observation,
    reward_observations,
    stopped,
)

# What a cycle can count: the chance of failing or of regenerating, or the expected time, down time or reward.
FAILURE, REGENERATION, TIME, DOWN_TIME, REWARD = "failure", "hub", "time", "down time", "reward"
_COUNTED, _NOT_COUNTED, _PRUNED = range(3)  # places in CAUSES
_FIRST_MODE = len(CAUSES) - 1  # where the model's own causes begin, among those of a cycle


def scores(model: RuleModel | None = None) -> NDArray[np.float64]:
    """What a path scores (1 or 0) for ending in each of CAUSES; or, given a model, in each cause of its `cycle`."""
    modes = [1.0] * (len(model.causes) - 1 if model else 0)
    return np.array([1.0, 0.0, 1.0, *modes, 0.0])


def _pruned(model: RuleModel) -> Expr:
    numbers = [ex.const(i) for i, cause in enumerate(model.causes) if cause.pruned]
    kinds = [(stop.condition, ex.any_of(ex.compare("=", stop.cause, i) for i in numbers)) for stop in model.stops]
    prunes = ex.any_of(ex.all_of([met, is_prune]) for met, is_prune in kinds)
    deaths = ex.any_of(ex.all_of([met, ex.logical_not(is_prune)]) for met, is_prune in kinds)
    return ex.all_of([prunes, ex.logical_not(deaths)])


def observed_down(model: RuleModel) -> RuleModel:
    """For unavailability: runs on through death states, and stops when observed in one. Prune states absorb."""
    extended, mark = marked(model)
    going = ex.logical_not(_pruned(model))
    seen = mark_is(mark, OBSERVED)
    rules = (replace(rule, guard=ex.all_of([going, rule.guard])) for rule in model.rules)
    stops = (replace(stop, condition=ex.all_of([seen, stop.condition])) for stop in model.stops)
    last = Stop(seen, ex.const(len(model.causes) - 1))
    return replace(extended, rules=(*rules, *observation(mark, stopped(model))), stops=(*stops, last))


def cycle(model: RuleModel, regeneration: State, from_regeneration: bool, counted: str, mortal: bool) -> RuleModel:
    """A model of one cycle, in which a path scores if it ends in what is `counted`.

    It begins at `regeneration` if `from_regeneration`, and else at the model's start. It ends on reaching that state,
    or if `mortal`, on failure.
    """
    extended, mark = marked(model)
    moved = Assignment(mark, ex.ZERO, MOVED)
    rules = (replace(rule, assignments=(*rule.assignments, moved)) for rule in model.rules)
    watched = {TIME: ex.TRUE, DOWN_TIME: stopped(model)}.get(counted, ex.FALSE)
    regenerated = (
        ex.compare("=", ex.numeric(ex.state(variable, ex.const(i))), ex.const(value))
        for (variable, i), value in zip(model.elements(), regeneration, strict=True)
    )
    observed = mark_is(mark, OBSERVED)
    modes = [replace(stop, cause=ex.add(stop.cause, ex.const(_FIRST_MODE))) for stop in model.stops]
    on_failure = ex.const(_COUNTED if counted == FAILURE else _NOT_COUNTED)
    on_return = ex.const(_COUNTED if counted == REGENERATION else _NOT_COUNTED)
    stops = (
        *(replace(stop, condition=ex.all_of([observed, stop.condition])) for stop in modes if counted == DOWN_TIME),
        Stop(observed, ex.const(_COUNTED)),
        Stop(_pruned(model), ex.const(_PRUNED)),
        *(modes if counted == FAILURE else ()),
        Stop(stopped(model) if mortal else ex.FALSE, on_failure),
        Stop(ex.all_of([mark_is(mark, MOVED) if from_regeneration else ex.TRUE, *regenerated]), on_return),
    )
    return replace(
        extended,
        starts=(Start((*regeneration, 0)),) if from_regeneration else extended.starts,
        rules=(*rules, *(reward_observations(model, mark) if counted == REWARD else observation(mark, watched))),
        stops=stops,
        causes=(DEAD_END, *CAUSES[1:_FIRST_MODE], *model.causes),
        statistics=(),
    )
