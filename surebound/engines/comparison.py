"""One case, put to every engine that applies."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any, TypeVar

from exact.polynomials.coefficients import unreliability_by_merging
from mc.options import Options
from mc.statistics.tally import z_score
from surebound.engines import table
from surebound.engines.job import Job
from surebound.engines.settings import BoundOptions, ExactOptions
from surebound.inputs.cases import Case
from surebound.results.entries import Estimate, Exact, Validation
from sysmodel import measures
from sysmodel.compile.workers import Stopped, WorkerPool
from sysmodel.errors import LimitError
from sysmodel.rules.model import RuleModel
from sysmodel.systems.system import System
from validation import verdict
from validation.coverage import Coverage, coverage
from validation.plain import PlainCheck, check_plainly, check_structure
from validation.verdict import Claim

_Result = TypeVar("_Result")
_STATES = 2_000_000
_STRESSED_STATES = 200_000
_MERGED = 40  # components
_NARROW = 0.1  # a claim of this relative width serves as the truth for coverage


def estimated(result: Estimate | None) -> Claim | None:
    """The range that an estimate's interval was widened from, and the standard error that widened it."""
    if result is None or result.rel_error is None or result.status not in ("converged", "budget"):
        return None
    low, high = result.interval
    half = min(result.rel_error * result.estimate, (high - low) / 2)
    return Claim("estimate", low + half, high - half, half / z_score(result.confidence))


def _solved(result: Exact | None) -> Claim | None:
    return Claim("exact", *result.interval) if result else None


@dataclass
class Comparison:
    """The engines on one case, each with the same budget."""

    job: Job[Validation]
    case: Case
    options: Options
    pool: WorkerPool
    seconds: float

    def __post_init__(self) -> None:
        self.skipped: dict[str, str] = {}

    def _run(self, engine: str, work: Callable[[], _Result]) -> _Result | None:
        self.pool.renew(self.seconds)
        self.job.lap()
        try:
            return work()
        except (table.Refusal, LimitError, Stopped) as error:
            self.skipped[engine] = getattr(error, "message", "the time ran out")
            return None
        finally:
            if self.pool.reason == "interrupted":
                raise KeyboardInterrupt

    def _solve(self, verb: str, options: Any) -> Any:
        """A verb's entry for the case, or None if it has none."""
        return self._run(verb, lambda: table.solve(verb, self.job, [self.case], options, self.pool)[0])

    def _merged(self) -> Claim | None:
        system = self.case.model
        if isinstance(system, RuleModel) or self.case.measure == measures.MTTF or len(system.components) > _MERGED:
            return None
        value = unreliability_by_merging(system.circuit, system.chances(self.case.moment).down[:, 0].tolist())
        return Claim("polynomial", value * (1 - 1e-12), value * (1 + 1e-12))

    def _stressed_claim(self, model: RuleModel | System) -> Claim | None:
        quiet = self.job.quiet()
        case = replace(self.case, source=model, coupled=None)
        with contextlib.suppress(table.Refusal, LimitError):
            return _solved(
                *table.solve(table.EXACT, quiet, [case], ExactOptions(max_states=_STRESSED_STATES), self.pool)
            )
        self.pool.renew(self.seconds)
        options = Options(self.options.seed, self.options.point)
        return estimated(*table.solve(table.ESTIMATE, quiet, [case], options, self.pool))

    def _reference(self) -> PlainCheck | None:
        case = self.case
        shared = (self.options.seed, self._stressed_claim, self.pool.checkpoint)
        if case.measure == measures.MTTF or (
            case.measure != measures.UNRELIABILITY and isinstance(case.model, RuleModel)
        ):
            self.skipped["reference"] = f"plain simulation does not give this model's {case.measure}"
            return None
        self.job.progress("simulating plainly", 0, 0)
        if isinstance(case.model, RuleModel):
            found = check_plainly(case.model, case.mission, *shared)
        else:
            found = check_structure(case.model, case.moment, *shared)
        if found is None:
            self.skipped["reference"] = "raising the rates did not make failures common enough to count"
        return found

    def _coverage(self, truths: list[Claim], repeats: int) -> Coverage | None:
        if not truths:
            self.skipped["coverage"] = "there is no known value to cover; give one with --value"
            return None
        quiet = self.job.quiet()
        intervals = []
        for i in range(1, repeats + 1):
            self.job.progress("repeating", i, repeats)
            options = replace(self.options, seed=self.options.seed + i)
            found = self._run("coverage", partial(table.solve, table.ESTIMATE, quiet, [self.case], options, self.pool))
            intervals += [entry.interval for entry in found or ()]
        return coverage(intervals, min(truths, key=lambda claim: claim.high - claim.low), self.options.confidence)

    def judge(self, value: Claim | None, repeats: int) -> Validation:
        case = self.case
        began = perf_counter()
        estimate = self._solve(table.ESTIMATE, self.options)
        bounds = self._solve(table.BOUNDS, BoundOptions())
        merged = self._run("polynomial", self._merged)
        exact = self._solve(table.EXACT, ExactOptions(max_states=_STATES))
        reference = self._run("reference", self._reference)
        if estimate and not estimated(estimate):
            self.skipped["estimate"] = f"its status is {estimate.status}"
        certain = [
            claim for claim in (bounds and Claim("bounds", bounds.lower, bounds.upper), _solved(exact), merged) if claim
        ]
        comparisons = verdict.compare_all([claim for claim in (estimated(estimate), *certain, value) if claim])
        known = [claim for claim in certain if claim.high - claim.low < _NARROW * claim.high] or (
            [value] if value else []
        )
        covered = self._coverage(known, repeats) if repeats else None
        return Validation(
            measure=case.measure,
            time=case.time,
            parameters=case.parameters,
            method="validate",
            seconds=perf_counter() - began,
            verdict=verdict.overall(comparisons, [check.verdict for check in (reference, covered) if check]),
            false_alarm=verdict.FALSE_ALARM,
            value=(value.low + value.high) / 2 if value else None,
            estimate=estimate,
            bounds=bounds,
            exact=exact,
            reference=reference,
            coverage=covered,
            comparisons=comparisons,
            skipped=self.skipped,
        )
