"""Error and noise metrics of a correction. Spectra are (..., channels) on one axis."""

import numpy as np
from numpy.typing import ArrayLike

from dsae.spectra.axis import Array, gap_width, stretches
from dsae.spectra.errors import InputError
from dsae.spectra.measures import BANDS, PEAK_REACH, band_channels, band_measure
from dsae.spectra.validation import complete, has_spectrum, matched, own_axis, plain, plain_mask, whole_part, with_axis

_SMOOTHING = {"window_length": 9, "polyorder": 3}


def shape_error(estimate: ArrayLike, truth: ArrayLike) -> Array:
    """The relative RMS error of each spectrum after the best positive scaling.

    Parameters
    ----------
    estimate, truth : ndarray, shape (..., channels)

    Returns
    -------
    ndarray, shape (...)
        0 is exact, and 1 unrelated or failed. NaN where the truth is background. A channel that either lacks does not
        count.
    """
    estimate, truth = _on_known_channels(*matched(estimate, truth))
    with np.errstate(invalid="ignore"):
        return np.linalg.norm(_scaled_to(estimate, truth) - truth, axis=-1) / np.linalg.norm(truth, axis=-1)


def synthetic_score(corrected: ArrayLike, scattered: ArrayLike, clear: ArrayLike) -> float:
    """Pissot's share of the squared scatter that is left. Each correction is first scaled to fit.

    Parameters
    ----------
    corrected, scattered, clear : ndarray, shape (..., channels)
        The output, the input, and the absorbance without scatter.

    Returns
    -------
    float
        The mean over the spectra, without the background of `clear`: 0 is exact, and 1 no better than the input.
    """
    corrected, scattered, clear = _on_known_channels(*matched(corrected, scattered, clear))
    left = ((_scaled_to(corrected, clear) - clear) ** 2).sum(-1)
    scatter = ((scattered - clear) ** 2).sum(-1)
    counted = has_spectrum(clear) & (scatter > 0)
    return float(np.mean(left[counted] / scatter[counted])) if counted.any() else np.nan


def _on_known_channels(estimate: Array, *others: Array) -> list[Array]:
    """With zeros in the channels that any of them lacks. An estimate that failed altogether is all zeros."""
    estimate = np.where(has_spectrum(estimate)[..., None], estimate, 0.0)
    sets = np.broadcast_arrays(estimate, *others)
    known = np.all(np.isfinite(sets), axis=0)
    return [np.where(known, spectra, 0).astype(float) for spectra in sets]


def _scaled_to(estimate: Array, truth: Array) -> Array:
    factor = (estimate * truth).sum(-1) / (estimate**2).sum(-1).clip(1e-300)
    return estimate * factor.clip(0)[..., None]


def amide_position(spectra: ArrayLike, wavenumbers: ArrayLike) -> Array:
    """The top of amide I, from a parabola through the channels within 8 cm⁻¹ of the peak in 1600-1700.

    Parameters
    ----------
    spectra : ndarray, shape (..., channels)
    wavenumbers : ndarray, shape (channels,)
        In cm⁻¹, in any order.

    Returns
    -------
    ndarray, shape (...)
        In cm⁻¹. NaN for background, and if the band was not measured, has a gap or holds no peak.
    """
    values, axis = with_axis(spectra, wavenumbers)
    limits = BANDS["amide I"]
    if len(band_channels(axis, limits)) < 3 or gap_width(np.sort(axis), limits) > PEAK_REACH:
        return np.full(values.shape[:-1], np.nan)
    return band_measure(spectra, axis, limits, "position")


def neighbour_noise(image: ArrayLike, mask: ArrayLike | None = None) -> float:
    """Magnussen's noise: the median distance of a pixel from the mean of its 3 by 3 block.

    Parameters
    ----------
    image : ndarray, shape (rows, columns, channels)
    mask : ndarray of bool, shape (rows, columns), optional
        Only blocks that lie wholly within it count. Those with background never do.

    Returns
    -------
    float
        In the image's units. NaN if no block counts.
    """
    inside = plain_mask(mask, image)
    image = plain(image)
    if image.ndim != 3:
        raise InputError(f"neighbour noise needs an image of (rows, columns, channels), not the shape {image.shape}")
    usable, measured = whole_part((np.isfinite(image) & inside[..., None]).reshape(inside.size, -1))
    usable = usable.reshape(inside.shape)
    image = image[..., measured]
    rows, columns = image.shape[0] - 2, image.shape[1] - 2
    shifts = [(slice(y, y + rows), slice(x, x + columns)) for y in range(3) for x in range(3)]
    if min(rows, columns) < 1:
        return np.nan
    inner = np.all([usable[shift] for shift in shifts], axis=0)
    if not inner.any():
        return np.nan
    block_mean = sum(image[shift][inner] for shift in shifts) / len(shifts)
    return float(np.median(abs(image[1:-1, 1:-1][inner] - block_mean)))


def correction_score(corrected: ArrayLike, raw: ArrayLike, wavenumbers: ArrayLike | None = None) -> float:
    """Pissot's share of sharp features left after atmospheric correction.

    Parameters
    ----------
    corrected, raw : ndarray, shape (..., channels)
    wavenumbers : ndarray, shape (channels,), optional
        In cm⁻¹, so that the step across a gap does not count as a sharp feature. By default those of an xarray
        object; plain arrays are taken to have no gap.

    Returns
    -------
    float
        The mean over the spectra: lower is better, and 1 is no change.
    """
    from scipy.signal import savgol_filter

    given = next((axis for axis in (wavenumbers, own_axis(corrected), own_axis(raw)) if axis is not None), None)
    after, before = matched(corrected, raw)
    axis = np.arange(after.shape[-1]) if given is None else with_axis(corrected, given)[1]
    (after, before), measured = complete(after, before)
    axis = axis[measured]
    order = np.argsort(axis)
    runs = [order[run] for run in stretches(axis[order]) if len(run) >= _SMOOTHING["window_length"]]
    if not runs:
        raise InputError(f"the correction score needs {_SMOOTHING['window_length']} neighbouring channels: give more")

    def sharpness(spectra: Array) -> Array:
        parts = [spectra[..., run] for run in runs]
        return np.sum([((part - savgol_filter(part, **_SMOOTHING)) ** 2).sum(-1) for part in parts], axis=0)

    return float(np.mean(sharpness(after) / sharpness(before)))


def spread_score(corrected: ArrayLike, raw: ArrayLike) -> float:
    """Pissot's squared distance of the spectra from their mean, after a correction over before.

    Parameters
    ----------
    corrected, raw : ndarray, shape (..., channels)

    Returns
    -------
    float
        The mean over the spectra: above 1, the correction pulls them apart.
    """
    rows, _ = complete(*matched(corrected, raw))
    after, before = (((spectra - spectra.mean(0)) ** 2).sum(1) for spectra in rows)
    return float(np.mean(after / before))
