"""The mean life of a coherent system without repair, from sampled lives of its components."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mc.options import Options
from mc.static.reaching import arcs_of, lasts
from mc.statistics import running
from mc.statistics.running import Block, Outcome, Progress
from mc.statistics.summary import Interval
from mc.statistics.tally import Tallies
from sysmodel import measures
from sysmodel.compile.crew import Crew
from sysmodel.compile.kernel import Floats
from sysmodel.networks.network import Net
from sysmodel.systems import laws
from sysmodel.systems.system import System

_CELLS = 2**22
_UNIT = 1e-150  # keeps a mean life among the probabilities that a tally expects


def _life(kind: str, numbers: list[Any], uniforms: Floats) -> Any:
    if kind == laws.LOGNORMAL:
        from scipy.special import ndtri

        return np.exp(numbers[0] + numbers[1] * ndtri(uniforms))
    if kind == laws.ERLANG:
        from scipy.special import gammaincinv

        return gammaincinv(numbers[0], uniforms) / numbers[1]
    if kind == laws.CONSTANT:
        return np.full_like(uniforms, numbers[0])
    if kind in (laws.UNIFORM, laws.HISTOGRAM):
        weights = np.cumsum([0.0, *(numbers[2::2] or [1.0])])
        return np.interp(uniforms, weights / weights[-1], [numbers[0], *numbers[1::2]])
    hazard = -np.log1p(-uniforms)
    return numbers[2] + numbers[0] * hazard ** (1 / numbers[1]) if kind == laws.WEIBULL else hazard / numbers[0]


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
        generator, width = np.random.default_rng([*key.tolist(), first]), len(system.components)
        own, values, found = system.formulas.values(0.0), system.formulas.values(0.0, fixed), []
        size = max(_CELLS // (2 * width + len(getattr(system.structure, "needs", ()))), 1)
        for done in range(0, count, size):
            lives = generator.random((width, min(size, count - done)))
            weights = np.ones(lives.shape[1])
            with np.errstate(divide="ignore"):
                for law, members in system.laws.items():
                    numbers = law.numbers(values)
                    if law.kind != laws.FIXED:
                        lives[members] = _life(law.kind, numbers, lives[members])
                    else:
                        tried = chance if (chance := law.numbers(own)[0]) == 1 else min(chance, 0.5)
                        down = lives[members] < tried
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


def mean_life(system: System, nudged: Mapping[str, float], options: Options, crew: Crew, progress: Progress) -> Outcome:
    sampler = Lives(system)
    if sampler.immortal():
        return Outcome(
            sampler.name, "converged", Interval(math.inf, math.inf, math.inf), 0.0, notices=[measures.NEVER_FAILS]
        )
    run = running.sample(sampler, replace(options, target=options.target and options.target * _UNIT), crew, progress)

    def slopes(block: Block) -> tuple[Floats, Floats]:
        scores = sampler.scores(block)
        changes = np.array([sampler.scores(block, {name: value}) - scores for name, value in nudged.items()])
        return scores, changes / np.where(scores > 0, scores, 1.0) / running.NUDGE

    outcome = running.with_elasticities(running.conclude(run, run.tally), run, list(nudged), slopes)
    ends = (outcome.answer.estimate, outcome.answer.low, outcome.answer.high if run.tally.hits else math.inf)
    return replace(outcome, answer=Interval(*(end / _UNIT for end in ends)))
