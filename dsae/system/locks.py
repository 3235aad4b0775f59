"""File locks that keep processes and threads apart. The system frees one when its process dies."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dsae.system.access import ForeignFileError, belongs_to_another
from dsae.system.interrupts import HeldInterrupts

_SECONDS_BEFORE_NOTICE = 1.0
# The runs of other users must be able to take a lock in a folder that they share.
_FOR_EVERYONE = 0o666
_NO_NATIVE_LOCKS = (errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextmanager
def locked(path: Path, on_wait: Callable[[], None] | None) -> Iterator[None]:
    """Hold the lock file `path` for the block, and then remove it.

    If another holds it for long, `on_wait` is called once and the wait goes on. Without `on_wait`, a lock that is
    held raises `TimeoutError` at once.
    """
    from filelock import FileLock, SoftFileLock

    lock: Any = FileLock(path, mode=_FOR_EVERYONE)
    try:
        _acquire(lock, on_wait)
    except OSError as error:
        if isinstance(error, PermissionError) and belongs_to_another(path):
            raise ForeignFileError(error.errno, error.strerror, path) from error
        if error.errno not in _NO_NATIVE_LOCKS:
            raise
        # Some network file systems have no locks. There the lock is the existence of a file.
        lock = SoftFileLock(f"{path}.soft")
        _acquire(lock, on_wait)
    try:
        yield
    finally:
        with HeldInterrupts():
            # Only the holder may remove it. On Windows filelock does so itself.
            if os.name != "nt":
                with suppress(OSError):
                    path.unlink()
            lock.release()


def _acquire(lock: Any, on_wait: Callable[[], None] | None) -> None:
    try:
        lock.acquire(_SECONDS_BEFORE_NOTICE if on_wait else 0)
    except TimeoutError:
        if on_wait is None:
            raise
        on_wait()
        lock.acquire()
