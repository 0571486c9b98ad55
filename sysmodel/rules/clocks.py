"""Changes to a rule model that leave it with exponential rules alone."""

from collections.abc import Callable
from dataclasses import replace

from sysmodel.delays import ERLANG, Delay
from sysmodel.errors import notice
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import assign, immediate
from sysmodel.rules.expressions import Variable
from sysmodel.rules.model import NOTHING, Rule, RuleModel, Start, Timing

MOST_PHASES = 64
ASSUMED = notice("assumed-law", "each law that is not exponential is replaced by the exponential with its mean")


def exponential(model: RuleModel, rate: Callable[[Delay], float] = lambda delay: 1 / delay.mean) -> RuleModel:
    """Another model, in which each clock runs out at a constant rate."""
    rules = (
        replace(rule, rate=ex.multiply(rule.rate, ex.const(rate(rule.delay))), delay=None) if rule.delay else rule
        for rule in model.rules
    )
    return replace(model, rules=tuple(rules)) if model.has_clocks else model


def stopped_clocks(model: RuleModel) -> RuleModel:
    """Another model, which stays for ever as this one is at time 0: every rule that takes time has the rate 0."""
    rules = (
        rule if rule.priority else Rule(rule.name, rule.guard, Timing.SLOW, NOTHING, where=rule.where)
        for rule in model.rules
    )
    return replace(model, rules=tuple(rules))


def phased(model: RuleModel) -> RuleModel:
    """The method of stages: the same model with a variable for each clock's phase, if every clock is Erlang."""
    delays = [rule.delay for rule in model.rules if rule.delay]
    if not delays or any(delay.kind != ERLANG or delay.numbers[0] > MOST_PHASES for delay in delays):
        return model
    rules, variables, resets = [], list[Variable](), []
    for rule in model.rules:
        if rule.delay is None:
            rules.append(rule)
            continue
        last = int(rule.delay.numbers[0]) - 1
        rate = ex.multiply(rule.rate, ex.const(rule.delay.numbers[1]))
        variable = Variable(f"phase of {rule.name}", 0, last, model.width + len(variables))
        variables.append(variable)
        phase = ex.state(variable)
        plain = replace(rule, rate=rate, delay=None)
        ends = ex.compare("=", phase, ex.const(last))
        restart = assign(variable, ex.ZERO, ex.ZERO)
        rules.append(replace(plain, guard=ex.all_of([rule.guard, ends]), assignments=(*rule.assignments, restart)))
        if last:
            onward = assign(variable, ex.ZERO, ex.add(phase, ex.ONE))
            guard = ex.all_of([rule.guard, ex.logical_not(ends)])
            name = f"{rule.name}: next phase"
            rules.append(replace(plain, name=name, guard=guard, assignments=(onward,), effect=None, costs=()))
            resets.append((variable, ex.all_of([ex.compare(">", phase, ex.ZERO), ex.logical_not(rule.guard)])))
    rules = [replace(rule, priority=rule.priority + 1) if rule.priority else rule for rule in rules]
    changes = [assign(v, ex.ZERO, ex.choice(stale, ex.ZERO, ex.state(v))) for v, stale in resets]
    if resets:
        rules.append(immediate("phases restart", 1, ex.any_of(stale for _, stale in resets), changes))
    starts = tuple(Start((*start.state, *[0] * len(variables)), start.low, start.high) for start in model.starts)
    return replace(model, variables=(*model.variables, *variables), starts=starts, rules=tuple(rules))
