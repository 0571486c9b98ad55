"""Diagram: a finished decision diagram, and its probability as a sum of positive terms.

By Shannon's decomposition, P(node) = q P(high) + p P(low), where the node's variable is down with the chance q and up
with p. The failure frequency is the sum over components of their failure intensity times their Birnbaum importance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exact.diagrams.store import HIGH, LEVEL, LOW
from sysmodel.compile.kernel import Floats, Ints, kernel
from sysmodel.systems.laws import Chances

_CACHE_BYTES = 2**26  # for the nodes' values
_BYTES_PER_VALUE = 24  # three doubles
_MOST_COLUMNS = 32


class Totals(NamedTuple):
    down: Floats
    up: Floats
    frequency: Floats


@dataclass(frozen=True)
class Diagram:
    """`sources[level]` is a component, or minus one minus the root node of a module, which comes earlier."""

    nodes: Ints  # (size, 3)
    sources: Ints
    root: int

    def totals(self, chances: Chances) -> Totals:
        """For each column of the components' chances. Runs of equal columns are evaluated once."""
        given = np.stack(chances, axis=1)
        fresh = np.concatenate([[True], (given[:, :, 1:] != given[:, :, :-1]).any(axis=(0, 1))])
        given = given[:, :, fresh]
        width = max(min(_CACHE_BYTES // (_BYTES_PER_VALUE * len(self.nodes)), _MOST_COLUMNS, given.shape[2]), 1)
        values = np.zeros((len(self.nodes), 3, width))
        found = np.zeros((3, given.shape[2] + width))
        values[0, 1] = values[1, 0] = 1.0
        block = np.zeros((len(given), 3, width))
        for first in range(0, given.shape[2], width):
            part = given[:, :, first : first + width]
            block[:, :, : part.shape[2]] = part
            _evaluate(self.nodes, self.sources, block, values)
            found[:, first : first + width] = values[self.root]
        return Totals(*found[:, np.cumsum(fresh) - 1])


@kernel
def _evaluate(nodes: Ints, sources: Ints, chances: Floats, values: Floats) -> None:
    """Rows 0, 1 and 2 are the chance of being down, of being up, and the rate of going down."""
    for n in range(2, len(nodes)):
        source = sources[nodes[n, LEVEL]]
        x = chances[source] if source >= 0 else values[-1 - source]
        low, high, own = values[nodes[n, LOW]], values[nodes[n, HIGH]], values[n]
        for c in range(values.shape[2]):
            down = x[0, c] * high[0, c] + x[1, c] * low[0, c]
            up = x[0, c] * high[1, c] + x[1, c] * low[1, c]
            critical = high[0, c] - low[0, c] if down < up else low[1, c] - high[1, c]
            own[0, c], own[1, c] = down, up
            own[2, c] = x[0, c] * high[2, c] + x[1, c] * low[2, c] + x[2, c] * critical
