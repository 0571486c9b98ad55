"""Formulas as text, such as `2 * lambda / (1 + exp(-x))`."""

import math
from numbers import Real
from typing import Any

from sysmodel.errors import ModelError
from sysmodel.parsing.syntax import Document, Node, number
from sysmodel.systems.formulas import Call, Formula, call

_SIGNS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "**": "pow", "^": "pow"}
_WRITTEN = {op: sign for sign, op in reversed(_SIGNS.items())}


def read_formula(given: Any) -> Formula:
    if isinstance(given, Real):
        return float(given)
    if not isinstance(given, str):
        raise ModelError(f"expected a number or a formula, not {given!r}")
    try:
        return _convert(Document("", given).parse("formula", "value").args[0])
    except ModelError as error:
        raise ModelError(f"in {given[:80]!r}: {error.message}", hint=error.hint) from None


def _convert(node: Node) -> Formula:
    match node.data:
        case "number":
            return float(number(node.args[0]))
        case "name":
            return str(node.args[0]).strip("`")
        case "call":
            return call({"ln": "log"}.get(node.args[0].lower(), node.args[0].lower()), *map(_convert, node.args[1:]))
    first, *rest = map(_convert, node.args)
    if node.data in ("unary", "group"):
        return call("neg", first) if node.signs == ["-"] else first
    if node.data == "power":
        return call("pow", first, *rest)
    # One flat node however long the chain: a - b + c is a + (-b) + c, and a / b * c is a * c / b.
    same = [part for sign, part in zip(node.signs, rest, strict=True) if sign in "+*"]
    inverse = [part for sign, part in zip(node.signs, rest, strict=True) if sign in "-/"]
    ops = ("add", "sub") if node.data == "sum" else ("mul", "div")
    total = call(ops[0], first, *same) if same else first
    return call(ops[1], total, *inverse) if inverse else total


def write_formula(formula: Formula, nested: bool = False) -> str:
    if isinstance(formula, str):
        return formula if formula.isascii() and formula.isidentifier() else f"`{formula}`"
    if not isinstance(formula, Call) and math.isinf(formula):
        return "(1 / 0)" if formula > 0 else "(-1 / 0)"
    if not isinstance(formula, Call):
        return f"({formula!r})" if nested and math.copysign(1, formula) < 0 else repr(formula)
    if formula.op in _WRITTEN and len(formula.args) > 1:
        text = f" {_WRITTEN[formula.op]} ".join(write_formula(arg, nested=True) for arg in formula.args)
        return f"({text})" if nested else text
    return f"{formula.op}({', '.join(map(write_formula, formula.args))})"
