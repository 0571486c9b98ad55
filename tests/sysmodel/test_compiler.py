"""The compiled model against the interpreter."""

import ctypes

import numpy as np
import pytest
from helpers import EXAMPLES, read
from hypothesis import given, settings
from hypothesis import strategies as st

from sysmodel.compile.llvm_model import FAULTY, translate
from sysmodel.compile.program import Program
from sysmodel.errors import ModelError
from sysmodel.rules import expressions as ex
from sysmodel.rules.draft import Draft
from sysmodel.rules.expressions import Kind, Table, Variable
from sysmodel.rules.interpreter import Interpreter

V = Variable("V", -3, 3, 0, ((1, 3),))
TABLE = Table("T", Kind.REAL, (0.5, float("nan"), -2.0))
NATIVE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p)


def call(machine, address, state, argument, out):
    return NATIVE(address)(machine.context.ctypes.data, state.ctypes.data, argument, out.ctypes.data)


def at(index):
    return ex.position("V", V.axes, [index])


def integers(depth):
    leaves = st.sampled_from([ex.state(V, ex.const(i)) for i in range(3)] + [ex.const(n) for n in (0, 2, -1, 2**40)])
    if depth == 0:
        return leaves
    inner = st.deferred(lambda: integers(depth - 1))
    pair = st.sampled_from([ex.add, ex.subtract, ex.multiply, ex.quotient, ex.remainder])
    return st.one_of(
        leaves,
        st.builds(lambda op, a, b: op(a, b), pair, inner, inner),
        st.builds(ex.extreme, st.sampled_from(["min", "max"]), st.lists(inner, min_size=1, max_size=3)),
        st.builds(ex.absolute, inner),
        st.builds(lambda index: ex.state(V, at(index)), inner),
        st.builds(lambda index, options: ex.select(options, at(index)), inner, st.lists(inner, min_size=3, max_size=3)),
        st.builds(ex.count, st.lists(st.deferred(lambda: conditions(depth - 1)), max_size=2)),
    )


def reals(depth):
    inner = st.one_of(integers(depth), st.sampled_from([ex.const(0.5), ex.parameter("P")]))
    return st.one_of(
        st.builds(ex.divide, inner, inner),
        st.builds(ex.function, st.sampled_from(["sqrt", "log", "exp", "tgamma", "asin"]), inner),
        st.builds(ex.function, st.sampled_from(["pow", "comb", "perm"]), inner, inner),
        st.builds(ex.power, inner, inner),
        st.builds(lambda index: ex.lookup(TABLE, at(index)), integers(0)),
    )


def conditions(depth):
    relation = st.builds(ex.compare, st.sampled_from(["<", ">=", "=", "<>"]), integers(depth), integers(depth))
    order = st.builds(ex.compare, st.just("<"), reals(0), reals(0))
    lists = st.lists(st.one_of(relation, order), max_size=3)
    return st.one_of(relation, st.builds(ex.all_of, lists), st.builds(ex.any_of, lists))


@pytest.mark.slow
@settings(max_examples=150)
@given(st.one_of(integers(2), reals(1), conditions(1)))
def test_any_expression_gives_the_interpreters_value_or_its_fault(expression):
    draft = Draft("m")
    draft.variables.append(V)
    draft.add_statistic("S", expression, None)
    model = draft.finish([0, 0, 0], parameters={"P": 1.5})
    program = Program(model)
    machine = program.machine()
    out = np.zeros(1)
    for state in np.random.default_rng(1).integers(-3, 4, (25, 3), dtype=np.int32):
        faulty = call(machine, machine.measure_at, state, 0, out) == FAULTY
        try:
            value = Interpreter(model, state.tolist()).value(model.statistics[0].value)
        except ModelError:
            assert faulty
        else:
            assert not faulty
            assert out[0] == pytest.approx(value, rel=1e-12, abs=0)


def walk_agrees(model, steps):
    """Rates that are brought up to date by the stale mask alone must equal the interpreter's."""
    program = Program(model)
    random = np.random.default_rng(2)
    machine = program.machine()
    state = np.array(model.starts[0].state, np.int32)
    stale = -1
    for _ in range(steps):
        here = Interpreter(model, state.tolist())
        if here.stop():
            state = np.array(model.starts[0].state, np.int32)
            stale = -1
            continue
        assert call(machine, machine.evaluate_at, state, stale, machine.rates) == 0
        exits = {id(exit.rule): exit.rate for exit in here.exits()}
        assert list(machine.rates[: machine.rules]) == [exits.get(id(rule), 0) for rule in program.rules]
        rule = random.choice(np.flatnonzero(machine.rates[: machine.rules]))
        successor = state.copy()
        stale = call(machine, machine.fire_at, state, rule, successor)
        state = successor
        assert tuple(state) == here.fire(program.rules[rule])


def test_stale_masks_with_hooks():
    walk_agrees(read(EXAMPLES / "space_cube.ast"), 300)


@pytest.mark.slow
def test_stale_masks_with_more_groups_than_bits(write):
    text = """
        N = 600; SPACE = (X: ARRAY[1..N] OF 0..1); START = (N OF 0); DEATHIF FALSE;
        FOR I IN [1..N]
          IF X[I] = 0 TRANTO X[I] = 1 BY 1 + X[(7 * I) CYC N];
          IF X[I] = 1 TRANTO X[I] = 0 BY FAST 2 + X[(I + 300) CYC N];
        ENDFOR;
    """
    walk_agrees(read(write("m.ast", text)), 60)


def test_a_changed_rate_changes_no_code():
    for name, changes in (("triad.ast", {"LAMBDA": 0.3, "SWAP": 7}), ("duplex_sweep.mod", {"MISSED": 0.5})):
        assert translate(read(EXAMPLES / name)).text == translate(read(EXAMPLES / name, **changes)).text
