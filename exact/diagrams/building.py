"""Builds a circuit's diagram, racing several variable orders since no one of them suits every structure."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from exact.diagrams.diagram import Diagram
from exact.diagrams.modules import Tree, prepare
from exact.diagrams.planning import Plan, orders, plan
from exact.diagrams.running import Runner, TooLarge
from exact.diagrams.store import Pruning
from sysmodel.compile.workers import WorkerPool
from sysmodel.errors import LimitError
from sysmodel.systems.circuit import Circuit

_HEAD_START = 1_500_000  # the first order runs alone for this much work
_FINAL = 12_000_000  # past this, only the two that are furthest on
WORK_SLICE = 2_000_000  # between checks of the clock
_WORK_PER_NODE = 8  # the work allowed, for each node allowed


def too_large(most: int) -> LimitError:
    return LimitError(f"the decision diagram needs more than {most:,} nodes")


class Attempt:
    """An attempt to build the diagram in one variable order, which can be paused."""

    def __init__(self, tree: Tree, steps: Plan, most: int, pruning: Pruning | None = None) -> None:
        self._tree, self._plan = tree, steps
        self.runner = Runner(steps.steps, len(steps.variables), list(steps.roots.values()), most, pruning)

    def advance(self, work: int, pool: WorkerPool) -> bool | None:
        """True once finished, and None if it has grown too large."""
        try:
            while self.runner.work <= work and not pool.stopped:
                if self.runner.advance(min(self.runner.work + WORK_SLICE, work)):
                    return True
        except TooLarge:
            return None
        return False

    def diagram(self) -> Diagram:
        nodes, kept = self.runner.kept()
        roots = dict(zip(self._plan.roots, map(int, kept), strict=True))
        sources = [x // 2 if x < self._tree.first else -1 - roots[x] for x in self._plan.variables]
        return Diagram(nodes, np.array(sources, np.int32), roots[self._tree.top])


def race(tree: Tree, plans: Iterator[Plan], most: int, pool: WorkerPool) -> Diagram:
    """The winner is the first in the list to finish in a round, so it does not depend on the threads."""
    attempts = [Attempt(tree, next(plans), most)]
    work = _HEAD_START
    while attempts and work < 2 * _WORK_PER_NODE * max(most, _HEAD_START):
        outcomes = list(pool.each(partial(Attempt.advance, work=work, pool=pool), attempts))
        pool.checkpoint()
        if True in outcomes:
            return pool.run(attempts[outcomes.index(True)].diagram)
        attempts = [attempt for attempt, outcome in zip(attempts, outcomes, strict=True) if outcome is not None]
        attempts += [Attempt(tree, steps, most) for steps in plans]
        work = 2 * work
        if work > _FINAL:
            attempts = sorted(attempts, key=lambda attempt: -attempt.runner.progress)[:2]
    raise too_large(most)


def build(circuit: Circuit, most: int, pool: WorkerPool, modular: bool = True) -> Diagram:
    """Raises pool.Stopped if the pool is stopped first."""
    tree = prepare(circuit, modular)
    return race(tree, (plan(tree, order) for order in orders(tree, circuit.layout)), most, pool)
