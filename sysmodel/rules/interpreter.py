"""Evaluates a RuleModel in plain Python.

Compiled code reports only that a state is faulty. Replaying that state here gives the message.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from sysmodel import limits
from sysmodel.errors import Location, ModelError
from sysmodel.rules import operations
from sysmodel.rules.expressions import Expr, Kind, Variable
from sysmodel.rules.hooks import call_hook
from sysmodel.rules.model import OBSERVATION, Cause, Rule, RuleModel, State, Timing
from sysmodel.rules.operations import Value

_WIDEN = "Guard the rule, or widen the range."


class NegativeReward(ModelError):
    """Rewards are found as rates, so they must be 0 or more."""


class Exit(NamedTuple):
    """An enabled rule. `rate` is a probability when the rule is a recovery."""

    rule: Rule
    rate: float
    mean: float = 0.0
    deviation: float = 0.0


class Evaluator:
    """Evaluates expressions in one state, each shared node once."""

    def __init__(
        self, parameters: Mapping[str, float], state: Sequence[int] = (), model: RuleModel | None = None
    ) -> None:
        self._parameters, self._state, self._model = parameters, state, model
        self._known: dict[Expr, Value] = {}

    def __call__(self, x: Expr) -> Value:
        if x.constant:
            value: Value = x.data
            return value
        if x not in self._known:
            self._known[x] = self._compute(x)
        return self._known[x]

    def _compute(self, x: Expr) -> Value:
        match x.op:
            case "param":
                return float(self._parameters[x.data])
            case "state":
                value: Value = self._state[x.data.offset + self(x.args[0])]
                return bool(value) if x.kind is Kind.BOOL else value
            case "and":
                return all(map(self, x.args))
            case "or":
                return any(map(self, x.args))
            case "index":
                name, first, last = x.data
                if not first <= (index := self(x.args[0])) <= last:
                    raise ModelError(f"index {index} of {name} is outside {first}..{last}")
                return int(index - first)
            case "lookup":
                entry: Value = x.data.values[self(x.args[0])]
                if math.isnan(entry):
                    raise ModelError(f"{x.data.name} names a constant that is not defined")
                return entry
            case "select":
                return self(x.args[1 + int(self(x.args[0]))])
            case "hook":
                return self._hook(x)
        return operations.apply(x.op, list(map(self, x.args)))

    def _hook(self, x: Expr) -> Value:
        assert self._model is not None
        result = call_hook(self._model, x.data, list(self._state), list(map(self, x.args)))
        if x.kind is Kind.INT:
            return operations.apply("whole", [result])
        return result != 0 if x.kind is Kind.BOOL else result


def constant_value(x: Expr, parameters: Mapping[str, float]) -> Value:
    if x.stateful:
        raise ModelError("expected a constant, but this depends on the state")
    return Evaluator(parameters)(x)


def check_numbers(timing: Timing, numbers: Sequence[float]) -> None:
    """Refuse a negative rate, and moments that no recovery can have."""
    if timing is not Timing.RECOVERY:
        if numbers[0] < 0:
            raise ModelError(f"the rate is negative ({numbers[0]:g})")
        return
    probability, mean, deviation = numbers
    if probability < 0:
        raise ModelError(f"the recovery's probability is negative ({probability:g})")
    if probability > 0 and (mean <= 0 or deviation < 0):
        raise ModelError(f"a recovery needs a mean above 0 and a deviation of 0 or more, not <{mean:g}, {deviation:g}>")


def check_race(exits: Sequence[tuple[Timing, Sequence[float]]]) -> None:
    """Refuse a state whose recoveries and FAST exits cannot be the outcomes of one race."""
    recoveries = [numbers for timing, numbers in exits if timing is Timing.RECOVERY]
    if not recoveries:
        return
    fast = sum(numbers[0] for timing, numbers in exits if timing is Timing.FAST)
    total = sum(p for p, _, _ in recoveries)
    if fast == 0:
        if abs(total - 1) > limits.PROBABILITY_TOLERANCE:
            raise ModelError(f"the recovery probabilities add to {total:.12g}, not 1")
        return
    first = sum(p * mean for p, mean, _ in recoveries)
    second = sum(p * (mean**2 + deviation**2) for p, mean, deviation in recoveries)
    hint = "Beside a FAST exit, a recovery's probability and moments must allow for the race against it."
    if total >= 1:
        raise ModelError(f"the recovery probabilities add to {total:.12g}, leaving none for the FAST exit", hint=hint)
    holding = (1 - total) / fast
    mean = (1 - total - fast * first) / fast**2 / holding
    if mean <= 0 or (2 * mean - second / holding) / fast < mean**2 * (1 - limits.PROBABILITY_TOLERANCE):
        raise ModelError("the recoveries' moments are impossible beside this FAST rate", hint=hint)


class Interpreter:
    """One state of a model: whether it is a stop, which rules it enables, and where they lead."""

    def __init__(self, model: RuleModel, state: Sequence[int]) -> None:
        self.model = model
        self.state = tuple(state)
        self._value = Evaluator(model.parameters, self.state, model)

    @contextmanager
    def _at(self, where: Location | None) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            error.locate(where)
            error.hint = f"in state {self.model.describe(self.state)}. {error.hint}".strip()
            raise

    def value(self, x: Expr, where: Location | None = None) -> Value:
        with self._at(where):
            return self._value(x)

    def stop(self) -> Cause | None:
        for stop in self.model.stops:
            if self.value(stop.condition, stop.where):
                return self.model.causes[int(self._value(stop.cause))]
        return None

    def exits(self) -> list[Exit]:
        exits = []
        for rule in self.model.rules:
            with self._at(rule.where):
                if self._value(rule.guard):
                    numbers = [float(self._value(x)) for x in rule.numbers]
                    if rule.name == OBSERVATION and numbers[0] < 0:
                        raise NegativeReward("the reward is negative", hint="Give gains and losses as two rewards.")
                    check_numbers(rule.timing, numbers)
                    exits.append(Exit(rule, *numbers))
        if top := max((exit.rule.priority for exit in exits if exit.rate > 0), default=0):
            exits = [exit for exit in exits if exit.rule.priority == top]
        if recovery := next((exit.rule for exit in exits if exit.rule.timing is Timing.RECOVERY), None):
            with self._at(recovery.where):
                check_race([(exit.rule.timing, exit[1:]) for exit in exits])
        return exits

    def fire(self, rule: Rule) -> State:
        successor = list(self.state)
        with self._at(rule.where):
            for assignment in rule.assignments:
                variable = assignment.variable
                at = self._value(assignment.at)
                value = self._value(assignment.value)
                _check_range(variable, int(at), int(value), "would become", _WIDEN)
                successor[variable.offset + int(at)] = int(value)
            if rule.effect is not None:
                arguments = list(map(self._value, rule.effect.args))
                call_hook(self.model, rule.effect.data, successor, arguments, effect=True)
                check_ranges(self.model, successor, "would become", _WIDEN)
        return tuple(successor)


def _check_range(variable: Variable, position: int, value: int, verb: str, hint: str) -> None:
    if not variable.low <= value <= variable.high:
        name = variable.element_name(position)
        raise ModelError(f"{name} {verb} {value}, outside {variable.low}..{variable.high}", hint=hint)


def check_ranges(model: RuleModel, state: Sequence[int], verb: str, hint: str = "") -> None:
    for (variable, position), value in zip(model.elements(), state, strict=True):
        _check_range(variable, position, value, verb, hint)


def replay(model: RuleModel, state: Sequence[int], past_stops: bool = False) -> None:
    """Do everything that an engine might do in a state, so that whatever is wrong there raises."""
    here = Interpreter(model, state)
    exits = [] if here.stop() and not past_stops else here.exits()
    for exit in exits:
        if exit.rate > 0:
            here.fire(exit.rule)
    for watch in model.watches:
        here.value(watch.condition, watch.where)
    for advice in model.trim if exits else ():
        here.value(advice)
    if not exits:
        for statistic in model.statistics:
            here.value(statistic.value, statistic.where)
    elif model.importance is not None and (importance := here.value(model.importance)) < 0:
        raise ModelError(f"the importance hook returned {importance:g}", hint=f"in state {model.describe(state)}.")
