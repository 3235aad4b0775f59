"""Keeping the names of folders out of the files that users share, since a folder may be named after a patient.

Where a path is needed again, it is stored masked: each folder's name is replaced by a digest. Someone who has the
folders can follow such a path. Anyone else can only test a name that they have guessed.
"""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from dsae.system.digests import short_digest

_MASK = re.compile(r"#[0-9a-f]{16}")
# The root, a drive, and the steps of a relative path.
_NAMELESS = re.compile(r"|[A-Za-z]:|\.\.?")


def file_name(path: str) -> str:
    """The last part of a path from any system."""
    return PureWindowsPath(path).name


def masked(path: str) -> str:
    """A path with forward slashes, with a digest in place of each folder's name. A masked path stays as it is."""
    *folders, name = path.split("/")
    return "/".join([*map(_mask, folders), name])


def unmasked(path: str, names: Iterable[str]) -> str:
    """A masked path, with those of its folders named again that are among `names`."""
    known = {_mask(name): name for name in names}
    return "/".join(known.get(part, part) for part in path.split("/"))


def followed(path: str, start: Path) -> Path:
    """Where a masked path leads from the folder `start`. A folder that is not on the disk keeps its digest."""
    root, slash, rest = path.partition("/")
    is_absolute = Path(root + slash).is_absolute()
    place = Path(root + slash) if is_absolute else start
    for part in (rest if is_absolute else path).split("/"):
        if _MASK.fullmatch(part):
            with suppress(OSError):
                part = unmasked(part, os.listdir(place))
        place /= part
    return place


def _mask(folder: str) -> str:
    if _NAMELESS.fullmatch(folder) or _MASK.fullmatch(folder):
        return folder
    # The prefix keeps the digest out of public tables of the digests of names. A name need not be valid Unicode.
    return "#" + short_digest(f"dsae folder {folder!a}")
