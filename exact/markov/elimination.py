"""Solves (leak(x) + sum of rates) * v(x) - sum of rate * v(target) = b(x), for b >= 0, with no subtraction.

Each pivot is a sum of the rates that remain (Grassmann, Taksar and Heyman, 1985), so every component
of v keeps its relative accuracy however stiff the chain. Only strongly connected components fill in;
each is ordered to have a narrow band.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from exact.markov.chain import Chain
from sysmodel.compile.kernel import Floats, Ints, Longs, inline, kernel

_MOST_ENTRIES = 1.5e8


class _Layout(NamedTuple):
    """States are in solving order: each edge stays in its component or leads to an earlier one."""

    rows: Longs
    targets: Ints
    rates: Floats
    ends: Longs  # one past each component's last state
    bands: Longs  # each component's half bandwidth
    places: Longs  # where each component's band starts in the factors


def rate_matrix(chain: Chain) -> csr_array:
    matrix = csr_array((chain.rates, chain.targets, chain.rows), shape=(chain.size, chain.size), copy=True)
    matrix.sum_duplicates()
    return matrix


def strong_components(matrix: csr_array) -> Ints:
    """Labels such that no edge leads to a larger one."""
    labels: Ints = csgraph.connected_components(matrix, connection="strong")[1]
    sources = np.repeat(labels, np.diff(matrix.indptr))
    if (sources < labels[matrix.indices]).any():  # SciPy's algorithm gives this order, but does not promise it
        raise RuntimeError("this version of SciPy does not label components in reverse topological order")
    return labels


class Elimination:
    """The pattern of a matrix of rates, ready to be factored for any leak."""

    def __init__(self, matrix: csr_array) -> None:
        labels = strong_components(matrix)
        edges = matrix.tocoo()
        inner = labels[edges.row] == labels[edges.col]
        rank = np.arange(len(labels))
        if inner.any():
            cyclic = csr_array((edges.data[inner], (edges.row[inner], edges.col[inner])), shape=matrix.shape)
            rank[csgraph.reverse_cuthill_mckee(cyclic + cyclic.T, symmetric_mode=True)] = np.arange(len(labels))
        self._order = np.lexsort((rank, labels))
        self._place = np.argsort(self._order)
        sizes = np.bincount(labels)
        bands = np.zeros(len(sizes), np.int64)
        np.maximum.at(
            bands, labels[edges.row[inner]], abs(self._place[edges.row[inner]] - self._place[edges.col[inner]])
        )
        entries = sizes * (2 * bands + 1)
        self.entries, self.operations = float(entries.sum()), float(np.sum(sizes * bands.astype(np.float64) ** 2))
        self.fits = self.entries <= _MOST_ENTRIES
        ordered = matrix[self._order]
        self._layout = _Layout(
            ordered.indptr.astype(np.int64),
            self._place[ordered.indices].astype(np.int32),
            ordered.data,
            np.cumsum(sizes),
            bands,
            np.cumsum(entries) - entries,
        )

    def factor(self, leak: Floats) -> Floats:
        factors = np.zeros(int(self.entries))
        _factor(self._layout, leak[self._order], factors)
        return factors

    def solve(self, factors: Floats, b: Floats, scale: float = 1.0, repeats: int = 1) -> Floats:
        """The solution for scale * b. With `repeats`, each solution is the next b."""
        values = b[self._order].astype(np.float64)
        _solve(self._layout, factors, values, scale, repeats)
        return values[self._place]


@inline
def _factor_band(a: Floats, size: int, band: int, leak: Floats) -> None:
    """Entry (i, j) is at a[i * 2 * band + band + j]. Afterwards the diagonal holds pivots, and below it multipliers."""
    for k in range(size):
        reach, row = min(band, size - 1 - k), k * 2 * band + band + k
        pivot = leak[k]
        for j in range(1, reach + 1):
            pivot += a[row + j]
        a[row] = pivot
        above = a[row + 1 : row + 1 + reach]
        for i in range(1, reach + 1):
            at = row + i * 2 * band
            if a[at] > 0:
                share = a[at] = a[at] / pivot
                leak[k + i] += share * leak[k]
                below = a[at + 1 : at + 1 + reach]
                for j in range(len(above)):
                    below[j] += share * above[j]


@kernel
def _factor(layout: _Layout, leak: Floats, factors: Floats) -> None:
    first = 0
    for c in range(len(layout.ends)):
        last, band, a = layout.ends[c], layout.bands[c], factors[layout.places[c] :]
        for x in range(first, last):
            for edge in range(layout.rows[x], layout.rows[x + 1]):
                if layout.targets[edge] < first:
                    leak[x] += layout.rates[edge]
                else:
                    a[(x - first) * 2 * band + band + layout.targets[edge] - first] += layout.rates[edge]
        _factor_band(a, last - first, band, leak[first:last])
        first = last


@kernel
def _solve(layout: _Layout, factors: Floats, v: Floats, scale: float, repeats: int) -> None:
    for _ in range(repeats):
        first = 0
        for c in range(len(layout.ends)):
            last, band = layout.ends[c], layout.bands[c]
            for x in range(first, last):
                total, row = scale * v[x], layout.places[c] + (x - first) * 2 * band + band - first
                for edge in range(np.uint64(layout.rows[x]), np.uint64(layout.rows[x + 1])):
                    target = np.uint32(layout.targets[edge])
                    total += layout.rates[edge] * v[target] if target < first else 0.0
                for y in range(max(first, x - band), x):
                    total += factors[np.uint64(row + y)] * v[np.uint64(y)]
                v[x] = total
            for x in range(last - 1, first - 1, -1):
                total, row = v[x], layout.places[c] + (x - first) * 2 * band + band - first
                for y in range(x + 1, min(last, x + band + 1)):
                    total += factors[np.uint64(row + y)] * v[np.uint64(y)]
                v[x] = total / factors[row + x]
            first = last
