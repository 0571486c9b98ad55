"""Turns an explicit list of transitions into a RuleModel that looks them up in tables.

The number of rules is the greatest number of exits of any state, so compile time does not grow with the chain.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from sysmodel import limits
from sysmodel.errors import Location, ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.expressions import Expr, Kind, Table, Variable
from sysmodel.rules.interpreter import check_race
from sysmodel.rules.model import DEAD_END, Assignment, Cause, Rule, RuleModel, Start, Stop, Timing


class Transition(NamedTuple):
    """`numbers` is a rate, or a recovery's probability, mean and deviation."""

    source: int
    target: int
    timing: Timing
    numbers: tuple[float, ...]
    where: Location


def chain_model(
    name: str,
    transitions: Sequence[Transition],
    starts: Mapping[int, tuple[float, float]],
    pruned: Collection[int],
    **fields: Any,
) -> RuleModel:
    """States with no exit are failures; those of them in `pruned` count in upper bounds only."""
    exits: dict[int, list[Transition]] = defaultdict(list)
    for transition in transitions:
        exits[transition.source].append(transition)
    for source, leaving in exits.items():
        try:
            check_race([(t.timing, t.numbers) for t in leaving])
        except ModelError as error:
            where = next(t.where for t in leaving if t.timing is Timing.RECOVERY)
            raise ModelError(f"in state {source}, {error.message}", where, error.hint) from None
        if len(leaving) > limits.RULES:
            raise ModelError(f"state {source} has more than {limits.RULES:,} exits", leaving[-1].where)

    numbers = sorted({*exits, *(t.target for t in transitions), *starts})
    index = {state: i for i, state in enumerate(numbers)}
    variable = Variable("STATE", 0, len(numbers) - 1, 0, labels=tuple(map(str, numbers)))
    rules = [
        rule
        for timing in Timing
        for rule in _rules(
            variable, timing, [[t for t in exits.get(n, ()) if t.timing is timing] for n in numbers], index
        )
    ]
    ends = {state: i for i, state in enumerate(state for state in numbers if state not in exits)}
    cause = ex.lookup(Table("cause", Kind.INT, tuple(ends.get(state, -1) for state in numbers)), ex.state(variable))
    return RuleModel(
        name,
        (variable,),
        tuple(Start((index[state],), low, high) for state, (low, high) in starts.items() if high > 0),
        tuple(rules),
        (Stop(ex.compare(">=", cause, ex.ZERO), cause),),
        (*(Cause(f"state {state}", state in pruned) for state in ends), DEAD_END),
        **fields,
    )


def _rules(
    variable: Variable, timing: Timing, exits: Sequence[Sequence[Transition]], index: Mapping[int, int]
) -> Iterator[Rule]:
    """Rule j takes a state's j-th exit of one timing."""
    flat = [t for leaving in exits for t in leaving]
    most = max(map(len, exits))
    if not flat:
        return
    flat += flat[:1] * most  # compiled code reads a disabled rule's entry too
    here = ex.state(variable)
    count = ex.lookup(Table("count", Kind.INT, tuple(map(len, exits))), here)
    first = ex.lookup(Table("first", Kind.INT, tuple(accumulate(map(len, exits[:-1]), initial=0))), here)
    targets = Table("target", Kind.INT, tuple(index[t.target] for t in flat))
    columns = [Table("number", Kind.REAL, column) for column in zip(*(t.numbers for t in flat), strict=True)]
    for j in range(most):
        at = ex.add(first, ex.const(j))
        numbers: list[Expr | None] = [ex.lookup(column, at) for column in columns[1:]] or [None, None]
        move = Assignment(variable, ex.ZERO, ex.lookup(targets, at))
        guard = ex.compare(">", count, ex.const(j))
        yield Rule("", guard, timing, ex.lookup(columns[0], at), (move,), None, numbers[0], numbers[1])
