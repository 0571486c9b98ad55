"""Each measure of a rule model, from the chances of reaching stops in the models that `watching` makes."""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import partial

import numpy as np

from mc.paths.explored import estimator, watching
from mc.paths.explored.estimator import Subject
from mc.paths.explored.graph import Explorer
from mc.paths.explored.hubs import most_visited, widen
from mc.paths.explored.methods import Goal
from mc.paths.explored.reach import Reach
from mc.paths.explored.replay import EVER
from mc.paths.explored.survey import survey
from mc.paths.explored.watching import CYCLE_WORTH, DOWN_TIME, FAILURE, HUB, REWARD, TIME
from mc.statistics import running
from mc.statistics.ratios import Figure, quotient, total
from mc.statistics.running import Outcome
from mc.statistics.summary import Interval
from sysmodel import measures
from sysmodel.clocks import exponential
from sysmodel.compile.kernel import Flags, Longs
from sysmodel.compile.machine import ALIVE
from sysmodel.compile.states import state_at
from sysmodel.errors import LimitError, Location, ModelError, Notice
from sysmodel.glances import GLANCE, earning
from sysmodel.rules import RuleModel

_SURVEYED = 20_000
_METHODS = ("auto", "guided", "learned")  # for every measure but unreliability
_UNIT = 1e-150  # keeps a mean life among the probabilities that a tally expects
_STILL = 1e25 * GLANCE  # a state that is left more slowly has no exit but the glance
_ENDLESS = 1e-15 / GLANCE  # a cycle this long is one that only the glance ends


def estimate(subject: Subject, measure: str, times: Sequence[float]) -> dict[int, Outcome]:
    """Outcomes for the first time, which is the longest, and for any others that its paths serve."""
    if measure in measures.REWARDS and subject.options.method in _METHODS and subject.options.death_check == 1:
        from mc.paths.explored import rewards

        return rewards.estimate(subject, measure, times)
    model, mission, fractions = subject.model, times[0], [time / times[0] for time in times]
    if measure == measures.UNRELIABILITY:
        return reach(subject, Goal(mission), fractions)
    if subject.options.method not in _METHODS or subject.options.death_check > 1:
        raise ModelError(f"{measure} of a rule model takes --method auto, guided or learned, and no --death-check")
    if measure == measures.UNAVAILABILITY and model.has_recoveries:
        message = "unavailability at a time needs each recovery's whole law, not only its moments"
        raise ModelError(message, Location(model.name), "steady-unavailability needs only the moments.")
    explorer = explored(subject, model, mission)
    notices = subject.crew.run(lambda: survey(explorer))
    if measure == measures.UNAVAILABILITY:
        goal = Goal(mission, watching.seen_down, np.full(len(model.causes), 1 / GLANCE), GLANCE * mission, density=True)
        outcomes = reach(subject, goal, fractions, surveyed=True)
    elif measure == measures.MTTF:
        outcomes = {0: mean_life(subject, explorer)}
    else:
        outcomes = {0: steady(subject, explored(subject, watching.seen_down(model), mission))}
    return {index: _noting(outcome, notices) for index, outcome in outcomes.items()}


def reach(
    subject: Subject, goal: Goal, fractions: Sequence[float] = (1.0,), surveyed: bool = False
) -> dict[int, Outcome]:
    if not subject.model.aged:
        return estimator.estimate(subject, goal, fractions, surveyed)
    from mc.paths.ageing import estimator as ageing

    return {0: ageing.estimate(subject, goal, surveyed)}


def _noting(outcome: Outcome, notices: Sequence[Notice]) -> Outcome:
    return replace(outcome, notices=[*notices, *outcome.notices])


def explored(subject: Subject, model: RuleModel, mission: float) -> Explorer:
    explorer = Explorer(subject.compile(exponential(model)), mission)
    subject.crew.run(lambda: explorer.grow(_SURVEYED))
    return explorer


def _plain_life(subject: Subject) -> Outcome:
    from mc.paths.ageing import estimator as ageing

    options = replace(subject.options, target=subject.options.target and subject.options.target * _UNIT)
    outcome = ageing.estimate(replace(subject, options=options), Goal(EVER), surveyed=True, unit=_UNIT)
    return replace(outcome, answer=Interval(*(end / _UNIT for end in astuple(outcome.answer))))


def _trapped(explorer: Explorer, goals: Flags) -> Longs:
    """The live states from which neither a goal nor the frontier can be reached."""
    alive = explorer.graph.cause[: explorer.size] == ALIVE
    return np.flatnonzero(alive & ~Reach(explorer.graph).can_reach(goals | explorer.frontier))


class _Cycles:
    """Estimates parts of the cycles round one hub, each from its own stream."""

    def __init__(self, subject: Subject, explorer: Explorer, hub: int, parts: int, mortal: bool) -> None:
        self._subject, self._mortal, self._left, self._end = subject, mortal, parts, subject.crew.deadline
        self.hub = state_at(explorer.graph.table, hub)[: subject.model.width]
        totals = explorer.graph.total[: explorer.size]
        self._longest = 100 / totals[totals > _STILL].min(initial=1e30)
        self._options = replace(subject.options, rel_error=subject.options.rel_error / math.sqrt(parts), target=None)
        self.outcomes: list[Outcome] = []

    def part(self, counted: str, from_hub: bool = True) -> Figure:
        timed, crew = counted in (TIME, DOWN_TIME, REWARD), self._subject.crew
        build = partial(watching.cycle, hub=self.hub, from_hub=from_hub, counted=counted, mortal=self._mortal)
        goal = Goal(EVER, build, CYCLE_WORTH, GLANCE * self._longest if timed else 1.0)
        options = replace(self._options, point=self._options.point + (len(self.outcomes) << 32))
        crew.resume(self._end)
        subject = replace(self._subject, options=options, share=1 / (self._left - len(self.outcomes)))
        outcome = reach(subject, goal, surveyed=True)[0]
        if outcome.diagnostics.get("pruned"):
            raise ModelError("with prune states, this measure is not defined", Location(self._subject.model.name))
        self.outcomes.append(outcome)
        return Figure.of(outcome, 1 / GLANCE if timed else 1.0)


def _certain(value: float, notices: Sequence[Notice] = ()) -> Outcome:
    return Outcome("exploration", "converged", Interval(value, value, value), 0.0, notices=list(notices))


def _endless(model: RuleModel, counted: str) -> Outcome:
    if counted == REWARD:
        raise ModelError(measures.ENDLESS_REWARD, Location(model.name))
    return _certain(math.inf, [measures.NEVER_FAILS])


def _whole_life(subject: Subject) -> Outcome:
    """The reward to failure, where there are no cycles to cut it into."""
    outcome = reach(subject, Goal(EVER, partial(earning, mortal=True), CYCLE_WORTH, GLANCE), surveyed=True)[0]
    return Figure.of(outcome, 1 / GLANCE).outcome([outcome], subject.options.rel_error, math.inf)


def mean_life(subject: Subject, explorer: Explorer, counted: str = TIME) -> Outcome:
    """The time before the hub, plus the chance of reaching it times a cycle's length over its chance of failure."""
    model = subject.model
    subject.crew.run(partial(widen, explorer))
    if len(_trapped(explorer, explorer.graph.cause[: explorer.size] != ALIVE)):
        return _endless(model, counted)
    alive = np.flatnonzero(explorer.graph.cause[: len(model.starts)] == ALIVE)
    if not len(alive):
        return _certain(0.0)
    hub = most_visited(model, explorer, int(max(alive, key=lambda i: model.starts[i].high)))
    if hub is None:
        return _plain_life(subject) if counted == TIME else _whole_life(subject)
    direct = len(model.starts) == 1 and hub == 0 and model.starts[0].low == 1
    cycles = _Cycles(subject, explorer, hub, 2 if direct else 4, mortal=True)
    times = [cycles.part(counted)]
    life = quotient(times[0], cycles.part(FAILURE))
    if not direct:
        times.append(cycles.part(counted, from_hub=False))
        life = total(times[1], quotient(life, cycles.part(HUB, from_hub=False).inverse()))
    if any(time.low > _ENDLESS for time in times):
        return _endless(model, counted)
    if cycles.outcomes[1].diagnostics.get("impossible"):
        return _endless(model, counted)
    if cycles.outcomes[1].diagnostics.get("underflow"):
        raise LimitError(measures.TOO_LONG, Location(model.name))
    return life.outcome(cycles.outcomes, subject.options.rel_error, math.inf)


def steady(subject: Subject, explorer: Explorer, counted: str = DOWN_TIME) -> Outcome:
    """The time down in a cycle, or its reward, over the cycle's length."""
    subject.crew.run(partial(widen, explorer))
    graph, size = explorer.graph, explorer.size
    stuck = (graph.first[:size] < graph.last[:size]) & (graph.total[:size] < _STILL)
    if counted == DOWN_TIME and explorer.complete and not len(_trapped(explorer, stuck)):
        if any(cause.pruned for cause in subject.model.causes):
            raise ModelError("with prune states, this measure is not defined", Location(subject.model.name))
        return _certain(1.0)
    hub, trapped = most_visited(subject.model, explorer, 0), np.zeros(0, np.int64)
    for _ in range(100):
        if hub is None or graph.total[hub] < _STILL or not len(trapped := _trapped(explorer, np.arange(size) == hub)):
            break
        hub = most_visited(subject.model, explorer, int(trapped[-1]))
    message = "there is no one state that the model keeps returning to" + ", with no clock running" * subject.model.aged
    hint = f"Use exact, or --measure {measures.REWARD if counted == REWARD else measures.UNAVAILABILITY}."
    homeless = LimitError(message, Location(subject.model.name), hint)
    if hub is None or len(trapped) or graph.total[hub] < _STILL:
        raise homeless
    cycles = _Cycles(subject, explorer, hub, 2, mortal=False)
    down = cycles.part(counted)
    if cycles.outcomes[0].diagnostics.get("impossible"):
        return running.impossible("regenerative", [])
    if (length := cycles.part(TIME)).low > 1 / math.sqrt(GLANCE):  # some cycles end in a trap beyond the survey
        raise homeless
    return quotient(down, length).outcome(
        cycles.outcomes, subject.options.rel_error, 1.0 if counted == DOWN_TIME else math.inf
    )
