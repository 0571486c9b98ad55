"""PNML and PRISM files as other tools and people write them: each gets the right answer, a warning or an error."""

import math

import pytest
from helpers import EXAMPLES, cli, document, read, unreliability

import surebound
from surebound import ModelError


def close(value):
    return pytest.approx(value, rel=1e-8, abs=0)


def label(tag, value):
    return f"<{tag}><value>{value}</value></{tag}>"


def place(key, tokens=0, inside=""):
    return f'<place id="{key}">{label("initialMarking", f"Default,{tokens}")}{inside}</place>\n'


def transition(key, rate, inside=""):
    return f'<transition id="{key}">{label("rate", rate)}{inside}</transition>\n'


def arc(source, target, inside="", attributes=""):
    return f'<arc source="{source}" target="{target}" {attributes}>{inside}</arc>\n'


def wear(rate=0.25, inside="", weight=1):
    """Three good parts, which go bad."""
    ends = place("good", 3) + place("bad")
    return ends + transition("t", rate, inside) + arc("good", "t", label("inscription", weight)) + arc("t", "bad")


@pytest.fixture
def net(write):
    return lambda body, name="n.pnml": write(name, f'<pnml>\n<net id="n" type="P/T net">\n{body}</net></pnml>')


def mttf(path, failure="bad = 2", **options):
    return surebound.exact(path, measure="mttf", failure=failure, **options)


def codes(model):
    return [own.code for own in model.notices]


LAMBDA = '<definition id="wear" name="wear" defType="real" type="text" expression="1/4"/>'
LINKED = '<toolspecific tool="PIPE" version="2.5" rateDefinition="wear"/>'
INFINITE = label("infiniteServer", "true")


@pytest.mark.parametrize(
    ("body", "value"),
    [
        (LAMBDA + wear("wear"), 8),
        (LAMBDA + wear(99, LINKED), 8),
        (LAMBDA + wear("wear * #(good)"), 4 / 3 + 2),
        (wear("0.25*#(good, Default)", INFINITE), 4 / 9 + 1),
        (wear("cap(box) / ceil(#(good) / 2)") + place("box", 0, label("capacity", 4)), 1 / 2 + 1 / 4),
        ('<definition name="my rate" expression="0.5"/>' + wear("my rate"), 4),
        ('<constant name="one" value="1"/>' + wear(weight="Default,one", inside=INFINITE), 4 / 3 + 2),
        (wear() + arc("good", "t", '<type value="read"/>' + label("inscription", 2)) * 2, 8),
        (wear().replace('id="good"', 'id=" good "').replace("Default,3", " Default, 3 "), 8),
        (wear().replace(label("initialMarking", "Default,3"), "").replace('"good">', '"good" initialMarking="3">'), 8),
        (wear().replace(arc("t", "bad"), '<outputArc source="t" target="bad" inscription="1" weight="2"/>'), 4),
    ],
)
def test_rates_weights_and_markings(net, body, value):
    found = mttf(net(body))
    assert found.value == close(value)
    assert not found.warnings


def test_a_read_arc_shares_its_tokens_with_an_input_arc(net):
    path = net(wear() + arc("good", "t", label("type", "read") + label("inscription", 3)))
    assert mttf(path, "bad = 1 & good = 2").value == close(4)
    assert surebound.exact(path, measure="steady-reward", reward="bad").value == close(1)


@pytest.mark.parametrize(
    "inhibitor",
    [
        arc("bad", "t", attributes='type="tapnInhibitor" inscription="[0,inf)" weight="2"'),
        arc("bad", "t", "<arctype><text>inhibitor</text></arctype>" + label("inscription", 2)),
        arc("bad", "t", '<type value="inhibition"/>' + label("inscription", "#(good) + 1")),
        '<inhibitorArc source="bad" target="t" weight="2"/>',
    ],
)
def test_inhibitor_arcs(net, inhibitor):
    assert surebound.exact(net(wear() + inhibitor), measure="steady-reward", reward="bad").value == close(2)


def test_an_arc_that_empties_a_place(net):
    body = wear(weight="#(good)").replace(arc("t", "bad"), arc("t", "bad", label("inscription", "2*#(good)")))
    found = mttf(net(body), "bad = 6 & good = 0")
    assert found.value == close(4)
    assert [own.code for own in found.warnings] == ["zero-weight"]


@pytest.mark.parametrize("weight", ["#(many)", "(1 - #(many)) * (1.5 - #(many))"])
def test_an_immediate_weight_that_depends_on_the_marking(net, weight):
    instant = label("timed", "false")
    body = place("start", 1) + place("many", 3) + place("won") + transition("a", weight, instant)
    body += transition("b", 1, instant) + arc("start", "a") + arc("start", "b") + arc("a", "won")
    assert surebound.exact(net(body), time=1, failure="won = 1").value == close(0.75)


def test_parameters_can_be_set(net):
    body = LAMBDA + '<definition name="n" expression="3"/><definition name="idle" expression="1"/>'
    path = net(body + wear("wear * #(good)").replace("Default,3", "n"))
    found = mttf(path, set={"WEAR": 1, "n": 2})
    assert found.value == close(1.5)
    assert found.parameters == {"WEAR": 1, "n": 2}
    assert mttf(path, set={"t": 2, "good": 9}).value == close(1)
    with pytest.raises(ModelError, match="nothing in the net depends"):
        mttf(path, set={"idle": 2})
    with pytest.raises(ModelError, match="performance takes no formula"):
        surebound.estimate(path, measure="performance", time=1)


@pytest.mark.slow
def test_performance_takes_named_rates_and_passes_warnings_on(net):
    path = net(LAMBDA + place("p", 1, "<owner/>") + transition("t", "8 * wear") + arc("p", "t") + arc("t", "p"))
    found = surebound.estimate(path, measure="performance", time=100, seed=1, rel_error=0.02)
    assert found.estimate == pytest.approx(2, rel=0.05, abs=0)
    assert "ignored" in [own.code for own in found.warnings]


def test_a_name_that_is_another_id(net):
    body = place("P0", 1, label("name", "P1")) + place("P1", 0, label("name", "P2"))
    body += transition("t", "2 * #(P1)") + arc("P0", "t") + arc("t", "P1")
    found = mttf(net(body), "P1 = 0 & P2 = 1")
    assert found.value == close(0.5)
    assert "means the one with the id P0" in found.warnings[0].message
    twins = body + place("P2", 5, label("name", "x")) + place("P3", 5, label("name", "x"))
    assert mttf(net(twins), 'P2 = 1 & "x P2" = P3').value == close(0.5)


def test_look_alike_places_and_settings(net):
    path = net(wear() + place("Bad") + place("T"))
    assert codes(read(path)) == ["look-alike"]
    assert mttf(path, set={"T": 7, "t": 2}).parameters == {"T": 7, "t": 2}


def test_layout_is_silent_and_the_rest_is_one_warning(net):
    layout = '<graphics><position x="1" y="2"/></graphics><orientation><value>0</value></orientation>'
    body = '<token id="Default" enabled="true" red="0" green="0" blue="0"/><labels x="1"><text>hi</text></labels>'
    assert not read(net(body + wear(inside=layout))).notices
    assert not read(EXAMPLES / "workshop.pnml").notices
    (warning,) = read(
        net(wear(inside='<owner/><toolspecific tool="x" version="1"><costCentre/></toolspecific>'))
    ).notices
    assert all(part in warning.message for part in ("n.pnml:5", "owner", "costCentre"))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (wear(inside="<guard>bad=0</guard>"), "guard is not read"),
        (wear(inside=label("infinteServer", "true")), "nearest name that is read is infiniteServer"),
        (wear(inside=label("rate", 3)), "rate is given twice"),
        (wear(inside=INFINITE + label("servers", 2)), "2 servers"),
        (wear(inside=label("servers", 0)), "servers of t"),
        (wear(inside=label("timed", "false") + label("weight", 7)), "another weight"),
        (wear(inside='<delay law="fixed" time="1" unit="days"/>'), "no unit"),
        (wear() + '<place id="q" tokens="1"/>', "tokens is not read"),
        (wear() + '<place id="q">2</place>', "outside any label"),
        (wear() + '<place id="q"><initialMarking><token>1</token></initialMarking></place>', "has token"),
        (wear() + '<place id="q" invariant="&lt;= 5"/>', "timed-arc"),
        (wear() + f'<referencePlace id="r" ref="bad">{label("initialMarking", 1)}</referencePlace>', "not read"),
        (wear() + '<edge source="bad" target="t"/>', "edge is not read"),
        (wear() + f"<module>{place('q')}</module>", "module is not read"),
        (wear() + '<resetArc source="bad" target="t"/>', "reset arcs are not supported$"),
        (wear() + arc("bad", "t", attributes='inscription="[2,5]"'), "timed-arc"),
        (wear() + arc("bad", "t", attributes='style="inhibitor"'), "not read"),
        (wear() + arc("bad", "t", '<toolspecific tool="x"><sort>inhibitor</sort></toolspecific>'), "not read"),
        (wear() + arc("bad", "t", label("multiplicity", 2)), "multiplicity is not read"),
        (wear(weight=0), "whole number"),
        (wear(weight="1/2"), "whole number"),
        (wear("1_0"), "1_0"),
        (wear("speed"), "speed is not a number"),
        (wear("#(god)"), "names no place"),
        (wear("cap(good)"), "no capacity"),
        (wear("1/0"), "division by zero"),
        ('<definition name="r" expression="r"/>' + wear("r"), "in terms of itself"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_could_change_a_net_is_refused(net, body, message):
    with pytest.raises(ModelError, match=message) as caught:
        read(net(body))
    assert caught.value.where.file.endswith("n.pnml")
    assert caught.value.where.line


@pytest.mark.parametrize("body", [wear("#(bad) - 1"), wear(weight="#(bad) - 1"), wear(weight="#(good) / 2")])
def test_a_formula_that_goes_wrong_in_some_marking(net, body):
    with pytest.raises(ModelError, match=r"negative|outside|whole number"):
        mttf(net(body))


def test_xml_goes_by_its_root(net, write):
    path = write("n.xml", '<?xml version="1.0"?><!-- not <opsa-mef> -->' + net(wear()).read_text())
    assert mttf(path).value == close(8)
    graph = '<graphml><graph edgedefault="undirected"><node id="a"/><node id="b"/><edge source="a" target="b"/>'
    path = write("g.xml", graph + "</graph></graphml>")
    assert surebound.exact(path, link_failure=0.125, terminals="a,b").value == close(0.125)


TWO_CASES = """ctmc const double mu = 1; const double MU = 4;
    module m s : [0..1]; [] s = 0 -> mu + 10 * MU : (s' = 1); endmodule label "failed" = s = 1;"""


def test_constants_that_differ_by_case(write, tmp_path):
    path = write("m.prism", TWO_CASES)
    assert codes(read(path)) == ["look-alike"]
    (found,) = document("exact", path, "--measure", "mttf", "--set", "mu=2", "--set", "MU=3")["results"]
    assert found["parameters"] == {"mu": 2, "MU": 3}
    assert found["value"] == close(1 / 32)
    study = surebound.sweep(
        path, vary={"mu": [2, 5]}, set={"MU": 1}, measure="mttf", engine="exact", workers=1, out=tmp_path / "s.study"
    )
    assert [point.value for point in study] == [close(1 / 12), close(1 / 15)]
    with pytest.raises(ModelError, match="could mean mu or MU"):
        read(path, Mu=1)


@pytest.mark.slow
def test_elasticities_keep_the_setting_of_the_other_case(write):
    found = surebound.estimate(
        write("m.prism", TWO_CASES), time=1e-6, set={"mu": 30, "MU": 1}, elasticities=True, seed=1
    )
    assert found.elasticities["mu"].estimate == pytest.approx(0.75, rel=0.02, abs=0)
    assert found.elasticities["MU"].estimate == pytest.approx(0.25, rel=0.02, abs=0)


@pytest.mark.parametrize(("name", "constant"), [("triad.ast", "LAMBDA"), ("mirrors.prism", "DISKS")])
def test_one_constant_in_two_spellings_is_refused(name, constant):
    status, _, err = cli("exact", EXAMPLES / name, "--set", f"{constant}=2", "--set", f"{constant.lower()}=3")
    assert status == 2
    assert "twice" in err


def one_step(rate):
    return f"""ctmc module m k : [-7..7] init -7; f : bool; [] !f -> {rate} : (f' = true); endmodule
        label "failed" = f;"""


def test_mod(write):
    assert unreliability(read(write("m.prism", one_step("mod(k, k + 12)"))), 1) == close(-math.expm1(-3))
    for rate in ("5 + mod(k, -2)", "9 + mod(3, k)"):
        with pytest.raises(ModelError, match="mod"):
            surebound.exact(write("m.prism", one_step(rate)), time=1)


def test_built_in_labels(write):
    text = """ctmc module m s : [0..3] init 1; b : bool init true;
        [] s = 1 -> 1 : (s' = 0) + 2 : (s' = 2) + 5 : (s' = 3); [] s = 2 -> 1 : true; [] s = 3 -> 0 : (s' = 0);
        endmodule"""
    path = write("m.prism", text)
    assert surebound.exact(path, time=1, failure='"deadlock"').value == close(-0.75 * math.expm1(-8))
    assert mttf(path, '!"init"').value == close(1 / 8)


RENAMED = """ctmc const double slow = 1; const double fast = 5; formula f = 1 + y; formula g = 1 + x;
    module a x : [0..1]; [] x = 0 -> slow * f : (x' = 1); endmodule
    module b = a [x = y, y = x, {}] endmodule label "failed" = x + y = 2;"""


def test_renamings_that_change_nothing(write):
    found = surebound.exact(write("m.prism", RENAMED.format("f = g")), measure="mttf")
    assert found.value == close(1)
    assert "formula f" in found.warnings[0].message
    assert "sloww" in read(write("m.prism", RENAMED.format("sloww = fast"))).notices[0].message
    with pytest.raises(ModelError, match="twice"):
        read(write("m.prism", RENAMED.format("x = z")))
