"""Estimates the chance that a rule model stops by a mission time, and by earlier times from the same paths."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mc.options import Options
from mc.paths.explored import replay
from mc.paths.explored.graph import Explorer
from mc.paths.explored.guide import Guide, steer
from mc.paths.explored.habits import Habit, Learned, shape_of
from mc.paths.explored.learning import Tuner
from mc.paths.explored.methods import HOPELESS, Goal, Sampler, covered, explore, grow, new_sampler
from mc.paths.explored.survey import survey
from mc.statistics import running, summary
from mc.statistics import tally as columns
from mc.statistics.running import Block, Outcome, Progress, Run
from mc.statistics.tally import Tally
from sysmodel.compile.crew import Crew
from sysmodel.compile.kernel import Floats
from sysmodel.compile.machine import ALIVE
from sysmodel.compile.program import Program
from sysmodel.errors import ModelError, notice
from sysmodel.rules import RuleModel

_CROSS_CHECK_CONFIDENCE = 1 - 1e-4
_PLAIN_COST = 3.0  # the root of how much more a plain path costs than a guided one
_GOOD_ENOUGH = 1.5  # a pilot's coefficient of variation, below which more tuning costs more than it saves
_FAINTEST = 1e-305
_UNDERFLOW = notice("underflow", "the answer is too small for this measure, which reaches about 1e-230")
_DEATH_LASTS = notice(
    "death-check",
    "--death-check assumes that no fault leads from a dead state to a live one; if one does, this errs low",
)


@dataclass(frozen=True)
class Subject:
    """A model to be sampled. `nearby` holds it with each parameter nudged, where elasticities are wanted."""

    model: RuleModel
    compile: Callable[[RuleModel], Program]
    options: Options
    crew: Crew
    progress: Progress
    nearby: Mapping[str, RuleModel] = field(default_factory=dict)
    habits: dict[int, Habit] | None = None  # by stream: used if there is one, and else left for a neighbour
    share: float = 1.0  # of the time that is left once the sampler is ready


def _choose(subject: Subject, explorer: Explorer, guide: Guide, goal: Goal) -> Sampler:
    method, crew = subject.options.method, subject.crew

    def new(name: str) -> Sampler:
        return crew.run(lambda: new_sampler(name, explorer, guide, goal, subject.options))

    if method == "auto" and explorer.program.model.importance is not None:
        return new("importance")
    if method not in ("auto", "learned"):
        return new(method)
    if subject.options.death_check > 1 and method == "learned":
        raise ModelError("--method learned tests for death at every step, so it takes no --death-check")
    if method == "auto" and (subject.options.death_check > 1 or explorer.program.interpreted):
        return new("guided")
    tuner = Tuner(subject.options, crew)
    if method == "auto" and goal.density and not subject.nearby and not any(c.pruned for c in subject.model.causes):
        variation = tuner.pilot(new("guided"), running.FEWEST_PATHS // 4).variation if covered(guide) else math.inf
        if variation > _PLAIN_COST and _PLAIN_COST * tuner.plainly(new("natural"), plain := new("plain")) < variation:
            return plain
    if method == "auto" and covered(guide):
        return new("guided")
    subject.progress("tuning", 0, 0)
    if method == "learned":
        return tuner.tune(new("learned"), None)
    if not goal.density and (beyond := tuner.unbiased(new("natural"), guide.unknown)):
        flat = crew.run(partial(steer, explorer, goal.worth, goal.unknown, tuned=False))
        return tuner.share(crew.run(partial(new_sampler, "natural", explorer, flat, goal, subject.options)), beyond)
    guided = new("guided")
    if guide.beyond <= HOPELESS * guide.inside and tuner.pilot(guided, running.FEWEST_PATHS).variation <= _GOOD_ENOUGH:
        return guided
    return tuner.tune(new("learned"), guided)


def _can_count(explorer: Explorer, worth: Floats) -> bool:
    causes = explorer.graph.cause[: explorer.size]
    return bool(worth[causes[causes != ALIVE]].any() or not explorer.complete)


def _by_habit(habit: Habit, explorer: Explorer, guide: Guide, goal: Goal, options: Options) -> Sampler:
    sampler = replace(new_sampler(habit.name.split()[0], explorer, guide, goal, options), name=habit.name)
    return habit.learned.taught(sampler) if habit.learned else sampler


def estimate(
    subject: Subject, goal: Goal, fractions: Sequence[float] = (1.0,), surveyed: bool = False
) -> dict[int, Outcome]:
    """An outcome for the mission, and for each other fraction of it that the same paths serve well.

    Raises crew.Stopped if that comes before any sampling.
    """
    options, crew, progress, model = subject.options, subject.crew, subject.progress, goal.build(subject.model)
    programs = [subject.compile(goal.build(other)) for other in subject.nearby.values()]
    explorer = Explorer(subject.compile(model), goal.mission)
    progress("exploring", 0, 0)
    habit = (subject.habits or {}).get(options.point)
    if habit and habit.shape == shape_of(explorer.program):
        guide, stages = crew.run(partial(grow, explorer, goal, habit.stages)), habit.stages
        habit = None if habit.covered and not covered(guide) else habit
    else:
        habit = None
    if habit is None:
        guide, stages = crew.run(lambda: explore(explorer, goal, options))
    notices = [] if surveyed else crew.run(lambda: survey(explorer))
    if goal.worth is not None and guide.inside + guide.beyond < _FAINTEST and _can_count(explorer, goal.worth):
        faint = Outcome(options.method, "no-failures", diagnostics={"underflow": True}, notices=[*notices, _UNDERFLOW])
        return dict.fromkeys(range(len(fractions)), faint)
    if guide.inside == guide.beyond == 0:
        if not surveyed and not any(found.code == "cannot-fail" for found in notices):
            notices.append(notice("underflow", "the probability of failure is too small to compute: 1e-300 or less"))
        return dict.fromkeys(range(len(fractions)), running.impossible(options.method, notices))

    check = None
    sampler = (
        crew.run(partial(_by_habit, habit, explorer, guide, goal, options))
        if habit
        else _choose(subject, explorer, guide, goal)
    )
    if subject.habits is not None and habit is None and sampler.name not in ("natural", "plain"):
        learned = crew.run(lambda: Learned.of(sampler))
        subject.habits[options.point] = Habit(shape_of(explorer.program), stages, covered(guide), sampler.name, learned)
    if not (sampler.plan.returns or sampler.binomial):
        check = Run(new_sampler("guided", explorer, guide, goal, options), options, running.CROSS_CHECK, crew, progress)
        check.extend(min(running.FEWEST_PATHS, options.replications or running.FEWEST_PATHS))
    crew.keep(subject.share)
    wanted = np.array(fractions[:1] if sampler.simulated else fractions)
    served = running.within_reach(sampler.planning(fractions=wanted), options, crew, progress)
    sampler = sampler.planning(fractions=wanted[served])
    run = running.sample(sampler, options, crew, progress)
    doubts = _disagreement(run.tally, check)
    if sampler.plan.returns and not guide.converged:
        doubts.append("the model's loops are too slow to settle, so paths may miss late failures")
    if options.death_check > 1 and not (sampler.simulated or (sampler.plan.follows and explorer.complete)):
        notices.append(_DEATH_LASTS)
    if sampler.binomial and model.has_recoveries:
        notices.append(notice("assumed-law", "plain simulation gives each recovery the gamma law with its moments"))
    outcomes = {}
    for index, tally in zip(served, run.tallies, strict=True):
        outcome = running.conclude(run, tally, doubts)
        outcome.diagnostics["states_explored"] = explorer.size
        outcome = replace(outcome, notices=notices + outcome.notices)
        bounded = not (sampler.binomial or surveyed)
        outcomes[index] = detailed(outcome, model, tally, run.options.confidence, bounded) if tally.hits else outcome
    outcomes[0] = running.with_elasticities(outcomes[0], run, list(subject.nearby), partial(_slopes, sampler, programs))
    return outcomes


def _slopes(sampler: Sampler, programs: Sequence[Program], block: Block) -> tuple[Floats, Floats]:
    scores, slopes, work = [np.zeros(0)], [np.zeros((len(programs), 0))], sampler.new_work()
    for part, log in sampler.logged(block):
        logs = np.zeros((len(programs) + 1, len(part)))
        for program, found in zip((sampler.program, *programs), logs, strict=True):
            replay.log_weights(program.machine(), sampler.graph, sampler.plan, work, log, found)
            found += np.log([start.high for start in program.model.starts])[log.starts[: len(part)]]
        logs[:, part == 0] = 0.0
        scores.append(part)
        slopes.append((logs[1:] - logs[0]) / running.NUDGE)
    return np.concatenate(scores), np.hstack(slopes)


def _disagreement(tally: Tally, check: Run | None) -> list[str]:
    """A fixed proposal can miss a failure mode and still look precise. A short guided run exposes that."""
    if check is None or check.doubts or not (tally.hits and check.tally.hits):
        return []
    own, other = (t.mean(columns.VALUE, _CROSS_CHECK_CONFIDENCE) for t in (tally, check.tally))
    if other.value - own.value <= math.hypot(own.half_width, other.half_width):
        return []
    return [f"a guided run gives about {other.value:.2g}, so this method is missing failures"]


def detailed(outcome: Outcome, model: RuleModel, tally: Tally, confidence: float, bounded: bool) -> Outcome:
    lower, upper = (summary.probability(tally, column, confidence) for column in (columns.LOWER, columns.UPPER))
    masses = sorted(zip(model.causes, map(float, tally.cause_means), strict=True), key=lambda pair: -pair[1])
    deaths = sum(mass for cause, mass in masses if not cause.pruned)
    return replace(
        outcome,
        bounds=(lower, upper) if bounded else None,
        statistics={s.name: summary.statistic(tally, i, confidence) for i, s in enumerate(model.statistics)},
        causes={cause.name: mass / deaths for cause, mass in masses if mass > 0 and not cause.pruned},
        diagnostics={
            **outcome.diagnostics,
            "gap": tally.gap,
            "pruned": sum(mass for cause, mass in masses if cause.pruned),
        },
    )
