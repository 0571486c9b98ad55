"""Samples paths to a stop, and weights each by its probability over its chance of being sampled."""

from mc.paths import white
from mc.paths.explored import crossing, proposals, weights
from mc.paths.explored.graph import FRONTIER, Graph
from mc.paths.explored.weights import (
    CURSOR,
    DRAW,
    SMALLEST_WEIGHT,
    SURVIVED,
    TOTAL,
    VISITS,
    Path,
    Plan,
    Work,
    advance,
    scaled,
    spent,
)
from mc.paths.white import Step
from mc.statistics import streams, tally
from mc.statistics.discrete import pick
from mc.statistics.tally import Rows
from sysmodel.compile import machine as model
from sysmodel.compile import states
from sysmodel.compile.kernel import Words, inline, kernel
from sysmodel.compile.machine import ALIVE, ENDLESS_PATH, EVERY_RULE, FAULTY, Machine
from sysmodel.limits import PATH_STEPS


@inline
def _follow(graph: Graph, plan: Plan, work: Work, path: Path, x: int) -> tuple[Path, int, int]:
    """Walk the graph to a stop or to the frontier. Returns the path, its last state and its cause."""
    while graph.first[x] != FRONTIER:
        first, last = graph.first[x], graph.last[x]
        if first == last or path.upper < SMALLEST_WEIGHT or spent(plan, work, path):
            return path, x, SURVIVED
        edge, chance = pick(plan.edge_law, first, last, streams.uniform(work.generator))
        if chance == 0:
            return path, x, SURVIVED
        step = Step(graph.steps[edge, 0], graph.steps[edge, 1], graph.steps[edge, 2], graph.steps[edge, 3])
        path = advance(plan, work, path, graph.kind[x], graph.total[x], graph.rule[edge], step, chance)
        x = graph.target[edge]
    return path, x, graph.cause[x]


@inline
def _mark(work: Work, n: int, path: Path) -> None:
    mark = work.marks[n]
    mark[0], mark[1], mark[2], mark[3], mark[4], mark[5], mark[6] = path


@inline
def _unchecked_steps(machine: Machine, plan: Plan, work: Work, path: Path, stale: int) -> tuple[Path, int, int, int]:
    """Take up to `period` steps from trail[0] with no death check, pausing before any recovery.

    Returns the path, the steps taken, the rules left stale, and how the last state ended, if it did.
    """
    for n in range(plan.period):
        if not model.evaluate(machine, work.trail[n], stale):
            return path, n, 0, SURVIVED
        race = white.race(machine, plan.mission)
        total = race.faults + race.others
        if total == 0:
            return path, n, 0, len(machine.pruned) - 1 if model.dead_end(machine) else SURVIVED
        if n > 0 and race.others > 0:
            return path, n, 0, ALIVE
        if path.upper < plan.floor:
            if streams.uniform(work.generator) * plan.floor >= path.upper:
                return path, n, 0, SURVIVED
            path = scaled(path, plan.floor / path.upper)
        u = streams.uniform(work.generator)
        rule, chance = proposals.choose(
            plan.proposal, machine, race, work.trail[n], work.scratch, plan.mission, path.length, u
        )
        if spent(plan, work, path) or model.faulted(machine):
            return path, n, 0, SURVIVED
        stale = model.fire(machine, work.trail[n], rule, work.trail[n + 1])
        if stale == FAULTY:
            return path, n, 0, SURVIVED
        path = advance(plan, work, path, race.kind, total, rule, white.step(machine, race, rule, plan.mission), chance)
        if plan.period > 1:
            _mark(work, n + 1, path)
    return path, plan.period, stale, ALIVE


@inline
def _first_stop(machine: Machine, work: Work, taken: int) -> tuple[int, int]:
    """The first state of the trail that is not alive, by binary search, and its cause."""
    cause = model.classify(machine, work.trail[taken]) if taken > 0 else ALIVE
    alive, stopped = 0, taken
    while cause != ALIVE and stopped - alive > 1:
        middle = (alive + stopped) // 2
        found = model.classify(machine, work.trail[middle])
        if found == ALIVE:
            alive = middle
        else:
            stopped, cause = middle, found
    return stopped, cause


@inline
def _sample_off_graph(machine: Machine, graph: Graph, plan: Plan, work: Work, path: Path) -> tuple[Path, int, int]:
    """Sample by the proposal from trail[0], to an end or back into the graph. The last state is left there."""
    stale = EVERY_RULE
    work.scratch.natural[0] = proposals.NATURAL_SHARE * (plan.returns and plan.proposal.kind == proposals.BALANCED)
    while True:
        path, taken, stale, ending = _unchecked_steps(machine, plan, work, path, stale)
        at, cause = _first_stop(machine, work, taken)
        model.copy(work.trail[at], work.trail[0])
        if cause >= 0 and plan.period > 1:
            model.clear_fault(machine)  # whatever went wrong after the stop never happened
            m = work.marks[at]
            path = Path(m[0], m[1], m[2], m[3], m[4], int(m[5]), int(m[6]))
        if cause != ALIVE or ending != ALIVE or model.halted(machine):
            cause = cause if cause != ALIVE else ending
            return path, FRONTIER, cause if cause != ALIVE else SURVIVED
        x = states.find(graph.table, work.trail[0], work.key) if plan.returns else states.ABSENT
        if x != states.ABSENT and graph.first[x] != FRONTIER:
            return path, x, ALIVE


@inline
def _sample(machine: Machine, graph: Graph, plan: Plan, work: Work) -> tuple[Path, int, int]:
    """One path, its cause, and its start."""
    x, chance = pick(plan.start_law, 0, len(plan.start_chances), streams.uniform(work.generator))
    start, most = x, plan.start_chances[x, 1]
    work.home[TOTAL] = work.home[VISITS] = 0.0
    path = Path(most / chance, most / chance, most / chance, 0.0, 0.0, 0, 0)
    cause = graph.cause[x]
    while True:
        if plan.follows:
            path, x, cause = _follow(graph, plan, work, path, x)
        if cause == ALIVE or len(work.statistics) > 0 or path.length >= PATH_STEPS:
            states.unpack(graph.table.packing, graph.table.keys[x], work.trail[0])
        if cause == ALIVE:
            path, x, cause = _sample_off_graph(machine, graph, plan, work, path)
        if cause != ALIVE:
            return path, cause, start


@inline
def _finite(score: float) -> float:
    """A weight that has overflowed stays so large that the diagnostics condemn the run."""
    return score if score < 1e150 else 1e150


@inline
def _score(machine: Machine, plan: Plan, work: Work, path: Path, cause: int, start: int, rows: Rows, i: int) -> None:
    certain = plan.start_chances[start, 0] / plan.start_chances[start, 1]
    path = scaled(path, plan.payoffs[cause])
    count, reach = weights.expand(plan, work, path)
    work.home[DRAW] = streams.gamma(work.generator, work.home[VISITS]) if work.home[VISITS] > 0 else 0.0
    measured = len(work.statistics) > 0 and not machine.pruned[cause]
    measured = measured and model.measure(machine, work.trail[0], work.statistics)
    for t, fraction in enumerate(plan.fractions):
        columns = rows.columns[t]
        low = high = lower = upper = path.upper * crossing.crossed(work.terms, count, reach, path.slow, fraction)
        if path.delay > 0:
            early = fraction - path.delay / plan.mission
            low = lower = path.lower * crossing.crossed(work.terms, count, reach, path.slow, early)
        if plan.markov and (path.delay > 0 or plan.density):
            low = high = path.exact * weights.in_time(plan, work, path, count, reach, fraction)
        low, high, lower, upper = _finite(low), _finite(high), _finite(lower), _finite(upper)
        columns[tally.HIGH, i], columns[tally.UPPER, i] = high, upper
        if not machine.pruned[cause]:
            low *= certain
            columns[tally.LOW, i], columns[tally.LOWER, i] = low, lower * certain
            columns[tally.VALUE, i], columns[tally.GAP, i] = (high + low) / 2, (high - low) / 2
        if measured:
            tally.record(columns, i, work.statistics, columns[tally.VALUE, i], columns[tally.GAP, i])


@kernel
def sample_block(
    machine: Machine, graph: Graph, plan: Plan, work: Work, key: Words, first: int, count: int, rows: Rows
) -> int:
    """Fill zeroed rows with paths `first` onwards. Returns how many were finished, or fitted in the log."""
    log = work.log
    for i in range(count):
        streams.begin(work.generator, key, first + i)
        path, cause, start = _sample(machine, graph, plan, work)
        if cause >= 0 and path.elapsed < plan.mission and plan.payoffs[cause] > 0:
            _score(machine, plan, work, path, cause, start, rows, i)
        elif path.length >= PATH_STEPS:
            model.record_fault(machine, work.trail[0], ENDLESS_PATH)
        if len(log.ends) > 0:
            log.counts[CURSOR] += path.length * (rows.columns[0, tally.VALUE, i] > 0)
            log.ends[i + 1], log.starts[i], log.draws[i] = log.counts[CURSOR], start, work.home[DRAW]
        if model.halted(machine) or log.counts[CURSOR] > len(log.steps):
            return i
        rows.causes[i] = cause
    return count
