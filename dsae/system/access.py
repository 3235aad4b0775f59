"""Who may read a file: keeping new files private, and giving them the permissions of those that they replace.

Windows has no such modes. There a new file gets the permissions of its folder.
"""

import os
import stat
from contextlib import suppress
from pathlib import Path

PRIVATE_FILE = 0o600
PRIVATE_FOLDER = 0o700
_OTHER_USERS = 0o077
_READ = 0o444
_READ_AND_WRITE = 0o666
_ACCESS_LIST = "system.posix_acl_access"
_HAS_MODES = os.name != "nt"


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
