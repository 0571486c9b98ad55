"""Entries as the JSON that a study keeps, and back."""

import dataclasses
import functools
import json
import types
import typing
from typing import Any

from surebound.results.entries import Bounds, Estimate, Exact

Solved = Estimate | Bounds | Exact
KINDS: dict[str, Any] = {"estimate": Estimate, "bounds": Bounds, "exact": Exact}

_hints = functools.cache(typing.get_type_hints)


def to_json(entry: Solved) -> str:
    """Unlike the printed document, this keeps infinities."""
    return json.dumps(entry, default=lambda value: value.item() if hasattr(value, "item") else vars(value))


def _built(kind: Any, value: Any) -> Any:
    if not isinstance(value, dict | list):
        return value
    origin = typing.get_origin(kind)
    args = typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return _built(args[0], value)
    if isinstance(value, list):
        return tuple(value) if origin is tuple else [_built(args[0], item) for item in value] if args else value
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return kind(**{name: _built(_hints(kind)[name], item) for name, item in value.items()})
    return {key: _built(args[1], item) for key, item in value.items()} if args else value


def from_json(engine: str, text: str) -> Solved:
    entry: Solved = _built(KINDS[engine], json.loads(text))
    return entry
