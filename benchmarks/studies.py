"""What a sweep costs beyond its sampling, and what a cluster gains. Needs the `cluster` extra."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from common import EXAMPLES, SCRATCH, best_of, command, installed, show, sized
from families import LARGE

import surebound
from mc.statistics.stopping import Run
from mc.statistics.tally import Tallies

STUDIES = (SCRATCH / f"{i}.study" for i in itertools.count())
DISKS = replace(LARGE["60 repairable disk groups, five years"], count=4).write(SCRATCH / "disks.ast")
TRIADS = replace(LARGE["200 triads, 3 lost"], count=30).write(SCRATCH / "triads.ast")


def overhead(name: str, model: Path, points: int, rel_error: float) -> tuple[object, ...]:
    sampling, real = [], Run.extend

    def timed(run: Run, total: int) -> bool:
        began = time.perf_counter()
        finished = real(run, total)
        sampling.append(time.perf_counter() - began)
        return finished

    options, rates = {"seed": 1, "rel_error": rel_error}, [1e-5 * (1 + i / points) for i in range(points)]
    surebound.estimate(model, **options)
    apart = best_of(1, lambda: [surebound.estimate(model, set={"RATE": rate}, **options) for rate in rates[::4]]) * 4
    Run.extend = timed
    whole = best_of(1, lambda: surebound.sweep(model, vary={"RATE": rates}, out=next(STUDIES), **options))
    Run.extend = real
    return name, points, f"{rel_error:.1%}", whole, whole / sum(sampling), whole / apart


def exact() -> Iterator[tuple[object, ...]]:
    model = EXAMPLES / "cooling.toml"
    runs = {"one solve": command("exact", model)}
    for count in sized((1000, 10_000), (4,)):
        vary = f"pump_rate=1e-6:1e-4:{count}"
        runs[f"{count:,} points"] = command("sweep", model, "--engine", "exact", "--vary", vary, "--out", next(STUDIES))
    return ((name, run.seconds, round(run.megabytes)) for name, run in runs.items())


def cluster() -> None:
    from distributed import Client, LocalCluster

    def seconds(paths: float, **options: object) -> float:
        return best_of(2, lambda: surebound.estimate(DISKS, seed=1, replications=paths, **options))

    local = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with local, Client(local) as client:
        paths, tasks = sized((2e6, 500), (1e4, 5))
        threads, workers = seconds(paths, workers=2), seconds(paths, scheduler=local.scheduler_address)
        task = best_of(2, lambda: client.gather(client.map(abs, range(tasks), pure=False))) / tasks
    show(
        ["two threads, s", "two Dask workers, s", "ratio", "an empty task, ms"],
        [(threads, workers, threads / workers, task * 1e3)],
    )


def merging() -> None:
    part = Tallies.empty(1, 3, 10)
    show(["merging a block, ms"], [(best_of(3, lambda: sum([part] * 1000, part)),)])


if __name__ == "__main__":
    show(["exact sweep, whole command", "seconds", "MB"], exact())
    sweeps = [
        ("4 disk groups", DISKS, 100, 0.01),
        ("4 disk groups", DISKS, 100, 0.004),
        ("30 triads", TRIADS, 16, 0.01),
    ]
    header = ["model", "points", "precision", "seconds", "over its sampling alone", "over separate runs"]
    show(header, itertools.starmap(overhead, sized(sweeps, [("4 disk groups", DISKS, 4, 0.1)])))
    if installed("distributed"):
        cluster()
    merging()
