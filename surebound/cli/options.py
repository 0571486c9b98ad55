"""The command line's own options, and the conversion of the verbs' options to flags and from text."""

from collections.abc import Callable
from functools import partial
from inspect import Parameter
from typing import Annotated, Any

import typer

from surebound.inputs.options import Option
from sysmodel.errors import ModelError

_MOST_POINTS = 100_000
_FILES = "The model's file or files."


def _parameter(name: str, kind: Any, described: Any, default: Any = Parameter.empty) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, annotation=Annotated[kind, described], default=default)


def flag(name: str, option: Option) -> Parameter:
    """--rel-error has no default here, since a fixed count of paths is judged by it only if it is given."""
    spellings = filter(None, [f"--{name.replace('_', '-')}", option.short])
    if option.typed is bool:
        return _parameter(name, bool, typer.Option(*spellings, help=option.help), False)
    help = option.help
    default = option.default
    if name == "rel_error":
        help = f"{help.rstrip('.')}; {default} by default."
        default = None
    return _parameter(name, option.typed | None, typer.Option(*spellings, metavar=option.metavar, help=help), default)


MODELS = _parameter("models", list[str], typer.Argument(metavar="MODEL", help=_FILES, show_default=False))
OPTIONAL_MODELS = _parameter("models", list[str] | None, typer.Argument(metavar="MODEL", help=_FILES), None)
OUT = _parameter(
    "out",
    str,
    typer.Argument(
        metavar="OUT", help="The file to write: .toml, .xml, .ast, .prism, .mod or .mtx.", show_default=False
    ),
)
STUDY = _parameter(
    "out", str, typer.Option(metavar="STUDY", help="The study file to start or resume.", show_default=False)
)
REPORT = flag("report", Option("Also write an HTML page.", str, "FILE"))
PLOT = flag("plot", Option("Write the main chart: .png, .svg or .pdf.", str, "FILE"))
JSON = _parameter(
    "as_json", bool, typer.Option("--json", help="Print one JSON document on standard output, and nothing else."), False
)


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
        if name in found:
            raise ModelError(f"{flag} gives {name} twice")
        found[name] = value
    return found


FROM_TEXT: dict[str, Callable[[Any], Any]] = {
    "time": _times,
    "set": partial(_settings, "--set"),
    "vary": partial(_settings, "--vary"),
}
