import math
import runpy

import pytest
from helpers import EXAMPLES, cli, holds

import surebound

EXAMPLE = EXAMPLES / "shared_load.ast"


def utilisation(servers, load=4.2, room=12):
    """Of the M/M/c/K queue."""
    weights = [math.prod(load / min(i, servers) for i in range(1, n + 1)) for n in range(room + 1)]
    return load * (1 - weights[-1] / sum(weights)) / servers


@pytest.mark.slow
def test_the_examples_queue_meets_the_formula():
    busy = runpy.run_path(str(EXAMPLES / "shared_load_hooks.py"))["busy"]
    for cpus in range(2, 7):
        assert busy(cpus=cpus, load=4.2, room=12) == pytest.approx(utilisation(cpus), rel=0.03, abs=0)


@pytest.mark.slow
def test_the_example_meets_the_model_with_the_formula_in_place(write):
    table = ", ".join(repr(utilisation(cpus)) for cpus in range(1, 7))
    text = EXAMPLE.read_text().replace('HOOKS "shared_load_hooks.py";', f"U = [{table}];")
    value = surebound.exact(write("m.ast", text.replace("Busy()", "U[CPUS]"))).value
    assert surebound.exact(EXAMPLE).value == pytest.approx(value, rel=1e-9, abs=0)
    found = surebound.estimate(EXAMPLE, seed=1, confidence=0.999)
    assert holds(found.interval, value)
    assert any("outside the interval" in warning.message for warning in found.warnings)
    assert "interpreted" not in [warning.code for warning in found.warnings]


def pool(use):
    """Units fail one by one. `use` gets the builder and the count, and adds what a simulation decides."""
    model = surebound.ModelBuilder(time=1)
    model.parameter("scale", 1e-3)
    left = model.variable("left", 0, 4, start=4)
    noise = model.variable("noise", 0, 1, start=0)
    model.rule(to={noise: 1 - noise}, rate=1)
    use(model, left)
    return model


@pytest.mark.parametrize("workers", [1, 3])
def test_it_runs_once_for_each_value_that_it_reads(workers):
    calls = []

    @surebound.simulation
    def strain(left, scale):
        calls.append((left, scale))
        return left * scale

    def use(model, left):
        model.rule(when=left > 0, to={left: left - 1}, rate=strain)
        model.death("none", left == 0)

    model = pool(use)
    for scale in (1e-3, 2e-3):
        found = surebound.estimate(model, set={"scale": scale}, seed=1, workers=workers, confidence=0.999)
        assert holds(found.interval, (-math.expm1(-scale)) ** 4)
    assert sorted(calls) == [(left, scale) for left in (1, 2, 3, 4) for scale in (1e-3, 2e-3)]


def test_a_guard_and_a_death_test():
    def use(model, count):
        model.rule(when=surebound.simulation(lambda left: left > 1), to={count: count - 1}, rate=1e-3 * count)
        model.death("few", surebound.simulation(lambda left: left < 3))

    q = -math.expm1(-1e-3)
    assert surebound.exact(pool(use)).value == pytest.approx(q**2 * (6 - 8 * q + 3 * q**2), rel=1e-8, abs=0)


def test_the_seed_fixes_the_inner_run():
    def draws(seed):
        return surebound.simulation(seed=seed)(lambda left, rng: rng.random())(left=1)

    assert draws(1) == draws(1) != draws(2)


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        ("def rate(k):\n    return 1 / (k - 2)", "h.py:4|ZeroDivisionError|K=2"),
        ("def rate(k):\n    return float('nan')", "finite"),
        ("def rate(k):\n    pass", "None"),
        ("def rate(kk):\n    return 1", "kk, which is no variable"),
        ("def rate(wide):\n    return 1", "values between them"),
    ],
)
@pytest.mark.parametrize("command", ["estimate", "exact"])
def test_a_bad_simulation_is_a_clear_error(write, command, definition, message):
    hooks = write("h.py", f"import surebound\n@surebound.simulation\n{definition}")
    text = "SPACE = (K: 0..3, WIDE: ARRAY[1..9]); START = (3, 9 OF 0); DEATHIF K = 0; IF K > 0 TRANTO K-- BY Rate();"
    status, _, err = cli(command, write("m.ast", text), "--hooks", hooks)
    assert status == 2
    assert all(part in err for part in message.split("|")), err
