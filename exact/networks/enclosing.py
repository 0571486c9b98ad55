"""Guaranteed bounds on a net's failure, from sweeps that drop their unlikely or deep states.

This is Valdivia's depth-limited expansion (1989, section 4.4.3), with both ends kept: the failures found are a
lower bound, and with all that was dropped, an upper one.
"""

import contextlib
import math
from collections.abc import Callable, Iterable

import numpy as np

from exact.diagrams.enclosing import Enclosure, rounding_error, threshold_factor
from exact.networks.blocks import VARIABLE, plan
from exact.networks.frontier import ANY_DEPTH, WIDEST, Limit, sweep
from sysmodel.compile.workers import Stopped
from sysmodel.errors import LimitError
from sysmodel.systems.laws import Chances
from sysmodel.systems.networks.network import Net
from sysmodel.systems.networks.reduction import reduced

_EFFORT = 0.02  # of the search for an order, which matters less here
_FIRST_THRESHOLD = 1e-3
_SUM_ROUNDING = 1e-9  # an allowance for adding up the masses of many states


def chance_of_any(chances: Iterable[float]) -> float:
    """The chance of at least one of some independent events."""
    return -math.expm1(sum(math.log1p(-x) if x < 1 else -math.inf for x in chances)) + 0.0  # never -0.0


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
    simple = reduced(net)
    fixed = prune is not None or depth is not None
    alone, sweeps = plan(simple.net, _EFFORT)
    if any(own.width > WIDEST for own in sweeps):
        raise LimitError(f"the network is too wide to bound: a sweep must hold over {WIDEST} nodes")
    down, up = simple.extended(chances)
    table = np.column_stack([np.append(up[:, 0], 1.0), np.append(down[:, 0], 0.0)])  # the last row is for PERFECT
    rounding = rounding_error(len(table)) + _SUM_ROUNDING
    threshold = (prune or 0.0) if fixed else _FIRST_THRESHOLD
    in_series = table[alone, 1].tolist()
    best = Enclosure()
    with contextlib.suppress(Stopped):
        while True:
            ends = []
            for own in sweeps:
                limit = Limit(table[own.steps[:, VARIABLE]], threshold, ANY_DEPTH if depth is None else depth)
                if (swept := sweep(own, limit, most, checkpoint)) is None:
                    return best
                ends.append(swept.ends.tolist())
            lower = chance_of_any([*in_series, *(failed for failed, _ in ends)]) * (1 - rounding)
            upper = min(chance_of_any([*in_series, *map(sum, ends)]) * (1 + rounding), 1.0)
            done = fixed or upper - lower <= width * upper or not any(dropped for _, dropped in ends)
            best = Enclosure(lower, upper, threshold, done)
            if done:
                break
            threshold *= threshold_factor(lower, upper, width, least=0.01, most=0.3)
    return best
