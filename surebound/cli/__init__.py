"""The command line. Start with `commands`.

`options` makes flags of the verbs' options, and `output` prints. Nothing here loads Numba until a command runs.
"""

import gc
import os
import sys

from surebound.cli.commands import app


def main() -> None:
    gc.set_threshold(200_000)  # importing Numba makes many objects, and no garbage
    try:
        app(prog_name="surebound")
    except SystemExit as exit:
        workers = sys.modules.get("sysmodel.compile.workers")
        if workers is not None and workers.abandoned_threads():
            # Python cannot shut down cleanly under a thread that is still in native code.
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(exit.code if isinstance(exit.code, int) else 0)
        gc.freeze()
        raise
