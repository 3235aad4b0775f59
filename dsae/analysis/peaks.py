"""Peak tops between channels, and second derivatives, on an ascending axis that may be uneven."""

from collections.abc import Sequence

import numpy as np

from dsae.spectra.axis import Array, Resampler, is_even

# In cm⁻¹ on either side: of the parabola that places a peak, and of the quartic that gives a second derivative.
PEAK_REACH = 8
DERIVATIVE_REACH = 12
# For the same noise, a quartic flattens a band half as much as a parabola does.
_DERIVATIVE_ORDER = 4
FEWEST_FOR_DERIVATIVE = _DERIVATIVE_ORDER + 1
_FITTED_POINTS = 41


def peak_top(spectra: Array, axis: Array, band: Array, reach: float = 0) -> tuple[Array, Array]:
    """The position and the height of a parabola's top, through the highest peak among the channels `band`.

    The parabola takes the channels within `reach` cm⁻¹, and at least one on either side. Both results are (...) for
    spectra of (..., channels). The height is NaN where there is no peak, as on the flank of another band.
    """
    from scipy.ndimage import maximum_filter1d

    step = np.median(np.diff(axis[band] if len(band) > 1 else axis))
    beside = max(1, round(reach / step))
    offsets = np.arange(-beside, beside + 1)
    highest_nearby = maximum_filter1d(spectra, 2 * max(1, round(PEAK_REACH / step)) + 1)
    is_peak = (spectra == highest_nearby)[..., band]
    top = np.where(is_peak, spectra[..., band], -np.inf).argmax(-1)
    around = (band[:, None] + offsets).clip(0, len(axis) - 1)
    # For each channel of the band, where those around it lie, in steps.
    places = np.broadcast_to(offsets, around.shape) if is_even(axis) else (axis[around] - axis[band, None]) / step
    fits = np.linalg.pinv(places[..., None] ** np.arange(3))
    near = np.take_along_axis(spectra, around[top], -1)
    level, slope, bend = np.moveaxis((fits[top] @ near[..., None])[..., 0], -1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = np.clip(-slope / (2 * bend), -beside, beside)
    height = np.where((bend < 0) & is_peak.any(-1), level + slope * shift + bend * shift**2, np.nan)
    return axis[band[top]] + step * shift, height


def depth_weights(axis: Array, limits: Sequence[float]) -> Array:
    """The weight of each channel in the negated second derivative, at the middle of a quartic between the limits.

    The quartic is fitted to a spline through the channels, so it does not depend on where those happen to lie.
    """
    from scipy.interpolate import CubicSpline

    places = np.linspace(-1, 1, _FITTED_POINTS)
    reach = np.ptp(limits) / 2
    spline = CubicSpline(axis, np.eye(len(axis)))(np.mean(limits) + reach * places)
    quadratic_term = np.linalg.pinv(places[:, None] ** np.arange(_DERIVATIVE_ORDER + 1))[2]
    return -2 * quadratic_term @ spline / reach**2


def second_derivative(axis: Array) -> Resampler:
    """Savitzky and Golay's filter for (..., channels), per (cm⁻¹)²: a quartic over 24 cm⁻¹ or five channels."""
    beside = round(DERIVATIVE_REACH / np.median(np.diff(axis)))
    window = min(max(2 * beside + 1, FEWEST_FOR_DERIVATIVE), len(axis))
    return Resampler.local_fits(axis, window, _DERIVATIVE_ORDER, derivative=2)
