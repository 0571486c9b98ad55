"""The zero-variance approximation (L'Ecuyer and Tuffin, 2011), on an explored graph.

With h the chance of failure discounted at rate theta (see `hitting`), an edge from x to y is taken with probability

    rate(x, y) h(y) / sum over z of rate(x, z) h(z)

If the graph is the whole model, a path then scores at most h(start) exp(theta T): there is no heavy tail for the
interval to miss. The frontier is given an h that sends a fixed share of paths beyond it, where `proposals` take over.
"""

import math
from dataclasses import dataclass

import numpy as np

from mc.paths.explored.graph import Explorer
from mc.paths.explored.hitting import HittingSolver
from sysmodel.compile.kernel import Floats
from sysmodel.compile.machine import ALIVE
from sysmodel.measures import EVER

_FRONTIER_SHARE = 0.25  # of the paths, at most
_PRUNE_SHARE = 0.5
_MARGIN = 100.0  # h on the frontier is taken to be up to this many times the greatest inside
_TILT_ROUNDS = 8
_TILT_SETTLED = 0.15  # a change in log theta
_LARGEST_TILT = 600.0  # times 1/T; exp of this must be finite


@dataclass(frozen=True)
class Approximation:
    tilt: float  # theta
    values: Floats  # h at each state
    inside: float  # h(start), counting the graph's stops alone
    beyond: float  # h(start), counting the frontier alone
    converged: bool
    unknown: float  # the h assumed for a frontier state


def steer(explorer: Explorer, payoffs: Floats | None = None, unknown: float = 1.0) -> Approximation:
    """Causes whose payoff is 0 are not steered towards. `unknown` is a rough ceiling for h on the frontier."""
    graph = explorer.graph
    model = explorer.program.model
    solver = HittingSolver(explorer.graph)
    causes = graph.cause[: explorer.size]
    pruned = np.array([cause.pruned for cause in model.causes])[causes] & (causes != ALIVE)
    chances = np.array([start.high for start in model.starts])

    def at_start(values: Floats) -> float:
        return float(np.sum(chances * values[: len(chances)]))

    # theta T = 1 + (steps that need time) is the saddle point of the Laplace inversion.
    deaths = ((causes != ALIVE) & ~pruned & (True if payoffs is None else payoffs[causes] > 0)).astype(np.float64)
    tilt = 2.0 / explorer.mission
    values = solver.solve(deaths, 2.0 / explorer.mission)
    next_tilt = 1.5 * tilt
    for _ in range(_TILT_ROUNDS if explorer.mission < EVER else 0):
        tried = solver.solve(deaths, next_tilt)
        if not at_start(tried) > 0:
            break
        order = math.log(at_start(values) / at_start(tried)) / math.log(next_tilt / tilt)
        tilt = next_tilt
        values = tried
        next_tilt = min(1 + max(order, 0.0), _LARGEST_TILT) / explorer.mission
        if abs(math.log(next_tilt / tilt)) < _TILT_SETTLED:
            break

    def add(part: Floats, share: float) -> Floats:
        """Add another way to end, at its full value or as much less as keeps it to its share of paths."""
        found = at_start(part)
        wanted = at_start(values) * share / (1 - share)
        return values + part * (wanted / found if 0 < wanted < found else 1.0)

    # A time or a reward has no bound, and unlike a chance of failure it is likely to be as great beyond the graph.
    unknown = min(max(unknown, _MARGIN * float(values[causes == ALIVE].max(initial=0.0))), 1.0)
    values = add(solver.solve(pruned.astype(np.float64), tilt), _PRUNE_SHARE)
    beyond = solver.solve(explorer.frontier.astype(np.float64) * unknown, tilt)
    inside = at_start(values)
    guided = add(beyond, _FRONTIER_SHARE)
    return Approximation(tilt, guided, inside, at_start(beyond), solver.converged, unknown)
