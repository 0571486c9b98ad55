"""Writes a chain state by state: as a SURE model, or as a sparse matrix."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sysmodel.writers.plain import comment

_FAST_ABOVE = 100.0  # a rate is written FAST if its product with the mission time is above this


class Listing(NamedTuple):
    """States are numbered from 1."""

    labels: Sequence[str]
    rates: Mapping[tuple[int, int], float]
    starts: Mapping[int, float]
    down: Sequence[int]
    pruned: Sequence[int]
    time: float | None


def _labels(listing: Listing) -> Iterator[str]:
    kinds = defaultdict(lambda: "up", dict.fromkeys(listing.down, "down") | dict.fromkeys(listing.pruned, "pruned"))
    return (f"{state} {kinds[state]}: {comment(label, most=None)}" for state, label in enumerate(listing.labels, 1))


def write_sure(listing: Listing) -> str:
    """In SURE a state with no exit has failed, so one that never will is given an exit of rate 0."""
    lines = [] if listing.time is None else [f"TIME = {listing.time!r};"]
    lines += [f"(* {line} *)" for line in _labels(listing)]
    for (source, target), rate in listing.rates.items():
        fast = "FAST " if rate * (listing.time or 1.0) > _FAST_ABOVE else ""
        lines.append(f"{source}, {target} = {fast}{rate!r};")
    ended = {*listing.down, *listing.pruned, *(source for source, _ in listing.rates)}
    spare = len(listing.labels) + 1
    lines += [f"{state}, {spare} = 0;" for state in range(1, spare) if state not in ended]
    if not listing.rates and ended:  # it starts failed, and SURE needs some transition
        lines += [f"{spare}, {state} = 0;" for state in sorted(ended)]
    if listing.pruned:
        lines.append(f"PRUNESTATES = ({', '.join(map(str, listing.pruned))});")
    chances = ", ".join(f"{state}: {chance!r}" for state, chance in listing.starts.items())
    lines.append(f"INITIAL_PROBS({chances});" if len(listing.starts) > 1 else f"START = {next(iter(listing.starts))};")
    return "\n".join([*lines, "RUN;", ""])


def write_matrix(listing: Listing) -> str:
    """The generator in the Matrix Market format, with the states and the start in its comments."""
    diagonal: dict[tuple[int, int], float] = defaultdict(float)
    for (source, _), rate in listing.rates.items():
        diagonal[source, source] -= rate
    entries = sorted({**listing.rates, **diagonal}.items())
    size = len(listing.labels)
    lines = ["%%MatrixMarket matrix coordinate real general", *(f"% state {line}" for line in _labels(listing))]
    lines += [f"% start {state} {chance!r}" for state, chance in listing.starts.items()]
    return "\n".join([*lines, f"{size} {size} {len(entries)}", *(f"{i} {j} {rate!r}" for (i, j), rate in entries), ""])
