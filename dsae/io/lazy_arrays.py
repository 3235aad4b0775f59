"""Reading binary, HDF5, netCDF and Zarr arrays a chunk at a time, and decoding their scale, offset and fill values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from dsae.io.image import as_variable
from dsae.io.limits import check_holds
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.threads import ignoring

Fetch = Callable[[Path, str, tuple[Any, ...]], Array]
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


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


class _Reopened(BackendArray):
    """Holds no open file between reads, since Windows can neither move nor delete one."""

    def __init__(self, fetch: Fetch, path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.fetch = fetch
        self.path = path.absolute()
        self.name = name
        self.shape = shape
        self.dtype = dtype
        self.changed = path.stat().st_mtime_ns  # keeps Dask from taking a rewritten file for the same array

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        try:
            return np.asarray(self.fetch(self.path, self.name, key)).astype(self.dtype, copy=False)
        except Exception as error:
            raise InputError(
                f"{self.path}: part of its array {self.name} is truncated or damaged "
                f"({short_cause(error)}): copy it again"
            ) from error


def short_cause(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:120]


def on_demand(fetch: Fetch, path: Path, name: str, array: Any, dims: list[str | None], attrs: Any) -> xr.Variable:
    """An unread variable like `array`, whose values `fetch` gives. A dimension with no name is None."""
    dtype = array.dtype.newbyteorder("=") if array.dtype.kind in "fiub" else np.dtype(object)
    names = [dim if dim and dims.count(dim) == 1 else f"{name}:{i}" for i, dim in enumerate(dims)]
    values = indexing.LazilyIndexedArray(_Reopened(fetch, path, name, tuple(array.shape), dtype))
    return xr.Variable(names, values, plain_attributes(attrs), {"chunks": getattr(array, "chunks", None)})


def plain_attributes(attrs: Any) -> dict[str, Any]:
    """Text as text, and an array of one value as that value."""
    plain = {}
    for name, value in attrs.items():
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.flat[0]
        plain[name] = as_text(value) if isinstance(value, bytes) else value
    return plain


def as_text(value: Any) -> str:
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("cp1252", "replace")


def unpacked(variable: xr.Variable) -> xr.Variable:
    """Scaled, and NaN where the file marks a value as missing or out of range, by the CF conventions."""
    if variable.dtype.kind not in "fiu":
        return variable
    attrs = variable.attrs
    packing = {name: attrs[name] for name in _PACKING if name in attrs}
    values = variable
    if packing:
        with ignoring(xr.SerializationWarning):
            values = xr.decode_cf(xr.Dataset({"values": (variable.dims, variable.data, packing)}))["values"].variable
    limits = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    for limit, is_valid in zip(limits, (np.greater_equal, np.less_equal), strict=True):
        if limit is not None:
            # Limits are in stored units, unless they have the type of the unpacked values.
            in_unpacked = variable.dtype.kind in "iu" and np.asarray(limit).dtype.kind == "f"
            values = values.where(is_valid(values if in_unpacked else variable, limit))
    return as_variable(variable.dims, values.data, attrs)
