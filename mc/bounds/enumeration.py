"""One pass of `uniformization` over a model: a wide front is cut into chunks for the threads, and merged again.

Chunks have a fixed size and merge in order, so the result does not depend on the number of threads.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mc.bounds import uniformization
from mc.bounds.poisson import PoissonProcess
from mc.bounds.uniformization import Front, Pruning, Space, Totals
from sysmodel.compile import states
from sysmodel.compile.kernel import Floats, Words, longer
from sysmodel.compile.program import Program, private
from sysmodel.compile.workers import WorkerPool
from sysmodel.errors import LimitError, Location

_CHUNK = 4096  # states
_FRONT_BYTES = 64 * 2**20  # a front larger than this is finished a part at a time, at some loss of merging
_SPACE_BYTES = 2**30


class Piece(NamedTuple):
    jump: int
    keys: Words
    bundles: Floats


def _add(totals: Totals, part: Totals) -> None:
    totals.causes[:] += part.causes
    totals.sums[: uniformization.SLOW_RATE] += part.sums[: uniformization.SLOW_RATE]
    totals.sums[uniformization.SLOW_RATE :] = np.maximum(totals.sums, part.sums)[uniformization.SLOW_RATE :]


class Enumerator:
    def __init__(self, program: Program, pool: WorkerPool) -> None:
        self._program = program
        self._pool = pool
        self._packing = states.packing(program.model)
        self._row_bytes = 8 * (len(self._packing.ends) + uniformization.FIELDS + 2)
        self._idle: list[Space] = []
        self._lock = threading.Lock()

    def _totals(self) -> Totals:
        return Totals(np.zeros((len(self._program.model.causes), 2)), private(uniformization.SUMS, np.float64))

    def _front(self, capacity: int) -> Front:
        return Front(states.new_table(self._packing, capacity), np.zeros((capacity, uniformization.FIELDS)))

    def _space(self, capacity: int) -> Space:
        if capacity * self._row_bytes > _SPACE_BYTES:
            hint = "Raise --prune."
            raise LimitError("too many states lie between two slow steps", Location(self._program.model.name), hint)
        width = self._program.model.width
        marks = (np.zeros(capacity, np.int32), np.zeros(capacity, np.int32))
        vectors = (private(width, np.int32), private(width, np.int32), private(2, np.float64))
        return Space(self._front(capacity), self._front(capacity), *marks, *vectors)

    def _advance(self, piece: Piece, process: PoissonProcess, pruning: Pruning, widest: int) -> tuple[Piece, Totals]:
        with self._lock:
            space = self._idle.pop() if self._idle else self._space(8 * _CHUNK + 2 * len(self._program.rules))
        machine = self._program.machine()
        while True:
            totals = self._totals()
            uniformization.gather(space.then, piece.keys, piece.bundles)
            jump = uniformization.advance(machine, space, process, pruning, totals, piece.jump, widest)
            self._program.check(machine)
            if jump != uniformization.OVERFLOW:
                break
            space = self._space(4 * len(space.queue))
        size = space.then.table.size[0]
        result = Piece(jump, space.then.table.keys[:size].copy(), space.then.bundles[:size].copy())
        space.then.table.slots[:], space.then.table.size[0] = 0, 0
        with self._lock:
            self._idle.append(space)
        return result, totals

    def run(self, process: PoissonProcess, pruning: Pruning) -> Totals:
        """Raises Stopped if the pool is stopped first."""
        model, totals = self._program.model, self._totals()
        bundles = np.array([(start.high, start.low, 0, -1, 0, 0) for start in model.starts], np.float64)
        pending = [Piece(0, states.start_keys(model, self._packing), bundles)]

        def worker(widest: int) -> Callable[[], Callable[[Piece], tuple[Piece, Totals]]]:
            return lambda: lambda piece: self._advance(piece, process, pruning, widest)

        while pending:
            jump, keys, bundles = pending.pop()
            chunks = [Piece(jump, keys[i : i + _CHUNK], bundles[i : i + _CHUNK]) for i in range(0, len(keys), _CHUNK)]
            front, done = self._front(0), 0
            workers = 1 if len(chunks) == 1 or self._program.interpreted else None
            for piece, part in self._pool.map(worker(_CHUNK if len(chunks) == 1 else 0), chunks, workers):
                _add(totals, part)
                done += 1
                size = int(front.table.size[0]) + len(piece.keys)
                if size > len(front.bundles):
                    front = Front(states.grown(front.table, 2 * size), longer(front.bundles, 2 * size))
                uniformization.gather(front, piece.keys, piece.bundles)
                if size * self._row_bytes > _FRONT_BYTES:
                    break
            self._pool.checkpoint()
            if done < len(chunks):
                pending.append(Piece(jump, keys[done * _CHUNK :], bundles[done * _CHUNK :]))
            if size := int(front.table.size[0]):
                pending.append(Piece(piece.jump, front.table.keys[:size].copy(), front.bundles[:size].copy()))
        return totals
