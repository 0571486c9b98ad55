"""Says in words what a system's dependencies became."""

from collections.abc import Iterator, Sequence

from sysmodel.systems.coupled import Coupled
from sysmodel.systems.dependencies import Crew, Group, Propagation, Restriction, Shock
from sysmodel.systems.design import Gate
from sysmodel.systems.generate.groups import technique


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 6 else [*names[:4], f"and {len(names) - 4:,} more"])


def _group(system: Coupled, group: Group) -> str:
    recovers = all(system.design.components[name].behaviour.recovery for name in group.members)
    words = f"{technique(group, recovers)}, {group.count} set(s) needing {group.need} of {group.size}"
    extras = {
        f"{len(group.members) - group.size * group.count} spare(s)": True,
        "a fail-over time": group.failover,
        "shadows": group.shadow,
        "degradation": group.degradation,
        f"the watchdog {group.watchdog}": group.watchdog,
    }
    return f"{words}, with {', '.join(extra for extra, has in extras.items() if has)}"


def explained(system: Coupled) -> Iterator[str]:
    design = system.design
    leaves = set(system.leaves)
    for name, event in design.events.items():
        if isinstance(event, Group) and name in leaves:
            yield f"{name}: {_group(system, event)}"
        elif isinstance(event, Gate) and name in leaves:
            yield f"{name}: {event.op.replace('_', ' ')} gate over {_listed(event.inputs)}"
    for name, own in design.dependencies.items():
        if leaves.isdisjoint(system.touched_by(own)):
            continue
        if isinstance(own, Crew):
            order = "in order" if own.ordered else "at random"
            yield f"{name}: repairs {own.size} at a time, {order}, of {_listed(own.members)}"
        elif isinstance(own, Shock):
            yield f"{name}: fails {_listed(own.members)} at once"
        elif isinstance(own, Propagation):
            yield f"{name}: spreads from {own.trigger} to {_listed(own.members)}"
        elif isinstance(own, Restriction):
            yield f"{name}: {_listed(own.reads)} fail {'one at most' if own.exclusive else 'only in that order'}"
        else:
            yield f"{name}: {_listed(own.members)} are of use only with {own.requirement}"


def independent_sets(system: Coupled) -> list[list[str]]:
    return [[name for name in names if name in system.design.components] for names in system.sets]
