"""Samples components from a mixture, and weights each failure by its probability over the mixture's.

The first part forces a known cut or tree, picked by its probability, and leaves the rest as they naturally are (Karp
and Luby, 1983). The others are product measures. A failure that holds a known cut or tree scores at most their total
probability over that part's share.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mc.static.cuts import Found
from mc.static.lanes import (
    LANES,
    NONE,
    ONE,
    PLANES,
    Gates,
    Product,
    draw,
    failing,
    first_mode,
    mode_count,
    product,
    scratch_words,
)
from mc.static.states import NO_STATES, States
from mc.static.trees import NO_TREES, Trees, force
from mc.statistics import discrete, streams
from mc.statistics.discrete import Discrete, pick
from mc.statistics.stopping import Block
from mc.statistics.tally import Tallies
from sysmodel.compile.kernel import Floats, Ints, Longs, Words, inline, kernel, lowest_bit

CUTS = 0  # the part that forces a known cut or tree


class Mixture(NamedTuple):
    """Each part's product measure is a row of `hazards` and a stretch of `likelier_flipped`."""

    shares: Floats
    choice: Discrete
    starts: Longs
    likelier_flipped: Ints
    hazards: Floats
    cuts: States
    trees: Trees
    favour: Discrete  # over the cuts, then the trees
    in_turn: bool  # whether to force each in turn instead, for witnesses
    log_total: float  # of their probabilities
    log_usual: Floats  # (parts,): each product's density over the natural one, where nothing is flipped
    log_flipped: Floats  # (components, parts): what a flipped component adds to that


def log_ratios(natural: Floats, others: Floats) -> tuple[Floats, Floats]:
    """For each column of `others`: its log density over `natural` with nothing flipped, and what each flip adds."""
    with np.errstate(divide="ignore", invalid="ignore"):
        usual = np.log1p(-others) - np.log1p(-natural)[:, None]
        flipped = np.nan_to_num(np.log(others) - np.log(natural)[:, None], neginf=-1e4) - usual
    return usual.sum(axis=0), np.ascontiguousarray(flipped)


def mixture(shares: Floats, natural: Floats, products: Floats, found: Found, trees: Trees = NO_TREES) -> Mixture:
    """`natural`, and each column of `products`, give each component's chance of being flipped."""
    logs = np.append(found.logs[: found.kept], np.log(trees.chances[trees.sides, 1]))
    peak = logs.max(initial=-1e300)
    columns = np.column_stack([natural, products])
    weights = np.exp(logs - peak)
    measures = [product(column) for column in columns.T]
    return Mixture(
        shares / shares.sum(),
        discrete.single(shares),
        np.cumsum([0, *(len(measure.likelier_flipped) for measure in measures)]),
        np.concatenate([measure.likelier_flipped for measure in measures]),
        np.array([measure.hazards for measure in measures]),
        States(found.cuts.starts[: found.kept + 1], found.cuts.members),
        trees,
        discrete.single(weights),
        False,
        float(peak + math.log(weights.sum() or 1.0)),
        *log_ratios(natural, columns),
    )


class Work(NamedTuple):
    generator: Words
    flipped: Words
    values: Words
    planes: Words
    pending: Ints
    logs: Floats  # (LANES, parts): each part's density over the natural one


class Trace(NamedTuple):
    """What is kept of each sample, beyond its score. Empty arrays ask for none."""

    modes: Ints  # (paths,): the first mode that holds, or -1. Always kept
    parts: Floats  # (paths, parts): each part's share of a failure's density
    flipped: Words  # (batches, components): the lanes in which each is flipped


def new_work(gates: Gates, mix: Mixture) -> Work:
    sizes = (4, len(gates.usually_down), scratch_words(gates), PLANES)
    words = (np.zeros(size + 32, np.uint64)[16:-16] for size in sizes)
    return Work._make([*words, np.zeros(sizes[2], np.int32), np.zeros((LANES, len(mix.shares)))])


@inline
def _draw_lane(gates: Gates, mix: Mixture, work: Work, path: int, bit: np.uint64) -> None:
    part = pick(mix.choice, 0, len(mix.shares), streams.uniform(work.generator))[0]
    measure = Product(mix.likelier_flipped[mix.starts[part] : mix.starts[part + 1]], mix.hazards[part])
    draw(measure, work.generator, work.flipped, bit)
    if part == CUTS:
        count, cuts = len(mix.favour.sums), len(mix.cuts.starts) - 1
        cut = path % count if mix.in_turn else pick(mix.favour, 0, count, streams.uniform(work.generator))[0]
        if cut >= cuts:
            force(gates, mix.trees, cut - cuts, work.generator, work.pending, work.flipped, bit)
            return
        for at in range(mix.cuts.starts[cut], mix.cuts.starts[cut + 1]):
            work.flipped[mix.cuts.members[at]] |= bit


@inline
def _densities(mix: Mixture, work: Work, failed: np.uint64) -> None:
    for lane in range(LANES):
        for part in range(len(mix.shares)):
            work.logs[lane, part] = mix.log_usual[part]
    for i in range(len(work.flipped)):
        lanes = work.flipped[i] & failed
        while lanes:
            lane, lanes = lowest_bit(lanes), lanes & (lanes - ONE)
            for part in range(1, len(mix.shares)):
                work.logs[lane, part] += mix.log_flipped[i, part]
    for cut in range(len(mix.cuts.starts) - 1):
        lanes = failed
        for at in range(np.uint64(mix.cuts.starts[cut]), np.uint64(mix.cuts.starts[cut + 1])):
            lanes &= work.flipped[np.uint32(mix.cuts.members[at])]
        while lanes:
            lane, lanes = lowest_bit(lanes), lanes & (lanes - ONE)
            work.logs[lane, CUTS] += 1
    for side in mix.trees.sides:
        lanes = failed & work.values[side]
        while lanes:
            lane, lanes = lowest_bit(lanes), lanes & (lanes - ONE)
            work.logs[lane, CUTS] += 1
    for lane in range(LANES):
        held = work.logs[lane, CUTS]
        work.logs[lane, CUTS] = math.log(held) - mix.log_total if held > 0 else -math.inf


@inline
def _score(mix: Mixture, logs: Floats) -> float:
    """The lane's weight. Its `logs` become each part's share of the density."""
    peak, total = -math.inf, 0.0
    for part in range(len(logs)):
        peak = max(peak, logs[part] if mix.shares[part] > 0 else -math.inf)
    for part in range(len(logs)):
        logs[part] = mix.shares[part] * math.exp(logs[part] - peak) if mix.shares[part] > 0 else 0.0
        total += logs[part]
    for part in range(len(logs)):
        logs[part] /= total
    return math.exp(-peak) / total


@kernel
def _sample(
    gates: Gates, mix: Mixture, work: Work, key: Words, first: int, given: States, scores: Floats, trace: Trace
) -> None:
    """Score the `given` states, or if there are none, draw them."""
    for base in range(0, len(scores), LANES):
        count = min(LANES, len(scores) - base)
        for i in range(len(work.flipped)):
            work.flipped[i] = NONE
        for lane in range(count):
            if len(given.starts) > 1:
                for i in given.members[given.starts[base + lane] : given.starts[base + lane + 1]]:
                    work.flipped[i] |= ONE << np.uint64(lane)
            else:
                streams.begin(work.generator, key, first + base + lane)
                _draw_lane(gates, mix, work, first + base + lane, ONE << np.uint64(lane))
        spare = np.uint64(LANES - count)
        lanes = failing(gates, work.flipped, work.values, work.planes) << spare >> spare
        for i in range(len(work.flipped) if len(trace.flipped) else 0):
            trace.flipped[base // LANES, i] = work.flipped[i] & lanes
        if lanes:
            _densities(mix, work, lanes)
        while lanes:
            lane, lanes = lowest_bit(lanes), lanes & (lanes - ONE)
            scores[base + lane] = _score(mix, work.logs[lane])
            trace.modes[base + lane] = first_mode(gates, work.values, lane)
            for part in range(len(mix.shares) if len(trace.parts) else 0):
                trace.parts[base + lane, part] = work.logs[lane, part]


@kernel
def spread(flipped: Words, by_sample: Floats, by_component: Floats, to_samples: bool) -> None:
    """Multiply by the matrix of which components are flipped in which failures, one way or the other."""
    for batch in range(len(flipped)):
        for i in range(flipped.shape[1]):
            lanes = flipped[batch, i]
            while lanes:
                sample, lanes = batch * LANES + lowest_bit(lanes), lanes & (lanes - ONE)
                for k in range(by_sample.shape[1]):
                    if to_samples:
                        by_sample[sample, k] += by_component[i, k]
                    else:
                        by_component[i, k] += by_sample[sample, k]


def sample(
    gates: Gates, mix: Mixture, block: Block, parts: bool = False, flipped: bool = False
) -> tuple[Floats, Trace]:
    key, first, count = block
    lanes = np.zeros((math.ceil(count / LANES) if flipped else 0, len(gates.usually_down)), np.uint64)
    scores = np.zeros(count)
    trace = Trace(np.full(count, -1, np.int32), np.zeros((count if parts else 0, len(mix.shares))), lanes)
    _sample(gates, mix, new_work(gates, mix), key, first, NO_STATES, scores, trace)
    return scores, trace


def score(gates: Gates, mix: Mixture, given: States) -> tuple[Floats, Ints]:
    """What each state would score if it were drawn, and the first mode that holds in it."""
    count = len(given.starts) - 1
    scores = np.zeros(count)
    trace = Trace(np.full(count, -1, np.int32), np.zeros((0, 0)), np.zeros((0, 0), np.uint64))
    _sample(gates, mix, new_work(gates, mix), np.zeros(4, np.uint64), 0, given, scores, trace)
    return scores, trace.modes


@dataclass(frozen=True)
class MixtureSampler:
    name: str
    gates: Gates
    mix: Mixture
    others: tuple[Floats, Floats]  # the `log_ratios` of each time that samples are scored at
    threaded = True

    @property
    def binomial(self) -> bool:
        return self.name == "crude"

    def empty(self) -> Tallies:
        return Tallies.empty(len(self.others[0]), causes=mode_count(self.gates))

    def reweighed(self, ratios: tuple[Floats, Floats], block: Block) -> tuple[Floats, Floats, Ints]:
        """A block's scores, the log of what each is multiplied by under other probabilities, and their modes."""
        changed = bool(ratios[0].any() or ratios[1].any())
        scores, trace = sample(self.gates, self.mix, block, flipped=changed)
        logs = np.tile(ratios[0], (len(scores), 1))
        spread(trace.flipped, logs, ratios[1], True)
        return scores, logs.T, trace.modes

    def _tallies(self, block: Block) -> Tallies:
        scores, logs, modes = self.reweighed(self.others, block)
        return Tallies.of_scores(scores * np.exp(logs.clip(max=700)), causes=modes, cause_count=mode_count(self.gates))

    def new_worker(self) -> Callable[[Block], Tallies]:
        return self._tallies
