"""The sampler's raw speed, its compile times and its memory. `--quick` leaves out the run of 1e8 paths."""

import random
import sys
from collections.abc import Iterator
from pathlib import Path

import cube_by_hand
from common import EXAMPLES, SCRATCH, best_of, command, show, sized

import surebound
from surebound.inputs.models import source_of
from sysmodel.compile import jit
from sysmodel.compile.program import Program
from sysmodel.rules.interpreter import Interpreter
from sysmodel.rules.model import RuleModel, Timing

PATHS = sized(2_000_000, 50_000)
PLAIN_PATHS = sized(20_000, 200)
INTERPRETED_PATHS = sized(500, 5)
RULES = sized(400, 10)


def product_rate(workers: int) -> float:
    """Paths a second, net of the fixed cost of exploring."""
    model = surebound.load(EXAMPLES / "space_cube.ast")

    def run(paths: int) -> None:
        surebound.estimate(model, method="fixed-bias", replications=paths, seed=1, workers=workers)

    return PATHS / (best_of(3, lambda: run(PATHS + 4096)) - best_of(3, lambda: run(4096)))


def interpreted_path(model: RuleModel) -> float:
    """One path of fixed biasing in plain Python, for any model with exponential rules: its algebraic upper bound."""
    state, weight, crossed = model.starts[0].state, 1.0, 0
    while not (here := Interpreter(model, state)).stop():
        exits = here.exits()
        slow, fast = ([exit for exit in exits if exit.rule.timing is timing] for timing in (Timing.SLOW, Timing.FAST))
        chosen = fast if fast and random.random() < 0.5 else slow
        rates = [exit.rate for exit in chosen]
        crossed += not fast
        weight *= 2 * sum(rates) / sum(exit.rate for exit in fast) if fast else sum(rates) * (model.time or 0) / crossed
        state = here.fire(random.choices(chosen, rates)[0].rule)
    return weight


def speed() -> Iterator[tuple[object, ...]]:
    by_hand, plain = cube_by_hand.build(compiled=True), cube_by_hand.build(compiled=False)
    assert abs(by_hand(PATHS) / 7.2648e-4 - 1) < sized(0.05, 0.5), "the baseline solves another model"
    hand_rate = PATHS / best_of(3, lambda: by_hand(PATHS))
    plain_rate = PLAIN_PATHS / best_of(3, lambda: plain(PLAIN_PATHS))
    one, two = product_rate(1), product_rate(2)
    model = source_of(EXAMPLES / "space_cube.ast").models({})[0]
    generic_rate = INTERPRETED_PATHS / best_of(3, lambda: [interpreted_path(model) for _ in range(INTERPRETED_PATHS)])
    for name, rate in (
        ("plain Python, reading the model and its hooks", generic_rate),
        ("plain Python, written for this model alone", plain_rate),
        ("Numba, written for this model alone", hand_rate),
    ):
        yield name, f"{rate:,.0f}", f"surebound on one thread is {one / rate:,.2f} times this"
    yield "surebound, one thread", f"{one:,.0f}", ""
    yield "surebound, two threads", f"{two:,.0f}", f"{two / one:.2f} times one thread"


def fresh_model(folder: Path) -> Path:
    """Unlike rules, drawn afresh so that no cache has seen them."""
    lines = ["LAMBDA = 1E-5; SPACE = (X: ARRAY[1..100] OF 0..9); START = (100 OF 0); DEATHIF SUM(X) > 3;"]
    for _ in range(RULES):
        a, b, c = random.sample(range(1, 101), 3)
        lines.append(
            f"IF X[{a}] < 9 AND X[{b}] <= X[{c}] TRANTO X[{a}]++ BY (9 - X[{b}]) * LAMBDA * {random.random()};"
        )
    (folder / "fresh.ast").write_text("\n".join(lines))
    return folder / "fresh.ast"


def compiling(folder: Path) -> Iterator[tuple[object, ...]]:
    cache = sized({"SUREBOUND_CACHE": str(folder / "cache")}, {})  # an empty one, unless the run must be short
    for name in sized(["triad.ast", "space_cube.ast"], ["triad.ast"]):
        first, second = (command("estimate", EXAMPLES / name, **cache).seconds for _ in range(2))
        what = "the kernels" if name == "triad.ast" else "the space cube's seven hooks"
        yield f"compiling {what}, once", first - second
        yield f"`estimate {name}`, start to finish, afterwards", second
    source = source_of(fresh_model(folder))
    model, changed = source.models({})[0], source.models({"LAMBDA": 2e-5})[0]
    yield f"compiling a new model of {RULES} rules", best_of(1, lambda: Program(model))
    jit.load.cache_clear()
    yield "loading it from disk with a parameter changed", best_of(1, lambda: Program(changed))


def memory() -> Iterator[tuple[object, ...]]:
    counts = ["1e5", "1e7"] if "--quick" in sys.argv else ["1e5", "1e7", "1e8"]
    for paths in sized(counts, ["1e4"]):
        yield paths, round(command("estimate", EXAMPLES / "triad.ast", "--method", "fixed-bias", "-r", paths).megabytes)


if __name__ == "__main__":
    show(["fixed biasing on the space cube", "paths a second", "ratio"], speed())
    show(["step", "seconds"], compiling(SCRATCH))
    show(["paths", "peak memory, MB"], memory())
