import json
import os
import signal
import subprocess
import sys
import time

import pytest
from helpers import COMMAND, EXAMPLES, cli, document, process

import surebound
from surebound.results.figures import figure, span

TRIAD = EXAMPLES / "triad.ast"


def test_json_contract():
    found = document("estimate", TRIAD, "-s", 3, "--time", "5,10", "--set", "lambda=2e-4")
    assert list(found) == ["schema", "version", "command", "model", "warnings", "results"]
    assert (found["schema"], found["command"]) == (1, "estimate")
    first = found["results"][0]
    assert (first["time"], first["parameters"], first["seed"], first["status"]) == (5, {"lambda": 2e-4}, 3, "converged")
    keys = "measure method seconds estimate interval confidence rel_error replications statistics causes diagnostics"
    assert set(keys.split()) < set(first)
    assert set(first["lower_bound"]) == set(first["statistics"]["SPARES"]) == {"estimate", "interval"}


def test_a_drawn_seed_repeats_the_run():
    first = document("estimate", TRIAD)["results"][0]
    assert document("estimate", TRIAD, "-s", first["seed"])["results"][0]["estimate"] == first["estimate"]


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["-r", "1e3", "--method", "fixed-bias"], 0),
        (["-r", "1e3", "--method", "fixed-bias", "--rel-error", "0.01"], 3),
        (["-r", "1e3", "--method", "crude"], 3),
        (["--rel-error", "1e-8", "--max-seconds", "0.3"], 3),
    ],
)
def test_exit_status_with_results(arguments, status):
    assert document("estimate", TRIAD, "-s", 1, *arguments, status=status)["results"][0]["replications"] > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.ast"], "missing.ast: cannot read the file"),
        ([EXAMPLES, "--format", "ast"], "cannot read the file"),
        ([sys.executable, "--format", "ast"], "not a text file|larger than"),
        ([EXAMPLES / "space_cube_hooks.py"], "unknown format"),
        ([TRIAD, "--set", "LAMBDA"], "NAME=VALUE"),
        ([TRIAD, "--set", "LAMBDA=1e-4e"], "--set LAMBDA:1"),
        ([TRIAD, "--set", "LAMBDA=-1"], "rate is negative"),
        ([TRIAD, "--set", "POOL=1.5"], "expected an integer"),
        ([TRIAD, "--time", "soon"], "--time takes numbers"),
        ([TRIAD, "--method", "crud"], "Did you mean crude"),
        ([TRIAD, "-r", "0.5"], "whole number"),
    ],
)
def test_bad_input_exits_2(arguments, message):
    status, out, err = cli("estimate", *arguments, "--json")
    assert (status, out) == (2, "")
    assert any(part in err for part in message.split("|"))


@pytest.mark.slow
def test_examples_are_copied_and_pass_check(tmp_path):
    assert cli("examples", tmp_path)[0] == cli("examples", tmp_path)[0] == 0
    models = [path for path in tmp_path.iterdir() if path.suffix != ".py"]
    assert len(models) >= 4
    for path in models:
        assert document("check", path)["warnings"] == []
    (tmp_path / "triad.ast").write_text("mine")
    assert cli("examples", tmp_path)[0] == 2
    assert (tmp_path / "triad.ast").read_text() == "mine"


@pytest.mark.slow
def test_the_largest_example_runs():
    found = surebound.estimate(EXAMPLES / "multiprocessor.toml", replications=2000, seed=1)
    assert found.replications == 2000
    assert 5e-8 < found.estimate < 3e-7 and len(found.modes) > 3


def test_text_leads_with_the_answer():
    assert cli("estimate", TRIAD, "-s", 1)[1].startswith("unreliability at T=10: 1.6")
    assert "MISSED" in cli("estimate", EXAMPLES / "duplex_sweep.mod")[1].splitlines()[1]


def test_printed_intervals_are_rounded_outwards():
    assert span(1.23449e-9, 1.26001e-9) == "1.234e-09 to 1.261e-09"
    assert (figure(0.99999, 2, +1), figure(1.00001e-5, 2, -1), figure(9.99e-6, 2, -1)) == ("1.0", "1.0e-05", "9.9e-06")


def test_names_stay_text_in_a_notebook():
    model = surebound.ModelBuilder(time=1)
    x = model.variable("x", 0, 1, start=0)
    model.rule(to={x: 1}, rate=1e-3)
    model.death("<script>", x == 1)
    assert "&lt;script&gt;" in surebound.estimate(model)._repr_html_()


def test_help_loads_no_numba():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "estimate", "--help"], capture_output=True, text=True
    )
    assert "--rel-error" in done.stdout
    assert "typer" in done.stderr
    assert "numba" not in done.stderr


@pytest.mark.slow
def test_a_hooks_output_stays_out_of_the_json(write):
    write("h.py", "print('loading')")
    done = process("estimate", write("m.ast", 'HOOKS "h.py";' + TRIAD.read_text()), "--json")
    assert json.loads(done.stdout)["warnings"][0]["code"] == "hooks"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a terminal and signals")
def test_ctrl_c_on_a_terminal_prints_the_partial_result():
    import pty

    terminal, child_side = pty.openpty()
    argv = [*COMMAND, "estimate", str(TRIAD), "-r", "1e12", "--json"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(argv, stdout=subprocess.PIPE, stderr=child_side, env=environment) as child:
        shown, deadline = b"", time.monotonic() + 200
        os.close(child_side)
        while b"sampling" not in shown and time.monotonic() < deadline:
            shown += os.read(terminal, 4096)
        child.send_signal(signal.SIGINT)
        out, _ = child.communicate(timeout=60)
    os.close(terminal)
    result = json.loads(out)["results"][0]
    assert (child.returncode, result["status"]) == (130, "interrupted")
    assert result["estimate"] == pytest.approx(1.69e-10, rel=0.02, abs=0)


def test_a_users_module_that_hides_ours_is_named(write, tmp_path):
    write("mc.py", "")
    done = subprocess.run([sys.executable, "-c", "import surebound"], cwd=tmp_path, capture_output=True, text=True)
    assert "mc.py hides surebound's own package" in done.stderr


def test_the_public_names_all_load():
    assert all(getattr(surebound, name) for name in surebound.__all__)
