"""Estimates the chance that a rule model stops by a mission time, and by earlier times from the same paths."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mc.paths.causes import detailed, reported
from mc.paths.explored import replay
from mc.paths.explored.graph import Explorer
from mc.paths.explored.methods import Goal, Sampler, Uncovered, covered, fewest_paths, new_sampler
from mc.paths.explored.zero_variance import Approximation
from mc.paths.subject import Subject
from mc.statistics import stopping
from mc.statistics import tally as columns
from mc.statistics.modes import Mode
from mc.statistics.stopping import Block, Outcome, Run
from mc.statistics.tally import Tally
from sysmodel.compile.kernel import Floats
from sysmodel.compile.machine import ALIVE
from sysmodel.compile.program import Program
from sysmodel.errors import notice
from sysmodel.rules.model import RuleModel

_SPREAD = 4.0  # a coefficient of variation past which the projected sampler finds the state at one moment sooner
_UNSETTLED = "the model's loops are too slow to settle, so paths may miss late failures"
_BEYOND = "much of the model lies beyond the states explored"
_FAINTEST = 1e-305
_UNDERFLOW = notice("underflow", "the answer is too small for this measure, which reaches about 1e-230")
_TOO_SMALL = notice("underflow", "the probability of failure is too small to compute: 1e-300 or less")
_DEATH_LASTS = notice(
    "death-check",
    "--death-check assumes that no fault leads from a dead state to a live one; if one does, this errs low",
)


def _can_count(explorer: Explorer, payoffs: Floats) -> bool:
    causes = explorer.graph.cause[: explorer.size]
    return bool(payoffs[causes[causes != ALIVE]].any() or not explorer.complete)


def modes_of(model: RuleModel, tally: Tally, goal: Goal) -> list[Mode]:
    """Every cause is steered towards by its payoff, so one with no hit could have scored no more than the others."""
    ways = reported(model, tally, [tally.largest if tally.hits else math.inf] * len(model.causes))
    return [way for way in ways if goal.payoffs is None or goal.payoffs[way.cause] > 0]


def estimate(
    subject: Subject,
    goal: Goal,
    explorer: Explorer,
    approximation: Approximation,
    fractions: Sequence[float],
    regardless: bool,
) -> dict[int, Outcome]:
    """An outcome for the mission, and for each other fraction of it that the same paths serve well.

    Raises Uncovered where the graph cannot steer, unless told to go on `regardless`.
    """
    options, pool, progress, model = subject.options, subject.pool, subject.progress, explorer.program.model
    if (
        goal.payoffs is not None
        and approximation.inside + approximation.beyond < _FAINTEST
        and _can_count(explorer, goal.payoffs)
    ):
        faint = Outcome(options.method, "no-failures", diagnostics={"underflow": True}, notices=[_UNDERFLOW])
        return dict.fromkeys(range(len(fractions)), faint)
    if approximation.inside == approximation.beyond == 0:
        reachable = goal.payoffs is None and _can_count(explorer, np.ones(len(model.causes)))
        return dict.fromkeys(
            range(len(fractions)), stopping.impossible(options.method, [_TOO_SMALL] if reachable else [])
        )
    if not (regardless or (covered(approximation) and approximation.converged)):
        raise Uncovered
    programs = [subject.compile(goal.build(other)) for other in subject.perturbed.values()]
    pool.work = explorer.program
    method = "guided" if options.method in ("auto", "projected") else options.method
    sampler = pool.run(lambda: new_sampler(method, explorer, approximation, goal, options))
    if goal.density and not (regardless or subject.perturbed):
        pilot = Run(sampler, options, stopping.TUNING, pool, progress)
        if pilot.extend(stopping.FEWEST_PATHS // 4) and not 0 < pilot.tally.variation(columns.VALUE) < _SPREAD:
            raise Uncovered
    pool.keep(subject.share)
    served = stopping.within_reach(sampler.planning(fractions=np.array(fractions)), options, pool, progress)
    sampler = sampler.planning(fractions=np.array(fractions)[served])
    fewest = (
        fewest_paths(approximation, options, model.hooked) if method == "guided" and options.death_check == 1 else 0.0
    )
    fewest = int(fewest) if fewest < math.inf else 0
    run = stopping.sample(
        sampler, options, pool, progress, lambda tally: [_BEYOND] if tally.count < fewest else [], fewest
    )
    doubts = [_UNSETTLED] if sampler.plan.returns and not approximation.converged else []
    if goal.payoffs is not None and not covered(approximation):
        doubts.append(_BEYOND)
    stays_on_graph = sampler.plan.follows and explorer.complete
    notices = [_DEATH_LASTS] if options.death_check > 1 and not stays_on_graph else []
    outcomes = {}
    for index, tally in zip(served, run.tallies, strict=True):
        outcome = replace(stopping.conclude(run, tally, doubts), notices=notices)
        outcome.diagnostics.update(states_explored=explorer.size, covered=covered(approximation))
        ways = modes_of(model, tally, goal)
        outcomes[index] = detailed(outcome, model, tally, ways, run.options.confidence, bounded=goal.payoffs is None)
    outcomes[0] = stopping.with_elasticities(
        outcomes[0], run, list(subject.perturbed), partial(_slopes, sampler, programs)
    )
    return outcomes


def _slopes(sampler: Sampler, programs: Sequence[Program], block: Block) -> tuple[Floats, Floats]:
    scores = [np.zeros(0)]
    slopes = [np.zeros((len(programs), 0))]
    work = sampler.new_work()
    for part, log in sampler.logged(block):
        logs = np.zeros((len(programs) + 1, len(part)))
        for program, found in zip((sampler.program, *programs), logs, strict=True):
            replay.log_weights(program.machine(), sampler.graph, sampler.plan, work, log, found)
            found += np.log([start.high for start in program.model.starts])[log.starts[: len(part)]]
        logs[:, part == 0] = 0.0
        scores.append(part)
        slopes.append((logs[1:] - logs[0]) / stopping.NUDGE)
    return np.concatenate(scores), np.hstack(slopes)
