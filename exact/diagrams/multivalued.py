"""A multi-valued decision diagram: each set of dependent variables is one level, with a branch for each pattern.

It is the binary diagram in an order that keeps each set together, read a whole set at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exact.diagrams.building import race
from exact.diagrams.modules import prepare
from exact.diagrams.planning import orders, plan
from exact.diagrams.store import HIGH, LEVEL, LOW
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, kernel
from sysmodel.compile.workers import WorkerPool
from sysmodel.systems.circuit import Circuit


class Levels(NamedTuple):
    """A set has a run of rows in `chances`, and each row has a run in `bits`: one for each of the set's variables."""

    sets: Longs  # for each variable
    places: Longs  # for each variable, its place in its set
    rows: Longs  # (sets + 1,)
    starts: Longs  # for each row, into `bits`
    bits: Flags
    chances: Floats  # (rows, times)


@kernel
def _evaluate(nodes: Ints, sources: Ints, levels: Levels, entered: Flags, values: Floats) -> None:
    for n in range(len(nodes) - 1, 1, -1):
        for side in (LOW, HIGH):
            child = nodes[n, side]
            if child > 1 and levels.sets[sources[nodes[child, LEVEL]]] != levels.sets[sources[nodes[n, LEVEL]]]:
                entered[child] = True
    for n in range(2, len(nodes)):
        own = levels.sets[sources[nodes[n, LEVEL]]]
        for row in range(levels.rows[own], levels.rows[own + 1] if entered[n] else 0):
            at = n
            while at > 1 and levels.sets[sources[nodes[at, LEVEL]]] == own:
                place = levels.places[sources[nodes[at, LEVEL]]]
                at = nodes[at, HIGH if levels.bits[levels.starts[row] + place] else LOW]
            for t in range(values.shape[1]):
                values[n, t] += levels.chances[row, t] * values[at, t]


def chance_of(
    circuit: Circuit, sets: Sequence[tuple[Flags, Floats]], most: int, pool: WorkerPool
) -> tuple[Floats, int]:
    """The chance that the circuit is true at each time, and the size of the diagram.

    `sets` has the patterns and their chances for each set, whose variables follow each other in the circuit.
    """
    widths = [patterns.shape[1] for patterns, _ in sets]
    owners = np.repeat(np.arange(len(sets)), widths)
    heights = [len(patterns) for patterns, _ in sets]

    def together(order: list[int]) -> list[int]:
        first = {owners[variable // 2]: i for i, variable in reversed(list(enumerate(order)))}
        return sorted(order, key=lambda variable: first[owners[variable // 2]])

    tree = prepare(circuit, modular=False)
    diagram = race(tree, (plan(tree, together(order)) for order in orders(tree, circuit.layout)), most, pool)
    levels = Levels(
        owners,
        np.concatenate([np.arange(width) for width in widths]),
        np.cumsum([0, *heights]),
        np.cumsum([0, *np.repeat(widths, heights)]),
        np.concatenate([patterns.ravel() for patterns, _ in sets]),
        np.ascontiguousarray(np.concatenate([chances for _, chances in sets])),
    )
    entered = np.zeros(len(diagram.nodes), np.bool_)
    values = np.zeros((len(diagram.nodes), levels.chances.shape[1]))
    entered[diagram.root], values[1] = True, 1.0
    _evaluate(diagram.nodes, diagram.sources, levels, entered, values)
    return values[diagram.root], int(entered.sum()) + 2
