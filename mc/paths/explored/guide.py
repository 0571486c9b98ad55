"""Steers paths through an explored graph by their chance of failing in time.

Each edge is taken in proportion to its rate times h(target), where h is the chance of failure
discounted at rate theta (see `reach`). If the graph is the whole model, a path then contributes at
most h(start) * exp(theta T): there is no heavy tail for the interval to miss. The frontier is
given a worth that sends a fixed share of paths beyond it, where a `proposals` rule takes over.
"""

import math
from dataclasses import dataclass

import numpy as np

from mc.paths.explored.graph import EDGES, Explorer
from mc.paths.explored.reach import Reach
from mc.paths.explored.replay import EVER
from mc.paths.white import FAST_ABOVE
from sysmodel.compile.kernel import Floats, Longs
from sysmodel.compile.machine import ALIVE

_FRONTIER_SHARE = 0.25
_NEGLIGIBLE = 100.0  # a frontier that weighs less than this times the stops gets enough paths from its share
_MARGIN = 100.0
_LARGEST_TILT = 600.0  # times 1/T; exp of this must be finite


@dataclass(frozen=True)
class Guide:
    tilt: float
    values: Floats  # h at each state
    ahead: Floats  # and beyond each edge
    within: Floats  # h, counting the graph's stops alone
    inside: float  # h(start), counting the graph's stops alone
    beyond: float  # h(start), counting the frontier alone
    converged: bool
    unknown: float  # what a frontier state was taken to be worth


def steer(explorer: Explorer, worth: Floats | None = None, unknown: float = 1.0, tuned: bool = True) -> Guide:
    """Causes of no `worth` are not steered towards. `unknown` is the most that a frontier state is thought worth.

    Unless it is `tuned`, the tilt is that of a single step.
    """
    graph, model, reach = explorer.graph, explorer.program.model, Reach(explorer.graph)
    causes = graph.cause[: explorer.size]
    pruned = np.array([cause.pruned for cause in model.causes])[causes] & (causes != ALIVE)
    chances = np.array([start.high for start in model.starts])

    def at_start(values: Floats) -> float:
        return float(np.sum(chances * values[: len(chances)]))

    # theta T = 1 + (steps that need time) is the saddle point of the Laplace inversion.
    deaths = ((causes != ALIVE) & ~pruned & (True if worth is None else worth[causes] > 0)).astype(np.float64)
    tilt, values = 2.0 / explorer.mission, reach.solve(deaths, 2.0 / explorer.mission)
    trial = 1.5 * tilt
    for _ in range(8 * (tuned and explorer.mission < EVER)):
        tried = reach.solve(deaths, trial)
        if not at_start(tried) > 0:
            break
        order = math.log(at_start(values) / at_start(tried)) / math.log(trial / tilt)
        tilt, values, trial = trial, tried, min(1 + max(order, 0.0), _LARGEST_TILT) / explorer.mission
        if abs(math.log(trial / tilt)) < 0.15:
            break

    def add(part: Floats, share: float) -> Floats:
        """Add another way to end, at its full worth or as much less as keeps it to its share of paths."""
        found, wanted = at_start(part), at_start(values) * share / (1 - share)
        return values + part * (wanted / found if 0 < wanted < found else 1.0)

    # A time or a reward has no bound, and unlike a chance of failure it is likely to be as great beyond the graph.
    unknown = min(max(unknown, _MARGIN * float(values[causes == ALIVE].max(initial=0.0))), 1.0)
    dying, values = values, add(reach.solve(pruned.astype(np.float64), tilt), 0.5)
    beyond, inside = reach.solve(explorer.frontier.astype(np.float64) * unknown, tilt), at_start(values)
    guided = add(beyond, _FRONTIER_SHARE)
    ahead = guided[graph.target[: graph.counts[EDGES]]]
    if at_start(beyond) > _NEGLIGIBLE * inside > 0:
        # A fault seldom makes a system safer, so one that leaves the graph is worth at least what it left.
        sources, faults = _leaving_faults(explorer)
        target = graph.target.copy()
        target[faults] = sources
        gain = (Reach(graph._replace(target=target)).solve(deaths, tilt) - dying).clip(min=0)
        guided = guided + gain
        ahead = guided[graph.target[: len(ahead)]]
        ahead[faults] += (dying + gain)[sources]
    return Guide(tilt, guided, ahead, values, inside, at_start(beyond), reach.converged, unknown)


def _leaving_faults(explorer: Explorer) -> tuple[Longs, Longs]:
    """The slow edges that lead to the frontier: their sources, and their numbers."""
    graph, edges = explorer.graph, explorer.graph.counts[EDGES]
    expanded = np.flatnonzero(graph.first[: explorer.size] < graph.last[: explorer.size])
    expanded = expanded[np.argsort(graph.first[expanded])]
    sources = np.repeat(expanded, graph.last[expanded] - graph.first[expanded])
    slow = graph.steps[:edges, 0] <= np.maximum(FAST_ABOVE / explorer.mission, 0.2 * graph.total[sources])
    faults = np.flatnonzero(slow & explorer.frontier[graph.target[:edges]])
    return sources[faults], faults
