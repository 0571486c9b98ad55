"""Networks and sheets of points as people save them: each is read right, warned of, or refused."""

import math
import re

import networkx
import pytest

import surebound
from surebound.studies.sheets import read_points
from sysmodel.errors import ModelError

pytestmark = pytest.mark.filterwarnings("ignore")


def close(value):
    return pytest.approx(value, rel=1e-10, abs=0)


def saved(tmp_path, text):
    suffix = "graphml" if text.startswith("<") else "gml" if "graph [" in text else "csv"
    path = tmp_path / f"n.{suffix}"
    path.write_text(text, encoding="utf-8")
    return path


def graphml(body, keys="", direction="undirected"):
    return (
        f'<graphml xmlns:y="urn:y">\n<key id="f" for="edge" attr.name="failure"/>{keys}\n'
        f'<graph edgedefault="{direction}">\n{body}</graph></graphml>'
    )


def gml(edge="", rest=""):
    return f"graph [ node [ id 1 ] node [ id 2 ]\nedge [ source 1 target 2 failure 0.25 {edge} ]\n{rest} ]"


def pair(node="", edge="", attributes=""):
    link = f'<edge source="a" target="b" {attributes}><data key="f">0.25</data>{edge}</edge>'
    return f'<node id="a">{node}</node><node id="b"/>\n{link}'


def codes(result):
    return [own.code for own in result.warnings]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "values", "warned"),
    [
        ("MTBF,repair_time", "8760,12", []),
        ("MTTF (h),MTTR [hours]", "8760,12", []),
        ("meanTimeToFailure,Repair Time (hrs)", "8760,12", []),
        ('"MTTF\n(h)",mttr_h', "8760,12", []),
        ("mttf,mtbf,mttr", "8760,8772,12", []),
        ("λ (1/h),mttr", f"{1 / 8760},12", []),
        ("Failure rate (FIT),mttr", f"{1e9 / 8760},12", []),
        ("MTBF (years),MTTR (min)", "1,720", ["units"]),
        ("failures per year,repair rate (1/day)", "1,2", ["units"]),
    ],
)
def test_spellings_and_units(tmp_path, names, values, warned):
    found = surebound.exact(saved(tmp_path, f"from,to,{names}\na,b,{values}\n"), measure="steady-unavailability")
    assert found.value == close(12 / 8772) and codes(found) == warned


@pytest.mark.parametrize("cell", ["99.999", "99.999%", "99,999"])
def test_a_column_in_percent(tmp_path, cell):
    assert surebound.exact(saved(tmp_path, f"from;to;Availability (%)\na;b;{cell}\n")).value == close(1e-5)


@pytest.mark.parametrize(
    ("rows", "lives"),
    [
        ("a;b;40.000\nb;c;1.250.000", (4e4, 1.25e6)),
        ("a;b;40,000\nb;c;1,250.5", (4e4, 1250.5)),
        ("a;b;40.000\nb;c;1.250,5", (4e4, 1250.5)),
        ("a;b;40\u202f000\nb;c;1'250", (4e4, 1250)),
        ("a;b;40.125\nb;c;12.5", (40.125, 12.5)),
        ("a;b;40,125\nb;c;12,5", (40.125, 12.5)),
    ],
)
def test_thousands_separators(tmp_path, rows, lives):
    found = surebound.exact(saved(tmp_path, f"from;to;mttf\n{rows}"), time=1)
    assert found.value == close(-math.expm1(-sum(1 / life for life in lives))) and not found.warnings


YED = '<data key="g"><y:ShapeNode><y:Geometry x="1"/><y:NodeLabel>Hub</y:NodeLabel></y:ShapeNode></data>'
YED_KEY = '<key id="g" for="all" yfiles.type="nodegraphics"/>'


@pytest.mark.parametrize(
    "text",
    [
        "Source,Target,Type,Id,Label,Weight,failure\na,b,Undirected,0,,1.0,0.25",
        ",source,target,failure\n0,a,b,0.25",
        'from,to,failure,notes\na,b,0.25,"dug up twice\nnorth,south"',
        'notes,from,to,failure\n"dug up\ntwice",a,b,0.25',
        'Creator "igraph" Version 1 ' + gml('value 1.0 directed 0 graphics [ fill "#000000" ]', "directed 0"),
        graphml(pair(YED), YED_KEY),
        graphml(pair('<desc>x</desc><port name="p"/>', attributes='id="e" sourceport="p" directed=" false "')),
        graphml('<node id=" a"/><node id="b "/><edge source="a " target=" b"><data key=" f "> 0.25\n</data></edge>'),
        graphml('<node id="a"/><node id="b"/><edge source="a" target="b" failure="0.25"/>'),
    ],
)
def test_labels_and_layout_pass_in_silence(tmp_path, text):
    found = surebound.exact(saved(tmp_path, text))
    assert found.value == close(0.25) and not found.warnings


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("from,to,failure,owner,km\na,b,0.25,us,12", "n.csv:2: not read, and so ignored: the column km"),
        ("from,to,failure,repair_cost,failure_date,repair crew\na,b,0.25,900,2020-01-02,4", "repair_cost"),
        ("from,to,failure,failure mode,bit rate\na,b,0.25,cut,100", "failure mode"),
        ("from,to,failure,,owner\na,b,0.25,x,", "4 (unnamed)"),
        ("Site,North\nfrom,to,failure\na,b,0.25", "above the column names"),
        ("from,to,failure,Rate (Gbps),r\na,b,0.25,10,0.9", "the column r"),
        (gml('owner "us"'), "n.gml:2: not read, and so ignored: the link attribute owner"),
        (gml(rest='terminals "1,2"'), "graph attribute terminals"),
        (graphml(pair('<data key="o">us</data>'), '<key id="o" attr.name="owner"/>'), "node attribute owner"),
        (graphml(pair("<stamp/>")), "element stamp"),
    ],
)
def test_a_users_own_attributes_give_one_warning(tmp_path, text, said):
    found = surebound.exact(saved(tmp_path, text))
    assert found.value == close(0.25) and codes(found) == ["ignored"] and said in found.warnings[0].message


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("from,to,mttf,outage hours\na,b,100,4", "n.csv:2: the column outage hours is not read"),
        ("from,to,mttf,repiar_rate\na,b,100,4", "nearest name that is read is repair_rate"),
        ("from,to,mttf,mtrr,MTTR (months)\na,b,100,,4", "MTTR (months) is not read"),
        ("from,to,rate (per 1000 h)\na,b,4", "is not read"),
        ("from,to,failure (‰)\na,b,0.1", "is not read"),
        ("from,to,mttf,law\na,b,100,Weibull", "the column law is not read"),
        ("from,to,node_failure\na,b,0.1", "node_failure is not read"),
        ("from,to,MTTF (years),mttr\na,b,1,4", "mttr has none"),
        ("from,to,mttf,mtbf\na,b,100,200", "they disagree"),
        ("from,to,failure,One way\na,b,0.1,yes", "n.csv:2: this link is two-way, but its One way is yes"),
        ("from,to,failure,direction\na,b,0.1,one-way", "this link is two-way"),
        ("from;to;mttf\na;b;40.000\nb;c;25.000", "n.csv:2: 40.000 may have a decimal or a thousands separator"),
        ("from;to;mttf\na;b;40.000\nb;c;1.250.000\nc;d;2.5", "40.000 may have"),
        ("from,to,failure,notes\na,b,0,25", "0,25 may be one number"),
        ("from,to,mttf,notes\na,b,40,000", "40,000 may be one number"),
        ('from,to,failure,notes\na,b,0.1,"open\nb,c,0.1', "n.csv:2: a quote opens"),
        ('from,to,failure,notes\na,b,0.1,"\nb,c,0.1,"\n', "n.csv:2: a quote opens"),
        ("a,b,0.1\nfrom,to,failure\nb,c,0.1", "n.csv:1: the row 1 (above the column names) is not read"),
        (gml("failure 0.5"), "n.gml:2: failure is given twice"),
        (gml("data [ mttr 4 ]"), "data.mttr is not read"),
        (gml("directed 2"), "directed is true or false"),
        (gml("edge [ source 2 target 1 ]"), "has another edge inside it"),
        (gml(rest="link [ source 2 target 1 ]"), "n.gml:3: this link is not read"),
        (gml(rest="node_failure 0.1"), "graph attribute node_failure is not read"),
        (gml() + " edge [ source 2 target 1 ]", "this edge is not read"),
        (graphml(pair(), '<key id="f" for="edge" attr.name="rate"/>'), "n.graphml:2: the key f is both"),
        (graphml(pair(edge='<data key="f">0.5</data>')), "failure is given twice"),
        (graphml(pair(edge='<data key="directed">true</data>')), "this link is two-way"),
        (graphml(pair("<mttf>100</mttf>")), "n.graphml:4: the element mttf is not read"),
        (graphml(pair('<data key="mttf"><v>100</v></data>')), "mttf must be a number"),
        (graphml(pair('<port name="p"><data key="mttf">9</data></port>')), "mttf is not read"),
        (graphml(pair() + '<link source="a" target="b"/>'), "element link is not read"),
        (graphml(pair(), direction="mixed"), "edgedefault is directed or undirected"),
    ],
)
def test_what_bears_on_the_answer_is_refused(tmp_path, text, said):
    with pytest.raises(ModelError, match=re.escape(said)):
        surebound.load(saved(tmp_path, text), link_failure=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("whole", "own", "expected"), [(0, "directed 1", 0.25), (1, "directed 0", 0.125), (1, "", 0.25)]
)
def test_a_gml_edge_has_its_own_direction(tmp_path, whole, own, expected):
    text = gml(rest=f"directed {whole} edge [ source 2 target 1 failure 0.5 {own} ]")
    assert surebound.exact(saved(tmp_path, text), sources="1", terminals="2").value == close(expected)


def test_a_key_stands_for_one_attribute_in_each_domain(tmp_path):
    text = graphml(pair('<data key="f">0.9</data>'), '<key id="f" for="node" attr.name="reliability"/>')
    assert surebound.exact(saved(tmp_path, text)).value == close(1 - 0.9 * 0.75)


def test_defaults_survive_networkx_and_toml(tmp_path):
    key = '<key id="n" for="node" attr.name="failure" attr.type="double"><default>0.1</default></key>'
    path = saved(tmp_path, graphml(pair('<data key="n">0.2</data>'), key).replace('xmlns:y="urn:y"', ""))
    graph = networkx.Graph([("a", "b", {"failure": 0.25})], node_default={"failure": 0.1}, edge_default={})
    graph.nodes["a"]["failure"] = 0.2
    networkx.write_gml(graph, tmp_path / "x.gml")
    surebound.convert(graph, tmp_path / "x.toml")
    for model in (path, graph, tmp_path / "x.gml", tmp_path / "x.toml"):
        found = surebound.exact(model)
        assert found.value == close(1 - 0.8 * 0.9 * 0.75) and not found.warnings


def test_a_networkx_graph_is_checked_as_a_file_is():
    assert codes(surebound.exact(networkx.Graph([(1, 2, {"failure": 0.1, 7: [1, 2]})]))) == ["ignored"]
    for extra in ({"directed": 1}, {"attr_dict": {"mttr": 3}}):
        with pytest.raises(ModelError, match="not read"):
            surebound.load(networkx.Graph([(1, 2, {"mttf": 10, **extra})]))


def test_an_id_that_is_another_nodes_label(tmp_path):
    chain = networkx.Graph([(1, 2, {"failure": 0.5}), (2, 3, {"failure": 0.25})])
    networkx.write_gml(chain, path := tmp_path / "n.gml")
    with pytest.raises(ModelError, match="Write id:1 or label:1"):
        surebound.exact(path, terminals="1,2")
    assert surebound.exact(path, terminals="label:1,label:2").value == close(0.5)
    assert surebound.exact(path, terminals="id:1,3").value == close(0.25)
    assert surebound.exact(path).value == close(0.625)


def test_a_node_called_all_is_not_the_only_terminal(tmp_path):
    path = saved(tmp_path, "from,to,failure\ns,all,0.5\nall,t,0.5")
    assert surebound.exact(path, sources="s").value == close(0.75)


def test_yed_labels_and_edges_without_arrowheads(tmp_path):
    line = '<data key="g"><y:PolyLineEdge><y:Arrows source="none" target="none"/></y:PolyLineEdge></data>'
    found = surebound.exact(saved(tmp_path, graphml(pair(YED, line), YED_KEY, "directed")), terminals="Hub,b")
    assert found.value == close(0.25) and codes(found) == ["direction"]
    for style, warned in (('fill "#000000"', ["direction"]), ('targetArrow "standard"', [])):
        text = 'Creator "yFiles" ' + gml(f"graphics [ {style} ]", "directed 1")
        assert codes(surebound.exact(saved(tmp_path, text), terminals="1,2")) == warned


def test_links_listed_from_both_ends(tmp_path):
    found = surebound.exact(saved(tmp_path, "from,to\na,b\nb,a"), link_failure=0.5)
    assert found.value == close(0.25) and codes(found) == ["both-ends"]


@pytest.mark.parametrize("other", ["são paulo", "São  Paulo", "SãoPaulo", "Sa\u0303o Paulo"])
def test_nodes_that_look_alike(tmp_path, other):
    found = surebound.exact(saved(tmp_path, f"from,to\nSão Paulo,Rio\nRio,{other}"), link_failure=0.5)
    assert found.value == close(0.75) and codes(found) == ["look-alike"]


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("A,B,notes\n0.5,1000,as built\n2,3\n", []),
        ('A,Notes,B\n0.5,"two\nlines",1000\n2,2024,3\n', []),
        ("My runs\nscenario,A,B\nbase,0.5,1000\n2nd,2,3\n", []),
        ("variant,A,B\nbase,0.5,1000\nworst,2,3\n", ["ignored"]),
        ("A,B,why this point\n0.5,1000,as built\n2,3,3 spares and a crew\n", ["ignored"]),
        ("7,8\nA,B\n0.5,1000\n2,3\n", ["ignored"]),
        ("A;B\n0,5;1 000\n2;3\n", []),
        ("A;B\n0,5;1.000,0\n2;3\n", []),
    ],
)
def test_points_with_notes_and_separators(tmp_path, text, warned):
    points, notices = read_points(saved(tmp_path, text))
    assert points == [{"A": 0.5, "B": 1000}, {"A": 2, "B": 3}] and [own.code for own in notices] == warned


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("A;B\n1;40.000\n", "n.csv:2: 40.000 may have"),
        ("A,B\n1,2\n3,tbd\n", "n.csv:3: 'tbd' is not a number"),
        ("A,B\n1,1e-3/h\n", "is not a number"),
        ("A,notes\n0.1,fine\n0,5\n", "0,5 may be one number"),
        ("notes,A\nx,1\nnotes,A\ny,2\n", "'A' is not a number"),
    ],
)
def test_points_that_are_refused(tmp_path, text, said):
    with pytest.raises(ModelError, match=re.escape(said)):
        read_points(saved(tmp_path, text))


def test_a_lone_column_warns_of_what_may_be_thousands(tmp_path):
    points, (warning,) = read_points(saved(tmp_path, "A\n1.250\n"))
    assert points == [{"A": 1.25}] and warning.code == "separator"


@pytest.mark.slow
def test_a_study_keeps_the_warning_and_takes_no_parameter_for_notes(tmp_path):
    model = surebound.load("ring:3", link_failure=0.5, node_failure=0)
    sheet = saved(tmp_path, "link_failure,who\n0.1,Ann\n")
    study = surebound.sweep(model, points=sheet, engine="exact", out=tmp_path / "s")
    assert study.value == close(0.028) and codes(study) == ["ignored"]
    with pytest.raises(ModelError, match="node_failure is a parameter, and 'low' is not a number"):
        surebound.sweep(model, points=saved(tmp_path, "link_failure,node_failure\n0.1,low\n"), out=tmp_path / "t")
