"""The study file: one SQLite database, which holds only text and numbers. docs/studies.md describes it."""

import contextlib
import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from surebound.studies.locking import has_locks, locked
from sysmodel.errors import LimitError, Location, ModelError

SCHEMA = 1
_APPLICATION = int.from_bytes(b"SRBD")
_COMMIT_SECONDS = 1.0
_TABLES = (
    "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT)",
    "CREATE TABLE files (number INTEGER PRIMARY KEY, name TEXT, text TEXT)",
    "CREATE TABLE points (number INTEGER PRIMARY KEY, settings TEXT, pick INTEGER, level REAL, entry TEXT, error TEXT)",
    "CREATE TABLE blocks (run TEXT, first INTEGER, count INTEGER, sums BLOB, PRIMARY KEY (run, first, count))",
    "CREATE TABLE warnings (code TEXT, message TEXT, PRIMARY KEY (code, message))",
)


class Point(NamedTuple):
    """`pick` chooses among the models that a file holds. `level` is the precision that it was finished to."""

    number: int
    values: dict[str, float]
    pick: int
    level: float | None = None


class Store:
    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path = path
        self._db = connection
        self._committed = time.monotonic()

    @property
    def empty(self) -> bool:
        return not self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]

    def check(self) -> None:
        application, version = (
            self._db.execute(f"PRAGMA {x}").fetchone()[0] for x in ("application_id", "user_version")
        )
        if application != _APPLICATION:
            raise ModelError("this file is not a study", Location(str(self.path)))
        if version > SCHEMA:
            message = f"this release reads studies up to version {SCHEMA}, not {version}"
            raise ModelError(message, Location(str(self.path)), "Upgrade surebound.")

    def create(self, meta: Mapping[str, Any], files: Mapping[str, str], points: Iterable[Point]) -> None:
        """All or nothing, so that a stop leaves a file that is either empty or whole."""
        for statement in (*_TABLES, f"PRAGMA application_id = {_APPLICATION}", f"PRAGMA user_version = {SCHEMA}"):
            self._write(statement, [()], commit=False)
        self._write("INSERT INTO files (name, text) VALUES (?, ?)", files.items(), commit=False)
        self.add(points, commit=False)
        self.note(**meta)
        self.commit()

    def _write(self, statement: str, rows: Iterable[Sequence[Any]], commit: bool = True) -> None:
        if not self._db.in_transaction:
            self._db.execute("BEGIN")
        for row in rows:
            self._db.execute(statement, row)
        if commit and time.monotonic() > self._committed + _COMMIT_SECONDS:
            self.commit()

    def commit(self) -> None:
        self._db.commit()
        self._committed = time.monotonic()

    def note(self, **meta: Any) -> None:
        self._write("REPLACE INTO meta VALUES (?, ?)", ((key, json.dumps(value)) for key, value in meta.items()))

    def meta(self) -> dict[str, Any]:
        return {key: json.loads(value) for key, value in self._db.execute("SELECT key, value FROM meta")}

    def files(self) -> dict[str, str]:
        return dict(self._db.execute("SELECT name, text FROM files ORDER BY number"))

    def add(self, points: Iterable[Point], commit: bool = True) -> None:
        rows = ((point.number, json.dumps(point.values), point.pick) for point in points)
        self._write("INSERT INTO points (number, settings, pick) VALUES (?, ?, ?)", rows, commit)

    def points(self) -> Iterator[tuple[Point, str | None, str | None]]:
        """Each point, with its entry as JSON or its error."""
        query = "SELECT number, settings, pick, level, entry, error FROM points ORDER BY number"
        for number, values, pick, level, entry, error in self._db.execute(query):
            yield Point(number, json.loads(values), pick, level), entry, error

    def record(self, number: int, level: float | None, entry: str | None, error: str | None) -> None:
        self._write(
            "UPDATE points SET level = ?, entry = ?, error = ? WHERE number = ?", [(level, entry, error, number)]
        )

    def warn(self, warnings: Iterable[tuple[str, str]]) -> None:
        self._write("INSERT OR IGNORE INTO warnings VALUES (?, ?)", warnings)

    def warnings(self) -> list[tuple[str, str]]:
        return self._db.execute("SELECT code, message FROM warnings ORDER BY rowid").fetchall()

    def block(self, run: str, first: int, count: int) -> bytes | None:
        query = "SELECT sums FROM blocks WHERE run = ? AND first = ? AND count = ?"
        return next((sums for (sums,) in self._db.execute(query, (run, first, count)).fetchall()), None)

    def keep(self, run: str, first: int, count: int, sums: bytes) -> None:
        self._write("REPLACE INTO blocks VALUES (?, ?, ?, ?)", [(run, first, count, sums)])


@contextlib.contextmanager
def _connected(path: Path, locks: bool) -> Iterator[Store]:
    """A plain name is used where it can be, since SQLite refuses the URI of a Windows share."""
    where = Location(str(path))
    try:
        address = str(path.resolve()) if locks else f"{path.resolve().as_uri()}?vfs=unix-none"
        connection = sqlite3.connect(address, uri=not locks, timeout=60, isolation_level=None)
        with contextlib.closing(connection):
            connection.execute("PRAGMA trusted_schema = OFF")
            yield Store(path, connection)
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            hint = "What was saved is whole. Make room, and give the same command again."
            raise LimitError(f"cannot write the study: {error}", where, hint) from None
        raise ModelError(
            "this file is not a study" if name == "SQLITE_NOTADB" else f"cannot use the study: {error}", where
        ) from None


@contextlib.contextmanager
def reading(path: Path) -> Iterator[Store]:
    """Opened for writing where that is allowed, only so that SQLite can undo a write that was cut short."""
    if not path.is_file():
        raise ModelError("there is no such study", Location(str(path)))
    locks = has_locks(path.resolve().parent)
    # Without locks, a reader would take a live run's journal for that of a write cut short.
    with contextlib.nullcontext() if locks else locked(path, by_system=False), _connected(path, locks) as store:
        store.check()
        yield store


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Store]:
    if not path.resolve().parent.is_dir():
        raise ModelError("cannot write the study: its folder does not exist", Location(str(path)))
    locks = has_locks(path.resolve().parent)
    with locked(path, by_system=locks), _connected(path, locks) as store:
        if not store.empty:
            store.check()
        try:
            yield store
        except KeyboardInterrupt:
            if not store.empty:
                store.commit()
            raise
        store.commit()
