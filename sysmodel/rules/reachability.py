"""Reduction to reachability: turns a time or a reward into the chance of reaching a stop.

Each state x gets one more exit, the observation, with the rate e * r(x). Here r is the reward, or 1 in the states whose
time is counted, and e is so small that the exit disturbs nothing. Then, to first order in e,

    P(observed by T)            = e * E[integral of r(X(t)) over 0..T]
    density of observation at T = e * E[r(X(T))]

so any engine that finds the chance of reaching a stop can find these too. A variable, the mark, records the event.
"""

from dataclasses import replace

from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import WAIT
from sysmodel.rules.expressions import Expr, Variable
from sysmodel.rules.model import DEAD_END, OBSERVATION, Assignment, Cause, Rule, RuleModel, Start, Stop, Timing

OBSERVATION_RATE = 1e-60  # e, above
CAUSES = (Cause("counted"), Cause("not counted"), Cause("pruned", pruned=True), DEAD_END)
# The mark starts at 0. It is MOVED once any rule has fired (in `cycles` only), and OBSERVED after the observation.
MOVED, OBSERVED = ex.const(1), ex.const(2)


def with_variable(model: RuleModel, name: str, high: int) -> tuple[RuleModel, Variable]:
    variable = Variable(name, 0, high, model.width)
    starts = tuple(Start((*start.state, 0), start.low, start.high) for start in model.starts)
    return replace(model, variables=(*model.variables, variable), starts=starts), variable


def marked(model: RuleModel) -> tuple[RuleModel, Variable]:
    """The model with the mark added to its state, and the mark."""
    return with_variable(replace(model, watches=(), importance=None, trim=()), "SUREBOUND_MARK", 2)


def mark_is(mark: Variable, value: Expr) -> Expr:
    return ex.compare("=", ex.state(mark), value)


def stopped(model: RuleModel) -> Expr:
    """The condition that a stop holds, or that no rule is enabled."""
    dead_end = ex.logical_not(ex.any_of(rule.guard for rule in model.rules))
    return ex.any_of([*(stop.condition for stop in model.stops), dead_end])


def observation(mark: Variable, where: Expr, weight: Expr = ex.ONE) -> tuple[Rule, Rule]:
    """The observation, enabled in some states; and a rule that keeps any state from being a dead end."""
    rate = ex.multiply(weight, ex.const(OBSERVATION_RATE))
    return Rule(OBSERVATION, where, Timing.SLOW, rate, (Assignment(mark, ex.ZERO, OBSERVED),)), WAIT


def reward_observations(model: RuleModel, mark: Variable, costs: bool = True) -> tuple[Rule, ...]:
    """The rules that observe the one reward of a model from `rewards.selected`.

    An immediate rule with the cost c gets a competing copy, e * c times as likely, which is an observation too.
    """
    (reward,) = model.rewards
    exit, wait = observation(mark, ex.TRUE, ex.add(reward.rate, reward.flow) if costs else reward.rate)
    copies = (
        replace(
            rule,
            rate=ex.multiply(rule.rate, ex.const(OBSERVATION_RATE), cost),
            assignments=exit.assignments,
            effect=None,
        )
        for rule in model.rules
        for _, cost in (rule.costs if costs else ())
    )
    return replace(exit, where=reward.where), wait, *copies


def observed_reward(model: RuleModel, costs: bool = True, mortal: bool = False) -> RuleModel:
    """A model that stops in the first of CAUSES at e times the reward's rate. Failure ends it only if `mortal`."""
    extended, mark = marked(model)
    stops = (Stop(mark_is(mark, OBSERVED), ex.const(0)), Stop(stopped(model) if mortal else ex.FALSE, ex.const(1)))
    rules = (*model.rules, *reward_observations(model, mark, costs))
    return replace(extended, rules=rules, stops=stops, causes=CAUSES, statistics=())
