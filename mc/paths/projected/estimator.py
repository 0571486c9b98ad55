"""Answers one question by stratified sampling, with a stratum for each part of the answer.

`Estimator.answer` is the way through:

1. A probe of plain paths shows which parts are rare. Each of those gets an `Approximation` of its importance function.
2. Rough approximations are corrected from a census of pilot paths.
3. The paths are shared out by Neyman's allocation: in proportion to each stratum's root mean square score.
4. A short run by splitting alone gives a second estimate.
5. The main run gives the answer. It is doubted if a part is not accounted for, or the second estimate is clearly more.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mc.paths.causes import detailed, reported
from mc.paths.projected import census
from mc.paths.projected.chains import START
from mc.paths.projected.importance import AT_HORIZON, ON_STOPPING, OVER_TIME, Approximation, Projector, Question
from mc.paths.projected.layout import DOWN, NONE, TIME, Part, Prepared
from mc.paths.projected.strata import Sampler, new_sampler
from mc.paths.projected.window import WINDOW
from mc.paths.subject import Subject
from mc.statistics import modes, stopping
from mc.statistics import tally as columns
from mc.statistics.modes import Mode
from mc.statistics.stopping import Outcome, Run
from mc.statistics.streams import stream_key
from mc.statistics.tally import Tally
from sysmodel.compile.kernel import Floats
from sysmodel.measures import EVER

ANY_STOP = Part("any", NONE, DOWN, [])
LIFETIME = Part("the time", NONE, TIME, [])

# A tally expects probabilities, so times and rewards are scored in units that keep them below 1.
_UNITS = {DOWN: 1.0, TIME: 1e-150}
_REWARD_UNIT = 1e-60

_PROBE_PATHS = 512  # at most, for each plain stratum
_TIMING_PATHS = 16  # these measure how long a path is, and are the fewest in a probe
_PROBE_PATH_STEPS = 100_000  # a probe's path is cut short here
_PROBE_STEPS = 500_000  # in all the paths of one stratum

# A part is simulated plainly if this share of plain paths score for it:
_COMMON = 0.3  # where its chain is faithful
_FAIRLY_COMMON = 0.02  # where it is rough

# Beyond Neyman's allocation, this much is spread evenly over the strata, so that none is starved:
_EVEN_SHARE = 0.1  # those whose size is known
_ROUGH_SHARE = 0.5  # the others
_PILOT_PATHS = 32  # at least, for each stratum

_CENSUSES = 12  # at most
_CENSUS_PATHS = 512  # for each stratum, up to _CENSUS_STRATA of them
_CENSUS_STRATA = 8
_CENSUS_BLOCKS = 2  # fixed, so that the result does not depend on the number of threads
_CENSUS_STEPS = 500_000  # in one block
_CENSUS_CELLS = 2**23  # nodes times classes; a larger census takes too much memory
_STEADY = 1.3  # a chain whose answer moves by less than this factor needs no further census

_ROUGH_MARGIN = 1e6  # the factor by which a rough chain is allowed to be wrong
_TOO_RARE_TO_SPLIT = 100.0  # the bias past which even the splitting run forces a step
_CHECKING = 0.2  # the most of the time allowed that the splitting run may take


def _ceiling(approximation: Approximation) -> float:
    """The most that a path scores: the top of the window, with a wide margin where the chain may be wrong."""
    return WINDOW * approximation.start_value * (1.0 if approximation.faithful else _ROUGH_MARGIN)


def _size_is_known(approximation: Approximation, whole: float) -> bool:
    """Whether a part's chain is faithful, or shows it to be less than the `whole` answer even with the margin."""
    return approximation.faithful or bool(approximation.candidate and _ceiling(approximation) < whole)


def _allocation(approximations: Sequence[Approximation], sizes: Floats | None) -> Floats:
    """Each stratum's share of the paths. `sizes` are their root mean square scores, in any unit, if known."""
    if sizes is None or not sizes.any():
        shares = np.ones(len(approximations))
    else:
        whole = sum(own.start_value for own in approximations)
        known = [_size_is_known(own, whole) for own in approximations]
        shares = sizes / sizes.sum() + np.where(known, _EVEN_SHARE, _ROUGH_SHARE) / len(approximations)
    shares /= shares.sum()
    return shares


def _root_mean_square(stratum: Tally, strata: int) -> float:
    """Up to a common factor, from a run with equal shares: E[X^2] = E[X]^2 * paths / effective sample size."""
    mean = stratum.mean(columns.VALUE, confidence=0.5).value
    return mean * math.sqrt(stratum.count / strata / (stratum.effective_size or 1))


class Stratified(NamedTuple):
    sampler: Sampler
    ceilings: Floats  # for each of the tally's causes, the most that a path can score


class Probe(NamedTuple):
    shares: Floats  # for each plain stratum, of the paths that score
    affordable: bool  # whether paths are short enough to be sampled by the ten thousand


class Estimator:
    """Questions about some parts of a model: all its failure modes, or all the parts of a reward."""

    def __init__(
        self, subject: Subject, prepared: Prepared, parts: Sequence[Part], mission: float, mortal: bool
    ) -> None:
        self.subject, self.prepared, self._parts = subject, prepared, parts
        self._failures = parts[0].payoff == DOWN
        self._unit = _UNITS.get(parts[0].payoff, _REWARD_UNIT)
        self._probes: dict[Question, Probe] = {}
        self._corrections: dict[Question, list[Approximation]] = {}
        self._approximations: dict[Question, list[Approximation]] = {}
        subject.pool.work = prepared.program
        self.projector = subject.pool.run(lambda: Projector(prepared, parts, mission, mortal, subject.pool))

    def _run(self, sampler: Sampler, stage: int, count: int) -> Run:
        subject = self.subject
        subject.pool.work = self.prepared.program
        run = Run(sampler, subject.options, stage, subject.pool, subject.progress)
        run.extend(count)
        return run

    def _plain(self) -> list[Approximation]:
        """Strata that do not steer: one for all failures together, or one for each part of a reward."""
        return [Approximation(part) for part in ([ANY_STOP] if self._failures else self._parts)]

    def probe(self, question: Question) -> Probe:
        """A few plain paths, cut short if they are long."""
        if question not in self._probes:
            steps = self._mean_steps(question)
            paths = int(np.clip(_PROBE_STEPS / (steps + 1), _TIMING_PATHS, _PROBE_PATHS))
            plain = self._plain()
            sampler = self._stratified(plain, question).sampler.planning(longest=_PROBE_PATH_STEPS)
            tally = self._run(sampler, stopping.SEARCH, paths * len(plain)).tally
            self.subject.pool.checkpoint()
            hits = [tally.hits] if len(plain) == 1 else [tally.of_cause(i).hits for i in range(len(plain))]
            self._probes[question] = Probe(np.array(hits) / paths, affordable=steps < _PROBE_PATH_STEPS / 2)
        return self._probes[question]

    def _mean_steps(self, question: Question) -> float:
        """The length of a plain path."""
        options, pool = self.subject.options, self.subject.pool
        times = np.array([0, question.horizon])
        sampler = new_sampler("crude", self.prepared, [Approximation(ANY_STOP)], question, times)
        block = stream_key(options.seed, options.point, stopping.REACH), 0, _TIMING_PATHS
        pool.work = self.prepared.program
        return pool.run(lambda: sampler.planning(longest=_PROBE_PATH_STEPS).mean_steps(block))

    def approximations(self, question: Question) -> list[Approximation]:
        """One for each stratum. Those of common parts do not steer."""
        if question not in self._approximations:
            self.subject.progress("projecting", 0, 0)
            self._approximations[question] = self._plain_or_steered(question)
        return self._approximations[question]

    def _plain_or_steered(self, question: Question) -> list[Approximation]:
        """Failure modes are all steered or none is. The parts of a reward are judged one by one."""
        plain = self._plain()
        shares = self.probe(question).shares
        if shares.min() >= _COMMON:
            return plain
        steered = self.subject.pool.run(lambda: self.projector.approximations(question))
        if self._failures:
            return steered if shares[0] < _FAIRLY_COMMON or all(own.faithful for own in steered) else plain
        return [
            own if share < (_COMMON if own.faithful else _FAIRLY_COMMON) else unsteered
            for own, unsteered, share in zip(steered, plain, shares, strict=True)
        ]

    def is_sure(self, question: Question) -> bool:
        """Whether every part is common, or has a faithful projection."""
        approximations = self.approximations(question)
        if all(own.faithful for own in approximations):
            return True
        plain = not any(own.candidate for own in approximations)
        return plain and self.probe(question).shares.min() >= _FAIRLY_COMMON

    def _stratified(
        self, approximations: Sequence[Approximation], question: Question, sizes: Floats | None = None
    ) -> Stratified:
        """A sampler with a stratum for each approximation. Without `sizes`, their shares are equal."""
        if any(own.candidate for own in approximations):
            name = "projected"
            times = question.horizon - self.projector.times_left(question)[::-1]
        else:
            name = "lifetimes" if approximations[0].part is LIFETIME else "crude"
            times = np.array([0, question.horizon])
        sampler = new_sampler(name, self.prepared, approximations, question, times)
        shares = _allocation(approximations, sizes)
        averaged = (sampler.strata.scored == OVER_TIME) & (question.scored == AT_HORIZON)
        units = self._unit / np.where(averaged, question.horizon - question.opens, 1.0)
        return Stratified(sampler.sharing(shares, units), self._ceilings(sampler, approximations, shares))

    def _ceilings(self, sampler: Sampler, approximations: Sequence[Approximation], shares: Floats) -> Floats:
        ceilings = np.zeros(sampler.causes)
        unsteered = 1.0 if self._failures else math.inf
        for own, share, cause in zip(approximations, shares, sampler.strata.causes, strict=True):
            most = (_ceiling(own) if own.candidate else unsteered) * self._unit / share
            if own.part is ANY_STOP:
                ceilings[:] = most
            else:
                ceilings[own.part.cause if self._failures else cause] = most
        return ceilings

    def _census(self, sampler: Sampler, number: int) -> census.Census:
        """Each `number` has paths of its own."""
        options, pool = self.subject.options, self.subject.pool
        key = stream_key(options.seed, options.point, stopping.CENSUS)
        paths = _CENSUS_PATHS * min(len(sampler.strata.roots), _CENSUS_STRATA) // _CENSUS_BLOCKS
        blocks = [(key, (_CENSUS_BLOCKS * number + i) << 32, paths) for i in range(_CENSUS_BLOCKS)]
        pool.work = self.prepared.program
        parts = list(pool.each(sampler.planning(effort=_CENSUS_STEPS).census, blocks))
        pool.checkpoint()
        return census.merged(parts)

    def _corrected(self, approximations: list[Approximation], question: Question) -> list[Approximation]:
        """Take a census of the rough chains and solve them again, until they stop moving or half the time is gone."""
        pool = self.subject.pool
        reserve = pool.remaining / 2
        moving = [i for i, own in enumerate(approximations) if own.candidate and not own.faithful]
        for done in range(_CENSUSES):
            if not moving or pool.remaining < reserve:
                break
            self.subject.progress("tuning", done, _CENSUSES)
            sampler = self._stratified([approximations[i] for i in moving], question).sampler
            if len(sampler.importance.keys) * sampler.classes > _CENSUS_CELLS:
                break
            counted = self._census(sampler, done)
            chains = {
                i: census.corrected(candidate.chain, counted, first=root - START)
                for i, root in zip(moving, sampler.strata.roots, strict=True)
                if (candidate := approximations[i].candidate)
            }
            before = [own.start_value for own in approximations]
            approximations = pool.run(partial(self.projector.resolved, approximations, chains, question))
            moving = [i for i in moving if not 1 / _STEADY < approximations[i].start_value / before[i] < _STEADY]
        return approximations

    def _allocated(self, approximations: Sequence[Approximation], question: Question) -> Stratified:
        """Neyman's allocation. A faithful chain knows its part's size, and the others need a pilot."""
        sizes = np.array([own.start_value for own in approximations])
        faithful = [own.faithful for own in approximations]
        strata = len(approximations)
        if strata > 1 and not all(faithful):
            sampler = self._stratified(approximations, question).sampler
            tally = self._run(sampler, stopping.TUNING, max(stopping.FEWEST_PATHS // 2, _PILOT_PATHS * strata)).tally
            self.subject.pool.checkpoint()
            causes = [own.part.cause for own in approximations] if self._failures else sampler.strata.causes
            measured = np.array([_root_mean_square(tally.of_cause(cause), strata) for cause in causes])
            sizes = np.maximum(measured / self._unit, np.where(faithful, sizes, 0.0))
        return self._stratified(approximations, question, sizes)

    def _modes(self, tally: Tally, ceilings: Floats, with_prunes: bool = False) -> list[Mode]:
        if not self._failures:
            return [Mode(part.name, i, float(ceilings[i])) for i, part in enumerate(self._parts)]
        model = self.prepared.model
        found = reported(model, tally, ceilings.tolist())
        if with_prunes:
            found += [Mode(cause.name, i, float(ceilings[i])) for i, cause in enumerate(model.causes) if cause.pruned]
        return found

    def _by_splitting(self, sampler: Sampler, sure: bool) -> Tally:
        """A second estimate, with no likelihood ratio but for steps that are too rare to happen at all."""
        pool, end = self.subject.pool, self.subject.pool.deadline
        pool.keep(_CHECKING)
        count = stopping.FEWEST_PATHS // (4 if sure else 1)
        tally = self._run(sampler.planning(least_bias=_TOO_RARE_TO_SPLIT), stopping.CROSS_CHECK, count).tally
        pool.resume(end)
        return tally

    def _disagreement(self, tally: Tally, second: Tally | None, ways: Sequence[Mode], rel_error: float) -> list[str]:
        """The doubt, if the `second` estimate is clearly the greater, in all or in any one mode."""
        if second is None or not (second.hits and tally.hits):
            return []
        own, other = (found.mean(columns.VALUE, modes.CHECK_CONFIDENCE) for found in (tally, second))
        names = modes.missed(
            modes.intervals(tally, ways, confidence=0.95),
            modes.intervals(second, ways, modes.CHECK_CONFIDENCE),
            negligible=rel_error * own.value / 2,
        )
        if not names and other.value - own.value <= math.hypot(own.half_width, other.half_width):
            return []
        where = f" by {modes.listed(names)}" if names else ""
        return [
            f"splitting gives about {other.value / self._unit:.2g}, so the biased paths are missing failures{where}"
        ]

    def _outcome(self, run: Run, tally: Tally, ceilings: Floats, doubts: Sequence[str], question: Question) -> Outcome:
        outcome = stopping.conclude(run, tally, doubts)
        model = self.prepared.model
        confidence = run.options.confidence
        if tally.hits and not run.sampler.binomial:
            ways = self._modes(tally, ceilings, with_prunes=True)
            high = min(outcome.answer.high + modes.slack(tally, ways, confidence), 1.0)
            outcome = replace(outcome, answer=replace(outcome.answer, high=high))
        if not self._failures:
            return stopping.scaled(outcome, 1 / self._unit)
        bounded = question.first_passage and not (run.sampler.binomial or len(self.prepared.layout.clocks))
        model = model if question.first_passage else replace(model, statistics=())
        return detailed(outcome, model, tally, self._modes(tally, ceilings), confidence, bounded)

    def answer(
        self,
        subject: Subject,
        question: Question,
        fractions: Sequence[float] = (1.0,),
        haste: float = 0.0,
        checked: bool = True,
    ) -> dict[int, Outcome]:
        """An outcome for the horizon, and for each other fraction of it that the same paths serve well.

        The subject gives the options of this run, and `haste` is as in `Plan`. The run is held against splitting if it
        is to be `checked`.
        """
        options, pool = subject.options, subject.pool
        crude = options.method == "crude"
        if question not in self._corrections:
            first = self._plain() if crude or question.horizon >= EVER else self.approximations(question)
            self._corrections[question] = self._corrected([own for own in first if not own.impossible], question)
        approximations = self._corrections[question]
        if not approximations:
            return dict.fromkeys(range(len(fractions)), stopping.impossible("projected", []))

        sampler, ceilings = self._allocated(approximations, question)
        sampler = sampler.planning(haste=haste, crude=crude)
        pool.work = self.prepared.program
        pool.keep(subject.share)
        second = None
        if checked and sampler.name == "projected":
            second = self._by_splitting(sampler, sure=all(own.faithful for own in approximations))

        def audit(tally: Tally) -> list[str]:
            ways = [] if crude else self._modes(tally, ceilings, with_prunes=True)
            return modes.unaccounted(tally, ways, options.confidence, options.rel_error)

        wanted = np.array(fractions if question.scored == ON_STOPPING and not crude else fractions[:1])
        served = stopping.within_reach(sampler.planning(fractions=wanted), options, pool, subject.progress)
        run = stopping.sample(sampler.planning(fractions=wanted[served]), options, pool, subject.progress, audit)

        doubts = self._disagreement(run.tally, second, self._modes(run.tally, ceilings), options.rel_error)
        states = sum(len(own.candidate.chain.keys) for own in approximations if own.candidate)
        outcomes = {}
        for index, tally in zip(served, run.tallies, strict=True):
            outcomes[index] = self._outcome(run, tally, ceilings, doubts, question)
            outcomes[index].diagnostics["projected_states"] = states
        return outcomes
