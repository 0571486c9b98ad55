"""Estimates the chance that a system is down, at one time and at others from the same samples."""

import contextlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mc.options import Options
from mc.static.cuts import Found
from mc.static.networks import ReducedSystem
from mc.static.tuning import Tuner
from mc.statistics import running
from mc.statistics.running import Block, Outcome, Progress
from sysmodel.compile.crew import Crew
from sysmodel.compile.kernel import Floats
from sysmodel.errors import ModelError, notice
from sysmodel.networks.network import Net
from sysmodel.systems.circuit import Circuit
from sysmodel.systems.laws import Chances
from sysmodel.systems.system import System

_LAST_LOOK = 2**20
_SHOWN_CUTS = 10


def _impossible(circuit: Circuit | Net, chances: Chances) -> bool:
    """Whether the system would stay up even if each component were in every condition that it can be in."""
    if isinstance(circuit, Net):
        return circuit.works(frozenset(np.flatnonzero(chances.down[:, 0] > 0).tolist()))
    true = np.column_stack([chances.down[:, 0] > 0, chances.up[:, 0] > 0]).ravel().tolist()
    for need, inputs in zip(circuit.needs, circuit.inputs, strict=True):
        true.append(sum(true[node] for node in inputs) >= need)
    return not true[-1]


def _causes(names: Sequence[str], found: Found, odd: Floats, whole: float) -> dict[str, float]:
    ends = found.cuts.starts[: _SHOWN_CUTS + 1]
    cuts = [np.sort(found.cuts.members[first:last]) for first, last in itertools.pairwise(ends) if last > first]
    return {" & ".join(names[i] for i in cut): min(math.prod(odd[cut].tolist()) / whole, 1.0) for cut in cuts if whole}


def estimate(
    whole: System,
    times: Sequence[float],
    nudged: Mapping[str, float],
    options: Options,
    crew: Crew,
    progress: Progress,
) -> dict[int, Outcome]:
    """Outcomes for the first time, which may be infinite, and for any others that its samples serve well.

    `nudged` has each parameter whose elasticity is wanted. Raises crew.Stopped while tuning.
    """
    system = ReducedSystem(whole, whole.structure) if isinstance(whole.structure, Net) else whole
    chances = system.chances(times[0])
    if _impossible(system.structure, chances):
        return {
            0: running.impossible(
                "cuts", [notice("cannot-fail", "with its probabilities of zero, the system cannot be down")]
            )
        }
    progress("tuning", 0, 0)
    tuner = Tuner(system.structure, chances, options, crew)
    sampler, found, doubts = tuner.tune()
    if not (len(found.logs) or sampler.binomial or options.replications):
        # The search found no way to fail at all, as with `a and not a`. More time would not find one.
        probe = running.Run(sampler, options, running.CROSS_CHECK, crew, progress)
        probe.extend(_LAST_LOOK)
        if not probe.tally.hits:
            return {0: running.conclude(probe, probe.tally)}
    moments = np.array(times[:1] if sampler.binomial else times)
    served = np.flatnonzero(tuner.reaches(system.chances(moments)))
    wide = replace(sampler, others=tuner.ratios(system.chances(moments[served])))
    served = served[running.within_reach(wide, options, crew, progress)]
    at_each, flipped = system.chances(moments[served]), tuner.gates.usually_down
    run = running.sample(replace(sampler, others=tuner.ratios(at_each)), options, crew, progress)
    names = [f"not {name}" if odd_up else name for name, odd_up in zip(system.components, flipped, strict=True)]
    outcomes = {}
    for index, tally, down, up in zip(served.tolist(), run.tallies, at_each.down.T, at_each.up.T, strict=True):
        outcome = running.conclude(run, tally, doubts)
        outcome.diagnostics["cuts"] = found.kept
        outcomes[index] = replace(
            outcome, causes=_causes(names, found, np.where(flipped, up, down), outcome.answer.estimate)
        )
    others = {}
    for name, value in nudged.items():
        with contextlib.suppress(ModelError):  # a probability of 1 cannot be nudged
            others[name] = system.chances(times[0], {name: value})
    ratios = tuner.ratios(Chances(*map(np.hstack, zip(chances, *others.values(), strict=True))))

    def slopes(block: Block) -> tuple[Floats, Floats]:
        scores, logs = sampler.reweighed(ratios, block)
        return scores, logs[1:] / running.NUDGE

    return outcomes | {0: running.with_elasticities(outcomes[0], run, list(others), slopes)}
