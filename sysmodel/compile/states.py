"""A hash table of states, each packed into as few 64-bit words as its ranges allow."""

from typing import NamedTuple

import numpy as np

from sysmodel.compile.kernel import Ints, Longs, Words, inline, kernel
from sysmodel.rules.model import RuleModel

ABSENT = -1


class Packing(NamedTuple):
    """For each element of the state: its least value, its bit mask, and where its bits go."""

    lows: Longs
    masks: Words
    shifts: Words
    ends: Longs  # (words,): one past each word's last element


class StateTable(NamedTuple):
    packing: Packing
    keys: Words  # (capacity + 1, words); the row after the last state is scratch
    slots: Ints  # a power of two of them; each 0, or a state's number plus one
    size: Longs  # (1,)


def packing(model: RuleModel) -> Packing:
    lows, masks, shifts, ends, used = [], [], [], [], 0
    for i, (variable, _) in enumerate(model.elements()):
        bits = max((variable.high - variable.low).bit_length(), 1)
        if used + bits > 64:
            ends.append(i)
            used = 0
        lows.append(variable.low)
        masks.append(2**bits - 1)
        shifts.append(used)
        used += bits
    return Packing(
        np.array(lows), np.array(masks, np.uint64), np.array(shifts, np.uint64), np.array([*ends, len(lows)])
    )


def new_table(packed: Packing, capacity: int) -> StateTable:
    slots = np.zeros(1 << (capacity * 3 // 2 + 1).bit_length(), np.int32)
    return StateTable(packed, np.zeros((capacity + 1, len(packed.ends)), np.uint64), slots, np.zeros(1, np.int64))


def grown(table: StateTable, capacity: int) -> StateTable:
    """A larger table in which every state keeps its number."""
    larger = new_table(table.packing, capacity)
    size = int(table.size[0])
    larger.keys[:size] = table.keys[:size]
    _reindex(larger, size)
    return larger


def start_keys(model: RuleModel, packed: Packing) -> Words:
    fields = (np.array([start.state for start in model.starts]) - packed.lows).astype(np.uint64) << packed.shifts
    keys: Words = np.bitwise_or.reduceat(fields, [0, *packed.ends[:-1]], axis=1)
    return np.ascontiguousarray(keys)


def state_at(table: StateTable, number: int) -> tuple[int, ...]:
    packed = table.packing
    words = np.repeat(table.keys[number], np.diff(packed.ends, prepend=0))
    return tuple((((words >> packed.shifts) & packed.masks).astype(np.int64) + packed.lows).tolist())


@inline
def pack(packed: Packing, state: Ints, key: Words) -> None:
    first = 0
    for w in range(len(packed.ends)):
        word = np.uint64(0)
        for i in range(np.uint64(first), np.uint64(packed.ends[w])):
            word |= np.uint64(state[i] - packed.lows[i]) << packed.shifts[i]
        key[w], first = word, packed.ends[w]


@inline
def unpack(packed: Packing, key: Words, state: Ints) -> None:
    first = 0
    for w in range(len(packed.ends)):
        for i in range(np.uint64(first), np.uint64(packed.ends[w])):
            state[i] = np.int64((key[w] >> packed.shifts[i]) & packed.masks[i]) + packed.lows[i]
        first = packed.ends[w]


@inline
def scramble(x: np.uint64) -> np.uint64:
    """SplitMix64's output function: a bijection in which every bit depends on every other."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inline
def _probe(table: StateTable, key: Words) -> int:
    """The slot that holds the key, or the empty one where it belongs."""
    code = np.uint64(0)
    for w in range(len(key)):
        code = scramble(code + key[w] + np.uint64(1))
    mask = len(table.slots) - 1
    slot = np.int64(code >> np.uint64(1)) & mask
    while table.slots[slot] != 0:
        same = True
        for w in range(len(key)):
            same &= table.keys[table.slots[slot] - 1, w] == key[w]
        if same:
            break
        slot = (slot + 1) & mask
    return int(slot)


@inline
def find(table: StateTable, state: Ints, key: Words) -> int:
    """A state's number, or ABSENT. `key` is scratch, so threads may share the table."""
    pack(table.packing, state, key)
    return int(table.slots[_probe(table, key)] - 1)


@inline
def intern_key(table: StateTable, key: Words) -> int:
    slot = _probe(table, key)
    if table.slots[slot] == 0:
        for w in range(len(key)):
            table.keys[table.size[0], w] = key[w]
        table.size[0] += 1
        table.slots[slot] = table.size[0]
    return int(table.slots[slot] - 1)


@inline
def intern(table: StateTable, state: Ints) -> int:
    """A state's number; a new state gets the next one. The caller sees to it that there is room."""
    key = table.keys[table.size[0]]
    pack(table.packing, state, key)
    return intern_key(table, key)


@inline
def room(table: StateTable) -> int:
    return int(len(table.keys) - 1 - table.size[0])


@kernel
def _reindex(table: StateTable, size: int) -> None:
    for number in range(size):
        intern_key(table, table.keys[number])


@inline
def clear(table: StateTable) -> None:
    """Empty the table in time that follows its size. Removing the newest first keeps every probe valid."""
    for number in range(table.size[0] - 1, -1, -1):
        table.slots[_probe(table, table.keys[number])] = 0
    table.size[0] = 0
