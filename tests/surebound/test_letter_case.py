"""A study keeps apart the constants that differ only by letter case."""

import math

import pytest
from small_models import POOL

import surebound

MODEL = """
    ctmc
    const double l = 0.1;
    const double L = 0.2;
    const double Time = 1;
    module m
      s : [0..1];
      [] s=0 -> (l + 10 * L) * Time : (s'=1);
    endmodule
    label "failed" = s=1;
"""


def rates(study):
    return pytest.approx([-math.log1p(-point.value) for point in study], rel=1e-6, abs=0)


def test_a_sheet_has_a_column_for_each(write, tmp_path):
    sheet = write("p.csv", "l,L,Time\n0.5,0.01,1\n0.01,0.1,2\n")
    study = surebound.sweep(write("m.prism", MODEL), points=sheet, time=1, engine="exact", out=tmp_path / "s")
    assert rates(study) == [0.6, 2.02] and {point.time for point in study} == {1}


@pytest.mark.parametrize(("name", "value"), [("l", 1.0), ("L", 0.29)])
def test_the_one_that_is_named_is_solved_for(write, tmp_path, name, value):
    options = {"time": 1, "engine": "exact", "target": -math.expm1(-3), "out": tmp_path / "s"}
    study = surebound.sweep(write("m.prism", MODEL), solve_for=name, **options)
    assert study.analysis["solved"]["value"] == pytest.approx(value, rel=1e-2)


def test_where_case_does_not_count_two_spellings_are_refused(write, tmp_path):
    model = write("m.ast", POOL)
    with pytest.raises(surebound.ModelError, match="given twice"):
        surebound.check(model, set={"lambda": 1, "LAMBDA": 2})
    for header in ("lambda,LAMBDA", "time,Time"):
        with pytest.raises(surebound.ModelError, match="given twice"):
            surebound.sweep(model, points=write("p.csv", f"{header}\n1,2\n"), out=tmp_path / "s")
