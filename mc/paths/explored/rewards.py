"""Estimates a reward, as the chance of a glance that is weighted by it."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from mc.paths import measures as cycles
from mc.paths.explored.estimator import Subject
from mc.paths.explored.methods import Goal
from mc.paths.explored.survey import survey
from mc.paths.explored.watching import CYCLE_WORTH, REWARD
from mc.statistics.running import Outcome
from mc.statistics.summary import Interval
from sysmodel import expressions as ex
from sysmodel import measures
from sysmodel.errors import Location, ModelError
from sysmodel.glances import GLANCE, earning
from sysmodel.interpreter import Interpreter, NegativeReward
from sysmodel.rewards import has_costs


def _mapped(outcome: Outcome, offset: float, scale: float) -> Outcome:
    """For offset + scale * the answer."""
    old = outcome.answer
    if outcome.diagnostics.get("impossible") or (offset > 1e-200 and outcome.diagnostics.get("underflow")):
        notices = [found for found in outcome.notices if found.code != "underflow"]
        whole = Interval(offset, offset, offset)
        return replace(outcome, status="converged", answer=whole, rel_error=0.0, notices=notices)
    value, ends = offset + scale * old.estimate, sorted(max(offset + scale * end, 0.0) for end in (old.low, old.high))
    error = outcome.rel_error * abs(scale) * old.estimate / value if value > 0 and old.estimate else float("inf")
    return replace(outcome, answer=Interval(value, *ends), rel_error=error, causes={})


def _directly(subject: Subject, measure: str, times: Sequence[float], scale: float) -> dict[int, Outcome]:
    model, mission = subject.model, times[0]
    if measure == measures.TO_FAILURE:
        return {0: cycles.mean_life(subject, cycles.explored(subject, model, mission), REWARD)}
    if measure == measures.STEADY_REWARD:
        return {0: cycles.steady(subject, cycles.explored(subject, earning(model), mission), REWARD)}
    instant = measure == measures.REWARD
    goal = Goal(mission, partial(earning, costs=not instant), CYCLE_WORTH, GLANCE * scale * mission, instant)
    outcomes = cycles.reach(subject, goal, [time / mission for time in times], surveyed=True)
    return {index: _mapped(outcome, 0.0, 1 / GLANCE) for index, outcome in outcomes.items()}


def _by_shortfall(subject: Subject, measure: str, times: Sequence[float], full: float) -> dict[int, Outcome]:
    """Performance mostly stays at its first value, so what it falls short by is a rare event, and far better known."""
    (reward,) = subject.model.rewards
    short = replace(subject.model, rewards=(replace(reward, rate=ex.subtract(ex.const(full), reward.rate)),))
    found = _directly(replace(subject, model=short), measure, times, full)
    spans = times if measure == measures.ACCUMULATED else [1.0] * len(times)
    return {index: _mapped(outcome, full * spans[index], -1.0) for index, outcome in found.items()}


def _judged(outcome: Outcome, wanted: float) -> Outcome:
    """A shortfall's precision is not the reward's."""
    short = "budget" if outcome.status == "converged" else outcome.status
    return replace(outcome, status="converged" if outcome.rel_error <= wanted else short)


def estimate(subject: Subject, measure: str, times: Sequence[float]) -> dict[int, Outcome]:
    """The model is one that `rewards.selected` gave."""
    model, crew, wanted = subject.model, subject.crew, subject.options.rel_error
    if measure == measures.REWARD and model.has_recoveries:
        raise ModelError(
            "a reward at a time needs each recovery's whole law, not only its moments", Location(model.name)
        )
    (reward,), explorer = (
        model.rewards,
        cycles.explored(subject, earning(model, mortal=measure == measures.TO_FAILURE), times[0]),
    )
    notices = [
        found for found in crew.run(lambda: survey(explorer)) if found.code not in ("cannot-fail", "unused-rule")
    ]
    full, found = float(Interpreter(model, model.starts[0].state).value(reward.rate, reward.where)), {}
    costless = measure == measures.REWARD or not has_costs(model)
    if full > 0 and costless and measure != measures.TO_FAILURE and not subject.nearby:
        end = crew.deadline
        crew.keep(0.7)
        with contextlib.suppress(NegativeReward):
            found = _by_shortfall(subject, measure, times, full)
        crew.resume(end)
        trusted = {i: own for i, own in found.items() if own.status in ("converged", "budget", "interrupted")}
        found = {i: _judged(own, wanted) for i, own in trusted.items()}
        fixed = subject.options.replications is not None or crew.stopped
        found = {i: own for i, own in found.items() if own.status == "converged" or fixed}
    if 0 not in found:
        found = _directly(subject, measure, times, full or 1.0)
    return {index: replace(outcome, notices=[*notices, *outcome.notices]) for index, outcome in found.items()}
