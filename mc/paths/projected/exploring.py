"""Explores the chain that a projection makes of a model, likeliest states first.

Each projected state, or *node*, has a few representatives, which are real states. Its rates are the means of theirs,
each weighted by the chance of the way to it times its holding time.
"""

import math
from typing import NamedTuple

import numpy as np

from mc.paths.projected.chains import START, TARGET, Chain
from mc.paths.projected.layout import NONE, Layout, Part, Prepared
from mc.paths.projected.projections import Level, Projection, class_of, hash_afresh
from mc.paths.projected.store import (
    DESTINATION,
    EDGES,
    NODES,
    QUEUED,
    RULE,
    SAMPLES,
    TYPICAL_TILT,
    WORK,
    Job,
    Store,
    add_edge,
    chain_of,
    compare_exits,
    new_store,
    pop,
    push,
    wants,
    weigh,
)
from mc.paths.projected.successors import examine, successor_node
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import Floats, kernel
from sysmodel.compile.machine import Machine
from sysmodel.measures import EVER

# A state's score adds log(_ORDERS * chance) for each step to it, since common steps lead there in many orders.
_ORDERS = 8.0
_COMMON_STEP = -0.01  # the most that a step adds, so that nearer states still come first
_LEAST_STEP = math.log(0.01)  # with no deadline, a rare step is not put off for long


@kernel
def _explore(machine: Machine, layout: Layout, projection: Projection, job: Job, store: Store, rates: Floats) -> None:
    counts, room = store.counts, len(rates) + 1
    while counts[QUEUED] > 0 and counts[WORK] < job.budget and not model.halted(machine):
        free = len(store.keys) - counts[NODES], len(store.nodes) - counts[SAMPLES], len(store.rates) - counts[EDGES]
        if min(free) < room:
            return
        sample = pop(store)
        node, first, state = store.nodes[sample], counts[EDGES], store.states[sample]
        if store.expanded[node] >= job.samples:
            continue
        payoff, dead_end = 0.0, False
        if node != START:
            payoff, dead_end = examine(machine, layout, projection, job, store, sample, rates)
        if dead_end and job.mortal:
            add_edge(store, first, node, NONE, TARGET, NONE, EVER)
        hash_afresh(layout, projection, store.sums, state)
        for rule in range(len(job.chances) if node == START else machine.rules):
            rate = job.chances[rule] if node == START else rates[rule]
            if rate > 0:
                group = rule if node == START else class_of(layout, projection, rule, state)
                target = successor_node(machine, layout, projection, job, store, sample, rule)
                add_edge(store, first, node, group, target, rule, rate)
        total = compare_exits(store, node, first) + TYPICAL_TILT / job.mission
        for edge in range(first, counts[EDGES]):
            target = store.edges[edge, DESTINATION]
            step = min(math.log(_ORDERS * store.rates[edge] / total), _COMMON_STEP)
            score = store.scores[sample] + (step if job.mission < EVER else max(step, _LEAST_STEP))
            store.depths[target] = store.depths[target] or store.depths[node] + 1
            if wants(job, store, target, score):
                successor_node(machine, layout, projection, job, store, sample, store.edges[edge, RULE])
                push(job, store, target, score)
        weigh(job, store, sample, first, payoff)


class Effort(NamedTuple):
    nodes: int
    samples: int  # of each node
    work: int  # rules fired, in all


def explore(prepared: Prepared, part: Part, level: Level, mission: float, mortal: bool, effort: Effort) -> Chain:
    """If the model is `mortal`, paths end at its stops."""
    projection = level.projection
    # A cause is tracked if the projection keeps every slot that it reads. The last, the dead end, always is.
    unseen = np.cumsum(np.append(0, projection.colours[prepared.stop_slots] == 0))
    tracked = np.append(np.diff(unseen[prepared.stop_slots_at]) == 0, True)
    chances = np.array([start.high for start in prepared.model.starts])
    machine, gauge = prepared.machines()
    job = Job(
        cause=part.cause,
        payoff=part.payoff,
        mortal=mortal,
        mission=mission,
        samples=effort.samples,
        budget=effort.work,
        cone=level.cone,
        tracked=tracked,
        starts=prepared.starts,
        chances=chances,
        gauge=gauge,
    )
    rates = np.zeros(max(len(prepared.kinds), len(chances)))
    store = new_store(prepared, effort.nodes, effort.samples, len(rates) + 1)
    _explore(machine, prepared.layout, projection, job, store, rates)
    return chain_of(store)
