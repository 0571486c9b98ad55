"""Failure sequences in the model's own names: the likeliest ones, and the one with the fewest faults."""

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mc.paths import white
from mc.paths.explored import crossing
from mc.paths.explored.graph import FRONTIER, Explorer
from mc.paths.explored.zero_variance import Approximation
from sysmodel.compile import machine as model
from sysmodel.compile import states
from sysmodel.compile.kernel import Floats, Ints, Longs, inline, kernel, longer
from sysmodel.compile.machine import ALIVE, EVERY_RULE, FAULTY, Machine
from sysmodel.compile.program import Program
from sysmodel.compile.states import StateTable
from sysmodel.errors import LimitError, Location
from sysmodel.limits import CHAIN_STATES

_SHOWN = 5  # sequences
_CANDIDATES = 20  # that they are picked from
_PATHS_TRIED = 3000


class Failure(NamedTuple):
    cause: str
    steps: list[str]
    probability: float | None = None  # White's upper bound for this path alone


def _steps(program: Program, table: StateTable, visited: Sequence[int], rules: Sequence[int]) -> list[str]:
    vectors = [states.state_at(table, number) for number in visited]
    changes = (program.model.describe(after, since=before, most=8) for before, after in itertools.pairwise(vectors))
    names = (program.rules[rule].name for rule in rules)
    return [f"{change} ({name})" if name else change for change, name in zip(changes, names, strict=True)]


@kernel
def _crossed(exits: Floats, mission: float, scratch: Floats, terms: Floats) -> float:
    count, reach = crossing.expand(exits, len(exits), mission, scratch, terms, False)
    return crossing.crossed(terms, count, reach, len(exits), 1.0)


def likeliest(explorer: Explorer, approximation: Approximation) -> list[Failure]:
    """The likeliest paths that repeat no state, among the explored states. Searched best first, by h."""
    graph, program, mission = explorer.graph, explorer.program, explorer.mission
    queue: list[tuple[float, int, float, tuple[int, ...], tuple[int, ...]]] = [
        (-start.high * approximation.values[x], x, start.high, (x,), ()) for x, start in enumerate(program.model.starts)
    ]
    heapq.heapify(queue)
    found: list[tuple[float, tuple[int, ...], tuple[int, ...]]] = []
    for _ in range(_PATHS_TRIED):
        if not queue or len(found) == _CANDIDATES:
            break
        _, x, chance, visited, edges = heapq.heappop(queue)
        if graph.cause[x] != ALIVE and not program.model.causes[graph.cause[x]].pruned:
            slow = [y for y in visited[:-1] if graph.kind[y] == white.SLOW][: crossing.MOST_STATES]
            scales = iter(mission / k for k in itertools.count(1))
            factors = (
                graph.steps[e, 1] * (next(scales) if y in slow else 1) for y, e in zip(visited, edges, strict=False)
            )
            in_time = _crossed(graph.total[slow], mission, np.zeros(len(slow)), np.zeros(crossing.MOST_TERMS))
            upper = program.model.starts[visited[0]].high * math.prod(factors) * in_time
            found.append((float(upper), visited, edges))
        elif graph.first[x] != FRONTIER:
            for edge in range(graph.first[x], graph.last[x]):
                y = int(graph.target[edge])
                onward = chance * graph.steps[edge, 0] / (graph.total[x] + approximation.tilt)
                if y not in visited and approximation.values[y] > 0:
                    heapq.heappush(queue, (-onward * approximation.values[y], y, onward, (*visited, y), (*edges, edge)))
    return [
        Failure(
            program.model.causes[graph.cause[visited[-1]]].name,
            _steps(program, graph.table, visited, [graph.rule[edge] for edge in edges]),
            min(upper, 1.0),
        )
        for upper, visited, edges in sorted(found, reverse=True)[:_SHOWN]
    ]


class _Search(NamedTuple):
    table: StateTable
    origin: Ints  # (capacity, 2): the state and the rule that first led to each
    place: Longs  # _FAULTS, _LAST, _RECOVERED, _FAULTED, _CAUSE, _PRUNED
    state: Ints
    successor: Ints


_FAULTS, _LAST, _RECOVERED, _FAULTED, _CAUSE, _PRUNED = range(6)
_FULL, _SURVIVES = -1, -2


@inline
def _visit(machine: Machine, search: _Search, x: int, faults: bool, mission: float) -> int:
    """Add a state's successors by faults, or by everything else. Returns its cause of death, or ALIVE."""
    states.unpack(search.table.packing, search.table.keys[x], search.state)
    cause = model.classify(machine, search.state)
    if cause >= 0 and machine.pruned[cause]:
        search.place[_PRUNED] = 1
        return ALIVE
    if cause != ALIVE or not model.evaluate(machine, search.state, EVERY_RULE):
        return max(cause, ALIVE)
    for rule in range(machine.rules):
        wanted = machine.rates[rule] > 0 and white.is_fault(machine, rule, mission) == faults
        if wanted and model.fire(machine, search.state, rule, search.successor) != FAULTY:
            size = search.table.size[0]
            if states.intern(search.table, search.successor) == size:
                search.origin[size, 0], search.origin[size, 1] = x, rule
    return len(machine.pruned) - 1 if model.dead_end(machine) else ALIVE


@kernel
def _search(machine: Machine, search: _Search, most: int, mission: float) -> int:
    """Breadth first in the number of faults: close each layer under recoveries, then fault each of its states."""
    place = search.place
    while not model.halted(machine):
        if states.room(search.table) < machine.rules:
            return _FULL
        if place[_FAULTED] < place[_LAST]:
            _visit(machine, search, place[_FAULTED], True, mission)
            place[_FAULTED] += 1
        elif place[_RECOVERED] < search.table.size[0]:
            place[_CAUSE] = _visit(machine, search, place[_RECOVERED], False, mission)
            if place[_CAUSE] != ALIVE:
                return int(place[_RECOVERED])
            place[_RECOVERED] += 1
        elif place[_FAULTS] == most or place[_LAST] == search.table.size[0]:
            break
        else:
            place[_FAULTS], place[_LAST] = place[_FAULTS] + 1, search.table.size[0]
    return _SURVIVES


def survives(program: Program, faults: int, mission: float) -> tuple[bool | None, Failure | None]:
    """Whether no sequence of so many faults kills the system (None if a prune state hides the answer)."""
    rule_model, machine = program.model, program.machine()
    packed = states.packing(rule_model)
    table = states.new_table(packed, len(rule_model.starts))
    table.keys[:-1], table.size[0] = states.start_keys(rule_model, packed), len(rule_model.starts)
    vector = np.zeros(rule_model.width, np.int32)
    search = _Search(table, np.zeros((0, 2), np.int32), np.zeros(6, np.int64), vector, vector.copy())
    outcome = _FULL
    while outcome == _FULL:
        capacity = 4 * (len(search.table.keys) + len(program.rules))
        if len(search.table.keys) * len(packed.ends) > 4 * CHAIN_STATES:
            message = f"too many states lie within {search.place[_FAULTS]} faults of the start"
            raise LimitError(message, Location(rule_model.name), "Ask about fewer faults.")
        search = search._replace(table=states.grown(search.table, capacity), origin=longer(search.origin, capacity))
        outcome = _search(machine, search, faults, mission)
        program.check(machine)
    if outcome == _SURVIVES:
        return None if search.place[_PRUNED] else True, None
    visited = [outcome]
    rules: list[int] = []
    while visited[0] >= len(rule_model.starts):
        rules.insert(0, int(search.origin[visited[0], 1]))
        visited.insert(0, int(search.origin[visited[0], 0]))
    return False, Failure(rule_model.causes[search.place[_CAUSE]].name, _steps(program, search.table, visited, rules))
