"""What each operator of the expression language means, in plain Python."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from sysmodel import limits
from sysmodel.errors import ModelError

Value = bool | int | float


def _quotient(a: int, b: int) -> int:
    """Division that truncates towards zero."""
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


def _whole(x: float) -> int:
    if x != math.floor(x):
        raise ModelError(f"{x:g} is not a whole number")
    return int(x)


def _arrangements(n: float, k: float, ordered: bool) -> float:
    if not 0 <= k <= n or n != math.floor(n) or k != math.floor(k):
        raise ValueError
    steps = int(k if ordered else min(k, n - k))
    total = 1.0
    for i in range(steps):
        total = total * (n - i) / (1 if ordered else i + 1)
        if math.isinf(total):
            break
    return total


FUNCTIONS: dict[str, Callable[..., float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "asin": math.asin,
    "acos": math.acos,
    "atan": math.atan,
    "floor": lambda x: float(math.floor(x)),
    "tgamma": math.gamma,
    "pow": math.pow,
    "comb": lambda n, k: _arrangements(n, k, ordered=False),
    "perm": lambda n, k: _arrangements(n, k, ordered=True),
}

_OPERATORS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "add": lambda *terms: reduce(operator.add, terms),
    "mul": lambda *factors: reduce(operator.mul, factors),
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "and": lambda *values: all(values),
    "or": lambda *values: any(values),
    "neg": operator.neg,
    "abs": abs,
    "div": operator.truediv,
    "quotient": _quotient,
    "remainder": lambda a, b: a - b * _quotient(a, b),
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "not": operator.not_,
    "real": float,
    "count": int,
    "whole": _whole,
}


def apply(op: str, values: Sequence[Value]) -> Value:
    """Apply an operator. A result that is undefined or out of range is an error, never a NaN."""
    try:
        result: Value = _OPERATORS[op](*values)
    except ZeroDivisionError:
        raise ModelError("division by zero") from None
    except ValueError:
        raise ModelError(f"{op}({', '.join(f'{value:g}' for value in values)}) is undefined") from None
    except OverflowError:
        result = math.inf
    if isinstance(result, int) and abs(result) > limits.INTEGER:
        raise ModelError("an integer grows past 2**53", hint="Write one of its factors with a decimal point.")
    if not math.isfinite(result):
        raise ModelError("a number grows past 1e308")
    return result
