"""Keeps compiled code between runs. A file that is damaged, or cannot be written, only costs compiling again."""

import contextlib
import functools
import hashlib
import os
import stat
import sys
import tempfile
from pathlib import Path

from platformdirs import user_cache_path

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _private(folder: Path) -> bool:
    """Cached files are code, so nobody else may write to the folder, or put another in its place."""
    if sys.platform == "win32":
        return True
    own = folder.stat()
    if own.st_uid != os.getuid() or own.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return False
    modes = (parent.stat().st_mode for parent in folder.parents)
    return not any(mode & stat.S_IWOTH and not mode & stat.S_ISVTX for mode in modes)


def _usable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        tempfile.TemporaryFile(dir=folder).close()
        return _private(folder)
    except OSError:
        return False


@functools.cache
def cache_folder() -> Path | None:
    """SUREBOUND_CACHE, else the user's cache folder, else a temporary one; None if none is writable and private."""
    chosen = os.environ.get("SUREBOUND_CACHE")
    candidates = [Path(chosen)] if chosen else []
    candidates.append(user_cache_path("surebound"))
    with contextlib.suppress(OSError):
        user = "user" if sys.platform == "win32" else os.getuid()
        candidates.append(Path(tempfile.gettempdir(), f"surebound-{user}"))
    return next(filter(_usable, (Path(os.path.realpath(folder)) for folder in candidates)), None)


def _path(shelf: str, key: str) -> Path | None:
    folder = cache_folder()
    return folder and folder / shelf / hashlib.sha256(key.encode()).hexdigest()


def fetch(shelf: str, key: str) -> bytes | None:
    """What was kept under the key, if it is still whole. A shelf is a subfolder, for one kind of code."""
    if path := _path(shelf, key):
        with contextlib.suppress(OSError):
            stored = path.read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() == checksum:
                return content
    return None


def keep(shelf: str, key: str, content: bytes, most_files: int) -> None:
    """Write the file, and drop the shelf's oldest. The checksum also guards against two writers at once."""
    if path := _path(shelf, key):
        with contextlib.suppress(OSError):
            path.parent.mkdir(exist_ok=True, mode=0o700)
            path.write_bytes(hashlib.sha256(content).digest() + content)
            for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-most_files]:
                old.unlink()
