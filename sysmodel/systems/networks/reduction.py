"""Series and parallel reductions: each replaces two variables by one, which is their OR or their AND."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sysmodel.systems.laws import Chances
from sysmodel.systems.networks.network import PERFECT, Arc, Net

_MEMBERS_NAMED = 4


class Part(NamedTuple):
    """Part i is the variable after the net's own and the earlier parts."""

    series: bool
    a: int
    b: int


@dataclass(frozen=True)
class Reduced:
    net: Net
    parts: list[Part]

    def extended(self, chances: Chances) -> tuple[np.ndarray, np.ndarray]:
        """The chances of being down and up, of the variables and then the parts."""
        down, up = (np.concatenate([own, np.zeros((len(self.parts), own.shape[1]))]) for own in chances[:2])
        for i, (series, a, b) in enumerate(self.parts, len(chances.down)):
            either, both = (down, up) if series else (up, down)
            either[i], both[i] = either[a] + both[a] * either[b], both[a] * both[b]
        return down, up

    def name(self, variable: int, names: Sequence[str]) -> str:
        """A part by its first few members."""
        if variable < len(names):
            return names[variable]
        series = self.parts[variable - len(names)].series
        pending = [variable]
        found = list[str]()
        while pending and len(found) < _MEMBERS_NAMED:
            if (own := pending.pop()) >= len(names) and (part := self.parts[own - len(names)]).series == series:
                pending += [part.b, part.a]
            else:
                found.append(names[own] if own < len(names) else "...")
        if pending:
            found.append("...")
        return f"({(' or ' if series else ' and ').join(found)})"


def reduced(net: Net) -> Reduced:
    """Nodes that are no terminal go if they have two neighbours or fewer. A directed net stays as it is."""
    parts: list[Part] = []
    if net.directed:
        return Reduced(net, parts)
    near: list[dict[int, int]] = [{} for _ in net.nodes]

    def joined(series: bool, a: int, b: int) -> int:
        if PERFECT in (a, b):
            return max(a, b) if series else PERFECT
        parts.append(Part(series, a, b))
        return net.variables + len(parts) - 1

    def link(a: int, b: int, variable: int) -> None:
        near[a][b] = near[b][a] = joined(False, near[a][b], variable) if b in near[a] else variable

    for a, b, variable, _ in net.arcs:
        link(a, b, variable)
    terminals = set(net.terminals)
    pending = list(range(len(near)))
    while pending:
        if (node := pending.pop()) not in terminals and 0 < len(near[node]) <= 2:
            own, near[node] = near[node], {}
            for other in own:
                del near[other][node]
            if len(own) == 2:
                (a, first), (b, second) = own.items()
                link(a, b, joined(True, joined(True, first, net.nodes[node]), second))
            pending += own
    number = {node: i for i, node in enumerate(node for node in range(len(near)) if near[node] or node in terminals)}
    arcs = [Arc(number[a], number[b], variable) for a in number for b, variable in near[a].items() if a < b]
    kept = Net(
        [net.nodes[node] for node in number], arcs, [number[node] for node in net.terminals], net.variables + len(parts)
    )
    return Reduced(kept, parts)
