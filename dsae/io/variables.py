"""Finding the spectra and their wavenumber axis among the named arrays of a `.npz`, `.mat`, HDF5 or Zarr file."""

import math
import re
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from dsae.io.image import POSITION_UNITS, Hints, as_variable, bare_axis, labelled, pixel_chunks, placed
from dsae.io.lazy_arrays import as_text, unpacked
from dsae.io.limits import MAX_CHANNELS, STREAMED, check_channels, check_memory, check_unpacks
from dsae.io.result import check_version, parsed_provenance
from dsae.io.tables.grid import LOWEST_WAVENUMBER, CellGrid, is_count, is_ordered
from dsae.io.tables.layout import from_grid, has_axis
from dsae.io.tables.roles import CONDITION, NAMING, names_axis, repeats_axis
from dsae.io.tables.wide import heading_number
from dsae.io.units.labels import (
    TECHNIQUE_FIELD,
    axis_units_named,
    axis_units_stated,
    length_units_named,
    technique_headed,
    technique_named,
    units_headed,
    units_named,
)
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning, setting

AXES = (
    "wavenumbers",
    "wavenumber",
    "wn",
    "wns",
    "wavenum",
    "wavelength",
    "wavelengths",
    "lambda",
    "axis",
    "frequency",
)
_FEWEST_CHANNELS = 8
_HIGHEST_WAVENUMBER = 15000
_LARGEST_REPEATED = 1 << 26  # values

_SPECTRA = ("spectra", "absorbance", "transmittance", "reflectance", "ab", "data", "cube", "image")
_UNIT_FIELDS = ("units", "unit", "y_units", "yunits", "quantity")
_RENAMED = {"names": "name", "map_x": "x", "map_y": "y"}
_LARGEST_TABLE = 1 << 29  # values
_CORNER = 1000  # rows and columns that show whether a matrix holds its axis


def leaf(name: str) -> str:
    return name.rpartition("/")[2]


def axis_beside(local: dict[str, xr.Variable], spectra: xr.Variable, hints: Hints) -> str | None:
    """The name of the axis among the variables that the spectra can see: by its name, its units or its values."""
    named = [key for wanted in AXES for key in local if key.lower() == wanted]
    if named:
        return next((key for key in named if local[key].size in spectra.shape), named[0])
    scales = [key for key, values in local.items() if axis_units_named(str(values.attrs.get("units", ""))) == "cm-1"]
    scales += [key for key, values in local.items() if hints.wavenumbers is None and _is_plain_axis(values, spectra)]
    return next((key for key in scales if local[key].size in spectra.shape), None)


def axis_anywhere(variables: dict[str, xr.Variable], sizes: tuple[int, ...] | None) -> str | None:
    """The name of the one vector that could be an axis of one of these sizes, in any group, and also as text."""
    vectors = {name: values for name, values in variables.items() if _is_vector(values)}
    fitting = {name: values for name, values in vectors.items() if sizes is None or values.size in sizes}
    named = [name for name in fitting if _is_named(name)]
    found = named or [name for name, values in fitting.items() if looks_like_axis(name, values)]
    axes = [axis_values(variables[name]) for name in found]
    if any(not np.array_equal(axis, axes[0], equal_nan=True) for axis in axes):
        raise InputError(
            f"each of {', '.join(found)} could be its axis: keep one, or give the axis with {setting('wavenumbers')}"
        )
    if found and not named:
        warnings.warn(
            f"{found[0]} is taken for the axis: if it is not, give {setting('wavenumbers')}", InputWarning, stacklevel=2
        )
    return next(iter(found), None)


def as_vector(axis: xr.Variable, spectra: xr.Variable) -> xr.Variable:
    """An axis that is stored as one line of text, or once for each spectrum. Any other is left as it is."""
    if axis.size == 1 and axis.dtype.kind in "USOT":
        text = as_text(axis.values.item()).strip("[] \n")
        return xr.Variable("channel", re.split(r",?\s+|;\s*" if re.search(r"[\s;]", text) else ",", text))
    if axis.ndim == 2 and axis.shape == spectra.shape and min(axis.shape) > 1 and axis.size <= _LARGEST_REPEATED:
        values = axis.values
        for dim, first in zip(axis.dims, (values[:1], values[:, :1]), strict=True):
            if (values == first).all():
                return axis.isel({dim: 0})
        raise InputError("each of its spectra has an axis of its own: save them on one axis, or as separate files")
    return axis


def lone_axis(variables: dict[str, xr.Variable]) -> xr.DataArray | None:
    """The axis of a file that is given only for that. None where it must be found beside a matrix or an image."""
    if any(values.size > max(values.shape, default=1) for values in variables.values()):
        return None
    vectors = [name for name, values in variables.items() if _is_vector(values)]
    name = vectors[0] if len(vectors) == 1 else axis_anywhere(variables, None)
    if name is None:
        raise InputError("none of its arrays is an axis: name that one wavenumbers, or save it alone")
    return bare_axis(axis_values(variables[name]), axis_units(variables[name]))


def axis_values(variable: xr.Variable) -> Array:
    """Numbers, or text such as "1650", "1650,5" and "1650 cm-1". Other text is NaN."""
    values = unpacked(variable).values.ravel()
    if values.dtype.kind in "fiu":
        return values.astype(float)
    return np.array([heading_number(as_text(value).strip()) for value in values], float)


def axis_units(variable: xr.Variable) -> str | None:
    """From its attribute, or else from the text of its values."""
    stated = axis_units_stated(str(variable.attrs.get("units", "")))
    if stated or variable.dtype.kind in "fiu" or not variable.size:
        return stated
    return axis_units_named(as_text(variable.values.flat[0]).lstrip("0123456789.,"))


def looks_like_axis(name: str, variable: xr.Variable) -> bool:
    """Ordered, and mostly at wavenumbers of the infrared."""
    if not _is_vector(variable) or variable.size < _FEWEST_CHANNELS:
        return False
    if CONDITION.fullmatch(leaf(name)) or NAMING.fullmatch(leaf(name)):
        return False
    axis = axis_values(variable)
    is_infrared = np.median(axis) > LOWEST_WAVENUMBER and 0 <= axis.min() < axis.max() < _HIGHEST_WAVENUMBER
    has_units = variable.dtype.kind not in "fiu" and axis_units(variable) is not None
    return bool((is_infrared or has_units) and is_ordered(axis, repeats=True) and not is_count(axis))


def _is_named(name: str) -> bool:
    return leaf(name).lower() in AXES or names_axis(leaf(name))


def _is_vector(variable: xr.Variable) -> bool:
    return 1 < variable.size <= MAX_CHANNELS and variable.size in variable.shape and variable.dtype.kind in "fiuUSOT"


def _is_plain_axis(values: xr.Variable, spectra: xr.Variable) -> bool:
    """Only along the last dimension, where no stage coordinate could be taken for it."""
    if values.dtype.kind not in "fiu" or values.size != spectra.shape[-1]:
        return False
    if not _FEWEST_CHANNELS <= values.size <= MAX_CHANNELS:
        return False
    axis = values.values.ravel().astype(float)
    is_strict = abs(np.sign(np.diff(axis)).sum()) == len(axis) - 1
    return bool(is_strict and axis.min() > LOWEST_WAVENUMBER and axis.max() < _HIGHEST_WAVENUMBER)


def unnamed(name: str, values: Any) -> xr.Variable:
    """A variable whose dimensions the file does not name."""
    return as_variable([f"{name}:{i}" for i in range(values.ndim)], values)


def from_variables(
    variables: dict[str, xr.Variable], attrs: dict[str, Any], hints: Hints, stored_bytes: int | None = None
) -> xr.DataArray:
    """Names are paths, such as "group/spectra". Giving the size of the file says that the variables are unread."""
    if "provenance" in variables and variables["provenance"].dtype.kind == "U":
        attrs = attrs | parsed_provenance(variables["provenance"].values.tolist())
    check_version(attrs)
    if hints.axis_only and (lone := lone_axis(variables)) is not None:
        return lone
    name = _spectra_name(variables, hints.variable)
    spectra = variables[name]
    local = _visible_from(name, variables)
    attrs = _attributes(name, spectra, local, attrs)
    if spectra.ndim != 2:
        hints.refuse_layout()

    own = as_vector(local.pop(axis_name), spectra) if (axis_name := axis_beside(local, spectra, hints)) else None
    if own is not None:
        check_channels(own.size)
    if stored_bytes is not None:
        check_unpacks(spectra.size * spectra.dtype.itemsize, stored_bytes, STREAMED)
    is_matrix = own is None and spectra.ndim == 2
    if own is None and hints.wavenumbers is None and not (is_matrix and _holds_axis(spectra, hints)):
        elsewhere = axis_anywhere({key: values for key, values in variables.items() if key != name}, spectra.shape)
        own = None if elsewhere is None else variables[elsewhere]
    if is_matrix and own is None and (image := _as_table(spectra, hints, stored_bytes)) is not None:
        return image.assign_attrs({key: attrs[key] for key in ("units", "technique") if attrs.get(key)})
    own = None if own is None else own.squeeze()
    spectral = _spectral_dimension(spectra, own, hints, ours="dsae_format" in attrs)
    if own is not None and (hints.wavenumbers is None or own.size == spectra.sizes[spectral]):
        axis = axis_values(own)
        attrs["axis_units"] = axis_units(own)
    else:
        axis = hints.axis(spectra.sizes[spectral])
    check_channels(spectra.sizes[spectral])

    others = [dim for dim in spectra.dims if dim != spectral]
    others = others[::-1] if [str(dim).lower() for dim in others] == ["x", "y"] else others
    if spectra.ndim == 2 and "dsae_format" not in attrs:
        spectra = _without_axis(spectra, others[0], axis)
    if stored_bytes is not None:
        spectra = _in_chunks(spectra, others)
    spectra = unpacked(spectra).transpose(*others, spectral)
    coords = _labels(local, spectra)
    if spectra.ndim == 2 and "map_x" in local:
        check_memory(spectra.nbytes)
        check_unpacks(spectra.nbytes, stored_bytes or spectra.nbytes)
        return placed(spectra.values, axis, coords, **attrs)
    return labelled(spectra.data, axis, coords, **attrs)


def _visible_from(name: str, variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """The other variables of its group and of the groups above, of which the nearest has a name."""
    keys = (key for key in sorted(variables, key=len) if key != name)
    return {leaf(key): variables[key] for key in keys if name.startswith(key.removesuffix(leaf(key)))}


def _attributes(name: str, spectra: xr.Variable, local: dict[str, xr.Variable], file: dict[str, Any]) -> dict[str, Any]:
    """The units and the technique that the file states, and the whole record of a result. `file` has its attributes."""
    # NumPy and MATLAB files have no attributes, and keep their fields as variables.
    texts = {key: values for key, values in local.items() if values.size == 1 and values.dtype.kind in "USO"}
    beside = {key: as_text(values.values.item()) for key, values in texts.items()}
    own = [str(spectra.attrs.get(field, "")) for field in ("units", "unit", "quantity")]
    if own[0].strip().lower() in ("%", "percent"):
        own[0] = f"percent {spectra.attrs.get('long_name', leaf(name))}"
    own.append(str(file.get("units", "")))
    headings = [str(spectra.attrs.get("long_name", "")), leaf(name)]
    others = [text for key, text in beside.items() if key.lower() in _UNIT_FIELDS]
    units = next(filter(None, [*map(units_named, own), *map(units_headed, headings), *map(units_named, others)]), None)
    length_units = length_units_named(*(str(local[key].attrs.get("units", "")) for key in "xy" if key in local))
    attrs = {"units": units, POSITION_UNITS: length_units}
    if "dsae_format" in file:
        return attrs | file | {"units": units}
    fields = [*file.items(), *spectra.attrs.items(), *beside.items()]
    modes = [as_text(value) for key, value in fields if TECHNIQUE_FIELD.fullmatch(str(key))]
    headed = filter(None, map(technique_headed, headings))
    return attrs | {"technique": technique_named(*own, *others, *modes, *headed)}


def _holds_axis(matrix: xr.Variable, hints: Hints) -> bool:
    return has_axis(CellGrid.from_numbers(unpacked(matrix[:_CORNER, :_CORNER]).values), hints)


def _as_table(matrix: xr.Variable, hints: Hints, stored_bytes: int | None) -> xr.DataArray | None:
    """A matrix with the axis in its first row or column. None if it has none, and the user has given one."""
    if matrix.size > _LARGEST_TABLE:
        return None
    if (hints.wavenumbers is not None or matrix.size > _CORNER**2) and not _holds_axis(matrix, hints):
        return None
    check_unpacks(8 * matrix.size, stored_bytes or matrix.nbytes)
    return from_grid(CellGrid.from_numbers(unpacked(matrix).values), hints, default_to_columns=True)


def _spectral_dimension(spectra: xr.Variable, own: xr.Variable | None, hints: Hints, ours: bool) -> Hashable:
    if hints.layout is not None:
        return spectra.dims[0 if hints.layout == "columns" else 1]
    if own is not None and own.ndim == 1 and own.dims[0] in spectra.dims:
        return own.dims[0]
    named = [dim for dim in spectra.dims if str(dim).lower() in (*AXES, "band", "bands", "channel")]
    counts = [np.size(axis) for axis in (own, hints.wavenumbers) if axis is not None and np.size(axis) > 2]
    fitting = named or [dim for dim in spectra.dims if spectra.sizes[dim] in counts] or [spectra.dims[-1]]
    if len(fitting) > 1 and not ours:
        if spectra.ndim == 2:
            raise InputError(
                "it has as many spectra as channels: "
                f"set {setting('layout', 'rows')} or {setting('layout', 'columns')} to say how they lie"
            )
        message = f"of its sizes {spectra.shape}, the last that fits the axis is taken for the spectra: check that"
        warnings.warn(message, InputWarning, stacklevel=2)
    return fitting[-1]


def _without_axis(matrix: xr.Variable, listed: Hashable, axis: Array) -> xr.Variable:
    """A matrix may start with its axis, though the file also has that beside it."""
    if matrix.sizes[listed] < 2 or matrix.size != matrix.sizes[listed] * len(axis):
        return matrix
    return matrix.isel({listed: slice(1, None)}) if repeats_axis(matrix.isel({listed: 0}).values, axis) else matrix


def _in_chunks(spectra: xr.Variable, pixels: list[Hashable]) -> xr.Variable:
    stored = spectra.encoding.get("chunks")
    chunks = pixel_chunks(spectra.shape, spectra.dtype.itemsize, spectra.get_axis_num(pixels), stored)
    return spectra.chunk(dict(zip(spectra.dims, chunks, strict=True)))


def _labels(local: dict[str, xr.Variable], spectra: xr.Variable) -> dict[str, Array]:
    """The variables that may have a value for each spectrum, row or column."""
    pixels = math.prod(spectra.shape[:-1])
    labels = {}
    for key, values in local.items():
        if values.size in (pixels, *spectra.shape[:-1]):
            ordered = unpacked(values).transpose(*spectra.dims, ..., missing_dims="ignore")
            labels[_RENAMED.get(key, key)] = _plain(ordered.values)
    return labels


def _plain(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "OST":
        return np.array([as_text(value) for value in values.flat]).reshape(values.shape)
    return values


def _spectra_name(variables: dict[str, xr.Variable], wanted: str | None) -> str:
    sizes = {name: values.size for name, values in variables.items() if values.dtype.kind in "fiu" and values.size > 1}
    if wanted is not None:
        found = [name for name in sizes if wanted.strip("/") in (name, leaf(name))]
    else:
        sizes = {name: size for name, size in sizes.items() if leaf(name).lower() not in AXES}
        largest = [name for name, size in sizes.items() if size == max(sizes.values())]
        found = [name for name in sizes if leaf(name).lower() == "spectra"]
        found = found or [name for name in largest if leaf(name).lower() in _SPECTRA] or largest
        if len(found) > 1:
            # One spectrum is no larger than its axis.
            found = [name for name in found if not looks_like_axis(name, variables[name])] or found
    if len(found) != 1:
        choices = ", ".join(found or sizes) or "it holds no numbers"
        raise InputError(
            f"it is not clear which array holds the spectra: choose one with {setting('variable')} ({choices})"
        )
    return found[0]
