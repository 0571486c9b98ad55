"""Explores a Markov rule model into a sparse chain."""

from typing import NamedTuple

import numpy as np

from exact.markov.chain import SINKS, Chain
from exact.markov.vanishing import without_vanishing
from sysmodel import limits
from sysmodel.compile import machine as model
from sysmodel.compile import states
from sysmodel.compile.kernel import Floats, Ints, Longs, inline, kernel, longer
from sysmodel.compile.machine import ALIVE, EVERY_RULE, FAULTY, Machine
from sysmodel.compile.program import Program
from sysmodel.compile.states import StateTable
from sysmodel.errors import Location, ModelError, TooManyStates
from sysmodel.rules.model import RuleModel

# What is known of a state. An unexpanded one has no edges, so it absorbs, as a prune state does.
_UNEXPANDED, _UP, _DOWN, _PRUNED = range(4)
# In a chain that ends at failure, all failures are one state, and so are all prune states.
_FAILED, _CUT = -1, -2
_CURSOR, _EDGES = range(2)
_FIRST_ROOM = 1024  # states and edges
_BYTES_PER_STATE = 32  # beside its key
_BYTES_PER_EDGE = 24  # a target and a rate, in the work arrays and again in the chain


class _Work(NamedTuple):
    table: StateTable
    status: Ints
    first: Longs
    degree: Ints
    score: Floats  # the chance of the likeliest way to each state, if the chain is to be truncated
    targets: Ints
    rates: Floats
    place: Longs
    state: Ints
    successor: Ints


@inline
def _expand(machine: Machine, work: _Work, x: int, absorbing: bool, mission_rate: float) -> None:
    """List the edges of state x. When truncating, the mission's end competes with them at `mission_rate`, 1 / T."""
    states.unpack(work.table.packing, work.table.keys[x], work.state)
    cause = model.classify(machine, work.state)
    if cause == ALIVE:
        work.status[x] = _UP
    else:
        work.status[x] = _PRUNED if cause >= 0 and machine.pruned[cause] else _DOWN
    work.first[x] = edge = work.place[_EDGES]
    if (
        work.status[x] == _PRUNED
        or (absorbing and cause != ALIVE)
        or not model.evaluate(machine, work.state, EVERY_RULE)
    ):
        return
    if model.dead_end(machine):
        work.status[x] = _DOWN
    total = mission_rate
    for rule in range(machine.rules):
        rate = machine.rates[rule]
        if rate == 0 or model.fire(machine, work.state, rule, work.successor) == FAULTY:
            continue
        cause = model.classify(machine, work.successor) if absorbing else ALIVE
        y = states.intern(work.table, work.successor) if cause < 0 else _CUT if machine.pruned[cause] else _FAILED
        if y != x:
            rate = rate if rule < machine.exponential_rules else rate / model.recovery_moments(machine, rule)[0]
            work.targets[edge], work.rates[edge] = y, rate
            edge, total = edge + 1, total + rate
    work.degree[x] = edge - work.first[x]
    work.place[_EDGES] = edge
    for e in range(work.first[x], edge if mission_rate > 0 else 0):
        if work.targets[e] >= 0:
            work.score[work.targets[e]] = max(work.score[work.targets[e]], work.score[x] * work.rates[e] / total)


@kernel
def _explore(machine: Machine, work: _Work, absorbing: bool, mission_rate: float, least: float, most: int) -> bool:
    """Expand every state that scores at least `least`. False if there is no room, or there are `most` states."""
    while work.place[_CURSOR] < work.table.size[0] and not model.halted(machine):
        x = work.place[_CURSOR]
        if work.status[x] == _UNEXPANDED and (least == 0 or work.score[x] >= least):
            room = min(states.room(work.table), len(work.targets) - work.place[_EDGES])
            if room < machine.rules or work.table.size[0] > most:
                return False
            _expand(machine, work, x, absorbing, mission_rate)
        work.place[_CURSOR] += 1
    return True


@kernel
def _compress(work: _Work, rows: Longs, targets: Ints, rates: Floats) -> None:
    """Put the rows in order. The sinks for failure and pruning become the last two states."""
    size = work.table.size[0]
    for x in range(size):
        for i in range(work.degree[x]):
            y = work.targets[work.first[x] + i]
            targets[rows[x] + i] = y if y >= 0 else size - 1 - y
            rates[rows[x] + i] = work.rates[work.first[x] + i]


def _with_room(work: _Work, rules: int) -> _Work:
    if len(work.status) - work.table.size[0] < rules:
        size = 2 * len(work.status) + 2 * rules
        status, first, degree, score = (longer(a, size) for a in (work.status, work.first, work.degree, work.score))
        work = work._replace(
            table=states.grown(work.table, size), status=status, first=first, degree=degree, score=score
        )
    if len(work.targets) - work.place[_EDGES] < rules:
        size = 2 * len(work.targets) + 2 * rules
        work = work._replace(targets=longer(work.targets, size), rates=longer(work.rates, size))
    return work


def _bytes(work: _Work) -> int:
    return int(
        work.table.size[0] * (work.table.keys[0].nbytes + _BYTES_PER_STATE) + _BYTES_PER_EDGE * work.place[_EDGES]
    )


def _growth(rule_model: RuleModel, work: _Work) -> str:
    """Names the variable with no stated limit that has grown most by the last state found."""
    last = states.state_at(work.table, int(work.table.size[0]) - 1)
    values = zip(rule_model.elements(), last, rule_model.starts[0].state, strict=True)
    grown = [
        (value - start, value, v.element_name(i)) for (v, i), value, start in values if v.high == limits.STATE_VALUE
    ]
    gain, value, name = max(grown, default=(0, 0, ""))
    return f", and may be unbounded: {name} has reached {value:,}" if gain > 1 else ""


@kernel
def _measure(machine: Machine, work: _Work, numbers: Longs, values: Floats) -> None:
    for row, x in enumerate(numbers):
        if x < work.table.size[0]:
            states.unpack(work.table.packing, work.table.keys[x], work.state)
            model.measure(machine, work.state, values[row])


def build_chain(
    program: Program, *, absorbing: bool, most: int, truncate_for: float | None = None, measured: bool = False
) -> tuple[Chain, Floats]:
    """The reachable chain, and if it is `measured`, each state's statistics.

    Unless it is `absorbing`, rules go on firing in death states.
    With `truncate_for`, a mission time, the likeliest `most` states are kept rather than refusing more.
    Recoveries are read as exponential.
    """
    rule_model = program.model
    machine = program.machine()
    packed = states.packing(rule_model)
    count = len(rule_model.starts)
    table = states.new_table(packed, count)
    table.keys[:count] = states.start_keys(rule_model, packed)
    table.size[0] = count
    marks = np.zeros(count, np.int32)
    vector = np.zeros(rule_model.width, np.int32)
    scores = np.array([start.high for start in rule_model.starts])
    edges = (np.zeros(0, np.int32), np.zeros(0))
    work = _Work(
        table, marks, marks.astype(np.int64), marks.copy(), scores, *edges, np.zeros(2, np.int64), vector, vector.copy()
    )
    work = _with_room(work, _FIRST_ROOM)
    mission_rate, least = (0.0, 0.0) if truncate_for is None else (1 / truncate_for, 0.5)
    while True:
        finished = _explore(machine, work, absorbing, mission_rate, least, most)
        try:
            program.check(machine, past_stops=not absorbing)
        except ModelError as error:
            if not absorbing:
                error.hint += " For availability, rules go on firing in death states."
            raise
        size = int(work.table.size[0])
        if size > most or _bytes(work) > limits.CHAIN_BYTES:
            if truncate_for is None:
                limit = f"{most:,} states" if size > most else f"{limits.CHAIN_BYTES / 2**30:g} GB"
                raise TooManyStates(
                    f"the chain is larger than {limit}{_growth(rule_model, work)}", Location(rule_model.name)
                )
            break
        if not finished:
            work = _with_room(work, machine.rules)
        elif least == 0 or work.status[:size].all():
            break
        else:
            least = float(work.score[:size][work.status[:size] == _UNEXPANDED].max()) / 4
            work.place[_CURSOR] = 0
    chain, numbers = without_vanishing(_finish(work, scores))
    values = np.zeros((chain.size, len(rule_model.statistics) if measured else 0))
    if measured:
        _measure(machine, work, numbers, values)
        program.check(machine)
    return chain, values


def _finish(work: _Work, starts: Floats) -> Chain:
    size, edges = int(work.table.size[0]), int(work.place[_EDGES])
    rows = np.concatenate([[0], np.cumsum(work.degree[:size], dtype=np.int64), [edges, edges]])
    targets, rates = np.empty(edges, np.int32), np.empty(edges)
    _compress(work, rows, targets, rates)
    status = np.concatenate([work.status[:size], [_DOWN, _PRUNED]])
    unknown = (status == _PRUNED) | (status == _UNEXPANDED)
    unknown[-1] = bool((targets == size + 1).any())
    return Chain(rows, targets, rates, status == _DOWN, unknown, longer(starts, size + SINKS))
