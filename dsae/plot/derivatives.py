"""Smoothed derivatives to draw, and the factor that puts a raw spectrum on the scale of its correction."""

import numpy as np
import xarray as xr

from dsae.plot.lines import in_ranges
from dsae.preprocess import SavitzkyGolay
from dsae.preprocess.steps import plan_steps
from dsae.spectra.axis import Array, covered, interpolate, stretches, within
from dsae.spectra.status import derivative_in, derivative_order, recorded_steps

SMOOTHING = 20.0  # cm⁻¹: about the width of the narrowest bands of cells
CARBON_DIOXIDE = (2260, 2410)
# The fingerprint and the C-H stretches. Elsewhere a second derivative holds little but noise and vapour.
_BAND_REGIONS = np.array([[950.0, 1800.0], [2800.0, 3050.0]])
_LEAST_IN_REGIONS = 0.1  # of the channels, for those regions to stand for the spectrum
_FINGERPRINT = _BAND_REGIONS[0]
_SIZE_WINDOW = 100.0  # cm⁻¹, which holds a band and its dispersion
_ORDER = 3
_FEWEST_CHANNELS = 5
_LABELS = ("Absorbance", "dA/dν̃ (cm)", "d²A/dν̃² (cm²)")


def y_label(derivative: int) -> str:
    """The quantity and its unit."""
    return _LABELS[derivative] if derivative < len(_LABELS) else f"Derivative of order {derivative}"


def default_ranges(axis: Array) -> Array | None:
    """Return the ranges in which to show a second derivative on this axis, or None for the whole axis."""
    return _BAND_REGIONS if in_ranges(axis, _BAND_REGIONS).mean() > _LEAST_IN_REGIONS else None


def smoothing_window(axis: Array, smoothing: float = SMOOTHING) -> int:
    """The odd number of channels of an ascending axis that spans about `smoothing` cm⁻¹."""
    return max(_FEWEST_CHANNELS, 2 * round(smoothing / np.median(np.diff(axis)) / 2) + 1)


def differentiated(rows: Array, axis: Array, derivative: int, smoothing: float = SMOOTHING) -> Array:
    """A cubic Savitzky-Golay filter of (spectra, channels) on an ascending axis.

    No window spans a gap or a channel of NaN. The half window at either end of a stretch is NaN, since the filter
    would amplify the noise there.
    """
    result = np.full(rows.shape, np.nan)
    measured = np.flatnonzero(np.isfinite(rows).any(0))
    for run in stretches(axis[measured]):
        at = measured[run]
        if len(at) > _FEWEST_CHANNELS and len(at) > (window := smoothing_window(axis[at], smoothing)):
            inner = slice(window // 2, -(window // 2))
            filtered = SavitzkyGolay(axis[at], window, _ORDER, derivative).transform(rows[:, at])
            result[:, at[inner]] = filtered[:, inner]
    return result


def second_derivatives(image: xr.DataArray, result: xr.DataArray, smoothing: float = SMOOTHING) -> Array:
    """Return the second derivatives of a list of spectra, on the axis of `result`.

    If `result` is itself a derivative, they go through the same filter.

    They are NaN if it is a third derivative or higher.
    """
    own, axis = image["wavenumber"].values, result["wavenumber"].values
    rows = image.values
    if not np.array_equal(own, axis):
        rows = np.where(covered(own, axis), interpolate(rows, own, axis), np.nan)
    if not derivative_order(image):
        derivative_steps = [step for step in recorded_steps(result.attrs) if step.get("derivative")]
        rows = plan_steps(derivative_steps, axis)[0](rows)
    remaining = 2 - (derivative_order(image) or derivative_in(recorded_steps(result.attrs)))
    if remaining < 0:
        return np.full(rows.shape, np.nan)
    return differentiated(rows, axis, remaining, smoothing) if remaining else rows


def size_ratios(raw: Array, corrected: Array, axis: Array) -> Array:
    """How many times larger the bands of each raw spectrum are than those of its correction, or NaN.

    Both are second derivatives on one axis. They are compared by their RMS, which dispersion does not change when it
    skews a band. That is done window by window, and the median passes over the windows that held wax or water.
    """
    used = np.isfinite(raw + corrected) & ~within(axis, CARBON_DIOXIDE)
    in_fingerprint = used & within(axis, _FINGERPRINT)
    if in_fingerprint.sum() > _LEAST_IN_REGIONS * used.sum():
        used = in_fingerprint
    windows = axis[:, None] // _SIZE_WINDOW == np.unique(axis[used.any(0)] // _SIZE_WINDOW)
    if not windows.size:
        return np.full(len(raw), np.nan)
    raw_sizes, sizes = (np.sqrt(np.where(used, each, 0) ** 2 @ windows) for each in (raw, corrected))
    ratios = np.divide(raw_sizes, sizes, out=np.zeros(sizes.shape), where=sizes > 0)
    # A window counts by the size of its corrected bands, so that one of noise alone does not.
    weights = sizes + np.finfo(float).tiny
    medians = np.quantile(ratios, 0.5, axis=1, weights=weights, method="inverted_cdf")
    return np.where(medians > 0, medians, np.nan)
