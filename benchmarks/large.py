"""Models too large to explore: how often each method is right, the coverage of intervals, and the cost of a step.

python benchmarks/large.py draw FOLDER COUNT              writes models of each kind in tests/support/large_models.py
python benchmarks/large.py tally CASES.csv SECONDS TOOL...   auto, fixed-bias or storm
python benchmarks/large.py coverage CASES.csv SEEDS MODEL...
python benchmarks/large.py steps

CASES.csv has the columns model, options, low and high. The true value lies between the last two.
"""

import csv
import shlex
import statistics
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from common import SCRATCH, best_of, command, show, sized
from storm import storm_value

import surebound
from surebound.inputs.cases import cases
from surebound.inputs.models import source_of
from sysmodel.systems.system import System
from sysmodel.writers.prism import write_prism

PRECISION = sized(0.02, 0.2)
QUESTIONS = {
    "unreliability": 'P=? [F<={time} "failed"]',
    "unavailability": 'P=? [F[{time},{time}] "failed"]',
    "steady-unavailability": 'S=? ["failed"]',
    "mttf": 'T=? [F "failed"]',
}
POOL = """TIME = 1E5; SPACE = (D: ARRAY[1..{units}] OF 0..1, K: 0..{units}); START = ({units} OF 0, 0);
DEATHIF {down} >= 25;
FOR I IN [1..{units}]
  IF D[I] = 0 TRANTO D[I] = 1, K++ BY 0.03 / {units};
  IF D[I] = 1 TRANTO D[I] = 0, K-- BY 0.1 * MIN({down}, 3) / {down};
ENDFOR;"""
POOL_STEPS = 2 * 0.03 * 1e5  # on a path, to within 1%


class Row(NamedTuple):
    path: Path
    options: list[str]
    low: float
    high: float

    def option(self, flag: str) -> str | None:
        return self.options[self.options.index(flag) + 1] if flag in self.options else None

    @property
    def asked(self) -> dict:
        time = self.option("--time")
        return {"measure": self.option("--measure") or "unreliability", "time": time and float(time)}


def rows_of(table: str) -> list[Row]:
    listed = csv.DictReader(Path(table).read_text().splitlines())
    folder = Path(table).parent
    return [Row(folder / r["model"], shlex.split(r["options"]), float(r["low"]), float(r["high"])) for r in listed]


def draw(folder: str, count: str) -> None:
    sys.path.append(str(Path(__file__).resolve().parent.parent / "tests" / "support"))
    import large_models

    Path(folder).mkdir(exist_ok=True)
    lines = ["command,model,options,result,low,high"]
    for kind in sized(large_models.KINDS, large_models.KINDS[:1]):
        for seed in range(100, 100 + int(count)):
            drawn, name = large_models.draw(kind, seed), f"{kind.__name__}_{seed}.ast"
            Path(folder, name).write_text(drawn.text)
            lines.append(f"estimate,{name},--measure {drawn.measure},,{drawn.truth * 0.9995},{drawn.truth * 1.0005}")
    Path(folder, "cases.csv").write_text("\n".join(lines) + "\n")


def by_sampling(row: Row, seconds: float, method: str) -> tuple[str, float]:
    """Wrong is an interval that the tool stood by, and that misses by more than its own half-width or the precision."""
    options = ["--method", method, "--max-seconds", seconds, "--rel-error", PRECISION, "--seed", 1]
    run = command("estimate", row.path, *row.options, *options)
    found = run.results[0] if run.results else {"status": "refused"}
    if found["status"] not in ("converged", "budget") or found["estimate"] is None:
        return "no answer", run.seconds
    low, high = found["interval"]
    margin = max(PRECISION * row.high, (high - low) / 2)
    if low - margin > row.high or high + margin < row.low:
        return "wrong", run.seconds
    return "right" if found["status"] == "converged" else "no answer", run.seconds


def is_chain(row: Row) -> bool:
    """A tree of fixed probabilities is no question for a model checker, so a tally with Storm leaves it out."""
    return not isinstance(source_of(row.path).models({})[0], System)


def by_storm(row: Row, seconds: float) -> tuple[str, float]:
    (case,) = cases(source_of(row.path), row.asked["time"], None, row.asked["measure"], as_rules=True)
    try:
        solved = storm_value(write_prism(case.model), QUESTIONS[case.measure].format(time=case.time), seconds)
    except RuntimeError:
        solved = None
    if solved is None:
        return "no answer", seconds
    return "right" if abs(solved.value / row.high - 1) < PRECISION else "wrong", solved.seconds


def tally(table: str, seconds: str, *tools: str) -> None:
    def line(tool: str) -> tuple[object, ...]:
        found = []
        for row in rows_of(table):
            if "storm" in tools and not is_chain(row):
                continue
            found.append(by_storm(row, float(seconds)) if tool == "storm" else by_sampling(row, float(seconds), tool))
            print(tool, row.path.name, found[-1][0], f"{found[-1][1]:.1f} s", file=sys.stderr, flush=True)
        counts, times = Counter(verdict for verdict, _ in found), [time for _, time in found]
        return tool, counts["right"], counts["no answer"], counts["wrong"], statistics.median(times), max(times)

    show(["tool", "right", "no answer", "wrong", "median, s", "slowest, s"], map(line, tools))


def coverage(table: str, seeds: str, *names: str) -> None:
    def line(row: Row) -> tuple[object, ...]:
        model, truth = surebound.load(row.path), (row.low + row.high) / 2
        runs = [surebound.estimate(model, seed=seed, rel_error=PRECISION, **row.asked) for seed in range(int(seeds))]
        held = [run.interval[0] <= truth <= run.interval[1] for run in runs if run.status == "converged"]
        return row.path.name, row.asked["measure"], len(held), sum(held)

    chosen = (next(row for row in rows_of(table) if row.path.name == name) for name in names)
    show(["model", "measure", "converged", "covered"], map(line, chosen))


def steps(paths: str = "512") -> None:
    def lines() -> Iterator[tuple[object, ...]]:
        for down in ("K", "SUM(D)"):
            few, many = (nanoseconds(down, units) for units in sized((30, 300), (30, 31)))
            yield down, few, many, many / few

    def nanoseconds(down: str, units: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "m.ast")).write_text(POOL.format(units=units, down=down))
            model = surebound.load(path)

        def seconds(count: int) -> float:
            return best_of(3, lambda: surebound.estimate(model, method="crude", replications=count, workers=1, seed=1))

        return (seconds(3 * int(paths)) - seconds(int(paths))) / (2 * int(paths) * POOL_STEPS) * 1e9

    show(["the count is", "ns a plain step, 30 units", "300 units", "ratio"], lines())


def tiny() -> None:
    draw(str(SCRATCH), "1")
    table = str(SCRATCH / "cases.csv")
    tally(table, "10", "auto", "storm")
    coverage(table, "1", rows_of(table)[0].path.name)
    steps("8")


if __name__ == "__main__":
    parts = {"draw": draw, "tally": tally, "coverage": coverage, "steps": steps, "tiny": tiny}
    part, *arguments = sized(sys.argv[1:], ["tiny"])
    parts[part](*arguments)
