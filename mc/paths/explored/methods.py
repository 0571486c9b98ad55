"""The sampling methods by name: each explores what it needs, and becomes a Sampler."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mc.options import Options
from mc.paths.explored import crossing, proposals
from mc.paths.explored.crude import simulate_block
from mc.paths.explored.graph import EDGES, Explorer, Graph
from mc.paths.explored.guide import Guide, steer
from mc.paths.explored.paths import SMALLEST_WEIGHT, Log, Plan, Work
from mc.paths.explored.proposals import Scratch
from mc.paths.explored.sampler import sample_block
from mc.statistics import odds
from mc.statistics.running import Block
from mc.statistics.tally import VALUE, Tallies
from sysmodel.compile.kernel import Floats
from sysmodel.compile.llvm_expressions import CANCEL
from sysmodel.compile.program import Program, private
from sysmodel.errors import Location, ModelError
from sysmodel.rules import SEEN, RuleModel

_STAGES = (2_000, 20_000, 250_000)
HOPELESS = 1e3  # and past this, more of the likeliest states would not help
_PROPOSALS = {"fixed-bias": proposals.FIXED_BIAS, "importance": proposals.IMPORTANCE, "natural": proposals.NATURAL}
_SIMULATED = ("crude", "plain")  # the second is for a measure at T
_LOG_STEPS = 2**18
_ENOUGH = 0.1  # exploring ends once the frontier weighs this much of the stops found


@dataclass(frozen=True)
class Goal:
    """The chance that a model, once changed by `build`, stops by the `mission`. The rest is as in Plan and `steer`."""

    mission: float
    build: Callable[[RuleModel], RuleModel] = lambda model: model
    worth: Floats | None = None
    unknown: float = 1.0
    density: bool = False


def new_log(paths: int = 0, room: int = 0) -> Log:
    steps, ends = np.empty((room, 2), np.int32), np.zeros(paths + bool(paths), np.int64)
    return Log(steps, np.empty((room, 2)), ends, np.zeros(paths, np.int32), np.zeros(paths), private(2, np.int64))


@dataclass(frozen=True)
class OnGraph:
    """What the samplers of rule models share."""

    name: str
    program: Program
    graph: Graph

    @property
    def binomial(self) -> bool:
        return self.name == "crude"

    @property
    def threaded(self) -> bool:
        return not self.program.interpreted


@dataclass(frozen=True)
class Sampler(OnGraph):
    plan: Plan

    @property
    def simulated(self) -> bool:
        """Whether paths have real holding times, so that they serve one time only."""
        return self.name in _SIMULATED

    def planning(self, **changes: Any) -> "Sampler":
        return replace(self, plan=self.plan._replace(**changes))

    def empty(self) -> Tallies:
        model = self.program.model
        return Tallies.empty(len(self.plan.fractions), len(model.statistics), len(model.causes))

    def new_work(self) -> Work:
        model, period = self.program.model, self.plan.period
        return Work(
            private(4, np.uint64),
            private((period + 1) * model.width, np.int32).reshape(period + 1, model.width),
            private((period + 1) * 7, np.float64).reshape(period + 1, 7),
            private(self.graph.table.keys.shape[1], np.uint64),
            private(crossing.MOST_STATES, np.float64),
            private(crossing.MOST_STATES, np.float64),
            private(crossing.MOST_TERMS, np.float64),
            private(len(model.statistics), np.float64),
            Scratch(
                private(2 * len(model.rules) + 1, np.float64), private(model.width, np.int32), private(1, np.float64)
            ),
            private(3, np.float64),
            new_log(),
        )

    def new_worker(self) -> Callable[[Block], Tallies]:
        machine, work, empty = self.program.machine(), self.new_work(), self.empty()
        fill = simulate_block if self.simulated else sample_block

        def run(block: Block) -> Tallies:
            rows = empty.new_rows(block[2])
            finished = fill(machine, self.graph, self.plan, work, *block, rows)
            self.program.check(machine)
            return empty.of(rows, finished)

        return run

    def logged(self, block: Block) -> Iterator[tuple[Floats, Log]]:
        """The scores and steps of a block's paths, in as many parts as it takes to hold them."""
        (key, first, count), machine, room = block, self.program.machine(), _LOG_STEPS
        while count > 0 and not machine.context[CANCEL]:
            rows, work = self.empty().new_rows(count), self.new_work()._replace(log=new_log(count, room))
            done = sample_block(machine, self.graph, self.plan, work, key, first, count, rows)
            self.program.check(machine)
            if done:
                yield rows.columns[0, VALUE, :done].copy(), work.log
            first, count, room = first + done, count - done, room if done else 4 * room


def covered(guide: Guide) -> bool:
    """Whether so little lies beyond the graph that any proposal will do there."""
    return guide.beyond <= _ENOUGH * guide.inside


def explore(explorer: Explorer, goal: Goal, options: Options) -> tuple[Guide, list[tuple[int, bool]]]:
    """Grow the graph until little lies beyond it, or it is as large as is worth while. Returns the stages too."""
    sizes, focused, stages = _STAGES if options.method in ("auto", "guided") else _STAGES[:2], False, []
    for size in _STAGES[:1] if explorer.program.interpreted or options.death_check > 1 else sizes:
        stages.append((size, focused))
        guide = grow(explorer, goal, stages[-1:])
        if covered(guide):
            break
        focused = size == _STAGES[1] and guide.beyond > HOPELESS * guide.inside
    return guide, stages


def grow(explorer: Explorer, goal: Goal, stages: Sequence[tuple[int, bool]]) -> Guide:
    for size, focused in stages:
        if focused:
            explorer.focus()
        explorer.grow(size)
    return steer(explorer, goal.worth, goal.unknown)


def new_sampler(method: str, explorer: Explorer, guide: Guide, goal: Goal, options: Options) -> Sampler:
    model, mission = explorer.program.model, explorer.mission
    if method == "importance" and model.importance is None:
        raise ModelError("--method importance needs a hook named importance", Location(model.name))
    kind = _PROPOSALS.get(method, proposals.BALANCED)
    guided, split = method == "guided", method in ("learned", "natural")
    chances = np.array([(start.low, start.high) for start in model.starts])
    graph, size, edges = explorer.graph, explorer.size, explorer.graph.counts[EDGES]
    weights, reach = (
        graph.steps[:edges, 0] * (guide.within[graph.target[:edges]] if split else guide.ahead),
        guide.tilt * mission,
    )
    if method == "fixed-bias":
        proposals.fixed_bias_weights(graph, explorer.program.machine().slow_rules, options.bias, mission, weights)
    starts = chances[:, 1] * (guide.values[: len(chances)] if guided else 1.0)
    if method not in ("guided", *_SIMULATED):
        starts = starts + starts.mean()
    plan = Plan(
        mission=mission,
        markov=not model.has_recoveries,
        proposal=proposals.unlearned(kind, options.bias),
        follows=method in ("guided", "fixed-bias"),
        returns=guided,
        split=split,
        inside=0.0,
        tilt=guide.tilt if guided or split else 0.0,
        odds=odds.tabulate(weights, graph.first[:size], graph.last[:size]),
        start_odds=odds.single(starts),
        start_chances=chances,
        # A hundredth of the saddle-point estimate of the graph's own share of the answer.
        floor=max(guide.inside * math.exp(reach) / (250 * reach) * (method != "fixed-bias"), SMALLEST_WEIGHT),
        period=options.death_check,
        fractions=np.ones(1),
        worth=np.ones(len(model.causes)) if goal.worth is None else goal.worth,
        density=goal.density,
        glance=[rule.name for rule in explorer.program.rules].index(SEEN) if goal.density else -1,
    )
    return Sampler(method, explorer.program, explorer.graph, plan)
