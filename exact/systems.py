"""Measures of a system of independent components, from its diagram."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from exact.diagrams.building import build
from exact.diagrams.diagram import Diagram
from exact.diagrams.enclosing import rounding_error
from exact.networks import diagrams
from sysmodel.compile.kernel import Floats
from sysmodel.compile.workers import WorkerPool
from sysmodel.systems.laws import Chances
from sysmodel.systems.networks.network import Net
from sysmodel.systems.system import System

_COLUMNS = 512  # sets of chances that are evaluated together
_LAW_ROUNDING = 30  # how much a lifetime law's exponent may magnify rounding
_LOG_TIMES = (-300.0, 688.0)  # the range of log t that is searched for the integrand; exp(688) is near 1e299
_NEGLIGIBLE = 1e-18  # of the integrand's peak
_SETTLED = 1e-12  # the step is halved until two relative changes are below this
_MOST_POINTS = 2**17


class Importance(NamedTuple):
    """For a component that is down with the chance q, in a system that is down with Q: Q1 if it is down, else Q0."""

    birnbaum: float  # Q1 - Q0
    criticality: float  # (Q1 - Q0) q / Q
    fussell_vesely: float  # q Q1 / Q
    raw: float  # risk achievement worth, Q1 / Q
    rrw: float  # risk reduction worth, Q / Q0


def diagram_of(system: System, most: int, pool: WorkerPool, modular: bool = True) -> Diagram:
    if not isinstance(net := system.structure, Net):
        return build(net, most, pool, modular)
    if not net.directed:
        return pool.run(lambda: diagrams.build(net, most, pool.checkpoint, modular))
    layout = pool.run(lambda: diagrams.directed_order(net))
    return build(replace(system.circuit, layout=layout), most, pool, modular)


def relative_error(system: System) -> float:
    """Each level rounds a product and a sum, and takes in one law's rounding, which its exponent can magnify."""
    return rounding_error(len(system.components)) * (_LAW_ROUNDING if system.timed else 1)


def mean_life(system: System, diagram: Diagram, checkpoint: Callable[[], None]) -> tuple[float, float]:
    """The integral of R(t), by the trapezoid rule in log t, and an estimate of its error."""

    def integrand(logs: Floats) -> Floats:
        checkpoint()
        parts = np.array_split(np.exp(logs), len(logs) // _COLUMNS + 1)
        return np.concatenate([times * diagram.totals(system.chances(times)).up for times in parts])

    if diagram.totals(system.chances(math.inf)).up[0] > 0:
        return math.inf, 0.0
    coarse = np.arange(*_LOG_TIMES, 4.0)
    values = integrand(coarse)
    if not values.any():
        return 0.0, 0.0
    matters = coarse[values > _NEGLIGIBLE * values.max()]
    step = 1.0
    logs = np.arange(matters[0] - 4, matters[-1] + 5)
    total = float(integrand(logs).sum())
    changes = [math.inf, math.inf]
    while max(changes[-2:]) > _SETTLED * total and len(logs) < _MOST_POINTS:
        middles = logs + step / 2
        finer = total / 2 + float(integrand(middles).sum()) * step / 2
        changes.append(abs(finer - total))
        total = finer
        step = step / 2
        logs = np.concatenate([logs, middles])
    return total, max(changes[-2:]) + total * relative_error(system)


def importance(diagram: Diagram, chances: Chances, checkpoint: Callable[[], None]) -> list[Importance]:
    """From the system's probability with each component forced down and forced up, for one column of chances."""
    whole = float(diagram.totals(chances).down[0])
    count = len(chances.down)
    found = []
    for first in range(0, count, _COLUMNS // 2):
        checkpoint()
        members = np.arange(first, min(first + _COLUMNS // 2, count))
        down, up = (np.repeat(array, 2 * len(members), axis=1) for array in chances[:2])
        columns = 2 * np.arange(len(members))
        down[members, columns] = up[members, columns + 1] = 1.0
        up[members, columns] = down[members, columns + 1] = 0.0
        forced = diagram.totals(Chances(down, up, np.zeros_like(up))).down
        if_down, if_up = forced[::2], forced[1::2]
        chance = chances.down[members, 0]
        with np.errstate(all="ignore"):
            birnbaum = if_down - if_up
            rows = (birnbaum, birnbaum * chance / whole, chance * if_down / whole, if_down / whole, whole / if_up)
        found += [Importance(*row) for row in np.column_stack(rows).tolist()]
    return found
