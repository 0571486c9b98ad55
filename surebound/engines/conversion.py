"""What `convert` writes: a design or a rule model as the text of another format."""

from dataclasses import replace

from sysmodel.errors import Location, ModelError, Notice, notice
from sysmodel.parsing.settings import refuse_repeats
from sysmodel.readers.formats import DesignSource, Source, settable
from sysmodel.rules import clocks
from sysmodel.rules.model import RuleModel
from sysmodel.rules.sure_constants import Overrides
from sysmodel.systems.building import systems
from sysmodel.systems.generate.models import lower
from sysmodel.systems.system import System
from sysmodel.writers.assist import write_assist
from sysmodel.writers.native import write_toml
from sysmodel.writers.openpsa import write_openpsa
from sysmodel.writers.prism import write_prism


def design_text(source: Source, format: str, settings: Overrides, notices: list[Notice]) -> str:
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


def as_rules(
    source: Source, settings: Overrides, time: float | None, exponential: bool, notices: list[Notice]
) -> RuleModel:
    refuse_repeats(settings, settable(source))
    first, *others = source.models(settings)
    if others:
        raise ModelError(f"this holds {len(others) + 1} models", Location(source.name), "Pick one with --top or --set.")
    model = first if isinstance(first, RuleModel) else lower(first)
    if model.unstopped:
        raise ModelError("the model has no failure condition", Location(model.name), model.unstopped)
    if model.has_clocks and not exponential:
        hint = "--exponential gives each law the exponential with its mean."
        raise ModelError("this format cannot hold a law that is not exponential or Erlang", Location(source.name), hint)
    notices += model.notices
    if model.has_clocks:
        notices.append(clocks.ASSUMED)
    return replace(clocks.exponential(model), time=time or model.time)


def rules_text(model: RuleModel, format: str, absorbing: bool, exponential: bool, notices: list[Notice]) -> str:
    """PRISM holds the rules themselves if it can. The other way is to list the chain's states."""
    if format == "prism" and any(cause.pruned for cause in model.causes):
        notices.append(notice("pruned", 'prune states are written as "failed", so its probability is an upper bound'))
    immediate = any(rule.priority for rule in model.rules)
    if format == "prism" and len(model.starts) == 1 and not (model.has_recoveries or model.hooked or immediate):
        return write_prism(model)
    if format == "assist":
        text = write_assist(model)
    else:
        from surebound.engines.listing import chain_text

        text = chain_text(model, format, absorbing, exponential, notices)
    if model.rewards:
        notices.append(notice("ignored", "the rewards are not written"))
    return text
