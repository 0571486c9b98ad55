"""Each measure as questions for the projected sampler."""

import math
from collections.abc import Sequence
from dataclasses import replace

from mc.paths.projected.estimator import Estimator
from mc.paths.projected.importance import AT_HORIZON, ON_STOPPING, OVER_TIME, Question
from mc.paths.projected.layout import Prepared
from mc.paths.projected.long_run import LongRun
from mc.paths.subject import Subject
from mc.statistics.intervals import Interval
from mc.statistics.stopping import Outcome
from sysmodel import measures
from sysmodel.compile.workers import Stopped
from sysmodel.errors import notice
from sysmodel.rules import expressions as ex

_SCORED = {
    measures.UNRELIABILITY: ON_STOPPING,
    measures.UNAVAILABILITY: AT_HORIZON,
    measures.REWARD: AT_HORIZON,
    measures.ACCUMULATED: OVER_TIME,
}
_LIVES = (measures.MTTF, measures.TO_FAILURE)
_STEP = 0.05  # in the log of a parameter, to each side
_ASSUMED = notice("assumed-law", "plain simulation gives each recovery the gamma law with its moments")


class Projected:
    """One measure of one model. `is_apt` says whether this sampler suits it, and `estimate` gives the answer."""

    def __init__(self, subject: Subject, measure: str, times: Sequence[float]) -> None:
        self._subject, self._measure, self._times = subject, measure, times
        model = subject.model
        reward = None
        costs = measure in measures.REWARDS and measure != measures.REWARD
        if measure in measures.REWARDS:
            reward = ex.add(model.rewards[0].rate, model.rewards[0].flow) if costs else model.rewards[0].rate
        self._mission = mission = times[0] if measure in measures.TIMED else measures.EVER
        subject.progress("projecting", 0, 0)
        prepared = Prepared(model, subject.compile, mission, reward, costs)
        mortal = measure == measures.UNRELIABILITY or measure in _LIVES
        parts = prepared.rewards if reward is not None and measure != measures.TO_FAILURE else prepared.modes
        self._estimator = Estimator(subject, prepared, parts, mission, mortal)
        self._long_run = None if measure in measures.TIMED else LongRun(self._estimator)

    def _question(self) -> Question:
        if self._long_run is None:
            return Question(self._mission, _SCORED[self._measure], self._measure == measures.UNRELIABILITY)
        return self._long_run.hazard_question() if self._measure in _LIVES else self._long_run.steady_question()

    def is_apt(self) -> bool:
        """Whether the importance function is faithful, and paths are short enough, so that no graph would do better."""
        question = self._question()
        if question.horizon == math.inf:
            return False
        return self._estimator.probe(question).affordable and self._estimator.is_sure(question)

    def _outcomes(self, subject: Subject) -> dict[int, Outcome]:
        if self._long_run is None:
            return self._estimator.answer(subject, self._question(), [time / self._mission for time in self._times])
        if self._measure == measures.TO_FAILURE:
            prepared = self._estimator.prepared
            return {0: self._long_run.to_failure(Estimator(subject, prepared, prepared.rewards, self._mission, True))}
        return {0: self._long_run.to_failure() if self._measure == measures.MTTF else self._long_run.steady()}

    def _elasticity(self, name: str, middle: Outcome, seconds: float) -> Interval | None:
        """A central difference of two further estimates. Near 1, it is the parameter's distance from 1 that moves."""
        subject, ends = self._subject, []
        value = subject.model.parameters[name]
        step = _STEP * min((1 - value) / value, 1.0) if 0 < value < 1 else _STEP
        for side in (-1, 1):
            if (model := subject.varied(name, value * math.exp(side * step))) is None:
                return None
            subject.pool.renew(seconds / 2)
            own = replace(subject, model=model, perturbed={}).asking(
                point=subject.options.point + ((2 + side) << 40), target=None
            )
            ends.append(Projected(own, self._measure, self._times[:1]).estimate()[0])
        if any(end.status not in ("converged", "budget") or not end.rel_error < 0.5 for end in (*ends, middle)):
            return None
        low, here, high = (math.log(own.answer.estimate) for own in (ends[0], middle, ends[1]))
        slope, curvature = (high - low) / (2 * step), abs(high - 2 * here + low) / step**2
        # The error of the difference is step^2 / 6 times the third derivative, taken as for a sum of two powers.
        third = curvature * (abs(slope) + curvature / max(abs(slope), 1.0))
        half = math.hypot(*(math.log1p(-end.rel_error) for end in ends)) / (2 * step) + step**2 / 6 * third
        return Interval(slope, slope - half, slope + half)

    def estimate(self) -> dict[int, Outcome]:
        subject, pool, end = self._subject, self._subject.pool, self._subject.pool.deadline
        if subject.options.method == "crude" and subject.model.has_recoveries:
            subject.warn([_ASSUMED])
        names = [name for name in subject.perturbed if name.upper() != "TIME"]
        pool.keep(1 / (1 + len(names)))
        outcomes = self._outcomes(subject)
        for done, name in enumerate(names):
            pool.resume(end)
            try:
                found = self._elasticity(name, outcomes[0], pool.remaining / (len(names) - done))
            except Stopped:
                found = None
            if found:
                outcomes[0].elasticities[name] = found
            else:
                subject.warn([notice("elasticities", f"no sound elasticity was found for {name}")])
        return outcomes
