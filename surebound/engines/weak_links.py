"""What `network` finds: a network's weak links, and how its measures worsen as the worst faults accumulate."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from exact import systems
from mc.static.flows import likeliest
from surebound.engines import table
from surebound.engines.graph_metrics import Measured, measured, problem
from surebound.engines.job import Job
from surebound.engines.settings import BoundOptions
from surebound.inputs.cases import Case
from surebound.results.entries import CutSet, NetworkSummary, Shape
from sysmodel.compile.workers import Stopped, WorkerPool
from sysmodel.errors import LimitError, Location, notice
from sysmodel.systems import building
from sysmodel.systems.networks.network import Net, Network
from sysmodel.systems.system import System

_WORK = 2 * 10**8  # a diagram's nodes times its components; past this, importance comes from the likeliest cuts
_SHOWN_CUTS = 10
_STAGE_SECONDS, _STAGE_WIDTH = 3.0, 1e-4  # of the bounds after each fault


@dataclass
class Survey:
    """If the failure data are `assumed`, links are ranked but the measure is not given."""

    job: Job[Any]
    case: Case
    pool: WorkerPool
    assumed: bool

    def __post_init__(self) -> None:
        system: Any = self.case.model
        self.system: System = system
        self.net: Net = system.structure
        self.network: Network = system.design.events[system.top]

    def _interval(self, network: Network) -> tuple[float, float] | None:
        if self.assumed:
            return None
        design = self.system.design
        end = self.pool.deadline
        (system,) = building.systems(replace(design, events=design.events | {self.system.top: network}))
        case = replace(self.case, source=system)  # type: ignore[arg-type]
        self.pool.renew(min(_STAGE_SECONDS, self.pool.remaining))
        try:
            (found,) = table.solve(table.BOUNDS, self.job.quiet(), [case], BoundOptions(_STAGE_WIDTH), self.pool)
        except LimitError:
            return None
        finally:
            self.pool.resume(end)
        return found.lower, found.upper

    def _measured(self, network: Network, lost: list[str]) -> Measured:
        return measured(network, lost, self._interval(network), self.pool.checkpoint)

    def _weak_links(self) -> tuple[dict[str, float], list[CutSet]]:
        system = self.system
        pool = self.pool
        names = list(self.system.components)
        chances = system.chances(self.case.moment)
        shares = [0.0] * len(names)
        found = pool.run(lambda: likeliest(self.net, chances.down[:, 0], pool.checkpoint))
        cuts = [found.cuts.members[a:b].tolist() for a, b in itertools.pairwise(found.cuts.starts)]
        try:
            diagram = systems.diagram_of(system, max(_WORK // len(names), 16), pool)
            shares = [
                own.criticality for own in pool.run(lambda: systems.importance(diagram, chances, pool.checkpoint))
            ]
        except LimitError:
            self.job.warn([notice("approximate", f"importance comes from the {len(cuts):,} likeliest cuts alone")])
            weights = [math.exp(log - found.logs[0]) for log in found.logs]
            total = sum(weights)
            for cut, weight in zip(cuts, weights, strict=True):
                for variable in cut:
                    shares[variable] += weight / total
        links = {link.part for link in self.network.links}
        ranked = sorted(
            ((n, max(x, 0.0) if not math.isnan(x) else 0.0) for n, x in zip(names, shares, strict=True) if n in links),
            key=lambda pair: -pair[1],
        )
        least = (
            pair
            for pair in zip(cuts, found.logs, strict=True)
            if all(self.net.works(frozenset(pair[0]) - {x}) for x in pair[0])
        )
        return dict(ranked), [
            CutSet([names[x] for x in cut], math.exp(log)) for cut, log in itertools.islice(least, _SHOWN_CUTS)
        ]

    def _link_faults(self, found: Measured, importance: dict[str, float]) -> Iterator[Shape]:
        network = self.network
        while len(found.link_cut) > 1:
            worst = max(found.link_cut, key=lambda link: importance.get(link.part or "", 0.0))
            place = network.links.index(worst)
            network = replace(network, links=network.links[:place] + network.links[place + 1 :])
            found = self._measured(network, [*found.shape.lost, worst.part or f"{worst.a}--{worst.b}"])
            yield found.shape

    def _node_faults(self, found: Measured) -> Iterator[Shape]:
        network = self.network
        while len(found.node_cut) > 1:
            worst = found.node_cut[0]
            (sources, terminals) = network.ends
            network = replace(
                network,
                nodes={node: part for node, part in network.nodes.items() if node != worst},
                links=tuple(link for link in network.links if worst not in link[:2]),
                terminals=tuple(node for node in terminals if node != worst),
                sources=tuple(node for node in sources if node != worst),
            )
            found = self._measured(network, [*found.shape.lost, self.network.title(worst)])
            yield found.shape

    def summary(self) -> NetworkSummary:
        self.job.warn(self.case.notices)
        self.job.progress("measuring", 0, 0)
        try:
            found = self._measured(self.network, [])
            (importance, cuts) = self._weak_links()
            faults = list(self._link_faults(found, importance)), list(self._node_faults(found))
        except Stopped:
            if self.pool.reason == "interrupted":
                raise KeyboardInterrupt from None
            raise LimitError("the time ran out", Location(self.case.name), "Raise --max-seconds.") from None
        about = self.case.measure, self.case.time, self.case.parameters, "network", self.job.seconds
        return NetworkSummary(*about, problem(self.network), found.shape, *faults, importance, cuts, self.network)
