"""The default method beside fixed biasing and Storm, its coverage, and how it scales.

python benchmarks/tuning.py speed|coverage|storm CASES.csv
python benchmarks/tuning.py scaling

CASES.csv has the columns command, model, low and high; its `estimate` rows name models beside it.
"""

import csv
import math
import statistics
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from common import EXAMPLES, TINY, command, installed, show, sized
from families import LARGE
from storm import storm_unreliability

import surebound
from surebound.inputs.models import source_of
from sysmodel.writers.prism import write_prism

Known = tuple[Path, float, float]
BASELINE_SECONDS, STORM_SECONDS, SEEDS = 3.0, 15.0, sized(200, 2)


def known(table: str) -> list[Known]:
    rows = [row for row in csv.DictReader(Path(table).read_text().splitlines()) if row["command"] == "estimate"]
    found = [(Path(table).parent / row["model"], float(row["low"]), float(row["high"])) for row in rows]
    return [*found, (EXAMPLES / "space_cube.ast", 7.2641e-4, 7.2655e-4)]


def baseline(path: Path, truth: float) -> tuple[float, str]:
    """Fixed biasing's time to 1%, and how that is known."""
    run = surebound.estimate(path, method="fixed-bias", seed=1, max_seconds=BASELINE_SECONDS)
    if run.status == "converged":
        return run.seconds, ""
    # If it has seen only a share s of the answer, the rest comes in weights that it has not met, so its error
    # is at least about 1 - s.
    seen = min(run.estimate / truth, 1.0)
    error = max(min(run.rel_error or 1.0, 1.0) * seen, 1 - seen if seen < 0.5 else 0.0)
    return run.seconds * (error / 0.01) ** 2, "about " if run.status == "budget" else "over "


def rarer(path: Path) -> dict[str, float]:
    """The model's failure rates, over 1,000."""
    values = source_of(path).models({})[0].parameters
    return {name: value / 1000 for name, value in values.items() if 0 < value < 0.006 and name not in ("MEAN", "SD")}


def speed(models: list[Known]) -> None:
    ratios = []

    def rows() -> Iterator[tuple[object, ...]]:
        for path, low, _ in models:
            megabytes = command("estimate", path, "--seed", 1).megabytes
            own, rare = (
                min((surebound.estimate(path, seed=1, set=s) for _ in range(2)), key=lambda run: run.seconds)
                for s in ({}, rarer(path))
            )
            assert own.status == rare.status == "converged"
            seconds, mark = baseline(path, low)
            ratios.append(seconds / own.seconds)
            yield path.stem, own.method, own.seconds, rare.seconds, round(megabytes), f"{mark}{seconds:.2g}", ratios[-1]
        yield "geometric mean", *[""] * 5, statistics.geometric_mean(ratios)

    show(["model", "method", "s to 1%", "rates / 1,000", "MB", "fixed-bias, s", "ratio"], rows())


def coverage(models: list[Known]) -> None:
    def row(path: Path, low: float, high: float) -> tuple[object, ...]:
        model = surebound.load(path)
        runs = [surebound.estimate(model, seed=seed, rel_error=0.05) for seed in range(SEEDS)]
        held = sum(run.interval[0] <= high and low <= run.interval[1] for run in runs)
        return path.stem, f"{held / SEEDS:.1%}", sum(run.status != "converged" for run in runs)

    show(["model", f"coverage over {SEEDS} seeds", "not converged"], (row(*model) for model in models))


def storm(models: list[Known]) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for path, low, high in models:
            model = source_of(path).models({})[0]
            if model.markov and not model.hooked:
                ours, theirs = (
                    command("estimate", path, "--seed", 1),
                    storm_unreliability(write_prism(model), model.time, STORM_SECONDS),
                )
                errors = [
                    abs(x * 2 / (low + high) - 1)
                    for x in (ours.results[0]["estimate"], theirs.value if theirs else math.nan)
                ]
                yield (
                    path.stem,
                    ours.seconds,
                    errors[0],
                    *(
                        (theirs.seconds, errors[1])
                        if theirs
                        else (f"over {STORM_SECONDS:g}" if installed("stormpy") else "", "")
                    ),
                )

    show(["model", "surebound, s", "its error", "Storm, s", "its error"], rows())


def scaling() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, triads = Path(folder, "m.ast"), LARGE["200 triads, 3 lost"]

        def per_path(count: int) -> float:
            model = replace(triads, count=count).write(path)
            more = sized(6e5, 1e3)
            few, many = (
                surebound.estimate(model, method="projected", seed=1, replications=n).seconds for n in (1e4, 1e4 + more)
            )
            return (many - few) / more * 1e6

        show(["triads", "microseconds a path"], ((count, per_path(count)) for count in sized((20, 200), (5,))))

        def rows() -> Iterator[tuple[object, ...]]:
            for name, groups in sized(LARGE, {"5 triads, 3 lost": replace(triads, count=5)}).items():
                run, truth = surebound.estimate(groups.write(path), seed=1, max_seconds=30), groups.answer()
                yield name, truth, run.seconds, f"{run.estimate / truth:.3f} ± {run.rel_error:.3f}", run.status

        show(["model", "answer", "seconds", "estimate over answer", "status"], rows())


if __name__ == "__main__":
    parts = {"speed": speed, "coverage": coverage, "storm": storm}
    if TINY:
        answer = surebound.exact(EXAMPLES / "triad.ast").value
        for part in parts.values():
            part([(EXAMPLES / "triad.ast", answer, answer)])
        scaling()
    elif sys.argv[1] == "scaling":
        scaling()
    else:
        parts[sys.argv[1]](known(sys.argv[2]))
