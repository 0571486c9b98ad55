"""The state of a path, with the rates of its rules kept in trees of sums, so that a step costs their logarithm."""

from typing import NamedTuple

import numpy as np

from mc.paths.projected.layout import CLOCK, EXPONENTIAL, IMMEDIATE, NONE, PAYOFF, Layout, Prepared, factor_value
from mc.paths.projected.projections import Projection, class_of, hash_afresh, rehash
from mc.paths.projected.timers import Timers, set_speed
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import Floats, Ints, Longs, Words, inline, lowest_bit
from sysmodel.compile.machine import Machine
from sysmodel.compile.program import private

_EVERY_BIT = 2**63 - 1
_UNSEEN = -1  # the bits of no rate


class Tracker(NamedTuple):
    state: Ints
    successor: Ints
    sums: Words  # see `rehash`
    stale: Longs  # (1,): the mask of the rules to look at again
    bits: Longs  # the machine's rates, as integers, in which -0.0 differs from 0.0
    seen: Longs  # and as they were last entered in the trees
    entered: Ints  # the class whose tree holds each rule's rate, or NONE
    trees: Floats  # node i of a tree is the sum of nodes 2i and 2i + 1
    ready: Words  # a bit for each immediate rule that can fire


def new_tracker(prepared: Prepared, machine: Machine, tree_nodes: int) -> Tracker:
    width, rules = prepared.model.width, len(prepared.kinds)
    tracker = Tracker(
        private(width, np.int32),
        private(width, np.int32),
        private(width + 1, np.uint64),
        private(1, np.int64),
        machine.rates.view(np.int64),
        private(rules, np.int64),
        private(rules, np.int32),
        private(tree_nodes, np.float64),
        private(rules // 64 + 1 if len(prepared.layout.immediates) else 0, np.uint64),
    )
    tracker.state[:] = prepared.layout.origin
    return tracker


@inline
def forget_rates(tracker: Tracker) -> None:
    tracker.stale[0] = _EVERY_BIT
    for rule in range(len(tracker.seen)):
        tracker.seen[rule] = _UNSEEN


@inline
def forget_rate(layout: Layout, tracker: Tracker, rule: int) -> None:
    tracker.stale[0] |= layout.bits[rule]
    tracker.seen[rule] = _UNSEEN


@inline
def adopt(layout: Layout, projection: Projection, tracker: Tracker) -> None:
    """Begin to use another projection."""
    hash_afresh(layout, projection, tracker.sums, tracker.state)
    forget_rates(tracker)
    for rule in range(len(tracker.entered)):
        tracker.entered[rule] = NONE
    for node in range(projection.trees[projection.counts[0]]):
        tracker.trees[node] = 0.0


@inline
def move(layout: Layout, projection: Projection, tracker: Tracker, rule: int) -> bool:
    """Go to the successor, which the rule made. Returns whether a stop reads anything that changed."""
    decisive = False
    for at in range(np.uint64(layout.writes_at[rule]), np.uint64(layout.writes_at[rule + 1])):
        slot = layout.writes[at]
        if tracker.state[slot] != tracker.successor[slot]:
            rehash(layout, projection, tracker.sums, slot, tracker.state[slot], tracker.successor[slot])
            tracker.state[slot] = tracker.successor[slot]
            tracker.stale[0] |= layout.stales[slot]
            decisive |= layout.decides[slot]
    return decisive


@inline
def _set_leaf(projection: Projection, trees: Floats, group: int, place: int, rate: float) -> None:
    base = np.uint64(projection.trees[group])
    node = (np.uint64(projection.trees[group + 1]) - base >> np.uint64(1)) + np.uint64(place)
    trees[base + node] = rate
    while node > 1:
        rate += trees[base + (node ^ np.uint64(1))]
        node >>= np.uint64(1)
        trees[base + node] = rate


@inline
def _enter(layout: Layout, projection: Projection, tracker: Tracker, rule: int, rate: float) -> None:
    group = class_of(layout, projection, rule, tracker.state) if rate > 0 else NONE
    if tracker.entered[rule] != NONE and tracker.entered[rule] != group:
        _set_leaf(projection, tracker.trees, tracker.entered[rule], projection.places[rule], 0.0)
    if group != NONE:
        _set_leaf(projection, tracker.trees, group, projection.places[rule], rate)
    tracker.entered[rule] = group


@inline
def refresh(
    machine: Machine, layout: Layout, projection: Projection, tracker: Tracker, timers: Timers, now: float, least: float
) -> bool:
    """Bring the trees and the clocks up to date. An exponential rate above 0 is raised to the `least`."""
    mask = np.uint64(tracker.stale[0])
    if not model.evaluate(machine, tracker.state, tracker.stale[0]):
        return False
    tracker.stale[0] = 0
    while mask:
        bit, mask = lowest_bit(mask), mask & (mask - np.uint64(1))
        for rule in range(np.uint64(layout.spans[bit, 0]), np.uint64(layout.spans[bit, 1])):
            if (tracker.bits[rule] == tracker.seen[rule]) & (not projection.localised[rule]):
                continue
            rate = machine.rates[rule]
            kind = layout.kinds[rule]
            changed = tracker.bits[rule] != tracker.seen[rule]
            tracker.seen[rule] = tracker.bits[rule]
            if kind == IMMEDIATE:
                word, flag = rule >> np.uint64(6), np.uint64(1) << (rule & np.uint64(63))
                tracker.ready[word] = tracker.ready[word] | flag if rate > 0 else tracker.ready[word] & ~flag
            elif kind != PAYOFF and (
                changed or (rate > 0 and class_of(layout, projection, rule, tracker.state) != tracker.entered[rule])
            ):
                _enter(
                    layout, projection, tracker, rule, max(rate, least) if kind == EXPONENTIAL and rate > 0 else rate
                )
            if kind == CLOCK and changed:
                set_speed(timers, rule, rate, model.enabled(machine, rule), now)
    return True


@inline
def class_rate(layout: Layout, projection: Projection, tracker: Tracker, group: int) -> float:
    """NaN if the class's shared factor is faulty in this state."""
    total = tracker.trees[np.uint32(projection.trees[group] + 1)]
    factor = layout.factor[np.uint32(projection.examples[group])]
    return float(total * factor_value(layout, factor, tracker.state) if factor > 0 and total > 0 else total)


@inline
def pick_rule(projection: Projection, tracker: Tracker, group: int, u: float) -> int:
    """A rule of a class, picked by rate. `u` is in [0, 1]."""
    base, node = np.uint64(projection.trees[group]), np.uint64(1)
    leaves = np.uint64(projection.trees[group + 1]) - base >> np.uint64(1)
    left = u * tracker.trees[base + node]
    while node < leaves:
        node += node
        first = tracker.trees[base + node]
        second = (left >= first) & (tracker.trees[base + node + np.uint64(1)] > 0)
        left -= first if second else 0.0
        node += np.uint64(second)
    return int(projection.members[np.uint64(projection.members_at[group]) + node - leaves])


@inline
def is_dead_end(machine: Machine, layout: Layout, tracker: Tracker) -> bool:
    for rule in range(machine.rules):
        allowed = np.copysign(1.0, factor_value(layout, layout.factor[rule], tracker.state)) > 0
        if layout.kinds[rule] != PAYOFF and model.enabled(machine, rule) and allowed:
            return False
    return True


@inline
def choices(layout: Layout, tracker: Tracker, found: Ints) -> int:
    """List the immediate rules of the highest priority that can fire, and return how many there are."""
    count = 0
    for word in range(len(tracker.ready)):
        flags = tracker.ready[word]
        while flags:
            rule, flags = 64 * word + lowest_bit(flags), flags & (flags - np.uint64(1))
            if count > 0 and layout.priorities[rule] > layout.priorities[found[0]]:
                count = 0
            if count == 0 or layout.priorities[rule] == layout.priorities[found[0]]:
                found[count] = rule
                count += 1
    return count
