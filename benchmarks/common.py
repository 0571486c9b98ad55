"""Timing and printing for the benchmarks. Run one at a time, on an otherwise idle machine."""

import compileall
import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from launcher import measure

EXAMPLES = Path(__file__).resolve().parent.parent / "surebound" / "examples"

for package in ("surebound", "sysmodel", "mc", "exact", "validation"):  # as installing them does
    compileall.compile_dir(EXAMPLES.parents[1] / package, quiet=1)


def best_of(repeats: int, work: Callable[[], object]) -> float:
    """The least time of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


class Finished(NamedTuple):
    seconds: float
    megabytes: float
    results: list[dict[str, Any]]


def command(*arguments: object, **environment: str) -> Finished:
    """Run the command line in a process of its own."""
    run = measure([sys.executable, "-m", "surebound", *map(str, arguments), "--json"], env=os.environ | environment)
    return Finished(run.seconds, run.megabytes, json.loads(run.output)["results"] if run.output else [])


def show(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, a row at a time."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(f'{x:.3g}' if isinstance(x, float) else str(x) for x in row)} |", flush=True)
