"""Networks against enumeration, published figures and each other."""

import itertools
import math
import random

import networkx
import pytest
import sympy
from helpers import EXAMPLES, cli, covers_enough, document, holds

import surebound

FOUR = networkx.Graph([(1, 2), (1, 3), (2, 3), (2, 4), (3, 4)])
ARPANET = networkx.Graph([(1, 3), (1, 2), (3, 5), (2, 5), (3, 4), (4, 7), (5, 7), (5, 6), (7, 8), (6, 8)])


def random_problem(seed):
    """A small graph with parallel links, loops, parts that never fail, and any kind of terminals."""
    generator = random.Random(seed)
    size = generator.randint(3, 7)
    directed = seed % 3 == 0
    graph = (networkx.MultiDiGraph if directed else networkx.MultiGraph)()
    pairs = [(generator.randrange(node), node) for node in range(1, size)]
    pairs += [(generator.randrange(size), generator.randrange(size)) for _ in range(10 - size)]
    scale = generator.choice([0.3, 1e-5])
    graph.add_edges_from((a, b, {"failure": scale * generator.choice([0, 0.1, 1, 1, 3.2])}) for a, b in pairs)
    for node in generator.sample(range(size), generator.randint(0, 3)):
        graph.nodes[node]["failure"] = scale**2
    sources = [0, *generator.sample(range(1, size), generator.randint(0, 1))] if directed or seed % 4 == 0 else []
    others = [node for node in range(size) if node not in sources]
    return graph, sources, generator.sample(others, generator.randint(1 if sources else 2, len(others)))


def enumerated(graph, sources, terminals):
    parts = [*graph.edges(keys=True, data="failure"), *((n, q) for n, q in graph.nodes(data="failure") if q)]
    total = 0.0
    for down in itertools.product([False, True], repeat=len(parts)):
        lost = {part[0] for part, gone in zip(parts, down, strict=True) if gone and len(part) == 2}
        arcs = [part[:2] for part, gone in zip(parts, down, strict=True) if not gone and len(part) == 4]
        arcs += [] if graph.is_directed() else [arc[::-1] for arc in arcs]
        reached = set(sources or terminals[:1]) - lost
        for _ in graph:
            reached |= {b for a, b in arcs if a in reached} - lost
        if not reached >= set(terminals):
            total += math.prod(part[-1] if gone else 1 - part[-1] for part, gone in zip(parts, down, strict=True))
    return total


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_every_engine_against_enumeration(seed, tmp_path):
    graph, sources, terminals = random_problem(seed)
    expected = enumerated(graph, sources, terminals)
    model = surebound.load(graph, sources=sources, terminals=terminals)
    surebound.convert(model, tmp_path / "net.toml")
    for found in (
        surebound.exact(model),
        surebound.exact(model, cut_sets=True),
        surebound.exact(tmp_path / "net.toml"),
    ):
        assert found.value == pytest.approx(expected, rel=1e-11, abs=0)
    bounds = surebound.bounds(model)
    assert bounds.lower <= expected <= bounds.upper <= 1.002 * bounds.lower
    assert holds(surebound.estimate(model, seed=seed, confidence=0.9999, rel_error=0.04).interval, expected)


def test_kinis_equation():
    found = surebound.exact(ARPANET, terminals=[1, 8], link_failure=0.01, polynomial=True)
    q = sympy.Symbol("q")
    failure = sympy.Poly(1 - sympy.sympify(found.polynomial).subs("p", 1 - q), q)
    assert failure.all_coeffs()[::-1] == [0, 0, 4, 6, -16, -32, 115, -134, 79, -24, 3]
    works = sum(math.prod(0.99 if up else 0.01 for up in product.values()) for product in found.disjoint_products)
    assert 1 - works == pytest.approx(found.value, rel=1e-9, abs=0)


def test_valdivias_four_nodes():
    assert surebound.exact(FOUR, link_failure=0.1, polynomial=True).polynomial == "8*p**3 - 11*p**4 + 4*p**5"
    assert surebound.exact(FOUR, link_rate=2, measure="mttf").value == pytest.approx(43 / 120, rel=1e-10, abs=0)
    assert holds(surebound.estimate(FOUR, link_rate=2, measure="mttf", seed=1, confidence=0.9999).interval, 43 / 120)
    for repair, available in [(1, 0.4375), (10, 0.9811), (100, 0.9998)]:
        found = surebound.exact(FOUR, link_rate=1, link_repair_rate=repair, measure="steady-unavailability")
        assert round(1 - found.value, 4) == available


@pytest.mark.slow
def test_repair_gives_mtbf_and_first_passage():
    pair = surebound.load(networkx.MultiGraph([(0, 1), (0, 1)]), link_rate=0.01, link_repair_rate=1)
    assert surebound.exact(pair, measure="steady-unavailability").mtbf == pytest.approx(101**2 / 2, rel=1e-10, abs=0)
    assert surebound.exact(pair, measure="mttf").value == pytest.approx(1.03 / 2e-4, rel=1e-10, abs=0)
    assert surebound.validate(EXAMPLES / "backbone.csv", time=8760, seed=1).verdict == "agree"


def test_tiny_answers_keep_their_digits_and_their_relative_error():
    paths = []
    for q in (1e-3, 1e-10):
        expected = surebound.exact("hypercube:3", link_failure=q).value
        found = surebound.estimate("hypercube:3", link_failure=q, seed=1, confidence=0.9999)
        paths.append(found.replications)
        assert holds(found.interval, expected)
    assert expected == pytest.approx(8e-30, rel=1e-9, abs=0) and paths[1] < 2 * paths[0]


@pytest.mark.slow
def test_a_weak_cut_far_from_the_terminals_is_found():
    torus = networkx.grid_2d_graph(12, 12, periodic=True)
    graph = networkx.disjoint_union(torus, torus)
    graph.add_edges_from([(70, 214), (78, 222), (90, 234)])
    found = surebound.estimate(graph, terminals=[0, 144], link_failure=1e-5, seed=1)
    assert holds(found.interval, 1e-15) and next(iter(found.causes)) == "70--214 & 78--222 & 90--234"
    assert cli("exact", "torus:12x12", "--link-failure", 0.1)[0] == 3


@pytest.mark.slow
def test_coverage_and_workers():
    model = surebound.load("mesh:5x5", terminals="0,24", link_failure=0.01, node_failure=1e-5)
    expected = surebound.exact(model).value
    runs = [surebound.estimate(model, seed=seed, workers=1) for seed in range(40)]
    assert covers_enough(sum(holds(run.interval, expected) for run in runs), 40)
    assert surebound.estimate(model, seed=0, workers=3).interval == runs[0].interval


def test_bounds_close_in_with_depth_and_reach_a_wide_grid():
    model = surebound.load("meshed-ring:12", link_failure=0.05)
    expected = surebound.exact(model).value
    found = [surebound.bounds(model, depth=depth)[0] for depth in (2, 4, 6)]
    assert (
        found[0].lower < found[1].lower < found[2].lower <= expected <= found[2].upper < found[1].upper < found[0].upper
    )
    wide = surebound.bounds("mesh:20x20", terminals="0,399", link_failure=1e-4)
    assert (
        2.0004e-8 < wide.lower <= wide.upper < 1.002 * wide.lower
    )  # each corner's one cut of two links and two of three


@pytest.mark.parametrize("size", [2, 3, 6])
def test_the_hierarchy_is_called_a_bound_only_where_it_is_one(size):
    expected = surebound.exact("meshed-ring:12", link_failure=0.05).value
    inside, through = surebound.bounds("meshed-ring:12", link_failure=0.05, hierarchy=size).approximations.values()
    assert expected <= through.value < 3 * expected < inside.value and inside.upper_bound and through.upper_bound
    two = surebound.bounds("meshed-ring:12", link_failure=0.05, hierarchy=size, terminals="0,6").approximations
    assert not any(own.upper_bound for own in two.values()) and all(own.value > 0 for own in two.values())


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("ring:7", networkx.cycle_graph(7)),
        ("meshed-ring:8", networkx.circulant_graph(8, [1, 2])),
        ("mesh:3x4", networkx.grid_2d_graph(3, 4)),
        ("torus:3x4", networkx.grid_2d_graph(3, 4, periodic=True)),
        ("hypercube:3", networkx.hypercube_graph(3)),
    ],
)
def test_topologies_and_their_measures(name, peer):
    found = surebound.network(name, link_failure=0.01)
    own = found.intact
    degree = networkx.edge_connectivity(peer)
    assert (own.nodes, own.links, own.diameter) == (len(peer), peer.size(), networkx.diameter(peer))
    assert own.mean_distance == pytest.approx(networkx.average_shortest_path_length(peer), rel=1e-12, abs=0)
    assert holds(own.interval, surebound.exact(peer, link_failure=0.01).value)
    assert [shape.link_connectivity for shape in (own, *found.link_faults)] == list(range(degree, 0, -1))
    assert [shape.node_connectivity for shape in (own, *found.node_faults)] == list(range(degree, 0, -1))
    assert found.link_faults[-1].interval[0] > 0.01


def test_network_measures_follow_the_problem(tmp_path):
    graph = networkx.MultiGraph([("a", "m"), ("a", "m"), ("m", "b"), ("m", "b"), ("b", "<i>far")])
    found = surebound.network(graph, terminals="a,b")
    assert (found.intact.diameter, found.intact.link_connectivity, found.intact.node_connectivity) == (2, 2, 1)
    assert found.importance["b--<i>far"] == 0 and found.intact.interval is None and found.warnings[0].code == "no-data"
    surebound.report(found, out=tmp_path / "r.html")
    assert "<i>" not in (page := (tmp_path / "r.html").read_text()) and "image/svg" in page
    assert document("network", "ring:5", "--directed", "--sources", 0)["results"][0]["intact"]["diameter"] == 4


GML = 'graph [ node [ id 1 label "X" ] node [ id 2 label "X" ] node [ id 3 label "Oslo" ] node [ id 4 ]\n{} ]'
LINKS = "edge [ source 1 target 2 ] edge [ source 2 target 1 ] edge [ source 2 target 2 ]"
LINKS += " edge [ source 2 target 3 failure 0.25 ]"
GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="k" for="edge" attr.name="Reliability"><default>0.9</default></key><graph edgedefault="undirected">
<node id="1"/><node id="2"/><node id="3"/><edge source="1" target="2"/><edge source="2" target="1"/>
<edge source="2" target="3"><data key="k">0.75</data></edge></graph></graphml>"""


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("n.gml", GML.format(LINKS)),
        ("n.graphml", GRAPHML),
        ("n.csv", "My network;;\n\nFrom;To;Failure probability\n1;2;0,1\n2;1;10%\n2;3;2,5E-1\n;;\n"),
    ],
)
def test_formats(name, text, write):
    found = document("exact", write(name, text), "--terminals", "1,3", "--link-failure", 0.1)
    assert found["results"][0]["value"] == pytest.approx(0.25 + 0.75 * 0.01, rel=1e-12, abs=0)


def test_links_may_share_a_component():
    links = [["a", "b", "duct"], ["a", "c", "duct"], ["a", "c"], ["c", "->", "b", False]]
    table = {"links": links, "link": {"probability": 0.1}, "terminals": ["a", "b"]}
    model = surebound.system(components={"duct": {"probability": 0.2}}, networks={"n": table})
    assert surebound.exact(model).value == pytest.approx(0.02, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--terminals", "1,Olso", "--link-failure", 0.1], "has no node Olso\n  Did you mean Oslo?"),
        (["--terminals", "X,Oslo", "--link-failure", 0.1], "X names 2 nodes\n  Give one of the ids 1, 2."),
        (["--link-failure", 0.1], "no path leads from 1 (X) to 4"),
        (["--terminals", "1,3"], "n.gml:2: link 1--2 has no failure data"),
        (["--terminals", "1,3", "--link-failure", 2], "must be within 0..1, not 2"),
        (["--terminals", "1", "--link-failure", 0.1], "there is nothing to connect"),
        (["--directed", "--link-failure", 0.1], "a directed network needs a source"),
    ],
)
def test_bad_input(options, message, write):
    status, _, err = cli("exact", write("n.gml", GML.format(LINKS)), *options)
    assert status == 2 and message in err


@pytest.mark.slow
def test_the_routing_example():
    """To first order, a node is cut off by losing either the link or the neighbour in each of its three directions."""
    found = surebound.estimate(EXAMPLES / "hypercube_routing.ast", seed=1, time=1)
    assert found.estimate == pytest.approx(8 * (2e-5) ** 3, rel=0.03, abs=0)
    assert [found.statistics[name].estimate for name in ("FAILED_NODES", "FAILED_LINKS")] == pytest.approx(
        [1.5, 1.5], rel=0.03
    )
