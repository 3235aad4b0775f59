"""Lazy reading of an uncompressed binary array, one chunk at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsae.errors import InputError
from dsae.io.limits import check_holds
from dsae.spectra.axis import Array


@dataclass(frozen=True)
class RawArray:
    """An array in C order that starts at byte `offset` of a file. `stored` is its type there."""

    path: Path
    offset: int
    stored: np.dtype
    shape: tuple[int, ...]

    @classmethod
    def in_file(cls, path: Path, offset: int, stored: Any, shape: tuple[int, ...]) -> "RawArray":
        """Refuses a file that is too short for it."""
        if min(shape) < 1 or offset < 0:
            raise InputError(f"its header gives the size {shape} at byte {offset}, which cannot be: mend the header")
        check_holds(path.name, offset + math.prod(shape) * np.dtype(stored).itemsize, path.stat().st_size)
        return cls(path.resolve(), offset, np.dtype(stored), shape)

    @property
    def dtype(self) -> np.dtype:
        return self.stored.newbyteorder("=")

    def in_chunks(self, chunks: tuple[int, ...]) -> Any:
        """As a Dask array."""
        from dask import array as da
        from dask import base

        return da.map_blocks(
            self._chunk,
            chunks=da.core.normalize_chunks(chunks, self.shape),
            meta=np.empty((0,) * len(self.shape), self.dtype),
            name=f"read-{base.tokenize(repr(self), self.path.stat().st_mtime_ns, chunks)}",
        )

    def __getitem__(self, key: Sequence[int | slice]) -> Array:
        """`key` has a number or a rising slice for each dimension."""
        wanted = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        limits = [(at.start, max(at.start, at.stop)) if isinstance(at, range) else (at, at + 1) for at in wanted]
        return self._box(limits)[tuple(slice(None, None, at.step) if isinstance(at, range) else 0 for at in wanted)]

    def _chunk(self, block_info: Any = None) -> Array:
        return self._box(block_info[None]["array-location"])

    def _box(self, limits: Sequence[tuple[int, int]]) -> Array:
        """Plain reads, since the pages of a memory map would count against the process until it was closed."""
        box = np.empty([stop - start for start, stop in limits], self.stored)
        if not box.size:
            return box.astype(self.dtype)
        # From the last dimension that is cut, the values lie in one run.
        cut = max((i for i, size in enumerate(self.shape) if box.shape[i] < size), default=0)
        firsts = [np.arange(start, stop if i < cut else start + 1) for i, (start, stop) in enumerate(limits)]
        starts = self.offset + box.itemsize * np.ravel_multi_index(np.ix_(*firsts), self.shape).ravel()
        name = f"a chunk of {self.path.name}"
        with self.path.open("rb") as file:
            for start, run in zip(starts.tolist(), box.reshape(len(starts), -1).view(np.uint8), strict=True):
                file.seek(start)
                check_holds(name, len(run), file.readinto(run.data))
        return box.astype(self.dtype, copy=False)
