"""Circuit: a structure as threshold gates over literals, which is the one form that the engines read.

Fault trees, block diagrams and PMS graphs are all built into one. Negations are pushed down to the
components, so every gate is "at least k of these", and the circuit is monotone in its literals.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain

import numpy as np
from numpy.typing import NDArray

from sysmodel import limits
from sysmodel.errors import ModelError

# While building, a signal is a signed number: its negative is its negation.
Signal = int
TRUE, FALSE = 1, -1
FIRST_LEAF = 2  # the signal of component 0; the gates follow the components


@dataclass(frozen=True, eq=False)
class Circuit:
    """Node 2i is true when component i is down, and 2i + 1 when it is up. Gate g is node 2 * components + g.

    Each gate follows its inputs, and the last is true when the system is down.
    """

    components: int
    needs: tuple[int, ...]
    inputs: tuple[tuple[int, ...], ...]
    layout: tuple[int, ...] = ()  # the components with neighbours together, where the structure says what that means

    @cached_property
    def coherent(self) -> bool:
        """Whether no component appears as working. Then a further failure can never mend the system."""
        return not any(node & 1 and node < 2 * self.components for node in chain.from_iterable(self.inputs))

    @cached_property
    def arrays(self) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]:
        """Each gate's need, where its inputs start, and all the inputs end to end."""
        starts = np.fromiter(accumulate(map(len, self.inputs), initial=0), np.int32)
        return np.array(self.needs, np.int32), starts, np.fromiter(chain.from_iterable(self.inputs), np.int32)


class Wiring:
    """Builds gates, folding constants and sharing equal ones."""

    def __init__(self, components: int) -> None:
        self.components = components
        self._first_gate = components + FIRST_LEAF
        self._gates: list[tuple[int, tuple[Signal, ...]]] = []
        self._known: dict[tuple[int, tuple[Signal, ...]], Signal] = {}
        self._size = 0

    @staticmethod
    def down(component: int) -> Signal:
        return component + FIRST_LEAF

    def at_least(self, need: int, signals: Iterable[Signal]) -> Signal:
        given = list(signals)
        need -= given.count(TRUE)
        inputs = [signal for signal in given if abs(signal) != TRUE]
        if need in (1, len(inputs)):
            every = need != 1
            inputs = list(dict.fromkeys(inputs))
            need = len(inputs) if every else 1
        if not 0 < need <= len(inputs):
            return TRUE if need <= 0 else FALSE
        if len(inputs) == 1:
            return inputs[0]
        key = (need, tuple(sorted(inputs)))
        if key not in self._known:
            self._size += len(inputs)
            if self._size > limits.GATE_INPUTS:
                raise ModelError(f"the structure expands to more than {limits.GATE_INPUTS:,} gate inputs")
            self._known[key] = self._first_gate + len(self._gates)
            self._gates.append((need, tuple(inputs)))
        return self._known[key]

    def any_of(self, signals: Iterable[Signal]) -> Signal:
        return self.at_least(1, signals)

    def all_of(self, signals: Iterable[Signal]) -> Signal:
        given = list(signals)
        return self.at_least(len(given), given)

    def differ(self, a: Signal, b: Signal) -> Signal:
        return self.any_of([self.all_of([a, -b]), self.all_of([-a, b])])

    def is_gate(self, signal: Signal) -> bool:
        return abs(signal) >= self._first_gate

    def under(self, roots: Iterable[Signal]) -> list[Signal]:
        """The roots and all that they read, without signs, each after its inputs."""
        seen = set(map(abs, roots))
        pending = list(seen)
        while pending:
            if self.is_gate(signal := pending.pop()):
                fresh = set(map(abs, self.parts(signal)[1])) - seen
                seen |= fresh
                pending += fresh
        return sorted(seen - {TRUE})

    def parts(self, signal: Signal) -> tuple[int, Sequence[Signal]]:
        need, inputs = self._gates[abs(signal) - self._first_gate]
        return (need, inputs) if signal > 0 else (len(inputs) - need + 1, [-part for part in inputs])

    def finish(self, top: Signal, layout: Sequence[int] = ()) -> Circuit:
        """The circuit of the gates that `top` needs."""
        if abs(top) == TRUE:
            return Circuit(self.components, (int(top == FALSE),), ((),))
        nodes = {self.down(i): 2 * i for i in range(self.components)}
        nodes |= {-signal: node + 1 for signal, node in nodes.items()}
        if not self.is_gate(top):
            return Circuit(self.components, (1,), ((nodes[top],),))
        needs: list[int] = []
        inputs: list[tuple[int, ...]] = []
        path: list[tuple[Signal, Iterator[Signal]]] = [(top, iter(self.parts(top)[1]))]
        while path:
            part = next((part for part in path[-1][1] if part not in nodes), None)
            if part is not None:
                path.append((part, iter(self.parts(part)[1])))
                continue
            signal = path.pop()[0]
            need, parts = self.parts(signal)
            nodes[signal] = 2 * self.components + len(needs)
            needs.append(need)
            inputs.append(tuple(nodes[part] for part in parts))
        return Circuit(self.components, tuple(needs), tuple(inputs), tuple(layout))
