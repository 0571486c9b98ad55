"""Holds the engines against plain simulation, on a copy of the model whose failures are common."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from scipy.stats import binom

from sysmodel.rules.model import RuleModel
from sysmodel.systems.design import Component
from sysmodel.systems.laws import FIXED, Law
from sysmodel.systems.system import System
from validation.reference import Reference
from validation.stress import LADDER, stressed
from validation.structure import Structure
from validation.verdict import RISK, Claim

_RUNS, _FEWEST_RUNS = 4000, 100
_EFFORT = 600_000  # the limit on a `Reference`'s work
_STRUCTURE_EFFORT = 300_000  # components and events looked at, in all runs
_POWERS = [0.75**i for i in range(24)]  # that a system's probabilities are raised to, in turn
_COMMON = 0.05  # stress is raised until this share of the runs fail
_TELLING_RUNS = 5  # agreement needs so many runs that fail, and so many that do not
_TELLING_WIDTH = 0.5  # and a claim narrower than this


@dataclass(frozen=True)
class PlainCheck:
    """`expected` is the engine's range for the stressed model, and `gap` is in standard errors."""

    power: float
    factor: float
    runs: int
    failures: int
    engine: str
    expected: tuple[float, float]
    gap: float
    verdict: str


def check_plainly(
    model: RuleModel,
    mission: float,
    seed: int,
    solve: Callable[[RuleModel], Claim | None],
    checkpoint: Callable[[], None],
) -> PlainCheck | None:
    """None if no stress makes failures common. `solve` gives an engine's claim for a model."""
    for stress in LADDER:
        copy = stressed(model, mission, stress)
        pilot = Reference(copy, seed + 1, _EFFORT // 8).count(mission, _FEWEST_RUNS, checkpoint)
        if pilot.runs >= _FEWEST_RUNS // 4 and pilot.failures >= max(_COMMON * pilot.runs, 2):
            break
    else:
        return None
    if (claim := solve(copy)) is None:
        return None
    return _judged(stress, claim, *Reference(copy, seed, _EFFORT).count(mission, _RUNS, checkpoint))


def check_structure(
    system: System, moment: float, seed: int, solve: Callable[[System], Claim | None], checkpoint: Callable[[], None]
) -> PlainCheck | None:
    """The same for a system, whose definitions are followed literally at probabilities raised to a power."""
    design = system.design
    structure = Structure(system.design, system.top)
    natural = replace(system, components=design.components).chances(moment).down[:, 0].tolist()
    runs = min(max(_STRUCTURE_EFFORT // (len(design.components) + len(design.events)), _FEWEST_RUNS), _RUNS)
    for power in _POWERS:
        chances = {name: chance**power for name, chance in zip(design.components, natural, strict=True)}
        if structure.count(chances, seed + 1, _FEWEST_RUNS, checkpoint) >= _COMMON * _FEWEST_RUNS:
            break
    else:
        return None
    fixed = {name: Component(Law(FIXED, (chances[name],))) for name in system.components}
    if (claim := solve(replace(system, components=fixed))) is None:
        return None
    return _judged((power, 1.0), claim, runs, structure.count(chances, seed, runs, checkpoint), 0)


def _judged(stress: tuple[float, float], claim: Claim, runs: int, failures: int, pruned: int) -> PlainCheck | None:
    if runs < _FEWEST_RUNS:
        return None
    low, high = (min(max(end, 0.0), 1.0) for end in claim.reach)
    # Runs that met a prune state may have gone either way; the claim's high end counts them, and its low end does not.
    conflict = min(binom.cdf(failures + pruned, runs, low), binom.sf(failures - 1, runs, high)) < RISK / 2
    share = failures / runs
    standard_error = (max(share * (1 - share), 1 / runs) / runs) ** 0.5
    gap = max(claim.low - share - pruned / runs, share - claim.high, 0.0) / standard_error
    # Where all but a few runs fail, or the claim is wide, a model that fails far more or less readily would pass too.
    telling = min(failures, runs - failures - pruned) >= _TELLING_RUNS and high - low < _TELLING_WIDTH
    verdict = "disagree" if conflict else "agree" if telling else "inconclusive"
    return PlainCheck(*stress, runs, failures, claim.engine, (claim.low, claim.high), gap, verdict)
