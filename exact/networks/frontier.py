"""The frontier method for K-terminal reliability (see Hardy, Lucet and Limnios, 2007).

It decides a block's nodes and links one at a time. The frontier is the nodes that have both decided and undecided
links. Histories that partition it into the same connected pieces have the same future, so they are merged.

A state has a byte for each slot of the frontier: 0 if it is empty or down, and else twice the number of its
piece, plus one if that piece holds a terminal.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exact.networks.blocks import COMPLETE, LEAVES_A, LEAVES_B, NONE, TERMINAL, VARIABLE, A, B, Sweep
from sysmodel.compile.kernel import Floats, Ints, Longs, Words, inline, kernel, longer
from sysmodel.compile.states import scramble
from sysmodel.systems.networks.network import PERFECT

WORKS, FAILS, OPEN = -1, -2, 0
WIDEST = 120  # slots, so that a piece's number fits in a byte
ANY_DEPTH = 2**30
FAILED, DROPPED = range(2)
_STEP, _COUNT, _TOTAL = range(3)
_FRESH = 254  # the piece of a node that has just arrived, until it is renumbered
_STEPS_AHEAD = 16  # a sweep gives up once this many more steps of its present size would pass the limit
_SLICE = 1_000_000  # states between looks at the clock


class Limit(NamedTuple):
    """States that are less likely than `threshold`, or have more than `depth` variables down, are dropped."""

    chances: Floats  # (steps, 2): of being up and down. If it is empty, nothing is dropped and the diagram is kept
    threshold: float = 0.0
    depth: int = ANY_DEPTH


class _Work(NamedTuple):
    states: NDArray[np.uint8]  # (2, capacity, bytes), for even and odd steps
    words: Words  # the same memory
    masses: Floats  # (2, capacity)
    depths: Ints
    slots: Ints
    names: NDArray[np.uint8]
    place: Longs  # _STEP, _COUNT of its states, _TOTAL of earlier states
    ends: Floats  # FAILED, DROPPED
    children: Ints  # (room, 2): a state, or WORKS or FAILS
    sizes: Longs  # (steps,)


@inline
def _outcome(row: NDArray[np.uint8], width: int, step: Ints, up: bool) -> int:
    if step[B] == NONE:
        row[step[A]] = _FRESH + step[TERMINAL] if up else 0
        return OPEN
    a, b = row[step[A]], row[step[B]]
    if up and a != b and a != 0 and b != 0:
        joined, apart = a | (b & 1), False
        for i in range(width):
            row[i] = joined if row[i] == a or row[i] == b else row[i]
            apart |= row[i] & 1 == 1 and row[i] != joined
        if step[COMPLETE] and joined & 1 and not apart:
            return WORKS
    for slot in (step[A] if step[LEAVES_A] else NONE, step[B] if step[LEAVES_B] else NONE):
        if slot != NONE:
            piece, stays = row[slot], False
            row[slot] = 0
            for i in range(width):
                stays |= row[i] == piece
            if piece & 1 and not stays:
                return FAILS
    return OPEN


@inline
def _rename(row: NDArray[np.uint8], width: int, names: NDArray[np.uint8]) -> None:
    """Number the pieces in the order in which they appear."""
    pieces = 0
    for i in range(width):
        names[row[i]] = 0
    for i in range(width):
        if row[i] != 0 and names[row[i]] == 0:
            pieces += 1
            names[row[i]] = 2 * pieces + (row[i] & 1)
        row[i] = names[row[i]]


@inline
def _find(words: Words, slots: Ints, mask: int, new: int) -> int:
    """The number of the state that row `new` holds, which is `new` unless an earlier row holds it too."""
    code = np.uint64(0)
    for w in range(words.shape[1]):
        code = scramble(code + words[new, w])
    slot = np.int64(code >> np.uint64(1)) & mask
    while slots[slot] != 0:
        same = True
        for w in range(words.shape[1]):
            same &= words[slots[slot] - 1, w] == words[new, w]
        if same:
            return int(slots[slot] - 1)
        slot = (slot + 1) & mask
    slots[slot] = new + 1
    return new


@inline
def _take(work: _Work, width: int, step: Ints, limit: Limit) -> None:
    at, count, total = work.place[_STEP], work.place[_COUNT], work.place[_TOTAL]
    now = at & 1
    then = 1 - (at & 1)
    made = 0
    mask = 3
    bounding = len(limit.chances) > 0
    while mask < 3 * count:  # at most 2 * count new states, so the hash table stays under two thirds full
        mask = 2 * mask + 1
    for slot in range(mask + 1):
        work.slots[slot] = 0
    for x in range(count):
        if bounding and (work.masses[now, x] < limit.threshold or work.depths[now, x] > limit.depth):
            work.ends[DROPPED] += work.masses[now, x]
            continue
        for down in range(1 if step[VARIABLE] == PERFECT else 2):
            for w in range(work.words.shape[2]):
                work.words[then, made, w] = work.words[now, x, w]
            child = _outcome(work.states[then, made], width, step, down == 0)
            if child == OPEN:
                _rename(work.states[then, made], width, work.names)
                work.masses[then, made] = 0.0
                work.depths[then, made] = ANY_DEPTH
                child = _find(work.words[then], work.slots, mask, made)
                made += child == made
            if not bounding:
                work.children[total + x, down] = work.children[total + x, 1] = child + (total + count) * (child >= 0)
            elif child >= 0:
                work.masses[then, child] += work.masses[now, x] * limit.chances[at, down]
                work.depths[then, child] = min(work.depths[then, child], work.depths[now, x] + down)
            elif child == FAILS:
                work.ends[FAILED] += work.masses[now, x] * limit.chances[at, down]
    work.sizes[at] = count
    work.place[_STEP] = at + 1
    work.place[_COUNT] = made
    work.place[_TOTAL] = total + count


@kernel
def _advance(work: _Work, steps: Ints, width: int, limit: Limit, until: int) -> None:
    """Take steps until they are done, there is no room, or there have been so many states."""
    while work.place[_STEP] < len(steps) and work.place[_TOTAL] < until:
        count = work.place[_COUNT]
        if 2 * count >= work.masses.shape[1] or (
            len(limit.chances) == 0 and work.place[_TOTAL] + count > len(work.children)
        ):
            return
        _take(work, width, steps[work.place[_STEP]], limit)


def _with_room(work: _Work, kept: bool) -> _Work:
    count = int(work.place[_COUNT])
    capacity = work.masses.shape[1]
    if 2 * count >= capacity:
        size = 1 << max((4 * count).bit_length(), 9)
        states = np.zeros((2, size, work.states.shape[2]), np.uint8)
        masses = np.zeros((2, size))
        depths = np.zeros((2, size), np.int32)
        states[:, :capacity], masses[:, :capacity], depths[:, :capacity] = work.states, work.masses, work.depths
        slots = np.empty(4 * size, np.int32)
        work = work._replace(states=states, words=states.view(np.uint64), masses=masses, depths=depths, slots=slots)
    if kept and (needed := int(work.place[_TOTAL]) + count) > len(work.children):
        work = work._replace(children=longer(work.children, max(2 * needed, 2**13)))
    return work


class SweepResult(NamedTuple):
    children: Ints  # for each state, in the order of the steps: where it goes if its variable is up, and down
    sizes: Longs
    ends: Floats


def sweep(planned: Sweep, limit: Limit, most: int, checkpoint: Callable[[], None]) -> SweepResult | None:
    """None if it would take more than `most` states."""
    words = math.ceil(planned.width / 8)
    states = np.zeros((2, 1, 8 * words), np.uint8)
    kept = not len(limit.chances)
    work = _Work(
        states,
        states.view(np.uint64),
        np.ones((2, 1)),
        np.zeros((2, 1), np.int32),
        np.zeros(0, np.int32),
        np.zeros(256, np.uint8),
        np.array([0, 1, 0], np.int64),
        np.zeros(2),
        np.zeros((0, 2), np.int32),
        np.zeros(len(planned.steps), np.int64),
    )
    while (left := len(planned.steps) - int(work.place[_STEP])) > 0:
        checkpoint()
        stored = work.place[_TOTAL] if kept else 0
        if stored + work.place[_COUNT] * min(left, _STEPS_AHEAD) > most:
            return None
        work = _with_room(work, kept)
        _advance(work, planned.steps, planned.width, limit, work.place[_TOTAL] + _SLICE)
    return SweepResult(work.children[: work.place[_TOTAL]], work.sizes, work.ends)
