"""Picks the sampler for a measure of a rule model, and holds what it finds against a second estimate.

A graph that covers the model steers best, since it knows every way to fail. Past that size the projected sampler takes
over. It goes first where its projections are faithful, and last where they are rough.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

from mc.paths.explored.measures import Explored
from mc.paths.explored.methods import Uncovered
from mc.paths.subject import Subject
from mc.statistics import modes, stopping
from mc.statistics.stopping import Outcome
from sysmodel import measures
from sysmodel.compile.workers import Stopped
from sysmodel.errors import Location, ModelError

_BASELINES = ("fixed-bias", "importance")
_CHECKING = 0.3  # of the time allowed
_CHECK_STREAM = 64  # past those that the parts of a long-run measure use


def _refuse_options(subject: Subject, measure: str) -> None:
    model = subject.model
    options = subject.options
    where = Location(subject.model.name)
    by_hand = options.method in _BASELINES or options.death_check > 1
    if measure != measures.UNRELIABILITY and (by_hand or options.method == "crude"):
        raise ModelError(f"{measure} of a rule model takes --method auto or projected, and no --death-check")
    if options.method == "projected" and by_hand:
        raise ModelError("--method projected tests for death at every step, so it takes no --death-check")
    if model.has_clocks and by_hand:
        message = "with laws that are not exponential there is no --method fixed-bias or importance"
        raise ModelError(f"{message}, and no --death-check", where)


def _checking(subject: Subject) -> Subject:
    """A short run with intervals that seldom miss."""
    quiet = replace(subject.stream(_CHECK_STREAM), perturbed={}, warn=lambda _: None)
    return quiet.asking(
        method="auto", replications=stopping.FEWEST_PATHS, target=None, confidence=modes.CHECK_CONFIDENCE, rel_error=0.1
    )


def _held_against(outcome: Outcome, second: Outcome | None, wanted: float, needed: bool) -> list[str]:
    """Reasons to doubt an outcome. If the second estimate is `needed`, it must be sound itself."""
    if second is not None and second.diagnostics.get("hits"):
        names = modes.missed(outcome.modes, second.modes, wanted * outcome.answer.estimate / 2)
        if names or second.answer.low > 2 * outcome.answer.high - outcome.answer.estimate:
            where = f" by {modes.listed(names)}" if names else ""
            found = f"a {second.method} run gives about {second.answer.estimate:.2g}"
            return [f"{found}, so this method is missing failures{where}"]
        if not second.doubts:
            return []
    reasons = "; ".join(second.doubts) if second and second.doubts else "it met no failure"
    return [f"a second estimate cannot vouch for this one ({reasons})"] if needed else []


def _second_opinion(subject: Subject, run: Callable[[Subject], dict[int, Outcome]]) -> Outcome | None:
    pool, end, found = subject.pool, subject.pool.deadline, None
    pool.keep(_CHECKING)
    with contextlib.suppress(Stopped):
        found = run(_checking(subject))[0]
    pool.resume(end)
    pool.checkpoint()
    return found


def _judged(subject: Subject, outcomes: dict[int, Outcome], second: Outcome | None, needed: bool) -> dict[int, Outcome]:
    """Earlier times come from the same paths as the first, and share its doubts."""
    doubts = _held_against(outcomes[0], second, subject.options.rel_error, needed)
    return {index: stopping.doubted(outcome, doubts) for index, outcome in outcomes.items()}


def _by_hand(subject: Subject, times: Sequence[float]) -> dict[int, Outcome]:
    """A chosen proposal can miss a failure mode and still look precise. The default method exposes that."""
    second = _second_opinion(subject, lambda own: _by_default(own, measures.UNRELIABILITY, times[:1]))
    outcomes = Explored(subject, measures.UNRELIABILITY, times).estimate(regardless=True)
    return _judged(subject, outcomes, second, needed=not outcomes[0].diagnostics.get("covered", True))


def _by_default(subject: Subject, measure: str, times: Sequence[float]) -> dict[int, Outcome]:
    explored = Explored(subject, measure, times)
    method = subject.options.method
    if explored.cannot_fail or (subject.model.has_recoveries and measure != measures.UNRELIABILITY):
        return explored.estimate(regardless=True)
    graph_first = method not in ("projected", "crude") and explored.is_promising()
    if graph_first:
        with contextlib.suppress(Uncovered):
            return explored.estimate()

    from mc.paths.projected.measures import Projected  # which imports SciPy, so small models start sooner without

    projected = Projected(subject, measure, times)
    if method == "crude" or projected.is_apt():
        return projected.estimate()
    if method != "projected" and (measure == measures.UNRELIABILITY or not graph_first):
        with contextlib.suppress(Uncovered):
            return explored.estimate(patient=True)
    second = None
    if measure == measures.UNRELIABILITY:
        second = _second_opinion(subject, lambda own: explored.asking(own).estimate(regardless=True))
    return _judged(subject, projected.estimate(), second, needed=False)


def estimate(subject: Subject, measure: str, times: Sequence[float]) -> dict[int, Outcome]:
    """Outcomes for the first time, which is the longest, and for any others that its paths serve.

    Raises Stopped if that comes before any sampling.
    """
    options = subject.options
    method = {"guided": "auto", "learned": "projected"}.get(options.method, options.method)
    if options.method == "auto" and subject.model.importance is not None and measure == measures.UNRELIABILITY:
        method = "importance"
    subject = subject.asking(method=method)
    _refuse_options(subject, measure)
    if method in _BASELINES or (method == "auto" and options.death_check > 1):
        return _by_hand(subject, times)
    return _by_default(subject, measure, times)
