"""Functional dependencies: rewrites those that are equivalent to OR gates, and warns of those whose order matters."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from sysmodel.errors import Notice, notice
from sysmodel.systems import laws
from sysmodel.systems.dependencies import Group, Propagation, Restriction, requirements_of
from sysmodel.systems.design import Architecture, Component, Design, Gate, is_dynamic, reads
from sysmodel.systems.laws import Law
from sysmodel.systems.spares import cone, dormant_modules, spare_gates


def _propagations(design: Design) -> dict[str, Propagation]:
    return {name: own for name, own in design.dependencies.items() if isinstance(own, Propagation)}


def simplified(design: Design) -> Design:
    """Where nothing is repaired or watches the order, a dependent is down once it or its trigger has failed."""
    design = replace(design, notices=list(design.notices))
    propagations = _propagations(design)
    behaviours = [own.behaviour for own in design.components.values()]
    if (
        not propagations
        or design.rewards
        or not design.coherent
        or any(isinstance(e, Architecture) for e in design.events.values())
    ):
        return design
    groups = [event for event in design.events.values() if isinstance(event, Group)]
    timers = [*(own.timers for own in set(behaviours)), *(group.timers for group in groups)]
    if any(next(requirements_of(own), None) for own in timers):
        return design
    stateful = {n for n, own in design.components.items() if own.behaviour.stateful or own.law.kind == laws.REPAIRABLE}
    stateful |= {name for module in dormant_modules(design) for name in module.elements}
    stateful |= {name for name, event in design.events.items() if is_dynamic(event)}
    stateful |= {n for own in design.dependencies.values() if not isinstance(own, Propagation) for n in own.members}
    watchers = (*design.dependencies.values(), *design.events.values())
    watched = cone(design, [*stateful, *(name for own in (*watchers, *behaviours) for name in reads(own))])
    components = dict(design.components)
    events = dict(design.events)
    dependencies = dict(design.dependencies)
    for name, own in propagations.items():
        if not (watched.isdisjoint(own.members) and stateful.isdisjoint(cone(design, [own.trigger]))):
            continue
        cause = own.trigger
        if own.probability != 1:
            chance, cause = f"{name} (its chance)", f"{name} (spreading)"
            components[chance] = Component(Law(laws.FIXED, (own.probability,)), None, own.where)
            events[cause] = Gate("and", (own.trigger, chance))
        for member in own.members:
            if member in components:
                components[f"{member} (itself)"] = components.pop(member)
                events[member] = Gate("or", (f"{member} (itself)",))
            events[member] = Gate("or", (*events[member].inputs, cause))
        del dependencies[name]
    struck = {member for own in dependencies.values() for member in own.members}
    if not struck <= components.keys():  # a dependent that was rewritten is also struck by one that was not
        dependencies = {
            name: replace(own, members=tuple(m if m in components else f"{m} (itself)" for m in own.members))
            for name, own in dependencies.items()
        }
    return replace(design, components=components, events=events, dependencies=dependencies)


def _races(design: Design) -> Iterator[tuple[str, list[set[str]]]]:
    """Each thing that sees the order of failures, and the sets of components between which it sees it."""
    for name, event in design.events.items():
        if isinstance(event, Gate) and is_dynamic(event) and event.op != "spare":
            yield name, [cone(design, [part]) for part in event.inputs]
    for name, own in design.dependencies.items():
        if isinstance(own, Restriction) and own.exclusive:
            yield name, [cone(design, [part]) for part in own.reads]
    for (a, first), (b, second) in itertools.combinations(spare_gates(design).items(), 2):
        if shared := set(first.inputs) & set(second.inputs):
            last = shared if len(shared) == 1 else set()  # losing the only shared spare starts no race for it
            yield f"{a} and {b}", [cone(design, set(gate.inputs) - last) for gate in (first, second)]


def order_warnings(design: Design) -> list[Notice]:
    """Looks for two dependents that one failure can strike, on different sides of a race."""
    listed = [(own, cone(design, [own.trigger])) for own in _propagations(design).values()]
    races = list(_races(design)) if listed else []
    found = {}
    for source in dict.fromkeys(name for _, under in listed for name in sorted(under) if name in design.components):
        causes: dict[str, set[str]] = {source: set()}
        struck = [source]
        for name in struck:
            for own in (own for own, under in listed if name in under):
                fresh = [member for member in own.members if member not in causes]
                causes |= {member: causes[name] | {name} for member in fresh}
                struck += fresh
        for race, sides in races:
            pairs = (
                (a, b)
                for one, other in itertools.permutations(sides, 2)
                for a in struck[1:]
                if a in one
                for b in struck[1:]
                if b in other and a != b and a not in causes[b] and b not in causes[a]
            )
            if race not in found and (pair := next(pairs, None)):
                message = (
                    f"one failure can bring down both {pair[0]} and {pair[1]}, and their order changes what {race} "
                    "sees. Dependencies act in the order written, and each fails its dependents from left to right"
                )
                found[race] = notice("order", message, next(o.where for o, _ in listed if pair[0] in o.members))
    return list(found.values())
