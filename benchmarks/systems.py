"""Fault trees beside SCRAM, and the cost of a time grid.

python benchmarks/systems.py TREE.xml... ARCHITECTURE.pms...
"""

import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

from common import EXAMPLES, TINY, best_of, command, fault_tree, installed, show
from launcher import measure

import surebound

PATIENCE = 25.0


def scram(tree: str) -> tuple[float, float] | None:
    """The whole command's time, and its answer."""
    if not installed("scram"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out.xml")
        run = measure(["scram", "--bdd", "--probability", "true", "-l", "1", "-o", str(out), tree], PATIENCE)
        if run.status != 0:
            return None
        return run.seconds, float(re.findall(r'<sum-of-products [^>]*probability="([^"]+)"', out.read_text())[0])


def trees(paths: list[str]) -> None:
    ratios, unsolved = {}, []
    surebound.exact(EXAMPLES / "cooling.toml")
    for path in paths:
        if (theirs := scram(path)) is None:
            unsolved.append(path)
            continue
        began = time.perf_counter()
        value = surebound.exact(path).value
        ratios[Path(path).stem] = (time.perf_counter() - began) / theirs[0]
        assert abs(value / theirs[1] - 1) < 1e-5, path
    if ratios:
        ends = (f"{name} {ratios[name]:.2g}" for name in (min(ratios, key=ratios.get), max(ratios, key=ratios.get)))
        row = (len(ratios), statistics.geometric_mean(ratios.values()), *ends)
        show(["trees", "our time over SCRAM's, geometric mean", "best", "worst"], [row])
    runs = ((Path(path).stem, command("estimate", path, "--seed", 1)) for path in unsolved)
    show(
        [
            f"no answer from SCRAM in {PATIENCE:g} s" if installed("scram") else "tree",
            "estimate",
            "error",
            "status",
            "seconds",
        ],
        (
            (name, *(run.results[0][key] for key in ("estimate", "rel_error", "status")), run.seconds)
            for name, run in runs
        ),
    )


def architectures(paths: list[str]) -> None:
    def row(path: str) -> tuple[object, ...]:
        one, many = (best_of(3, lambda t=t: command("exact", path, "--time", t)) for t in ("1000", "1:1000:1000"))
        return Path(path).name, one, many

    show(["whole `exact` command", "one time, s", "1,000 times, s"], map(row, [str(EXAMPLES / "cooling.toml"), *paths]))


if __name__ == "__main__":
    given = [str(fault_tree())] if TINY else sys.argv[1:]
    architectures([path for path in given if path.endswith(".pms")])
    if found := [path for path in given if path.endswith(".xml")]:
        trees(found)
