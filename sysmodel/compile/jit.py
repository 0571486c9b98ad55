"""Turns LLVM IR into machine code, keeping the result in memory and on disk."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from sysmodel.cache import cache_folder

_WORTH_CACHING = 20_000  # bytes of IR
_WORTH_OPTIMISING = 2_000_000  # bytes of IR; a longer text is compiled without optimisation
_DIGEST_BYTES = 32  # a cached file starts with the SHA-256 of the rest
_FILES_KEPT = 200


class Library(NamedTuple):
    """Function addresses, which stay valid while this object lives."""

    engine: Any
    addresses: tuple[int, ...]


def _machine(optimise: bool) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    features = llvm.get_host_cpu_features().flatten()
    return target.create_target_machine(llvm.get_host_cpu_name(), features, opt=2 if optimise else 0, jit=True)


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if hashlib.sha256(code).digest() == digest:
            return code
    return None


def _write(path: Path, code: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(hashlib.sha256(code).digest() + code)
        for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-_FILES_KEPT]:
            old.unlink()


@functools.lru_cache(maxsize=32)
def load(text: str, names: Sequence[str], optimise: bool = True) -> Library:
    with global_compiler_lock:
        machine = _machine(optimise and len(text) < _WORTH_OPTIMISING)
        folder = cache_folder() if len(text) > _WORTH_CACHING else None
        host = f"{llvmlite.__version__} {optimise} {machine.triple} {llvm.get_host_cpu_features().flatten()}"
        path = folder and folder / "models" / hashlib.sha256((host + text).encode()).hexdigest()
        code = _read(path) if path else None
        if code is None:
            module = llvm.parse_assembly(text)
            module.triple = machine.triple
            module.data_layout = str(machine.target_data)
            module.verify()
            code = machine.emit_object(module)
            if path:
                _write(path, code)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return Library(engine, tuple(engine.get_function_address(name) for name in names))
