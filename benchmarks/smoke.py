"""Runs every benchmark at a tiny size, to show that each still works. Exits with 1 if any fails.

python benchmarks/smoke.py [NAME...]
"""

import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
NOT_BENCHMARKS = {"common", "cube_by_hand", "families", "launcher", "smoke", "storm"}


def passes(name: str) -> bool:
    """Prints the script's notes, or all its output if it fails."""
    began = time.perf_counter()
    argv = [sys.executable, str(FOLDER / f"{name}.py")]
    run = subprocess.run(argv, env=os.environ | {"BENCHMARK_TINY": "1"}, capture_output=True, text=True, check=False)
    passed = run.returncode == 0
    print(f"{name}: {'ok' if passed else 'FAILED'} in {time.perf_counter() - began:.1f} s")
    print(textwrap.indent(run.stderr if passed else run.stdout + run.stderr, "    "), end="", flush=True)
    return passed


if __name__ == "__main__":
    names = sys.argv[1:] or sorted({path.stem for path in FOLDER.glob("*.py")} - NOT_BENCHMARKS)
    failed = [name for name in names if not passes(name)]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
