"""What ties components together, as the author states it. docs/dependencies.md says what each means."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sysmodel.errors import Location
from sysmodel.systems.formulas import Formula
from sysmodel.systems.laws import Law

SHADOW = "shadow"


@dataclass(frozen=True, slots=True)
class Choice:
    """A law, for `when` a requirement is met or the group has a SHADOW, or while an event is down, or always."""

    law: Law
    when: str | None = None
    when_down: str | None = None


Timer = tuple[Choice, ...]  # the first that applies; empty if the thing is not timed


def _read_by(timers: tuple[Timer, ...]) -> tuple[str, ...]:
    return tuple(choice.when_down for timer in timers for choice in timer if choice.when_down)


@dataclass(frozen=True, slots=True)
class Behaviour:
    """What a component does beyond failing once. Each choice of `life` overrides its own law."""

    life: Timer = ()
    repair: Timer = ()
    recovery: Timer = ()
    transient: tuple[Timer, ...] = ()  # until it comes, and until it ends
    intermittent: tuple[Timer, ...] = ()  # until it comes, until it turns benign, and until it is active again
    coverage: Formula | None = None
    detection: Formula | None = None
    discovery: Timer = ()  # of a fault that detection missed
    dormancy: Formula | None = None

    @property
    def timers(self) -> tuple[Timer, ...]:
        return (self.life, self.repair, self.recovery, *self.transient, *self.intermittent, self.discovery)

    @property
    def reads(self) -> tuple[str, ...]:
        return _read_by(self.timers) if self is not PLAIN else ()

    @property
    def stateful(self) -> bool:
        return self is not PLAIN and (any(self.timers) or self.coverage is not None or self.detection is not None)


PLAIN = Behaviour()


@dataclass(frozen=True, slots=True)
class Group:
    """`count` sets of `size` members in service, each of which needs `need` good ones. The other members are spares."""

    members: tuple[str, ...]
    size: int
    need: int
    count: int = 1
    least: int = 1  # how many of the sets the system needs
    dormancy: Formula = 1.0
    failover: Timer = ()
    shadow: Timer = ()
    degradation: Timer = ()
    adaptation: Timer = ()
    restart: Timer = ()
    watchdog: str | None = None
    standby: bool = False
    where: Location | None = None

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.members, *([self.watchdog] if self.watchdog else []))

    @property
    def timers(self) -> tuple[Timer, ...]:
        return (self.failover, self.shadow, self.degradation, self.adaptation, self.restart)

    @property
    def reads(self) -> tuple[str, ...]:
        return _read_by(self.timers)


@dataclass(frozen=True, slots=True)
class Crew:
    members: tuple[str, ...]
    size: int
    ordered: bool = False  # whether the first listed is repaired first, rather than one at random
    where: Location | None = None


@dataclass(frozen=True, slots=True)
class Shock:
    """A common cause, with a law of its own or as the share `beta` of its members' rate."""

    members: tuple[str, ...]
    law: Law | None
    beta: Formula | None = None
    where: Location | None = None


@dataclass(frozen=True, slots=True)
class Propagation:
    trigger: str
    members: tuple[str, ...]
    probability: Formula = 1.0
    where: Location | None = None
    mutual: bool = False  # whether it may close a cycle

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.trigger,)


@dataclass(frozen=True, slots=True)
class Restriction:
    """Its events fail only in order, or if it is `exclusive`, at most one of them does."""

    reads: tuple[str, ...]
    exclusive: bool
    where: Location | None = None
    members: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Subsystem:
    """ARM's cluster: its members are all out of use while they do not meet its requirement."""

    members: tuple[str, ...]
    requirement: str
    where: Location | None = None


Dependency = Crew | Shock | Propagation | Restriction | Subsystem


def requirements_of(timers: tuple[Timer, ...]) -> Iterator[str]:
    return (choice.when for timer in timers for choice in timer if choice.when not in (None, SHADOW) and choice.when)


@dataclass(frozen=True)
class RewardStructure:
    """A reward: rates while events are up or down, and costs for each hard fault and each repair of components."""

    up: Mapping[str, Formula]
    down: Mapping[str, Formula]
    failure: Mapping[str, Formula]
    repair: Mapping[str, Formula]
    while_down: bool = False
    where: Location | None = None

    @property
    def tables(self) -> dict[str, Mapping[str, Formula]]:
        return {"up": self.up, "down": self.down, "failure": self.failure, "repair": self.repair}

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(name for table in self.tables.values() for name in table)
