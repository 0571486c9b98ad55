"""Which engine can answer which model and measure. Dispatch, `validate` and every piece of advice read this table.

An engine is a module here with a function `solve(job, group, options, pool)`, which gives an entry for each case of a
group that differs only in time. It is imported only when it is picked, since each loads compiled code.
"""

import importlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from surebound.engines.job import Job
from surebound.engines.settings import ExactOptions
from surebound.inputs.cases import Case
from sysmodel import measures
from sysmodel.errors import LimitError, Location, ModelError, TooManyStates
from sysmodel.measures import MTTF, PERFORMANCE, PROBABILITIES, UNRELIABILITY
from sysmodel.rules.model import RuleModel
from sysmodel.systems.networks.network import Net

if TYPE_CHECKING:
    from sysmodel.compile.workers import WorkerPool

VERBS = ESTIMATE, BOUNDS, EXACT = ("estimate", "bounds", "exact")


class Refusal(ModelError):
    """No engine of a verb can answer a case."""


class Engine(NamedTuple):
    """`reads` says whether a case has the engine's form. `obstacle` gives what rules out a case of that form."""

    verb: str
    module: str
    reads: Callable[[Case, Any], bool]
    measures: Sequence[str]
    obstacle: Callable[[Case, Any], ModelError | None] = lambda *_: None


def _timed_net(case: Case, _: Any) -> bool:
    return case.observed is not None


def _rules(case: Case, _: Any) -> bool:
    return isinstance(case.source, RuleModel) or callable(case.source)


def is_rules_at_time_zero(case: Case, options: Any = None) -> bool:
    return case.time == 0 and _rules(case, options)


def _independent(case: Case, options: Any) -> bool:
    return not _rules(case, options)


def is_undirected_network(case: Case, _: Any = None) -> bool:
    structure = getattr(case.source, "structure", None)
    return isinstance(structure, Net) and not structure.directed


def _decomposable(case: Case, options: ExactOptions | None) -> bool:
    return case.coupled is not None and not (options and (options.truncate or options.structural))


def _moments_only(case: Case, _: Any) -> ModelError | None:
    if not case.rules.has_recoveries or case.measure not in (measures.UNAVAILABILITY, measures.REWARD):
        return None
    asked = "a reward" if case.measure == measures.REWARD else case.measure
    message = f"{asked} at a time needs each recovery's whole law, not only its moments"
    steady = measures.STEADY_REWARD if case.measure == measures.REWARD else measures.STEADY
    return ModelError(message, Location(case.name), f"--measure {steady} needs only the moments.")


def _ageing(case: Case, _: Any) -> ModelError | None:
    return ModelError("bounds needs exponential or Erlang laws", Location(case.name)) if case.rules.has_clocks else None


def _not_markov(case: Case, options: ExactOptions | None) -> ModelError | None:
    from exact.markov.measures import refusal

    return refusal(case.rules, bool(options and options.exponential))


def _sets_not_markov(case: Case, options: ExactOptions | None) -> ModelError | None:
    from exact.markov.measures import refusal

    assert case.coupled is not None
    found = (refusal(model, bool(options and options.exponential)) for model in case.set_models)
    return next(filter(None, found), None)


# A verb uses the first of its engines that reads the case and has its measure.
ENGINES = (
    *(Engine(verb, "time_zero", is_rules_at_time_zero, measures.TIMED) for verb in (ESTIMATE, EXACT)),
    Engine(BOUNDS, "time_zero", is_rules_at_time_zero, [UNRELIABILITY]),
    Engine(ESTIMATE, "net_sampler", _timed_net, [PERFORMANCE]),
    Engine(ESTIMATE, "path_sampler", _rules, measures.ALL, _moments_only),
    Engine(ESTIMATE, "static_sampler", _independent, [*PROBABILITIES, MTTF]),
    Engine(BOUNDS, "path_bounds", _rules, [UNRELIABILITY], _ageing),
    Engine(BOUNDS, "frontier_bounds", is_undirected_network, PROBABILITIES),
    Engine(BOUNDS, "diagram_bounds", _independent, PROBABILITIES),
    Engine(EXACT, "decomposition", _decomposable, PROBABILITIES, _sets_not_markov),
    Engine(EXACT, "chain", _rules, measures.ALL, _not_markov),
    Engine(EXACT, "diagrams", _independent, [*PROBABILITIES, MTTF]),
)


def _picked(verb: str, case: Case, options: Any) -> Engine | ModelError:
    for engine in ENGINES:
        if engine.verb == verb and case.measure in engine.measures and engine.reads(case, options):
            return engine.obstacle(case, options) or engine
    return ModelError(f"{verb} does not give this model's {case.measure}", Location(case.name))


def _can_answer(verb: str, case: Case) -> bool:
    try:
        return isinstance(_picked(verb, case, None), Engine)
    except ModelError:  # the case is too large to become a rule model
        return False


def _advised(hint: str, verb: str, case: Case) -> str:
    """A hint, after the other verbs that can answer the case."""
    others = [other for other in VERBS if other != verb and _can_answer(other, case)]
    return f"Use {' or '.join(others)}. {hint}".strip() if others else hint


def solve(verb: str, job: Job[Any], group: Sequence[Case], options: Any, pool: "WorkerPool") -> list[Any]:
    """An entry for each case of one model. `options` are of the verb's kind in `settings`."""
    parts = ([case for case in group if is_rules_at_time_zero(case) == zero] for zero in (True, False))
    at_zero, later = (iter(_solve(verb, job, part, options, pool) if part else ()) for part in parts)
    return [next(at_zero if is_rules_at_time_zero(case) else later) for case in group]


def _solve(verb: str, job: Job[Any], group: Sequence[Case], options: Any, pool: "WorkerPool") -> list[Any]:
    from sysmodel.compile.workers import Stopped

    case = group[0]
    if isinstance(engine := _picked(verb, case, options), ModelError):
        raise Refusal(engine.message, engine.where, _advised(engine.hint, verb, case))
    job.warn(case.notices)
    try:
        entries: list[Any] = importlib.import_module(f"{__package__}.{engine.module}").solve(job, group, options, pool)
    except Stopped:
        if pool.reason == "interrupted":
            raise KeyboardInterrupt from None
        message = f"the time ran out on {top}" if (top := case.parameters.get("top")) else "the time ran out"
        raise LimitError(message, Location(job.model), _advised("Raise --max-seconds.", verb, case)) from None
    except LimitError as error:
        if isinstance(error, TooManyStates) and case.measure in (UNRELIABILITY, measures.UNAVAILABILITY):
            error.hint = "--truncate gives an enclosure."
        if verb != ESTIMATE:  # a model that is too much for the sampler is seldom easier for the others
            error.hint = _advised(error.hint, verb, case)
        raise
    return entries
