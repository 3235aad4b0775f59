"""Input validation for the analyses: NumPy arrays from NumPy, Dask or xarray objects."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsae.spectra.arrays import MAX_BRIDGE, channels_last
from dsae.spectra.axis import Array, check_axis, interpolate
from dsae.spectra.errors import InputError

_SAME_CHANNEL = 0.01  # cm⁻¹, which allows for an axis that was rounded in a file


def plain(spectra: Any) -> Array:
    """The spectra as a NumPy array of (..., channels). A whole result may be given."""
    return np.asanyarray(channels_last(spectra))


def own_axis(spectra: Any) -> Array | None:
    """The wavenumbers that an xarray object carries."""
    return np.asarray(spectra["wavenumber"]) if "wavenumber" in getattr(spectra, "coords", ()) else None


def with_axis(spectra: Any, wavenumbers: ArrayLike) -> tuple[Array, Array]:
    """Plain spectra and their checked axis."""
    values = plain(spectra)
    axis = check_axis(wavenumbers, values.shape[-1])
    if not _agree(own_axis(spectra), axis):
        raise InputError("the wavenumbers are not those of the spectra: pass spectra.wavenumber")
    return values, axis


def for_each_spectrum(function: Callable[[Array, Array], Array], spectra: Any) -> Any:
    """A DataArray of what `function` gives for labelled (..., channels) and their axis. Chunks are read one by one."""
    import xarray as xr

    spectra = channels_last(spectra)
    axis = check_axis(own_axis(spectra))
    # A fault in the arguments is raised here, and not for each chunk.
    kind = function(np.zeros((1, len(axis)), spectra.dtype), axis).dtype
    found = xr.apply_ufunc(
        lambda values: function(values, axis),
        spectra.chunk(wavenumber=-1) if spectra.chunks else spectra,
        input_core_dims=[["wavenumber"]],
        dask="parallelized",
        output_dtypes=[kind],
        keep_attrs=True,
    )
    return found.drop_attrs(deep=False).compute()


def matched(*sets: Any) -> list[Array]:
    """Plain spectra that can be compared channel by channel, and pixel by pixel."""
    axes = [axis for axis in map(own_axis, sets) if axis is not None]
    sets = tuple(map(channels_last, sets))
    arrays = [plain(_ordered_like(spectra, max(sets, key=np.ndim))) for spectra in sets]
    if len({array.shape[-1:] for array in arrays}) > 1 or not all(_agree(axis, axes[0]) for axis in axes):
        raise InputError(
            "the spectra to compare have different channels: bring them to one axis, "
            "as with raw.sel(wavenumber=result.wavenumber)"
        )
    try:
        np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError as error:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise InputError(f"the spectra to compare have the shapes {shapes}: give the same pixels of each") from error
    return arrays


def has_spectrum(rows: Array) -> Array:
    """For (..., channels), whether each holds any value. Background is NaN, and a masked pixel may be zeros."""
    return (np.isfinite(rows) & (rows != 0)).any(-1)


def by_gaps(rows: Array) -> Iterator[tuple[Array | slice, Array]]:
    """Sort (spectra, channels) by the channels that they lack. Each kind gives its rows, and a mask of its channels."""
    known = np.isfinite(rows)
    is_whole = known.all(1)
    if is_whole.any():
        yield slice(None) if is_whole.all() else np.flatnonzero(is_whole), np.ones(rows.shape[1], bool)
    kinds: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(~is_whole & known.any(1)).tolist():
        kinds.setdefault(known[row].tobytes(), []).append(row)
    for alike in kinds.values():
        yield np.array(alike), known[alike[0]]


def bridge_short_gaps(rows: Array, axis: Array) -> Array:
    """Draw a line across each single missing channel or short run of them, on an ascending axis. Long runs stay NaN."""
    if np.isfinite(rows).all():
        return rows
    rows = rows.copy()
    for alike, known in by_gaps(rows):
        if 1 < known.sum() < len(axis):
            edges = np.r_[-1, np.flatnonzero(known), len(axis)]
            is_short = (np.diff(edges) == 2) | (np.diff(axis[edges.clip(0, len(axis) - 1)]) <= MAX_BRIDGE)
            missing = np.flatnonzero(~known)
            short = missing[is_short[np.searchsorted(edges, missing) - 1]]
            rows[np.ix_(np.arange(len(rows))[alike], short)] = interpolate(
                rows[alike][:, known], axis[known], axis[short]
            )
    return rows


def whole_part(known: Array) -> tuple[Array, Array]:
    """Choose masks of rows and of channels that hold as many `known` values as they can, and no missing one.

    A channel that many spectra lack is left out, and so is a spectrum that lacks many channels.
    """
    order = np.argsort(-known.sum(1), kind="stable")
    shared = np.logical_and.accumulate(known[order])
    kept_values = shared.sum(1) * np.arange(1, len(order) + 1)
    if not kept_values.any():
        return np.zeros(len(known), bool), np.ones(known.shape[1], bool)
    channels = shared[kept_values.argmax()]
    return np.asarray(known[:, channels].all(1)), channels


def complete(*sets: Array) -> tuple[list[Array], Array]:
    """The `whole_part` of matched sets without their background, and the mask of its channels."""
    tables = [spectra.reshape(-1, spectra.shape[-1]) for spectra in np.broadcast_arrays(*sets)]
    whole, measured = whole_part(np.all([np.isfinite(rows) for rows in tables], axis=0))
    return [rows[np.ix_(whole, measured)] for rows in tables], measured


def plain_mask(mask: Any, spectra: Any) -> Array:
    """One truth value for each spectrum; for None, all true."""
    shape = np.shape(channels_last(spectra))[:-1]
    if mask is None:
        return np.ones(shape, bool)
    mask = np.asarray(_ordered_like(mask, spectra), bool)
    if mask.shape != shape:
        raise InputError(f"the mask has shape {mask.shape} and the spectra {shape}: make them the same")
    return mask


def _ordered_like(array: Any, other: Any) -> Any:
    """With the dimensions that both name in the order of `other`. One that was averaged away comes back as length 1."""
    if not hasattr(array, "dims"):
        return array
    order = getattr(channels_last(other), "dims", ())
    if set(array.dims) <= set(order):
        array = array.expand_dims([name for name in order[:-1] if name not in array.dims])
    return array.transpose(..., *order, missing_dims="ignore")


def _agree(own: Array | None, axis: Array) -> bool:
    return own is None or (own.shape == axis.shape and np.allclose(own, axis, rtol=0, atol=_SAME_CHANNEL))
