"""Chooses the mixture for a circuit by pilot runs."""

from dataclasses import dataclass

import numpy as np

from mc.options import Options
from mc.static.cuts import Cuts, Found, discover
from mc.static.families import families
from mc.static.flows import likeliest
from mc.static.lanes import Gates, product
from mc.static.mixture import CUTS, Mixture, MixtureSampler, Trace, log_ratios, mixture, sample, spread
from mc.static.reaching import arcs_of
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
_NO_CUTS = Found(Cuts(np.zeros(1, np.int64), np.zeros(0, np.int32)), np.zeros(0), False)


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
        return mixture(np.array([0.0, 1.0]), self.natural, measure, _NO_CUTS)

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
        spread(trace.odd, weights, odd, False)
        fitted = fitted + size / (size + 20) * (odd / np.maximum(weights.sum(axis=0), 1e-308) - fitted)
        return np.asarray(np.minimum(fitted, 0.999))

    def _cuts(self, broad: Floats) -> Found:
        if isinstance(net := self.structure, Net):
            down = np.where(self.gates.usually_down, 1.0, self.natural)
            return self.crew.run(lambda: likeliest(net, down, self.crew.checkpoint))
        key = stream_key(self.options.seed, self.options.point, running.SEARCH)
        return discover(self.gates, self.natural, product(broad), key, self.crew)

    def tune(self) -> tuple[MixtureSampler, Found, list[str]]:
        """The sampler, the cuts that it knows, and any reasons to doubt it."""
        if self.options.method == "crude" or self._failure_rate(self.natural) >= _COMMON:
            return self._sampler("crude", self._only(self.natural)), _NO_CUTS, []
        broad = self._broad()
        found = self._cuts(broad)
        known = len(found.cuts.members) > 0
        sizes, fitted = np.ones(1), broad[:, None]
        if known:
            sizes, in_cut = self.crew.run(lambda: families(found, len(broad), self._key))
            roots = np.sqrt(self.natural)  # any component may stand in for a member
            in_cut = np.minimum(in_cut + (0.3 * roots / roots.sum())[:, None], 1.0)
            fitted = self.natural[:, None] + in_cut * (1 - self.natural[:, None]) * 0.99
        shares = np.array([0.5 * known, *(0.4 * sizes), 0.1])
        least, floor = shares * 0.4, fitted / 2 if known else self.natural[:, None] / 2
        for done in range(1, _MOST_ROUNDS + 1):
            mix = mixture(shares, self.natural, np.column_stack([fitted, broad]), found)
            scores, trace = self._pilot(mix, _PILOT * (1 if done <= _ROUNDS and found.saturated else 4))
            if scores.any():
                scores /= scores.max()
                fitted = np.maximum(self._refitted(fitted, scores, trace), floor)
                shares = np.sqrt(np.einsum("i,ij->j", scores**2, trace.parts) * shares)  # fixed where variance is least
                shares = np.maximum(shares / shares.sum(), least)
            unknown_seen = _effective(scores * (trace.parts[:, CUTS] == 0)) >= _SEEN_ENOUGH
            if done >= _ROUNDS and (found.saturated or unknown_seen):
                break
        doubt = "the search kept finding new likely cuts, and too few samples fell outside those that it knows"
        sampler = self._sampler("cuts", mixture(shares, self.natural, np.column_stack([fitted, broad]), found))
        return sampler, found, [] if found.saturated or unknown_seen else [doubt]
