"""Rates, weights and markings that are given by formulas, over named parameters and the marking."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from sysmodel import limits
from sysmodel.errors import Location, ModelError, suggest
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Kind, Variable
from sysmodel.rules.interpreter import constant_value
from sysmodel.rules.prism_expressions import read_option

_ANY_PLACE = ex.state(Variable("", 0, limits.STATE_VALUE, 0))


class Formula(NamedTuple):
    """`text` is in PRISM's syntax, with a place's number in quotes for its tokens. `given` is as the file has it."""

    text: str
    given: str
    where: Location | None


class FormulaArc(NamedTuple):
    side: str  # inputs, outputs or inhibitors
    place: int
    weight: Formula


class Formulas(NamedTuple):
    """All those of one net. Places and transitions go by number."""

    parameters: dict[str, Formula]
    markings: dict[int, Formula]
    rates: dict[int, Formula]  # an immediate transition's is its weight
    arcs: dict[int, list[FormulaArc]]


@contextmanager
def blamed(formula: Formula) -> Iterator[None]:
    """Errors raised inside quote the formula, and are placed at it unless they come from one that it names."""
    try:
        yield
    except ModelError as error:
        if error.where and error.where.file:
            raise
        raise ModelError(f"in {formula.given!r}: {error.message}", formula.where, error.hint) from None


class Scope:
    """Turns formulas into expressions, and notes in `used` each parameter that they name."""

    def __init__(self, parameters: Mapping[str, Formula], tokens: Callable[[int], Expr] = lambda _: _ANY_PLACE) -> None:
        self._parameters = parameters
        self._tokens = tokens
        self._open: list[str] = []
        self.used: dict[str, Expr] = {}

    def _name(self, name: str, quoted: bool) -> Expr:
        if quoted:
            return self._tokens(int(name))
        if name not in self._parameters:
            hint = suggest(name, self._parameters) or "The tokens in a place P are written #(P)."
            raise ModelError(f"{name} is not a number, nor a parameter of the net", hint=hint)
        if name in self._open or len(self._open) > limits.NESTING // 5:
            raise ModelError(f"{name} is defined in terms of itself, or of too long a chain of others")
        if name not in self.used:
            self._open.append(name)
            self.used[name] = self.expression(self._parameters[name])
            self._open.pop()
        return self.used[name]

    def expression(self, formula: Formula) -> Expr:
        with blamed(formula):
            if formula.given in self._parameters:  # a name need not be an identifier if it stands alone
                return self._name(formula.given, False)
            return read_option("", formula.text, self._name, Kind.REAL)

    def value(self, formula: Formula) -> float | None:
        """None if it depends on the marking."""
        found = self.expression(formula)
        with blamed(formula):
            return None if found.stateful else float(constant_value(found, {}))

    def count(self, formula: Formula) -> Expr:
        """A number of tokens. It is an error to reach a marking in which that is a fraction, or negative."""
        found = self.expression(formula)
        with blamed(formula):
            if found.constant and (found.data < 0 or found.data % 1):
                raise ModelError(f"{found.data:g} is not a whole number of tokens")
            whole = found.args[0] if found.op == "real" else ex.whole(found)
            if whole.low >= 0:
                return whole
            return ex.position(f"the arc weight {formula.given}", [(0, limits.STATE_VALUE)], [whole])
