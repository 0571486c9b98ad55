"""Turns the parts' guides into a sampler, with a stratum of paths for each part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mc.paths.projected import plans
from mc.paths.projected.census import Census, new_census
from mc.paths.projected.chains import FIRST_NODE, START, find
from mc.paths.projected.families import mixed
from mc.paths.projected.importance import AT_HORIZON, ON_STOPPING, OVER_TIME, Approximation, Question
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

_LINE = 256  # the particles that may wait at once
_LINE_BYTES = 2**24
# No state is taken to be worth less than this share of the start, or roulette would hide what a wrong h misses.
_FAITHFUL_FLOOR, _ROUGH_FLOOR = 1e-3, 0.05
_TINY = 1e-305
_NATURAL_STARTS = 0.1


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

    def planning(self, **changes: Any) -> "Sampler":
        return replace(self, plan=self.plan._replace(**changes))

    def sharing(self, shares: Floats, unit: Floats) -> "Sampler":
        """With these shares of the paths for the strata, whose scores are in these units."""
        return replace(
            self, strata=self.strata._replace(allocation=discrete.single(shares), units=unit * shares.sum() / shares)
        )

    def empty(self) -> Tallies:
        return Tallies.empty(len(self.plan.fractions), self.statistics, self.causes)

    def _new_work(self, census: Census | None = None) -> tuple[Machine, Work]:
        prepared, (machine, gauge) = self.prepared, self.prepared.machines()
        width, rules, clocks = prepared.model.width, len(prepared.kinds), len(self.layout.clocks)
        classes, line = self.projections.examples.shape[1], min(_LINE, _LINE_BYTES // (4 * width + 8 * clocks) + 2)
        generator, lifetimes = private(4, np.uint64), self.name == "lifetimes"
        work = Work(
            tracker=new_tracker(prepared, machine, int(self.projections.trees.max())),
            timers=new_timers(prepared, generator, lifetimes and clocks > 0),
            gauge=gauge,
            census=census or new_census(),
            generator=generator,
            particle=private(plans.PARTICLE, np.float64),
            ratio=private(2, np.float64),
            counts=private(plans.COUNTS, np.int64),
            biases=private(classes, np.float64),
            picked=private(classes, np.int32),
            scratch=private(width, np.int32),
            sums=private(max(classes, rules), np.float64),
            choices=private(rules, np.int32),
            statistics=private(self.statistics, np.float64),
            particles=private(line * plans.PARTICLE, np.float64).reshape(line, -1),
            states=private(line * width, np.int32).reshape(line, -1),
            ages=private(line * clocks, np.float64).reshape(line, clocks),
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
        found = new_census(len(self.importance.keys), self.projections.examples.shape[1])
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


def _importance(
    prepared: Prepared, approximations: Sequence[Approximation], times: Floats, salts: Words
) -> tuple[Importance, Ints]:
    """Also returns each stratum's root."""
    values, keys, indexed, roots = [np.ones((len(times), 1))], [np.zeros(1, np.uint64)], [np.zeros(0, int)], []
    edges, size = [np.zeros((4, 0))], 1
    for approximation, salt in zip(approximations, salts, strict=True):
        roots.append(size + START if approximation.candidate else UNSTEERED)
        if approximation.candidate:
            chain = approximation.candidate.chain
            own = (chain.sources >= FIRST_NODE) & (chain.classes >= 0)
            sources, classes, rates = chain.sources[own], chain.classes[own], chain.rates[own]
            pairs = np.unique(sources * (classes.max(initial=0) + 1) + classes, return_inverse=True)[1]
            edges.append(
                np.array([sources + size, classes, chain.targets[own] + size, rates / np.bincount(pairs, rates)[pairs]])
            )
            values.append(_floored(approximation))
            keys.append(chain.keys + salt + (np.arange(len(chain.keys)) < FIRST_NODE))
            indexed.append(np.arange(size + FIRST_NODE, size + len(chain.keys)))
            size += len(chain.keys)
    logs, (sources, classes, targets, shares) = np.log(np.hstack(values)), np.hstack(edges)
    table, all_keys = np.full(2 << size.bit_length(), NONE, np.int32), np.concatenate(keys)
    _index(table, all_keys, np.concatenate(indexed).astype(np.int32))
    forcible = np.array([not delay or delay.kind != CONSTANT for delay in prepared.delays])
    importance = Importance(
        times,
        logs,
        np.exp((logs[1:] + logs[:-1]) / 2),
        prepared.paces(times) * forcible if len(prepared.layout.clocks) else np.zeros((len(times) - 1, 0)),
        table,
        all_keys,
        np.searchsorted(sources, np.arange(size + 1)).astype(np.int32),
        classes.astype(np.int32),
        targets.astype(np.int32),
        np.ascontiguousarray(shares),
    )
    return importance, np.array(roots, np.int32)


def _start_weights(approximation: Approximation, chances: Floats) -> Floats:
    if approximation.candidate is None:
        return chances
    chain, values = approximation.candidate.chain, np.zeros(len(chances))
    values[chain.classes[chain.sources == START]] = approximation.values[0, chain.targets[chain.sources == START]]
    weights: Floats = chances * (values / max(float(values @ chances), _TINY) + _NATURAL_STARTS)
    return weights


def new_sampler(
    name: str, prepared: Prepared, approximations: Sequence[Approximation], question: Question, times: Floats
) -> Sampler:
    """The strata have equal shares, and scores in units of 1. A cause that no guide is for is scored by all."""
    parts, count = [approximation.part for approximation in approximations], len(approximations)
    chances, salts = (
        np.array([(s.low, s.high) for s in prepared.model.starts]),
        mixed(np.arange(1, count + 1, dtype=np.uint64)),
    )
    importance, roots = _importance(prepared, approximations, times, salts)
    owners, ends = (
        np.full(len(prepared.model.causes), ANY_STRATUM, np.int32),
        np.arange(count + 1, dtype=np.int32) * len(chances),
    )
    for stratum, part in enumerate(parts):
        owners[[part.cause] * (part.cause != NONE)] = stratum
    # With no steering to gain from one moment, a long-run mean is better found from all of the time that is open.
    averaged = (roots == UNSTEERED) & (question.scored == AT_HORIZON and question.opens > 0)
    strata = Strata(
        allocation=discrete.single(np.ones(count)),
        causes=np.array([prepared.rewards.index(part) if part in prepared.rewards else 0 for part in parts], np.int32),
        payoffs=np.array([part.payoff for part in parts], np.int32),
        scored=np.where(averaged, OVER_TIME, question.scored).astype(np.int32),
        units=np.full(count, float(count)),
        roots=roots,
        rough=np.array(
            [not (approximation.faithful or approximation.candidate is None) for approximation in approximations]
        ),
        salts=salts,
        start_law=discrete.tabulate(
            np.concatenate([_start_weights(g, chances[:, 1]) for g in approximations]), ends[:-1], ends[1:]
        ),
        owners=owners,
    )
    plan = Plan(
        question.horizon, question.opens, question.stagger, question.mortal, np.ones(1), prepared.starts, chances
    )
    unsteered = flat(prepared) if (roots == UNSTEERED).any() else None
    projections = stacked([g.candidate.level.projection if g.candidate else unsteered for g in approximations])  # type: ignore[misc]
    causes = {DOWN: len(owners), TIME: 1}.get(parts[0].payoff, len(prepared.rewards))
    statistics = len(prepared.model.statistics) * (question.scored == ON_STOPPING and question.opens == 0)
    return Sampler(name, prepared, prepared.layout, projections, importance, strata, plan, causes, statistics)
