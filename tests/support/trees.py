"""Fault trees with a wide vote beside easier ways to fail. Each maker takes a `random.Random` and gives a model."""

import networkx
import numpy as np
from scipy.optimize import brentq
from scipy.stats import binom

import surebound


def chance_for(need, size, wanted):
    """The probability of each of `size` alike components at which `need` of them are down as often as wanted."""
    gap = lambda x: np.log(max(binom.sf(need - 1, size, np.exp(x)), 1e-300) / wanted)  # noqa: E731
    return float(np.exp(brentq(gap, -200, -1e-9)))


def alike(name, size, chance, rng=None):
    """With `rng` they are unlike, within a factor of three."""
    return {f"{name}{i}": chance * (3 ** rng.uniform(-1, 0.6) if rng else 1) for i in range(size)}


def tree(chances, gates):
    components = {name: {"probability": chance} for name, chance in chances.items()}
    return surebound.system(components=components, gates=gates)


def vote(need, inputs):
    return {"atleast": need, "of": list(inputs)}


def _sizes(rng):
    size = rng.randint(40, 100)
    return size, rng.randint(8, size // 4), 10 ** rng.uniform(-12, -7)


def overlapping_votes(rng):
    """Either of two votes over partly the same unlike components, or a switch."""
    size, need, scale = _sizes(rng)
    parts = alike("c", size + size // 2, chance_for(need, size, scale), rng)
    gates = {"left": vote(need, list(parts)[:size]), "right": vote(need, list(parts)[-size:])}
    return tree(parts | {"switch": scale}, gates | {"top": {"or": ["switch", "left", "right"]}})


def votes_under_an_and(rng):
    size, need, scale = _sizes(rng)
    parts = alike("c", size + size // 2, chance_for(need, size, scale), rng)
    gates = {"both": {"and": [vote(need, list(parts)[:size]), vote(need - 2, list(parts)[-size:])]}}
    return tree(parts | {"switch": scale / 300}, gates | {"top": {"or": ["switch", "both"]}})


def common_causes(rng):
    """A vote over units in groups, each group with a cause of its own, and one cause for all."""
    groups, each, need = rng.randint(20, 28), rng.randint(3, 5), rng.randint(10, 15)
    scale = 10 ** rng.uniform(-12, -7)
    chance = chance_for(need, groups * each, scale)
    shared = chance_for(-(-need // each), groups, scale) * rng.uniform(0.1, 1)
    units = {f"u{i}": {"or": [f"c{i}", f"g{i // each}", "all"]} for i in range(groups * each)}
    chances = alike("c", groups * each, chance) | alike("g", groups, shared) | {"all": scale}
    return tree(chances, units | {"top": vote(need, units)})


def rare_shared_cause(rng):
    """Two overlapping votes must both fail. A rare cause takes half of the units that each needs."""
    size, need, scale = _sizes(rng)
    chance, half = chance_for(need, size, scale), need // 2
    units = {f"u{i}": {"or": [f"c{i}", "cause"]} for i in range(half)}
    inputs = [*units, *(f"c{i}" for i in range(half, size + 4))]
    chances = alike("c", size + 4, chance) | {"cause": scale / binom.sf(need - half - 1, size - half, chance)}
    both = {"and": [vote(need, inputs[:size]), vote(need, inputs[:half] + inputs[half + 4 :])]}
    return tree(chances | {"switch": scale}, units | {"both": both, "top": {"or": ["switch", "both"]}})


def three_scales(rng):
    """A pair, a middling vote and a wide one, hidden under an AND, over components that they share."""
    size, need, scale = _sizes(rng)
    wide, middle = alike("c", 120, chance_for(35, 120, scale)), alike("d", size, chance_for(5, size, scale))
    inner = [{"and": ["a", "b"]}, vote(5, middle), vote(35, wide), vote(need + 30, [*wide, *middle])]
    chances = wide | middle | {"a": scale**0.5, "b": scale**0.5, "demand": 0.01}
    return tree(chances, {"top": {"and": ["demand", {"or": inner}]}})


def nested_votes(rng):
    """Votes of votes, beside one vote over all of their components."""
    groups, each, scale = rng.randint(6, 10), rng.randint(8, 14), 10 ** rng.uniform(-12, -7)
    parts = alike("c", groups * each, chance_for(3, each, chance_for(3, groups, scale)))
    rows = [vote(3, list(parts)[i * each : (i + 1) * each]) for i in range(groups)]
    return tree(parts, {"rows": vote(3, rows), "many": vote(11, parts), "top": {"or": ["rows", "many"]}})


def imbalance(rng):
    """Many are down on one side while few are on the other, or exactly one of two valves sticks."""
    size, need, scale = _sizes(rng)
    left, right = (alike(name, size, chance_for(need, size, scale)) for name in "lr")
    gates = {
        "port": {"and": [vote(need, left), {"not": vote(2, right)}]},
        "starboard": {"and": [vote(need, right), {"not": vote(2, left)}]},
        "top": {"or": ["port", "starboard", {"xor": ["v0", "v1"]}]},
    }
    return tree(left | right | alike("v", 2, scale / 10), gates)


def many_medium_cuts(rng):
    """A strip of mesh, whose cuts are many, in series with one link."""
    width, length = rng.randint(5, 7), rng.randint(12, 20)
    graph = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(length, width))
    source, neck, sink, chance = *range(len(graph), len(graph) + 3), rng.uniform(0.02, 0.08)
    networkx.set_edge_attributes(graph, chance, "failure")
    graph.add_edges_from([(source, i) for i in range(width)], failure=chance)
    graph.add_edges_from([(neck, width * length - 1 - i) for i in range(width)], failure=chance)
    graph.add_edge(neck, sink, failure=30 * chance**width)
    return surebound.load(graph, terminals=[source, sink])


def chains_of_bridges(rng):
    """A net and its answer. Parallel chains of bridges, with billions of light cuts, are in series with one link."""
    chains, length, q = rng.randint(8, 10), rng.randint(5, 7), rng.uniform(0.03, 0.08)
    graph, bridge = networkx.Graph(), 2 * q**2 + 2 * q**3 - 5 * q**4 + 2 * q**5
    for chain in range(chains):
        joints = ["source", *(f"j{chain}_{i}" for i in range(1, length)), "neck"]
        for i in range(length):
            a, b, c, d = joints[i], f"b{chain}_{i}", f"c{chain}_{i}", joints[i + 1]
            graph.add_edges_from([(a, b), (a, c), (b, c), (b, d), (c, d)], failure=q)
    wide = (1 - (1 - bridge) ** length) ** chains
    graph.add_edge("neck", "sink", failure=wide)
    return surebound.load(graph, terminals=["source", "sink"]), wide * (2 - wide)


MAKERS = [
    overlapping_votes,
    votes_under_an_and,
    common_causes,
    rare_shared_cause,
    three_scales,
    nested_votes,
    imbalance,
    many_medium_cuts,
]
