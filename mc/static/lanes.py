"""Evaluates a circuit for 64 samples at once, one in each bit of a word."""

from typing import NamedTuple

import numpy as np

from mc.static.reaching import Arcs, disconnected
from mc.statistics import streams
from sysmodel.compile.kernel import Flags, Floats, Ints, Words, inline

LANES = 64
ALL, NONE, ONE = np.uint64(2**64 - 1), np.uint64(0), np.uint64(1)
PLANES = 32  # the most bits in a voting gate's count


class Gates(NamedTuple):
    """A `Circuit`, or else a `Net`, as arrays. A *flipped* component is not in its usual condition."""

    needs: Ints
    starts: Ints
    inputs: Ints
    usually_down: Flags
    net: Arcs


def scratch_words(gates: Gates) -> int:
    """How many `values` an evaluation needs."""
    return 2 * len(gates.usually_down) + len(gates.needs) + 3 * len(gates.net.nodes)


def mode_count(gates: Gates) -> int:
    """A circuit's modes are the inputs of its last gate. A net has one."""
    return int(gates.starts[-1] - gates.starts[-2]) if len(gates.needs) else 1


def of_mode(gates: Gates, mode: int) -> Gates:
    """The circuit that is down when one mode holds."""
    if not len(gates.needs):
        return gates
    node = gates.inputs[gates.starts[-2] + mode]
    before = max(node + 1 - 2 * len(gates.usually_down), 0)
    end = gates.starts[before]
    return gates._replace(
        needs=np.append(gates.needs[:before], np.int32(1)),
        starts=np.append(gates.starts[: before + 1], np.int32(end + 1)),
        inputs=np.append(gates.inputs[:end], node),
    )


class Product(NamedTuple):
    """Independent components, sampled by skipping from one that differs from its likelier condition to the next."""

    likelier_flipped: Ints
    hazards: Floats  # running sums of -log(the chance of the likelier condition)


def product(flipped: Floats) -> Product:
    """`flipped` is each component's chance of being flipped."""
    return Product(
        np.flatnonzero(flipped > 0.5).astype(np.int32), np.cumsum(-np.log1p(-np.minimum(flipped, 1 - flipped)))
    )


@inline
def draw(measure: Product, generator: Words, flipped: Words, bit: np.uint64) -> None:
    """Set one lane, which must be clear."""
    for i in measure.likelier_flipped:
        flipped[i] |= bit
    hazards, first = measure.hazards, 0
    level = streams.exponential(generator)
    while first < len(hazards) and level < hazards[len(hazards) - 1]:
        size = len(hazards) - first
        while size > 1:
            half = size >> 1
            first += half if hazards[first + half - 1] <= level else 0
            size -= half
        flipped[first] ^= bit
        level = hazards[first] + streams.exponential(generator)
        first += 1


@inline
def _vote(gates: Gates, gate: int, values: Words, planes: Words) -> np.uint64:
    """Each lane counts up from 2^b - need, a bit to a plane, and carries out on reaching the need."""
    need, bits, reached = gates.needs[gate], 1, NONE
    while (1 << bits) < need:
        bits += 1
    for b in range(bits):
        planes[b] = ALL if ((1 << bits) - need) >> b & 1 else NONE
    for at in range(gates.starts[gate], gates.starts[gate + 1]):
        carry = values[np.uint32(gates.inputs[at])]
        for b in range(bits):
            planes[b], carry = planes[b] ^ carry, planes[b] & carry
        reached |= carry
    return reached


@inline
def first_mode(gates: Gates, values: Words, lane: int) -> int:
    """The first mode that holds in a lane that `failing` has found down."""
    if len(gates.needs) == 0:
        return 0
    mode, first = 0, gates.starts[len(gates.needs) - 1]
    while not values[gates.inputs[first + mode]] >> np.uint64(lane) & ONE:
        mode += 1
    return mode


@inline
def failing(gates: Gates, flipped: Words, values: Words, planes: Words) -> np.uint64:
    """The lanes in which the system is down."""
    for i in range(len(flipped)):
        down = ~flipped[i] if gates.usually_down[i] else flipped[i]
        values[2 * i], values[2 * i + 1] = down, ~down
    if len(gates.net.terminals) > 0:
        return disconnected(gates.net, values, values[2 * len(flipped) :])
    word = NONE
    for gate in range(len(gates.needs)):
        first, last, need = gates.starts[gate], gates.starts[gate + 1], gates.needs[gate]
        if need == last - first:
            word = ALL
            for at in range(np.uint32(first), np.uint32(last)):
                word &= values[np.uint32(gates.inputs[at])]
        elif need == 1:
            word = NONE
            for at in range(np.uint32(first), np.uint32(last)):
                word |= values[np.uint32(gates.inputs[at])]
        else:
            word = _vote(gates, gate, values, planes)
        values[2 * len(flipped) + gate] = word
    return word
