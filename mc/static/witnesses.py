"""Witnesses: failures of each mode that were found without the mixture, and so show what it would overlook.

A sample's variance says nothing of states that it never reached, but the score of any given state can be computed.
If a set of failures makes up a share d of the answer P and scores w each, N samples meet it N d P / w times. So a
run of N >= w / (e P) samples meets, d / e times over, whatever could shift the answer by more than its error e.
"""

from dataclasses import dataclass

import numpy as np

from mc.static import states
from mc.static.annealing import moved
from mc.static.lanes import Gates, of_mode
from mc.static.states import States
from sysmodel.compile.kernel import Floats, Ints, Longs
from sysmodel.compile.workers import WorkerPool

ANY_MODE = -1
_OUTLIERS = 2  # any fitted proposal has a few stray states that score high and weigh nothing


@dataclass(frozen=True)
class Witnesses:
    states: States
    modes: Longs  # the mode that each keeps true as it moves, or ANY_MODE

    def __add__(self, other: "Witnesses") -> "Witnesses":
        return Witnesses(states.joined([self.states, other.states]), np.append(self.modes, other.modes))

    def select(self, chosen: Longs) -> "Witnesses":
        return Witnesses(states.select(self.states, chosen), self.modes[chosen])

    def moved(self, gates: Gates, natural: Floats, random: np.random.Generator, pool: WorkerPool) -> "Witnesses":
        """Each after Metropolis moves, which make it typical of the failures near it."""
        found = NO_WITNESSES
        for mode in np.unique(self.modes).tolist():
            own = self.select(np.flatnonzero(self.modes == mode))
            target = gates
            if mode != ANY_MODE:
                target = of_mode(gates, mode)
            found += Witnesses(moved(target, natural, own.states, random, pool, effort=2), own.modes)
        return found


NO_WITNESSES = Witnesses(states.NO_STATES, np.zeros(0, np.int64))


def witnesses_of(found: States, mode: int) -> Witnesses:
    return Witnesses(found, np.full(states.count(found), mode))


def highest_scores(scores: Floats, modes: Ints, mode_count: int) -> Floats:
    """For each mode, its witnesses' highest score but for the outliers; 0 if it has none."""
    ranked = (np.sort(scores[modes == mode])[::-1] for mode in range(mode_count))
    return np.array([own[min(_OUTLIERS, len(own) // 16)] if len(own) else 0.0 for own in ranked])
