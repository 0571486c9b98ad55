"""What the verbs return. The fields of each entry are the keys of the JSON document."""

import dataclasses
import html
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from surebound.version import __version__
from sysmodel.errors import Notice
from sysmodel.measures import MTTF

if TYPE_CHECKING:
    import pandas

    from validation.coverage import Coverage
    from validation.plain import PlainCheck
    from validation.verdict import Comparison

SCHEMA = 1


def plain(value: Any) -> Any:
    """A value as strict JSON can hold it. What is infinite or undefined becomes None."""
    if dataclasses.is_dataclass(value):
        return {
            field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value) if not field.metadata
        }
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _columns(prefix: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _columns(f"{prefix}.{key}" if prefix else key, item)
    elif prefix.endswith("interval") and value is not None:
        yield from zip((f"{prefix}.low", f"{prefix}.high"), value, strict=True)
    else:
        yield prefix, value


class Readable:
    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = plain(self)
        return found

    def _rows(self) -> list[dict[str, Any]]:
        return [self.to_dict()]

    def flat_rows(self) -> list[dict[str, Any]]:
        """One row for each entry. Nested keys are joined with dots."""
        return [dict(_columns("", row)) for row in self._rows()]

    def to_frame(self) -> "pandas.DataFrame":
        import pandas

        return pandas.DataFrame(self.flat_rows())

    def __str__(self) -> str:
        from surebound.results.text import describe

        return describe(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


@dataclass(frozen=True)
class Interval:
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
    """`estimate` is NaN where there is none. `modes` has each failure mode's part of it."""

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
    """`error_bound` is absolute. `size` counts a chain's states or a diagram's nodes. The rest is for systems."""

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
    """`skipped` says why an engine took no part."""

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
    """What `check` finds. `states` is None where exploring would have run the model's hooks, or is not possible."""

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
    """What `check` finds in a system. `laws` counts the components that have each."""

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
    """`link_faults` and `node_faults` each lose one more part of a least cut, until only one more would be needed."""

    problem: str
    intact: Shape
    link_faults: list[Shape]
    node_faults: list[Shape]
    importance: dict[str, float]  # each link's criticality
    cuts: list[CutSet]
    drawn: Any = dataclasses.field(default=None, repr=False, compare=False, metadata={"json": False})


@dataclass(frozen=True)
class Converted(Entry):
    """`method` is the format written."""

    path: str


@dataclass(frozen=True)
class Missing(Entry):
    """A point of a study that has no answer. `status` is waiting or failed."""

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
    """One entry for each time and sweep point. With only one, its fields can be read from here too."""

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
