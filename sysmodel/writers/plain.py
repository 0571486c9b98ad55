"""A rule model in the terms that ASSIST and PRISM share: scalar variables, no priorities, and named subexpressions."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from sysmodel.errors import Location, ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import can_fire
from sysmodel.rules.expressions import Expr, Kind
from sysmodel.rules.interpreter import Evaluator
from sysmodel.rules.model import Rule, RuleModel
from sysmodel.rules.terms import slots

_IDENTIFIER_LENGTH = 28
_SHORT = 30  # characters; text no longer than this is repeated rather than named
Spelling = Callable[[Expr, Sequence[str]], str]  # a node, and the text of its arguments


def comment(text: str, most: int | None = 150) -> str:
    """Text that cannot end a comment in any of the languages."""
    return re.sub(r"[^\w .,:=<>+/\[\]-]", " ", text, flags=re.ASCII)[:most]


def identifiers(names: Iterable[str], prefix: str) -> list[str]:
    """Numbered, so that they differ in their first few letters and are no language's keywords."""
    return [
        f"{prefix}{i}_{re.sub('[^A-Za-z0-9]+', '_', name)}"[:_IDENTIFIER_LENGTH].rstrip("_")
        for i, name in enumerate(names, 1)
    ]


def unranked(rules: Sequence[Rule]) -> list[Rule]:
    """Each rule's guard says that none of higher priority can fire."""
    found, outranked = [], ex.FALSE
    for _, peers in groupby(sorted(rules, key=lambda rule: -rule.priority), lambda rule: rule.priority):
        listed = list(peers)
        free = ex.logical_not(outranked)
        found += [replace(rule, guard=ex.all_of([rule.guard, free]), priority=0) for rule in listed]
        outranked = ex.any_of([outranked, can_fire(listed)])
    return found


def changes(rule: Rule) -> dict[int, Expr]:
    """The new value of each slot of the state that the rule may set."""
    found: dict[int, Expr] = {}
    for a in rule.assignments:
        for i in [a.at.data] if a.at.constant else range(a.variable.size):
            slot = a.variable.offset + i
            hit = ex.compare("=", a.at, ex.const(i))
            found[slot] = ex.choice(hit, a.value, found.get(slot, ex.state(a.variable, ex.const(i))))
    return found


class Printer:
    """An expression that is used more than once gets a name, which `definitions` lists in an order that works."""

    def __init__(self, model: RuleModel, roots: Iterable[Expr], spell: Spelling) -> None:
        if model.hooked or len(model.starts) != 1 or model.starts[0].low != 1:
            reason = "hooks" if model.hooked else "no single start state"
            raise ModelError(
                f"a model with {reason} cannot be written as rules", Location(model.name), "Write .mod or .mtx."
            )
        self.names = identifiers((variable.element_name(i) for variable, i in model.elements()), "V")
        self.definitions: list[tuple[str, Expr, str]] = []
        listed = list(roots)
        self._uses = Counter([*listed, *(arg for node in ex.walk(listed) for arg in node.args)])
        self._spell = spell
        self._constant = Evaluator(model.parameters)
        self._known = dict[Expr, str]()

    def slots(self, x: Expr) -> Iterator[int]:
        for node in (node for node in ex.walk([x]) if node.op == "state"):
            yield from slots(node.data, node.args[0])

    def _plain(self, x: Expr) -> Expr:
        """Tables and arrays are read through a selection."""
        if x.op == "index":
            return ex.subtract(x.args[0], ex.const(x.data[1]))
        if x.op == "lookup":
            return ex.select([ex.const(0.0 if v != v else v) for v in x.data.values], x.args[0])
        if x.op == "state":
            return ex.select([ex.state(x.data, ex.const(i)) for i in range(x.data.size)], x.args[0])
        return x

    def __call__(self, x: Expr) -> str:
        if not x.stateful:
            value = self._constant(x)
            return self._spell(ex.const(float(value) if x.kind is Kind.REAL else value), ())
        if x.op == "state" and x.args[0].constant:
            return self.names[int(x.data.offset + x.args[0].data)]
        if x not in self._known:
            own = self._plain(x)
            text = self._spell(x, list(map(self, x.args))) if own is x else self(own)
            if self._uses[x] > 1 and len(text) > _SHORT and x.kind is not Kind.REAL:
                self.definitions.append((f"D{len(self.definitions) + 1}", x, text))
                text = self.definitions[-1][0]
            self._known[x] = text
        return self._known[x]
