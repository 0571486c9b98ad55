"""Results as text: the answer, then how far to trust it, then what drives it."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

from surebound.results.entries import (
    Bounds,
    Converted,
    Entry,
    Estimate,
    Exact,
    Interval,
    Missing,
    NetworkSummary,
    Results,
    Shape,
    Summary,
    SystemSummary,
    Validation,
)
from surebound.results.figures import figure, known_digits, percent, point, span, table
from surebound.results.findings import findings
from surebound.results.readable import describe
from sysmodel.delays import KINDS
from sysmodel.measures import MTTF, PERFORMANCE

_LONGEST_POLYNOMIAL = 2000
_MOST_POINTS = 60
_SURVIVES = {True: "yes, proved", False: "NO", None: "undecided"}
_STATUS = {
    "budget": "stopped short of the precision asked for",
    "no-failures": "no path failed",
    "unreliable": "UNRELIABLE: do not trust this interval",
    "interrupted": "interrupted",
}


def _with_interval(found: Interval) -> str:
    return f"{point(found.estimate, *found.interval)}  ({span(*found.interval)})"


def _mode(part: Interval) -> str:
    return _with_interval(part) if part.estimate else f"no hit  (at most {figure(part.interval[1], 2, +1)})"


def _settings(parameters: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}" for name, value in parameters.items()
    )


def heading(entry: Entry) -> str:
    when = "" if entry.time is None else f" at T={entry.time:g}"
    return f"{'total throughput' if entry.measure == PERFORMANCE else entry.measure}{when}" + (
        f" with {_settings(entry.parameters)}" if entry.parameters else ""
    )


def shares(label: str, rows: Sequence[Sequence[str]], most: int = 6) -> list[tuple[str, str]]:
    """Rows for a ranked list, under one label."""
    lines = table(rows[:most], "")
    if len(rows) > most:
        lines.append(f"and {len(rows) - most:,} more")
    return [("" if i else label, line) for i, line in enumerate(lines)]


def _target(entry: Entry) -> dict[str, str]:
    target = getattr(entry, "target", None)
    return {f"meets {target.value:g}": target.answer} if target else {}


@functools.singledispatch
def row(entry: Entry) -> dict[str, str]:
    """An entry as one line of a table."""
    return {}


def lines_of(entries: Sequence[Entry]) -> list[list[str]]:
    """Entries as a table, without the columns that none of them fills."""
    rows = [
        {name: value for name, value in entry.parameters.items() if name != "TIME"}
        | {" T": entry.time}
        | row(entry)
        | _target(entry)
        for entry in entries
    ]
    first = {name: None for entry in entries for name in entry.parameters}
    names = [
        name
        for name in first | {name: None for own in rows for name in own}
        if any(own.get(name) not in (None, "") for own in rows)
    ]
    cells = ([own.get(name) for name in names] for own in rows)
    return [
        list(map(str.strip, names)),
        *(["" if x is None else f"{x:g}" if isinstance(x, float) else str(x) for x in line] for line in cells),
    ]


@describe.register
def _(results: Results) -> str:  # type: ignore[type-arg]
    if len(results) == 1 or not results.results or not all(map(row, results)):
        return "\n\n".join("\n".join([describe(entry), *table(_target(entry).items())]) for entry in results)
    seed = f" (seed {results[0].seed})" if hasattr(results[0], "seed") else ""
    shown = results.results[: _MOST_POINTS if "analysis" in vars(results) else None]
    lines = [f"{results[0].measure} of {results.model}{seed}", *table(lines_of(shown))]
    if len(results) > len(shown):
        lines.append(f"  and {len(results) - len(shown):,} more; see report, or --json")
    if not vars(results).get("complete", True):
        lines.append("the study is not finished; the same command resumes it")
    return "\n".join([*lines, *findings(vars(results).get("analysis", {}))])


@row.register
def _(entry: Missing) -> dict[str, str]:
    return {"status": entry.status, "error": (entry.error or "").partition("\n")[0]}


@describe.register
def _(entry: Missing) -> str:
    return f"{heading(entry)}: {entry.error or entry.status}"


@row.register
def _(entry: Estimate) -> dict[str, str]:
    if entry.elasticities or entry.measure == PERFORMANCE:
        return {}
    return {
        "estimate": point(entry.estimate, *entry.interval) if entry.estimate >= 0 else "-",
        f"{100 * entry.confidence:g}% interval": span(*entry.interval),
        "paths": f"{entry.replications:,}",
        "status": entry.status,
    }


@describe.register
def _(entry: Estimate) -> str:
    unit = "runs" if entry.measure == PERFORMANCE else "paths"
    run = f"{entry.replications:,} {unit}, method {entry.method}, seed {entry.seed}, {entry.seconds:.1f} s"
    status = _STATUS.get(entry.status, entry.status)
    rows = [(f"{100 * entry.confidence:g}% interval", span(*entry.interval))]
    if entry.rel_error is None:
        return "\n".join([f"{heading(entry)}: no estimate", *table([*rows, ("status", status), ("run", run)])])
    rows.append(("status", f"{status}; sampling error {100 * entry.rel_error:.2g}%"))
    if entry.lower_bound and entry.upper_bound:
        rows += [("SURE lower", _with_interval(entry.lower_bound)), ("SURE upper", _with_interval(entry.upper_bound))]
    found = entry.diagnostics
    if found.get("pruned"):
        rows.append(("pruned", f"{found['pruned']:.2g}, counted in the upper end only"))
    rows.append(("run", run))
    if found.get("hits"):
        weights = f"{found['hits']:,} hits, effective size {found['effective_sample_size']:,.0f}"
        rows.append(("diagnostics", f"{weights}, largest share {100 * found['largest_share']:.2g}%"))
    if len(entry.modes) > 1:
        label = "first to fail" if entry.measure == MTTF else "modes"
        rows += shares(label, [(_mode(part), name) for name, part in entry.modes.items()])
    if len(entry.modes) < 2 or "cuts" in found:
        rows += shares("causes", [(percent(share), name) for name, share in entry.causes.items()])
    statistics = table([(name, _with_interval(value)) for name, value in entry.statistics.items()], "")
    rows += [
        ("" if i else "averages" if entry.measure == PERFORMANCE else "given failure", line)
        for i, line in enumerate(statistics)
    ]
    rows += shares("elasticities", [(name, _with_interval(x)) for name, x in entry.elasticities.items()], 20)
    return "\n".join([f"{heading(entry)}: {point(entry.estimate, *entry.interval)}", *table(rows)])


def _sequence(label: str, lead: str, steps: Sequence[str], cause: str) -> list[tuple[str, str]]:
    return [(label, f"{lead}, ending in {cause}"), *(("", f"  {i}. {step}") for i, step in enumerate(steps, 1))]


@row.register
def _(entry: Bounds) -> dict[str, str]:
    line = {"bounds": span(entry.lower, entry.upper), "pruned": figure(entry.pruned, 2, +1), "status": entry.status}
    return line | ({f"survives {entry.survives.faults}": _SURVIVES[entry.survives.proved]} if entry.survives else {})


@describe.register
def _(entry: Bounds) -> str:
    rows = [("pruned", f"{figure(entry.pruned, 2, +1)}, counted in the upper bound")]
    rows += [("status", _STATUS[entry.status])] if entry.status in _STATUS else []
    if asked := entry.survives:
        label = f"survives {asked.faults}"
        answer = _SURVIVES[asked.proved]
        killer = asked.sequence
        rows += _sequence(label, answer, killer.steps, killer.cause) if killer else [(label, answer)]
    rows += shares("causes", [(span(ends.lower, ends.upper), name) for name, ends in entry.causes.items()])
    for name, own in (entry.approximations or {}).items():
        standing = "an upper bound" if own.upper_bound else "an approximation, and no bound"
        rows.append((name, f"{figure(own.value, 4, +1)}, {standing}"))
    for i, path in enumerate(entry.sequences[:3]):
        rows += _sequence("" if i else "likeliest", figure(path.probability or 0, 2), path.steps, path.cause)
    return "\n".join([f"{heading(entry)}: {span(entry.lower, entry.upper)}, guaranteed", *table(rows)])


def _exact(entry: Exact) -> str:
    low, high = entry.interval
    return (
        span(low, high)
        if entry.error_bound > 1e-7 * entry.value
        else figure(entry.value, min(known_digits(entry.value, low, high) - 1, 10))
    )


@row.register
def _(entry: Exact) -> dict[str, str]:
    if entry.polynomial or entry.importance or entry.cut_sets:
        return {}
    line = {"value": _exact(entry), "error at most": figure(entry.error_bound, 1, +1)}
    return line | {"frequency": "" if entry.frequency is None else figure(entry.frequency, 6)}


def _structure(entry: Exact) -> list[tuple[str, str]]:
    rows = [] if entry.frequency is None else [("frequency", f"{figure(entry.frequency, 6)} failures per unit time")]
    rows += [] if entry.mtbf is None else [("MTBF", figure(entry.mtbf, 6))]
    for label, polynomial, symbols in (
        ("R by type", entry.polynomial, entry.symbols),
        ("R by component", entry.component_polynomial, entry.component_symbols),
    ):
        if polynomial is not None:
            long = len(polynomial) > _LONGEST_POLYNOMIAL
            rows.append((label, f"{len(polynomial):,} characters; see --json or --export" if long else polynomial))
            rows += [] if long else [("", ", ".join(f"{key}: {name}" for key, name in (symbols or {}).items()))]
    products = (
        " & ".join(name if up else f"not {name}" for name, up in own.items()) for own in entry.disjoint_products or ()
    )
    rows += shares("disjoint products", [(product, "") for product in products], 12)
    if cuts := entry.cut_sets:
        rows.append(
            ("minimal cut sets", ", ".join(f"{n:,} of order {order}" for order, n in cuts.counts.items()) or "none")
        )
        rows += shares(
            "likeliest", [(figure(cut.probability, 3), " & ".join(cut.components)) for cut in cuts.likeliest], 10
        )
    if entry.importance:
        lines = [(name, *(figure(x, 3) for x in astuple(found))) for name, found in entry.importance.items()]
        rows += shares("importance", [("", "Birnbaum", "criticality", "Fussell-Vesely", "RAW", "RRW"), *lines], 21)
    return rows


@describe.register
def _(entry: Exact) -> str:
    rows = [
        ("error at most", figure(entry.error_bound, 1, +1)),
        ("run", f"{entry.method}, size {entry.size:,}, {entry.seconds:.1f} s"),
        *_structure(entry),
    ]
    return "\n".join([f"{heading(entry)}: {_exact(entry)}", *table(rows)])


@describe.register
def _(entry: Validation) -> str:
    rows = []
    if found := entry.estimate:
        rows.append(("estimate", f"{_with_interval(Interval(found.estimate, found.interval))}, seed {found.seed}"))
    rows += [("bounds", span(entry.bounds.lower, entry.bounds.upper))] if entry.bounds else []
    rows += [("exact", _exact(entry.exact))] if entry.exact else []
    rows += [("value", f"{entry.value:.10g}")] if entry.value is not None else []
    for comparison in entry.comparisons:
        gap = "" if comparison.gap is None else f", {comparison.gap:.2g} standard errors apart"
        rows.append((" / ".join(comparison.engines), comparison.verdict + gap))
    if plain := entry.reference:
        rates = "" if plain.power == 1 else "with rates raised, "
        counted = (
            f"{plain.failures:,} of {plain.runs:,} runs failed, for {sum(plain.expected) / 2:.3g} by {plain.engine}"
        )
        rows.append(("plain simulation", f"{plain.verdict}, {plain.gap:.2g} standard errors apart; {rates}{counted}"))
    if covered := entry.coverage:
        counted = f"{covered.covered} of {covered.runs} intervals hold the {covered.against} figure"
        rows.append(("coverage", f"{covered.verdict}; {counted}"))
    rows += [(f"without {engine}", reason) for engine, reason in entry.skipped.items()]
    alarm = f"a false alarm has a chance of about {entry.false_alarm:g} at most"
    return "\n".join([f"{heading(entry)}: {entry.verdict} ({alarm})", *table(rows)])


def _states(entry: Summary) -> str:
    if entry.states is None:
        return "not explored, since that would run the hooks" if entry.hooks else "not explored"
    return f"{entry.states:,}" if entry.complete else f"more than {entry.states:,}; the likeliest were checked"


@row.register
def _(entry: Summary) -> dict[str, str]:
    return {"kind": "Markov" if entry.markov else "semi-Markov", "states": _states(entry)}


@describe.register
def _(entry: Summary) -> str:
    rows = [
        ("mission time", "none" if entry.time is None else f"{entry.time:g}"),
        ("state variables", f"{entry.variables:,}"),
        ("rules", ", ".join(f"{count:,} {timing}" for timing, count in entry.rules.items() if count) or "none"),
        ("reachable states", _states(entry)),
        *shares("deaths", [(name, "") for name in entry.deaths]),
        *shares("prunes", [(name, "") for name in entry.prunes]),
        ("statistics", ", ".join(entry.statistics)),
        ("hooks", ", ".join(entry.hooks)),
        ("rewards", ", ".join(entry.rewards or ())),
        *shares("generated from", [(line, "") for line in entry.dependencies or ()], 40),
        *shares("dependent sets", [(f"{len(names)}:", ", ".join(names)[:100]) for names in entry.sets or ()], 12),
    ]
    kind = "a Markov model" if entry.markov else "a semi-Markov model, known between bounds"
    if entry.rules.keys() & set(KINDS):
        kind = "a model with clocks whose ages matter"
    return "\n".join([kind, *table(line for line in rows if line[1])])


@describe.register
def _(entry: SystemSummary) -> str:
    rows = [
        ("mission time", "none" if entry.time is None else f"{entry.time:g}"),
        ("components", f"{entry.components:,}: " + ", ".join(f"{count:,} {law}" for law, count in entry.laws.items())),
        (
            "gates",
            f"{entry.gates:,}, once simplified" if entry.gates else "none: it is a network",
        ),
    ]
    return "\n".join([f"{entry.top}: a {'' if entry.coherent else 'non-'}coherent system", *table(rows)])


def _worsening(label: str, shapes: Sequence[Shape], measure: str) -> list[tuple[str, str]]:
    lines = [["lost", "denseness", "diameter", "distance", "link cut", "node cut", measure]]
    for own in shapes:
        figures = own.denseness, own.diameter, own.mean_distance, own.link_connectivity, own.node_connectivity
        cells = ["-" if x is None else f"{x:.4g}" for x in figures]
        lines.append([own.lost[-1], *cells, span(*own.interval) if own.interval else "-"])
    return shares(label, lines, 20) if shapes else []


@describe.register
def _(entry: NetworkSummary) -> str:
    own = entry.intact
    rows = [
        ("size", f"{own.nodes:,} nodes, {own.links:,} links, denseness {own.denseness:.3g}"),
        ("degree", f"{own.least_degree} to {own.greatest_degree}, mean {own.mean_degree:.3g}"),
        ("distance", f"diameter {own.diameter}, mean {own.mean_distance:.4g}"),
        ("connectivity", f"{own.link_connectivity} by links, {own.node_connectivity or 'no cut'} by nodes"),
        *([(heading(entry), span(*own.interval))] if own.interval else []),
        *shares("likeliest cuts", [(figure(cut.probability, 3), " & ".join(cut.components)) for cut in entry.cuts]),
        *shares("critical links", [(percent(share), name) for name, share in entry.importance.items()]),
        *_worsening("worst link faults", entry.link_faults, entry.measure),
        *_worsening("worst node faults", entry.node_faults, entry.measure),
    ]
    return "\n".join([f"{entry.problem} network", *table(rows)])


@describe.register
def _(entry: Converted) -> str:
    return f"wrote {entry.path}"
