"""Writes expressions as LLVM IR.

Expressions are evaluated without branches. Each gives a value and a `bad` bit that is set where the
interpreter would raise; AND and OR drop the bits of operands that they would not have reached. Only
hook calls branch, so that a hook never runs behind a false guard.

Real constants are loaded from an array, so the IR does not depend on any rate.
"""

import struct
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from sysmodel import limits
from sysmodel.errors import ModelError
from sysmodel.rules import operations
from sysmodel.rules.expressions import Expr, Kind, Table
from sysmodel.rules.interpreter import Evaluator

# The words of the context that every native function receives.
INTEGERS, REALS, HOOK_RUNNING, HOOK_CALLS, FAULT, CANCEL, PREEMPTED = range(7)
CONTEXT_WORDS = 16

TYPES = {Kind.BOOL: "i1", Kind.INT: "i64", Kind.REAL: "double"}

PRELUDE = "".join(
    f"declare double @{name}({'double, double' if name == 'pow' else 'double'})\n"
    for name in operations.FUNCTIONS
    if name not in ("comb", "perm")
) + """
declare double @llvm.fabs.f64(double)
declare double @llvm.floor.f64(double)
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)

define internal double @arrangements(double %n, double %k, i1 %ordered) {
entry:
  %floor_n = call double @llvm.floor.f64(double %n)
  %floor_k = call double @llvm.floor.f64(double %k)
  %whole_n = fcmp oeq double %n, %floor_n
  %whole_k = fcmp oeq double %k, %floor_k
  %above = fcmp oge double %k, 0.0
  %below = fcmp ole double %k, %n
  %whole = and i1 %whole_n, %whole_k
  %inside = and i1 %above, %below
  %valid = and i1 %whole, %inside
  %rest = fsub double %n, %k
  %fewer = fcmp olt double %rest, %k
  %least = select i1 %fewer, double %rest, double %k
  %steps = select i1 %ordered, double %k, double %least
  br i1 %valid, label %test, label %undefined
test:
  %i = phi double [0.0, %entry], [%next, %step]
  %total = phi double [1.0, %entry], [%grown, %step]
  %more = fcmp olt double %i, %steps
  %finite = fcmp olt double %total, 0x7FF0000000000000
  %again = and i1 %more, %finite
  br i1 %again, label %step, label %done
step:
  %next = fadd double %i, 1.0
  %factor = fsub double %n, %i
  %product = fmul double %total, %factor
  %divisor = select i1 %ordered, double 1.0, double %next
  %grown = fdiv double %product, %divisor
  br label %test
done:
  ret double %total
undefined:
  ret double 0x7FF8000000000000
}
"""  # fmt: skip


def literal(x: float) -> str:
    return f"0x{struct.unpack('<Q', struct.pack('<d', x))[0]:016X}"


class HookUse(NamedTuple):
    """A hook, with the kinds of its arguments. Each distinct use is compiled once."""

    name: str
    kinds: tuple[Kind, ...]
    effect: bool


@dataclass
class Data:
    """The arrays that the IR reads. `reals` begins with the parameters, for hooks."""

    parameters: Mapping[str, float]
    reals: list[float] = field(default_factory=list)
    integers: list[int] = field(default_factory=list)
    hooks: dict[HookUse, int] = field(default_factory=dict)
    _tables: dict[Table, int] = field(default_factory=dict)
    _constants: dict[Expr, int | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.reals += self.parameters.values()
        self._evaluate = Evaluator(self.parameters)

    def table(self, table: Table) -> int:
        if table not in self._tables:
            if table.kind is Kind.REAL:
                self._tables[table] = len(self.reals)
                self.reals += table.values
            else:
                self._tables[table] = len(self.integers)
                self.integers += map(int, table.values)
        return self._tables[table]

    def constant(self, x: Expr) -> int | None:
        """Where the value of a real expression that ignores the state is kept; None if it has none."""
        if x not in self._constants:
            try:
                self.reals.append(float(self._evaluate(x)))
                self._constants[x] = len(self.reals) - 1
            except ModelError:
                self._constants[x] = None
        return self._constants[x]

    def valid_rate(self, x: Expr) -> bool:
        """Whether an expression is a constant that needs no checking as a rate."""
        place = None if x.stateful else self.constant(x)
        return place is not None and self.reals[place] >= 0

    def hook(self, use: HookUse) -> int:
        if use not in self.hooks:
            self.hooks[use] = len(self.integers)
            self.integers.append(0)
        return self.hooks[use]


class Term(NamedTuple):
    value: str
    bad: str = "false"


class Function:
    """One function `i64 name(context, state, argument, out)`, written an instruction at a time."""

    def __init__(self, name: str, data: Data, internal: bool = False) -> None:
        self._data = data
        linkage = "internal " if internal else ""
        self._header = f"define {linkage}i64 @{name}(ptr %context, ptr %state, i64 %argument, ptr %out)"
        self._lines: list[str] = []
        self._known: dict[str | tuple[Expr, str], Term] = {}
        self._count = self._arguments = 0
        self.block = "entry"
        self._integers = self.load("ptr", "%context", INTEGERS, stride="i64")
        self._reals = self.load("ptr", "%context", REALS, stride="i64")

    def text(self) -> str:
        scratch = f"%arguments = alloca double, i64 {self._arguments}\n" if self._arguments else ""
        return f"{self._header} nounwind {{\nentry:\n{scratch}" + "\n".join(self._lines) + "\n}\n"

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def fresh(self, instruction: str) -> str:
        self._count += 1
        self._lines.append(f"%{self.block}.{self._count} = {instruction}")
        return f"%{self.block}.{self._count}"

    def op(self, instruction: str) -> str:
        """An instruction with no side effect, written once however often it is asked for."""
        if instruction not in self._known:
            self._known[instruction] = Term(self.fresh(instruction))
        return self._known[instruction].value

    def label(self) -> str:
        self._count += 1
        return f"b{self._count}"

    def begin(self, label: str, forget: bool = False) -> None:
        """Start a block. `forget` is for one that the code written so far does not lead to."""
        self._lines.append(f"{label}:")
        self.block = label
        if forget:
            self._known.clear()

    def return_if(self, condition: str, value: str | int) -> None:
        if condition != "false":
            leave, stay = self.label(), self.label()
            self.do(f"br i1 {condition}, label %{leave}, label %{stay}\n{leave}:\nret i64 {value}")
            self.begin(stay)

    @contextmanager
    def only_if(self, condition: str) -> Iterator[None]:
        known = dict(self._known)
        inside = self.label()
        after = self.label()
        self.do(f"br i1 {condition}, label %{inside}, label %{after}")
        self.begin(inside)
        yield
        self.do(f"br label %{after}")
        self.begin(after)
        self._known = known

    def address(self, kind: str, base: str, index: str | int) -> str:
        return self.op(f"getelementptr {kind}, ptr {base}, i64 {index}")

    def load(self, kind: str, base: str, index: str | int, stride: str = "") -> str:
        return self.op(f"load {kind}, ptr {self.address(stride or kind, base, index)}")

    def store(self, kind: str, value: str, base: str, index: str | int) -> None:
        self.do(f"store {kind} {value}, ptr {self.address(kind, base, index)}")

    def both(self, a: str, b: str) -> str:
        if "false" in (a, b):
            return "false"
        return b if a == "true" else a if b == "true" else self.op(f"and i1 {a}, {b}")

    def either(self, *bits: str) -> str:
        result = "false"
        for bit in dict.fromkeys(bits):
            if bit != "false":
                result = bit if result == "false" else self.op(f"or i1 {result}, {bit}")
        return result

    def negation(self, bit: str) -> str:
        return {"true": "false", "false": "true"}.get(bit) or self.op(f"xor i1 {bit}, true")

    def choose(self, bit: str, kind: str, yes: str | int, no: str | int) -> str:
        return self.op(f"select i1 {bit}, {kind} {yes}, {kind} {no}")

    def outside(self, value: str, low: int, high: int) -> str:
        return self.op(f"icmp ugt i64 {self.op(f'sub i64 {value}, {low}')}, {high - low}")

    def beyond(self, value: str, limit: float = sys.float_info.max) -> str:
        """Whether a real is NaN, or greater in size than the limit."""
        return self.op(f"fcmp ugt double {self.op(f'call double @llvm.fabs.f64(double {value})')}, {literal(limit)}")

    def as_real(self, value: str, kind: Kind) -> str:
        cast = {Kind.BOOL: "uitofp i1", Kind.INT: "sitofp i64"}.get(kind)
        return self.op(f"{cast} {value} to double") if cast else value

    def term(self, x: Expr, active: str = "true") -> Term:
        """Write an expression. Hooks in it are called only where `active` holds."""
        key = (x, active if x.hooked else "true")
        if key not in self._known:
            self._known[key] = self._write(x, active)
        return self._known[key]

    def _write(self, x: Expr, active: str) -> Term:
        if x.kind is Kind.REAL and not x.stateful:
            place = self._data.constant(x)
            return Term("0.0", "true") if place is None else Term(self.load("double", self._reals, place))
        if x.constant:
            return Term(str(x.data).lower())
        if x.op in ("and", "or"):
            return self._connective(x, active)
        if x.op == "select":
            return self._selection(x, active)
        if x.op == "hook":
            return self.call(x, active)
        terms = [self.term(arg, active) for arg in x.args]
        own = self._operate(x, [term.value for term in terms])
        return Term(own.value, self.either(*(term.bad for term in terms), own.bad))

    def _connective(self, x: Expr, active: str) -> Term:
        undecided, bad = "true", "false"
        for arg in x.args:
            term = self.term(arg, self.both(active, self.both(undecided, self.negation(bad))) if arg.hooked else active)
            bad = self.either(bad, self.both(undecided, term.bad))
            undecided = self.both(undecided, term.value if x.op == "and" else self.negation(term.value))
        return Term(undecided if x.op == "and" else self.negation(undecided), bad)

    def _selection(self, x: Expr, active: str) -> Term:
        at = self.term(x.args[0], active)
        value, bad = "zeroinitializer", at.bad
        for i, option in enumerate(x.args[1:]):
            chosen = self.op(f"icmp eq i64 {at.value}, {i}")
            term = self.term(option, self.both(active, chosen) if option.hooked else active)
            value = self.choose(chosen, TYPES[x.kind], term.value, value)
            bad = self.either(bad, self.both(chosen, term.bad))
        return Term(value, bad)

    def call(self, x: Expr, active: str, effect: bool = False) -> Term:
        """Call a hook. An effect is given the successor to change."""
        terms = [self.term(arg, active) for arg in x.args]
        bad = self.either(*(term.bad for term in terms))
        numbers = [self.as_real(term.value, arg.kind) for term, arg in zip(terms, x.args, strict=True)]
        place = self._data.hook(HookUse(x.data, tuple(arg.kind for arg in x.args), effect))
        self._arguments = max(self._arguments, len(numbers), 1)
        slots = [self.address("double", "%arguments", i) for i in range(len(numbers))]
        running, calls = (self.address("i64", "%context", word) for word in (HOOK_RUNNING, HOOK_CALLS))
        target = self.load("ptr", self._integers, place, stride="i64")
        wanted = self.both(active, self.negation(bad))
        before = self.block
        inside = self.label()
        after = self.label()
        self.do(f"br i1 {wanted}, label %{inside}, label %{after}")
        self.begin(inside)
        for number, slot in zip(numbers, slots, strict=True):
            self.do(f"store double {number}, ptr {slot}")
        self.do(f"store i64 {self.fresh('add i64 1, ' + self.fresh(f'load i64, ptr {calls}'))}, ptr {calls}")
        self.do(f"store i64 {place + 1}, ptr {running}")
        state = "%out" if effect else "%state"
        status = self.fresh(f"call i64 {target}(ptr {self._reals}, ptr {state}, ptr %arguments)")
        self.do(f"store i64 0, ptr {running}")
        raised = self.fresh(f"icmp ne i64 {status}, 0")
        returned = self.fresh("load double, ptr %arguments")
        self.do(f"br label %{after}")
        self.begin(after)
        value = self.fresh(f"phi double [0.0, %{before}], [{returned}, %{inside}]")
        bad = self.either(bad, self.fresh(f"phi i1 [false, %{before}], [{raised}, %{inside}]"), self.beyond(value))
        if x.kind is Kind.INT:
            whole = self._whole(value)
            return Term(whole.value, self.either(bad, whole.bad))
        return Term(self.op(f"fcmp one double {value}, 0.0") if x.kind is Kind.BOOL else value, bad)

    def _whole(self, value: str) -> Term:
        large = self.beyond(value, limits.INTEGER)
        integer = self.op(f"fptosi double {self.choose(large, 'double', '0.0', value)} to i64")
        return Term(integer, self.either(large, self.op(f"fcmp one double {self.as_real(integer, Kind.INT)}, {value}")))

    def _chain(self, instruction: str, values: Sequence[str]) -> str:
        total = values[0]
        for value in values[1:]:
            total = self.op(f"{instruction} {total}, {value}")
        return total

    def _operate(self, x: Expr, values: list[str]) -> Term:
        kind = x.args[0].kind
        real = kind is Kind.REAL
        word = TYPES[kind]
        a = values[0]
        b = values[-1]
        match x.op:
            case "state":
                loaded = self.load("i32", "%state", self.op(f"add i64 {a}, {x.data.offset}"))
                return Term(self.op(f"icmp ne i32 {loaded}, 0" if x.kind is Kind.BOOL else f"sext i32 {loaded} to i64"))
            case "lookup":
                return self._lookup(x, a)
            case "index":
                _, first, last = x.data
                shifted = self.op(f"sub i64 {a}, {first}")
                bad = self.outside(a, first, last)
                return Term(self.choose(bad, "i64", 0, shifted), bad)
            case "add" | "mul" if not real:
                total = self._chain(f"{x.op} i64", values)
                if max(-x.low, x.high) <= limits.INTEGER:
                    return Term(total)
                estimate = self._chain(f"f{x.op} double", [self.as_real(value, kind) for value in values])
                return Term(total, self.beyond(estimate, limits.INTEGER))
            case "add" | "mul":
                return Term(self._chain(f"f{x.op} double", values))
            case "neg":
                return Term(self.op(f"fneg double {a}" if real else f"sub i64 0, {a}"))
            case "abs":
                opposite = self.op(f"fneg double {a}" if real else f"sub i64 0, {a}")
                return Term(self.choose(self._compare("lt", kind, a, opposite), word, opposite, a))
            case "min" | "max":
                for value in values[1:]:
                    better = self._compare("lt", kind, *((value, a) if x.op == "min" else (a, value)))
                    a = self.choose(better, word, value, a)
                return Term(a)
            case "quotient" | "remainder":
                # A faulty operand can be any number, and the least one divided by -1 would trap.
                bad = self.either(self.op(f"icmp eq i64 {b}, 0"), self.op(f"icmp eq i64 {a}, {-(2**63)}"))
                instruction = "sdiv" if x.op == "quotient" else "srem"
                return Term(self.op(f"{instruction} i64 {a}, {self.choose(bad, 'i64', 1, b)}"), bad)
            case "lt" | "le" | "eq":
                finite = [self.beyond(value) for value in values] if real else []
                return Term(self._compare(x.op, kind, a, b), self.either(*finite))
            case "not":
                return Term(self.negation(a))
            case "real":
                return Term(self.as_real(a, kind))
            case "count":
                return Term(self.op(f"zext i1 {a} to i64"))
            case "whole":
                return self._whole(a)
            case "div":
                result = self.op(f"fdiv double {a}, {b}")
            case "comb" | "perm":
                result = self.op(f"call double @arrangements(double {a}, double {b}, i1 {int(x.op == 'perm')})")
            case _:
                result = self.op(f"call double @{x.op}({', '.join(f'double {value}' for value in values)})")
        return Term(result, self.beyond(result))

    def _compare(self, relation: str, kind: Kind, a: str, b: str) -> str:
        test = f"fcmp o{relation}" if kind is Kind.REAL else "icmp eq" if relation == "eq" else f"icmp s{relation}"
        return self.op(f"{test} {TYPES[kind]} {a}, {b}")

    def _lookup(self, x: Expr, at: str) -> Term:
        place = self.op(f"add i64 {at}, {self._data.table(x.data)}")
        if x.kind is Kind.REAL:
            value = self.load("double", self._reals, place)
            return Term(value, self.beyond(value))
        value = self.load("i64", self._integers, place)
        return Term(self.op(f"icmp ne i64 {value}, 0") if x.kind is Kind.BOOL else value)
