"""`dsae.read`: a file of any format as absorbance over wavenumbers in cm⁻¹."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dsae.io.checksums import Watch
from dsae.io.files import PathLike, user_path
from dsae.io.image import Hints, with_pixel_size
from dsae.io.lazy_arrays import short_cause
from dsae.io.recognise import SUFFIXES, detect_format, files_read
from dsae.io.result import FORMAT_VERSION
from dsae.io.units.decision import check_label, to_absorbance
from dsae.io.units.labels import AXIS_UNITS, PHOTOTHERMAL, UNITS
from dsae.io.wavenumbers import axis_to_give, to_wavenumbers
from dsae.migrations import with_nan_background
from dsae.spectra.axis import Array, check_resolution
from dsae.spectra.correction import INPUTS
from dsae.spectra.errors import InputError, setting
from dsae.spectra.labels import variable_attrs
from dsae.spectra.status import MAPS, Status
from dsae.spectra.threads import ignoring

__all__ = ["READ_WITH", "SUFFIXES", "read"]

READ_WITH = "read_with"
_RECORDED_OPTIONS = ("variable", "wavenumbers", "layout", "axis_units")


def read(
    path: PathLike,
    units: str | None = None,
    *,
    variable: str | None = None,
    wavenumbers: ArrayLike | PathLike | None = None,
    layout: str | None = None,
    axis_units: str | None = None,
    pixel_um: float | None = None,
) -> xr.DataArray:
    """Read a file of spectra as absorbance.

    An option that is given outranks what the file says, and is refused if the format has no use for it.

    Parameters
    ----------
    path : str or os.PathLike
        The file, or the folder of a Zarr store.
    units : str, optional
        What the file holds: absorbance, transmittance, reflectance, percent_transmittance or percent_reflectance.
        By default the file's unit field decides, or else its values. "absorbance" takes any file as it is stored.
    variable : str, optional
        The array, sheet, block or channel to take.
    wavenumbers : array_like or path, optional
        The axis, its first and last value, or a file that holds it.
    layout : {"rows", "columns"}, optional
        How the spectra of a table or a matrix lie.
    axis_units : {"cm-1", "um", "nm"}, optional
        The units of the axis.
    pixel_um : float, optional
        The size of an image's pixels in µm. Maps then have a scale bar, and objects an area.

    Returns
    -------
    xarray.DataArray
        (y, x, wavenumber) or (spectrum, wavenumber), with pixels and channels in the file's order. ENVI, Agilent
        mosaics, HDF5, Zarr and `.npy` are Dask arrays that read on demand. The maps of a dsae result are
        coordinates. The attributes `stored_units` and `units_reason` say what the file held and how that is known.
        `source` is the file's path, and a result's `made_from` names the file which was corrected.
        The background of a result is NaN, whichever release wrote it. Where the file states them, the attribute
        `technique` says how the sample was measured, and the attribute `units` of `x` and `y` gives their unit.

    Raises
    ------
    InputError
        If the file is damaged, leaves something open, or holds what cannot be corrected.
    """
    path = user_path(path)
    for name, value, choices in (
        ("units", units, UNITS),
        ("axis_units", axis_units, AXIS_UNITS),
        ("layout", layout, ("rows", "columns")),
    ):
        if value is not None and value not in choices:
            raise InputError(f"{name} is {value!r}: choose from {', '.join(choices)}")
    with _errors_naming(path):
        given = _given_axis(wavenumbers, axis_units)
        hints = Hints(None if variable is None else str(variable), given, layout, axis_units)
        watch = Watch(files_read(path))
        image = _with_record(_read(path, units, hints), hints)
        image = watch.over(image if pixel_um is None else with_pixel_size(image, pixel_um))
        axis_file = [user_path(wavenumbers)] if isinstance(wavenumbers, str | os.PathLike) else []
        image.encoding[INPUTS] = tuple(os.path.abspath(file) for file in (path, *axis_file))
        return image


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    """Whatever goes wrong within becomes an `InputError` that names the file."""
    try:
        # Damaged values overflow on the way to being refused.
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        message = " ".join(str(error).removeprefix(f"{path.absolute()}: ").splitlines())
        raise InputError(f"{path}: {message}") from error
    except PermissionError as error:
        raise InputError(
            f"{path}: there is no permission to read it: change that, or close the program that has it open"
        ) from error
    except Warning:
        # The caller has asked for warnings as errors, and the file is not to blame.
        raise
    except Exception as error:
        # Libraries meet a damaged file with every kind of exception.
        raise InputError(
            f"{path}: it is truncated, damaged or not a {path.suffix} file ({short_cause(error)}): export it again"
        ) from error


def _read(path: Path, units: str | None, hints: Hints) -> xr.DataArray:
    image = _as_stored(path, hints)
    if _is_result(image) and int(image.attrs.get("dsae_format", 0)) < FORMAT_VERSION:
        image.attrs.setdefault("units", "absorbance")
        image = with_nan_background(image, image.coords.get("status"))
    check_label(image, units)
    image = to_wavenumbers(image, hints)
    if units is None and "dsae_format" not in image.attrs:
        if _is_result(image) and Status.OK not in image["status"].values:
            # Failed fits can look like anything, and say nothing of the units.
            return image.assign_attrs(stored_units="absorbance", units_reason="written by dsae")
        if image.attrs.get("units") != PHOTOTHERMAL:
            check_resolution(image["wavenumber"].values)
    return to_absorbance(image, units)


def _with_record(image: xr.DataArray, hints: Hints) -> xr.DataArray:
    """With the attributes of its coordinates. Raw spectra record their options, so that an analysis can read them."""
    is_result = set(MAPS) <= set(image.coords)
    for name in ("wavenumber", *(MAPS if is_result else ())):
        image.coords.variables[name].attrs = variable_attrs(name)
    if not is_result:
        given = {key: np.asarray(getattr(hints, key)).tolist() for key in _RECORDED_OPTIONS}
        image.attrs.pop(READ_WITH, None)
        if options := {key: value for key, value in given.items() if value is not None}:
            image.attrs[READ_WITH] = json.dumps(options)
    return image


def _as_stored(path: Path, hints: Hints) -> xr.DataArray:
    if not path.exists():
        raise InputError("there is no such file: check the path")
    if path.is_file() and not path.stat().st_size:
        raise InputError("it is empty: export or copy it again")
    kind = detect_format(path)
    for option in ("variable", "layout"):
        if getattr(hints, option) is not None and option not in kind.options:
            raise InputError(f"it is {kind.name}, for which {setting(option)} has no meaning: leave it out")
    image = kind.reader(path, hints)
    if "dsae_format" in image.attrs and "source" in image.attrs:
        image.attrs.setdefault("made_from", image.attrs["source"])
    image.attrs["source"] = str(path)
    return image


def _is_result(image: xr.DataArray) -> bool:
    """Whether a correction made it. A table has no attributes, and is known by its columns."""
    return "status_codes" in image.attrs or set(MAPS) <= set(image.coords)


def _given_axis(wavenumbers: ArrayLike | PathLike | None, axis_units: str | None) -> Array | None:
    if isinstance(wavenumbers, str | os.PathLike):
        return _axis_in(user_path(wavenumbers), axis_units)
    try:
        return None if wavenumbers is None else np.array(wavenumbers, float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError("wavenumbers= is neither numbers nor a file: give the axis, or [first,last]") from error


def _axis_in(path: Path, axis_units: str | None) -> Array:
    """An axis that is saved alone, or else that of a file of spectra."""
    with _errors_naming(path), ignoring():
        return axis_to_give(_as_stored(path, Hints(axis_units=axis_units, axis_only=True)), axis_units)
