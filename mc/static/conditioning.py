"""The probability of a circuit that is a tree once a few shared events are fixed: cutset conditioning (Pearl, 1986).

    P(gate) = sum over the shared events' conditions s of P(s) P(gate | s)

Given s, a gate's inputs are independent, so it is a tail of a Poisson-binomial law. Literal 2v is true when node v is,
and 2v + 1 when it is not. Both chances are sums of positive terms, so neither loses digits.
"""

from typing import NamedTuple

import numpy as np

from sysmodel.compile.kernel import Floats, Ints, inline, kernel
from sysmodel.systems.circuit import Circuit


class Ragged(NamedTuple):
    starts: Ints
    items: Ints


class Plan(NamedTuple):
    """Modules in an order in which each follows those that it reads."""

    needs: Ints  # for each node
    inputs: Ragged  # for each node, literals
    gates: Ragged  # for each module, its nodes, each after its inputs
    shared: Ragged  # for each module, the nodes to condition on
    outputs: Ragged  # for each module, literals. Each one's chance is found given that those before it are false


def ragged(rows: list[list[int]]) -> Ragged:
    return Ragged(np.cumsum([0, *map(len, rows)]).astype(np.int32), np.array([x for r in rows for x in r], np.int32))


@inline
def _at_least(need: int, inputs: Ints, chances: Floats, counts: Floats) -> tuple[float, float]:
    """The chances that `need` independent literals are true, and are not. It counts whichever side needs fewer."""
    flip = int(2 * need > len(inputs) + 1)
    need = len(inputs) - need + 1 if flip else need
    for j in range(need):
        counts[j] = 1.0 if j == 0 else 0.0
    reached, short = (0.0 if need > 0 else 1.0), 0.0
    for literal in inputs[: len(inputs) if need > 0 else 0]:
        yes, no = chances[literal ^ flip], chances[literal ^ flip ^ 1]
        reached += counts[need - 1] * yes
        for j in range(need - 1, 0, -1):
            counts[j] = counts[j] * no + counts[j - 1] * yes
        counts[0] *= no
    for j in range(need):
        short += counts[j]
    return (short, reached) if flip else (reached, short)


@inline
def _condition(plan: Plan, module: int, chances: Floats, given: Floats, counts: Floats, found: Floats) -> None:
    gates = plan.gates.items[plan.gates.starts[module] : plan.gates.starts[module + 1]]
    shared = plan.shared.items[plan.shared.starts[module] : plan.shared.starts[module + 1]]
    outputs = plan.outputs.items[plan.outputs.starts[module] : plan.outputs.starts[module + 1]]
    for i in range(len(shared)):
        given[2 * i], given[2 * i + 1] = chances[2 * shared[i]], chances[2 * shared[i] + 1]
    for conditions in range(1 << len(shared)):
        weight = 1.0
        for i in range(len(shared)):
            false = conditions >> i & 1
            weight *= given[2 * i + false]
            chances[2 * shared[i] + false], chances[2 * shared[i] + 1 - false] = 1.0, 0.0
        for gate in gates:
            inputs = plan.inputs.items[plan.inputs.starts[gate] : plan.inputs.starts[gate + 1]]
            chances[2 * gate], chances[2 * gate + 1] = _at_least(plan.needs[gate], inputs, chances, counts)
        for i in range(len(outputs)):
            found[2 * i] += weight * chances[outputs[i]]
            weight *= chances[outputs[i] ^ 1]
            found[2 * i + 1] += weight
    for i in range(len(outputs)):
        total = found[2 * i] + found[2 * i + 1]
        chances[outputs[i]] = found[2 * i] = found[2 * i] / total if total > 0 else 0.0
        chances[outputs[i] ^ 1] = found[2 * i + 1] = found[2 * i + 1] / total if total > 0 else 1.0


@kernel
def _solve(plan: Plan, chances: Floats, given: Floats, counts: Floats, found: Floats) -> None:
    for module in range(len(plan.gates.starts) - 1):
        _condition(plan, module, chances, given, counts, found[2 * plan.outputs.starts[module] :])


def solve(plan: Plan, down: Floats, up: Floats) -> Floats:
    """From the chances of the first nodes, the components, to (outputs, 2) chances of being true and false."""
    chances, found = np.zeros(2 * len(plan.needs)), np.zeros(2 * len(plan.outputs.items))
    chances[: 2 * len(down)] = np.column_stack([down, up]).ravel()
    _solve(plan, chances, np.zeros(2 * len(plan.shared.items)), np.zeros(plan.needs.max() + 1), found)
    return found.reshape(-1, 2)


def as_if_tree(circuit: Circuit, down: Floats, up: Floats) -> Floats:
    """The probability of each of a circuit's nodes, as if nothing were shared."""
    size = circuit.components
    gates = range(circuit.components, circuit.components + len(circuit.needs))
    inputs = [[x if x < 2 * size else 2 * (x - size) for x in own] for own in circuit.inputs]
    none: list[list[int]] = [[]]
    rows = none * size + inputs, [[gate] for gate in gates], none * len(gates), [[2 * gate] for gate in gates]
    plan = Plan(np.array([0] * size + list(circuit.needs), np.int32), *map(ragged, rows))
    return np.append(np.column_stack([down, up]), solve(plan, down, up)[:, 0])
