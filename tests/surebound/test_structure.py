"""The source keeps the shape that docs/architecture.md describes, and its public docstrings hold."""

import ast
import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

import surebound

ROOT = Path(__file__).parents[2]
PACKAGES = ("surebound", "sysmodel", "mc", "exact", "validation")
SOURCES = [
    path
    for name in PACKAGES
    for path in sorted((ROOT / name).rglob("*.py"))
    if "examples" not in path.parent.parts[-1:]
]
LAZY = (
    "surebound/verbs/",
    "surebound/engines/table.py",
    "surebound/engines/job.py",
    "surebound/engines/conversion.py",
    "surebound/inputs/models.py",
    "surebound/reports/charts.py",
    "surebound/studies/conduct.py",
    "sysmodel/readers/formats.py",  # these two put off NumPy
    "sysmodel/petri/net.py",
    "sysmodel/compile/program.py",  # Numba's compiler
    "mc/paths/measures.py",  # samplers that few runs need
    "mc/paths/explored/goals.py",
    "exact/markov/measures.py",  # and these, SciPy
    "exact/markov/rewards.py",
    "exact/markov/transient.py",
    "exact/decomposition/occupancy.py",
)
PUBLIC = [name for name in surebound.__all__ if name != "__version__"]


def imports_lazily(path):
    functions = (node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.FunctionDef))
    imports = (node for function in functions for node in ast.walk(function) if isinstance(node, ast.ImportFrom))
    return any(node.module.partition(".")[0] in PACKAGES for node in imports)


@pytest.mark.slow
def test_our_own_modules_are_imported_late_only_in_known_places():
    found = [path.relative_to(ROOT).as_posix() for path in SOURCES if imports_lazily(path)]
    assert [name for name in found if not name.startswith(LAZY)] == []
    assert [place for place in LAZY if not any(name.startswith(place) for name in found)] == []


def test_every_module_that_the_architecture_names_exists():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    names = re.findall(rf"`((?:{'|'.join(PACKAGES)})\.[a-z_.]+)`", text)
    assert len(names) > 20
    for name in names:
        importlib.import_module(name)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    surebound.examples(".")
    thing, runner = getattr(surebound, name), doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(thing, name, module=False, globs={"surebound": surebound}):
        runner.run(test)
    assert runner.tries > 0 and runner.failures == 0


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(getattr(surebound, name))])
def test_a_public_function_documents_every_parameter(name):
    function = getattr(surebound, name)
    section = inspect.getdoc(function).partition("Parameters\n")[2].partition("\nReturns\n")[0]
    documented = {
        word for line in section.splitlines() if not line.startswith(" ") for word in re.findall(r"\w+", line)
    }
    assert set(inspect.signature(function).parameters) <= documented


def test_an_unknown_keyword_is_refused():
    with pytest.raises(TypeError, match=r"exact\(\) got an unexpected keyword argument 'seed'"):
        surebound.exact("triad.ast", seed=1)
