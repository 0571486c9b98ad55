"""Prepares a rule model for a question about one of its rewards."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from sysmodel.errors import Location, ModelError, suggest
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import WAIT, assign, immediate, tangible
from sysmodel.rules.expressions import Expr, Kind
from sysmodel.rules.model import DEAD_END, Cause, Reward, Rule, RuleModel, Stop, Timing
from sysmodel.rules.reachability import stopped, with_variable
from sysmodel.rules.terms import tabulated

_LIKE_SIZE = 100.0  # the greatest ratio between the terms of one part of a reward


def named(names: Iterable[str], name: str | None, model: str) -> str:
    """The reward of that name, in any case; or with no name, the only one."""
    known = list(names)
    found = [own for own in known if name in (None, own)] or [own for own in known if own.upper() == str(name).upper()]
    if len(found) != 1:
        listed = (
            f"Give --reward with one of {', '.join(known)}." if known else "docs/rewards.md says how to declare one."
        )
        message = f"the model has {len(known) or 'no'} rewards" if name is None else f"the model has no reward {name}"
        raise ModelError(message, Location(model), (name and suggest(name, known)) or listed)
    return found[0]


def _with_clock_costs(model: RuleModel) -> RuleModel:
    """A clock has no rate to multiply its cost by, so an immediate rule follows it, and bears the cost."""
    costly_clocks = [rule for rule in model.rules if rule.costs and rule.delay]
    if not costly_clocks:
        return model
    model, due = with_variable(model, "SUREBOUND_DUE", len(costly_clocks))
    top = max(rule.priority for rule in model.rules) + 1
    rules = []
    number = 0
    for rule in model.rules:
        if rule.costs and rule.delay:
            if rule.costs[0][1].stateful:
                raise ModelError(f"the cost of {rule.name} must be a constant, since its time is not exponential")
            number += 1
            pay = immediate(
                f"{rule.name}: its cost",
                top,
                ex.compare("=", ex.state(due), ex.const(number)),
                [assign(due, ex.ZERO, ex.ZERO)],
            )
            rules.append(replace(pay, costs=rule.costs))
            rule = replace(rule, costs=(), assignments=(*rule.assignments, assign(due, ex.ZERO, ex.const(number))))
        rules.append(rule)
    paid = ex.compare("=", ex.state(due), ex.ZERO)
    stops = tuple(replace(stop, condition=ex.all_of([stop.condition, paid])) for stop in model.stops)
    return replace(model, rules=tuple(rules), stops=stops)


def selected(model: RuleModel, name: str | None) -> RuleModel:
    """The model with one reward, whose rate allows for failure. The costs of timed rules become its flow."""
    name = named((own.name for own in model.rewards), name, model.name)
    reward = next(own for own in model.rewards if own.name == name)
    rules = list[Rule]()
    flows = []
    if any(cause.pruned for cause in model.causes):
        raise ModelError("with prune states, a reward is not defined", Location(model.name))
    for rule in model.rules:
        costs = tuple(cost for cost in rule.costs if cost[0] == name)
        if costs and rule.timing is Timing.RECOVERY:
            raise ModelError("a recovery known only by its moments cannot have a cost", rule.where)
        if costs and not (rule.priority or rule.delay):
            flows += [ex.choice(rule.guard, ex.multiply(rule.rate, cost), ex.const(0.0)) for _, cost in costs]
            costs = ()
        rules.append(rule if rule is WAIT else replace(rule, costs=costs))
    rate = reward.rate if reward.while_down else ex.choice(stopped(model), ex.const(0.0), reward.rate)
    own = Reward(name, rate, ex.add(reward.flow, *flows), True, reward.where)
    return _with_clock_costs(replace(model, rules=tuple(rules), rewards=(own,)))


def has_costs(model: RuleModel) -> bool:
    """Whether the selected reward has any."""
    (reward,) = model.rewards
    return bool(reward.flow.stateful or reward.flow.data or any(rule.costs for rule in model.rules))


def below(model: RuleModel, level: float) -> RuleModel:
    """Failure becomes the selected reward's rate being under a level."""
    (reward,) = model.rewards
    low = ex.all_of([ex.compare("<", reward.rate, ex.const(level)), tangible(model.rules)])
    causes = (Cause(f"{reward.name} below {level:g}"), DEAD_END)
    rules = (*(rule for rule in model.rules if rule is not WAIT), WAIT)
    return replace(model, rules=rules, stops=(Stop(low, ex.ZERO, reward.where),), causes=causes, unstopped=None)


def _never_negative(x: Expr, parameters: Mapping[str, float]) -> bool:
    """Whether the form of an expression shows that it is never negative."""
    if not x.stateful:
        return tabulated(x, {}, parameters)[0] >= 0
    if x.kind is Kind.INT or x.op not in ("add", "mul", "div", "real", "select"):
        return x.low >= 0
    return all(_never_negative(arg, parameters) for arg in x.args)


def _portion(x: Expr, scale: float, wanted: Callable[[float], bool], parameters: Mapping[str, float]) -> Expr:
    """The sum of those terms of `x` whose size, times the scale, is wanted."""
    varying = [arg for arg in x.args if arg.stateful]
    if x.op == "select":
        return ex.select([_portion(arg, scale, wanted, parameters) for arg in x.args[1:]], x.args[0])
    if x.op in ("real", "add") and varying and all(_never_negative(arg, parameters) for arg in x.args):
        return ex.convert(ex.add(*(_portion(arg, scale, wanted, parameters) for arg in x.args)), x.kind)
    constants = [arg for arg in (x.args if x.op == "mul" else [x]) if not arg.stateful]
    scale *= abs(math.prod(tabulated(own, {}, parameters)[0] for own in constants))
    if x.op == "mul" and len(varying) == 1:
        return ex.multiply(*constants, _portion(varying[0], scale, wanted, parameters))
    return x if not scale > 0 or wanted(scale) else ex.convert(ex.ZERO, x.kind)


def by_size(x: Expr, parameters: Mapping[str, float]) -> dict[float, Expr]:
    """A reward as a sum of parts whose terms are of like size, so that a rare, large one can be sampled by itself."""
    sizes: set[float] = set()
    _portion(x, 1.0, lambda size: bool(sizes.add(size)), parameters)  # type: ignore[func-returns-value]
    firsts: list[float] = []
    for size in sorted(sizes):
        if not firsts or size > _LIKE_SIZE * firsts[-1]:
            firsts.append(size)
    if len(firsts) < 2:
        return {max(sizes, default=1.0): x}
    return {
        first: _portion(x, 1.0, lambda size, first=first: first <= size <= _LIKE_SIZE * first, parameters)  # type: ignore[misc]
        for first in firsts
    }
