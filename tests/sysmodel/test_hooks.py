import math

import numpy as np
import pytest
from helpers import EXAMPLES, holds, process, read, unreliability

import surebound
from surebound import ModelError

MODEL = """
    HOOKS "h.py"; L = 1E-3; N = 3;
    SPACE = (UP: ARRAY[1..N] OF 0..1, GRID: ARRAY[1..2, 0..1] OF 0..5, LOST: 0..N); START = (N OF 0, 4 OF 0, 0);
    SAMPLE FIRST_UP;
    DEATHIF TooFew();
    FOR I IN [1..N] IF Working(I) TRANTO (Lose(I)) BY Wear(I, 2.0); ENDFOR;
"""
HOOKS = """
    WEIGHTS = [1.0, 2.0, 4.0]
    def initialize(s):
        for i in range(1, len(s.UP) + 1):
            s.UP[i] = 1
    def alive(s):
        return sum(s.up) * max(s.UP) + min(s.GRID)
    def too_few(s):
        return alive(s) < s.N - 1
    def working(s, i):
        return s.UP[i] == 1
    def lose(s, i):
        s.UP[i] = 0
        s.GRID[2, 1] += 1
        s.LOST = s.GRID[2, 1]
    def wear(s, i, factor):
        return s.L * WEIGHTS[i - 1] * factor
    def first_up(s):
        return s.UP[1]
"""


def two_of_three(rate=1e-3):
    a, b, c = (-math.expm1(-20 * rate * weight) for weight in (1, 2, 4))
    return a * b + a * c + b * c - 2 * a * b * c


def hooked(write, extra=""):
    write("h.py", HOOKS + "".join(f"    {line}\n" for line in extra.split("\n")))
    return write("m.ast", MODEL)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.slow
def test_every_kind_of_hook_compiles(write):
    path = hooked(write)
    assert unreliability(read(path)) == pytest.approx(two_of_three(), rel=1e-12, abs=0)
    for rate in (1e-3, 1e-5):
        result = surebound.estimate(path, seed=1, set={"L": rate})
        assert codes(result) == ["hooks"]
        assert result.estimate == pytest.approx(two_of_three(rate), rel=0.002, abs=0)
    assert holds(result.statistics["FIRST_UP"].interval, 8 / 14)


def test_a_changed_table_is_not_served_from_the_cache(write):
    surebound.estimate(hooked(write), seed=1)
    result = surebound.estimate(hooked(write, "WEIGHTS = [2 * w for w in WEIGHTS]"), seed=1)
    assert result.estimate == pytest.approx(two_of_three(2e-3), rel=0.002, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "hook",
    [
        "def wear(s, i, factor):\n    return s.L * {1: 1, 2: 2, 3: 4.0, 'x': None}[i] * factor",
        "def wear(s, i, factor):\n    return s.L * factor if i == 1 else 2 * wear(s, i - 1, factor)",
        "def lose(s, i):\n    s.UP[i] = 0.0",
    ],
)
def test_what_cannot_compile_runs_interpreted(write, hook):
    result = surebound.estimate(hooked(write, hook), seed=1)
    assert codes(result) == ["hooks", "hook-interpreted"]
    assert result.estimate == pytest.approx(two_of_three(), rel=0.002, abs=0)


@pytest.mark.parametrize(
    ("hook", "message"),
    [
        ("def working(s, i):\n    return s.UP[i - 1] == 1", r"h\.py:20: .*index 0 of UP is outside 1\.\.3"),
        ("def working(s, i):\n    return s.GRID[1, i] == 0", r"index 2 of GRID is outside 0\.\.1"),
        ("import numpy\nW = numpy.ones(2)\ndef wear(s, i, f):\n    return W[i]", "IndexError"),
        (
            "def wear(s, i, f):\n    raise ValueError('worn')",
            r"h\.py:20: hook wear raised ValueError: worn(.|\n)*in state UP",
        ),
        ("def wear(s, i, f):\n    return 1 / s.LOST", "ZeroDivisionError"),
        ("def wear(s, i, f):\n    return -f", "rate is negative"),
        ("def wear(s, i, f):\n    return float('nan')", "not a finite number"),
        ("def wear(s, i):\n    return 1.0", "TypeError"),
        ("def too_few(s):\n    pass", "returned None"),
        ("def too_few(s):\n    return s.LOTS > 1", "Did you mean LOST"),
        ("def too_few(s):\n    s.LOST = 0\n    return False", "only effects"),
        ("def too_few(s):\n    return too_few(s)", "RecursionError"),
        ("def lose(s, i):\n    s.LOST = 1.5", "whole numbers"),
        ("def lose(s, i):\n    s.UP[i] = 2**32", "32-bit"),
        ("def lose(s, i):\n    s.UP[i] -= 2", r"UP\[1\] would become -1"),
        ("1 / 0", r"h\.py:19: the hooks file raised ZeroDivisionError"),
        ("def broken(:", r"h\.py:19"),
    ],
)
def test_a_faulty_hook_is_a_clear_error(write, hook, message):
    with pytest.raises(ModelError, match=message):
        surebound.estimate(hooked(write, hook), seed=1)


@pytest.mark.slow
def test_a_hook_that_never_returns(write, monkeypatch):
    monkeypatch.setenv("SUREBOUND_HOOK_SECONDS", "1")
    done = process("estimate", hooked(write, "def too_few(s):\n    while True:\n        pass\n    return False"))
    assert done.returncode == 2
    assert "hook too_few has not returned" in done.stderr


def test_check_never_runs_the_hooks(write, tmp_path):
    summary = surebound.check(hooked(write, f"open({str(tmp_path / 'ran')!r}, 'w').close()"))
    assert summary.hooks == ["first_up", "lose", "too_few", "wear", "working"]
    assert not (tmp_path / "ran").exists()


def test_a_hooks_line_cannot_leave_the_models_folder(write, tmp_path):
    (tmp_path / "inner").mkdir()
    hooked(write)
    path = write("inner/m.ast", MODEL.replace("h.py", "../h.py"))
    with pytest.raises(ModelError, match="not in the model's own folder"):
        surebound.load(path)
    assert not surebound.estimate(path, hooks=tmp_path / "h.py", seed=1).warnings


def test_importance_hook(write):
    result = surebound.estimate(hooked(write, "def importance(s):\n    return 0.1 ** alive(s)"), seed=1)
    assert (result.method, result.status) == ("importance", "converged")
    assert result.estimate == pytest.approx(two_of_three(), rel=0.02, abs=0)
    with pytest.raises(ModelError, match="importance hook returned -1"):
        surebound.estimate(hooked(write, "def importance(s):\n    return -1.0"), seed=1)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "precision"), [("auto", 0.002), ("fixed-bias", 0.05)])
def test_space_cube(method, precision):
    result = surebound.estimate(EXAMPLES / "space_cube.ast", method=method, rel_error=precision, seed=1)
    assert (codes(result), result.status) == (["hooks"], "converged")
    assert result.estimate == pytest.approx(7.2648e-4, rel=2 * precision, abs=0)


@pytest.mark.slow
def test_a_model_built_in_python():
    weights = np.array([1.0, 2.0, 4.0])

    def wear(s, i):
        return 2 * s.rate * weights[i]

    def lose(s, i):
        s.up[i] = 0

    model = surebound.ModelBuilder("pumps", time=10)
    rate = model.parameter("rate", 1e-3)
    up = model.array("up", 3, 0, 1, start=1)
    model.rule(when=up[0] == 1, to={up[0]: 0}, rate=2 * rate)
    for i in (1, 2):
        model.rule(when=(up[i] > 0) & ~(up[i] > 1), to=model.hook(lose, i), rate=model.hook(wear, i))
    model.death("one left", sum(up) < 2)
    model.sample("first", lambda s: s.up[0])
    result = surebound.estimate(model, set={"rate": 1e-6}, seed=1)
    assert result.estimate == pytest.approx(two_of_three(1e-6), rel=0.002, abs=0)
    assert (result.warnings, list(result.causes)) == ((), ["one left"])
    with pytest.raises(ModelError, match="no truth value"):
        bool(up[0] > 0)
    with pytest.raises(ModelError, match="Did you mean rate"):
        surebound.estimate(model, set={"rte": 1})
