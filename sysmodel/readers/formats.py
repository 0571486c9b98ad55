"""Picks the reader for a file, and applies the options that change how a model is read.

Each reader is imported when it is chosen. So is `sysmodel.systems`, which loads NumPy: `import surebound.public`
should not wait for that.
"""

import copy
import csv
import importlib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from sysmodel.errors import Location, ModelError, suggest
from sysmodel.parsing.settings import refuse_repeats
from sysmodel.parsing.text import read_text
from sysmodel.petri.ring import slotted_ring
from sysmodel.rules import rewards
from sysmodel.rules.model import RuleModel
from sysmodel.rules.sure_constants import Overrides

if TYPE_CHECKING:
    from sysmodel.readers.graphs import Graph
    from sysmodel.systems.coupled import Coupled
    from sysmodel.systems.design import Design
    from sysmodel.systems.system import System


class Source(Protocol):
    """A model before its constants are fixed."""

    @property
    def name(self) -> str: ...

    def models(self, overrides: Overrides, run_code: bool = True) -> "Sequence[RuleModel | System | Coupled]":
        """One model for each point, or each top event, that the source declares."""


@dataclass(frozen=True)
class DesignSource:
    design: "Design"

    @property
    def name(self) -> str:
        return self.design.name

    @property
    def settable(self) -> Collection[str]:
        return {*self.design.parameters, *self.design.events}

    def fixed(self, overrides: Overrides) -> "Design":
        from sysmodel.systems.building import with_settings
        from sysmodel.systems.formula_text import read_formula

        if len(overrides) > 1:
            refuse_repeats(overrides, self.settable)
        return with_settings(self.design, {name: read_formula(value) for name, value in overrides.items()})

    def models(self, overrides: Overrides, run_code: bool = True) -> "list[System | Coupled]":
        from sysmodel.systems.building import systems

        return systems(self.fixed(overrides))


_FORMATS = {
    "assist": (".ast",),
    "sure": (".mod",),
    "toml": (".toml",),
    "adviser": (".pms",),
    "open-psa": (".xml", ".opsa"),
    "galileo": (".dft",),
    "prism": (".prism", ".sm", ".pm", ".nm"),
    "pnml": (".pnml",),
    "graphml": (".graphml",),
    "gml": (".gml",),
    "csv": (".csv",),
}
_DESIGN_READERS = {
    "toml": "native.read_toml",
    "adviser": "adviser.read_adviser",
    "open-psa": "openpsa.read_openpsa",
    "galileo": "galileo.read_galileo",
}
_GRAPH_READERS = {"graphml": "graphml.read_graphml", "gml": "gml.read_gml", "csv": "edges.read_edges"}
_RULE_READERS = {
    "assist": "assist.AssistFile",
    "sure": "sure.SureFile",
    "prism": "prism.read_prism",
    "pnml": "pnml.read_pnml",
}
GRAPH_OPTIONS = ("directed", *(f"{kind}_{x}" for kind in ("link", "node") for x in ("failure", "rate", "repair_rate")))


def format_of(path: Path, given: str | None) -> str:
    key = (given or path.suffix).lstrip(".").lower()
    for name, extensions in _FORMATS.items():
        if key in (name, name.replace("-", "")) or f".{key}" in extensions:
            return name
    hint = f"{suggest(key, _FORMATS)} --format takes {', '.join(_FORMATS)}.".strip()
    raise ModelError(f"unknown format {key!r}", Location(str(path)), hint)


def _format_read(path: Path, given: str | None) -> str:
    """Several formats are saved as .xml, and the root element says which this is."""
    if given is None and path.suffix.lower() == ".xml":
        tags = re.finditer(r"<!--.*?(?:-->|\Z)|<(?:[\w.-]+:)?([\w.-]+)", read_text(path), re.DOTALL)
        if (root := next((found[1] for found in tags if found[1]), None)) in ("pnml", "graphml"):
            return str(root)
    return format_of(path, given)


def _reader(name: str) -> Any:
    module, function = name.split(".")
    return getattr(importlib.import_module(f"sysmodel.readers.{module}"), function)


def graph_source(graph: "Graph", options: Mapping[str, Any]) -> Source:
    from sysmodel.readers.graphs import draft
    from sysmodel.systems.formula_text import read_formula

    given = {name: read_formula(options[name]) for name in GRAPH_OPTIONS[1:] if name in options}
    return DesignSource(draft(graph, given, bool(options.get("directed"))))


def refuse_graph_options(options: Mapping[str, Any], name: str) -> None:
    for option in (option for option in GRAPH_OPTIONS if option in options):
        raise ModelError(f"--{option.replace('_', '-')} is for graph files, as they are read", Location(name))


def open_source(paths: Sequence[Path], options: Mapping[str, Any]) -> Source:
    """`options` holds only those that were given."""
    if ":" in paths[0].name and not paths[0].suffix and not paths[0].exists() and "format" not in options:
        if ring := re.fullmatch(r"slotted-ring:(\d{1,7})", str(paths[0])):
            refuse_graph_options(options, ring[0])
            return slotted_ring(int(ring[1]))
        from sysmodel.readers.graphs import generated

        return graph_source(generated(str(paths[0])), options)
    name = _format_read(paths[0], options.get("format"))
    hooks = options.get("hooks")
    if hooks is not None and name != "assist":
        raise ModelError("only ASSIST models take hooks", Location(str(paths[0])))
    if name in _GRAPH_READERS:
        if len(paths) > 1:
            raise ModelError("a network is one file", Location(str(paths[1])))
        return graph_source(_reader(_GRAPH_READERS[name])(paths[0]), options)
    refuse_graph_options(options, str(paths[0]))
    if name in _DESIGN_READERS:
        return DesignSource(_reader(_DESIGN_READERS[name])(paths))
    source: Source = _reader(_RULE_READERS[name])(paths, *([Path(hooks)] if hooks is not None else []))
    return source


def names_in(given: Any) -> tuple[str, ...]:
    """Text is a list with commas, and with quotes round a name that has one."""
    listed = next(csv.reader([given], skipinitialspace=True), []) if isinstance(given, str) else given
    return tuple(str(name).strip() for name in (listed if isinstance(listed, Iterable) else [listed]))


@dataclass(frozen=True)
class Rewarded:
    """A source with one of its rewards picked out. With a `level`, failure is that reward's rate being below it."""

    source: Source
    reward: str | None
    level: float | None = None

    @property
    def name(self) -> str:
        return self.source.name

    def models(self, overrides: Overrides, run_code: bool = True) -> list[RuleModel]:
        from sysmodel.systems.generate.models import lower

        models = (
            own if isinstance(own, RuleModel) else lower(own, rewards.named(own.design.rewards, self.reward, self.name))
            for own in self.source.models(overrides, run_code)
        )
        chosen = [rewards.selected(model, self.reward) for model in models]
        return chosen if self.level is None else [rewards.below(model, self.level) for model in chosen]


def settable(source: Source) -> Collection[str]:
    """The names that a setting may have, for a source in which their letter case counts. Otherwise none."""
    inner = getattr(source, "source", None)
    return getattr(source, "settable", ()) if inner is None else settable(inner)


def narrowed(source: Source, options: Mapping[str, Any]) -> Source:
    """The source as some options change it."""
    reward = options.get("reward")
    level = options.get("below")
    if isinstance(source, Rewarded):
        reward = reward or source.reward
        level = source.level if level is None else level
        source = source.source
    if hasattr(source, "failure"):  # these formats take their conditions as expressions
        source = copy.copy(source)
        vars(source).update(failure=options.get("failure", vars(source)["failure"]), reward=reward)
    elif "failure" in options:
        raise ModelError("--failure is for PRISM models and Petri nets", Location(source.name))
    source = _narrowed_system(source, options)
    return source if reward is None and level is None else Rewarded(source, reward, level)


def _narrowed_system(source: Source, options: Mapping[str, Any]) -> Source:
    """A system with another requirement, top event, limit on faults, or terminals."""
    given = [name for name in ("require", "top", "max_faults", "terminals", "sources") if name in options]
    if not given:
        return source
    if not isinstance(source, DesignSource):
        raise ModelError(f"--{given[0].replace('_', '-')} is for systems, not rule models", Location(source.name))
    from sysmodel.systems.building import with_ends, with_requirement

    design = with_requirement(source.design, options["require"]) if "require" in options else source.design
    if ends := {name: names_in(options[name]) for name in ("terminals", "sources") if name in options}:
        design = with_ends(design, **ends)
    tops = [options["top"]] if "top" in options else design.tops
    return DesignSource(replace(design, tops=tops, max_faults=options.get("max_faults", design.max_faults)))
