"""A system that is one network, as the sampler sees it: after its series and parallel reductions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sysmodel.systems.laws import Chances
from sysmodel.systems.networks.network import PERFECT, Net
from sysmodel.systems.networks.reduction import reduced
from sysmodel.systems.system import System


class ReducedSystem:
    """Its components are the variables that the reduced net still has."""

    def __init__(self, system: System, net: Net) -> None:
        self._system, self._reduced = system, reduced(net)
        net, names = self._reduced.net, list(system.components)
        self._used = sorted({*net.nodes, *(arc.variable for arc in net.arcs)} - {PERFECT})
        number = {PERFECT: PERFECT} | {variable: i for i, variable in enumerate(self._used)}
        arcs = [arc._replace(variable=number[arc.variable]) for arc in net.arcs]
        self.structure = Net([number[variable] for variable in net.nodes], arcs, net.terminals, len(self._used))
        self.components = [self._reduced.name(variable, names) for variable in self._used]

    def chances(self, time: Any, fixed: Mapping[str, Any] | None = None) -> Chances:
        down, up = (own[self._used] for own in self._reduced.extended(self._system.chances(time, fixed)))
        return Chances(np.minimum(down, 1.0), up, np.zeros_like(up))
