"""Solves Kolmogorov's backward equations on projected chains, by implicit Euler steps.

With s the time left, dh/ds = Q h + r. A step of length d solves (I / d - Q) h' = h / d + r. That matrix is an
M-matrix, so elimination without pivoting keeps the relative precision of tiny values however stiff the rates.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from mc.paths.projected.chains import FIRST_NODE, START, TARGET, Chain
from sysmodel.compile.kernel import Flags, Floats, Longs, kernel
from sysmodel.rules.model import VANISHING

_BINS, _GROWTH = 8, 4.0  # so many equal bins of time, for each such factor in the time left
_MOST_SCALES = 20  # such factors
_FEWEST_STEPS, _MOST_STEPS = 3, 32  # in a bin
_AT_ONCE = 1e4  # the rate of an immediate step, over the fastest other rate
_ROUNDING = 1 + 1e-14  # keeps the diagonal dominant
_SOLVING = 2e8  # entries of the factors to pass over, at most, in one solution
ELIMINATION = 1e9  # the most multiplications in a factorisation
_SHORT_STEP_ELIMINATION = ELIMINATION / 30  # and where steps are so short that sweeps settle soon
_SWEEPS = 16  # of Gauss-Seidel, at most
_SETTLED, _FAINT = 0.01, 1e-100  # the relative and the absolute change at which they end
_STIFFEST = 1e10  # the longest time, in holding times of the fastest state, that rounding lets a solution reach
_MIXED = 1e-3  # a chain has settled once the mean payoffs from its recurrent nodes agree this closely


class Network(NamedTuple):
    """The rates between some nodes, with no loops."""

    size: int
    sources: Longs
    targets: Longs
    rates: Floats
    rules: Longs  # one of the rules behind each rate

    def kept(self, edges: Flags) -> "Network":
        return Network(self.size, self.sources[edges], self.targets[edges], self.rates[edges], self.rules[edges])

    @property
    def exits(self) -> Floats:
        return np.bincount(self.sources, self.rates, self.size).astype(np.float64)

    @property
    def pace(self) -> float:
        """The exit rate of one of the slower nodes."""
        return float(np.quantile(self.exits[self.sources], 0.1)) if len(self.rates) else 0.0

    @property
    def links(self) -> Any:
        return csr_array((np.ones(len(self.rates)), (self.sources, self.targets)), shape=(self.size, self.size))

    @property
    def components(self) -> Longs:
        labels: Longs = connected_components(self.links, connection="strong")[1]
        return labels


def fastest(chain: Chain) -> float:
    """The greatest exit rate of a node that takes time."""
    timed = (chain.sources >= FIRST_NODE) & (chain.sources != chain.targets) & (chain.rates < VANISHING)
    return float(np.bincount(chain.sources[timed], chain.rates[timed]).max(initial=0.0))


def network(chain: Chain, examples: Longs, least_pace: float, scales: Floats | None = None) -> Network:
    """START and the immediate choices are left at a rate that is great but finite. `scales` multiply each class's."""
    starting = chain.sources == START
    classes = np.where(starting, 0, chain.classes)
    size = len(chain.keys)
    instant = starting | (chain.rates >= VANISHING)
    totals = np.bincount(chain.sources, np.where(instant, chain.rates, 0.0), size)[chain.sources]
    rates = chain.rates * (1.0 if scales is None else scales[classes])
    rates[instant] = chain.rates[instant] / totals[instant] * _AT_ONCE * max(fastest(chain), least_pace)
    rules = np.where(instant, -1, examples[classes])
    return Network(size, chain.sources, chain.targets, rates, rules).kept(chain.sources != chain.targets)


def joined(networks: Sequence[Network]) -> Network:
    offsets = np.cumsum([0, *(own.size for own in networks)])
    shifts = np.repeat(offsets[:-1], [len(own.rates) for own in networks])
    sources, targets, rates, rules = map(np.concatenate, zip(*(own[1:] for own in networks), strict=True))
    return Network(int(offsets[-1]), sources + shifts, targets + shifts, rates, rules)


def ordering(net: Network) -> tuple[Longs, float]:
    """Each node's place, by strongly connected component and then reverse Cuthill-McKee; and the work to eliminate."""
    labels = net.components
    inner = net.kept(labels[net.sources] == labels[net.targets])
    order = reverse_cuthill_mckee(inner.links, symmetric_mode=False)
    places = np.empty(net.size, np.int64)
    places[order[np.argsort(labels[order], kind="stable")]] = np.arange(net.size)
    ends = (places[inner.sources], places[inner.targets])
    widths = np.zeros(net.size)
    np.maximum.at(widths, np.maximum(*ends), np.abs(ends[0] - ends[1]))
    return places, float((widths**2).sum())


@kernel
def _gauss_seidel(starts: Longs, columns: Longs, entries: Floats, given: Floats, values: Floats) -> None:
    """Sweeps each way in turn, until no value moves by much of itself."""
    for sweep in range(_SWEEPS):
        settled = True
        for i in range(len(values)):
            row = i if sweep & 1 else len(values) - 1 - i
            total, diagonal = given[row], 1.0
            for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                if columns[at] == row:
                    diagonal = entries[at]
                else:
                    total -= entries[at] * values[np.uint64(columns[at])]
            total /= diagonal
            settled &= abs(total - values[row]) <= _SETTLED * total + _FAINT
            values[row] = total
        if settled:
            return


class _Sweeps:
    """In place of a factorisation, for a chain of many dimensions that takes few steps in a bin."""

    def __init__(self, matrix: Any) -> None:
        self._arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        self.nnz = matrix.nnz * _SWEEPS // 4

    def solve(self, given: Floats) -> Floats:
        sides = np.ascontiguousarray(given.T)
        found = sides.copy()
        for side, values in zip(sides, found, strict=True):
            _gauss_seidel(*self._arrays, side, values)
        return found.T


class _Stepper:
    """Works on vectors in the order of `places`."""

    def __init__(self, net: Network) -> None:
        self.net = net
        self._pace = net.pace
        self.places, self._work = ordering(net)
        self._rows, self._columns = (np.append(self.places[ends], self.places) for ends in (net.sources, net.targets))

    def placed(self, values: Floats) -> Floats:
        found = np.empty_like(values)
        found[self.places] = values
        return found

    def factorised(self, length: float, paces: Floats | None = None) -> Any:
        net = self.net if paces is None else self.net._replace(rates=self.net.rates * paces[self.net.rules])
        entries = np.append(-net.rates, net.exits * _ROUNDING + 1 / length) * length
        if self._work > ELIMINATION or (self._work > _SHORT_STEP_ELIMINATION and length * self._pace < 1):
            return _Sweeps(csr_array((entries, (self._rows, self._columns)), shape=(net.size, net.size)))
        matrix = csc_array((entries, (self._rows, self._columns)), shape=(net.size, net.size))
        return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.0)


def time_grid(horizon: float, shortest: float) -> Floats:
    """The time left at each edge of the bins, rising from 0. The first bins are no longer than about `shortest`."""
    levels = min(max(math.ceil(math.log(horizon / shortest / _BINS, _GROWTH)), 1), _MOST_SCALES)
    ends = horizon / _GROWTH ** np.arange(levels, -1, -1)
    spans = (np.linspace(low, high, _BINS + 1)[1:] for low, high in zip([0, *ends[:-1]], ends, strict=True))
    return np.concatenate([[0.0], *spans])


def solve(
    net: Network,
    final: Floats,
    running: Floats,
    left: Floats,
    paces: Floats,
    depth: int,
    checkpoint: Callable[[], None],
) -> Floats:
    """(times left, nodes, columns): h, from its `final` values and the `running` payoffs r.

    `paces` multiply each rule's rate in each bin. A goal many steps away needs many steps here, since a step's length
    acts as if it were random.
    """
    stepper, paced = _Stepper(net), bool((paces != 1).any())
    values, running = stepper.placed(final), stepper.placed(running)
    steps = min(max(depth, _FEWEST_STEPS), _MOST_STEPS)
    found = [values]
    factors, length = None, 0.0
    for span, own in zip(np.diff(left), paces, strict=True):
        if paced or not math.isclose(span / steps, length):
            if factors is not None:
                steps = max(min(steps, int(_SOLVING / len(left) / factors.nnz)), 2)
            length = span / steps
            factors = stepper.factorised(length, np.append(own, 1.0) if paced else None)
        assert factors is not None
        for _ in range(steps):
            values = factors.solve(values + length * running)
        found.append(values)
        checkpoint()
    return np.maximum(np.array(found)[:, stepper.places], 0.0)


class Mixing(NamedTuple):
    """How the mean payoff from the start changes with time."""

    times: Floats
    means: Floats
    settled: bool  # whether it has stopped changing by the last of them
    limits: Floats  # its limit in each closed class
    complete: bool  # whether the chain has no frontier


def _reflected(net: Network, chain: Chain) -> Network:
    """Without the steps into a stop. Where the chain was cut short, without those that leave its largest class too."""
    net = net.kept((net.targets >= FIRST_NODE) & ~chain.frontier[net.targets])
    if not chain.frontier.any():
        return net
    labels, leading = net.components, np.zeros(net.size, np.bool_)
    inside = int(np.flatnonzero(labels == np.bincount(labels).argmax())[0])
    leading[breadth_first_order(net.links.T, inside, return_predecessors=False)] = True
    return net.kept(leading[net.targets])


def mixing(net: Network, chain: Chain, mortal: bool, checkpoint: Callable[[], None]) -> Mixing:
    """For a `mortal` model, the payoff is the rate of reaching the target, and no stop is ever entered."""
    hazards = np.bincount(net.sources, np.where(net.targets == TARGET, net.rates, 0.0), net.size)
    net = _reflected(net, chain)
    payoffs = hazards + chain.payoffs if mortal else chain.payoffs
    labels = net.components
    reached = breadth_first_order(net.links, START, return_predecessors=False)
    leaving = labels[net.sources][labels[net.sources] != labels[net.targets]]
    transient = np.isin(labels, leaving)
    recurrent = reached[~transient[reached]]
    starts = net.kept(net.sources == START)
    pace = float(net.exits[net.sources[net.rules >= 0]].max(initial=0.0))
    stepper = _Stepper(net)
    length = 0.25 / (pace or fastest(chain) or 1.0)

    def from_start(values: Floats) -> Floats:
        found: Floats = starts.rates @ values[stepper.places[starts.targets]] / (starts.rates.sum() or 1.0)
        return found

    values = stepper.placed(np.column_stack([payoffs, transient]))
    times, means = [0.0], [from_start(values)[0]]
    while True:
        factors = stepper.factorised(length)
        for _ in range(3 * _BINS):
            values = factors.solve(values)
            times.append(times[-1] + length)
            means.append(from_start(values)[0])
        checkpoint()
        least, most = np.full(net.size, np.inf), np.zeros(net.size)
        np.minimum.at(least, labels[recurrent], values[stepper.places[recurrent], 0])
        np.maximum.at(most, labels[recurrent], values[stepper.places[recurrent], 0])
        passing = from_start(values)[1] * max(payoffs.max(), 1e-300)
        settled = (most <= least * (1 + _MIXED)).all() and passing <= max(_MIXED * means[-1], 1e-300)
        if settled or times[-1] * pace > _STIFFEST or not pace:
            return Mixing(
                times=np.array(times) if pace else np.zeros(len(times)),
                means=np.array(means),
                settled=bool(settled),
                limits=least[least < np.inf],
                complete=not chain.frontier.any(),
            )
        length *= _GROWTH
