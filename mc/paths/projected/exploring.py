"""Explores the chain that a projection makes of a model, likeliest states first.

Each projected state, or *node*, has a few representatives, which are real states. Its rates are the means of theirs,
each weighted by the chance of the way to it times its holding time.
Immediate rules that leave no choice are followed at once.
"""

import math
from typing import NamedTuple

import numpy as np

from mc.paths import white
from mc.paths.projected.chains import ELSEWHERE, FIRST_NODE, START, TARGET, Chain, choice_key, find
from mc.paths.projected.gauges import gauge_key
from mc.paths.projected.layout import DOWN, NONE, PAYOFF, RECOVERY, Layout, Part, Prepared, factor_value
from mc.paths.projected.projections import Level, Projection, class_of, hash_afresh, rehash
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, Words, inline, kernel
from sysmodel.compile.machine import ALIVE, EVERY_RULE, FAULTY, Machine
from sysmodel.compile.states import scramble
from sysmodel.measures import EVER

_NODES, _SAMPLES, _EDGES, _QUEUED, _WORK, _UNEVEN, _STUCK = range(7)
_SAMPLE_BYTES = 2**27
_EDGES_PER_SAMPLE = 12
_LONGEST_CASCADE = 1000
_TYPICAL_TILT = 3.0  # times 1 / T: what a path loses in its score for the time that it takes
_LEAST_WEIGHT = 1e-4  # of a representative, against the likeliest
# Every node gets a few representatives before any gets more.
_FEW, _ROUND = 8, 1e6
# Common steps lead to a state in many orders, so each counts against it for much less than its chance.
_ORDERS, _COMMON_STEP = 8.0, -0.01
_LEAST_STEP = math.log(0.01)  # with no deadline, a rare step is not put off for long


class _Job(NamedTuple):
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


class _Store(NamedTuple):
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
    # For each edge: its source, class, target, and one of its rules
    edges: Ints
    rates: Floats
    # Scratch:
    probes: Ints  # (2, width)
    sums: Words
    truths: Floats


@inline
def _immediate(machine: Machine, layout: Layout) -> tuple[int, int]:
    """The first immediate rule of the highest priority that can fire, or NONE, and how many can."""
    first, count = NONE, 0
    for rule in layout.immediates:
        if machine.rates[rule] > 0:
            if first == NONE or layout.priorities[rule] > layout.priorities[first]:
                first, count = rule, 0
            count += layout.priorities[rule] == layout.priorities[first]
    return first, count


@inline
def _stop(machine: Machine, job: _Job, store: _Store, state: Ints) -> int:
    """TARGET, ELSEWHERE or NONE. A stop that the projection cannot see coming is passed through."""
    cause = model.classify(machine, state)
    if cause == ALIVE or (cause >= 0 and cause == job.cause):
        return NONE if cause == ALIVE else TARGET
    if cause == FAULTY or job.tracked[cause]:
        return ELSEWHERE
    holds = 0 <= job.cause < len(store.truths) and model.watch(machine, state, store.truths)
    return TARGET if holds and store.truths[job.cause] != 0 else NONE


@inline
def _settle(
    machine: Machine, layout: Layout, projection: Projection, job: _Job, store: _Store
) -> tuple[int, np.uint64]:
    """Follow immediate rules from the first probe. Returns where it stops, and the `choice_key` if there is one."""
    probe = store.probes[0]
    for _ in range(_LONGEST_CASCADE):
        stop = _stop(machine, job, store, probe) if job.mortal else NONE
        if stop != NONE or len(layout.immediates) == 0:
            return stop, np.uint64(0)
        store.counts[_WORK] += machine.rules // 4
        if not model.evaluate(machine, probe, EVERY_RULE):
            break
        rule, count = _immediate(machine, layout)
        if count != 1:
            return NONE, choice_key(class_of(layout, projection, rule, probe)) if count else np.uint64(0)
        if model.fire(machine, probe, rule, store.probes[1]) == FAULTY:
            break
        model.copy(store.probes[1], probe)
    return ELSEWHERE, np.uint64(0)


@inline
def _successor(
    machine: Machine, layout: Layout, projection: Projection, job: _Job, store: _Store, sample: int, rule: int
) -> int:
    """The node that a rule leads to, with the state left in the first probe. From START, the rule is a start."""
    state, probe, starting = store.states[sample], store.probes[0], store.nodes[sample] == START
    if starting:
        model.copy(job.starts[rule], probe)
    stop, key = ELSEWHERE, np.uint64(0)
    if starting or model.fire(machine, state, rule, probe) != FAULTY:
        # Rules outside the cone are not followed, so what they would undo is not done.
        row = 0 if starting else rule
        for at in range(layout.writes_at[row], 0 if starting else layout.writes_at[row + 1]):
            slot = layout.writes[at]
            probe[slot] = probe[slot] if job.cone[slot] else state[slot]
        stop, key = _settle(machine, layout, projection, job, store)
    store.counts[_UNEVEN] |= model.faulted(machine)
    model.forgive(machine)  # the sampler reports a fault, if a real path leads to it
    if stop != NONE:
        return stop
    row = machine.rules if starting or len(layout.immediates) > 0 else rule
    written = layout.writes[layout.writes_at[row] : layout.writes_at[row + 1]]
    for slot in written:
        rehash(layout, projection, store.sums, slot, state[slot], probe[slot])
    key += store.sums[len(state)]
    for slot in written:
        rehash(layout, projection, store.sums, slot, probe[slot], state[slot])
    if projection.gauge[0] != NONE:
        key += gauge_key(job.gauge, projection.gauge[0], probe, store.probes[1])
    at = find(store.table, store.keys, key)
    if store.table[at] == NONE:
        store.table[at], store.keys[store.counts[_NODES]] = store.counts[_NODES], key
        store.counts[_NODES] += 1
    return int(store.table[at])


@inline
def _pop(store: _Store) -> int:
    heap, best = store.heap, store.heap[0]
    store.counts[_QUEUED] -= 1
    size, at = store.counts[_QUEUED], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and store.ranks[heap[child + 1]] > store.ranks[heap[child]]
        if store.ranks[heap[child]] <= store.ranks[heap[size]]:
            break
        heap[at], at = heap[child], child
    heap[at] = heap[size]
    return int(best)


@inline
def _wants(job: _Job, store: _Store, node: int, score: float) -> bool:
    """A node takes a few representatives, and one more whenever that moves it well up the queue."""
    sooner = store.expanded[node] == 0 and score > store.best[node] + 1
    return bool(node >= FIRST_NODE and (store.queued[node] < job.samples or sooner))


@inline
def _push(job: _Job, store: _Store, node: int, score: float) -> None:
    """Queue the first probe as a representative, unless it is the same as the last."""
    probe, sample, same = store.probes[0], store.counts[_SAMPLES], store.queued[node] > 0
    for slot in range(len(probe) if same else 0):
        same &= probe[slot] == store.states[store.latest[node], slot]
    if same and (store.expanded[node] > 0 or score <= store.best[node] + 1):
        return
    model.copy(probe, store.states[sample])
    store.nodes[sample], store.scores[sample] = node, score
    store.ranks[sample] = score - _ROUND * (store.queued[node] // _FEW if job.samples > _FEW else 0)
    store.latest[node], store.best[node] = sample, max(store.best[node], score)
    store.queued[node] += 1
    at = store.counts[_QUEUED]
    while at > 0 and store.ranks[store.heap[(at - 1) // 2]] < store.ranks[sample]:
        store.heap[at], at = store.heap[(at - 1) // 2], (at - 1) // 2
    store.heap[at] = sample
    store.counts[_SAMPLES] += 1
    store.counts[_QUEUED] += 1


@inline
def _add_edge(store: _Store, first: int, source: int, group: int, target: int, rule: int, rate: float) -> None:
    """Merge with a like edge of this representative, and keep one of their rules, picked by rate."""
    edge = store.counts[_EDGES] - 1
    while edge >= first and (store.edges[edge, 1] != group or store.edges[edge, 2] != target):
        store.counts[_UNEVEN] |= store.edges[edge, 1] == group
        edge -= 1
    if edge < first:
        edge = store.counts[_EDGES]
        store.edges[edge, 0], store.edges[edge, 1], store.edges[edge, 2], store.rates[edge] = source, group, target, 0.0
        store.counts[_EDGES] += 1
    store.rates[edge] += rate
    uniform = float(scramble(np.uint64(store.counts[_WORK])) >> np.uint64(11)) * 2.0**-53
    if uniform * store.rates[edge] <= rate:
        store.edges[edge, 3] = rule
    store.counts[_WORK] += 1


@inline
def _rates(machine: Machine, layout: Layout, projection: Projection, job: _Job, state: Ints, rates: Floats) -> int:
    """Fill in the rates of the rules to follow. Returns 0 if no rule is enabled, 1 if none that is relevant, or 2."""
    top, _ = _immediate(machine, layout)
    holding = white.race(machine, job.mission).first if machine.exponential_rules < machine.rules else 1.0
    enabled = 0
    for rule in range(machine.rules):
        kind, factor = layout.kinds[rule], factor_value(layout, layout.factor[rule], state)
        if kind != PAYOFF and model.enabled(machine, rule) and math.copysign(1.0, factor) > 0:
            enabled = max(enabled, 1 + int(projection.relevant[rule] or top != NONE))
        followed = layout.priorities[rule] == layout.priorities[top] if top != NONE else projection.relevant[rule]
        rates[rule] = machine.rates[rule] * factor if followed and machine.rates[rule] > 0 else 0.0
        rates[rule] /= holding if kind == RECOVERY and rates[rule] > 0 else 1.0
    return enabled


@inline
def _look(
    machine: Machine, layout: Layout, projection: Projection, job: _Job, store: _Store, sample: int, rates: Floats
) -> tuple[float, bool]:
    """Work out a representative's rates. Returns its payoff, and whether it is a dead end."""
    state = store.states[sample]
    stop = _stop(machine, job, store, state) if job.payoff == DOWN and not job.mortal else NONE
    evaluated = model.evaluate(machine, state, EVERY_RULE)
    enabled = _rates(machine, layout, projection, job, state, rates)
    for rule in range(0 if evaluated else machine.rules):
        rates[rule] = 0.0
    store.counts[_UNEVEN] |= model.faulted(machine)
    store.counts[_STUCK] |= enabled < 2 and stop == NONE
    store.counts[_WORK] += machine.rules // 4
    model.forgive(machine)
    dead_end = enabled == 0 and stop == NONE and job.cause == len(job.tracked) - 1
    return machine.rates[job.payoff] if job.payoff >= 0 else 1.0 if stop == TARGET or dead_end else 0.0, bool(dead_end)


@inline
def _sign(store: _Store, node: int, first: int) -> float:
    """Compare a representative's ways out with those of the node's last. Returns the sum of their rates."""
    signature, total = np.uint64(0), 0.0
    for edge in range(first, store.counts[_EDGES]):
        signature += scramble(choice_key(store.edges[edge, 1]) + np.uint64(store.edges[edge, 2]))
        total += store.rates[edge] if store.edges[edge, 2] != node else 0.0
    store.counts[_UNEVEN] |= store.expanded[node] > 0 and signature != store.signatures[node]
    store.signatures[node] = signature
    store.expanded[node] += 1
    return total


@inline
def _weigh(job: _Job, store: _Store, sample: int, first: int, payoff: float) -> None:
    node, total = store.nodes[sample], _TYPICAL_TILT / job.mission
    for edge in range(first, store.counts[_EDGES]):
        total += store.rates[edge]
    weight = max(math.exp(store.scores[sample] - store.best[node]), _LEAST_WEIGHT) / total
    for edge in range(first, store.counts[_EDGES]):
        store.rates[edge] *= weight
    store.weights[node] += weight
    store.payoffs[node] += weight * payoff


@kernel
def _explore(machine: Machine, layout: Layout, projection: Projection, job: _Job, store: _Store, rates: Floats) -> None:
    counts, room = store.counts, len(rates) + 1
    while counts[_QUEUED] > 0 and counts[_WORK] < job.budget and not model.halted(machine):
        free = len(store.keys) - counts[_NODES], len(store.nodes) - counts[_SAMPLES], len(store.rates) - counts[_EDGES]
        if min(free) < room:
            return
        sample = _pop(store)
        node, first, state = store.nodes[sample], counts[_EDGES], store.states[sample]
        if store.expanded[node] >= job.samples:
            continue
        payoff, dead_end = (
            _look(machine, layout, projection, job, store, sample, rates) if node != START else (0.0, False)
        )
        if dead_end and job.mortal:
            _add_edge(store, first, node, NONE, TARGET, NONE, EVER)
        hash_afresh(layout, projection, store.sums, state)
        for rule in range(len(job.chances) if node == START else machine.rules):
            rate = job.chances[rule] if node == START else rates[rule]
            if rate > 0:
                group = rule if node == START else class_of(layout, projection, rule, state)
                target = _successor(machine, layout, projection, job, store, sample, rule)
                _add_edge(store, first, node, group, target, rule, rate)
        total = _sign(store, node, first) + _TYPICAL_TILT / job.mission
        for edge in range(first, counts[_EDGES]):
            target, step = store.edges[edge, 2], min(math.log(_ORDERS * store.rates[edge] / total), _COMMON_STEP)
            score = store.scores[sample] + (step if job.mission < EVER else max(step, _LEAST_STEP))
            store.depths[target] = store.depths[target] or store.depths[node] + 1
            if _wants(job, store, target, score):
                _successor(machine, layout, projection, job, store, sample, store.edges[edge, 3])
                _push(job, store, target, score)
        _weigh(job, store, sample, first, payoff)


def _new_store(prepared: Prepared, nodes: int, samples: int, room: int) -> _Store:
    width = prepared.model.width
    samples, nodes = min(nodes * (samples + 1), _SAMPLE_BYTES // (4 * width)) + 2 * room, nodes + 2 * room
    edges = samples * _EDGES_PER_SAMPLE
    store = _Store(
        counts=np.zeros(_STUCK + 1, np.int64),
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
    store.counts[[_NODES, _SAMPLES, _QUEUED]] = FIRST_NODE, 1, 1
    store.best[START] = 0.0
    return store


def _chain(store: _Store) -> Chain:
    nodes, count = store.counts[_NODES], store.counts[_EDGES]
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
        even=not store.counts[_UNEVEN],
        stuck=bool(store.counts[_STUCK]),
    )


class Effort(NamedTuple):
    nodes: int
    samples: int  # of each node
    work: int  # rules fired, in all


def explore(prepared: Prepared, part: Part, level: Level, mission: float, mortal: bool, effort: Effort) -> Chain:
    """If the model is `mortal`, paths end at its stops."""
    projection = level.projection
    unseen = np.cumsum(np.append(0, projection.colours[prepared.stop_slots] == 0))
    tracked = np.append(np.diff(unseen[prepared.stop_slots_at]) == 0, True)
    chances = np.array([start.high for start in prepared.model.starts])
    machine, gauge = prepared.machines()
    job = _Job(
        part.cause,
        part.payoff,
        mortal,
        mission,
        effort.samples,
        effort.work,
        level.cone,
        tracked,
        prepared.starts,
        chances,
        gauge,
    )
    rates = np.zeros(max(len(prepared.kinds), len(chances)))
    store = _new_store(prepared, effort.nodes, effort.samples, len(rates) + 1)
    _explore(machine, prepared.layout, projection, job, store, rates)
    return _chain(store)
