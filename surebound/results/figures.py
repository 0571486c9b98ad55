"""Numbers and tables as text, with no more digits than are known."""

import math
from collections.abc import Iterable, Sequence


def known_digits(value: float, low: float, high: float) -> int:
    """Significant digits down to the second of the interval's half-width."""
    if value == 0 or not 0 < high - low < math.inf:
        return 11
    return min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10((high - low) / 2)) + 2, 2), 12)


def figure(value: float, digits: int, direction: int = 0) -> str:
    """A number to some significant digits: the nearest, or rounded down (-1) or up (+1)."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    shown = float(f"{value:.{digits - 1}e}")
    if (shown - value) * direction < 0:
        shown += direction * 10.0 ** (math.floor(math.log10(abs(value))) - digits + 1)
    return f"{shown:#.{digits}g}".rstrip(".") if 0.01 <= abs(shown) < 10**digits else f"{shown:.{digits - 1}e}"


def span(low: float, high: float) -> str:
    """An interval, rounded outwards."""
    digits = min(known_digits(max(abs(low), abs(high)), low, high), 8 if low == high else 11)
    return f"{figure(low, digits, -1)} to {figure(high, digits, +1)}"


def point(value: float, low: float, high: float) -> str:
    return figure(value, known_digits(value, low, high))


def percent(share: float) -> str:
    return "<0.1%" if share < 0.001 else f"{share:.1%}" if share < 0.1 else f"{share:.0%}"


def table(rows: Iterable[Sequence[str]], indent: str = "  ") -> list[str]:
    listed = list(rows)
    widths = [max(map(len, column)) for column in zip(*listed, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in listed]
