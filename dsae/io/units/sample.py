"""Sampling some hundreds of measured spectra from an image, however much of it is masked."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dsae.spectra.arrays import LARGEST_VALUE
from dsae.spectra.axis import Array, within

_SPECTRA = 400
_VOTERS = 48  # spectra, beyond which more add time and no certainty
_VALUES = 1_000_000  # bounds the work on very long spectra
_PROBES = 16  # channels that tell a measured pixel from a masked one
_ENOUGH = 16  # spectra, short of which a streamed image is searched to its end

_BAND_WIDTH = 40.0  # cm⁻¹
_NEAR_CARBON_DIOXIDE = (2230, 2450)
_NOISE_MARGIN = 1.5  # by which bands exceed what white noise gives
_WEAK_SHARE = 0.1  # of the strongest bands, below which a spectrum is blank beside them


def sample_spectra(image: xr.DataArray, chunks: int = 9, most: int = _SPECTRA) -> Array:
    """Up to `most` float64 (spectra, channels) of an image, by ascending wavenumber, with missing values bridged.

    Masked, zero-filled and constant pixels are left out. Of a streamed image only so many `chunks` are read, unless
    they hold too few spectra.
    """
    wanted = min(most, max(_ENOUGH, _VALUES // image.shape[-1]))
    found: list[Array] = []
    for block in _blocks(image.data):
        found.append(_measured(np.atleast_2d(block), wanted))
        if len(found) >= chunks and sum(map(len, found)) >= _ENOUGH:
            break
    rows = np.concatenate(found)
    axis = image["wavenumber"].values
    return _bridged(thinned(rows, wanted).take(np.argsort(axis), axis=1), np.sort(axis))


def thinned(rows: Array, most: int = _VOTERS) -> Array:
    return rows if len(rows) <= most else rows[_evenly(len(rows), most)]


def with_bands(rows: Array, axis: Array) -> Array:
    """Some dozens of the spectra of a sample that are not blank, or of all if all are."""
    bends = measure_bends(rows, axis)
    if not bends.size:
        return thinned(rows)
    strength = rms(bends)
    banded = strength > _NOISE_MARGIN * rms(np.diff(rows, 2, axis=1))
    if not banded.any():
        return thinned(rows)
    return thinned(rows[banded & (strength >= _WEAK_SHARE * np.quantile(strength[banded], 0.9))])


def measure_bends(rows: Array, axis: Array) -> Array:
    """How far each value stands above those a band's width to either side. Empty on a short axis."""
    lag = max(2, round(min(_BAND_WIDTH / np.median(np.diff(axis)), len(axis))))
    if len(axis) < 4 * lag:
        return rows[:, :0]
    bends = 2 * rows[:, lag:-lag]
    bends -= rows[:, : -2 * lag]
    bends -= rows[:, 2 * lag :]
    bends[:, within(axis[lag:-lag], _NEAR_CARBON_DIOXIDE)] = 0
    return bends


def rms(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows) / rows.shape[1]) + np.finfo(float).tiny ** 0.125


def _bridged(rows: Array, axis: Array) -> Array:
    whole = rows.astype(float)
    for i in np.flatnonzero(np.isnan(rows).any(1)):
        known = ~np.isnan(rows[i])
        whole[i] = np.interp(axis, axis[known], whole[i, known])
    return whole


def _blocks(data: Any) -> Iterator[Array]:
    """The chunks, in an order whose every beginning is spread over the whole image."""
    if isinstance(data, np.ndarray):
        yield data
        return
    data = data.rechunk({data.ndim - 1: -1})
    places = list(np.ndindex(data.numblocks))
    golden_ratio = (np.sqrt(5) - 1) / 2
    order = np.floor((0.5 + golden_ratio * np.arange(len(places))) % 1 * len(places)).astype(int)
    for i in dict.fromkeys([*order.tolist(), *range(len(places))]):
        yield data.blocks[places[i]].compute(scheduler="synchronous")


def _measured(block: Array, wanted: int) -> Array:
    probes = _usable(np.moveaxis(block, -1, 0)[_evenly(block.shape[-1], _PROBES)])
    pixels = np.argwhere(np.fmax.reduce(probes) > np.fmin.reduce(probes))
    rows = _usable(block[tuple(pixels[_evenly(len(pixels), wanted)].T)])
    # Some programs pad the ends of a spectrum with zeros.
    blank = np.isnan(rows) | (rows == 0)
    if blank.any():
        rows[np.logical_and.accumulate(blank, axis=1)] = np.nan
        rows[np.logical_and.accumulate(blank[:, ::-1], axis=1)[:, ::-1]] = np.nan
    # A row of one or two levels is a mask or a fill value.
    between = (rows > np.fmin.reduce(rows, axis=1)[:, None]) & (rows < np.fmax.reduce(rows, axis=1)[:, None])
    return rows[between.any(axis=1)]


def _usable(values: Array) -> Array:
    return np.where(abs(values) < LARGEST_VALUE, values, np.nan)


def _evenly(count: int, wanted: int) -> Array:
    return np.linspace(0, count - 1, min(count, wanted)).astype(int)
