"""Samples the components given that one side of the top OR holds, for each side that is a tree by itself.

Such a side's probability P is exact, and its conditional density over the natural one is 1 / P wherever it holds. So it
serves in the mixture as one cut does, however many cuts it has, and whatever it shares with other sides.

Sampling runs from the top down. With T(i, j) the chance that a gate comes out as wanted when it lacks j of its inputs
from the i-th on, input i counts with chance p(i) T(i + 1, j - 1) / T(i, j): conditional Bernoulli sampling.
"""

from typing import NamedTuple

import numpy as np

from mc.static.lanes import Gates
from mc.static.modes import sides_of
from mc.statistics import streams
from sysmodel.compile.kernel import Floats, Ints, Longs, Words, inline, kernel
from sysmodel.systems.circuit import Circuit

_MOST_CELLS = 4_000_000  # in the tables of T


class Trees(NamedTuple):
    sides: Ints
    chances: Floats  # (nodes, 2): of being false, and true
    offsets: Longs  # for each gate, where its table starts, or -1
    tables: Floats  # (cells, 2): T for a count that falls short, and for one that is reached


NO_TREES = Trees(np.zeros(0, np.int32), np.zeros((0, 2)), np.zeros(0, np.int64), np.zeros((0, 2)))


@inline
def _counting(gates: Gates, gate: int) -> tuple[int, int, int]:
    """A gate's size, the truth value that is counted, and how many decide it: whichever value needs fewer."""
    size = gates.starts[gate + 1] - gates.starts[gate]
    need = gates.needs[gate]
    return (size, 0, size - need + 1) if 2 * need > size + 1 else (size, 1, need + 0)


@kernel
def _tabulate(gates: Gates, trees: Trees) -> None:
    for gate in range(len(gates.needs)):
        if trees.offsets[gate] < 0:
            continue
        size, counted, need = _counting(gates, gate)
        table, width = trees.tables[trees.offsets[gate] :], need + 1
        for j in range(width):
            table[size * width + j, int(j == 0)] = 1.0
        for i in range(size - 1, -1, -1):
            node, row = gates.inputs[gates.starts[gate] + i], i * width
            yes, no = trees.chances[node, counted], trees.chances[node, 1 - counted]
            table[row, 1] = 1.0
            for j in range(row + 1, row + width):
                for reached in range(2):
                    table[j, reached] = yes * table[j + width - 1, reached] + no * table[j + width, reached]
        node = 2 * len(gates.usually_down) + gate
        trees.chances[node, counted], trees.chances[node, 1 - counted] = table[need, 1], table[need, 0]


@inline
def force(
    gates: Gates, trees: Trees, side: int, generator: Words, pending: Ints, flipped: Words, bit: np.uint64
) -> None:
    """Change one lane from a natural sample to one in which a side holds. `pending` holds 2 * node + wanted value."""
    first, waiting = 2 * len(flipped), 1
    pending[0] = 2 * trees.sides[side] + 1
    while waiting > 0:
        waiting -= 1
        node, wanted = pending[waiting] >> 1, pending[waiting] & 1
        if node < first:
            is_flipped = (wanted != node & 1) != gates.usually_down[node >> 1]
            flipped[node >> 1] = flipped[node >> 1] | bit if is_flipped else flipped[node >> 1] & ~bit
            continue
        size, counted, lacking = _counting(gates, node - first)
        reached = int(wanted == counted)
        width = lacking + 1
        row = trees.offsets[node - first]
        for part in gates.inputs[gates.starts[node - first] : gates.starts[node - first] + size]:
            if lacking == 0:
                break
            row += width
            yes = trees.chances[part, counted] * trees.tables[row + lacking - 1, reached]
            no = trees.chances[part, 1 - counted] * trees.tables[row + lacking, reached]
            counts = no == 0 or streams.uniform(generator) * (yes + no) < yes
            pending[waiting] = 2 * part + (counted if counts else 1 - counted)
            waiting, lacking = waiting + 1, lacking - int(counts)


def _gates_of_tree(circuit: Circuit, side: int) -> list[int] | None:
    """The gates under a node, or None if two paths from it meet."""
    first, nodes, seen = 2 * circuit.components, [side], set()
    for node in nodes:
        if (key := node if node >= first else node & ~1) in seen:
            return None
        seen.add(key)
        nodes += circuit.inputs[node - first] if node >= first else ()
    return [node - first for node in nodes if node >= first]


def trees_of(circuit: Circuit, gates: Gates, down: Floats, up: Floats) -> tuple[Trees, bool]:
    """The sides that are trees and can hold, and whether every side is a tree."""
    offsets = np.full(len(circuit.needs), -1)
    cells = 0
    sides = []
    complete = True
    sizes = np.diff(gates.starts).astype(np.int64)
    areas = (sizes + 1) * (np.minimum(gates.needs, sizes - gates.needs + 1) + 1)
    for side in sides_of(circuit):
        under = _gates_of_tree(circuit, side)
        fresh = [gate for gate in under or () if offsets[gate] < 0]
        if under is None or cells + sum(areas[gate] for gate in fresh) > _MOST_CELLS:
            complete = False
            continue
        sides.append(side)
        for gate in fresh:
            offsets[gate], cells = cells, cells + areas[gate]
    chances = np.vstack([np.column_stack([up, down, down, up]).reshape(-1, 2), np.zeros((len(offsets), 2))])
    trees = Trees(np.array(sides, np.int32), chances, offsets, np.zeros((cells, 2)))
    _tabulate(gates, trees)
    return trees._replace(sides=trees.sides[chances[trees.sides, 1] > 0]), complete
