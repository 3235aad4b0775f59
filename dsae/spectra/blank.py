"""Detecting blank (background) pixels, however their spectra were sampled.

Zero filling, apodisation and interpolation make neighbouring channels alike, so the differences between them say
little of the noise. Over 8 to 24 cm⁻¹ it keeps its strength. Noise is as strong over a band's width as it is there,
and bands are far stronger.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsae.spectra.axis import CARBON_DIOXIDE, Array, Resampler, covered, within

_STEP = 8.0  # cm⁻¹, of the even grid on which spectra are judged
_MOST_STEPS = 2500  # which bounds the grid of an axis in other units
_SILENT = (1850.0, 2700.0)

# Widths in steps. The widest measure of noise holds bands too, so it is taken in the silent region only.
_FINE = 1
_NARROW = 2
_WIDE = 3
_BAND = 5
_ORDER = 3  # of the differences, which remove the baseline
_REACH = (_ORDER + 1) * _BAND
_STRETCH = 40  # steps over which the noise is taken to be even
_FEWEST_POSITIONS, _FEWEST_IF_SUSPECTED = 60, 14
_FEWEST_SILENT = 30
_MOST_GROWTH = 2.5  # of noise from the narrow width to the wide one; more is the ripple of a sphere
_MEDIAN_SQUARE = 0.455  # of a standard normal variable

# A blank's mean band power is at most its noise's times the first, plus the second over the root of the positions.
_MEAN_LIMIT = 2.0
_MEAN_LIMIT_SPREAD = 28.0
_PEAK_LIMIT = 40.0  # one band whose power is this many times the noise's shows material
_ROWS = 256  # judged at once, so that they stay in the cache
_NOISE_GAIN = 20  # the power that a difference of _ORDER gives to white noise of power 1

# Wide bands are sought where cells have them, since a sum over many channels shows them through much more noise.
# Each is a window in cm⁻¹, and the centre, width and height of the bands in it.
_WIDE_BANDS = (
    ((1400.0, 1950.0), ((1652.0, 58.0, 1.0), (1543.0, 58.0, 0.62))),
    ((1600.0, 1900.0), ((1742.0, 28.0, 1.0),)),
    ((2650.0, 3150.0), ((2925.0, 60.0, 1.0), (2855.0, 35.0, 0.55))),
)
_WIDE_LIMIT = 24.0  # their summed power, over that of noise
_FEWEST_IN_WINDOW = 30
_BASELINE_ORDER = 2
_SLIDING_STEP = 3

_CLEAR_EVIDENCE = 2.5
# The quick look takes means over so many cm⁻¹, and compares bends of this many such steps with those of one.
_QUICK_STEP, QUICK_BAND = 16.0, 3
QUICK_LIMIT = 5.5
TALL = 0.1  # a spectrum that spans this much absorbance always gets the full test


class _Sampling(NamedTuple):
    resample: Resampler
    positions: Array  # the steps from which the widest difference meets no gap and no gas
    silent: Array  # a mask of those positions
    wide_bands: list[tuple[int, Array]]  # the first step of each, and its (steps, 2) shapes


def is_blank(rows: Array, axis: Array, suspected: Array | bool = False) -> Array:
    """Which spectra hold nothing but noise, a smooth baseline and carbon dioxide.

    Parameters
    ----------
    rows : (spectra, channels) array
        Absorbance. A row with NaN is not blank.
    axis : (channels,) array
        Ascending, in cm⁻¹. Over less than about 650 cm⁻¹, no spectrum is called blank.
    suspected : bool or (spectra,) array, default False
        Whether something else says that they may be blank. Then about 270 cm⁻¹ will do.

    Returns
    -------
    (spectra,) array of bool
    """
    sampling = _sampling(axis)
    is_long = sampling is not None and len(sampling.positions) >= _FEWEST_POSITIONS
    return (_evidence(rows, sampling, 1) <= 1) & (suspected | is_long)


def has_bands(rows: Array, axis: Array, clearly: bool = False) -> Array:
    """Which spectra show bands above their noise, or `clearly` above it. On an axis that is too short, none does."""
    limit = _CLEAR_EVIDENCE if clearly else 1
    return _evidence(rows, _sampling(axis), limit) > limit


def may_have_bands(rows: Array, axis: Array) -> Array:
    """A look at coarse means that is much quicker than `has_bands`, and rules out most blanks."""
    means = coarse_means(axis)(rows)
    bands = 2 * means[:, QUICK_BAND:-QUICK_BAND] - means[:, : -2 * QUICK_BAND] - means[:, 2 * QUICK_BAND :]
    noise = abs(np.diff(means, 2)).mean(1)
    return (abs(bands).max(1, initial=0) > QUICK_LIMIT * noise) | (np.ptp(means, axis=1) > TALL)


def coarse_means(axis: Array) -> Resampler:
    """Takes spectra on an ascending axis to the means of the quick look, without carbon dioxide, but never none."""
    width = int(np.clip(round(_QUICK_STEP / np.median(np.diff(axis))), 1, len(axis)))
    channels = np.arange(len(axis) // width * width).reshape(-1, width)
    has_gas = within(axis[channels], CARBON_DIOXIDE).any(1)
    first = channels[~has_gas | has_gas.all(), 0]
    return Resampler(first, np.full((len(first), width), 1 / width, np.float32))


def coarse_noise(rows: Array, axis: Array) -> Array:
    """The standard deviation of each spectrum's noise in means over 8 cm⁻¹, which zero filling does not hide."""
    sampling = _sampling(axis)
    if sampling is None:
        return np.zeros(len(rows))
    return np.sqrt(_level(_power(sampling.resample(rows), _FINE, sampling.positions))[:, 0] / _NOISE_GAIN)


def _sampling(axis: Array) -> _Sampling | None:
    """None for an axis that is too short."""
    return _cached_sampling(np.asarray(axis, float).tobytes())


@lru_cache(8)
def _cached_sampling(wavenumbers: bytes) -> _Sampling | None:
    axis = np.frombuffer(wavenumbers)
    steps = min(int((axis[-1] - axis[0]) / _STEP), _MOST_STEPS)
    if steps < _REACH:
        return None
    grid = axis[0] + _STEP * (np.arange(steps) + 0.5)
    usable = covered(axis, grid) & ~within(grid, CARBON_DIOXIDE)
    positions = np.flatnonzero(sliding_window_view(usable, _REACH).all(1))
    if len(positions) < _FEWEST_IF_SUSPECTED:
        return None
    silent = within(grid[positions + _REACH // 2], _SILENT)
    wide_bands = []
    for window, bands in _WIDE_BANDS:
        inside = np.flatnonzero(within(grid, window))
        if len(inside) >= _FEWEST_IN_WINDOW and usable[inside].all():
            wide_bands.append((int(inside[0]), _band_shapes(grid[inside], np.array(bands))))
    return _Sampling(Resampler.between(axis, grid), positions, silent, wide_bands)


def _band_shapes(grid: Array, bands: Array) -> Array:
    """(steps, 2) unit vectors that are blind to a baseline: the bands, and the skew that scatter gives them."""
    centres, widths, heights = bands.T
    away = (grid[:, None] - centres) / widths
    peaks = 0.5 ** ((2 * away) ** 2)
    baseline = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(grid)), _BASELINE_ORDER)
    shapes, sizes = np.linalg.qr(np.column_stack([baseline, peaks @ heights, -away * np.sqrt(peaks) @ heights]))
    return (shapes * np.sign(np.diag(sizes)))[:, -2:].astype(np.float32)


def _evidence(rows: Array, sampling: _Sampling | None, limit: float) -> Array:
    """For bands in each row, as a multiple of the most that noise gives. NaN on an axis that is too short.

    It is worked out only so far that it lies on the right side of `limit`.
    """
    evidence = np.full(len(rows), np.nan)
    if sampling:
        with np.errstate(all="ignore"):
            for start in range(0, len(rows), _ROWS):
                chunk = slice(start, start + _ROWS)
                evidence[chunk] = _evidence_on_grid(sampling.resample(rows[chunk]), sampling, limit)
    return evidence


def _evidence_on_grid(even: Array, sampling: _Sampling, limit: float) -> Array:
    fine, narrow, wide, band = (_power(even, width, sampling.positions) for width in (_FINE, _NARROW, _WIDE, _BAND))
    noise = np.maximum(_local_level(fine), _local_level(narrow))
    if sampling.silent.sum() >= _FEWEST_SILENT:
        coarse = np.minimum(_level(wide[:, sampling.silent]), _MOST_GROWTH * _level(narrow[:, sampling.silent]))
        noise = np.maximum(noise, coarse)
    mean_limit = _MEAN_LIMIT + _MEAN_LIMIT_SPREAD / np.sqrt(len(sampling.positions))
    peak = (np.maximum(narrow, band) / noise).max(1)
    evidence = np.maximum((band / noise).mean(1) / mean_limit, peak / _PEAK_LIMIT)

    undecided = np.flatnonzero(evidence <= limit)
    if len(undecided) and sampling.wide_bands:
        # Close fringes pass for noise at one of these two widths, and seldom at both.
        least_noise = np.minimum(_level(fine[undecided]), _level(narrow[undecided])) / _NOISE_GAIN
        evidence[undecided] = _wide_evidence(even[undecided], sampling, least_noise, limit)
    return evidence


def _wide_evidence(even: Array, sampling: _Sampling, least_noise: Array, limit: float) -> Array:
    """The power of wide bands at their own place, relative to what the same shapes find all along the axis."""
    heights = np.array([even[:, first : first + len(shapes)] @ shapes for first, shapes in sampling.wide_bands])
    powers = heights.clip(0) ** 2
    evidence = (powers / least_noise).sum((0, 2)) / _WIDE_LIMIT
    # The noise along the axis can only lower it.
    if (high := evidence > limit).any():
        elsewhere = np.array([_sliding_level(even[high], shapes) for _, shapes in sampling.wide_bands])
        evidence[high] = (powers[:, high] / np.maximum(least_noise[high], elsewhere)).sum((0, 2)) / _WIDE_LIMIT
    return evidence


def _sliding_level(even: Array, shapes: Array) -> Array:
    windows = sliding_window_view(even, len(shapes), axis=1)[:, ::_SLIDING_STEP]
    return _level((np.ascontiguousarray(windows) @ shapes).reshape(len(even), -1) ** 2)


def _power(even: Array, width: int, positions: Array) -> Array:
    """Squared differences between sums of `width` steps, scaled so that white noise gives the same for any width."""
    count = even.shape[1] - width + 1
    detail = even[:, :count].copy()
    for shift in range(1, width):
        detail += even[:, shift : shift + count]
    for _ in range(_ORDER):
        detail = detail[:, width:] - detail[:, :-width]
    centring = (_ORDER + 1) * (_BAND - width) // 2
    return np.take(detail, positions + centring, axis=1) ** 2 / width


def _level(power: Array) -> Array:
    """(spectra, 1): the mean that noise with this median would have, so that a few bands do not count."""
    return np.sort(power, axis=1)[:, power.shape[1] // 2, None] / _MEDIAN_SQUARE


def _local_level(power: Array) -> Array:
    count = max(1, power.shape[1] // _STRETCH)
    shortest, longer = divmod(power.shape[1], count)
    # The stretches that are one step longer come first. Those of one length are judged together.
    sides = np.split(power, [longer * (shortest + 1)], axis=1)
    levels = [
        np.repeat(_level(side.reshape(-1, length)), length).reshape(side.shape)
        for side, length in zip(sides, (shortest + 1, shortest), strict=True)
    ]
    return np.hstack(levels)
