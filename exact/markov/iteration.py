"""Two Gauss-Seidel iterations with no subtraction, each of which ends in an enclosure.

Both are generators that pause after each batch of sweeps, so that they can race.
"""

from collections.abc import Generator
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from exact.markov.chain import EPSILON
from sysmodel.compile.kernel import Floats, Ints, Longs, kernel

_T = TypeVar("_T")
Paced = Generator[None, None, _T]

BATCH = 8
_WANTED = 1e-10


@kernel
def _sweeps(rows: Longs, targets: Ints, rates: Floats, totals: Floats, b: Floats, v: Floats, count: int) -> None:
    """Gauss-Seidel, down and up, on each column of v."""
    for sweep in range(count):
        for i in range(len(totals)):
            x = i if sweep & 1 else len(totals) - 1 - i
            for c in range(v.shape[1]):
                total = b[x, c]
                for edge in range(np.uint64(rows[x]), np.uint64(rows[x + 1])):
                    total += rates[edge] * v[np.uint32(targets[edge]), c]
                v[x, c] = total / totals[x]


class _Sweeper:
    def __init__(self, matrix: csr_array, leak: Floats | float) -> None:
        rows, totals = matrix.indptr.astype(np.int64), leak + matrix.sum(axis=1)
        self._arrays, self._degree = (rows, matrix.indices.astype(np.int32), matrix.data, totals), np.diff(rows).max()
        self.error = _WANTED

    def sweep(self, b: Floats, v: Floats, count: int) -> None:
        _sweeps(*self._arrays, b, v, count)
        self.error += float(count * (self._degree + 4) * EPSILON)


def until_leaked(matrix: csr_array, leak: Floats, b: Floats) -> Paced[tuple[Floats, float]]:
    """What is earned at rates b before the chain leaks, and its relative error. It needs a leak that is soon met.

    Iterates from below, beside the chance s of not yet having leaked: v* <= v + s * max(v / (1 - s)).
    """
    sweeper, right = _Sweeper(matrix, leak), np.column_stack([b, np.zeros(len(b))])
    v = np.zeros_like(right)
    v[:, -1] = 1.0
    while True:
        sweeper.sweep(right, v, BATCH)
        values, staying = v[:, :-1], v[:, -1:]
        if staying.max() < 0.5:
            slack = staying * (values / (1 - staying)).max(axis=0)
            if (slack <= _WANTED * values + 1e-300).all():
                return values, sweeper.error
        yield


def long_run_ratio(matrix: csr_array, labels: Ints, above: Floats, below: Floats) -> Paced[tuple[Floats, float]]:
    """For each state, the mean of `above` over that of `below` in its closed class; and the relative error.

    A pair of sweeps applies a stochastic matrix S = I + Q / M, and with a right side r it also adds r / M. Since
    pi M is stationary under S, the ratio pi a / pi b is a weighted mean of the entries of S^k (a / M) over those of
    S^k (b / M). Those agree once the chain has mixed, however seldom it returns to any one state.
    """
    sweeper, v = _Sweeper(matrix, 0.0), np.zeros((len(labels), 2))
    sweeper.sweep(np.column_stack([above, below]), v, 2)
    order, nothing = np.argsort(labels, kind="stable"), np.zeros_like(v)
    _, firsts, own = np.unique(labels[order], return_index=True, return_inverse=True)
    while True:
        sweeper.sweep(nothing, v, BATCH - 2)
        before = v.copy()
        sweeper.sweep(nothing, v, 2)
        v = (v + before) / 2  # S may be periodic
        if (v[:, 1] > 1e-300).all():
            with np.errstate(over="ignore", invalid="ignore"):
                ratios = (v[:, 0] / v[:, 1])[order]
                least, most = np.minimum.reduceat(ratios, firsts), np.maximum.reduceat(ratios, firsts)
                if (most - least <= _WANTED * least + 1e-300).all():
                    return least[own][np.argsort(order)], 2 * sweeper.error
        yield
