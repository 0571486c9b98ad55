"""Decision diagram nodes in flat arrays, and a compiled loop that runs a list of operations on them.

AND and OR are Bryant's apply (1986), with a unique table and a cache of results:
f op g = ite(x, f_high op g_high, f_low op g_low), where x is the first variable of either.

Node 0 is false and node 1 is true. A node is always made after its children, so one pass in order
evaluates them all. Nothing recurses, so depth costs nothing. There are no complement edges, since
evaluating one would mean subtracting from 1.
"""

from typing import NamedTuple

import numpy as np

from sysmodel.compile.kernel import Floats, Ints, Longs, inline, kernel

# Operations. A step is (operation, a, b, level): a and b are earlier steps, and steps 0 and 1 are the constants.
# NODE makes a node from its low and high children. SETS does so for a family of sets (a zero-suppressed
# diagram), and EXCEPT keeps the sets of family a that do not satisfy function b.
AND, OR, EXCEPT, NODE, SETS = range(5)
LEVEL, LOW, HIGH = range(3)
SIZE, STEP, WORK, TRUNCATED = range(4)
FINISHED, FULL, PAUSED = range(3)
BOTTOM = 2**31 - 1

_NEXT = 3
_UNKNOWN = -1


class Store(NamedTuple):
    nodes: Ints  # (capacity, 4): LEVEL, LOW, HIGH, and the next node in its bucket
    buckets: Ints
    cache: Ints  # (a power of two, 4): a, b, operation with the weight's exponent, and result
    frames: Ints  # (levels + 2, 4): a, b, level, and the low result
    weights: Floats  # (levels + 2,)
    counts: Longs  # SIZE, STEP, WORK, TRUNCATED


class Pruning(NamedTuple):
    """A subproblem that is reached with less than `threshold` is given a bound, not solved."""

    threshold: float
    upward: bool
    chances: Floats  # (levels, 2): roughly, the chance of the low and the high branch


def new_store(capacity: int, levels: int) -> Store:
    """`capacity` is a power of two."""
    nodes = np.empty((capacity, 4), np.int32)
    cache = np.zeros((capacity // 2, 4), np.int32)
    nodes[:2] = [[BOTTOM, 0, 0, 0], [BOTTOM, 1, 1, 0]]
    frames = np.zeros((levels + 2, 4), np.int32)
    counts = np.array([2, 2, 0, 0], np.int64)  # the two constants are the first nodes, and the first steps
    return Store(nodes, np.zeros(capacity, np.int32), cache, frames, np.zeros(levels + 2), counts)


@inline
def _hash(a: int, b: int, c: int, size: int) -> np.uint64:
    mixed = np.uint64(a) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(b) * np.uint64(0xC2B2AE3D27D4EB4F)
    return ((mixed + np.uint64(c) * np.uint64(0x165667B19E3779F9)) >> np.uint64(32)) & np.uint64(size - 1)


@inline
def _node(store: Store, level: int, low: int, high: int, sets: bool) -> int:
    """_UNKNOWN if there is no room."""
    if high == (0 if sets else low):
        return low
    bucket = _hash(low, high, level, len(store.buckets))
    at = store.buckets[bucket]
    while at != 0:
        node = store.nodes[np.uint32(at)]
        if node[LOW] == low and node[HIGH] == high and node[LEVEL] == level:
            return int(at)
        at = node[_NEXT]
    size = store.counts[SIZE]
    if size == len(store.nodes):
        return _UNKNOWN
    node = store.nodes[size]
    node[LEVEL], node[LOW], node[HIGH], node[_NEXT] = level, low, high, store.buckets[bucket]
    store.buckets[bucket] = size
    store.counts[SIZE] = size + 1
    return int(size)


@inline
def _obvious(op: int, a: int, b: int) -> int:
    """For AND and OR, a is the smaller."""
    if op == EXCEPT:
        return 0 if a == 0 or b == 1 else a if b == 0 else _UNKNOWN
    if a == b or a == (op == OR):
        return a
    return b if a <= 1 else 1 if b == 1 else _UNKNOWN


@inline
def _branch(store: Store, node: int, level: int, side: int, sets: bool) -> int:
    if store.nodes[np.uint32(node), LEVEL] == level:
        return int(store.nodes[np.uint32(node), side])
    return 0 if sets and side == HIGH else node


@inline
def _apply(store: Store, pruning: Pruning, op: int, a: int, b: int) -> int:
    """Depth first, with `frames` as the stack. A cached result serves only weights about as small as its own."""
    depth, weight, sets = 0, 1.0, op == EXCEPT
    while True:
        if a > b and not sets:
            a, b = b, a
        result = _obvious(op, a, b)
        if result == _UNKNOWN:
            entry = store.cache[_hash(a, b, op, len(store.cache))]
            if entry[0] == a and entry[1] == b and entry[2] & 3 == op and entry[2] >> 2 <= _rank(pruning, weight):
                result = int(entry[3])
            elif weight < pruning.threshold:
                store.counts[TRUNCATED] += 1
                result = int(pruning.upward) if pruning.upward == (op == OR) else a
        if result == _UNKNOWN:
            level = min(store.nodes[np.uint32(a), LEVEL], store.nodes[np.uint32(b), LEVEL])
            frame = store.frames[depth]
            frame[0], frame[1], frame[2], frame[3], store.weights[depth] = a, b, level, _UNKNOWN, weight
            a = _branch(store, a, level, LOW, sets)
            b = _branch(store, b, level, LOW, False)
            depth, weight = depth + 1, weight * pruning.chances[level, 0]
            store.counts[WORK] += 1
            continue
        while depth > 0 and store.frames[depth - 1, 3] != _UNKNOWN:
            depth -= 1
            frame = store.frames[depth]
            result = _node(store, frame[2], frame[3], result, sets)
            if result == _UNKNOWN:
                return _UNKNOWN
            entry = store.cache[_hash(frame[0], frame[1], op, len(store.cache))]
            entry[0], entry[1], entry[3] = frame[0], frame[1], result
            entry[2] = op | _rank(pruning, store.weights[depth]) << 2
        if depth == 0:
            return result
        frame = store.frames[depth - 1]
        frame[3] = result
        a = _branch(store, frame[0], frame[2], HIGH, sets)
        b = _branch(store, frame[1], frame[2], HIGH, False)
        weight = store.weights[depth - 1] * pruning.chances[frame[2], 1]


@inline
def _rank(pruning: Pruning, weight: float) -> int:
    """Grows by one as the weight falls by a factor of four."""
    return int(-np.log2(max(weight, 1e-300)) / 2) if pruning.threshold > 0 else 0


@kernel
def run(store: Store, pruning: Pruning, steps: Ints, results: Ints, most_work: int) -> int:
    """Carry on with the steps, until they are FINISHED, the store is FULL, or the work is done (PAUSED)."""
    for i in range(store.counts[STEP], len(steps)):
        if store.counts[WORK] > most_work:
            return PAUSED
        op, a, b = steps[i, 0], results[steps[i, 1]], results[steps[i, 2]]
        results[i] = _apply(store, pruning, op, a, b) if op < NODE else _node(store, steps[i, 3], a, b, op == SETS)
        if results[i] == _UNKNOWN:
            results[i] = 0
            return FULL
        store.counts[STEP] = i + 1
    return FINISHED


@kernel
def renumber(nodes: Ints, numbers: Ints) -> int:
    """Given 1 at the roots, number every node that they reach, in order; the rest get 0. Returns how many."""
    for i in range(len(numbers) - 1, 1, -1):
        if numbers[i]:
            numbers[nodes[i, LOW]] = numbers[nodes[i, HIGH]] = 1
    numbers[0], numbers[1], size = 0, 1, 2
    for i in range(2, len(numbers)):
        if numbers[i]:
            numbers[i] = size
            size += 1
    return size


@kernel
def refill(store: Store, old: Ints, numbers: Ints) -> None:
    """Put the numbered nodes into an empty store."""
    for i in range(2, len(numbers)):
        if numbers[i]:
            node, low, high = store.nodes[numbers[i]], numbers[old[i, LOW]], numbers[old[i, HIGH]]
            bucket = _hash(low, high, old[i, LEVEL], len(store.buckets))
            node[LEVEL], node[LOW], node[HIGH], node[_NEXT] = old[i, LEVEL], low, high, store.buckets[bucket]
            store.buckets[bucket] = numbers[i]
            store.counts[SIZE] = numbers[i] + 1
