"""Estimates the chance that a system is down, at one time and at others from the same samples."""

import contextlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mc.options import Options
from mc.static.accounting import Accounts
from mc.static.conditioning import as_if_tree
from mc.static.cuts import Found
from mc.static.mixture import MixtureSampler
from mc.static.modes import ceilings, modes_of
from mc.static.modules import ModularSystem
from mc.static.networks import ReducedSystem
from mc.static.tuning import Tuned, Tuner
from mc.statistics import stopping
from mc.statistics.intervals import Interval
from mc.statistics.stopping import Block, Outcome, Progress
from sysmodel.compile.kernel import Flags, Floats, Longs
from sysmodel.compile.workers import Stopped, WorkerPool
from sysmodel.errors import ModelError, notice
from sysmodel.systems.circuit import Circuit
from sysmodel.systems.laws import Chances
from sysmodel.systems.networks.network import Net
from sysmodel.systems.system import System

_LAST_LOOK = 2**20  # samples, where the search has found no failure
_SHOWN_CUTS = 10
_DISAGREEMENT = 2.0  # annealing is rough: on the Aralia trees tried it was within 15%, but it has a long tail


class _Subject(NamedTuple):
    system: System | ModularSystem | ReducedSystem  # as it is sampled
    modes: list[str]
    written: Circuit | None = None  # over the whole system's components, ending in the OR of the modes


class _Cuts(NamedTuple):
    """The likeliest cuts, in the author's terms."""

    system: System | ReducedSystem
    found: Found
    usually_down: Flags

    def causes(self, time: float, whole: float) -> dict[str, float]:
        if not (whole and len(self.found.logs)):
            return {}
        chances = self.system.chances(time)
        usually_down = self.usually_down
        cuts = self.found.cuts
        flipped = np.where(usually_down, chances.up[:, 0], chances.down[:, 0])
        names = [f"not {name}" if up else name for name, up in zip(self.system.components, usually_down, strict=True)]
        shown = [np.sort(cuts.members[a:b]) for a, b in itertools.pairwise(cuts.starts[: _SHOWN_CUTS + 1]) if b > a]
        return {" & ".join(names[i] for i in cut): min(math.prod(flipped[cut].tolist()) / whole, 1.0) for cut in shown}


def _subject(whole: System, time: float, options: Options) -> _Subject:
    """`crude` samples a circuit's components as written, so that it can check the modules' arithmetic."""
    if isinstance(circuit := whole.structure, Net):
        return _Subject(ReducedSystem(whole, circuit), [whole.top])
    down, up, _ = whole.chances(time)
    circuit, names = modes_of(whole, circuit, as_if_tree(circuit, down[:, 0], up[:, 0]))
    if options.method == "crude":
        return _Subject(replace(whole, structure=circuit), names)
    return _Subject(ModularSystem(whole, circuit), names, circuit)


def _ceilings(structure: Circuit | Net, down: Floats, up: Floats) -> Floats:
    if isinstance(structure, Net):
        return np.array([0.0 if structure.works(frozenset(np.flatnonzero(down > 0).tolist())) else 1.0])
    return ceilings(structure, down, up)


def _alone(whole: System, written: Circuit, mode: int, time: float) -> float:
    """A closer bound on one mode. Apart from the others it may be cheap to solve, as `a and not a` is."""
    system = ModularSystem(whole, replace(written, inputs=(*written.inputs[:-1], (written.inputs[-1][mode],))))
    down, up, _ = system.chances(time)
    return float(ceilings(system.structure, down[:, 0], up[:, 0])[0])


def _likeliest_cuts(whole: System, subject: _Subject, time: float, tuner: Tuner, tuned: Tuned) -> _Cuts:
    if isinstance(subject.system, ReducedSystem):
        return _Cuts(subject.system, tuned.found, tuner.gates.usually_down)
    if tuned.sampler.binomial:
        return _Cuts(whole, tuned.found, tuner.gates.usually_down)
    written = Tuner(whole.structure, whole.chances(time), tuner.options, tuner.pool)
    return _Cuts(whole, written.likeliest_cuts(_SHOWN_CUTS), written.gates.usually_down)


def _served(tuner: Tuner, accounts: Accounts, chances: Chances, progress: Progress) -> Longs:
    """Which columns of chances the samples for the first serve well."""

    def ratios(chosen: Longs) -> tuple[Floats, Floats]:
        return tuner.ratios(Chances(*(own[:, chosen] for own in chances)))

    sampler = accounts.tuned.sampler
    served = np.flatnonzero(tuner.reaches(chances))
    if isinstance(tuner.structure, Net):  # its witnesses are not of every mode, so only a bound will do
        served = served[[i == 0 or tuner.covers(accounts.tuned.found, chances.down[:, i]) for i in served]]
    if len(served) > 1:
        wide = replace(sampler, others=ratios(served))
        pilot = stopping.Run(wide, tuner.options, stopping.CROSS_CHECK, tuner.pool, progress)
        pilot.extend(stopping.FEWEST_PATHS)
        answers = np.array([pilot.answer(tally)[0].estimate for tally in pilot.tallies])
        served = served[accounts.serves(wide.others, answers)]
    return served[stopping.within_reach(replace(sampler, others=ratios(served)), tuner.options, tuner.pool, progress)]


def _disagreement(tuner: Tuner, tuned: Tuned, answer: Interval, mode: str) -> list[str]:
    """Annealing runs high now and then, so it must do so three times running."""
    least = tuned.annealed
    for _ in range(2):
        if least > _DISAGREEMENT * answer.high and not tuner.pool.stopped:
            with contextlib.suppress(Stopped):
                least = min(least, tuner.annealed()[0])
    if least <= _DISAGREEMENT * answer.high:
        return []
    return [f"a second estimate, by annealing, is {least:.1e}, which points to the mode '{mode}'"]


def _with_elasticities(
    outcome: Outcome, run: stopping.Run, tuner: Tuner, sampler: MixtureSampler, others: Mapping[str, Chances]
) -> Outcome:
    """Weigh the same samples again, under the chances that each nudged parameter gives."""
    ratios = tuner.ratios(Chances(*map(np.hstack, zip(tuner.chances, *others.values(), strict=True))))

    def slopes(block: Block) -> tuple[Floats, Floats]:
        scores, logs, _ = sampler.reweighed(ratios, block)
        return scores, logs[1:] / stopping.NUDGE

    return stopping.with_elasticities(outcome, run, list(others), slopes)


def estimate(
    whole: System,
    times: Sequence[float],
    nudged: Mapping[str, float],
    options: Options,
    pool: WorkerPool,
    progress: Progress,
) -> dict[int, Outcome]:
    """Outcomes for the first time, which may be infinite, and for any others that its samples serve well.

    `nudged` has each parameter whose elasticity is wanted. Raises Stopped while tuning.
    """
    system, names, _ = subject = _subject(whole, times[0], options)
    chances = system.chances(times[0])
    if not _ceilings(system.structure, chances.down[:, 0], chances.up[:, 0]).any():
        why = notice("cannot-fail", "with its probabilities of zero, the system cannot be down")
        return {0: replace(stopping.impossible("cuts", [why]), modes=dict.fromkeys(names, Interval(0.0, 0.0, 0.0)))}

    progress("tuning", 0, 0)
    tuner = Tuner(system.structure, chances, options, pool)
    tuned = tuner.tune()
    sampler, accounts = tuned.sampler, Accounts(tuned, names)
    if not (len(tuned.found.logs) or len(tuned.witnesses.modes) or sampler.binomial or options.replications):
        # The search found no way to fail at all, as with `a and not a`. More time would not find one.
        probe = stopping.Run(sampler, options, stopping.CROSS_CHECK, pool, progress)
        probe.extend(_LAST_LOOK)
        if not probe.tally.hits:
            return {0: stopping.conclude(probe, probe.tally)}

    cuts = _likeliest_cuts(whole, subject, times[0], tuner, tuned)
    at_each = chances if sampler.binomial or len(times) == 1 else system.chances(np.array(times))
    served = _served(tuner, accounts, at_each, progress)
    at_each = Chances(*(own[:, served] for own in at_each))
    at_times = tuner.ratios(at_each)
    run = stopping.sample(replace(sampler, others=at_times), options, pool, progress)
    accounts.lengthen(run, at_times)

    outcomes = {}
    second = _disagreement(tuner, tuned, run.answer(run.tally)[0], accounts.annealed_mode)
    for i, (index, tally) in enumerate(zip(served.tolist(), run.tallies, strict=True)):
        bounds = _ceilings(system.structure, at_each.down[:, i], at_each.up[:, i])
        for mode in accounts.unmet(tally):
            if subject.written and bounds[mode]:
                bounds[mode] = min(bounds[mode], _alone(whole, subject.written, mode, times[index]))
        limits = accounts.highest(at_times, i), bounds
        outcome = stopping.conclude(run, tally, [*accounts.doubts(run, tally, *limits), *second])
        outcome.diagnostics["cuts"] = tuned.found.kept
        causes = cuts.causes(times[index], outcome.answer.estimate)
        outcomes[index] = replace(outcome, causes=causes, modes=accounts.parts(run, tally, *limits))
    others = {}
    for name, value in nudged.items():
        with contextlib.suppress(ModelError):  # a probability of 1 cannot be nudged
            others[name] = system.chances(times[0], {name: value})
    return outcomes | {0: _with_elasticities(outcomes[0], run, tuner, sampler, others)}
