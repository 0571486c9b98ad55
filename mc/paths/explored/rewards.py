"""Estimates a reward, as the chance of an observation that is weighted by it."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from mc.paths.explored import regenerative
from mc.paths.explored.goals import reach
from mc.paths.explored.methods import Goal, Uncovered
from mc.paths.subject import Subject
from mc.statistics.intervals import Interval
from mc.statistics.stopping import Outcome
from sysmodel import measures
from sysmodel.rules import cycles
from sysmodel.rules import expressions as ex
from sysmodel.rules.cycles import REWARD
from sysmodel.rules.interpreter import Interpreter, NegativeReward
from sysmodel.rules.reachability import OBSERVATION_RATE, observed_reward
from sysmodel.rules.rewards import has_costs


def _mapped(outcome: Outcome, offset: float, scale: float) -> Outcome:
    """For offset + scale * the answer."""
    old = outcome.answer
    if outcome.diagnostics.get("impossible") or (offset > 1e-200 and outcome.diagnostics.get("underflow")):
        notices = [found for found in outcome.notices if found.code != "underflow"]
        whole = Interval(offset, offset, offset)
        return replace(outcome, status="converged", answer=whole, rel_error=0.0, notices=notices)
    value = offset + scale * old.estimate
    ends = sorted(max(offset + scale * end, 0.0) for end in (old.low, old.high))
    error = outcome.rel_error * abs(scale) * old.estimate / value if value > 0 and old.estimate else float("inf")
    return replace(outcome, answer=Interval(value, *ends), rel_error=error, causes={}, modes={})


def _directly(
    subject: Subject, measure: str, times: Sequence[float], scale: float, regardless: bool
) -> dict[int, Outcome]:
    model, mission = subject.model, times[0]
    if measure == measures.TO_FAILURE:
        return {0: regenerative.mean_life(subject, regenerative.surveyed(subject, model, mission), REWARD, regardless)}
    if measure == measures.STEADY_REWARD:
        return {
            0: regenerative.steady(
                subject, regenerative.surveyed(subject, observed_reward(model), mission), REWARD, regardless
            )
        }
    instant = measure == measures.REWARD
    goal = Goal(
        mission,
        partial(observed_reward, costs=not instant),
        cycles.scores(),
        OBSERVATION_RATE * scale * mission,
        instant,
    )
    outcomes = reach(subject, goal, [time / mission for time in times], regardless)
    return {index: _mapped(outcome, 0.0, 1 / OBSERVATION_RATE) for index, outcome in outcomes.items()}


def _by_shortfall(subject: Subject, measure: str, times: Sequence[float], full: float) -> dict[int, Outcome]:
    """Performance mostly stays at its first value, so what it falls short by is a rare event, and far better known."""
    (reward,) = subject.model.rewards
    short = replace(subject.model, rewards=(replace(reward, rate=ex.subtract(ex.const(full), reward.rate)),))
    found = _directly(replace(subject, model=short), measure, times, full, regardless=False)
    spans = times if measure == measures.ACCUMULATED else [1.0] * len(times)
    return {index: _mapped(outcome, full * spans[index], -1.0) for index, outcome in found.items()}


def _judged(outcome: Outcome, wanted: float) -> Outcome:
    """A shortfall's precision is not the reward's."""
    short = "budget" if outcome.status == "converged" else outcome.status
    return replace(outcome, status="converged" if outcome.rel_error <= wanted else short)


def estimate(subject: Subject, measure: str, times: Sequence[float], regardless: bool) -> dict[int, Outcome]:
    """The model is one that `rewards.selected` gave."""
    model, pool, wanted = subject.model, subject.pool, subject.options.rel_error
    (reward,) = model.rewards
    full = float(Interpreter(model, model.starts[0].state).value(reward.rate, reward.where))
    found = {}
    costless = measure == measures.REWARD or not has_costs(model)
    if full > 0 and costless and measure != measures.TO_FAILURE and not subject.perturbed:
        end = pool.deadline
        pool.keep(0.7)
        with contextlib.suppress(NegativeReward, Uncovered):
            found = _by_shortfall(subject, measure, times, full)
        pool.resume(end)
        trusted = {i: own for i, own in found.items() if own.status in ("converged", "budget", "interrupted")}
        found = {i: _judged(own, wanted) for i, own in trusted.items()}
        fixed = subject.options.replications is not None or pool.stopped
        found = {i: own for i, own in found.items() if own.status == "converged" or fixed}
    if 0 not in found:
        found = _directly(subject, measure, times, full or 1.0, regardless)
    return found
