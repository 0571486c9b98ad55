"""A real scheduler and two worker processes, on loopback, with no shared model file."""

import json
import socket
import subprocess
import sys

import pytest
from helpers import EXAMPLES, document, process
from running_studies import blocks, numbers, started
from small_models import POOL

import surebound

pytestmark = pytest.mark.slow
DASK = [sys.executable, "-m", "dask"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    address, quiet = free_address(), {"stderr": subprocess.DEVNULL, "cwd": tmp_path_factory.mktemp("workers")}
    children = [subprocess.Popen([*DASK, "scheduler", *LOCAL, "--port", address.rpartition(":")[2]], **quiet)]
    children += [
        subprocess.Popen([*DASK, "worker", address, *LOCAL, "--nthreads", "1", "--no-nanny"], **quiet) for _ in "ab"
    ]
    wait = f"from distributed import Client; Client({address!r}, timeout=90).wait_for_workers(2, 90)"
    try:
        subprocess.run([sys.executable, "-c", wait], check=True, **quiet)
        yield address, children
    finally:
        for child in children:
            child.kill()
            child.wait()


def remotely(address, *arguments):
    found = process(*arguments, "--scheduler", address, "--json")
    assert found.returncode == 0, found.stderr
    return json.loads(found.stdout)


def figures(found):
    return [entry.get("interval") or (entry["lower"], entry["upper"]) for entry in found["results"]]


def test_estimate_and_bounds_give_the_local_numbers(cluster, write):
    write("h.py", "TABLE = (4, 3, 2, 1, 0)\n\ndef left(s):\n    return TABLE[s.DOWN]\n")
    hooked = write("m.ast", 'HOOKS "h.py";' + POOL.replace("(4 - DOWN)", "Left()"))
    for command in (
        ["estimate", hooked, "-s", 1],
        ["estimate", EXAMPLES / "cooling.toml", "-s", 1],
        ["bounds", hooked, "--time", "1,5"],
    ):
        assert figures(remotely(cluster[0], *command)) == figures(document(*command))


def test_a_sweep_gives_the_local_numbers(cluster, write, tmp_path):
    command = ["sweep", write("m.ast", POOL), "--vary", "LAMBDA=1e-5:1e-3:12:log", "-s", 1, "--out"]
    assert figures(remotely(cluster[0], *command, tmp_path / "a")) == figures(document(*command, tmp_path / "b"))


def test_a_worker_killed_midway_changes_nothing(cluster, write, tmp_path):
    path, study = write("m.ast", POOL), tmp_path / "s"
    child = started(
        "estimate", path, "-s", 1, "-r", 2e7, "--out", study, "--scheduler", cluster[0], until=lambda: blocks(study)
    )
    cluster[1][-1].kill()
    assert not surebound.load_study(study).complete
    assert child.wait(200) == 0
    assert numbers(surebound.load_study(study)) == numbers(surebound.estimate(path, seed=1, replications=2e7))


def test_an_unreachable_scheduler_is_reported_before_any_work(write, tmp_path):
    found = process("sweep", write("m.ast", POOL), "--out", tmp_path / "s", "--scheduler", free_address())
    assert found.returncode == 2 and "cannot reach" in found.stderr and not (tmp_path / "s").exists()


def test_a_sweep_keeps_to_its_time_when_every_worker_dies(cluster, write, tmp_path):
    """Last in this file, since it leaves the cluster empty."""
    study = tmp_path / "s"
    command = ["sweep", write("m.ast", POOL), "--vary", "LAMBDA=1e-5:1e-3:400:log", "-r", 1e6, "--out", study]
    child = started(*command, "--max-seconds", 6, "--scheduler", cluster[0], until=study.exists)
    for worker in cluster[1][1:]:
        worker.kill()
    try:
        assert child.wait(50) == 3
    finally:
        child.kill()
    assert not surebound.load_study(study).complete
