"""Each measure of a rule model, from the chances of stops in the models that `sysmodel.rules.cycles` makes."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mc.paths.explored import regenerative, rewards
from mc.paths.explored.goals import new_explorer, reach
from mc.paths.explored.methods import STAGES, Goal, Uncovered, covered, explore, fewest_paths
from mc.paths.explored.survey import survey
from mc.paths.subject import Subject
from mc.statistics.stopping import Outcome
from sysmodel import measures
from sysmodel.rules import cycles
from sysmodel.rules.modes import failure_modes
from sysmodel.rules.reachability import OBSERVATION_RATE, observed_reward

_SURVEYED = STAGES[1]
_CLOSING = 0.3  # a graph is closing in if less than this share of its states are on the frontier


class Explored:
    """Making one explores the likeliest states, and warns of what is wrong in them."""

    def __init__(self, subject: Subject, measure: str, times: Sequence[float]) -> None:
        perturbed = {name: failure_modes(other).model for name, other in subject.perturbed.items()}
        self._subject = subject = replace(subject, model=failure_modes(subject.model).model, perturbed=perturbed)
        self._measure, self._times = measure, times
        self._goal = Goal(times[0])
        earns = measure in measures.REWARDS
        model = observed_reward(subject.model, mortal=measure == measures.TO_FAILURE) if earns else subject.model
        mission = measures.EVER if model.has_clocks and measure not in measures.TIMED else times[0]
        self._explorer = explorer = new_explorer(subject, model, mission)
        subject.progress("exploring", 0, 0)
        if measure == measures.UNRELIABILITY:
            self._approximation = subject.pool.run(
                lambda: explore(explorer, self._goal, subject.options, subject.pool.remaining, _SURVEYED)
            )
        else:
            subject.pool.run(lambda: explorer.grow(_SURVEYED))
        notices = subject.pool.run(lambda: survey(explorer, measure in measures.PAST_FAILURE))
        subject.warn(found for found in notices if not (earns and found.code in ("cannot-fail", "unused-rule")))

    def asking(self, subject: Subject) -> "Explored":
        """The same graph, for another run of the same model at the longest time."""
        other = copy.copy(self)
        other._subject = replace(subject, model=self._subject.model)
        other._times = self._times[:1]
        return other

    @property
    def cannot_fail(self) -> bool:
        return self._explorer.cannot_fail

    def is_promising(self) -> bool:
        """Whether the graph covers the model, or is closing in on doing so. A projection cannot see into a hook."""
        explorer = self._explorer
        closing = explorer.frontier.mean() < _CLOSING or self._subject.model.hooked
        return bool(closing or (self._measure == measures.UNRELIABILITY and covered(self._approximation)))

    def estimate(self, regardless: bool = False, patient: bool = False) -> dict[int, Outcome]:
        """Raises Uncovered where the graph cannot steer, unless told to go on `regardless`.

        A `patient` run also takes a graph that leaves much out, if enough paths can bound that.
        """
        subject, measure, times, explorer = self._subject, self._measure, self._times, self._explorer
        model = subject.model
        mission = times[0]
        fractions = [time / times[0] for time in times]
        if model.has_clocks and subject.perturbed and not regardless:
            raise Uncovered
        subject.pool.work = explorer.program
        if measure == measures.UNRELIABILITY:
            if not covered(self._approximation) and self._approximation.converged and subject.options.method == "auto":
                self._approximation = subject.pool.run(
                    lambda: explore(explorer, self._goal, subject.options, subject.pool.remaining)
                )
            bounded = (
                patient
                and self._approximation.converged
                and fewest_paths(self._approximation, subject.options, model.hooked) < math.inf
            )
            regardless = regardless or (bounded and not model.has_clocks)
            return reach(subject, self._goal, fractions, regardless, (explorer, self._approximation))
        if measure == measures.UNAVAILABILITY:
            payoffs = np.full(len(model.causes), 1 / OBSERVATION_RATE)
            goal = Goal(mission, cycles.observed_down, payoffs, unknown=OBSERVATION_RATE * mission, density=True)
            return reach(subject, goal, fractions, regardless)
        if measure == measures.MTTF:
            return {0: regenerative.mean_life(subject, explorer, cycles.TIME, regardless)}
        if measure == measures.STEADY:
            observed = regenerative.surveyed(subject, cycles.observed_down(model), mission)
            return {0: regenerative.steady(subject, observed, cycles.DOWN_TIME, regardless)}
        return rewards.estimate(subject, measure, times, regardless)
