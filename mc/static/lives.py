"""The mean life of a coherent system without repair, from sampled lives of its components.

A life is a function of its cumulative hazard H, which is a unit exponential. Under a heavy-tailed law much of the mean
lies in lives too rare to be drawn, so those laws are sampled from a defensive mixture (Hesterberg, 1995). One part
is natural. In each other, every such component has its H multiplied by s with chance r, for a density ratio of

    the product over the components of 1 - r + r exp(H (1 - 1 / s)) / s.

That grows exponentially in H, which no life does, so the scores are bounded.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mc.options import Options
from mc.static.reaching import arcs_of, lasts
from mc.statistics import stopping
from mc.statistics.intervals import Interval
from mc.statistics.stopping import Block, Outcome, Progress
from mc.statistics.tally import Tallies
from sysmodel import measures
from sysmodel.compile.kernel import Floats
from sysmodel.compile.workers import WorkerPool
from sysmodel.systems import laws
from sysmodel.systems.networks.network import Net
from sysmodel.systems.system import System

_CELLS = 2**22
_HEAVY_SIGMA, _HEAVY_SHAPE = 1.0, 0.7  # past these, a life's coefficient of variation is over 1.3
_NATURAL_SHARE = 0.4
_UNIT = 1e-150  # keeps a mean life among the probabilities that a tally expects


def _stretch(kind: str, numbers: list[Any]) -> float:
    """For a heavy-tailed law, about the mean of H with lives weighted by their length. Otherwise 1."""
    if kind == laws.LOGNORMAL and numbers[1] > _HEAVY_SIGMA:
        return float(2 + numbers[1] ** 2 / 2)
    return float(1 + 1 / numbers[1]) if kind == laws.WEIBULL and numbers[1] < _HEAVY_SHAPE else 1.0


def _stretched(hazards: Floats, stretches: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """(components, samples) hazards as the mixture draws them, and each sample's weight.

    The chances r run from 1 down to one component's worth, since a long life may need all to last, or only one.
    """
    size, count = hazards.shape
    chances = np.geomspace(1, 1 / size, math.ceil(math.log(size, 4)) + 1)
    parts = [(0.0, stretches), *((r, stretches**power) for r in chances for power in (0.5, 1.0))]
    shares = np.append(_NATURAL_SHARE, np.full(len(parts) - 1, (1 - _NATURAL_SHARE) / (len(parts) - 1)))
    chosen = generator.choice(len(parts), count, p=shares)
    raised = generator.random(hazards.shape) < np.array([r for r, _ in parts])[chosen]
    hazards = hazards * np.where(raised, np.array([s for _, s in parts])[chosen].T, 1.0)
    density = np.full(count, _NATURAL_SHARE)
    for share, (r, s) in zip(shares[1:], parts[1:], strict=True):
        ratios = 1 - r + r / s[:, None] * np.exp(np.minimum(hazards * (1 - 1 / s[:, None]), 700))
        density += share * np.exp(np.minimum(np.log(ratios).sum(axis=0), 700))
    return hazards, 1 / density


def _life(kind: str, numbers: list[Any], hazards: Floats) -> Any:
    if kind == laws.LOGNORMAL:
        from scipy.special import ndtri_exp

        return np.exp(np.minimum(numbers[0] - numbers[1] * ndtri_exp(-hazards), 700))
    if kind == laws.WEIBULL:
        return numbers[2] + numbers[0] * hazards ** (1 / numbers[1])
    if kind in (laws.EXPONENTIAL, laws.REPAIRABLE):
        return hazards / numbers[0]
    uniforms = -np.expm1(-hazards)
    if kind == laws.ERLANG:
        from scipy.special import gammaincinv

        return gammaincinv(numbers[0], uniforms) / numbers[1]
    if kind == laws.CONSTANT:
        return np.full_like(uniforms, numbers[0])
    weights = np.cumsum([0.0, *(numbers[2::2] or [1.0])])
    return np.interp(uniforms, weights / weights[-1], [numbers[0], *numbers[1::2]])


@dataclass(frozen=True)
class Lives:
    system: System
    name = "lifetimes"
    binomial = False
    threaded = True

    def _ends(self, lives: Floats) -> Floats:
        """A gate becomes true when the last input that it needs does."""
        if isinstance(circuit := self.system.structure, Net):
            return lasts(arcs_of(circuit), lives)
        nodes = [life for life in lives for _ in range(2)]
        for need, inputs in zip(circuit.needs, circuit.inputs, strict=True):
            parts = np.array([nodes[node] for node in inputs]).reshape(len(inputs), lives.shape[1])
            ended = parts.max(axis=0, initial=0) if need == len(inputs) else parts.min(axis=0, initial=math.inf)
            nodes.append(np.partition(parts, need - 1, axis=0)[need - 1] if 1 < need < len(inputs) else ended)
        return np.asarray(nodes[-1])

    def scores(self, block: Block, fixed: Mapping[str, float] | None = None) -> Floats:
        """A component that is probably down from the start is tried up half the time, since that may matter most."""
        (key, first, count), system = block, self.system
        generator = np.random.default_rng([*key.tolist(), first])
        width = len(system.components)
        own = system.formulas.values(0.0)
        values = system.formulas.values(0.0, fixed)
        found = []
        size = max(_CELLS // (2 * width + len(getattr(system.structure, "needs", ()))), 1)
        stretches = np.ones(width)
        for law, members in system.laws.items():
            stretches[members] = _stretch(law.kind, law.numbers(own))
        for done in range(0, count, size):
            lives = generator.standard_exponential((width, min(size, count - done)))
            weights = np.ones(lives.shape[1])
            if (heavy := stretches > 1).any():
                lives[heavy], weights = _stretched(lives[heavy], stretches[heavy], generator)
            with np.errstate(divide="ignore"):
                for law, members in system.laws.items():
                    numbers = law.numbers(values)
                    if law.kind != laws.FIXED:
                        lives[members] = _life(law.kind, numbers, lives[members])
                    else:
                        tried = chance if (chance := law.numbers(own)[0]) == 1 else min(chance, 0.5)
                        down = lives[members] < -np.log1p(-tried)
                        ratios = np.where(down, numbers[0] / (tried or 1), (1 - numbers[0]) / (1 - tried or 1))
                        lives[members], weights = np.where(down, 0.0, math.inf), weights * ratios.prod(axis=0)
            found.append(self._ends(lives) * weights * _UNIT)
        return np.concatenate(found)

    def empty(self) -> Tallies:
        return Tallies.empty()

    def new_worker(self) -> Callable[[Block], Tallies]:
        return lambda block: Tallies.of_scores(self.scores(block)[None])

    def immortal(self) -> bool:
        endless = self.system.chances(math.inf).up > 0
        return bool(self._ends(np.where(endless, math.inf, 1.0))[0] == math.inf)


def mean_life(
    system: System, nudged: Mapping[str, float], options: Options, pool: WorkerPool, progress: Progress
) -> Outcome:
    sampler = Lives(system)
    if sampler.immortal():
        return Outcome(
            sampler.name, "converged", Interval(math.inf, math.inf, math.inf), 0.0, notices=[measures.NEVER_FAILS]
        )
    run = stopping.sample(sampler, replace(options, target=options.target and options.target * _UNIT), pool, progress)

    def slopes(block: Block) -> tuple[Floats, Floats]:
        scores = sampler.scores(block)
        changes = np.array([sampler.scores(block, {name: value}) - scores for name, value in nudged.items()])
        return scores, changes / np.where(scores > 0, scores, 1.0) / stopping.NUDGE

    outcome = stopping.with_elasticities(stopping.conclude(run, run.tally), run, list(nudged), slopes)
    ends = (outcome.answer.estimate, outcome.answer.low, outcome.answer.high if run.tally.hits else math.inf)
    return replace(outcome, answer=Interval(*(end / _UNIT for end in ends)))
