"""Eliminates vanishing states, which immediate rules leave at once, with sums of positive terms only.

With T for the tangible states and V for the vanishing, the new rates are Q_TT + Q_TV (I + P_VV + P_VV^2 + ...) P_VT.
"""

import numpy as np

from exact.markov.chain import TINY, Chain
from sysmodel.errors import ModelError
from sysmodel.rules.model import VANISHING

_DOUBLINGS = 64
_MOST_TRAPPED = 1e-6  # a larger chance of never reaching a tangible state is an endless loop, and not rounding


def without_vanishing(chain: Chain) -> tuple[Chain, np.ndarray]:
    """The chain over the states in which time passes, and their old numbers."""
    totals = chain.exit_rates()
    vanishing = totals > VANISHING
    if not vanishing.any():
        return chain, np.arange(chain.size)
    from scipy.sparse import csr_array

    sources = chain.sources()
    kept = ~vanishing
    weights = np.where(vanishing[sources], chain.rates / totals[sources], chain.rates)
    matrix = csr_array((weights, chain.targets, chain.rows), shape=(chain.size, chain.size))
    leaving, staying = matrix[vanishing], matrix[kept]
    onward, ends = leaving[:, vanishing], leaving[:, kept]
    for _ in range(_DOUBLINGS):  # after k rounds, `ends` holds every way out in up to 2^k steps
        if not onward.nnz:
            break
        ends, onward = ends + onward @ ends, onward @ onward
        onward.data[onward.data < TINY] = 0.0
        onward.eliminate_zeros()
    reached = ends.sum(axis=1)
    if onward.nnz or not (abs(reached - 1) < _MOST_TRAPPED).all():
        raise ModelError("immediate transitions loop for ever, so that time never passes")
    ends.data /= np.repeat(reached, np.diff(ends.indptr))
    rates = staying[:, kept] + staying[:, vanishing] @ ends
    rates.data[rates.indices == np.repeat(np.arange(rates.shape[0]), np.diff(rates.indptr))] = 0.0
    rates.eliminate_zeros()
    start = chain.start[kept] + ends.T @ chain.start[vanishing]
    arrays = rates.indptr.astype(np.int64), rates.indices.astype(np.int32), rates.data
    return Chain(*arrays, chain.down[kept], chain.unknown[kept], start), np.flatnonzero(kept)
