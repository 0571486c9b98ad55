"""Dynamic fault trees beside Storm, and Web(4, 7). Usage: galileo.py FOLDER, which holds cases.csv and .dft files."""

import csv
import os
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

from common import EXAMPLES, SCRATCH, TINY, best_of, command, installed, show, sized
from launcher import measure

import surebound
from sysmodel import cache
from sysmodel.compile import jit

STORM = """
import sys, time, stormpy, stormpy.dft as D
def solve():
    began, settings = time.perf_counter(), D.DftEnvironment()
    settings.analysis_environment.use_modularisation = True
    tree = D.prepare_for_analysis(D.load_dft_galileo_file(sys.argv[1]))
    D.analyze_dft(tree, stormpy.parse_properties(f'Pmin=? [F<={sys.argv[2]} "failed"]'), environment=settings)
    return time.perf_counter() - began
print(solve())
"""


def storm(path: Path, mission: float) -> tuple[float, float]:
    """Seconds to read and solve, and for the whole process."""
    run = measure([sys.executable, "-c", STORM, str(path), str(mission)])
    return run.number(), run.seconds


def ours(path: Path, mission: float) -> tuple[float, float]:
    """The same. Kernels are loaded, but the tree's own code is compiled afresh."""

    def solve() -> None:
        jit.load.cache_clear()
        with tempfile.TemporaryDirectory() as folder:
            cache.cache_folder = lambda: Path(folder)
            surebound.exact(path, time=mission)

    return best_of(2, solve), command("exact", path, "--time", mission).seconds


def exact(folder: Path) -> None:
    with (folder / "cases.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["command"] == "exact"]
    cases = [(folder / row["model"], float(row["options"].split()[-1])) for row in rows]
    if not installed("stormpy"):
        means = map(geometric_mean, zip(*(ours(*case) for case in cases), strict=True))
        show(["cases", "solve, s", "process, s"], [(len(cases), *means)])
        return
    times = [(*ours(*case), *storm(*case)) for case in cases]
    kinds = {"all": times, "where Storm takes over 0.1 s": [row for row in times if row[2] > 0.1]}
    show(
        ["exact", "cases", "solve, s", "Storm, s", "ratio", "process, s", "Storm, s", "ratio"],
        (
            (name, len(own), a, c, a / c, b, d, b / d)
            for name, own in kinds.items()
            if own
            for a, b, c, d in [map(geometric_mean, zip(*own, strict=True))]
        ),
    )


def estimates(folder: Path) -> None:
    named = [("qvbs/mcs.1-1-14-false.dft", 0.001), ("qvbs/mcs.1-1-14-false.dft", 1), ("qvbs/hecs.false-3-2.dft", 1)]
    named = sized(named, [])
    runs = {}
    for name, mission in [*((os.path.relpath(path, folder), 1) for path in sorted(folder.rglob("*.dft"))), *named]:
        runs[name, mission] = surebound.estimate(folder / name, time=mission, seed=1)[0]
    slowest = sorted(runs, key=lambda key: -runs[key].seconds)[:3]
    short = [key for key, run in runs.items() if run.status != "converged"]
    print(f"\n{len(runs) - len(short)} of {len(runs)} estimates reached 1%")
    shown = dict.fromkeys([*named, *slowest, *short])
    show(
        ["tree", "T", "estimate", "status", "s"],
        ((*k, runs[k].estimate, runs[k].status, runs[k].seconds) for k in shown),
    )


def whole_commands(folder: Path) -> None:
    commands = {
        "exact, one component": ("exact", folder / sized("storm/or.dft", "pumps.dft"), "--time", 1),
        "exact, Web(4, 7)": ("exact", EXAMPLES / "web.toml", "--measure", "steady-unavailability"),
    }
    repeats = range(sized(3, 1))
    show(["command", "s"], ((name, min(command(*own).seconds for _ in repeats)) for name, own in commands.items()))


def tiny_folder() -> Path:
    shutil.copy(EXAMPLES / "pumps.dft", SCRATCH)
    (SCRATCH / "cases.csv").write_text("command,model,options\nexact,pumps.dft,--time 1\n")
    return SCRATCH


if __name__ == "__main__":
    given = tiny_folder() if TINY else Path(sys.argv[1])
    for part in (exact, estimates, whole_commands):
        part(given)
