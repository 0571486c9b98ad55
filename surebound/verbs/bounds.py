"""The verb `bounds`."""

import contextlib
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from surebound.engines.job import DEFAULT_SECONDS, Job, Progress
from surebound.inputs import arguments
from surebound.inputs.models import Case, ModelLike, Reading, Settings, Times, cases, source_of
from surebound.results.entries import Approximation, Bounds, Range, Results, Sequence, Survival, against
from sysmodel import limits
from sysmodel.errors import Location, ModelError, Notice, notice
from sysmodel.measures import MTTF, UNRELIABILITY
from sysmodel.rules.model import RuleModel
from sysmodel.systems.networks.network import Net

if TYPE_CHECKING:
    from exact.diagrams.enclosing import Enclosure
    from sysmodel.compile.workers import WorkerPool
    from sysmodel.systems.laws import Chances
    from sysmodel.systems.system import System

_SURVEYED = 5_000


@dataclass(frozen=True)
class BoundOptions:
    width: float = 0.001
    prune: float | None = None
    survives: int | None = None
    max_nodes: int = limits.DIAGRAM_NODES
    depth: int | None = None
    hierarchy: int | None = None


def bounds(
    model: ModelLike,
    *,
    time: Times = None,
    set: Settings = None,
    measure: str = UNRELIABILITY,
    width: float = 0.001,
    prune: float | None = None,
    survives: int | None = None,
    paths: bool = False,
    depth: int | None = None,
    hierarchy: int | None = None,
    max_nodes: int = limits.DIAGRAM_NODES,
    target: float | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Results[Bounds]:
    """Guaranteed lower and upper bounds on the probability of failure, with no sampling.

    Pruning is tightened until the bounds are `width` apart, relative to the upper one, unless `prune` or
    the model's PRUNE fixes its level. `survives` also asks whether any so many faults can kill the system.
    A system is bounded by truncating its diagram, or with `paths` or `survives` as a rule model.
    For a network, `depth` limits the failures followed, and `hierarchy` adds approximations by clusters of that size.
    """
    options = BoundOptions(
        arguments.between("width", width, 1e-10, 1),
        None if prune is None else 0.0 if prune == 0 else arguments.between("prune", prune, 0, 1),
        None if survives is None else arguments.whole("survives", survives, 0),
        arguments.nodes(max_nodes),
        None if depth is None else arguments.whole("depth", depth, 0, 10**6),
        None if hierarchy is None else arguments.whole("hierarchy", hierarchy, 2, 64),
    )
    source = source_of(model, **reading)
    job: Job[Bounds] = Job("bounds", source.name, workers, max_seconds, DEFAULT_SECONDS, progress)
    listed = cases(source, time, set, measure, as_rules=paths or survives is not None)
    wanted = arguments.target(target, measure)

    if scheduler is None:
        return job.run(listed, lambda _, case, pool: [against(wanted, bound_case(job, case, options, pool))])
    from surebound.engines.cluster import connect

    with connect(scheduler) as cluster:
        assert cluster is not None
        seconds = DEFAULT_SECONDS if max_seconds is None else max_seconds * min(cluster.threads / len(listed), 1)
        answers = cluster.each(partial(_alone, case, options, seconds) for case in listed)

        def collect(*_: Any) -> list[Bounds]:
            entry, notices = next(answers)
            job.warn(notices)
            return [against(wanted, entry)]

        return job.run(listed, collect)


def _alone(case: Case, options: BoundOptions, seconds: float) -> tuple[Bounds, tuple[Notice, ...]]:
    """One case, on one thread of a cluster."""
    job: Job[Bounds] = Job("bounds", case.name, 1, seconds)
    found = job.run([case], lambda _, case, pool: [bound_case(job, case, options, pool)])
    return found[0], found.warnings


def obstacle(case: Case) -> str | None:
    if case.measure == MTTF or (case.measure != UNRELIABILITY and isinstance(case.model, RuleModel)):
        return f"bounds does not give this model's {case.measure}"
    if isinstance(case.model, RuleModel) and case.model.aged:
        return "bounds needs exponential or Erlang laws"
    return None


def _undirected(model: "RuleModel | System") -> Net | None:
    net = getattr(model, "structure", None)
    return net if isinstance(net, Net) and not net.directed else None


def bound_case(job: Job[Any], case: Case, options: BoundOptions, pool: "WorkerPool") -> Bounds:
    if (reason := obstacle(case)) is not None:
        raise ModelError(reason, Location(case.name), "Use exact or estimate.")
    job.warn(case.notices)
    if (options.depth is not None or options.hierarchy) and _undirected(case.model) is None:
        raise ModelError("--depth and --hierarchy are for an undirected network at one moment", Location(case.name))
    if isinstance(case.model, RuleModel):
        return _by_paths(job, case, case.model, options, pool)
    return _by_truncation(job, case, case.model, options, pool)


def _by_frontier(
    net: Net, chances: "Chances", options: BoundOptions, pool: "WorkerPool"
) -> "tuple[Enclosure, dict[str, Approximation]]":
    from exact.diagrams.enclosing import Enclosure
    from exact.networks.enclosing import enclose
    from exact.networks.hierarchy import approximate
    from sysmodel.compile.workers import Stopped

    found, approximations, shared = [Enclosure()], {}, (options.max_nodes, pool.checkpoint)

    def work() -> None:
        found[0] = enclose(net, chances, options.prune, options.depth, options.width, *shared)
        for name in ("IHRM", "KHRM") if options.hierarchy else ():
            value = approximate(net, chances, options.hierarchy or 0, name == "IHRM", *shared)
            approximations[name] = Approximation(value, len(net.terminals) == len(net.nodes))

    with contextlib.suppress(Stopped):
        pool.run(work)
    return found[0], approximations


def _by_truncation(job: Job[Any], case: Case, system: "System", options: BoundOptions, pool: "WorkerPool") -> Bounds:
    job.progress("bounding", 0, 0)
    chances, net = system.chances(case.moment), _undirected(system)
    if net is None:
        from exact.diagrams.enclosing import enclose

        found = enclose(system.circuit, chances, options.prune, options.width, options.max_nodes, pool)
    else:
        found, approximations = _by_frontier(net, chances, options, pool)
    if not found.complete:
        limit = "--max-seconds" if pool.reason else "--max-nodes"
        job.warn([notice("wide", f"the bounds are wider than asked; raise {limit}, or use estimate")])
    return Bounds(
        measure=case.measure,
        time=case.time,
        parameters=case.parameters,
        method="truncated diagram" if net is None else "truncated frontier",
        seconds=job.seconds,
        lower=found.lower,
        upper=found.upper,
        pruned=found.upper - found.lower,
        status="complete" if found.complete and not pool.reason else pool.reason or "budget",
        prune=found.threshold,
        causes={system.top: Range(found.lower, found.upper)},
        sequences=[],
        survives=None,
        approximations=None if net is None else approximations or None,
    )


def _by_paths(job: Job[Any], case: Case, model: RuleModel, options: BoundOptions, pool: "WorkerPool") -> Bounds:
    from mc.bounds import refinement, sequences
    from mc.paths.explored.zero_variance import steer
    from sysmodel.compile.workers import Stopped

    found, likeliest, survival = refinement.Enclosure(), [], None
    prune = model.prune if options.prune is None else options.prune
    try:
        explorer = job.survey(model, case.mission, pool, _SURVEYED)
        guide = pool.run(lambda: steer(explorer))
        likeliest = pool.run(lambda: sequences.likeliest(explorer, guide))
        if (faults := options.survives) is not None:
            survival = Survival(faults, None, None)
            proved, killer = pool.run(lambda: sequences.survives(explorer.program, faults, case.mission))
            survival = Survival(faults, proved, Sequence(*killer) if killer else None)
        job.progress("bounding", 0, 0)
        found = refinement.bound(explorer, guide.inside, prune, options.width, pool)
    except Stopped:
        pass
    job.warn(refinement.why_wide(found, model, pool.reason is not None))
    return Bounds(
        measure=UNRELIABILITY,
        time=case.time,
        parameters=case.parameters,
        method="merged paths",
        seconds=job.seconds,
        lower=found.lower,
        upper=found.upper,
        pruned=found.pruned,
        status=pool.reason or "complete",
        prune=found.threshold,
        causes={name: Range(*ends) for name, ends in found.causes.items()},
        sequences=[Sequence(*failure) for failure in likeliest],
        survives=survival,
    )
