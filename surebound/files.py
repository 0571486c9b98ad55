"""Writes the files that the verbs make."""

import os
import tempfile
from pathlib import Path

from sysmodel.errors import Location, ModelError


def write_file(path: Path, content: str | bytes) -> None:
    """Write all of it or none, so that a full disk never spoils what was there."""
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".surebound-") as folder:
            Path(folder, "new").write_bytes(content.encode() if isinstance(content, str) else content)
            os.replace(Path(folder, "new"), path)
    except OSError as error:
        raise ModelError(f"cannot write the file: {error.strerror}", Location(str(path))) from None
