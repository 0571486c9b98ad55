"""Every option, declared once. A verb's signature, its docstring and its command's flags are all made from these."""

import functools
import inspect
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, NamedTuple, TypedDict, TypeVar, cast, get_args

from sysmodel import limits, measures

PathLike = str | os.PathLike[str]
Times = float | Iterable[float] | None
Settings = Mapping[str, Any] | None
Progress = Callable[[str, int, int], None]

_Verb = TypeVar("_Verb", bound=Callable[..., Any])
_DOCSTRING_WIDTH = 112


class Option(NamedTuple):
    """`typed` is what the command line reads it as, or None if it is for Python alone."""

    help: str
    typed: Any = str
    metavar: str | None = None
    default: Any = None
    short: str | None = None


def _flag(help: str) -> Option:
    return Option(help, bool, default=False)


def _number(metavar: str, help: str, default: float | None = None) -> Option:
    return Option(help, float, metavar, default)


def _whole(metavar: str, help: str, default: int | None = None) -> Option:
    return Option(help, int, metavar, default)


def _text(metavar: str, help: str, default: str | None = None) -> Option:
    return Option(help, str, metavar, default)


_Names = str | Iterable[Any] | None


class Reading(TypedDict, total=False):
    """The options that say how to read a model. Every verb takes them."""

    format: Annotated[str | None, _text("F", "The model's format, if not its extension's.")]
    hooks: Annotated[PathLike | None, _text("FILE", "Python hooks; overrides the model's HOOKS line.")]
    no_hooks: Annotated[bool, Option("Refuse a model that would run Python, as SUREBOUND_NO_HOOKS=1 does.", bool)]
    require: Annotated[str | None, _text("EXPR", "A PMS requirement, such as '2 of P and 5 of M'.")]
    top: Annotated[str | None, _text("NAME", "The event to solve for; every top event by default.")]
    max_faults: Annotated[int | None, _whole("K", "Cut a system's chain where more than K components are down.")]
    failure: Annotated[str | None, _text("EXPR", "The failure condition of a PRISM model or Petri net.")]
    reward: Annotated[str | None, _text("NAME", "The reward to measure; for PRISM and nets, or an expression.")]
    below: Annotated[float | None, _number("L", "Count the reward's rate being under L as failure.")]
    terminals: Annotated[_Names, _text("A,B,...|all", "The nodes to keep connected, by id or label; all by default.")]
    sources: Annotated[_Names, _text("A,B,...", "Each terminal must be reached from one of these.")]
    directed: Annotated[bool, Option("Read every link as one-way.", bool)]
    link_failure: Annotated[float | None, _number("Q", "The chance that a link with no data of its own is down.")]
    link_rate: Annotated[float | None, _number("R", "The failure rate of a link with no data of its own.")]
    link_repair_rate: Annotated[float | None, _number("R", "The repair rate of a link that has a failure rate.")]
    node_failure: Annotated[float | None, _number("Q", "The chance that a node with no data of its own is down.")]
    node_rate: Annotated[float | None, _number("R", "The failure rate of a node with no data of its own.")]
    node_repair_rate: Annotated[float | None, _number("R", "The repair rate of a node that has a failure rate.")]


class Checking(Reading, total=False):
    set: Annotated[Settings, Option("Override a constant or answer an INPUT; repeatable.", list[str], "NAME=VALUE")]
    progress: Annotated[Progress | None, Option("A function of the stage, the work done and the total.", None)]


class Question(Checking, total=False):
    time: Annotated[Times, _text("T[,T...]", "Mission time, in the model's unit. LO:HI:N and LO:HI:N:log are grids.")]
    measure: Annotated[
        str, _text("M", f"{', '.join(measures.ALL)}; or by sampling, performance.", measures.UNRELIABILITY)
    ]


class Solving(Question, total=False):
    max_seconds: Annotated[float | None, _number("S", "Stop after this long, with what there is.")]
    workers: Annotated[int | None, _whole("N", "Threads, which never change the answer; all cores by default.")]


class Sampling(Solving, total=False):
    rel_error: Annotated[float, _number("E", "Wanted half-width of the interval over the estimate.", 0.01)]
    replications: Annotated[int | None, Option("Sample exactly this many paths, such as 1e6.", float, "N", short="-r")]
    seed: Annotated[int | None, Option("Repeat a run; drawn and printed by default.", int, "N", short="-s")]
    confidence: Annotated[float, _number("C", "The chance that the interval holds the true value.", 0.95)]
    method: Annotated[str, _text("M", "auto, projected, fixed-bias, importance or crude.", "auto")]


class _Targeted(TypedDict, total=False):
    target: Annotated[float | None, _number("P", "Does the system meet P? Exits 0 for yes, 1 for no, 3 if undecided.")]


class _Clustered(TypedDict, total=False):
    scheduler: Annotated[str | None, _text("ADDRESS", "Run on this Dask cluster.")]


class _Diagrams(TypedDict, total=False):
    max_nodes: Annotated[int, _whole("N", "The largest decision diagram to build.", limits.DIAGRAM_NODES)]


class _Exponential(TypedDict, total=False):
    exponential: Annotated[bool, _flag("Replace each general law by the exponential with its mean.")]


class Estimating(Sampling, _Targeted, _Clustered, total=False):
    """What `estimate` and `sweep` share."""

    bias: Annotated[float, _number("Q", "The chance of picking a fault over a recovery in fixed biasing.", 0.5)]
    death_check: Annotated[
        int, _whole("N", "Test for death every N steps, then search back. Only if no slow step undoes a death.", 1)
    ]
    warmup: Annotated[float | None, _number("W", "For performance, the time to leave out; T / 10 by default.")]
    observe: Annotated[_Names, _text("A,B,...", "For performance, the places and transitions to report.")]


class ForEstimate(Estimating, total=False):
    elasticities: Annotated[bool, _flag("Add d log answer / d log parameter, for each rate.")]
    out: Annotated[PathLike | None, _text("STUDY", "Keep the work in this file, and resume from it.")]


class ForSweep(Estimating, total=False):
    vary: Annotated[Settings, Option("A,B,... or LO:HI:N[:log] or a distribution; repeatable.", list[str], "NAME=SPEC")]
    points: Annotated[PathLike | None, _text("FILE", "A CSV with a column for each parameter.")]
    design: Annotated[str | None, _text("D", "grid, tornado, lhs, sobol or indices.")]
    samples: Annotated[int, _whole("N", "Points to draw from distributions.", 256)]
    engine: Annotated[str, _text("E", "estimate, bounds or exact.", "estimate")]
    solve_for: Annotated[str | None, _text("NAME", "Find where this parameter just meets --target.")]


class ForBounds(Solving, _Targeted, _Diagrams, _Clustered, total=False):
    width: Annotated[float, _number("W", "Wanted distance between the bounds, over the upper one.", 0.001)]
    prune: Annotated[float | None, _number("P", "Abandon paths less likely than this; automatic by default.")]
    survives: Annotated[int | None, _whole("K", "Prove that no K faults kill the system, or show K that do.")]
    paths: Annotated[bool, _flag("Bound a system as a rule model, with SURE's path bounds.")]
    depth: Annotated[int | None, _whole("L", "Follow a network through at most L failures.")]
    hierarchy: Annotated[int | None, _whole("N", "Add IHRM and KHRM, with clusters of up to N nodes.")]


class ForExact(Solving, _Targeted, _Diagrams, _Exponential, total=False):
    truncate: Annotated[bool, _flag("Past --max-states, keep the likeliest and give an enclosure.")]
    max_states: Annotated[int, _whole("N", "The largest chain to build.", limits.CHAIN_STATES)]
    polynomial: Annotated[bool, _flag("Add the reliability polynomial, by type and by component.")]
    cut_sets: Annotated[bool, _flag("Count the minimal cut sets, and list the likeliest.")]
    importance: Annotated[bool, _flag("Rank the components by five measures of importance.")]
    export: Annotated[PathLike | None, _text("FILE", "Write the reliability function: .txt, .tex, .py, .c or .f90.")]


class ForValidate(Sampling, total=False):
    value: Annotated[float | str | None, _text("X", "A figure from elsewhere, to be checked to its last digit.")]
    repeat: Annotated[int | None, _whole("N", "Measure the interval's coverage over N seeds.")]
    suite: Annotated[bool, _flag("Run the shipped reference problems, to qualify this installation.")]


class ForConvert(Question, _Exponential, total=False):
    force: Annotated[bool, _flag("Replace the file if it exists.")]


def declared(group: Any) -> dict[str, Option]:
    """A group's options, with those for reading last."""
    names = sorted(group.__annotations__, key=lambda name: name in Reading.__annotations__)
    return {name: get_args(group.__annotations__[name])[1] for name in names}


def reading_of(given: Mapping[str, Any]) -> Reading:
    return cast(Reading, {name: given[name] for name in Reading.__annotations__ if given.get(name) is not None})


def _documented(docstring: str, options: Mapping[str, Option]) -> str:
    """The options go at the end of the section Parameters."""
    entries = (
        f"{name}\n"
        + textwrap.indent(textwrap.fill(option.help, _DOCSTRING_WIDTH, break_on_hyphens=False), "    ")
        + "\n"
        for name, option in options.items()
    )
    return inspect.cleandoc(docstring).replace("\nReturns\n", "".join(entries) + "\nReturns\n", 1)


def takes(group: Any) -> Callable[[_Verb], _Verb]:
    """For a function whose `**given` is that group: refuses other keywords, fills in defaults, and shows them all."""
    options = declared(group)
    defaults = {name: option.default for name, option in options.items()}

    def decorate(function: _Verb) -> _Verb:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        known = {*options, *(parameter.name for parameter in own)}

        @functools.wraps(function)
        def verb(*arguments: Any, **given: Any) -> Any:
            for name in given.keys() - known:
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
            return function(*arguments, **(defaults | given))

        keywords = (inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=x) for name, x in defaults.items())
        vars(verb).update(__signature__=signature.replace(parameters=[*own, *keywords]), options=options)
        verb.__doc__ = function.__doc__ and _documented(function.__doc__, options)
        return cast(_Verb, verb)

    return decorate
