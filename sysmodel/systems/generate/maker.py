"""Maker: a rule model under construction, and the signals of a system as expressions over its state."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, TypeVar

from sysmodel import limits
from sysmodel.delays import Delay
from sysmodel.errors import ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import Draft, immediate
from sysmodel.rules.expressions import Expr, Variable
from sysmodel.rules.model import Assignment, Rule, Timing
from sysmodel.systems.circuit import TRUE, Signal
from sysmodel.systems.coupled import Coupled
from sysmodel.systems.dependencies import SHADOW, Choice, Timer
from sysmodel.systems.design import reads
from sysmodel.systems.formulas import Formula, evaluate
from sysmodel.systems.generate.units import SOUND, Unit
from sysmodel.systems.requirements import alternatives

_Kind = TypeVar("_Kind")
_STAGE = 10**6  # the priorities that each stage has room for


class Stage(IntEnum):
    """What follows at once from a change is worked out from the highest stage down."""

    DONT_CARE, CREWS, PROPAGATION, GATES, GROUPS, FAULTS, START = range(1, 8)


class View:
    """For each signal, whether it is true."""

    def __init__(self, maker: "Maker", known: Mapping[Signal, Expr]) -> None:
        self._maker = maker
        self.known = {TRUE: ex.TRUE, **known}

    def signal(self, signal: Signal) -> Expr:
        return self.known[signal] if signal > 0 else ex.logical_not(self.known[-signal])

    def down(self, name: str) -> Expr:
        return self.signal(self._maker.system.wired.down[name])

    def evaluate(self, signal: Signal) -> None:
        wiring = self._maker.system.wired.wiring
        if wiring.is_gate(signal):
            need, parts = wiring.parts(signal)
            self.known[signal] = at_least(need, list(map(self.signal, parts)))
        else:
            self.known[signal] = self._maker.leaves[self._maker.system.wired.leaf(signal)](self)


def at_least(need: int, parts: Sequence[Expr]) -> Expr:
    if need in (1, len(parts)):
        return ex.any_of(parts) if need == 1 else ex.all_of(parts)
    return ex.compare(">=", ex.count(parts), ex.const(need))


class Maker:
    """`names` are the leaves to generate, and `outputs` the signals that will be read from outside."""

    def __init__(self, system: Coupled, names: Sequence[str], outputs: Sequence[Signal]) -> None:
        self.system, self.design, self.outputs = system, system.design, outputs
        design, within = system.design, set(names)
        self.components = {name: design.components[name] for name in names if name in design.components}
        self.events = {name: design.events[name] for name in names if name in design.events}
        self.dependencies = {
            name: own for name, own in design.dependencies.items() if not within.isdisjoint(system.touched_by(own))
        }
        readers = (*self.events.values(), *self.dependencies.values(), *(c.behaviour for c in self.components.values()))
        self.watched = [system.wired.down[name] for own in readers for name in reads(own)]
        self.order = system.in_order([*outputs, *self.watched, *(system.wired.down[name] for name in names)])
        self.monotone = system.monotone(names)
        self.values: Mapping[str, Any] = system.formulas.values(0.0)
        self.draft = Draft(system.name)
        self.start: list[int] = []
        self.units: dict[str, Unit] = {}
        self.leaves: dict[str, Callable[[View], Expr]] = {}
        self._ranks = 0

    def of_kind(self, kind: type[_Kind]) -> dict[str, _Kind]:
        return {name: own for name, own in (*self.events.items(), *self.dependencies.items()) if isinstance(own, kind)}

    def units_of(self, names: Iterable[str]) -> list[Unit]:
        return list(dict.fromkeys(self.units[name] for name in names))

    @functools.cached_property
    def view(self) -> View:
        """Ready once every leaf has been described."""
        view = View(self, {})
        for signal in self.order:
            view.evaluate(signal)
        return view

    def assuming(self, component: str) -> View:
        """How things would stand with one more component down."""
        changed = {self.system.wired.down[component]}
        view = View(self, self.view.known | dict.fromkeys(changed, ex.TRUE))
        for signal in self.order:
            if not changed.isdisjoint(self.system.children(signal)):
                changed.add(signal)
                view.evaluate(signal)
        return view

    def number(self, formula: Formula) -> float:
        return float(evaluate(formula, self.values))

    def variable(self, name: str, high: int, start: int = 0, labels: Sequence[str] = ()) -> Variable:
        self.start.append(start)
        return self.draft.add_variable(name, (0, high), labels=tuple(labels))

    def meets(self, requirement: str, names: Iterable[str]) -> Expr:
        """Whether enough of some components are sound."""
        units = self.units_of(names)

        def sound(kind: str) -> Expr:
            return ex.add(*(unit.count(SOUND) for unit in units if unit.component.type == kind))

        needs = alternatives(requirement, self.design.type_named, None)
        return ex.any_of(ex.all_of(ex.compare(">=", sound(k), ex.const(n)) for k, n in need.items()) for need in needs)

    def _applies(self, choice: Choice, shadow: Expr) -> Expr:
        if choice.when is None:
            return ex.TRUE if choice.when_down is None else self.view.down(choice.when_down)
        return shadow if choice.when == SHADOW else self.meets(choice.when, self.components)

    def cost_of(self, table: str, unit: Unit) -> Expr:
        """What the reward that is asked about charges for one of a unit's failures or repairs."""
        costs = self.design.rewards[self.system.reward].tables[table] if self.system.reward else {}
        return ex.const(self.number(costs.get(unit.members[0], 0.0)))

    def _add(self, rule: Rule, cost: Expr) -> None:
        if self.system.reward and (cost.stateful or cost.data):
            rule = replace(rule, costs=((self.system.reward, cost),))
        if len(self.draft.rules) >= limits.RULES:
            raise ModelError(f"it expands to more than {limits.RULES:,} rules")
        if not rule.guard.constant or rule.guard.data:
            self.draft.rules.append(rule)

    def timed(
        self,
        name: str,
        guard: Expr,
        timer: Timer,
        changes: Iterable[Assignment],
        speed: Expr = ex.ONE,
        shadow: Expr = ex.FALSE,
        cost: Expr = ex.ZERO,
    ) -> None:
        changes = tuple(changes)
        for choice in timer:
            applies = self._applies(choice, shadow)
            law = choice.law.timing(self.values)
            rate, delay = (1.0, law) if isinstance(law, Delay) else (law, None)
            if rate > 0:
                rated = ex.multiply(speed, ex.const(rate))
                self._add(Rule(name, ex.all_of([guard, applies]), Timing.SLOW, rated, changes, delay=delay), cost)
            guard = ex.all_of([guard, ex.logical_not(applies)])

    def rank(self, stage: Stage) -> int:
        """A priority below those that the stage has so far. Rules that share one compete by weight."""
        self._ranks += 1
        return stage * _STAGE - self._ranks

    def instant(
        self,
        name: str,
        rank: int,
        guard: Expr,
        changes: Iterable[Assignment],
        weight: Expr = ex.ONE,
        cost: Expr = ex.ZERO,
    ) -> None:
        if not weight.constant or weight.data > 0:
            self._add(immediate(name, rank, guard, changes, weight), cost)
