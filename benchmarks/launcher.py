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
    errors: str
    status: int | None  # None if it ran out of time

    def number(self) -> float:
        """The last word that the command printed. It must have succeeded."""
        if self.status != 0:
            raise RuntimeError(f"the command ended with status {self.status}:\n{self.output}{self.errors}")
        return float(self.output.split()[-1])


def measure(argv: Sequence[str], timeout: float | None = None, env: Mapping[str, str] | None = None) -> Measured:
    launch = [sys.executable, __file__, json.dumps([argv, timeout])]
    return Measured(*json.loads(subprocess.run(launch, stdout=subprocess.PIPE, env=env, check=True).stdout))


def _run(argv: Sequence[str], timeout: float | None) -> Measured:
    began = time.perf_counter()
    try:
        child = subprocess.run(argv, capture_output=True, text=True, timeout=timeout, check=False)
    except subprocess.TimeoutExpired:
        output, errors, status = "", "", None
    else:
        output, errors, status = child.stdout, child.stderr, child.returncode
    seconds = time.perf_counter() - began
    return Measured(seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024, output, errors, status)


if __name__ == "__main__":
    print(json.dumps(_run(*json.loads(sys.argv[1]))))
