"""Fits the learned proposal's multipliers by cross-entropy, and picks among samplers by pilot runs.

Costs are counts of steps, not times, so a seed fixes the choice, unless tuning runs into half of the time allowed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mc.options import Options
from mc.paths.explored import proposals, replay
from mc.paths.explored.methods import Sampler
from mc.paths.explored.paths import SMALLEST_WEIGHT, STEPS, Log
from mc.paths.explored.proposals import LEVELS
from mc.statistics import running
from mc.statistics.streams import stream_key
from mc.statistics.tally import VALUE
from sysmodel.compile.crew import Crew
from sysmodel.compile.kernel import Floats, Longs

_ROUNDS, _PATHS, _PARTS = 24, 4096, 8
_WORK = 2e7  # rules looked at in one round
_COMMON, _LONGEST_PROBE = 0.02, 100_000
_TEMPERED = 0.05  # weights are flattened until their effective size is this share of the paths that scored
_LEAST_OWN = 0.2  # no rule falls further below its line's multiplier, or its way to fail could be forgotten
_PRIOR = 8.0  # effective paths that a rule needs to differ from the others on its line


def _effective(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


@dataclass(frozen=True)
class Pilot:
    sampler: Sampler
    scores: Floats
    logs: list[tuple[int, Log]]
    length: float  # the mean number of steps

    @property
    def relative(self) -> Floats:
        found: Floats = self.scores / max(self.scores.max(), 1e-308)
        return found

    @property
    def mean(self) -> float:
        return float(self.scores.mean())

    @property
    def error(self) -> float:
        """The relative standard error of the mean."""
        return (
            math.sqrt(max(1 / _effective(self.relative) - 1 / len(self.scores), 0)) if self.scores.any() else math.inf
        )

    @property
    def variation(self) -> float:
        return self.error * math.sqrt(len(self.scores))

    @property
    def cost(self) -> float:
        """Steps for a unit of relative variance. A step outside the graph looks at every rule."""
        per_step = 10 + len(self.sampler.program.rules) * (0.3 if self.sampler.plan.follows else 1)
        return (self.variation**2 + 0.1) * (self.length + 1) * per_step


class Tuner:
    def __init__(self, options: Options, crew: Crew) -> None:
        self._options, self._crew, self._reserve = options, crew, crew.remaining / 2
        self._key, self._used = stream_key(options.seed, options.point, running.TUNING), 0

    def pilot(self, sampler: Sampler, count: int) -> Pilot:
        size = count // _PARTS
        blocks = [(self._key, self._used + i * size, size) for i in range(_PARTS)]
        parts = [part for found in self._crew.each(lambda block: list(sampler.logged(block)), blocks) for part in found]
        self._crew.checkpoint()
        self._used += count
        scores = np.concatenate([scores for scores, _ in parts])
        steps = sum(int(log.counts[STEPS]) for _, log in parts)
        return Pilot(sampler, scores, [(len(scores), log) for scores, log in parts], steps / len(scores))

    def _sized(self, sampler: Sampler, length: float, most: int) -> int:
        return int(min(max(_WORK * most / _PATHS / (length + 1) / (len(sampler.program.rules) + 10), most / 8), most))

    def learn(self, sampler: Sampler) -> Pilot:
        """The last pilot, whose sampler has the fitted multipliers."""
        rules = sampler.program.rules
        lines: dict[object, int] = {}
        groups = np.array([lines.setdefault((rule.where, rule.timing), len(lines)) for rule in rules])
        shared = np.zeros((len(lines), 2, LEVELS))
        sampler = sampler.planning(
            proposal=proposals.unlearned(proposals.LEARNED, self._options.bias, rules), floor=SMALLEST_WEIGHT
        )
        pilot = self.pilot(sampler, _PATHS // 8)
        calm, strongest = 0, 0.0
        for done in range(_ROUNDS):
            if not pilot.scores.any() or calm == 4 or self._crew.remaining < self._reserve:
                break
            weights, power = _tempered(pilot.relative)
            proposal = sampler.plan.proposal._replace(levels=sampler.plan.proposal.levels.copy())
            for _ in range(2):
                counts = self._crew.run(partial(_choices, sampler.planning(proposal=proposal), pilot, weights))
                shared, multipliers = _refit(counts, groups, shared, proposal.multipliers)
                proposal = proposal._replace(multipliers=multipliers)
            defence = max(min(0.1, 0.5 / (pilot.length + 1)), 0.3 ** (done + 1))
            floor = max(sampler.plan.floor, float(np.median(pilot.scores)) / sampler.plan.worth.max() / 1e3)
            sampler = sampler.planning(proposal=proposal._replace(defence=defence), floor=floor)
            before, pilot = pilot.length, self.pilot(sampler, self._sized(sampler, pilot.length, _PATHS))
            steady = abs(pilot.length - before) <= 0.15 * before
            calm, strongest = calm + (steady and (power == 1 or power < strongest)), max(power, strongest)
        return replace(pilot, logs=[])

    def tune(self, split: Sampler, guided: Sampler | None) -> Sampler:
        """Learn a split sampler's proposal, and share its paths out by each side's root mean square.

        Where most failure lies inside the graph, a fit to all failures may know nothing of the rest, so a second
        is made to those alone. Otherwise the fit may serve `guided` better, beyond its frontier.
        """
        whole, inside = self.learn(split.planning(split=False)), self.pilot(split.planning(inside=1.0), _PATHS // 8)
        fits, mostly_inside = [replace(whole, sampler=whole.sampler.planning(split=True))], 2 * inside.mean > whole.mean
        beyond = self.best([*fits, self.learn(split)]) if mostly_inside else whole
        found = replace(beyond, sampler=_shared(inside, beyond))
        if guided is None or mostly_inside or not inside.mean:
            return found.sampler
        mixed = replace(guided.planning(proposal=whole.sampler.plan.proposal), name="guided and learned")
        return self.best([found, replace(whole, sampler=mixed)]).sampler

    def unbiased(self, natural: Sampler, unknown: float) -> Pilot | None:
        """A pilot of paths that follow the model's own odds, if what they find beyond the graph is not rare.

        It is judged against `unknown`, the worth of the frontier, which for a time or a reward has a margin in it.
        """
        pilot = self.pilot(_probe(natural), _PATHS // 4) if self._brief(natural) else None
        least = _COMMON if unknown == 1 else _COMMON / 20 * unknown
        return pilot if pilot and pilot.mean >= least and pilot.error < 0.25 else None

    def _brief(self, natural: Sampler) -> bool:
        return self.pilot(_probe(natural), 2 * _PARTS).length <= _LONGEST_PROBE / 10

    def plainly(self, natural: Sampler, plain: Sampler) -> float:
        """The coefficient of variation of plain simulation. Infinite if it is too slow, or scores too seldom."""
        if not self._brief(natural):
            return math.inf
        run = running.Run(plain, self._options, running.SEARCH, self._crew, lambda *_: None)
        run.extend(_PATHS // 4)
        self._crew.checkpoint()
        return run.tally.variation(VALUE) if run.tally.hits >= _COMMON * run.tally.count else math.inf

    def share(self, natural: Sampler, beyond: Pilot) -> Sampler:
        inside = self.pilot(natural.planning(inside=1.0), _PATHS // 8)
        return _shared(inside, replace(beyond, sampler=natural))

    def best(self, candidates: Sequence[Pilot]) -> Pilot:
        """The cheapest, of those that find as much failure as any other has shown there to be."""
        pilots = [
            replace(self.pilot(found.sampler, self._sized(found.sampler, found.length, 4 * _PATHS)), logs=[])
            for found in candidates
        ]
        least = max(pilot.mean * (1 - 4 * min(pilot.error, 1)) for pilot in pilots)
        sound = [pilot for pilot in pilots if pilot.mean * (1 + 4 * min(pilot.error, 1)) >= least]
        return min(sound, key=lambda pilot: pilot.cost)


def _probe(natural: Sampler) -> Sampler:
    return natural.planning(tilt=2 / natural.plan.mission, floor=SMALLEST_WEIGHT, longest=_LONGEST_PROBE)


def _shared(inside: Pilot, beyond: Pilot) -> Sampler:
    sizes = [pilot.scores.max() * math.sqrt(np.mean(pilot.relative**2)) for pilot in (inside, beyond)]
    return beyond.sampler.planning(split=True, inside=min(max(sizes[0] / (sum(sizes) or 1.0), 0.05), 0.75))


def _tempered(scores: Floats) -> tuple[Floats, float]:
    """Weights in units of effective paths, and the power that the scores were raised to."""
    power, wanted = 1.0, min(max(_TEMPERED * np.count_nonzero(scores), 20), np.count_nonzero(scores) / 2)
    while _effective(scores**power) < wanted:
        power *= 0.8
    weights = scores**power
    return weights * (_effective(weights) / weights.sum()), power


def _choices(sampler: Sampler, pilot: Pilot, weights: Floats) -> Floats:
    machine, work, first = sampler.program.machine(), sampler.new_work(), 0
    counts = np.zeros((2, *sampler.plan.proposal.multipliers.shape))
    for count, log in pilot.logs:
        replay.count_choices(machine, sampler.graph, sampler.plan, work, log, weights[first : first + count], counts)
        first += count
    return counts


def _refit(counts: Floats, groups: Longs, shared: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
    """One minorise-maximise step: the log multipliers that each line's rules share, and then each rule's own."""
    taken, expected = counts
    chosen, totals = np.zeros_like(shared), np.zeros_like(shared)
    np.add.at(chosen, groups, taken)
    with np.errstate(divide="ignore", invalid="ignore"):
        alike = expected * np.exp(shared[groups]) / multipliers  # had each rule only its line's multiplier
        np.add.at(totals, groups, alike)
        prior = 0.3 * np.minimum(totals, 1)
        ratio = np.nan_to_num((chosen + prior) / (totals + prior), nan=1.0).clip(1e-3, 1e80)
        shared, alike = (shared + np.log(ratio)).clip(-200, 200), alike * ratio[groups]
        own = np.where(
            (taken > 3) & (taken > 8 * alike),
            taken / np.maximum(alike, 1e-60),
            np.maximum((taken + _PRIOR) / (alike + _PRIOR), _LEAST_OWN),
        )
    for level in range(1, LEVELS):  # a level that no path has met starts from the one before
        shared[:, :, level] = np.where(totals[:, :, level] > 0, shared[:, :, level], shared[:, :, level - 1])
    return shared, np.exp(shared[groups]) * own
