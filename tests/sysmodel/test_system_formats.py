"""Reading and writing TOML, ADVISER and Open-PSA files."""

import math

import pytest
import structures
from helpers import EXAMPLES, cli
from openpsa_text import event, floats, openpsa

import surebound

PARTS = '[components]\n"a1-3" = { probability = 0.1 }\n'
RACKS = (EXAMPLES / "two_racks.pms").read_text()


def close(value):
    return pytest.approx(value, rel=1e-11, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["toml", "xml"])
def test_converting_keeps_the_answer(tmp_path, extension):
    kinds = (structures.tree, structures.diagram, structures.architecture)
    models = [EXAMPLES / "cooling.toml", EXAMPLES / "two_racks.pms", *(kind(s) for kind in kinds for s in range(12))]
    for model in filter(None, models):
        surebound.convert(model, tmp_path / f"out.{extension}", force=True)
        before, after = (surebound.exact(source, time=50) for source in (model, tmp_path / f"out.{extension}"))
        assert after.value == close(before.value)


def test_convert_replaces_nothing_unasked(write):
    path = write("out.toml", "mine")
    assert cli("convert", EXAMPLES / "two_racks.pms", path)[0] == 2
    assert path.read_text() == "mine"


@pytest.mark.parametrize("extension", ["toml", "xml"])
def test_odd_names_stay_text(tmp_path, extension):
    names = ['<a b="c">', "x = [1]\\", "P.1-2 & é"]
    model = surebound.system(components={name: {"probability": 0.5} for name in names}, gates={"]]>": {"and": names}})
    surebound.convert(model, tmp_path / f"out.{extension}")
    assert surebound.exact(tmp_path / f"out.{extension}").value == 0.125


@pytest.mark.parametrize("name", ["cooling.toml", "two_racks.pms"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_people_save_them(tmp_path, name, encoding):
    (tmp_path / name).write_bytes((EXAMPLES / name).read_text().replace("\n", "\r\n").encode(encoding))
    assert surebound.exact(tmp_path / name, time=9).value == surebound.exact(EXAMPLES / name, time=9).value


def test_house_events_and_several_tops(write):
    path = write("m.toml", PARTS + '[house]\nh = false\n[gates]\nx = { or = ["a1", "h"] }\ny = { and = "a1-3" }')
    assert [(r.parameters["top"], r.value) for r in surebound.exact(path)] == [("x", close(0.1)), ("y", close(1e-3))]
    assert surebound.exact(path, top="x", set={"h": "true"}).value == 1


def test_adviser_laws_and_requirements(write):
    path = write("m.pms", "input types\nA a W 12 0.9\nB b C 0.75\ninput pms\na.1 a b.1\nb.1 B a.1\n")
    assert surebound.exact(path, time=100, require="1 of b").value == close(0.25)
    assert surebound.exact(path, time=100, require="1 of A").value == close(-math.expm1(-(12e-4**0.9)))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        (f"<exponential>{floats(1e-20)}<system-mission-time/></exponential>", 8.76e-17),
        (f"<GLM>{floats(0, 1e-3, 1, 1e3)}</GLM>", 1e-3 / 1.001),
        (f"<Weibull>{floats(100, 2, 5, 15)}</Weibull>", -math.expm1(-0.01)),
        (f"<periodic-test>{floats(1e-3, 100, 50, 270)}</periodic-test>", -math.expm1(-0.02)),
        (f"<lognormal-deviate>{floats(1e-4, 3, 0.95)}</lognormal-deviate>", 1e-4),
        (f"<div><sub>{floats(3, 1)}</sub>{floats(8)}</div>", 0.25),
    ],
)
def test_openpsa_expressions(write, expression, value):
    assert surebound.exact(write("m.xml", openpsa(event(expression)))).value == close(value)


@pytest.mark.parametrize(
    ("model", "factors", "alone", "both"),
    [
        ("beta-factor", {2: 0.2}, 0.8, 0.2),
        ("MGL", {2: 0.2}, 0.8, 0.2),
        ("alpha-factor", {1: 0.9, 2: 0.1}, 0.9 / 1.1, 0.2 / 1.1),
        ("phi-factor", {1: 0.7, 2: 0.3}, 0.7, 0.3),
    ],
)
def test_common_cause_models(write, model, factors, alone, both):
    members = '<basic-event name="a"/><basic-event name="b"/>'
    listed = "".join(f'<factor level="{level}">{floats(x)}</factor>' for level, x in factors.items())
    group = f"<members>{members}</members><distribution>{floats(0.1)}</distribution><factors>{listed}</factors>"
    text = openpsa(f'<define-CCF-group name="g" model="{model}">{group}</define-CCF-group>', f"<and>{members}</and>")
    assert surebound.exact(write("m.xml", text)).value == close(0.1 * both + (1 - 0.1 * both) * (0.1 * alone) ** 2)


@pytest.mark.parametrize(
    ("name", "text", "line", "cause"),
    [
        ("m.toml", PARTS + '[gates]\nx = { or = ["y", "a1"] }\ny = { or = ["x"] }', 5, "x -> y -> x"),
        ("m.toml", PARTS + '[gates]\nx = { or = ["a1", "a4"] }', 4, "a4, which is not defined"),
        ("m.toml", PARTS + '[gates]\na2 = { or = ["a1"] }', 4, "defined twice"),
        ("m.toml", PARTS + '[gates]\nx = { atleast = 4, of = "a1-3" }', 4, "needs 4 of its 3"),
        ("m.toml", "[components]\na = { probability = 1.5 }", 2, "within 0..1"),
        ("m.toml", "[components]\na = { probabilty = 0.5 }", 2, "probability"),
        ("m.toml", "[components]\na = { probability = 0,5 }", 2, "decimal point"),
        ("m.toml", '[components]\na = { rate = "__import__(1)" }', 2, "unknown function"),
        ("m.toml", "format = 2", 1, "Upgrade"),
        ("m.pms", RACKS.replace("2 of p", "5 of p"), 27, "can never hold"),
        ("m.pms", RACKS.replace("p.1 p.2", "p.2"), 15, "b.1"),
        ("m.xml", openpsa(event(floats(2))), 4, "within 0..1"),
        ("m.xml", openpsa(""), 3, "not defined"),
        ("m.xml", '<!DOCTYPE x [<!ENTITY e SYSTEM "other.xml">]>\n' + openpsa("&e;"), 1, "entit"),
        ("m.xml", "<opsa-mef>\n<define-gate", 2, "unclosed"),
    ],
)
def test_bad_input_names_line_and_cause(write, name, text, line, cause):
    code, _, error = cli("exact", write(name, text), "--time", 1)
    assert code == 2 and f"{name}:{line}" in error and cause in error
