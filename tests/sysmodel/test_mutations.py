"""Each parser is given seeded mutations of our own examples. It must read each, or refuse it cleanly."""

import random
import re
import shutil
from pathlib import Path

import networkx as nx
import pytest
from helpers import EXAMPLES

import surebound
from surebound.inputs.cases import cases
from surebound.inputs.models import source_of
from surebound.studies.sheets import read_points

MUTANTS = 150
TOKEN = re.compile(r"\w+(?:\.\w+)?|\s+|.")
NUMBERS = ["0", "-1", "1", "0.5", "1e400", "1e-400", "nan", "inf", "9" * 30, "1,5", "٣", "²", ""]
ODDITIES = [*"\"'()[]{}<>=,;:.-+*/&|!#$%\\\n", "..", "é", "\u200b", "&amp;", "true", "[]", "{}", '""']
SHIPPED = [
    "triad.ast",
    "flight_computer.ast",
    "duplex_sweep.mod",
    "cooling.toml",
    "web.toml",
    "multiprocessor.toml",
    "two_racks.pms",
    "pumps.dft",
    "mirrors.prism",
    "workshop.pnml",
    "backbone.csv",
]


def mutated(text, chance):
    """One to three tokens or lines are dropped, doubled, swapped or replaced, or the file is cut short."""
    for _ in range(chance.randint(1, 3)):
        parts = text.splitlines(keepends=True) if chance.random() < 0.2 else TOKEN.findall(text)
        solid = [i for i, part in enumerate(parts) if part.strip()]
        if not solid:
            break
        i, j = chance.choice(solid), chance.choice(solid)
        match chance.choice(["drop", "double", "swap", "copy", "oddity", "number", "number", "cut"]):
            case "drop":
                del parts[i]
            case "double":
                parts.insert(i, parts[i])
            case "swap":
                parts[i], parts[j] = parts[j], parts[i]
            case "copy":
                parts[i] = parts[j]
            case "oddity":
                parts[i] = chance.choice(ODDITIES)
            case "number":
                parts[chance.choice([k for k in solid if parts[k][0].isdigit()] or solid)] = chance.choice(NUMBERS)
            case "cut":
                del parts[i:]
        text = "".join(parts)
    return text


def example(name, folder):
    path = folder / name
    graph = nx.cycle_graph(["a", "b", "c"])
    nx.set_edge_attributes(graph, 1e-3, "rate")
    nx.set_node_attributes(graph, 1e-4, "failure")
    if name in SHIPPED:
        shutil.copy(EXAMPLES / name, path)
    elif name == "cooling.xml":
        surebound.convert(EXAMPLES / "cooling.toml", path)
    elif name == "network.toml":
        surebound.convert(EXAMPLES / "backbone.csv", path)
    elif name == "points.csv":
        path.write_text("LAMBDA,time,note\n1e-4,10,low\n2.5e-4,20,high\n")
    else:
        (nx.write_gml if path.suffix == ".gml" else nx.write_graphml)(graph, path)
    return path


def read(path: Path):
    if path.name == "points.csv":
        return read_points(path)
    return source_of(path).models({}) if path.suffix == ".pnml" else cases(source_of(path), 1.0, None)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SHIPPED, "cooling.xml", "network.toml", "ring.gml", "ring.graphml", "points.csv"])
def test_a_mutant_is_read_or_refused_cleanly(name, tmp_path):
    path = example(name, tmp_path)
    assert read(path)
    text = re.sub(r"(?ms)^(#|//)[^\n]*\n|\(\*.*?\*\)", "", path.read_text("utf-8"))
    chance = random.Random(name)
    refused = 0
    for _ in range(MUTANTS):
        path.write_text(mutant := mutated(text, chance), "utf-8")
        try:
            read(path)
        except surebound.ModelError:
            refused += 1
        except Exception as error:
            error.add_note(mutant)
            raise
    assert 0 < refused < MUTANTS
