"""Guaranteed bounds on a net's failure, from sweeps that drop their unlikely or deep states.

This is Valdivia's depth-limited expansion (1989, section 4.4.3), with both ends kept: the failures found are a
lower bound, and with all that was dropped, an upper one.
"""

import contextlib
import math
from collections.abc import Callable, Iterable

import numpy as np

from exact.diagrams.enclosing import ROUNDING, Enclosure
from exact.networks.blocks import VARIABLE, plan
from exact.networks.frontier import WIDEST, Limit, sweep
from sysmodel.compile.workers import Stopped
from sysmodel.errors import LimitError
from sysmodel.systems.laws import Chances
from sysmodel.systems.networks.network import Net
from sysmodel.systems.networks.reduction import reduced

_EFFORT = 0.02  # of the search for an order, which matters less here


def either(chances: Iterable[float]) -> float:
    """The chance of at least one of some independent events."""
    return -math.expm1(sum(math.log1p(-x) if x < 1 else -math.inf for x in chances)) + 0.0


def enclose(
    net: Net,
    chances: Chances,
    prune: float | None,
    depth: int | None,
    width: float,
    most: int,
    checkpoint: Callable[[], None],
) -> Enclosure:
    """With neither a threshold nor a depth, the threshold falls until the bounds are `width` apart."""
    simple, fixed = reduced(net), prune is not None or depth is not None
    alone, sweeps = plan(simple.net, _EFFORT)
    if any(own.width > WIDEST for own in sweeps):
        raise LimitError(
            f"the network is too wide to bound: a sweep must hold over {WIDEST} nodes", hint="Use estimate."
        )
    down, up = simple.extended(chances)
    table = np.column_stack([np.append(up[:, 0], 1.0), np.append(down[:, 0], 0.0)])  # the last row is for PERFECT
    rounding = ROUNDING * (len(table) + 16) + 1e-9
    best, threshold, certain = Enclosure(), prune or 0.0 if fixed else 1e-3, table[alone, 1].tolist()
    with contextlib.suppress(Stopped):
        while True:
            ends = []
            for own in sweeps:
                limit = Limit(table[own.steps[:, VARIABLE]], threshold, 2**30 if depth is None else depth)
                if (swept := sweep(own, limit, most, checkpoint)) is None:
                    return best
                ends.append(swept.ends.tolist())
            lower = either([*certain, *(failed for failed, _ in ends)]) * (1 - rounding)
            upper = min(either([*certain, *map(sum, ends)]) * (1 + rounding), 1.0)
            done = fixed or upper - lower <= width * upper or not any(dropped for _, dropped in ends)
            best = Enclosure(lower, upper, threshold, done)
            if done:
                break
            threshold *= max(min(width * lower / (upper - lower) / 3, 0.3), 0.01)
    return best
