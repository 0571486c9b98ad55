import math

import pytest
from helpers import EXAMPLES, enumerate_chain, read

from surebound import ModelError
from surebound.inputs.models import source_of
from sysmodel.rules.interpreter import Interpreter
from sysmodel.rules.model import Timing

SPACE = "SPACE = (X: 0..9, V: ARRAY[2..4] OF 0..9, B: BOOLEAN);\nSTART = (3, 1, 2, 5, TRUE);\n"


def exits(model):
    here = Interpreter(model, model.starts[0].state)
    return [(here.fire(exit.rule), exit.rate) for exit in here.exits()]


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("7. + 7.e-3 + 7d-3 + .5", 7.514),
        ("2 + 3 * 4 ** 2 / 8", 8),
        ("2 ** 3 ** 2", 512),
        ("X / 2", 1.5),
        ("10 + (-7) DIV 2", 7),
        ("10 + (-7) MOD 2", 9),
        ("(4 CYC 4) + (0 CYC 4) + (X + 2) CYC 4", 5),
        ("N * X DIV 4 * 0.5", 0.5),
        ("SQRT(16) + EXP(0) + LN(1) + ABS(-X)", 8),
        ("SIN(1)**2 + COS(1)**2 + TAN(ARCTAN(2)) + ARCSIN(0) + ARCCOS(1)", 3),
        ("FACT(X) + COMB(5, X) + PERM(5, 2) + GAM(5)", 60),
        ("SUM(V) + MIN(V, 7) + MAX(X, V) + SIZE(V)", 17),
        ("COUNT(B, X > 5, ANY(B, FALSE), ALL(B, X = 0))", 2),
        ("SUM(M[2,*]) + 10 * SUM(M[*,2]) + 100 * SUM(V[3..4])", 767),
        ("R[X] + M[X - 1, 1]", 3.25),
        ("R_1 + M_2_2", 4.5),
        ("L^X + L^2", 50),
        ("HALF(X + 4) + GAP(X) + LEFT + D[X - 1]", 3 + 7 + 6 + 7),
        ("10 + -2**2", 6),
        ("COUNT(-2**2 = 4, B == (X = 3), B XOR B, NOT B | X = 3, B & X <> 3)", 3),
    ],
)
def test_expression(write, expression, value):
    text = f"""
        N = 2; R = [2 OF 0.5, 0.25]; M = [[1, 2], [3, 4]]; L2 = 20; L3 = 30;
        {SPACE}
        FUNCTION HALF(K) = K DIV 2;
        IMPLICIT GAP[V](I) = 9 - V[I];
        INTRINSIC LEFT[X] = 9 - X;
        VARIABLE D[V] = [9 - V[2], 9 - V[3]];
        TRANTO X = 0 BY {expression};
    """
    assert exits(read(write("m.ast", text)))[0][1] == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("rules", "targets"),
    [
        ("TRANTO X = V[2], V[2] = X BY 1;", [(1, 3, 2, 5, 1)]),
        ("TRANTO (X - 1, , 2 OF 0, NOT B) BY 1;", [(2, 1, 0, 0, 0)]),
        ("TRANTO (0, (3 OF 7), B) BY 1;", [(0, 7, 7, 7, 1)]),
        ("TRANTO V[X]++, X-- BY 1;", [(2, 1, 3, 5, 1)]),
        ("TRANTO X = 1, X = 2 BY 1;", [(2, 1, 2, 5, 1)]),
        ("FOR I IN [1, 5..6, 1] TRANTO X = I BY 1; ENDFOR;", [(i, 1, 2, 5, 1) for i in (1, 5, 6, 1)]),
        ("FOR I = 1,2; FOR J = I,1; TRANTO X = I + J BY 1; ENDFOR; ENDFOR;", [(2, 1, 2, 5, 1)]),
        ("FOR I IN [V[2]..X - 1] TRANTO X = I BY 1; ENDFOR;", [(i, 1, 2, 5, 1) for i in (1, 2)]),
        ("if not b then; tranto x=0 by 1; else if x>2 tranto x=9 by 1; endif;", [(9, 1, 2, 5, 1)]),
        ("IF X > 4 AND V[X + 6] > 0 TRANTO X = 0 BY 1;", []),
        ("FOR I IN [2..4] IF I < 4 AND V[I + 1] > 2 TRANTO X = I + 4 BY 1; ENDFOR;", [(7, 1, 2, 5, 1)]),
        ("TRANTO X = 3 BY 1; { a self loop }", []),
    ],
)
def test_rules(write, rules, targets):
    assert [target for target, _ in exits(read(write("m.ast", SPACE + rules)))] == targets


def test_timings(write):
    model = read(write("m.ast", SPACE + "TRANTO X=0 BY 1; TRANTO X=1 BY FAST 9; TRANTO X=2 BY <0.01, 0.002, 0.25>;"))
    assert [rule.timing for rule in model.rules] == list(Timing)
    assert Interpreter(model, model.starts[0].state).exits()[2][1:] == (0.25, 0.01, 0.002)


def test_deaths_come_before_prunes_and_a_loop_makes_one_cause(write):
    model = read(write("m.ast", SPACE + "PRUNIF X = 3; FOR I IN [2..4] DEATHIF V[I] (* high *) > 4; ENDFOR;"))
    assert [cause.name for cause in model.causes] == ["V[I] > 4", "X = 3", "no exit"]
    assert not Interpreter(model, model.starts[0].state).stop().pruned


def test_options_and_default_range(write):
    text = "ONEDEATH OFF; COMMENT = 0; ECHO; TRIM ON WITH 1e-3; C_OPTION WID = 100; DEBUG$; SPACE = (N); START = (0);"
    model = read(write("m.ast", text))
    assert (model.variables[0].high, model.time, [n.code for n in model.notices]) == (255, 10, ["ignored"])


def test_inputs_and_overrides(write):
    text = 'INPUT N, "rate?": L, BOOLEAN C; R = [1.0, 2.0]; W = 2 * L;' + SPACE + "IF C TRANTO X = N BY W + R[2];"
    path = write("m.ast", text)
    assert exits(read(path, n="2 + 2", L=0.5, C=True, R_2="10")) == [((4, 1, 2, 5, 1), 11)]
    assert exits(read(path, n=1, L=1, C="TRUE", R=[0, 5])) == [((1, 1, 2, 5, 1), 7)]
    with pytest.raises(ModelError, match=r"m.ast:1:1: the model asks for L(.|\n)*--set L="):
        read(path, N=1)
    with pytest.raises(ModelError, match=r"--set WW: (.|\n)*Did you mean W"):
        read(path, N=1, L=1, C=False, WW=1)


@pytest.mark.parametrize("sweep", ['"L = 1E-4 TO*\n 1E-2 BY 10;"', "L = 1E-4 TO* 1E-2 BY 10;"])
def test_sweep(write, sweep):
    source = source_of(write("m.ast", sweep + '"K = 2 * L; TIME = 5;"' + SPACE + "TRANTO X = 0 BY K;"))
    found = [(model.point, model.time, exits(model)[0][1]) for model in source.models({})]
    assert found == [({"L": x}, 5, 2 * x) for x in (1e-4, 1e-3, 1e-2)]
    assert len(source.models({"L": 1})) == 1


def test_a_constant_can_differ_between_assist_and_sure(write):
    model = read(write("m.ast", "C = -2**2;" + SPACE + "TRANTO X = C BY 10 + C;"))
    assert exits(model) == [((4, 1, 2, 5, 1), 6)]
    assert [notice.code for notice in model.notices] == ["negated-power"]


def test_a_long_sum_is_not_deep(write):
    assert exits(read(write("m.ast", SPACE + f"TRANTO X = 0 BY {' + '.join(['X'] * 5000)};")))[0][1] == 15000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("TRANTO X = 0 BY 1\nDEATHIF B;", r":4:1: unexpected 'DEATHIF'(.|\n)*; missing"),
        ("L = 1,5E-4;", r":3:6: (.|\n)*decimal point"),
        ("(* never closed", r":3:\d: this is never closed"),
        ("IF B THEN DEATHIF B;", "unexpected end"),
        ("LAMBDA = 1; TRANTO X = 0 BY LAMDBA;", r":3:29: unknown name LAMDBA(.|\n)*Did you mean LAMBDA"),
        ("DEATHIFF B;", "Did you mean DEATHIF"),
        ("DEATHIF NOT X = 0;", r"expected a condition, found an integer(.|\n)*NOT \(X = 0\)"),
        ("TRANTO X = 1/2 BY 1;", "expected an integer, found a real"),
        ("TRANTO B = 1 BY 1;", "expected a condition"),
        ("TRANTO (1, 2) BY 1;", "lists 2 values, but SPACE has 5"),
        ("N = 1; TRANTO N = 2 BY 1;", "N is not a state variable"),
        ("N = 1; N = 2;", "N is already defined"),
        ("N = X;", "depends on the state"),
        ("N = 1 / 0;", ":3:1: division by zero"),
        ("DEATHIF V > 0;", "V is an array"),
        ("DEATHIF Broken();", "unknown function Broken(.|\n)*--hooks"),
        ("SAMPLE NOTHING;", "nothing gives NOTHING a value"),
        ('"LEE;"', "LEE"),
        ('"1,2 = 3;"', "cannot name states"),
        ('"A = ;"', ":3:6: unexpected ';'"),
        ("TIME = -1;", "TIME must be above 0"),
        ("FOR I IN [1..1000000000] DEATHIF X = I; ENDFOR;", "more than 100,000 times"),
        ("FOR I = 1,9999; FOR J = 1,9999; ENDFOR; ENDFOR;", "expands to more than"),
        ("FOR I = 1,30000; TRANTO X++ BY 1; ENDFOR;", "more than 20,000 rules"),
        ("R = [1000000000 OF 1];", "repeated 0 to 100,000"),
        ("R = [9999 OF [9999 OF 1]];", "more than 100,000 elements"),
        pytest.param("N = " + "(" * 10000 + "1" + ")" * 10000 + ";", "nested more than 200", id="brackets"),
        pytest.param("IF B THEN " * 10000 + "ENDIF;" * 10000, "nested more than 200", id="blocks"),
        ("FUNCTION F(K) = F(K) + 1; N = F(1);", "nested|itself"),
        ("FUNCTION F(K) = K+K+K+K+K+K+K+K; N = F(F(F(F(F(F(F(F(F(F(1))))))))));", "expands to more than"),
        ("TRANTO X = X + 4 BY 1;", r":3:1: X would become 11, outside 0..9(.|\n)*in state X=7, V\[2\]=1"),
        ("TRANTO X = 0 BY 1 - X;", "rate is negative"),
        ("TRANTO X = 0 BY SQRT(1 - X);", r"sqrt\(-2\) is undefined"),
        ("TRANTO X = 0 BY V[X + 2];", "index 5 of V is outside 2..4"),
        ("TRANTO X = 0 BY <1, 1, 0.4>; TRANTO X = 1 BY <1, 1, 0.5>;", "add to 0.9, not 1"),
        ("TRANTO X = 0 BY <0, 1>;", "mean above 0"),
    ],
)
def test_bad_input(write, rules, message):
    with pytest.raises(ModelError, match=message) as caught:
        enumerate_chain(read(write("m.ast", SPACE + rules)))
    assert "m.ast" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no SPACE"),
        ("SPACE = (X);", "no START"),
        ("SPACE = (X: 0..3); START = (4);", r":1:20: X starts at 4, outside 0..3"),
        ("SPACE = (X: ARRAY[1..1000000000]);", "past the limit"),
        ("SPACE = (X: 3..2);", "is empty"),
    ],
)
def test_bad_state_space(write, text, message):
    with pytest.raises(ModelError, match=message):
        read(write("m.ast", text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, newline):
    text = "(* 3\u00b5s *)\u00a0" + (EXAMPLES / "triad.ast").read_text().lower().replace("1.0e-4", "1.0e\u20134")
    (tmp_path / "M.AST").write_bytes(text.replace("\n", newline).encode(encoding))
    assert enumerate_chain(read(tmp_path / "M.AST"))[2] == enumerate_chain(read(EXAMPLES / "triad.ast"))[2]


def test_infinite_literal(write):
    with pytest.raises(ModelError, match="not finite"):
        read(write("m.ast", f"L = 1e{int(math.log10(1e308)) + 9};"))
