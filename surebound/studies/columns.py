"""An exact sweep of a system: one diagram, evaluated at many points at once."""

import contextlib
import itertools

import numpy as np

from exact.systems import diagram_of
from surebound.engines.diagrams import snapshots
from surebound.inputs.cases import Case
from surebound.studies.batches import Answer
from surebound.studies.designs import TIME
from surebound.studies.driver import Driver
from sysmodel import limits
from sysmodel.compile.workers import Stopped, WorkerPool
from sysmodel.errors import ModelError, SureboundError
from sysmodel.measures import MTTF
from sysmodel.rules.model import RuleModel

_CELLS = 2**21


def solve_by_columns(driver: Driver, workers: int) -> None:
    """Whatever this cannot do is left waiting, to be solved, or to fail, a point at a time."""
    waiting = sorted(driver.waiting(0.0), key=lambda point: (point.pick, list(point.values)))
    for (_, names), group in itertools.groupby(waiting, lambda point: (point.pick, list(point.values))):
        points = list(group)
        pool = WorkerPool(workers, driver.left)
        with contextlib.suppress(SureboundError, Stopped):
            first = driver.plan.case(points[0])
            system = first.source
            if isinstance(system, RuleModel) or callable(system) or first.measure == MTTF or len(points) < 3:
                continue
            varied = [name for name in names if name != TIME]
            spellings = {name.upper(): name for name in system.parameters}
            if len(spellings) < len(system.parameters) or not all(name.upper() in spellings for name in varied):
                continue
            diagram = diagram_of(system, limits.DIAGRAM_NODES, pool)
            driver.store.warn((found.code, found.message) for found in first.notices)
            size = max(_CELLS // (len(system.components) + 1), 1)
            for part in (points[start : start + size] for start in range(0, len(points), size)):
                pool.checkpoint()
                listed = [
                    Case(
                        system,
                        first.measure,
                        None if first.time is None else float(p.values.get(TIME, first.time)),
                        first.parameters | {n: p.values[n] for n in varied},
                    )
                    for p in part
                ]
                fixed = {spellings[name.upper()]: np.array([p.values[name] for p in part], float) for name in varied}
                with contextlib.suppress(ModelError):
                    for point, entry in zip(part, snapshots(system, diagram, listed, fixed), strict=True):
                        driver.record(Answer(point.number, entry, None), 0.0)
        if pool.reason == "interrupted":
            raise KeyboardInterrupt
