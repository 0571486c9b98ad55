"""The engine that solves a system of independent components exactly, by a binary decision diagram."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from exact import systems
from exact.diagrams.cut_sets import cut_sets
from exact.diagrams.diagram import Diagram
from exact.polynomials import expansions, source_code
from surebound.engines.job import Job
from surebound.engines.settings import ExactOptions
from surebound.files import write_file
from surebound.inputs.cases import Case
from surebound.results.entries import CutSet, CutSets, Exact, Importance
from sysmodel import measures
from sysmodel.compile.workers import WorkerPool
from sysmodel.errors import LimitError, notice
from sysmodel.systems.system import System

_SHOWN_CUTS = 10


def _entry(case: Case, diagram: Diagram, value: float, error: float, rate: float) -> Exact:
    interval = (value - error, value + error if case.measure == measures.MTTF else min(value + error, 1.0))
    figures = (value, error, interval, len(diagram.nodes), rate if math.isfinite(rate) else None)
    mtbf = 1 / rate if case.measure == measures.STEADY and rate > 0 else None
    return Exact(case.measure, case.time, case.parameters, "decision diagram", 0.0, *figures, mtbf=mtbf)


def snapshots(
    system: System, diagram: Diagram, group: Sequence[Case], fixed: Mapping[str, Any] | None = None
) -> list[Exact]:
    """The chance of being down in each case. `fixed` has a column of values for each parameter that differs."""
    totals = diagram.totals(system.chances(np.array([case.moment for case in group]), fixed))
    defined = system.timed and system.coherent and not system.free_form
    error = systems.relative_error(system)
    rows = zip(group, np.minimum(totals.down, 1.0).tolist(), totals.frequency.tolist(), strict=True)
    return [_entry(case, diagram, value, value * error, rate if defined else math.nan) for case, value, rate in rows]


@dataclass
class _Solver:
    job: Job[Any]
    system: System
    options: ExactOptions
    pool: WorkerPool

    def __post_init__(self) -> None:
        options = self.options
        modular = not (options.polynomial or options.cut_sets or options.export)
        self.diagram: Diagram = systems.diagram_of(self.system, options.max_nodes, self.pool, modular)

    def values(self, group: Sequence[Case]) -> list[Exact]:
        system = self.system
        if group[0].measure == measures.MTTF:
            life, error = self.pool.run(lambda: systems.mean_life(system, self.diagram, self.pool.checkpoint))
            if life == math.inf:
                self.job.warn([measures.NEVER_FAILS])
            entries = [_entry(group[0], self.diagram, life, error, math.nan)]
        else:
            entries = self.pool.run(lambda: snapshots(system, self.diagram, group))
        return [replace(entry, seconds=self.job.seconds / len(group)) for entry in entries]

    def _expand(self, by_type: bool) -> expansions.Expansion:
        return self.pool.run(lambda: expansions.expand(self.system, self.diagram, by_type, self.pool.checkpoint))

    def polynomials(self) -> dict[str, Any]:
        by_type = self._expand(by_type=True)
        found: dict[str, Any] = {"polynomial": by_type.text(), "symbols": by_type.symbols}
        found["disjoint_products"] = expansions.disjoint_products(self.system, self.diagram)
        try:
            by_component = self._expand(by_type=False)
        except LimitError:
            self.job.warn(
                [notice("polynomial", "the polynomial by component is too large, so only that by type is given")]
            )
            return found
        return {**found, "component_polynomial": by_component.text(), "component_symbols": by_component.symbols}

    def export(self, path: Path) -> None:
        if (extension := path.suffix.lower()) in source_code.EXTENSIONS:
            write_file(path, source_code.source_code(self.system, self.diagram, extension))
        else:
            expansion = self._expand(by_type=True)
            write_file(path, (expansion.latex() if extension == ".tex" else expansion.text()) + "\n")

    def details(self, case: Case) -> dict[str, Any]:
        """What depends on the components' probabilities at one time."""
        system = self.system
        options = self.options
        pool = self.pool
        names = list(system.components)
        chances = system.chances(case.moment)
        found: dict[str, Any] = {}
        if options.importance:
            rows = pool.run(lambda: systems.importance(self.diagram, chances, pool.checkpoint))
            ranked = sorted(zip(names, rows, strict=True), key=lambda pair: -np.nan_to_num(abs(pair[1].criticality)))
            found["importance"] = {name: Importance(*row) for name, row in ranked}
        if options.cut_sets:
            coherent = system.coherent
            down = chances.down[:, 0]
            counts, likeliest = pool.run(
                lambda: cut_sets(self.diagram, coherent, down, _SHOWN_CUTS, options.max_nodes, pool)
            )
            found["cut_sets"] = CutSets(counts, [CutSet([names[i] for i in cut], chance) for cut, chance in likeliest])
        return found


def solve(job: Job[Any], group: Sequence[Case], options: ExactOptions, pool: WorkerPool) -> list[Exact]:
    job.progress("solving", 0, 0)
    solver = _Solver(job, group[0].system, options, pool)
    entries = solver.values(group)
    if options.export:
        solver.export(options.export)
    shared = solver.polynomials() if options.polynomial else {}
    if not (shared or options.importance or options.cut_sets):
        return entries
    return [replace(entry, **shared, **solver.details(case)) for entry, case in zip(entries, group, strict=True)]
