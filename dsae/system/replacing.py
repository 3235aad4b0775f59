"""Atomic renaming of a set of files, with rollback, and cleaning up after a run that was killed.

The hidden files that belong to an output share a stem, and only the holder of `STEM.lock` touches them:

    STEM.TOKEN.partial    a file or folder that is being written or removed
    STEM.undo/old/NAME    an earlier file that has been moved out of the way
    STEM.undo/new/NAME    an empty mark: the file of this name is a new one
"""

import errno
import hashlib
import os
import re
import secrets
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dsae.system.access import ForeignFileError, is_kept_for_another
from dsae.system.interrupts import HeldInterrupts
from dsae.system.locks import locked

_KEPT_CHARACTERS = 40
_TOKEN_BYTES = 4
# Releases before the locks wrote `.NAME.TOKEN.partial`, which this matches too.
_HIDDEN = re.compile(r"(\..{1,40}?\.[0-9a-f]{8})\.(?:lock|undo|(?:[0-9a-f]{8}\.)?partial)", re.DOTALL)
# On Windows, a virus scanner or an indexer holds a new file for a moment.
_ATTEMPTS = 5
_SECONDS_BETWEEN_ATTEMPTS = 0.1


class InUseError(OSError):
    """The system refused to move the file `filename`, as Windows does while a program has it open."""


def lock_of(path: Path) -> Path:
    return path.with_name(f"{_stem(path.name)}.lock")


def temporary_for(path: Path) -> Path:
    return _temporary(lock_of(path))


def replace_all(temporaries: Sequence[Path], paths: Sequence[Path]) -> None:
    """Rename each temporary to its path. Where a temporary was not written, an earlier file at its path is removed.

    The first path is the one by which the set is opened. It is absent from the first change until the last, and no
    earlier file ever lies beside a new one. The caller holds its lock.
    """
    first = paths[0]
    if len(paths) == 1 and not first.is_dir() and not (temporaries[0].is_dir() and os.path.lexists(first)):
        _move(temporaries[0], first, blamed=first)
        return
    undo = lock_of(first).with_suffix(".undo")
    try:
        (undo / "old").mkdir(parents=True)
        (undo / "new").mkdir()
        for path in filter(os.path.lexists, paths):
            _move(path, undo / "old" / path.name, blamed=path)
        for temporary, path in reversed(list(zip(temporaries, paths, strict=True))):
            if temporary.exists():
                (undo / "new" / path.name).touch()
                _move(temporary, path, blamed=path)
    finally:
        # If this fails, the next run tries again.
        with suppress(OSError):
            _settle(undo)


def has_leftovers(path: Path) -> bool:
    """Whether a run is writing `path`, or was killed while it did."""
    lock = lock_of(path)
    return os.path.lexists(lock) or os.path.lexists(lock.with_suffix(".undo"))


def clean_up(lock: Path) -> None:
    """Put back what a killed run had moved, and remove what it had begun. The caller holds `lock`."""
    with HeldInterrupts():
        _settle(lock.with_suffix(".undo"))
    for name in os.listdir(lock.parent):
        if name.startswith(f"{lock.stem}.") and name.endswith(".partial"):
            remove(lock.with_name(name))


def clean_up_output(path: Path) -> None:
    """Clean up after a killed run that wrote `path`. A run that is still writing it is left alone."""
    if has_leftovers(path):
        _clean_up_if_free(lock_of(path))


def clean_up_folder(folder: Path) -> None:
    """Clean up after every killed run that wrote into `folder`."""
    stems = {match[1] for match in map(_HIDDEN.fullmatch, os.listdir(folder)) if match}
    for stem in stems:
        _clean_up_if_free(folder / f"{stem}.lock")


def remove(path: Path) -> None:
    if os.path.isdir(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def _stem(name: str) -> str:
    # Some disks ignore the case of letters.
    digest = hashlib.sha256(os.fsencode(name.casefold())).digest()
    return f".{name[:_KEPT_CHARACTERS]}.{digest[:_TOKEN_BYTES].hex()}"


def _temporary(hidden: Path) -> Path:
    return hidden.with_suffix(f".{secrets.token_hex(_TOKEN_BYTES)}.partial")


def _clean_up_if_free(lock: Path) -> None:
    # The lock may be held, or the folder read-only.
    with suppress(OSError), locked(lock, on_wait=None):
        clean_up(lock)


def _settle(undo: Path) -> None:
    """Bring back the earlier set, unless the new one is complete."""
    if not undo.is_dir():
        return
    if is_kept_for_another(undo):
        # Obeying it would let that user remove and replace our files.
        raise ForeignFileError(errno.EPERM, os.strerror(errno.EPERM), undo)
    folder = undo.parent
    earlier = list(undo.glob("old/*"))
    marks = list(undo.glob("new/*"))

    def is_first(entry: Path) -> bool:
        return _stem(entry.name).casefold() == undo.stem.casefold()

    is_complete = any(os.path.lexists(folder / entry.name) for entry in filter(is_first, earlier + marks))
    if not is_complete:
        for mark in marks:
            (folder / mark.name).unlink(missing_ok=True)
            mark.unlink()
        for entry in sorted(earlier, key=is_first):
            _move(entry, folder / entry.name, blamed=folder / entry.name)
    # Renamed first, so that a set that is half removed is never brought back.
    remove(undo.rename(_temporary(undo)))


def _move(source: Path, target: Path, blamed: Path) -> None:
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if attempt == _ATTEMPTS:
                raise InUseError(error.errno, error.strerror, blamed) from error
            time.sleep(_SECONDS_BETWEEN_ATTEMPTS)
