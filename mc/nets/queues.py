"""The two queues of the event kernel: a heap of times, and a tree of what can start at once."""

from typing import NamedTuple

from sysmodel.compile.kernel import Floats, Ints, Longs, inline

ABSENT = -1


class Heap(NamedTuple):
    """Events by time, and then by transition.

    Entry 2t is transition t's one clock, which can be found again. Entry 2t + 1 is a firing in progress.
    """

    times: Floats
    entries: Ints
    places: Ints  # of each transition's clock, or ABSENT
    size: Longs


@inline
def _put(heap: Heap, at: int, time: float, entry: int) -> None:
    heap.times[at], heap.entries[at] = time, entry
    if entry & 1 == 0:
        heap.places[entry >> 1] = at


@inline
def _before(heap: Heap, at: int, time: float, entry: int) -> bool:
    return bool((heap.times[at] < time) | ((heap.times[at] == time) & (heap.entries[at] < entry)))


@inline
def _rise(heap: Heap, at: int, time: float, entry: int) -> None:
    while at > 0 and not _before(heap, (at - 1) >> 1, time, entry):
        _put(heap, at, heap.times[(at - 1) >> 1], heap.entries[(at - 1) >> 1])
        at = (at - 1) >> 1
    _put(heap, at, time, entry)


@inline
def settle(heap: Heap, at: int, time: float, entry: int) -> None:
    """Fill a vacant place. The gap sinks to a leaf, with no branch to mispredict, and the event rises from there."""
    size = heap.size[0]
    while 2 * at + 1 < size:
        child, other = 2 * at + 1, min(2 * at + 2, size - 1)
        child += _before(heap, other, heap.times[child], heap.entries[child])
        _put(heap, at, heap.times[child], heap.entries[child])
        at = child
    _rise(heap, at, time, entry)


@inline
def push(heap: Heap, time: float, entry: int) -> None:
    heap.size[0] += 1
    _rise(heap, heap.size[0] - 1, time, entry)


@inline
def remove(heap: Heap, at: int) -> None:
    if heap.entries[at] & 1 == 0:
        heap.places[heap.entries[at] >> 1] = ABSENT
    heap.size[0] -= 1
    if at < heap.size[0]:
        settle(heap, at, heap.times[heap.size[0]], heap.entries[heap.size[0]])


class Choices(NamedTuple):
    """The enabled transitions are packed into the first leaves, so the tree is only as deep as they are many.

    Level k starts at starts[k]. A node has the greatest priority beneath it, and the weight of those that have it.
    """

    priorities: Ints
    weights: Floats
    starts: Longs
    members: Ints  # of each leaf
    leaves: Ints  # of each transition, or ABSENT
    size: Longs


@inline
def _renew(tree: Choices, leaf: int) -> None:
    level, count, at = 0, tree.size[0], leaf
    while count > 1:
        left, parent = tree.starts[level] + (at & ~1), tree.starts[level + 1] + (at >> 1)
        first = tree.priorities[left]
        second = tree.priorities[left + 1] if (at | 1) < count else -1
        tree.priorities[parent] = max(first, second)
        tree.weights[parent] = (tree.weights[left] if first >= second else 0.0) + (
            tree.weights[left + 1] if second >= first else 0.0
        )
        level, count, at = level + 1, (count + 1) >> 1, at >> 1


@inline
def enter(tree: Choices, transition: int, priority: int, weight: float) -> None:
    leaf = tree.size[0]
    tree.priorities[leaf], tree.weights[leaf], tree.members[leaf], tree.leaves[transition] = (
        priority,
        weight,
        transition,
        leaf,
    )
    tree.size[0] += 1
    _renew(tree, leaf)


@inline
def leave(tree: Choices, transition: int) -> None:
    leaf, last = tree.leaves[transition], tree.size[0] - 1
    tree.priorities[leaf], tree.weights[leaf], tree.members[leaf] = (
        tree.priorities[last],
        tree.weights[last],
        tree.members[last],
    )
    tree.leaves[tree.members[leaf]], tree.size[0] = leaf, last
    tree.leaves[transition] = ABSENT
    if last > 0:
        _renew(tree, last - 1)
    if leaf < last - 1:
        _renew(tree, leaf)


@inline
def pick(tree: Choices, u: float) -> int:
    """One of the greatest priority, by weight. The tree must not be empty."""
    level, size, at = 0, tree.size[0], 0
    while (size - 1) >> level > 0:
        level += 1
    top = tree.priorities[tree.starts[level]]
    left = u * tree.weights[tree.starts[level]]
    while level > 0:
        level, at = level - 1, 2 * at
        node = tree.starts[level] + at
        if (at + 1) << level < size and tree.priorities[node + 1] == top:
            share = tree.weights[node] if tree.priorities[node] == top else 0.0
            at, left = (at, left) if left < share else (at + 1, left - share)
    return int(tree.members[at])
