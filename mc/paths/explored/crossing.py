"""Q(t): the chance of crossing a path's slow states by time t.

With exit rates q_1..q_k, m = max q_i, and h_j the complete symmetric polynomials in
(m, m - q_1, ..., m - q_k),

    Q(t) = prod(rates taken) * exp(-m t) * sum_j h_j t^(k+j) / (k+j)!

Every term is positive, so nothing cancels, and equal rates need no special case. A path already
carries prod(rates taken) * T^k / k!, so what is computed here is the rest, which lies in (0, 1].
"""

import math

from sysmodel.compile.kernel import Floats, inline

# With every q * T at most white.SLOW_TOTAL, crossing this many states has a chance below 1e-300,
# and the series ends within this many terms.
MOST_STATES = 2048
MOST_TERMS = 1024


@inline
def expand(exits: Floats, k: int, mission: float, scratch: Floats, terms: Floats, within: bool) -> tuple[int, float]:
    """Fill `terms` with h_j T^j k! / (k+j)!. Returns how many matter, and m T.

    `within` asks for the chance of being in the last state, not past it: h loses m, and k is one less.
    """
    largest = 0.0
    for i in range(k):
        largest = max(largest, exits[i])
        scratch[i] = 1.0
    terms[0] = total = 1.0
    first = 0.0 if within else 1.0
    j, reach = 0, largest * mission
    # Term j+1 is at most reach / (j+1) times term j, which bounds the tail.
    while terms[j] * reach > 1e-15 * total * (j + 1 - reach):
        j += 1
        scale = mission / (k + j - within)
        term = first = first * largest * scale
        for i in range(k):
            term = scratch[i] = term + (largest - exits[i]) * scale * scratch[i]
        terms[j] = term
        total += term
    return j + 1, reach


@inline
def crossed(terms: Floats, count: int, reach: float, k: int, fraction: float) -> float:
    """Q(fraction * T) over prod(rates taken) * T^k / k!."""
    if fraction <= 0:
        return 0.0
    total = 0.0
    for j in range(count - 1, -1, -1):
        total = total * fraction + terms[j]
    return total * math.exp(-reach * fraction) * fraction**k
