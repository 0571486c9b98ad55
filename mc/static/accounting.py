"""Accounts for every failure mode of a run: its part of the answer, and whether anything may have been overlooked.

The evidence here is the scores of `witnesses`. Path samplers have a ceiling on each mode's scores instead,
and use `mc.statistics.modes`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mc.static import states
from mc.static.mixture import score
from mc.static.tuning import NEGLIGIBLE, Tuned
from mc.static.witnesses import ANY_MODE, highest_scores
from mc.statistics import intervals
from mc.statistics.intervals import Interval
from mc.statistics.stopping import Run
from mc.statistics.tally import Tally, unseen
from sysmodel.compile.kernel import Flags, Floats, Ints

_MOST_SAMPLES = 2**22  # that a run is lengthened to for its witnesses' sake
# At another time, a witness may score this many times the answer, or this many times its share at the first time.
_SERVED_SCORE, _SERVED_GROWTH = 30.0, 3.0


@dataclass(frozen=True)
class Accounts:
    """`ratios`, wherever they appear, are the `log_ratios` of the times in question to the time tuned for."""

    tuned: Tuned
    names: Sequence[str]

    @cached_property
    def _scored(self) -> tuple[Floats, Ints]:
        return score(self.tuned.sampler.gates, self.tuned.sampler.mix, self.tuned.witnesses.states)

    @property
    def annealed_mode(self) -> str:
        """The mode of the failure, of those that annealing ended with, that the mixture covers worst."""
        scores, modes = self._scored
        return self.names[modes[np.argmax(scores * (self.tuned.witnesses.modes == ANY_MODE))] if len(modes) else 0]

    def _scores(self, ratios: tuple[Floats, Floats], time: int) -> Floats:
        logs = ratios[0][time] + states.totals(self.tuned.witnesses.states, ratios[1][:, time])
        with np.errstate(over="ignore"):
            return np.asarray(self._scored[0] * np.exp(logs.clip(max=700)))

    def highest(self, ratios: tuple[Floats, Floats], time: int) -> Floats:
        """What a failure of each mode is known to be able to score."""
        return highest_scores(self._scores(ratios, time), self._scored[1], len(self.names))

    def serves(self, ratios: tuple[Floats, Floats], answers: Floats) -> Flags:
        """Whether the witnesses are about as well covered at each time as at the first, given rough answers.

        The samples cannot tell: a mode that is negligible at one time, and so never drawn, may lead at another.
        """
        allowed = np.maximum(_SERVED_GROWTH * self._scores(ratios, 0) / (answers[0] or 1.0), _SERVED_SCORE)
        return np.array([i == 0 or (self._scores(ratios, i) <= allowed * p).all() for i, p in enumerate(answers)])

    def lengthen(self, run: Run, ratios: tuple[Floats, Floats]) -> None:
        """Go on until the run is long enough to have met failures like each witness, if that is affordable."""
        if run.options.replications is not None or self.tuned.proven:
            return
        while True:
            needs = [self._needed(run, tally, self.highest(ratios, i)).max() for i, tally in enumerate(run.tallies)]
            short = run.tally.count < max(needs) <= _MOST_SAMPLES
            if not short and (run.rel_error <= run.options.rel_error or run.decided):
                return
            if not run.extend(math.ceil(1.1 * max(needs)) if short else 3 * run.tally.count // 2 + 1):
                return

    def _needed(self, run: Run, tally: Tally, highest: Floats) -> Floats:
        """For each mode, how many samples make one of its highest scores no more than the error."""
        if not tally.hits:
            return np.zeros_like(highest)
        answer, error = run.answer(tally)
        with np.errstate(over="ignore"):
            return highest / answer.estimate / max(error, run.options.rel_error)

    def doubts(self, run: Run, tally: Tally, highest: Floats, ceilings: Floats) -> list[str]:
        if self.tuned.proven:
            return []
        found = []
        floor = NEGLIGIBLE * run.options.rel_error * run.answer(tally)[0].estimate
        for mode, (name, needed) in enumerate(zip(self.names, self._needed(run, tally, highest), strict=True)):
            if ceilings[mode] <= floor:
                continue
            if needed > tally.count:
                found.append(f"the mode '{name}' has failures that {tally.count:,} samples are too few to reach")
            elif mode in self.unmet(tally):
                found.append(f"no failure of the mode '{name}' was found, and no bound shows it to be negligible")
        return found

    def unmet(self, tally: Tally) -> list[int]:
        """The modes of which nothing is known: no hit, no witness, and no bound on their scores."""
        met = {*np.unique(self.tuned.witnesses.modes), *np.unique(self._scored[1]), *np.flatnonzero(tally.cause_means)}
        return [] if self.tuned.proven else [mode for mode in range(len(self.names)) if mode not in met]

    def parts(self, run: Run, tally: Tally, highest: Floats, ceilings: Floats) -> dict[str, Interval]:
        """Each mode's part. Its high end allows for failures too rare to have appeared, that score as any known."""
        found, unmet = {}, self.unmet(tally)
        for mode, name in enumerate(self.names):
            own = tally.of_cause(mode)
            part = intervals.answer(own, run.options.confidence, run.sampler.binomial)[0]
            high = part.high
            if not run.sampler.binomial and tally.hits:
                largest = highest[mode] if own.hits else max(highest[mode], tally.largest)
                missed = unseen(run.options.confidence) * float(largest) / tally.count
                high = max(part.estimate + missed, part.high if own.hits else 0.0)
                high = 1.0 if mode in unmet else high
            high = max(min(high, float(ceilings[mode])), part.estimate)
            found[name] = Interval(part.estimate, part.low, high)
        return found
