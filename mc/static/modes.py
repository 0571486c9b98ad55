"""A circuit's failure modes, read from its logic: the sides of the top OR, with nested ORs flattened."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sysmodel.compile.kernel import Floats
from sysmodel.systems.circuit import Circuit, Signal
from sysmodel.systems.design import Gate
from sysmodel.systems.system import System
from sysmodel.systems.wiring import wire

MOST_MODES = 16
_NAMED_INPUTS = 4
_GENERATED = re.compile(r"/\d+$")  # the readers' names for gates written inside others


class Modes(NamedTuple):
    circuit: Circuit  # its last gate is the OR of the modes, in order
    names: list[str]


def sides_of(circuit: Circuit) -> list[int]:
    first = 2 * circuit.components
    pending = [first + len(circuit.needs) - 1]
    seen = set()
    sides = []
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            if node >= first and circuit.needs[node - first] == 1 and circuit.inputs[node - first]:
                pending += reversed(circuit.inputs[node - first])
            else:
                sides.append(node)
    return sides


def _gate_names(system: System, circuit: Circuit) -> dict[int, str]:
    """The author's names for a circuit's gates, found by wiring the design again and descending both together."""
    first = 2 * circuit.components
    top = first + len(circuit.needs) - 1
    if not isinstance(system.design.events.get(system.top), Gate) or circuit.needs[-1] != 1:
        return {top: system.top}
    wired = wire(system.design)
    given = [(name, signal) for name, signal in reversed(wired.down.items()) if not _GENERATED.search(name)]
    named = {-signal: f"not {name}" for name, signal in given} | {signal: name for name, signal in given}
    signals: dict[int, Signal] = {top: wired.down[system.top]}
    for node in range(top, first - 1, -1):
        if node in signals and wired.wiring.is_gate(signals[node]):
            signals.update(zip(circuit.inputs[node - first], wired.wiring.parts(signals[node])[1], strict=False))
    return {node: named[signal] for node, signal in signals.items() if node >= first and signal in named}


def _names(system: System, circuit: Circuit, nodes: list[int]) -> Iterator[str]:
    first = 2 * circuit.components
    components = list(system.components)
    gates = _gate_names(system, circuit)

    def name(node: int, depth: int) -> str:
        if node < first:
            return f"not {components[node >> 1]}" if node & 1 else components[node >> 1]
        if node in gates:
            return gates[node]
        need, inputs = circuit.needs[node - first], circuit.inputs[node - first]
        if depth == 2:
            return "(...)"
        if len(inputs) > _NAMED_INPUTS:
            text = f"{need} of the {len(inputs)} from {name(inputs[0], depth + 1)} to {name(inputs[-1], depth + 1)}"
        elif 1 < need < len(inputs):
            text = f"{need} of {', '.join(name(part, depth + 1) for part in inputs)}"
        else:
            text = (" | " if need == 1 else " & ").join(name(part, depth + 1) for part in inputs)
        return f"({text})" if depth else text

    seen: dict[str, int] = {}
    for text in (name(node, 0) for node in nodes):
        seen[text] = seen.get(text, 0) + 1
        yield text if seen[text] == 1 else f"{text} ({seen[text]})"


def modes_of(system: System, circuit: Circuit, likelihoods: Floats) -> Modes:
    """In the model's order. Past `MOST_MODES`, the sides least likely by each node's `likelihoods` become one mode."""
    sides, first = sides_of(circuit), 2 * circuit.components
    listed = set(sides if len(sides) <= MOST_MODES else sorted(sides, key=lambda x: -likelihoods[x])[: MOST_MODES - 1])
    nodes = [x for x in sides if x in listed]
    rest = tuple(x for x in sides if x not in listed)
    names = list(_names(system, circuit, nodes))
    inputs = [tuple(nodes)]
    if rest:
        names = [*names, f"{len(rest):,} other modes"]
        inputs = [rest, (*nodes, first + len(circuit.needs))]
    return Modes(Circuit(circuit.components, (*circuit.needs, *[1] * len(inputs)), (*circuit.inputs, *inputs)), names)


def ceilings(circuit: Circuit, down: Floats, up: Floats) -> Floats:
    """An upper bound on each mode's probability, whatever its inputs share. It is 0 only for an impossible mode.

    For k of n inputs, one of any n - k + 1 must be true (Boole), and P <= (the sum of all) / k (Markov).
    """
    bounds = np.column_stack([down, up]).ravel().tolist()
    for need, inputs in zip(circuit.needs, circuit.inputs, strict=True):
        own = sorted(bounds[node] for node in inputs)
        bounds.append(min(sum(own[: len(own) - need + 1]), sum(own) / need, 1.0) if need else 1.0)
    return np.array([bounds[node] for node in circuit.inputs[-1]])
