"""The self-tuning sampler: large models, every measure, curves, elasticities and targets."""

import math

import numpy as np
import pytest
from helpers import EXAMPLES, cli, covers_enough, holds
from small_models import POOL, SPARED, TRIADS

import surebound

COOLING = EXAMPLES / "cooling.toml"
MEASURES = ["unreliability", "unavailability", "steady-unavailability", "mttf"]


def close(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


def triads(hidden=0.0):
    parts = {f"t{i}.1-3": {"rate": 2e-5 * (1 + i / 10)} for i in range(1, 31)}
    gates = {"top": {"atleast": 3, "of": [{"atleast": 2, "of": names} for names in parts]}}
    lost = surebound.exact(surebound.system(components=parts, gates=gates), time=10).value
    return lost + hidden * (10 + math.expm1(-1e-2) / 1e-3)


def repairable():
    parts = {"a1-3": {"rate": "LAMBDA", "repair_rate": "MU"}}
    return surebound.system(
        time=100, parameters={"LAMBDA": 1e-4, "MU": 0.5}, components=parts, gates={"top": {"atleast": 2, "of": "a1-3"}}
    )


def wearing():
    parts = {"a1-2": {"weibull": {"scale": "SCALE", "shape": 2}}, "b": {"probability": "P"}}
    gates = {"top": {"and": ["a1", {"or": ["a2", "b"]}]}}
    return surebound.system(time=10, parameters={"SCALE": 1e4, "P": 1e-6}, components=parts, gates=gates)


@pytest.mark.slow
@pytest.mark.parametrize("hidden", [0.0, 5e-15, 1e-12])
def test_a_model_too_large_to_explore(write, hidden):
    result = surebound.estimate(write("m.ast", TRIADS), set={"HIDDEN": hidden}, seed=1)
    assert result.status == "converged" and result.estimate == close(triads(hidden), 0.015)


@pytest.mark.slow
def test_projection_covers_and_ignores_the_workers(write):
    model, truth = surebound.load(write("m.ast", TRIADS)), triads()
    runs = [surebound.estimate(model, method="projected", rel_error=0.05, seed=seed) for seed in range(25)]
    assert covers_enough(sum(holds(run.interval, truth) for run in runs), len(runs))
    assert surebound.estimate(model, method="learned", rel_error=0.05, seed=0, workers=1).interval == runs[0].interval


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("text", [POOL, SPARED], ids=["pool", "spared"])
def test_every_measure_covers_exact(write, text, measure):
    model = surebound.load(write("m.ast", text))
    truth = surebound.exact(model, measure=measure).value
    runs = [surebound.estimate(model, measure=measure, rel_error=0.05, seed=seed) for seed in range(15)]
    assert all(run.status == "converged" for run in runs)
    assert covers_enough(sum(holds(run.interval, truth) for run in runs), len(runs))
    assert surebound.estimate(model, measure=measure, rel_error=0.05, seed=0, workers=1).interval == runs[0].interval


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "time"), [(1e-4, 0.1), (1e-4, 1e5), (0.05, 4000), (1e-30, 100)])
def test_unavailability_whether_states_are_slow_or_fast(write, rate, time):
    options = {"set": {"LAMBDA": rate}, "time": time, "measure": "unavailability"}
    result = surebound.estimate(write("m.ast", POOL), seed=1, rel_error=0.05, **options)
    assert result.status == "converged"
    assert result.estimate == close(surebound.exact(write("m.ast", POOL), **options).value, 0.08)


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("build", [repairable, wearing])
def test_every_measure_of_a_system(build, measure):
    result = surebound.estimate(build(), measure=measure, seed=1)
    assert result.status == "converged"
    assert result.estimate == close(surebound.exact(build(), measure=measure).value, 0.015)


def test_a_mean_life_with_general_recoveries_is_bounded(write):
    truth = surebound.exact(write("m.ast", POOL), measure="mttf").value
    result = surebound.estimate(write("g.ast", POOL.replace("BY MU", "BY <1 / MU, 1 / MU>")), measure="mttf", seed=1)
    assert holds(result.interval, truth) and result.interval[1] < 1.02 * result.interval[0]


def test_a_model_that_may_never_fail_has_no_mean_life(write):
    path = write("m.ast", "SPACE = (X: 0..3); START = (0); DEATHIF X = 1; IF X = 0 TRANTO X = 1 BY 1;"
                 "IF X = 0 OR X = 3 TRANTO X = 2 BY 1E-9; IF X = 2 TRANTO X = 3 BY 1;")  # fmt: skip
    assert surebound.estimate(path, measure="mttf").estimate == math.inf


@pytest.mark.parametrize("measure", MEASURES[:2])
@pytest.mark.parametrize("model", [EXAMPLES / "triad.ast", COOLING, POOL], ids=["triad", "cooling", "pool"])
def test_a_curve_shares_its_paths(write, model, measure):
    if model == EXAMPLES / "triad.ast" and measure == "unavailability":
        model = SPARED
    model, times = write("m.ast", model) if isinstance(model, str) else model, [0.01, *np.linspace(50, 100, 20)]
    results = surebound.estimate(model, time=times, measure=measure, seed=1, rel_error=0.02)
    truths = [entry.value for entry in surebound.exact(model, time=times, measure=measure)]
    assert all(entry.status == "converged" for entry in results)
    assert [entry.estimate for entry in results] == close(truths, 0.035)
    assert len({entry.replications for entry in results[1:]}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("name", ["pool", "fast pool", "spared", "repairable", "wearing"])
def test_elasticities_match_finite_differences(write, name, measure):
    texts = {"pool": POOL, "fast pool": POOL.replace("1E-4; MU = 2", "2.0; MU = 900"), "spared": SPARED}
    model = surebound.load(write("m.ast", texts[name])) if name in texts else globals()[name]()
    found = surebound.estimate(model, measure=measure, seed=1, elasticities=True, replications=20_000).elasticities
    for parameter, value in surebound.check(model).constants.items():
        if parameter != "TIME":
            low, high = (
                surebound.exact(model, measure=measure, set={parameter: value * k}).value for k in (0.999, 1.001)
            )
            truth, own = math.log(high / low) / 0.002, found.get(parameter, surebound.Interval(0, (0, 0)))
            assert abs(own.estimate - truth) <= own.interval[1] - own.interval[0] + 1e-4
            assert own.interval[1] - own.interval[0] < (3 if name == "fast pool" else 0.3)


def test_a_target_is_met_missed_or_undecided(write):
    path = write("m.ast", POOL)
    truth = surebound.exact(path).value
    for command in ("estimate", "bounds", "exact"):
        assert [cli(command, path, "--target", truth * k)[0] for k in (2, 0.5)] == [0, 1]
    assert cli("estimate", path, "--target", truth, "--seed", 1)[0] == 3
    assert surebound.estimate(path, measure="mttf", target=1e3).target.answer == "yes"


@pytest.mark.slow
def test_repeated_looks_keep_the_error_rate():
    truth = surebound.exact(COOLING).value
    runs = [surebound.estimate(COOLING, target=truth, confidence=0.8, rel_error=0.002, seed=s) for s in range(40)]
    assert covers_enough(sum(run.target.answer == "undecided" for run in runs), len(runs), 0.8)


def test_a_very_long_life_is_not_an_infinite_one(write):
    path, options = write("m.ast", POOL), {"measure": "mttf", "set": {"LAMBDA": 1e-30}}
    assert holds(surebound.estimate(path, seed=1, **options).interval, surebound.exact(path, **options).value)


TANDEM = """
    ctmc const int c = 255;
    module first n : [0..c]; slow : bool;
      [] n < c -> 4 * c : (n' = n + 1);
      [] n > 0 & !slow -> 0.2 : (slow' = true);
      [pass] n > 0 -> (slow ? 2 : 1.8) : (n' = n - 1) & (slow' = false);
    endmodule
    module second m : [0..20]; [pass] m < 20 -> (m' = m + 1); [] m > 0 -> 4 : (m' = m - 1); endmodule
    label "failed" = n = c;
    rewards true : n + m; endrewards"""


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["mttf", "reward", "accumulated-reward", "reward-to-failure"])
def test_long_likely_paths_beyond_the_graph_leave_no_hidden_tail(write, measure):
    model = surebound.load(write("m.prism", TANDEM))
    value = surebound.exact(model, measure=measure, time=0.2).value
    for seed in range(3):
        found = surebound.estimate(model, measure=measure, time=0.2, seed=seed, confidence=0.999)
        assert found.status == "converged"
        assert holds(found.interval, value)


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["reward", "accumulated-reward"])
def test_ordinary_behaviour_of_a_model_too_large_to_explore(write, measure):
    text = "ctmc module q0 x0 : [0..40]; [] x0 < 40 -> 1 : (x0' = x0 + 1); [] x0 > 0 -> x0 : (x0' = x0 - 1); endmodule"
    text += "".join(f" module q{i} = q0 [x0 = x{i}] endmodule" for i in range(1, 16))
    options = {"measure": measure, "reward": "+".join(f"x{i}" for i in range(16)), "time": 3, "rel_error": 0.03}
    model, waiting = surebound.load(write("m.prism", text)), -math.expm1(-3)
    one, many = (surebound.estimate(model, seed=1, workers=n, confidence=0.999, **options) for n in (1, 3))
    assert (one.method, one.status, one.interval) == ("crude", "converged", many.interval)
    assert holds(one.interval, 16 * (waiting if measure == "reward" else 3 - waiting))
