"""Stands in for Numba's cache, which trusts damaged files, raises on a full disk, and watches one source file only."""

import contextlib
import pickle
import sys
from typing import Any

import llvmlite
import numba
from numba.core import compiler, serialize

from sysmodel import cache

_FILES_KEPT = 1000


class NumbaCache:
    """The cache of one function, with the methods that Numba calls. `key` must change whenever its code would."""

    cache_path = None

    def __init__(self, shelf: str, key: str) -> None:
        self._shelf = shelf
        self._key = f"{key} {sys.version} {numba.__version__} {llvmlite.__version__}"

    def _key_for(self, signature: Any, generator: Any) -> str:
        return f"{self._key} {signature} {generator.magic_tuple()}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Unlike Numba's, this does not refresh the context, which takes half a second that only compiling needs."""
        stored = cache.fetch(self._shelf, self._key_for(signature, context.codegen()))
        if stored is None:
            return None
        with contextlib.suppress(AttributeError, ImportError, TypeError):  # it names a class that has since changed
            stored_signature, parts = pickle.loads(stored)
            if stored_signature == signature:  # two types can print alike
                return compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not (compiled.lifted or compiled.library.has_dynamic_globals):
            content = serialize.dumps((signature, compiled._reduce()))
            cache.keep(self._shelf, self._key_for(signature, compiled.codegen), content, _FILES_KEPT)
