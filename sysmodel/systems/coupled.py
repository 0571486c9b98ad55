"""Coupled: a top event whose components depend on each other, sorted into sets that do not."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

from sysmodel.systems import laws
from sysmodel.systems.circuit import TRUE, Circuit, Signal, Wiring
from sysmodel.systems.dependencies import Dependency, Group, Timer, requirements_of
from sysmodel.systems.design import reads
from sysmodel.systems.requirements import alternatives
from sysmodel.systems.spares import Module, dormant_modules
from sysmodel.systems.system import System, TopEvent
from sysmodel.systems.wiring import Wired, compact, uncovered


class Split(NamedTuple):
    """The circuit's variables are the `independent` components, and then each set's outputs in turn."""

    circuit: Circuit
    independent: System
    sets: list[tuple[list[str], list[Signal]]]  # each set's leaves, and its outputs


@dataclass(frozen=True, eq=False)
class Coupled(TopEvent):
    wired: Wired
    reward: str | None = None  # the one that is asked about, whose events then count as well

    @property
    def roots(self) -> list[str]:
        return [self.top, *(self.design.rewards[self.reward].reads if self.reward else ())]

    def leaves_of(self, signals: Iterable[Signal]) -> list[str]:
        wiring = self.wired.wiring
        return [self.wired.leaf(signal) for signal in wiring.under(signals) if not wiring.is_gate(signal)]

    def _under(self, names: Iterable[str]) -> list[str]:
        return self.leaves_of(self.wired.down[name] for name in names)

    def counted_by(self, timers: tuple[Timer, ...]) -> list[str]:
        """The components of the types that some timers' requirements name."""
        needs = (need for text in requirements_of(timers) for need in alternatives(text, self.design.type_named, None))
        types = {kind for need in needs for kind in need}
        return [name for name, own in self.design.components.items() if own.type in types] if types else []

    @cached_property
    def modules(self) -> list[Module]:
        return dormant_modules(self.design)

    def touched_by(self, dependency: Dependency) -> list[str]:
        return [*dependency.members, *self._under(reads(dependency))]

    def _ties(self) -> Iterator[list[str]]:
        """Lists of leaves that depend on each other directly."""
        design = self.design
        for name in self.wired.leaves:
            if (event := design.events.get(name)) is not None:
                counted = self.counted_by(event.timers) if isinstance(event, Group) else []
                yield [name, *self._under([*event.inputs, *reads(event)]), *counted]
            elif name in design.components and (own := design.components[name].behaviour).stateful:
                flag = [] if own.coverage is None else [uncovered(name)]
                yield [name, *flag, *self._under(own.reads), *self.counted_by(own.timers)]
        yield from map(self.touched_by, design.dependencies.values())
        yield from (self._under(module.elements) for module in self.modules if len(module.elements) > 1)

    @cached_property
    def sets(self) -> list[list[str]]:
        """The leaves of each set of interdependent components that bears on the top event."""
        joined: dict[str, set[str]] = {}
        for tie in filter(None, self._ties()):
            largest, *others = sorted((joined.setdefault(name, {name}) for name in tie), key=len, reverse=True)
            for other in others:
                if other is not largest:
                    largest |= other
                    joined.update(dict.fromkeys(other, largest))
        wanted = {id(joined[name]): joined[name] for name in self._under(self.roots) if name in joined}
        return [sorted(names, key=self.wired.down.__getitem__) for names in wanted.values()]

    @cached_property
    def independent(self) -> list[str]:
        tied = {name for names in self.sets for name in names}
        return [name for name in self._under(self.roots) if name not in tied]

    @cached_property
    def leaves(self) -> list[str]:
        return sorted((n for names in (self.independent, *self.sets) for n in names), key=self.wired.down.__getitem__)

    @cached_property
    def escapes(self) -> list[Signal]:
        """The signals of uncovered faults."""
        return [self.wired.down[flag] for name in self.leaves if (flag := uncovered(name)) in self.wired.down]

    def monotone(self, leaves: Iterable[str]) -> bool:
        """Whether none of these, once down, can come back up."""
        design = self.design
        for name in leaves:
            if isinstance(event := design.events.get(name), Group) and any(event.timers):
                return False
            if (own := design.components.get(name)) is not None:
                timers = own.behaviour.timers[1:]
                if own.law.kind == laws.REPAIRABLE or any(timers):
                    return False
        return design.coherent

    def children(self, signal: Signal) -> list[Signal]:
        """What a gate or an event with a state reads, without signs or constants."""
        wiring, down = self.wired.wiring, self.wired.down
        if wiring.is_gate(signal):
            return list(map(abs, wiring.parts(signal)[1]))
        event = self.design.events.get(self.wired.leaf(signal))
        return [abs(down[name]) for name in event.inputs if abs(down[name]) != TRUE] if event else []

    def in_order(self, roots: Iterable[Signal]) -> list[Signal]:
        """The roots and all beneath them, children first."""
        graph: dict[Signal, list[Signal]] = {}
        pending = [abs(root) for root in roots if abs(root) != TRUE]
        while pending:
            if (signal := pending.pop()) not in graph:
                graph[signal] = self.children(signal)
                pending += graph[signal]
        return list(TopologicalSorter(graph).static_order())

    def split(self) -> Split:
        """Cut the circuit between the sets. A gate that reads one set alone moves into it, so sets have few outputs."""
        wiring, down = self.wired.wiring, self.wired.down
        top = wiring.any_of([down[self.top], *self.escapes])
        owners = {down[name]: number for number, names in enumerate(self.sets) for name in names}
        outputs: list[dict[Signal, None]] = [{} for _ in self.sets]
        mixed: dict[Signal, tuple[int, list[Signal]]] = {}
        for gate in filter(wiring.is_gate, wiring.under([top])):
            need, parts = wiring.parts(gate)
            by_set: dict[int | None, list[Signal]] = {}
            for part in parts:
                by_set.setdefault(owners.get(abs(part)), []).append(part)
            if len(by_set) == 1 and (number := next(iter(by_set))) is not None:
                owners[gate] = number
                continue
            inputs = by_set.pop(None, [])
            for number, own in by_set.items():
                # Only the count matters, and of that only what could decide the gate.
                fewest = max(need - (len(parts) - len(own)), 1)
                most = min(need, len(own))
                counts = [wiring.at_least(k, own) for k in range(fewest, most + 1)]
                outputs[number or 0] |= {abs(signal): None for signal in counts if abs(signal) != TRUE}
                inputs += [TRUE] * (fewest - 1) + counts
            mixed[gate] = (need, inputs)
        if abs(top) in owners:
            outputs[owners[abs(top)]][abs(top)] = None
        variables = [*(down[name] for name in self.independent), *(signal for own in outputs for signal in own)]
        fresh = Wiring(len(variables))
        signals = {TRUE: TRUE} | {signal: fresh.down(i) for i, signal in enumerate(variables)}
        for gate, (need, inputs) in mixed.items():
            signals[gate] = fresh.at_least(need, (signals[x] if x > 0 else -signals[-x] for x in inputs))
        components = {name: self.design.components[name] for name in self.independent}
        circuit = fresh.finish(signals[abs(top)] * (1 if top > 0 else -1))
        alone = System(self.design, self.top, self.formulas, self.point, (), compact(circuit)[0], components)
        return Split(circuit, alone, [(names, list(own)) for names, own in zip(self.sets, outputs, strict=True) if own])
