"""The command line. Nothing here loads Numba until a command runs."""

import gc
import os
import sys

from surebound.cli.commands import app


def main() -> None:
    gc.set_threshold(200_000)  # importing Numba makes many objects, and no garbage
    try:
        app(prog_name="surebound")
    except SystemExit as exit:
        pool = sys.modules.get("sysmodel.compile.workers")
        if pool is not None and pool.abandoned_threads():
            # Python cannot shut down cleanly under a thread that is still in native code.
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(exit.code if isinstance(exit.code, int) else 0)
        gc.freeze()
        raise
