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
_MARGIN = 1.5
_RENEWALS = 20  # a warm-up lasts so many of the longest clock's times
_STAGGER, _OPENS = 0.25, 0.75  # of the horizon: paths start by the first, and plain ones are scored from the second
_HASTE = 25.0  # over the horizon: the least rate of any rule at the start of a run that tests the warm-up
_RETRIES, _LONGER = 8, 4.0
_TESTING = 0.15  # of the time left, for each run that tests the warm-up
_TELLING = 2.0  # such a run shows nothing if the ends of its interval differ by more than this factor
_WINDOW = 3.0  # the horizon of a hazard, in warm-ups
_SHORT_LIFE = 0.1  # with a greater chance of failure by that horizon, whole lives are simulated
_LONG_LIVED = 100.0  # a closed class that outlasts the mean life so many times could hold most of it
_UNSETTLED = "the answer still changes with the length of the warm-up, so the model may have slow transitions"


def _settling_time(found: Sequence[Mixing], rel_error: float) -> float:
    """When every part's mean has come near its limit, and stays there."""
    whole, longest = sum(own.means[-1] for own in found), 0.0
    for own in found:
        allowed = _TOLERANCE * rel_error * max(own.means[-1], whole / len(found))
        astray = np.flatnonzero(np.abs(own.means - own.means[-1]) > allowed)
        longest = max(longest, own.times[astray.max(initial=-1) + 1] if own.settled else math.inf)
    return longest


class LongRun:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._subject, self._streams = estimator, estimator.subject, 0
        self._mixing = self._subject.pool.run(estimator.projector.mixing)
        renewal = max((hazards.length_biased_mean(delay) for delay in estimator.prepared.delays if delay), default=0.0)
        self._least = _RENEWALS * renewal
        self.warm_up = self._warm_up()

    def _warm_up(self) -> float:
        return max(_MARGIN * _settling_time(self._mixing, self._subject.options.rel_error), self._least) or 1.0

    def _lengthened(self, question: Question) -> bool:
        """Take in the chains that will steer, which may not be the finest. Returns whether they prove the warm-up."""
        approximations, projector = self._estimator.approximations(question), self._estimator.projector
        self._mixing = [*self._mixing, *self._subject.pool.run(lambda: projector.mixing(approximations))]
        self.warm_up = max(self.warm_up, self._warm_up())
        whole = all(own.faithful and (own.candidate is None or own.candidate.complete) for own in approximations)
        return whole and not self._least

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

    def _agree(self, full: Question, short: Question, ratio: float, haste: float) -> bool:
        """Whether a run with half the warm-up gives the same, once multiplied by the ratio."""
        options = {"rel_error": max(3 * self._subject.options.rel_error, 0.03), "confidence": 0.99}
        first = self.part(self._estimator, full, _TESTING, **options).answer
        second = self.part(self._estimator, short, _TESTING, haste, **options).answer.times(ratio)
        telling = max(first.high / (first.low or 1e-308), second.high / (second.low or 1e-308)) < _TELLING
        return telling and first.low <= second.high and second.low <= first.high

    def steady_question(self, warm_up: float | None = None) -> Question:
        horizon = (warm_up or self.warm_up) / (_OPENS - _STAGGER)
        return Question(horizon, AT_HORIZON, False, _OPENS * horizon, _STAGGER * horizon)

    def hazard_question(self, warm_up: float | None = None) -> Question:
        return Question(_WINDOW * (warm_up or self.warm_up), ON_STOPPING, True, warm_up or self.warm_up)

    def _refuse_if_endless(self) -> None:
        if self.warm_up == math.inf:
            message = "the model takes too long to forget its start, beside its fastest transitions, to be sampled"
            raise LimitError(message, Location(self._subject.model.name), "Ask for the measure at a long --time.")

    def steady(self) -> Outcome:
        self._refuse_if_endless()
        settled = self._lengthened(self.steady_question())
        for retry in range(0 if settled else _RETRIES):
            self._refuse_if_endless()
            self.warm_up *= _LONGER if retry else 1.0
            short = self.steady_question(self.warm_up / 2)
            settled = self._agree(self.steady_question(), short, 1.0, _HASTE / short.horizon)
            if settled or not self._estimator.probe(self.steady_question()).affordable:
                break
        self._refuse_if_endless()
        outcome = self.part(self._estimator, self.steady_question())
        outcome.diagnostics["warm_up"] = self.warm_up
        return stopping.doubted(replace(outcome, causes={}), [] if settled else [_UNSETTLED])

    def dies_soon(self) -> bool:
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
        subject, prepared = self._subject, self._estimator.prepared
        living = Estimator(subject, prepared, [LIFETIME], EVER, True)
        question = Question(EVER, OVER_TIME, True)
        if not living.probe(question).affordable:
            self._refuse_if_endless()
        ends = self.part(
            self._estimator, Question(EVER, ON_STOPPING, True), _TESTING, replications=stopping.FEWEST_PATHS // 4
        )
        life = self.part(living, question, _TESTING, replications=stopping.FEWEST_PATHS // 4).answer.estimate
        if life > math.sqrt(EVER) and earning is None:
            return Outcome(
                "lifetimes", "converged", Interval(math.inf, math.inf, math.inf), 0.0, notices=[measures.NEVER_FAILS]
            )
        if life > math.sqrt(EVER):
            raise ModelError(measures.ENDLESS_REWARD, Location(subject.model.name))
        outcome = self.part(earning or living, question)
        return stopping.doubted(replace(outcome, modes=ends.modes), self._classes_doubt(life, alike=False))

    def to_failure(self, earning: Estimator | None = None) -> Outcome:
        """The mean life, or with an estimator of a reward, what is earned in it.

        With warm-up W, S = P(alive at W) and G = P(failing in (W, T]), the hazard is -log(1 - G / S) / (T - W), and the
        mean life is about W (1 + S) / 2 + S / hazard.
        """
        if self.dies_soon():
            return self._whole_lives(earning)
        settled = self._lengthened(self.hazard_question())
        for retry in range(0 if settled else _RETRIES):
            self.warm_up *= _LONGER if retry else 1.0
            if self.dies_soon():
                return self._whole_lives(earning)
            settled = self._agree(self.hazard_question(), self.hazard_question(self.warm_up / 2), 2.0, 0.0)
            if settled or not self._estimator.probe(self.hazard_question()).affordable:
                break
        wanted, warm_up, question = self._subject.options.rel_error, self.warm_up, self.hazard_question()
        early = self.part(
            self._estimator, Question(warm_up, ON_STOPPING, True), _TESTING, replications=stopping.FEWEST_PATHS // 2
        )
        failed, margin = early.answer.estimate, early.answer.high - early.answer.estimate
        if margin > wanted / 8 and early.diagnostics.get("hits"):
            early = self.part(
                self._estimator, Question(warm_up, ON_STOPPING, True), 2 * _TESTING, rel_error=wanted / 8 / failed
            )
        failed = early.answer.estimate
        precision = 0.95 * wanted / (math.sqrt(2) if earning else 1)
        late = self.part(self._estimator, question, 0.5 if earning else 1.0, rel_error=precision)
        if late.diagnostics.get("impossible"):
            return self._whole_lives(earning)
        alive = 1 - failed
        after = (
            alive * (question.horizon - warm_up) / -math.log1p(-min(late.answer.estimate / alive, 0.99))
            if late.answer.estimate
            else math.inf
        )
        life = Figure(after, after, math.hypot(late.rel_error, 2 * failed * min(early.rel_error, 1.0) / alive), {})
        parts, before = [late], Figure(warm_up * (1 + alive) / 2, warm_up * (1 + alive) / 2, failed / 2, {})
        if earning:
            ending = Question(question.horizon, AT_HORIZON, True, warm_up)
            parts += [
                self.part(earning, Question(warm_up, OVER_TIME, True), 0.3, rel_error=precision),
                self.part(
                    earning,
                    Question(warm_up, AT_HORIZON, True) if late.answer.estimate > wanted / 8 else ending,
                    rel_error=precision,
                ),
            ]
            before, life = Figure.of(parts[1], 1.0), quotient(life, Figure.of(parts[2], 1 / alive).inverse())
        outcome = total(before, life).outcome(parts, wanted, math.inf, "projected")
        outcome.diagnostics["warm_up"] = warm_up
        doubts = [_UNSETTLED] * (not settled) + self._classes_doubt(after, alike=True)
        return stopping.doubted(apportioned(outcome, late, 1.0), doubts)
