"""Replacing files safely: permissions, locks, atomic renaming with rollback, and cleaning up after a killed run.

The hidden files that belong to an output share a stem, and only the holder of `STEM.lock` touches them:

    STEM.TOKEN.partial    a file or folder that is being written or removed
    STEM.undo/old/NAME    an earlier file that has been moved out of the way
    STEM.undo/new/NAME    an empty mark: the file of this name is a new one

The system frees a lock when its process dies. On Windows, a new file gets the permissions of its folder.
"""

import errno
import hashlib
import os
import re
import secrets
import shutil
import stat
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from dsae.io.interrupts import HeldInterrupts

PRIVATE_FILE = 0o600
PRIVATE_FOLDER = 0o700
_OTHER_USERS = 0o077
_READ = 0o444
_READ_AND_WRITE = 0o666
_ACCESS_LIST = "system.posix_acl_access"
_HAS_MODES = os.name != "nt"

_SECONDS_BEFORE_NOTICE = 1.0
# The runs of other users must be able to take a lock in a folder that they share.
_FOR_EVERYONE = 0o666


_KEPT_CHARACTERS = 40
_TOKEN_BYTES = 4
# Releases before the locks wrote `.NAME.TOKEN.partial`, which this matches too.
_HIDDEN = re.compile(r"(\..{1,40}?\.[0-9a-f]{8})\.(?:lock|undo|(?:[0-9a-f]{8}\.)?partial)", re.DOTALL)
# On Windows, a virus scanner or an indexer holds a new file for a moment.
_ATTEMPTS = 5
_SECONDS_BETWEEN_ATTEMPTS = 0.1


class ForeignFileError(PermissionError):
    """The hidden file `filename` is in the way, and belongs to another user."""


def make_private_folder(folder: Path) -> None:
    """Make the folder, or shut other users out of the one that is there."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    folder.mkdir(PRIVATE_FOLDER if _HAS_MODES else 0o777, exist_ok=True)
    # Some disks, such as USB sticks, have no modes.
    with suppress(OSError):
        folder.chmod(stat.S_IMODE(folder.stat().st_mode) & ~_OTHER_USERS)


def start_private(path: Path, is_folder: bool) -> None:
    """Make an empty file or folder that only its owner can open. Writing into it leaves it so."""
    if not _HAS_MODES:
        return
    if is_folder:
        path.mkdir(PRIVATE_FOLDER)
    else:
        path.touch(PRIVATE_FILE, exist_ok=False)


def copy_access(earlier: Path, new: Path) -> None:
    """Give `new` the mode, the group and the access list of `earlier`. A folder's files follow one of the earlier's."""
    if not _HAS_MODES:
        return
    if new.is_dir():
        earlier_file = next(filter(Path.is_file, earlier.glob("*")), earlier)
        for entry in new.rglob("*"):
            _copy_own_access(earlier if entry.is_dir() else earlier_file, entry)
    _copy_own_access(earlier, new)


def _copy_own_access(earlier: Path, new: Path) -> None:
    before = earlier.stat()
    mode = stat.S_IMODE(before.st_mode)
    if new.is_dir():
        # Its owner must be able to move and remove it. Whoever could read an earlier file may enter it.
        mode |= PRIVATE_FOLDER | (0 if earlier.is_dir() else (mode & _READ) >> 2)
    else:
        mode &= _READ_AND_WRITE
    try:
        if new.stat().st_gid != before.st_gid:
            os.chown(new, -1, before.st_gid)
    except OSError:
        # What the earlier group was allowed must not go to another.
        mode &= ~stat.S_IRWXG
    # Only Linux has these lists, and most files have none.
    with suppress(OSError, AttributeError):
        os.setxattr(new, _ACCESS_LIST, os.getxattr(earlier, _ACCESS_LIST))
    with suppress(OSError):
        new.chmod(mode)


def belongs_to_another(path: Path) -> bool:
    return _HAS_MODES and os.path.lexists(path) and path.lstat().st_uid != os.geteuid()


def is_kept_for_another(path: Path) -> bool:
    """Whether it is another user's, in a sticky folder such as /tmp, where each may remove only their own files."""
    return belongs_to_another(path) and bool(path.parent.stat().st_mode & stat.S_ISVTX)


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


class InUseError(OSError):
    """The system refused to move the file `filename`, as Windows does while a program has it open."""


def lock_path(path: Path) -> Path:
    return path.with_name(f"{_stem(path.name)}.lock")


def temporary_for(path: Path) -> Path:
    return _temporary(lock_path(path))


def replace_all(temporaries: Sequence[Path], paths: Sequence[Path]) -> None:
    """Rename each temporary to its path. Where a temporary was not written, an earlier file at its path is removed.

    The first path is the one by which the set is opened. It is absent from the first change until the last, and no
    earlier file ever lies beside a new one. The caller holds its lock.
    """
    first = paths[0]
    if len(paths) == 1 and not first.is_dir() and not (temporaries[0].is_dir() and os.path.lexists(first)):
        _move(temporaries[0], first, blamed=first)
        return
    undo = lock_path(first).with_suffix(".undo")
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
    lock = lock_path(path)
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
        _clean_up_if_free(lock_path(path))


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
