"""Writes a Markov rule model in the PRISM language, with the label "failed"."""

from collections.abc import Iterator, Sequence

from sysmodel.errors import Location, ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Kind
from sysmodel.rules.interpreter import constant_value
from sysmodel.rules.model import Rule, RuleModel
from sysmodel.rules.reachability import stopped
from sysmodel.rules.rewards import selected
from sysmodel.writers.listing import Listing
from sysmodel.writers.plain import Printer, changes, comment, identifiers

_INFIX = {"add": "+", "mul": "*", "div": "/", "and": "&", "or": "|", "eq": "=", "lt": "<", "le": "<="}
_TRUNCATED = "({0} / {1} < 0 ? ceil({0} / {1}) : floor({0} / {1}))"
_FORMS = {
    "not": "(!{})",
    "neg": "(-{})",
    "real": "{}",
    "count": "({} ? 1 : 0)",
    "whole": "floor({})",
    "floor": "floor({})",
    "abs": "max({0}, -{0})",
    "quotient": _TRUNCATED,
    "remainder": f"({{0}} - {{1}} * {_TRUNCATED})",
    "pow": "pow(1.0 * {}, {})",
    "sqrt": "pow(1.0 * {}, 0.5)",
    "exp": "pow(2.718281828459045, {})",
    "log": "log({}, 2.718281828459045)",
}


def _spell(x: Expr, args: Sequence[str]) -> str:
    if x.constant:
        return f"({x.data!r})" if x.data < 0 else repr(x.data).lower()
    if x.op == "select":
        return (
            "".join(f"({args[0]} = {i} ? {option} : " for i, option in enumerate(args[1:-1]))
            + args[-1]
            + ")" * (len(args) - 2)
        )
    if x.op in ("min", "max", *_INFIX) and len(args) == 1:
        return args[0]
    if x.op in _INFIX:
        return f"({f' {_INFIX[x.op]} '.join(args)})"
    if x.op not in ("min", "max", *_FORMS):
        raise ModelError(f"PRISM has no function like {x.op}", hint="Write .mod or .mtx instead.")
    return _FORMS[x.op].format(*args) if x.op in _FORMS else f"{x.op}({', '.join(args)})"


def _guard(model: RuleModel, rule: Rule, failed: Expr) -> Expr:
    """Rules go on in failed states, but not out of range, which a reliability model need not guard against."""
    ranges = [
        ex.compare("<=", *pair)
        for a in rule.assignments
        if a.value.kind is Kind.INT
        for pair in ((ex.const(a.variable.low), a.value), (a.value, ex.const(a.variable.high)))
        if pair[0].high > pair[1].low
    ]
    return (
        ex.all_of([rule.guard, ex.any_of([ex.logical_not(failed), ex.all_of(ranges)])]) if model.stops else rule.guard
    )


def write_prism(model: RuleModel) -> str:
    """For a model with no immediate rules, clocks or recoveries."""
    failed = stopped(model)
    rules = [rule for rule in model.rules if rule.rate.stateful or constant_value(rule.rate, model.parameters)]
    rewards = [selected(model, own.name).rewards[0] for own in model.rewards]
    guards = [_guard(model, rule, failed) for rule in rules]
    roots = [failed, *guards, *(x for rule in rules for x in (rule.rate, *(a.value for a in rule.assignments)))]
    text = Printer(model, [*roots, *(x for own in rewards for x in (own.rate, own.flow))], _spell)
    lines = ["module system_rules"]
    for name, (variable, _), start in zip(text.names, model.elements(), model.starts[0].state, strict=True):
        kind = (
            f"bool init {str(bool(start)).lower()}"
            if variable.boolean
            else f"[{variable.low}..{variable.high}] init {start}"
        )
        lines.append(f"  {name} : {kind};")
    for rule, guard in zip(rules, guards, strict=True):
        update = " & ".join(f"({text.names[slot]}' = {text(value)})" for slot, value in changes(rule).items())
        # Storm does not explore the target of a transition whose rate is 0, and then refuses its own matrix.
        live = f" & {text(rule.rate)} != 0" if rule.rate.stateful else ""
        lines.append(f"  [] {text(guard)}{live} -> {text(rule.rate)} : {update or 'true'}; // {comment(rule.name)}")
    # Costs are spread over a state's transitions, so that they count in totals alone. One with none needs a self-loop.
    flows = [own.flow for own in rewards if own.flow.stateful or own.flow.data]
    rates = (ex.choice(guard, rule.rate, ex.const(0.0)) for rule, guard in zip(rules, guards, strict=True))
    total = text(ex.add(*rates)) if flows else ""
    if flows:
        earning = " | ".join(f"{text(flow)} != 0" for flow in flows)
        lines.append(f"  [] {total} = 0 & ({earning}) -> 1.0 : true; // bears the costs of a state with no exit")
    lines += ["endmodule", f'label "failed" = {text(failed)};']
    for own, name in zip(rewards, identifiers((own.name for own in rewards), "R"), strict=True):
        name = own.name if own.name.isascii() and own.name.isidentifier() else name
        lines += [f'rewards "{name}"', f"  true : {text(own.rate)};"]
        if own.flow in flows:
            lines.append(f"  [] true : {text(own.flow)} / ({total} > 0 ? {total} : 1.0);")
        lines.append("endrewards")
    formulas = (f"formula {name} = {definition};" for name, _, definition in text.definitions)
    return "\n".join(["ctmc", *formulas, *lines, ""])


def _commands(listing: Listing) -> Iterator[str]:
    rows: dict[int, list[str]] = {}
    for (source, target), rate in listing.rates.items():
        rows.setdefault(source, []).append(f"{rate!r} : (s' = {target})")
    return (
        f"  [] s = {state} -> {' + '.join(row)}; // {comment(listing.labels[state - 1])}" for state, row in rows.items()
    )


def write_prism_chain(listing: Listing, name: str) -> str:
    """State by state, for a model whose immediate rules have been worked out."""
    if len(listing.starts) > 1:
        raise ModelError("PRISM has one start state, and this model has several", Location(name), "Write .mod or .mtx.")
    failed = " | ".join(f"s = {state}" for state in (*listing.down, *listing.pruned)) or "false"
    head = ["ctmc", "module chain", f"  s : [1..{len(listing.labels)}] init {next(iter(listing.starts))};"]
    return "\n".join([*head, *_commands(listing), "endmodule", f'label "failed" = {failed};', ""])
