"""The Poisson process of rate L that uniformizes a model, and the chance that its jumps come in time.

G_n(t) is the chance of at least n jumps by t. A path that takes n jumps, and spends a further time
D between jumps, is finished by T with a chance between G_n(T) - slope_n * D and G_n(T).
"""

import math
from typing import NamedTuple

import numpy as np

from sysmodel.compile.kernel import Floats

MOST_AHEAD = 8  # the most further faults that a trimming bound counts


class PoissonProcess(NamedTuple):
    rate: float
    mission: float
    ahead: Floats  # (MOST_AHEAD + 1, jumps): E[((T - time of jump n) / T)^d; in time] / d!. Row 0 is G_n(T)
    slope: Floats


def _tail_sums(terms: Floats) -> Floats:
    return np.cumsum(terms[::-1])[::-1]


def poisson_process(rate: float, mission: float, depth: int) -> PoissonProcess:
    """Rows of `ahead` are filled up to `depth`."""
    mean = rate * mission
    mode, jumps = int(mean), int(mean + 40 * math.sqrt(mean)) + 320  # beyond, G is below 1e-308
    n = np.arange(jumps, dtype=np.float64)
    chances = np.ones(jumps)
    chances[mode + 1 :] = np.cumprod(mean / n[mode + 1 :])
    chances[:mode] = np.cumprod(n[mode:0:-1] / mean)[::-1]
    chances /= chances.sum()
    ahead = np.zeros((depth + 1, jumps))
    ahead[0] = np.minimum(_tail_sums(chances), 1.0)
    for d in range(1, depth + 1):
        ahead[d, :-1] = _tail_sums(ahead[d - 1])[1:] / mean

    # G_n is convex up to t = (n - 1) / L, so its steepest chord from T is the tangent while that is past T.
    slope = np.concatenate([[1 / mission], rate * chances[:-1]])
    early = n[1 : mode + 1]
    log_factorials = np.cumsum(np.log(np.maximum(early - 1, 1)))
    steepest = early * ahead[0, 1 : mode + 1] / mission  # since G_n(t) / t^n falls
    for share in (0.0, 0.5, 0.9):  # short chords lie in the concave part, and long ones rise by at most 1
        reach = share * (mean - (early - 1))
        at = np.maximum(mean - reach if share else early - 1, 1e-300)
        density = rate * np.exp((early - 1) * np.log(at) - at - log_factorials) * (1 + 1e-6)
        steepest = np.minimum(steepest, np.maximum(density, rate / reach) if share else density)
    slope[1 : mode + 1] = np.maximum(steepest, slope[1 : mode + 1])
    slope[mode + 1] = max(slope[mode + 1], rate * chances[mode] * math.e)  # its density peaks just before T
    return PoissonProcess(rate, mission, ahead, slope)
