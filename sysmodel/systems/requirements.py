"""A PMS architecture's requirement, such as `(2 of P and 5 of M) or 1 of X`, and its clusters' inequalities."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from sysmodel.errors import Location, ModelError
from sysmodel.parsing.syntax import Document, Node

Need = dict[str, int]  # so many of each type
TypeOf = Callable[[str], str]

_MOST_ALTERNATIVES = 1000


class Inequality(NamedTuple):
    """The weighted count of each type, plus the constant, is 0 or more."""

    weights: Mapping[str, int]
    constant: int

    def holds(self, counts: Mapping[str, int]) -> bool:
        return sum(weight * counts.get(name, 0) for name, weight in self.weights.items()) + self.constant >= 0


def _parse(text: str, start: str, where: Location | None) -> Node:
    try:
        tree: Node = Document("", text).parse("requirement", start).args[0]
    except ModelError as error:
        raise ModelError(f"in {text[:80]!r}: {error.message}", where, error.hint) from None
    return tree


def alternatives(text: str, type_of: TypeOf, where: Location | None) -> list[Need]:
    """The least ways to meet a requirement."""

    def expand(node: Node) -> list[Need]:
        if node.data == "some":
            return [dict(+Counter({type_of(node.args[1]): int(node.args[0][:18])}))]
        found = expand(node.args[0])
        for part in map(expand, node.args[1:]):
            if len(found) * len(part) > _MOST_ALTERNATIVES:
                raise ModelError(f"the requirement can be met in more than {_MOST_ALTERNATIVES:,} ways")
            found = (
                found + part if node.data == "either" else [dict(Counter(a) | Counter(b)) for a in found for b in part]
            )
        return found

    try:
        found = expand(_parse(text, "start", where))
    except ModelError as error:
        error.locate(where)
        raise
    return [need for i, need in enumerate(found) if need not in found[:i]]


def inequalities(text: str, type_of: TypeOf, where: Location | None) -> list[Inequality]:
    relation = _parse(text, "value", where)
    weights: Counter[str] = Counter()
    for side, direction in zip(relation.args, (1, -1), strict=True):
        for term, sign in zip(side.args, ["+", *side.signs], strict=True):
            count = next((int(token[:18]) for token in term.args if token.type == "NUMBER"), 1)
            name = next((type_of(token) for token in term.args if token.type == "NAME"), "")
            weights[name] += count * direction * (-1 if sign == "-" else 1)
    constant, sign = weights.pop("", 0), relation.signs[0]
    directions = {">": [1], "<": [-1], "=": [1, -1]}[sign[0]]
    return [Inequality({k: d * w for k, w in weights.items()}, d * constant - (sign in "<>")) for d in directions]
