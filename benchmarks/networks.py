"""Networks beside Graphillion, and the sampler on large ones. Usage: networks.py FOLDER, which holds cases.csv."""

import csv
import math
import shlex
from argparse import ArgumentParser
from functools import partial
from pathlib import Path
from statistics import fmean

from common import EXAMPLES, SCRATCH, TINY, best_of, command, installed, show, sized

import surebound
from mc.options import Options
from mc.paths.explored.graph import Explorer
from mc.paths.explored.methods import Goal, new_sampler
from mc.paths.explored.zero_variance import steer
from mc.statistics.streams import stream_key
from surebound.inputs.models import source_of
from sysmodel.compile.program import Program


def peer(model: surebound.Model, failure: float) -> float:
    """Graphillion's time from a graph in memory, with its default order and parallel links merged beforehand."""
    if not installed("graphillion"):
        return math.nan
    import graphillion

    network, down = source_of(model).design.events["network"], {}
    for link in network.links:
        if link.a != link.b:
            pair = tuple(sorted(link[:2]))
            down[pair] = down.get(pair, 1.0) * failure
    up = {pair: 1 - chance for pair, chance in down.items()}

    def solve() -> None:
        graphillion.GraphSet.set_universe(list(up))
        graphillion.GraphSet.reliability(up, network.ends[1])

    return best_of(3, solve)


def exact(folder: Path) -> None:
    with (folder / "cases.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["command"] == "exact"]
    times = []
    for row in rows:
        _, failure, _, terminals = shlex.split(row["options"])
        model = surebound.load(folder / row["model"], link_failure=float(failure), terminals=terminals)
        times.append(
            (f"{row['model']} {terminals}", best_of(3, partial(surebound.exact, model)), peer(model, float(failure)))
        )
    means = [math.exp(fmean(math.log(own[i]) for own in times)) for i in (1, 2)]
    shown = [
        *sorted(times, key=lambda own: own[1] / own[2])[:: len(times) - 1],
        (f"geometric mean of {len(times)}", *means),
    ]
    show(["exact", "s", "Graphillion, s", "ratio"], ((name, a, b, a / b) for name, a, b in shown))


def large(folder: Path) -> None:
    def line(name: str, terminals: str, failure: float) -> tuple[object, ...]:
        done = command("estimate", folder / name, "--terminals", terminals, "--link-failure", failure, "--seed", 1)
        return name, terminals, failure, done.results[0]["estimate"], done.results[0]["status"], done.seconds

    problems = [("Kdl.gml", "all"), ("Kdl.gml", "0,753"), ("grid30.csv", "0,899"), ("grid30.csv", "all")]
    problems, failures = sized((problems, (1e-2, 1e-6)), ([("grid3.csv", "0,8")], (1e-6,)))
    rows = (line(*problem, failure) for problem in problems for failure in failures)
    show(["estimate to 1%", "terminals", "q", "answer", "status", "whole command, s"], rows)


def scaling() -> None:
    counts = 2**13, sized(2**19, 2**14)

    def line(side: int) -> tuple[object, ...]:
        model = surebound.load(f"mesh:{side}x{side}", terminals=[0, side * side - 1], link_failure=1e-6)
        few, many = (
            best_of(2, lambda n=n: surebound.estimate(model, replications=n, seed=1, workers=1)) for n in counts
        )
        links, each = 2 * side * (side - 1), (many - few) / (counts[1] - counts[0])
        return links, each * 1e6, each / links * 1e9

    show(["links", "microseconds a sample", "nanoseconds a link"], map(line, sized((15, 30, 60, 120), (4,))))


def coverage(folder: Path) -> None:
    seeds = sized(200, 2)

    def line(name: str, terminals: str, failure: float) -> tuple[object, ...]:
        model = surebound.load(folder / name, terminals=terminals, link_failure=failure)
        truth = surebound.exact(model).value
        runs = (surebound.estimate(model, seed=seed, rel_error=0.02).interval for seed in range(seeds))
        return name, terminals, failure, f"{sum(low <= truth <= high for low, high in runs) * 100 / seeds:g}%"

    problems = [("dodecahedron.csv", "0,15", 0.1), ("grid7.csv", "0,48", 1e-6), ("Surfnet.graphml", "21,40", 1e-3)]
    problems = sized([*problems, ("Abilene.graphml", "all", 1e-3)], [("grid3.csv", "0,8", 1e-3)])
    show(["network", "terminals", "q", f"coverage of {seeds}"], (line(*problem) for problem in problems))


def routing() -> None:
    """Paths are timed alone, on one thread, with a mission so long that each runs to its death."""

    def line(dimensions: int) -> tuple[object, ...]:
        (model,) = source_of(EXAMPLES / "hypercube_routing.ast").models({"DIM": dimensions})
        explorer = Explorer(Program(model), 3e4)
        paths = 10 if TINY else 1000 // 6 ** (dimensions - 6)
        rates = []
        explorer.grow(1)
        for period in (1, 100):
            options, block = Options(1, death_check=period), (stream_key(1, 0, 0), 0, paths)
            work = new_sampler("fixed-bias", explorer, steer(explorer), Goal(3e4), options).new_worker()
            rates.append(paths / best_of(2, partial(work, block)))
        return dimensions, *rates, rates[1] / rates[0]

    show(
        ["dimensions", "paths a second, constant check", "every 100 steps", "ratio"], map(line, sized((6, 7, 8), (4,)))
    )


def tiny_folder() -> Path:
    links = [f"{a},{b}" for a in range(9) for b in (a + 1, a + 3) if b < 9 and (b == a + 3 or b % 3)]
    (SCRATCH / "grid3.csv").write_text("\n".join(["source,target", *links, ""]))
    cases = [f'exact,grid3.csv,"--link-failure 0.01 --terminals {terminals}"' for terminals in ("0,8", "all")]
    (SCRATCH / "cases.csv").write_text("\n".join(["command,model,options", *cases, ""]))
    return SCRATCH


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=["exact", "large", "scaling", "coverage", "routing"])
    given = parser.parse_args([str(tiny_folder())] if TINY else None)
    parts = {
        "exact": exact,
        "large": large,
        "coverage": coverage,
        "scaling": lambda _: scaling(),
        "routing": lambda _: routing(),
    }
    for part in given.parts:
        parts[part](given.folder)
