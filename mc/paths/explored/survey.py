"""What the explored states say about a model: its warnings, and whether it can fail at all."""

import numpy as np

from mc.paths import white
from mc.paths.explored.graph import ZERO_RATES, Explorer
from mc.paths.explored.hitting import HittingSolver
from sysmodel.compile.machine import ALIVE
from sysmodel.compile.states import state_at
from sysmodel.errors import Location, ModelError, Notice, notice
from sysmodel.rules.draft import WAIT
from sysmodel.rules.model import VANISHING


def survey(explorer: Explorer, past_failure: bool = False) -> list[Notice]:
    """The graph ends at failure, so for a measure that goes on `past_failure` it cannot say that a rule is unused."""
    model, graph = explorer.program.model, explorer.graph
    causes = graph.cause[: explorer.size]

    def example(number: int) -> str:
        return f"first in state {model.describe(state_at(graph.table, number))}"

    watched: dict[Notice, int] = {}
    for watch, number in zip(model.watches, explorer.findings.watched, strict=True):
        if number >= 0 and (watch.warning.code != "self-loop" or causes[number] in (ALIVE, len(model.causes) - 1)):
            watched.setdefault(watch.warning, int(number))
    notices = [Notice(warning.code, f"{warning.message} ({example(number)})") for warning, number in watched.items()]
    if len(dead_ends := np.flatnonzero(causes == len(model.causes) - 1)):
        notices.append(notice("dead-end", f"a state with no exit counts as a failure ({example(dead_ends[0])})"))
    _refuse_timeless_loop(explorer)
    notices += _endless_loop(explorer)
    if len(model.starts) == 1 and causes[0] != ALIVE:
        notices.append(notice("dead-at-start", f"the start state already meets: {model.causes[causes[0]].name}"))
    elif explorer.complete:
        fails = bool((causes != ALIVE).any())
        if not (fails and past_failure):
            notices += _unused_rules(explorer, " before the system fails" if fails else "")
        notices += _no_failure(explorer)
    return notices


def _refuse_timeless_loop(explorer: Explorer) -> None:
    graph, size, program = explorer.graph, explorer.size, explorer.program
    if not (graph.total[:size] > VANISHING).any():
        return
    if len(trapped := np.flatnonzero(~HittingSolver(graph).can_reach(graph.total[:size] <= VANISHING))):
        visited = [int(trapped[0])]
        while (x := int(graph.target[graph.first[visited[-1]]])) not in visited:
            visited.append(x)
        rules = [program.rules[graph.rule[graph.first[y]]] for y in visited[visited.index(x) :]]
        names = ", ".join(list(dict.fromkeys(rule.name for rule in rules))[:10])
        message = f"immediate transitions loop for ever, so that time never passes: {names}"
        hint = f"in state {program.model.describe(state_at(graph.table, x))}."
        raise ModelError(message, rules[0].where or Location(program.model.name), hint)


def _endless_loop(explorer: Explorer) -> list[Notice]:
    """A closed set of states that all have fast exits: the model races round it until the mission ends."""
    graph, size = explorer.graph, explorer.size
    ways_out = (graph.first[:size] == graph.last[:size]) | (graph.kind[:size] == white.SLOW)
    trapped = np.flatnonzero(~HittingSolver(graph).can_reach(ways_out))
    if not len(trapped) or any(rule.guard is WAIT.guard and rule.rate is WAIT.rate for rule in explorer.program.rules):
        return []
    state = explorer.program.model.describe(state_at(graph.table, trapped[0]))
    return [notice("endless-loop", f"from state {state}, fast transitions loop for ever; that counts as survival")]


def _unused_rules(explorer: Explorer, when: str) -> list[Notice]:
    rules = explorer.program.rules
    fired = {rule.where for rule, used in zip(rules, explorer.findings.fired, strict=True) if used}
    unused = sorted({rule.where for rule in rules if rule.where and rule.where not in fired}, key=lambda at: at.line)
    return [notice("unused-rule", f"this rule never fires{when}", where) for where in unused]


def _no_failure(explorer: Explorer) -> list[Notice]:
    if (explorer.graph.cause[: explorer.size] != ALIVE).any() or explorer.program.model.unstopped:
        return []
    if explorer.graph.counts[ZERO_RATES]:
        return [notice("cannot-fail", "with these rates and settings, the model can never reach a death state")]
    model = explorer.program.model
    where = next((stop.where for stop in model.stops if stop.where), Location(model.name))
    message = f"no death state can be reached: all {explorer.size:,} reachable states are alive, and loop endlessly"
    raise ModelError(
        message, where, "Check the death conditions, and the guards of the rules that should lead to them."
    )
