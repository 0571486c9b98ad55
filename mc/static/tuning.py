"""Chooses the mixture for a circuit or a net: from its cuts, by pilot runs, and until it covers its witnesses."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mc.options import Options
from mc.static import families, states
from mc.static.annealing import anneal
from mc.static.cuts import NO_CUTS, Found, discover, scattered
from mc.static.flows import likeliest, unlisted
from mc.static.lanes import Gates, mode_count, of_mode, product
from mc.static.mixture import CUTS, Mixture, MixtureSampler, Trace, log_ratios, mixture, sample, score, spread
from mc.static.reaching import arcs_of
from mc.static.states import States
from mc.static.trees import NO_TREES, Trees, trees_of
from mc.static.witnesses import ANY_MODE, NO_WITNESSES, Witnesses, highest_scores, witnesses_of
from mc.statistics import stopping
from mc.statistics.streams import stream_key
from sysmodel.compile.kernel import Flags, Floats
from sysmodel.compile.workers import WorkerPool
from sysmodel.systems.circuit import Circuit
from sysmodel.systems.laws import Chances
from sysmodel.systems.networks.network import Net

_COMMON = 0.05  # failures this common need no biasing
_USUALLY = 0.9  # a component that is likelier than this to be down is flipped when it is up
_ROUNDS = 3  # of refitting, after the last family was added
_MOST_ROUNDS = 10
_PILOT, _BLOCK = 8192, 4096  # samples
# The mixture's first shares: the known cuts and trees, the fitted families, and the broad measure.
_CUT_SHARE, _FAMILY_SHARE, _BROAD_SHARE = 0.5, 0.4, 0.1
_KEPT_SHARE = 0.4  # each part keeps at least this much of its first share
_NEW_FAMILY_FLOOR = 0.04  # and the families added in one round, this much of the whole
NEGLIGIBLE = 0.1  # of the error asked for
_POPULATION = 256  # failures, in annealing
_WITNESS_BATCHES = 32  # of 64 cuts, shared among the modes
_EXPOSED = 300.0  # a witness that scores this many times the answer is given a family
_EXAMPLES, _NEW_FAMILIES = 1024, 8  # so many failures near such witnesses are sorted into so many families
_MOST_FAMILIES = 112
_REFITTED_SHARE = 0.003  # a family with less of the answer would drift from the witnesses that it is there for


@dataclass(frozen=True)
class Tuned:
    sampler: MixtureSampler
    found: Found = NO_CUTS
    witnesses: Witnesses = NO_WITNESSES
    annealed: float = 0.0  # the second estimate, where there is one
    proven: bool = True  # whether all failures that could matter are known to score within a bound


def _effective(weights: Floats) -> Floats:
    """The effective sample size of each column."""
    scaled = weights / np.maximum(weights.max(axis=0), 1e-308)
    sizes: Floats = scaled.sum(axis=0) ** 2 / np.maximum((scaled**2).sum(axis=0), 1e-308)
    return sizes


@dataclass
class Tuner:
    structure: Circuit | Net
    chances: Chances
    options: Options
    pool: WorkerPool

    def __post_init__(self) -> None:
        down, up = self.chances.down[:, 0], self.chances.up[:, 0]
        usually_down = down > _USUALLY
        if isinstance(self.structure, Net):  # each variable is listed as an input of no gate
            none = np.zeros(0, np.int32)
            inputs = np.arange(0, 2 * len(down), 2, dtype=np.int32)
            self.gates = Gates(none, none, inputs, usually_down, arcs_of(self.structure))
        else:
            self.gates = Gates(*self.structure.arrays, usually_down, arcs_of(None))
        self.natural = np.where(usually_down, up, down)
        self._key = stream_key(self.options.seed, self.options.point, stopping.TUNING)
        self._used = 0
        self._listed_for = np.where(usually_down, 1.0, down)
        self._search_key = stream_key(self.options.seed, self.options.point, stopping.SEARCH)
        self._random = np.random.default_rng(self._key)

    def ratios(self, chances: Chances) -> tuple[Floats, Floats]:
        """The `log_ratios` of other chances to those tuned for."""
        return log_ratios(self.natural, np.where(self.gates.usually_down[:, None], chances.up, chances.down))

    def reaches(self, chances: Chances) -> Flags:
        """Whether all that can happen under each column of other chances can be sampled."""
        flipped = np.where(self.gates.usually_down[:, None], chances.up, chances.down)
        found: Flags = ((flipped < 1) & ((flipped == 0) | (self.natural[:, None] > 0))).all(axis=0)
        return found

    def _sampler(self, name: str, mix: Mixture) -> MixtureSampler:
        return MixtureSampler(name, self.gates, mix, self.ratios(self.chances))

    def _only(self, measure: Floats) -> Mixture:
        return mixture(np.array([0.0, 1.0]), self.natural, measure, NO_CUTS)

    def _pilot(self, mix: Mixture, count: int) -> tuple[Floats, Trace]:
        blocks = [(self._key, self._used + first, min(count, _BLOCK)) for first in range(0, count, _BLOCK)]
        parts = list(self.pool.each(lambda block: sample(self.gates, mix, block, parts=True, flipped=True), blocks))
        self.pool.checkpoint()
        self._used += count
        scores, traces = zip(*parts, strict=True)
        return np.concatenate(scores), Trace._make(map(np.concatenate, zip(*traces, strict=True)))

    def _failure_rate(self, measure: Floats) -> float:
        return float(self._pilot(self._only(measure), 512)[1].parts.any(axis=1).mean())

    @cached_property
    def _helps(self) -> Flags:
        """(components, 2): whether each could help to fail the system in its usual condition, and when flipped."""
        inputs = self.gates.inputs[self.gates.inputs < 2 * len(self.natural)]
        helps = np.zeros((len(self.natural), 2), np.bool_)
        helps[inputs >> 1, (inputs ^ self.gates.usually_down[inputs >> 1] ^ 1) & 1] = True
        helps[self.natural == 0, 1] = False
        return helps

    def _first_common(self, measures: Iterable[Floats]) -> Floats:
        """The first measure under which failures are common, or else the best."""
        best: tuple[float, Floats] = (-1.0, self.natural)
        for measure in measures:
            if (rate := self._failure_rate(measure)) >= _COMMON:
                return measure
            best = max(best, (rate, measure), key=lambda pair: pair[0])
        return best[1]

    @cached_property
    def _broad(self) -> Floats:
        """Every component that could help is at least so likely to, however rare. This favours small cuts."""

        def measures() -> Iterator[Floats]:
            level = 1 / (len(self.natural) + 1)
            while level < 1 - 0.1 / (len(self.natural) + 1):
                raised = np.maximum(self.natural, np.where(self._helps[:, 0], min(level, 0.5), level))
                yield np.where(self._helps[:, 1], raised, np.minimum(self.natural, 1 - level))
                level = level / (level + (1 - level) / 1.5)

        return self._first_common(measures())

    @cached_property
    def _aged(self) -> Floats:
        """The odds of every component that could help are multiplied alike, as by time. This favours wide votes."""

        def measures() -> Iterator[Floats]:
            helps = self._helps[:, 1]
            most = np.maximum(self.natural, np.where(self._helps[:, 0], 0.5, 0.9))
            measure = self.natural
            while (rising := measure[helps & (measure < most)]).size:
                factor = max(1.5, 0.1 / len(measure) / max(rising.max(), 1e-300))
                raised = np.minimum(factor * measure / (1 - measure + factor * measure), most)
                yield (measure := np.where(helps, raised, measure))

        return self._first_common(measures())

    @property
    def _starts(self) -> list[Floats]:
        """Where annealing starts from. Alike components make the two measures alike."""
        return [self._broad, self._aged] if self.natural.max() > 2 * self.natural.min() else [self._broad]

    def _refitted(self, fitted: Floats, scores: Floats, trace: Trace) -> Floats:
        """One step of expectation-maximisation, trusted as far as its effective size goes."""
        own = trace.parts[:, 1:-1] + 1e-300
        weights = own * (scores * (1 - trace.parts[:, CUTS]) / own.sum(axis=1))[:, None]
        flipped, size = np.zeros_like(fitted), _effective(weights)
        size[weights.sum(axis=0) < _REFITTED_SHARE * weights.sum()] = 0.0
        spread(trace.flipped, weights, flipped, False)
        fitted = fitted + size / (size + 20) * (flipped / np.maximum(weights.sum(axis=0), 1e-308) - fitted)
        return np.asarray(np.minimum(fitted, 0.999))

    def likeliest_cuts(self, wanted: int) -> Found:
        """A short search, for a report."""
        return discover(self.gates, self.natural, product(self._broad), self._search_key, self.pool, wanted)

    def _cuts(self) -> Found:
        if isinstance(net := self.structure, Net):
            return self.pool.run(lambda: likeliest(net, self._listed_for, self.pool.checkpoint))
        return discover(self.gates, self.natural, product(self._broad), self._search_key, self.pool)

    def covers(self, found: Found, down: Floats) -> bool:
        """Whether a bound shows failures that hold none of a net's listed cuts to be negligible under these chances."""
        if not (isinstance(self.structure, Net) and found.stalled and len(found.cuts.members)):
            return False
        with np.errstate(divide="ignore"):
            least = math.exp(states.totals(found.cuts, np.log(down)).max() + np.log(down[self._listed_for == 1]).sum())
        return unlisted(self._listed_for, found.beyond, down) <= NEGLIGIBLE * self.options.rel_error * least

    def _only_trees(self, trees: Trees) -> Tuned:
        """Where every side is a tree, no failure scores more than their total, and there is nothing to tune."""
        mix = mixture(np.array([1.0, 0.0]), self.natural, self.natural, NO_CUTS, trees)
        count = len(trees.sides)
        count *= math.ceil(_POPULATION / count)
        trace = sample(self.gates, mix._replace(in_turn=True), (self._search_key, 0, count), flipped=True)[1]
        witnesses = witnesses_of(states.of_lanes(trace.flipped, np.arange(count)), ANY_MODE)
        return Tuned(self._sampler("cuts", mix), NO_CUTS, witnesses)

    def _failures(self, measure: Floats) -> tuple[float, States]:
        """The chance of failure under a measure, and a population of such failures."""
        trace = self._pilot(self._only(measure), _BLOCK)[1]
        failed = np.flatnonzero(trace.modes >= 0)
        return len(failed) / _BLOCK, states.of_lanes(
            trace.flipped, np.resize(failed, _POPULATION if len(failed) else 0)
        )

    def annealed(self) -> tuple[float, Witnesses]:
        """The greater estimate by annealing from either start, and the failures that both end with. Always fresh."""
        greatest, witnesses = 0.0, NO_WITNESSES
        for start in self._starts:
            rate, failures = self._failures(start)
            if rate:
                ratio, failures = anneal(self.gates, start, self.natural, failures, self._random, self.pool)
                greatest = max(greatest, ratio * rate)
                witnesses = witnesses + witnesses_of(failures, ANY_MODE)
        return greatest, witnesses

    def _witnesses(self) -> Witnesses:
        """Cuts of each mode in turn, however unlikely the mode seems, moved until they are typical failures."""
        if isinstance(self.structure, Net):
            return self._moved(witnesses_of(states.joined([self._failures(start)[1] for start in self._starts]), 0))
        count, measure = mode_count(self.gates), product(self._broad)
        batches = 4 * max(_WITNESS_BATCHES // (4 * count), 1)

        def of(mode: int) -> Witnesses:
            cuts = scattered(of_mode(self.gates, mode), self.natural, measure, self._search_key, 2**40, batches)
            return witnesses_of(cuts, mode)

        return self._moved(sum(self.pool.each(of, range(count)), NO_WITNESSES))

    def _moved(self, witnesses: Witnesses) -> Witnesses:
        return witnesses.moved(self.gates, self.natural, self._random, self.pool)

    def _families_for(self, exposed: Witnesses) -> Floats:
        """Products fitted to the failures near some witnesses, with equal regard for each of their modes."""
        _, places, counts = np.unique(exposed.modes, return_inverse=True, return_counts=True)
        chosen = self._random.choice(len(places), _EXAMPLES, p=1 / (counts[places] * len(counts)))
        examples = self._moved(self._moved(exposed.select(chosen))).select(self._random.permutation(_EXAMPLES))
        return families.of_failures(examples.states, self.natural, _NEW_FAMILIES)

    def tune(self) -> Tuned:
        if self.options.method == "crude" or self._failure_rate(self.natural) >= _COMMON:
            return Tuned(self._sampler("crude", self._only(self.natural)))
        trees, complete = NO_TREES, False
        if isinstance(self.structure, Circuit):
            trees, complete = trees_of(self.structure, self.gates, self.chances.down[:, 0], self.chances.up[:, 0])
        if complete and len(trees.sides):
            return self._only_trees(trees)
        found = self._cuts()
        if self.covers(found, self.chances.down[:, 0]):
            return Tuned(self._fitted(found, trees, NO_WITNESSES), found, witnesses_of(found.cuts, ANY_MODE))
        annealed, witnesses = self.annealed()
        witnesses += self._witnesses()
        sampler = self._fitted(found, trees, witnesses)
        return Tuned(sampler, found, self._moved(witnesses), annealed, proven=False)  # not those that it was fitted to

    def _fitted(self, found: Found, trees: Trees, witnesses: Witnesses) -> MixtureSampler:
        """Refit the mixture to pilot runs, and add families for any witnesses that still score too high."""
        known, broad = len(found.cuts.members) > 0, self._broad
        sizes, fitted = np.ones(1), broad[:, None]
        if known:
            sizes, fitted = self.pool.run(lambda: families.of_cuts(found, self.natural, self._random))
        cut_share = _CUT_SHARE if known or len(trees.sides) else 0.0
        shares = np.array([cut_share, *(_FAMILY_SHARE * sizes), _BROAD_SHARE])
        least = shares * _KEPT_SHARE
        floor = fitted / 2 if known else self.natural[:, None] / 2
        last = _ROUNDS
        for done in range(1, _MOST_ROUNDS + 1):
            mix = mixture(shares, self.natural, np.column_stack([fitted, broad]), found, trees)
            scores, trace = self._pilot(mix, _PILOT * (1 if last == _ROUNDS >= done and found.stalled else 4))
            own = score(self.gates, mix, witnesses.states)
            limit = _EXPOSED * scores.mean()
            if scores.any():
                scores /= scores.max()
                fitted = np.maximum(self._refitted(fitted, scores, trace), floor)
                shares = np.sqrt(np.einsum("i,ij->j", scores**2, trace.parts) * shares)  # fixed where variance is least
                shares = np.maximum(shares / shares.sum(), least)
            room = done < _MOST_ROUNDS - 1 and fitted.shape[1] < _MOST_FAMILIES
            if room and highest_scores(*own, mode_count(self.gates)).max() > limit:
                more = self._families_for(witnesses.select(np.flatnonzero(own[0] > limit)))
                fitted, floor = np.hstack([fitted, more]), np.hstack([floor, more / 4])
                shares = np.insert(shares, -1, np.full(more.shape[1], _FAMILY_SHARE / more.shape[1]))
                least = np.insert(least, -1, np.full(more.shape[1], _NEW_FAMILY_FLOOR / more.shape[1]))
                last = done + _ROUNDS
            if done >= last:
                break
        return self._sampler("cuts", mixture(shares, self.natural, np.column_stack([fitted, broad]), found, trees))
