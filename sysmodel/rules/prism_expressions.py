"""Expressions in PRISM's language, which also serves for conditions on a Petri net's marking."""

import re
from collections.abc import Callable, Sequence
from functools import reduce

from sysmodel import limits
from sysmodel.errors import ModelError, suggest
from sysmodel.parsing.syntax import Document, Node, number
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Kind

Names = Callable[[str, bool], Expr]  # from a name, and whether it was in quotes
_SPELLINGS = {"&&": "&", "||": "|", "==": "=", "and": "&", "or": "|", "not": "!"}


def _equal(a: Expr, b: Expr) -> Expr:
    if Kind.REAL in (a.kind, b.kind):
        return ex.all_of([ex.compare("<=", a, b), ex.compare(">=", a, b)])
    return ex.compare("=", a, b)


def _floor(x: Expr) -> Expr:
    return x if x.kind is Kind.INT else ex.whole(ex.function("floor", x))


def _power(base: Expr, exponent: Expr) -> Expr:
    result = ex.function("pow", base, exponent)
    return ex.whole(result) if base.kind is exponent.kind is Kind.INT else result


def _modulo(a: Expr, b: Expr) -> Expr:
    """From 0 to b - 1. PRISM refuses a negative divisor and Storm does not, so no value would be right for both."""
    divisor = ex.convert(b, Kind.INT)
    if divisor.constant and divisor.data < 0:
        raise ModelError(f"mod needs a divisor above 0, not {divisor.data}")
    if divisor.low < 0:  # checked in each state that is reached, as an index is
        divisor = ex.add(ex.position("the divisor of mod", [(1, limits.STATE_VALUE)], [divisor]), ex.ONE)
    return ex.modulo(a, divisor)


_FUNCTIONS: dict[str, tuple[int | None, Callable[..., Expr]]] = {
    "min": (None, lambda *values: ex.extreme("min", values)),
    "max": (None, lambda *values: ex.extreme("max", values)),
    "floor": (1, _floor),
    "ceil": (1, lambda x: ex.negate(_floor(ex.negate(x)))),
    "round": (1, lambda x: _floor(ex.add(x, ex.const(0.5)))),
    "pow": (2, _power),
    "mod": (2, _modulo),
    "log": (2, lambda x, base: ex.divide(ex.function("log", x), ex.function("log", base))),
}


def _combined(kind: str, signs: Sequence[str], args: list[Expr]) -> Expr:
    match kind:
        case "choice":
            return ex.choice(*args)
        case "implies":
            return ex.any_of([ex.logical_not(args[0]), args[1]])
        case "same":
            return reduce(_equal, (ex.convert(arg, Kind.BOOL) for arg in args))
        case "either" | "both":
            return (ex.any_of if kind == "either" else ex.all_of)(args)
        case "negation" | "unary":
            return (ex.logical_not if kind == "negation" else ex.negate)(args[0])
        case "relation":
            return ex.compare(signs[0], *args)
        case "sum":
            return ex.add(
                args[0], *(x if sign == "+" else ex.negate(x) for sign, x in zip(signs, args[1:], strict=True))
            )
        case "power":
            return _power(*args)
    steps: dict[str, Callable[..., Expr]] = {"*": ex.multiply, "/": ex.divide, "=": _equal}
    total = args[0]
    for sign, x in zip(signs, args[1:], strict=False):
        total = ex.logical_not(_equal(total, x)) if sign == "!=" else steps[sign](total, x)
    return total


def read(document: Document, node: Node, names: Names) -> Expr:
    with document.at(node):
        if node.data == "number":
            return ex.const(number(node.args[0]))
        if node.data in ("name", "quoted"):
            name = node.args[0].strip('"')
            quoted = node.data == "quoted"
            return ex.const(name == "true") if name in ("true", "false") and not quoted else names(name, quoted)
        if node.data != "call":
            return _combined(node.data, node.signs, [read(document, arg, names) for arg in node.args])
        name, *given = node.args
        if name == "func" and given[0].data == "name":
            name = given[0].args[0]
            given = given[1:]
        if name not in _FUNCTIONS:
            raise ModelError(f"unknown function {name}", hint=suggest(name, _FUNCTIONS))
        count, function = _FUNCTIONS[name]
        if len(given) != (count or max(len(given), 1)):
            raise ModelError(f"{name} takes {count} {'argument' if count == 1 else 'arguments'}, not {len(given)}")
        return function(*(read(document, arg, names) for arg in given))


def read_option(option: str, text: str, names: Names, kind: Kind) -> Expr:
    """An expression given on the command line, where Python's and C's spellings of logic are taken too."""
    plain = re.sub(r'"[^"]*"|&&|\|\||==|\b(?:and|or|not)\b', lambda found: _SPELLINGS.get(found[0], found[0]), text)
    document = Document(option, plain)
    node = document.parse("prism", "value").args[0]
    with document.at(node):
        return ex.convert(read(document, node, names), kind)
