"""Runs a command and measures it.

A child's peak memory starts at its parent's, so the command is started from this small process, not from the benchmark.
"""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    status: int | None  # None if it ran out of time


def measure(argv: Sequence[str], timeout: float | None = None, env: Mapping[str, str] | None = None) -> Measured:
    launch = [sys.executable, __file__, json.dumps([argv, timeout])]
    return Measured(*json.loads(subprocess.run(launch, capture_output=True, env=env, check=True).stdout))


def _run(argv: Sequence[str], timeout: float | None) -> Measured:
    began = time.perf_counter()
    try:
        child = subprocess.run(argv, stdout=subprocess.PIPE, text=True, timeout=timeout, check=False)
    except subprocess.TimeoutExpired:
        output, status = "", None
    else:
        output, status = child.stdout, child.returncode
    return Measured(
        time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024, output, status
    )


if __name__ == "__main__":
    print(json.dumps(_run(*json.loads(sys.argv[1]))))
