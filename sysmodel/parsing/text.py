"""Reads text files as people save them."""

import codecs
import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from sysmodel import limits
from sysmodel.errors import Location, ModelError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


_record: ContextVar[dict[str, str] | None] = ContextVar("record", default=None)


@contextlib.contextmanager
def recording() -> Iterator[dict[str, str]]:
    """Collect the text of every file that is read meanwhile, by its name."""
    files: dict[str, str] = {}
    token = _record.set(files)
    try:
        yield files
    finally:
        _record.reset(token)


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    sample = data[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252", "latin-1"]


def read_bytes(path: Path) -> bytes:
    where = Location(str(path))
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}", where) from None
    if len(data) > limits.FILE_BYTES:
        raise ModelError(f"the file is larger than {limits.FILE_BYTES // 2**20} MB", where)
    return data


def read_text(path: Path) -> str:
    """The file's text, with line ends as \\n. Bytes that are not Unicode are read as Windows-1252."""
    data = read_bytes(path)
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding).rstrip("\x1a\0")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
            if (files := _record.get()) is not None:
                files[str(path)] = text
            return text
    raise ModelError("this is not a text file", Location(str(path)))


def sibling(model: Path, name: str, where: Location) -> Path:
    """A file that a model names. It must lie in the model's own folder."""
    folder = model.parent.resolve()
    if "\0" in name or (folder / name).resolve().parent != folder:
        raise ModelError(f"{name} is not in the model's own folder", where)
    if not (folder / name).is_file():
        raise ModelError(f"cannot find {name} beside the model", where)
    return model.parent / name
