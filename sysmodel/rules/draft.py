"""Collects the parts of a RuleModel, checking each as it arrives."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from sysmodel import limits
from sysmodel.errors import Location, ModelError, Notice, notice, suggest
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Axis, Expr, Kind, Variable
from sysmodel.rules.hooks import call_hook
from sysmodel.rules.interpreter import check_ranges
from sysmodel.rules.model import (
    DEAD_END,
    INSTANT,
    Assignment,
    Cause,
    Reward,
    Rule,
    RuleModel,
    Start,
    Statistic,
    Stop,
    Timing,
    Watch,
)


def assign(variable: Variable, at: Expr, value: Expr) -> Assignment:
    return Assignment(variable, at, ex.convert(value, Kind.BOOL if variable.boolean else Kind.INT))


def immediate(name: str, priority: int, guard: Expr, changes: Iterable[Assignment], weight: Expr = ex.ONE) -> Rule:
    return Rule(name, guard, Timing.FAST, ex.multiply(weight, ex.const(INSTANT)), tuple(changes), priority=priority)


def _positive(rate: Expr) -> Expr:
    if rate.op in ("mul", "real"):
        return ex.all_of(map(_positive, rate.args))
    return ex.compare("<>" if rate.kind is Kind.INT else ">", rate, ex.ZERO)


def can_fire(rules: Iterable[Rule]) -> Expr:
    return ex.any_of(ex.all_of([rule.guard, _positive(rule.rate)]) for rule in rules)


def tangible(rules: Iterable[Rule]) -> Expr:
    """Whether no immediate rule can fire, so that time passes."""
    return ex.logical_not(can_fire(rule for rule in rules if rule.priority))


# A rule of rate 0, which keeps a state in which nothing more can happen from counting as a dead end.
WAIT = Rule("", ex.TRUE, Timing.SLOW, ex.const(0.0))


class Draft:
    def __init__(self, name: str) -> None:
        self.name = name
        self.variables: list[Variable] = []
        self.rules: list[Rule] = []
        self.statistics: list[Statistic] = []
        self.watches: list[Watch] = []
        self.rewards: list[Reward] = []
        self.notices: dict[Notice, None] = {}
        self.width = 0
        self._stops: list[tuple[Cause, Expr, Location | None]] = []

    def warn(self, code: str, message: str, where: Location | None = None) -> None:
        self.notices[notice(code, message, where)] = None

    def add_variable(
        self, name: str, span: Axis, axes: Sequence[Axis] = (), boolean: bool = False, labels: tuple[str, ...] = ()
    ) -> Variable:
        for low, high in (span, *axes):
            if low > high:
                raise ModelError(f"the range {low}..{high} of {name} is empty")
            if max(-low, high) > limits.STATE_VALUE:
                raise ModelError(f"the range {low}..{high} of {name} does not fit in 32 bits")
        variable = Variable(name, *span, self.width, tuple(axes), boolean, labels)
        if self.width + variable.size > limits.STATE_VARIABLES:
            raise ModelError(f"{name} takes the state past the limit of {limits.STATE_VARIABLES:,} values")
        self.width += variable.size
        self.variables.append(variable)
        return variable

    def add_rule(self, rule: Rule, quietly: bool = False) -> None:
        """Add a rule. An exponential one is disabled where it would change nothing, as SURE drops such lines."""
        self._check_size(self.rules, "rules")
        slots = [a.variable.offset + a.at.data for a in rule.assignments if a.at.constant]
        if len(set(slots)) < len(slots):
            self.warn("assigned-twice", "this rule sets one variable twice; the last value wins", rule.where)
        if rule.effect is None and not rule.costs and not any(_always_changes(rule.guard, a) for a in rule.assignments):
            changes = ex.any_of(ex.compare("<>", a.value, ex.state(a.variable, a.at)) for a in rule.assignments)
            kept = rule.timing is Timing.RECOVERY
            outcome = "the recovery starts again there" if kept else "it is dropped there"
            warning = notice("self-loop", f"this rule can lead back to the state it leaves; {outcome}", rule.where)
            if not quietly:
                self.add_watch(ex.all_of([rule.guard, ex.logical_not(changes)]), warning, rule.where)
            rule = rule if kept else replace(rule, guard=ex.all_of([rule.guard, changes]))
        self.rules.append(rule)

    def add_stop(self, cause: Cause, condition: Expr, where: Location | None) -> None:
        self._check_size(self._stops, "death and prune conditions")
        self._stops.append((cause, ex.convert(condition, Kind.BOOL), where))

    def add_watch(self, condition: Expr, warning: Notice, where: Location | None) -> None:
        self._check_size(self.watches, "assertions")
        if not condition.constant or condition.data:
            self.watches.append(Watch(condition, warning, where))

    def add_statistic(self, name: str, value: Expr, where: Location | None) -> None:
        self._check_size(self.statistics, "statistics")
        if any(name.upper() == statistic.name.upper() for statistic in self.statistics):
            raise ModelError(f"{name} is already sampled")
        self.statistics.append(Statistic(name, ex.convert(ex.numeric(value), Kind.REAL), where))

    def add_reward(self, name: str, rate: Expr, while_down: bool, where: Location | None) -> None:
        if any(name.upper() == reward.name.upper() for reward in self.rewards):
            raise ModelError(f"the reward {name} is defined twice")
        self.rewards.append(Reward(name, ex.convert(ex.numeric(rate), Kind.REAL), while_down=while_down, where=where))

    @staticmethod
    def _check_size(parts: Sequence[object], what: str) -> None:
        if len(parts) >= limits.RULES:
            raise ModelError(f"the model expands to more than {limits.RULES:,} {what}")

    def finish(self, start: Sequence[int], **fields: Any) -> RuleModel:
        """The model. Deaths are tested before prunes, and conditions of one name are one cause."""
        declared = [reward.name for reward in self.rewards]
        for where, name in ((own.where, name) for own in self.rules for name, _ in own.costs if name not in declared):
            hint = suggest(name, declared) or "Declare it, with a rate of 0 if it has only costs."
            raise ModelError(f"this has a cost in {name}, which is not a reward", where, hint)
        causes: dict[Cause, int] = {}
        stops = tuple(
            Stop(condition, ex.const(causes.setdefault(cause, len(causes))), where)
            for cause, condition, where in sorted(self._stops, key=lambda stop: stop[0].pruned)
        )
        return RuleModel(
            self.name,
            tuple(self.variables),
            (Start(tuple(start)),),
            tuple(self.rules),
            stops,
            (*causes, DEAD_END),
            statistics=tuple(self.statistics),
            watches=tuple(self.watches),
            rewards=tuple(self.rewards),
            notices=tuple(self.notices),
            **fields,
        )


def initialized(model: RuleModel, hook: str | None) -> RuleModel:
    """The model with its start state passed through a hook, if it has one, and checked."""
    start = list(model.starts[0].state)
    if hook is not None:
        call_hook(model, hook, start, (), effect=True)
    check_ranges(model, start, "starts at")
    return replace(model, starts=(Start(tuple(start)),))


def _always_changes(guard: Expr, assignment: Assignment) -> bool:
    """True for the common forms `X = X + 1` and `IF X = 0 TRANTO X = 1`."""

    def is_target(x: Expr) -> bool:
        return (
            x.op == "state"
            and x.data is assignment.variable
            and x.args[0].constant
            and assignment.at.constant
            and x.args[0].data == assignment.at.data
        )

    value = assignment.value
    if value.op == "add" and len(value.args) == 2 and is_target(value.args[0]):
        return value.args[1].low > 0 or value.args[1].high < 0
    return value.constant and any(
        test.op == "eq" and is_target(test.args[0]) and test.args[1].constant and test.args[1].data != value.data
        for test in (guard.args if guard.op == "and" else [guard])
    )
