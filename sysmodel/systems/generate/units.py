"""The state of components: each has a condition and a role. Those that are interchangeable are only counted."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import assign
from sysmodel.rules.expressions import Expr, Variable
from sysmodel.rules.model import Assignment
from sysmodel.systems.design import Component


class Condition(Enum):
    OK = "up"
    FAILED = "down"
    NEW = "undecided"  # it may be down from the start
    STRUCK = "struck"  # a hard fault, which may or may not be detected
    LATENT = "undetected"
    HARD = "faulty"  # detected, and waiting for recovery
    CAUGHT = "isolated"  # which may or may not be covered
    TRANSIENT = "transient"
    ACTIVE = "intermittent"
    BENIGN = "benign"
    REPAIRING = "in repair"


C = Condition
SOUND = (C.OK, C.NEW, C.BENIGN)
SOFT = (C.TRANSIENT, C.ACTIVE)
INTACT = (C.OK, C.BENIGN, *SOFT)  # open to a hard fault
OUT = (C.FAILED, C.REPAIRING)
IDLE = 0  # the role of a spare, of a failed component, and of one that is in no group
Roles = Collection[int] | None


class Declare(Protocol):
    def __call__(self, name: str, high: int, start: int = 0, labels: Sequence[str] = ()) -> Variable: ...


class Move(NamedTuple):
    """A change that `many` components can make, where `present` holds. `hard` is whether they are HARD."""

    present: Expr
    many: Expr
    role: Expr
    hard: Expr
    changes: tuple[Assignment, ...]


def equals(x: Expr, value: int) -> Expr:
    return ex.compare("=", x, ex.const(value))


def put(variable: Variable, value: Expr | int) -> Assignment:
    return assign(variable, ex.ZERO, ex.const(value) if isinstance(value, int) else value)


@dataclass(eq=False)
class Unit:
    """One or more components. The last of `roles` is that of an uncovered fault, if there is `coverage`."""

    members: list[str]
    component: Component
    conditions: list[Condition]
    roles: list[str]
    serving: range
    cut: Expr = ex.FALSE  # whether its cluster is down

    @property
    def name(self) -> str:
        return self.members[0] if len(self.members) == 1 else f"{self.members[0]} or its like"

    @property
    def outage(self) -> int:
        return len(self.roles) - 1

    def first_of(self, *conditions: Condition) -> Condition:
        return next(condition for condition in (*conditions, C.FAILED) if condition in self.conditions)

    @property
    def struck(self) -> Condition:
        """What a hard fault makes of it."""
        return self.first_of(C.STRUCK, C.HARD, C.CAUGHT)

    def declare(self, declare: Declare, start: Condition, roles: Sequence[int]) -> None:
        raise NotImplementedError

    def count(self, conditions: Collection[Condition], roles: Roles = None) -> Expr:
        raise NotImplementedError

    def more_than(self, number: int, conditions: Collection[Condition], roles: Roles = None) -> Expr:
        return ex.compare(">", self.count(conditions, roles), ex.const(number))

    def moves(
        self, conditions: Collection[Condition], roles: Roles, condition: Condition | None, role: int | None = None
    ) -> Iterator[Move]:
        """From any of some conditions and roles, to a new condition or role or both."""
        raise NotImplementedError

    def strike(self, when: Expr = ex.TRUE) -> list[Assignment]:
        """Give every member a hard fault at once."""
        raise NotImplementedError


def _new_role(condition: Condition | None, role: int | None) -> int | None:
    return IDLE if role is None and condition is C.FAILED else role


class Single(Unit):
    def declare(self, declare: Declare, start: Condition, roles: Sequence[int]) -> None:
        labels = [condition.value for condition in self.conditions]
        self._condition = declare(self.name, len(labels) - 1, self.conditions.index(start), labels)
        several = len(self.roles) > 1
        self._role = declare(f"{self.name} role", len(self.roles) - 1, roles[0], self.roles) if several else None
        self._role_now = ex.state(self._role) if self._role else ex.ZERO
        self._condition_now = ex.state(self._condition)

    def more_than(self, number: int, conditions: Collection[Condition], roles: Roles = None) -> Expr:
        listed = [i for i, condition in enumerate(self.conditions) if condition in conditions]
        tests = []
        if len(listed) < len(self.conditions):
            tests.append(ex.any_of(equals(self._condition_now, i) for i in listed))
        if roles is not None:
            tests.append(ex.any_of(equals(self._role_now, role) for role in roles))
        return ex.all_of(tests)

    def count(self, conditions: Collection[Condition], roles: Roles = None) -> Expr:
        return ex.count([self.more_than(0, conditions, roles)])

    def moves(
        self, conditions: Collection[Condition], roles: Roles, condition: Condition | None, role: int | None = None
    ) -> Iterator[Move]:
        if any(own in conditions for own in self.conditions):
            changes = [] if condition is None else [put(self._condition, self.conditions.index(condition))]
            if self._role and (role := _new_role(condition, role)) is not None:
                changes.append(put(self._role, role))
            present = self.more_than(0, conditions, roles)
            hard = self.more_than(0, [C.HARD])
            yield Move(present, ex.ONE, self._role_now, hard, tuple(changes))

    def strike(self, when: Expr = ex.TRUE) -> list[Assignment]:
        (move,) = self.moves(INTACT, None, self.struck)
        hit = ex.all_of([when, move.present])
        return [put(a.variable, ex.choice(hit, a.value, ex.state(a.variable))) for a in move.changes]


class Lump(Unit):
    """The system treats its members alike, so it is enough to know how many are in each role and condition."""

    def _possible(self, role: int, condition: Condition) -> bool:
        if C.CAUGHT in self.conditions and role == self.outage:
            return condition in OUT
        if condition in OUT:
            return role == IDLE
        return condition not in SOFT or role in self.serving

    def declare(self, declare: Declare, start: Condition, roles: Sequence[int]) -> None:
        first = Counter((role, start) for role in roles)
        size = len(self.members)
        self._counts = {
            (role, c): declare(f"{self.members[0]}-like {c.value} {label}".strip(), size, first[role, c])
            for role, label in enumerate(self.roles)
            for c in self.conditions
            if self._possible(role, c)
        }

    def _places(self, conditions: Collection[Condition], roles: Roles) -> list[tuple[int, Condition]]:
        return [(role, c) for role, c in self._counts if c in conditions and (roles is None or role in roles)]

    def count(self, conditions: Collection[Condition], roles: Roles = None) -> Expr:
        return ex.add(*(ex.state(self._counts[place]) for place in self._places(conditions, roles)))

    def moves(
        self, conditions: Collection[Condition], roles: Roles, condition: Condition | None, role: int | None = None
    ) -> Iterator[Move]:
        role = _new_role(condition, role)
        for old_role, old in self._places(conditions, roles):
            source = self._counts[old_role, old]
            target = self._counts[old_role if role is None else role, condition or old]
            many = ex.state(source)
            changes = put(source, ex.subtract(many, ex.ONE)), put(target, ex.add(ex.state(target), ex.ONE))
            yield Move(ex.compare(">", many, ex.ZERO), many, ex.const(old_role), ex.const(old is C.HARD), changes)

    def strike(self, when: Expr = ex.TRUE) -> list[Assignment]:
        after: dict[Variable, Expr] = {}
        for move in self.moves(INTACT, None, self.struck):
            source, target = (change.variable for change in move.changes)
            after |= {source: ex.ZERO, target: ex.add(after.get(target, ex.state(target)), move.many)}
        return [put(variable, ex.choice(when, value, ex.state(variable))) for variable, value in after.items()]
