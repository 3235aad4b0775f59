"""NumPy's `.npy` and `.npz`. Arrays of Python objects are never loaded, since that would unpickle them."""

import json
import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from dsae.io.image import Hints, beside
from dsae.io.lazy_arrays import RawArray, on_demand
from dsae.io.limits import check_archive, check_holds
from dsae.io.result import plain_arrays, to_provenance
from dsae.io.variables import from_variables, unnamed
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError


def npy_files(path: Path) -> list[Path | None]:
    """The file of the axis, or None."""
    return [beside(path, f"{path.stem}.wavenumbers.npy", "wavenumbers.npy")]


def read_npy(path: Path, hints: Hints) -> xr.DataArray:
    """The axis comes from `hints`, from NAME.wavenumbers.npy or wavenumbers.npy, or from a first row or column."""
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        offset = file.tell()
    if dtype.kind not in "fiu" or not shape:
        raise InputError(f"it holds {dtype} values, and pickled objects are never loaded: save an array of numbers")
    raw = RawArray.in_file(path, offset, dtype, shape[::-1] if fortran else shape)
    like = np.broadcast_to(dtype.type(), shape)
    variables = {"spectra": on_demand(partial(_fetch, raw, fortran), path, "spectra", like, [None] * len(shape), {})}
    if (axis := npy_files(path)[0]) and not (hints.axis_only and math.prod(shape) in shape):
        variables["wavenumbers"] = unnamed("wavenumbers", np.array(np.load(axis, mmap_mode="r")))
    return from_variables(variables, {}, hints, path.stat().st_size)


def _fetch(raw: RawArray, fortran: bool, _path: Path, _name: str, key: tuple[Any, ...]) -> Array:
    return raw[key[::-1]].T if fortran else raw[key]


def read_npz(path: Path, hints: Hints) -> xr.DataArray:
    check_archive(path)
    variables, pickled = {}, []
    with zipfile.ZipFile(path) as archive:
        for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                shape, _, dtype = _header(file)
                if dtype.hasobject:
                    pickled.append(name)
                    continue
                check_holds(f"its array {name}", math.prod(shape) * dtype.itemsize, member.file_size)
                file.seek(0)
                variables[name] = unnamed(name, np.lib.format.read_array(file, allow_pickle=False))
    if (hints.variable or "spectra") in pickled or (pickled and not variables):
        raise InputError(
            f"it holds pickled objects ({', '.join(pickled)}), which are never loaded: save arrays of numbers"
        )
    return from_variables(variables, {}, hints)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, Any]:
    version = np.lib.format.read_magic(file)
    return (np.lib.format.read_array_header_1_0 if version[0] == 1 else np.lib.format.read_array_header_2_0)(file)


def write_npz(result: xr.Dataset, path: Path) -> None:
    arrays: dict[str, Any] = {str(name): result.variables[name].values for name in result.data_vars}
    arrays["wavenumbers"] = result["wavenumber"].values
    arrays |= plain_arrays(result)
    arrays["provenance"] = json.dumps(to_provenance(result))
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                _write_array(file, np.asarray(values))


def _write_array(file: IO[bytes], values: Array) -> None:
    """NumPy would copy the values on their way into an archive, which takes longer than writing them."""
    if values.dtype.kind == "f" and values.size and values.flags.c_contiguous:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(values))
        file.write(values.reshape(-1).view(np.uint8).data)
    else:
        np.lib.format.write_array(file, values)
