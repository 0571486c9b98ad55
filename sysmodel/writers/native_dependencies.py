"""Laws, behaviour and dependencies as the tables of the native format."""

from collections.abc import Iterable, Iterator
from typing import Any

from sysmodel.readers.native import RANGE_END
from sysmodel.systems import laws
from sysmodel.systems.dependencies import Behaviour, Crew, Group, Propagation, Restriction, Shock, Timer
from sysmodel.systems.design import Design
from sysmodel.systems.formula_text import write_formula
from sysmodel.systems.formulas import Formula
from sysmodel.systems.law_tables import SOFT_FAULTS
from sysmodel.systems.laws import Law


def formula(given: Formula) -> float | str:
    return given if isinstance(given, float) else write_formula(given)


def literal_name(name: str) -> str:
    """A name written so that it is read back as it is, and not as a range."""
    return f"`{name}`" if RANGE_END.search(name) or name.startswith("`") else name


def names(given: Iterable[str]) -> list[str]:
    return list(map(literal_name, given))


def law(given: Law) -> dict[str, Any]:
    args = list(map(formula, given.args))
    if given.kind == laws.HISTOGRAM:
        return {given.kind: {"edges": [args[0], *args[1::2]], "weights": args[2::2]}}
    if given.kind == laws.CONSTANT:
        return {"fixed": args[0]}
    named = dict(zip(laws.ARGUMENTS[given.kind], args, strict=True))
    named = {name: value for name, value in named.items() if value != 0 or name not in ("initial", "shift")}
    return named if given.kind in (laws.FIXED, laws.EXPONENTIAL, laws.REPAIRABLE) else {given.kind: named}


def _given(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value not in (None, [], {})}


def _timer(timer: Timer) -> Any:
    choices = [law(choice.law) | _given(when=choice.when, when_down=choice.when_down) for choice in timer]
    return choices[0] if len(choices) == 1 else choices


def behaviour(own: Behaviour) -> dict[str, Any]:
    coverage, detection, dormancy = (
        None if x is None else formula(x) for x in (own.coverage, own.detection, own.dormancy)
    )
    return _given(
        **{key: _timer(getattr(own, key)) for key in ("life", "repair", "recovery")},
        **{key: dict(zip(stages, map(_timer, getattr(own, key)), strict=False)) for key, stages in SOFT_FAULTS.items()},
        coverage=coverage,
        detection=_given(probability=detection, discovery=_timer(own.discovery)),
        dormancy=dormancy,
    )


def _group(group: Group) -> tuple[str, dict[str, Any]]:
    members, dormancy = names(group.members), formula(group.dormancy)
    if group.standby:
        serving = {"active": members[: group.size], "spares": members[group.size :]}
        return "standby", serving | _given(dormancy=dormancy, failover=_timer(group.failover))
    return "groups", _given(
        members=members,
        **{key: getattr(group, key) for key in ("size", "need", "count", "least")},
        dormancy=dormancy,
        **{key: _timer(getattr(group, key)) for key in ("shadow", "degradation", "adaptation")},
        watchdog=_given(by=group.watchdog, restart=_timer(group.restart)),
    )


def dependencies(design: Design) -> Iterator[tuple[str, str, Any]]:
    """The table, the key and the value of each."""
    for name, group in design.events.items():
        if isinstance(group, Group):
            table, entries = _group(group)
            yield table, name, entries
    for name, reward in design.rewards.items():
        tables = {
            key: {literal_name(event): formula(x) for event, x in own.items()} for key, own in reward.tables.items()
        }
        yield "rewards", name, _given(**tables, while_down=reward.while_down)
    for name, own in design.dependencies.items():
        members = names(own.members)
        if isinstance(own, Restriction):
            yield "mutexes" if own.exclusive else "sequences", name, names(own.reads)
        elif isinstance(own, Crew):
            yield "crews", name, {"members": members, "size": own.size, "ordered": own.ordered}
        elif isinstance(own, Shock):
            yield (
                "common_causes",
                name,
                {"members": members} | (law(own.law) if own.law else {"beta": formula(own.beta or 0.0)}),
            )
        elif isinstance(own, Propagation):
            chance = formula(own.probability)
            yield "propagation", name, {"from": own.trigger, "to": members, "probability": chance, "mutual": own.mutual}
        else:
            yield "clusters", literal_name(name), {"members": members, "require": own.requirement}
