"""Loads a model from a file, a builder, a graph or tables."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, Unpack, runtime_checkable

from surebound.inputs import arguments
from surebound.inputs.options import PathLike, Reading, reading_of, takes
from sysmodel.errors import Location, ModelError
from sysmodel.parsing.text import recording
from sysmodel.petri.net import PetriNet
from sysmodel.readers.formats import (
    DesignSource,
    Rewarded,
    Source,
    graph_source,
    narrowed,
    open_source,
    refuse_graph_options,
)
from sysmodel.rules.builder import ModelBuilder
from sysmodel.rules.hooks import HookFile


class Model:
    """A model that has been read, by `load` or `system`. Its constants are fixed only when it is solved.

    Attributes
    ----------
    name
        The file's name, or the one that was given.

    Examples
    --------
    >>> surebound.load("triad.ast")
    <surebound.Model triad.ast>
    """

    def __init__(self, source: Source, files: Mapping[str, str] | None = None) -> None:
        self._source = source
        self._files = dict(files or {})

    @property
    def name(self) -> str:
        return self._source.name

    def __repr__(self) -> str:
        return f"<surebound.Model {self.name}>"


@runtime_checkable
class NetworkXGraph(Protocol):
    def is_directed(self) -> bool: ...


ModelLike = Model | ModelBuilder | PetriNet | NetworkXGraph | PathLike | Sequence[PathLike]


@takes(Reading)
def load(path: PathLike | NetworkXGraph, *more: PathLike, **reading: Unpack[Reading]) -> Model:
    """Read a model once, for many calls. No hook runs yet.

    Parameters
    ----------
    path, *more
        The model's file or files, or a NetworkX graph.

    Returns
    -------
    Model

    Examples
    --------
    >>> triad = surebound.load("triad.ast")
    >>> [f"{surebound.exact(triad, time=hours).value:.2g}" for hours in (1, 10)]
    ['1.7e-11', '1.7e-10']
    """
    with recording() as files:
        return Model(
            source_of(path if isinstance(path, NetworkXGraph) else [path, *more], **reading_of(reading)), files
        )


def files_of(model: ModelLike) -> dict[str, str]:
    """The text that a loaded model was read from."""
    return model._files if isinstance(model, Model) else {}


def system(name: str = "system", **tables: Any) -> Model:
    """Make a system of components and gates in Python.

    Parameters
    ----------
    name
        What results and errors call it.
    **tables
        The tables of the TOML format, as dictionaries; see docs/systems.md.

    Returns
    -------
    Model

    Examples
    --------
    >>> pair = surebound.system(components={"a1-2": {"probability": 1e-3}}, gates={"top": {"and": "a1-2"}})
    >>> f"{surebound.exact(pair).value:.2g}"
    '1e-06'
    """
    from sysmodel.readers.native import read_tables

    return Model(DesignSource(read_tables(name, tables)))


def source_of(model: ModelLike, **reading: Unpack[Reading]) -> Source:
    options: dict[str, Any] = {name: x for name, x in reading.items() if x is not None and x is not False}
    if "max_faults" in options:
        options["max_faults"] = arguments.whole("max_faults", options["max_faults"], 0)
    if "below" in options:
        options["below"] = arguments.between("below", options["below"], 0)
    no_hooks = options.pop("no_hooks", False) or os.environ.get("SUREBOUND_NO_HOOKS", "").strip() not in ("", "0")
    source: Source
    if isinstance(model, Model | ModelBuilder | PetriNet):
        if "format" in options or "hooks" in options:
            raise ModelError("format and hooks go with a file name; for a loaded model, pass them to load")
        refuse_graph_options(options, model.name)
        source = model._source if isinstance(model, Model) else model
    elif isinstance(model, NetworkXGraph):
        from sysmodel.readers.graphs import from_networkx

        source = graph_source(from_networkx(model), options)
    else:
        paths = [model] if isinstance(model, str | os.PathLike) else model
        if not (isinstance(paths, Sequence) and paths and all(isinstance(path, str | os.PathLike) for path in paths)):
            raise ModelError(f"model must be a file name, a loaded model, a builder or a NetworkX graph, not {model!r}")
        source = open_source(list(map(Path, paths)), options)
    if no_hooks:
        _refuse_hooks(source.source if isinstance(source, Rewarded) else source)
    return narrowed(source, options)


def _refuse_hooks(source: Source) -> None:
    """A builder's functions are the caller's own code, so only a hooks file is refused."""
    if isinstance(hooks := getattr(source, "hooks", None), HookFile):
        hint = "If you trust it, leave out --no-hooks, and unset SUREBOUND_NO_HOOKS."
        where = hooks.named_at or Location(source.name)
        raise ModelError(f"the model would run the Python code in {hooks.path}, and hooks are turned off", where, hint)
