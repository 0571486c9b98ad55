"""The verb `convert`."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from surebound.engines.job import Progress
from surebound.inputs import arguments
from surebound.inputs.models import ModelLike, PathLike, Reading, Settings, source_of
from surebound.results.entries import Converted, Results
from sysmodel import measures
from sysmodel.errors import Location, ModelError, Notice, notice
from sysmodel.readers.formats import DesignSource, Source, format_of
from sysmodel.rules import clocks
from sysmodel.rules.model import RuleModel
from sysmodel.rules.sure_constants import Overrides


def write_file(path: Path, content: str | bytes) -> None:
    """Write all of it or none, so that a full disk never spoils what was there."""
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".surebound-") as folder:
            Path(folder, "new").write_bytes(content.encode() if isinstance(content, str) else content)
            os.replace(Path(folder, "new"), path)
    except OSError as error:
        raise ModelError(f"cannot write the file: {error.strerror}", Location(str(path))) from None


def _of_design(source: Source, format: str, settings: Overrides, notices: list[Notice]) -> str:
    from sysmodel.systems.building import systems
    from sysmodel.systems.system import System
    from sysmodel.writers.native import write_toml
    from sysmodel.writers.openpsa import write_openpsa

    if not isinstance(source, DesignSource):
        raise ModelError(
            "a rule model cannot be written as a system", Location(source.name), "Write .ast, .mod or .mtx."
        )
    design = source.fixed(settings)
    built = [system for system in systems(design) if isinstance(system, System) and format == "open-psa"]
    notices += design.notices
    if design.time is not None and any(system.timed for system in built):
        notices.append(notice("ignored", f"Open-PSA holds no mission time; give --time {design.time:g} when solving"))
    if not design.snapshot and any(system.repairable for system in built):
        notices.append(notice("snapshot", "Open-PSA tools give the chance of being down at T, not of failing by T"))
    return write_toml(design) if format == "toml" else write_openpsa(design)


def _as_rules(
    source: Source, settings: Overrides, time: float | None, exponential: bool, notices: list[Notice]
) -> RuleModel:
    from sysmodel.systems.generate.models import lower

    first, *others = source.models(settings)
    if others:
        raise ModelError(f"this holds {len(others) + 1} models", Location(source.name), "Pick one with --top or --set.")
    model = first if isinstance(first, RuleModel) else lower(first)
    if model.unstopped:
        raise ModelError("the model has no failure condition", Location(model.name), model.unstopped)
    if model.aged and not exponential:
        hint = "--exponential gives each law the exponential with its mean."
        raise ModelError("this format cannot hold a law that is not exponential or Erlang", Location(source.name), hint)
    notices += [*model.notices, *[clocks.ASSUMED] * model.aged]
    return replace(clocks.exponential(model), time=time or model.time)


def _of_rules(model: RuleModel, format: str, absorbing: bool, exponential: bool, notices: list[Notice]) -> str:
    if format == "assist":
        from sysmodel.writers.assist import write_assist

        notices += [notice("ignored", "the rewards are not written")] * bool(model.rewards)
        return write_assist(model)
    from sysmodel.writers.prism import write_prism, write_prism_chain

    if (
        format == "prism"
        and not model.has_recoveries
        and not model.hooked
        and len(model.starts) == 1
        and not any(r.priority for r in model.rules)
    ):
        return write_prism(model)
    from exact.markov.measures import READ_AS_EXPONENTIAL, refusal
    from surebound.engines.listing import listing
    from sysmodel.writers.listing import write_matrix, write_sure

    if (reason := refusal(model, exponential)) is not None:
        raise ModelError(
            "only a Markov model can be written as a chain", reason.where, "Write .ast, or add --exponential."
        )
    notices += [READ_AS_EXPONENTIAL] * model.has_recoveries
    notices += [notice("ignored", "the rewards are not written")] * bool(model.rewards)
    chain = listing(model, absorbing or format == "sure")
    return (
        write_sure(chain)
        if format == "sure"
        else write_matrix(chain)
        if format == "matrix"
        else write_prism_chain(chain, model.name)
    )


def convert(
    model: ModelLike,
    out: PathLike,
    *,
    set: Settings = None,
    time: float | Sequence[float] | None = None,
    measure: str = measures.UNRELIABILITY,
    exponential: bool = False,
    force: bool = False,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Results[Converted]:
    """Write a model in the format of `out`'s extension. `force` replaces an existing file.

    A system can be written as `.toml` or `.xml`. Any model can be written as its rules (`.ast`, `.prism`), or as
    its chain    (`.mod`, `.mtx`). A matrix ends at failure unless the `measure` is an unavailability.
    """
    source, path, notices = source_of(model, **reading), Path(out), list[Notice]()
    format = "matrix" if path.suffix.lower() == ".mtx" else format_of(path, None)
    absorbing = arguments.one_of("measure", measure, measures.ALL) in (measures.UNRELIABILITY, measures.MTTF)
    if format not in ("toml", "open-psa", "assist", "prism", "sure", "matrix"):
        raise ModelError(
            f"convert does not write {format}",
            Location(str(path)),
            "It writes .toml, .xml, .ast, .prism, .mod and .mtx.",
        )
    if path.exists() and not force:
        raise ModelError("this file exists", Location(str(path)), "Name another, or replace it with --force.")
    if format in ("toml", "open-psa"):
        text = _of_design(source, format, set or {}, notices)
    else:
        rules = _as_rules(source, set or {}, max(arguments.times(time), default=None), exponential, notices)
        text = _of_rules(rules, format, absorbing, exponential, notices)
    write_file(path, text)
    return Results("convert", source.name, tuple(notices), (Converted("", None, {}, format, 0.0, str(path)),))
