import math

import pytest
from helpers import EXAMPLES, cli, covers_enough, document, holds

import surebound

FAULT, REPAIR, COST, T = 0.02, 0.5, 7.0, 30.0
TOTAL = FAULT + REPAIR
UP_AT_T = (REPAIR + FAULT * math.exp(-TOTAL * T)) / TOTAL
UP_TIME = REPAIR * T / TOTAL - FAULT * math.expm1(-TOTAL * T) / TOTAL**2

# A unit that earns 3 while it is up, and pays COST at each fault.
UNIT = {
    ("reward", "work"): 3 * UP_AT_T,
    ("accumulated-reward", "work"): 3 * UP_TIME,
    ("steady-reward", "work"): 3 * REPAIR / TOTAL,
    ("reward-to-failure", "work"): 3 / FAULT,
    ("accumulated-reward", "bill"): COST * FAULT * UP_TIME,
    ("steady-reward", "bill"): COST * FAULT * REPAIR / TOTAL,
    ("reward-to-failure", "bill"): COST,
}


def built(_):
    model = surebound.ModelBuilder(time=T)
    up = model.variable("up", 0, 1, start=1)
    model.reward("work", 3)
    model.reward("bill", 0)
    model.rule(when=up == 1, to={up: 0}, rate=FAULT, costs={"bill": COST})
    model.rule(when=up == 0, to={up: 1}, rate=REPAIR)
    model.death("down", up == 0)
    return model


def assist(write):
    text = f"""
        TIME = {T}; SPACE = (UP: 0..1); START = (1); DEATHIF UP = 0;
        REWARD WORK = 3; REWARD BILL = 0;
        IF UP = 1 TRANTO UP = 0 BY {FAULT} COST BILL = {COST};
        IF UP = 0 TRANTO UP = 1 BY {REPAIR};"""
    return write("unit.ast", text)


def system(_, **unit):
    return surebound.system(
        time=T,
        components={"unit": unit or {"rate": FAULT, "repair_rate": REPAIR}},
        gates={"down": {"or": ["unit"]}},
        rewards={"work": {"up": {"unit": 3}}, "bill": {"failure": {"unit": COST}}},
    )


def net(_):
    model = surebound.PetriNet(time=T, failure="broken > 0")
    up, tripped, broken = model.place("up", 1), model.place("tripped"), model.place("broken")
    model.transition("fault", up, tripped, rate=FAULT)
    model.transition("call", tripped, broken)
    model.transition("repair", broken, up, rate=REPAIR)
    model.add_reward("work", "3 * up")
    model.add_reward("bill", costs={"call": COST})
    return model


def near(found, value):
    """Within twice the interval's half-width, which is four standard errors."""
    low, high = found.interval
    return found.status == "converged" and abs(found.estimate - value) <= max(high - low, 1e-9 * value)


@pytest.mark.slow
@pytest.mark.parametrize("form", [built, assist, system, net])
@pytest.mark.parametrize(("measure", "reward"), UNIT)
def test_a_unit_earns_what_the_formula_says(write, form, measure, reward):
    model, value = form(write), UNIT[measure, reward]
    assert surebound.exact(model, measure=measure, reward=reward).value == pytest.approx(value, rel=1e-8, abs=0)
    assert near(surebound.estimate(model, measure=measure, reward=reward, seed=1, rel_error=0.02), value)


def farm(rate):
    return surebound.system(
        time=100,
        components={"cpu.1-4": {"rate": rate}},
        gates={"down": {"atleast": 3, "of": "cpu.1-4"}},
        rewards={"jobs": {"up": {"cpu.1-4": 10}}, "idle": {"down": {"cpu.1-4": 1}, "while_down": True}},
    )


def test_a_failed_system_earns_nothing_unless_it_says_so():
    p = math.exp(-0.5)
    jobs = sum(10 * k * math.comb(4, k) * p**k * (1 - p) ** (4 - k) for k in (2, 3, 4))
    for reward, value in {"jobs": jobs, "idle": 4 * (1 - p)}.items():
        found = surebound.exact(farm(5e-3), measure="reward", reward=reward)
        assert found.value == pytest.approx(value, rel=1e-9, abs=0)
    work = surebound.exact(farm(5e-3), measure="reward-to-failure", reward="jobs")
    assert work.value == pytest.approx(30 / 5e-3, rel=1e-9, abs=0)


@pytest.mark.slow
def test_the_chance_of_performance_below_a_level_may_be_rare():
    q = -math.expm1(-1e-7)
    value = sum(math.comb(4, k) * q**k * (1 - q) ** (4 - k) for k in (2, 3, 4))
    options = {"reward": "jobs", "below": 25}
    for measure in ("unreliability", "unavailability"):
        assert surebound.exact(farm(1e-9), measure=measure, **options).value == pytest.approx(value, rel=1e-8, abs=0)
        assert near(surebound.estimate(farm(1e-9), measure=measure, seed=1, **options), value)
    found = surebound.bounds(farm(1e-9), **options)
    assert found.lower <= value <= found.upper < 1.01 * value


def test_a_tiny_reward_keeps_its_digits():
    value = 4e-12 * 100**2 / 2
    options = {"measure": "accumulated-reward", "reward": "idle"}
    assert surebound.exact(farm(1e-12), **options).value == pytest.approx(value, rel=1e-8, abs=0)
    assert near(surebound.estimate(farm(1e-12), seed=1, **options), value)


def test_a_reward_that_rises_above_its_first_value(write):
    model = write(
        "m.ast",
        "TIME = 2; SPACE = (K: 0..9); START = (1); DEATHIF K = 0; REWARD R = K; IF K = 1 TRANTO K = 9 BY 1;"
        "IF K = 9 TRANTO K = 0 BY 1E-30;",
    )
    assert near(surebound.estimate(model, measure="reward", seed=1), 9 - 8 * math.exp(-2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "reward", "value"),
    [("steady-reward", "work", 3 * 50 / 52), ("steady-reward", "bill", COST / 52), ("reward-to-failure", "work", 150)],
)
def test_rewards_with_a_fixed_repair_time(measure, reward, value):
    model = system(None, rate=FAULT, repair={"fixed": 2})
    assert near(surebound.estimate(model, measure=measure, reward=reward, seed=1, rel_error=0.02), value)


def test_the_cost_of_a_failure_that_comes_by_ageing():
    model = system(None, weibull={"scale": 100, "shape": 3})
    found = surebound.estimate(model, measure="accumulated-reward", reward="bill", seed=1, rel_error=0.02)
    assert near(found, -COST * math.expm1(-(0.3**3)))


@pytest.mark.slow
@pytest.mark.parametrize(("measure", "reward"), [("accumulated-reward", "sites"), ("steady-reward", "repairs")])
def test_coverage_and_workers(measure, reward):
    model, options = surebound.load(EXAMPLES / "mirrors.prism"), {"measure": measure, "reward": reward, "time": 500}
    value = surebound.exact(model, **options).value
    runs = [surebound.estimate(model, seed=seed, rel_error=0.05, workers=1, **options) for seed in range(40)]
    assert covers_enough(sum(holds(run.interval, value) for run in runs), len(runs))
    assert surebound.estimate(model, seed=0, rel_error=0.05, workers=3, **options).interval == runs[0].interval


@pytest.mark.slow
def test_a_curve_a_sweep_and_a_verdict(write, tmp_path):
    model, asked = assist(write), ("--measure", "accumulated-reward", "--reward", "work")
    curve = document("estimate", model, *asked, "--time", f"10,{T}", "-s", 1)["results"]
    assert curve[0]["estimate"] < curve[1]["estimate"] == pytest.approx(3 * UP_TIME, rel=0.02, abs=0)
    study = document("sweep", model, *asked, "--vary", f"TIME=10,{T}", "--engine", "exact", "--out", tmp_path / "s")
    assert study["results"][1]["value"] == pytest.approx(3 * UP_TIME, rel=1e-8, abs=0)
    assert cli("report", tmp_path / "s")[0] == 0
    assert document("validate", model, *asked, "-s", 1)["results"][0]["verdict"] == "agree"


def test_rewards_survive_conversion_to_toml(tmp_path):
    surebound.convert(farm(5e-3), tmp_path / "farm.toml")
    for reward in ("jobs", "idle"):
        a, b = (surebound.exact(m, measure="reward", reward=reward) for m in (farm(5e-3), tmp_path / "farm.toml"))
        assert a.value == b.value


@pytest.mark.parametrize(
    ("extra", "arguments", "message"),
    [
        ("", "exact --measure reward", "has no rewards"),
        ("REWARD A = 1; REWARD B = 2;", "exact --measure reward", "one of A, B"),
        ("REWARD WORK = 1;", "estimate --measure reward --reward WROK", "Did you mean WORK"),
        ("REWARD A = 1;", "exact --reward A", "no bearing"),
        ("REWARD A = 1; REWARD A = 2;", "check", "twice"),
        ("REWARD A = K - 2;", "exact --measure reward", "negative"),
        ("REWARD A = K - 2;", "estimate --measure reward", "negative"),
        ("IF K = 3 TRANTO K = 1 BY 1 COST B = 1;", "check", "B, which is not a reward"),
        ("REWARD A = 1; PRUNEIF K = 1;", "exact --measure reward", "prune"),
        ("REWARD A = 1;", "bounds --measure reward", "reward"),
        ("REWARD A = 1;", "estimate --measure reward --method crude", "--method"),
        ("REWARD A = 1;", "estimate --measure reward --target 0.1", "--target"),
    ],
)
def test_bad_input(write, extra, arguments, message):
    model = write("m.ast", f"SPACE = (K: 0..3); START = (3); DEATHIF K = 0; IF K > 0 TRANTO K-- BY 0.1;\n{extra}")
    command, *options = arguments.split()
    status, _, err = cli(command, model, *options)
    assert status == 2
    assert message in err


@pytest.mark.slow
def test_a_model_that_drifts_into_a_distant_trap_settles_there(write):
    text = "ctmc module a x : [0..200]; [] x < 200 -> 1 : (x' = x + 1); endmodule module b = a [x = y] endmodule"
    model, options = write("m.prism", text), {"measure": "steady-reward", "reward": "x + y"}
    assert surebound.exact(model, **options).value == pytest.approx(400, rel=1e-9, abs=0)
    found = surebound.estimate(model, seed=1, confidence=0.9999, **options)
    assert found.status == "converged" and holds(found.interval, 400)


def test_costs_are_said_to_be_left_out_of_the_rate_at_a_time():
    found = surebound.exact(built(None), measure="reward", reward="bill")
    assert (found.value, found.warnings[0].code) == (0, "ignored")


@pytest.mark.slow
def test_a_wide_chain_that_never_comes_back_to_its_start(write):
    """Four queues with a server for each place, so that their lengths are binomial: 50,625 states."""
    first = "module a w : [0..14]; [] w < 14 -> 9 * (14 - w) : (w' = w + 1); [] w > 0 -> w : (w' = w - 1); endmodule"
    text = f"ctmc {first}" + "".join(f" module m{x} = a [w = {x}] endmodule" for x in "xyz")
    model, options = write("m.prism", text), {"measure": "steady-reward", "reward": "w + x + y + z"}
    solved, sampled = surebound.exact(model, **options), surebound.estimate(model, seed=1, **options)
    assert solved.method == "mixing"
    assert abs(solved.value - 4 * 14 * 0.9) <= solved.error_bound < 1e-8 * solved.value
    assert sampled.status == "converged"
    assert holds(sampled.interval, solved.value)


def test_a_reward_far_below_its_first_value_still_gets_the_precision_asked_for(write):
    path = write("m.prism", "ctmc module m n : [0..20] init 20; [] n > 0 -> n : (n' = n - 1); endmodule")
    found = surebound.estimate(path, measure="accumulated-reward", reward="n", time=5, seed=1)
    assert (found.status, found.rel_error <= 0.01) == ("converged", True)
    assert found.estimate == pytest.approx(-20 * math.expm1(-5), rel=0.02, abs=0)


@pytest.mark.parametrize("depth", [23, 25, 26, 29])
@pytest.mark.parametrize("measure", ["unavailability", "steady-unavailability", "reward", "accumulated-reward"])
def test_an_answer_near_underflow_is_never_left_out_of_its_interval(write, depth, measure):
    steps = f"[] k < {depth} -> 1e-10 : (k' = k + 1); [] k > 0 -> 1 : (k' = k - 1);"
    path = write("m.prism", f"ctmc module m k : [0..{depth}]; {steps} endmodule rewards k = {depth} : 1; endrewards")
    options = {"measure": measure, "time": 90, "failure": f"k = {depth}"}
    value = 10.0 ** (-10 * depth) * (90 - depth if measure == "accumulated-reward" else 1)
    solved, sampled = surebound.exact(path, **options), surebound.estimate(path, seed=1, **options)
    assert solved.interval[0] * (1 - 1e-6) <= value <= solved.interval[1] * (1 + 1e-6)
    assert holds(sampled.interval, value)
    assert sampled.status == "converged" or (depth > 23 and sampled.status == "no-failures")
