import itertools
import math

import mpmath
import numpy as np
import pytest
from helpers import EXAMPLES, cli, document, holds, read, unreliability
from small_models import INTERMITTENT, MANY, MANY_FAILS, MARKOV

import surebound
from exact.markov import long_run, transient
from exact.markov.exploration import build_chain
from surebound import LimitError, ModelError
from sysmodel.compile.program import Program

STIFF = {
    "1e-100": "".join(f"{i},{i + 1} = 1E-11;" for i in range(10)),
    "stiff repair": "START = 0;"
    + "".join(f"{i},{i + 1} = 1E-5; {i + 1},{i} = 1E5;" for i in range(9))
    + "9,10 = 1E-5;",
    "fast loop": "1,2 = 1E-6; 2,3 = 1E9; 3,4 = 3E9; 4,2 = 2E8; 3,5 = 1E-6; TIME = 1000;",
    "intermittent": INTERMITTENT,
    "long line": "".join(f"{i},{i + 1} = {1 + i % 3};" for i in range(40)) + "TIME = 1;",
}

POOLS = """
    N = 3; L = 1E-5; MU = 2.0;
    SPACE = (DOWN: ARRAY[1..N] OF 0..3); START = (N OF 0); DEATHIF MAX(DOWN) = 3;
    FOR I IN [1..N]
      IF DOWN[I] < 3 TRANTO DOWN[I]++ BY (3 - DOWN[I]) * L;
      IF DOWN[I] > 0 TRANTO DOWN[I]-- BY DOWN[I] * MU;
    ENDFOR;
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", {**MARKOV, **STIFF})
def test_unreliability_at_many_times_is_within_its_error_bound(write, name):
    path = write("m.mod", {**MARKOV, **STIFF}[name])
    model = read(path)
    for result in surebound.exact(path, time=[model.time * share for share in (1, 0.013, 0.4)]):
        assert abs(result.value - unreliability(model, result.time)) <= result.error_bound <= 1e-8 * result.value


@pytest.mark.slow
@pytest.mark.parametrize("name", STIFF)
def test_squaring_and_extrapolation_each_hold_their_bound(write, name):
    model = read(write("m.mod", STIFF[name]))
    (chain, _) = build_chain(Program(model), absorbing=True, most=100)
    times = np.array([model.time])
    squared = transient._squared(chain, chain.exit_rates(), chain.down, times, lambda: None)
    extrapolated = transient._extrapolated(chain, chain.down, times, math.inf, lambda: None)
    for found in (squared, extrapolated):
        assert abs(found.values[0] - unreliability(model)) <= found.errors[0] <= 1e-8 * found.values[0]


@pytest.mark.slow
def test_a_large_stiff_chain(write):
    text = """
        N = 7; SPACE = (X: ARRAY[1..N] OF 0..3); START = (N OF 0); DEATHIF SUM(X) = 3 * N;
        FOR I IN [1..N] IF X[I] <> 1 AND X[I] < 3 TRANTO X[I]++ BY 1E-3; IF X[I] = 1 TRANTO X[I]++ BY 1E7; ENDFOR;
    """
    one = unreliability(read(write("one.mod", "0,1 = 1E-3; 1,2 = 1E7; 2,3 = 1E-3;")))
    result = surebound.exact(write("m.ast", text))
    assert (result.size, result.value) == (4**7 - 1, pytest.approx(one**7, rel=1e-8, abs=0))


@pytest.mark.parametrize("rate", [1e-1, 1e-5, 1e-30])
def test_availability_of_independent_pools(write, rate):
    path = write("m.ast", POOLS)
    share = rate / (rate + 2)
    for measure, unit in (("unavailability", share * -math.expm1(-(rate + 2) * 0.7)), ("steady-unavailability", share)):
        result = surebound.exact(path, set={"L": rate}, time=0.7, measure=measure)
        assert result.value == pytest.approx(-math.expm1(3 * math.log1p(-(unit**3))), rel=1e-10, abs=0)
    assert result.time is None


@pytest.mark.parametrize("rate", [1e-1, 1e-30])
def test_mttf_of_a_birth_death_chain(write, rate):
    with mpmath.workdps(150):
        up = [(3 - k) * mpmath.mpf(rate) for k in range(3)]
        total = 0
        climb = 0
        for k in range(3):
            climb = (1 + 2 * k * climb) / up[k]
            total += climb
    result = surebound.exact(write("m.ast", POOLS), set={"N": 1, "L": rate}, measure="mttf")
    assert abs(result.value - float(total)) <= result.error_bound <= 1e-12 * result.value


# It goes round a ring, until it falls into one of two others that run at different speeds.
TWO_FATES = """
    SPACE = (RING: 0..2, K: 0..6); START = (0, 0); DEATHIF RING > 0 AND K = 3;
    TRANTO K = (K + 3) MOD 7 BY 1 + RING * K;
    IF RING = 0 AND K = 2 TRANTO RING = 1 BY 0.3;
    IF RING = 0 AND K = 5 TRANTO RING = 2 BY 0.1;
"""


@pytest.mark.parametrize("measure", ["mttf", "steady-unavailability"])
@pytest.mark.parametrize("text", [POOLS, POOLS.replace("1E-5", "1E-30"), TWO_FATES], ids=["pools", "1e-90", "fates"])
@pytest.mark.parametrize(("method", "rival"), [("iteration", "long_run_ratio"), ("mixing", "until_absorbed")])
def test_iteration_agrees_with_elimination(write, monkeypatch, measure, text, method, rival):
    path = write("m.ast", text)
    direct = surebound.exact(path, measure=measure)
    monkeypatch.setattr(long_run, "_MOST_OPERATIONS", -1)
    monkeypatch.setattr(long_run, rival, lambda *_: itertools.repeat(None))
    iterated = surebound.exact(path, measure=measure)
    assert (direct.method, iterated.method) == ("elimination", method)
    assert abs(iterated.value - direct.value) <= iterated.error_bound <= 1e-8 * direct.value


def test_a_chain_that_may_never_fail(write):
    path = write("m.mod", "1,2 = 1; 1,3 = 3; 3,4 = 1; 4,3 = 1;")
    assert surebound.exact(path, measure="steady-unavailability").value == pytest.approx(0.25, rel=1e-14, abs=0)
    found = document("exact", path, "--measure", "mttf")
    assert (found["results"][0]["value"], found["warnings"][0]["code"]) == (None, "infinite")


def test_general_recoveries_need_the_exponential_reading():
    path = EXAMPLES / "flight_computer.ast"
    status, _, err = cli("exact", path)
    assert (status, "--exponential" in err) == (2, True)
    assert surebound.exact(path, exponential=True).value == pytest.approx(unreliability(read(path)), rel=1e-9, abs=0)


@pytest.mark.slow
def test_past_the_state_limit_it_refuses_or_encloses(write):
    path = write("m.ast", MANY)
    with pytest.raises(LimitError, match=r"larger than 1,000 states(.|\n)*estimate"):
        surebound.exact(path, max_states=1000)
    assert holds(surebound.exact(path, max_states=1000, truncate=True).interval, MANY_FAILS)
    cube = surebound.exact(EXAMPLES / "space_cube.ast", max_states=200_000, truncate=True)
    assert 7.2e-4 < cube.interval[0] < 7.2655e-4 and 7.2641e-4 < cube.interval[1] < 7.6e-4


def test_prune_states_give_an_enclosure(write):
    path = write("m.mod", "1,2 = 1E-9; 1,3 = 2E-9; PRUNESTATES = 3;")
    assert surebound.exact(path).interval == pytest.approx((1e-8, 3e-8), rel=1e-7, abs=0)
    with pytest.raises(ModelError, match="prune states"):
        surebound.exact(path, measure="mttf")


@pytest.mark.parametrize("verb", [surebound.exact, surebound.estimate])
def test_a_mean_life_past_the_range_of_floats_is_refused(write, verb):
    text = "SPACE = (K: 0..40); START = (0); DEATHIF K = 40; TRANTO K++ BY 1E-9; IF K > 0 TRANTO K-- BY 1;"
    with pytest.raises(surebound.LimitError, match="over 1e300"):
        verb(write("m.ast", text), measure="mttf")
