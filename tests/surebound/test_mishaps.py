"""Things that go wrong round a sound model: the cache, the terminal, the file system, the clock, and our own bugs."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import COMMAND, cli, document, process
from small_models import POOL

import surebound
from surebound.engines import diagrams
from surebound.studies import store
from sysmodel import cache

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions and locks")
PAIR = """
    [components]
    "{name}" = {{ probability = 1e-3 }}
    b = {{ probability = 1e-3 }}
    [gates]
    top = {{ and = ["{name}", "b"] }}
"""
KERNEL = """
    from sysmodel.compile.kernel import kernel

    @kernel
    def double(x):
        return 2 * x

    print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.parametrize("error", [ZeroDivisionError, EOFError, OSError])
def test_a_crash_has_a_status_of_its_own_and_asks_for_a_report(write, monkeypatch, error):
    def broken(*_):
        raise error("a bug")

    monkeypatch.setattr(diagrams, "solve", broken)
    status, _, err = cli("exact", write("m.toml", PAIR.format(name="a")), "--target", 1e-3)
    assert status == 70 and "a bug" in err and "Please report it" in err


@posix
def test_a_closed_pipe_is_no_missed_target(write):
    reader, writer = os.pipe()
    os.close(reader)
    found = subprocess.run([*COMMAND, "check", write("m.toml", PAIR.format(name="a"))], stdout=writer, stderr=-1)
    os.close(writer)
    assert (found.returncode, found.stderr) == (141, b"")


def run_kernel(script, folder, **options):
    """The kernel's result, and whether it came from the cache."""
    environment = os.environ | {"SUREBOUND_CACHE": str(folder)}
    found = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, **options)
    assert found.stderr == ""
    return found.stdout.split()


@pytest.mark.slow
def test_a_damaged_cache_file_is_replaced(write, tmp_path):
    script, folder = write("k.py", KERNEL), tmp_path / "cache"
    assert run_kernel(script, folder) == ["42", "0"]
    (kept,) = folder.glob("*/*")
    whole = kept.read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]):
        kept.write_bytes(damaged)
        assert run_kernel(script, folder) == ["42", "0"]
    assert run_kernel(script, folder) == ["42", "1"]


@posix
def test_a_cache_that_cannot_be_written_is_done_without(write, tmp_path):
    import resource

    def nearly_full_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    assert run_kernel(write("k.py", KERNEL), tmp_path / "cache", preexec_fn=nearly_full_disk) == ["42", "0"]
    assert [kept.stat().st_size for kept in tmp_path.glob("cache/*/*")] == [100]


@posix
@pytest.mark.parametrize(
    ("parent", "own", "trusted"),
    [(0o755, 0o755, True), (0o1777, 0o700, True), (0o755, 0o775, False), (0o755, 0o1777, False), (0o777, 0o700, False)],
)
def test_a_cache_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch, parent, own, trusted):
    folder = tmp_path / "parent" / "cache"
    folder.mkdir(parents=True)
    folder.parent.chmod(parent)
    folder.chmod(own)
    monkeypatch.setenv("SUREBOUND_CACHE", str(folder))
    monkeypatch.setattr(cache, "user_cache_path", lambda _: tmp_path / "own")
    assert cache.cache_folder.__wrapped__() == (folder if trusted else tmp_path / "own").resolve()


def test_a_name_outside_the_code_page_does_not_lose_the_result(write):
    model = write("m.toml", PAIR.format(name="Łódź"))
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    found = process("exact", model, "--cut-sets", env=environment, encoding="cp1252")
    assert found.returncode == 0 and "\\u0141ód\\u017a" in found.stdout and "1.0" in found.stdout


def test_ctrl_c_while_blocks_are_added_up_keeps_the_estimate(write):
    def progress(stage, *_):
        if stage == "sampling":
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(surebound.Interrupted) as stop:
        surebound.estimate(write("m.ast", POOL), replications=1e12, seed=1, progress=progress)
    assert stop.value.partial.status == "interrupted" and stop.value.partial.estimate > 0


def swept(write, study):
    return surebound.sweep(write("m.ast", POOL), vary={"LAMBDA": "1e-4,1e-3"}, engine="exact", out=study)


def test_a_study_opens_on_a_windows_share(write, tmp_path, monkeypatch):
    """There, a path's URI has a host, which SQLite refuses on every system."""
    monkeypatch.setattr(Path, "as_uri", lambda path: f"file://server{path.as_posix()}")
    assert swept(write, tmp_path / "s").complete and len(surebound.load_study(tmp_path / "s")) == 2


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_study_is_locked_where_there_is_no_flock(write, tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    study = tmp_path / "s"
    assert swept(write, study).complete
    with store.writing(study), pytest.raises(surebound.ModelError, match="another run is writing"):
        swept(write, study)
    assert len(surebound.load_study(study)) == 2


TOPS = """
    [components]
    a1-3 = { probability = 0.1 }
    [gates]
    first = { and = "a1-3" }
    second = { or = "a1-3" }
    third = { and = "a1-2" }
"""


@pytest.fixture
def slow_first(write, monkeypatch):
    """The command for three top events, of which the first needs so many seconds."""
    solve = diagrams.solve

    def command(seconds):
        def slowly(job, group, options, pool):
            end = time.monotonic() + (seconds if group[0].parameters["top"] == "first" else 0)
            while time.monotonic() < end:
                pool.checkpoint()
                time.sleep(0.01)
            return solve(job, group, options, pool)

        monkeypatch.setattr(diagrams, "solve", slowly)
        return "exact", model, "--max-seconds", 3

    model = write("m.toml", TOPS)
    surebound.exact(model)  # loads the kernels
    return command


@pytest.mark.slow
def test_a_slow_top_event_gets_the_time_that_the_others_leave(slow_first):
    found = document(*slow_first(1.2))["results"]
    assert [entry["parameters"]["top"] for entry in found] == ["first", "second", "third"]
    assert [entry["value"] for entry in found] == pytest.approx([1e-3, 0.271, 1e-2], rel=1e-12, abs=0)


@pytest.mark.slow
def test_a_top_event_that_is_too_slow_does_not_stop_the_others(slow_first):
    status, out, err = cli(*slow_first(100))
    assert status == 3 and "second" in out and "third" in out
    assert "the time ran out on first; 1 of the 3 cases" in err


@pytest.fixture
def hooked(write, tmp_path):
    """A model whose hooks file leaves a mark, and then fails."""
    write("h.py", f"open({str(tmp_path / 'mark')!r}, 'w').close()\nprint('the code runs')\n1 / 0\n")
    return write("m.ast", 'HOOKS "h.py";' + POOL)


def test_the_note_on_hooks_comes_before_they_run_even_if_they_fail(hooked, tmp_path):
    status, _, err = cli("exact", hooked)
    assert status == 2 and (tmp_path / "mark").exists()
    assert err.count("note:") == 1 and err.index("running the Python code") < err.index("the code runs")


@pytest.mark.parametrize("verb", ["estimate", "bounds", "exact", "validate", "check"])
def test_no_hooks_refuses_before_any_code_runs(hooked, tmp_path, verb):
    status, _, err = cli(verb, hooked, "--no-hooks")
    assert status == 2 and "m.ast:1" in err and "hooks are turned off" in err and not (tmp_path / "mark").exists()


def test_the_environment_turns_hooks_off_for_a_loaded_model_too(hooked, write, tmp_path, monkeypatch):
    loaded = surebound.load(hooked)
    monkeypatch.setenv("SUREBOUND_NO_HOOKS", "1")
    with pytest.raises(surebound.ModelError, match="hooks are turned off"):
        surebound.sweep(loaded, vary={"LAMBDA": "1e-4,1e-3"}, out=tmp_path / "s")
    assert not (tmp_path / "mark").exists()
    assert surebound.exact(write("plain.ast", POOL)).value > 0
