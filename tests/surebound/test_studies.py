"""Sweeps: their designs, and that nothing is lost."""

import math
import resource
import shutil
import signal
from pathlib import Path

import pytest
from helpers import EXAMPLES, cli, document, holds, process
from openpsa_text import event, floats, openpsa
from running_studies import blocks, numbers, started
from small_models import POOL, TRIADS

import surebound

COOLING = EXAMPLES / "cooling.toml"
SPARES = """N = 3; LAMBDA = 1E-3; TIME = 10; SPACE = (LEFT: 0..N); START = (N); DEATHIF LEFT = 0;
TRANTO LEFT = LEFT - 1 BY LAMBDA;"""
LONG = ["--vary", "LAMBDA=1e-4:2e-4:5", "--seed", 1, "--time", 1e5, "--rel-error", 0.003]


def close(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


def product():
    parts = {"a": {"probability": "A"}, "b": {"probability": "B"}}
    return surebound.system(parameters={"A": 1e-4, "B": 1e-4}, components=parts, gates={"top": {"and": ["a", "b"]}})


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "m.ast").write_text(POOL)
    assert cli("sweep", folder / "m.ast", *LONG, "--out", folder / "s")[0] == 0
    return folder / "m.ast", numbers(surebound.load_study(folder / "s"))


@pytest.mark.parametrize("engine", ["estimate", "bounds", "exact"])
def test_a_grid_comes_in_order(write, tmp_path, engine):
    vary = ["--vary", "N=2:3:2", "--vary", "time=1,10", "--vary", "LAMBDA=1e-5:1e-4:2:log"]
    found = document("sweep", write("m.ast", SPARES), *vary, "--engine", engine, "--out", tmp_path / "s", "-s", 1)
    grid = [(n, t, rate) for n in (2, 3) for t in (1, 10) for rate in (1e-5, 1e-4)]
    assert [(r["parameters"]["N"], r["time"], r["parameters"]["LAMBDA"]) for r in found["results"]] == grid
    key = {"estimate": "estimate", "bounds": "upper", "exact": "value"}[engine]
    assert [r[key] for r in found["results"]] == close([(t * x) ** n / math.factorial(n) for n, t, x in grid], 0.01)


def test_columns_agree_with_single_solves(tmp_path):
    study = surebound.sweep(
        COOLING, vary={"PUMP_rate": [1e-6, 1e-4], "time": "0:50:3"}, engine="exact", out=tmp_path / "s"
    )
    singles = [surebound.exact(COOLING, set=entry.parameters, time=entry.time).value for entry in study]
    assert [entry.value for entry in study] == close(singles, 1e-12) and study[5].time == 50


def test_a_sweep_of_a_large_model(write, tmp_path):
    study = surebound.sweep(
        write("m.ast", TRIADS), vary={"BASE": [2e-5, 3e-5]}, seed=1, rel_error=0.03, out=tmp_path / "s"
    )
    assert study[1].estimate / study[0].estimate == close(1.5**6, 0.03)
    assert study[1].replications < 2 * study[0].replications


def test_a_failing_point_is_recorded_and_the_rest_go_on(tmp_path):
    study = surebound.sweep(product(), vary={"A": [0.1, 2, 0.2]}, engine="exact", out=tmp_path / "s")
    assert "within 0..1" in study[1].error and study[2].value == close(2e-5, 1e-12)


def test_a_tornado_ranks_parameters(tmp_path):
    vary = {"A": [5e-5, 2e-4], "B": "loguniform(1e-6,1e-2)"}
    bars = surebound.sweep(product(), vary=vary, design="tornado", engine="exact", out=tmp_path / "s").analysis[
        "tornado"
    ]
    assert list(bars) == ["B", "A"] and bars["A"]["most"] == close(2e-8, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["lhs", "sobol", "indices"])
def test_uncertain_parameters(tmp_path, design):
    vary = {"A": "lognormal(1e-4,3)", "B": "lognormal(1e-4,9)"}
    options = {"design": design, "samples": 2048, "engine": "exact", "seed": 1}
    found = surebound.sweep(product(), vary=vary, out=tmp_path / "s", **options).analysis
    assert found["percentiles"]["95%"]["estimate"] == close(1e-8 * 3 ** math.sqrt(5), 0.15)
    if design == "indices":
        assert [found["indices"][name]["total"] for name in "AB"] == close([0.2, 0.8], 0.05)


def test_openpsa_deviates_keep_their_mean(write, tmp_path):
    path = write("m.xml", openpsa(event(f"<lognormal-deviate>{floats(1e-4, 3, 0.95)}</lognormal-deviate>")))
    found = surebound.sweep(path, design="sobol", samples=1024, engine="exact", seed=1, out=tmp_path / "s").analysis
    figures = {name: x["estimate"] for name, x in found["percentiles"].items()}
    assert figures["mean"] == close(1e-4, 0.02) and figures["95%"] / figures["50%"] == close(3, 0.02)


@pytest.mark.parametrize("engine", ["estimate", "exact"])
def test_solving_for_a_rate(write, tmp_path, engine):
    path = write("m.ast", POOL)
    target = surebound.exact(path, set={"LAMBDA": 3.7e-3}).value
    found = surebound.sweep(path, solve_for="lambda", target=target, engine=engine, seed=1, out=tmp_path / "s")
    solved = found.analysis["solved"]
    assert holds(solved["interval"], 3.7e-3) and solved["interval"] == close([3.7e-3] * 2, 0.02)
    assert solved["meets"] == "below" and found.complete


def test_solving_for_a_count(write, tmp_path):
    found = surebound.sweep(
        write("m.ast", SPARES), solve_for="N", vary={"N": [1, 12]}, target=1e-11, out=tmp_path / "s"
    )
    assert (found.analysis["solved"]["value"], found.analysis["solved"]["meets"]) == (5, "above")


@pytest.mark.parametrize(
    "text",
    ["A,B\n0.5,1e-3\n", "My points\n\nsep=;\na ;B;\n0,5;1E-03;\n;;\n", '"A"\t"B"\r\n50%\t0.001', 'A,B\n"0,5","0,001"'],
)
def test_points_as_spreadsheets_save_them(write, tmp_path, text):
    study = surebound.sweep(product(), points=write("p.csv", text), engine="exact", out=tmp_path / "s")
    assert study.value == close(5e-4, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_study_resumes_to_the_same_numbers(unbroken, tmp_path, stop):
    command = ["sweep", unbroken[0], *LONG, "--out", tmp_path / "s"]
    child = started(*command, "--workers", 1, until=lambda: blocks(tmp_path / "s"))
    assert "another run is writing" in cli(*command)[2]
    child.send_signal(stop)
    assert child.wait(60) == {signal.SIGKILL: -9, signal.SIGINT: 130}[stop]
    assert not surebound.load_study(tmp_path / "s").complete
    assert cli(*command)[0] == 0
    assert numbers(surebound.load_study(tmp_path / "s")) == unbroken[1]


@pytest.mark.slow
def test_a_full_disk_loses_nothing(unbroken, tmp_path):
    command = ["sweep", unbroken[0], *LONG, "--out", tmp_path / "s"]
    full = process(*command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)))
    assert full.returncode == 3 and "cannot write the study" in full.stderr and "Traceback" not in full.stderr
    assert cli(*command)[0] == 0
    assert numbers(surebound.load_study(tmp_path / "s")) == unbroken[1]


@pytest.mark.slow
def test_a_time_limit_gives_every_point_an_answer_and_then_the_same_numbers(unbroken, tmp_path):
    command = ["sweep", unbroken[0], *LONG[:6], "--out", tmp_path / "s"]
    rough = document(*command, "--rel-error", 1e-5, "--max-seconds", 3, status=3)
    assert all(entry["rel_error"] < 0.2 for entry in rough["results"]) and not rough["complete"]
    assert cli(*command[:-1], tmp_path / "t", *LONG[6:], "--max-seconds", 600)[0] == 0
    assert numbers(surebound.load_study(tmp_path / "t")) == unbroken[1]


def test_more_precision_reuses_the_blocks(write, tmp_path, monkeypatch):
    from mc.paths.explored.methods import Sampler

    path, sampled, real = write("m.ast", POOL), [], Sampler.new_worker
    first = surebound.estimate(path, replications=50_000, out=tmp_path / "s")
    monkeypatch.setattr(
        Sampler, "new_worker", lambda own: lambda block: (sampled.append(block[2]), real(own)(block))[1]
    )
    second = surebound.estimate(path, replications=100_000, out=tmp_path / "s")
    assert sum(sampled) < 55_000
    assert second.interval == surebound.estimate(path, replications=100_000, seed=first.seed).interval


def test_a_changed_study_is_refused(write, tmp_path):
    command = ["sweep", write("m.ast", SPARES), "--vary", "N=2,3", "--engine", "exact", "--out", tmp_path / "s"]
    assert cli(*command)[0] == 0
    assert "begun with set" in cli(*command, "--set", "LAMBDA=1")[2]
    write("m.ast", SPARES.replace("1E-3", "2E-3"))
    assert "m.ast has changed" in cli(*command)[2]


def test_opening_a_study_runs_no_code(write, tmp_path):
    write("h.py", f"open({str(tmp_path / 'ran')!r}, 'w').close()\n")
    surebound.sweep(write("m.ast", 'HOOKS "h.py";' + SPARES), engine="exact", out=tmp_path / "s")
    (tmp_path / "ran").unlink()
    assert any("ran" in text for text in surebound.load_study(tmp_path / "s").files.values())
    assert cli("report", tmp_path / "s")[0] == 0 and not (tmp_path / "ran").exists()


def test_a_version_1_study_opens_whole(tmp_path):
    study = surebound.load_study(shutil.copy(Path(__file__).parent / "data" / "version1.study", tmp_path))
    assert study.complete and list(study.files) == ["triad.ast"] and study.options["seed"] == 1
    assert [entry.time for entry in study] == [1, 10] and study.to_frame().shape[0] == 2
    assert all(holds(entry.interval, surebound.exact(EXAMPLES / "triad.ast", time=entry.time).value) for entry in study)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--vary", "LAMDA=1,2"], "Did you mean LAMBDA"),
        (["--vary", "LAMBDA=1:2:0"], "empty"),
        (["--vary", "LAMBDA=0:1:5:log"], "zero"),
        (["--vary", "LAMBDA=1:2:1000", "--vary", "N=1:1000:1000", "--vary", "time=1:2:1000"], "1,000,000,000"),
        (["--vary", "LAMBDA=fast"], "cannot read"),
        (["--solve-for", "LAMBDA"], "--target"),
        (["--plot", "x.gif"], ".png"),
    ],
)
def test_bad_input_is_refused_before_any_work(write, tmp_path, options, cause):
    code, _, error = cli("sweep", write("m.ast", SPARES), *options, "--out", tmp_path / "s")
    assert code == 2 and cause in error and not (tmp_path / "s").exists()


def test_a_file_that_is_no_study_is_left_alone(write):
    path = write("m.ast", SPARES)
    for command in (["sweep", path, "--out", path], ["report", path]):
        assert "not a study" in cli(*command)[2]
    assert path.read_text() == SPARES
