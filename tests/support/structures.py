"""Seeded random systems, and their probabilities by brute force."""

import itertools
import math
import random

from helpers import read

import surebound
from validation.structure import Structure

_OPS = ["and", "or", "and", "or", "atleast"]
_NEGATING = ["not", "xor", "nand", "nor", "iff", "imply", "cardinality"]


def _chances(generator, names, scale):
    return {name: {"probability": scale * generator.uniform(0.05, 0.9)} for name in names}


def tree(seed, scale=0.5, coherent=False):
    generator = random.Random(seed)
    names = [f"e{i}" for i in range(generator.randint(4, 9))]
    events, gates = list(names), {}
    for i in range(generator.randint(3, 9)):
        op = generator.choice(_OPS + _NEGATING * (not coherent and generator.random() < 0.5))
        inputs = list({events[-1]: 0, **dict.fromkeys(generator.sample(events[:-1], generator.randint(1, 3)))})
        if op in ("atleast", "cardinality"):
            least = generator.randint(1, len(inputs))
            gates[f"g{i}"] = {op: least if op == "atleast" else [least - 1, least], "of": inputs}
        else:
            gates[f"g{i}"] = {op: inputs[: {"not": 1, "imply": 2}.get(op)]}
        events.append(f"g{i}")
    return surebound.system(components=_chances(generator, names, scale), gates=gates, top=events[-1])


def diagram(seed, scale=0.5):
    generator = random.Random(seed)
    names, vertices = [f"b{i}" for i in range(9)], ["in", "a", "b", "c", "d", "out"]
    blocks = [[a, b, generator.choice(names)] for a, b in itertools.pairwise(vertices)]
    for _ in range(generator.randint(2, 7)):
        parts = generator.sample(names, generator.randint(1, 3))
        edge = {"need": generator.randint(1, len(parts)), "of": parts, "one_way": generator.random() < 0.3}
        blocks.append([*generator.sample(vertices, 2), edge])
    return surebound.system(components=_chances(generator, names, scale), diagrams={"d": {"blocks": blocks}})


def architecture(seed, scale=0.5):
    """None where the requirement that was drawn can never hold."""
    generator = random.Random(seed)
    kinds = ["P", "P", "M", "M", "S", "S", *generator.choices("PMSX", k=3), "X"]
    generator.shuffle(kinds)
    names = [f"{kind}{i}" for i, kind in enumerate(kinds)]
    pairs = [(name, generator.choice(names[:i])) for i, name in enumerate(names) if i]
    pairs += [generator.sample(names, 2) for _ in range(generator.randint(0, 4))]
    near = {name: sorted({b if a == name else a for a, b in pairs if name in (a, b)}) for name in names}
    requirements = ["1 of P and 1 of M", "2 of P and 2 of M", "(2 of P and 1 of M) or 1 of X", "2 of P"]
    pms = {"links": near, "require": generator.choice(requirements)}
    if generator.random() < 0.4:
        pms["selftalk"] = ["P"]
    if generator.random() < 0.4:
        hub = max(near, key=lambda name: len(near[name]))
        through = [list(pair) for pair in itertools.permutations(near[hub], 2) if generator.random() < 0.6]
        pms["ports"] = {hub: {"one_way": through}}
    if generator.random() < 0.4:
        members = [next(name for name in names if name[0] == kind) for kind in "PM"]
        pms["clusters"] = [{"members": members, "rules": [generator.choice(["M >= P", "P >= M", "M + P <= 1"])]}]
    model = surebound.system(
        types=_chances(generator, "PMSX", scale), components=dict(zip(names, kinds, strict=True)), pms=pms
    )
    try:
        read(model)
    except surebound.ModelError as error:
        assert "can never hold" in str(error)
        return None
    return model


def failures(model):
    """Each set of failed components that brings the system down, with its probability."""
    system = read(model)
    structure = Structure(system.design, system.top)
    chances = {name: component.law.args[0] for name, component in system.design.components.items()}
    sets = (frozenset(c) for size in range(len(chances) + 1) for c in itertools.combinations(chances, size))
    return {
        failed: math.prod(q if name in failed else 1 - q for name, q in chances.items())
        for failed in sets
        if structure.is_down(failed)
    }


def brute_force(model):
    return math.fsum(failures(model).values())
