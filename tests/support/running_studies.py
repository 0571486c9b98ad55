"""Looks into studies, and starts commands that tests then interrupt."""

import sqlite3
import subprocess
import time
from contextlib import closing

from helpers import COMMAND


def numbers(study):
    return [(entry.estimate, entry.interval, entry.replications) for entry in study]


def blocks(path):
    try:
        with closing(sqlite3.connect(f"file:{path}?mode=rw", uri=True)) as db:
            return db.execute("SELECT count(*) FROM blocks").fetchone()[0]
    except sqlite3.Error:
        return 0


def started(*arguments, until):
    child = subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while not until():
        assert child.poll() is None
        time.sleep(0.02)
    return child
