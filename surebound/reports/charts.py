"""Charts of a study, or of one command's results."""

import io
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from surebound.reports.labels import label_text
from surebound.results.entries import Missing, NetworkSummary, Results, Validation, ends_of

_BLUE, _RED = "#2563a8", "#c0392b"
_MOST_CURVES = 8
_MOST_BARS = 15

Row = tuple[Mapping[str, Any], tuple[float, float, float]]


def _axes(height: float = 4.0) -> tuple[Figure, Any]:
    figure = Figure(figsize=(7.5, height), layout="constrained")
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _scale(values: Sequence[float]) -> str:
    return "log" if min(values) > 0 and max(values) >= 10 * min(values) else "linear"


def _curves(rows: Sequence[Row], across: str, measure: str, target: float | None) -> Figure:
    figure, axes = _axes()
    groups = defaultdict(list)
    for values, ends in rows:
        label = ", ".join(f"{label_text(name)} = {label_text(x)}" for name, x in values.items() if name != across)
        groups[label].append((values[across], *ends))
    labels = list(groups)
    for index in np.unique(np.linspace(0, len(labels) - 1, _MOST_CURVES).round().astype(int)):
        x, y, low, high = np.array(sorted(groups[labels[index]])).T
        (line,) = axes.plot(
            x, np.where(y > 0, y, np.nan), marker="o" if len(x) < 40 else "", markersize=3, label=" " + labels[index]
        )
        axes.fill_between(x, np.where(low > 0, low, y), high, color=line.get_color(), alpha=0.25, linewidth=0)
    if target is not None:
        axes.axhline(target, color=_RED, linestyle="--", label=f"target {target:g}")
    axes.set(
        xscale=_scale([values[across] for values, _ in rows]), yscale="log", xlabel=label_text(across), ylabel=measure
    )
    axes.grid(alpha=0.25)
    if len(labels) > 1 or target is not None:
        figure.legend(loc="outside right upper", frameon=False, fontsize="small")
    return figure


def _heat_map(rows: Sequence[Row], names: Sequence[str], measure: str, target: float | None) -> Figure | None:
    places = [{x: i for i, x in enumerate(sorted({values[name] for values, _ in rows}))} for name in names]
    if len(places[0]) * len(places[1]) > 4 * len(rows):
        return None
    grid = np.full((len(places[1]), len(places[0])), np.nan)
    for values, ends in rows:
        grid[places[1][values[names[1]]], places[0][values[names[0]]]] = ends[0] or np.nan
    figure, axes = _axes(4.5)
    figure.colorbar(axes.imshow(grid, origin="lower", aspect="auto", norm=LogNorm()), label=measure)
    if target is not None and np.nanmin(grid) < target < np.nanmax(grid):
        axes.contour(np.log(grid), [np.log(target)], colors=_RED, linestyles="--")
    for axis, name, own in zip((axes.xaxis, axes.yaxis), names, places, strict=True):
        shown = list(own)[:: len(own) // 8 + 1]
        axis.set_ticks([own[x] for x in shown], [label_text(x) for x in shown])
        axis.set_label_text(label_text(name))
    return figure


def _ranges(
    ranges: Mapping[str, tuple[float, float]], label: str, mark: float | None, target: float | None, log: bool = True
) -> Figure:
    shown = list(ranges.items())[:_MOST_BARS][::-1]
    figure, axes = _axes(1.2 + 0.35 * len(shown))
    lows, highs = np.array([ends for _, ends in shown]).T
    axes.barh(range(len(shown)), highs - lows, left=lows, height=0.55, color=_BLUE, edgecolor=_BLUE, linewidth=1.5)
    axes.set_yticks(range(len(shown)), [label_text(name) for name, _ in shown])
    axes.use_sticky_edges = not log
    axes.set(xlabel=label, xscale=_scale([*lows, *highs]) if log else "linear")
    for x, colour, style in ((mark, "black", "-"), (target, _RED, "--")):
        if x is not None:
            axes.axvline(x, color=colour, linestyle=style, linewidth=1)
    return figure


def _distribution(values: Sequence[float], measure: str, target: float | None) -> Figure:
    figure, axes = _axes()
    axes.ecdf(values, color=_BLUE)
    if target is not None:
        axes.axvline(target, color=_RED, linestyle="--")
    axes.set(xscale=_scale(values), xlabel=measure, ylabel="share of points at or below")
    axes.grid(alpha=0.25)
    return figure


def _engines(entry: Validation) -> dict[str, tuple[float, float]]:
    found = {name: ends_of(own)[1:] for name in ("estimate", "bounds", "exact") if (own := getattr(entry, name))}
    return found | ({} if entry.value is None else {"claimed value": (entry.value, entry.value)})


def charts(results: Results[Any], target: float | None) -> Iterator[tuple[str, Figure]]:
    """Each with its caption, the most telling first."""
    analysis = vars(results).get("analysis", {})
    measure = results[0].measure if len(results) else ""
    if len(results) and isinstance(results[0], NetworkSummary):
        from surebound.reports.drawing import drawing

        yield "Each link by its share in failure. Terminals are dark", drawing(results[0])
        return
    if len(results) == 1 and isinstance(results[0], Validation) and (engines := _engines(results[0])):
        yield "Each engine's range", _ranges(engines, measure, None, None)
        return
    points = vars(results).get("points") or [{}] * len(results)
    rows: list[Row] = [
        ({**entry.parameters, "time": entry.time, **values}, ends_of(entry))
        for values, entry in zip(points, results, strict=True)
        if not isinstance(entry, Missing | Validation) and ends_of(entry)[2] < np.inf
    ]
    if not any(ends[0] > 0 for _, ends in rows):
        return
    if bars := analysis.get("tornado"):
        ranges = {name: (bar["least"], bar["most"]) for name, bar in bars.items()}
        yield (
            "One parameter at a time; the solid line is the model as it stands",
            _ranges(ranges, measure, analysis["baseline"], target),
        )
        return
    if indices := analysis.get("indices"):
        totals = {name: (0.0, own["total"]) for name, own in indices.items()}
        yield "Which uncertainty matters", _ranges(totals, f"total Sobol index of log {measure}", None, None, log=False)
    if vars(results).get("options", {}).get("samples"):
        yield "Spread from uncertain parameters", _distribution([ends[0] for _, ends in rows], measure, target)
        return
    sizes = {name: len({str(values.get(name)) for values, _ in rows}) for name in rows[0][0]}
    rows = [({name: values.get(name) for name in sizes if sizes[name] > 1}, ends) for values, ends in rows]
    numeric = [name for name in rows[0][0] if all(isinstance(values[name], int | float) for values, _ in rows)]
    if not numeric:
        ranges = {", ".join(map(label_text, values.values())) or measure: ends[1:] for values, ends in rows}
        yield "The interval", _ranges(ranges, measure, None, target)
        return
    numeric.sort(key=lambda name: -sizes[name])
    yield "Bands are intervals", _curves(rows, numeric[0], measure, target)
    if len(numeric) == len(rows[0][0]) == 2 and (figure := _heat_map(rows, numeric, measure, target)):
        yield "Both parameters" if target is None else "Both parameters; the dashed line is the target", figure


def picture(figure: Figure, format: str) -> bytes:
    out = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "surebound"}), warnings.catch_warnings(action="ignore"):  # of glyphs
        figure.savefig(out, format=format, dpi=150)
    return out.getvalue()
