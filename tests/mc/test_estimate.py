import math

import mpmath
import numpy as np
import pytest
from helpers import EXAMPLES, covers_enough, holds, read, stop_probabilities, unreliability
from small_models import MARKOV

import surebound
from surebound import LimitError, ModelError

TRIAD = EXAMPLES / "triad.ast"


def close(result, value, errors=4):
    """Within so many standard errors."""
    return abs(result.estimate - value) <= errors / 1.96 * result.rel_error * result.estimate


@pytest.mark.parametrize("name", MARKOV)
@pytest.mark.parametrize("method", ["auto", "fixed-bias"])
def test_markov_estimate_is_unbiased_and_between_the_bounds(write, name, method):
    path = write("m.mod", MARKOV[name])
    truth, result = unreliability(read(path)), surebound.estimate(path, method=method, replications=400_000, seed=1)
    assert close(result, truth)
    assert method != "auto" or result.rel_error < 0.005
    assert result.lower_bound.estimate * (1 - 2 * result.rel_error) <= truth
    assert truth <= result.upper_bound.estimate * (1 + 2 * result.rel_error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "rate", "precision"), [("auto", 1e-4, 0.01), ("fixed-bias", 1e-4, 0.05), ("crude", 0.1, 0.1)]
)
def test_coverage(method, rate, precision):
    model, truth = surebound.load(TRIAD), unreliability(read(TRIAD, LAMBDA=rate))
    runs = [
        surebound.estimate(model, set={"LAMBDA": rate}, method=method, rel_error=precision, seed=s) for s in range(200)
    ]
    assert all(run.status == "converged" and run.rel_error <= precision for run in runs)
    assert covers_enough(sum(holds(run.interval, truth) for run in runs), 200)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "fixed-bias", "crude"])
def test_one_seed_gives_one_answer_on_any_number_of_workers(method):
    def run(seed, workers):
        result = surebound.estimate(TRIAD, set={"LAMBDA": 0.1}, method=method, seed=seed, workers=workers)
        return {**result[0].to_dict(), "seconds": 0}

    assert run(5, 1) == run(5, 2) == run(5, 7)
    assert run(5, 1)["estimate"] != run(6, 1)["estimate"]


@pytest.mark.parametrize("rates", [[1e-30] * 9, [40.0] * 3, [1e-3, 45.0, 1e-3, 45.000001, 7.0], [9.0] * 80])
def test_q_is_exact_for_a_single_path(write, rates):
    path = write("m.mod", "TIME = 2;" + "".join(f"{i},{i + 1} = {rate};" for i, rate in enumerate(rates)))
    with mpmath.workdps(60):
        erlang = float(mpmath.gammainc(len(rates), 0, 2 * rates[0], regularized=True))
    truth = erlang if len(set(rates)) == 1 else unreliability(read(path))
    result = surebound.estimate(path, seed=1)
    assert result.estimate == pytest.approx(truth, rel=1e-11, abs=0)
    assert holds(result.interval, truth)


def test_intervals_survive_at_1e_minus_290(write):
    path = write("m.mod", "1,2 = 1E-146; 2,3 = 1E-146; 1,4 = 1E-98; 4,5 = 1E-98; 5,6 = 3E-97;")
    result = surebound.estimate(path, seed=1)
    assert close(result, 50e-292 + 500 * 1e-293)
    assert 1e-3 < result.rel_error < 0.01


def test_whites_bounds_match_the_theorem(write):
    lam, alpha, mean, deviation, time = 1e-3, 2e-3, 1e-2, 3e-2, 10
    square = mean**2 + deviation**2
    r, s = (2 * time * square) ** (1 / 3), math.sqrt(time * square / mean)

    def q(t):
        return -math.expm1(-lam * t)

    result = surebound.estimate(write("m.mod", f"1,2 = {lam}; 2,3 = <{mean}, {deviation}>;"), seed=1)
    assert result.upper_bound.estimate == pytest.approx(q(time), rel=1e-12, abs=0)
    assert result.lower_bound.estimate == pytest.approx(q(time - r) * (1 - square / r**2), rel=1e-12, abs=0)
    assert result.interval == (result.lower_bound.interval[0], result.upper_bound.interval[1])

    text = f"1,2 = {lam}; 2,3 = <{mean}, {deviation}>; 2,4 = {alpha}; 3,5 = 0;"
    result = surebound.estimate(write("m.mod", text), seed=1)
    lower = q(time - s) * alpha * (mean - alpha * square / 2 - square / s)
    assert result.upper_bound.estimate == pytest.approx(q(time) * alpha * mean, rel=1e-12, abs=0)
    assert result.lower_bound.estimate == pytest.approx(lower, rel=1e-12, abs=0)


def test_a_recovery_beside_a_fast_exit_equals_two_fast_exits(write):
    rest = "1,2 = 1E-3; 2,3 = FAST 3000; 2,5 = 1; 3,6 = 1E-3; 4,7 = 5E-3;"
    mixed, pure = (
        surebound.estimate(write("m.mod", rest + other), seed=1, rel_error=0.002)
        for other in ("2,4 = <1/4000, 1/4000, .25>;", "2,4 = FAST 1000;")
    )
    assert mixed.lower_bound.estimate == pytest.approx(pure.lower_bound.estimate, rel=0.004, abs=0)
    assert mixed.upper_bound.estimate == pytest.approx(pure.upper_bound.estimate, rel=0.004, abs=0)


def test_crude_gives_a_recovery_the_gamma_law(write):
    result = surebound.estimate(
        write("m.mod", "1,2 = <2, 1>; 1,3 = 0.25; 2,4 = 0; TIME = 1000;"), method="crude", seed=1
    )
    assert close(result, 1 - (1 + 0.25 * 0.5) ** -4)
    assert [warning.code for warning in result.warnings] == ["assumed-law"]


@pytest.mark.slow
def test_statistics_and_causes_are_weighted_given_failure(write):
    text = """
        SPACE = (A: 0..3, B: 0..1); START = (0, 0); SAMPLE A; SAMPLE MIXED = A > 0 AND B = 1;
        DEATHIF A = 3; DEATHIF B = 1;
        TRANTO A++ BY 0.05; TRANTO B = 1 BY 1E-3 * (1 + A);
    """
    model = surebound.load(write("m.ast", text))
    stops = stop_probabilities(read(model))
    total = sum(chance for _, chance in stops.values())
    mean = sum(state[0] * chance for state, (_, chance) in stops.items()) / total
    runs = [surebound.estimate(model, method="fixed-bias", replications=20_000, seed=seed) for seed in range(100)]
    assert covers_enough(sum(holds(run.statistics["A"].interval, mean) for run in runs), 100)
    assert np.mean([run.statistics["A"].estimate for run in runs]) == pytest.approx(mean, rel=0.02, abs=0)
    assert np.mean([run.causes["A = 3"] for run in runs]) == pytest.approx(stops[3, 0][1] / total, rel=0.02, abs=0)


def test_prune_states_count_in_the_upper_bound_only(write):
    result = surebound.estimate(write("m.mod", "1,2 = 1E-9; 1,3 = 1E-6; PRUNESTATES = 3;"), seed=1)
    assert result.status == "converged"
    assert close(result, 1e-8)
    assert result.lower_bound.estimate == pytest.approx(1e-8, rel=0.02, abs=0)
    assert result.interval[1] == pytest.approx(1.001e-5, rel=0.02, abs=0) == result.upper_bound.estimate


def test_initial_intervals_widen_the_answer(write):
    result = surebound.estimate(write("m.mod", "INITIAL_PROBS(1: (.5, 1), 3: (0, .5)); 1,2 = 1E-9; 3,4 = 0;"), seed=1)
    assert result.interval == pytest.approx((0.5e-8, 1e-8), rel=0.002, abs=0)


def test_fast_loops_that_last_the_whole_mission(write):
    path = write("m.mod", "1,2 = 1E-4; 2,3 = FAST 300; 3,2 = FAST 200; 2,4 = 1E-4;")
    assert close(surebound.estimate(path, seed=1), unreliability(read(path)))
    assert surebound.estimate(path, method="fixed-bias", replications=100_000, seed=1).status == "unreliable"


def test_fixed_biasing_is_called_unreliable_when_it_misses_a_mode(write):
    path = write("m.mod", "1,2 = 1E-3; 2,3 = 1E-6; 3,4 = 1E-6; 1,5 = 1E-11;")
    result = surebound.estimate(path, method="fixed-bias", seed=1)
    assert result.status == "unreliable"
    assert "missing failures" in result.warnings[0].message
    assert close(surebound.estimate(path, seed=1), unreliability(read(path)))


def test_a_model_far_larger_than_the_explored_graph(write):
    text = """
        N = 60; SPACE = (X: ARRAY[1..N] OF 0..1); START = (N OF 0); DEATHIF SUM(X) = 7;
        FOR I IN [1..N] IF X[I] = 0 TRANTO X[I] = 1 BY 1E-4; ENDFOR;
    """
    p = -math.expm1(-1e-3)
    truth = sum(math.comb(60, k) * p**k * (1 - p) ** (60 - k) for k in range(7, 61))
    assert close(surebound.estimate(write("m.ast", text), seed=1), truth)


def test_no_failures_is_a_named_outcome():
    result = surebound.estimate(TRIAD, method="crude", replications=1000, seed=1)
    assert (result.status, result.rel_error) == ("no-failures", None)
    assert result.interval == pytest.approx((0, 1 - 0.025 ** (1 / 1000)), rel=1e-9, abs=0)


def test_stopping_by_count_and_by_time():
    counted = surebound.estimate(TRIAD, method="fixed-bias", replications=1234, seed=1)
    assert (counted.replications, counted.status) == (1234, "budget")
    timed = surebound.estimate(TRIAD, rel_error=1e-8, max_seconds=0.5, seed=1)
    assert timed.status == "budget"
    assert close(timed, unreliability(read(TRIAD)))
    assert surebound.estimate(TRIAD, replications=5, seed=1).status == "unreliable"


def test_periodic_death_checks_find_the_first_death(write):
    text = """
        N = 30; SPACE = (X: ARRAY[1..N] OF 0..1, ORDER: 0..13); START = (N OF 0, 0); SAMPLE ORDER;
        DEATHIF SUM(X) >= 12 OR X[1] + X[2] + X[3] = 3;
        FOR I IN [1..N] IF X[I] = 0 TRANTO X[I] = 1, ORDER++ BY 1E-2; ENDFOR;
    """  # past a death, ORDER leaves its range
    path = write("m.ast", text)
    runs = [
        surebound.estimate(path, method="fixed-bias", replications=20_000, seed=1, death_check=n) for n in (2, 5, 50)
    ]
    assert len({(run.estimate, run.statistics["ORDER"].estimate) for run in runs}) == 1
    assert "death-check" in [warning.code for warning in runs[0].warnings]
    p = -math.expm1(-0.1)
    tail = [sum(math.comb(27, k) * p**k * (1 - p) ** (27 - k) for k in range(12 - j, 28)) for j in range(3)]
    assert close(runs[0], p**3 + sum(math.comb(3, j) * p**j * (1 - p) ** (3 - j) * tail[j] for j in range(3)))


def test_times_and_sweeps_come_in_order():
    results = surebound.estimate(EXAMPLES / "duplex_sweep.mod", time=[1, 2], seed=1)
    assert [(r.parameters["MISSED"], r.time) for r in results][:3] == [(1e-6, 1), (1e-6, 2), (1e-5, 1)]
    assert list(results.to_frame()[["parameters.MISSED", "interval.low"]].shape) == [10, 2]
    with pytest.raises(AttributeError, match="there are 10 results"):
        results.estimate  # noqa: B018


def test_model_warnings(write):
    text = """
        SPACE = (X: 0..3); START = (0); ASSERT X < 2;
        IF X < 2 TRANTO X++ BY 1E-3;
        IF X = 1 TRANTO X = 1 BY 1;
        IF X = 3 TRANTO X = 0 BY 1;
    """
    codes = {warning.code for warning in surebound.check(write("m.ast", text)).warnings}
    assert codes == {"assertion", "self-loop", "dead-end", "unused-rule"}


def test_models_that_cannot_fail_or_cannot_live(write):
    loop = "SPACE = (X: 0..2); START = (0); DEATHIF X = 2; TRANTO X = 1 - X BY 1;"
    with pytest.raises(ModelError, match="no death state can be reached"):
        surebound.estimate(write("m.ast", loop))
    assert surebound.estimate(write("m.ast", loop + "TRANTO X = 2 BY 0;")).status == "no-failures"
    assert surebound.estimate(write("m.ast", loop + "DEATHIF X = 0;")).estimate == 1


def test_an_endless_path_is_stopped(write):
    path = write("m.mod", "1,2 = <1E-3, 1E-3, .5>; 1,4 = <1E-3, 1E-3, .5>; 2,3 = <1, 1>; 3,2 = <1, 1>;")
    assert "endless-loop" in [warning.code for warning in surebound.check(path).warnings]
    with pytest.raises(LimitError, match="loops endlessly"):
        surebound.estimate(path, method="fixed-bias", seed=1)


def test_a_fault_beyond_the_explored_states_is_still_reported(write):
    text = """
        N = 60; SPACE = (X: ARRAY[1..N] OF 0..1, K: 0..6); START = (N OF 0, 0); DEATHIF SUM(X) = 9;
        FOR I IN [1..N] IF X[I] = 0 TRANTO X[I] = 1, K++ BY 1E-4; ENDFOR;
    """
    for period in (1, 20):
        with pytest.raises(ModelError, match=r"m\.ast:2:\d+: K would become 7"):
            surebound.estimate(write("m.ast", text), seed=1, death_check=period)


@pytest.mark.parametrize(
    "option",
    [{"time": -1}, {"time": math.nan}, {"rel_error": 0}, {"confidence": 95}, {"workers": 0}, {"seed": -1}, {"bias": 1}],
)
def test_bad_options_are_named(option):
    with pytest.raises(ModelError, match=f"^{next(iter(option))} "):
        surebound.estimate(TRIAD, **option)
