"""What the sampler's kernel is told, and what it keeps as it goes."""

from typing import NamedTuple

from mc.paths.projected.census import Census
from mc.paths.projected.timers import Timers
from mc.paths.projected.tracking import Tracker
from mc.statistics.discrete import Discrete
from sysmodel.compile.kernel import Flags, Floats, Ints, Longs, Words
from sysmodel.compile.machine import Machine

ANY_STRATUM = -1
UNSTEERED = 0  # the node of a path that has no importance function

# A particle is one branch of a path. These are the entries of `Work.particle`.
NOW = 0
LOG_WEIGHT = 1  # without its stratum's share. With general recoveries, it is that of White's upper bound
LOWER = 2  # the lower bound's weight over the upper's
DELAY = 3  # the lower bound has this much less time
NODE = 4  # the last one that it was known to be in
BIN = 5  # of time
COPIES = 6  # how many like it wait their turn
PARTICLE = 7  # the number of entries

# The entries of `Work.counts`. For the present path:
STRATUM = 0
START = 1
PATH = 2  # its row
WAITING = 3  # rows of particles that wait their turn
BORN = 4  # particles so far
# For the present particle:
CAUSE = 5
STEPS = 6
BIASED_NODE, BIASED_BIN = 7, 8  # what `Work.biases` were set for
HASTENED = 9  # whether `Plan.haste` applies now
LEFT = 10  # for a census: the node that it has just left, or UNSTEERED
FIRED = 11  # and the class that it left by
# For the worker:
ALL_STEPS = 12
COUNTS = 13  # the number of entries

# The entries of `Work.ratio`, for the firing that is about to happen.
FIRING_RATIO = 0  # its likelihood ratio
CENSUS_WEIGHT = 1


class Importance(NamedTuple):
    """The importance functions of all the strata, whose nodes are numbered together."""

    times: Floats  # (bins + 1,)
    logs: Floats  # (bins + 1, nodes): log h at those times
    middles: Floats  # (bins, nodes): h within each bin
    paces: Floats  # (bins, rules), or no rules: the hazard to assume for a clock, over its stand-in's
    table: Ints  # finds a node by its key
    keys: Words
    edges_at: Ints  # (nodes + 1,)
    classes: Ints  # for each edge
    targets: Ints
    shares: Floats  # of its class's rate


class Strata(NamedTuple):
    """A path belongs to one stratum, picked at random, and scores only that stratum's part of the answer."""

    allocation: Discrete
    causes: Ints  # what its scores are tallied under, if not the cause of the stop
    payoffs: Ints
    scored: Ints
    units: Floats  # what its scores are multiplied by
    roots: Ints  # its START node, or UNSTEERED
    rough: Flags  # whether it has a chain that is not faithful
    salts: Words  # added to its keys
    start_law: Discrete  # each stratum's, end to end
    owners: Ints  # for each cause, the stratum that scores it, or ANY_STRATUM


class Plan(NamedTuple):
    """What a run asks for. The first four are as in `importance.Question`."""

    horizon: float
    opens: float
    stagger: float
    mortal: bool
    fractions: Floats  # of the horizon, at which to score a stop
    starts: Ints
    start_chances: Floats  # (starts, 2): least and greatest
    least_bias: float = 0.0  # a smaller bias than this is left to splitting
    haste: float = 0.0  # for a while after the start, no exponential rate is below this, and no weight allows for that
    crude: bool = False  # whether a general recovery takes a time from the gamma law
    longest: int = 0  # if above 0, a particle is dropped after so many steps
    effort: int = 0  # if above 0, a worker gives up after so many steps in all


class Work(NamedTuple):
    """One thread's scratch space."""

    tracker: Tracker
    timers: Timers
    gauge: Machine
    census: Census
    generator: Words
    particle: Floats
    ratio: Floats
    counts: Longs
    biases: Floats  # for each class
    picked: Ints  # for each class, the rule that it is to fire by, or NONE
    scratch: Ints  # a state
    sums: Floats  # running sums of the biased rates
    choices: Ints
    statistics: Floats
    # The particles that wait their turn:
    particles: Floats
    states: Ints
    ages: Floats
