"""Projections of the state for one part of the answer, from the finest to the coarsest.

A projected state is known by a hash, the sum over the units of a hash of each unit's colours and values. Like units
that swap states leave it as it is, and a step changes it in constant time.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mc.paths.projected.families import UNRELATED, Families, Likeness, mixed, summed
from mc.paths.projected.layout import IMMEDIATE, NONE, Layout, Part, Prepared, local_state
from sysmodel.compile.kernel import Flags, Floats, Ints, Words, inline
from sysmodel.compile.states import scramble

_STRICT = [Likeness(True, 4.0, 4.0), Likeness(True, 50.0, 4.0), Likeness(True, 1e6, 4.0)]
_LOOSE = [Likeness(False, 1e6, 4.0), Likeness(False, 1e6, 50.0)]
_STRESSES = 3  # the most that a counted level keeps
_CHANGED = 0  # the quantum of a slot that is known only to be as it was at the start, or not


class Projection(NamedTuple):
    """Rules that should change the projected state alike form a class, and are biased alike."""

    # For each slot:
    colours: Words  # 0 if it is left out
    quanta: Ints  # values within one of these count as the same
    units: Ints
    # For each rule:
    relevant: Flags
    telling: Flags  # whether it may change the projected state, or what a stop reads
    classes: Ints  # to which its unit's state is added, if it is `localised`
    localised: Flags
    places: Ints  # within its class
    members: Ints  # the rules, by class and place
    # For each class:
    members_at: Ints
    examples: Ints  # one of its rules
    trees: Ints  # (classes + 1,): where its tree of sums begins
    counts: Ints  # (1,): how many classes take time, and so have a tree. They come first
    gauge: Ints  # (1,): the gauge whose reading is part of the projected state, or NONE


class Level(NamedTuple):
    """A level is `strict` if it leaves out nothing but small differences in rates."""

    projection: Projection
    strict: bool
    slowest: Floats  # for each class, its least rate over its mean
    counted: bool
    cone: Flags  # the slots that can affect the part


@inline
def class_of(layout: Layout, projection: Projection, rule: int, state: Ints) -> int:
    return int(projection.classes[rule] + (local_state(layout, rule, state) if projection.localised[rule] else 0))


@inline
def _code(layout: Layout, projection: Projection, slot: int, value: int) -> np.uint64:
    quantum = projection.quanta[slot]
    if quantum != 1:
        value = int(value != layout.origin[slot]) if quantum == _CHANGED else value // quantum
    return scramble(projection.colours[slot] + np.uint64(value))


@inline
def rehash(layout: Layout, projection: Projection, sums: Words, slot: int, old: int, new: int) -> None:
    """Follow a change in one slot. `sums` has each unit's sum of codes, and last the state's hash."""
    if projection.colours[slot] != 0:
        unit, last = projection.units[slot], len(sums) - 1
        sums[last] -= scramble(sums[unit])
        sums[unit] += _code(layout, projection, slot, new) - _code(layout, projection, slot, old)
        sums[last] += scramble(sums[unit])


@inline
def hash_afresh(layout: Layout, projection: Projection, sums: Words, state: Ints) -> None:
    for unit in range(len(sums)):
        sums[unit] = 0
    for slot in range(len(state)):
        if projection.colours[slot] != 0:
            sums[projection.units[slot]] += _code(layout, projection, slot, state[slot])
    for unit in range(len(state)):
        sums[len(state)] += scramble(sums[unit])


@inline
def one_of(stack: Projection, i: int) -> Projection:
    """A row of what `stacked` gave."""
    return Projection(
        stack.colours[i],
        stack.quanta[i],
        stack.units[i],
        stack.relevant[i],
        stack.telling[i],
        stack.classes[i],
        stack.localised[i],
        stack.places[i],
        stack.members[i],
        stack.members_at[i],
        stack.examples[i],
        stack.trees[i],
        stack.counts[i],
        stack.gauge[i],
    )


def stacked(projections: Sequence[Projection]) -> Projection:
    def padded(rows: Sequence[np.ndarray]) -> np.ndarray:
        found = np.zeros((len(rows), max(map(len, rows))), rows[0].dtype)
        for row, own in zip(found, rows, strict=True):
            row[: len(own)] = own
        return found

    return Projection._make(map(padded, zip(*projections, strict=True)))


def _writing(layout: Layout, slots: Flags) -> Flags:
    """For each rule, whether it may write any of some slots."""
    passed = np.cumsum(np.append(0, slots[layout.writes]))
    found: Flags = np.diff(passed[layout.writes_at[:-1]]) > 0
    return found


def _classed(
    prepared: Prepared, colours: Words, quanta: Ints, units: Ints, relevant: Flags, marks: Words
) -> Projection:
    """Relevant rules are classed by their `marks`, and every rule by its kind and factor."""
    layout = prepared.layout
    local_counts = prepared.local_counts.astype(np.uint64)
    keys = mixed(np.where(relevant, mixed(marks) + local_counts, np.uint64(0))) + layout.factor.astype(np.uint64)
    # The kind goes in the top three bits, so that the classes that take time sort first.
    keys = mixed(keys) >> np.uint64(3) | layout.kinds.astype(np.uint64) << np.uint64(61)
    _, examples, groups, sizes = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    localised = relevant & (sizes[groups] > 1) & (prepared.local_counts > 1)
    widths = np.where(localised[examples], prepared.local_counts[examples], 1)
    places = np.empty(len(keys), np.int32)
    members = np.argsort(groups, kind="stable").astype(np.int32)
    places[members] = np.arange(len(keys)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    timed = np.repeat(layout.kinds[examples] < IMMEDIATE, widths)
    nodes = np.where(timed, np.repeat(2 << np.ceil(np.log2(sizes)).astype(int), widths), 0)
    return Projection(
        colours=colours,
        quanta=quanta,
        units=units,
        relevant=relevant,
        telling=relevant & _writing(layout, (colours != 0) | layout.decides),
        classes=(np.cumsum(widths) - widths)[groups].astype(np.int32),
        localised=localised,
        places=places,
        members=members,
        members_at=np.repeat(np.cumsum(sizes) - sizes, widths).astype(np.int32),
        examples=np.repeat(examples, widths).astype(np.int32),
        trees=np.cumsum([0, *nodes], dtype=np.int32),
        counts=np.array([timed.sum()], np.int32),
        gauge=np.array([NONE], np.int32),
    )


def flat(prepared: Prepared) -> Projection:
    """Every state is the same, which is plain simulation."""
    width, rules = prepared.model.width, len(prepared.kinds)
    slots = np.zeros(width, np.uint64), np.ones(width, np.int32), np.zeros(width, np.int32)
    return _classed(prepared, *slots, np.zeros(rules, np.bool_), np.zeros(rules, np.uint64))


class _Cone:
    """What can affect one part."""

    def __init__(self, prepared: Prepared, families: Families, part: Part) -> None:
        self._prepared, self._families, self._roots = prepared, families, part.roots
        self.depths = families.depths(part.roots)
        layout = prepared.layout
        self.inside = self.depths < UNRELATED
        self.relevant = _writing(layout, self.inside)

    def level(self, likeness: Likeness, deepest: int = UNRELATED - 1, counted: bool = False) -> Level:
        """If `counted`, all that is kept is how many slots have changed, and the values of a few shared stresses."""
        families, width = self._families, self._prepared.model.width
        colouring, strict = families.colouring(likeness), likeness.strict
        colours = np.where(self.inside, mixed(colouring.slots + families.roles(self._roots, strict)), np.uint64(0))
        whole = summed(colours, colouring.units, width)[colouring.units]
        touches = mixed(colouring.roles + (colours + mixed(whole))[colouring.touched])
        marks = colouring.rules + summed(touches, colouring.touching, len(colouring.rules))
        quanta = np.ones(width, np.int32) if strict else families.quanta
        units = colouring.units
        if counted:
            stresses = [slot for slot in families.stresses if self.inside[slot]][:_STRESSES]
            kept = self.inside & (families.fallible | self._prepared.model.hooked)
            colours = mixed(kept.astype(np.uint64))
            quanta = np.full_like(quanta, _CHANGED)
            units = np.arange(width, dtype=np.int32)
            colours[stresses], quanta[stresses] = mixed(np.array(stresses, np.uint64) + np.uint64(2)), 1
        colours[self.depths > deepest] = 0
        projection = _classed(self._prepared, colours, quanta, units, self.relevant, marks)
        return Level(projection, strict, self._slowest(projection), counted, self.inside)

    def _slowest(self, projection: Projection) -> Floats:
        logs = self._families.log_sizes
        groups = projection.classes
        count = len(projection.examples)
        least = np.full(count, np.inf)
        np.minimum.at(least, groups, logs)
        totals = np.bincount(groups, np.exp(np.minimum(logs - least[groups], 50)), count)
        ratios: Floats = np.bincount(groups, minlength=count) / np.maximum(totals, 1)
        return ratios[groups[projection.examples]]


def levels(prepared: Prepared, families: Families, part: Part) -> Iterator[Level]:
    """All that can affect the part, lumped more and more; then less of it; a gauge; and last a count of faults."""
    cone = _Cone(prepared, families, part)
    rules = [rule for rule, used in zip(prepared.model.rules, cone.relevant, strict=True) if used]
    roots = [*part.roots, *(x for rule in rules for x in (rule.guard, *rule.numbers, rule.effect) if x)]
    if not any(x.hooked for x in (*roots, *(own.value for rule in rules for own in rule.assignments))):
        yield from map(cone.level, _STRICT)
    yield from map(cone.level, _LOOSE)
    if cone.depths[cone.inside].max(initial=0) > 1:
        yield cone.level(_LOOSE[-1], deepest=1)
    if 0 <= part.cause < len(prepared.conditions) and not part.roots[0].hooked:
        level = cone.level(_LOOSE[0], counted=True)
        yield level._replace(projection=level.projection._replace(gauge=np.array([part.cause], np.int32)))
    yield cone.level(_LOOSE[-1], counted=True)
