"""Noise reduction by principal components or minimum noise fraction, and counting the components above the noise."""

import warnings
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dsae.preprocess.base import Filter, Step
from dsae.spectra.arrays import as_rows, noise_level, repair
from dsae.spectra.axis import Array, as_slice, check_axis
from dsae.spectra.blank import is_blank
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.gaps import gap_groups, usual_channels

# No spectrum or channel counts as having less than this share of the median noise.
_LEAST_SPECTRUM_NOISE = 0.1
_LEAST_CHANNEL_NOISE = 0.25
# Scales at which the noise is measured, in cm⁻¹: finer than any band, and about as wide as one.
_FINE_SCALE = 8.0
_WIDE_SCALE = 24.0
_FEWEST_BINS = 10
_ROUGHNESS_ORDER = 4  # of the differences that measure a channel's noise; lower ones see narrow bands too
_USUAL = 0.9  # the quantile that stands for a size, so that spikes do not count
_NOISELESS = 1e-3  # of the usual roughness
_TINY = 1e-30
_ROUNDING = 1e-7  # of the largest singular value
# Shares of all components that may be signal; the noise is judged from the rest.
_NARROW_SEARCH = 1 / 8
_WIDE_SEARCH = 1 / 3
_CLEAR_SCREE = 1 / 4  # of those searched: with no more than this above it, the scree is a plateau
# The best threshold is where the logarithmic slope of the noise's D-transform is this.
_BEST_SLOPE = -4
_EDGE_POWER = 2 / 3  # of the rank, with which singular values fall from the edge of the noise
_JUST_ABOVE = 1 + 1e-9
_FAR_ABOVE = 10

FEWEST_SPECTRA = 30  # to tell how many components stand above the noise
_SPARE_SPECTRA = 2  # beyond a given number of components: one for the mean, and one to drop
_FEWEST_CHANNELS = 30
_MANY_COMPONENTS = 0.5  # of all
_BAND_WIDTH = 16.0  # cm⁻¹, over which what is removed is averaged in search of a band
_OUTLIER_LIMIT = 6.0  # standard deviations of that average
_MEDIAN_SIZE = 0.6745  # of a standard normal variable


class NoiseComponents(NamedTuple):
    """Orthonormal (components, channels) `directions` of (spectra - `mean`) / `channel_noise`."""

    mean: Array
    channel_noise: Array
    directions: Array

    def residuals(self, rows: Array) -> Array:
        """What the components leave of (spectra, channels), in units of `channel_noise`."""
        scaled = (rows - self.mean) / self.channel_noise
        return scaled - (scaled @ self.directions.T) @ self.directions


def has_noise(rows: Array) -> Array:
    """Mask of the channels that were measured, and not filled with a constant or drawn as a smooth bridge."""
    roughness = _roughness(rows)
    return roughness > _NOISELESS * np.quantile(roughness, _USUAL)


def principal_components(
    rows: Array, axis: Array, count: int | None, channel_noise: Array | None = None
) -> NoiseComponents:
    """`count` components of (spectra, channels) on an ascending axis, or for None those that stand above the noise."""
    fit = _Decomposition(rows, channel_noise)
    count = count or fit.signal_count(axis)
    return NoiseComponents(fit.mean, fit.channel_noise, fit.directions[:count].copy())


def noise_fraction_components(rows: Array, axis: Array, count: int | None) -> NoiseComponents:
    """Principal components after each channel is divided by its noise, which is judged from what a first fit leaves."""
    first = _Decomposition(rows, _channel_noise(_weights(rows)[:, None] * _centred(rows)))
    left = first.left_by(first.scree_count()[0])
    return principal_components(rows, axis, count, _channel_noise(left * first.channel_noise))


class _Decomposition:
    """Each spectrum is weighted by its noise, so that a few faint ones do not fill the components with theirs."""

    def __init__(self, rows: Array, channel_noise: Array | None) -> None:
        weights = _weights(rows)
        self.channel_noise = np.ones(rows.shape[1]) if channel_noise is None else channel_noise
        self.mean = np.average(rows, axis=0, weights=weights**2)
        self.scaled = weights[:, None] * (rows - self.mean) / self.channel_noise
        # Taking off the mean uses up one spectrum.
        self.shape = (len(rows) - 1, rows.shape[1])
        singular, self.directions = _decompose(self.scaled)
        self.singular = singular[: min(self.shape)]

    def signal_count(self, axis: Array) -> int:
        """How many components stand above the noise, by the more cautious of two rules."""
        count, scale = self.scree_count()
        # The scree takes the last components for noise. Among few or quiet spectra, those are chemistry too.
        # Each one that is found lowers the measured noise, and may so bare further ones.
        while count < len(self.singular):
            noise = _white_level(self.left_by(count), axis, scale) / np.sqrt(1 - count / len(self.singular))
            above = int((self.singular > noise * _white_threshold(*self.shape)).sum())
            if above <= count:
                break
            count = above
        return count

    def scree_count(self) -> tuple[int, float]:
        """The components above the scree, and the widest scale in cm⁻¹ at which what they leave is surely noise."""
        aspect = min(self.shape) / max(self.shape)
        # Zero filling leaves the noise few components of its own, and a narrow search does not take those for signal.
        few = int(_NARROW_SEARCH * len(self.singular))
        count = _screenot(self.singular, aspect, few)
        if count <= _CLEAR_SCREE * few:
            return count, _WIDE_SCALE
        return _screenot(self.singular, aspect, int(_WIDE_SEARCH * len(self.singular))), _FINE_SCALE

    def left_by(self, count: int) -> Array:
        return self.scaled - (self.scaled @ self.directions[:count].T) @ self.directions[:count]


def _screenot(singular: Array, aspect: float, most: int) -> int:
    """How many of the falling singular values to keep, by ScreeNOT (Donoho, Gavish and Romanov 2023).

    The noise may be correlated, as after zero filling. `aspect` is the matrix's shorter side over its longer,
    and `most` bounds the number that are signal.
    """
    from scipy.optimize import brentq

    singular = (singular / (singular[0] + _TINY)).clip(_ROUNDING)
    # In place of those that may be signal, the trend of the next is continued to the edge of the noise.
    rise = (singular[most] - singular[min(2 * most, len(singular) - 1)]) / (2**_EDGE_POWER - 1)
    noise = np.r_[singular[most] + rise * (1 - (np.arange(most) / most) ** _EDGE_POWER), singular[most:]]

    def excess_slope(threshold: float) -> float:
        distances = threshold**2 - noise**2
        short = np.mean(threshold / distances)
        short_slope = -np.mean((threshold**2 + noise**2) / distances**2)
        long = aspect * short + (1 - aspect) / threshold
        long_slope = aspect * short_slope - (1 - aspect) / threshold**2
        return threshold * (short_slope / short + long_slope / long) - _BEST_SLOPE

    return int((singular > brentq(excess_slope, _JUST_ABOVE * noise[0], _FAR_ABOVE * noise[0])).sum())


def _white_threshold(n_rows: int, n_columns: int) -> float:
    """The singular value above which a component is worth keeping, in white noise of unit size."""
    aspect = min(n_rows, n_columns) / max(n_rows, n_columns)
    factor = 2 * (aspect + 1) + 8 * aspect / (aspect + 1 + np.sqrt(aspect**2 + 14 * aspect + 1))
    return float(np.sqrt(factor * max(n_rows, n_columns)))


def _white_level(rows: Array, axis: Array, scale: float) -> float:
    """The size of white noise that is as strong as these rows' over `scale` cm⁻¹.

    Zero filling and apodisation weaken the noise between neighbouring channels, and less so over several.
    """
    width = int(np.clip(round(scale / np.median(np.diff(axis))), 1, len(axis) // _FEWEST_BINS))
    count = len(axis) // width
    sums = rows[:, : count * width].reshape(len(rows), count, width).sum(-1)
    return float(np.median(noise_level(sums)) / np.sqrt(width))


def _decompose(matrix: Array) -> tuple[Array, Array]:
    """Falling singular values, and their right vectors as rows."""
    if len(matrix) < matrix.shape[1]:
        return np.linalg.svd(matrix, full_matrices=False)[1:]
    energy, vectors = np.linalg.eigh(matrix.T @ matrix)
    return np.sqrt(energy[::-1].clip(0)), vectors.T[::-1]


def _weights(rows: Array) -> Array:
    noise = _floored(noise_level(_centred(rows)), _LEAST_SPECTRUM_NOISE)
    return noise.min() / noise


def _centred(rows: Array) -> Array:
    """By the median, which one wild spectrum does not move."""
    return rows - np.median(rows, axis=0)


def _channel_noise(rows: Array) -> Array:
    return _floored(_roughness(rows), _LEAST_CHANNEL_NOISE)


def _roughness(rows: Array) -> Array:
    """For each channel, how much the high differences around it usually vary between spectra."""
    size = np.quantile(abs(_centred(np.diff(rows, _ROUGHNESS_ORDER))), _USUAL, axis=0)
    return np.pad(size, _ROUGHNESS_ORDER // 2, mode="edge")


def _floored(noise: Array, share: float) -> Array:
    return noise.clip(share * np.median(noise) + _TINY)


METHODS = {"pca": principal_components, "mnf": noise_fraction_components}


class _Subspace(NamedTuple):
    channels: Array  # those that were measured, by ascending wavenumber
    noisy: slice | Array  # the part of them that the components span
    components: NoiseComponents
    limits: Array  # of `_in_bands`, above which a spectrum is an outlier


class Denoise(Step):
    """Projects spectra on their leading components. A weak band that few of them have is lost with the noise.

    `fit` learns the components. Blank spectra take no part, and come back as they are.

    Parameters
    ----------
    wavenumbers : array_like, shape (channels,)
        In cm⁻¹, in any order.
    method : {"pca", "mnf"}, default "pca"
        Principal components, or minimum noise fraction, which takes each channel in units of its own noise.
    n_components : int, optional
        By default those that stand above the noise.
    keep_outliers : bool, default True
        Whether a spectrum comes back as it is if it would lose a band that stands clear of its noise.

    Attributes
    ----------
    n_components_ : int or None
        How many components are kept, beside the mean. None if the spectra were too few.
    n_spectra_ : int
        How many spectra they were learned from.
    """

    __module__ = "dsae.preprocess"
    _learns = True
    _subspace: _Subspace | None

    def __init__(
        self, wavenumbers: ArrayLike, method: str = "pca", n_components: int | None = None, keep_outliers: bool = True
    ) -> None:
        self.wavenumbers = wavenumbers
        self.method = method
        self.n_components = n_components
        self.keep_outliers = keep_outliers

    def fit(self, spectra: ArrayLike, y: Any = None) -> Self:
        """Learn the components.

        Parameters
        ----------
        spectra : array_like, shape (..., channels)
            With fewer than 30 that are neither blank nor invalid, or `n_components` + 2 if that is given, it warns
            and will remove nothing.
        y : ignored
        """
        rows, _ = as_rows(spectra)
        axis = check_axis(self.wavenumbers, rows.shape[1])
        self._check_settings(len(axis))
        rows = rows[has_bands(rows, axis)]
        self.n_spectra_ = len(rows)
        self._subspace = None
        needed = FEWEST_SPECTRA if self.n_components is None else self.n_components + _SPARE_SPECTRA
        if len(rows) >= needed:
            self._subspace = self._learn(rows, axis)
        else:
            message = (
                f"denoise leaves the spectra as they are: it needs {needed} that are neither background nor invalid, "
                f"and found {len(rows)}; give it more in one file, set n_components, or smooth with the savgol step"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        self.n_components_ = len(self._subspace.components.directions) if self._subspace else None
        self._note_features(spectra)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_components_")

    def _check_settings(self, n_channels: int) -> None:
        if self.method not in METHODS:
            raise InputError(f"there is no denoising method {self.method!r}: choose from {', '.join(METHODS)}")
        count = self.n_components
        is_whole = isinstance(count, Integral) and not isinstance(count, bool)
        if count is not None and not (is_whole and 1 <= count < n_channels):
            raise InputError(
                f"denoise has n_components={count!r}: give a whole number from 1 to {n_channels - 1}, or leave it out"
            )

    def _learn(self, rows: Array, axis: Array) -> _Subspace | None:
        channels = usual_channels(rows, axis)
        if len(channels) < _FEWEST_CHANNELS:
            raise InputError(f"denoise needs {_FEWEST_CHANNELS} channels, and has {len(channels)}: crop after it")
        rows, _ = repair(np.take(rows, channels, axis=1).astype(np.float64), axis[channels])
        # Channels without noise would make the rest seem quieter than they are.
        noisy = np.flatnonzero(has_noise(rows))
        noisy = noisy if len(noisy) >= _FEWEST_CHANNELS else np.arange(len(channels))
        rows, axis = rows[:, noisy], axis[channels][noisy]

        components = METHODS[self.method](rows, axis, self.n_components)
        count = len(components.directions)
        if self.n_components is None and count > _MANY_COMPONENTS * min(rows.shape):
            message = (
                f"denoise leaves the spectra as they are: {count} components stand above the noise, in {len(rows)} "
                f"spectra of {len(axis)} channels; it needs more spectra, or noisier ones, to tell the two apart"
            )
            warnings.warn(message, InputWarning, stacklevel=3)
            return None
        spread = np.median(abs(_in_bands(components.residuals(rows), axis)), axis=0) / _MEDIAN_SIZE
        return _Subspace(channels, as_slice(noisy), components, _OUTLIER_LIMIT * np.maximum(spread, np.median(spread)))

    def _channels(self, measured: Array, axis: Array) -> Array:
        if not self.__sklearn_is_fitted__():
            from dsae.spectra.not_fitted import NotFittedError

            raise NotFittedError("Denoise has not seen any spectra: call fit_transform(spectra), or fit first")
        if self._subspace and measured[self._subspace.channels].all():
            return self._subspace.channels
        return super()._channels(measured, axis)

    def _filter(self, axis: Array) -> Filter:
        # The components do not fit a spectrum that lacks some of their channels.
        if self._subspace is None or not np.array_equal(axis, check_axis(self.wavenumbers)[self._subspace.channels]):
            return lambda rows: rows
        _, noisy, components, limits = self._subspace

        def denoise(rows: Array) -> Array:
            residuals = components.residuals(rows[:, noisy])
            spared = is_blank(rows, axis)
            if self.keep_outliers:
                spared |= (abs(_in_bands(residuals, axis[noisy])) > limits).any(1)
            residuals[spared] = 0
            rows[:, noisy] -= residuals * components.channel_noise
            return rows

        return denoise


def has_bands(rows: Array, axis: Array) -> Array:
    """Which of (spectra, channels) have the usual gaps, and are neither blank nor invalid."""
    usual, channels = gap_groups(rows, axis, bridges_ends=False)[0].rows, usual_channels(rows, axis)
    spectra, valid = repair(rows[np.ix_(usual, channels)], axis[channels])
    found = np.zeros(len(rows), bool)
    found[usual[valid]] = ~is_blank(spectra[valid], axis[channels])
    return found


def _in_bands(residuals: Array, axis: Array) -> Array:
    """Running means over a narrow band's width, in units of each row's own noise."""
    from scipy.ndimage import uniform_filter1d

    width = max(1, round(_BAND_WIDTH / np.median(np.diff(axis))))
    return uniform_filter1d(residuals, width, axis=1) / (noise_level(residuals)[:, None] + _TINY)
