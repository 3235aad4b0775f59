"""Band measures: the mean, area, height, position, depth or curvature of a band, as one number for each spectrum.

The module also makes band maps and ratios, and lists ready sets of measures with their published assignments.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsae.spectra.arrays import MAX_BRIDGE
from dsae.spectra.axis import Array, Resampler, gap_width, interpolate, is_even, stretches, within
from dsae.spectra.errors import InputError
from dsae.spectra.status import derivative_order
from dsae.spectra.validation import by_gaps, for_each_spectrum, own_axis, with_axis

# In cm⁻¹ on either side: of the parabola that places a peak, and of the quartic that gives a second derivative.
PEAK_REACH = 8
DERIVATIVE_REACH = 12
# For the same noise, a quartic flattens a band half as much as a parabola does.
_DERIVATIVE_ORDER = 4
FEWEST_FOR_DERIVATIVE = _DERIVATIVE_ORDER + 1
_FITTED_POINTS = 41

# Each measure, with what to write on the axis of a plot of it.
MEASURES = {
    "mean": "Mean absorbance",
    "area": "Area (absorbance × cm⁻¹)",
    "height": "Height (absorbance)",
    "position": "Position (cm⁻¹)",
    "depth": "Depth of the 2nd derivative",
    "curvature": "Greatest depth of the 2nd derivative",
}
_UNITS = {"area": "cm-1", "position": "cm-1", "depth": "cm2", "curvature": "cm2"}  # absorbance itself has none
ERROR_SUFFIX = "_error"  # ends the name of a measure's error
BASELINES = ("none", "local")
_LEAST_COVERED = 0.75
# Channels this many steps beyond a band are read too, however coarse the axis.
_MARGIN_STEPS = 3.5

BANDS = {"amide I": (1600, 1700), "ester": (1720, 1770), "phosphate": (1185, 1290)}


_HENGPRATOM = "Hengpratom et al. 2018, BMC Complement. Altern. Med. 18:177, doi:10.1186/s12906-018-2244-3"
_INMAN = "Inman et al. 2024, Sci. Rep., doi:10.1038/s41598-024-56491-7"
_BAKER = "Baker et al. 2008, Br. J. Cancer 99:1859, doi:10.1038/sj.bjc.6604753"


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
    spectra: Any,
    wavenumbers: Any = None,
    limits: Any = None,
    measure: str = "mean",
    baseline: str = "none",
    derivative: int | None = None,
) -> Any:
    """Measure a band in each spectrum, on the channels that it has.

    A result or an image brings its own axis, so `band_measure(result, "lipid")` is enough.

    Parameters
    ----------
    spectra : array, shape (..., channels), or what `dsae.correct` or `dsae.read` returns
    wavenumbers : array, shape (channels,), optional
        In cm⁻¹, in any order, even or not. Leave it out for spectra that have their axis.
    limits : str or (float, float)
        The name of a measure for cells, such as "lipid", or a ratio of two, such as "lipid/amide_I". Or the ends of
        the band in cm⁻¹, in either order.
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
    ndarray or xarray.DataArray, shape (...)
        A DataArray if the spectra brought their axis. NaN for background, and for a spectrum that lacks the band.

    Raises
    ------
    InputError
        If the axis covers less than three quarters of the band, or a derivative has lost what is to be measured.
    """
    check_measure(measure, baseline)
    if limits is None:
        wavenumbers, limits = None, wavenumbers
    derivative = derivative_order(spectra) if derivative is None else derivative
    bands = named_bands(limits) if isinstance(limits, str) else {"band": Band(limits, measure, baseline)}

    def measured(values: Array, axis: Array) -> Array:
        top, *bottom = (_band_values(values, axis, band, derivative) for band in bands.values())
        return divide_bands(top, *bottom) if bottom else top

    if wavenumbers is not None or own_axis(spectra) is None:
        return measured(*with_axis(spectra, wavenumbers))
    name = "/".join(bands)
    return for_each_spectrum(measured, spectra).rename(name).assign_attrs(measure_attrs(name, bands))


def named_bands(name: str) -> dict[str, Band]:
    """The band of the set for cells that has this name, or the two of a ratio."""
    known = BAND_SETS["cells"].bands
    parts = name.split("/")
    if len(parts) > 2 or len(set(parts)) < len(parts) or not set(parts) <= set(known):
        raise InputError(f"there is no measure named {name!r}: choose from {', '.join(known)}, or a ratio of two")
    return {part: known[part] for part in parts}


def _band_values(values: Array, axis: Array, band: Band, derivative: int) -> Array:
    limits, measure, baseline = band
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


Bands = Mapping[str, Band]


def band_map(spectra: Any, wavenumbers: Any = None, limits: Any = None) -> Any:
    """The mean absorbance between two wavenumbers, with no baseline subtracted. `band_measure` has other measures.

    Uneven channels count by their widths, and a gap does not count.

    Parameters
    ----------
    spectra : array, shape (..., channels), or what `dsae.correct` or `dsae.read` returns
    wavenumbers : array, shape (channels,), optional
        In cm⁻¹, in any order. Leave it out for spectra that have their axis, and the result is labelled too.
    limits : (float, float)
        The ends of the band in cm⁻¹, in either order.

    Returns
    -------
    ndarray or xarray.DataArray, shape (...)

    Raises
    ------
    InputError
        If the axis covers less than three quarters of the band.
    """
    return band_measure(spectra, wavenumbers, limits)


def ratio_map(spectra: Any, wavenumbers: Any = None, top: Any = None, bottom: Any = None) -> Any:
    """The mean absorbance of one band over that of another.

    Parameters
    ----------
    spectra : array, shape (..., channels), or what `dsae.correct` or `dsae.read` returns
    wavenumbers : array, shape (channels,), optional
        In cm⁻¹, in any order. Leave it out for spectra that have their axis, and the result is labelled too.
    top, bottom : (float, float)
        The ends of each band in cm⁻¹.

    Returns
    -------
    ndarray or xarray.DataArray, shape (...)
        NaN where `bottom` is not positive.
    """
    if bottom is None:
        wavenumbers, top, bottom = None, wavenumbers, top
    return divide_bands(band_map(spectra, wavenumbers, top), band_map(spectra, wavenumbers, bottom))


def divide_bands(top: Array, bottom: Array) -> Array:
    """NaN where `bottom` is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def band_values(spectra: Array, axis: Array, bands: Bands, ratios: Sequence[str]) -> dict[str, Array]:
    """The map of each band and ratio, by name: (..., channels) → (...)."""
    return with_ratios({name: band_measure(spectra, axis, *band) for name, band in bands.items()}, ratios)


def with_ratios(values: dict[str, Array], ratios: Sequence[str]) -> dict[str, Array]:
    """The values of the bands, and after them each ratio that is written as "top/bottom"."""
    return values | {ratio: divide_bands(*(values[name] for name in ratio.split("/"))) for ratio in ratios}


def measure_attrs(name: str, bands: Bands) -> dict[str, str]:
    """The `long_name` and `units` of a band, a ratio or the error of one. It is empty for any other name."""
    top, *bottom = (bands.get(part) for part in name.removesuffix(ERROR_SUFFIX).split("/"))
    if top is None or None in bottom:
        return {}
    units = [_UNITS.get(band.measure, "1") for band in (top, *bottom) if band]
    quantity = "Ratio" if bottom else MEASURES[top.measure]
    return {
        "long_name": "Error of one standard deviation" if name.endswith(ERROR_SUFFIX) else quantity,
        "units": "1" if bottom and units[0] == units[1] else "/".join(units).removesuffix("/1"),
    }


def with_error(values: Mapping[Any, Any], name: str) -> str:
    """A measure as text, such as "0.412 ± 0.013". It has the digits that its error allows."""
    value, error = values[name], values.get(name + ERROR_SUFFIX, np.nan)
    if not np.isfinite(value):
        return ""
    if not error > 0:
        return f"{value:.4g}"
    decimals = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


class AssignedBand(NamedTuple):
    """`source` assigns the vibration to a wavenumber. The range around it and the measure are this package's choice."""

    band: Band
    vibration: str
    source: str


class BandSet(NamedTuple):
    """Bands by name, and ratios of them as "top/bottom"."""

    assigned: dict[str, AssignedBand]
    ratios: tuple[str, ...]

    @property
    def bands(self) -> dict[str, Band]:
        return {name: each.band for name, each in self.assigned.items()}


# Narrow bands on the flank of a strong one are taken by depth, since a straight baseline cuts through the flank.
# The range of helix is wide, since a noisy divisor would bias the ratio sheet/helix.
_CELLS = {
    "lipid": AssignedBand(Band((2840, 2863), "depth"), "symmetric CH₂ stretch, 2854", _HENGPRATOM),
    "ester": AssignedBand(Band((1730, 1754), "depth"), "ester C=O stretch, 1740", _HENGPRATOM),
    "nucleic_acid": AssignedBand(Band((1200, 1270), "area", "local"), "antisymmetric PO₂⁻ stretch, 1234", _HENGPRATOM),
    "carbohydrate": AssignedBand(Band((1141, 1165), "depth"), "C-O stretch of glycogen, 1153", _HENGPRATOM),
    "amide_I_position": AssignedBand(Band((1620, 1680), "position"), "amide I, 1647", _HENGPRATOM),
    "sheet": AssignedBand(Band((1616, 1640), "depth"), "amide I of β-sheet, 1626", _INMAN),
    "helix": AssignedBand(Band((1630, 1680), "depth"), "amide I of α-helix, 1655", _BAKER),
    "amide_I": AssignedBand(Band((1600, 1700)), "amide I, 1647", _HENGPRATOM),
    "phosphate": AssignedBand(Band((1185, 1290)), "antisymmetric PO₂⁻ stretch, 1234", _HENGPRATOM),
}
BAND_SETS = {"cells": BandSet(_CELLS, ("sheet/helix", "lipid/amide_I", "phosphate/amide_I"))}
