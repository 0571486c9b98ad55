"""What tuning settled on for one model, for a neighbour with slightly different numbers to start from.

A habit only shapes the proposal, so a poor one costs variance and never bias.
"""

from dataclasses import dataclass

import numpy as np

from mc.paths.explored import proposals, replay
from mc.paths.explored.methods import Sampler
from mc.paths.explored.paths import SMALLEST_WEIGHT, Log
from mc.paths.explored.proposals import Proposal
from mc.statistics.streams import stream_key
from sysmodel.compile.kernel import Floats
from sysmodel.compile.program import Program

_PATHS = 1024


def _marks(sampler: Sampler, log: Log, count: int) -> Floats:
    """The levels that some paths meet in a sampler's model, in the order that they meet them."""
    plan = sampler.plan._replace(proposal=proposals.unlearned(proposals.LEARNED, 0.5, sampler.program.rules))
    counts = np.zeros((2, *plan.proposal.multipliers.shape))
    replay.count_choices(
        sampler.program.machine(), sampler.graph, plan, sampler.new_work(), log, np.ones(count), counts
    )
    return plan.proposal.levels


@dataclass(frozen=True)
class Learned:
    proposal: Proposal
    inside: float
    floor: float
    log: Log
    count: int
    marks: Floats

    @staticmethod
    def of(sampler: Sampler) -> "Learned | None":
        plan = sampler.plan
        parts = sampler.logged((stream_key(0, 0, 0), 0, _PATHS)) if plan.proposal.kind == proposals.LEARNED else ()
        for scores, log in parts:
            return Learned(plan.proposal, plan.inside, plan.floor, log, len(scores), _marks(sampler, log, len(scores)))
        return None

    def taught(self, sampler: Sampler) -> Sampler:
        """Levels are known by their rates, so they are renamed by following the same paths in the new model."""
        same = self.proposal.levels[:, :, None] == self.marks[:, None, :]
        renamed = (same * _marks(sampler, self.log, self.count)[:, None, :]).max(axis=2)
        proposal = self.proposal._replace(levels=np.where(renamed > 0, renamed, self.proposal.levels))
        return sampler.planning(proposal=proposal, inside=self.inside, floor=max(self.floor / 1e3, SMALLEST_WEIGHT))


@dataclass(frozen=True)
class Habit:
    shape: object
    stages: list[tuple[int, bool]]  # the sizes that the graph grew to, and whether it was focused by then
    covered: bool
    name: str
    learned: Learned | None


def shape_of(program: Program) -> object:
    model = program.model
    return model.variables, [start.state for start in model.starts], [(r.where, r.timing) for r in program.rules]
