"""The tables of the native format that tie components together, and rewards. docs/dependencies.md describes them."""

import re
from collections.abc import Callable

from sysmodel.errors import notice
from sysmodel.parsing.sections import Section
from sysmodel.systems.dependencies import Crew, Group, Propagation, Restriction, RewardStructure, Shock, Subsystem
from sysmodel.systems.design import Design
from sysmodel.systems.formulas import Formula
from sysmodel.systems.law_tables import TIME_KEYS, formula, law, one_of, timer

_MODES = {"cold": 0.0, "hot": 1.0}


def _group(design: Design, name: str, section: Section) -> None:
    optional = ("size", "need", "count", "least", "dormancy", "shadow", "degradation", "adaptation", "watchdog")
    entries = section.table(*optional, required=["members"])
    members = entries["members"].names()
    count, least = (entries[key].integer() if key in entries else 1 for key in ("count", "least"))
    size = entries["size"].integer() if "size" in entries else len(members) // max(count, 1)
    watchdog = entries["watchdog"].table(required=["by", "restart"]) if "watchdog" in entries else {}
    group = Group(
        members,
        size,
        entries["need"].integer() if "need" in entries else size // 2 + 1,
        count,
        least,
        formula(entries["dormancy"]) if "dormancy" in entries else 1.0,
        shadow=timer(entries.get("shadow")),
        degradation=timer(entries.get("degradation")),
        adaptation=timer(entries.get("adaptation")),
        restart=timer(watchdog.get("restart")),
        watchdog=watchdog["by"].text() if watchdog else None,
        where=section.where,
    )
    design.add(name, group)


def _standby(design: Design, name: str, section: Section) -> None:
    entries = section.table("mode", "dormancy", "failover", required=["active", "spares"])
    active = entries["active"].names()
    spares = entries["spares"].names()
    if both := [member for member in spares if member in active]:
        raise entries["spares"].error(f"{both[0]} is active from the start, so it cannot be a spare")
    mode = entries["mode"].text() if "mode" in entries else "warm"
    if mode not in (*_MODES, "warm") or (mode == "warm") != ("dormancy" in entries):
        raise section.error('give mode = "cold" or "hot", or for warm spares their dormancy')
    dormancy = formula(entries["dormancy"]) if mode == "warm" else _MODES[mode]
    size = len(active)
    failover = timer(entries.get("failover"))
    design.add(name, Group(active + spares, size, size, 1, 1, dormancy, failover, standby=True, where=section.where))


def _crew(design: Design, name: str, section: Section) -> None:
    entries = section.table("ordered", required=["members", "size"])
    ordered = "ordered" in entries and entries["ordered"].flag()
    design.depend(name, Crew(entries["members"].names(), entries["size"].integer(), ordered, section.where))


def _common_cause(design: Design, name: str, section: Section) -> None:
    entries = section.table("beta", *TIME_KEYS, required=["members"])
    key = one_of(section, entries, ("beta", *TIME_KEYS)) or ""
    own, beta = (None, formula(entries[key])) if key == "beta" else (law(key, entries[key]), None)
    design.depend(name, Shock(entries["members"].names(), own, beta, section.where))


def _propagation(design: Design, name: str, section: Section) -> None:
    entries = section.table("probability", "mutual", required=["from", "to"])
    chance = formula(entries["probability"]) if "probability" in entries else 1.0
    mutual = "mutual" in entries and entries["mutual"].flag()
    design.depend(name, Propagation(entries["from"].text(), entries["to"].names(), chance, section.where, mutual))


def _cluster(design: Design, key: str, section: Section) -> None:
    """In a range of clusters, # in a member's name stands for each cluster's number."""
    entries = section.table(required=["members", "require"])
    names = section.expand(key)
    for name in names:
        number = re.findall(r"\d+$", name)[0] if names != [key.strip("`")] else "#"
        members = tuple(member.replace("#", number) for member in entries["members"].names())
        design.depend(name, Subsystem(members, entries["require"].text(), section.where))


def _sequence(design: Design, name: str, section: Section) -> None:
    design.depend(name, Restriction(section.names(), False, section.where))


def _mutex(design: Design, name: str, section: Section) -> None:
    design.depend(name, Restriction(section.names(), True, section.where))


def _amounts(design: Design, section: Section) -> dict[str, Formula]:
    amounts: dict[str, Formula] = {}
    for key, entry in section.named():
        names = entry.expand(key)
        if again := [name for name in names if name in amounts]:
            message = f"{again[0]} is given twice in {'.'.join(section.path)}, and only the later amount counts"
            design.notices.append(notice("ignored", message, entry.where))
        amounts |= dict.fromkeys(names, formula(entry))
    return amounts


def _reward(design: Design, name: str, section: Section) -> None:
    entries = section.table("up", "down", "failure", "repair", "while_down")
    if name in design.rewards:
        raise section.error("this reward is defined twice")
    up, down, failure, repair = (
        _amounts(design, entries[table]) if table in entries else {} for table in ("up", "down", "failure", "repair")
    )
    design.rewards[name] = RewardStructure(
        up, down, failure, repair, "while_down" in entries and entries["while_down"].flag(), section.where
    )


TABLES: dict[str, Callable[[Design, str, Section], None]] = {
    "groups": _group,
    "standby": _standby,
    "crews": _crew,
    "common_causes": _common_cause,
    "propagation": _propagation,
    "clusters": _cluster,
    "sequences": _sequence,
    "mutexes": _mutex,
    "rewards": _reward,
}
