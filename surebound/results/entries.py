"""What the verbs return. The fields of each entry are the keys of the JSON document."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from surebound.results.readable import Readable, plain
from surebound.version import __version__
from sysmodel.errors import Notice
from sysmodel.measures import MTTF

if TYPE_CHECKING:
    from validation.coverage import Coverage
    from validation.plain import PlainCheck
    from validation.verdict import Comparison

SCHEMA = 1


@dataclass(frozen=True)
class Interval:
    """A sampled figure beside the main one, such as a failure mode's part or an elasticity.

    Attributes
    ----------
    estimate, interval
        The figure, and its confidence interval.

    Examples
    --------
    >>> mode = surebound.estimate("triad.ast", seed=1).modes["FAULTY >= GOOD"]
    >>> mode.interval[0] < mode.estimate < mode.interval[1]
    True
    """

    estimate: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Target:
    """`answer` is yes, no or undecided: whether a probability is at most the value, or a mean life at least it."""

    value: float
    answer: str

    @staticmethod
    def of(value: float, entry: "Estimate | Bounds | Exact") -> "Target":
        _, low, high = ends_of(entry)
        met, missed = (low >= value, high < value) if entry.measure == MTTF else (high <= value, low > value)
        open_ = met == missed or (isinstance(entry, Estimate) and entry.status in ("unreliable", "interrupted"))
        return Target(value, "undecided" if open_ else "yes" if met else "no")


@dataclass(frozen=True)
class Entry(Readable):
    measure: str
    time: float | None
    parameters: dict[str, Any]
    method: str
    seconds: float


@dataclass(frozen=True)
class Estimate(Entry):
    """What `estimate` finds for one measure, time and set of parameters.

    Attributes
    ----------
    estimate, interval, confidence
        The answer, which is NaN where there is none, and the range that holds the truth with that confidence.
    status
        converged, budget, no-failures, unreliable or interrupted. Trust the interval for the first two only.
    rel_error, replications, seed
        The sampling error, the number of paths, and what repeats the run.
    lower_bound, upper_bound
        Estimates of SURE's bounds, or None where they do not apply.
    modes, causes
        Each failure mode's part of the answer, and each death condition's or cut set's share.
    statistics, elasticities, diagnostics, target
        Means given failure, sensitivities, the state of the weights, and whether the target is met.

    Examples
    --------
    >>> surebound.estimate("triad.ast", seed=1, target=1e-9)[0].target.answer
    'yes'
    """

    estimate: float
    interval: tuple[float, float]
    confidence: float
    rel_error: float | None
    status: str
    replications: int
    seed: int
    lower_bound: Interval | None
    upper_bound: Interval | None
    statistics: dict[str, Interval]
    causes: dict[str, float]
    diagnostics: dict[str, Any]
    elasticities: dict[str, Interval]
    target: Target | None = None
    modes: dict[str, Interval] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True)
class Range:
    lower: float
    upper: float


@dataclass(frozen=True)
class Sequence:
    """One way to fail. `probability` is an upper bound for this path alone."""

    cause: str
    steps: list[str]
    probability: float | None


@dataclass(frozen=True)
class Survival:
    """`proved` is None where a prune state, or the clock, left the question open."""

    faults: int
    proved: bool | None
    sequence: Sequence | None


@dataclass(frozen=True)
class Approximation:
    value: float
    upper_bound: bool  # whether it is proved to be one


@dataclass(frozen=True)
class Bounds(Entry):
    """What `bounds` finds.

    Attributes
    ----------
    lower, upper
        Guaranteed bounds. The upper includes the `pruned` probability, which was cut off at the level `prune`.
    status
        complete, budget or interrupted.
    causes, sequences, survives
        Bounds for each death condition, the likeliest ways to fail, and the answer to `survives`.
    target, approximations
        Whether the target is met, and a network's hierarchical approximations.

    Examples
    --------
    >>> surebound.bounds("triad.ast")[0].status
    'complete'
    """

    lower: float
    upper: float
    pruned: float
    status: str
    prune: float | None
    causes: dict[str, Range]
    sequences: list[Sequence]
    survives: Survival | None
    target: Target | None = None
    approximations: dict[str, Approximation] | None = None


@dataclass(frozen=True)
class CutSet:
    components: list[str]
    probability: float


@dataclass(frozen=True)
class CutSets:
    """`counts` says how many minimal cut sets there are of each order."""

    counts: dict[int, int]
    likeliest: list[CutSet]


@dataclass(frozen=True)
class Importance:
    birnbaum: float
    criticality: float
    fussell_vesely: float
    raw: float
    rrw: float


@dataclass(frozen=True)
class Exact(Entry):
    """What `exact` finds.

    Attributes
    ----------
    value, error_bound, interval
        The answer, a bound on its absolute error, and the range that holds the truth.
    size
        A chain's states or a diagram's nodes.
    frequency, mtbf, polynomial, importance, cut_sets
        For independent components, where they apply or were asked for; else None.

    Examples
    --------
    >>> result = surebound.exact("triad.ast")[0]
    >>> result.error_bound < 1e-9 * result.value
    True
    """

    value: float
    error_bound: float
    interval: tuple[float, float]
    size: int
    frequency: float | None = None
    polynomial: str | None = None
    symbols: dict[str, str] | None = None
    component_polynomial: str | None = None
    component_symbols: dict[str, str] | None = None
    importance: dict[str, Importance] | None = None
    cut_sets: CutSets | None = None
    target: Target | None = None
    mtbf: float | None = None
    disjoint_products: list[dict[str, bool]] | None = None


@dataclass(frozen=True)
class Validation(Entry):
    """What `validate` finds.

    Attributes
    ----------
    verdict, false_alarm
        agree, disagree or inconclusive; and the most that the chance of a wrong disagree can be.
    value, estimate, bounds, exact, reference, coverage
        What was claimed, what each engine gave, and the checks by plain simulation and by many seeds.
    comparisons, skipped
        The verdict on each pair, and why an engine took no part.

    Examples
    --------
    >>> surebound.validate("triad.ast", value=2e-10, seed=1)[0].verdict
    'disagree'
    """

    verdict: str
    false_alarm: float
    value: float | None
    estimate: Estimate | None
    bounds: Bounds | None
    exact: Exact | None
    reference: "PlainCheck | None"
    coverage: "Coverage | None"
    comparisons: "list[Comparison]"
    skipped: dict[str, str]


@dataclass(frozen=True)
class Summary(Entry):
    """What `check` finds in a rule model, a net, or a system with dependencies.

    Attributes
    ----------
    variables, rules, deaths, prunes, statistics, hooks, constants, rewards
        What the model holds.
    markov
        Whether every time is exponential.
    states, complete
        How many states were explored, or None if that would have run hooks; and whether that is all.

    Examples
    --------
    >>> surebound.check("triad.ast")[0].markov
    True
    """

    variables: int
    rules: dict[str, int]
    deaths: list[str]
    prunes: list[str]
    statistics: list[str]
    hooks: list[str]
    constants: dict[str, float]
    markov: bool
    states: int | None
    complete: bool
    rewards: list[str] | None = None
    dependencies: list[str] | None = None  # what the rules were generated from
    sets: list[list[str]] | None = None  # of components that depend on each other, and on no others


@dataclass(frozen=True)
class SystemSummary(Entry):
    """What `check` finds in a system of independent components.

    Attributes
    ----------
    top, components, gates, constants
        The event that was checked, and what it depends on.
    laws
        How many components have each law.
    coherent
        Whether a further failure can never mend the system.

    Examples
    --------
    >>> surebound.check("cooling.toml")[0].coherent
    True
    """

    top: str
    components: int
    laws: dict[str, int]
    gates: int
    coherent: bool
    constants: dict[str, float]


@dataclass(frozen=True)
class Shape:
    """A network's measures once some parts are `lost`. Distances and connectivities are those of its problem."""

    lost: list[str]
    nodes: int
    links: int
    denseness: float
    least_degree: int
    mean_degree: float
    greatest_degree: int
    diameter: int
    mean_distance: float
    link_connectivity: int
    node_connectivity: int | None  # None if no loss of nodes parts the terminals
    interval: tuple[float, float] | None  # holds the measure, where there is failure data


@dataclass(frozen=True)
class NetworkSummary(Entry):
    """What `network` finds.

    Attributes
    ----------
    problem, intact
        Which nodes must stay connected, and the structural measures with nothing lost.
    link_faults, node_faults
        The same as each further part of a least cut is lost, until only one more would be needed.
    importance, cuts
        Each link's criticality, and the likeliest cuts.

    Examples
    --------
    >>> surebound.network("ring:6", link_failure=1e-3)[0].problem
    'all-terminal'
    """

    problem: str
    intact: Shape
    link_faults: list[Shape]
    node_faults: list[Shape]
    importance: dict[str, float]  # each link's criticality
    cuts: list[CutSet]
    drawn: Any = dataclasses.field(default=None, repr=False, compare=False, metadata={"json": False})


@dataclass(frozen=True)
class Converted(Entry):
    """What `convert` wrote.

    Attributes
    ----------
    path, method
        The file, and its format.

    Examples
    --------
    >>> surebound.convert("triad.ast", "triad.prism", force=True)[0].method
    'prism'
    """

    path: str


@dataclass(frozen=True)
class Missing(Entry):
    """A point of a study that has no answer.

    Attributes
    ----------
    status, error
        waiting or failed, and why it failed.

    Examples
    --------
    >>> study = surebound.sweep("triad.ast", vary={"LAMBDA": [1e-4, -1]}, engine="exact", out="signs.study")
    >>> study[1].status
    'failed'
    """

    status: str
    error: str | None


def ends_of(entry: Estimate | Bounds | Exact) -> tuple[float, float, float]:
    """The best single figure, and the range that holds the true one."""
    if isinstance(entry, Bounds):
        return (entry.lower + entry.upper) / 2, entry.lower, entry.upper
    if isinstance(entry, Exact):
        return entry.value, *entry.interval
    return entry.interval[0] if math.isnan(entry.estimate) else entry.estimate, *entry.interval


Answered = TypeVar("Answered", Estimate, Bounds, Exact)


def against(target: float | None, entry: Answered) -> Answered:
    return entry if target is None else dataclasses.replace(entry, target=Target.of(target, entry))


E = TypeVar("E", bound=Entry)


@dataclass(frozen=True)
class Results(Readable, Generic[E]):
    """What a verb returns: a sequence with an entry for each time and sweep point.

    Attributes
    ----------
    command, model
        The verb, and the model's name.
    warnings
        A `Notice` for each.
    results
        The entries. With only one, its fields can be read from here too.

    Examples
    --------
    >>> results = surebound.exact("triad.ast", time=[1, 10])
    >>> results.to_frame()["time"].tolist()
    [1.0, 10.0]
    """

    command: str
    model: str
    warnings: tuple[Notice, ...]
    results: tuple[E, ...]

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return {"schema": SCHEMA, "version": __version__, **plain(self)}

    def _rows(self) -> list[dict[str, Any]]:
        return [entry.to_dict() for entry in self.results]

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[E]:
        return iter(self.results)

    def __getitem__(self, index: int) -> E:
        return self.results[index]

    def __getattr__(self, name: str) -> Any:
        entries = self.__dict__.get("results", ())
        if name.startswith("_") or not entries or not hasattr(entries[0], name):
            raise AttributeError(f"results have no {name!r}")
        if len(entries) > 1:
            raise AttributeError(f"there are {len(entries)} results; pick one, as in results[0].{name}")
        return getattr(entries[0], name)
