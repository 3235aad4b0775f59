"""Band measures: the mean, area, height, position, depth or curvature of a band, one number for each spectrum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsae.analysis.arrays import by_gaps, with_axis
from dsae.analysis.peaks import (
    DERIVATIVE_REACH,
    FEWEST_FOR_DERIVATIVE,
    PEAK_REACH,
    depth_weights,
    peak_top,
    second_derivative,
)
from dsae.errors import InputError
from dsae.spectra.arrays import MAX_BRIDGE
from dsae.spectra.axis import Array, Resampler, gap_width, interpolate, is_even, stretches, within
from dsae.spectra.record import derivative_order

# Each measure, with what to write on the axis of a plot of it.
MEASURES = {
    "mean": "Mean absorbance",
    "area": "Area (absorbance × cm⁻¹)",
    "height": "Height (absorbance)",
    "position": "Position (cm⁻¹)",
    "depth": "Depth of the 2nd derivative",
    "curvature": "Greatest depth of the 2nd derivative",
}
BASELINES = ("none", "local")
_LEAST_COVERED = 0.75
# Channels this many steps beyond a band are read too, however coarse the axis.
_MARGIN_STEPS = 3.5


class Band(NamedTuple):
    """The arguments of `band_measure` that say what is measured. `range` is in cm⁻¹."""

    range: tuple[float, float]
    measure: str = "mean"
    baseline: str = "none"

    def is_covered(self, axis: Array) -> bool:
        """Whether an ascending axis has enough of the band. A depth or a local baseline needs both of its ends."""
        if len(axis) < 2 or not len(band_channels(axis, self.range)):
            return False
        if self.measure != "depth" and self.baseline == "none":
            return True
        slack = np.median(np.diff(axis))
        low, high = sorted(self.range)
        ends_are_near = all(abs(axis - end).min() <= slack for end in (low, high))
        ends_are_inside = axis[0] <= low and high <= axis[-1] and not gap_width(axis, self.range)
        return bool(ends_are_near or ends_are_inside)

    def survives(self, derivative: int) -> bool:
        """Whether it can be measured on a derivative of that order, which has lost the level of the absorbance."""
        needs_level = self.measure in ("mean", "area", "height") and self.baseline == "none"
        return derivative == 0 or (derivative <= 2 and not needs_level)


def band_measure(
    spectra: ArrayLike,
    wavenumbers: ArrayLike,
    limits: Sequence[float],
    measure: str = "mean",
    baseline: str = "none",
    derivative: int | None = None,
) -> Array:
    """Measure a band in each spectrum, on the channels that it has.

    Parameters
    ----------
    spectra : ndarray, shape (..., channels)
    wavenumbers : ndarray, shape (channels,)
        In cm⁻¹, in any order, even or not.
    limits : (float, float)
        The ends of the band in cm⁻¹, in either order.
    measure : {"mean", "area", "height", "position", "depth", "curvature"}, default "mean"
        "mean" is the mean absorbance, in which uneven channels count by their widths.
        "area" is the integral from end to end by trapezoids, in absorbance × cm⁻¹.
        "height" is the top of the highest peak, found between channels, or else the value at the higher end.
        "position" is the top of a parabola over 8 cm⁻¹ either side of the highest peak, in cm⁻¹. It is NaN if the
        range holds no peak.
        "depth" is the negated second derivative in the middle of the range, from a quartic that is fitted over the
        range (Savitzky and Golay 1964). It is in absorbance per (cm⁻¹)², and positive for a peak or a shoulder.
        "curvature" is the greatest such depth anywhere in the range, from a quartic over 24 cm⁻¹.
        Noise raises a height and a curvature. It scatters a mean, an area and a depth, and does not bias them.
    baseline : {"none", "local"}, default "none"
        "local" first subtracts the straight line between the spectrum's values at the two ends.
    derivative : int, optional
        The order of the derivative that the spectra are. By default a result tells it, and an array is absorbance.
        The measure is still that of the absorbance band, except that a second derivative gives its own minimum as
        the position. A mean, an area or a height then needs the local baseline.

    Returns
    -------
    ndarray, shape (...)
        NaN for background, and for a spectrum that lacks the band.

    Raises
    ------
    InputError
        If the axis covers less than three quarters of the band, or a derivative has lost what is to be measured.
    """
    check_measure(measure, baseline)
    values, axis = with_axis(spectra, wavenumbers)
    derivative = derivative_order(spectra) if derivative is None else derivative
    is_inside = within(axis, limits).any()
    band = Band((min(limits), max(limits)), measure, baseline)
    if not (is_inside and band.is_covered(np.sort(axis))):
        raise InputError(
            f"the band {list(limits)} is not within {axis.min():.0f}-{axis.max():.0f} cm-1, or lies in a gap there: "
            "choose one that was measured"
        )
    if not band.survives(derivative):
        raise InputError(
            f"the spectra are a derivative of order {derivative}, which has lost the {measure} of a band: "
            "measure the spectra from before that step"
        )
    near = _surroundings(axis, band.range)
    if len(near) < FEWEST_FOR_DERIVATIVE - 1 and (measure, baseline) != ("mean", "none"):
        raise InputError(f"the band {list(limits)} has too few channels for more than a plain mean: widen it")
    rows = np.take(values, near, axis=-1).reshape(-1, len(near))
    rows = rows.astype(np.result_type(rows, np.float32), copy=False)
    found = np.full(len(rows), np.nan, float if measure == "position" else rows.dtype)
    for alike, known in by_gaps(rows):
        own = axis[near[known]]
        has_band = len(own) >= FEWEST_FOR_DERIVATIVE and band.is_covered(own)
        if known.all() or (has_band and gap_width(own, band.range) <= gap_width(axis[near], band.range) + MAX_BRIDGE):
            found[alike] = _measured(rows[alike][:, known], own, band, derivative)
    return found.reshape(values.shape[:-1])[()]


def _measured(values: Array, axis: Array, band: Band, derivative: int) -> Array:
    """The measure of complete (spectra, channels) on an ascending axis."""
    limits, measure, baseline = band
    if (derivative, measure) == (2, "position"):
        values = -values
    elif derivative:
        values = _integrated(values, axis, derivative)
    if (measure, baseline) == ("mean", "none"):
        return _mean(values, axis, np.flatnonzero(within(axis, limits)))
    if measure == "depth":
        return values @ depth_weights(axis, limits)
    if measure in ("position", "curvature") and not is_even(axis):
        # Their fits take a number of channels, which must be as wide everywhere.
        even = np.linspace(axis[0], axis[-1], 1 + int(np.ceil(np.ptp(axis) / np.median(np.diff(axis)))))
        values, axis = Resampler.between(axis, even)(values), even
    ends = np.sort(np.array(limits, float)).clip(axis[0], axis[-1])
    # The channel nearest to the middle stands in where resampling left none.
    inside = np.union1d(np.flatnonzero(within(axis, limits)), abs(axis - ends.mean()).argmin())
    if baseline == "local":
        values = values - _chord(values, axis, ends)
    if measure == "mean":
        return _mean(values, axis, inside)
    if measure == "area":
        points = np.r_[ends[0], axis[inside], ends[1]]
        heights = interpolate(values, axis, points)
        return (heights[..., 1:] + heights[..., :-1]) @ np.diff(points).astype(heights.dtype) / 2
    if measure == "position":
        position, height = peak_top(values, axis, inside, PEAK_REACH)
        # At the last channel of an axis, nothing shows that the spectrum falls again.
        is_peak = np.isfinite(height) & (position > max(ends[0], axis[1])) & (position < min(ends[1], axis[-2]))
        return np.where(is_peak, position, np.nan)
    return _greatest(values if measure == "height" else -second_derivative(axis)(values), axis, inside, ends)


def check_measure(measure: object, baseline: object) -> None:
    """Refuse a measure or a baseline that `band_measure` does not know."""
    for kind, given, known in (("measure", measure, tuple(MEASURES)), ("baseline", baseline, BASELINES)):
        if given not in known:
            raise InputError(f"the {kind} {given!r} is not known: choose from {', '.join(known)}")


def band_channels(wavenumbers: Array, limits: Sequence[float]) -> Array:
    """Indices of a band's channels, or none if the axis covers less than three quarters of it."""
    inside = np.flatnonzero(within(wavenumbers, limits))
    if not len(inside):
        return inside
    axis = np.sort(wavenumbers)
    step = np.median(np.diff(axis))
    covered = np.ptp(wavenumbers[inside]) - gap_width(axis, wavenumbers[inside]) + 2 * step
    return inside if covered >= _LEAST_COVERED * np.ptp(limits) else inside[:0]


def _mean(spectra: Array, axis: Array, channels: Array) -> Array:
    band = np.take(spectra, channels, axis=-1)
    if len(channels) < 2 or is_even(np.sort(axis[channels])):
        return band.mean(-1)
    return np.average(band, axis=-1, weights=_widths(axis)[channels].astype(np.result_type(band, np.float32)))


def _widths(wavenumbers: Array) -> Array:
    """Of each channel: the mean of the steps beside it that are no gaps."""
    order = np.argsort(wavenumbers)
    axis = wavenumbers[order]
    widths = np.full(len(axis), np.median(np.diff(axis)))
    for run in stretches(axis):
        if len(run) > 1:
            widths[order[run]] = np.gradient(axis[run])
    return widths


def _surroundings(axis: Array, limits: Sequence[float]) -> Array:
    """Indices of the band's channels and of a margin around it, by ascending wavenumber."""
    margin = max(2 * DERIVATIVE_REACH, _MARGIN_STEPS * _widths(axis)[within(axis, limits)].max())
    near = np.flatnonzero(within(axis, (min(limits) - margin, max(limits) + margin)))
    return near[np.argsort(axis[near])]


def _integrated(curves: Array, axis: Array, derivative: int) -> Array:
    """The absorbance behind a derivative, less a constant for a first one and a straight line for a second."""
    from scipy.interpolate import CubicSpline

    return curves @ CubicSpline(axis, np.eye(len(axis))).antiderivative(derivative)(axis).T


def _chord(spectra: Array, axis: Array, ends: Array) -> Array:
    """The straight line through each spectrum's values at the two ends."""
    low, high = np.split(interpolate(spectra, axis, ends), 2, axis=-1)
    share = (axis - ends[0]) / (np.ptp(ends) or 1)
    return low + (high - low) * share.astype(spectra.dtype)


def _greatest(curves: Array, axis: Array, inside: Array, ends: Array) -> Array:
    """The top of the highest peak between the ends, or else the greatest value."""
    position, height = peak_top(curves, axis, inside)
    sampled = np.maximum(curves[..., inside].max(-1), interpolate(curves, axis, ends).max(-1))
    is_peak = (position > max(ends[0], axis[1])) & (position < min(ends[1], axis[-2])) & np.isfinite(height)
    return np.where(is_peak, height, sampled)
