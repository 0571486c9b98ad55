"""Reliability polynomials, with exact integer coefficients, by two unrelated routes.

`from_diagram` expands a decision diagram. `by_merging` is Kini's algebra of canonical reliability
polynomials (1981, section 3.3), applied to the circuit: it needs no diagram, so it checks one on small systems.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from exact.diagrams.diagram import Diagram
from sysmodel import limits
from sysmodel.errors import LimitError
from sysmodel.systems.circuit import Circuit

# A monomial is an integer that holds each symbol's exponent in a field of bits.
Polynomial = dict[int, int]
_ONE: Polynomial = {0: 1}
_CHECK_STEPS = 2e5  # a cross-check should be quick


class _Budget:
    def __init__(self, steps: float) -> None:
        self._left = steps

    def spend(self, steps: int, terms: int) -> None:
        self._left -= steps
        if self._left < 0 or terms > limits.POLYNOMIAL_TERMS:
            raise LimitError("the polynomial is too large to expand", hint="--export writes an exact function instead.")


def _sum(*parts: tuple[int, Polynomial, int]) -> Polynomial:
    """The sum of sign * polynomial * monomial."""
    total: Polynomial = defaultdict(int)
    for sign, polynomial, factor in parts:
        for monomial, coefficient in polynomial.items():
            total[monomial + factor] += sign * coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def from_diagram(diagram: Diagram, factors: Sequence[int], checkpoint: Callable[[], None], steps: float) -> Polynomial:
    """`factors` gives each component's reliability as a monomial. The diagram must have no modules."""
    works, budget = [_ONE, {}], _Budget(steps)
    for level, low, high in diagram.nodes[2:].tolist():
        factor = factors[diagram.sources[level]]
        works.append(_sum((1, works[high], 0), (1, works[low], factor), (-1, works[high], factor)))
        budget.spend(len(works[low]) + 2 * len(works[high]), len(works[-1]))
        checkpoint()
    return works[diagram.root]


def by_merging(circuit: Circuit, steps: float = _CHECK_STEPS) -> Polynomial:
    """By component, with bit i for component i. A series merge is a product in which R * R = R."""
    budget = _Budget(steps)

    def series(a: Polynomial, b: Polynomial) -> Polynomial:
        budget.spend(len(a) * len(b), max(len(a), len(b)))
        product: Polynomial = defaultdict(int)
        for x, first in a.items():
            for y, second in b.items():
                product[x | y] += first * second
        return product

    def parallel(a: Polynomial, b: Polynomial) -> Polynomial:
        return _sum((1, a, 0), (1, b, 0), (-1, series(a, b), 0))

    # Each node's chance of being false.
    false = [literal for i in range(circuit.components) for literal in ({1 << i: 1}, {0: 1, 1 << i: -1})]
    for need, inputs in zip(circuit.needs, circuit.inputs, strict=True):
        spare = len(inputs) - need + 1
        at_least: list[Polynomial] = [_ONE] + [{}] * spare
        for i, node in enumerate(inputs):
            for k in range(min(i + 1, spare), max(spare - (len(inputs) - i), 0), -1):
                at_least[k] = parallel(at_least[k], series(false[node], at_least[k - 1]))
        false.append(at_least[spare])
    return false[-1]


def terms(polynomial: Polynomial, symbols: int, bits: int) -> list[tuple[int, tuple[int, ...]]]:
    """(coefficient, exponents), by degree."""
    mask = 2**bits - 1
    found = [(c, tuple(monomial >> (bits * i) & mask for i in range(symbols))) for monomial, c in polynomial.items()]
    return sorted(found, key=lambda term: (sum(term[1]), [-power for power in term[1]]))


def unreliability_by_merging(circuit: Circuit, down: Sequence[float]) -> float:
    """From the merged polynomial, in rational arithmetic, since its terms cancel to the last digit."""
    polynomial = by_merging(circuit)
    ratios = [chance.as_integer_ratio() for chance in down]
    whole = math.prod(bottom for _, bottom in ratios)
    works = sum(
        coefficient * math.prod(bottom - top if monomial >> i & 1 else bottom for i, (top, bottom) in enumerate(ratios))
        for monomial, coefficient in polynomial.items()
    )
    return (whole - works) / whole
