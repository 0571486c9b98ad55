"""One case, put to every engine that applies."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import TYPE_CHECKING, TypeVar

from mc.options import Options
from surebound.engines.job import Job
from surebound.inputs.models import Case
from surebound.results.entries import Bounds, Estimate, Exact, Validation
from surebound.verbs.bounds import BoundOptions, bound_case, obstacle
from surebound.verbs.estimate import estimate_case
from surebound.verbs.exact import ExactOptions, exact_cases
from sysmodel import measures
from sysmodel.errors import LimitError
from sysmodel.rules.model import RuleModel
from validation import verdict
from validation.verdict import Claim

if TYPE_CHECKING:
    from sysmodel.compile.workers import WorkerPool
    from sysmodel.systems.system import System
    from validation.coverage import Coverage
    from validation.plain import PlainCheck

_Result = TypeVar("_Result")
_STATES, _STRESSED_STATES = 2_000_000, 200_000
_MERGED = 40  # components


def estimated(result: Estimate | None) -> Claim | None:
    """The range that an estimate's interval was widened from, and the standard error that widened it."""
    from mc.statistics.tally import z_score

    if result is None or result.rel_error is None or result.status not in ("converged", "budget"):
        return None
    low, high = result.interval
    half = min(result.rel_error * result.estimate, (high - low) / 2)
    return Claim("estimate", low + half, high - half, half / z_score(result.confidence))


def _solved(result: Exact | None) -> Claim | None:
    return Claim("exact", *result.interval) if result else None


@dataclass
class Trial:
    """The engines on one case, each with the same budget."""

    job: Job[Validation]
    case: Case
    options: Options
    pool: "WorkerPool"
    seconds: float

    def __post_init__(self) -> None:
        self.skipped: dict[str, str] = {}

    def _run(self, engine: str, work: Callable[[], _Result]) -> _Result | None:
        from sysmodel.compile.workers import Stopped

        self.pool.renew(self.seconds)
        self.job.lap()
        try:
            return work()
        except (LimitError, Stopped) as error:
            self.skipped[engine] = getattr(error, "message", "the time ran out")
            return None
        finally:
            if self.pool.reason == "interrupted":
                raise KeyboardInterrupt

    def _exact(self, job: Job[Validation], case: Case, max_states: int) -> Exact | None:
        from exact.markov.measures import NotExact

        try:
            return exact_cases(job, [case], ExactOptions(max_states=max_states), self.pool)[0]
        except NotExact as error:
            self.skipped["exact"] = error.message
            return None

    def _bounds(self) -> Bounds | None:
        if (reason := obstacle(self.case)) is not None:
            self.skipped["bounds"] = reason
            return None
        return bound_case(self.job, self.case, BoundOptions(), self.pool)

    def _merged(self) -> Claim | None:
        from exact.polynomials.coefficients import unreliability_by_merging

        system = self.case.model
        if isinstance(system, RuleModel) or self.case.measure == measures.MTTF or len(system.components) > _MERGED:
            return None
        value = unreliability_by_merging(system.circuit, system.chances(self.case.moment).down[:, 0].tolist())
        return Claim("polynomial", value * (1 - 1e-12), value * (1 + 1e-12))

    def _stressed_claim(self, model: "RuleModel | System") -> Claim | None:
        quiet, case = self.job.quiet(), replace(self.case, source=model, coupled=None)
        with contextlib.suppress(LimitError):
            if not isinstance(model, RuleModel) or (model.markov and not model.aged):
                return _solved(self._exact(quiet, case, _STRESSED_STATES))
        self.pool.renew(self.seconds)
        return estimated(estimate_case(quiet, case, Options(self.options.seed, self.options.point), self.pool))

    def _reference(self) -> "PlainCheck | None":
        from validation.plain import check_plainly, check_structure

        case, shared = self.case, (self.options.seed, self._stressed_claim, self.pool.checkpoint)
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

    def _coverage(self, truths: list[Claim], repeats: int) -> "Coverage | None":
        from validation.coverage import coverage

        if not truths:
            self.skipped["coverage"] = "there is no known value to cover; give one with --value"
            return None
        quiet, intervals = self.job.quiet(), []
        for i in range(1, repeats + 1):
            self.job.progress("repeating", i, repeats)
            options = replace(self.options, seed=self.options.seed + i)
            found = self._run("coverage", lambda: estimate_case(quiet, self.case, options, self.pool))  # noqa: B023
            intervals += [found.interval] if found else []
        return coverage(intervals, min(truths, key=lambda claim: claim.high - claim.low), self.options.confidence)

    def judge(self, value: Claim | None, repeats: int) -> Validation:
        job, case, pool, began = self.job, self.case, self.pool, perf_counter()
        estimate = self._run("estimate", lambda: estimate_case(job, case, self.options, pool))
        bounds = self._run("bounds", self._bounds)
        merged = self._run("polynomial", self._merged)
        exact = self._run("exact", lambda: self._exact(job, case, _STATES))
        reference = self._run("reference", self._reference)
        if estimate and not estimated(estimate):
            self.skipped["estimate"] = f"its status is {estimate.status}"
        certain = [
            claim for claim in (bounds and Claim("bounds", bounds.lower, bounds.upper), _solved(exact), merged) if claim
        ]
        comparisons = verdict.compare_all([claim for claim in (estimated(estimate), *certain, value) if claim])
        known = [claim for claim in certain if claim.high - claim.low < 0.1 * claim.high] or ([value] if value else [])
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
