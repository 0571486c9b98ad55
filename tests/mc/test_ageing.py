"""Laws that are not exponential: closed forms, phase-type chains, and the SimPy reference."""

import math

import pytest
from helpers import cli, covers_enough, holds
from scipy import stats
from scipy.integrate import quad

import surebound
from surebound import system
from sysmodel.rules import clocks

LAWS = {
    "weibull": ({"weibull": {"scale": 2, "shape": 2.5}}, stats.weibull_min(2.5, scale=2)),
    "infant": ({"weibull": {"scale": 2, "shape": 0.6}}, stats.weibull_min(0.6, scale=2)),
    "lognormal": ({"lognormal": {"mu": 0.5, "sigma": 0.8}}, stats.lognorm(0.8, scale=math.exp(0.5))),
    "erlang": ({"erlang": {"phases": 70, "rate": 35}}, stats.gamma(70, scale=1 / 35)),
    "uniform": ({"uniform": {"low": 0, "high": 3}}, stats.uniform(0, 3)),
    "histogram": (
        {"histogram": {"edges": [0, 1, 2, 5], "weights": [1, 0, 3]}},
        stats.rv_histogram(([1, 0, 3], [0, 1, 2, 5]), density=False),
    ),
}


def cold(first, second, spares=1):
    return system(
        components={"a": first, f"b1-{spares}": second},
        standby={"s": {"active": "a", "spares": f"b1-{spares}", "mode": "cold"}},
    )


def duplex(repair, rate=1e-5):
    return system(components={"a1-2": {"rate": rate, "repair": repair}}, gates={"top": {"and": "a1-2"}})


def agrees(model, expected, **options):
    found = surebound.estimate(model, seed=1, confidence=0.9999, rel_error=0.05, **options)
    return found.status == "converged" and holds(found.interval, expected)


@pytest.mark.parametrize("name", LAWS)
def test_an_independent_life(name):
    law, peer = LAWS[name]
    model = system(components={"a": law})
    assert surebound.exact(model, time=0.5).value == pytest.approx(peer.cdf(0.5), rel=1e-10, abs=0)
    assert surebound.exact(model, measure="mttf").value == pytest.approx(peer.mean(), rel=1e-6, abs=0)
    assert agrees(model, peer.mean(), measure="mttf")


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_a_cold_spare_adds_two_lives_however_rare_that_failure_is(name):
    (law, peer), time = LAWS[name], {"erlang": 2.4, "lognormal": 0.1, "infant": 1e-6}.get(name, 1e-3)
    expected = quad(lambda t: peer.pdf(t) * peer.cdf(time - t), 0, time, epsabs=0)[0]
    assert expected < 1e-6 and agrees(cold(law, law), expected, time=time)
    assert agrees(cold(law, law), 2 * peer.mean(), measure="mttf")


def test_a_warm_spare_keeps_its_age():
    law, peer = LAWS["weibull"]
    model = system(components={"a1-2": law}, standby={"s": {"active": "a1", "spares": "a2", "dormancy": 0.5}})
    assert agrees(model, quad(lambda t: peer.pdf(t) * peer.cdf(0.01 - t / 2), 0, 0.01, epsabs=0)[0], time=0.01)


@pytest.mark.parametrize("name", [*LAWS, "fixed"])
def test_repair_enters_through_its_laplace_transform(name):
    law, peer = LAWS.get(name) or ({"fixed": 2}, None)
    second = peer.expect(lambda t: -math.expm1(-1e-5 * t), epsabs=0, epsrel=1e-6) if peer else -math.expm1(-2e-5)
    assert agrees(duplex(law), (1 / 2e-5 + second / 1e-5) / second, measure="mttf")
    mean = peer.mean() if peer else 2
    assert agrees(duplex(law), (mean / (1e5 + mean)) ** 2, measure="steady-unavailability")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "time", "rate"),
    [("unreliability", 10, 1e-6), ("unreliability", 500, 1e-2), ("unavailability", 20, 1e-4)],
)
def test_against_the_phase_type_chain(measure, time, rate, monkeypatch):
    parts = {"a1-4": {"rate": rate, "repair": {"erlang": {"phases": 3, "rate": 6}}}}
    model = system(
        components=parts, gates={"top": {"atleast": 3, "of": "a1-4"}}, crews={"c": {"members": "a1-4", "size": 2}}
    )
    expected = surebound.exact(model, time=time, measure=measure).value
    monkeypatch.setattr(clocks, "MOST_PHASES", 0)
    assert surebound.estimate(model, time=time, measure=measure, replications=1).method == "ageing"
    assert agrees(model, expected, time=time, measure=measure)


@pytest.mark.slow
def test_a_recovery_that_misses_its_deadline_is_found():
    """Nothing is rare here but a long fail-over, which outlasts a battery."""
    model = system(
        components={
            "grid": {"rate": 1e-3},
            "diesel": {"rate": 0},
            "battery": {"rate": 0, "life": {"when_down": "power", "fixed": 12}},
        },
        standby={
            "power": {
                "active": "grid",
                "spares": "diesel",
                "mode": "cold",
                "failover": {"weibull": {"scale": 3, "shape": 2}},
            }
        },
        top="battery",
    )
    assert agrees(model, -math.expm1(-88e-3) * math.exp(-16), time=100)


@pytest.mark.slow
def test_coverage_and_workers():
    law, peer = LAWS["weibull"]
    expected, model = quad(lambda t: peer.pdf(t) * peer.cdf(0.01 - t), 0, 0.01, epsabs=0)[0], cold(law, law)
    runs = [surebound.estimate(model, time=0.01, seed=seed, rel_error=0.05, workers=1) for seed in range(60)]
    assert covers_enough(sum(holds(run.interval, expected) for run in runs), 60)
    assert surebound.estimate(model, time=0.01, seed=0, rel_error=0.05, workers=3).interval == runs[0].interval


def test_against_simpy():
    parts = {
        "a": {**LAWS["weibull"][0], "repair": {"fixed": 0.3}},
        "b": {**LAWS["lognormal"][0], "repair": LAWS["histogram"][0]},
    }
    model = system(
        components=parts, gates={"top": {"and": ["a", "b"]}}, crews={"c": {"members": ["a", "b"], "size": 1}}
    )
    found = surebound.validate(model, time=3, seed=1)
    assert (
        found.reference.verdict == "agree"
        and found.reference.runs > 1000
        and "not exponential" in found.skipped["exact"]
    )
    assert holds(
        surebound.estimate(model, time=3, seed=2, method="crude", confidence=0.9999, rel_error=0.03).interval,
        found.estimate.estimate,
    )


def test_no_engine_swaps_in_an_exponential_silently(tmp_path):
    surebound.convert(duplex({"fixed": 2}), path := tmp_path / "m.toml")
    for command in (["exact"], ["bounds"], ["estimate", "--method", "fixed-bias"], ["convert", tmp_path / "m.ast"]):
        status, _, err = cli(command[0], path, *command[1:], "--time", 10)
        assert status == 2 and "exponential" in err
    swapped = surebound.exact(path, time=10, exponential=True)
    assert swapped.warnings[0].code == "assumed-law"
    assert swapped.value == pytest.approx(surebound.exact(duplex({"mean": 2}), time=10).value, rel=1e-10, abs=0)
