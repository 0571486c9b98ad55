"""The joint law of what one set of interdependent components shows to the rest of its system."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from exact.markov.chain import EPSILON, Chain, Checkpoint
from exact.markov.exploration import build_chain
from exact.markov.transient import poisson, transient
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, kernel
from sysmodel.compile.program import Program

_CHEAP = 2e8  # edge visits


class Occupancy(NamedTuple):
    patterns: Flags  # (patterns, outputs)
    chances: Floats  # (patterns, times)
    error: float  # relative
    states: int


@kernel
def _forward(rows: Longs, targets: Ints, rates: Floats, stay: Floats, v: Floats, labels: Longs, seen: Floats) -> None:
    """Apply I + Q/L to the distribution v[0] an even number of times, noting each label's share before each."""
    for step in range(len(seen)):
        now, then = v[step & 1], v[1 - (step & 1)]
        for x in range(len(stay)):
            seen[step, labels[x]] += now[x]
            then[x] = stay[x] * now[x]
        for x in range(len(stay)):
            if now[x] > 1e-307:
                for edge in range(np.uint64(rows[x]), np.uint64(rows[x + 1])):
                    then[np.uint32(targets[edge])] += rates[edge] * now[x]


def _uniformized(chain: Chain, labels: Longs, times: Sequence[float], checkpoint: Checkpoint) -> tuple[Floats, float]:
    """Goes on until what is left of the Poisson series is nothing beside the least likely pattern."""
    totals = chain.exit_rates()
    rate, count = float(totals.max()) * 1.02 or 1.0, int(labels.max()) + 1
    v, seen, found = np.array([chain.start, chain.start]), np.zeros((0, count)), []
    for time in times:
        first, chances = poisson(rate * time) if time else (0, np.ones(1))
        tails = np.append(np.cumsum(chances[::-1])[::-1], 0.0)
        used, enough = 0, max(int(np.searchsorted(-tails, -1e-13)), 1)
        while used < enough:
            checkpoint()
            used, more = enough, np.zeros((max(first + enough - len(seen) + 1, 0) // 2 * 2, count))
            _forward(chain.rows, chain.targets, chain.rates / rate, (rate - totals) / rate, v, labels, more)
            seen = np.concatenate([seen, more])
            values = chances[:used] @ seen[first : first + used]
            least = values[1:].min()
            enough = min(int(np.searchsorted(-tails, -1e-13 * least)) if least else 2 * used, len(chances))
        found.append(values)
    degree = int(np.bincount(chain.targets).max(initial=0)) + 6
    return np.column_stack(found), 1e-13 + ((len(seen) + 50) * degree + chain.size) * EPSILON


def occupancy(program: Program, times: Sequence[float], most: int, checkpoint: Checkpoint) -> Occupancy:
    """At each time, or for a single infinite time in the long run. The outputs are the model's statistics."""
    chain, shown = build_chain(program, absorbing=False, most=most, measured=True)
    packed = np.packbits(shown[:-2] > 0, axis=1)
    _, firsts, labels = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    patterns, labels = shown[firsts] > 0, np.concatenate([labels + 1, [0, 0]])  # nothing enters the last two states
    goals, ticks = (labels == k + 1 for k in range(len(patterns))), float(chain.exit_rates().max()) * max(times)
    if max(times) == np.inf:
        from exact.markov.long_run import steady_unavailability  # loads SciPy

        ratios = [steady_unavailability(replace(chain, down=goal), checkpoint) for goal in goals]
        values, errors = (np.array([[ratio[i]] for ratio in ratios]) for i in range(2))
    elif ticks < 1e4 or (ticks < 1e6 and ticks * len(chain.rates) < _CHEAP * len(patterns) and chain.size > 200):
        values, error = _uniformized(chain, labels, times, checkpoint)
        return Occupancy(patterns, values[1:], error, chain.size - 2)
    else:
        solutions = [transient(chain, goal, times, checkpoint) for goal in goals]
        values, errors = (np.array([solution[i] for solution in solutions]) for i in range(2))
    error = float((errors / np.maximum(values, 1e-280)).max())
    return Occupancy(patterns, values, error, chain.size - 2)
