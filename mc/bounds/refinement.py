"""Guaranteed bounds: passes of `enumeration`, each pruning less or timing more, until they are narrow enough.

Every pass gives true bounds, so whatever stops the search leaves an answer.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from mc.bounds import uniformization
from mc.bounds.enumeration import Enumerator
from mc.bounds.poisson import MOST_AHEAD, poisson_process
from mc.bounds.uniformization import Pruning, Totals
from mc.paths import white
from mc.paths.explored.graph import Explorer
from sysmodel.compile.program import Program
from sysmodel.compile.workers import Stopped, WorkerPool
from sysmodel.errors import Notice, notice
from sysmodel.rules.model import RuleModel

WIDE = 0.1  # bounds further apart than this share of the upper one draw a warning

_MOST_JUMPS = 2e6  # in a mission
_ABOVE_ROUNDING = 1 + 1e-9  # keeps the Poisson rate above an exit rate that is summed in another order
_HEADROOM = 1.5  # on the rate of a slow state that proved faster than the Poisson process
_CHEAP_WORK = 5e7  # a faster Poisson process is tried at once if it takes fewer transitions than this
_SMALLEST_THRESHOLD = 1e-305


@dataclass(frozen=True)
class Enclosure:
    lower: float = 0.0
    upper: float = 1.0
    cut: float = 1.0  # the parts of `upper` that are: abandoned as unlikely, or by TRUNC
    looping: float = 0.0  # abandoned in loops of fast transitions
    prune_states: float = 0.0
    causes: dict[str, tuple[float, float]] = field(default_factory=dict)
    threshold: float | None = None

    @property
    def pruned(self) -> float:
        return min(self.cut + self.looping + self.prune_states, self.upper)

    @property
    def width(self) -> float:
        return (self.upper - self.lower) / self.upper if self.upper else 0.0


def _enclosure(program: Program, totals: Totals, jumps: int, threshold: float) -> Enclosure:
    rounding = 1e-12 + 1e-15 * (jumps + math.sqrt(totals.sums[uniformization.WORK])) * (4 + len(program.rules))
    ends = totals.causes * [1 - rounding, 1 + rounding]
    pruned = np.array([cause.pruned for cause in program.model.causes])
    cut, looping = (float(totals.sums[part]) * (1 + rounding) for part in (uniformization.CUT, uniformization.LOOPING))
    named = [
        (cause.name, (float(a), min(float(b), 1.0)))
        for cause, (a, b) in zip(program.model.causes, ends, strict=True)
        if b and not cause.pruned
    ]
    return Enclosure(
        min(float(ends[~pruned, 0].sum()), 1.0),
        min(float(ends[:, 1].sum()) + cut + looping, 1.0),
        cut,
        looping,
        float(ends[pruned, 1].sum()),
        dict(sorted(named, key=lambda item: -item[1][1])),
        threshold,
    )


def bound(explorer: Explorer, guess: float, prune: float | None, width: float, pool: WorkerPool) -> Enclosure:
    """`guess` is the rough size of the answer, or 0. With `prune`, that threshold is the only one used.

    After each pass, the first of these that applies sets up another:

    1. a slow state was faster than the Poisson process, so its rate is raised;
    2. pruning makes up too much of the width, so the threshold is lowered;
    3. the time spent in fast states does, so the rate is raised to time them too.
    """
    program, mission, graph = explorer.program, explorer.mission, explorer.graph
    model = program.model
    enumerator = Enumerator(program, pool)
    best = Enclosure()
    slow = graph.kind[: explorer.size] == white.SLOW
    rate = max(float(graph.total[: explorer.size][slow].max(initial=0.0)) * _ABOVE_ROUNDING, 1e-30 / mission)
    threshold = max((guess or 1e-3) * width * 1e-3, _SMALLEST_THRESHOLD) if prune is None else prune
    cut_before = math.inf
    while True:
        process = poisson_process(rate, mission, MOST_AHEAD if model.trim else 1)
        pruning = Pruning(
            threshold=threshold,
            trims=prune is None,
            truncate=float(model.truncate or math.inf),
            assisted=bool(model.trim),
            quick_limit=_MOST_JUMPS / mission,
        )
        try:
            totals = enumerator.run(process, pruning)
        except Stopped:
            return best
        found = _enclosure(program, totals, len(process.slope), threshold)
        best = found if found.upper - found.lower <= best.upper - best.lower else best
        gap = found.upper - found.lower - found.cut - found.prune_states
        allowed = width * (found.upper - found.cut) / 2
        faster = float(totals.sums[uniformization.QUICK_RATE]) * _ABOVE_ROUNDING
        cheap = totals.sums[uniformization.WORK] * faster * mission / max(rate * mission, 4) < _CHEAP_WORK
        stuck = model.truncate is not None and found.cut > 0.9 * cut_before
        cut_before = found.cut
        if totals.sums[uniformization.SLOW_RATE] > 0:
            rate = _HEADROOM * float(totals.sums[uniformization.SLOW_RATE])
        elif found.cut > max(allowed, gap / 10) and prune is None and threshold > _SMALLEST_THRESHOLD and not stuck:
            factor = min(max(allowed / found.cut / 10, 1e-4), 0.1)
            threshold = max(threshold * factor, _SMALLEST_THRESHOLD)
        elif faster and gap > allowed and (cheap or gap > WIDE * found.upper / 2):
            rate, cut_before = faster, math.inf
        else:
            return best


def why_wide(found: Enclosure, model: RuleModel, stopped: bool) -> list[Notice]:
    if found.width <= WIDE or found.upper < 1e-300:
        return []
    markov = model.markov
    rest = found.upper - found.lower - found.pruned
    cut = "time ran out" if stopped else "PRUNE, --prune or TRUNC cut too much"
    if markov:
        slow_recovery = "fast steps take much of the mission. Use estimate"
    else:
        slow_recovery = (
            "recoveries take or loop for much of the mission, or the initial probabilities are intervals. "
            "exact --exponential gives the value for exponential recoveries"
        )
    reasons = {
        f"{cut}. Allow more, or use estimate, which prunes nothing": found.cut,
        f"fast transitions loop for much of the mission. Use {'exact or ' if markov else ''}estimate": found.looping,
        "the model's own prune states hold much of the probability. Prune later": found.prune_states,
        slow_recovery: rest,
    }
    return [notice("wide-bounds", f"the bounds are wide because {max(reasons, key=reasons.__getitem__)}")]
