"""Mean time to failure and steady-state unavailability, as ratios over regenerative cycles.

    MTTF from the regeneration state = E[time until return or failure] / P(failure before return)
    steady-state unavailability      = E[down time in a cycle] / E[length of a cycle]

Each term solves a linear system, by elimination or by iteration. Where returns are rare that is slow, so it takes turns
with `long_run_ratio`, which needs no regeneration state.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import block_array, csr_array

from exact.markov.chain import EPSILON, TINY, Chain, Checkpoint
from exact.markov.elimination import Elimination, rate_matrix, strong_components
from exact.markov.iteration import BATCH, Resumable, long_run_ratio, until_absorbed
from sysmodel import measures
from sysmodel.compile.kernel import Flags, Floats, Ints
from sysmodel.errors import LimitError

_T = TypeVar("_T")
_Solved = tuple[Floats, float, str]  # values, their relative error, and the method

_QUICK_OPERATIONS = 1e9  # an elimination this small is done at once
_MOST_OPERATIONS = 2e10  # and one larger than this, never
_MOST_VISITS = 3e10  # to edges, by each iteration
_HEAD_START = 1 / 30  # edge visits that the other method gets first, for each operation that elimination would take


class Ratio(NamedTuple):
    value: float
    error: float
    method: str


def _batches(matrix: csr_array, visits: float) -> int:
    return int(visits / (BATCH * (matrix.nnz + matrix.shape[0])))


def _race(matrix: csr_array, checkpoint: Checkpoint, *methods: Resumable[_T]) -> _T:
    """The result of the first method to finish. They take turns, so the winner does not depend on the machine."""
    for _ in range(_batches(matrix, _MOST_VISITS) + 1):
        for method in methods:
            checkpoint()
            try:
                next(method)
            except StopIteration as end:
                found: _T = end.value
                return found
    raise LimitError("the chain is too large to eliminate, and mixes too slowly to iterate")


def _until(matrix: csr_array, inside: Flags, barred: Flags, *rewards: Floats) -> Resumable[_Solved]:
    """What is earned at each of the rates, until the chain leaves a set of states or enters a barred one."""
    rows = matrix[inside]
    onward = inside & ~barred
    leak = rows @ (~onward).astype(np.float64)
    within = csr_array(rows[:, inside].multiply(onward[inside][None, :]))
    within.eliminate_zeros()
    b = np.column_stack(rewards)[inside].astype(np.float64)
    system = Elimination(within)
    values = np.zeros((len(inside), len(rewards)))
    if not system.fits or system.operations > _MOST_OPERATIONS:
        values[inside], error = yield from until_absorbed(within, leak, b)
        return values.T, error, "iteration"
    if system.operations > _QUICK_OPERATIONS:
        yield from [None] * _batches(within, _HEAD_START * system.operations)
    factors = system.factor(leak)
    values[inside] = np.column_stack([system.solve(factors, column) for column in b.T])
    return values.T, 16 * (len(b) + 4) * EPSILON, "elimination"


def _by_restarts(matrix: csr_array, inside: Flags, start: Floats, rewards: Floats) -> Resumable[Ratio]:
    """What is earned before leaving a set of states. If the chain then starts again, that is a long-run ratio."""
    rows = matrix[inside]
    share = float(start[inside].sum())
    leak = (rows @ (~inside).astype(np.float64))[:, None]
    again = start[inside][None, :] / share
    looped = block_array([[None, csr_array(again)], [csr_array(leak), rows[:, inside]]], format="csr")
    restarts = (np.arange(looped.shape[0]) == 0).astype(np.float64)
    labels = np.zeros(len(restarts), np.int32)
    ratios, error = yield from long_run_ratio(looped, labels, np.append(0.0, rewards[inside]), restarts)
    value = share * float(ratios[0])
    return Ratio(value, error * value, "mixing")


def _closed_classes(matrix: csr_array) -> tuple[Ints, Flags]:
    """Each state's component, and whether it can never be left."""
    labels = strong_components(matrix)
    edges = matrix.tocoo()
    closed = np.ones(labels.max() + 1, np.bool_)
    closed[labels[edges.row[labels[edges.row] != labels[edges.col]]]] = False
    return labels, closed[labels]


def _mttf_by_cycles(chain: Chain, matrix: csr_array, up: Flags, rewards: Floats) -> Resumable[Ratio]:
    regeneration = np.arange(chain.size) == np.argmax(chain.start * up)
    ends = (matrix @ mask.astype(np.float64) for mask in (chain.down, regeneration))
    (time, fails, returns), error, method = yield from _until(matrix, up, regeneration, rewards, *ends)
    if not (fails[regeneration] > TINY * np.maximum(time[regeneration], 1.0)).all():
        raise LimitError(measures.TOO_LONG)
    value = float(np.sum(chain.start * (time + returns * (time[regeneration] / fails[regeneration]))))
    return Ratio(value, 4 * error * value, method)


def mean_time_to_failure(chain: Chain, checkpoint: Checkpoint, rewards: Floats | None = None) -> Ratio:
    """Infinite if the chain can be trapped short of failure. With `rewards`, each state's time counts so many times."""
    matrix = rate_matrix(chain)
    up = ~chain.down
    up[-1] = False  # the sink for prune states, which nothing enters
    if (_closed_classes(matrix)[1] & up).any():
        return Ratio(math.inf, 0.0, "graph")
    if not chain.start[up].any():
        return Ratio(0.0, 0.0, "graph")
    rates = np.ones(chain.size) if rewards is None else rewards
    return _race(
        matrix, checkpoint, _mttf_by_cycles(chain, matrix, up, rates), _by_restarts(matrix, up, chain.start, rates)
    )


def _shares_by_cycles(matrix: csr_array, labels: Ints, cycling: Flags, counted: Floats) -> Resumable[_Solved]:
    size = len(labels)
    first_of = np.full(labels.max() + 1, size)  # each class regenerates in its first state
    np.minimum.at(first_of, labels, np.arange(size))
    regenerations = first_of[labels[cycling]]
    barred = np.isin(np.arange(size), regenerations)
    (time, counted_time), error, method = yield from _until(matrix, cycling, barred, np.ones(size), counted)
    return counted_time[regenerations] / time[regenerations], 2 * error, method


def _shares_by_mixing(matrix: csr_array, labels: Ints, cycling: Flags, counted: Floats) -> Resumable[_Solved]:
    within = matrix[cycling][:, cycling]
    shares, error = yield from long_run_ratio(within, labels[cycling], counted[cycling], np.ones(within.shape[0]))
    return shares, error, "mixing"


def _directly(matrix: csr_array, inside: Flags, start: Floats, rewards: Floats) -> Resumable[Ratio]:
    (earned,), error, method = yield from _until(matrix, inside, ~inside, rewards)
    value = float(np.sum(start * earned))
    return Ratio(value, error * value, method)


def steady_unavailability(chain: Chain, checkpoint: Checkpoint, rewards: Floats | None = None) -> Ratio:
    """Each closed class's share of time spent down, or mean of `rewards`, by the chance of ending up there."""
    matrix = rate_matrix(chain)
    labels, closed = _closed_classes(matrix)
    cycling = closed & (np.diff(matrix.indptr) > 0)
    counted = chain.down.astype(np.float64) if rewards is None else rewards
    share = np.where(closed, counted, 0.0)
    error = 0.0
    method = "elimination"
    if cycling.any():
        methods = (way(matrix, labels, cycling, counted) for way in (_shares_by_cycles, _shares_by_mixing))
        share[cycling], error, method = _race(matrix, checkpoint, *methods)
    later = Ratio(0.0, 0.0, method)
    if chain.start[~closed].any():
        ways = (way(matrix, ~closed, chain.start, matrix @ share) for way in (_directly, _by_restarts))
        later = _race(matrix, checkpoint, *ways)
    value = float(np.sum(chain.start * share)) + later.value
    return Ratio(value, error * value + later.error, max(method, later.method))
