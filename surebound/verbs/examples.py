"""The verb `examples`."""

import os
from pathlib import Path

from sysmodel.errors import Location, ModelError

FOLDER = Path(__file__).parent.parent / "examples"


def examples(folder: str | os.PathLike[str] = "surebound-examples") -> list[Path]:
    """Copy the shipped examples into a folder. No file that differs is overwritten.

    Parameters
    ----------
    folder
        It is made if it does not exist.

    Returns
    -------
    list of Path
        The copies.

    Examples
    --------
    >>> "triad.ast" in [path.name for path in surebound.examples("models")]
    True
    """
    copies = {Path(folder, source.name): source.read_bytes() for source in sorted(FOLDER.iterdir()) if source.is_file()}
    try:
        for path, content in copies.items():
            if path.exists() and path.read_bytes() != content:
                hint = "Nothing was copied. Move it away, or name another folder."
                raise ModelError("this file exists, and differs from the example", Location(str(path)), hint)
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, content in copies.items():
            path.write_bytes(content)
    except OSError as error:
        raise ModelError(f"cannot write the examples: {error.strerror}", Location(str(folder))) from None
    return list(copies)
