"""HDF5 and netCDF. What is written is both: netCDF-4 is HDF5 with named dimensions."""

import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.io.blocks import Blocks
from dsae.io.formats.ptir import is_ptir, read_ptir
from dsae.io.image import Hints
from dsae.io.lazy_arrays import as_text, on_demand, plain_attributes
from dsae.io.result import label_arrays, map_names, plain_arrays, stored_attrs, to_provenance
from dsae.io.variables import from_variables
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"
_REFERENCES = ("DIMENSION_LIST", "REFERENCE_LIST")


def read_hdf5(path: Path, hints: Hints) -> xr.DataArray:
    import h5py

    if _is_classic(path):
        with _open_classic(path) as dataset:
            variables = {
                str(name): on_demand(_fetch_classic, path, str(name), array, list(map(str, array.dims)), array.attrs)
                for name, array in dataset.variables.items()
            }
            attrs = _as_python(dataset.attrs)
        return from_variables(variables, attrs, hints, path.stat().st_size)

    with h5py.File(path, "r") as file:
        if is_ptir(file):
            return read_ptir(path, file, hints, lambda array: _variable(path, array.name, array))
        variables = {name: _variable(path, name, array) for name, array in _datasets(file).items()}
        attrs = _as_python(_attributes(file))
    sources = linked_files(path)
    for source in sources:
        if not source.is_file():
            raise InputError(f"its values are kept in {source.name}, which is missing: copy that too")
    return from_variables(variables, attrs, hints, sum(source.stat().st_size for source in {path, *sources}))


def linked_files(path: Path) -> list[Path]:
    """The files in which virtual and external arrays keep their values."""
    import h5py

    if _is_classic(path):
        return []
    names = []
    with h5py.File(path, "r") as file:
        for array in _datasets(file).values():
            names += [source.file_name for source in array.virtual_sources()] if array.is_virtual else []
            names += [name for name, *_ in array.external or ()]
    return [path.parent / name for name in dict.fromkeys(names) if name != "."]


def _datasets(file: Any) -> dict[str, Any]:
    import h5py

    found: dict[str, Any] = {}
    file.visititems(found.__setitem__)
    arrays = {name: item for name, item in found.items() if isinstance(item, h5py.Dataset) and item.shape is not None}
    return {name: item for name, item in arrays.items() if not as_text(item.attrs.get("NAME")).startswith(_NO_VARIABLE)}


def _attributes(item: Any) -> dict[str, Any]:
    attrs = {}
    for name in (name for name in item.attrs if name not in _REFERENCES and not name.startswith("_N")):
        # Attributes of types that NumPy lacks say nothing about the values.
        with suppress(OSError, TypeError):
            attrs[name] = item.attrs[name]
    return plain_attributes(attrs)


def _as_python(attrs: dict[str, Any]) -> dict[str, Any]:
    """A file's attributes as Python's own numbers and lists, as every other format gives them."""
    return {
        name: value.tolist() if isinstance(value, np.generic | np.ndarray) else value for name, value in attrs.items()
    }


def _variable(path: Path, name: str, array: Any) -> xr.Variable:
    """A dimension is named by the scale attached to it, or else by its label."""
    if array.is_scale and array.ndim == 1:
        dims = [name.rpartition("/")[2]]
    else:
        dims = [dim[0].name.rpartition("/")[2] if len(dim) else dim.label for dim in array.dims]
    attrs = _attributes(array)
    if array.dtype.kind in "fiu" and array.fillvalue and (array.dtype.kind == "f" or array.ndim > 1):
        attrs.setdefault("_FillValue", array.fillvalue)
    return on_demand(_fetch, path, name, array, list(dims), attrs)


def _fetch(path: Path, name: str, key: tuple[Any, ...]) -> Array:
    import h5py

    with h5py.File(path, "r") as file:
        return file[name][key]


def _is_classic(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == b"CDF"


def _open_classic(path: Path) -> xr.Dataset:
    options: dict[str, Any] = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta"), False)
    return xr.open_dataset(path.absolute(), engine="scipy", create_default_indexes=False, cache=False, **options)


def _fetch_classic(path: Path, name: str, key: tuple[Any, ...]) -> Array:
    with _open_classic(path) as dataset:
        return dataset.variables[name][key].values


def write_hdf5(result: xr.Dataset, blocks: Blocks, path: Path) -> None:
    import h5netcdf
    import h5py

    streamed = ["spectra", *map_names(result)]
    fixed = plain_arrays(result.drop_vars(streamed[1:])) | {"wavenumber": result["wavenumber"].values}
    with _Shielded(path, "w+") as stream, h5netcdf.File(stream, "w") as file:
        file.dimensions = dict(result["spectra"].sizes)
        file.attrs.update(to_provenance(result))
        for name, values in fixed.items():
            text = values.dtype.kind == "U"
            dtype = h5py.string_dtype() if text else values.dtype
            file.create_variable(name, result[name].dims, dtype, data=values.astype(object) if text else values)
        for name in streamed:
            file.create_variable(name, result[name].dims, result[name].dtype)
        if others := [name for name in label_arrays(result) if name not in result.dims]:
            file["spectra"].attrs["coordinates"] = " ".join(others)
        for name in (*fixed, *streamed):
            file[name].attrs.update(stored_attrs(result, name))
        for place, arrays in blocks(streamed):
            for name, values in arrays.items():
                file[name][place] = values
            stream.check()
    stream.check()


class _Shielded(io.FileIO):
    """A file that keeps its errors from HDF5, which crashes the process once a write has failed."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return size or 0

    def check(self) -> None:
        if self.error:
            raise self.error
