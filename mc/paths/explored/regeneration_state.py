"""Finds the regeneration state, at which a model's cycles begin and end.

Any recurrent state in which no clock runs gives an unbiased answer. The most visited one gives the shortest cycles.
"""

import numpy as np

from mc.paths.explored.graph import Explorer, Graph
from sysmodel.compile.kernel import Floats, Longs, kernel
from sysmodel.compile.states import state_at
from sysmodel.rules.interpreter import Interpreter
from sysmodel.rules.model import VANISHING, RuleModel

_WALK = 1_000_000  # steps
_CANDIDATES = 20  # the most visited states, among which one without a clock is sought
_WIDEST = 250_000  # states
_STRAYING = 1e-3  # the graph is widened if this share of a walk's steps end on its frontier


@kernel
def _walk(graph: Graph, start: int, uniforms: Floats, visits: Longs) -> None:
    """Follow the embedded chain, and begin again wherever it ends."""
    x = start
    for u in uniforms:
        visits[x] += 1
        if graph.first[x] == graph.last[x]:
            x = start
            continue
        edge, left = graph.first[x], u * graph.total[x]
        while edge < graph.last[x] - 1 and left >= graph.steps[edge, 0]:
            edge, left = edge + 1, left - graph.steps[edge, 0]
        x = graph.target[edge]


def _visits(explorer: Explorer, start: int) -> Longs:
    visits = np.zeros(explorer.size, np.int64)
    _walk(explorer.graph, start, np.random.default_rng(0).random(_WALK), visits)
    return visits


def widen(explorer: Explorer) -> None:
    """Explore further if the model soon leaves the graph, since it may settle far from where it starts."""
    if not (explorer.complete or explorer.program.interpreted) and (
        _visits(explorer, 0)[explorer.frontier].sum() > _STRAYING * _WALK
    ):
        explorer.grow(_WIDEST)


def most_visited(model: RuleModel, explorer: Explorer, start: int) -> int | None:
    """Of the states that take time and have no clock running, the one that a walk from `start` visits most."""
    graph = explorer.graph
    size = explorer.size
    visits = _visits(explorer, start)
    visits[(graph.first[:size] == graph.last[:size]) | (graph.total[:size] > VANISHING)] = 0
    if not model.has_clocks:
        return int(visits.argmax()) if visits.any() else start
    for x in np.argsort(-visits, kind="stable")[: min(_CANDIDATES, np.count_nonzero(visits))].tolist():
        exits = Interpreter(model, state_at(graph.table, x)[: model.width]).exits()
        if not any(exit.rule.delay for exit in exits):
            return int(x)
    return None
