"""File locks that keep processes and threads apart. The system frees one when its process dies."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dsae.system.access import ForeignFileError, belongs_to_another
from dsae.system.interrupts import HeldInterrupts

_SECONDS_BEFORE_NOTICE = 1.0
# The runs of other users must be able to take a lock in a folder that they share.
_FOR_EVERYONE = 0o666


@contextmanager
def locked(path: Path, on_wait: Callable[[], None] | None) -> Iterator[None]:
    """Hold the lock file `path` for the block, and then remove it.

    If another holds it for long, `on_wait` is called once and the wait goes on. Without `on_wait`, a lock that is
    held raises `TimeoutError` at once.
    """
    from filelock import FileLock

    lock = FileLock(path, mode=_FOR_EVERYONE)
    try:
        lock.acquire(_SECONDS_BEFORE_NOTICE if on_wait else 0)
    except TimeoutError:
        if on_wait is None:
            raise
        on_wait()
        lock.acquire()
    except PermissionError as error:
        if belongs_to_another(path):
            raise ForeignFileError(error.errno, error.strerror, path) from error
        raise
    try:
        yield
    finally:
        with HeldInterrupts():
            # Only the holder may remove it. On Windows filelock does so itself.
            if os.name != "nt":
                with suppress(OSError):
                    path.unlink()
            lock.release()
