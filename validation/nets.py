"""A plain SimPy simulation of a timed Petri net, to hold the event kernel against. Each firing time is a process."""

import random
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Mapping
from statistics import NormalDist
from typing import Any

import simpy

from sysmodel.delays import Delay
from sysmodel.petri.elements import Arcs
from sysmodel.petri.net import PetriNet
from validation.reference import drawn
from validation.verdict import RISK, Comparison

_RUNS = 100


class _Environment(simpy.Environment):
    """Timeouts of one instant come in the order of their values."""

    def schedule(self, event: simpy.Event, priority: Any = simpy.events.NORMAL, delay: float = 0) -> None:
        super().schedule(event, priority + event.value if isinstance(event, simpy.Timeout) else priority, delay)


class NetRun:
    """One run. `firings` is by transition, and `areas` and `departures` are by place."""

    def __init__(self, net: PetriNet, seed: int, mission: float) -> None:
        self._net = net
        self._random = random.Random(seed)
        self._env = _Environment()
        self._marking = [place.tokens for place in net.places]
        self._since = [0.0] * len(net.places)
        self.firings = Counter[int]()
        self.departures = Counter[int]()
        self.areas = [0.0] * len(net.places)
        self.events = 0
        self._busy = Counter[int]()
        self._clocks = dict[int, simpy.Process]()
        self._ready = dict[int, None]()
        self._readers = defaultdict(list)
        for t, own in enumerate(net.transitions):
            limited = [arc for arc in own.outputs if net.places[arc[0]].capacity < 2**30]
            for place, _ in (*own.inputs, *own.inhibitors, *limited):
                self._readers[place].append(t)
        for t in range(len(net.transitions)):
            self._review(t)
        self._at_once()
        self._env.run(until=mission)
        self.areas = [a + m * (mission - t) for a, m, t in zip(self.areas, self._marking, self._since, strict=True)]

    def _degree(self, t: int) -> int:
        own, marking = self._net.transitions[t], self._marking
        taken = dict(own.inputs)
        if own.timing == 0 or any(marking[place] >= weight for place, weight in own.inhibitors):
            return 0
        if any(marking[p] + weight - taken.get(p, 0) > self._net.places[p].capacity for p, weight in own.outputs):
            return 0
        return min([own.servers, *(marking[place] // weight for place, weight in own.inputs)])

    def _time(self, t: int, servers: int = 1) -> float:
        timing = self._net.transitions[t].timing
        return (
            drawn(timing, self._random)
            if isinstance(timing, Delay)
            else self._random.expovariate(servers * (timing or 0))
        )

    def _review(self, t: int) -> None:
        own, degree = self._net.transitions[t], self._degree(t)
        if own.timing is None or own.holds:
            self._ready.pop(t, None)
            self._ready |= {t: None} if degree and own.weight and self._busy[t] < own.servers else {}
        elif degree != self._busy[t]:
            self._busy[t] = degree
            self._clocks.pop(t, None)
            if degree:
                self._clocks[t] = self._env.process(self._firing(t, self._time(t, degree)))

    def _move(self, t: int, inputs: Arcs, outputs: Arcs) -> None:
        self.events += 1
        self.departures.update(dict(inputs))
        for place, change in (*((place, -weight) for place, weight in inputs), *outputs):
            self.areas[place] += self._marking[place] * (self._env.now - self._since[place])
            self._marking[place], self._since[place] = self._marking[place] + change, self._env.now
        for other in (*(reader for place, _ in (*inputs, *outputs) for reader in self._readers[place]), t):
            self._review(other)

    def _firing(self, t: int, time: float) -> Generator[simpy.Event, Any, None]:
        own = self._net.transitions[t]
        yield self._env.timeout(time, t)
        if own.holds or self._clocks.get(t) is self._env.active_process:  # a race that was called off does nothing
            self._busy[t], self.firings[t] = self._busy[t] - 1 if own.holds else 0, self.firings[t] + 1
            self._move(t, () if own.holds else own.inputs, own.outputs)
            self._at_once()

    def _at_once(self) -> None:
        transitions = self._net.transitions
        while self._ready:
            top = max(transitions[t].priority for t in self._ready)
            rivals = [t for t in self._ready if transitions[t].priority == top]
            (t,) = self._random.choices(rivals, [transitions[t].weight for t in rivals])
            if (own := transitions[t]).holds:
                self._busy[t] += 1
                self._env.process(self._firing(t, self._time(t)))
            else:
                self.firings[t] += 1
            self._move(t, own.inputs, () if own.holds else own.outputs)


def compare(
    net: PetriNet,
    mission: float,
    figures: Mapping[str, tuple[float, float]],
    runs: int,
    seed: int,
    checkpoint: Callable[[], None],
) -> list[Comparison]:
    """`figures` are the kernel's means and deviations over its `runs`. Those far from normal are passed over."""
    totals: dict[str, float] = defaultdict(float)
    for i in range(_RUNS):
        checkpoint()
        run = NetRun(net, seed * _RUNS + i, mission)
        for t, own in enumerate(net.transitions):
            totals[f"throughput {own.name}"] += run.firings[t]
        for place, area in zip(net.places, run.areas, strict=True):
            totals[f"occupancy {place.name}"] += area
    gaps = {
        name: abs(totals[name] / (_RUNS * mission) - mean) / (deviation * (1 / _RUNS + 1 / runs) ** 0.5)
        for name, (mean, deviation) in figures.items()
        if name in totals and 0 < deviation < mean
    }
    most = -NormalDist().inv_cdf(RISK / (2 * max(len(gaps), 1)))
    return [Comparison((name, "reference"), gap, "disagree" if gap > most else "agree") for name, gap in gaps.items()]
