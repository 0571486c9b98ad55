"""Lumping by symmetry: components that nothing in the system tells apart become one unit, which only counts them."""

from collections import defaultdict
from collections.abc import Hashable
from functools import partial

from sysmodel.delays import Delay
from sysmodel.errors import ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr
from sysmodel.systems import laws
from sysmodel.systems.dependencies import Crew, Group, Subsystem
from sysmodel.systems.design import Component, Gate
from sysmodel.systems.formulas import TIME
from sysmodel.systems.generate.maker import Maker, View
from sysmodel.systems.generate.units import IDLE, SOUND, C, Condition, Lump, Single, Unit
from sysmodel.systems.wiring import uncovered


def initial_chance(maker: Maker, component: Component) -> float:
    law = component.law
    return float(law.numbers(maker.values)[-1]) if law.kind in (laws.FIXED, laws.REPAIRABLE) else 0.0


def _memoryless(maker: Maker, component: Component) -> bool:
    own = [choice.law for timer in component.behaviour.timers for choice in timer]
    if component.law.kind != laws.FIXED:
        own.append(component.law)
    return not any(isinstance(law.timing(maker.values), Delay) for law in own)


def _classes(maker: Maker) -> list[list[str]]:
    """Components are alike if they have the same laws, feed the same gates and have the same dependencies."""
    wiring, down, _, _ = maker.system.wired
    uses: dict[int, list[Hashable]] = defaultdict(list)
    for signal in filter(wiring.is_gate, maker.order):
        for part in wiring.parts(signal)[1]:
            uses[abs(part)].append((signal, part > 0))
    alone = {abs(signal) for signal in (*maker.outputs, *maker.watched)}
    alone |= {abs(down[name]) for gate in maker.of_kind(Gate).values() for name in gate.inputs}
    alone |= {abs(down[group.watchdog]) for group in maker.of_kind(Group).values() if group.watchdog}
    for number, tie in enumerate((*maker.of_kind(Group).values(), *maker.dependencies.values())):
        for name in tie.members:
            uses[down[name]].append(number)
            if isinstance(tie, Subsystem) or (isinstance(tie, Crew) and tie.ordered):
                alone.add(down[name])
    for event, table in maker.design.rewards[maker.system.reward].tables.items() if maker.system.reward else ():
        for name, amount in table.items():
            uses[down[name]].append((event, amount))
    dormant = {name: i for i, module in enumerate(maker.system.modules) for name in module.elements}
    classes = defaultdict(list)
    for name, own in maker.components.items():
        if maker.system.formulas.depends((arg for arg in own.law.args if not isinstance(arg, float)), [TIME]):
            raise ModelError(f"the probability of {name} is a formula of the time, with no life behind it")
        alike = down[name] not in alone and _memoryless(maker, own)
        key = (own.law, own.type, own.behaviour, tuple(uses[down[name]]), dormant.get(name))
        classes[key if alike else name].append(name)
    return list(classes.values())


def _conditions(component: Component, undecided: bool, crewed: bool) -> list[Condition]:
    own = component.behaviour
    wanted = {
        C.NEW: undecided,
        C.STRUCK: own.detection is not None,
        C.LATENT: own.detection is not None,
        C.HARD: own.recovery,
        C.CAUGHT: own.coverage is not None,
        C.TRANSIENT: own.transient,
        C.ACTIVE: own.intermittent,
        C.BENIGN: own.intermittent,
        C.REPAIRING: crewed,
    }
    return [condition for condition in Condition if wanted.get(condition, True)]


def _roles(group: Group | None) -> list[str]:
    if group is None:
        return [""]
    numbers = [f" {i + 1}" if group.count > 1 else "" for i in range(group.count)]
    kinds = ["serving", "shadow"] if group.shadow else ["serving"]
    return ["spare", *(f"{role}{i}" for role in kinds for i in numbers)]


def _is_down(unit: Unit, place: int, _: View) -> Expr:
    """A lump's members are taken to fail in order, which is as good as any other way."""
    return ex.any_of([unit.more_than(place, [c for c in unit.conditions if c not in SOUND]), unit.cut])


def _is_uncovered(unit: Unit, place: int, _: View) -> Expr:
    return unit.more_than(place, unit.conditions, [unit.outage])


def add_units(maker: Maker) -> None:
    groups = {name: (group, i) for group in maker.of_kind(Group).values() for i, name in enumerate(group.members)}
    crewed = {name for crew in maker.of_kind(Crew).values() for name in crew.members}
    for members in _classes(maker):
        own = maker.components[members[0]]
        group = groups[members[0]][0] if members[0] in groups else None
        chance = initial_chance(maker, own)
        covered = own.behaviour.coverage is not None
        unit: Unit = (Single if len(members) == 1 else Lump)(
            members,
            own,
            _conditions(own, chance > 0, members[0] in crewed),
            [*_roles(group), "uncovered"] if covered else _roles(group),
            range(1, group.count + 1) if group else range(1),
        )
        places = [groups[name][1] // group.size + 1 if group else IDLE for name in members]
        unit.declare(maker.variable, C.NEW if chance > 0 else C.OK, [x if x in unit.serving else IDLE for x in places])
        for place, name in enumerate(members):
            maker.units[name] = unit
            maker.leaves[name] = partial(_is_down, unit, place)
            maker.leaves[uncovered(name)] = partial(_is_uncovered, unit, place)
    for cluster in maker.of_kind(Subsystem).values():
        cut = ex.logical_not(maker.meets(cluster.requirement, cluster.members))
        for unit in maker.units_of(cluster.members):
            unit.cut = cut
