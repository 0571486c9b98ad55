"""A path's weight: how each step changes it, and what it scores by a given time.

Time in slow states is integrated exactly (`crossing`). Time in states with fast exponential exits is
sampled, which keeps the Markov estimate unbiased however stiff the rates. Recoveries known only by
their moments enter through White's factors alone.
"""

import math
from typing import NamedTuple

from mc.paths import white
from mc.paths.explored import crossing
from mc.paths.explored.proposals import Proposal, Scratch
from mc.paths.white import Step
from mc.statistics import streams
from mc.statistics.discrete import Discrete
from sysmodel.compile.kernel import Floats, Ints, Longs, Words, inline
from sysmodel.limits import PATH_STEPS
from sysmodel.rules.model import VANISHING

SURVIVED = -3  # a path that can no longer fail in time
SMALLEST_WEIGHT = 1e-305
HOME = 3  # a kind of step beyond white's three; see Work.home
TOTAL, VISITS, DRAW = range(3)
CURSOR = 0


class Plan(NamedTuple):
    mission: float
    markov: bool
    proposal: Proposal
    follows: bool  # whether a path follows `edge_law` while it is inside the graph
    returns: bool  # and whether one that has left looks for its way back in
    tilt: float
    edge_law: Discrete  # over each state's edges
    start_law: Discrete
    start_chances: Floats  # (starts, 2): least and greatest
    floor: float  # a path whose weight falls below this plays Russian roulette
    period: int  # steps between death checks
    fractions: Floats  # the times to score at, over the mission
    payoffs: Floats  # what a path that ends in each cause is multiplied by
    density: bool  # whether to score the density of stopping at T, not the chance of stopping by T


class Log(NamedTuple):
    """The steps of the paths that scored, end to end. Empty arrays ask for none."""

    steps: Ints  # (room, 2): the rule and the kind
    waits: Floats  # (room, 2): a QUICK step's standard exponential, and the time that it made
    ends: Longs  # (paths + 1,)
    starts: Ints  # (paths,)
    draws: Floats  # (paths,): home[DRAW]
    counts: Longs  # the CURSOR into the steps


class Work(NamedTuple):
    generator: Words
    trail: Ints  # (period + 1, width): the states since the last one known to be alive
    marks: Floats  # (period + 1, 7): the Path at each of them
    key: Words
    exits: Floats  # the exit rates of the path's slow states
    sums: Floats
    terms: Floats
    statistics: Floats
    scratch: Scratch
    # For a density, the time in QUICK states that are left at the same TOTAL rate as the first is integrated
    # too, since a path may have no slow state. DRAW is a standard gamma variate for that many VISITS.
    home: Floats
    log: Log


class Path(NamedTuple):
    """The weights hold everything but `crossing.crossed`."""

    exact: float
    upper: float
    lower: float
    delay: float  # White's Delta
    elapsed: float  # sampled time in states with fast exits
    slow: int  # slow states crossed
    length: int


@inline
def scaled(path: Path, factor: float) -> Path:
    exact, upper, lower = path.exact * factor, path.upper * factor, path.lower * factor
    return Path(exact, upper, lower, path.delay, path.elapsed, path.slow, path.length)


@inline
def advance(plan: Plan, work: Work, path: Path, kind: int, total: float, rule: int, step: Step, chance: float) -> Path:
    """Extend a path by a step that was picked with probability `chance`, out of exits that add to `total`."""
    exact = step.rate
    scale = 1 / chance
    slow = path.slow
    draw = 0.0
    wait = 0.0
    if kind == white.SLOW:
        work.exits[slow] = total
        slow += 1
        scale *= plan.mission / slow
    elif kind == white.QUICK:
        exact /= total + plan.tilt
        if plan.density and total < VANISHING and (slow + work.home[VISITS] == 0 or total == work.home[TOTAL]):
            kind, work.home[TOTAL] = HOME, total
            work.home[VISITS] += 1
        else:
            draw = streams.exponential(work.generator)
            wait = draw / (total + plan.tilt)
    log, at = work.log, work.log.counts[CURSOR] + path.length
    if at < len(log.steps):
        log.steps[at, 0], log.steps[at, 1], log.waits[at, 0], log.waits[at, 1] = rule, kind, draw, wait
    upper, lower = path.upper * (step.upper * scale), path.lower * (step.lower * scale)
    return Path(
        path.exact * (exact * scale), upper, lower, path.delay + step.delay, path.elapsed + wait, slow, path.length + 1
    )


@inline
def spent(plan: Plan, work: Work, path: Path) -> bool:
    if plan.density and work.home[VISITS] > 2 * work.home[TOTAL] * plan.mission + crossing.MOST_STATES:
        return True
    return path.elapsed >= plan.mission or path.slow >= crossing.MOST_STATES or path.length >= PATH_STEPS


@inline
def expand(plan: Plan, work: Work, path: Path) -> tuple[int, float]:
    return crossing.expand(work.exits, path.slow, plan.mission, work.sums, work.terms, plan.density)


@inline
def in_time(plan: Plan, work: Work, path: Path, count: int, reach: float, fraction: float) -> float:
    """What `path.exact` lacks, at a fraction of the mission. `count` and `reach` are from `expand`."""
    elapsed, total, visits = path.elapsed, work.home[TOTAL], work.home[VISITS]
    if plan.density and path.slow > 0 and visits > 0:
        elapsed += work.home[DRAW] / (total + plan.tilt)
    left, tilted = fraction * plan.mission - elapsed, plan.tilt * elapsed
    if left <= 0:
        return 0.0
    if plan.density and path.slow == 0:
        erlang = visits * math.log((total + plan.tilt) * left) - total * left - math.lgamma(visits)
        return math.exp(erlang + tilted) / left
    crossed = crossing.crossed(work.terms, count, reach, path.slow - plan.density, left / plan.mission)
    return crossed * math.exp(tilted) * (path.slow / plan.mission if plan.density else 1.0)
