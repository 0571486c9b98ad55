"""Chooses the mixture for a circuit or a net: from its cuts, by pilot runs, and until it covers its witnesses."""

from dataclasses import dataclass, replace

import numpy as np

from mc.options import Options
from mc.static import families, states
from mc.static.annealing import anneal
from mc.static.cuts import NO_CUTS, Found, discover, scattered
from mc.static.flows import likeliest
from mc.static.lanes import Gates, mode_count, of_mode, product
from mc.static.mixture import CUTS, Mixture, MixtureSampler, Trace, log_ratios, mixture, sample, score, spread
from mc.static.reaching import arcs_of
from mc.static.witnesses import ANY_MODE, NO_WITNESSES, Witnesses, highest_scores, witnesses_of
from mc.statistics import running
from mc.statistics.streams import stream_key
from sysmodel.compile.crew import Crew
from sysmodel.compile.kernel import Flags, Floats
from sysmodel.networks.network import Net
from sysmodel.systems.circuit import Circuit
from sysmodel.systems.laws import Chances

_COMMON = 0.05  # failures this common need no biasing
_ROUNDS, _MOST_ROUNDS, _PILOT, _BLOCK = 3, 10, 8192, 4096
_SEEN_ENOUGH = 50.0
_POPULATION = 256
_WITNESS_BATCHES = 32  # of 64 cuts, shared among the modes
_EXPOSED = 300.0  # a witness that scores this many times the answer is given a family
_EXAMPLES, _NEW_FAMILIES, _MOST_FAMILIES = 1024, 8, 112
_REFITTED_SHARE = 0.003  # a family with less of the answer would drift from the witnesses that it is there for


@dataclass(frozen=True)
class Tuned:
    sampler: MixtureSampler
    found: Found = NO_CUTS
    witnesses: Witnesses = NO_WITNESSES
    annealed: float = 0.0  # the second estimate, where there is one
    proven: bool = True  # whether every failure is known to score within a bound
    doubts: tuple[str, ...] = ()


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
    crew: Crew

    def __post_init__(self) -> None:
        down, up = self.chances.down[:, 0], self.chances.up[:, 0]
        if isinstance(self.structure, Net):  # each variable is listed as an input of no gate
            none, inputs = np.zeros(0, np.int32), np.arange(0, 2 * len(down), 2, dtype=np.int32)
            self.gates = Gates(none, none, inputs, down > 0.9, arcs_of(self.structure))
        else:
            self.gates = Gates(*self.structure.arrays, down > 0.9, arcs_of(None))
        self.natural = np.where(down > 0.9, up, down)
        self._key, self._used = stream_key(self.options.seed, self.options.point, running.TUNING), 0
        self._search_key = stream_key(self.options.seed, self.options.point, running.SEARCH)
        self._random = np.random.default_rng(self._key)

    def ratios(self, chances: Chances) -> tuple[Floats, Floats]:
        """The `log_ratios` of other chances to those tuned for."""
        return log_ratios(self.natural, np.where(self.gates.usually_down[:, None], chances.up, chances.down))

    def reaches(self, chances: Chances) -> Flags:
        """Whether all that can happen under each column of other chances can be sampled."""
        odd = np.where(self.gates.usually_down[:, None], chances.up, chances.down)
        found: Flags = ((odd < 1) & ((odd == 0) | (self.natural[:, None] > 0))).all(axis=0)
        return found

    def _sampler(self, name: str, mix: Mixture) -> MixtureSampler:
        return MixtureSampler(name, self.gates, mix, self.ratios(self.chances))

    def _only(self, measure: Floats) -> Mixture:
        return mixture(np.array([0.0, 1.0]), self.natural, measure, NO_CUTS)

    def _pilot(self, mix: Mixture, count: int) -> tuple[Floats, Trace]:
        blocks = [(self._key, self._used + first, min(count, _BLOCK)) for first in range(0, count, _BLOCK)]
        parts = list(self.crew.each(lambda block: sample(self.gates, mix, block, parts=True, odd=True), blocks))
        self.crew.checkpoint()
        self._used += count
        scores, traces = zip(*parts, strict=True)
        return np.concatenate(scores), Trace._make(map(np.concatenate, zip(*traces, strict=True)))

    def _failure_rate(self, measure: Floats) -> float:
        return float(self._pilot(self._only(measure), 512)[1].parts.any(axis=1).mean())

    def _broad(self) -> Floats:
        """Make every component that could help to fail the system at least so likely to, until failures are common."""
        inputs = self.gates.inputs[self.gates.inputs < 2 * len(self.natural)]
        helps = np.zeros((len(self.natural), 2), np.bool_)
        helps[inputs >> 1, (inputs ^ self.gates.usually_down[inputs >> 1] ^ 1) & 1] = True  # as usual, or as odd
        best: tuple[float, Floats] = (-1.0, self.natural)
        level = 1 / (len(self.natural) + 1)
        while level < 1 - 0.1 / (len(self.natural) + 1):
            raised = np.maximum(self.natural, np.where(helps[:, 0], min(level, 0.5), level))
            lowered = np.minimum(self.natural, max(1 - level, 0.0))
            measure: Floats = np.where(helps[:, 1] & (self.natural > 0), raised, lowered)
            if (rate := self._failure_rate(measure)) >= _COMMON:
                return measure
            best = max(best, (rate, measure), key=lambda pair: pair[0])
            level = level / (level + (1 - level) / 1.5)
        return best[1]

    def _refitted(self, fitted: Floats, scores: Floats, trace: Trace) -> Floats:
        """One step of expectation-maximisation, trusted as far as its effective size goes."""
        own = trace.parts[:, 1:-1] + 1e-300
        weights = own * (scores * (1 - trace.parts[:, CUTS]) / own.sum(axis=1))[:, None]
        odd, size = np.zeros_like(fitted), _effective(weights)
        size[weights.sum(axis=0) < _REFITTED_SHARE * weights.sum()] = 0.0
        spread(trace.odd, weights, odd, False)
        fitted = fitted + size / (size + 20) * (odd / np.maximum(weights.sum(axis=0), 1e-308) - fitted)
        return np.asarray(np.minimum(fitted, 0.999))

    def likeliest_cuts(self, wanted: int) -> Found:
        """A short search, for a report."""
        return discover(self.gates, self.natural, product(self._broad()), self._search_key, self.crew, wanted)

    def _cuts(self, broad: Floats) -> Found:
        if isinstance(net := self.structure, Net):
            down = np.where(self.gates.usually_down, 1.0, self.natural)
            return self.crew.run(lambda: likeliest(net, down, self.crew.checkpoint))
        return discover(self.gates, self.natural, product(broad), self._search_key, self.crew)

    def _listed(self) -> Tuned | None:
        """Where each mode is one odd component, these are all the cuts: Karp and Luby's estimator needs no tuning."""
        if len(self.gates.needs) != 1 or self.gates.usually_down.any() or (self.gates.inputs & 1).any():
            return None
        members = (self.gates.inputs >> 1)[self.natural[self.gates.inputs >> 1] > 0]
        cuts = states.of_sizes(np.ones(len(members), np.int64), members)
        found = Found(cuts, np.log(self.natural[members]), True, len(members))
        mix = mixture(np.array([1.0, 0.0]), self.natural, self.natural, found)
        return Tuned(self._sampler("cuts", mix), found, witnesses_of(cuts, ANY_MODE)) if len(members) else None

    def annealed(self, broad: Floats | None = None) -> tuple[float, Witnesses]:
        """An estimate by annealing, and the failures that it ends with. Each call gives a fresh one."""
        broad = self._broad() if broad is None else broad
        trace = self._pilot(self._only(broad), _BLOCK)[1]
        if not len(failed := np.flatnonzero(trace.modes >= 0)):
            return 0.0, NO_WITNESSES
        failures = states.of_lanes(trace.odd, np.resize(failed, _POPULATION))
        ratio, failures = anneal(self.gates, broad, self.natural, failures, self._random, self.crew)
        return ratio * len(failed) / _BLOCK, witnesses_of(failures, ANY_MODE)

    def _witnesses(self, broad: Floats) -> Witnesses:
        """Cuts of each mode in turn, however unlikely the mode seems, moved until they are typical failures."""
        if isinstance(self.structure, Net):
            return NO_WITNESSES
        count, measure = mode_count(self.gates), product(broad)
        batches = 4 * max(_WITNESS_BATCHES // (4 * count), 1)

        def of(mode: int) -> Witnesses:
            cuts = scattered(of_mode(self.gates, mode), self.natural, measure, self._search_key, 2**40, batches)
            return witnesses_of(cuts, mode)

        return self._moved(sum(self.crew.each(of, range(count)), NO_WITNESSES))

    def _moved(self, witnesses: Witnesses) -> Witnesses:
        return witnesses.moved(self.gates, self.natural, self._random, self.crew)

    def _families_for(self, exposed: Witnesses) -> Floats:
        """Products fitted to the failures near some witnesses, with equal regard for each of their modes."""
        _, places, counts = np.unique(exposed.modes, return_inverse=True, return_counts=True)
        chosen = self._random.choice(len(places), _EXAMPLES, p=1 / (counts[places] * len(counts)))
        examples = self._moved(self._moved(exposed.select(chosen))).select(self._random.permutation(_EXAMPLES))
        return families.of_failures(examples.states, self.natural, _NEW_FAMILIES)

    def tune(self) -> Tuned:
        if self.options.method == "crude" or self._failure_rate(self.natural) >= _COMMON:
            return Tuned(self._sampler("crude", self._only(self.natural)))
        if listed := self._listed():
            return listed
        broad = self._broad()
        found, (annealed, witnesses) = self._cuts(broad), self.annealed(broad)
        tuned = self._fitted(found, broad, witnesses + self._witnesses(broad))
        return replace(tuned, witnesses=self._moved(tuned.witnesses), annealed=annealed)  # fresh ones, for the check

    def _fitted(self, found: Found, broad: Floats, witnesses: Witnesses) -> Tuned:
        known = len(found.cuts.members) > 0
        sizes, fitted = np.ones(1), broad[:, None]
        if known:
            sizes, fitted = self.crew.run(lambda: families.of_cuts(found, self.natural, self._random))
        shares = np.array([0.5 * known, *(0.4 * sizes), 0.1])
        least, floor, last = shares * 0.4, fitted / 2 if known else self.natural[:, None] / 2, _ROUNDS
        for done in range(1, _MOST_ROUNDS + 1):
            mix = mixture(shares, self.natural, np.column_stack([fitted, broad]), found)
            scores, trace = self._pilot(mix, _PILOT * (1 if last == _ROUNDS >= done and found.stalled else 4))
            own, limit = score(self.gates, mix, witnesses.states), _EXPOSED * scores.mean()
            if scores.any():
                scores /= scores.max()
                fitted = np.maximum(self._refitted(fitted, scores, trace), floor)
                shares = np.sqrt(np.einsum("i,ij->j", scores**2, trace.parts) * shares)  # fixed where variance is least
                shares = np.maximum(shares / shares.sum(), least)
            room = done < _MOST_ROUNDS - 1 and fitted.shape[1] < _MOST_FAMILIES
            if room and highest_scores(*own, mode_count(self.gates)).max() > limit:
                more = self._families_for(witnesses.select(np.flatnonzero(own[0] > limit)))
                fitted, floor = np.hstack([fitted, more]), np.hstack([floor, more / 4])
                shares = np.insert(shares, -1, np.full(more.shape[1], 0.4 / more.shape[1]))
                least, last = np.insert(least, -1, np.full(more.shape[1], 0.04 / more.shape[1])), done + _ROUNDS
            unknown_seen = _effective(scores * (trace.parts[:, CUTS] == 0)) >= _SEEN_ENOUGH
            if done >= last and (found.stalled or unknown_seen):
                break
        doubt = "the search kept finding new likely cuts, and too few samples fell outside those that it knows"
        sampler = self._sampler("cuts", mixture(shares, self.natural, np.column_stack([fitted, broad]), found))
        return Tuned(sampler, found, witnesses, proven=False, doubts=() if found.stalled or unknown_seen else (doubt,))
