"""PRISM files beside Storm.

python benchmarks/prism.py cluster CLUSTER.prism    the workstation cluster of the PRISM benchmark suite
python benchmarks/prism.py converted                Storm solves what `convert` writes
"""

import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import EXAMPLES, SCRATCH, TINY, command, installed, show, sized
from storm import storm_value

import surebound

STORM_SECONDS, SEEDS = 60.0, sized(11, 1)
QUESTIONS = {
    "unreliability": 'P=? [F<={time} "failed"]',
    "unavailability": 'P=? [F[{time},{time}] "failed"]',
    "steady-unavailability": 'S=? ["failed"]',
    "mttf": 'T=? [F "failed"]',
    "reward": 'R{{"{reward}"}}=? [I={time}]',
    "accumulated-reward": 'R{{"{reward}"}}=? [C<={time}]',
    "steady-reward": 'R{{"{reward}"}}=? [S]',
    "reward-to-failure": 'R{{"{reward}"}}=? [F "failed"]',
}
CONVERTED = [
    ("triad.ast", "unreliability", None),
    ("pumps.dft", "unreliability", None),
    ("web.toml", "unreliability", None),
    ("shared_load.ast", "unreliability", None),
    ("mirrors.prism", "unavailability", None),
    ("mirrors.prism", "steady-unavailability", None),
    ("mirrors.prism", "mttf", None),
    ("mirrors.prism", "reward", "sites"),
    ("mirrors.prism", "accumulated-reward", "repairs"),
    ("mirrors.prism", "steady-reward", "repairs"),
    ("mirrors.prism", "reward-to-failure", "sites"),
]
# Stands in for the cluster in a tiny run, with the same constant and label.
TINY_CLUSTER = """ctmc
const int N;
module stations
  down : [0..N];
  [] down < N -> (N - down) / 500 : (down' = down + 1);
  [] down > 0 -> 1 : (down' = down - 1);
endmodule
label "minimum" = down < 3;
"""


def cluster(path: str) -> Iterator[tuple[object, ...]]:
    """The two take turns, so that both meet the same load. Once Storm runs out of time it is not tried again."""
    for size, time in sized([(128, 10), (512, 10), (128, 2000)], [(4, 10)]):
        asked = ("estimate", path, "--failure", '!"minimum"', "--set", f"N={size}", "--time", time)
        question = Path(path).read_text(), f'P=? [F<={time} !"minimum"]', STORM_SECONDS, f"N={size}"
        runs, solved = [], []
        for seed in range(SEEDS):
            runs.append(command(*asked, "--seed", seed))
            if len(solved) == seed and (theirs := storm_value(*question)):
                solved.append(theirs)
        ours, found = statistics.median(run.seconds for run in runs), runs[0].results[0]
        statuses = ", ".join({run.results[0]["status"] for run in runs})
        peer: tuple[object, ...] = "", f"over {STORM_SECONDS:g}" if installed("stormpy") else "", ""
        if ratios := sorted(other.seconds / own.seconds for own, other in zip(runs, solved, strict=False)):
            spread = f"{statistics.median(ratios):.1f} ({ratios[0]:.1f} to {ratios[-1]:.1f})"
            peer = solved[0].value, statistics.median(other.seconds for other in solved), spread
        yield size, time, f"{found['estimate']:.4g} ± {found['rel_error']:.2%}", statuses, ours, *peer


def converted(time: float = 100.0) -> Iterator[tuple[object, ...]]:
    with tempfile.TemporaryDirectory() as folder:
        for name, measure, reward in CONVERTED:
            settings = {"wear": 5e-3} if name == "mirrors.prism" else {}  # Storm's iterations stall on a stiffer one
            surebound.convert(EXAMPLES / name, out := Path(folder, "m.prism"), set=settings, force=True)
            ours = surebound.exact(EXAMPLES / name, set=settings, time=time, measure=measure, reward=reward).value
            theirs = storm_value(out.read_text(), QUESTIONS[measure].format(time=time, reward=reward), STORM_SECONDS)
            yield name, measure, ours, abs(theirs.value / ours - 1) if theirs else "no answer"


if __name__ == "__main__":
    if TINY:
        (SCRATCH / "cluster.prism").write_text(TINY_CLUSTER)
    if TINY or sys.argv[1] == "cluster":
        path = str(SCRATCH / "cluster.prism") if TINY else sys.argv[2]
        show(["N", "T", "estimate", "status", "s", "Storm", "Storm, s", "ratio"], cluster(path))
    if TINY or sys.argv[1] != "cluster":
        show(["model", "measure", "exact", "Storm's relative difference"], converted())
