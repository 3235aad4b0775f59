"""Zarr stores, laid out as xarray lays them out."""

import base64
import math
import struct
import warnings
from pathlib import Path
from typing import Any, Final

import numpy as np
import xarray as xr

from dsae.io.blocks import Blocks, block_shape
from dsae.io.image import Hints
from dsae.io.lazy_arrays import on_demand
from dsae.io.limits import check_unpacks
from dsae.io.result import label_arrays, map_names, plain_arrays, stored_attrs, to_provenance
from dsae.io.variables import from_variables, unnamed
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.status import MAPS, Status

# Results have this version, whatever default the user has given to the library.
_ZARR_FORMAT: Final = 3


def read_zarr(path: Path, hints: Hints) -> xr.DataArray:
    import zarr

    root = zarr.open(path.resolve(), mode="r")
    members = {"": root} if isinstance(root, zarr.Array) else dict(root.members(max_depth=None))
    stored_bytes = sum(entry.stat().st_size for entry in path.rglob("*") if entry.is_file())
    is_result = "dsae_format" in root.attrs and set(MAPS) <= members.keys()
    variables = {}
    for name, array in members.items():
        if not isinstance(array, zarr.Array):
            continue
        if "pickle" in repr([array.filters, array.compressors, array.serializer]).lower():
            raise InputError(f"its array {name} is pickled, and pickles are never loaded: save arrays of numbers")
        check_unpacks(math.prod(array.chunks) * array.dtype.itemsize, stored_bytes)
        dims: Any = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
        # The fill value of a result's status is a status like any other, and no mark of a missing one.
        attrs = dict(array.attrs) if is_result and name == "status" else _attributes(array)
        variable = on_demand(_fetch, path, name, array, list(dims or [None] * array.ndim), attrs)
        variables[name or "spectra"] = variable
    for name in ("wavenumbers", "wavenumber"):
        if isinstance(axis := root.attrs.get(name), list):
            variables[name] = unnamed(name, np.array(axis))
    image = from_variables(variables, dict(root.attrs), hints, stored_bytes)
    if is_result and "status" in image.coords and _has_every_chunk_written(root):
        return _with_lost_pixels_invalid(image, path, root)
    return image


def _has_every_chunk_written(root: Any) -> bool:
    """True for a store as any release of dsae wrote it.

    A copy that xarray or zarr has made leaves out each chunk that holds only the fill value. xarray adds an attribute
    to it, and zarr compresses it.
    """
    spectra = root["spectra"]
    return "_FillValue" not in spectra.attrs and not spectra.compressors


def _with_lost_pixels_invalid(image: xr.DataArray, path: Path, root: Any) -> xr.DataArray:
    """A result that was copied only in part. A pixel that lacks its spectrum or any of its maps is invalid and NaN."""
    is_lost = np.zeros(root["status"].shape, bool)
    for name in ("spectra", *MAPS):
        array = root[name]
        for index in np.ndindex(array.cdata_shape):
            if not (path / name / array.metadata.encode_chunk_key(index)).is_file():
                sides = zip(index[: is_lost.ndim], array.chunks, strict=False)
                is_lost[tuple(slice(i * size, (i + 1) * size) for i, size in sides)] = True
    if not is_lost.any():
        return image
    message = f"{path}: files of {is_lost.sum()} of its spectra are missing, so those are invalid: copy it again"
    warnings.warn(message, InputWarning, stacklevel=2)
    is_whole = xr.Variable(image.dims[:-1], ~is_lost)
    status = image["status"].variable.where(is_whole, np.uint8(Status.INVALID))
    return image.where(is_whole).assign_coords(status=status)


def _fetch(path: Path, name: str, key: tuple[Any, ...]) -> Array:
    import zarr

    return np.asarray(zarr.open_array(path.resolve(), path=name, mode="r")[key])


def _attributes(array: Any) -> dict[str, Any]:
    """With the mark of a missing value as a number. xarray keeps it as the array's own fill value in Zarr 2."""
    attrs = dict(array.attrs)
    if array.dtype.kind not in "fiu":
        return attrs
    mark = attrs.get("_FillValue")
    if isinstance(mark, str):
        is_word = mark.lower().lstrip("-") in ("nan", "inf", "infinity")
        attrs["_FillValue"] = float(mark) if is_word else struct.unpack("<d", base64.b64decode(mark))[0]
    # Zero is the fill value of any array that names none, and then marks nothing.
    packed_by_xarray = "_ARRAY_DIMENSIONS" in attrs and "add_offset" in attrs
    if mark is None and array.fill_value is not None and (array.fill_value != 0 or packed_by_xarray):
        attrs["_FillValue"] = array.fill_value
    return attrs


def write_zarr(result: xr.Dataset, blocks: Blocks, path: Path) -> None:
    import zarr

    root = zarr.create_group(path, attributes=to_provenance(result), zarr_format=_ZARR_FORMAT)
    streamed = ["spectra", *(name for name in map_names(result) if result[name].dtype.kind in "fiub")]

    def create(name: str, dtype: Any, chunks: Any = "auto", **attributes: str) -> Any:
        # Noisy floats hardly compress.
        return root.create_array(
            name,
            shape=result[name].shape,
            dtype=dtype,
            chunks=chunks,
            compressors=None,
            fill_value=_fill_value(name, dtype, result),
            dimension_names=[str(dim) for dim in result[name].dims],
            attributes=stored_attrs(result, name) | attributes,
            config={"write_empty_chunks": True},
        )

    for name, values in plain_arrays(result.drop_vars(streamed[1:])).items():
        create(name, str if values.dtype.kind == "U" else values.dtype)[...] = values
    create("wavenumber", float)[...] = result["wavenumber"].values
    others = " ".join(name for name in label_arrays(result) if name not in result.dims)
    notes = {"coordinates": others} if others else {}
    shape = block_shape(result["spectra"])
    stored = {}
    for name in streamed:
        chunks = (*shape, *result[name].shape[len(shape) :])
        stored[name] = create(name, result[name].dtype.newbyteorder("="), chunks, **notes)
    for place, arrays in blocks(streamed):
        for name, values in arrays.items():
            stored[name][place] = values


def _fill_value(name: str, dtype: Any, result: xr.Dataset) -> float | None:
    """What any program reads where a chunk has gone missing. A zero would be a plausible value, or the status ok."""
    if np.dtype(dtype).kind == "f":
        return np.nan
    return Status.INVALID.value if name == "status" and set(MAPS) <= set(result.data_vars) else None
