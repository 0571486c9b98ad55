"""RuleModel: an integer state vector and guarded rules that change it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

from sysmodel.delays import Delay
from sysmodel.errors import Location, Notice
from sysmodel.rules.expressions import Expr, Variable, const

NOTHING = const(0.0)
State = tuple[int, ...]
HookFunction = Callable[..., Any]

# An immediate rule has its weight times this as its rate, so every engine can follow it, and no time is lost on it.
INSTANT = 1e60
VANISHING = 1e30  # a state that is left faster than this is left by an immediate rule
OBSERVATION = "is seen"  # the name of the observation, the rule that `reachability` adds


class Timing(IntEnum):
    SLOW = 0
    FAST = 1
    RECOVERY = 2


@dataclass(frozen=True, slots=True)
class Assignment:
    """Sets one element of a variable. Position and value both read the source state."""

    variable: Variable
    at: Expr
    value: Expr


@dataclass(frozen=True, slots=True)
class Rule:
    """A guarded transition. For a recovery, `rate` is the probability that it is the one taken.

    A rule with a `priority` is immediate: while it can fire, every rule of lower priority is disabled.
    A rule with a `delay` has a clock, which runs at the speed `rate`. The clock starts again when the rule
    fires, and when time passes with the guard false.
    """

    name: str
    guard: Expr
    timing: Timing
    rate: Expr
    assignments: tuple[Assignment, ...] = ()
    effect: Expr | None = None
    mean: Expr | None = None
    deviation: Expr | None = None
    where: Location | None = None
    priority: int = 0
    delay: Delay | None = None
    costs: tuple[tuple[str, Expr], ...] = ()  # what each firing adds to some rewards

    @property
    def numbers(self) -> tuple[Expr, ...]:
        """The rate alone, or a recovery's probability, mean and deviation."""
        return tuple(x for x in (self.rate, self.mean, self.deviation) if x is not None)


@dataclass(frozen=True, slots=True)
class Stop:
    """A death or prune condition. `cause` picks an entry of the model's `causes`."""

    condition: Expr
    cause: Expr
    where: Location | None = None


@dataclass(frozen=True, slots=True)
class Cause:
    """Why a model stops. A failure mode is `within` the cause that it was split from."""

    name: str
    pruned: bool = False
    within: str | None = None


DEAD_END = Cause("no exit")


@dataclass(frozen=True, slots=True)
class Statistic:
    """A value to sample at death."""

    name: str
    value: Expr
    where: Location | None = None


@dataclass(frozen=True, slots=True)
class Reward:
    """`rate` is earned in a state, but not in a failed one unless `while_down`. `flow` is costs per unit time."""

    name: str
    rate: Expr
    flow: Expr = NOTHING
    while_down: bool = False
    where: Location | None = None


@dataclass(frozen=True, slots=True)
class Watch:
    """A warning to give if some reachable state meets the condition."""

    condition: Expr
    warning: Notice
    where: Location | None = None


@dataclass(frozen=True, slots=True)
class Start:
    """An initial state, and the least and greatest probability of starting in it."""

    state: State
    low: float = 1.0
    high: float = 1.0


@dataclass(frozen=True, eq=False)
class RuleModel:
    """A semi-Markov model given by rules.

    `stops` are tested in order. The last of `causes` is always DEAD_END: a state with no enabled
    rule is a failure. `point` says which point of a declared sweep this model is. `starts` is empty
    only where a hook would give it, and the model was read without running its hooks.
    """

    name: str
    variables: tuple[Variable, ...]
    starts: tuple[Start, ...]
    rules: tuple[Rule, ...]
    stops: tuple[Stop, ...]
    causes: tuple[Cause, ...]
    parameters: Mapping[str, float] = field(default_factory=dict)
    statistics: tuple[Statistic, ...] = ()
    watches: tuple[Watch, ...] = ()
    hooks: Mapping[str, HookFunction] = field(default_factory=dict)
    importance: Expr | None = None
    trim: tuple[Expr, ...] = ()  # at least how many more faults failure needs, and at most how fast they come
    time: float | None = None
    prune: float | None = None
    truncate: int | None = None
    point: Mapping[str, float] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    rewards: tuple[Reward, ...] = ()
    unstopped: str | None = None  # if nothing says when it has failed, how to say so

    @cached_property
    def width(self) -> int:
        return sum(variable.size for variable in self.variables)

    @cached_property
    def has_recoveries(self) -> bool:
        return any(rule.timing is Timing.RECOVERY for rule in self.rules)

    @cached_property
    def has_clocks(self) -> bool:
        """Whether some rule has a clock, so that the state alone does not say what comes next."""
        return any(rule.delay for rule in self.rules)

    @cached_property
    def markov(self) -> bool:
        """Whether the failure probability is one number, rather than known only between bounds."""
        return not self.has_recoveries and all(start.low == start.high for start in self.starts)

    @cached_property
    def hooked(self) -> bool:
        return any(expression.hooked for expression in self.expressions())

    def expressions(self) -> Iterator[Expr]:
        for rule in self.rules:
            yield rule.guard
            yield from rule.numbers
            yield from (x for assignment in rule.assignments for x in (assignment.at, assignment.value))
            if rule.effect is not None:
                yield rule.effect
        yield from (x for stop in self.stops for x in (stop.condition, stop.cause))
        yield from (statistic.value for statistic in self.statistics)
        yield from (watch.condition for watch in self.watches)
        yield from self.trim
        if self.importance is not None:
            yield self.importance

    def elements(self) -> Iterator[tuple[Variable, int]]:
        """Each slot of the state vector, as its variable and its position in that variable."""
        return ((variable, i) for variable in self.variables for i in range(variable.size))

    def describe(self, state: Sequence[int], since: Sequence[int] | None = None, most: int = 24) -> str:
        """A state in the model's own names; with `since`, only what differs from that state."""
        parts = [
            f"{variable.element_name(i)}={variable.label(value)}"
            for slot, ((variable, i), value) in enumerate(zip(self.elements(), state, strict=False))
            if since is None or since[slot] != value
        ]
        return ", ".join(parts if len(parts) <= most else [*parts[:most], "..."])
