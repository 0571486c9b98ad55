"""Adds to an outcome what its paths say of how the model fails."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from mc.statistics import intervals, modes
from mc.statistics import tally as columns
from mc.statistics.modes import Mode
from mc.statistics.stopping import Outcome
from mc.statistics.tally import Tally
from sysmodel.rules.model import DEAD_END, RuleModel


def reported(model: RuleModel, tally: Tally, ceilings: Sequence[float]) -> list[Mode]:
    """Every way to fail, with a ceiling for each cause. A dead end counts only where one is possible or was met."""
    return [
        Mode(cause.name, i, ceiling)
        for i, (cause, ceiling) in enumerate(zip(model.causes, ceilings, strict=True))
        if not cause.pruned and (cause is not DEAD_END or tally.of_cause(i).hits or ceiling > tally.largest)
    ]


def detailed(
    outcome: Outcome, model: RuleModel, tally: Tally, ways: Sequence[Mode], confidence: float, bounded: bool
) -> Outcome:
    """`bounded` asks for SURE's bounds. They are left out where the upper one is no better than certainty."""
    outcome = replace(outcome, modes=modes.intervals(tally, ways, confidence)) if tally.count else outcome
    if not tally.hits:
        return outcome
    lower, upper = (intervals.probability(tally, column, confidence) for column in (columns.LOWER, columns.UPPER))
    masses, pruned = defaultdict[str, float](float), 0.0
    for cause, mass in zip(model.causes, tally.cause_means.tolist(), strict=True):
        pruned += mass if cause.pruned else 0.0
        masses[cause.within or cause.name] += 0.0 if cause.pruned else mass
    deaths = sum(masses.values())
    ranked = sorted(masses.items(), key=lambda pair: -pair[1])
    vacuous = upper.high >= 1 and outcome.answer.high < 0.5
    return replace(
        outcome,
        bounds=(lower, upper) if bounded and not vacuous else None,
        statistics={s.name: intervals.statistic(tally, i, confidence) for i, s in enumerate(model.statistics)},
        causes={name: mass / deaths for name, mass in ranked if mass > 0},
        diagnostics={**outcome.diagnostics, "gap": tally.gap, "pruned": pruned},
    )
