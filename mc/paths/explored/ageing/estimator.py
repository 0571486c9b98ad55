"""Estimates a goal on a model with clocks, steering by its exponential stand-in."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mc.paths.causes import detailed
from mc.paths.explored.ageing.sampler import Plan, Work, sample_block
from mc.paths.explored.ageing.steps import NONE, Clocks
from mc.paths.explored.estimator import modes_of
from mc.paths.explored.graph import EDGES, Explorer, Graph
from mc.paths.explored.hitting import HittingSolver
from mc.paths.explored.methods import Goal, OnGraph, Uncovered, covered
from mc.paths.explored.zero_variance import Approximation
from mc.paths.subject import Subject
from mc.statistics import discrete, hazards, stopping
from mc.statistics.stopping import Block, Outcome
from mc.statistics.tally import Tallies
from sysmodel.compile.kernel import Floats, kernel
from sysmodel.compile.machine import ALIVE
from sysmodel.compile.program import private
from sysmodel.measures import EVER
from sysmodel.rules.model import OBSERVATION
from sysmodel.rules.reachability import OBSERVATION_RATE

_TILTS, _TILT_RATIO = 18, 2.2  # importance is tabulated at so many discount rates, each this many times the last
_FRONTIER_SHARE = 0.1  # the most that the frontier adds to h(start), as a share of it
_STEPS = 8  # of implicit Euler, from one tabulated time to the next
_EDGE_VISITS = 2e8  # in all those steps


@dataclass(frozen=True)
class Sampler(OnGraph):
    plan: Plan

    def empty(self) -> Tallies:
        return Tallies.empty(1, 0, len(self.program.model.causes))

    def new_worker(self) -> Callable[[Block], Tallies]:
        size = len(self.program.rules)
        width = self.program.model.width
        speeds, rates, spent, risks, importances, later, powers, ages = (private(size, np.float64) for _ in range(8))
        scores = private(2 * size + 2, np.float64).reshape(2, -1)
        rules = private(size, np.int32)
        history, generator = private(4, np.float64), private(4, np.uint64)
        clocks = Clocks(
            rules, speeds, rates, spent, risks, importances, later, powers, scores, ages, history, generator
        )
        trail = private(2 * width, np.int32).reshape(2, -1)
        key = private(self.graph.table.keys.shape[1], np.uint64)
        work = Work(clocks, private(size, np.int32), trail, key)
        return self._worker(sample_block, self.plan, work, self.empty())


@kernel
def _step_back(graph: Graph, observation: int, pace: float, before: Floats, values: Floats, sweeps: int) -> None:
    """One implicit Euler step of length 1 / pace, by Gauss-Seidel from the values before it."""
    for sweep in range(sweeps):
        for i in range(len(values)):
            x = i if sweep & 1 else len(values) - 1 - i
            total = pace * before[x]
            for edge in range(graph.first[x], graph.last[x]):
                total += graph.steps[edge, 0] * values[graph.target[edge]] if graph.rule[edge] != observation else 0.0
            values[x] = total / (pace + graph.total[x])


def _down_after(explorer: Explorer, observation: int, tilts: Floats) -> Floats:
    graph, edges = explorer.graph, explorer.graph.counts[EDGES]
    observations = np.append(np.cumsum(np.append(0, graph.rule[:edges] == observation)), 0)
    values = OBSERVATION_RATE * (
        observations[graph.last[: explorer.size]] - observations[graph.first[: explorer.size]]
    ).astype(np.float64)
    sweeps = int(np.clip(_EDGE_VISITS / (_STEPS * len(tilts) * (edges + 1)), 2, 40))
    time = 0.0
    found = list[Floats]()
    for tilt in tilts[::-1]:
        for _ in range(_STEPS):
            _step_back(graph, observation, _STEPS / (1 / tilt - time), values.copy(), values, sweeps)
        time, found = 1 / tilt, [values.copy(), *found]
    return np.column_stack(found)


def _log_importances(
    explorer: Explorer, approximation: Approximation, goal: Goal, observation: int, tilts: Floats
) -> Floats:
    causes = explorer.graph.cause[: explorer.size]
    solver = HittingSolver(explorer.graph)
    stops = (causes != ALIVE) & (True if goal.payoffs is None else goal.payoffs[causes] > 0)
    unknown = (
        approximation.unknown * min(_FRONTIER_SHARE * approximation.inside / approximation.beyond, 1.0)
        if approximation.beyond
        else 0.0
    )
    if goal.density:
        values = _down_after(explorer, observation, tilts)
    else:
        values = np.column_stack([solver.solve(stops + unknown * explorer.frontier, tilt) for tilt in tilts])
    with np.errstate(divide="ignore"):
        logs: Floats = np.log(values)
    return logs


def estimate(
    subject: Subject, goal: Goal, explorer: Explorer, approximation: Approximation, regardless: bool
) -> Outcome:
    """The graph is that of the stand-in. Raises Uncovered where it cannot steer, unless told to go on `regardless`."""
    options = subject.options
    pool = subject.pool
    model = goal.build(subject.model)
    if explorer.cannot_fail:
        return stopping.impossible(options.method, [])
    if not (regardless or (covered(approximation) and approximation.converged)):
        raise Uncovered
    rules = sorted(model.rules, key=lambda rule: rule.timing)
    tilts = 0.5 / goal.mission * _TILT_RATIO ** np.arange(1 if goal.mission >= EVER else _TILTS)
    chances = np.array([start.high for start in model.starts])
    observation = [rule.name for rule in rules].index(OBSERVATION) if goal.density else NONE
    plan = Plan(
        mission=goal.mission,
        laws=hazards.tabulate([rule.delay for rule in rules]),
        stand_ins=np.array([hazards.stand_in_rate(goal.mission, rule.delay) if rule.delay else 1.0 for rule in rules]),
        tilts=tilts,
        logs=pool.run(lambda: _log_importances(explorer, approximation, goal, observation, tilts)),
        observation=observation,
        payoffs=np.ones(len(model.causes)) if goal.payoffs is None else goal.payoffs,
        start_law=discrete.single(chances + chances.mean()),
        start_chances=chances,
    )
    pool.keep(subject.share)
    run = stopping.sample(Sampler("ageing", explorer.program, explorer.graph, plan), options, pool, subject.progress)
    outcome = stopping.conclude(run, run.tally)
    ways = modes_of(model, run.tally, goal)
    outcome.diagnostics["states_explored"] = explorer.size
    return detailed(outcome, replace(model, statistics=()), run.tally, ways, options.confidence, bounded=False)
