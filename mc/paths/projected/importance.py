"""The importance function h: for each part of the answer, what is still to be expected from a state.

It is approximated by h(projected state, time left), which `backward` solves for on the projection's chain. Each part
gets the finest projection whose chain is small enough to solve and leaves little beyond its frontier. A frontier node
counts as a failure, so that what is unknown is sampled and not ignored.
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
from mc.paths.projected.projections import Level, Projection, levels
from sysmodel.compile.kernel import Floats, working_time
from sysmodel.compile.program import Program
from sysmodel.compile.workers import WorkerPool

# A part is scored when the model stops, at the horizon, or all the way to it.
ON_STOPPING, AT_HORIZON, OVER_TIME = range(3)

_NODES = 30_000  # shared among the parts
_FEWEST_NODES = 400  # for one part, however many there are
_SMALL_CHAIN = 1_500  # nodes, for the finest projection and for those that only count faults

# Rules fired in one exploration. With n parts, each gets this over sqrt(n).
_WORK = 3e7
_INTERPRETED_WORK = 5e4
_TIMING_WORK = 1000  # to measure what hooks cost

_EXPLORING = 0.08  # of the time left, for one level of a model with hooks
_RESERVE = 0.7  # once only this share of the time is left, the finer levels are skipped

# Representatives of each node. A coarser projection puts more unlike states in a node.
_STRICT_SAMPLES, _LOOSE_SAMPLES, _COUNTED_SAMPLES = 3, 8, 48

_BRIEF = 2000.0  # a chain too wide to factorise is solved by sweeps, if it takes fewer steps by the horizon
_ENOUGH = 0.3  # the frontier may add this share to a part's value
_OPEN_ENDED = 0.25  # a chain with this share of its nodes on the frontier is far too large
_FEWER = 0.75  # so the next one tried must have less than this share of its families

# The shortest bin of time:
_FINEST_BIN = 1e-4  # over the horizon
_FINEST_BIN_AT_HORIZON = 0.05  # over the shortest holding time, where the payoff is a state at one moment


class Question(NamedTuple):
    horizon: float
    scored: int  # ON_STOPPING, AT_HORIZON or OVER_TIME
    mortal: bool  # whether a path ends when the model stops
    opens: float = 0.0  # nothing is scored before this time
    stagger: float = 0.0  # paths start at random times up to this one

    @property
    def first_passage(self) -> bool:
        """Whether it asks for the chance of stopping at any time up to the horizon."""
        return self.scored == ON_STOPPING and self.opens == 0


@dataclass(frozen=True)
class Candidate:
    """One projection of a part, with its explored chain."""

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
    start_value: float = 0.0  # h at the start, the frontier included
    impossible: bool = False

    @property
    def faithful(self) -> bool:
        return self.impossible or (self.candidate is not None and self.candidate.faithful)


def _node_limit(level: Level, rank: int, nodes: int) -> int:
    if level.strict and rank == 0:
        return min(nodes, _SMALL_CHAIN)
    return _SMALL_CHAIN if level.counted else nodes


def _samples(level: Level) -> int:
    if level.strict:
        return _STRICT_SAMPLES
    return _COUNTED_SAMPLES if level.counted else _LOOSE_SAMPLES


def _partition(projection: Projection) -> tuple[bytes, bytes]:
    """Equal for projections that group the slots and their values alike, whatever their colours."""
    _, firsts, family = np.unique(projection.colours, return_index=True, return_inverse=True)
    return np.where(projection.colours > 0, firsts[family], 0).tobytes(), projection.quanta.tobytes()


def _payoffs(chain: Chain, scored: int) -> Floats:
    """(nodes, 2): each node's own payoff, and the one that it is assumed to have if it is on the frontier."""
    payoffs = np.zeros((len(chain.keys), 2))
    if scored == ON_STOPPING:
        payoffs[chain.frontier, 1] = 1.0
    else:
        payoffs[:, 0] = chain.payoffs
        payoffs[chain.frontier, 1] = chain.payoffs.max() or 1.0
    payoffs[TARGET, 0] = 1.0
    return payoffs


def _accepted(part: Part, candidate: Candidate, values: Floats, mean_size: float) -> Approximation | None:
    """None if the frontier adds too much to the part. A faithful chain's need only be small beside the mean part."""
    inside, beyond = values[0, START]
    if inside + beyond == 0 and candidate.faithful:
        return Approximation(part, candidate, impossible=True)
    size = max(inside, mean_size) if candidate.faithful else inside
    if inside + beyond > 0 and beyond <= _ENOUGH * size:
        return Approximation(part, candidate, values.sum(axis=2), inside + beyond)
    return None


class Projector:
    """Explores each part's projections as they are needed, and keeps them."""

    def __init__(
        self, prepared: Prepared, parts: Sequence[Part], mission: float, mortal: bool, pool: WorkerPool
    ) -> None:
        self.prepared, self.parts, self._pool = prepared, parts, pool
        self._mission = mission
        self._mortal = mortal
        self._families = Families(prepared)
        self._pending = [self._candidates(part) for part in parts]
        self._reserve = pool.remaining * _RESERVE
        self._found: list[list[Candidate]] = [[] for _ in parts]

    def _work(self, part: Part, level: Level, mortal: bool) -> int:
        """How many rules one exploration may fire. A hook can take any time, so that is measured."""
        work = (_INTERPRETED_WORK if self.prepared.program.interpreted else _WORK) / math.sqrt(len(self.parts))
        if self.prepared.model.hooked:
            began = working_time()
            explore(self.prepared, part, level, self._mission, mortal, Effort(_FEWEST_NODES, 1, _TIMING_WORK))
            affordable = _EXPLORING * self._pool.remaining / len(self.parts) / max(working_time() - began, 1e-9)
            work = min(work, _TIMING_WORK * affordable)
        return int(work)

    def _explored(self, part: Part, level: Level, nodes: int) -> Chain:
        prepared = self.prepared
        if level.projection.gauge[0] != NONE and prepared.gauge is None:
            chances = self._families.step_chances(self._mission)
            prepared.gauge = Program(gauges(prepared.model, prepared.conditions, chances))
        mortal = self._mortal or (part.cause >= 0 and prepared.model.causes[part.cause].pruned)
        effort = Effort(nodes, _samples(level), self._work(part, level, mortal))
        chain = explore(prepared, part, level, self._mission, mortal, effort)
        self._pool.checkpoint()
        return chain

    def _candidates(self, part: Part) -> Iterator[Candidate]:
        """From the finest projection to the coarsest, skipping those that repeat one or would be far too large."""
        if part.payoff == COSTS:
            return
        most_nodes = max(_NODES // len(self.parts), _FEWEST_NODES)
        too_many_families = math.inf
        tried = set()
        for rank, level in enumerate(levels(self.prepared, self._families, part)):
            nodes = _node_limit(level, rank, most_nodes)
            attempt = nodes, _partition(level.projection)
            families = np.count_nonzero(np.unique(level.projection.colours))
            hurried = rank > 0 and self._pool.remaining < self._reserve
            if not level.counted and (attempt in tried or families >= too_many_families or hurried):
                continue
            tried.add(attempt)
            chain = self._explored(part, level, nodes)
            yield Candidate(level, chain)
            if chain.frontier.mean() > _OPEN_ENDED and (nodes == most_nodes or not chain.even):
                too_many_families = _FEWER * float(families)

    def _candidate(self, index: int, rank: int) -> Candidate | None:
        """A part's projection of that rank, or None if it has no more."""
        found = self._found[index]
        while len(found) <= rank and (candidate := next(self._pending[index], None)):
            found.append(candidate)
        return found[rank] if rank < len(found) else None

    @property
    def _stated(self) -> range:
        """The parts but for the dead end, which no condition states. It is the last cause, and so the last part."""
        has_dead_end = self.parts[-1].cause == len(self.prepared.model.causes) - 1
        return range(len(self.parts) - 1 if has_dead_end else len(self.parts))

    def _finest(self) -> list[Candidate]:
        return [own for i in self._stated or range(1) if (own := self._candidate(i, 0))]

    def times_left(self, question: Question) -> Floats:
        """The time left at each edge of the bins that h is tabulated in, rising from 0."""
        shortest = _FINEST_BIN * question.horizon
        if question.scored == AT_HORIZON:
            pace = max((backward.fastest(own.chain) for own in self._finest()), default=0.0)
            shortest = _FINEST_BIN_AT_HORIZON / max(pace, 1 / question.horizon)
        return backward.time_grid(question.horizon, shortest)

    def _solved(self, candidates: Sequence[Candidate], question: Question, left: Floats) -> list[Floats]:
        """For each, (times, nodes, 2): h from its own payoffs, and h from its frontier. All are solved together."""
        payoffs = np.vstack([_payoffs(own.chain, question.scored) for own in candidates])
        nothing = np.zeros_like(payoffs)
        final, running = (nothing, payoffs) if question.scored == OVER_TIME else (payoffs, nothing)
        net = backward.joined([own.network(1 / left[1]) for own in candidates])
        paces = self.prepared.paces(question.horizon - left[::-1])[::-1]
        depth = max(own.chain.depth for own in candidates)
        values = backward.solve(net, final, running, left, paces, depth, self._pool.checkpoint)
        ends = np.cumsum([len(own.chain.keys) for own in candidates])
        return np.split(values[::-1], ends[:-1], axis=1)

    def _factorable(self, candidate: Candidate) -> bool:
        """Four parts may each take the most work that a factorisation is allowed. More than that share it."""
        _, work = backward.ordering(candidate.network(1.0))
        return work <= backward.ELIMINATION / max(len(self.parts) / 4, 1)

    def _is_useful(self, candidate: Candidate, horizon: float) -> bool:
        """A chain that shows no way to a payoff is of use only as proof that there is none, or none that matters."""
        proving = candidate.faithful and (candidate.complete or len(self.parts) > 1)
        solvable = self._factorable(candidate) or candidate.network(1.0).pace * horizon < _BRIEF
        return solvable and (candidate.chain.depth > 0 or proving)

    def approximations(self, question: Question) -> list[Approximation]:
        """One for each part.

        A dead end needs every rule disabled, which the guards or another part's chain can show to be impossible.
        """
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
        """Fill in the approximations of the waiting parts, trying one rank of projection after another."""
        left = self.times_left(question)
        sizes = np.array([own.start_value for own in approximations])
        rank = 0
        while offered := {i: own for i in waiting if (own := self._candidate(i, rank))}:
            useful = {i: own for i, own in offered.items() if self._is_useful(own, question.horizon)}
            solved = self._solved(list(useful.values()), question, left) if useful else []
            sizes[list(useful)] = [values[0, START, 0] for values in solved]
            waiting = list(offered)
            for (i, candidate), values in zip(useful.items(), solved, strict=True):
                if accepted := _accepted(self.parts[i], candidate, values, sizes.mean()):
                    approximations[i] = accepted
                    waiting.remove(i)
            rank += 1

    def resolved(
        self, approximations: Sequence[Approximation], chains: Mapping[int, Chain], question: Question
    ) -> list[Approximation]:
        """The approximations with other chains in place of some, unless those have lost their way to a payoff."""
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
        """How each part settles with each class of rules at its slowest rate, by its finest chain or the one given."""
        found = [own.candidate for own in approximations] if approximations else self._finest()
        usable = [own for own in found if own and len(own.chain.keys) > FIRST_NODE and self._factorable(own)]
        settle = partial(backward.mixing, mortal=self._mortal, checkpoint=self._pool.checkpoint)
        return [settle(own.network(1e-300, slowest=True), own.chain) for own in usable]
