"""Proposals: how a path picks its next rule outside the explored graph.

A proposal returns a rule and the probability with which it picked it. It must give every rule with
a positive rate some chance; nothing else about it affects the estimate's mean.
"""

from typing import NamedTuple

import numpy as np

from mc.paths import white
from mc.paths.explored.graph import Graph
from mc.paths.white import Race
from sysmodel.compile import machine as model
from sysmodel.compile.kernel import Floats, Ints, inline, kernel
from sysmodel.compile.machine import ALIVE, FAULTY, Machine
from sysmodel.rules.model import VANISHING

FIXED_BIAS, BALANCED, IMPORTANCE = range(3)
NO_RULE = -1
NATURAL_SHARE = 0.2  # of the trips beyond the graph

_HOOK_SHARE = 0.9  # of the chance, which follows the importance hook
_SURE = 1 - 1e-6  # so that every rule keeps some chance
_FAINT = 1e-30  # of the total rate; an observation is fainter
_ENDLESS = 1e100  # a mission this long sets no time


class Proposal(NamedTuple):
    kind: int
    bias: float  # the chance of a fault, where something else could happen too


class Scratch(NamedTuple):
    chances: Floats  # (2 * rules + 1,)
    probe: Ints  # (width,)
    natural: Floats  # (1,): see `choose`


@inline
def _fault_share(race: Race, bias: float) -> float:
    return 0.0 if race.faults == 0 else 1.0 if race.others == 0 else bias


@inline
def _fault_at(machine: Machine, left: float, threshold: float) -> int:
    """The fault in whose stretch `left` falls, with the faults' rates laid end to end."""
    group, before, total = 0, 0.0, 0.0
    for g in range(machine.slow_groups):
        size = white.split(machine, g, g + 1, threshold)[0]
        passed = (size > 0) & (total <= left)
        group = max(group, g * passed)
        before = max(before, total * passed)
        total = total + size
    left -= before
    chosen, last = machine.groups[group], machine.groups[group + 1]
    for rule in range(np.uint64(chosen), np.uint64(last)):  # counts, since a branch here cannot be predicted
        left -= machine.rates[rule] * (machine.rates[rule] <= threshold)
        chosen += left >= 0
    while chosen == last or not 0 < machine.rates[chosen] <= threshold:  # rounding carried it past the end
        chosen -= 1
    return int(chosen)


@inline
def _fixed_bias(machine: Machine, race: Race, bias: float, mission: float, u: float) -> tuple[int, float]:
    """Failure biasing, as in ASSURE: a fault with probability `bias`, and by rate within each class."""
    share, chosen = _fault_share(race, bias), NO_RULE
    if u < share:
        chosen = _fault_at(machine, u / share * race.faults, white.FAST_ABOVE / mission)
        return chosen, share * machine.rates[chosen] / race.faults
    left = (u - share) / (1 - share) * race.others
    for other in range(machine.rules - 1, -1, -1):
        if machine.rates[other] > 0 and not white.is_fault(machine, other, mission):
            chosen = other
            left = left - white.intensity(machine, race, other)
            if left < 0:
                break
    return chosen, (1 - share) * white.intensity(machine, race, chosen) / race.others


@inline
def _balanced_chances(machine: Machine, race: Race, bias: float, mission: float, chances: Floats) -> None:
    """As fixed biasing, but half of each class's chance is shared equally, so that rare rules are tried."""
    faults = others = 0
    for rule in range(machine.rules):
        fault = white.is_fault(machine, rule, mission)
        faults += (machine.rates[rule] > 0) & fault
        others += (machine.rates[rule] > 0) & (not fault)
    share = _fault_share(race, bias)
    for rule in range(machine.rules):
        if machine.rates[rule] == 0:
            chances[rule] = 0.0
        elif white.is_fault(machine, rule, mission):
            chances[rule] = share * (machine.rates[rule] / race.faults + 1 / faults) / 2
        else:
            chances[rule] = (1 - share) * (white.intensity(machine, race, rule) / race.others + 1 / others) / 2


@inline
def _by_hook(machine: Machine, race: Race, state: Ints, scratch: Scratch) -> float:
    """Fill in each rule's rate times the importance of where it leads, and return their sum."""
    importances = scratch.chances[machine.rules :]
    value = scratch.chances[2 * machine.rules :]
    total = 0.0
    for rule in range(machine.rules):
        importances[rule], value[0] = 0.0, 1.0
        if machine.rates[rule] > 0 and model.fire(machine, state, rule, scratch.probe) != FAULTY:
            if model.classify(machine, scratch.probe) == ALIVE:
                model.importance(machine, scratch.probe, value)
            importances[rule] = white.intensity(machine, race, rule) * value[0]
            total += importances[rule]
    return total


@inline
def _mix_in(machine: Machine, scratch: Scratch, total: float, share: float) -> None:
    """Give a share of the chance to rules in proportion to the second half of `scratch.chances`."""
    if total > 0:
        for rule in range(machine.rules):
            scratch.chances[rule] += share * (scratch.chances[machine.rules + rule] / total - scratch.chances[rule])


@inline
def _natural_chances(machine: Machine, race: Race, mission: float, length: int, chances: Floats) -> None:
    """The model's own, so that a weight does not drift however long the path.

    Faint rules are taken twice in a mission, or where time sets no scale, at a falling share of the steps.
    """
    total, faint = race.faults + race.others, 0.0
    for rule in range(machine.rules):
        chances[rule] = white.intensity(machine, race, rule)
        faint += chances[rule] * (chances[rule] < _FAINT * total)
    timed = mission < _ENDLESS and total < VANISHING
    share = 0.0 if faint == 0 else min(2 / (2 + total * mission), 0.99) if timed else 0.5 / (length + 8)
    for rule in range(machine.rules):
        chances[rule] *= share / faint if 0 < chances[rule] < _FAINT * total else (1 - share) / total


@inline
def choose(
    proposal: Proposal,
    machine: Machine,
    race: Race,
    state: Ints,
    scratch: Scratch,
    mission: float,
    length: int,
    u: float,
) -> tuple[int, float]:
    """The state, `length` steps into a path, must have a rule with a positive rate. `u` is uniform in [0, 1).

    A run of balanced steps is mixed, as a whole, with a run of natural ones, which caps its weight at one over their
    share. The scratch holds that share, and Bayes' rule updates it.
    """
    if proposal.kind == FIXED_BIAS:
        return _fixed_bias(machine, race, proposal.bias, mission, u)
    _balanced_chances(machine, race, proposal.bias, mission, scratch.chances)
    mixed = scratch.natural[0] > _FAINT
    if mixed:
        _natural_chances(machine, race, mission, length, scratch.chances[machine.rules :])
        _mix_in(machine, scratch, 1.0, scratch.natural[0])
    elif proposal.kind == IMPORTANCE:
        _mix_in(machine, scratch, _by_hook(machine, race, state, scratch), _HOOK_SHARE)
    chosen = NO_RULE
    for rule in range(machine.rules):
        if scratch.chances[rule] > 0:
            chosen, u = rule, u - scratch.chances[rule]
            if u < 0:
                break
    if mixed:
        scratch.natural[0] = min(
            scratch.natural[0] * scratch.chances[machine.rules + chosen] / scratch.chances[chosen], _SURE
        )
    return chosen, scratch.chances[chosen]


@kernel
def fixed_bias_weights(graph: Graph, slow_rules: int, bias: float, mission: float, weights: Floats) -> None:
    """Fixed biasing as a weight on each explored edge, so that paths can follow the graph."""
    for x in range(graph.table.size[0]):
        faults = others = 0.0
        for edge in range(graph.first[x], graph.last[x]):
            rate = graph.steps[edge, 0]
            weights[edge] = graph.rule[edge] < slow_rules and rate <= white.FAST_ABOVE / mission
            faults, others = faults + rate * weights[edge], others + rate * (1 - weights[edge])
        for edge in range(graph.first[x], graph.last[x]):
            weights[edge] = graph.steps[edge, 0] * (bias / faults if weights[edge] else (1 - bias) / others)
