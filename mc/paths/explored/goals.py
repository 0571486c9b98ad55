"""Explores the model that a goal makes, and hands it to the sampler that its laws need."""

from collections.abc import Sequence
from functools import partial

from mc.paths.explored import estimator
from mc.paths.explored.graph import Explorer
from mc.paths.explored.methods import Goal, explore
from mc.paths.explored.zero_variance import Approximation
from mc.paths.subject import Subject
from mc.statistics.stopping import Outcome
from sysmodel.rules.clocks import exponential
from sysmodel.rules.model import RuleModel


def new_explorer(subject: Subject, model: RuleModel, mission: float) -> Explorer:
    """A model with clocks is explored by its exponential stand-in."""
    if model.has_clocks:
        from mc.statistics.hazards import stand_in_rate

        model = exponential(model, partial(stand_in_rate, mission))
    return Explorer(subject.compile(model), mission)


def reach(
    subject: Subject,
    goal: Goal,
    fractions: Sequence[float] = (1.0,),
    regardless: bool = False,
    explored: tuple[Explorer, Approximation] | None = None,
) -> dict[int, Outcome]:
    """Raises Uncovered where the graph cannot steer, unless told to go on `regardless`."""
    if explored is None:
        explorer = new_explorer(subject, goal.build(subject.model), goal.mission)
        subject.progress("exploring", 0, 0)
        explored = explorer, subject.pool.run(lambda: explore(explorer, goal, subject.options, subject.pool.remaining))
    if not subject.model.has_clocks:
        return estimator.estimate(subject, goal, *explored, fractions, regardless)
    from mc.paths.explored.ageing import estimator as ageing

    return {0: ageing.estimate(subject, goal, *explored, regardless)}
