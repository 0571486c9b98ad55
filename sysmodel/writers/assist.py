"""Writes a rule model in the ASSIST language."""

import textwrap
from collections.abc import Iterator, Sequence

from sysmodel.errors import ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import WAIT
from sysmodel.rules.expressions import Expr, Kind
from sysmodel.rules.model import Rule, RuleModel, Timing
from sysmodel.writers.plain import Printer, changes, comment, unranked

_INFIX = {"add": "+", "mul": "*", "div": "/", "quotient": "DIV", "remainder": "MOD", "pow": "**"}
_INFIX |= {"and": "AND", "or": "OR", "lt": "<", "le": "<=", "eq": "="}
_LINE_WIDTH = 79
_CALLS = {"log": "LN", "asin": "ARCSIN", "acos": "ARCCOS", "atan": "ARCTAN", "tgamma": "GAM"}


def _spell(x: Expr, args: Sequence[str]) -> str:
    if x.constant:
        return f"({x.data!r})" if x.data < 0 else repr(x.data).upper()
    if x.op == "select" and x.kind is Kind.BOOL:
        return f"({' OR '.join(f'(({args[0]} = {i}) AND {option})' for i, option in enumerate(args[1:]))})"
    if x.op == "select":
        return f"({' + '.join(f'COUNT({args[0]} = {i}) * {option}' for i, option in enumerate(args[1:]))})"
    if x.op == "floor":
        raise ModelError("ASSIST cannot round a real number", hint="Write .mod or .mtx instead.")
    if x.op in _INFIX:
        sign = "==" if x.op == "eq" and x.args[0].kind is Kind.BOOL else _INFIX[x.op]
        return f"({f' {sign} '.join(args)})" if len(args) > 1 else args[0]
    forms = {"not": "(NOT {})", "neg": "(-{})", "real": "{}", "whole": "{}"}
    return forms[x.op].format(*args) if x.op in forms else f"{_CALLS.get(x.op, x.op.upper())}({', '.join(args)})"


def _rule(rule: Rule, text: Printer) -> Iterator[str]:
    numbers = list(map(text, rule.numbers))
    if rule.mean:
        by = f"<{numbers[1]}, {numbers[2]}, {numbers[0]}>"
    else:
        by = f"FAST {numbers[0]}" if rule.timing is Timing.FAST else numbers[0]
    assignments = [f"{text.names[slot]} = {text(value)}" for slot, value in changes(rule).items()]
    to = ", ".join(assignments) or "WAITS = 1 - WAITS"
    yield f"(* {comment(rule.name) or 'keeps a state with no other exit from counting as a failure'} *)"
    yield f"IF {text(rule.guard)} TRANTO {to} BY {by};"


def write_assist(model: RuleModel) -> str:
    rules = unranked([rule for rule in model.rules if rule is not WAIT])
    if waits := len(rules) < len(model.rules):
        rules.append(Rule("", ex.logical_not(ex.any_of(rule.guard for rule in rules)), WAIT.timing, WAIT.rate))
    if not all(stop.cause.constant for stop in model.stops):
        raise ModelError("an explicit chain has no rules to write as ASSIST")
    roots = [x for rule in rules for x in (rule.guard, *rule.numbers, *(a.value for a in rule.assignments))]
    text = Printer(
        model, [*roots, *(stop.condition for stop in model.stops), *(s.value for s in model.statistics)], _spell
    )
    body = [line for rule in rules for line in _rule(rule, text)]
    for stop in model.stops:
        cause = model.causes[stop.cause.data]
        body += [f"(* {comment(cause.name)} *)", f"{'PRUNEIF' if cause.pruned else 'DEATHIF'} {text(stop.condition)};"]
    space, start = [], []
    for name, (variable, _), value in zip(text.names, model.elements(), model.starts[0].state, strict=True):
        space.append(f"{name}: {'BOOLEAN' if variable.boolean else f'{variable.low}..{variable.high}'}")
        start.append(str(bool(value)).upper() if variable.boolean else str(value))
    if waits:
        space.append("WAITS: 0..1")
        start.append("0")
    lines = [] if model.time is None else [f"TIME = {model.time!r};"]
    lines += [
        f"(* {name}: {comment(', '.join(f'{i} {label}' for i, label in enumerate(variable.labels)))} *)"
        for name, (variable, _) in zip(text.names, model.elements(), strict=True)
        if variable.labels
    ]
    lines += [f"SPACE = ({', '.join(space)});", f"START = ({', '.join(start)});"]
    for name, x, definition in text.definitions:
        read = ", ".join(text.names[slot] for slot in sorted(set(text.slots(x))))
        lines.append(f"VARIABLE {name}[{read}] = {'BOOLEAN ' if x.kind is Kind.BOOL else ''}{definition};")
    wrapper = textwrap.TextWrapper(_LINE_WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    return "".join(wrapper.fill(line) + "\n" for line in (*lines, *body))
