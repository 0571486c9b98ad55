"""Runs a list of steps to its end, collecting garbage and growing the store as it fills."""

from collections.abc import Sequence

import numpy as np

from exact.diagrams import store as nodes
from exact.diagrams.store import FINISHED, FULL, SIZE, STEP, WORK, Pruning
from sysmodel.compile.kernel import Ints

_FIRST_CAPACITY = 2**13
_SMALL = 2**21  # below this, the store grows rather than collects


class TooLarge(Exception):
    """The diagram needs more nodes than are allowed."""


class Runner:
    """`keep` lists the steps whose results are wanted at the end."""

    def __init__(
        self, steps: Ints, levels: int, keep: Sequence[int] | Ints, most: int, pruning: Pruning | None = None
    ) -> None:
        self.steps = steps
        self._levels = levels
        self._keep = np.array(keep, np.int64)
        self._most = most
        self._pruning = pruning or Pruning(0.0, False, np.ones((levels, 2)))
        self.store = nodes.new_store(_FIRST_CAPACITY, levels)
        self.results = np.zeros(len(steps), np.int32)
        self.results[1], self._stuck_at = 1, -1

    @property
    def work(self) -> int:
        return int(self.store.counts[WORK])

    @property
    def progress(self) -> float:
        return int(self.store.counts[STEP]) / len(self.steps)

    def advance(self, work: int) -> bool:
        """Go on until the total work is about so much. True once finished; raises TooLarge."""
        while (outcome := nodes.run(self.store, self._pruning, self.steps, self.results, work)) == FULL:
            self._make_room()
            if self.work > work:
                return False
        return outcome == FINISHED

    def _numbered(self, live: np.ndarray) -> tuple[Ints, int]:
        numbers = np.zeros(self.store.counts[SIZE], np.int32)
        numbers[self.results[live]] = 1
        return numbers, nodes.renumber(self.store.nodes, numbers)

    def _make_room(self) -> None:
        old = self.store
        capacity = len(self.store.nodes)
        live = np.concatenate([self._keep, self.steps[old.counts[STEP] :, 1:3].ravel()])
        numbers, size = self._numbered(live)
        # A step that fills the store by itself leaves little that is live, so the store grows if no step was finished.
        stuck = self._stuck_at == old.counts[STEP]
        self._stuck_at = old.counts[STEP]
        if capacity < _SMALL or 4 * size > capacity or stuck:
            capacity *= 4 if capacity < _SMALL else 2
        if capacity > max(self._most, _FIRST_CAPACITY):
            capacity = max(len(old.nodes), 1 << (self._most.bit_length() - 1))
            if capacity == len(old.nodes) and (stuck or 8 * size > 7 * capacity):
                raise TooLarge
        self.store = nodes.new_store(capacity, self._levels)
        self.store.counts[1:] = old.counts[1:]
        nodes.refill(self.store, old.nodes, numbers)
        self.results = numbers[self.results]

    def kept(self) -> tuple[Ints, Ints]:
        """The nodes that the kept steps reach, as (level, low, high) rows, and each kept step's node."""
        numbers, _ = self._numbered(self._keep)
        rows = np.flatnonzero(numbers)
        found = self.store.nodes[np.concatenate([[0], rows]), :3]
        found[:, 1:] = numbers[found[:, 1:]]
        return found, numbers[self.results[self._keep]]
