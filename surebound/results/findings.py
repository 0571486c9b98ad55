"""What a study's analysis says, as lines of text."""

from collections.abc import Mapping
from typing import Any

from surebound.results.figures import figure, point, span, table


def findings(analysis: Mapping[str, Any]) -> list[str]:
    lines = []
    if (solved := analysis.get("solved")) and solved["value"] is None:
        lines.append(f"no one value of {solved['name']} was found at which the target is just met")
    elif solved and isinstance(solved["value"], int):
        lines.append(f"the target is met at {solved['name']} = {solved['value']} and {solved['meets']}")
    elif solved:
        where = f"{point(solved['value'], *solved['interval'])} ({span(*solved['interval'])})"
        lines.append(f"the target is met {solved['meets']} {solved['name']} = {where}")
    if bars := analysis.get("tornado"):
        rows = [
            (name, *(f"{figure(bar[end], 3)} at {bar[end + '_at']:g}" for end in ("least", "most")))
            for name, bar in bars.items()
        ]
        lines += [f"from {figure(analysis['baseline'], 3)}, one parameter at a time", *table(rows)]
    if found := analysis.get("percentiles"):
        spread = [(name, figure(x["estimate"], 3), span(*x["interval"])) for name, x in found.items()]
        lines += ["over the uncertain parameters", *table([("", "", "within the engine's error"), *spread])]
    if indices := analysis.get("indices"):
        shares = [
            (name, *(f"{x[key]:.2f} +- {x[key + '_half_width']:.2f}" for key in ("first", "total")))
            for name, x in indices.items()
        ]
        title = (
            f"Sobol indices of the logarithm; the engine's error is {analysis['sampling_share']:.1%} of the variance"
        )
        lines += [title, *table([("", "first order", "total"), *shares])]
    return lines
