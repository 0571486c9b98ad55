"""The engine that bounds an undirected network, by a truncated frontier sweep, and gives Valdivia's approximations."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from exact.diagrams.enclosing import Enclosure
from exact.networks.enclosing import enclose
from exact.networks.hierarchy import approximate
from surebound.engines.diagram_bounds import entry_of
from surebound.engines.job import Job
from surebound.engines.settings import BoundOptions
from surebound.inputs.cases import Case
from surebound.results.entries import Approximation, Bounds
from sysmodel.compile.workers import Stopped, WorkerPool
from sysmodel.systems.networks.network import Net


def solve(job: Job[Any], group: Sequence[Case], options: BoundOptions, pool: WorkerPool) -> list[Bounds]:
    (case,) = group
    net = case.system.structure
    chances = case.system.chances(case.moment)
    assert isinstance(net, Net)
    limits = (options.max_nodes, pool.checkpoint)
    found = Enclosure()
    approximations = {}

    def work() -> None:
        nonlocal found
        found = enclose(net, chances, options.prune, options.depth, options.width, *limits)
        for name in ("IHRM", "KHRM") if options.hierarchy else ():
            value = approximate(net, chances, options.hierarchy or 0, name == "IHRM", *limits)
            approximations[name] = Approximation(value, upper_bound=len(net.terminals) == len(net.nodes))

    job.progress("bounding", 0, 0)
    with contextlib.suppress(Stopped):
        pool.run(work)
    return [replace(entry_of(job, case, found, "truncated frontier", pool), approximations=approximations or None)]
