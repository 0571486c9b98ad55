"""The importance function: for each part of the answer, what is still to be expected from a state, by its projection.

Each part gets the finest projection whose chain is small enough to solve and leaves little beyond its frontier. A
frontier node is taken to be worth as much as a failure, so that what is unknown is sampled and not ignored.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from mc.paths.projected import backward
from mc.paths.projected.backward import Mixing, Network
from mc.paths.projected.chains import FIRST_NODE, START, TARGET, Chain
from mc.paths.projected.exploring import Effort, explore
from mc.paths.projected.families import Families
from mc.paths.projected.gauges import gauges
from mc.paths.projected.layout import COSTS, NONE, Part, Prepared
from mc.paths.projected.projections import Level, levels
from sysmodel.compile.kernel import Floats, working_time
from sysmodel.compile.program import Program
from sysmodel.compile.workers import WorkerPool

# A part is scored when the model stops, at the horizon, or all the way to it.
ON_STOPPING, AT_HORIZON, OVER_TIME = range(3)

_FINEST_NODES, _NODES, _FEWEST_NODES = 1_500, 30_000, 400  # the second is shared among the parts
_WORK = 3e7  # rules fired at one level, shared among the parts
_INTERPRETED_WORK, _TRIAL_WORK = 5e4, 1000
# Of the time left: one level with hooks may take the first, and the finer levels are skipped once only the second is.
_EXPLORING, _RESERVE = 0.08, 0.7
_STRICT_SAMPLES, _LOOSE_SAMPLES, _COUNTED_SAMPLES = 3, 8, 48
_BRIEF = 2000.0  # steps by the horizon, for a chain to be solved by sweeps
_ENOUGH = 0.3  # the frontier may weigh this much of what a part is worth
# After a chain with this share of its nodes on the frontier, the next must have this share of its families at most.
_OPEN_ENDED, _FEWER = 0.25, 0.75
_FINEST_BIN = 1e-4  # of the horizon, where the payoff is not a state at one moment


class Question(NamedTuple):
    horizon: float
    scored: int
    mortal: bool  # whether a path ends when the model stops
    opens: float = 0.0  # nothing is scored before this time
    stagger: float = 0.0  # paths start at random times up to this one


@dataclass(frozen=True)
class Candidate:
    level: Level
    chain: Chain

    @property
    def faithful(self) -> bool:
        """Whether the chain is the part's own, but for small differences in rates and what lies past its frontier."""
        return self.level.strict and self.chain.even

    @property
    def complete(self) -> bool:
        return not self.chain.frontier.any()

    def network(self, pace: float, slowest: bool = False) -> Network:
        examples = self.level.projection.examples.astype(np.int64)
        return backward.network(self.chain, examples, pace, self.level.slowest if slowest else None)


@dataclass(frozen=True)
class Approximation:
    """One part's importance function. Without a `candidate`, its paths are not steered."""

    part: Part
    candidate: Candidate | None = None
    values: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # (times, nodes)
    start_value: float = 0.0  # from the start, the frontier included
    impossible: bool = False

    @property
    def faithful(self) -> bool:
        return self.impossible or (self.candidate is not None and self.candidate.faithful)


class Projector:
    """Explores each part's projections as they are needed, and keeps them."""

    def __init__(
        self, prepared: Prepared, parts: Sequence[Part], mission: float, mortal: bool, pool: WorkerPool
    ) -> None:
        self.prepared, self.parts, self._pool = prepared, parts, pool
        self._mission, self._mortal, self._families = mission, mortal, Families(prepared)
        self._pending = [self._candidates(levels(prepared, self._families, part), part) for part in parts]
        self._reserve = pool.remaining * _RESERVE
        self._found: list[list[Candidate]] = [[] for _ in parts]

    def _work(self, part: Part, level: Level, mortal: bool) -> int:
        """How many rules one exploration may fire. A hook can take any time, so that is measured."""
        work = (_INTERPRETED_WORK if self.prepared.program.interpreted else _WORK) / math.sqrt(len(self.parts))
        if self.prepared.model.hooked:
            began = working_time()
            explore(self.prepared, part, level, self._mission, mortal, Effort(_FEWEST_NODES, 1, _TRIAL_WORK))
            affordable = _EXPLORING * self._pool.remaining / len(self.parts) / max(working_time() - began, 1e-9)
            work = min(work, _TRIAL_WORK * affordable)
        return int(work)

    def _candidates(self, listed: Iterator[Level], part: Part) -> Iterator[Candidate]:
        prepared, tried, hopeless = self.prepared, set(), math.inf
        mortal = self._mortal or (part.cause >= 0 and prepared.model.causes[part.cause].pruned)
        nodes = max(_NODES // len(self.parts), _FEWEST_NODES)
        for number, level in enumerate(listed if part.payoff != COSTS else ()):
            size = (
                min(nodes, _FINEST_NODES) if level.strict and number == 0 else _FINEST_NODES if level.counted else nodes
            )
            _, firsts, inverse = np.unique(level.projection.colours, return_index=True, return_inverse=True)
            partition = (
                size,
                (firsts[inverse] * (level.projection.colours > 0)).tobytes(),
                level.projection.quanta.tobytes(),
            )
            families = len(firsts) - (level.projection.colours == 0).any()
            hurried = number > 0 and self._pool.remaining < self._reserve
            if level.counted or not (partition in tried or families >= hopeless or hurried):
                tried.add(partition)
                if level.projection.gauge[0] != NONE and prepared.gauge is None:
                    chances = self._families.step_chances(self._mission)
                    prepared.gauge = Program(gauges(prepared.model, prepared.conditions, chances))
                samples = _STRICT_SAMPLES if level.strict else _COUNTED_SAMPLES if level.counted else _LOOSE_SAMPLES
                chain = explore(
                    prepared, part, level, self._mission, mortal, Effort(size, samples, self._work(part, level, mortal))
                )
                self._pool.checkpoint()
                yield Candidate(level, chain)
                if chain.frontier.mean() > _OPEN_ENDED and (size == nodes or not chain.even):
                    hopeless = _FEWER * families

    def candidate(self, index: int, number: int) -> Candidate | None:
        """A part's projection of that rank, or None if it has no more."""
        found = self._found[index]
        while len(found) <= number and (candidate := next(self._pending[index], None)):
            found.append(candidate)
        return found[number] if number < len(found) else None

    @property
    def _stated(self) -> range:
        """The parts but for the dead end, which no condition states."""
        return range(len(self.parts) - (self.parts[-1].cause == len(self.prepared.model.causes) - 1))

    def _finest(self) -> list[Candidate]:
        return [own for i in self._stated or range(1) if (own := self.candidate(i, 0))]

    def times_left(self, question: Question) -> Floats:
        shortest = _FINEST_BIN * question.horizon
        if question.scored == AT_HORIZON:
            pace = max((backward.fastest(own.chain) for own in self._finest()), default=0.0)
            shortest = 0.05 / max(pace, 1 / question.horizon)
        return backward.time_grid(question.horizon, shortest)

    def _solved(self, candidates: Sequence[Candidate], question: Question, left: Floats) -> list[Floats]:
        """For each, (times, nodes, 2): the worth of its payoffs, and of its frontier."""
        finals, runnings = [], []
        for chain in (candidate.chain for candidate in candidates):
            most = 1.0 if question.scored == ON_STOPPING else chain.payoffs.max() or 1.0
            payoffs = np.column_stack([chain.payoffs * (question.scored != ON_STOPPING), chain.frontier * most])
            payoffs[TARGET, 0] = 1.0
            finals.append(payoffs * (question.scored != OVER_TIME))
            runnings.append(payoffs * (question.scored == OVER_TIME))
        net = backward.joined([candidate.network(1 / left[1]) for candidate in candidates])
        paces = self.prepared.paces(question.horizon - left[::-1])[::-1]
        depth = max(candidate.chain.depth for candidate in candidates)
        values = backward.solve(net, np.vstack(finals), np.vstack(runnings), left, paces, depth, self._pool.checkpoint)
        return np.split(values[::-1], np.cumsum([len(own) for own in finals])[:-1], axis=1)

    def _factorable(self, candidate: Candidate) -> bool:
        return backward.ordering(candidate.network(1.0))[1] <= backward.ELIMINATION / max(len(self.parts) / 4, 1)

    def _is_useful(self, candidate: Candidate, horizon: float) -> bool:
        """A chain that shows no way to a payoff is of use only as proof that there is none, or none that matters."""
        proving = candidate.faithful and (candidate.complete or len(self.parts) > 1)
        solvable = self._factorable(candidate) or candidate.network(1.0).pace * horizon < _BRIEF
        return solvable and (candidate.chain.depth > 0 or proving)

    def approximations(self, question: Question) -> list[Approximation]:
        """A dead end needs every rule disabled, which the guards or another part's chain can show to be impossible."""
        approximations = [Approximation(part) for part in self.parts]
        self._choose(approximations, list(self._stated), question)
        if len(self._stated) < len(approximations):
            chains = (own.candidate.chain for own in approximations if own.candidate and own.candidate.complete)
            if self.prepared.always_enabled or not all(chain.stuck for chain in chains):
                approximations[-1] = Approximation(self.parts[-1], impossible=True)
            else:
                self._choose(approximations, [len(approximations) - 1], question)
        return approximations

    def _choose(self, approximations: list[Approximation], waiting: list[int], question: Question) -> None:
        """Fill in the guides of the waiting parts, trying one rank of projection after another."""
        left, number, known = self.times_left(question), 0, np.array([own.start_value for own in approximations])
        while candidates := {i: own for i in waiting if (own := self.candidate(i, number))}:
            waiting, number = list(candidates), number + 1
            candidates = {i: own for i, own in candidates.items() if self._is_useful(own, question.horizon)}
            solved = self._solved(list(candidates.values()), question, left) if candidates else []
            known[list(candidates)] = [values[0, START, 0] for values in solved]
            for (i, candidate), values in zip(candidates.items(), solved, strict=True):
                inside, beyond = values[0, START]
                if inside + beyond == 0 and candidate.faithful:
                    approximations[i] = Approximation(self.parts[i], candidate, impossible=True)
                elif inside + beyond > 0 and beyond <= _ENOUGH * max(inside, candidate.faithful * known.mean()):
                    approximations[i] = Approximation(self.parts[i], candidate, values.sum(axis=2), inside + beyond)
                else:
                    continue
                waiting.remove(i)

    def resolved(
        self, approximations: Sequence[Approximation], chains: Mapping[int, Chain], question: Question
    ) -> list[Approximation]:
        """Guides with other chains in place of some of theirs, unless those have lost their way to a payoff."""
        found = list(approximations)
        candidates = {
            i: Candidate(own.level, chain) for i, chain in chains.items() if (own := approximations[i].candidate)
        }
        solved = self._solved(list(candidates.values()), question, self.times_left(question))
        for (i, candidate), values in zip(candidates.items(), solved, strict=True):
            if (start_value := float(values[0, START].sum())) > 0:
                found[i] = Approximation(approximations[i].part, candidate, values.sum(axis=2), start_value)
        return found

    def mixing(self, approximations: Sequence[Approximation] | None = None) -> list[Mixing]:
        """How each part settles with each class of rules at its slowest rate, by its finest chain or its guide's."""
        found = [own.candidate for own in approximations] if approximations else self._finest()
        usable = [own for own in found if own and len(own.chain.keys) > FIRST_NODE and self._factorable(own)]
        settle = partial(backward.mixing, mortal=self._mortal, checkpoint=self._pool.checkpoint)
        return [settle(own.network(1e-300, slowest=True), own.chain) for own in usable]
