"""Timing and printing for the benchmarks. Run one at a time, on an otherwise idle machine.

With BENCHMARK_TINY=1, each script needs no arguments, and runs all its parts on small models. Its figures then mean
nothing: that only shows that it still works.
"""

import compileall
import importlib.util
import itertools
import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from launcher import measure

EXAMPLES = Path(__file__).resolve().parent.parent / "surebound" / "examples"
TINY = os.environ.get("BENCHMARK_TINY") == "1"

_T = TypeVar("_T")
_SCRATCH = tempfile.TemporaryDirectory()
SCRATCH = Path(_SCRATCH.name)  # removed on exit

for package in ("surebound", "sysmodel", "mc", "exact", "validation"):  # as installing them does
    compileall.compile_dir(EXAMPLES.parents[1] / package, quiet=1)


def sized(full: _T, tiny: _T) -> _T:
    return tiny if TINY else full


@cache
def installed(peer: str) -> bool:
    """Whether a Python module or a program is there. If not, says so once."""
    found = bool(importlib.util.find_spec(peer) or shutil.which(peer))
    if not found:
        print(f"{peer} is not installed, so its figures are skipped", file=sys.stderr, flush=True)
    return found


def fault_tree() -> Path:
    """A small Open-PSA tree, for tiny runs."""
    events = [f'<basic-event name="e{i}"/>' for i in range(5)]
    pairs = [f"<and>{a}{b}</and>" for a, b in itertools.pairwise(events)]
    top = "".join(f'<gate name="g{i}"/>' for i in range(len(pairs)))
    formulas = {"top": f"<or>{top}</or>"} | {f"g{i}": pair for i, pair in enumerate(pairs)}
    gates = "".join(f'<define-gate name="{name}">{formula}</define-gate>' for name, formula in formulas.items())
    chances = "".join(f'<define-basic-event name="e{i}"><float value="0.001"/></define-basic-event>' for i in range(5))
    tree = f'<define-fault-tree name="line">{gates}</define-fault-tree>'
    (path := SCRATCH / "line.xml").write_text(f"<opsa-mef>{tree}<model-data>{chances}</model-data></opsa-mef>")
    return path


def best_of(repeats: int, work: Callable[[], object]) -> float:
    """The least time of several runs, in seconds."""
    times = []
    for _ in range(sized(repeats, 1)):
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
    if TINY and not run.output:
        raise RuntimeError(f"the command ended with status {run.status}:\n{run.errors}")
    return Finished(run.seconds, run.megabytes, json.loads(run.output)["results"] if run.output else [])


def show(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, a row at a time."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(f'{x:.3g}' if isinstance(x, float) else str(x) for x in row)} |", flush=True)
