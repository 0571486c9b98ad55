"""Keeps two runs from writing one study, on file systems with locks and without."""

import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sysmodel.errors import Location, ModelError


def has_locks(folder: Path) -> bool:
    """Some network and cluster file systems refuse `flock`, or the record locks that SQLite takes."""
    if sys.platform == "win32":
        return True
    import fcntl

    with contextlib.suppress(OSError), tempfile.TemporaryFile(dir=folder) as probe:
        try:
            for lock in (fcntl.flock, fcntl.lockf):
                lock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
                lock(probe, fcntl.LOCK_UN)
        except OSError:
            return False
    return True


@contextlib.contextmanager
def locked(path: Path, by_system: bool) -> Iterator[None]:
    """The system's lock goes when its holder does, however that ends. The other kind is a file that exists."""
    import filelock

    marker = Path(f"{path.resolve()}.lock")
    lock = (filelock.FileLock if by_system else filelock.SoftFileLock)(marker, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        hint = "Wait for it, or stop it." if by_system else f"Wait for it; or if it was killed, delete {marker}."
        raise ModelError("another run is writing this study", Location(str(path)), hint) from None
    except OSError as error:
        raise ModelError(f"cannot write the study: {error.strerror}", Location(str(path))) from None
    try:
        yield
    finally:
        if by_system:
            with contextlib.suppress(OSError):
                marker.unlink()
        lock.release()
