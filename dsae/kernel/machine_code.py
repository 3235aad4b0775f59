"""From LLVM's intermediate code to a function that can be called, by way of a cache."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from dsae.errors import InputError
from dsae.files import atomic, cache_folder
from dsae.kernel import processor

_DIGEST_BYTES = hashlib.sha256().digest_size
_NAME_LENGTH = 32
_OPTIMISATION = 2


@cache
def compile_module(text: str) -> Any:
    """An LLVM engine that holds the module's machine code, and lives as long as the process.

    The cached file is named by all that it is made from, so it cannot be stale.
    """
    triple = binding.get_process_triple()
    recipe = "\n".join([llvmlite.__version__, triple, processor.NAME, processor.FEATURES, text])
    path = cache_folder() / "kernels" / hashlib.sha256(recipe.encode()).hexdigest()[:_NAME_LENGTH]
    cached = _load(path)

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(triple)
    machine = target.create_target_machine(processor.NAME, processor.FEATURES, _OPTIMISATION, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(text), machine)
    engine.set_object_cache(lambda module, code: _store(path, code), lambda module: cached)
    engine.finalize_object()
    return engine


def _seal(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _load(path: Path) -> bytes | None:
    """Nothing for a file that is absent, damaged or renamed."""
    with suppress(OSError):
        stored = path.read_bytes()
        seal, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if seal == _seal(path, code):
            return code
    return None


def _store(path: Path, code: bytes) -> None:
    # A cache that cannot be written costs a fraction of a second, and nothing else.
    with suppress(InputError, OSError), atomic(path, overwrite=True) as temporary:
        temporary.write_bytes(_seal(path, code) + code)
