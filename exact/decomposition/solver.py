"""The chance that a system with dependencies is down at a moment, from one small chain for each set of them.

The method is Pock and Walter's (2008, section 4).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exact.decomposition.occupancy import Occupancy, occupancy
from exact.diagrams.multivalued import chance_of
from exact.systems import relative_error
from sysmodel.compile.kernel import Floats
from sysmodel.compile.program import Program
from sysmodel.compile.workers import WorkerPool
from sysmodel.rules.model import RuleModel
from sysmodel.systems.coupled import Split

_NARROW = 24  # variables
_EITHER = np.array([[False], [True]])


class Decomposed(NamedTuple):
    values: Floats
    error: float  # relative
    size: int  # the chains' states and the diagram's nodes


def solve(
    split: Split, models: Sequence[RuleModel], times: Sequence[float], states: int, nodes: int, pool: WorkerPool
) -> Decomposed:
    """`models` are those of the split's sets."""
    solved: dict[object, Occupancy] = {}

    def chains() -> list[Occupancy]:
        found = []
        for model in models:
            pool.work = program = Program(model, optimise=model.width > _NARROW)
            if program.identity not in solved:
                solved[program.identity] = occupancy(program, times, states, pool.checkpoint)
            found.append(solved[program.identity])
        return found

    sets, chances = pool.run(chains), split.independent.chances(np.array(times))
    alone = [(_EITHER, np.array(pair)) for pair in zip(chances.up, chances.down, strict=True)]
    values, size = chance_of(split.circuit, alone + [(own.patterns, own.chances) for own in sets], nodes, pool)
    error = relative_error(split.independent) + sum(own.error for own in sets)
    return Decomposed(np.minimum(values, 1.0), error, size + sum(own.states for own in solved.values()))
