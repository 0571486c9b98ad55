"""Discrete distributions laid end to end in one array, sampled in constant mean time.

The method is inversion with an index table (Chen and Asau, 1974).
"""

from typing import NamedTuple

import numpy as np

from sysmodel.compile.kernel import Floats, Ints, inline, kernel


class Discrete(NamedTuple):
    sums: Floats  # running sums within each distribution, ending at 1; all 0 if it has no weight
    hints: Ints  # entry i of n: where to start looking for a u of i/n or more


def tabulate(weights: Floats, firsts: Ints, lasts: Ints) -> Discrete:
    """Distribution d is in proportion to weights[firsts[d] : lasts[d]]."""
    table = Discrete(weights.astype(np.float64), np.zeros(len(weights), np.int32))
    _tabulate(table, firsts, lasts)
    return table


def single(weights: Floats) -> Discrete:
    return tabulate(weights, np.zeros(1, np.int32), np.array([len(weights)], np.int32))


@kernel
def _tabulate(table: Discrete, firsts: Ints, lasts: Ints) -> None:
    for d in range(len(firsts)):
        first, last, total = firsts[d], lasts[d], 0.0
        for i in range(first, last):
            total += table.sums[i]
            table.sums[i] = total
        for i in range(first, last if total > 0 else first):
            table.sums[i] /= total
        at = first
        for i in range(first, last):
            while total > 0 and table.sums[at] * (last - first) < i - first:
                at += 1
            table.hints[i] = at


@inline
def pick(table: Discrete, first: int, last: int, u: float) -> tuple[int, float]:
    """The entry that `u` in [0, 1) selects, and its probability, which is 0 if the distribution has no weight."""
    at = table.hints[np.uint64(first + int(u * (last - first)))]
    while table.sums[np.uint64(at)] <= u and at < last - 1:
        at += 1
    return at, table.sums[np.uint64(at)] - (table.sums[np.uint64(at - 1)] if at > first else 0.0)
