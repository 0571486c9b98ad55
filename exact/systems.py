"""Measures of a system of independent components, from its diagram."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from exact.diagrams.building import build
from exact.diagrams.diagram import Diagram
from exact.diagrams.enclosing import ROUNDING
from exact.networks import diagrams
from sysmodel.compile.kernel import Floats
from sysmodel.compile.workers import WorkerPool
from sysmodel.systems.laws import Chances
from sysmodel.systems.networks.network import Net
from sysmodel.systems.system import System

_COLUMNS = 512


class Importance(NamedTuple):
    birnbaum: float
    criticality: float
    fussell_vesely: float
    raw: float
    rrw: float


def diagram_of(system: System, most: int, pool: WorkerPool, modular: bool = True) -> Diagram:
    if not isinstance(net := system.structure, Net):
        return build(net, most, pool, modular)
    if not net.directed:
        return pool.run(lambda: diagrams.build(net, most, pool.checkpoint, modular))
    layout = pool.run(lambda: diagrams.directed_order(net))
    return build(replace(system.circuit, layout=layout), most, pool, modular)


def relative_error(system: System) -> float:
    """Each level rounds a product and a sum, and takes in one law's rounding, which its exponent can magnify."""
    return ROUNDING * (len(system.components) + 16) * (30 if system.timed else 1)


def mean_life(system: System, diagram: Diagram, checkpoint: Callable[[], None]) -> tuple[float, float]:
    """The integral of R(t), by the trapezoid rule in log t, and an estimate of its error."""

    def integrand(logs: Floats) -> Floats:
        checkpoint()
        parts = np.array_split(np.exp(logs), len(logs) // _COLUMNS + 1)
        return np.concatenate([times * diagram.totals(system.chances(times)).up for times in parts])

    if diagram.totals(system.chances(math.inf)).up[0] > 0:
        return math.inf, 0.0
    coarse = np.arange(-300.0, 688.0, 4.0)
    values = integrand(coarse)
    if not values.any():
        return 0.0, 0.0
    matters = coarse[values > 1e-18 * values.max()]
    step, logs = 1.0, np.arange(matters[0] - 4, matters[-1] + 5)
    total, changes = float(integrand(logs).sum()), [math.inf, math.inf]
    while max(changes[-2:]) > 1e-12 * total and len(logs) < 2**17:
        middles = logs + step / 2
        finer = total / 2 + float(integrand(middles).sum()) * step / 2
        changes.append(abs(finer - total))
        total, step, logs = finer, step / 2, np.concatenate([logs, middles])
    return total, max(changes[-2:]) + total * relative_error(system)


def importance(diagram: Diagram, chances: Chances, checkpoint: Callable[[], None]) -> list[Importance]:
    """From the system's probability with each component forced down and forced up, for one column of chances."""
    whole, count, found = float(diagram.totals(chances).down[0]), len(chances.down), []
    for first in range(0, count, _COLUMNS // 2):
        checkpoint()
        members = np.arange(first, min(first + _COLUMNS // 2, count))
        down, up = (np.repeat(array, 2 * len(members), axis=1) for array in chances[:2])
        columns = 2 * np.arange(len(members))
        down[members, columns] = up[members, columns + 1] = 1.0
        up[members, columns] = down[members, columns + 1] = 0.0
        forced = diagram.totals(Chances(down, up, np.zeros_like(up))).down
        with np.errstate(all="ignore"):
            birnbaum, chance = forced[::2] - forced[1::2], chances.down[members, 0]
            rows = (
                birnbaum,
                birnbaum * chance / whole,
                chance * forced[::2] / whole,
                forced[::2] / whole,
                whole / forced[1::2],
            )
        found += [Importance(*row) for row in np.column_stack(rows).tolist()]
    return found
