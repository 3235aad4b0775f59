"""Scoring whether values are absorbance or transmittance, by their level and by whether their bands point up or down.

Scatter or saturation can fool any one sign of the direction, but seldom several. Each is positive for absorbance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsae.spectra.axis import CARBON_DIOXIDE, Array, gaps, within

# All in cm⁻¹.
_STEP = 4.0
_INFRARED = (200.0, 12000.0)
_NARROW = 12.0
_FLANK = 32.0
_MEDIUM = 40.0
_BROAD = 80.0
_SILENT = ((1770, 2250), (2450, 2750))
# Clear even in diamond, cyanides and the like, which absorb in the silent regions of organic matter.
_LOWER_WINDOW = (1770, 1850)
_UPPER_WINDOW = (3700, 4000)
_ABSORBING = ((1030, 1100), (1520, 1670), (2850, 2940), (3250, 3450))
# A sketch of organic matter: the centre, standard deviation and height of each band.
_USUAL_BANDS = (
    (1080, 30, 0.25),
    (1155, 20, 0.1),
    (1240, 30, 0.2),
    (1395, 20, 0.15),
    (1455, 18, 0.25),
    (1545, 25, 0.6),
    (1650, 25, 1.0),
    (1738, 14, 0.25),
    (2852, 10, 0.25),
    (2925, 16, 0.55),
    (2960, 12, 0.2),
    (3290, 70, 0.6),
)

_FEWEST_POINTS = 8
_LARGEST_SKEW = 1.5  # beyond which one spike would outvote the other signs
_FAINTEST_SKETCH = 0.1  # below which the axis holds none of the usual bands
_BOTTOM_AND_TOP = (0.02, 0.98)  # quantiles
_NEAR_EDGE = (0.1, 0.3)  # of the range of values: fully at its bottom or top, and no longer so
_OPAQUE = 0.01  # of the highest values
# Rounded from a logistic regression on the tuning cases of benchmarks/unit_cases.py.
_WEIGHTS = {
    "narrow_peaks": 1.3,
    "saturated_peaks": 1.3,
    "steep_sides": 1.3,
    "usual_bands": 5.0,
    "silent_regions": 3.0,
    "baseline": 3.0,
    "windows": 5.0,  # set by hand, to outweigh the signs that expect organic matter
}

# Evidence adds up as log odds do: positive for absorbance, and negative for a fraction of the light.
LEANING = 1.5  # enough to doubt a label
CLEAR = 3.0  # enough to decide a file that has no label
SURE = 5.0  # enough to do so without a warning
CERTAIN = 12.0  # enough in a single spectrum; wrong guesses of measured plastics reach 10

# What a level says, as (value, evidence), with straight lines between. Few samples let almost no light through.
_BY_HIGHEST_VALUE = ((0.01, 5.0), (0.03, 4.0), (0.13, 3.0), (0.3, 1.5), (0.6, 0.0))
# Only noise takes light below zero, and a baseline at zero is usual in absorbance.
_BY_LOWEST_VALUE = ((-0.1, 20.0), (-0.025, 2.5), (0.0, 1.5), (0.1, 0.5), (0.3, 0.0))
# A thin sample lets nearly all light through, even at its lowest value, and seldom more than all.
_BY_BRIGHTNESS = ((0.4, 0.0), (0.9, -2.5), (1.05, -2.5), (1.3, 0.0))
_NOISE_BELOW_ZERO = 0.2  # of the highest values


def direction(rows: Array, axis: Array) -> float:
    """Roughly the log odds that the bands point up, from complete (spectra, channels) on an ascending axis.

    It is near 0 for noise, and on an axis too short to tell.
    """
    return sum(_WEIGHTS[name] * sign for name, sign in _signs(rows, axis).items())


def _signs(rows: Array, axis: Array) -> dict[str, float]:
    curves = _Resampled.resample(rows, axis)
    if np.count_nonzero(curves.usable) < _FEWEST_POINTS:
        return {}
    return {
        "narrow_peaks": _peaks(curves, _NARROW),
        "saturated_peaks": _peaks(curves.logarithm(), _MEDIUM),
        "steep_sides": _steep_sides(curves),
        "usual_bands": _likeness_to_usual_bands(curves),
        "silent_regions": _height_over_silent_regions(curves),
        "baseline": _nearness_to_the_bottom(curves),
        "windows": _level_of_windows(curves),
    }


@dataclass(frozen=True)
class _Resampled:
    """Spectra at even steps. Regions that were cut out are not usable, nor is that of carbon dioxide."""

    values: Array
    grid: Array
    usable: Array
    resolution: float

    @classmethod
    def resample(cls, rows: Array, axis: Array) -> "_Resampled":
        grid = np.arange(max(axis[0], _INFRARED[0]), min(axis[-1], _INFRARED[1]), _STEP)
        edges = np.interp(grid[:, None] + [-_STEP / 2, _STEP / 2], axis, np.arange(len(axis)))
        first, last = np.rint(edges).astype(int).T
        in_gap = gaps(axis)[np.searchsorted(axis, grid, side="right") - 1]
        usable = ~in_gap & ~within(grid, CARBON_DIOXIDE)  # which points either way, whatever the quantity
        return cls(_means(rows, first, last), grid, usable, float(np.median(np.diff(axis))))

    def like(self, values: Array) -> "_Resampled":
        return _Resampled(values, self.grid, self.usable, self.resolution)

    def logarithm(self) -> "_Resampled":
        """In which the flat floor of an opaque band is a deep trough again."""
        floor = _OPAQUE * np.quantile(self.values, _BOTTOM_AND_TOP[1])
        return self.like(np.log(np.maximum(self.values, floor))) if floor > 0 else self

    def smoothed(self, width: float) -> Array:
        points = np.arange(len(self.grid))
        reach = round(width / _STEP / 2)
        return _means(self.values, np.maximum(points - reach, 0), np.minimum(points + reach, points[-1]))

    def bends(self, distance: float) -> Array:
        """How far each value stands above those at that distance to either side, wherever all three are usable."""
        lag = round(max(distance, self.resolution) / _STEP)
        smooth = self.smoothed(distance / 2)
        left, centre, right = slice(None, -2 * lag), slice(lag, -lag), slice(2 * lag, None)
        bends = 2 * smooth[:, centre] - smooth[:, left] - smooth[:, right]
        usable = self.like(self.usable[None]).smoothed(distance / 2)[0] == 1
        return bends[:, usable[left] & usable[centre] & usable[right]]

    def falls(self, distance: float) -> Array:
        """How far each value stands above the one at that distance further on, wherever both are usable."""
        lag = round(max(distance, self.resolution) / _STEP)
        smooth = self.smoothed(distance / 2)
        return (smooth[:, :-lag] - smooth[:, lag:])[:, self.usable[:-lag] & self.usable[lag:]]

    @cached_property
    def relative(self) -> Array:
        """Each spectrum from 0 at its bottom to 1 at its top."""
        smooth = self.smoothed(_NARROW)
        bottom, top = np.quantile(smooth[:, self.usable], _BOTTOM_AND_TOP, axis=1, keepdims=True)
        return np.divide(smooth - bottom, top - bottom, out=np.full_like(smooth, 0.5), where=top > bottom)

    def inside(self, regions: tuple[tuple[int, int], ...]) -> Array:
        return self.usable & np.any([within(self.grid, region) for region in regions], axis=0)


def _peaks(curves: _Resampled, width: float) -> float:
    """The tip of a band is sharper than the valley between two."""
    return _bounded_skew(curves.bends(width))


def _steep_sides(curves: _Resampled) -> float:
    """The refractive index drops across a band, so scatter falls steeply there and recovers slowly."""
    falls = curves.falls(_FLANK)
    return _bounded_skew(falls - falls.mean(axis=1, keepdims=True)) if falls.size else 0.0


def _bounded_skew(values: Array) -> float:
    if values.shape[1] < _FEWEST_POINTS:
        return 0.0
    return float(np.clip(skew(values), -_LARGEST_SKEW, _LARGEST_SKEW))


def _likeness_to_usual_bands(curves: _Resampled) -> float:
    """The mean correlation of the bends with those of organic matter."""
    sketch = sum(height * np.exp(-0.5 * ((curves.grid - at) / width) ** 2) for at, width, height in _USUAL_BANDS)
    usual = curves.like(np.atleast_2d(sketch)).bends(_BROAD)
    if usual.shape[1] < _FEWEST_POINTS or np.ptp(usual) < _FAINTEST_SKETCH:
        return 0.0
    return float(np.mean(_standardised(curves.bends(_BROAD)) * _standardised(usual)))


def _height_over_silent_regions(curves: _Resampled) -> float:
    absorbing = curves.inside(_ABSORBING)
    silent = curves.inside(_SILENT)
    if not (absorbing.any() and silent.any()):
        return 0.0
    relative = curves.relative
    return float(np.mean(np.median(relative[:, absorbing], axis=1) - np.median(relative[:, silent], axis=1)))


def _level_of_windows(curves: _Resampled) -> float:
    """1 if both windows lie at the bottom, -1 if both lie at the top, and 0 if they differ or one was not measured."""
    windows = [curves.inside((window,)) for window in (_LOWER_WINDOW, _UPPER_WINDOW)]
    if not all(window.any() for window in windows):
        return 0.0
    levels = np.array([np.median(curves.relative[:, window], axis=1) for window in windows])
    at_bottom = np.interp(levels.max(axis=0), _NEAR_EDGE, (1, 0))
    at_top = np.interp(1 - levels.min(axis=0), _NEAR_EDGE, (1, 0))
    return float(np.mean(at_bottom - at_top))


def _nearness_to_the_bottom(curves: _Resampled) -> float:
    """Most of a spectrum lies near its baseline, and its bands lead away from that."""
    return float(np.mean(1 - 2 * np.median(curves.relative[:, curves.usable], axis=1)))


def skew(values: Array) -> float:
    if not values.any():
        return 0.0
    scaled = values / abs(values).max()
    squares = scaled**2
    return float(np.mean(squares * scaled) / np.mean(squares) ** 1.5)


def _standardised(rows: Array) -> Array:
    centred = rows - rows.mean(axis=1, keepdims=True)
    spread = centred.std(axis=1, keepdims=True)
    return np.divide(centred, spread, out=np.zeros_like(centred), where=spread > 0)


def _means(rows: Array, first: Array, last: Array) -> Array:
    """Of each run of channels from `first` to `last`, both included."""
    sums = np.pad(np.cumsum(rows, axis=1), ((0, 0), (1, 0)))
    return (sums[:, last + 1] - sums[:, first]) / (last + 1 - first)


@dataclass(frozen=True)
class Evidence:
    """The level of the values, and the direction of their bands."""

    low: float
    middle: float
    high: float
    upward: float

    @classmethod
    def measure(cls, rows: Array, axis: Array) -> "Evidence":
        """From complete (spectra, channels) on an ascending axis."""
        low, middle, high = np.quantile(rows, [0.02, 0.5, 0.98]).tolist()
        return cls(low, middle, high, direction(rows, axis))

    def for_absorbance(self, full_light: float = 1.0) -> float:
        """As against a transmittance in which an empty beam has the value `full_light`."""
        if self.middle < 0 and self.is_negative:
            return np.inf
        low = self.low / full_light
        darkness = max(_read_off(_BY_LOWEST_VALUE, low), _read_off(_BY_HIGHEST_VALUE, self.high / full_light))
        return self.upward + darkness + _read_off(_BY_BRIGHTNESS, low)

    @property
    def is_negative(self) -> bool:
        """Further below zero than noise takes any light."""
        return self.low < -_NOISE_BELOW_ZERO * self.high

    @property
    def summary(self) -> str:
        span = f"{self.low:.2g} to {self.high:.3g}"
        if abs(self.upward) < LEANING:
            return span
        return f"{span} with bands that point {'up' if self.upward > 0 else 'down'}"


def _read_off(table: tuple[tuple[float, float], ...], value: float) -> float:
    return float(np.interp(value, *np.transpose(table)))
