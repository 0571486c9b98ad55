"""PetriNet: places, and transitions that are immediate or timed. docs/petri.md says how they fire."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from sysmodel import limits
from sysmodel.delays import CONSTANT, Delay
from sysmodel.errors import Location, ModelError, Notice, suggest
from sysmodel.parsing.sections import Places, Section
from sysmodel.parsing.settings import canonical, refuse_repeats
from sysmodel.petri.elements import UNLIMITED, Arcs, Place, Transition
from sysmodel.petri.formulas import Formula, Formulas, Scope, blamed
from sysmodel.petri.rules import rule_model
from sysmodel.rules.model import RuleModel
from sysmodel.rules.sure_constants import Overrides

Ends = str | Iterable[str] | Mapping[str, int]
_MOST_SUGGESTED = 5000  # names to search for a near spelling


def _whole(what: str, value: Any, least: int) -> int:
    if (type(value) is not int and not isinstance(value, Integral)) or not least <= int(value) <= UNLIMITED:
        raise ModelError(f"{what} must be a whole number from {least} to {UNLIMITED:,}, not {value!r}")
    return int(value)


def _amount(what: str, value: Any) -> float:
    if (type(value) is not float and not isinstance(value, Real)) or not 0 <= float(value) < 1e20:
        raise ModelError(f"{what} must be a number from 0 to 1e20, not {value!r}")
    return float(value)


def _unset(timing: object) -> bool:
    """Whether this is NaN, which stands for a rate that has yet to be set."""
    return timing != timing


def _law(name: str, time: Any) -> float | Delay | None:
    if isinstance(time, Delay):
        return time
    if not isinstance(time, Mapping):
        return Delay(CONSTANT, (float(time),)) if _amount(f"the time of {name}", time) else None
    from sysmodel.systems.law_tables import timer  # loads NumPy

    section = Section(time, Places(name), ("time",))
    with section.blame():
        if (choice := timer(section)[0]).when or choice.when_down:
            raise ModelError("a firing time takes plain numbers, and no condition")
        try:
            return choice.law.timing({})
        except KeyError as error:
            raise ModelError(f"{error.args[0]} is not a number") from None


@dataclass(eq=False, repr=False)
class PetriNet:
    """A stochastic or timed Petri net, built one place and transition at a time. The verbs take it in place of a file.

    Parameters
    ----------
    name : str, optional
        The net's name in results and errors.
    time : float, optional
        The mission time, for verbs that are given none.
    failure : str, optional
        The markings in which it has failed, as a PRISM expression over the places.

    Examples
    --------
    >>> import surebound
    >>> net = surebound.PetriNet("pair", time=10, failure="up = 0")
    >>> up = net.place("up", 2)
    >>> net.transition("fail", up, rate=1e-3, servers=2)
    >>> print(f"{surebound.exact(net).value:.3e}")
    9.901e-05
    """

    name: str = "net"
    time: float | None = field(default=None, kw_only=True)
    failure: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.places: list[Place] = []
        self.transitions: list[Transition] = []
        self.observed: list[str] = []  # what to report of a net too large to report whole
        self.reward: str | None = None  # the name of the reward that is asked for, or an expression for it
        self.rewards: dict[str, tuple[str, Mapping[str, float]]] = {}
        self.formulas = Formulas({}, {}, {}, {})
        self.notices: list[Notice] = []
        self._places: dict[str, int] = {}
        self._transitions: dict[str, int] = {}

    def _claim(self, name: str) -> None:
        if name in self._places or name in self._transitions:
            raise ModelError(f"{name} is defined twice")
        if len(self.places) + len(self.transitions) >= limits.NET_NODES:
            raise ModelError(f"the net has more than {limits.NET_NODES:,} places and transitions")

    def place(self, name: str, tokens: int = 0, *, capacity: int | None = None) -> str:
        """Add a place.

        Parameters
        ----------
        name : str
            A name that no other place or transition has.
        tokens : int, optional
            Its tokens at time 0.
        capacity : int, optional
            The most that it can hold. A transition that would overfill it cannot fire.

        Returns
        -------
        str
            The name, for use in arcs.

        Examples
        --------
        >>> import surebound
        >>> surebound.PetriNet().place("jobs", capacity=20)
        'jobs'
        """
        self._claim(name)
        most = UNLIMITED if capacity is None else _whole(f"the capacity of {name}", capacity, 1)
        if _whole(f"the tokens of {name}", tokens, 0) > most:
            raise ModelError(f"{name} starts with {tokens} tokens, but holds only {most}")
        self._places[name] = len(self.places)
        self.places.append(Place(name, int(tokens), most))
        return name

    def _arcs(self, name: str, ends: Ends) -> Arcs:
        weights: dict[int, int] = {}
        listed = [ends] if isinstance(ends, str) else ends
        for place, weight in ends.items() if isinstance(ends, Mapping) else ((place, 1) for place in listed):
            if (number := self._places.get(place)) is None:
                raise ModelError(f"{name} names {place}, which is not a place", hint=suggest(str(place), self._places))
            weights[number] = weights.get(number, 0) + (1 if weight == 1 else _whole(f"an arc of {name}", weight, 1))
        return tuple(weights.items())

    def _has_formula_input(self, transition: int) -> bool:
        return any(arc.side == "inputs" for arc in self.formulas.arcs.get(transition, ()))

    def transition(
        self,
        name: str,
        inputs: Ends = (),
        outputs: Ends = (),
        *,
        inhibitors: Ends = (),
        rate: float | None = None,
        time: Any = None,
        weight: float = 1.0,
        priority: int = 1,
        servers: float | None = None,
        holds: bool = False,
    ) -> None:
        """Add a transition. It is immediate, unless it has a `rate` or a `time`.

        Parameters
        ----------
        name : str
            A name that no other place or transition has.
        inputs, outputs : str, iterable of str or dict, optional
            The places that it takes tokens from, and puts them in. A dict gives each arc's weight.
        inhibitors : str, iterable of str or dict, optional
            Places that disable it while they hold at least the arc's weight.
        rate : float, optional
            The rate of an exponential firing time.
        time : float or dict, optional
            A fixed firing time, or a law as the TOML format writes it.
        weight : float, optional
            Its relative chance among competing immediate transitions of one priority.
        priority : int, optional
            Of the immediate transitions that are enabled, one of the highest priority fires.
        servers : int or math.inf, optional
            How many firings can be in progress at once. By default one, or any number if it `holds`.
        holds : bool, optional
            Whether it takes its tokens as soon as it is enabled, competing for them as an immediate one does.

        Examples
        --------
        >>> import surebound
        >>> net = surebound.PetriNet()
        >>> jobs = net.place("jobs")
        >>> net.transition("arrive", outputs=jobs, rate=0.4)
        >>> net.transition("serve", jobs, time={"uniform": {"low": 0.5, "high": 1.5}})
        """
        self._claim(name)
        if rate is not None and time is not None:
            raise ModelError(f"give {name} a rate or a time, not both")
        timing: float | Delay | None = rate
        if time is not None:
            timing = _law(name, time)
        elif rate is not None and not _unset(rate):
            timing = _amount(f"the rate of {name}", rate)
        holds = holds and timing is not None
        taken, given, inhibiting = (self._arcs(name, ends) for ends in (inputs, outputs, inhibitors))
        if servers == math.inf or (servers is None and holds):
            count = UNLIMITED
        else:
            count = _whole(f"the servers of {name}", 1 if servers is None else servers, 1)
        if count > 1 and not holds and not isinstance(timing, float):
            raise ModelError(f"{name} has several servers, so it must be exponential, or hold its tokens")
        if count == UNLIMITED and not taken and not self._has_formula_input(len(self.transitions)):
            raise ModelError(f"{name} has no input, so its servers cannot be unlimited", hint="Give servers=1.")
        if holds and any(self.places[place].capacity < UNLIMITED for place, _ in given):
            raise ModelError(f"{name} holds its tokens, so its output places cannot have a capacity")
        weight = _amount(f"the weight of {name}", weight)
        priority = _whole(f"the priority of {name}", priority, 0)
        self._transitions[name] = len(self.transitions)
        self.transitions.append(Transition(name, taken, given, inhibiting, timing, weight, priority, count, holds))

    def add_reward(self, name: str, rate: str = "0", *, costs: Mapping[str, float] | None = None) -> None:
        """Add a reward, which the verbs pick with ``reward=``.

        Parameters
        ----------
        name : str
            Its name.
        rate : str, optional
            What is earned per unit time, as a PRISM expression over the places.
        costs : dict, optional
            What each firing adds, by the transition's name.

        Examples
        --------
        >>> import surebound
        >>> net = surebound.PetriNet(time=1)
        >>> net.transition("fail", net.place("up", 1), rate=1.0)
        >>> net.add_reward("output", "100 * up")
        >>> round(surebound.exact(net, measure="reward", reward="output").value, 2)
        36.79
        """
        for key in (key for key in costs or {} if key not in self._transitions):
            raise ModelError(f"{key} is not a transition", hint=suggest(key, self._transitions))
        self.rewards[name] = (str(rate), {key: _amount(f"the cost of {key}", x) for key, x in (costs or {}).items()})

    def number_of(self, name: str) -> tuple[bool, int]:
        """Whether a name is a place's, and its number. Letter case counts only where it must."""
        if name not in self._places and name not in self._transitions:
            known = [*self._places, *self._transitions]
            if len(found := [own for own in known if own.upper() == name.upper()]) != 1:
                raise ModelError(
                    f"the net has no place or transition {name}", hint=suggest(name, known[:_MOST_SUGGESTED])
                )
            name = found[0]
        return (True, self._places[name]) if name in self._places else (False, self._transitions[name])

    @property
    def settable(self) -> set[str]:
        return {*self._places, *self._transitions, *self.formulas.parameters}

    def _with_parameters(self, overrides: Overrides) -> tuple[Formulas, Overrides]:
        """A copy of the formulas under the settings of parameters, and the other settings."""
        parameters = dict(self.formulas.parameters)
        others = dict(overrides)
        known = self.settable if parameters else set()
        for name in (name for name in overrides if canonical(name, known) in parameters):
            if (own := canonical(name, known)) in self._places or own in self._transitions:
                raise ModelError(f"--set {name}: both a parameter and a place or transition have this name")
            given = str(others.pop(name))
            parameters[own] = Formula(given.replace('"', "'"), given, Location(f"--set {name}"))
        return Formulas(parameters, dict(self.formulas.markings), dict(self.formulas.rates), self.formulas.arcs), others

    def _work_out_formulas(self) -> None:
        """Those that do not depend on the marking become numbers. Parameters that nothing names are dropped."""
        scope = Scope(self.formulas.parameters)
        for i, formula in self.formulas.markings.items():
            tokens = scope.count(formula)
            with blamed(formula):
                if not tokens.constant or tokens.data > self.places[i].capacity:
                    raise ModelError(f"{self.places[i].name} must start with a fixed number of tokens that it can hold")
            self.places[i] = self.places[i]._replace(tokens=tokens.data)
        for i, formula in list(self.formulas.rates.items()):
            if (value := scope.value(formula)) is not None:
                own = self.transitions[i]
                with blamed(formula):
                    _amount(f"the {'weight' if own.timing is None else 'rate'} of {own.name}", value)
                self.transitions[i] = own._replace(weight=value) if own.timing is None else own._replace(timing=value)
                del self.formulas.rates[i]
        for arc in (arc for arcs in self.formulas.arcs.values() for arc in arcs):
            scope.count(arc.weight)
        used = {name: own for name, own in self.formulas.parameters.items() if name in scope.used}
        self.formulas = self.formulas._replace(parameters=used, markings={})

    def fixed(self, overrides: Overrides) -> "PetriNet":
        """A setting gives a place its tokens, a transition its rate, fixed time or weight, or a parameter its value."""
        if len(overrides) > 1:
            refuse_repeats(overrides, self.settable)
        net = copy.copy(self)
        net.places, net.transitions = list(self.places), list(self.transitions)
        net.formulas, overrides = self._with_parameters(overrides)
        changed = [name for name, own in net.formulas.parameters.items() if own is not self.formulas.parameters[name]]
        for name, given in overrides.items():
            try:
                is_place, i = self.number_of(name)
                value = _amount(f"--set {name}", float(given))
            except (TypeError, ValueError):
                raise ModelError(f"--set {name} takes a number, not {given!r}") from None
            (net.formulas.markings if is_place else net.formulas.rates).pop(i, None)
            if is_place and value.is_integer() and value <= self.places[i].capacity:
                net.places[i] = self.places[i]._replace(tokens=int(value))
            elif is_place:
                raise ModelError(f"--set {name}: the place cannot hold {value:g} tokens")
            elif (own := self.transitions[i]).timing is None:
                net.transitions[i] = own._replace(weight=value)
            elif isinstance(own.timing, Delay) and (own.timing.kind != CONSTANT or not value):
                raise ModelError(f"--set {name}: only a rate, a weight or a fixed time above 0 can be set")
            else:
                net.transitions[i] = own._replace(
                    timing=Delay(CONSTANT, (value,)) if isinstance(own.timing, Delay) else value
                )
        net._work_out_formulas()
        for name in (name for name in changed if name not in net.formulas.parameters):
            raise ModelError(f"--set {name}: nothing in the net depends on this parameter")
        for own in (own for own in net.transitions if _unset(own.timing)):
            raise ModelError(
                f"nothing says when {own.name} fires", own.where, f"Give it a rate, as in --set {own.name}=1."
            )
        return net

    def models(self, overrides: Overrides, run_code: bool = True) -> list[RuleModel]:
        try:
            return [rule_model(self.fixed(overrides))]
        except ModelError as error:
            error.locate(Location(self.name))
            raise
