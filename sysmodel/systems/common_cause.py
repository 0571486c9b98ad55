"""The four parametric common-cause models, expanded into one event for each set of members.

In a group of n, each with the total probability Q, one particular set of k fails together with the probability

    beta factor                   (1 - beta) Q for k = 1, and beta Q for k = n
    multiple Greek letter (MGL)   rho_2 ... rho_k (1 - rho_(k+1)) Q / C(n - 1, k - 1)
    alpha factor                  k alpha_k Q / (C(n - 1, k - 1) * sum of j alpha_j)
    phi factor                    phi_k Q
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from sysmodel.errors import Location, ModelError, suggest
from sysmodel.systems import laws
from sysmodel.systems.design import Component, Design, Gate
from sysmodel.systems.formulas import Formula, call, evaluate
from sysmodel.systems.laws import Law

FIRST_LEVEL = {"beta-factor": 2, "MGL": 2, "alpha-factor": 1, "phi-factor": 1}
_MOST_EVENTS = 65_535  # every subset of 16 members
_PHI_TOLERANCE = 1e-4  # factors are often written to a few digits


def _shares(model: str, size: int, factors: Mapping[int, Formula]) -> dict[int, Formula]:
    """For each k, the probability of one particular set of k members, over a member's total."""
    if model == "beta-factor":
        (beta,) = factors.values()
        return {1: call("sub", 1.0, beta), size: beta}
    if model == "phi-factor":
        return dict(factors)
    sets = {k: float(math.comb(size - 1, k - 1)) for k in range(1, max(factors) + 1)}
    if model == "MGL":
        stays = {k: call("sub", 1.0, factors.get(k + 1, 0.0)) for k in sets}
        return {k: call("div", call("mul", stays[k], *(factors[j] for j in range(2, k + 1))), sets[k]) for k in sets}
    total = call("add", *(call("mul", float(k), factor) for k, factor in factors.items()))
    return {k: call("div", call("mul", float(k), factors[k]), sets[k], total) for k in sets}


def check_factors(model: str, factors: Mapping[int, Formula], values: Mapping[str, Any]) -> None:
    numbers = [float(evaluate(factor, values)) for factor in factors.values()]
    if any(x < 0 or x > 1 for x in numbers):
        raise ModelError("each factor must be within 0..1")
    if model == "phi-factor" and abs(sum(numbers) - 1) > _PHI_TOLERANCE:
        raise ModelError(f"the phi factors add to {sum(numbers):g}, not 1")


def add_group(
    design: Design,
    name: str,
    model: str,
    members: Sequence[str],
    total: Formula,
    factors: Mapping[int, Formula],
    where: Location,
) -> None:
    """Each member becomes the OR of the events that include it."""
    if model not in FIRST_LEVEL:
        raise ModelError(f"unknown common-cause model {model}", where, suggest(model, FIRST_LEVEL))
    size = len(members)
    first = FIRST_LEVEL[model]
    if size < 2 or len(set(members)) < size:
        raise ModelError(f"{name} needs two or more different members", where)
    if model == "beta-factor":
        complete = len(factors) == 1
        wanted = "one factor"
    else:
        complete = sorted(factors) == list(range(first, first + len(factors)))
        wanted = f"a factor for each level from {first} up, to at most {size}"
    if not factors or not complete or max(factors) > size:
        raise ModelError(f"{name} needs {wanted}", where)
    shares = _shares(model, size, factors)
    if sum(math.comb(size, k) for k in shares) > _MOST_EVENTS:
        raise ModelError(f"{name} expands to more than {_MOST_EVENTS:,} events", where)
    causes: dict[str, list[str]] = {member: [] for member in members}
    for k, share in shares.items():
        component = Component(Law(laws.FIXED, (call("mul", total, share),)), None, where)
        for together in itertools.combinations(members, k):
            event = f"[{' '.join(together)}]"
            design.add(event, component)
            for member in together:
                causes[member].append(event)
    for member, events in causes.items():
        design.add(member, Gate("or", tuple(events), where=where))
