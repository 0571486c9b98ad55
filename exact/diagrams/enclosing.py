"""Guaranteed bounds from truncated diagrams.

The circuit is monotone in its literals, so replacing any part by something smaller (or larger)
makes the whole smaller (or larger). The parts replaced are those that are unlikely to be reached.
"""

import math
from typing import NamedTuple

import numpy as np

from exact.diagrams.building import Attempt
from exact.diagrams.modules import Tree, prepare
from exact.diagrams.planning import orders, plan
from exact.diagrams.store import TRUNCATED, Pruning
from sysmodel.compile.workers import Stopped, WorkerPool
from sysmodel.systems.circuit import Circuit
from sysmodel.systems.laws import Chances

_FIRST_THRESHOLD = 1e-4
_UNLIMITED_WORK = 2**62


class Enclosure(NamedTuple):
    lower: float = 0.0
    upper: float = 1.0
    threshold: float | None = None
    complete: bool = False


def rounding_error(variables: int) -> float:
    """A bound on the relative error of a diagram's probability: a few roundings at each level, and some to spare."""
    return 1e-15 * (variables + 16)


def threshold_factor(lower: float, upper: float, width: float, least: float, most: float) -> float:
    """What to multiply a threshold by, within least..most. If the gap follows it, this aims at a third of `width`."""
    return max(min(width * lower / (upper - lower) / 3, most), least)


def _rough_chances(tree: Tree, chances: Chances) -> dict[int, float]:
    """Each node's probability if no inputs were shared. It only decides what is truncated."""
    rough = dict(enumerate(np.column_stack([chances.down[:, 0], chances.up[:, 0]]).ravel().tolist()))
    for gate, inputs in tree.inputs.items():
        need = tree.needs[gate]
        parts = sorted((rough[node] for node in inputs), reverse=True)
        rough[gate] = min(sum(parts), 1.0) if need == 1 else math.prod(parts[:need])
    return rough


def enclose(
    circuit: Circuit, chances: Chances, prune: float | None, width: float, most: int, pool: WorkerPool
) -> Enclosure:
    """Lower the threshold until the bounds are `width` apart, or the nodes or the time run out."""
    tree = prepare(circuit, modular=True)
    steps = plan(tree, next(orders(tree, circuit.layout)))
    rough = _rough_chances(tree, chances)
    branches = np.array([(rough[x + 1] if x < tree.first else 1.0, rough[x]) for x in steps.variables]).reshape(-1, 2)
    rounding = rounding_error(len(branches))
    best = Enclosure()
    threshold = _FIRST_THRESHOLD if prune is None else prune

    def side(upward: bool) -> tuple[float, int] | None:
        """One bound, and how many subproblems were truncated for it."""
        attempt = Attempt(tree, steps, most, Pruning(threshold, upward, branches))
        if not attempt.advance(_UNLIMITED_WORK, pool):
            return None
        return float(attempt.diagram().totals(chances).down[0]), int(attempt.runner.store.counts[TRUNCATED])

    while True:
        try:
            sides = [found for found in pool.each(side, [False, True]) if found]
            pool.checkpoint()
        except Stopped:
            return best
        if len(sides) < 2:
            return best
        (below, cut_below), (above, cut_above) = sides
        lower = max(below * (1 - rounding), best.lower)
        upper = min(above * (1 + rounding), best.upper)
        done = prune is not None or upper - lower <= width * upper or not (cut_below or cut_above)
        best = Enclosure(lower, upper, threshold, done)
        if done:
            return best
        threshold *= threshold_factor(lower, upper, width, least=1e-3, most=0.1)
