"""The chain that a projection makes of a model. A node is a projected state, and is found by its hash."""

from typing import NamedTuple

import numpy as np

from mc.paths.projected.layout import NONE
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, Words, inline
from sysmodel.compile.states import scramble

TARGET, ELSEWHERE, START, FIRST_NODE = range(4)  # the part's own stop, another, and a node with an edge to each start


class Chain(NamedTuple):
    """Edges are in the order of their sources. A node that was reached but not expanded is on the `frontier`."""

    keys: Words
    frontier: Flags
    payoffs: Floats
    sources: Longs
    classes: Longs  # for an edge from START, the number of the start
    targets: Longs
    rates: Floats
    depth: int  # the steps on the likeliest way to a payoff
    even: bool  # whether all the representatives of each node had the same ways out
    stuck: bool  # whether there was a live state in which no relevant rule was enabled


@inline
def find(table: Ints, keys: Words, key: np.uint64) -> int:
    """The place in an open-addressed table that holds a key's node, or the empty one where it belongs."""
    at = np.int64(scramble(key) >> np.uint64(1)) & (len(table) - 1)
    while table[at] != NONE and keys[table[at]] != key:
        at = (at + 1) & (len(table) - 1)
    return int(at)


@inline
def choice_key(group: int) -> np.uint64:
    """What is added to the hash of a state that has a choice of immediate rules, the first of them in this class."""
    return scramble(np.uint64(group + 1))
