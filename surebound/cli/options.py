"""The options that commands share, and their conversion from text."""

from collections.abc import Callable
from functools import partial
from inspect import Parameter
from typing import Annotated, Any

from typer import Argument, Option

from sysmodel import limits, measures
from sysmodel.errors import ModelError

_MOST_POINTS = 100_000

REQUIRED = Parameter.empty

OptionalModels = Annotated[list[str] | None, Argument(metavar="MODEL", help="The model's file or files.")]
Out = Annotated[
    str, Argument(metavar="OUT", help="The file to write: .toml, .xml, .ast, .prism, .mod or .mtx.", show_default=False)
]
Study = Annotated[str, Option(metavar="STUDY", help="The study file to start or resume.", show_default=False)]
Plot = Annotated[str | None, Option(metavar="FILE", help="Write the main chart: .png, .svg or .pdf.")]

# Each option's type and default.
READING: dict[str, tuple[Any, Any]] = {
    "format": (Annotated[str | None, Option(metavar="F", help="The model's format, if not its extension's.")], None),
    "hooks": (
        Annotated[str | None, Option(metavar="FILE", help="Python hooks; overrides the model's HOOKS line.")],
        None,
    ),
    "require": (
        Annotated[str | None, Option(metavar="EXPR", help="A PMS requirement, such as '2 of P and 5 of M'.")],
        None,
    ),
    "top": (
        Annotated[str | None, Option(metavar="NAME", help="The event to solve for; every top event by default.")],
        None,
    ),
    "max_faults": (
        Annotated[int | None, Option(metavar="K", help="Cut a system's chain where more than K components are down.")],
        None,
    ),
    "failure": (
        Annotated[str | None, Option(metavar="EXPR", help="The failure condition of a PRISM model or Petri net.")],
        None,
    ),
    "reward": (
        Annotated[
            str | None, Option(metavar="NAME", help="The reward to measure; for PRISM and nets, or an expression.")
        ],
        None,
    ),
    "below": (
        Annotated[float | None, Option(metavar="L", help="Count the reward's rate being under L as failure.")],
        None,
    ),
    "terminals": (
        Annotated[
            str | None,
            Option(metavar="A,B,...|all", help="The nodes to keep connected, by id or label; all by default."),
        ],
        None,
    ),
    "sources": (
        Annotated[str | None, Option(metavar="A,B,...", help="Each terminal must be reached from one of these.")],
        None,
    ),
    "directed": (Annotated[bool, Option("--directed", help="Read every link as one-way.")], False),
    "link_failure": (
        Annotated[float | None, Option(metavar="Q", help="The chance that a link with no data of its own is down.")],
        None,
    ),
    "link_rate": (Annotated[float | None, Option(metavar="R", help="Or its failure rate.")], None),
    "link_repair_rate": (
        Annotated[float | None, Option(metavar="R", help="The repair rate of a link that has a failure rate.")],
        None,
    ),
    "node_failure": (
        Annotated[float | None, Option(metavar="Q", help="The chance that a node with no data of its own is down.")],
        None,
    ),
    "node_rate": (Annotated[float | None, Option(metavar="R", help="Or its failure rate.")], None),
    "node_repair_rate": (
        Annotated[float | None, Option(metavar="R", help="The repair rate of a node that has a failure rate.")],
        None,
    ),
}
OPTIONS = READING | {
    "warmup": (
        Annotated[float | None, Option(metavar="W", help="For performance, the time to leave out; T / 10 by default.")],
        None,
    ),
    "observe": (
        Annotated[str | None, Option(metavar="A,B,...", help="For performance, the places and transitions to report.")],
        None,
    ),
    "depth": (Annotated[int | None, Option(metavar="L", help="Follow a network through at most L failures.")], None),
    "hierarchy": (
        Annotated[int | None, Option(metavar="N", help="Add IHRM and KHRM, with clusters of up to N nodes.")],
        None,
    ),
    "models": (
        Annotated[list[str], Argument(metavar="MODEL", help="The model's file or files.", show_default=False)],
        REQUIRED,
    ),
    "time": (
        Annotated[
            str | None,
            Option(metavar="T[,T...]", help="Mission time, in the model's unit. LO:HI:N and LO:HI:N:log are grids."),
        ],
        None,
    ),
    "set": (
        Annotated[
            list[str] | None,
            Option("--set", metavar="NAME=VALUE", help="Override a constant or answer an INPUT; repeatable."),
        ],
        None,
    ),
    "measure": (
        Annotated[str, Option(metavar="M", help=f"{', '.join(measures.ALL)}; or by sampling, performance.")],
        "unreliability",
    ),
    "rel_error": (
        Annotated[
            float | None,
            Option(metavar="E", help="Wanted half-width of the interval over the estimate; 0.01 by default."),
        ],
        None,
    ),
    "replications": (
        Annotated[
            float | None,
            Option("--replications", "-r", metavar="N", help="Sample exactly this many paths, such as 1e6."),
        ],
        None,
    ),
    "max_seconds": (
        Annotated[float | None, Option(metavar="S", help="Stop after this long and print what there is.")],
        None,
    ),
    "seed": (
        Annotated[int | None, Option("--seed", "-s", metavar="N", help="Repeat a run; drawn and printed by default.")],
        None,
    ),
    "confidence": (
        Annotated[float, Option(metavar="C", help="The chance that the interval holds the true value.")],
        0.95,
    ),
    "workers": (
        Annotated[
            int | None, Option(metavar="N", help="Threads, which never change the answer; all cores by default.")
        ],
        None,
    ),
    "method": (
        Annotated[str, Option(metavar="M", help="auto, projected, fixed-bias, importance or crude.")],
        "auto",
    ),
    "bias": (
        Annotated[float, Option(metavar="Q", help="The chance of picking a fault over a recovery in fixed biasing.")],
        0.5,
    ),
    "death_check": (
        Annotated[
            int,
            Option(
                metavar="N", help="Test for death every N steps, then search back. Only if no slow step undoes a death."
            ),
        ],
        1,
    ),
    "elasticities": (
        Annotated[bool, Option("--elasticities", help="Add d log answer / d log parameter, for each rate.")],
        False,
    ),
    "target": (
        Annotated[
            float | None, Option(metavar="P", help="Does the system meet P? Exits 0 for yes, 1 for no, 3 if undecided.")
        ],
        None,
    ),
    "width": (
        Annotated[float, Option(metavar="W", help="Wanted distance between the bounds, over the upper one.")],
        0.001,
    ),
    "prune": (
        Annotated[float | None, Option(metavar="P", help="Abandon paths less likely than this; automatic by default.")],
        None,
    ),
    "survives": (
        Annotated[int | None, Option(metavar="K", help="Prove that no K faults kill the system, or show K that do.")],
        None,
    ),
    "exponential": (
        Annotated[bool, Option("--exponential", help="Replace each general law by the exponential with its mean.")],
        False,
    ),
    "truncate": (
        Annotated[bool, Option("--truncate", help="Past --max-states, keep the likeliest and give an enclosure.")],
        False,
    ),
    "max_states": (Annotated[int, Option(metavar="N", help="The largest chain to build.")], limits.CHAIN_STATES),
    "value": (
        Annotated[str | None, Option(metavar="X", help="A figure from elsewhere, to be checked to its last digit.")],
        None,
    ),
    "repeat": (Annotated[int | None, Option(metavar="N", help="Measure the interval's coverage over N seeds.")], None),
    "suite": (
        Annotated[bool, Option("--suite", help="Run the shipped reference problems, to qualify this installation.")],
        False,
    ),
    "paths": (
        Annotated[bool, Option("--paths", help="Bound a system as a rule model, with SURE's path bounds.")],
        False,
    ),
    "max_nodes": (
        Annotated[int, Option(metavar="N", help="The largest decision diagram to build.")],
        limits.DIAGRAM_NODES,
    ),
    "polynomial": (
        Annotated[bool, Option("--polynomial", help="Add the reliability polynomial, by type and by component.")],
        False,
    ),
    "cut_sets": (
        Annotated[bool, Option("--cut-sets", help="Count the minimal cut sets, and list the likeliest.")],
        False,
    ),
    "importance": (
        Annotated[bool, Option("--importance", help="Rank the components by five measures of importance.")],
        False,
    ),
    "export": (
        Annotated[
            str | None, Option(metavar="FILE", help="Write the reliability function: .txt, .tex, .py, .c or .f90.")
        ],
        None,
    ),
    "force": (Annotated[bool, Option("--force", help="Replace the file if it exists.")], False),
    "out": (
        Annotated[str | None, Option(metavar="STUDY", help="Keep the work in this file, and resume from it.")],
        None,
    ),
    "vary": (
        Annotated[
            list[str] | None,
            Option(metavar="NAME=SPEC", help="A,B,... or LO:HI:N[:log] or a distribution; repeatable."),
        ],
        None,
    ),
    "points": (Annotated[str | None, Option(metavar="FILE", help="A CSV with a column for each parameter.")], None),
    "design": (Annotated[str | None, Option(metavar="D", help="grid, tornado, lhs, sobol or indices.")], None),
    "samples": (Annotated[int, Option(metavar="N", help="Points to draw from distributions.")], 256),
    "engine": (Annotated[str, Option(metavar="E", help="estimate, bounds or exact.")], "estimate"),
    "solve_for": (
        Annotated[str | None, Option(metavar="NAME", help="Find where this parameter just meets --target.")],
        None,
    ),
    "scheduler": (Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")], None),
    "report": (Annotated[str | None, Option(metavar="FILE", help="Also write an HTML page.")], None),
    "as_json": (
        Annotated[bool, Option("--json", help="Print one JSON document on standard output, and nothing else.")],
        False,
    ),
    "plot": (Plot, None),
}


def _grid(text: str) -> list[float]:
    if ":" not in text:
        return [float(text)]
    import numpy as np

    low, high, count, *scale = text.split(":")
    if scale not in ([], ["log"]) or not 2 <= int(count) <= _MOST_POINTS:
        raise ValueError
    return [float(f"{x:.12g}") for x in (np.geomspace if scale else np.linspace)(float(low), float(high), int(count))]


def _times(text: str) -> list[float]:
    try:
        return [time for part in text.split(",") for time in _grid(part)]
    except ValueError:
        grids = f"A grid is LO:HI:N or LO:HI:N:log, with 2 to {_MOST_POINTS:,} points."
        raise ModelError(f"--time takes numbers separated by commas, not {text!r}", hint=grids) from None


def _settings(flag: str, pairs: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in pairs:
        name, _, value = (part.strip() for part in pair.partition("="))
        if not (name and value):
            raise ModelError(f"{flag} takes NAME=VALUE, not {pair!r}")
        if name.upper() in map(str.upper, found):
            raise ModelError(f"{flag} gives {name} twice")
        found[name] = value
    return found


FROM_TEXT: dict[str, Callable[[Any], Any]] = {
    "time": _times,
    "set": partial(_settings, "--set"),
    "vary": partial(_settings, "--vary"),
}
