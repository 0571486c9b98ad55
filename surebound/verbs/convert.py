"""The verb `convert`."""

from pathlib import Path
from typing import Unpack

from surebound.files import write_file
from surebound.inputs import arguments
from surebound.inputs.models import ModelLike, source_of
from surebound.inputs.options import ForConvert, PathLike, reading_of, takes
from surebound.results.entries import Converted, Results
from sysmodel import measures
from sysmodel.errors import Location, ModelError, Notice
from sysmodel.readers.formats import format_of

_OF_DESIGNS = ("toml", "open-psa")
_OF_RULES = ("assist", "prism", "sure", "matrix")


@takes(ForConvert)
def convert(model: ModelLike, out: PathLike, **given: Unpack[ForConvert]) -> Results[Converted]:
    """Write a model in another format.

    A system can be written as `.toml` or `.xml`. Any model can be written as its rules (`.ast`, `.prism`), or as its
    chain (`.mod`, `.mtx`). A matrix ends at failure unless the `measure` is an unavailability.

    Parameters
    ----------
    model
        A file name or several, what `load` or `system` gave, a builder, a Petri net, or a NetworkX graph.
    out
        The file to write. Its extension gives the format.

    Returns
    -------
    Results of Converted

    Examples
    --------
    >>> surebound.convert("triad.ast", "triad.prism", force=True).path
    'triad.prism'
    """
    from surebound.engines import conversion

    source = source_of(model, **reading_of(given))
    path = Path(out)
    format = "matrix" if path.suffix.lower() == ".mtx" else format_of(path, None)
    absorbing = arguments.one_of("measure", given["measure"], measures.ALL) in (measures.UNRELIABILITY, measures.MTTF)
    if format not in (*_OF_DESIGNS, *_OF_RULES):
        hint = "It writes .toml, .xml, .ast, .prism, .mod and .mtx."
        raise ModelError(f"convert does not write {format}", Location(str(path)), hint)
    if path.exists() and not given["force"]:
        raise ModelError("this file exists", Location(str(path)), "Name another, or replace it with --force.")
    settings = given["set"] or {}
    exponential = given["exponential"]
    notices: list[Notice] = []
    if format in _OF_DESIGNS:
        text = conversion.design_text(source, format, settings, notices)
    else:
        time = max(arguments.times(given["time"]), default=None)
        rules = conversion.as_rules(source, settings, time, exponential, notices)
        text = conversion.rules_text(rules, format, absorbing, exponential, notices)
    write_file(path, text)
    return Results("convert", source.name, tuple(notices), (Converted("", None, {}, format, 0.0, str(path)),))
