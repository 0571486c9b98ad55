"""Turns a time or a reward into the chance of reaching a stop.

The time that a model spends in some states is found by giving them one more exit, too slow to
disturb anything. The chance of ever taking it is its rate times that time; the density of taking it
at T is its rate times the chance of being there at T. Weighting that exit by a reward gives the reward.
"""

from dataclasses import replace

from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import WAIT
from sysmodel.rules.expressions import Expr, Variable
from sysmodel.rules.model import DEAD_END, SEEN, Assignment, Cause, Rule, RuleModel, Start, Stop, Timing

OBSERVATION_RATE = 1e-60  # the rate of that exit
CAUSES = (Cause("counted"), Cause("not counted"), Cause("pruned", pruned=True), DEAD_END)
MOVED, NOTED = ex.const(1), ex.const(2)  # values of the mark


def with_variable(model: RuleModel, name: str, high: int) -> tuple[RuleModel, Variable]:
    variable = Variable(name, 0, high, model.width)
    starts = tuple(Start((*start.state, 0), start.low, start.high) for start in model.starts)
    return replace(model, variables=(*model.variables, variable), starts=starts), variable


def marked(model: RuleModel) -> tuple[RuleModel, Variable]:
    return with_variable(replace(model, watches=(), importance=None, trim=()), "SUREBOUND_MARK", 2)


def reads(mark: Variable, value: Expr) -> Expr:
    return ex.compare("=", ex.state(mark), value)


def stopped(model: RuleModel) -> Expr:
    dead_end = ex.logical_not(ex.any_of(rule.guard for rule in model.rules))
    return ex.any_of([*(stop.condition for stop in model.stops), dead_end])


def observation(mark: Variable, where: Expr, weight: Expr = ex.ONE) -> tuple[Rule, Rule]:
    """The exit, and a rule that keeps any state from being a dead end."""
    return Rule(
        SEEN, where, Timing.SLOW, ex.multiply(weight, ex.const(OBSERVATION_RATE)), (Assignment(mark, ex.ZERO, NOTED),)
    ), WAIT


def reward_observations(model: RuleModel, mark: Variable, costs: bool = True) -> tuple[Rule, ...]:
    """For a model that `rewards.selected` gave. An immediate rule's cost is a rival to it, that all but never wins."""
    (reward,) = model.rewards
    exit, wait = observation(mark, ex.TRUE, ex.add(reward.rate, reward.flow) if costs else reward.rate)
    rivals = (
        replace(
            rule,
            rate=ex.multiply(rule.rate, ex.const(OBSERVATION_RATE), cost),
            assignments=exit.assignments,
            effect=None,
        )
        for rule in model.rules
        for _, cost in rule.costs * costs
    )
    return replace(exit, where=reward.where), wait, *rivals


def earning(model: RuleModel, costs: bool = True, mortal: bool = False) -> RuleModel:
    """Stops in the first of CAUSES at the observation's rate times the reward's. It outlives failure, unless `mortal`."""
    extended, mark = marked(model)
    stops = (Stop(reads(mark, NOTED), ex.const(0)), Stop(stopped(model) if mortal else ex.FALSE, ex.const(1)))
    rules = (*model.rules, *reward_observations(model, mark, costs))
    return replace(extended, rules=rules, stops=stops, causes=CAUSES, statistics=())
