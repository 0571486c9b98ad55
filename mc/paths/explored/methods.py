"""The sampling methods by name: each explores what it needs, and becomes a Sampler."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mc.options import Options
from mc.paths.explored import crossing, proposals
from mc.paths.explored.graph import EDGES, Explorer, Graph
from mc.paths.explored.proposals import Scratch
from mc.paths.explored.sampler import sample_block
from mc.paths.explored.weights import SMALLEST_WEIGHT, Log, Path, Plan, Work
from mc.paths.explored.zero_variance import Approximation, steer
from mc.statistics import discrete
from mc.statistics.stopping import Block
from mc.statistics.tally import VALUE, Tallies, unseen
from sysmodel.compile.kernel import Floats
from sysmodel.compile.llvm_expressions import CANCEL
from sysmodel.compile.program import Program, private
from sysmodel.errors import Location, ModelError
from sysmodel.rules.model import RuleModel

STAGES = (2_000, 20_000, 250_000)  # states
_PROPOSALS = {"fixed-bias": proposals.FIXED_BIAS, "importance": proposals.IMPORTANCE}
_EXPLORING = 0.1  # of the time left, for one stage
# A frontier of up to so many times the stops found is worth bounding by sampling; more, if a hook blinds projections.
_WITHIN_REACH, _WITHIN_HOOKED_REACH = 30.0, 2000.0
_TRIP_CEILING = 60.0  # the most that a path beyond the graph scores, over the frontier's weight
_LOG_STEPS = 2**18
_ENOUGH = 0.1  # exploring ends once the frontier weighs this much of the stops found


class Uncovered(Exception):
    """The explored graph cannot steer this estimate."""


@dataclass(frozen=True)
class Goal:
    """The chance that a model, once changed by `build`, stops by the `mission`. The rest is as in Plan and `steer`."""

    mission: float
    build: Callable[[RuleModel], RuleModel] = lambda model: model
    payoffs: Floats | None = None
    unknown: float = 1.0
    density: bool = False


def new_log(paths: int = 0, room: int = 0) -> Log:
    steps = np.empty((room, 2), np.int32)
    ends = np.zeros(paths + 1 if paths else 0, np.int64)
    return Log(steps, np.empty((room, 2)), ends, np.zeros(paths, np.int32), np.zeros(paths), private(1, np.int64))


@dataclass(frozen=True)
class OnGraph:
    """What the samplers of rule models share."""

    name: str
    program: Program
    graph: Graph

    @property
    def binomial(self) -> bool:
        return False

    @property
    def threaded(self) -> bool:
        return not self.program.interpreted

    def _worker(self, kernel: Callable[..., int], plan: Any, work: Any, empty: Tallies) -> Callable[[Block], Tallies]:
        """Samples blocks on one thread, with a sampler's own kernel, plan and scratch space."""
        machine = self.program.machine()

        def run(block: Block) -> Tallies:
            rows = empty.new_rows(block[2])
            finished = kernel(machine, self.graph, plan, work, *block, rows)
            self.program.check(machine)
            return empty.of(rows, finished)

        return run


@dataclass(frozen=True)
class Sampler(OnGraph):
    plan: Plan

    def planning(self, **changes: Any) -> "Sampler":
        return replace(self, plan=self.plan._replace(**changes))

    def empty(self) -> Tallies:
        model = self.program.model
        return Tallies.empty(len(self.plan.fractions), len(model.statistics), len(model.causes))

    def new_work(self) -> Work:
        model, period = self.program.model, self.plan.period
        return Work(
            generator=private(4, np.uint64),
            trail=private((period + 1) * model.width, np.int32).reshape(period + 1, model.width),
            marks=private((period + 1) * len(Path._fields), np.float64).reshape(period + 1, -1),
            key=private(self.graph.table.keys.shape[1], np.uint64),
            exits=private(crossing.MOST_STATES, np.float64),
            sums=private(crossing.MOST_STATES, np.float64),
            terms=private(crossing.MOST_TERMS, np.float64),
            statistics=private(len(model.statistics), np.float64),
            scratch=Scratch(
                private(2 * len(model.rules) + 1, np.float64), private(model.width, np.int32), private(1, np.float64)
            ),
            home=private(3, np.float64),
            log=new_log(),
        )

    def new_worker(self) -> Callable[[Block], Tallies]:
        return self._worker(sample_block, self.plan, self.new_work(), self.empty())

    def logged(self, block: Block) -> Iterator[tuple[Floats, Log]]:
        """The scores and steps of a block's paths, in as many parts as it takes to hold them."""
        key, first, count = block
        machine = self.program.machine()
        room = _LOG_STEPS
        while count > 0 and not machine.context[CANCEL]:
            rows = self.empty().new_rows(count)
            work = self.new_work()._replace(log=new_log(count, room))
            done = sample_block(machine, self.graph, self.plan, work, key, first, count, rows)
            self.program.check(machine)
            if done:
                yield rows.columns[0, VALUE, :done].copy(), work.log
            first = first + done
            count = count - done
            room = room if done else 4 * room


def covered(approximation: Approximation) -> bool:
    """Whether so little lies beyond the graph that any proposal will do there."""
    return approximation.beyond <= _ENOUGH * approximation.inside


def fewest_paths(approximation: Approximation, options: Options, hooked: bool) -> float:
    """How many paths bound what lies beyond the graph to half the precision asked for. Infinite if too many.

    A trip's weight is within 5 times that at the frontier, which gets a quarter of the paths. The time at which a
    path fails moves its weight by about another factor of 3.
    """
    if covered(approximation):
        return 0.0
    if not approximation.beyond <= (_WITHIN_HOOKED_REACH if hooked else _WITHIN_REACH) * approximation.inside:
        return math.inf
    return (
        2 * unseen(options.confidence) * _TRIP_CEILING * approximation.beyond / approximation.inside / options.rel_error
    )


def explore(explorer: Explorer, goal: Goal, options: Options, seconds: float, most: int = STAGES[-1]) -> Approximation:
    """Grow the graph until little lies beyond it, or it is as large as is worth while with so many seconds left."""
    costly = explorer.program.interpreted or options.death_check > 1
    sizes = [size for size in STAGES[: 1 if costly else None] if explorer.size < size <= most] or [0]
    for size in sizes:
        explorer.grow(explorer.affordable(size, _EXPLORING * seconds))
        approximation = steer(explorer, goal.payoffs, goal.unknown)
        if covered(approximation) or not approximation.converged:
            break
    return approximation


def _roulette_threshold(approximation: Approximation, mission: float) -> float:
    """A hundredth of the saddle-point estimate of the answer, which is h exp(x) / (2.5 x) with x = theta T."""
    reach = approximation.tilt * mission
    return max(approximation.inside * math.exp(reach) / (250 * reach), SMALLEST_WEIGHT)


def new_sampler(method: str, explorer: Explorer, approximation: Approximation, goal: Goal, options: Options) -> Sampler:
    model = explorer.program.model
    mission = explorer.mission
    guided = method == "guided"
    if method == "importance" and model.importance is None:
        raise ModelError("--method importance needs a hook named importance", Location(model.name))
    chances = np.array([(start.low, start.high) for start in model.starts])
    graph, size, edges = explorer.graph, explorer.size, explorer.graph.counts[EDGES]
    weights = graph.steps[:edges, 0] * approximation.values[graph.target[:edges]]
    if method == "fixed-bias":
        proposals.fixed_bias_weights(graph, explorer.program.machine().slow_rules, options.bias, mission, weights)
    starts = chances[:, 1] * approximation.values[: len(chances)] if guided else chances[:, 1] + chances[:, 1].mean()
    plan = Plan(
        mission=mission,
        markov=not model.has_recoveries,
        proposal=proposals.Proposal(_PROPOSALS.get(method, proposals.BALANCED), options.bias),
        follows=method != "importance",
        returns=guided,
        tilt=approximation.tilt if guided else 0.0,
        edge_law=discrete.tabulate(weights, graph.first[:size], graph.last[:size]),
        start_law=discrete.single(starts),
        start_chances=chances,
        floor=SMALLEST_WEIGHT if method == "fixed-bias" else _roulette_threshold(approximation, mission),
        period=options.death_check,
        fractions=np.ones(1),
        payoffs=np.ones(len(model.causes)) if goal.payoffs is None else goal.payoffs,
        density=goal.density,
    )
    return Sampler(method, explorer.program, explorer.graph, plan)
