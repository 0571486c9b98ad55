"""Mean time to failure and steady-state unavailability.

Each is a ratio over cycles from a hub state. Where that is slow, it races a method that needs no hub.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import block_array, csr_array

from exact.markov.chain import EPSILON, Chain, Checkpoint
from exact.markov.elimination import Elimination, rate_matrix, strong_components
from exact.markov.iteration import BATCH, Paced, long_run_ratio, until_leaked
from sysmodel import measures
from sysmodel.compile.kernel import Flags, Floats, Ints
from sysmodel.errors import LimitError

_T = TypeVar("_T")
_Solved = tuple[Floats, float, str]  # values, their relative error, and the method

_QUICK_OPERATIONS, _MOST_OPERATIONS = 1e9, 2e10
_MOST_VISITS = 3e10
_HEAD_START = 1 / 30  # edge visits that the rival gets, for each operation that elimination would take


class Ratio(NamedTuple):
    value: float
    error: float
    method: str


def _batches(matrix: csr_array, visits: float) -> int:
    return int(visits / (BATCH * (matrix.nnz + matrix.shape[0])))


def _race(matrix: csr_array, checkpoint: Checkpoint, *rivals: Paced[_T]) -> _T:
    """They take turns, so the winner does not depend on the machine."""
    for _ in range(_batches(matrix, _MOST_VISITS) + 1):
        for rival in rivals:
            checkpoint()
            try:
                next(rival)
            except StopIteration as end:
                found: _T = end.value
                return found
    raise LimitError("the chain is too large to eliminate, and mixes too slowly to iterate", hint="Use estimate.")


def _until(matrix: csr_array, inside: Flags, barred: Flags, *rewards: Floats) -> Paced[_Solved]:
    """What is earned at each of the rates, until the chain leaves a set of states or enters a barred one."""
    rows, onward = matrix[inside], inside & ~barred
    leak, within = rows @ (~onward).astype(np.float64), csr_array(rows[:, inside].multiply(onward[inside][None, :]))
    within.eliminate_zeros()
    b, system = np.column_stack(rewards)[inside].astype(np.float64), Elimination(within)
    values = np.zeros((len(inside), len(rewards)))
    if not system.fits or system.operations > _MOST_OPERATIONS:
        values[inside], error = yield from until_leaked(within, leak, b)
        return values.T, error, "iteration"
    if system.operations > _QUICK_OPERATIONS:
        yield from [None] * _batches(within, _HEAD_START * system.operations)
    factors = system.factor(leak)
    values[inside] = np.column_stack([system.solve(factors, column) for column in b.T])
    return values.T, 16 * (len(b) + 4) * EPSILON, "elimination"


def _by_restarts(matrix: csr_array, inside: Flags, start: Floats, rewards: Floats) -> Paced[Ratio]:
    """What is earned before leaving a set of states. If the chain then starts again, that is a long-run ratio."""
    rows, share = matrix[inside], float(start[inside].sum())
    leak, again = (rows @ (~inside).astype(np.float64))[:, None], start[inside][None, :] / share
    looped = block_array([[None, csr_array(again)], [csr_array(leak), rows[:, inside]]], format="csr")
    restarts = (np.arange(looped.shape[0]) == 0).astype(np.float64)
    labels = np.zeros(len(restarts), np.int32)
    ratios, error = yield from long_run_ratio(looped, labels, np.append(0.0, rewards[inside]), restarts)
    return Ratio(value := share * float(ratios[0]), error * value, "mixing")


def _closed_classes(matrix: csr_array) -> tuple[Ints, Flags]:
    """Each state's component, and whether it can never be left."""
    labels, edges = strong_components(matrix), matrix.tocoo()
    closed = np.ones(labels.max() + 1, np.bool_)
    closed[labels[edges.row[labels[edges.row] != labels[edges.col]]]] = False
    return labels, closed[labels]


def _life_by_cycles(chain: Chain, matrix: csr_array, up: Flags, rewards: Floats) -> Paced[Ratio]:
    hub = np.arange(chain.size) == np.argmax(chain.start * up)
    ends = (matrix @ mask.astype(np.float64) for mask in (chain.down, hub))
    (time, fails, returns), error, method = yield from _until(matrix, up, hub, rewards, *ends)
    if not (fails[hub] > 1e-300 * np.maximum(time[hub], 1.0)).all():
        raise LimitError(measures.TOO_LONG)
    value = float(np.sum(chain.start * (time + returns * (time[hub] / fails[hub]))))
    return Ratio(value, 4 * error * value, method)


def mean_time_to_failure(chain: Chain, checkpoint: Checkpoint, rewards: Floats | None = None) -> Ratio:
    """Infinite if the chain can be trapped short of failure. With `rewards`, each state's time counts so many times."""
    matrix, up = rate_matrix(chain), ~chain.down
    up[-1] = False  # the lump of prune states, which nothing enters
    if (_closed_classes(matrix)[1] & up).any():
        return Ratio(math.inf, 0.0, "graph")
    if not chain.start[up].any():
        return Ratio(0.0, 0.0, "graph")
    rates = np.ones(chain.size) if rewards is None else rewards
    return _race(
        matrix, checkpoint, _life_by_cycles(chain, matrix, up, rates), _by_restarts(matrix, up, chain.start, rates)
    )


def _shares_by_cycles(matrix: csr_array, labels: Ints, cycling: Flags, counted: Floats) -> Paced[_Solved]:
    size = len(labels)
    hub_of = np.full(labels.max() + 1, size)
    np.minimum.at(hub_of, labels, np.arange(size))
    hubs = hub_of[labels[cycling]]
    barred = np.isin(np.arange(size), hubs)
    (time, counted_time), error, method = yield from _until(matrix, cycling, barred, np.ones(size), counted)
    return counted_time[hubs] / time[hubs], 2 * error, method


def _shares_by_mixing(matrix: csr_array, labels: Ints, cycling: Flags, counted: Floats) -> Paced[_Solved]:
    within = matrix[cycling][:, cycling]
    shares, error = yield from long_run_ratio(within, labels[cycling], counted[cycling], np.ones(within.shape[0]))
    return shares, error, "mixing"


def _directly(matrix: csr_array, inside: Flags, start: Floats, rewards: Floats) -> Paced[Ratio]:
    (earned,), error, method = yield from _until(matrix, inside, ~inside, rewards)
    return Ratio(value := float(np.sum(start * earned)), error * value, method)


def steady_unavailability(chain: Chain, checkpoint: Checkpoint, rewards: Floats | None = None) -> Ratio:
    """Each closed class's share of time spent down, or mean of `rewards`, by the chance of ending up there."""
    matrix = rate_matrix(chain)
    labels, closed = _closed_classes(matrix)
    cycling = closed & (np.diff(matrix.indptr) > 0)
    counted = chain.down.astype(np.float64) if rewards is None else rewards
    share, error, method = np.where(closed, counted, 0.0), 0.0, "elimination"
    if cycling.any():
        rivals = (way(matrix, labels, cycling, counted) for way in (_shares_by_cycles, _shares_by_mixing))
        share[cycling], error, method = _race(matrix, checkpoint, *rivals)
    later = Ratio(0.0, 0.0, method)
    if chain.start[~closed].any():
        ways = (way(matrix, ~closed, chain.start, matrix @ share) for way in (_directly, _by_restarts))
        later = _race(matrix, checkpoint, *ways)
    value = float(np.sum(chain.start * share)) + later.value
    return Ratio(value, error * value + later.error, max(method, later.method))
