"""The most likely part of a model's state space, explored best first.

The sampler steers by it, and `survey` looks in it for what is wrong with the model. A state that
has been reached but not expanded is on the frontier.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mc.paths import white
from sysmodel.compile import machine as model
from sysmodel.compile import states
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, inline, kernel, longer, working_time
from sysmodel.compile.machine import ALIVE, EVERY_RULE, FAULTY, Machine
from sysmodel.compile.program import Program
from sysmodel.compile.states import StateTable

FRONTIER = -1
EDGES, QUEUED, ZERO_RATES = 0, 1, 2

_EDGES_PER_STATE = 6
_KEY_BYTES = 64 * 2**20
_TYPICAL_TILT = 3.0  # times 1 / T: what a path loses in its score for the time that it takes


class Graph(NamedTuple):
    table: StateTable
    # For each state:
    cause: Ints  # ALIVE, or why the model stops there
    first: Ints  # its first edge, or FRONTIER
    last: Ints  # one past its last edge
    kind: Ints  # white.SLOW, QUICK or GENERAL
    total: Floats  # the sum of its edges' rates
    score: Floats  # the log of the chance of the likeliest way to it
    # For each edge:
    target: Ints
    rule: Ints
    steps: Floats  # (edges, 4): a white.Step
    counts: Longs  # EDGES, QUEUED, ZERO_RATES


class Findings(NamedTuple):
    fired: Flags  # (rules,)
    watched: Ints  # (watches,): the first state that met each, or -1


class _Work(NamedTuple):
    queue_scores: Floats
    queue_states: Ints
    state: Ints
    successor: Ints
    values: Floats


class Explorer:
    """Grows a graph for one mission time. The model's starts are its first states."""

    def __init__(self, program: Program, mission: float) -> None:
        self.program, self.mission, self._seconds = program, mission, 0.0
        rule_model = program.model
        index = np.zeros(0, np.int32)
        real = np.zeros(0)
        table = states.new_table(states.packing(rule_model), 0)
        steps, counts = np.zeros((0, 4)), np.zeros(3, np.int64)
        self.graph = Graph(table, index, index, index, index, real, real, index, index, steps, counts)
        self.findings = Findings(np.zeros(len(program.rules), np.bool_), np.full(len(rule_model.watches), -1, np.int32))
        state = np.zeros(rule_model.width, np.int32)
        self._work = _Work(real, index, state, state.copy(), np.zeros(len(rule_model.watches)))

    @property
    def size(self) -> int:
        return int(self.graph.table.size[0])

    @property
    def complete(self) -> bool:
        return not self.frontier.any()

    @property
    def cannot_fail(self) -> bool:
        """Whether every reachable state is explored, and alive."""
        return self.complete and bool((self.graph.cause[: self.size] == ALIVE).all())

    @property
    def frontier(self) -> Flags:
        found: Flags = (self.graph.first[: self.size] == FRONTIER) & (self.graph.cause[: self.size] == ALIVE)
        return found

    def affordable(self, size: int, seconds: float) -> int:
        """That size, or what the graph would reach in so many more seconds at its pace so far."""
        return int(min(size, self.size * (1 + seconds / self._seconds))) if self._seconds else size

    def grow(self, size: int) -> None:
        """Explore until about `size` states are known, or all of them."""
        old, starts = self.graph, self.program.model.starts
        size = min(size, _KEY_BYTES // old.table.keys[0].nbytes) + len(starts) + len(self.program.rules)
        if size <= len(old.cause):
            return
        edges = _EDGES_PER_STATE * size
        lengths = dict.fromkeys(("cause", "first", "last", "kind", "total", "score"), size)
        lengths.update(target=edges, rule=edges, steps=edges)
        arrays: dict[str, Any] = {name: longer(getattr(old, name), length) for name, length in lengths.items()}
        self.graph = old._replace(table=states.grown(old.table, size), **arrays)
        self._work = self._work._replace(
            queue_scores=longer(self._work.queue_scores, edges + len(starts)),
            queue_states=longer(self._work.queue_states, edges + len(starts)),
        )
        fresh = starts if self.size == 0 else ()
        vectors = np.array([start.state for start in fresh], np.int32).reshape(-1, self.program.model.width)
        chances = np.array([start.high for start in fresh], np.float64)
        machine, began = self.program.machine(), working_time()
        _explore(machine, self.graph, self.findings, self._work, vectors, chances, self.mission)
        self._seconds += working_time() - began
        self.program.check(machine)


@inline
def _push(graph: Graph, work: _Work, number: int) -> None:
    at, score = graph.counts[QUEUED], graph.score[number]
    graph.counts[QUEUED] += 1
    while at > 0 and work.queue_scores[(at - 1) // 2] < score:
        parent = (at - 1) // 2
        work.queue_scores[at], work.queue_states[at] = work.queue_scores[parent], work.queue_states[parent]
        at = parent
    work.queue_scores[at], work.queue_states[at] = score, number


@inline
def _pop(graph: Graph, work: _Work) -> int:
    best = work.queue_states[0]
    graph.counts[QUEUED] -= 1
    size = graph.counts[QUEUED]
    score, number, at = work.queue_scores[size], work.queue_states[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and work.queue_scores[child + 1] > work.queue_scores[child]:
            child += 1
        if work.queue_scores[child] <= score:
            break
        work.queue_scores[at], work.queue_states[at] = work.queue_scores[child], work.queue_states[child]
        at = child
    work.queue_scores[at], work.queue_states[at] = score, number
    return int(best)


@inline
def _reach(machine: Machine, graph: Graph, findings: Findings, work: _Work, state: Ints, score: float) -> int:
    """Note a way to a state, and return the state's number."""
    known = graph.table.size[0]
    number = states.intern(graph.table, state)
    if number == known:
        graph.cause[number], graph.score[number] = model.classify(machine, state), -math.inf
        graph.first[number] = graph.last[number] = FRONTIER
        if len(findings.watched) > 0 and model.watch(machine, state, work.values):
            for w in range(len(findings.watched)):
                if work.values[w] != 0 and findings.watched[w] < 0:
                    findings.watched[w] = number
    if graph.cause[number] == ALIVE and graph.first[number] == FRONTIER and score > graph.score[number]:
        graph.score[number] = score
        _push(graph, work, number)
    return number


@inline
def _expand(machine: Machine, graph: Graph, findings: Findings, work: _Work, number: int, mission: float) -> None:
    states.unpack(graph.table.packing, graph.table.keys[number], work.state)
    if not model.evaluate(machine, work.state, EVERY_RULE):
        return
    if model.dead_end(machine):
        graph.cause[number] = len(machine.pruned) - 1
        return
    race = white.race(machine, mission)
    graph.kind[number], graph.total[number] = race.kind, race.faults + race.others
    graph.first[number] = edge = graph.counts[EDGES]
    base = graph.score[number] - math.log(graph.total[number] + _TYPICAL_TILT / mission)
    for rule in range(machine.rules):
        findings.fired[rule] |= model.enabled(machine, rule)
        if machine.rates[rule] == 0:
            graph.counts[ZERO_RATES] += model.enabled(machine, rule)
        elif model.fire(machine, work.state, rule, work.successor) != FAULTY:
            step = white.step(machine, race, rule, mission)
            graph.target[edge] = _reach(machine, graph, findings, work, work.successor, base + math.log(step.rate))
            graph.rule[edge] = rule
            graph.steps[edge, 0], graph.steps[edge, 1], graph.steps[edge, 2], graph.steps[edge, 3] = step
            edge += 1
    graph.last[number] = graph.counts[EDGES] = edge


@kernel
def _explore(
    machine: Machine, graph: Graph, findings: Findings, work: _Work, starts: Ints, chances: Floats, mission: float
) -> None:
    for i in range(len(chances)):
        _reach(machine, graph, findings, work, starts[i], math.log(chances[i]))
    while graph.counts[QUEUED] > 0 and not model.halted(machine):
        if min(states.room(graph.table), len(graph.target) - graph.counts[EDGES]) < machine.rules:
            return
        number = _pop(graph, work)
        if graph.first[number] == FRONTIER and graph.cause[number] == ALIVE:
            _expand(machine, graph, findings, work, number, mission)
