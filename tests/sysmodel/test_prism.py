import math

import pytest
from helpers import EXAMPLES, cli, document, holds, read, unreliability

import surebound

MIRRORS = EXAMPLES / "mirrors.prism"
ONE_STEP = "ctmc {before} module m x : bool; [] !x -> {rate} : (x' = true); endmodule {after}"


def rate_of(path, **options):
    """The rate of the one step that leads to failure."""
    return 1 / surebound.exact(path, measure="mttf", **{"failure": "x", **options}).value


def test_the_example_equals_the_same_model_built_by_hand():
    model = surebound.ModelBuilder(time=1000)
    east, west, called = (model.variable(name, 0, most, start=0) for name, most in (("e", 6), ("w", 6), ("c", 1)))
    for lost in (east, west):
        model.rule(when=lost < 6, to={lost: lost + 1}, rate=(6 - lost) * 2e-5)
        model.rule(when=(lost > 0) & (called == 1) & (east + west > 1), to={lost: lost - 1}, rate=0.25)
        model.rule(when=(lost > 0) & (called == 1) & (east + west == 1), to={lost: 0, called: 0}, rate=0.25)
    model.rule(when=(called == 0) & (east + west > 0), to={called: 1}, rate=1 / 12)
    model.death("both", (east > 1) & (west > 1))
    value = surebound.exact(model).value
    assert surebound.exact(MIRRORS, time=1000).value == pytest.approx(value, rel=1e-8, abs=0)
    assert document("validate", MIRRORS, "--time", 1000, "-s", 1)["results"][0]["verdict"] == "agree"
    degraded = surebound.exact(MIRRORS, time=1000, failure='"degraded"').value
    assert surebound.exact(MIRRORS, time=1000, failure="!(east_lost < 2 & west_lost < 2)").value == degraded > value


@pytest.mark.parametrize(
    ("rate", "value"),
    [
        ("1/500", 0.002),
        ("2 - 1 - 0.5", 0.5),
        ("12 / 2 / 3 * 2", 4),
        ("floor(7/2) + ceil(0.2) + round(1.5)", 6),
        ("min(3, 2, 4) * max(1, 0.5)", 2),
        ("pow(2, 3) + 2^2 + pow(4, -0.5)", 12.5),
        ("mod(-1, 5) + func(mod, 7, 4)", 7),
        ("log(8, 2)", 3),
        ("(!1 = 2 & true ? 2 : 3)", 2),
        ("(false => false <=> true ? 1 : false ? 2 : 3)", 1),
        ("(true | false & false ? 1e-1 : 5)", 0.1),
        ("(0.5 = 1/2 & 1 != 2 ? .5 : 5)", 0.5),
    ],
)
def test_expressions(write, rate, value):
    path = write("m.prism", ONE_STEP.format(before="", rate=rate, after=""))
    assert rate_of(path) == pytest.approx(value, rel=1e-12, abs=0)


def test_constants_may_come_late_or_from_the_command_line(write):
    before = "const N; const bool hot; const double a = hot ? b * N : b; const double b = 0.25; const double B = 9;"
    path = write("m.sm", ONE_STEP.format(before=before, rate="a", after=""))
    assert rate_of(path, set={"n": 8, "hot": True}) == pytest.approx(2, rel=1e-12, abs=0)
    assert rate_of(path, set={"N": "8", "hot": "false", "b": "1/2"}) == pytest.approx(0.5, rel=1e-12, abs=0)


def test_synchronised_rates_multiply_and_a_module_may_block(write):
    text = """
        ctmc const bool open;
        module a x : bool; [go] !x -> 2 : (x' = true) + 3 : (x' = true); endmodule
        module b y : bool; [go] open -> 7 : (y' = true); [go] open -> (y' = false); endmodule
        module c z : bool; [] true -> 0.5 : (z' = true); endmodule"""
    path = write("m.prism", text)
    assert rate_of(path, set={"open": True}) == pytest.approx(40, rel=1e-12, abs=0)
    assert rate_of(path, set={"open": False}, failure="x | z") == pytest.approx(0.5, rel=1e-12, abs=0)


def test_renaming_reaches_constants_actions_formulas_and_can_swap(write):
    text = """
        ctmc const double p = 1; const double q = 3; global n : [0..2];
        formula idle = !x;
        module a x : bool; [] idle -> (y ? 10 : 1) * p : (x' = true) & (n' = n + 1); endmodule
        module b = a [x = y, y = x, p = q] endmodule"""
    found = surebound.exact(write("m.prism", text), failure="n = 2", measure="mttf").value
    assert found == pytest.approx(1 / 4 + 1 / 4 / 30 + 3 / 4 / 10, rel=1e-12, abs=0)


THREE = """
    ctmc
    module a x : bool; [go] !x -> 2 : (x' = true); endmodule
    module b y : bool; [go] !y -> 3 : (y' = true); endmodule
    module c z : bool; [run] !z -> 7 : (z' = true); endmodule"""


@pytest.mark.parametrize(
    ("system", "rate"),
    [
        ("a || b || c", 6 + 7),
        ("a ||| b ||| c", 2 + 3 + 7),
        ("(a ||| b) |[go]| c", 7),
        ("(a ||| b) |[go]| c {run <- go}", (2 + 3) * 7),
        ("a / {go} || b || c", 2 + 3 + 7),
        ("(a || b) / {go} || c {run <- go}", 6 + 7),
        ("(a || b) {go <- run} || c", 6 * 7),
    ],
)
def test_a_system_says_what_synchronises(write, system, rate):
    path = write("m.prism", f"{THREE} system {system} endsystem")
    assert rate_of(path, failure="x | y | z") == pytest.approx(rate, rel=1e-12, abs=0)


def test_an_init_block_that_names_one_state(write):
    body = "module m n : [0..9]; on : bool; off : bool; [] on & !off & n < 9 -> 2 : (n' = n + 1); endmodule"
    path = write("m.prism", f"ctmc const N = 3; {body} init (n = 2 * N) & on & !off endinit")
    assert rate_of(path, failure="n = 9") == pytest.approx(2 / 3, rel=1e-12, abs=0)


def test_a_deadlock_is_no_failure(write):
    path = write("m.prism", "ctmc module m x : [0..2]; [] x = 0 -> 1 : (x' = 1) + 3 : (x' = 2); endmodule")
    found = surebound.exact(path, failure="x = 1", time=1)
    assert found.value == pytest.approx(-math.expm1(-4) / 4, rel=1e-9, abs=0)


def test_rewards_add_and_a_self_loop_pays(write):
    after = "module t [tick] true -> 4 : true; endmodule "
    after += 'rewards "r" !x : 2; true : 1; [tick] x : 5; [] true : 6; endrewards'
    path = write("m.prism", ONE_STEP.format(before="", rate=1, after=after))
    waiting = -math.expm1(-3)
    for measure, value in {
        "reward": 1 + 2 * math.exp(-3),
        "accumulated-reward": 3 + 8 * waiting + 20 * (3 - waiting),
        "steady-reward": 21,
    }.items():
        assert surebound.exact(path, measure=measure, time=3).value == pytest.approx(value, rel=1e-8, abs=0)
    found = surebound.exact(path, measure="reward", reward="x ? 1 : 0", time=3)
    assert found.value == pytest.approx(waiting, rel=1e-8, abs=0)


@pytest.mark.parametrize("name", ["triad.ast", "mirrors.prism", "web.toml", "pumps.dft"])
def test_converted_models_keep_their_answer(tmp_path, name):
    surebound.convert(EXAMPLES / name, tmp_path / "m.prism")
    surebound.convert(EXAMPLES / name, tmp_path / "m.mod", time=50)
    value = surebound.exact(tmp_path / "m.mod", time=50).value
    assert surebound.exact(tmp_path / "m.prism", time=50).value == pytest.approx(value, rel=1e-8, abs=0)


def test_converted_rewards_and_awkward_names(write, tmp_path):
    text = """
        SPACE = (MODULE: 0..3, V: ARRAY[1..2] OF BOOLEAN); START = (3, 2 OF TRUE); DEATHIF MODULE = 0;
        REWARD WORK = MODULE + COUNT(V);
        IF MODULE > 0 TRANTO MODULE--, V[MODULE CYC 2] = FALSE BY SQRT(MODULE) / 10 COST WORK = MODULE DIV 2;"""
    source = write("m.ast", text)
    surebound.convert(source, tmp_path / "m.prism")
    value = unreliability(read(source))
    assert surebound.exact(tmp_path / "m.prism", time=10).value == pytest.approx(value, rel=1e-8, abs=0)
    for measure in ("reward", "accumulated-reward"):
        a, b = (surebound.exact(path, time=10, measure=measure).value for path in (source, tmp_path / "m.prism"))
        assert a == pytest.approx(b, rel=1e-8, abs=0)


GOOD = "module m x : [0..1]; [] x = 0 -> 1 : (x' = 1); endmodule"


@pytest.mark.parametrize(
    ("text", "failure", "message"),
    [
        (f"dtmc\n{GOOD}", "x = 1", "m.prism:1: this is a dtmc model"),
        (f"// note\nmdp\n{GOOD}", "x = 1", "m.prism:2: this is a mdp model"),
        (GOOD, "x = 1", "no model type"),
        (f"ctmc\nconst int N;\n{GOOD}", "x = 1", "m.prism:2|N has no value|--set N="),
        (f'ctmc label "minimum" = x = 0; {GOOD}', '!"minimun"', 'label "minimun" is not defined|mean minimum'),
        (f'ctmc label "minimum" = x = 0; {GOOD}', None, "no failure condition|minimum"),
        (f"ctmc {GOOD}", "x + 1", "--failure"),
        (f"ctmc {GOOD}", "x = ", "--failure"),
        (f"ctmc\n{GOOD.replace('-> 1', '-> mu')}", "x = 1", "m.prism:2|mu is not defined"),
        (f"ctmc\n{GOOD.replace('-> 1', '-> -1')}", "x = 1", "m.prism:2|negative"),
        (f"ctmc\n{GOOD.replace('= 1)', '= x + 2)')}", "x = 1", "m.prism:2|outside 0..1"),
        (f"ctmc\n{GOOD.replace('1];', '1] init 4;')}", "x = 1", "outside"),
        (f"ctmc formula f = f + 1; {GOOD}", "f = 1", "in terms of itself"),
        (f"ctmc {GOOD} module n = m [a = b] endmodule", "x = 1", "x is defined twice"),
        (f"ctmc {GOOD} module n [] true -> 1 : (x' = 0); endmodule", "x = 1", "not a variable of n"),
        (f"ctmc {GOOD}\ninit x < 2 endinit", "x = 1", "m.prism:2|must name one state"),
        (f"ctmc {GOOD} init x = 0 & x = 1 endinit", "x = 1", "two values"),
        (f"ctmc {GOOD} init x = 7 endinit", "x = 1", "outside"),
        (f"ctmc {GOOD} init x endinit", "x = 1", "m.prism:1"),
        (f"ctmc global g : bool; {GOOD} init x = 0 endinit", "x = 1", "gives g no value"),
        (f"ctmc global g : bool init true; {GOOD} init g & x = 0 endinit", "x = 1", "init of its own"),
        (f"ctmc {GOOD}\nsystem m || m endsystem", "x = 1", "m.prism:2|module m twice"),
        (f"ctmc {GOOD} system m ||| n endsystem", "x = 1", "no module n"),
        (f"ctmc {GOOD} module n endmodule system m endsystem", "x = 1", "leaves out the module n"),
        (f"ctmc {GOOD} system m / {{go}} endsystem", "x = 1", "action go"),
        (f"ctmc {GOOD} system m endsystem system m endsystem", "x = 1", "more than one system"),
        (f"ctmc {GOOD} rewards [no] true : 1; endrewards", "x = 1", "action no"),
        (f"ctmc\n{GOOD.replace('endmodule', '')}", "x = 1", "m.prism:2"),
        (f"ctmc formula f = {'(' * 5000}1{')' * 5000}; {GOOD}", "f = 1", "nested"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input(write, text, failure, message):
    status, _, err = cli("exact", write("m.prism", text), "--time", 1, *(["--failure", failure] if failure else []))
    assert status == 2
    assert all(part in err for part in message.split("|")), err


def test_a_queue_with_many_slow_modes_converges(write):
    steps = "[] n < 160 -> 49 : (n' = n + 1); [] n < 200 -> 21 : (n' = n + 1); [] n > 0 -> n : (n' = n - 1);"
    path = write("m.prism", f"ctmc module m n : [0..200]; {steps} endmodule")
    options = {"failure": "n >= 130", "time": 10}
    found = surebound.estimate(path, seed=1, rel_error=0.03, **options)
    assert found.status == "converged"
    assert holds(found.interval, surebound.exact(path, **options).value)
