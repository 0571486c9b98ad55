"""What a study's points say together: a tornado, percentiles, Sobol indices, or where the target is just met."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surebound.results.entries import Missing, Target, ends_of
from surebound.studies import designs
from surebound.studies.designs import Values
from surebound.studies.records import Solved

Pairs = Sequence[tuple[Values, Solved]]


def _tornado(pairs: Pairs) -> dict[str, Any]:
    bars = {}
    for name in {name: None for values, _ in pairs for name in values}:
        own = [(ends_of(entry)[0], values[name]) for values, entry in pairs if name in values]
        bars[name] = dict(zip(("least", "least_at", "most", "most_at"), (*min(own), *max(own)), strict=True))
    return dict(sorted(bars.items(), key=lambda pair: -(pair[1]["most"] + 1e-308) / (pair[1]["least"] + 1e-308)))


def _percentiles(rows: Any) -> dict[str, Any]:
    """`interval` is the same figure of the points' own ends, so it shows the engine's error and nothing else."""
    found = {f"{share}%": np.percentile(rows, share, axis=0, method="inverted_cdf") for share in (5, 50, 95)}
    return {
        name: {"estimate": float(x[0]), "interval": x[1:].tolist()}
        for name, x in (found | {"mean": rows.mean(axis=0)}).items()
    }


def _indices(names: list[str], rows: Any) -> dict[str, Any]:
    from SALib.analyze import sobol

    logs = np.log10(rows.clip(1e-308, 1e308))
    if not logs[:, 0].std() > 0:
        return {}
    found = sobol.analyze(designs.unit_problem(names), logs[:, 0], calc_second_order=False, seed=1)
    keys = {"first": "S1", "first_half_width": "S1_conf", "total": "ST", "total_half_width": "ST_conf"}
    indices = {name: {key: float(found[own][i]) for key, own in keys.items()} for i, name in enumerate(names)}
    noise = float(np.mean(((logs[:, 2] - logs[:, 1]) / 4) ** 2) / logs[:, 0].var())
    return {"indices": dict(sorted(indices.items(), key=lambda pair: -pair[1]["total"])), "sampling_share": noise}


def _crossing(pairs: Pairs, name: str, target: float) -> dict[str, Any]:
    """`interval` runs between the nearest points that are decided, one each way."""
    points = sorted((values[name], ends_of(entry)[0], Target.of(target, entry).answer) for values, entry in pairs)
    decided = [point for point in points if point[2] != "undecided"]
    changes = [(a, b) for a, b in itertools.pairwise(decided) if a[2] != b[2]]
    if len(changes) != 1:
        return {"name": name, "value": None, "interval": None, "meets": None}
    (low, _, side), (high, _, _) = changes[0]
    within = [point for point in points if low <= point[0] <= high]
    a, b = next((a, b) for a, b in itertools.pairwise(within) if (a[1] - target) * 1e150 * (b[1] - target) <= 0)
    share = math.log(target / a[1]) / math.log(b[1] / a[1]) if 0 < min(a[1], b[1]) < max(a[1], b[1]) < math.inf else 0.5
    value = a[0] + share * (b[0] - a[0])
    if isinstance(low, int) and isinstance(high, int) and high - low == 1:
        value = low if side == "yes" else high
    return {"name": name, "value": value, "interval": [low, high], "meets": "below" if side == "yes" else "above"}


def analyse(
    definition: Mapping[str, Any], target: float | None, points: Sequence[Values], entries: Sequence[Solved | Missing]
) -> dict[str, Any]:
    """Percentiles and indices need every point, since those that fail are seldom a fair sample."""
    pairs = [(values, entry) for values, entry in zip(points, entries, strict=True) if not isinstance(entry, Missing)]
    design = definition["design"]
    names = definition["varied"]
    if definition["solve_for"] and target is not None:
        return {"solved": _crossing(pairs, definition["solve_for"], target)}
    if design == designs.TORNADO and not isinstance(entries[0], Missing):
        bars = _tornado(
            [({name: x for name, x in values.items() if x != points[0].get(name)}, e) for values, e in pairs]
        )
        return {"baseline": ends_of(entries[0])[0], "tornado": bars}
    if design not in designs.RANDOM or len(pairs) < len(entries):
        return {}
    rows = np.array([ends_of(entry) for _, entry in pairs])
    return {"percentiles": _percentiles(rows)} | (_indices(names, rows) if design == designs.INDICES else {})
