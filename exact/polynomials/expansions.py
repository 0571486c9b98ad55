"""A system's reliability as text: polynomials for SymPy and LaTeX, and sums of disjoint products."""

import builtins
import keyword
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from exact.diagrams.diagram import Diagram
from exact.polynomials import coefficients
from sysmodel.systems.system import System

_MOST_PRODUCTS = 2000
_STEPS_BY_TYPE = 3e7  # the terms that an expansion may handle
_STEPS_BY_COMPONENT = 2e6


class Expansion(NamedTuple):
    """`symbols` maps each symbol to the type or component whose reliability it stands for."""

    symbols: dict[str, str]
    terms: list[tuple[int, tuple[int, ...]]]

    def _written(self, names: Sequence[str], power: str, times: str) -> str:
        parts = []
        for coefficient, exponents in self.terms:
            factors = [name if e == 1 else power.format(name, e) for name, e in zip(names, exponents, strict=True) if e]
            scale = [] if abs(coefficient) == 1 and factors else [str(abs(coefficient))]
            parts.append(f"{'-' if coefficient < 0 else '+'} {times.join(scale + factors)}")
        return " ".join(parts).removeprefix("+ ") or "0"

    def text(self) -> str:
        """Names that mean something to SymPy or Python, such as S or E, are written Symbol('S')."""
        import sympy

        taken = {*dir(sympy), *dir(builtins), *keyword.kwlist}
        return self._written([f"Symbol('{name}')" if name in taken else name for name in self.symbols], "{}**{}", "*")

    def latex(self) -> str:
        names = ["R_{\\mathrm{" + name.replace("_", "\\_") + "}}" for name in self.symbols]
        return self._written(names, "{}^{{{}}}", " ")


def identifiers(names: Iterable[str]) -> list[str]:
    """Distinct names of ASCII letters, digits and underscores, so that no text of the user's can act as code."""
    found: dict[str, None] = {}
    for name in names:
        word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
        word = word if word[:1].isalpha() else f"R_{word}"
        found[word if word not in found else f"{word}__{len(found)}"] = None
    return list(found)


def expand(system: System, diagram: Diagram, by_type: bool, checkpoint: Callable[[], None]) -> Expansion:
    """A component shares its type's symbol only if it has the type's law."""
    types, keys = system.design.types, []
    for name, component in system.components.items():
        typed = by_type and component.type in types and types[component.type or ""].law == component.law
        keys.append((types[component.type or ""].symbol, component.type or "") if typed else (name, name))
    places = {key: i for i, key in enumerate(dict.fromkeys(keys))}
    bits = (len(keys) - len(places) + 1).bit_length()
    factors = [1 << (bits * places[key]) for key in keys]
    polynomial = coefficients.from_diagram(
        diagram, factors, checkpoint, _STEPS_BY_TYPE if by_type else _STEPS_BY_COMPONENT
    )
    symbols = dict(zip(identifiers(symbol for symbol, _ in places), (meaning for _, meaning in places), strict=True))
    return Expansion(symbols, coefficients.terms(polynomial, len(places), bits))


def disjoint_products(system: System, diagram: Diagram) -> list[dict[str, bool]] | None:
    """The ways to work, no two of which can hold at once: for some components, whether each is up. None if too many."""
    nodes = diagram.nodes.tolist()
    names = list(system.components)
    ways = [1, 0]
    for _, low, high in nodes[2:]:
        ways.append(min(ways[low] + ways[high], _MOST_PRODUCTS + 1))
    if ways[diagram.root] > _MOST_PRODUCTS:
        return None
    found = []
    pending = [(diagram.root, dict[str, bool]())]
    while pending:
        node, product = pending.pop()
        if node == 0:
            found.append(product)
        elif node > 1:
            name = names[diagram.sources[nodes[node][0]]]
            pending += [(nodes[node][2], product | {name: False}), (nodes[node][1], product | {name: True})]
    return found
