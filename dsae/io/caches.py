"""Cache files with a checksum. A damaged copy is made again, since as machine code it would crash the process."""

import hashlib
import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dsae.io.files import atomic
from dsae.spectra.errors import InputError

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_NAME_LENGTH = 32


def cache_name(*ingredients: str | bytes) -> str:
    """A file name made from all that the content depends on, so that the file cannot be stale."""
    parts = (part.encode() if isinstance(part, str) else part for part in ingredients)
    return hashlib.sha256(b"\n".join(parts)).hexdigest()[:_NAME_LENGTH]


def load_cached(path: Path) -> bytes | None:
    """Nothing for a file that is absent, damaged or renamed."""
    with suppress(OSError):
        stored = path.read_bytes()
        content = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] == _checksum(path, content):
            return content
    return None


def store_cached(path: Path, content: bytes, private: bool = False) -> bool:
    """Whether it could be written. A cache that cannot costs time, and nothing else."""
    with suppress(InputError, OSError):
        with atomic(path, overwrite=True, private=private) as temporary:
            temporary.write_bytes(_checksum(path, content) + content)
        return True
    return False


def load_arrays(path: Path) -> dict[str, Any] | None:
    content = load_cached(path)
    return dict(np.load(io.BytesIO(content))) if content else None


def store_arrays(path: Path, arrays: dict[str, Any], private: bool = False) -> bool:
    content = io.BytesIO()
    np.savez(content, **arrays)
    return store_cached(path, content.getvalue(), private)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
