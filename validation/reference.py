"""A plain SimPy simulation of a rule model.

It interprets the model, and shares no compiled code with the engines, so it checks the compiler that
they have in common. A recovery known only by its moments is given the gamma law that has them.
"""

import random
from collections.abc import Callable, Generator
from itertools import pairwise
from typing import Any, NamedTuple

import simpy

from sysmodel import delays
from sysmodel.rules.interpreter import Exit, Interpreter
from sysmodel.rules.model import DEAD_END, Cause, RuleModel, State, Timing


class Count(NamedTuple):
    runs: int
    failures: int
    pruned: int


class _Place(NamedTuple):
    here: Interpreter
    stop: Cause | None
    exits: list[Exit]
    running: set[int]  # the rules whose clocks are kept here


class _OutOfEvents(Exception):
    pass


def drawn(delay: delays.Delay, generator: random.Random) -> float:
    x = delay.numbers
    match delay.kind:
        case delays.WEIBULL:
            return x[2] + generator.weibullvariate(x[0], x[1])
        case delays.LOGNORMAL:
            return generator.lognormvariate(*x)
        case delays.ERLANG:
            return generator.gammavariate(x[0], 1 / x[1])
        case delays.HISTOGRAM:
            return generator.uniform(*generator.choices(list(pairwise([x[0], *x[1::2]])), x[2::2])[0])
    return x[0]


class Reference:
    """`effort` caps the work, in events and rules evaluated, so that one seed always gives one answer."""

    def __init__(self, model: RuleModel, seed: int, effort: int) -> None:
        self._model = model
        self._random = random.Random(seed)
        self._effort = effort
        self._places: dict[State, _Place] = {}

    def _place(self, state: State) -> _Place:
        if state not in self._places:
            here = Interpreter(self._model, state)
            stop = here.stop()
            exits = [] if stop else here.exits()
            live = [e for e in exits if e.rate > 0]
            running = {id(e.rule) for e in exits if e.rule.delay}
            self._places[state] = _Place(here, stop or (None if exits else DEAD_END), live, running)
            self._effort -= len(self._model.rules)
        return self._places[state]

    def _recovery(self, exits: list[Exit]) -> tuple[float, Exit]:
        """The winner among a state's recoveries and FAST exits, and its time."""
        general = [e for e in exits if e.rule.timing is Timing.RECOVERY]
        fast = sum(e.rate for e in exits) - sum(e.rate for e in general)
        left = max(1 - sum(e.rate for e in general), 0.0)
        chances = [e.rate if e.rule.timing is Timing.RECOVERY else left * e.rate / fast for e in exits]
        winner = self._random.choices(exits, chances)[0]
        mean, variance = winner.mean, winner.deviation**2
        if winner.rule.timing is Timing.FAST:
            mean = 1 / fast - sum(e.rate * e.mean for e in general) / left
            variance = 2 * mean / fast - sum(e.rate * (e.mean**2 + e.deviation**2) for e in general) / left - mean**2
        return self._random.gammavariate(mean**2 / variance, variance / mean) if variance > 0 else mean, winner

    def _life(self, env: simpy.Environment) -> Generator[simpy.Event, Any, Cause | None]:
        starts = self._model.starts
        chances = [(start.low + start.high) / 2 for start in starts]
        chosen = self._random.choices([*starts, None], [*chances, max(1 - sum(chances), 0.0)])[0]
        if chosen is None:
            return None
        place = self._place(chosen.state)
        left: dict[int, float] = {}  # what each clock has still to run
        while place.exits:
            if not place.exits[0].rule.priority:
                left = {rule: time for rule, time in left.items() if rule in place.running}
            general = any(e.rule.timing is Timing.RECOVERY for e in place.exits)
            racing = [e for e in place.exits if general and e.rule.timing is not Timing.SLOW]
            aged = [(e, e.rule.delay) for e in place.exits if e.rule.delay]
            left |= {id(e.rule): drawn(law, self._random) for e, law in aged if id(e.rule) not in left}
            clocks = [
                (left[id(e.rule)] / e.rate if e.rule.delay else self._random.expovariate(e.rate), e)
                for e in place.exits
                if not general or e.rule.timing is Timing.SLOW
            ]
            delay, winner = min(clocks + ([self._recovery(racing)] if racing else []), key=lambda clock: clock[0])
            left |= {id(e.rule): max(left[id(e.rule)] - delay * e.rate, 0.0) for e, _ in aged}
            left.pop(id(winner.rule), None)
            yield env.timeout(delay)
            self._effort -= 3 + len(clocks) // 8
            if self._effort < 0:
                raise _OutOfEvents
            place = self._place(place.here.fire(winner.rule))
        return place.stop

    def count(self, mission: float, runs: int, checkpoint: Callable[[], None]) -> Count:
        """Simulate up to so many missions."""
        stops: list[Cause | None] = []
        try:
            while len(stops) < runs:
                checkpoint()
                env = simpy.Environment()
                life = env.process(self._life(env))
                env.run(until=mission)
                stops.append(None if life.is_alive else life.value)
        except _OutOfEvents:
            pass
        pruned = sum(stop is not None and stop.pruned for stop in stops)
        return Count(len(stops), sum(stop is not None for stop in stops) - pruned, pruned)
