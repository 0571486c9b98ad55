"""Variable orders for a circuit, and the steps that build its diagram in each."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from exact.diagrams.modules import Tree, depth_first
from exact.diagrams.store import AND, NODE, OR
from sysmodel.compile.kernel import Ints


class Plan(NamedTuple):
    steps: Ints
    variables: list[int]  # by level: a component's "down" literal, or a module
    roots: dict[int, int]  # the step that builds each module's diagram, inner ones first, and last the top's


def _variable(tree: Tree, node: int) -> int | None:
    if node < tree.first:
        return node & ~1
    return node if node in tree.modules else None


def _order(tree: Tree, inputs: dict[int, list[int]]) -> list[int]:
    visits = (_variable(tree, node) for node, leaving in depth_first(tree, tree.top, inputs) if not leaving)
    return [variable for variable in dict.fromkeys(visits) if variable is not None]


def orders(tree: Tree, layout: Sequence[int]) -> Iterator[list[int]]:
    """Depth-first orders that differ in which input they follow first. No one of them suits every structure."""
    if layout:
        place = {2 * component: float(i) for i, component in enumerate(layout)}
        for gate, inputs in tree.inputs.items():
            place[gate] = min(
                (place.get(node & ~1 if node < tree.first else node, np.inf) for node in inputs), default=0
            )
        yield sorted(_order(tree, tree.inputs), key=lambda variable: place.get(variable, np.inf))
    uses = Counter(node for inputs in tree.inputs.values() for node in inputs)
    weight: dict[int, float] = {}
    for gate, inputs in tree.inputs.items():
        weight[gate] = 1.0 if gate in tree.modules else min(sum(weight.get(node, 1.0) for node in inputs), 1e300)
    keys: list[Callable[[int], Any]] = [
        lambda node: (-uses[node], -weight.get(node, 1.0)),
        lambda node: -weight.get(node, 1.0),
        lambda node: (-uses[node], weight.get(node, 1.0)),
    ]
    for key in keys:
        yield _order(tree, {gate: sorted(inputs, key=key) for gate, inputs in tree.inputs.items()})


def plan(tree: Tree, variables: list[int]) -> Plan:
    levels = {variable: level for level, variable in enumerate(variables)}
    steps: list[tuple[int, int, int, int]] = [(NODE, 0, 0, 0), (NODE, 1, 1, 0)]
    built: dict[int, int] = {}
    highest: dict[int, int] = {}
    roots: dict[int, int] = {}

    def step(op: int, a: int, b: int, level: int = 0) -> int:
        if op != NODE and min(a, b) <= 1:
            deciding = 1 if op == OR else 0  # the constant that decides the result alone
            return deciding if min(a, b) == deciding else max(a, b)
        steps.append((op, a, b, level))
        return len(steps) - 1

    for gate, inputs in tree.inputs.items():
        for node in inputs:
            if node not in built:  # a literal
                highest[node] = levels[node & ~1]
                built[node] = step(NODE, node & 1, 1 - (node & 1), highest[node])
        # From the bottom up, each input lands on top of what is built so far, which is the cheap way round.
        parts = [built[node] for node in sorted(inputs, key=highest.__getitem__, reverse=True)]
        need = tree.needs[gate]
        at_least = [1] + [0] * need
        for i, part in enumerate(parts):
            for k in range(min(i + 1, need), max(need - (len(parts) - i), 0), -1):
                at_least[k] = step(OR, step(AND, part, at_least[k - 1]), at_least[k])
        built[gate] = at_least[need]
        highest[gate] = min(map(highest.__getitem__, inputs), default=0)
        if gate in tree.modules or gate == tree.top:
            roots[gate] = built[gate]
        if gate in tree.modules:
            built[gate] = step(NODE, 0, 1, levels[gate])
            highest[gate] = levels[gate]
    return Plan(np.array(steps, np.int32), variables, roots)
