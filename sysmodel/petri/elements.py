"""The places, transitions and arcs of a Petri net."""

from typing import NamedTuple

from sysmodel import limits
from sysmodel.delays import Delay
from sysmodel.errors import Location, ModelError

Arcs = tuple[tuple[int, int], ...]  # places by number, and weights
UNLIMITED = limits.STATE_VALUE


class Place(NamedTuple):
    name: str
    tokens: int
    capacity: int


class Transition(NamedTuple):
    """`timing` is a rate, a Delay, or None if it is immediate. NaN is a rate that has yet to be set."""

    name: str
    inputs: Arcs
    outputs: Arcs
    inhibitors: Arcs
    timing: float | Delay | None
    weight: float
    priority: int
    servers: int
    holds: bool
    where: Location | None = None


class OnlyTimed(ModelError):
    """A net that the event kernel can run, but that is too large to be a rule model."""
