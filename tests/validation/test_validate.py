from dataclasses import replace

import pytest
from helpers import EXAMPLES, cli, document, holds
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import surebound
from mc.paths.explored import estimator
from sysmodel.compile import program

TRIAD = EXAMPLES / "triad.ast"


@pytest.mark.slow
def test_every_engine_takes_part():
    found = document("validate", TRIAD, "-s", 1, "--repeat", 30)["results"][0]
    assert (found["verdict"], found["skipped"], found["coverage"]["runs"]) == ("agree", {}, 30)
    assert found["bounds"]["lower"] <= found["exact"]["value"] <= found["bounds"]["upper"]
    assert found["reference"]["failures"] > 50
    assert [comparison["verdict"] for comparison in found["comparisons"]] == ["agree"] * 3


def test_a_semi_markov_model_goes_without_exact():
    found = surebound.validate(EXAMPLES / "flight_computer.ast", seed=1)
    assert (found.verdict, list(found.skipped), found.reference.verdict) == ("agree", ["exact"], "agree")


@pytest.mark.parametrize(
    ("value", "status"), [("1.7e-10", 0), ("1.6891e-10", 0), ("1.6893e-10", 1), ("2e-10", 1), ("x", 2)]
)
def test_a_claimed_value_is_held_to_its_last_digit(value, status):
    assert cli("validate", TRIAD, "-s", 1, "--value", value)[0] == status


def test_one_engine_alone_is_inconclusive(write):
    path = write("m.mod", "1,2 = 1E-3; 2,3 = <1, 5>; 2,4 = 1; 3,5 = 0;")
    assert surebound.validate(path, seed=1).verdict == "inconclusive"


def test_a_wrong_weight_is_caught(monkeypatch):
    real = estimator.new_sampler

    def heavy(*args):
        sampler = real(*args)
        return replace(sampler, plan=sampler.plan._replace(start_chances=sampler.plan.start_chances * 1.02))

    monkeypatch.setattr(estimator, "new_sampler", heavy)
    found = surebound.validate(TRIAD, seed=1, repeat=10)
    assert (found.verdict, found.coverage.verdict) == ("disagree", "disagree")
    assert found.comparisons[0].gap > 5


def test_a_wrong_rate_in_the_shared_compiler_is_caught_by_plain_simulation(monkeypatch):
    real = program.translate

    def miscompiled(model):
        translation = real(model)
        translation.data.reals[len(model.parameters)] *= 3  # the first rule's rate
        return translation

    monkeypatch.setattr(program, "translate", miscompiled)
    found = surebound.validate(TRIAD, seed=1)
    assert {comparison.verdict for comparison in found.comparisons} == {"agree"}
    assert (found.reference.verdict, found.verdict) == ("disagree", "disagree")


@pytest.mark.slow
def test_the_suite_passes():
    results = document("validate", "--suite", "-s", 1)["results"]
    assert len(results) >= 7
    assert {result["verdict"] for result in results} == {"agree"}


RATES = st.sampled_from([1e-7, 1e-4, 3e-3, 0.05, 2.0, 15.0, 300.0])


@st.composite
def small_models(draw):
    model = surebound.ModelBuilder(time=draw(st.sampled_from([0.5, 10.0])))
    levels = [model.variable(f"x{i}", 0, 2, start=0) for i in range(draw(st.integers(1, 3)))]
    for x in levels:
        other = draw(st.sampled_from(levels))
        model.rule(when=x < 2, to={x: x + 1}, rate=draw(RATES) * (1 + other), fast=draw(st.booleans()))
        if draw(st.booleans()):
            model.rule(when=(x > 0) & (other < 2), to={x: x - 1}, rate=draw(RATES), fast=draw(st.booleans()))
    model.death("worn", sum(levels) >= draw(st.integers(1, 2 * len(levels))))
    return model


@pytest.mark.slow
@settings(max_examples=60)
@given(small_models())
def test_engines_agree_on_random_models(model):
    exact, bounds = surebound.exact(model), surebound.bounds(model)
    assume(exact.value > 0)
    assert bounds.lower <= exact.interval[1] and exact.interval[0] <= bounds.upper
    estimate = surebound.estimate(model, seed=1, rel_error=0.1, confidence=0.9999)
    assert estimate.status == "converged"
    assert holds(estimate.interval, exact.value)
