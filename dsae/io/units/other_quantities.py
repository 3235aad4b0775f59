"""Detecting derivatives, single-beam spectra and interferograms, in complete rows on an ascending axis."""

import numpy as np

from dsae.io.units.direction import direction, skew
from dsae.io.units.sample import measure_bends, rms
from dsae.spectra.axis import Array, within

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
