"""Design: a system as its author described it. Every reader of systems makes one, and every writer takes one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sysmodel import limits
from sysmodel.errors import Location, ModelError, Notice, suggest
from sysmodel.systems.dependencies import PLAIN, Behaviour, Dependency, Group, RewardStructure
from sysmodel.systems.formulas import Parameter
from sysmodel.systems.laws import Law
from sysmodel.systems.networks.network import Network

DYNAMIC_GATES = ("pand", "por", "exclusive_por", "spare")
# How many inputs each gate takes, at least and at most. `atleast` and `cardinality` also carry counts.
GATES = {
    **dict.fromkeys(("and", "or", "nand", "nor", "atleast", "cardinality"), (1, None)),
    **dict.fromkeys(("xor", "iff"), (2, None)),
    "not": (1, 1),
    "imply": (2, 2),
    **dict.fromkeys(DYNAMIC_GATES, (1, None)),
}
_MONOTONE = ("and", "or", "atleast", *DYNAMIC_GATES)


@dataclass(frozen=True, slots=True)
class Type:
    law: Law
    symbol: str  # its name in polynomials, which requirements may use too
    where: Location | None = None
    behaviour: Behaviour = PLAIN


@dataclass(frozen=True, slots=True)
class Component:
    law: Law
    type: str | None = None
    where: Location | None = None
    behaviour: Behaviour = PLAIN


@dataclass(frozen=True, slots=True)
class Gate:
    """An event in terms of others. A component, a diagram and the architecture are each true when down."""

    op: str
    inputs: tuple[str, ...]
    least: int = 0
    most: int = 0
    where: Location | None = None


@dataclass(frozen=True, slots=True)
class Block:
    """An edge of a block diagram, which conducts while `need` of its parts are up."""

    ends: tuple[str, str]
    parts: tuple[str, ...]
    need: int = 1
    one_way: bool = False


@dataclass(frozen=True, slots=True)
class Diagram:
    blocks: tuple[Block, ...]
    source: str
    sink: str
    where: Location | None = None

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(part for block in self.blocks for part in block.parts)


@dataclass(frozen=True, slots=True)
class Cluster:
    members: tuple[str, ...]
    rules: tuple[str, ...]
    where: Location | None = None


@dataclass(frozen=True)
class Architecture:
    """A PMS graph. `ports` lists, for some components, the only (from, to) neighbours that they pass between."""

    links: tuple[tuple[str, str], ...]
    requirement: str | None
    selftalk: tuple[str, ...] = ()
    ports: Mapping[str, Sequence[tuple[str, str]]] = field(default_factory=dict)
    clusters: tuple[Cluster, ...] = ()
    where: Location | None = None
    inputs: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class House:
    value: bool
    where: Location | None = None
    inputs: tuple[str, ...] = ()


Event = Gate | Diagram | Architecture | House | Group | Network
ARCHITECTURE = "pms"


@dataclass
class Design:
    name: str
    title: str = ""
    time: float | None = None
    parameters: dict[str, Parameter] = field(default_factory=dict)
    types: dict[str, Type] = field(default_factory=dict)
    components: dict[str, Component] = field(default_factory=dict)
    events: dict[str, Event] = field(default_factory=dict)
    tops: list[str] = field(default_factory=list)  # if empty, every gate or diagram that nothing uses
    default_time: float | None = None  # what the format's own tools assume, if there is no `time`
    snapshot: bool = False  # whether the format means "down at T" by unreliability, even with repair
    notices: list[Notice] = field(default_factory=list)
    dependencies: dict[str, Dependency] = field(default_factory=dict)
    rewards: dict[str, RewardStructure] = field(default_factory=dict)
    max_faults: int | None = None  # states with more components down than this are not followed

    @property
    def dependent(self) -> bool:
        """Whether anything takes a component beyond its own law."""
        return (
            bool(self.dependencies)
            or any(map(is_dynamic, self.events.values()))
            or any(component.behaviour.stateful for component in self.components.values())
        )

    @property
    def coherent(self) -> bool:
        return all(event.op in _MONOTONE for event in self.events.values() if isinstance(event, Gate))

    def depend(self, name: str, dependency: Dependency) -> None:
        if name in self.dependencies:
            raise ModelError(f"{name} is defined twice", dependency.where)
        self.dependencies[name] = dependency

    def add(self, name: str, item: Component | Event) -> None:
        if (earlier := self.components.get(name) or self.events.get(name)) is not None:
            first = f" (first at {earlier.where})" if earlier.where else ""
            raise ModelError(f"{name} is defined twice{first}", item.where)
        if len(self.components) + len(self.events) >= limits.COMPONENTS:
            raise ModelError(f"there are more than {limits.COMPONENTS:,} components and gates", item.where)
        if isinstance(item, Component):
            self.components[name] = item
            return
        if isinstance(item, Gate):
            _check_gate(name, item)
        self.events[name] = item

    def roots(self) -> list[str]:
        used = {name for event in self.events.values() for name in event.inputs}
        used.update(name for own in (*self.dependencies.values(), *self.events.values()) for name in reads(own))
        used.update(name for component in self.components.values() for name in component.behaviour.reads)
        unused = [name for name, event in self.events.items() if name not in used and not isinstance(event, House)]
        rewarded = {name for own in self.rewards.values() for name in own.reads}
        return self.tops or [name for name in unused if name not in rewarded] or unused

    def needs(self, name: str) -> Iterator[str]:
        """The events that an event uses."""
        for part in self.events[name].inputs:
            if part in self.events:
                yield part
            elif part not in self.components:
                hint = suggest(part, [*self.components, *self.events])
                raise ModelError(f"{name} uses {part}, which is not defined", self.events[name].where, hint)

    def type_named(self, name: str) -> str:
        """A type, by its name or its symbol, in any case if that is not ambiguous."""
        for fold in (str, str.upper):
            found = [key for key in self.types if fold(key) == fold(name)]
            found = found or [key for key, own in self.types.items() if fold(own.symbol) == fold(name)]
            if len(found) == 1:
                return found[0]
        known = [*self.types, *(own.symbol for own in self.types.values())]
        raise ModelError(f"{name} names {'several types' if found else 'no type'}", hint=suggest(name, known))


def is_dynamic(event: Event) -> bool:
    """Whether an event has a state of its own."""
    return isinstance(event, Group) or (isinstance(event, Gate) and event.op in DYNAMIC_GATES)


def reads(item: Event | Dependency | Behaviour) -> tuple[str, ...]:
    """The events, other than its inputs, that an item's behaviour depends on."""
    return getattr(item, "reads", ())


def _check_gate(name: str, gate: Gate) -> None:
    fewest, most = GATES[gate.op]
    count = len(gate.inputs)
    if not fewest <= count <= (most or count):
        wanted = f"{fewest}" if most else f"at least {fewest}"
        raise ModelError(
            f"{name}: {gate.op} takes {wanted} {'inputs' if fewest > 1 else 'input'}, not {count}", gate.where
        )
    if gate.op == "atleast" and not 1 <= gate.least <= count:
        raise ModelError(f"{name} needs {gate.least} of its {count} inputs; that must be 1 to {count}", gate.where)
    if gate.op == "cardinality" and not 0 <= gate.least <= gate.most <= count:
        raise ModelError(f"{name}: {gate.least}..{gate.most} is not a range within 0..{count}", gate.where)
    if gate.op in ("atleast", "cardinality", "spare") and len(set(gate.inputs)) < count:
        raise ModelError(f"{name} counts one of its inputs twice", gate.where)
