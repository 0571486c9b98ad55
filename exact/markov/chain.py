"""Chain: a continuous-time Markov chain, held sparse."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sysmodel.compile.kernel import Flags, Floats, Ints, Longs

Checkpoint = Callable[[], None]  # called between steps of long work; raises if the work is to stop
EPSILON = 2.0**-53  # the unit roundoff of a double


@dataclass(frozen=True)
class Chain:
    """A generator in compressed rows, without its diagonal."""

    rows: Longs  # (states + 1,)
    targets: Ints
    rates: Floats
    down: Flags
    unknown: Flags  # prune states and unexplored ones: they may be up or down
    start: Floats

    @property
    def size(self) -> int:
        return len(self.down)

    def sources(self) -> Ints:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.rows))

    def exit_rates(self) -> Floats:
        totals = np.zeros(self.size)
        leaving = np.flatnonzero(np.diff(self.rows))
        totals[leaving] = np.add.reduceat(self.rates, self.rows[leaving])
        return totals
