"""Long-run measures by the regenerative method (Crane and Iglehart, 1975), over the cycles from one state back to it.

    MTTF = E[cycle length] / P(failure in a cycle)
    steady unavailability = E[time down in a cycle] / E[cycle length]

The two parts of a ratio are estimated from separate samples, each with a proposal of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mc.paths.explored.goals import reach
from mc.paths.explored.graph import Explorer
from mc.paths.explored.hitting import HittingSolver
from mc.paths.explored.methods import STAGES, Goal, Uncovered
from mc.paths.explored.regeneration_state import most_visited, widen
from mc.paths.subject import Subject
from mc.statistics import stopping
from mc.statistics.intervals import Interval
from mc.statistics.ratios import Figure, apportioned, quotient, total
from mc.statistics.stopping import Outcome
from sysmodel import measures
from sysmodel.compile.kernel import Flags, Longs
from sysmodel.compile.machine import ALIVE
from sysmodel.compile.states import state_at
from sysmodel.errors import LimitError, Location, ModelError, Notice
from sysmodel.measures import EVER
from sysmodel.rules import cycles
from sysmodel.rules.clocks import exponential
from sysmodel.rules.cycles import DOWN_TIME, FAILURE, REGENERATION, REWARD, TIME
from sysmodel.rules.model import RuleModel
from sysmodel.rules.reachability import OBSERVATION_RATE

_STILL = 1e25 * OBSERVATION_RATE  # a state that is left more slowly has no exit but the observation
_ENDLESS = 1e-15 / OBSERVATION_RATE  # a cycle this long is one that only the observation ends
_MOST_TRAPS = 100  # that the search for a recurrent state moves on into


def surveyed(subject: Subject, model: RuleModel, mission: float) -> Explorer:
    explorer = Explorer(subject.compile(exponential(model)), mission)
    subject.pool.run(lambda: explorer.grow(STAGES[1]))
    return explorer


def _trapped(explorer: Explorer, goals: Flags) -> Longs:
    """The live states from which neither a goal nor the frontier can be reached."""
    alive = explorer.graph.cause[: explorer.size] == ALIVE
    return np.flatnonzero(alive & ~HittingSolver(explorer.graph).can_reach(goals | explorer.frontier))


class _Cycles:
    """Estimates parts of the cycles round one regeneration state, each from its own stream."""

    def __init__(
        self, subject: Subject, explorer: Explorer, regeneration: int, parts: int, mortal: bool, regardless: bool
    ) -> None:
        self._regardless = regardless
        self._subject, self._mortal, self._left, self._end = subject, mortal, parts, subject.pool.deadline
        self.regeneration = state_at(explorer.graph.table, regeneration)[: subject.model.width]
        totals = explorer.graph.total[: explorer.size]
        self._longest = 100 / totals[totals > _STILL].min(initial=1e30)
        self._options = replace(subject.options, rel_error=subject.options.rel_error / math.sqrt(parts), target=None)
        self.outcomes: list[Outcome] = []

    def part(self, counted: str, from_regeneration: bool = True) -> Figure:
        timed = counted in (TIME, DOWN_TIME, REWARD)
        pool = self._subject.pool
        build = partial(
            cycles.cycle,
            regeneration=self.regeneration,
            from_regeneration=from_regeneration,
            counted=counted,
            mortal=self._mortal,
        )
        goal = Goal(EVER, build, cycles.scores(self._subject.model), OBSERVATION_RATE * self._longest if timed else 1.0)
        options = replace(self._options, point=self._options.point + (len(self.outcomes) << 32))
        pool.resume(self._end)
        subject = replace(self._subject, options=options, share=1 / (self._left - len(self.outcomes)))
        try:
            outcome = reach(subject, goal, regardless=self._regardless)[0]
        except Uncovered:
            pool.resume(self._end)
            raise
        if outcome.diagnostics.get("pruned"):
            raise ModelError("with prune states, this measure is not defined", Location(self._subject.model.name))
        self.outcomes.append(outcome)
        return Figure.of(outcome, 1 / OBSERVATION_RATE if timed else 1.0)


def _certain(value: float, notices: Sequence[Notice] = ()) -> Outcome:
    return Outcome("exploration", "converged", Interval(value, value, value), 0.0, notices=list(notices))


def _endless(model: RuleModel, counted: str) -> Outcome:
    if counted == REWARD:
        raise ModelError(measures.ENDLESS_REWARD, Location(model.name))
    return _certain(math.inf, [measures.NEVER_FAILS])


def mean_life(subject: Subject, explorer: Explorer, counted: str, regardless: bool) -> Outcome:
    """E[time before regeneration] + P(regeneration) * E[cycle length] / P(failure in a cycle)."""
    model = subject.model
    subject.pool.run(partial(widen, explorer))
    if len(_trapped(explorer, explorer.graph.cause[: explorer.size] != ALIVE)):
        return _endless(model, counted)
    alive = np.flatnonzero(explorer.graph.cause[: len(model.starts)] == ALIVE)
    if not len(alive):
        return _certain(0.0)
    regeneration = most_visited(model, explorer, int(max(alive, key=lambda i: model.starts[i].high)))
    if regeneration is None:
        raise Uncovered
    direct = len(model.starts) == 1 and regeneration == 0 and model.starts[0].low == 1
    cycles = _Cycles(subject, explorer, regeneration, 2 if direct else 4, mortal=True, regardless=regardless)
    failure = cycles.part(FAILURE)
    times = [cycles.part(counted)]
    life = quotient(times[0], failure)
    if not direct:
        times.append(cycles.part(counted, from_regeneration=False))
        life = total(times[1], quotient(life, cycles.part(REGENERATION, from_regeneration=False).inverse()))
    if any(time.low > _ENDLESS for time in times):
        return _endless(model, counted)
    if cycles.outcomes[0].diagnostics.get("impossible"):
        return _endless(model, counted)
    if cycles.outcomes[0].diagnostics.get("underflow"):
        raise LimitError(measures.TOO_LONG, Location(model.name))
    return apportioned(life.outcome(cycles.outcomes, subject.options.rel_error, math.inf), cycles.outcomes[0], 1.0)


def steady(subject: Subject, explorer: Explorer, counted: str, regardless: bool) -> Outcome:
    """The time down in a cycle, or its reward, over the cycle's length."""
    subject.pool.run(partial(widen, explorer))
    graph, size = explorer.graph, explorer.size
    stuck = (graph.first[:size] < graph.last[:size]) & (graph.total[:size] < _STILL)
    if counted == DOWN_TIME and explorer.complete and not len(_trapped(explorer, stuck)):
        if any(cause.pruned for cause in subject.model.causes):
            raise ModelError("with prune states, this measure is not defined", Location(subject.model.name))
        return _certain(1.0)
    regeneration = most_visited(subject.model, explorer, 0)
    trapped = np.zeros(0, np.int64)
    for _ in range(_MOST_TRAPS):
        if (
            regeneration is None
            or graph.total[regeneration] < _STILL
            or not len(trapped := _trapped(explorer, np.arange(size) == regeneration))
        ):
            break
        regeneration = most_visited(subject.model, explorer, int(trapped[-1]))
    message = "with recoveries known only by their moments, the model must keep returning to one state"
    no_regeneration = LimitError(message, Location(subject.model.name)) if regardless else Uncovered()
    if regeneration is None or len(trapped) or graph.total[regeneration] < _STILL:
        raise no_regeneration
    cycles = _Cycles(subject, explorer, regeneration, 2, mortal=False, regardless=regardless)
    down = cycles.part(counted)
    if cycles.outcomes[0].diagnostics.get("impossible"):
        return stopping.impossible("regenerative", [])
    length = cycles.part(TIME)
    if length.low > 1 / math.sqrt(OBSERVATION_RATE):  # some cycles end in a trap beyond the survey
        raise no_regeneration
    most = 1.0 if counted == DOWN_TIME else math.inf
    outcome = quotient(down, length).outcome(cycles.outcomes, subject.options.rel_error, most)
    return apportioned(outcome, cycles.outcomes[0]) if counted == DOWN_TIME else outcome
