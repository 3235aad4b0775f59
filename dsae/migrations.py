"""Bringing what earlier releases stored up to today's form, as it is loaded. No file is rewritten here."""

from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import xarray as xr

from dsae.status import Status


def with_nan_background(spectra: xr.DataArray, status: xr.DataArray | None) -> xr.DataArray:
    """The spectra of a result of format 1, with NaN in place of the zeros of background. Lazy spectra stay lazy.

    Only a spectrum that holds nothing but zeros changes, because a user's own label may be called `status` too.
    `status` is None for a result that has lost its maps, in which every such spectrum is taken for background.
    """
    pixels = spectra.shape[:-1]
    is_background = np.ones(pixels, bool) if status is None else status.data == Status.BACKGROUND
    if spectra.chunks:
        chunks = dict(zip(spectra.dims[:-1], spectra.chunks, strict=False))
        flags = xr.Variable(spectra.dims[:-1], is_background).chunk(chunks).data[..., None]
        values = spectra.data.rechunk({spectra.ndim - 1: -1}).map_blocks(_without_zeros, flags, meta=spectra.data)
    else:
        values = _without_zeros(spectra.values, np.asarray(is_background)[..., None])
    return spectra if values is spectra.data else spectra.copy(deep=False, data=values)


def _without_zeros(spectra: np.ndarray, is_background: np.ndarray) -> np.ndarray:
    """`is_background` is (..., 1). The spectra are copied only if any of them changes."""
    rows = spectra[is_background[..., 0]]
    is_zeroed = is_background.copy()
    is_zeroed[is_background] = np.fmax.reduce(abs(rows), axis=-1) == 0
    return np.where(is_zeroed, np.nan, spectra) if is_zeroed.any() else spectra


def upgraded_record(record: dict[str, Any]) -> dict[str, Any]:
    """A batch's record of one result, with today's keys.

    Releases 1.0.0 to 1.2.0 had other checksums of the settings, and took over each other's records. So all that is
    known of the recipe is "1.x". Their paths were not masked, and might have backslashes.
    """
    if "recipe" in record:
        return record
    kept = {key: record[key] for key in ("relative", "quick", "content", "result", "reports") if key in record}
    path = PureWindowsPath(record["source"])
    return kept | {"source": path.as_posix() if path.drive else record["source"], "recipe": {"version": "1.x"}}
