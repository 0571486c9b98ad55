"""Warns of names in a design that look alike, and stand for different things."""

from collections.abc import Mapping

from sysmodel.errors import Location, Notice
from sysmodel.parsing.unused import folded, look_alikes
from sysmodel.systems.design import Design, Diagram


def alike(kind: str, places: Mapping[str, Location | None]) -> list[Notice]:
    """As `look_alikes`, but quick where there are none: the names are first folded all at once."""
    if len(set(folded("\0".join(places)).split("\0"))) == len(places):
        return []
    return look_alikes(kind, places.items())


def alike_in(design: Design) -> list[Notice]:
    notices = alike("events", {name: own.where for name, own in (design.components | design.events).items()})
    notices += alike("parameters", {name: own.where for name, own in design.parameters.items()})
    notices += alike("types", {name: own.where for name, own in design.types.items()})
    for event in design.events.values():
        if isinstance(event, Diagram):
            notices += alike("ends of blocks", {end: event.where for block in event.blocks for end in block.ends})
    return notices
