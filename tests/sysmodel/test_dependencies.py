"""Each dependency against a closed form or a chain written by hand, and the sampler against `exact`."""

import itertools
import math

import numpy as np
import pytest
import scipy.io
from helpers import EXAMPLES, cli, document, holds
from scipy.linalg import expm

import surebound
from surebound import system

L, M = 0.01, 0.5
STEADY = "steady-unavailability"


def chain(rates, time, goal="X"):
    """The chance of being in the goal, from the source of the first of {"from to": rate}."""
    states = list(dict.fromkeys(state for pair in rates for state in pair.split()))
    generator = np.zeros((len(states), len(states)))
    for pair, rate in rates.items():
        a, b = map(states.index, pair.split())
        generator[a, b] += rate
        generator[a, a] -= rate
    return sum(expm(generator * time)[0, states.index(state)] for state in goal.split())


def down(time, rate=L):
    return -math.expm1(-rate * time)


def pair(law=None, **tables):
    return system(components={"a1-2": law or {"rate": L}}, gates={"top": {"and": "a1-2"}}, **tables)


def standby(law=None, **entries):
    return system(components={"a1-2": law or {"rate": L}}, standby={"s": {"active": "a1", "spares": "a2", **entries}})


def voting(members, law=None, others=None, **entries):
    components = {f"p1-{members}": {"rate": L, **(law or {})}, **(others or {})}
    return system(components=components, groups={"g": {"members": f"p1-{members}", "size": 3, **entries}})


RECOVERS = {"recovery": {"rate": 5}}
FLICKERS = {"transient": {"arrives": {"rate": 0.02}, "ends": {"rate": 3}}}
WATCHDOG = {
    "3 2": 3 * L, "3 3n": 0.02, "2 crash": 2 * L, "2 simplex": 7, "2 2n": 0.02,
    "crash 1": 9, "crash X": L + 0.02, "1 X": L, "simplex crash": L, "simplex 1": L, "simplex simplexn": 0.02,
    "3n 2n": 3 * L, "2n X": 2 * L, "2n simplexn": 7, "simplexn X": L, "simplexn 1": L,
}  # fmt: skip

# Each has a model, a measure, and its value at T = 10.
CASES = {
    "cold standby": (standby(mode="cold"), "unreliability", 1 - math.exp(-10 * L) * (1 + 10 * L)),
    "hot standby": (standby(mode="hot"), "unreliability", down(10) ** 2),
    "warm standby": (standby(dormancy=0.25), "unreliability", chain({"2 1": 1.25 * L, "1 X": L}, 10)),
    "fail-over": (
        standby(mode="cold", failover={"mean": 0.5}),
        "unavailability",
        chain({"2 switching": L, "switching 1": 2, "1 X": L}, 10, "switching X"),
    ),
    "repaired standby": (
        standby({"rate": L, "repair_rate": M}, mode="cold"),
        "mttf",
        (2 * L + M) / L**2,
    ),
    "imperfect detection": (
        standby({"rate": L, "detection": {"probability": 0.9, "discovery": {"rate": 2}}}, mode="cold"),
        "unavailability",
        chain({"2 1": 0.9 * L, "2 hidden": 0.1 * L, "hidden 1": 2, "1 X": L}, 10, "hidden X"),
    ),
    "coverage": (
        pair({"rate": L, "coverage": 0.99}),
        "unreliability",
        chain({"2 1": 1.98 * L, "2 X": 0.02 * L, "1 X": L}, 10),
    ),
    "beta factor": (
        pair(common_causes={"c": {"members": "a1-2", "beta": 0.1}}),
        "unreliability",
        down(10, 0.1 * L) + math.exp(-L) * down(10, 0.9 * L) ** 2,
    ),
    "shock": (
        pair({"rate": L, "repair_rate": M}, common_causes={"c": {"members": "a1-2", "rate": 1e-3}}),
        STEADY,
        chain({"2 1": 2 * L, "2 X": 1e-3, "1 X": L + 1e-3, "1 2": M, "X 1": 2 * M}, 500),
    ),
    "propagation": (
        pair({"rate": L, "repair_rate": M}, propagation={"p": {"from": "a1", "to": "a2", "probability": 0.2}}),
        "unreliability",
        chain({"up a": 0.8 * L, "up X": 0.2 * L, "up b": L, "a up": M, "b up": M, "a X": L, "b X": L}, 10),
    ),
    "one crew": (
        pair({"rate": L, "repair_rate": M}, crews={"c": {"members": "a1-2", "size": 1}}),
        STEADY,
        2 * (L / M) ** 2 / (1 + 2 * L / M + 2 * (L / M) ** 2),
    ),
    "Erlang repair": (
        pair({"rate": L, "repair": {"erlang": {"phases": 2, "rate": 1}}}),
        "unreliability",
        chain({"2 a": 2 * L, "a b": 1, "b 2": 1, "a X": L, "b X": L}, 10),
    ),
    "load sharing": (
        system(
            types={"T": {"rate": 3 * L, "life": {"when": "2 of T", "rate": L}}},
            components={"a1-2": "T"},
            gates={"top": {"and": "a1-2"}},
        ),
        "unreliability",
        chain({"2 1": 2 * L, "1 X": 3 * L}, 10),
    ),
    "static voting": (voting(3), "unreliability", 3 * down(10) ** 2 - 2 * down(10) ** 3),
    "dynamic": (
        voting(2, RECOVERS, size=1, dormancy=0),
        "unavailability",
        chain({"2 faulty": L, "faulty 1": 5, "1 X": L}, 10, "faulty X"),
    ),
    "hybrid": (
        voting(4, RECOVERS, dormancy=0),
        "unreliability",
        chain({"3+1 2+1": 3 * L, "2+1 X": 2 * L, "2+1 3": 5, "3 2": 3 * L, "2 X": 2 * L}, 10),
    ),
    "adaptive": (
        voting(3, adaptation={"rate": 7}),
        "unreliability",
        chain({"3 2": 3 * L, "2 X": 2 * L, "2 1": 7, "1 X": L}, 10),
    ),
    "adaptive hybrid": (
        voting(4, RECOVERS, dormancy=0, adaptation={"rate": 7}),
        "unreliability",
        chain({"3+1 2+1": 3 * L, "2+1 X": 2 * L, "2+1 3": 5, "3 2": 3 * L, "2 X": 2 * L, "2 1": 7, "1 X": L}, 10),
    ),
    "shadow": (
        voting(4, {"recovery": [{"when": "shadow", "rate": 50}, {"rate": 5}]}, dormancy=0, shadow={"rate": 0.3}),
        "unreliability",
        chain(
            {"cold hot": 0.3, "cold 2c": 3 * L, "hot 2h": 3 * L, "hot 3": L, "2c 2h": 0.3, "2c 3": 5, "2h 3": 50}
            | {"2c X": 2 * L, "2h X": 2 * L, "2h 2": L, "3 2": 3 * L, "2 X": 2 * L},
            10,
        ),
    ),
    "degradation": (
        voting(2, RECOVERS, size=1, count=2, degradation={"rate": 4}),
        "unreliability",
        down(10, 2 * L),
    ),
    "watchdog": (
        voting(
            3, RECOVERS, {"w": {"rate": 0.02}}, adaptation={"rate": 7}, watchdog={"by": "w", "restart": {"rate": 9}}
        ),
        "unreliability",
        chain(WATCHDOG, 10),
    ),
    "transient": (
        pair({"rate": 0, **FLICKERS}),
        "unreliability",
        chain({"2 1": 0.04, "1 2": 3, "1 X": 0.02}, 10),
    ),
    "intermittent": (
        system(
            components={
                "a": {"rate": 0, "intermittent": {"arrives": {"rate": L}, "benign": {"rate": 3}, "active": {"rate": 1}}}
            }
        ),
        "unavailability",
        chain({"up X": L, "X benign": 3, "benign X": 1}, 10),
    ),
    "cluster": (
        system(
            types={"P": {"rate": L}, "M": {"rate": 2 * L}},
            components={"P1-2": "P", "M1-2": "M"},
            clusters={"unit1-2": {"members": ["P#", "M#"], "require": "1 of M"}},
            gates={"top": {"and": "P1-2"}},
        ),
        "unreliability",
        down(10, 3 * L) ** 2,
    ),
    "sequence": (pair(sequences={"s": ["a1", "a2"]}), "unreliability", chain({"2 1": L, "1 X": L}, 10)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_closed_form_and_sampler(name):
    model, measure, expected = CASES[name]
    assert surebound.exact(model, time=10, measure=measure).value == pytest.approx(expected, rel=1e-8, abs=0)
    found = surebound.estimate(model, time=10, measure=measure, seed=1, confidence=0.9999, rel_error=0.04)
    assert found.status == "converged" and holds(found.interval, expected)


@pytest.mark.parametrize("name", CASES)
def test_toml_round_trip(name, tmp_path):
    model, measure, expected = CASES[name]
    surebound.convert(model, tmp_path / "m.toml")
    assert surebound.exact(tmp_path / "m.toml", time=10, measure=measure).value == pytest.approx(
        expected, rel=1e-8, abs=0
    )


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case[1] == "unreliability"])
@pytest.mark.parametrize("extension", ["ast", "mod"])
def test_the_generated_model_in_other_languages(name, extension, tmp_path):
    surebound.convert(CASES[name][0], path := tmp_path / f"m.{extension}", time=10)
    assert surebound.exact(path).value == pytest.approx(CASES[name][2], rel=1e-8, abs=0)


@pytest.mark.filterwarnings("ignore:.*spmatrix:DeprecationWarning")  # an argument that older SciPy lacks
def test_the_matrix_is_the_generator_with_labels(tmp_path):
    surebound.convert(CASES["one crew"][0], path := tmp_path / "m.mtx", measure=STEADY)
    expected = [[-2 * L, 2 * L, 0], [M, -M - L, L], [0, M, -M]]
    assert scipy.io.mmread(path).toarray() == pytest.approx(np.array(expected), rel=1e-12, abs=0)
    assert "% state 3 down: a1-like up=0, a1-like down=1, a1-like in repair=1\n% start 1 1.0" in path.read_text()


def test_degradation_turns_a_triad_into_spares():
    instant = {"rate": 1e7}
    model = voting(6, {"recovery": instant}, count=2, degradation=instant, dormancy=0)
    expected = chain({"6 5": 6 * L, "5 4": 3 * L, "4 3": 3 * L, "3 2": 3 * L, "2 X": 2 * L}, 100)
    assert surebound.exact(model, time=100).value == pytest.approx(expected, rel=1e-5, abs=0)


def test_an_ordered_crew_favours_the_first_listed():
    def unavailability(top, ordered):
        crews = {"c": {"members": "a1-3", "size": 1, "ordered": ordered}}
        model = system(components={"a1-3": {"rate": 1, "repair_rate": 1}}, crews=crews, top=top)
        return surebound.exact(model, measure=STEADY).value

    mean = sum(k * math.perm(3, k) for k in range(4)) / sum(math.perm(3, k) for k in range(4)) / 3
    first, second, third = (unavailability(f"a{i}", True) for i in (1, 2, 3))
    assert first < second < third and (first + second + third) / 3 == pytest.approx(mean, rel=1e-10, abs=0)
    assert unavailability("a1", False) == pytest.approx(mean, rel=1e-10, abs=0)


def parser(k, version):
    """k paths of 5 in parallel. A common cause ties each path together in version A, and each stage in B."""
    names = [[f"a{i}_{j}" for j in range(5)] for i in range(k)]
    sets = names if version == "A" else list(zip(*names, strict=True))
    blocks = [
        ["in" if j == 0 else f"{i}/{j}", "out" if j == 4 else f"{i}/{j + 1}", names[i][j]]
        for i in range(k)
        for j in range(5)
    ]
    model = system(
        components={name: {"rate": 0.01 * (1 + j)} for path in names for j, name in enumerate(path)},
        common_causes={f"c{i}": {"members": list(own), "rate": 0.003} for i, own in enumerate(sets)},
        diagrams={"top": {"blocks": blocks}},
    )
    return model, names, sets


@pytest.mark.parametrize(("k", "version"), [(2, "A"), (3, "A"), (2, "B"), (3, "B"), (5, "B")])
def test_parser_against_brute_force(k, version):
    (model, names, sets) = parser(k, version)
    total = 0.0
    for struck in itertools.product([False, True], repeat=len(sets)):
        hit = {name for own, yes in zip(sets, struck, strict=True) if yes for name in own}
        chance = math.prod(down(2, 0.003) if yes else 1 - down(2, 0.003) for yes in struck)
        total += chance * math.prod(1 if hit & set(path) else down(2, 0.15) for path in names)
    found = surebound.exact(model, time=2)
    assert found.method == "decomposition" and found.value == pytest.approx(total, rel=1e-10, abs=0)


def test_parser_version_a_grows_linearly():
    sizes = [surebound.exact(parser(k, "A")[0], time=2).size for k in (10, 20, 30)]
    assert sizes[2] - sizes[1] == sizes[1] - sizes[0] == 10


def test_lumping_counts_seventy_servers():
    law = {"rate": L, "repair_rate": 1}
    crews = {"c": {"members": "s1-70", "size": 1}}
    model = system(components={"s1-70": law}, crews=crews, gates={"top": {"atleast": 31, "of": "s1-70"}})
    weights = [math.perm(70, k) * L**k for k in range(71)]
    found = surebound.exact(model, measure=STEADY)
    assert found.size < 80 and found.value == pytest.approx(sum(weights[31:]) / sum(weights), rel=1e-9, abs=0)


def test_reliability_with_repair_takes_the_whole_chain_and_truncates_conservatively():
    web = EXAMPLES / "web.toml"
    whole, cut = surebound.exact(web), surebound.exact(web, max_faults=4)
    assert whole.method != "decomposition" and cut.size < whole.size / 2
    assert cut.interval[0] < whole.value < cut.interval[1] < 10 * whole.value
    split, joined = (surebound.exact(web, measure="unavailability", time=50, max_faults=k) for k in (None, 7))
    assert split.method == "decomposition" and holds(joined.interval, split.value)
    assert joined.value == pytest.approx(split.value, rel=1e-4, abs=0)


def test_check_explains_what_was_generated():
    found = document("check", EXAMPLES / "watchdog_triad.toml")["results"][0]
    assert "adaptive-hybrid" in found["dependencies"][0] and found["sets"] == [["P.1", "P.2", "P.3", "watchdog"]]


PARTS = '[components]\n"a1-3" = { rate = 1, mttr = 1 }\n[gates]\ntop = { and = "a1-3" }\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[crews]\nc = { members = "a1-3", size = 0 }', ":6: c: a crew of 0 repairs nothing"),
        ('[crews]\nc = { members = "a4", size = 1 }', "its member a4 is not defined"),
        ('[standby]\ns = { active = "a1", spares = "a1-2", mode = "hot" }', "a1 is active from the start"),
        ('x = { spare = ["a1", "a2"] }\ny = { spare = ["a2", "a3"] }', "y already has it as its primary"),
        ('[propagation]\np = { from = "a1", to = "a2" }\nq = { from = "a2", to = "a1" }', "in a cycle: p -> q -> p"),
        ('[propagation]\np = { from = "a1", to = "a2", probability = 2 }', "probability must be within 0..1, not 2"),
        ('[groups.g]\nmembers = "a1-3"\nsize = 2', "how long it takes to isolate a1"),
        ('[groups.g]\nmembers = "a1-3"\nneed = 4', "it needs 4 of 3"),
        ('[sequences]\ns = ["a1", "a2"]', "not supported together with repair"),
        ("[components.b]\nrate = 1\ncoverage = 1.5", "b: its coverage must be within 0..1, not 1.5"),
        ("[components.b]\nrate = 1\nrecovery = 5", "say what this number is"),
        ("[components.b]\nrate = 1\nrepair.histogram = { edges = [1], weights = [] }", "the histogram is empty"),
        ("[components.b]\nrate = 1\nrepair.histogram = { edges = [1, 2], weights = [0] }", "its histogram is empty"),
        (
            "[components.b]\nrate = 1\nrepair.histogram = { edges = [1, 2], weights = [-1] }",
            "weights must be 0 or more",
        ),
        ("[components.b]\nrate = 1\nrepair.histogram = { edges = [2, 1], weights = [1] }", "its edges must rise"),
    ],
)
def test_bad_input(text, message, write):
    status, _, err = cli("exact", write("bad.toml", PARTS + text), "--time", 1)
    assert status == 2 and message in err and "bad.toml:" in err
