"""A net's decision diagram: its blocks' sweeps end to end, over modules for its series and parallel parts."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from exact.diagrams.diagram import Diagram
from exact.diagrams.store import BOTTOM
from exact.networks.blocks import VARIABLE, plan
from exact.networks.frontier import FAILS, Limit, SweepResult, sweep
from sysmodel import limits
from sysmodel.compile.kernel import Ints, Longs
from sysmodel.errors import LimitError
from sysmodel.systems.networks.network import PERFECT, Net
from sysmodel.systems.networks.reduction import Reduced, reduced


def _too_wide(width: int) -> LimitError:
    return LimitError(
        f"the network is too wide to solve exactly: a sweep must hold {width} nodes at once",
    )


def _rows(swept: SweepResult, level: int, first: int, onward: int) -> Ints:
    """A block's nodes, last step first, numbered from `first`. Where it works, the diagram goes on at `onward`."""
    rows = np.empty((len(swept.children), 3), np.int32)
    children = swept.children[::-1]
    rows[:, 0] = np.repeat(np.arange(level + len(swept.sizes) - 1, level - 1, -1), swept.sizes[::-1])
    rows[:, 1:] = np.where(children >= 0, first + len(rows) - 1 - children, np.where(children == FAILS, 1, onward))
    return rows


def _merged(nodes: Ints, root: int) -> tuple[Ints, int]:
    """The reduced diagram: no node has two equal children, and no two are alike."""
    numbers = np.arange(len(nodes))
    kept = [nodes[:2]]
    size = 2
    ends: Longs = np.flatnonzero(np.diff(nodes[:, 0], append=-1)) + 1
    for first, last in pairwise(ends):
        low, high = numbers[nodes[first:last, 1:]].T
        pairs, places = np.unique((low << 32 | high)[low != high], return_inverse=True)
        numbers[first:last] = low
        numbers[first:last][low != high] = size + places
        kept.append(np.column_stack([np.full(len(pairs), nodes[first, 0]), pairs >> 32, pairs & 0xFFFFFFFF]))
        size += len(pairs)
    return np.concatenate(kept).astype(np.int32), int(numbers[root])


def directed_order(net: Net) -> tuple[int, ...]:
    """A directed net is solved as a circuit, in the order of a sweep that ignores direction."""
    alone, sweeps = plan(replace(net, arcs=[arc._replace(one_way=False) for arc in net.arcs]))
    if (width := max((own.width for own in sweeps), default=0)) > limits.DIRECTED_FRONTIER:
        raise _too_wide(width)
    return tuple(x for x in (*alone, *(x for own in sweeps for x in own.steps[:, VARIABLE].tolist())) if x != PERFECT)


def build(net: Net, most: int, checkpoint: Callable[[], None], modular: bool = True) -> Diagram:
    simple = reduced(net) if modular else Reduced(net, [])
    alone, sweeps = plan(simple.net)
    if (width := max((own.width for own in sweeps), default=0)) > limits.FRONTIER:
        raise _too_wide(width)
    variables = [*alone, *(x for own in sweeps for x in own.steps[:, VARIABLE].tolist())]
    # A part's two nodes end at node 2i + 3. PERFECT, which is -1, already stands for the constant that is never down.
    sources = np.array([*variables, *(x for part in simple.parts for x in part[1:])], np.int32)
    sources = np.where(sources < net.variables, sources, -4 - 2 * (sources - net.variables)).astype(np.int32)
    rows = [(BOTTOM, 0, 0), (BOTTOM, 1, 1)]
    for i, part in enumerate(simple.parts):
        level = len(variables) + 2 * i
        second = len(rows)
        rows += [(level + 1, 0, 1), (level, second, 1) if part.series else (level, 0, second)]
    nodes = [np.array(rows, np.int32)]
    size = len(rows)
    root = 0
    level = len(variables)
    for own in reversed(sweeps):
        if (swept := sweep(own, Limit(np.zeros((0, 2))), most - size, checkpoint)) is None:
            raise _too_wide(own.width)
        level -= len(own.steps)
        nodes.append(_rows(swept, level, size, root))
        size += len(nodes[-1])
        root = size - 1
    chain = [(level - 1 - i, size + i - 1 if i else root, 1) for i in range(len(alone))]
    whole = np.concatenate([*nodes, np.array(chain, np.int32).reshape(-1, 3)])
    root = len(whole) - 1 if variables else 0
    if not modular:
        whole, root = _merged(whole, root)
    return Diagram(whole, sources, root)
