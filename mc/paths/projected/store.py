"""What an exploration holds: its nodes, their representatives in a priority queue, and their edges."""

import math
from typing import NamedTuple

import numpy as np

from mc.paths.projected.chains import FIRST_NODE, START, TARGET, Chain, choice_key
from mc.paths.projected.layout import NONE, Prepared
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, Words, inline
from sysmodel.compile.machine import Machine
from sysmodel.compile.states import scramble

# The entries of `Store.counts`. The last two are flags: the opposite of `Chain.even`, and `Chain.stuck`.
NODES, SAMPLES, EDGES, QUEUED, WORK, UNEVEN, STUCK = range(7)
SOURCE, CLASS, DESTINATION, RULE = range(4)  # the columns of `Store.edges`
_SAMPLE_BYTES = 2**27
_EDGES_PER_SAMPLE = 12
TYPICAL_TILT = 3.0  # times 1 / T: what a path loses in its score for the time that it takes
_LEAST_WEIGHT = 1e-4  # of a representative, against the likeliest
_FEW = 8  # every node gets so many representatives before any gets more
_ROUND = 1e6  # which this penalty in rank, for each such round, ensures


class Job(NamedTuple):
    cause: int
    payoff: int
    mortal: bool
    mission: float
    samples: int  # of each node
    budget: int  # in rules looked at
    cone: Flags  # the slots that can affect the part
    tracked: Flags  # for each cause, whether the projection can tell that it holds
    starts: Ints
    chances: Floats
    gauge: Machine


class Store(NamedTuple):
    counts: Longs
    table: Ints
    # For each node:
    keys: Words
    queued: Ints
    expanded: Ints
    latest: Ints  # its last representative
    best: Floats
    signatures: Words
    payoffs: Floats  # weighted, as are the rates
    weights: Floats
    depths: Ints
    # For each representative:
    states: Ints
    nodes: Ints
    scores: Floats  # the log of the chance of the way to it
    ranks: Floats  # in the queue
    heap: Ints
    # For each edge:
    edges: Ints  # (edges, 4)
    rates: Floats
    # Scratch:
    probes: Ints  # (2, width)
    sums: Words
    truths: Floats


def new_store(prepared: Prepared, nodes: int, samples: int, room: int) -> Store:
    """Holds START alone. `room` is the most that one representative can add."""
    width = prepared.model.width
    samples = min(nodes * (samples + 1), _SAMPLE_BYTES // (4 * width)) + 2 * room
    nodes += 2 * room
    edges = samples * _EDGES_PER_SAMPLE
    store = Store(
        counts=np.zeros(STUCK + 1, np.int64),
        table=np.full(2 << nodes.bit_length(), NONE, np.int32),
        keys=np.zeros(nodes, np.uint64),
        queued=np.zeros(nodes, np.int32),
        expanded=np.zeros(nodes, np.int32),
        latest=np.zeros(nodes, np.int32),
        best=np.full(nodes, -np.inf),
        signatures=np.zeros(nodes, np.uint64),
        payoffs=np.zeros(nodes),
        weights=np.zeros(nodes),
        depths=np.zeros(nodes, np.int32),
        states=np.empty((samples, width), np.int32),
        nodes=np.empty(samples, np.int32),
        scores=np.empty(samples),
        ranks=np.zeros(samples),
        heap=np.empty(samples, np.int32),
        edges=np.empty((edges, 4), np.int32),
        rates=np.empty(edges),
        probes=np.zeros((2, width), np.int32),
        sums=np.zeros(width + 1, np.uint64),
        truths=np.zeros(len(prepared.model.watches)),
    )
    store.states[0], store.nodes[0], store.scores[0], store.heap[0] = prepared.layout.origin, START, 0.0, 0
    store.counts[[NODES, SAMPLES, QUEUED]] = FIRST_NODE, 1, 1
    store.best[START] = 0.0
    return store


@inline
def pop(store: Store) -> int:
    """Take the best representative from the heap."""
    heap, best = store.heap, store.heap[0]
    store.counts[QUEUED] -= 1
    size, at = store.counts[QUEUED], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and store.ranks[heap[child + 1]] > store.ranks[heap[child]]
        if store.ranks[heap[child]] <= store.ranks[heap[size]]:
            break
        heap[at], at = heap[child], child
    heap[at] = heap[size]
    return int(best)


@inline
def wants(job: Job, store: Store, node: int, score: float) -> bool:
    """A node takes a few representatives, and one more whenever that moves it well up the queue."""
    sooner = store.expanded[node] == 0 and score > store.best[node] + 1
    return bool(node >= FIRST_NODE and (store.queued[node] < job.samples or sooner))


@inline
def push(job: Job, store: Store, node: int, score: float) -> None:
    """Queue the first probe as a representative, unless it is the same as the last."""
    probe = store.probes[0]
    sample = store.counts[SAMPLES]
    same = store.queued[node] > 0
    for slot in range(len(probe) if same else 0):
        same &= probe[slot] == store.states[store.latest[node], slot]
    if same and (store.expanded[node] > 0 or score <= store.best[node] + 1):
        return
    model.copy(probe, store.states[sample])
    store.nodes[sample], store.scores[sample] = node, score
    store.ranks[sample] = score - _ROUND * (store.queued[node] // _FEW if job.samples > _FEW else 0)
    store.latest[node], store.best[node] = sample, max(store.best[node], score)
    store.queued[node] += 1
    at = store.counts[QUEUED]
    while at > 0 and store.ranks[store.heap[(at - 1) // 2]] < store.ranks[sample]:
        store.heap[at], at = store.heap[(at - 1) // 2], (at - 1) // 2
    store.heap[at] = sample
    store.counts[SAMPLES] += 1
    store.counts[QUEUED] += 1


@inline
def add_edge(store: Store, first: int, source: int, group: int, target: int, rule: int, rate: float) -> None:
    """Merge with a like edge of this representative, and keep one of their rules, picked by rate."""
    edge = store.counts[EDGES] - 1
    while edge >= first and (store.edges[edge, CLASS] != group or store.edges[edge, DESTINATION] != target):
        store.counts[UNEVEN] |= store.edges[edge, CLASS] == group
        edge -= 1
    if edge < first:
        edge = store.counts[EDGES]
        store.edges[edge, SOURCE], store.edges[edge, CLASS], store.edges[edge, DESTINATION] = source, group, target
        store.rates[edge] = 0.0
        store.counts[EDGES] += 1
    store.rates[edge] += rate
    uniform = float(scramble(np.uint64(store.counts[WORK])) >> np.uint64(11)) * 2.0**-53
    if uniform * store.rates[edge] <= rate:
        store.edges[edge, RULE] = rule
    store.counts[WORK] += 1


@inline
def compare_exits(store: Store, node: int, first: int) -> float:
    """Compare a representative's ways out with those of the node's last. Returns the sum of their rates."""
    signature, total = np.uint64(0), 0.0
    for edge in range(first, store.counts[EDGES]):
        signature += scramble(choice_key(store.edges[edge, CLASS]) + np.uint64(store.edges[edge, DESTINATION]))
        total += store.rates[edge] if store.edges[edge, DESTINATION] != node else 0.0
    store.counts[UNEVEN] |= store.expanded[node] > 0 and signature != store.signatures[node]
    store.signatures[node] = signature
    store.expanded[node] += 1
    return total


@inline
def weigh(job: Job, store: Store, sample: int, first: int, payoff: float) -> None:
    """Weight a representative's rates and payoff by the chance of the way to it, times its holding time."""
    node, total = store.nodes[sample], TYPICAL_TILT / job.mission
    for edge in range(first, store.counts[EDGES]):
        total += store.rates[edge]
    weight = max(math.exp(store.scores[sample] - store.best[node]), _LEAST_WEIGHT) / total
    for edge in range(first, store.counts[EDGES]):
        store.rates[edge] *= weight
    store.weights[node] += weight
    store.payoffs[node] += weight * payoff


def chain_of(store: Store) -> Chain:
    """Each node's rates are the weighted means of its representatives'."""
    nodes, count = store.counts[NODES], store.counts[EDGES]
    sources, classes, targets = store.edges[:count, :3].T.astype(np.int64)
    codes = (sources * (classes.max(initial=0) + 2) + classes + 1) * nodes + targets
    _, firsts, merged = np.unique(codes, return_index=True, return_inverse=True)
    weights = np.where(store.weights[:nodes] > 0, store.weights[:nodes], 1.0)
    payoffs = store.payoffs[:nodes] / weights
    paying = store.depths[:nodes][payoffs > 0]
    return Chain(
        keys=store.keys[:nodes].copy(),
        frontier=(store.expanded[:nodes] == 0) & (np.arange(nodes) >= FIRST_NODE),
        payoffs=payoffs,
        sources=sources[firsts],
        classes=classes[firsts],
        targets=targets[firsts],
        rates=np.bincount(merged, store.rates[:count]) / weights[sources[firsts]],
        depth=int(store.depths[TARGET] or (paying.min() if len(paying) else 0)),
        even=not store.counts[UNEVEN],
        stuck=bool(store.counts[STUCK]),
    )
