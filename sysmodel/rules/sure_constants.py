"""SURE's constants, expressions and swept variable. ASSIST hands its rates to these too."""

import math
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sysmodel import limits
from sysmodel.errors import Location, ModelError, Notice, notice, suggest
from sysmodel.parsing.settings import refuse_repeats
from sysmodel.parsing.syntax import Document, Node, number
from sysmodel.rules import operations

Overrides = Mapping[str, Any]

DEFAULT_TIME = 10.0
DEFAULT_POINTS = 10
SETTINGS = ("TIME", "PRUNE", "TRUNC", "POINTS")

# The built-ins that both languages share: the operator, and how many arguments it takes.
BUILT_INS = {
    "SQRT": ("sqrt", 1),
    "EXP": ("exp", 1),
    "LN": ("log", 1),
    "ABS": ("abs", 1),
    "SIN": ("sin", 1),
    "COS": ("cos", 1),
    "TAN": ("tan", 1),
    "ARCSIN": ("asin", 1),
    "ARCCOS": ("acos", 1),
    "ARCTAN": ("atan", 1),
    "GAM": ("tgamma", 1),
    "FACT": ("perm", 1),
    "COMB": ("comb", 2),
    "PERM": ("perm", 2),
}
_FUNCTIONS = {**BUILT_INS, "DIV": ("quotient", 2), "MOD": ("remainder", 2), "CYC": ("remainder", 2)}
_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    ">=": operator.ge,
    ">": operator.gt,
    "<>": operator.ne,
}
_STEP_SLACK = 1e-6  # of a step, so that rounding does not lose a sweep's last point


def check_arity(name: str, wanted: int, given: int) -> None:
    if wanted != given:
        raise ModelError(f"{name} takes {wanted} {'argument' if wanted == 1 else 'arguments'}, not {given}")


@dataclass(frozen=True)
class Sweep:
    name: str
    first: float
    last: float
    step: float | None
    geometric: bool
    where: Location

    def values(self, points: float) -> list[float]:
        """BY stops at the last value not past the end; without it, `points` values include both ends."""
        if self.geometric and not (self.first * self.last > 0 and (self.step is None or self.step > 0)):
            raise ModelError("TO* needs ends of one sign, neither zero, and a factor above 0", self.where)
        span = math.log(abs(self.last)) - math.log(abs(self.first)) if self.geometric else self.last - self.first
        if self.step is None:
            if points < 1 or points != int(points):
                raise ModelError(f"POINTS must be a whole number above 0, not {points:g}", self.where)
            steps = points - 1 if span else 0
            stride = span / steps if steps else 0.0
        else:
            stride = math.log(self.step) if self.geometric else self.step
            if stride == 0 or span / stride < 0:
                raise ModelError(f"BY {self.step:g} never leads from {self.first:g} to {self.last:g}", self.where)
            steps = span / stride + _STEP_SLACK
        if steps >= limits.SWEEP_POINTS:
            raise ModelError(f"the sweep has more than {limits.SWEEP_POINTS:,} points", self.where)
        offsets = (i * stride for i in range(int(steps) + 1))
        exact = (self.first * math.exp(offset) if self.geometric else self.first + offset for offset in offsets)
        # Rounding errors are removed, so that the points print as the user would write them.
        return [0.0 if abs(x) < 1e-12 * abs(stride) and not self.geometric else float(f"{x:.13g}") for x in exact]


class Constants:
    """The constants in force at one point of a file, for one value of its swept variable."""

    def __init__(self, overrides: Overrides, point: float | None = None) -> None:
        refuse_repeats(overrides, ())
        self.overrides = {name.upper(): value for name, value in overrides.items()}
        self.values: dict[str, float] = {}
        self.defined: set[str] = set()
        self.sweep: Sweep | None = None
        self.notices: dict[Notice, None] = {}
        self._skipped: set[str] = set()
        self._point = point

    def resume(self, point: float | None) -> "Constants":
        """A copy for the file's next RUN."""
        copy = Constants(self.overrides, point)
        copy.values = dict(self.values)
        copy.defined = self.defined
        copy._skipped = set(self._skipped)
        return copy

    def define(self, name: str, value: float) -> None:
        self.defined.add(name)
        self.values[name] = value

    def override(self, name: str) -> float:
        given = self.overrides[name]
        if isinstance(given, str):
            document = Document(f"--set {name}", given)
            return self.evaluate(document, document.parse("sure", "value").args[0])
        if isinstance(given, list | tuple) or not math.isfinite(given):
            raise ModelError(f"{name} must be set to a finite number, not {given}")
        return float(given)

    def declare(self, name: str, ends: list[float], geometric: bool, where: Location) -> None:
        """Declare the swept variable, with its two ends and perhaps a step."""
        if self.sweep is not None and self.sweep.name != name:
            raise ModelError(f"only one variable can be swept, and {self.sweep.name} already is", where)
        self.sweep = Sweep(name, ends[0], ends[1], ends[2] if len(ends) > 2 else None, geometric, where)
        self.define(name, ends[0] if self._point is None else self._point)

    def execute(self, document: Document, statement: Node) -> Node | None:
        """Carry out a statement about constants. Any other is handed back, if its conditions hold."""
        with document.at(statement):
            match statement.data:
                case "constant" | "sweep":
                    self._assign(document, statement)
                case "input":
                    for name in map(str.upper, statement.args):
                        if name not in self.overrides:
                            raise ModelError(f"the model asks for {name}", hint=f"Give it with --set {name}=VALUE.")
                        self.define(name, self.override(name))
                case "condition":
                    a, b = (self.evaluate(document, side) for side in statement.args[:2])
                    body: Node = statement.args[2]
                    if _RELATIONS[statement.signs[1]](a, b):
                        return self.execute(document, body)
                    if body.data == "constant":
                        self._skipped.add(body.args[0].upper())
                case _:
                    return statement
        return None

    def _assign(self, document: Document, statement: Node) -> None:
        name = statement.args[0].upper()
        if name in self.overrides:
            self.define(name, self.override(name))
            return
        numbers = [self.evaluate(document, arg) for arg in statement.args[1:]]
        if statement.data == "sweep":
            self.declare(name, numbers, "*" in statement.signs, document.where(statement))
        else:
            self.define(name, numbers[0])

    def evaluate(self, document: Document, node: Node) -> float:
        try:
            return float(self._compute(document, node))
        except ModelError as error:
            error.locate(document.where(node))
            raise

    def _compute(self, document: Document, node: Node) -> float:
        if node.data == "number":
            return operations.apply("real", [number(node.args[0])])
        if node.data == "name":
            return self._lookup(node.args[0], document.where(node))
        if node.data == "result":
            raise ModelError(f"results of earlier runs ({node.signs[0]}) are not supported in a model")
        if node.data == "call":
            return _call(node.args[0], [self.evaluate(document, arg) for arg in node.args[1:]])
        total, *rest = [self.evaluate(document, arg) for arg in node.args]
        if node.data == "unary":
            return -total if node.signs == ["-"] else total
        for sign, value in zip(node.signs, rest, strict=False):
            op = {"+": "add", "-": "add", "*": "mul", "/": "div"}.get(sign, "pow")
            total = operations.apply(op, [total, -value if sign == "-" else value])
        return total

    def _lookup(self, spelling: str, where: Location) -> float:
        name = spelling.upper()
        if name in self.values:
            return self.values[name]
        if name in self.overrides and (name in self._skipped or name in SETTINGS):
            self.define(name, self.override(name))
            return self.values[name]
        if name in self._skipped:
            message = f"{spelling} is defined only under an IF that does not hold; it is read as 0"
            self.notices[notice("undefined-constant", message, where)] = None
            return 0.0
        raise ModelError(f"unknown name {spelling}", hint=suggest(name, self.values))

    def setting(self, name: str) -> float | None:
        if name not in self.values and name in self.overrides:
            self.define(name, self.override(name))
        return self.values.get(name)

    def settings(self) -> dict[str, Any]:
        """The fields of a RuleModel that SURE's settings decide."""
        time, prune, truncate = (self.setting(name) for name in ("TIME", "PRUNE", "TRUNC"))
        if time is not None and time <= 0:
            raise ModelError(f"TIME must be above 0, not {time:g}")
        return {
            "time": float(time or DEFAULT_TIME),
            "prune": float(prune) if prune and prune > 0 else None,
            "truncate": None if truncate is None else abs(int(truncate)),
            "point": {self.sweep.name: self.values[self.sweep.name]} if self.sweep else {},
        }

    def later_points(self) -> Iterator[float]:
        """The sweep's values after the first."""
        points = self.setting("POINTS")
        return iter(self.sweep.values(DEFAULT_POINTS if points is None else points)[1:] if self.sweep else ())

    def check_overrides(self) -> None:
        for name in self.overrides:
            if name not in self.defined and name not in SETTINGS:
                raise ModelError(f"--set {name}: the model has no such constant", hint=suggest(name, self.defined))


def _call(spelling: str, args: list[float]) -> float:
    name = spelling.upper()
    if name not in _FUNCTIONS:
        raise ModelError(f"unknown function {spelling}", hint=suggest(name, _FUNCTIONS))
    op, arity = _FUNCTIONS[name]
    check_arity(name, arity, len(args))
    if name in ("DIV", "MOD", "CYC"):
        a, b = (operations.apply("whole", [arg]) for arg in args)
        return 1 + operations.apply(op, [a - 1, b]) if name == "CYC" else operations.apply(op, [a, b])
    return operations.apply(op, args * 2 if name == "FACT" else args)
