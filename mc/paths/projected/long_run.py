"""Long-run measures of a model with no state that it keeps returning to, from independent paths past a warm-up.

The steady state is the state at a horizon by which the model has forgotten its start, so several closed classes each
get their due weight. A rare failure then comes at a constant hazard, and the mean life is one over that.
The projected chains say how long the warm-up must be. Where they are not the whole truth, shorter runs test it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mc.paths.projected.backward import Mixing
from mc.paths.projected.estimator import LIFETIME, Estimator
from mc.paths.projected.importance import AT_HORIZON, ON_STOPPING, OVER_TIME, Question
from mc.statistics import hazards, stopping
from mc.statistics.intervals import Interval
from mc.statistics.ratios import Figure, apportioned, quotient, total
from mc.statistics.stopping import Outcome
from sysmodel import measures
from sysmodel.errors import LimitError, Location, ModelError
from sysmodel.measures import EVER

_TOLERANCE = 0.02  # the bias left after the warm-up, over the precision asked for
_MARGIN = 1.5  # the warm-up, over the time that the chains take to settle
_RENEWALS = 20  # and at least so many of the longest clock's times

# Shares of a steady state's horizon. The warm-up lies between the two.
_STAGGER = 0.25  # every path has started by this
_OPENS = 0.75  # plain paths are scored from this

# A warm-up is tested by two short runs, one of them with half of it.
_TESTS = 8  # at most
_LONGER = 4.0  # the warm-up grows by this factor from one test to the next
_TESTING = 0.15  # of the time left, for each such run
_HASTE = 25.0  # over the horizon: the least rate of any rule at the start of the shorter run
_TELLING = 2.0  # a run shows nothing if the ends of its interval differ by more than this factor

_WINDOW = 3.0  # the horizon of a hazard, in warm-ups
_SHORT_LIFE = 0.1  # with a greater chance of failure by that horizon, whole lives are simulated
_LONG_LIVED = 100.0  # a closed class that outlasts the mean life so many times could hold most of it
_MINOR_ERROR = 1 / 8  # of the precision asked for, which failures within the warm-up may cost
_MAIN_ERROR = 0.95  # and what the other estimates together may
_UNSETTLED = "the answer still changes with the length of the warm-up, so the model may have slow transitions"


def _settling_time(found: Sequence[Mixing], rel_error: float) -> float:
    """When every part's mean has come near its limit, and stays there."""
    whole, longest = sum(own.means[-1] for own in found), 0.0
    for own in found:
        allowed = _TOLERANCE * rel_error * max(own.means[-1], whole / len(found))
        astray = np.flatnonzero(np.abs(own.means - own.means[-1]) > allowed)
        longest = max(longest, own.times[astray.max(initial=-1) + 1] if own.settled else math.inf)
    return longest


def _spread(answer: Interval) -> float:
    return answer.high / (answer.low or 1e-308)


def _life_after(question: Question, alive: float, failing: float) -> float:
    """S / hazard, from S = P(alive at the end of the warm-up) and the chance of failing from then to the horizon."""
    if not failing:
        return math.inf
    cumulative_hazard = -math.log1p(-min(failing / alive, 0.99))
    return alive * (question.horizon - question.opens) / cumulative_hazard


class LongRun:
    """Holds the warm-up, which only grows. `steady` and `to_failure` give the measures."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._subject, self._streams = estimator, estimator.subject, 0
        self._mixing = self._subject.pool.run(estimator.projector.mixing)
        renewal = max((hazards.length_biased_mean(delay) for delay in estimator.prepared.delays if delay), default=0.0)
        self._shortest_warm_up = _RENEWALS * renewal
        self.warm_up = self._warm_up()

    def _warm_up(self) -> float:
        return (
            max(_MARGIN * _settling_time(self._mixing, self._subject.options.rel_error), self._shortest_warm_up) or 1.0
        )

    def _lengthened(self, question: Question) -> bool:
        """Take in the chains that will steer, which may not be the finest. Returns whether they prove the warm-up."""
        approximations = self._estimator.approximations(question)
        projector = self._estimator.projector
        self._mixing = [*self._mixing, *self._subject.pool.run(lambda: projector.mixing(approximations))]
        self.warm_up = max(self.warm_up, self._warm_up())
        whole = all(own.faithful and (own.candidate is None or own.candidate.complete) for own in approximations)
        return whole and not self._shortest_warm_up

    def part(
        self, estimator: Estimator, question: Question, share: float = 1.0, haste: float = 0.0, **options: float
    ) -> Outcome:
        """One of the estimates that make up the answer, from a stream of its own and in a share of the time."""
        pool, end = self._subject.pool, self._subject.pool.deadline
        self._streams += 1
        subject = replace(self._subject.stream(self._streams), share=share).asking(target=None, **options)
        outcome = estimator.answer(subject, question, haste=haste, checked=share > _TESTING)[0]
        if share < 1:
            pool.resume(end)
        if outcome.diagnostics.get("pruned"):
            raise ModelError("with prune states, this measure is not defined", Location(subject.model.name))
        return outcome

    def _agree(self, full: Question, short: Question, ratio: float = 1.0, haste: float = 0.0) -> bool:
        """Whether a run with half the warm-up gives the same, once multiplied by the ratio."""
        options = {"rel_error": max(3 * self._subject.options.rel_error, 0.03), "confidence": 0.99}
        first = self.part(self._estimator, full, _TESTING, **options).answer
        second = self.part(self._estimator, short, _TESTING, haste, **options).answer.times(ratio)
        telling = max(_spread(first), _spread(second)) < _TELLING
        return telling and first.low <= second.high and second.low <= first.high

    def steady_question(self, warm_up: float | None = None) -> Question:
        horizon = (warm_up or self.warm_up) / (_OPENS - _STAGGER)
        return Question(horizon, AT_HORIZON, mortal=False, opens=_OPENS * horizon, stagger=_STAGGER * horizon)

    def hazard_question(self, warm_up: float | None = None) -> Question:
        opens = warm_up or self.warm_up
        return Question(_WINDOW * opens, ON_STOPPING, mortal=True, opens=opens)

    def _refuse_if_endless(self) -> None:
        if self.warm_up == math.inf:
            message = "the model takes too long to forget its start, beside its fastest transitions, to be sampled"
            raise LimitError(message, Location(self._subject.model.name), "Ask for the measure at a long --time.")

    def steady(self) -> Outcome:
        """The steady-state unavailability or reward."""
        self._refuse_if_endless()
        settled = self._lengthened(self.steady_question())
        for test in range(0 if settled else _TESTS):
            self._refuse_if_endless()
            if test > 0:
                self.warm_up *= _LONGER
            short = self.steady_question(self.warm_up / 2)
            settled = self._agree(self.steady_question(), short, haste=_HASTE / short.horizon)
            if settled or not self._estimator.probe(self.steady_question()).affordable:
                break
        self._refuse_if_endless()
        outcome = self.part(self._estimator, self.steady_question())
        outcome.diagnostics["warm_up"] = self.warm_up
        return stopping.doubted(replace(outcome, causes={}), [] if settled else [_UNSETTLED])

    def _dies_soon(self) -> bool:
        """Whether failure by the hazard's horizon is common, in plain paths or by a wide margin in the chains."""
        if self.warm_up == math.inf:
            return True
        question = self.hazard_question()._replace(opens=0.0)
        predicted = sum(np.trapezoid(own.means, np.minimum(own.times, question.horizon)) for own in self._mixing)
        return bool(self._estimator.probe(question).shares[0] > _SHORT_LIFE or predicted > 10 * _SHORT_LIFE)

    def _classes_doubt(self, life: float, alike: bool) -> list[str]:
        """The hazard must not depend much on the closed class that a path falls into."""
        least, most = (sum(float(pick(own.limits)) for own in self._mixing) for pick in (np.min, np.max))
        if alike:
            sound = most <= least * (1 + self._subject.options.rel_error)
        else:
            sound = least * life * _LONG_LIVED >= 1 or not all(own.complete for own in self._mixing)
        return [] if sound else ["the model can settle in several ways, whose mean lives differ"]

    def _whole_lives(self, earning: Estimator | None) -> Outcome:
        """Plain simulation of each life to its end. Short runs first find how it ends, and whether it does."""
        subject = self._subject
        living = Estimator(subject, self._estimator.prepared, [LIFETIME], EVER, mortal=True)
        question = Question(EVER, OVER_TIME, mortal=True)
        if not living.probe(question).affordable:
            self._refuse_if_endless()
        few = stopping.FEWEST_PATHS // 4
        ends = self.part(self._estimator, Question(EVER, ON_STOPPING, mortal=True), _TESTING, replications=few)
        life = self.part(living, question, _TESTING, replications=few).answer.estimate
        if life > math.sqrt(EVER):  # some path never ended
            if earning:
                raise ModelError(measures.ENDLESS_REWARD, Location(subject.model.name))
            endless = Interval(math.inf, math.inf, math.inf)
            return Outcome("lifetimes", "converged", endless, 0.0, notices=[measures.NEVER_FAILS])
        outcome = self.part(earning or living, question)
        return stopping.doubted(replace(outcome, modes=ends.modes), self._classes_doubt(life, alike=False))

    def _early_failure(self) -> Outcome:
        """The chance of failing within the warm-up. It is small, so a short run is mostly enough."""
        question = Question(self.warm_up, ON_STOPPING, mortal=True)
        allowed = _MINOR_ERROR * self._subject.options.rel_error
        early = self.part(self._estimator, question, _TESTING, replications=stopping.FEWEST_PATHS // 2)
        if early.answer.high - early.answer.estimate > allowed and early.diagnostics.get("hits"):
            return self.part(self._estimator, question, 2 * _TESTING, rel_error=allowed / early.answer.estimate)
        return early

    def _earnings(self, earning: Estimator, failing: float, precision: float) -> tuple[Outcome, Outcome]:
        """The reward earned in the warm-up, and its mean rate afterwards.

        The rate is averaged up to the hazard's horizon, unless the chance of `failing` by then would bias that.
        """
        during = self.part(earning, Question(self.warm_up, OVER_TIME, mortal=True), share=0.3, rel_error=precision)
        if failing > _MINOR_ERROR * self._subject.options.rel_error:
            afterwards = Question(self.warm_up, AT_HORIZON, mortal=True)
        else:
            afterwards = self.hazard_question()._replace(scored=AT_HORIZON)
        return during, self.part(earning, afterwards, rel_error=precision)

    def _from_hazard(self, earning: Estimator | None, settled: bool) -> Outcome:
        """With warm-up W, S = P(alive at W) and G = P(failing in (W, T]):

            hazard = -log(1 - G / S) / (T - W)
            mean life = W (1 + S) / 2 + S / hazard

        For a reward, the first term becomes what is earned by W, and the second is multiplied by its rate given life.
        """
        wanted = self._subject.options.rel_error
        question = self.hazard_question()
        early = self._early_failure()
        precision = _MAIN_ERROR * wanted / (math.sqrt(2) if earning else 1)
        late = self.part(self._estimator, question, share=0.5 if earning else 1.0, rel_error=precision)
        if late.diagnostics.get("impossible"):
            return self._whole_lives(earning)

        failed = early.answer.estimate
        alive = 1 - failed
        life_before = self.warm_up * (1 + alive) / 2
        life_after = _life_after(question, alive, late.answer.estimate)
        early_error = 2 * failed * min(early.rel_error, 1.0) / alive  # S / hazard is about S^2 (T - W) / G
        before = Figure(life_before, life_before, failed / 2, {})
        after = Figure(life_after, life_after, math.hypot(late.rel_error, early_error), {})
        parts = [late]
        if earning:
            during, rate = self._earnings(earning, late.answer.estimate, precision)
            before = Figure.of(during, 1.0)
            after = quotient(after, Figure.of(rate, 1 / alive).inverse())
            parts += [during, rate]

        outcome = total(before, after).outcome(parts, wanted, math.inf, "projected")
        outcome.diagnostics["warm_up"] = self.warm_up
        doubts = [] if settled else [_UNSETTLED]
        doubts += self._classes_doubt(life_after, alike=True)
        return stopping.doubted(apportioned(outcome, late, 1.0), doubts)

    def to_failure(self, earning: Estimator | None = None) -> Outcome:
        """The mean life, or with an estimator of a reward, what is earned in it."""
        if self._dies_soon():
            return self._whole_lives(earning)
        settled = self._lengthened(self.hazard_question())
        if self.warm_up == math.inf:
            return self._whole_lives(earning)
        for test in range(0 if settled else _TESTS):
            if test > 0:
                self.warm_up *= _LONGER
            if self._dies_soon():
                return self._whole_lives(earning)
            settled = self._agree(self.hazard_question(), self.hazard_question(self.warm_up / 2), ratio=2.0)
            if settled or not self._estimator.probe(self.hazard_question()).affordable:
                break
        return self._from_hazard(earning, settled)
