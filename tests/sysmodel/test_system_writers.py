"""Seeded round trips: a random system keeps its answer through the TOML and Open-PSA writers."""

import math
import shutil
import subprocess
from itertools import pairwise
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surebound
from sysmodel.readers.native import read_tables, read_toml
from sysmodel.writers.native import write_toml

ODD = ["a", "A", "a 1", "a-1", "P.1-2", "n1-12345678901", "é", "1", "1.5", "time", "<&>", 'q"\\', "`x`", "kind", "a/b"]
RATES = st.sampled_from([0, 1e-12, 0.003, "r", "zero", "2 * r / (1 + 2 ^ -1) - r"])
LAWS = st.one_of(
    st.fixed_dictionaries({"probability": st.sampled_from([0, 1e-9, 0.25, 1, "r * time / 10"])}),
    st.fixed_dictionaries({"rate": RATES}),
    st.fixed_dictionaries({"rate": RATES, "repair_rate": RATES, "initial": st.sampled_from([0, 0.1])}),
    st.sampled_from([{"fit": 20}, {"mttf": 300}, {"mttf": float("inf")}, {"type": "kind"}]),
    st.just({"weibull": {"scale": 90, "shape": 2, "shift": 5}}),
)
OTHER_LAWS = st.sampled_from(
    [
        {"lognormal": {"mu": -1, "sigma": 2}},
        {"erlang": {"phases": 2, "rate": "r"}},
        {"histogram": {"edges": [0, 40, 70], "weights": [1, 3]}},
        {"rate": "r", "coverage": 0.9, "repair": {"fixed": 2}},
        {"type": "kind", "transient": {"arrives": {"rate": 1}, "ends": {"mean": 2}}},
    ]
)


@st.composite
def gates(draw, parts):
    op = draw(st.sampled_from(["and", "or", "nand", "nor", "xor", "iff", "not", "imply", "atleast", "cardinality"]))
    size = {"not": 1, "imply": 2}.get(op) or draw(st.integers(2, 3))
    inputs = draw(st.permutations(parts))[:size]
    if op == "cardinality":
        return {op: sorted(draw(st.integers(0, size)) for _ in range(2)), "of": inputs}
    return {op: draw(st.integers(1, size)), "of": inputs} if op == "atleast" else {op: inputs}


@st.composite
def networks(draw, parts):
    nodes = draw(st.lists(st.sampled_from(ODD), min_size=3, max_size=4, unique=True))
    part = st.sampled_from([*parts, "kind", False, {"probability": 0.1}])
    pairs = [(a, b) for a in nodes for b in nodes]
    joined = [*pairwise(nodes), *draw(st.lists(st.sampled_from(pairs), max_size=3))]
    return {
        "links": [[a, draw(st.sampled_from(["--", "->"])), b, draw(part)] for a, b in joined],
        "nodes": {f"`{nodes[1]}`": draw(part)},
        "sources": [f"`{nodes[0]}`"],
        "terminals": draw(st.sampled_from([["all"], [f"`{nodes[-1]}`"]])),
    }


@st.composite
def tables(draw, laws=LAWS):
    parts = [f"`{name}`" for name in draw(st.lists(st.sampled_from(ODD), min_size=3, max_size=4, unique=True))]
    blocks = [["in", "m", parts[0]], ["m", "out", {"need": 1, "of": parts[1:], "one_way": draw(st.booleans())}]]
    inputs = [*parts, "h", "net", "d"]
    return {
        "parameters": {"r": 0.002, "zero": 0},
        "types": {"kind": {"rate": "r"}},
        "components": {name: draw(laws) for name in parts},
        "house": {"h": draw(st.booleans())},
        "networks": {"net": draw(networks(parts))},
        "diagrams": {"d": {"blocks": blocks}},
        "gates": {"g": draw(gates(inputs)), "top": {"or": ["g", draw(gates([*inputs, "g"]))]}},
        "top": draw(st.sampled_from(["top", "g", "net", "d"])),
    }


def down(model, **settings):
    return surebound.exact(model, time=50, measure="unavailability", set=settings).value


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["toml", "xml"])
@settings(max_examples=40)
@given(given=tables())
def test_the_answer_survives(tmp_path, extension, given):
    model, path = surebound.system(**given), tmp_path / f"out.{extension}"
    surebound.convert(model, path, force=True)
    assert down(path) == pytest.approx(down(model), rel=1e-11, abs=0)
    assert down(path, zero=0.01) == pytest.approx(down(model, zero=0.01), rel=1e-11, abs=0)


@settings(max_examples=40)
@given(given=tables(LAWS | OTHER_LAWS))
def test_toml_keeps_every_component(write, given):
    design = read_tables("m", given)
    again = read_toml([write("out.toml", write_toml(design))])
    assert list(again.components) == list(design.components)
    assert [own.behaviour for own in again.components.values()] == [own.behaviour for own in design.components.values()]
    assert write_toml(read_toml([write("again.toml", write_toml(again))])) == write_toml(again)


def test_a_rate_of_zero_is_not_written_as_glm(tmp_path):
    model = surebound.system(components={"a": {"rate": 0, "repair_rate": 0.01, "initial": 0.5}})
    surebound.convert(model, tmp_path / "out.xml")
    assert "GLM" not in (tmp_path / "out.xml").read_text()
    assert down(tmp_path / "out.xml") == pytest.approx(0.5 * math.exp(-0.5), rel=1e-12, abs=0)


def test_a_gate_that_is_always_true_leaves_one_top_event(tmp_path):
    structure = {"g": {"not": "a"}, "top": {"cardinality": [0, 2], "of": ["a", "g"]}}
    surebound.convert(surebound.system(components={"a": {"mttf": math.inf}}, gates=structure), tmp_path / "out.xml")
    assert down(tmp_path / "out.xml") == 1


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is not installed")
@settings(max_examples=25)
@given(given=tables())
def test_scram_accepts_what_is_written(tmp_path, given):
    model, path = surebound.system(**given), tmp_path / "out.xml"
    surebound.convert(model, path, force=True)
    command = ["scram", "--bdd", "--probability", "true", "--mission-time", "50", str(path)]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    found = float(ElementTree.fromstring(run.stdout).find(".//sum-of-products").get("probability"))
    assert found == pytest.approx(down(model), rel=1e-4, abs=0) or max(found, down(model)) < 1e-9  # it takes 1 - exp
