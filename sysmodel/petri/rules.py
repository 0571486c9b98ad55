"""A Petri net as a rule model: a variable for each place, and a rule for each transition."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from sysmodel import limits
from sysmodel.delays import Delay
from sysmodel.errors import ModelError, Notice
from sysmodel.petri.elements import UNLIMITED, Arcs, OnlyTimed, Place, Transition
from sysmodel.petri.formulas import FormulaArc, Formulas, Scope
from sysmodel.rules import expressions as ex
from sysmodel.rules.clocks import phased
from sysmodel.rules.draft import WAIT, Draft, assign, immediate, tangible
from sysmodel.rules.expressions import Expr, Kind, Variable
from sysmodel.rules.model import Assignment, Cause, Reward, Rule, RuleModel, Timing
from sysmodel.rules.prism_expressions import read_option

_MOST_CLOCKS = 64
_OTHERWISE = "--measure performance takes it as it is."


class NetDescription(Protocol):
    """What is read here of a `PetriNet`."""

    name: str
    time: float | None
    failure: str | None
    reward: str | None
    rewards: dict[str, tuple[str, Mapping[str, float]]]
    places: list[Place]
    transitions: list[Transition]
    formulas: Formulas
    notices: list[Notice]

    def number_of(self, name: str) -> tuple[bool, int]: ...


def _change(inputs: Arcs, outputs: Arcs) -> dict[int, int]:
    change = Counter(dict(outputs))
    change.subtract(dict(inputs))
    return {place: amount for place, amount in change.items() if amount}


class _Firing(NamedTuple):
    guard: Expr
    changes: tuple[Assignment, ...]
    degrees: list[Expr]  # how many firings each input place has the tokens for


def _totals(weights: Iterable[tuple[int, Expr]]) -> dict[int, Expr]:
    totals: dict[int, Expr] = {}
    for place, weight in weights:
        totals[place] = ex.add(totals[place], weight) if place in totals else weight
    return totals


def _add(variable: Variable, amount: int) -> Assignment:
    return assign(variable, ex.ZERO, ex.add(ex.state(variable), ex.const(amount)))


class _Lowering:
    def __init__(self, net: NetDescription) -> None:
        self.net = net
        self.draft = Draft(net.name)
        self.start = [place.tokens for place in net.places]
        growing = any(sum(_change(own.inputs, own.outputs).values()) > 0 for own in net.transitions)
        self._most = UNLIMITED if growing or net.formulas.arcs else min(sum(self.start), UNLIMITED)
        self._places = [self.draft.add_variable(own.name, (0, min(own.capacity, self._most))) for own in net.places]
        self.ranks = {level: i for i, level in enumerate(sorted({own.priority for own in net.transitions}), 1)}
        self.scope = Scope(net.formulas.parameters, lambda place: ex.state(self._places[place]))

    def tokens(self, name: str, _: bool = False) -> Expr:
        is_place, number = self.net.number_of(name)
        if not is_place:
            raise ModelError(f"{name} is a transition, not a place")
        return ex.state(self._places[number])

    def _enabled(self, own: Transition) -> Expr:
        def held(place: int) -> Expr:
            return ex.state(self._places[place])

        room = {p: self.net.places[p].capacity - n for p, n in _change(own.inputs, own.outputs).items() if n > 0}
        return ex.all_of(
            [
                *(ex.compare(">=", held(place), ex.const(weight)) for place, weight in own.inputs),
                *(ex.compare("<", held(place), ex.const(weight)) for place, weight in own.inhibitors),
                *(
                    ex.compare("<=", held(p), ex.const(most))
                    for p, most in room.items()
                    if self.net.places[p].capacity < UNLIMITED
                ),
            ]
        )

    def _moves(self, inputs: Arcs, outputs: Arcs) -> tuple[Assignment, ...]:
        return tuple(_add(self._places[place], amount) for place, amount in _change(inputs, outputs).items())

    def _timed(self, own: Transition, guard: Expr, many: Expr, changes: tuple[Assignment, ...]) -> Rule:
        rate, delay = (1.0, own.timing) if isinstance(own.timing, Delay) else (own.timing or 0.0, None)
        return Rule(
            own.name, guard, Timing.SLOW, ex.multiply(many, ex.const(rate)), changes, None, where=own.where, delay=delay
        )

    def _instant(
        self, own: Transition, name: str, guard: Expr, changes: tuple[Assignment, ...], weight: Expr | None = None
    ) -> Rule:
        rule = immediate(name, self.ranks[own.priority], guard, changes, weight or ex.const(own.weight))
        return replace(rule, where=own.where)

    def _holding(self, own: Transition) -> list[Rule]:
        """Exponential firings in progress are counted. Others each have a server, with a clock of its own."""
        clocked = isinstance(own.timing, Delay)
        rules = []
        earlier = list[Expr]()
        count = min(own.servers, self._most)
        if clocked and count > _MOST_CLOCKS:
            message = f"more than {_MOST_CLOCKS} firings of {own.name} could be in progress, each with a clock"
            raise OnlyTimed(message, own.where, f"Give it fewer servers. {_OTHERWISE}")
        for i in range(count if clocked else 1):
            name = f"{own.name} firing {i + 1}" if clocked else f"{own.name} firing"
            busy = self.draft.add_variable(name, (0, 1 if clocked else count))
            self.start.append(0)
            free = ex.compare("<", ex.state(busy), ex.const(busy.high))
            begins = (*self._moves(own.inputs, ()), _add(busy, 1))
            ends = (*self._moves((), own.outputs), _add(busy, -1))
            rules.append(
                self._instant(own, f"{own.name} begins", ex.all_of([self._enabled(own), free, *earlier]), begins)
            )
            rules.append(self._timed(own, ex.compare(">", ex.state(busy), ex.ZERO), ex.state(busy), ends))
            earlier.append(ex.logical_not(free))
        return rules

    def _firing(self, own: Transition) -> _Firing:
        degrees = [ex.quotient(ex.state(self._places[place]), ex.const(weight)) for place, weight in own.inputs]
        return _Firing(self._enabled(own), self._moves(own.inputs, own.outputs), degrees)

    def _firing_by_formulas(self, own: Transition, arcs: Sequence[FormulaArc]) -> _Firing:
        """Every weight is found in the marking before the firing. An empty input place disables it."""
        held = {place: ex.state(variable) for place, variable in enumerate(self._places)}
        weights = {
            side: [(place, ex.const(weight)) for place, weight in getattr(own, side)]
            + [(arc.place, self.scope.count(arc.weight)) for arc in arcs if arc.side == side]
            for side in ("inputs", "outputs", "inhibitors")
        }
        taken = _totals(weights["inputs"])
        given = _totals(weights["outputs"])
        if any(weight.low <= 0 for weight in taken.values()):
            message = f"{own.name} does not fire while an input place is empty, even if the arc's weight is 0"
            self.draft.warn("zero-weight", f"{message}; PIPE's versions differ on this", own.where)
        needed = {place: ex.extreme("max", [weight, ex.ONE]) for place, weight in taken.items()}
        after = {
            place: ex.add(ex.subtract(held[place], taken.get(place, ex.ZERO)), given.get(place, ex.ZERO))
            for place in taken | given
        }
        capacities = {place: self.net.places[place].capacity for place in given}
        conditions = [
            *(ex.compare(">", held[place], ex.ZERO) for place in taken),
            *(ex.compare(">=", held[place], weight) for place, weight in taken.items()),
            *(ex.compare("<", held[place], weight) for place, weight in weights["inhibitors"]),
            *(ex.compare("<=", after[place], ex.const(most)) for place, most in capacities.items() if most < UNLIMITED),
        ]
        changes = tuple(assign(self._places[place], ex.ZERO, value) for place, value in after.items())
        return _Firing(ex.all_of(conditions), changes, [ex.quotient(held[place], x) for place, x in needed.items()])

    def rules(self, number: int, own: Transition) -> list[Rule]:
        if own.holds and number not in self.net.formulas.rates:
            return self._holding(own)
        if own.holds:
            raise ModelError(f"{own.name} holds its tokens, so its rate cannot depend on the marking", own.where)
        arcs = self.net.formulas.arcs.get(number)
        guard, changes, degrees = self._firing_by_formulas(own, arcs) if arcs else self._firing(own)
        formula = self.net.formulas.rates.get(number)
        # As a sum, its sign is tested whole and not factor by factor.
        factor = ex.add(self.scope.expression(formula), ex.ZERO) if formula else None
        if own.timing is None:
            return [self._instant(own, own.name, guard, changes, factor)]
        many = ex.extreme("min", [ex.const(own.servers), *degrees]) if own.servers > 1 else ex.ONE
        return [self._timed(own, guard, ex.multiply(many, factor) if factor else many, changes)]


def _parameters(net: NetDescription) -> dict[str, float]:
    """The named parameters, and the rates that are numbers."""
    scope = Scope(net.formulas.parameters)
    named = {name: x for name, own in net.formulas.parameters.items() if (x := scope.value(own)) is not None}
    plain = (own for i, own in enumerate(net.transitions) if i not in net.formulas.rates)
    return named | {own.name: own.timing for own in plain if isinstance(own.timing, float)}


def rule_model(net: NetDescription) -> RuleModel:
    if not net.places:
        raise ModelError("the net has no places")
    if max(len(net.places), len(net.transitions)) > limits.RULES:
        raise OnlyTimed(f"the net has more than {limits.RULES:,} places or transitions", hint=_OTHERWISE)
    lowering = _Lowering(net)
    draft = lowering.draft
    rewards = dict[str, tuple[str, Mapping[str, float]]](net.rewards)
    if net.reward is not None and net.reward.upper() not in map(str.upper, rewards):
        rewards[net.reward] = (net.reward, {})
    draft.notices.update(dict.fromkeys(net.notices))
    for number, own in enumerate(net.transitions):
        costs = tuple((name, ex.const(prices[own.name])) for name, (_, prices) in rewards.items() if own.name in prices)
        rules = lowering.rules(number, own)
        draft.rules += [replace(rule, costs=costs) if rule.name == own.name else rule for rule in rules]
    draft.rules.append(WAIT)

    def expression(option: str, text: str, kind: Kind) -> Expr:
        return read_option(option, re.sub(r"#(?=\w)", "", text), lowering.tokens, kind)

    if net.failure is not None:
        failed = ex.all_of([expression("--failure", net.failure, Kind.BOOL), tangible(draft.rules)])
        draft.add_stop(Cause(net.failure), failed, None)
    draft.rewards = [
        Reward(name, expression("--reward", rate, Kind.REAL), while_down=True) for name, (rate, _) in rewards.items()
    ]
    example = net.places[0].name if net.places[0].name.isidentifier() else f'"{net.places[0].name}"'
    ask = None if net.failure else f"Give one, as in --failure '{example} = 0', or ask for --measure performance."
    return phased(draft.finish(lowering.start, parameters=_parameters(net), time=net.time, unstopped=ask))
