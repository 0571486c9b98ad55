"""The projected sampler: models too large to explore, every measure, and what it says when it cannot be sure."""

import math

import large_models
import pytest
from helpers import cli, covers_enough, document, holds
from large_models import absorbed, draw, tail
from scipy import stats

import surebound
from mc.paths.projected import estimator, importance

SURE = {"seed": 1, "confidence": 0.9999, "rel_error": 0.04}
POOL = """L = 1E-3; SW = 3E-12; TIME = 2000;
SPACE = (S: 0..1, D: ARRAY[1..50] OF 0..1); START = (0, 50 OF 0);
DEATHIF S = 1 OR SUM(D) >= 10;
IF S = 0 TRANTO S = 1 BY SW; IF S = 1 TRANTO S = 0 BY 0.5;
FOR I IN [1..50] IF D[I] = 0 TRANTO D[I] = 1 BY L; IF D[I] = 1 TRANTO D[I] = 0 BY 0.15; ENDFOR;"""
COUNTED = """L = 1E-3; SW = 3E-12; TIME = 2000; SPACE = (S: 0..1, K: 0..50); START = (0, 0);
DEATHIF S = 1 OR K >= 10;
IF S = 0 TRANTO S = 1 BY SW; IF S = 1 TRANTO S = 0 BY 0.5;
IF K < 50 TRANTO K++ BY (50 - K) * L; IF K > 0 TRANTO K-- BY 0.15 * K;"""
MEASURES = ["unreliability", "unavailability", "steady-unavailability", "mttf"]


def agrees(model, truth, **options):
    found = surebound.estimate(model, **(SURE | options))
    assert found.status == "converged", found.warnings
    assert holds(found.interval, truth), (found.interval, truth)
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [k for k in large_models.KINDS if k is not large_models.adjacent_pairs], ids=lambda k: k.__name__
)
def test_a_mode_of_many_steps_beside_an_easy_one(write, kind):
    drawn = draw(kind, 1)
    found = agrees(write("m.ast", drawn.text), drawn.truth, measure=drawn.measure)
    assert holds(found.modes["S = 1"].interval, drawn.switch)
    assert sum(part.estimate for part in found.modes.values()) == pytest.approx(found.estimate, rel=1e-9, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
def test_coverage_and_workers(write, measure):
    model, truth = (
        surebound.load(write("m.ast", POOL)),
        surebound.exact(write("c.ast", COUNTED), measure=measure, time=200).value,
    )
    runs = [surebound.estimate(model, measure=measure, time=200, rel_error=0.05, seed=seed) for seed in range(12)]
    assert {(run.method, run.status) for run in runs} == {("projected", "converged")}
    assert covers_enough(sum(holds(run.interval, truth) for run in runs), len(runs))
    assert (
        surebound.estimate(model, measure=measure, time=200, rel_error=0.05, seed=0, workers=1).interval
        == runs[0].interval
    )


def test_a_mode_taken_from_the_importance_function_lowers_the_status(write, monkeypatch):
    real, path = importance.Projector.approximations, write("m.ast", POOL)

    def blind(*args):
        return [importance.Approximation(own.part) if ">= 10" in own.part.name else own for own in real(*args)]

    monkeypatch.setattr(importance.Projector, "approximations", blind)
    found = surebound.estimate(path, seed=1, method="projected", time=200, replications=8192, target=1e-3)
    assert (found.status, found.target.answer) == ("unreliable", "undecided")
    assert ">= 10" in found.warnings[-1].message
    (missed,) = (part for name, part in found.modes.items() if ">= 10" in name)
    assert missed.estimate == 0 and missed.interval[1] > surebound.exact(write("c.ast", COUNTED), time=200).value


def test_splitting_notices_biased_paths_that_run_low(write, monkeypatch):
    real = estimator.stopping.sample

    def halved(sampler, *args):
        return real(estimator.replace(sampler, strata=sampler.strata._replace(units=sampler.strata.units / 4)), *args)

    monkeypatch.setattr(estimator.stopping, "sample", halved)
    found = surebound.estimate(write("m.ast", POOL), seed=1, time=200, rel_error=0.05)
    assert found.status == "unreliable" and "splitting gives about" in found.warnings[-1].message


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "fixed-bias"}, {"death_check": 5}])
def test_a_chosen_proposal_that_misses_a_mode_is_not_converged(write, options):
    text = POOL.replace("IF D[I] = 1 TRANTO D[I] = 0 BY 0.15;", "").replace(">= 10", ">= 20").replace("1E-3", "3.5E-5")
    text = text.replace("IF S = 1 TRANTO S = 0 BY 0.5;", "IF S = 0 TRANTO D[1] = 1 - D[1] BY 0.2;")
    found = surebound.estimate(write("m.ast", text), seed=1, replications=20_000, **options)
    assert found.status in ("unreliable", "no-failures")


@pytest.mark.slow
def test_a_curve_a_target_and_elasticities(write):
    path, counted = write("m.ast", POOL), write("c.ast", COUNTED)
    curve, truths = (
        surebound.estimate(path, time=[100, 150, 200], **SURE),
        surebound.exact(counted, time=[100, 150, 200]),
    )
    assert all(holds(own.interval, truth.value) for own, truth in zip(curve, truths, strict=True))
    assert [cli("estimate", path, "-s", 1, "--time", 200, "--target", truths[2].value * k)[0] for k in (1.2, 0.8)] == [
        0,
        1,
    ]
    found = surebound.estimate(path, time=200, elasticities=True, **SURE).elasticities
    for name, value in (("L", 1e-3), ("SW", 3e-12)):
        low, high = (surebound.exact(counted, time=200, set={name: value * k}).value for k in (0.999, 1.001))
        assert holds(found[name].interval, math.log(high / low) / 0.002)


def test_modes_that_cannot_happen_are_reported_too(write):
    text = POOL + "DEATHIF SUM(D) >= 12; DEATHIF S = 2;"
    found = agrees(write("m.ast", text), surebound.exact(write("c.ast", COUNTED), time=200).value, time=200)
    assert found.modes["SUM(D) >= 12"].interval == found.modes["S = 2"].interval == (0, 0)


def test_a_dead_end_and_a_prune_state_are_modes(write):
    text = """TIME = 10; SPACE = (D: ARRAY[1..30] OF 0..1, P: 0..1); START = (30 OF 0, 0); PRUNEIF P = 1;
    IF SUM(D) < 12 TRANTO P = 1 BY 1E-15;
    FOR I IN [1..30] IF D[I] = 0 AND SUM(D) < 12 TRANTO D[I] = 1 BY 2E-3; ENDFOR;"""
    truth = stats.binom.sf(11, 30, -math.expm1(-0.02))
    found = agrees(write("m.ast", text), truth, method="projected")
    assert list(found.modes) == ["no exit"]
    assert found.diagnostics["pruned"] == pytest.approx(1e-14, rel=0.15, abs=0)


def test_general_recoveries_give_whites_bounds(write):
    text = """TIME = 10; SPACE = (F: ARRAY[1..{n}] OF 0..1, K: 0..9, BUSY: 0..2); START = ({n} OF 0, 0, 0); SAMPLE K;
    DEATHIF BUSY = 2; DEATHIF K >= 7; IF BUSY = 1 TRANTO BUSY = 0 BY <1E-6, 2E-6>; {faults}"""
    many = "FOR I IN [1..60] IF F[I] = 0 TRANTO F[I] = 1, K++, BUSY++ BY 2E-4; ENDFOR;"
    small = write("s.ast", text.format(n=1, faults="TRANTO K++, BUSY++ BY (60 - K) * 2E-4;"))
    truth, found = (
        surebound.estimate(small, **SURE),
        surebound.estimate(write("m.ast", text.format(n=60, faults=many)), **SURE),
    )
    assert (found.method, found.status) == ("projected", "converged")
    for own, other in ((found.lower_bound, truth.lower_bound), (found.upper_bound, truth.upper_bound)):
        assert own.estimate == pytest.approx(other.estimate, rel=0.03, abs=0)
    assert found.statistics["K"].estimate == pytest.approx(truth.statistics["K"].estimate, rel=0.05, abs=0)


@pytest.mark.slow
def test_a_hook_hides_the_modes(write):
    write("h.py", "def down(s):\n    return s.S == 1 or sum([s.D[i] for i in range(1, 51)]) >= 10\n")
    text = 'HOOKS "h.py";' + POOL.replace("S = 1 OR SUM(D) >= 10", "Down()")
    agrees(write("m.ast", text), surebound.exact(write("c.ast", COUNTED), time=200).value, time=200)


@pytest.mark.slow
@pytest.mark.parametrize("text", [POOL, COUNTED], ids=["large", "small"])
def test_the_steady_state_of_several_closed_classes(write, text):
    """A coin decides for good whether the site is a hot one."""
    sited = text.replace("SPACE = (", "SPACE = (SITE: 0..2, ").replace("START = (", "START = (0, ")
    sited = sited.replace("BY L;", "BY L * SITE;").replace("* L;", "* L * SITE;")
    sited += "IF SITE = 0 TRANTO SITE = 1 BY 0.099; IF SITE = 0 TRANTO SITE = 2 BY 0.001;"
    cool, hot = (
        surebound.exact(write("c.ast", COUNTED), measure=MEASURES[2], set={"L": x}).value for x in (1e-3, 2e-3)
    )
    agrees(write("m.ast", sited), 0.99 * cool + 0.01 * hot, measure=MEASURES[2])


def test_mean_lives_that_differ_by_closed_class_are_not_vouched_for(write):
    text = (
        POOL.replace("SPACE = (", "SPACE = (SITE: 0..2, ")
        .replace("START = (", "START = (0, ")
        .replace("BY L;", "BY L * SITE;")
    )
    text += "IF SITE = 0 TRANTO SITE = 1 BY 0.05; IF SITE = 0 TRANTO SITE = 2 BY 0.05;"
    found = surebound.estimate(write("m.ast", text), measure="mttf", **SURE)
    assert found.status == "unreliable" and "several ways" in found.warnings[-1].message


@pytest.mark.slow
def test_a_slow_change_for_the_worse_is_not_missed_in_the_steady_state(write):
    text = (
        POOL.replace("SPACE = (", "SPACE = (OLD: 0..1, ")
        .replace("START = (", "START = (0, ")
        .replace("BY L;", "BY L * (1 + OLD);")
    )
    truth = surebound.exact(write("c.ast", COUNTED), measure=MEASURES[2], set={"L": 2e-3}).value
    try:
        found = surebound.estimate(
            write("m.ast", text + "IF OLD = 0 TRANTO OLD = 1 BY 1E-14;"), measure=MEASURES[2], max_seconds=2, **SURE
        )
    except surebound.LimitError as error:
        assert "forget its start" in str(error)
    else:
        assert found.status == "unreliable" or holds(found.interval, truth)


def test_the_mean_life_of_a_large_model_with_no_repair(write):
    text = POOL.replace("IF D[I] = 1 TRANTO D[I] = 0 BY 0.15;", "")
    agrees(write("m.ast", text), sum(1 / ((50 - k) * 1e-3) for k in range(10)), measure="mttf")


REWARDED = """ctmc formula down = {down}; {modules} label "failed" = down >= 10;
rewards "cost" true : 1 + down; down >= 7 : 1e8; endrewards"""


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["reward", "accumulated-reward", "steady-reward", "reward-to-failure"])
def test_a_reward_with_a_rare_and_large_term(write, measure):
    unit = "module u0 x0 : [0..1]; [] x0 = 0 -> 1e-3 : (x0' = 1); [] x0 = 1 -> 0.15 : (x0' = 0); endmodule"
    units = unit + "".join(f" module u{i} = u0 [x0 = x{i}] endmodule" for i in range(1, 50))
    count = """module c k : [0..50]; [] k < 50 -> (50 - k) * 1e-3 : (k' = k + 1);
    [] k > 0 -> 0.15 * k : (k' = k - 1); endmodule"""
    truth = surebound.exact(write("c.prism", REWARDED.format(down="k", modules=count)), measure=measure, time=100).value
    large = REWARDED.format(down=" + ".join(f"x{i}" for i in range(50)), modules=units)
    agrees(write("m.prism", large), truth, measure=measure, time=100)


def test_clocks_that_age(write):
    life = stats.weibull_min(4, scale=2.5)
    parts = {"c1-40": {"weibull": {"scale": 2.5, "shape": 4}}, "p1-2": {"rate": 1e-3, "repair": {"fixed": 0.01}}}
    model = surebound.system(components=parts, gates={"top": {"or": [{"and": "p1-2"}, {"atleast": 11, "of": "c1-40"}]}})
    pair = 2e-6 * (0.01 - 0.01**2 / 2)
    assert agrees(model, stats.binom.sf(10, 40, life.cdf(1)) + pair, time=1).method == "projected"


@pytest.mark.slow
def test_a_long_tailed_life_behind_a_spare_is_covered():
    law = {"lognormal": {"mu": 0, "sigma": 3}}
    model = surebound.system(
        components={"a": law, "b": law}, standby={"s": {"active": "a", "spares": "b", "mode": "cold"}}
    )
    runs = [surebound.estimate(model, measure="mttf", rel_error=0.05, seed=seed) for seed in range(30)]
    assert all(run.status == "converged" for run in runs)
    assert covers_enough(sum(holds(run.interval, 2 * math.exp(4.5)) for run in runs), len(runs))


def test_a_fault_in_a_shared_term_is_reported_in_the_models_words(write):
    text = POOL.replace("BY 0.15", "BY 0.15 / (4 - SUM(D))")
    with pytest.raises(surebound.ModelError, match=r"m\.ast:5:\d+: division by zero"):
        surebound.estimate(write("m.ast", text), seed=1, method="projected")


def test_no_estimate_is_null_and_an_empty_bound_is_left_out(write):
    found = document("estimate", write("m.ast", POOL), "-s", 1, "--method", "crude", "-r", 100, status=3)["results"][0]
    assert found["estimate"] is None and all(part["interval"][1] > 0.01 for part in found["modes"].values())
    stiff = "1,2 = 1E-4; 2,3 = 20; 3,2 = 200; 2,5 = 9; 5,2 = 200; 3,6 = 9; 6,2 = 200; 3,4 = 1E-4; TIME = 10;"
    found = surebound.estimate(write("m.mod", stiff), seed=1, rel_error=0.05)
    assert found.upper_bound is None or found.upper_bound.interval[1] < 1


def test_the_generators_own_answers(write):
    assert tail([2, 3, 4], [0.5, 0.25, 0.1], 6) == pytest.approx(0.1 * (1 - 0.5 * 0.75), rel=1e-12, abs=0)
    found = absorbed(0, lambda k: [(k + 1, (50 - k) * 1e-3), (k - 1, 0.15 * k)], lambda k: k >= 10)
    assert found == pytest.approx(surebound.exact(write("c.ast", COUNTED), set={"SW": 0}).value, rel=1e-9, abs=0)
