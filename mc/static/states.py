"""Lists of states, each given by its flipped components. A cut is one such state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sysmodel.compile.kernel import Floats, Ints, Longs, Words


class States(NamedTuple):
    starts: Longs
    members: Ints


NO_STATES = States(np.zeros(1, np.int64), np.zeros(0, np.int32))


def count(states: States) -> int:
    return len(states.starts) - 1


def of_sizes(sizes: Longs, members: Ints) -> States:
    return States(np.append(0, np.cumsum(sizes, dtype=np.int64)), members.astype(np.int32))


def of_lanes(flipped: Words, chosen: Longs) -> States:
    """Some of the samples in a (batches, components) array of lanes."""
    rows = [np.flatnonzero(flipped[i // 64] >> np.uint64(i % 64) & np.uint64(1)) for i in chosen.tolist()]
    return of_sizes(np.array([len(row) for row in rows], np.int64), np.concatenate([NO_STATES.members, *rows]))


def joined(parts: Sequence[States]) -> States:
    sizes = np.concatenate([np.diff(part.starts) for part in (NO_STATES, *parts)])
    return of_sizes(sizes, np.concatenate([part.members[: part.starts[-1]] for part in (NO_STATES, *parts)]))


def select(states: States, chosen: Longs) -> States:
    sizes = np.diff(states.starts)[chosen]
    places = np.repeat(states.starts[chosen + 1] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
    return of_sizes(sizes, states.members[places])


def totals(states: States, values: Floats) -> Floats:
    """For each state, the sum of its flipped components' values."""
    owners = np.repeat(np.arange(count(states)), np.diff(states.starts))
    return np.bincount(owners, values[states.members[: len(owners)]], count(states)).astype(float)
