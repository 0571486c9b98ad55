"""Turns the parts' approximations into a sampler, with a stratum of paths for each part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from mc.paths.projected import plans
from mc.paths.projected.census import Census, new_census
from mc.paths.projected.chains import FIRST_NODE, START, Chain, find
from mc.paths.projected.families import mixed
from mc.paths.projected.importance import AT_HORIZON, OVER_TIME, Approximation, Question
from mc.paths.projected.layout import DOWN, NONE, TIME, Layout, Prepared
from mc.paths.projected.plans import ANY_STRATUM, UNSTEERED, Importance, Plan, Strata, Work
from mc.paths.projected.projections import Projection, flat, stacked
from mc.paths.projected.sampler import sample_block
from mc.paths.projected.timers import new_timers
from mc.paths.projected.tracking import new_tracker
from mc.statistics import discrete
from mc.statistics.stopping import Block
from mc.statistics.tally import Tallies
from sysmodel.compile.kernel import Floats, Ints, Words, kernel
from sysmodel.compile.machine import Machine
from sysmodel.compile.program import private
from sysmodel.delays import CONSTANT

_MOST_WAITING = 256  # particles of one path
_WAITING_BYTES = 2**24  # fewer may wait if their states would take more than this
# h is nowhere taken to be less than this share of its value at the start, or roulette would hide what a wrong h misses.
_FAITHFUL_FLOOR = 1e-3
_ROUGH_FLOOR = 0.05
_TINY = 1e-305  # keeps logarithms finite
_NATURAL_STARTS = 0.1  # the weight of the model's own start probabilities, beside 1 for those biased by h


@dataclass(frozen=True)
class Sampler:
    name: str
    prepared: Prepared
    layout: Layout
    projections: Projection
    importance: Importance
    strata: Strata
    plan: Plan
    causes: int
    statistics: int

    @property
    def binomial(self) -> bool:
        return self.plan.crude

    @property
    def threaded(self) -> bool:
        return not self.prepared.program.interpreted

    @property
    def classes(self) -> int:
        """The most classes of rules in any stratum."""
        return int(self.projections.examples.shape[1])

    def planning(self, **changes: Any) -> "Sampler":
        return replace(self, plan=self.plan._replace(**changes))

    def sharing(self, shares: Floats, units: Floats) -> "Sampler":
        """With these shares of the paths for the strata. A score is multiplied by its unit, over its share."""
        strata = self.strata._replace(allocation=discrete.single(shares), units=units * shares.sum() / shares)
        return replace(self, strata=strata)

    def empty(self) -> Tallies:
        return Tallies.empty(len(self.plan.fractions), self.statistics, self.causes)

    def _new_work(self, census: Census | None = None) -> tuple[Machine, Work]:
        prepared = self.prepared
        machine, gauge = prepared.machines()
        width = prepared.model.width
        rules = len(prepared.kinds)
        clocks = len(self.layout.clocks)
        waiting = min(_MOST_WAITING, _WAITING_BYTES // (4 * width + 8 * clocks) + 2)
        generator = private(4, np.uint64)
        work = Work(
            tracker=new_tracker(prepared, machine, int(self.projections.trees.max())),
            timers=new_timers(prepared, generator, stretched=self.name == "lifetimes" and clocks > 0),
            gauge=gauge,
            census=census or new_census(),
            generator=generator,
            particle=private(plans.PARTICLE, np.float64),
            ratio=private(2, np.float64),
            counts=private(plans.COUNTS, np.int64),
            biases=private(self.classes, np.float64),
            picked=private(self.classes, np.int32),
            scratch=private(width, np.int32),
            sums=private(max(self.classes, rules), np.float64),
            choices=private(rules, np.int32),
            statistics=private(self.statistics, np.float64),
            particles=private(waiting * plans.PARTICLE, np.float64).reshape(waiting, -1),
            states=private(waiting * width, np.int32).reshape(waiting, -1),
            ages=private(waiting * clocks, np.float64).reshape(waiting, clocks),
        )
        work.counts[plans.STRATUM] = NONE
        return machine, work

    def mean_steps(self, block: Block) -> float:
        machine, work = self._new_work()
        self._worker(machine, work)(block)
        return float(work.counts[plans.ALL_STEPS] / block[2])

    def new_worker(self) -> Callable[[Block], Tallies]:
        return self._worker(*self._new_work())

    def census(self, block: Block) -> Census:
        found = new_census(len(self.importance.keys), self.classes)
        self._worker(*self._new_work(found))(block)
        return found

    def _worker(self, machine: Machine, work: Work) -> Callable[[Block], Tallies]:
        prepared, empty = self.prepared, self.empty()
        given = (machine, self.layout, self.projections, self.importance, self.strata, self.plan, work)

        def run(block: Block) -> Tallies:
            rows = empty.new_rows(block[2])
            finished = sample_block(*given, *block, rows)
            prepared.program.check(machine, not self.plan.mortal, prepared.source)
            return empty.of(rows, finished)

        return run


@kernel
def _index(table: Ints, keys: Words, nodes: Ints) -> None:
    for node in nodes:
        table[find(table, keys, keys[node])] = node


def _floored(approximation: Approximation) -> Floats:
    """The last edge of the last bin takes the values of the first, since most are 0 at the horizon itself."""
    floor = approximation.values[:, [START]] * (_FAITHFUL_FLOOR if approximation.faithful else _ROUGH_FLOOR)
    values: Floats = np.maximum(np.maximum(approximation.values, floor), _TINY)
    values[-1] = values[-2]
    return values


def _edges(chain: Chain, first: int) -> Floats:
    """(4, edges): the source, class, target and share of its class's rate, with the nodes numbered from `first`."""
    kept = (chain.sources >= FIRST_NODE) & (chain.classes >= 0)
    sources, classes, targets, rates = (own[kept] for own in (chain.sources, chain.classes, chain.targets, chain.rates))
    _, pairs = np.unique(sources * (classes.max(initial=0) + 1) + classes, return_inverse=True)
    return np.array([sources + first, classes, targets + first, rates / np.bincount(pairs, rates)[pairs]])


def _forcing_paces(prepared: Prepared, times: Floats) -> Floats:
    """`Importance.paces`. A constant delay cannot be forced to end early, so its pace is 0."""
    if not len(prepared.layout.clocks):
        return np.zeros((len(times) - 1, 0))
    forcible = [not delay or delay.kind != CONSTANT for delay in prepared.delays]
    return np.where(forcible, prepared.paces(times), 0.0)


def _importance(
    prepared: Prepared, approximations: Sequence[Approximation], times: Floats, salts: Words
) -> tuple[Importance, Ints]:
    """The chains end to end, after the node UNSTEERED where h is 1. Also returns each stratum's root."""
    values = [np.ones((len(times), 1))]
    keys = [np.zeros(1, np.uint64)]
    edges = [np.zeros((4, 0))]
    findable = [np.zeros(0, int)]  # the nodes that are projected states, and so are looked up by key
    roots = np.full(len(approximations), UNSTEERED, np.int32)
    size = 1
    for stratum, (own, salt) in enumerate(zip(approximations, salts, strict=True)):
        if own.candidate is None:
            continue
        chain = own.candidate.chain
        roots[stratum] = size + START
        values.append(_floored(own))
        keys.append(chain.keys + salt)
        keys[-1][:FIRST_NODE] += np.uint64(1)  # so that these differ from a state whose hash is 0
        edges.append(_edges(chain, size))
        findable.append(np.arange(size + FIRST_NODE, size + len(chain.keys)))
        size += len(chain.keys)

    all_keys = np.concatenate(keys)
    table = np.full(2 << size.bit_length(), NONE, np.int32)
    _index(table, all_keys, np.concatenate(findable).astype(np.int32))
    logs = np.log(np.hstack(values))
    sources, classes, targets, shares = np.hstack(edges)
    importance = Importance(
        times=times,
        logs=logs,
        middles=np.exp((logs[1:] + logs[:-1]) / 2),
        paces=_forcing_paces(prepared, times),
        table=table,
        keys=all_keys,
        edges_at=np.searchsorted(sources, np.arange(size + 1)).astype(np.int32),
        classes=classes.astype(np.int32),
        targets=targets.astype(np.int32),
        shares=np.ascontiguousarray(shares),
    )
    return importance, roots


def _start_weights(approximation: Approximation, chances: Floats) -> Floats:
    """Each start's chance times its h, mixed with its chance alone."""
    if approximation.candidate is None:
        return chances
    chain = approximation.candidate.chain
    starting = chain.sources == START
    values = np.zeros(len(chances))
    values[chain.classes[starting]] = approximation.values[0, chain.targets[starting]]
    weights: Floats = chances * (values / max(float(values @ chances), _TINY) + _NATURAL_STARTS)
    return weights


def _strata(
    prepared: Prepared,
    approximations: Sequence[Approximation],
    question: Question,
    roots: Ints,
    salts: Words,
    chances: Floats,
) -> Strata:
    parts = [own.part for own in approximations]
    owners = np.full(len(prepared.model.causes), ANY_STRATUM, np.int32)
    for stratum, part in enumerate(parts):
        if part.cause != NONE:
            owners[part.cause] = stratum
    start_weights = np.concatenate([_start_weights(own, chances) for own in approximations])
    ends = np.arange(len(parts) + 1, dtype=np.int32) * len(chances)
    # With no steering to gain from one moment, a long-run mean is better found from all of the time that is open.
    averaged = (roots == UNSTEERED) & (question.scored == AT_HORIZON and question.opens > 0)
    return Strata(
        allocation=discrete.single(np.ones(len(parts))),
        causes=np.array([prepared.rewards.index(part) if part in prepared.rewards else 0 for part in parts], np.int32),
        payoffs=np.array([part.payoff for part in parts], np.int32),
        scored=np.where(averaged, OVER_TIME, question.scored).astype(np.int32),
        units=np.full(len(parts), float(len(parts))),
        roots=roots,
        rough=np.array([own.candidate is not None and not own.faithful for own in approximations]),
        salts=salts,
        start_law=discrete.tabulate(start_weights, ends[:-1], ends[1:]),
        owners=owners,
    )


def new_sampler(
    name: str, prepared: Prepared, approximations: Sequence[Approximation], question: Question, times: Floats
) -> Sampler:
    """The strata have equal shares, and scores in units of 1. A cause with no stratum of its own is scored by all."""
    model = prepared.model
    salts = mixed(np.arange(1, len(approximations) + 1, dtype=np.uint64))
    importance, roots = _importance(prepared, approximations, times, salts)
    chances = np.array([(start.low, start.high) for start in model.starts])
    strata = _strata(prepared, approximations, question, roots, salts, chances[:, 1])
    plan = Plan(
        horizon=question.horizon,
        opens=question.opens,
        stagger=question.stagger,
        mortal=question.mortal,
        fractions=np.ones(1),
        starts=prepared.starts,
        start_chances=chances,
    )
    unsteered = cache(lambda: flat(prepared))
    projections = stacked([own.candidate.level.projection if own.candidate else unsteered() for own in approximations])
    causes = {DOWN: len(model.causes), TIME: 1}.get(approximations[0].part.payoff, len(prepared.rewards))
    statistics = len(model.statistics) if question.first_passage else 0
    return Sampler(name, prepared, prepared.layout, projections, importance, strata, plan, causes, statistics)
