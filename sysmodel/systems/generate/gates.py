"""Dynamic fault tree gates: priority gates, and spare gates with the dormancy of their spares."""

import functools
from collections import defaultdict
from itertools import pairwise

from sysmodel.errors import ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Variable
from sysmodel.systems.design import Gate
from sysmodel.systems.generate.maker import Maker, Stage, View
from sysmodel.systems.generate.units import equals, put
from sysmodel.systems.spares import Module, cone

OPEN, SAFE, LATCHED = range(3)  # a priority gate is undecided, fail-safe, or failed for good


def refuse_recovery(maker: Maker, name: str, what: str, leaves: list[str]) -> None:
    """For what is defined only where failures last."""
    system = maker.system
    if not maker.monotone and not all(system.monotone(own) for own in system.sets if not set(own).isdisjoint(leaves)):
        message = f"{name}: {what} is not supported together with repair, recovery or negation"
        raise ModelError(message, (maker.events.get(name) or maker.dependencies[name]).where)


class Gates:
    def __init__(self, maker: Maker) -> None:
        self._maker = maker
        self.gates = maker.of_kind(Gate)
        self.variables: dict[str, Variable] = {}
        self.users: dict[str, list[tuple[str, int]]] = defaultdict(list)  # for each spare, its gates and its place
        for name, gate in self.gates.items():
            if gate.op == "spare":
                self.variables[name] = maker.variable(f"{name} uses", len(gate.inputs), 0, (*gate.inputs, "none"))
                for place, part in enumerate(gate.inputs):
                    self.users[part].append((name, place))
            else:
                refuse_recovery(maker, name, gate.op, [name])
                labels = ("open", "safe", "failed") if gate.op == "exclusive_por" else ("open", "safe")
                self.variables[name] = maker.variable(name, len(labels) - 1, OPEN, labels)
            maker.leaves[name] = functools.partial(self._down, name)
        self._modules = [module for module in maker.system.modules if module.heads[0] in self.users]
        self._module_of = {name: module for module in self._modules for name in module.elements}
        self._claimed: dict[str, Expr] = {}

    def is_(self, name: str, value: int) -> Expr:
        return equals(ex.state(self.variables[name]), value)

    def _unavailable(self, name: str, view: View) -> list[Expr]:
        return [
            ex.any_of(
                [view.down(part), *(self.is_(other, place) for other, place in self.users[part] if other != name)]
            )
            for part in self.gates[name].inputs
        ]

    def _down(self, name: str, view: View) -> Expr:
        gate = self.gates[name]
        if gate.op == "spare":
            return ex.all_of(self._unavailable(name, view))
        first, *others = map(view.down, gate.inputs)
        rest = ex.all_of(others) if gate.op == "pand" else ex.TRUE
        if gate.op == "exclusive_por":
            rest = ex.any_of([self.is_(name, LATCHED), ex.logical_not(ex.any_of(others))])
        return ex.all_of([ex.logical_not(self.is_(name, SAFE)), first, rest])

    def _claim(self, name: str) -> None:
        """When what it uses is lost, a gate takes the first input that is available."""
        maker = self._maker
        variable = self.variables[name]
        unavailable = self._unavailable(name, self._maker.view)
        wanted = ex.count(ex.all_of(unavailable[: i + 1]) for i in range(len(unavailable)))
        lost = ex.select([*unavailable, ex.logical_not(maker.view.down(name))], ex.state(variable))
        maker.instant(f"{name} switches", maker.rank(Stage.GATES), lost, [put(variable, wanted)])

    def _order(self, name: str) -> None:
        maker, gate, variable = self._maker, self.gates[name], self.variables[name]
        inputs = list(map(maker.view.down, gate.inputs))
        pairs = pairwise(inputs) if gate.op == "pand" else ((inputs[0], other) for other in inputs[1:])
        early = ex.any_of(ex.all_of([later, ex.logical_not(earlier)]) for earlier, later in pairs)
        steps = [(ex.any_of(inputs[1:]), SAFE), (inputs[0], LATCHED)] if gate.op == "exclusive_por" else [(early, SAFE)]
        for guard, value in steps:
            words = f"{name} is {variable.labels[value]}"
            maker.instant(
                words, maker.rank(Stage.GATES), ex.all_of([self.is_(name, OPEN), guard]), [put(variable, value)]
            )

    def add_rules(self) -> None:
        """Lower gates settle first, so that failures in one step count as simultaneous."""
        names = {self._maker.system.wired.down[name]: name for name in self.gates}
        for name in (names[signal] for signal in self._maker.order if signal in names):
            (self._claim if self.gates[name].op == "spare" else self._order)(name)

    @functools.cached_property
    def exposed(self) -> set[str]:
        """The heads of modules with a part that matters to more than the spare gates above it."""
        maker = self._maker
        watched = set(maker.system.leaves_of(maker.system.in_order(maker.watched)))

        def exposed(module: Module) -> bool:
            outside = not set(module.elements) <= cone(maker.design, module.heads[:1])
            return outside or len(module.heads) > 1 or not watched.isdisjoint(module.elements)

        return {head for module in self._modules if exposed(module) for head in module.heads}

    def _in_use(self, head: str) -> Expr:
        """Once claimed by an active gate, a module stays active even after its head has failed."""
        if head not in self._claimed:
            maker, elements = self._maker, self._module_of[head].elements
            self._claimed[head] = ex.FALSE  # a module cannot activate itself
            used = ex.any_of(ex.all_of([self.is_(name, place), self.active(name)]) for name, place in self.users[head])
            if (
                maker.monotone
                and len(elements) > 1
                and (head in self.exposed or not self.gates.keys().isdisjoint(elements))
            ):
                latch = maker.variable(f"{head} is active", 1)
                guard = ex.all_of([used, equals(ex.state(latch), 0)])
                maker.instant(f"{head} is activated", maker.rank(Stage.FAULTS), guard, [put(latch, 1)])
                used = ex.any_of([used, equals(ex.state(latch), 1)])
            self._claimed[head] = used
        return self._claimed[head]

    def active(self, name: str) -> Expr:
        if (module := self._module_of.get(name)) is None:
            return ex.TRUE
        heads = [head for head in module.heads if len(module.heads) == 1 or name in cone(self._maker.design, [head])]
        return ex.any_of(map(self._in_use, heads)) if heads else ex.TRUE
