import math

import pytest
from helpers import enumerate_chain, read, unreliability

from surebound import ModelError
from surebound.inputs.models import source_of


def rates(model):
    states, _, edges = enumerate_chain(model)
    return [(model.describe(states[a])[6:], model.describe(states[b])[6:], rate) for a, b, rate in edges]


def test_expressions_and_redefinition(write):
    text = """
        a = -2**2 + [1 + 2] * 2^2; 10 (* x *), 20 {y} = a;
        A = 2**3**2 + DIV(7, 2) + MOD(7, 2) + CYC(4, 4) + FACT(3) + .5D1; 10,20 = A;
        IF A > 1000 THEN 10,30 = 1; IF A < 1000 THEN 10,40 = FAST 9; SHOW A, B; CALC 1 + 1; PLOT XYLOG
    """
    assert rates(read(write("m.mod", text))) == [("10", "20", 8), ("10", "20", 531), ("10", "40", 9)]


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("X = 1 TO 2 BY 0.4;", [1, 1.4, 1.8]),
        ("X = 0.1 TO 0.3 BY 0.1;", [0.1, 0.2, 0.3]),
        ("X = 3 TO+ 1 BY -1;", [3, 2, 1]),
        ("X = 1 TO* 100; POINTS = 3;", [1, 10, 100]),
        ("X = 1 TO 10;", list(range(1, 11))),
        ("X = 1 TO 10; POINTS = 1;", [1]),
    ],
)
def test_sweeps(write, sweep, values):
    models = source_of(write("m.mod", f"{sweep} Y = X * X; 1,2 = Y;")).models({})
    assert [(model.point["X"], rates(model)[0][2]) for model in models] == [(x, x * x) for x in values]


@pytest.mark.parametrize(
    ("text", "start", "warned"),
    [
        ("2,3 = 1; 1,2 = 1;", "1", False),
        ("5,1 = 1; 1,5 = 1; 1,2 = 1;", "5", True),
        ("7,1 = 1; 3,1 = 1;", "7", True),
        ("1,2 = 1; 2,3 = 1; START = 2;", "2", False),
    ],
)
def test_start(write, text, start, warned):
    model = read(write("m.mod", text))
    assert (model.describe(model.starts[0].state), bool(model.notices)) == (f"STATE={start}", warned)


def test_initial_probabilities_and_prune_states(write):
    model = read(write("m.mod", "P = .25; INITIAL_PROBS(1: P, 2: (1 - P)); 1,2 = 0.1; 1,3 = 0.1; PRUNESTATES = (3);"))
    assert unreliability(model) == pytest.approx(0.75 + 0.125 * -math.expm1(-2), rel=1e-12, abs=0)
    assert not read(write("m.mod", "INITIAL_PROBS(1: (0.4, 0.6), 2: (0.4, 0.6)); 1,2 = 1;")).markov


def test_runs_keep_constants_and_clear_the_model(write):
    write("more.mod", "1,3 = 2 * L;")
    text = "L = 1; TIME = 2; X = 1 TO 2 BY 1; 1,2 = L * X; RUN; READ more; RUN out.run; EXIT; 1,9 = 9;"
    models = source_of(write("m.mod", text)).models({})
    assert [(m.point, m.time, rates(m)) for m in models] == [
        ({"RUN": 1, "X": 1}, 2, [("1", "2", 1)]),
        ({"RUN": 1, "X": 2}, 2, [("1", "2", 2)]),
        ({"RUN": 2}, 2, [("1", "3", 2)]),
    ]


def test_warnings(write):
    model = read(write("m.mod", "IF 1 > 2 THEN C = 1; 1,1 = 5; 1,2 = 1 - C;"))
    assert [notice.code for notice in model.notices] == ["self-loop", "undefined-constant"]
    assert rates(model) == [("1", "2", 1)]


def test_a_long_chain_makes_few_rules(write):
    assert len(read(write("m.mod", "".join(f"{i},{i + 1} = 1; {i},0 = 2;\n" for i in range(1, 3000)))).rules) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("LEE; 1,2 = 1;", ":1:1: LEE's method is not supported"),
        ("1,2 = <0.5>;", "LEE"),
        ("@2 = <1, 2, 3>;", "LEE"),
        ("1,2 = #U1;", "earlier runs"),
        ("1,2 = 1;\n2,3 = -1;", ":2:1: the rate is negative"),
        ("1,2 = <1, 1, .5>; 1,3 = <1, 1, .6>;", "in state 1, the recovery probabilities add to 1.1"),
        ("1,2 = <1, 1>; 1,3 = FAST 1;", "leaving none for the FAST exit"),
        ("1,2 = <1, 1, .5>; 1,3 = FAST 10;", "moments are impossible"),
        ("LAMBDA = 1; 1,2 = LAMDA;", "Did you mean LAMBDA"),
        ("1.5,2 = 1;", "whole number"),
        ("A = 1 TO 2; B = 1 TO 2; 1,2 = A;", "only one variable"),
        ("A = 0 TO* 1; 1,2 = A;", "neither zero"),
        ("A = 1 TO 2 BY -1; 1,2 = A;", "never leads"),
        ("A = 1 TO 1E9 BY 1; 1,2 = A;", "more than 10,000 points"),
        ("1,2 = 1; START = 7;", "no transition names"),
        ("1,2 = 1; START = 1; INITIAL_PROBS(1: 1);", "exclude each other"),
        ("1,2 = 1; INITIAL_PROBS(1: .9, 2: .9);", "add to 1.8"),
        ("READ ../other.mod;", "own folder"),
        ("INPUT L; 1,2 = L;", "--set L="),
        ("A = 1;", "no transitions"),
        pytest.param("A = " + "(" * 10000 + "1" + ")" * 10000, "nested more than", id="brackets"),
    ],
)
def test_bad_input(write, text, message):
    with pytest.raises(ModelError, match=message):
        read(write("m.mod", text))
