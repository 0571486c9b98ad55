"""The verb `network`."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

from surebound.engines.job import DEFAULT_SECONDS, Job, Progress
from surebound.inputs.models import Case, ModelLike, Reading, Settings, Times, cases, source_of
from surebound.results.entries import CutSet, NetworkSummary, Results, Shape
from sysmodel import measures
from sysmodel.errors import LimitError, Location, ModelError, notice
from sysmodel.readers.formats import DesignSource
from sysmodel.systems.networks.network import Net, Network

if TYPE_CHECKING:
    from surebound.engines.graph_metrics import Measured
    from sysmodel.compile.workers import WorkerPool
    from sysmodel.systems.system import System

_ASSUMED_FAILURE = 1e-3
_WORK = 2 * 10**8  # a diagram's nodes times its components; past this, importance comes from the likeliest cuts
_SHOWN_CUTS = 10
_STAGE_SECONDS = 3.0


def network(
    model: ModelLike,
    *,
    time: Times = None,
    set: Settings = None,
    measure: str = measures.UNRELIABILITY,
    max_seconds: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Results[NetworkSummary]:
    """A network's structural measures, its weak links, and the same again as worst-case faults accumulate."""
    source, settings = source_of(model, **reading), dict(set or {})
    job: Job[NetworkSummary] = Job("network", source.name, workers, max_seconds, 5 * DEFAULT_SECONDS, progress)
    parameters = source.fixed(settings).parameters if isinstance(source, DesignSource) else {}
    if assumed := any(parameter.missing for parameter in parameters.values()):
        settings["link_failure"] = _ASSUMED_FAILURE
        job.warn(
            [
                notice(
                    "no-data", f"links with no failure data are ranked as if each failed with chance {_ASSUMED_FAILURE}"
                )
            ]
        )
    listed = cases(source, time, settings, measure)
    if measure == measures.MTTF or not all(isinstance(getattr(case.source, "structure", None), Net) for case in listed):
        hint = "With repair, give --measure steady-unavailability or unavailability."
        raise ModelError("this needs one network of independent parts, at one moment", Location(source.name), hint)
    return job.run(listed, lambda _, case, pool: [_Survey(job, case, pool, assumed).summary()])


@dataclass
class _Survey:
    job: Job[Any]
    case: Case
    pool: "WorkerPool"
    assumed: bool

    def __post_init__(self) -> None:
        system: Any = self.case.model
        self.system: System = system
        self.net: Net = system.structure
        self.network: Network = system.design.events[system.top]

    def _interval(self, network: Network) -> tuple[float, float] | None:
        from surebound.verbs.bounds import BoundOptions, bound_case
        from sysmodel.systems.building import systems

        if self.assumed:
            return None
        design, end = self.system.design, self.pool.deadline
        (system,) = systems(replace(design, events=design.events | {self.system.top: network}))
        self.pool.renew(min(_STAGE_SECONDS, self.pool.remaining))
        try:
            found = bound_case(self.job.quiet(), replace(self.case, source=system), BoundOptions(1e-4), self.pool)  # type: ignore[arg-type]
        except LimitError:
            return None
        finally:
            self.pool.resume(end)
        return found.lower, found.upper

    def _measured(self, network: Network, lost: list[str]) -> "Measured":
        from surebound.engines.graph_metrics import measured

        return measured(network, lost, self._interval(network), self.pool.checkpoint)

    def _weak_links(self) -> tuple[dict[str, float], list[CutSet]]:
        from exact import systems
        from mc.static.flows import likeliest

        system, pool, names = self.system, self.pool, list(self.system.components)
        chances, shares = system.chances(self.case.moment), [0.0] * len(names)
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
            ((n, max(x, 0.0) if x == x else 0.0) for n, x in zip(names, shares, strict=True) if n in links),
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

    def _link_faults(self, found: "Measured", importance: dict[str, float]) -> Iterator[Shape]:
        network = self.network
        while len(found.link_cut) > 1:
            worst = max(found.link_cut, key=lambda link: importance.get(link.part or "", 0.0))
            place = network.links.index(worst)
            network = replace(network, links=network.links[:place] + network.links[place + 1 :])
            found = self._measured(network, [*found.shape.lost, worst.part or f"{worst.a}--{worst.b}"])
            yield found.shape

    def _node_faults(self, found: "Measured") -> Iterator[Shape]:
        network = self.network
        while len(found.node_cut) > 1:
            worst, (sources, terminals) = found.node_cut[0], network.ends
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
        from surebound.engines.graph_metrics import problem
        from sysmodel.compile.workers import Stopped

        self.job.warn(self.case.notices)
        self.job.progress("measuring", 0, 0)
        try:
            found, (importance, cuts) = self._measured(self.network, []), self._weak_links()
            faults = list(self._link_faults(found, importance)), list(self._node_faults(found))
        except Stopped:
            if self.pool.reason == "interrupted":
                raise KeyboardInterrupt from None
            raise LimitError("the time ran out", Location(self.case.name), "Raise --max-seconds.") from None
        about = self.case.measure, self.case.time, self.case.parameters, "network", self.job.seconds
        return NetworkSummary(*about, problem(self.network), found.shape, *faults, importance, cuts, self.network)
