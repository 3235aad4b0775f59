"""Short checksums that tell whether files have changed. Results and batch manifests store them, so none may change."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

_DIGITS = 16
_SAMPLE_BYTES = 1 << 16
_SPREAD_SAMPLES = 64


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
