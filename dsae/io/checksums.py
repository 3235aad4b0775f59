"""Checksums that tell whether files have changed, and that mask the names of folders in what users share.

Results and batch manifests store these checksums, so the way to compute them must not change.

A folder may be named after a patient, so no shared file names one.
Where a path is needed again, it is stored masked: each folder's name is replaced by a digest. Someone who has the
folders can follow such a path. Anyone else can only test a name that they have guessed.
"""

import hashlib
import math
import os
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import xarray as xr

from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

_DIGITS = 16
_SAMPLE_BYTES = 1 << 16
_SPREAD_SAMPLES = 64


_MASK = re.compile(r"#[0-9a-f]{16}")
# The root, a drive, and the steps of a relative path.
_NAMELESS = re.compile(r"|[A-Za-z]:|\.\.?")


# The key, in the `encoding` of spectra that are read on demand, of the `Watch` on their files.
WATCH = "dsae_watch"
# A store may have many thousands of files. Each chunk looks at this many, and the writer at all.
_MOST_FILES_PER_CHUNK = 64


def short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]


def metadata_checksum(files: Sequence[Path]) -> str:
    """A checksum of the files' sizes and dates. It differs after any change, but also after a copy or a move."""
    states = [file.stat() for file in files if not file.is_dir()]
    return short_digest(str([(state.st_size, state.st_mtime_ns, state.st_ctime_ns, state.st_ino) for state in states]))


def content_checksum(files: Sequence[Path]) -> str:
    """A checksum of every byte, which is the same wherever the files lie and whatever their dates."""
    digests = []
    for file in files:
        if not file.is_dir():
            with file.open("rb") as stream:
                digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return short_digest(" ".join(digests))


def sampled_checksum(files: Sequence[Path]) -> str:
    """A checksum of the size, start, middle and end of each file, which is enough to tell two results apart."""
    return _checksum_samples(filter(Path.is_file, files), lambda size: (0, size // 2, max(0, size - _SAMPLE_BYTES)))


def strided_checksum(file: Path) -> str:
    """A checksum of every byte of a file of up to 4 MB, and of 4 MB spread evenly over a larger one."""
    return _checksum_samples([file], lambda size: range(0, size, max(_SAMPLE_BYTES, size // _SPREAD_SAMPLES)))


def _checksum_samples(files: Iterable[Path], starts: Callable[[int], Iterable[int]]) -> str:
    digest = hashlib.sha256()
    for file in files:
        size = file.stat().st_size
        digest.update(str(size).encode())
        with file.open("rb") as stream:
            for start in starts(size):
                stream.seek(start)
                digest.update(stream.read(_SAMPLE_BYTES))
    return digest.hexdigest()[:_DIGITS]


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


class Watch:
    """The state of a data set's files at one moment. The first file is the one that messages name."""

    def __init__(self, files: Sequence[Path]) -> None:
        self._files = [file.absolute() for file in files]
        self._host = platform.node()
        self.stamp = self._stamp_now()

    def check(self) -> None:
        """Raise if any has been changed, replaced or removed since."""
        # Dates and file numbers may differ on another machine of a cluster.
        if platform.node() == self._host and self._stamp_now() != self.stamp:
            raise InputError(
                f"{self._files[0]}: it, or a file of its set, changed while it was being read: "
                "wait until it is complete, and read it again"
            )

    def over(self, image: xr.DataArray) -> xr.DataArray:
        """The image, checked now and, if it is read on demand, after the reading of each chunk."""
        sample = Watch(self._files[:: math.ceil(len(self._files) / _MOST_FILES_PER_CHUNK)])
        self.check()
        if image.chunks:
            meta = np.empty((0,) * image.ndim, image.dtype)
            image.data = image.data.map_blocks(partial(_checked, sample), meta=meta)
            image.encoding[WATCH] = self
        return image

    def _stamp_now(self) -> str:
        try:
            return metadata_checksum(self._files)
        except OSError:
            return ""


def check_unchanged(spectra: Any) -> None:
    """Raise if spectra that are read on demand come from files that have changed since they were opened."""
    if spectra.chunks and WATCH in spectra.encoding:
        spectra.encoding[WATCH].check()


def _checked(watch: Watch, block: Array) -> Array:
    watch.check()
    return block
