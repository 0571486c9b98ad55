"""Corrects a rough chain's rates by what weighted paths meet in each of its nodes.

A few representatives cannot say how the variables that a projection leaves out are spread within a node. Paths can:
a class's rate becomes its mean over the time spent there, and its targets follow where its firings led. That is the
Markovian projection of the model, which has the model's own flux between nodes.
"""

from typing import NamedTuple

import numpy as np

from mc.paths.projected.chains import FIRST_NODE, Chain
from sysmodel.compile.kernel import Floats, Ints, Longs, inline
from sysmodel.rules.model import VANISHING

_PRIOR = 3.0  # the visits or firings that the old chain counts for
_FIRINGS = 400_000  # the most that one census records


class Census(NamedTuple):
    """Empty arrays ask for none. A weight is the particle's, times h at the node that it is in or has left."""

    visits: Floats  # (nodes,)
    times: Floats  # (nodes,), weighted
    exposures: Floats  # (nodes, classes): weighted time, times the class's rate
    firings: Ints  # (room, 3): a node, a class, and the next node
    weights: Floats
    used: Longs  # (1,), of the firings


def new_census(nodes: int = 0, classes: int = 0) -> Census:
    room = _FIRINGS if nodes else 0
    sums = np.zeros(nodes), np.zeros(nodes), np.zeros((nodes, classes))
    return Census(*sums, np.empty((room, 3), np.int32), np.empty(room), np.zeros(1, np.int64))


@inline
def note_firing(census: Census, source: int, group: int, target: int, weight: float) -> None:
    at = census.used[0]
    if at < len(census.weights):
        census.firings[at, 0], census.firings[at, 1], census.firings[at, 2] = source, group, target
        census.weights[at], census.used[0] = weight, at + 1


def merged(parts: list[Census]) -> Census:
    sums = (sum(own[i] for own in parts) for i in range(3))
    rows = [np.concatenate([own[i][: own.used[0]] for own in parts]) for i in (3, 4)]
    return Census._make([*sums, *rows, np.array([len(rows[1])])])


def corrected(chain: Chain, census: Census, first: int) -> Chain:
    """The census numbers the chain's nodes from `first`. Those that took no time keep their edges."""
    size, classes = len(chain.keys), census.exposures.shape[1]
    visits, times, exposures = (own[first : first + size] for own in census[:3])
    visited = (times > 0) & (np.arange(size) >= FIRST_NODE)
    changed = visited[chain.sources] & (chain.rates < VANISHING)
    old_pairs = chain.sources[changed] * classes + chain.classes[changed]
    old_totals = np.bincount(old_pairs, chain.rates[changed], size * classes)
    trust = (visits / (visits + _PRIOR))[:, None]
    measured = exposures / np.where(visited, times, 1.0)[:, None]
    # A class that no path met here keeps a share of its rate that falls as the visits grow.
    totals = np.where(measured > 0, measured, (1 - trust) * old_totals.reshape(size, classes)).ravel()

    # Each class's total is shared among its targets by the firings seen, with the old chain as a prior.
    sources, groups, targets = census.firings.T.astype(np.int64)
    own = (first <= sources) & (sources < first + size) & (census.weights > 0)
    own[own] = visited[sources[own] - first]
    pairs = (sources[own] - first) * classes + groups[own]
    weights = census.weights[own]
    fired = np.bincount(pairs, minlength=size * classes)
    flux = np.bincount(pairs, weights, size * classes)
    votes = np.append(_PRIOR * chain.rates[changed] / old_totals[old_pairs], weights * fired[pairs] / flux[pairs])
    codes = np.append(old_pairs * size + chain.targets[changed], pairs * size + targets[own] - first)
    codes, edge = np.unique(codes, return_inverse=True)
    votes, pairs = np.bincount(edge, votes), codes // size
    rates = totals[pairs] * votes / np.bincount(pairs, votes)[pairs]

    # The new edges and the unchanged ones, by source and then class.
    kept = (own[~changed] for own in (chain.sources, chain.classes, chain.targets, chain.rates))
    new = (own[rates > 0] for own in (pairs // classes, pairs % classes, codes % size, rates))
    columns = [np.append(*both) for both in zip(kept, new, strict=True)]
    order = np.lexsort(columns[1::-1])
    sources, groups, targets, rates = (own[order] for own in columns)
    return chain._replace(sources=sources, classes=groups, targets=targets, rates=rates)
