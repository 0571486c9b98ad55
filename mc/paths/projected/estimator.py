"""Answers one question: chooses the strata, shares out the paths, samples, and accounts for every part."""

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

_UNITS = {DOWN: 1.0, TIME: 1e-150}  # which keep a time or a reward among the probabilities that a tally expects
_REWARD_UNIT = 1e-60
_PROBES, _TIMED_PROBES = 512, 16  # paths
_PROBE_STEPS, _PROBING = 100_000, 500_000  # in one of them, and in all
# Plain simulation is used where this share of its paths score, or the smaller share if the projections are rough.
_COMMON, _FAIRLY_COMMON = 0.3, 0.02
_EVEN_SHARE, _ROUGH_SHARE = 0.1, 0.5  # of the paths, spread evenly over the strata
_CENSUSES, _CENSUS_PATHS, _CENSUS_CELLS = 12, 512, 2**23
_CENSUS_STEPS = 500_000
_STEADY = 1.3  # a chain whose answer moves by less than this factor needs no further census
_ROUGH_MARGIN = 1e6
_TOO_RARE_TO_SPLIT = 100.0  # the bias past which even the splitting run forces a step
_CHECKING = 0.2  # of the time allowed, at most


def _ceiling(approximation: Approximation) -> float:
    """The most that a path scores: the top of the window, with a wide margin where the chain may be wrong."""
    return WINDOW * approximation.start_value * (1.0 if approximation.faithful else _ROUGH_MARGIN)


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
        self._failures, self._unit = parts[0].payoff == DOWN, _UNITS.get(parts[0].payoff, _REWARD_UNIT)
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
        return [Approximation(part) for part in ([ANY_STOP] if self._failures else self._parts)]

    def probe(self, question: Question) -> Probe:
        """A few plain paths, cut short if they are long."""
        if question not in self._probes:
            count, pool = len(self._plain()), self.subject.pool
            timing = new_sampler(
                "crude", self.prepared, [Approximation(ANY_STOP)], question, np.array([0, question.horizon])
            )
            key = stream_key(self.subject.options.seed, self.subject.options.point, stopping.REACH)
            pool.work = self.prepared.program
            steps = pool.run(lambda: timing.planning(longest=_PROBE_STEPS).mean_steps((key, 0, _TIMED_PROBES)))
            paths = int(np.clip(_PROBING / (steps + 1), _TIMED_PROBES, _PROBES))
            sampler = self._stratified(self._plain(), question, None).sampler.planning(longest=_PROBE_STEPS)
            tally = self._run(sampler, stopping.SEARCH, paths * count).tally
            pool.checkpoint()
            hits = [tally.hits] if count == 1 else [tally.of_cause(i).hits for i in range(count)]
            self._probes[question] = Probe(np.array(hits) / paths, steps < _PROBE_STEPS / 2)
        return self._probes[question]

    def approximations(self, question: Question) -> list[Approximation]:
        if question not in self._approximations:
            self.subject.progress("projecting", 0, 0)
            found, shares = self._plain(), self.probe(question).shares
            if shares.min() < _COMMON:
                steered = self.subject.pool.run(lambda: self.projector.approximations(question))
                if not self._failures:
                    found = [
                        own if share < (_COMMON if own.faithful else _FAIRLY_COMMON) else plain
                        for own, plain, share in zip(steered, found, shares, strict=True)
                    ]
                elif shares[0] < _FAIRLY_COMMON or all(own.faithful for own in steered):
                    found = steered
            self._approximations[question] = found
        return self._approximations[question]

    def is_sure(self, question: Question) -> bool:
        """Whether every part is common, or has a faithful projection."""
        approximations = self.approximations(question)
        return all(own.faithful for own in approximations) or (
            not any(own.candidate for own in approximations) and self.probe(question).shares.min() >= _FAIRLY_COMMON
        )

    def _stratified(
        self, approximations: Sequence[Approximation], question: Question, sizes: Floats | None
    ) -> Stratified:
        """`sizes` are the strata's root mean square scores, in any unit. Without them the shares are equal."""
        steered = any(own.candidate for own in approximations)
        times = (
            question.horizon - self.projector.times_left(question)[::-1] if steered else np.array([0, question.horizon])
        )
        name = "projected" if steered else "lifetimes" if approximations[0].part is LIFETIME else "crude"
        sampler = new_sampler(name, self.prepared, approximations, question, times)
        whole = sum(own.start_value for own in approximations)
        known = [own.faithful or bool(own.candidate and _ceiling(own) < whole) for own in approximations]
        even = np.where(known, _EVEN_SHARE, _ROUGH_SHARE) / len(approximations)
        shares = np.ones(len(approximations)) if sizes is None or not sizes.any() else sizes / sizes.sum() + even
        shares /= shares.sum()
        averaged = (sampler.strata.scored == OVER_TIME) & (question.scored == AT_HORIZON)
        units = self._unit / np.where(averaged, question.horizon - question.opens, 1.0)
        ceilings = np.zeros(sampler.causes)
        for own, share, cause in zip(approximations, shares, sampler.strata.causes, strict=True):
            most = _ceiling(own) if own.candidate else 1.0 if self._failures else math.inf
            ceilings[slice(None) if own.part is ANY_STOP else own.part.cause if self._failures else cause] = (
                most * self._unit / share
            )
        return Stratified(sampler.sharing(shares, units), ceilings)

    def _corrected(self, approximations: list[Approximation], question: Question) -> list[Approximation]:
        """Take a census of the rough chains and solve them again, until their answers stop moving."""
        subject, pool = self.subject, self.subject.pool
        moving = [i for i, own in enumerate(approximations) if own.candidate and not own.faithful]
        key, reserve = stream_key(subject.options.seed, subject.options.point, stopping.CENSUS), pool.remaining / 2
        for done in range(_CENSUSES):
            if not moving or pool.remaining < reserve:
                break
            subject.progress("tuning", done, _CENSUSES)
            sampler = self._stratified([approximations[i] for i in moving], question, None).sampler.planning(
                effort=_CENSUS_STEPS
            )
            if len(sampler.importance.keys) * sampler.projections.examples.shape[1] > _CENSUS_CELLS:
                break
            size, pool.work = _CENSUS_PATHS * min(len(moving), 8) // 2, self.prepared.program
            parts = list(pool.each(sampler.census, [(key, (2 * done + i) << 32, size) for i in range(2)]))
            pool.checkpoint()
            whole, firsts = census.merged(parts), sampler.strata.roots - START
            chains = {
                i: census.corrected(own.chain, whole, first)
                for i, first in zip(moving, firsts, strict=True)
                if (own := approximations[i].candidate)
            }
            old, approximations = (
                approximations,
                pool.run(partial(self.projector.resolved, approximations, chains, question)),
            )
            moving = [
                i for i in moving if not 1 / _STEADY < approximations[i].start_value / old[i].start_value < _STEADY
            ]
        return approximations

    def _tuned(self, approximations: Sequence[Approximation], question: Question) -> Stratified:
        """Neyman's allocation. A faithful chain knows its part's size, and the others need a pilot."""
        sizes = np.array([own.start_value for own in approximations])
        if len(approximations) > 1 and not all(own.faithful for own in approximations):
            sampler = self._stratified(approximations, question, None).sampler
            tally = self._run(sampler, stopping.TUNING, max(stopping.FEWEST_PATHS // 2, 32 * len(approximations))).tally
            self.subject.pool.checkpoint()
            causes = [own.part.cause for own in approximations] if self._failures else sampler.strata.causes
            found = [tally.of_cause(cause) for cause in causes]
            roots = np.array(
                [
                    own.mean(columns.VALUE, 0.5).value
                    * math.sqrt(own.count / len(approximations) / (own.effective_size or 1))
                    for own in found
                ]
            )
            sizes = np.maximum(roots / self._unit, sizes * [own.faithful for own in approximations])
        return self._stratified(approximations, question, sizes)

    def _modes(self, tally: Tally, ceilings: Floats, pruned: bool = False) -> list[Mode]:
        model = self.prepared.model
        if not self._failures:
            return [Mode(part.name, i, float(ceilings[i])) for i, part in enumerate(self._parts)]
        prunes = [Mode(cause.name, i, float(ceilings[i])) for i, cause in enumerate(model.causes) if cause.pruned]
        return reported(model, tally, ceilings.tolist()) + prunes * pruned

    def _by_splitting(self, sampler: Sampler, sure: bool) -> Tally:
        """A second estimate, with no likelihood ratio but for steps that are too rare to happen at all."""
        pool, end = self.subject.pool, self.subject.pool.deadline
        pool.keep(_CHECKING)
        count = stopping.FEWEST_PATHS // (4 if sure else 1)
        tally = self._run(sampler.planning(least_bias=_TOO_RARE_TO_SPLIT), stopping.CROSS_CHECK, count).tally
        pool.resume(end)
        return tally

    def _disagreement(self, tally: Tally, second: Tally | None, ways: Sequence[Mode], wanted: float) -> list[str]:
        if second is None or not (second.hits and tally.hits):
            return []
        own, other = (found.mean(columns.VALUE, modes.CHECK_CONFIDENCE) for found in (tally, second))
        parts = modes.intervals(tally, ways, 0.95), modes.intervals(second, ways, modes.CHECK_CONFIDENCE)
        names = modes.missed(*parts, wanted * own.value / 2)
        if not names and other.value - own.value <= math.hypot(own.half_width, other.half_width):
            return []
        where = f" by {modes.listed(names)}" if names else ""
        return [
            f"splitting gives about {other.value / self._unit:.2g}, so the biased paths are missing failures{where}"
        ]

    def _outcome(self, run: Run, tally: Tally, ceilings: Floats, doubts: Sequence[str], question: Question) -> Outcome:
        outcome, model, confidence = stopping.conclude(run, tally, doubts), self.prepared.model, run.options.confidence
        if tally.hits and not run.sampler.binomial:
            high = min(outcome.answer.high + modes.slack(tally, self._modes(tally, ceilings, True), confidence), 1.0)
            outcome = replace(outcome, answer=replace(outcome.answer, high=high))
        if not self._failures:
            return stopping.scaled(outcome, 1 / self._unit)
        first_passage = question.scored == ON_STOPPING and question.opens == 0
        bounded = first_passage and not (run.sampler.binomial or len(self.prepared.layout.clocks))
        model = model if first_passage else replace(model, statistics=())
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

        The subject gives the options of this run. It is held against splitting if it is to be `checked`.
        """
        options, pool, crude = subject.options, subject.pool, subject.options.method == "crude"
        approximations = self._plain() if crude or question.horizon >= EVER else self.approximations(question)
        if question not in self._corrections:
            self._corrections[question] = self._corrected(
                [own for own in approximations if not own.impossible], question
            )
        approximations = self._corrections[question]
        if not approximations:
            return dict.fromkeys(range(len(fractions)), stopping.impossible("projected", []))
        sampler, ceilings = self._tuned(approximations, question)
        sampler, pool.work = sampler.planning(haste=haste, crude=crude), self.prepared.program
        pool.keep(subject.share)
        sure = all(own.faithful for own in approximations)
        second = self._by_splitting(sampler, sure) if checked and sampler.name == "projected" else None
        wanted = np.array(fractions if question.scored == ON_STOPPING and not crude else fractions[:1])
        served = stopping.within_reach(sampler.planning(fractions=wanted), options, pool, subject.progress)

        def audit(tally: Tally) -> list[str]:
            ways = [] if crude else self._modes(tally, ceilings, pruned=True)
            return modes.unaccounted(tally, ways, options.confidence, options.rel_error)

        run = stopping.sample(sampler.planning(fractions=wanted[served]), options, pool, subject.progress, audit)
        doubts = self._disagreement(run.tally, second, self._modes(run.tally, ceilings), options.rel_error)
        outcomes = {
            i: self._outcome(run, own, ceilings, doubts, question) for i, own in zip(served, run.tallies, strict=True)
        }
        for outcome in outcomes.values():
            outcome.diagnostics["projected_states"] = sum(
                len(own.candidate.chain.keys) for own in approximations if own.candidate
            )
        return outcomes
