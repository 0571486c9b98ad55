"""A Petri net as the arrays of the event kernel."""

import numpy as np

from mc.nets import kernel
from mc.nets.kernel import HOLDING, IMMEDIATE, RACING, State, Tables
from mc.nets.queues import Choices, Heap
from mc.statistics import hazards
from sysmodel import limits
from sysmodel.compile.program import private
from sysmodel.delays import Delay
from sysmodel.petri.elements import UNLIMITED
from sysmodel.petri.net import PetriNet


def tables(net: PetriNet) -> Tables:
    """A transition of rate or weight 0 gets no servers and no tests, so that it is never looked at."""
    laws: dict[Delay | None, int] = {None: 0}
    rows, numbers, arcs, tested = [], [], list[tuple[int, int]](), []
    for t, own in enumerate(net.transitions):
        kind = IMMEDIATE if own.timing is None else HOLDING if own.holds else RACING
        able = own.timing != 0 and (own.weight > 0 or kind == RACING)
        taken = dict(own.inputs)
        first = len(arcs)
        if able:
            arcs += own.inputs
            arcs += [(place, -weight) for place, weight in own.inhibitors]
            for place, weight in own.outputs:
                if (most := net.places[place].capacity) < UNLIMITED and (gain := weight - taken.get(place, 0)) > 0:
                    arcs.append((place, -max(most - gain + 1, 0)))
            tested += [(place, t) for place, _ in arcs[first:]]
        takes = len(arcs)
        law = laws.setdefault(own.timing, len(laws)) if isinstance(own.timing, Delay) else 0
        arcs += own.inputs + own.outputs
        rows.append((kind, own.priority, own.servers * able, law, first, takes, takes + len(own.inputs), len(arcs)))
        numbers.append((own.weight, 1 / own.timing if isinstance(own.timing, float) and own.timing else 1.0))
    pairs = np.array(tested, np.int32).reshape(-1, 2)
    return Tables(
        np.array(rows, np.int32).reshape(-1, kernel.END + 1),
        np.array(numbers).reshape(-1, 2),
        np.array(arcs, np.int32).reshape(-1, 2),
        np.append(0, np.cumsum(np.bincount(pairs[:, 0], minlength=len(net.places)))).astype(np.int32),
        pairs[np.argsort(pairs[:, 0], kind="stable"), 1],
        np.array([place.tokens for place in net.places], np.int64),
        hazards.tabulate(list(laws)),
        limits.INSTANT_FIRINGS + 100 * len(rows) + sum(place.tokens for place in net.places),
    )


def new_state(net: Tables, room: int) -> State:
    """With room for so many firings in progress."""
    places, count = len(net.initial), len(net.transitions)
    widths = [(count >> level) + 2 for level in range(count.bit_length() + 1)]
    nodes, size = sum(widths), 2 * count + room
    heap = Heap(private(size, np.float64), private(size, np.int32), private(count, np.int32), private(1, np.int64))
    choices = Choices(
        private(nodes, np.int32),
        private(nodes, np.float64),
        np.cumsum([0, *widths]),
        private(count, np.int32),
        private(count, np.int32),
        private(1, np.int64),
    )
    marking = private(places, np.int64)
    records = private(3 * places, np.float64).reshape(-1, 3)
    firings, busy = private(count, np.float64), private(count, np.int64)
    return State(marking, records, firings, busy, heap, choices, private(4, np.uint64), private(3, np.int64))
