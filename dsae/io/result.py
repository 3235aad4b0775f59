"""The parts of a result as writers need them: maps, labels, provenance and the format's version."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dsae.io.checksums import file_name
from dsae.io.image import POSITION_UNITS, position_units
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.labels import variable_attrs
from dsae.spectra.status import MAPS, Status
from dsae.version import __version__

# Background is NaN. In format 1 it was zero.
FORMAT_VERSION = 2


def map_names(result: xr.Dataset) -> list[str]:
    """The names of the variables that have one number per spectrum."""
    pixels = result.variables["spectra"].dims[:-1]
    return [str(name) for name in result.data_vars if result.variables[name].dims == pixels]


def label_arrays(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """The positions, names and other labels of the spectra."""
    return {str(name): label for name, label in result.coords.items() if label.dims and "wavenumber" not in label.dims}


def to_provenance(result: xr.Dataset) -> dict[str, Any]:
    """The attributes to store: text and numbers only, so that every format can hold them, and no folder's name."""
    attrs = {name: value.item() if isinstance(value, np.generic) else value for name, value in result.attrs.items()}
    plain = {name: value if type(value) in (int, float) else str(value) for name, value in attrs.items()}
    if units := position_units(result):
        plain[POSITION_UNITS] = units
    defaults = {"units": "absorbance", "dsae_version": __version__}
    return defaults | without_folders(plain) | {"dsae_format": FORMAT_VERSION}


def without_folders(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """A result's attributes with a file's name in place of each path, also in the record of an earlier correction."""
    names = {key: file_name(str(attrs[key])) for key in ("source", "made_from") if key in attrs}
    if earlier := parsed_provenance(attrs.get("corrected_by")):
        names["corrected_by"] = json.dumps(without_folders(earlier))
    return {**attrs, **names}


def parsed_provenance(text: Any) -> dict[str, Any]:
    """Parse the JSON that dsae stored. Return an empty dictionary for anything that another program stored."""
    return json.loads(text) if isinstance(text, str) and text.startswith('{"') else {}


def stored_attrs(result: xr.Dataset, name: str) -> dict[str, Any]:
    """What a file says of one variable: its unit, and for the maps of a result what they mean."""
    if name == "spectra":
        return {"units": to_provenance(result)["units"]}
    is_own = name == "wavenumber" or set(MAPS) <= set(result.data_vars)
    units = {key: value for key, value in result[name].attrs.items() if key == "units"}
    return units | variable_attrs(name) if is_own else units


def check_version(attrs: dict[str, Any]) -> dict[str, Any]:
    if int(attrs.get("dsae_format", 0)) > FORMAT_VERSION:
        raise InputError(
            f"it has result format {attrs['dsae_format']} and this dsae reads up to {FORMAT_VERSION}: upgrade dsae"
        )
    return attrs


def plain_arrays(result: xr.Dataset) -> dict[str, Array]:
    """Maps and labels by name, with text as text rather than as Python objects."""
    arrays = {name: result.variables[name].values for name in [*map_names(result), *label_arrays(result)]}
    return {name: values.astype(str) if values.dtype.kind in "OM" else values for name, values in arrays.items()}


def per_spectrum(result: xr.Dataset) -> dict[str, Array]:
    """One value per spectrum, x fastest, of each map and label. An image's positions are `map_x` and `map_y`."""
    shape, columns = result["spectra"].shape[:-1], plain_arrays(result)
    if len(shape) == 2:
        columns["x"], columns["y"] = np.meshgrid(result["x"].values, result["y"].values)
    front = {f"map_{name}": columns.pop(name) for name in "xy" if name in columns}
    named = {"name": columns.pop("name")} if "name" in columns else {}
    return {name: values.ravel() for name, values in (named | front | columns).items() if values.shape == shape}


def status_codes(words: Array) -> Array:
    """The numbers for a column of statuses in words, with NaN where one is missing. Other text stays as it is."""
    codes = {status.label: status.value for status in Status} | dict.fromkeys(("", "?", "nan"), np.nan)
    return np.array([codes[word] for word in words.tolist()]) if set(words.tolist()) <= codes.keys() else words
