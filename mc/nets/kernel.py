"""Runs a timed net once. A firing looks again only at the transitions that read the places it changed."""

from typing import NamedTuple

from mc.nets import queues
from mc.nets.queues import ABSENT, Choices, Heap
from mc.statistics import streams
from mc.statistics.hazards import EXPONENTIAL, Laws, draw
from sysmodel.compile.kernel import Floats, Ints, Longs, Words, inline, kernel

IMMEDIATE, RACING, HOLDING = range(3)
# A transition's row. Its arcs run from TESTS to TAKES, to GIVES, to END.
KIND, PRIORITY, SERVERS, LAW, TESTS, TAKES, GIVES, END = range(8)
WEIGHT, SCALE = range(2)
AREA, SINCE, DEPARTURES = range(3)
DONE, FULL, LOOPING, CANCELLED = range(4)
EVENTS, LAST, CANCEL = range(3)


class Tables(NamedTuple):
    transitions: Ints  # (transitions, 8)
    numbers: Floats  # (transitions, 2): WEIGHT, and the SCALE of its law
    arcs: Ints  # (arcs, 2): a place and a weight w. A test wants w or more, or if w is negative, fewer than -w
    starts: Ints  # for each place, into `readers`
    readers: Ints
    initial: Longs
    laws: Laws
    patience: int  # firings at one moment, past which they are a loop


class State(NamedTuple):
    marking: Longs
    records: Floats  # (places, 3): AREA under the marking, SINCE when it has stood, and DEPARTURES
    firings: Floats
    busy: Longs  # firings in progress; for an exponential race, its servers at work
    heap: Heap
    choices: Choices
    generator: Words
    counts: Longs  # EVENTS, the LAST transition, and a request to CANCEL


@inline
def _degree(net: Tables, state: State, t: int) -> int:
    """How many firings the marking would allow at once, up to the servers."""
    row = net.transitions[t]
    degree = int(row[SERVERS]) if row[KIND] == RACING else 1
    for arc in range(row[TESTS], row[TAKES]):
        held, weight = state.marking[net.arcs[arc, 0]], net.arcs[arc, 1]
        if held < weight if weight > 0 else held >= -weight:
            return 0
        if degree > 1 and weight > 0:
            degree = min(degree, held if weight == 1 else held // weight)
    return degree


@inline
def _time(net: Tables, state: State, t: int) -> float:
    return float(draw(net.laws, net.transitions[t, LAW], state.generator) * net.numbers[t, SCALE])


@inline
def _review(net: Tables, state: State, t: int, now: float) -> None:
    row, degree = net.transitions[t], _degree(net, state, t)
    if row[KIND] != RACING:
        able = degree > 0 and state.busy[t] < row[SERVERS]
        if able and state.choices.leaves[t] == ABSENT:
            queues.enter(state.choices, t, row[PRIORITY], net.numbers[t, WEIGHT])
        elif not able and state.choices.leaves[t] != ABSENT:
            queues.leave(state.choices, t)
    elif degree != state.busy[t]:
        state.busy[t], at = degree, state.heap.places[t]
        if degree == 0:
            queues.remove(state.heap, at)
        elif at == ABSENT:
            queues.push(state.heap, now + _time(net, state, t) / degree, 2 * t)
        elif net.laws.kinds[row[LAW]] == EXPONENTIAL:
            queues.settle(state.heap, at, now + _time(net, state, t) / degree, 2 * t)


@inline
def _move(net: Tables, state: State, t: int, first: int, last: int, now: float) -> None:
    """Take and give tokens along some of a transition's arcs, and then review what reads those places."""
    gives = net.transitions[t, GIVES]
    for arc in range(first, last):
        place, weight = net.arcs[arc, 0], net.arcs[arc, 1]
        record = state.records[place]
        record[AREA] += state.marking[place] * (now - record[SINCE])
        record[SINCE] = now
        record[DEPARTURES] += weight if arc < gives else 0
        state.marking[place] += -weight if arc < gives else weight
    for arc in range(first, last):
        for at in range(net.starts[net.arcs[arc, 0]], net.starts[net.arcs[arc, 0] + 1]):
            _review(net, state, net.readers[at], now)


@inline
def _begin(net: Tables, state: State) -> None:
    state.heap.size[0] = state.choices.size[0] = 0
    for place in range(len(net.initial)):
        state.marking[place], state.records[place, SINCE] = net.initial[place], 0.0
    for t in range(len(state.busy)):
        state.busy[t], state.heap.places[t], state.choices.leaves[t] = 0, ABSENT, ABSENT
    for t in range(len(state.busy)):
        if net.transitions[t, SERVERS] > 0:
            _review(net, state, t, 0.0)


@inline
def _until(net: Tables, state: State, now: float, end: float) -> int:
    heap, moment = state.heap, 0
    while state.choices.size[0] > 0 or (heap.size[0] > 0 and heap.times[0] <= end):
        if state.choices.size[0] > 0:
            t = (
                queues.pick(state.choices, streams.uniform(state.generator))
                if state.choices.size[0] > 1
                else state.choices.members[0]
            )
            first = net.transitions[t, TAKES]
            last = net.transitions[t, END]
            moment = moment + 1
            if net.transitions[t, KIND] == HOLDING:
                state.busy[t], last = state.busy[t] + 1, net.transitions[t, GIVES]
                queues.push(heap, now + _time(net, state, t), 2 * t + 1)
            else:
                state.firings[t] += 1
        else:
            entry = heap.entries[0]
            moment = moment + 1 if heap.times[0] == now else 0
            now = heap.times[0]
            t, raced = entry >> 1, entry & 1 == 0
            first, last = net.transitions[t, TAKES if raced else GIVES], net.transitions[t, END]
            state.busy[t], state.firings[t] = 0 if raced else state.busy[t] - 1, state.firings[t] + 1
            queues.remove(heap, 0)
        _move(net, state, t, first, last, now)
        if net.transitions[t, KIND] != IMMEDIATE:
            _review(net, state, t, now)
        state.counts[EVENTS], state.counts[LAST] = state.counts[EVENTS] + 1, t
        if moment > net.patience or state.counts[CANCEL] or heap.size[0] + len(state.busy) >= len(heap.times):
            return LOOPING if moment > net.patience else CANCELLED if state.counts[CANCEL] else FULL
    return DONE


@kernel
def run(net: Tables, state: State, key: Words, number: int, warmup: float, mission: float) -> int:
    """One replication, which leaves the `records` and `firings` of the time after the warm-up."""
    streams.begin(state.generator, key, number)
    _begin(net, state)
    for stage in range(0 if warmup > 0 else 1, 2):
        start, end = (0.0, warmup) if stage == 0 else (warmup, mission)
        for record in state.records:
            record[AREA], record[SINCE], record[DEPARTURES] = 0.0, start, 0.0
        for t in range(len(state.firings)):
            state.firings[t] = 0.0
        outcome = _until(net, state, start, end)
        if outcome != DONE:
            return outcome
    for place in range(len(state.marking)):
        state.records[place, AREA] += state.marking[place] * (mission - state.records[place, SINCE])
    return DONE
