"""Sampling the measured spectra of an image, and detecting derivatives, single-beam spectra and interferograms.

The tests take complete rows on an ascending axis, as the sample has them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dsae.io.units.direction import direction, skew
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

_FEWEST_CHANNELS = 32
_FINE_SCALE = 4.0  # cm⁻¹
_BROAD_SCALE = 100.0
_MANY = 8  # spectra, whose median no longer varies by chance
# The mean over the RMS: above 0.4 in most spectra, and exactly 0 once they are centred.
_NEAR_ZERO = 0.25
_CENTRED = 1e-4
# The share of the power that survives broad smoothing: 0.04 in white noise, and above 0.5 in most spectra.
_BROAD_IN_SECOND_DERIVATIVE = 0.015
_BROAD_IN_FIRST_DERIVATIVE = 0.45
_SMOOTH = 0.65  # white noise keeps half its power when it is smoothed twice as widely
_PEAKED = 4.0  # the kurtosis of noise is 3
_SKEWED = 0.8  # of the bends, which is 0 for noise and about 1 or more for absorbance
# Neighbouring channels correlate by 0 or more in measured noise, and by -0.5 or less in its differences.
_ALTERNATING = 0.15
_STANDARD_ERRORS = 3.5
# On the scale of `direction`.
_POINTED = 4.0
_GAINED_BY_SUMMING = 5.0
# A source is near its brightest here, and hardly any sample is dark.
_BETWEEN_BANDS = (1720, 1830)
_LEAST_GLOW = 0.5  # of the highest values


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


def is_derivative(rows: Array, axis: Array) -> bool:
    """Whether most spectra swing about zero, as neither noise nor a centred spectrum does."""
    if len(axis) < _FEWEST_CHANNELS:
        return False
    offset = _offset(rows)
    if not offset < _NEAR_ZERO:
        return False
    if _noise_alternates(rows):
        return True
    swings = _Swings(rows, axis, centred=offset < _CENTRED)
    return swings.have_differentiated_bands() or swings.lack_broad_features()


def _noise_alternates(rows: Array) -> bool:
    """The mark of a derivative whose bands are lost in its noise."""
    swings = rows - rows.mean(1, keepdims=True)
    correlation = np.mean(np.mean(swings[:, 1:] * swings[:, :-1], axis=1) / rms(swings) ** 2)
    return bool(correlation < -max(_ALTERNATING, _STANDARD_ERRORS / np.sqrt(rows.size)))


class _Swings:
    """Spectra whose mean is near zero. Smoothed noise swings too, and only the peaks of bands tell them from it."""

    def __init__(self, rows: Array, axis: Array, centred: bool) -> None:
        self.rows = rows
        self.axis = axis
        self.centred = centred
        self.step = float(np.median(np.diff(axis)))
        self.finest = max(_FINE_SCALE, self.step / 2)
        self.transform = np.fft.rfft(np.hstack([rows, rows[:, ::-1]]))
        self.fine = self._smoothed(self.finest)
        self.upward = direction(rows, axis)
        self.peaked = bool(np.median(np.mean((self.fine**2) ** 2, axis=1) / rms(self.fine) ** 4) > _PEAKED)
        self.no_chance = self.peaked or len(rows) >= _MANY

    def have_differentiated_bands(self) -> bool:
        """Those of a second derivative point down, and those of a first point one way only once it is summed."""
        if self.centred or not self.no_chance:
            return False
        summed = abs(direction(np.cumsum(self.rows, axis=1), self.axis))
        return self.upward < -_POINTED or summed > max(self.upward, 0) + _GAINED_BY_SUMMING

    def lack_broad_features(self) -> bool:
        if self.upward >= _POINTED or np.ptp(self.axis) < 4 * _BROAD_SCALE:
            return False
        if not _offset(self.fine) < _NEAR_ZERO:
            return False
        broad = self._power_kept(self.finest, _BROAD_SCALE)
        if broad < _BROAD_IN_SECOND_DERIVATIVE and self.no_chance:
            return True
        if self.centred or not self.peaked or broad >= _BROAD_IN_FIRST_DERIVATIVE:
            return False
        smooth = any(self._power_kept(width, 2 * width) > _SMOOTH for width in (self.finest, 2 * self.finest))
        summed = abs(skew(measure_bends(np.cumsum(self.rows, axis=1), self.axis)))
        two_sided = abs(skew(measure_bends(self.rows, self.axis))) < max(summed, _SKEWED)
        return smooth and two_sided

    def _power_kept(self, narrow: float, wide: float) -> float:
        return float(np.median(rms(self._smoothed(wide)) / rms(self._smoothed(narrow))) ** 2)

    def _smoothed(self, width: float) -> Array:
        """By a Gaussian of this standard deviation, with mirrored ends. SciPy's filter takes too long to import."""
        frequency = 2 * np.pi * np.fft.rfftfreq(2 * len(self.axis), self.step)
        return np.fft.irfft(self.transform * np.exp(-0.5 * (width * frequency) ** 2))[:, : len(self.axis)]


def _offset(rows: Array) -> float:
    return float(np.median(abs(rows.mean(1)) / rms(rows)))


def is_single_beam(rows: Array, axis: Array) -> bool:
    """Whether the values follow a source's glow: fading towards 4000 cm⁻¹, and cut by the air or at the low end."""
    if axis[0] > 1500 or axis[-1] < 3600:
        return False
    mean = rows.mean(0)
    peak = np.quantile(mean, 0.98)

    def level(low: float, high: float, quantile: float) -> float:
        part = mean[within(axis, (low, high))]
        return float(np.quantile(part, quantile) / peak) if len(part) and peak > 0 else np.nan

    if level(*_BETWEEN_BANDS, 0.9) < _LEAST_GLOW:
        return False
    top_end = level(axis[-1] - 200, axis[-1], 0.9)
    shoulder = level(2400, 2500, 0.5)
    has_air = level(2320, 2380, 0.1) < 0.9 * min(shoulder, level(2200, 2280, 0.5))
    cut_off = level(axis[0], axis[0] + 50, 0.5) < 0.3
    if has_air and cut_off:
        return top_end < 0.65
    return top_end < 0.4 and shoulder > 0.35 and (has_air or cut_off)


def is_interferogram(rows: Array) -> bool:
    """Whether nearly all the power is in a short burst that swings both ways."""
    swing = rows[0] - np.median(rows[0])
    if len(swing) < 8 * _FEWEST_CHANNELS or not swing.any():
        return False
    burst = swing[abs(swing) > 0.1 * abs(swing).max()]
    crossings = np.count_nonzero(np.diff(np.sign(burst)))
    two_sided = min(burst.max(), -burst.min()) > 0.3 * abs(burst).max()
    short = len(burst) < len(swing) / 50 and np.sum(burst**2) > 0.9 * np.sum(swing**2)
    return bool(short and two_sided and crossings >= 2)
