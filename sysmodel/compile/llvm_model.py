"""Writes a RuleModel's native functions as LLVM IR. `machine` documents what each one does."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise
from operator import or_
from typing import NamedTuple

from sysmodel.compile.llvm_expressions import PRELUDE, Data, Function
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Kind
from sysmodel.rules.model import Rule, RuleModel, Timing
from sysmodel.rules.terms import slots

ENTRY_POINTS = ("evaluate", "fire", "classify", "measure", "watch", "importance", "trim")
ALIVE, FAULTY = -1, -2

# Rules are evaluated in groups, and a group only when the last rule fired may have changed what it reads.
# Small functions also keep LLVM's time linear in the size of the model.
_GROUP = 16
MASK_BITS = 63  # the sign bit is left for FAULTY
_LANES = 16  # elements of the state that one vector instruction compares
_LONG = 50  # nodes in a test that is worth a branch
_INFINITY_BITS = 0x7FF << 52  # doubles, read as 64-bit integers
_NEGATIVE_ZERO_BITS = -(2**63)


class Translation(NamedTuple):
    text: str
    data: Data
    rules: tuple[Rule, ...]  # slow, then fast, then recoveries
    groups: list[range]  # each of one timing
    bits: list[int]  # each group's bit in a mask
    readers: list[int]  # for each element of the state, the mask of the groups that read it


def translate(model: RuleModel) -> Translation:
    data = Data(model.parameters)
    rules = tuple(sorted(model.rules, key=lambda rule: rule.timing))
    ends = [bisect_right(rules, timing, key=lambda rule: rule.timing) for timing in Timing]
    groups = [
        range(first, min(first + _GROUP, end))
        for begin, end in pairwise([0, *ends])
        for first in range(begin, end, _GROUP)
    ]
    bits = [1 << (g * MASK_BITS // max(len(groups), MASK_BITS)) for g in range(len(groups))]
    readers = _readers(model, rules, groups, bits)
    functions = [
        *(_group(g, rules, group, data) for g, group in enumerate(groups)),
        _evaluate(bits, data),
        _fire(model, rules, readers, data),
        _classify(model, data),
        *_values("measure", [statistic.value for statistic in model.statistics], data),
        *_values("watch", [watch.condition for watch in model.watches], data),
        *_values("importance", [model.importance] if model.importance else [], data),
        *_values("trim", model.trim, data),
    ]
    text = PRELUDE + "".join(function.text() for function in functions)
    return Translation(text, data, rules, groups, bits, readers)


def _group(number: int, rules: Sequence[Rule], members: range, data: Data) -> Function:
    """Writes some rules' numbers, and the sum of their rates."""
    f = Function(f"group{number}", data, internal=True)
    bad = "false"
    rates = []
    for r in members:
        guard = f.term(rules[r].guard)
        active = f.both(guard.value, f.negation(guard.bad))
        rate, *moments = (f.term(x, active) for x in rules[r].numbers)
        faults = [rate.bad, *(bit for moment in moments for bit in (moment.bad, f.beyond(moment.value)))]
        # As integers, the valid rates are those below infinity, and choosing one needs no branch.
        bits = f.op(f"bitcast double {f.op(f'fadd double {rate.value}, 0.0')} to i64")
        if not data.valid_rate(rules[r].rate):
            faults.append(f.op(f"icmp uge i64 {bits}, {_INFINITY_BITS}"))
        if moments:
            mean, deviation = (moment.value for moment in moments)
            wrong = f.either(f.op(f"fcmp ole double {mean}, 0.0"), f.op(f"fcmp olt double {deviation}, 0.0"))
            faults.append(f.both(f.op(f"icmp ne i64 {bits}, 0"), wrong))
            f.store("double", mean, "%out", len(rules) + r)
            f.store("double", deviation, "%out", 2 * len(rules) + r)
        rates.append(f.op(f"bitcast i64 {f.choose(guard.value, 'i64', bits, _NEGATIVE_ZERO_BITS)} to double"))
        f.store("double", rates[-1], "%out", r)
        bad = f.either(bad, guard.bad, f.both(guard.value, f.either(*faults)))
    while len(rates) > 1:
        rates = [*rates[2:], f.op(f"fadd double {rates[0]}, {rates[1]}")]
    f.store("double", rates[0], "%out", 3 * len(rules) + number)
    f.do(f"ret i64 {f.choose(bad, 'i64', FAULTY, 0)}")
    return f


def _call(f: Function, name: str) -> None:
    status = f.fresh(f"call i64 @{name}(ptr %context, ptr %state, i64 0, ptr %out)")
    f.return_if(f.fresh(f"icmp ne i64 {status}, 0"), FAULTY)


def _evaluate(bits: Sequence[int], data: Data) -> Function:
    f = Function("evaluate", data)
    for g, bit in enumerate(bits):
        stale, onward = f.label(), f.label()
        f.do(f"br i1 {f.op('icmp ne i64 0, ' + f.op(f'and i64 %argument, {bit}'))}, label %{stale}, label %{onward}")
        f.begin(stale)
        _call(f, f"group{g}")
        f.do(f"br label %{onward}")
        f.begin(onward)
    f.do("ret i64 0")
    return f


def _fire(model: RuleModel, rules: Sequence[Rule], readers: Sequence[int], data: Data) -> Function:
    """Builds a successor, and returns the mask of the groups that read something it changed."""
    f = Function("fire", data)
    f.do(f"call void @llvm.memcpy.p0.p0.i64(ptr %out, ptr %state, i64 {4 * model.width}, i1 false)")
    cases = " ".join(f"i64 {r}, label %rule{r}" for r in range(len(rules)))
    f.do(f"switch i64 %argument, label %ranges [{cases}]")
    for r, rule in enumerate(rules):
        f.begin(f"rule{r}", forget=True)
        bad, stale = "false", 0
        for assignment in rule.assignments:
            variable, x = assignment.variable, assignment.value
            at, value = f.term(assignment.at), f.term(x)
            bad = f.either(bad, at.bad, value.bad)
            stale = reduce(or_, (readers[slot] for slot in slots(variable, assignment.at)), stale)
            if x.kind is Kind.INT and not variable.low <= x.low <= x.high <= variable.high:
                bad = f.either(bad, f.outside(value.value, variable.low, variable.high))
            word = f.op(f"{'zext i1' if x.kind is Kind.BOOL else 'trunc i64'} {value.value} to i32")
            f.store("i32", word, "%out", f.op(f"add i64 {at.value}, {variable.offset}"))
        if rule.effect is None:
            f.do(f"ret i64 {f.choose(bad, 'i64', FAULTY, stale)}")
        else:
            f.return_if(f.either(bad, f.call(rule.effect, f.negation(bad), effect=True).bad), FAULTY)
            f.do("br label %ranges")
    f.begin("ranges", forget=True)
    hooked = any(rule.effect is not None for rule in rules)
    f.do(f"ret i64 {_after_hook(f, model, readers) if hooked else FAULTY}")
    return f


def _after_hook(f: Function, model: RuleModel, readers: Sequence[int]) -> str:
    """A hook may have written anything, so the whole successor is checked and compared, a vector at a time."""
    variables = [variable for variable, _ in model.elements()]
    bad = "false"
    stale = "0"
    for first in range(0, len(variables), _LANES):
        part, masks = variables[first : first + _LANES], readers[first : first + _LANES]
        vector, word = f"<{len(part)} x i32>", f"i{len(part)}"
        new, old = (f.op(f"load {vector}, ptr {f.address('i32', base, first)}, align 4") for base in ("%out", "%state"))
        lows, highs = (", ".join(f"i32 {getattr(v, end)}" for v in part) for end in ("low", "high"))
        below, above, changed = (
            f.op(f"bitcast <{len(part)} x i1> {f.op(f'icmp {test} {vector} {new}, {other}')} to {word}")
            for test, other in (("slt", f"<{lows}>"), ("sgt", f"<{highs}>"), ("ne", old))
        )
        bad = f.either(bad, f.op(f"icmp ne {word} {f.op(f'or {word} {below}, {above}')}, 0"))
        for mask in sorted(set(masks) - {0}):
            lanes = sum(1 << lane for lane, own in enumerate(masks) if own == mask)
            touched = f.op(f"icmp ne {word} {f.op(f'and {word} {changed}, {lanes}')}, 0")
            stale = f.op(f"or i64 {stale}, {f.choose(touched, 'i64', mask, 0)}")
    return f.choose(bad, "i64", FAULTY, stale)


def _classify(model: RuleModel, data: Data) -> Function:
    f = Function("classify", data)
    for stop in model.stops:
        parts = stop.condition.args if stop.condition.op == "and" else [stop.condition]
        # A long test is worth a branch, so that it is skipped where what comes before it is false.
        long = next((i for i, part in enumerate(parts) if i and sum(1 for _ in ex.walk([part])) > _LONG), len(parts))
        first = f.term(ex.all_of(parts[:long]))
        f.return_if(first.bad, FAULTY)
        if long == len(parts):
            f.return_if(first.value, f.term(stop.cause).value)
            continue
        with f.only_if(first.value):
            rest = f.term(ex.all_of(parts[long:]))
            f.return_if(rest.bad, FAULTY)
            f.return_if(rest.value, f.term(stop.cause).value)
    f.do(f"ret i64 {ALIVE}")
    return f


def _values(name: str, expressions: Sequence[Expr], data: Data) -> Iterator[Function]:
    """A function that writes each expression's value to `out`, as a real."""
    whole = Function(name, data)
    for first in range(0, len(expressions), _GROUP):
        f = Function(f"{name}{first}", data, internal=True)
        bad = "false"
        for i, x in enumerate(expressions[first : first + _GROUP], first):
            term = f.term(x)
            f.store("double", f.as_real(term.value, x.kind), "%out", i)
            bad = f.either(bad, term.bad, f.beyond(term.value) if x.kind is Kind.REAL else "false")
        f.do(f"ret i64 {f.choose(bad, 'i64', FAULTY, 0)}")
        yield f
        _call(whole, f"{name}{first}")
    whole.do("ret i64 0")
    yield whole


def _readers(model: RuleModel, rules: Sequence[Rule], groups: Sequence[range], bits: Sequence[int]) -> list[int]:
    """For each element of the state, the mask of the groups that read it. A hook may read any."""
    readers = [0] * model.width
    for group, bit in zip(groups, bits, strict=True):
        nodes = ex.walk(x for r in group for x in (rules[r].guard, *rules[r].numbers))
        reads = [node for node in nodes if node.op in ("state", "hook")]
        for places in {range(model.width) if x.op == "hook" else slots(x.data, x.args[0]) for x in reads}:
            for slot in places:
                readers[slot] |= bit
    return readers
