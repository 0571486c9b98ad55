"""Solves the `hitting` equations on one large component, by symmetric Gauss-Seidel sweeps, accelerated in two ways."""

import numpy as np

from mc.paths.explored.graph import Graph
from sysmodel.compile.kernel import Floats, Ints, inline

COLUMNS = 4  # of the scratch `terms`, which has a row for each state and starts at zero
_GAIN, _LEAK, _LEFT, _CHANGE = range(COLUMNS)
_FIRST_SWEEPS = 200
_TILT_ERROR = 0.02  # extrapolation ends once the error is like a change in theta of this share
_MIXED = 1e-3  # and mixing, once h is enclosed this closely


@inline
def _relax(graph: Graph, x: int, h: Floats, tilt: float) -> float:
    """Update one state, and return the change."""
    total = 0.0
    for edge in range(np.uint64(graph.first[x]), np.uint64(graph.last[x])):
        total += graph.steps[edge, 0] * h[np.uint32(graph.target[edge])]
    change: float = total / (graph.total[x] + tilt) - h[x]
    h[x] += change
    return change


@inline
def _extrapolate(graph: Graph, members: Ints, h: Floats, tilt: float, change: Floats, sweeps: int) -> bool:
    """When the changes shrink at a steady ratio, their remaining sum is added at once.

    That suits stiff models. Where many modes are slow it can overshoot for ever.
    """
    before = ratio_before = 0.0
    for _ in range(sweeps // 2):
        for x in members[::-1]:
            change[x] = _relax(graph, x, h, tilt)
        progress, settled = 0.0, True
        for x in members:
            change[x] += _relax(graph, x, h, tilt)
            if h[x] > 1e-305:
                progress += change[x] / h[x]
                settled &= abs(change[x]) <= h[x] * max(_TILT_ERROR * tilt / (graph.total[x] + tilt), 1e-12)
        if settled:
            return True
        ratio = progress / before if before != 0 else 0.0
        if 0.5 < ratio < 1 and abs(ratio - ratio_before) < 0.1 * (1 - ratio):
            for x in members:
                h[x] = min(max(h[x] + change[x] * ratio / (1 - ratio), h[x] / 2), 1.0)
            progress = ratio = 0.0
        before, ratio_before = progress, ratio
    return False


@inline
def _next_terms(graph: Graph, x: int, tilt: float, terms: Floats, gain: float, leak: float) -> None:
    left, scale = 0.0, 1 / (graph.total[x] + tilt)
    for edge in range(np.uint64(graph.first[x]), np.uint64(graph.last[x])):
        y, rate = np.uint32(graph.target[edge]), graph.steps[edge, 0]
        gain = gain + rate * terms[y, _GAIN]
        leak = leak + rate * terms[y, _LEAK]
        left = left + rate * terms[y, _LEFT]
    terms[x, _GAIN], terms[x, _LEAK], terms[x, _LEFT] = gain * scale, leak * scale, left * scale


@inline
def _first_terms(graph: Graph, label: Ints, x: int, h: Floats, tilt: float, terms: Floats) -> None:
    gain, leak = 0.0, tilt
    for edge in range(graph.first[x], graph.last[x]):
        rate = graph.steps[edge, 0] * (label[graph.target[edge]] != label[x])
        gain, leak = gain + rate * h[graph.target[edge]], leak + rate
    _next_terms(graph, x, tilt, terms, gain, leak)


@inline
def _add_terms(members: Ints, h: Floats, terms: Floats) -> bool:
    """Returns whether the least and greatest gain over leak would give much the same h."""
    least, most, settled = np.inf, 0.0, True
    for x in members:
        gain, leak = terms[x, _GAIN], terms[x, _LEAK]
        h[x] += gain
        ratio = gain / leak if leak > 0 else 1.0
        least, most = min(least, ratio), max(most, ratio)
    for x in members:
        settled &= terms[x, _LEFT] * (most - least) <= _MIXED * (h[x] + terms[x, _LEFT] * least) + 1e-305
    return settled


@inline
def _mix(graph: Graph, label: Ints, members: Ints, h: Floats, tilt: float, terms: Floats, sweeps: int) -> bool:
    """Sum what each sweep gains, and the chance that it leaks out of the component or to the discount.

    The rest of h is the chance that is left, times a mean of the latest gains over leaks. Those agree once the chain
    has mixed, however long it stays after that.
    """
    for x in members:
        h[x], terms[x, _LEFT] = 0.0, 1.0
    for x in members[::-1]:
        _first_terms(graph, label, x, h, tilt, terms)
    for x in members:
        _first_terms(graph, label, x, h, tilt, terms)
    settled = _add_terms(members, h, terms)
    while not settled and sweeps > 0:
        for x in members[::-1]:
            _next_terms(graph, x, tilt, terms, 0.0, 0.0)
        for x in members:
            _next_terms(graph, x, tilt, terms, 0.0, 0.0)
        settled, sweeps = _add_terms(members, h, terms), sweeps - 2
    for x in members:
        if terms[x, _LEAK] > 0:
            h[x] += terms[x, _LEFT] * terms[x, _GAIN] / terms[x, _LEAK]
        terms[x, _GAIN] = terms[x, _LEAK] = terms[x, _LEFT] = 0.0
    return settled


@inline
def settle(graph: Graph, label: Ints, members: Ints, h: Floats, tilt: float, terms: Floats, sweeps: int) -> bool:
    """Whether h settled within about `sweeps` of each kind. It must be known wherever the component leads."""
    change = terms[:, _CHANGE]
    return (
        _extrapolate(graph, members, h, tilt, change, min(sweeps // 2, _FIRST_SWEEPS))
        or _mix(graph, label, members, h, tilt, terms, sweeps // 2)
        or _extrapolate(graph, members, h, tilt, change, sweeps // 2)
    )
