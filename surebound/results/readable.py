"""Turns results into dictionaries, rows and text."""

import dataclasses
import functools
import html
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas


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


@functools.singledispatch
def describe(item: Any) -> str:
    """A result as text. `text` registers each kind."""
    return repr(item)


class Readable:
    """What every result can be turned into."""

    def to_dict(self) -> dict[str, Any]:
        """Plain dictionaries and lists, as in the JSON."""
        found: dict[str, Any] = plain(self)
        return found

    def _rows(self) -> list[dict[str, Any]]:
        return [self.to_dict()]

    def flat_rows(self) -> list[dict[str, Any]]:
        """One row for each entry. Nested keys are joined with dots."""
        return [dict(_columns("", row)) for row in self._rows()]

    def to_frame(self) -> "pandas.DataFrame":
        """`flat_rows` as a pandas DataFrame."""
        import pandas

        return pandas.DataFrame(self.flat_rows())

    def __str__(self) -> str:
        return describe(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"
