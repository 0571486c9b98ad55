"""System: one top event of a Design, as a circuit over components with laws."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sysmodel.errors import Location, ModelError, Notice
from sysmodel.systems import laws
from sysmodel.systems.circuit import Circuit, Wiring
from sysmodel.systems.design import Component, Design
from sysmodel.systems.formulas import TIME, Parameters
from sysmodel.systems.laws import Chances, Law
from sysmodel.systems.networks.gates import connected, sweep_order
from sysmodel.systems.networks.network import Net


@dataclass(frozen=True, eq=False)
class TopEvent:
    """One top event of a design."""

    design: Design
    top: str
    formulas: Parameters
    point: Mapping[str, Any]
    notices: tuple[Notice, ...]

    @property
    def name(self) -> str:
        return self.design.name

    @property
    def time(self) -> float | None:
        return self.design.time

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter that does not depend on the time."""
        values = self.formulas.values(np.nan)
        return {name: float(value) for name, value in values.items() if np.isfinite(value)}


@dataclass(frozen=True, eq=False)
class System(TopEvent):
    """Independent components. `components` holds those that the top event depends on, in the structure's order."""

    structure: Circuit | Net
    components: Mapping[str, Component]

    @cached_property
    def circuit(self) -> Circuit:
        if isinstance(net := self.structure, Circuit):
            return net
        wiring = Wiring(net.variables)
        return wiring.finish(-connected(wiring, net, list(map(wiring.down, range(net.variables)))), sweep_order(net))

    @property
    def coherent(self) -> bool:
        return isinstance(self.structure, Net) or self.structure.coherent

    @cached_property
    def laws(self) -> dict[Law, list[int]]:
        """Each distinct law, and the components that have it."""
        found = defaultdict(list)
        for i, component in enumerate(self.components.values()):
            found[component.law].append(i)
        return dict(found)

    @cached_property
    def repairable(self) -> bool:
        return any(law.kind == laws.REPAIRABLE for law in self.laws)

    @cached_property
    def free_form(self) -> bool:
        """Whether some law is only a formula of the time, with no lifetime behind it."""
        return self.formulas.depends((arg for law in self.laws for arg in law.args), [TIME])

    @cached_property
    def timed(self) -> bool:
        return self.free_form or any(law.kind != laws.FIXED for law in self.laws)

    def chances(self, time: Any, fixed: Mapping[str, Any] | None = None) -> Chances:
        """Arrays of (components, points), for a time and parameter values that broadcast to one axis."""
        values = self.formulas.values(time, fixed)
        points = np.broadcast(np.zeros(1), time, *(fixed or {}).values()).size
        found = np.empty((3, len(self.components), points))
        for law, members in self.laws.items():
            try:
                for array, numbers in zip(found, law.chances(values), strict=True):
                    array[members] = numbers
            except ModelError as error:
                name = list(self.components)[members[0]]
                raise ModelError(
                    f"{name}: {error.message}", self.components[name].where or Location(self.name)
                ) from None
        return Chances(*found)
