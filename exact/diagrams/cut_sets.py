"""Minimal cut sets as a zero-suppressed diagram (Rauzy, 1993): their number by order, and the likeliest.

A cut set is a least set of components whose failure, with all others working, brings the system down. For a monotone
f = ite(x, high, low), the sets of f are those of low, and x added to each set of high that does not satisfy low.
"""

import heapq
from typing import NamedTuple

import numpy as np

from exact.diagrams.building import WORK_SLICE, too_large
from exact.diagrams.diagram import Diagram
from exact.diagrams.running import Runner, TooLarge
from exact.diagrams.store import EXCEPT, HIGH, LEVEL, LOW, NODE, OR, SETS
from sysmodel.compile.kernel import Floats, Ints, kernel
from sysmodel.compile.workers import WorkerPool


class CutSets(NamedTuple):
    counts: dict[int, int]
    likeliest: list[tuple[list[int], float]]


def _steps(diagram: Diagram, coherent: bool) -> Ints:
    """Four steps for each node: its monotone hull, in two, and that function's minimal sets, in two."""
    level, low, high = diagram.nodes[2:].T
    own = 2 + 4 * np.arange(len(level), dtype=np.int32)
    hull, sets = (np.concatenate([[0, 1], own + offset]) for offset in (1, 3))
    columns = (
        (OR, hull[high], hull[high if coherent else low], 0),
        (NODE, hull[low], own, level),
        (EXCEPT, sets[high], hull[low], 0),
        (SETS, sets[low], own + 2, level),
    )
    steps = np.zeros((2 + 4 * len(level), 4), np.int32)
    for offset, step in enumerate(columns):
        for field, values in enumerate(step):
            steps[2 + offset :: 4, field] = values
    return steps


@kernel
def _count(nodes: Ints, fewer: Floats, counts: Floats) -> None:
    for n in range(2, len(nodes)):
        counts[n] = counts[nodes[n, LOW]] + fewer[nodes[n, HIGH]]


@kernel
def _best(nodes: Ints, chances: Floats, best: Floats) -> None:
    for n in range(2, len(nodes)):
        best[n] = max(best[nodes[n, LOW]], chances[nodes[n, LEVEL]] * best[nodes[n, HIGH]])


def cut_sets(diagram: Diagram, coherent: bool, down: Floats, shown: int, most: int, pool: WorkerPool) -> CutSets:
    """The diagram must have no modules. Counts above 2**53 are rounded."""
    steps = _steps(diagram, coherent)
    last_step = diagram.root if diagram.root < 2 else 4 * diagram.root - 3  # the last of the root's four
    runner = Runner(steps, len(diagram.sources), [last_step], most)
    try:
        while not runner.advance(runner.work + WORK_SLICE):
            pool.checkpoint()
    except TooLarge:
        raise too_large(most) from None
    nodes, (root,) = runner.kept()

    counts, fewer = {}, np.zeros(len(nodes))
    for order in range(len(down) + 1):
        found = np.zeros(len(nodes))
        found[1] = 1.0 if order == 0 else 0.0  # node 1 holds only the empty set
        _count(nodes, fewer, found)
        if not found.any():
            break
        counts[order] = int(found[root])
        fewer = found

    chances = down[diagram.sources]
    best = np.zeros(len(nodes))
    best[1] = 1.0
    _best(nodes, chances, best)
    likeliest: list[tuple[list[int], float]] = []
    queue: list[tuple[float, int, float, tuple[int, ...]]] = [(-best[root], int(root), 1.0, ())]
    while queue and len(likeliest) < shown:
        priority, node, chance, members = heapq.heappop(queue)
        while node > 1:  # follow the better branch to its end, and leave the other for later
            level, low, high = map(int, nodes[node])
            taken = (high, chance * chances[level], (*members, int(diagram.sources[level])))
            other, (node, chance, members) = sorted(
                [(low, chance, members), taken], key=lambda way: way[1] * best[way[0]]
            )
            heapq.heappush(queue, (-other[1] * best[other[0]], *other))
        if node == 1 and priority < 0:
            likeliest.append((sorted(members), float(chance)))
        elif priority == 0:
            break
    return CutSets({order: count for order, count in counts.items() if count}, likeliest)
