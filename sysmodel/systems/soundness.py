"""Refuses dependencies that make no sense, at the place where they were written."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sysmodel.errors import Location, ModelError, suggest
from sysmodel.systems import laws
from sysmodel.systems.dependencies import (
    Crew,
    Group,
    Propagation,
    RewardStructure,
    Shock,
    Subsystem,
    Timer,
    requirements_of,
)
from sysmodel.systems.design import Design, reads
from sysmodel.systems.formulas import TIME, Formula, Parameters, evaluate
from sysmodel.systems.ordering import in_order
from sysmodel.systems.requirements import alternatives
from sysmodel.systems.spares import cone, spare_gates

_LARGEST_AMOUNT = 1e30  # of a reward; times the rate of observation, it must still be negligible


class _Checker:
    def __init__(self, design: Design, formulas: Parameters) -> None:
        self._design, self._formulas = design, formulas
        self._values: Mapping[str, Any] = formulas.values(0.0)
        self._taken: dict[tuple[type, str], str] = {}

    @contextmanager
    def about(self, name: str, where: Location | None) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            raise ModelError(f"{name}: {error.message}", where or Location(self._design.name), error.hint) from None

    def _constant(self, formulas: Iterable[Formula]) -> None:
        for formula in formulas:
            self._formulas.check(formula, None)
            if not isinstance(formula, float) and self._formulas.depends([formula], [TIME]):
                raise ModelError("with dependencies, a number cannot be a formula of the time")

    def share(self, what: str, formula: Formula | None) -> None:
        if formula is not None:
            self._constant([formula])
            if not 0 <= (value := float(evaluate(formula, self._values))) <= 1:
                raise ModelError(f"its {what} must be within 0..1, not {value:g}")

    def timers(self, timers: tuple[Timer, ...]) -> None:
        for choice in (choice for timer in timers for choice in timer):
            self._constant(choice.law.args)
            choice.law.numbers(self._values)
        for text in requirements_of(timers):
            alternatives(text, self._design.type_named, None)

    def events(self, names: Iterable[str]) -> None:
        design = self._design
        for name in names:
            if name not in design.components and name not in design.events:
                raise ModelError(f"{name} is not defined", hint=suggest(name, [*design.components, *design.events]))

    def members(self, owner: str, item: Any, exclusive: bool) -> None:
        design = self._design
        if len(set(item.members)) < len(item.members):
            raise ModelError("it lists a member twice")
        for name in item.members:
            if name not in design.components:
                known = name in design.events
                hint = "Only components can be." if known else suggest(name, design.components)
                raise ModelError(f"its member {name} is {'a gate' if known else 'not defined'}", hint=hint)
            if exclusive and (other := self._taken.setdefault((type(item), name), owner)) != owner:
                raise ModelError(f"{name} already belongs to {other}")

    def group(self, name: str, group: Group) -> None:
        self.members(name, group, exclusive=True)
        self.timers(group.timers)
        self.share("dormancy", group.dormancy)
        serving = group.size * group.count
        if not (1 <= group.need <= group.size and 1 <= group.least <= group.count and serving <= len(group.members)):
            hint = "Keep need within 1..size, least within 1..count, and size times count within the members."
            raise ModelError(f"it needs {group.need} of {group.size}, from {len(group.members)} members", hint=hint)
        swaps = serving < len(group.members) or group.shadow or group.degradation or group.watchdog
        for member in group.members if swaps and not group.standby else ():
            if not self._design.components[member].behaviour.recovery:
                hint = "Give it a recovery. For spares that take over at once, use [standby]."
                raise ModelError(f"it swaps members, but nothing says how long it takes to isolate {member}", hint=hint)

    def reward(self, own: RewardStructure) -> None:
        self.events(own.reads)
        for name in (name for name in (*own.failure, *own.repair) if name not in self._design.components):
            raise ModelError(f"{name} is no component, so it has no failures or repairs to cost")
        for name, amount in (pair for table in own.tables.values() for pair in table.items()):
            self._constant([amount])
            if not 0 <= (value := float(evaluate(amount, self._values))) < _LARGEST_AMOUNT:
                raise ModelError(f"the amount for {name} must be 0 or more, not {value:g}")

    def dependency(self, name: str, item: Any) -> None:
        components = self._design.components
        self.members(name, item, exclusive=isinstance(item, Crew | Subsystem))
        if isinstance(item, Crew):
            if item.size < 1:
                raise ModelError(f"a crew of {item.size} repairs nothing", hint="Give it a size of 1 or more.")
            for member in item.members:
                if components[member].law.kind != laws.REPAIRABLE and not components[member].behaviour.repair:
                    raise ModelError(f"{member} has no repair time")
        elif isinstance(item, Propagation):
            self.share("probability", item.probability)
        elif isinstance(item, Subsystem):
            alternatives(item.requirement, self._design.type_named, None)
        elif isinstance(item, Shock) and item.law is not None:
            self._constant(item.law.args)
            item.law.numbers(self._values)
        elif isinstance(item, Shock):
            self.share("beta", item.beta)
            own = [components[member] for member in item.members]
            plain = all(c.law.kind in (laws.EXPONENTIAL, laws.REPAIRABLE) and not c.behaviour.life for c in own)
            if not plain or len({c.law.args[0] for c in own}) != 1:
                raise ModelError("with beta, its members must have one constant failure rate", hint="Give it a rate.")
            self.members(name, item, exclusive=True)


def _check_spares(design: Design) -> None:
    gates = spare_gates(design)
    primaries = {gate.inputs[0]: name for name, gate in reversed(gates.items())}
    for name, gate in gates.items():
        for part in gate.inputs:
            if primaries.get(part, name) != name:
                role = "the primary" if part == gate.inputs[0] else "a spare"
                message = f"{part} is {role} of {name}, but {primaries[part]} already has it as its primary"
                raise ModelError(message, gate.where, "A primary is in use from the start, so it cannot be shared.")
    under = cone(design, (part for gate in gates.values() for part in gate.inputs))
    for name, event in design.events.items():
        if isinstance(event, Group) and not under.isdisjoint(event.members):
            raise ModelError(f"{name}: its members cannot also be under a spare gate", event.where)


def check_dependencies(design: Design, formulas: Parameters) -> None:
    checker = _Checker(design, formulas)
    in_order(design.events, design.needs, lambda name: design.events[name].where)
    for behaviour, name in {own.behaviour: name for name, own in reversed(design.components.items())}.items():
        with checker.about(name, design.components[name].where):
            checker.timers(behaviour.timers)
            checker.events(behaviour.reads)
            for what in ("coverage", "detection", "dormancy"):
                checker.share(what, getattr(behaviour, what))
    for name, item in (*design.events.items(), *design.dependencies.items()):
        with checker.about(name, item.where):
            checker.events(reads(item))
            if isinstance(item, Group):
                checker.group(name, item)
            elif design.dependencies.get(name) is item:
                checker.dependency(name, item)
    for name, reward in design.rewards.items():
        with checker.about(name, reward.where):
            checker.reward(reward)
    _check_spares(design)
    _refuse_cycles(design)


def _refuse_cycles(design: Design) -> None:
    """Components that bring each other down, round a loop."""
    listed = {name: own for name, own in design.dependencies.items() if isinstance(own, Propagation) and not own.mutual}
    under = {name: cone(design, [own.trigger]) for name, own in listed.items()}

    def onward(name: str) -> list[str]:
        return [other for other in listed if other != name and not under[other].isdisjoint(listed[name].members)]

    try:
        in_order(listed, onward, lambda name: listed[name].where)
    except ModelError as error:
        message = f"failures propagate in a cycle: {error.message.partition(': ')[2]}"
        raise ModelError(message, error.where, "If that is meant, add `mutual = true` to one of them.") from None
