"""Turns LLVM IR into machine code, keeping the result in memory and on disk."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from sysmodel import cache

_WORTH_CACHING = 20_000  # bytes of IR
_WORTH_OPTIMISING = 2_000_000  # bytes of IR; a longer text is compiled without optimisation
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


@functools.lru_cache(maxsize=32)
def load(text: str, names: Sequence[str], optimise: bool = True) -> Library:
    with global_compiler_lock:
        machine = _machine(optimise and len(text) < _WORTH_OPTIMISING)
        cached = len(text) > _WORTH_CACHING
        host = f"{llvmlite.__version__} {optimise} {machine.triple} {llvm.get_host_cpu_features().flatten()}"
        code = cache.fetch("models", host + text) if cached else None
        if code is None:
            module = llvm.parse_assembly(text)
            module.triple = machine.triple
            module.data_layout = str(machine.target_data)
            module.verify()
            code = machine.emit_object(module)
            if cached:
                cache.keep("models", host + text, code, _FILES_KEPT)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return Library(engine, tuple(engine.get_function_address(name) for name in names))
