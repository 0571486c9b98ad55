"""Random rule models keep their answers through each format that `convert` writes."""

import io
import re

import numpy as np
import pytest
from helpers import enumerate_chain, read
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import mmread
from scipy.linalg import expm

import surebound
from sysmodel.rules.interpreter import Interpreter
from sysmodel.rules.rewards import selected

TIME = 0.7


def commands(guards, rates, updates):
    parts = (st.sampled_from(own) for own in (guards, rates, updates))
    return st.lists(st.tuples(*parts), min_size=1, max_size=4)


@st.composite
def prism_models(draw):
    """With self-loops, rates that reach 0, states with no exit, and rewards on actions."""
    listed = draw(
        commands(
            ["true", "x < 2", "b", "!b | x = 0", "x != 1", "b => x > 0"],
            ["2", "0", "1e-3", "x + 1", "(2 - x) / 4", "b ? 0 : 1.5", "mod(x - 1, 3)", "pow(2, x + 1)", "max(x, 0.5)"],
            ["true", "(x' = x)", "(b' = !b)", "(x' = min(x + 1, 2))", "(x' = -1) & (b' = x > 0)", "(x' = mod(x, 2))"],
        )
    )
    body = "".join(f"[a{i}] {guard} -> {rate} : {update};\n" for i, (guard, rate, update) in enumerate(listed))
    failed = draw(st.sampled_from(["x = 2", "b & x > 0", "x = -1", "x = 0"]))
    start = draw(st.integers(-1, 1))
    return f"""ctmc module m x : [-1..2] init {start}; b : bool;\n{body} endmodule label "failed" = {failed};
        rewards "r" b : 2; [a0] true : x + 2; endrewards"""


@st.composite
def assist_models(draw):
    listed = draw(
        commands(
            ["X > -9", "X < 2", "V[1] = 0", "NOT (X = 1)", "V[1] + V[2] < 2"],
            ["2", "0", "ABS(1 - X) / 4", "SQRT(X + 1)", "EXP(-X)", "1 + (X - 1) DIV 2", "2 + X MOD 2", "FAST 40"],
            ["X = MIN(X + 1, 2)", "X = -1", "V[1 + ABS(X) MOD 2] = 1", "V[1] = V[2], V[2] = 1 - V[1]", "X = X"],
        )
    )
    body = "".join(f"IF {guard} TRANTO {update} BY {rate};\n" for guard, rate, update in listed)
    failed = draw(st.sampled_from(["X = 2", "V[1] + V[2] = 2", "X < V[2] - 1"]))
    start = draw(st.integers(-1, 1))
    return f"SPACE = (X: -1..2, V: ARRAY[1..2] OF 0..1); START = ({start}, 2 OF 0); DEATHIF {failed};\n{body}"


MODELS = st.tuples(st.just("m.prism"), prism_models()) | st.tuples(st.just("m.ast"), assist_models())


def generator_of(size, edges):
    generator = np.zeros((size, size))
    for source, target, rate in edges:
        generator[source, target] += rate
        generator[source, source] -= rate
    return generator


def failed_by(model):
    """By the interpreter and a dense exponential, which share nothing with the writers."""
    states, stops, edges = enumerate_chain(model)
    return expm(generator_of(len(states), edges) * TIME)[0, list(stops)].sum()


def earnings(model):
    """The reward's rate and its costs per unit time, in each state that comes before failure."""
    model = selected(model, "r")
    (reward,) = model.rewards
    here = (Interpreter(model, state) for state in enumerate_chain(model)[0])
    return {(own.state, i): own.value(x) for own in here for i, x in enumerate((reward.rate, reward.flow))}


def converted(folder, model, suffix):
    name, text = model
    (folder / name).write_text(text)
    surebound.convert(folder / name, folder / f"out{suffix}", time=TIME, force=True)
    return read(folder / name), folder / f"out{suffix}"


def same(value):
    return pytest.approx(value, rel=1e-8, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".prism", ".ast"])
@settings(max_examples=60)
@given(model=MODELS)
def test_rules_keep_their_answer(tmp_path, suffix, model):
    original, out = converted(tmp_path, model, suffix)
    assert failed_by(read(out)) == same(failed_by(original))


@pytest.mark.slow
@settings(max_examples=40)
@given(text=prism_models())
def test_prism_keeps_rewards(tmp_path, text):
    original, out = converted(tmp_path, ("m.prism", text), ".prism")
    assert earnings(read(out)) == same(earnings(original))


@pytest.mark.slow
@settings(max_examples=20)
@given(model=MODELS)
@pytest.mark.filterwarnings("ignore:.*spmatrix:DeprecationWarning")  # an argument that older SciPy lacks
def test_chains_keep_their_answer(tmp_path, model):
    original, out = converted(tmp_path, model, ".mod")
    assert failed_by(read(out)) == same(failed_by(original))
    text = converted(tmp_path, model, ".mtx")[1].read_text()
    after = expm(mmread(io.StringIO(text)).toarray() * TIME)
    down = [int(state) - 1 for state in re.findall(r"% state (\d+) down", text)]
    starts = re.findall(r"% start (\d+) (\S+)", text)
    assert sum(float(chance) * after[int(state) - 1, down].sum() for state, chance in starts) == same(
        failed_by(original)
    )


def test_a_self_loop_pays_where_nothing_else_happens(tmp_path):
    text = """ctmc module m up : bool init true; [poll] true -> 5 : true; [] up -> 2 : (up' = false); endmodule
        label "failed" = !up; rewards "r" [poll] true : 3; endrewards"""
    out = converted(tmp_path, ("m.prism", text), ".prism")[1]
    assert surebound.exact(out, measure="accumulated-reward", time=4).value == same(60)


def test_no_written_command_is_enabled_at_a_rate_of_zero(tmp_path):
    """Storm refuses such a model."""
    text = "SPACE = (N: 0..2); START = (0); DEATHIF N = 2; IF N < 2 TRANTO N++ BY 1 - N; IF N = 0 TRANTO N = 2 BY 0;"
    model = read(converted(tmp_path, ("m.ast", text), ".prism")[1])
    for state in ((0,), (1,)):
        assert all(own.rate > 0 for own in Interpreter(model, state).exits() if own.rule.assignments)
