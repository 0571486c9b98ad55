"""One self-contained HTML page, with no script in it."""

import base64
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

import jinja2

from surebound.reports.charts import charts, picture
from surebound.results import text
from surebound.results.entries import Estimate, Missing, NetworkSummary, Results, Validation, ends_of
from surebound.results.figures import percent, point, span
from surebound.results.findings import findings
from surebound.results.readable import describe
from surebound.version import __version__

_MOST_ROWS = 1000
_MOST_WARNINGS = 20
_MOST_CAUSES = 10


def target_of(results: Results[Any]) -> float | None:
    return next((entry.target.value for entry in results if getattr(entry, "target", None)), None)


def _answer(results: Results[Any], solved: Sequence[Any]) -> str:
    if not solved:
        return "No answer yet"
    if isinstance(solved[0], NetworkSummary):
        return str(solved[0]).partition("\n")[0]
    if len(results) == 1:
        value, low, high = ends_of(solved[0])
        return f"{text.heading(solved[0])}: {point(value, low, high)} ({span(low, high)})"
    values = [ends_of(entry)[0] for entry in solved]
    return f"{solved[0].measure} runs from {min(values):.3g} to {max(values):.3g} over {len(solved):,} points"


def _target_verdict(results: Results[Any], answers: Counter[str]) -> tuple[str, str]:
    """The answer that every point shares, if there is one, and a sentence on the target."""
    words = {"yes": "met", "no": "missed"}
    first, count = answers.most_common(1)[0]
    shared = first if count == len(results) else ""
    if len(results) == 1:
        outcome = words.get(first, first)
    else:
        outcome = ", ".join(f"{words.get(key, key)} at {n:,}" for key, n in answers.most_common()) + " points"
    return shared, f"The target {target_of(results):g} is {outcome}."


def _verdicts(results: Results[Any], solved: Sequence[Any]) -> list[tuple[str, str]]:
    found = [(e.verdict, f"Verdict on {text.heading(e)}: {e.verdict}") for e in results if isinstance(e, Validation)]
    statuses = Counter(getattr(entry, "status", "") for entry in results)
    if not vars(results).get("complete", True):
        found.append(
            ("", f"Partial: the study is not finished. {len(solved):,} of {len(results):,} points have an answer.")
        )
    if answers := Counter(entry.target.answer for entry in results if getattr(entry, "target", None)):
        found.append(_target_verdict(results, answers))
    bad = {
        "unreliable": "an interval that cannot be trusted",
        "failed": "an error",
        "no-failures": "no failure sampled",
    }
    return found + [
        ("no", f"{statuses[key]:,} of {len(results):,} ended with {words}.")
        for key, words in bad.items()
        if statuses[key]
    ]


def _causes(estimates: Sequence[Estimate]) -> list[list[str]]:
    most = Counter({name: 0.0 for entry in estimates for name in entry.causes})
    for entry in estimates:
        most |= Counter(entry.causes)
    rows = [
        [name, percent(min(entry.causes.get(name, 0.0) for entry in estimates)), percent(share)]
        for name, share in most.most_common(_MOST_CAUSES)
    ]
    if not rows:
        return []
    if len(estimates) == 1:
        return [["cause", "share"], *(row[:2] for row in rows)]
    return [["cause", "least share", "greatest share"], *rows]


def _diagnostics(results: Results[Any], estimates: Sequence[Estimate]) -> list[list[str]]:
    methods = Counter(entry.method for entry in results)
    sampled = [e.diagnostics for e in estimates if e.diagnostics.get("hits")]
    rows = [
        ["figure", "value"],
        ["methods", ", ".join(methods)],
        ["seconds of solving", f"{sum(e.seconds for e in results):.3g}"],
    ]
    if sampled:
        rows += [
            ["paths", f"{sum(entry.replications for entry in estimates):,}"],
            ["largest sampling error", f"{max(entry.rel_error or 0 for entry in estimates):.2%}"],
            ["least effective sample size", f"{min(found['effective_sample_size'] for found in sampled):,.0f}"],
            ["largest share of one path", f"{max(found['largest_share'] for found in sampled):.2%}"],
        ]
    return rows


def page(results: Results[Any], options: Mapping[str, Any]) -> str:
    """`options` are those of the command, for results that are no study."""
    own = [(e.exact or e.estimate or e.bounds) if isinstance(e, Validation) else e for e in results]
    solved = [entry for entry in own if entry and not isinstance(entry, Missing)]
    estimates = [x for e in results if isinstance(x := e.estimate if isinstance(e, Validation) else e, Estimate)]
    seeds = {"seed": estimates[0].seed} if estimates else {}
    given = {"command": results.command, **options, **seeds, **vars(results).get("options", {})}
    given |= vars(results).get("versions", {"surebound": __version__})
    listed = len(results) > 1 and all(map(text.row, results))
    warnings = [found.message for found in results.warnings]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"and {len(warnings) - _MOST_WARNINGS:,} more"]
    template = jinja2.Environment(autoescape=True).from_string(
        files(__package__).joinpath("page.html").read_text("utf-8")
    )
    return template.render(
        model=results.model,
        answer=_answer(results, solved),
        verdicts=_verdicts(results, solved),
        detail="\n".join(findings(vars(results).get("analysis", {})) or ([] if listed else map(describe, results))),
        charts=[
            (caption, base64.b64encode(picture(figure, "svg")).decode())
            for caption, figure in charts(results, target_of(results))
        ],
        causes=_causes(estimates),
        diagnostics=_diagnostics(results, estimates),
        warnings=warnings,
        points=text.lines_of(results.results[:_MOST_ROWS]) if listed else [],
        shown=f"{min(len(results), _MOST_ROWS):,} of {len(results):,} points",
        options=[["option", "value"], *([name, value] for name, value in given.items() if value not in (None, {}, []))],
        files=vars(results).get("files", {}),
    )
