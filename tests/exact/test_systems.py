"""The engines on systems, against brute force and closed forms."""

import ctypes
import math
import runpy
import shutil
import subprocess
from collections import Counter

import pytest
import structures
import sympy
from helpers import EXAMPLES, covers_enough, document, holds
from scipy.stats import binom, norm
from structures import brute_force

import surebound

COOLING = EXAMPLES / "cooling.toml"
KINDS = [structures.tree, structures.diagram, structures.architecture]


def close(value, rel=1e-11):
    return pytest.approx(value, rel=rel, abs=0)


def pair(law, op="and", **more):
    return surebound.system(components={"a1-2": law}, gates={"top": {op: "a1-2"}}, **more)


def vote(need, count, law):
    names = f"x1-{count}"
    return surebound.system(components={names: law}, gates={"top": {"atleast": need, "of": names}})


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_random_structures_match_brute_force(kind):
    models = [model for seed in range(60) if (model := kind(seed, 10.0 ** -(seed % 3 * 6)))]
    assert len(models) > 30
    for model in models:
        truth = brute_force(model)
        bounds = surebound.bounds(model, width=0.01)
        assert surebound.exact(model).value == close(truth)
        assert bounds.lower <= truth * (1 + 1e-12) and truth * (1 - 1e-12) <= bounds.upper <= 1.02 * bounds.lower


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_estimates_of_random_structures_cover_brute_force(kind):
    models = [model for seed in range(70) if (model := kind(seed, 10.0 ** -(seed % 3 * 4)))]
    found = [(surebound.estimate(model, seed=i, rel_error=0.03), brute_force(model)) for i, model in enumerate(models)]
    possible = [(result, truth) for result, truth in found if truth > 0]
    assert all(result.status == "converged" for result, _ in possible)
    assert all(result.estimate == close(truth, 0.08) for result, truth in possible)
    assert covers_enough(sum(holds(result.interval, min(truth, 1)) for result, truth in possible), len(possible))
    assert all(result.status == "no-failures" for result, truth in found if truth == 0)


@pytest.mark.parametrize("chance", [1e-2, 1e-5, 1e-20])
def test_effort_stays_bounded_as_failures_get_rarer(chance):
    result = surebound.estimate(vote(12, 60, {"probability": chance}), seed=1, rel_error=0.02)
    assert result.status == "converged" and result.replications < 2e6
    assert result.estimate == close(binom.sf(11, 60, chance), 0.05)


def test_one_seed_gives_one_answer_on_any_workers():
    one, three = (surebound.estimate(COOLING, seed=4, workers=workers) for workers in (1, 3))
    assert (one.estimate, one.interval) == (three.estimate, three.interval)


@pytest.mark.parametrize(
    ("law", "down"),
    [
        ({"rate": 1e-13}, 1e-12 - 5e-25),
        ({"fit": 2}, -math.expm1(-2e-8)),
        ({"per_million_hours": 2}, -math.expm1(-2e-5)),
        ({"mttf": 50}, -math.expm1(-0.2)),
        ({"weibull": {"scale": 1e4, "shape": 3}}, -math.expm1(-1e-9)),
        ({"lognormal": {"mu": 9, "sigma": 0.5}}, norm.cdf((math.log(10) - 9) / 0.5)),
        ({"rate": 1e-6, "mttr": 2}, 1e-6 / 0.500001 * -math.expm1(-5.00001)),
    ],
)
def test_laws(law, down):
    assert surebound.exact(pair(law), time=10, measure="unavailability").value == close(down**2)


def test_repair_makes_unreliability_a_first_passage():
    model = pair({"rate": 1e-4, "repair_rate": 1})
    rate = 1e-4
    repair = 1
    life = (3 * rate + repair) / (2 * rate**2)
    steady = surebound.exact(model, measure="steady-unavailability")
    assert steady.value == close((rate / (rate + repair)) ** 2)
    assert steady.frequency == close(steady.value * 2 * repair)
    assert surebound.exact(model, measure="mttf").value == close(life, 1e-9)
    assert surebound.exact(model, time=1e4).value == close(1e4 / life, 1e-3)
    assert surebound.estimate(model, time=1e4, seed=1).estimate == close(1e4 / life, 0.03)


def test_mean_lives():
    assert surebound.exact(vote(2, 3, {"rate": 1e-9}), measure="mttf").value == close(5e9 / 6, 1e-10)
    model = pair({"weibull": {"scale": 100, "shape": 4}}, "or")
    assert surebound.exact(model, measure="mttf").value == close(100 * 2**-0.25 * math.gamma(1.25), 1e-10)


def test_a_system_lowers_to_rules_for_path_bounds():
    truth = surebound.exact(COOLING).value
    bounds = surebound.bounds(COOLING, survives=1)
    assert bounds.lower <= truth <= bounds.upper and bounds.method == "merged paths"
    sampled = surebound.estimate(COOLING, method="guided", seed=1)
    assert sampled.upper_bound.estimate == close(truth, 0.03)


def test_kinis_dec1_polynomial():
    links = {"s.1": ["k.1", "k.3"], "s.2": ["k.2", "k.4"], "p.1": ["k.1-2", "s.3"], "p.2": ["k.3-4", "s.4"]}
    links |= {"s.3": "k.5-6", "s.4": "k.7-8"} | {f"ms.{i}": f"k.{i + 4}" for i in range(1, 5)}
    parts = {"s.1-2": "DBUS", "k.1-4": "KS", "p.1-2": "P", "s.3-4": "UBUS", "k.5-8": "KM", "ms.1-4": "MS"}
    model = surebound.system(
        types={kind: {"rate": 1e-4} for kind in parts.values()},
        components=parts,
        pms={"links": links, "require": "1 of P and 2 of MS", "selftalk": "P"},
    )
    expected = sympy.sympify(
        "2*KM^2*MS^2*P*UBUS - KM^4*MS^4*P^2*UBUS^2"
        "+ (2*DBUS*KS^2 - DBUS^2*KS^4) * P^2*UBUS^2 * (4*KM^2*MS^2 - 8*KM^3*MS^3 + 4*KM^4*MS^4)"
    )
    assert sympy.expand(sympy.sympify(surebound.exact(model, time=1, polynomial=True).polynomial) - expected) == 0


def test_a_detached_subtree_can_meet_the_requirement_alone():
    model = surebound.system(
        types={"P": {"probability": 0.1}, "M": {"probability": 0.1}, "S": {"probability": 1}},
        components={"p1-2": "P", "m1-2": "M", "bus": "S"},
        pms={"links": {"bus": "p1-2", "p1": "m1", "p2": "m2"}, "require": "1 of P and 1 of M"},
    )
    assert surebound.exact(model).value == close(0.19**2)


def test_cut_sets_and_importance_match_brute_force():
    for seed in range(15):
        model = structures.tree(seed, coherent=True)
        failures = structures.failures(model)
        result = surebound.exact(model, cut_sets=True, importance=True)
        minimal = [cut for cut in failures if not any(cut - {name} in failures for name in cut)]
        assert result.cut_sets.counts == Counter(map(len, minimal))
        assert all(frozenset(cut.components) in minimal for cut in result.cut_sets.likeliest)
        for name, found in result.importance.items():
            share = sum(p for cut, p in failures.items() if name in cut) / result.value
            critical = sum(p for cut, p in failures.items() if name in cut and cut - {name} not in failures)
            assert found.fussell_vesely == close(share)
            assert found.criticality == pytest.approx(critical / result.value, rel=1e-9, abs=1e-14)


def test_exported_python_keeps_tiny_probabilities(tmp_path):
    model = vote(3, 5, {"rate": 1e-12})
    surebound.exact(model, time=1, export=tmp_path / "r.py")
    assert runpy.run_path(str(tmp_path / "r.py"))["unreliability"](10) == close(1e-32, 1e-9)


@pytest.mark.parametrize(("compiler", "name"), [("cc", "r.c"), ("gfortran", "r.f90")])
def test_exported_code_compiles_and_agrees(tmp_path, compiler, name):
    if not shutil.which(compiler):
        pytest.skip(f"no {compiler}")
    laws = [{"fit": 1}, {"rate": 1e-6, "mttr": 2}, {"probability": 1e-9}, {"weibull": {"scale": 1e4, "shape": 3}}]
    parts = {f'*/ "{i}\n': law for i, law in enumerate([*laws, {"lognormal": {"mu": 5, "sigma": 0.5}}])}
    model = surebound.system(components=parts, gates={"top": {"atleast": 3, "of": list(parts)}})
    truth = surebound.exact(model, time=10, measure="unavailability", export=tmp_path / name).value
    subprocess.run([compiler, "-shared", "-fPIC", name, "-o", "r.so", "-lm"], cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "r.so"))
    time = ctypes.c_double(10)
    function, argument = (
        (library.unreliability, time) if compiler == "cc" else (library.unreliability_, ctypes.byref(time))
    )
    function.restype = ctypes.c_double
    assert function(argument) == close(truth)


@pytest.mark.slow
def test_a_tree_ten_thousand_gates_deep():
    gates = {f"g{i}": {"or" if i % 2 else "and": [f"g{i + 1}", f"e{i}"]} for i in range(10_000)}
    model = surebound.system(
        components={"e0-9999": {"probability": 0.001}, "g10000": {"probability": 0.001}}, gates=gates
    )
    truth = 0.001
    for i in reversed(range(10_000)):
        truth = 0.001 + 0.999 * truth if i % 2 else 0.001 * truth
    assert surebound.exact(model).value == close(truth)
    assert surebound.estimate(model, seed=1, rel_error=0.05).estimate == close(truth, 0.1)


def test_a_node_limit_points_to_estimate():
    with pytest.raises(surebound.LimitError, match="estimate"):
        surebound.exact(vote(100, 200, {"probability": 0.1}), max_nodes=2000)


def test_a_time_grid():
    results = document("exact", COOLING, "--time", "0:100:5")["results"]
    assert [entry["time"] for entry in results] == [0, 25, 50, 75, 100]
    assert results[0]["value"] == 0 and results[-1]["value"] == close(surebound.exact(COOLING).value)


def test_validate_agrees_and_notices_a_wrong_value():
    result = surebound.validate(COOLING, seed=1)
    assert result.verdict == result.reference.verdict == "agree"
    assert any("polynomial" in comparison.engines for comparison in result.comparisons)
    assert surebound.validate(COOLING, seed=1, value="2.5e-5").verdict == "disagree"


def test_validate_notices_a_fault_in_the_shared_circuit(monkeypatch):
    monkeypatch.setattr("sysmodel.systems.wiring._diagram", lambda *_: -1)
    result = surebound.validate(EXAMPLES / "cooling.toml", top="no_cooling", set={"pump_rate": 1e-2}, seed=1)
    assert result.verdict == result.reference.verdict == "disagree"
