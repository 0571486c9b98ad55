import math

import pytest
from helpers import EXAMPLES, document, read, unreliability
from scipy.integrate import quad
from scipy.stats import gamma
from small_models import INTERMITTENT, MANY, MANY_FAILS, MARKOV

import surebound
from mc.bounds import enumeration
from mc.bounds.poisson import poisson_process
from surebound import ModelError

TRIAD = EXAMPLES / "triad.ast"


@pytest.mark.parametrize(
    "text", [*MARKOV.values(), INTERMITTENT, "1,2 = 1E-140; 2,3 = 1E-140;", "1,2 = 1E12; 2,3 = 1E-4;"]
)
def test_markov_bounds_hold_the_truth_and_are_narrow(write, text):
    path = write("m.mod", text)
    found = surebound.bounds(path)
    assert found.lower <= unreliability(read(path)) <= found.upper <= found.lower * 1.0011


@pytest.mark.parametrize("law", ["fixed", "exponential", "two-point"])
@pytest.mark.parametrize("second", [1e-3, 30.0])
def test_bounds_hold_for_every_law_with_the_moments(write, law, second):
    """A first fault at rate 1e-3, then a second during the recovery."""
    mean, rate = 0.02, 1e-3
    deviation = {"fixed": 0, "exponential": mean, "two-point": 3 * mean}[law]
    found = surebound.bounds(write("m.mod", f"1,2 = {rate}; 2,3 = <{mean}, {deviation}>; 2,4 = {second}; 3,5 = 0;"))
    lasts = {
        "fixed": lambda t: t < mean,
        "exponential": lambda t: math.exp(-t / mean),
        "two-point": lambda t: 0.1 * (t < 0.2),
    }[law]
    truth = quad(
        lambda t: second * math.exp(-second * t) * lasts(t) * -math.expm1(-rate * (10 - t)), 0, 1, points=[mean, 0.2]
    )[0]
    assert found.lower <= truth <= found.upper
    assert second > 1 or found.upper < 1.03 * found.lower


@pytest.mark.parametrize("mean", [1e-3, 0.9, 7.5, 60.0, 900.0])
def test_the_clocks_slopes_bound_every_chord(mean):
    process = poisson_process(mean / 2, 2.0, 1)
    for n in {1, 2, 5, int(mean / 2) + 1, int(mean) + 1, int(mean) + 2, int(1.2 * mean) + 3}:
        assert process.ahead[0, n] == pytest.approx(gamma.cdf(mean, n), rel=1e-10, abs=0)
        for delay in (1e-3, 0.01, 0.1, 0.5, 1, 1.5, 1.9, 2):
            assert process.ahead[0, n] - process.slope[n] * delay <= gamma.cdf(mean * (1 - delay / 2), n) * (1 + 1e-9)


def test_a_wide_front_gives_one_answer_on_any_number_of_workers(write):
    one, three = (surebound.bounds(write("m.ast", MANY), workers=n) for n in (1, 3))
    assert (one.lower, one.upper) == (three.lower, three.upper)
    assert one.lower <= MANY_FAILS <= one.upper <= 1.001 * one.lower


def test_a_front_too_large_for_memory_is_finished_in_parts(write, monkeypatch):
    monkeypatch.setattr(enumeration, "_FRONT_BYTES", 200_000)
    found = surebound.bounds(write("m.ast", MANY))
    assert found.lower <= MANY_FAILS <= found.upper <= 1.001 * found.lower


def test_pruned_mass_counts_even_when_rates_rise(write):
    path = write("m.mod", "1,2 = 1E-9; 2,3 = 5; 3,4 = 5; 1,5 = 1E-12; PRUNE = 1E-7;")
    truth, coarse = unreliability(read(path)), surebound.bounds(path)
    assert coarse.lower < truth / 100 < truth <= coarse.upper
    assert coarse.pruned == pytest.approx(coarse.upper - coarse.lower, rel=1e-3, abs=0)
    assert "PRUNE" in coarse.warnings[0].message
    assert surebound.bounds(path, prune=1e-20).pruned < 1e-6 * truth


def test_trunc_cuts_loops_and_nothing_else(write):
    loop = "1,2 = 0.3; 2,1 = <1E-4, 1E-4>; 2,3 = 1E-3; START = 1;"
    whole, cut = (surebound.bounds(write("m.mod", loop + extra)) for extra in ("", "TRUNC = 1;"))
    assert cut.lower < whole.lower < whole.upper < cut.upper
    line = surebound.bounds(write("m.mod", "1,2 = .1; 2,3 = .1; 3,4 = .1; 4,5 = .1; 5,6 = .1; TRUNC = 1;"))
    assert line.upper < 1.001 * line.lower


def test_causes_and_sequences(write):
    path = write("m.mod", "1,2 = 1E-3; 2,3 = 1E-3; 1,4 = 1E-7; 1,9 = 1E-8; PRUNESTATES = 9;")
    found = surebound.bounds(path)
    assert list(found.causes) == ["state 3", "state 4"]
    assert found.causes["state 4"].lower == pytest.approx(1e-4 * -math.expm1(-1e-2), rel=1e-3, abs=0)
    assert found.pruned == pytest.approx(1e-7, rel=0.1, abs=0)
    assert [(s.cause, s.steps) for s in found.sequences] == [
        ("state 3", ["STATE=2", "STATE=3"]),
        ("state 4", ["STATE=4"]),
    ]
    assert found.sequences[0].probability == pytest.approx(found.causes["state 3"].upper, rel=1e-3, abs=0)


def test_survives(write):
    assert document("bounds", TRIAD, "--survives", 1)["results"][0]["survives"]["proved"] is True
    killer = document("bounds", TRIAD, "--survives", 2, status=1)["results"][0]["survives"]["sequence"]
    assert killer["steps"] == ["GOOD=2, FAULTY=1 (line 16)", "GOOD=1, FAULTY=2 (line 16)"]
    recovering = write("m.mod", "1,2 = 1E-3; 2,3 = <1, 1>; 3,4 = FAST 1E3; 1,5 = 1E-3; 5,4 = 1E-3;")
    assert [surebound.bounds(recovering, survives=k).survives.proved for k in (0, 1)] == [True, False]
    assert surebound.bounds(write("m.mod", "1,2 = 1E-3; PRUNESTATES = 2;"), survives=3).survives.proved is None


def assisted(write, needed, limit):
    write("h.py", f"def faults_needed(s):\n    return {needed}\ndef fault_rate_limit(s):\n    return {limit}\n")
    return write("h.ast", 'HOOKS "h.py";' + MANY)


def test_assisted_trimming_tightens_the_pruned_mass(write):
    plain, helped = (
        surebound.bounds(path, prune=1e-6) for path in (write("m.ast", MANY), assisted(write, "5 - sum(s.X)", 24e-4))
    )
    assert MANY_FAILS <= helped.upper < 2 * MANY_FAILS < plain.upper / 100


@pytest.mark.parametrize(("needed", "limit"), [("6 - sum(s.X)", 24e-4), ("5 - sum(s.X)", 1e-4)])
def test_wrong_trimming_hooks_are_caught(write, needed, limit):
    with pytest.raises(ModelError, match="trimming hooks are wrong"):
        surebound.bounds(assisted(write, needed, limit), prune=0)


def test_wide_bounds_say_why(write):
    found = surebound.bounds(write("m.mod", INTERMITTENT.replace("FAST 3000", "<1E-2, 1E-2>")))
    assert found.lower <= 3.4e-7 <= found.upper
    assert "loop" in found.warnings[-1].message


@pytest.mark.slow
def test_space_cube():
    found = surebound.bounds(EXAMPLES / "space_cube.ast", width=0.01)
    assert found.lower <= 7.2655e-4 and 7.2641e-4 <= found.upper <= 1.01 * found.lower
