"""Lazy reading of HDF5, netCDF and Zarr arrays, and decoding their scale, offset and fill values."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from dsae.errors import InputError
from dsae.io.image import as_variable
from dsae.spectra.axis import Array
from dsae.system.process_state import ignoring

Fetch = Callable[[Path, str, tuple[Any, ...]], Array]
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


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
