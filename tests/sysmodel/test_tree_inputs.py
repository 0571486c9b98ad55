"""Open-PSA, Galileo, TOML and ADVISER files are read whole, or the user is told what was left."""

import math

import numpy as np
import pytest
from openpsa_text import event, floats, openpsa
from test_system_formats import close

import surebound
from surebound.inputs.models import files_of
from sysmodel import limits
from sysmodel.errors import ModelError
from sysmodel.readers.openpsa import read_openpsa
from sysmodel.systems.deviates import with_deviates_named
from sysmodel.systems.periodic import unavailability

A = '<basic-event name="a"/>'
T = "<system-mission-time/>"
TENTH = event(floats(0.1))
XI = 'xmlns:xi="http://www.w3.org/2001/XInclude"'


def tag(name, *parts):
    return f"<{name}>{''.join(x if isinstance(x, str) else floats(x) for x in parts)}</{name.split()[0]}>"


def parameter(name, value, unit=None):
    return tag(f'define-parameter name="{name}"' + (f' unit="{unit}"' if unit else ""), value)


def use(name):
    return f'<parameter name="{name}"/>'


def said(result):
    return [warning.message for warning in result.warnings]


def refusal(path):
    with pytest.raises(ModelError) as caught:
        surebound.exact(path, time=1)
    return str(caught.value)


def test_harmless_extras_are_silent(write):
    body = '<define-basic-event name=" a " x="3"><label>pump</label><position/><float value=" 0.1 "/>'
    found = surebound.exact(write("m.xml", openpsa(f"{body}</define-basic-event><layout><box/></layout>")), time=1)
    assert found.value == close(0.1) and not found.warnings


def test_unknown_extras_make_one_warning(write):
    body = f'<define-basic-event name="a" vendor="K">{floats(0.1)}<sheet/></define-basic-event>\n<review by="me"/>'
    found = surebound.exact(write("m.xml", openpsa(body)), time=1)
    (message,) = said(found)
    assert found.value == close(0.1) and all(word in message for word in ("vendor", "sheet", "review", ":4", ":5"))


GROUP = tag('define-CCF-group name="g" model="beta-factor"', tag("members", A, '<basic-event name="b"/>'), "{}")
SHARES = tag("distribution", 0.1) + tag("factor", 0.2)


@pytest.mark.parametrize(
    ("body", "formula", "cause"),
    [
        (TENTH, tag('or min="2"', A), "attribute min"),
        (TENTH, tag('atleast min="1" max="1"', A), "attribute max"),
        (TENTH, '<basic-event name="a" negated="true"/>', "attribute negated"),
        (TENTH, tag('basic-event name="a"', 0.5), "element float"),
        (TENTH, tag("or", A, "b"), "text 'b'"),
        (TENTH, tag("null", A, A), "null takes 1 input"),
        (TENTH + '<define-house-event name="h" value="true"/>', A, "attribute value"),
        (TENTH + tag('define-house-event name="h"', "true"), A, "text 'true'"),
        (TENTH + '<define-component name="c" role="Private"/>', A, "neither private nor public"),
        (TENTH + '<define-component name="c" rol="private"/>', A, "nearest name that is read is role"),
        (TENTH + tag("chapter", event(floats(1), "b")), A, "<chapter> is not a definition"),
        (GROUP.format(SHARES + tag("distribution", 0.3)), A, "one distribution, not 2"),
        (GROUP.format(SHARES + tag("factors", tag("factor", 0.3))), A, "needs one factor"),
        (event(tag("switch", 0.1, tag("case", 1, 0.2))), A, "<case> is out of place"),
        (event(tag("histogram", 0, tag("bin", 1), tag("bin", 0.5))), A, "<bin> takes 2"),
        (event(tag("histogram", 2, tag("bin", 1, 0.5))), A, "must rise"),
        (event(tag("gamma-deviate", -1, -0.1)), A, "shape of gamma-deviate must be above 0"),
        (event(tag("exponential", -1, -1)), A, "rate of exponential"),
        (event(tag("periodic-test", 1e-3, 0, 1, 9, 0, 0, 1, 1, 90, 0, T)), A, "chance of detection"),
        (event(tag("periodic-test", 1e-3, 0, 1, 9, 0, 0, 10, 1, 1, 0, T)), A, "longer than its period"),
        (event(tag("exponential", 1e-3, '<system-mission-time unit="years"/>')), A, "unit years"),
        (event('<float value="0.5" unit="fit"/>'), A, "unit fit"),
        (event(tag("exponential", use("r"), T)) + parameter("r", 0.2, "years-1"), A, "r has the unit years-1"),
        (event(tag("exponential", use("q"), 1)) + parameter("q", use("r")) + parameter("r", 2, "fit"), A, "unit fit"),
        (event('<parameter name="r" unit="fit"/>') + parameter("r", 0.2, "hours-1"), A, "defined with hours-1"),
    ],
)
def test_what_bears_on_the_answer_is_refused(write, body, formula, cause):
    message = refusal(write("m.xml", openpsa(body, formula)))
    assert cause in message and ("m.xml:3" in message or "m.xml:4" in message)


@pytest.mark.parametrize(
    "body",
    [
        TENTH + '<define-substitution name="s"/>',
        TENTH + '<define-alignment name="s"/>',
        TENTH + '<define-extern-function name="f"/>',
        event('<extern-function name="f"/>'),
        event('<test-functional-event name="f" state="s"/>'),
    ],
)
def test_a_real_element_is_named_as_unsupported(write, body):
    message = refusal(write("m.xml", openpsa(body)))
    assert "are not supported" in message and "Did you mean" not in message


def test_units_that_the_model_converts(write):
    body = event(tag("exponential", tag("div", use("r"), 8760), '<system-mission-time unit="hours"/>'))
    found = surebound.exact(write("m.xml", openpsa(body + parameter("r", 0.2, "years-1"))), time=8760)
    assert found.value == close(-math.expm1(-0.2)) and "years-1" in said(found)[0]


def test_parameters_named_like_the_time(write):
    names = {"time": 0.5, "time_": 0.25, "time__": 0.1}
    body = event(tag("mul", *map(use, names), T)) + "".join(parameter(*pair) for pair in names.items())
    path = write("m.xml", openpsa(body))
    assert surebound.exact(path, time=2).value == close(0.025)
    assert surebound.exact(path, time=2, set={"time_": 0.5}).value == close(0.05)
    assert "m.dft:2" in refusal(write("m.dft", "param time; toplevel a;\na lambda=time;"))


def test_a_test_date_that_is_inexact_in_binary():
    for n in range(1, 366):
        for period in (8760 / n, float(f"{8760 / n:.15g}")):
            assert unavailability(1e-6, period, 0.0, 8760.0) == close(-math.expm1(-1e-6 * period))
            assert unavailability(1e-6, period, period, 8760.0) == close(-math.expm1(-1e-6 * period))
    assert unavailability(1e-6, 1.0, 0.3, 0.1 + 0.2) == close(-math.expm1(-3e-7))
    assert unavailability(1.0, 2.4, 0.0, 24 + 1e-6) == pytest.approx(1e-6, rel=1e-5, abs=0)


@pytest.mark.parametrize("n", [7, 11, 13, 52, 77, 364])
def test_a_component_is_down_from_the_start_of_its_test_to_the_end(n):
    def down(time, available=0.0):
        return unavailability(1e-9, 0.0, 50.0, 8760 / n, 0.0, 0.0, 0.7, available, 1.0, 0.0, time)

    assert all(1 - 1e-9 < down(8760 + since) <= 1 for since in (0, 0.3, 0.7))
    assert down(8760 - 1e-3) < 1e-5 and down(8760.701) < 1e-5
    assert down(8760.0, 1.0) == pytest.approx(1e-9 * (8760 / n - 0.7), rel=1e-3, abs=0)


def test_a_histogram_follows_the_standard(write):
    path = write("m.xml", openpsa(event(tag("histogram", 10, tag("bin", 13, 0.2), tag("bin", 14, 0.04)))))
    found = surebound.exact(path, time=1)
    assert found.value == close(0.16) and "SCRAM" in said(found)[0]
    (deviate,) = with_deviates_named(read_openpsa([path]), 1)[1].values()
    assert list(deviate.quantiles(np.array([0, 0.24, 0.26, 1]))) == [0.04, 0.04, 0.2, 0.2]


def test_a_bin_may_hold_a_deviate(write, tmp_path):
    drawn = tag("histogram", 0, tag("bin", 1, 0.01), tag("bin", 2, tag("uniform-deviate", 0.2, 0.4)))
    path = write("m.xml", openpsa(event(drawn)))
    study = surebound.sweep(path, design="sobol", samples=512, engine="exact", seed=1, out=tmp_path / "s")
    figures = {name: x["estimate"] for name, x in study.analysis["percentiles"].items()}
    assert [figures[name] for name in ("5%", "mean", "95%")] == pytest.approx([0.01, 0.155, 0.38], rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("deviate", "cause"),
    [
        (tag("lognormal-deviate", 0.01, 3, 95), "level"),
        (tag("lognormal-deviate", 0.01, 3, 0.5), "level"),
        (tag("lognormal-deviate", 0.01, 0, 0.95), "error factor"),
        (tag("normal-deviate", 0.01, -1), "standard deviation"),
        (tag("uniform-deviate", 0.02, 0), "must rise"),
    ],
)
def test_a_bad_spread_leaves_the_mean_but_cannot_be_sampled(write, tmp_path, deviate, cause):
    path = write("m.xml", openpsa(event(deviate)))
    found = surebound.exact(path, time=1)
    assert found.value == close(0.01) and cause in said(found)[0]
    with pytest.raises(ModelError, match=f"m.xml:4: a: .*{cause}"):
        surebound.sweep(path, design="sobol", samples=8, engine="exact", seed=1, out=tmp_path / "s")


def including(*references):
    tree = tag('define-fault-tree name="t"', tag('define-gate name="top"', A))
    return tag(f"opsa-mef {XI}", tree, "\n", *(f"<xi:include {x}/>" for x in references))


@pytest.mark.parametrize(
    ("reference", "text"),
    [
        ('href="my%20data.xml"', tag("model-data", TENTH)),
        ('href="my data.xml" xpointer="xpointer(/opsa-mef/*)"', tag("opsa-mef", tag("model-data", TENTH))),
        ('file="my data.xml"', tag("opsa-mef", tag("model-data", TENTH))),
    ],
)
def test_includes(write, reference, text):
    data = write("my data.xml", text)
    model = surebound.load(write("m.xml", including(reference)))
    assert surebound.exact(model, time=1).value == close(0.1) and files_of(model)[str(data)] == text


def test_a_study_keeps_included_files(write, tmp_path):
    (tmp_path / "data").mkdir()
    write("data/all.xml", tag(f"model-data {XI}", '<xi:include href="a.xml"/>'))
    write("data/a.xml", TENTH)
    path = write("m.xml", including('href="data/all.xml"'))
    surebound.sweep(path, time=[1, 2], engine="exact", out=tmp_path / "s")
    write("data/a.xml", event(floats(0.2)))
    with pytest.raises(ModelError, match=r"a\.xml has changed"):
        surebound.sweep(path, time=[1, 2], engine="exact", out=tmp_path / "s")


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        ('href="../outside.xml"', "not in the model's own folder"),
        ('href="link.xml"', "not in the model's own folder"),
        ('href="file:///data.xml"', "not in the model's own folder"),
        ('href="m.xml"', "m.xml -> m.xml"),
        ('href="none.xml"', "cannot find"),
        ('href="a%00.xml"', "cannot find"),
        ('href="a.xml" parse="text"', "only XML"),
        ('href="a.xml" xpointer="element(/1/2)"', "not supported"),
        ('href="a.xml" xpointer="xpointer(/opsa-mef/*)"', "matches nothing"),
    ],
)
def test_bad_includes(write, tmp_path, reference, cause):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/link.xml").symlink_to(write("outside.xml", TENTH))
    write("own/a.xml", TENTH)
    message = refusal(write("own/m.xml", including(reference)))
    assert "m.xml:2" in message and cause in message


def test_includes_are_limited(write, monkeypatch):
    for i in range(12):
        write(f"{i}.xml", tag("model-data", f'<include href="{i + 1}.xml"/>' * 2))
    write("12.xml", "<model-data/>")
    path = write("m.xml", including('href="0.xml"'))
    assert "more than 1,000 includes" in refusal(path)
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    assert "included files come to more than" in refusal(path)


@pytest.mark.parametrize("top", ["toplevel t; t or s c;", "toplevel s;", "toplevel c; f fdep s c;"])
def test_a_seq_that_is_used_fails_with_its_last_input(write, top):
    found = surebound.exact(write("m.dft", f"{top} s seq a b; a lambda=1; b lambda=1; c lambda=0;"), time=1)
    assert found.value == pytest.approx(1 - 2 / math.e, rel=1e-9, abs=0) and "DFTCalc" in said(found)[0]


def test_galileo_attributes(write):
    def path(attributes):
        return write("m.dft", f"toplevel a;\na lambda=1 {attributes};")

    assert not surebound.exact(path("cov=1 res=0 repl=1"), time=1).warnings
    assert "cov=0" in said(surebound.exact(path("cov=0 res=0"), time=1))[0]
    for given in ("cov=0.9", "res=0.1"):
        assert f"m.dft:2: a: {given[:4]} is not supported" in refusal(path(given))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.xml", openpsa(TENTH + event(floats(0.2), "A"))),
        ("m.xml", openpsa(TENTH + parameter("r", 1) + parameter("R", 2))),
        ("m.dft", 'toplevel t; t or "p 1" p1; "p 1" lambda=1; p1 lambda=1;'),
        ("m.toml", '[components]\n"\u00e9" = { rate = 1 }\n"e\u0301" = { rate = 1 }\n[gates]\nt = { or = "\u00e9" }'),
        ("m.toml", 'components.a.rate = 1\ndiagrams.d.blocks = [["in", "out", "a"], ["in", "Out", "a"]]'),
    ],
)
def test_names_that_look_alike(write, name, text):
    assert [warning.code for warning in surebound.exact(write(name, text), time=1).warnings] == ["look-alike"]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("m.toml", '[components]\n"p1-10000000000" = { rate = 1 }', "range"),
        ("m.toml", '[components]\n"p1-9999999" = { rate = 1 }', "range"),
        ("m.toml", "[components]\np = { rate = true }", "not true"),
        ("m.pms", "input types\nA a Erlang 2\ninput pms\na.1 a", "a type is"),
    ],
)
def test_what_was_read_as_something_else(write, name, text, cause):
    message = refusal(write(name, text))
    assert f"{name}:2" in message and cause in message


def test_what_is_overridden_or_dropped_is_named(write):
    files = [write("m.toml", "time = 1\ncomponents.a.rate = 1"), write("n.toml", "time = 2")]
    assert "replaces" in said(surebound.exact(files))[0]
    path = write("m.pms", "input types per year\nA a E 2\ninput pms\na.1 a\ninput requirements 1 of a")
    assert "per year" in said(surebound.exact(path, time=1))[0]
